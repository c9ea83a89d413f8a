"""A scenario's terminals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from simsat.antennas.antenna import Antenna
from simsat.antennas.elements import isotropic_rhcp
from simsat.antennas.pointing import TerminalPointing
from simsat.channel.blockage.entry_loss import Enclosure
from simsat.channel.ground import Ground
from simsat.channel.models.scatterers import Scatterers, TruncatedNormal
from simsat.channel.parameters.table_layout import NAMED_ENVIRONMENTS, OPEN
from simsat.errors import InputError, suggestion
from simsat.files.archives import plain_stem
from simsat.geometry.earth import Earth
from simsat.link.budget import TerminalRadio
from simsat.link.presets import TerminalPreset, on_one_mount, terminal_preset
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.readers.site_files import read_sites
from simsat.mobility.readers.track_files import read_tracks
from simsat.mobility.sites import Site, random_sites
from simsat.mobility.tracks import Track
from simsat.mobility.waypoints import WaypointTrack
from simsat.orbits.horizon import Horizon, SkyMap
from simsat.orbits.readers.horizon_files import read_horizon
from simsat.scenario.equipment import (
    AntennaSection,
    TerminalPointingSection,
    TerminalRadioSection,
    carrier_radios,
    preset_names,
)
from simsat.scenario.handover_section import POLICIES
from simsat.scenario.section import (
    ColumnChoices,
    Count,
    DateOrder,
    InputPath,
    Latitude,
    Longitude,
    Name,
    NotNegative,
    Section,
    Strings,
    as_list,
    beside_scenario,
)

_FORMS = {
    "a track file": (
        "track",
        "track_time speed_m_s encoding columns units date_order select clean",
    ),
    "a route": ("waypoints", "waypoint_times_s speed_m_s"),
    "a file of sites": ("path", "speed_m_s heading_deg encoding columns units select"),
    "a random drop": ("count region", "speed_m_s heading_deg"),
    "a terminal at a place": ("latitude_deg longitude_deg", "speed_m_s heading_deg"),
}
_Horizon = Annotated[
    Annotated[tuple[tuple[float, float], ...], Tag("its points")]
    | Annotated[InputPath, Tag("a file")]
    | Annotated[SkyMap, Tag("a sky map")],
    Discriminator(
        lambda value: (
            "a file"
            if isinstance(value, str | Path)
            else "a sky map"
            if isinstance(value, dict | SkyMap)
            else "its points"
        )
    ),
]

_EntryLoss = Annotated[
    Annotated[Enclosure, Tag("a name")] | Annotated[float, Field(ge=0, le=100), Tag("its dB")],
    Discriminator(lambda value: "a name" if isinstance(value, str) else "its dB"),
]


class RegionSection(Section):
    """A terminal's `region`: the area in which terminals are placed at random."""

    latitude_deg: tuple[Latitude, Latitude] = (-90.0, 90.0)
    longitude_deg: tuple[Longitude, Longitude] = (-180.0, 180.0)
    land: bool = False


class DistributionSection(Section):
    """The distribution of the scatterers' distance or height, in metres."""

    min: NotNegative
    max: NotNegative
    mean: float
    std: NotNegative


class ScatterersSection(Section):
    """A terminal's `scatterers`: their number and placement in the scatterer model."""

    count: Count
    distance_m: DistributionSection
    height_m: DistributionSection

    def build(self) -> Scatterers:
        distance, height = (
            TruncatedNormal(**d.model_dump()) for d in (self.distance_m, self.height_m)
        )
        return Scatterers(self.count, distance, height)


class GroundSection(Section):
    """A terminal's `ground`: the surface that reflects a second ray."""

    shorthand = "kind"

    kind: Literal["sea", "wet", "dry"] | None = None
    permittivity: Annotated[float, Field(gt=1, le=1e6)] | None = None
    conductivity_s_m: Annotated[float, Field(ge=0, le=1e9)] | None = None
    roughness_m: Annotated[float, Field(ge=0, le=100)] = 0.0
    altitude_m: Annotated[float, Field(ge=-500, le=9000)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_own = self.permittivity is not None
        if is_own == bool(self.kind) or (self.kind and self.conductivity_s_m is not None):
            raise ValueError(
                'give either a kind ("sea", "wet" or "dry"), or a permittivity with its '
                "conductivity_s_m."
            )
        return self

    def build(self, environment: str) -> Ground:
        """In the open, the surface is at sea level unless it has an altitude of its own."""
        ground = Ground(**self.model_dump(exclude_none=True))
        is_sea_level = environment == OPEN and self.altitude_m is None
        return replace(ground, altitude_m=0.0) if is_sea_level else ground


class ConnectionSection(Section):
    """One of a terminal's `connections`. What it lacks is the terminal's, or the scenario's."""

    constellation: Annotated[Strings, Field(min_length=1)] | None = None
    radio: TerminalRadioSection | None = None
    antenna: AntennaSection | None = None
    pointing: TerminalPointingSection | None = None
    policy: str | None = None

    @field_validator("policy")
    @classmethod
    def _check_policy(cls, value: str | None) -> str | None:
        names = [name for name in POLICIES if name != "least_loaded"]
        if value is not None and value.lower() not in names:
            raise ValueError(
                f"{value!r} cannot be a connection's own.{suggestion(value, names)} Give one of "
                f"{', '.join(names)}. For any other, leave it out and set handover.policy."
            )
        return value and value.lower()


_MOST_CONNECTIONS = 16
_Connections = Annotated[
    Annotated[int, Field(ge=1, le=_MOST_CONNECTIONS), Tag("a number")]
    | Annotated[
        tuple[ConnectionSection, ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=_MOST_CONNECTIONS),
        Tag("its tables"),
    ],
    Discriminator(
        lambda value: "a number" if isinstance(value, int | float | str) else "its tables"
    ),
]


@dataclass(frozen=True)
class Placement:
    """One of the terminals that a section describes."""

    name: str
    track: Track
    height_m: float
    environment: str


class TerminalSection(Section):
    """A table `[[terminal]]`: one terminal (UE) or a group, with its motion and equipment."""

    heading = "[[terminal]]"

    name: Name | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    altitude_m: Annotated[float, Field(ge=-500, le=100_000)] | None = None
    height_m: Annotated[float, Field(ge=0, le=100_000)] = 1.5
    speed_m_s: Annotated[float, Field(ge=0, le=3000)] | None = None
    heading_deg: float | None = None
    track: InputPath | None = None
    track_time: Literal["relative", "utc"] | None = None
    waypoints: (
        tuple[Annotated[tuple[float, ...], Field(min_length=2, max_length=3)], ...] | None
    ) = None
    waypoint_times_s: tuple[float, ...] | None = None
    path: InputPath | None = None
    encoding: str | None = None
    columns: ColumnChoices | None = None
    units: dict[str, str] | None = None
    date_order: DateOrder | None = None
    select: Strings | None = None
    clean: bool | None = None
    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    region: RegionSection | None = None
    environment: str = "suburban"
    environment_column: str | None = None
    scatterers: ScatterersSection | None = None
    horizon: _Horizon = ()
    entry_loss: _EntryLoss | None = None
    ground: GroundSection | None = None
    antenna: AntennaSection | None = None
    pointing: TerminalPointingSection | None = None
    radio: TerminalRadioSection = TerminalRadioSection()
    connections: _Connections = 1
    multi_link: Literal["select", "aggregate"] = "select"

    @field_validator("environment", mode="before")
    @classmethod
    def _locate_table(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and value.strip().lower() in NAMED_ENVIRONMENTS:
            return value.strip().lower()
        if isinstance(value, str | Path) and value not in NAMED_ENVIRONMENTS:
            return str(beside_scenario(value, info))
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        forms = [form for form, (keys, _) in _FORMS.items() if self.given(*keys.split())]
        if not forms:
            raise ValueError(
                "it has no place. Give latitude_deg and longitude_deg, a track, waypoints, "
                "the path of a file of sites, or a count and a region."
            )
        self.check_kind(forms[0], _FORMS)
        return self

    def per_connection(self) -> list[tuple[ConnectionSection, "TerminalSection"]]:
        """Each connection, and this table with that connection's equipment."""
        if isinstance(self.connections, int):
            return [(ConnectionSection(), self)] * self.connections
        keys = "radio", "antenna", "pointing"
        return [(each, self.model_copy(update=each.given(*keys))) for each in self.connections]

    @property
    def radio_presets(self) -> dict[str, TerminalPreset]:
        return {name: terminal_preset(name) for name in preset_names(self.radio)}

    @property
    def radio_preset(self) -> TerminalPreset | None:
        return on_one_mount(list(self.radio_presets.values()))

    def radios(self, carriers_hz: Sequence[float]) -> tuple[tuple[float, TerminalRadio], ...]:
        """Each carrier, with its radio."""
        bands = {each.downlink_hz: each.radio for each in self.radio_presets.values()}
        return carrier_radios(bands or {carriers_hz[0]: TerminalRadio()}, self.radio, carriers_hz)

    def horizon_points(self) -> Horizon:
        """The horizon's (azimuth, elevation) points or its sky map, as given or from its file."""
        return read_horizon(self.horizon) if isinstance(self.horizon, Path) else self.horizon

    def mount(self, carrier_hz: float) -> tuple[Antenna, TerminalPointing]:
        """The antenna and its pointing. A dish tracks the satellite by default."""
        preset = self.radio_preset
        antenna: Antenna = isotropic_rhcp
        default = TerminalPointing()
        if self.antenna:
            antenna = self.antenna.build(carrier_hz)
            default = TerminalPointing("track" if self.antenna.kind == "dish" else "fixed")
        elif preset:
            antenna, default = preset.antenna, preset.pointing
        return antenna, self.pointing.build() if self.pointing else default

    def placements(
        self, default_name: str, earth: Earth, start: datetime | None, seed: int
    ) -> list[Placement]:
        name = self.name or (plain_stem(self.track) if self.track else default_name)
        if self.path:
            sites = read_sites(self.path, self.file_options())
            prefix = f"{self.name}-" if self.name else ""
            return [self._at_site(site, earth, prefix) for site in sites]
        if self.count and self.region:
            ranges = self.region.latitude_deg, self.region.longitude_deg
            sites = random_sites(self.count, *ranges, seed, name, self.region.land)
            return [self._at_site(site, earth) for site in sites]
        if self.latitude_deg is not None and self.longitude_deg is not None:
            return [self._at_site(Site(name, self.latitude_deg, self.longitude_deg), earth)]
        tracks = self._tracks(self.track, earth, start) if self.track else {"": self._route(earth)}
        names = [f"{name}-{vehicle}" for vehicle in tracks] if len(tracks) > 1 else [name]
        return [
            Placement(own, track, self.height_m, self.environment)
            for own, track in zip(names, tracks.values(), strict=True)
        ]

    def _at_site(self, site: Site, earth: Earth, prefix: str = "") -> Placement:
        def figure(key: str) -> float:
            own = getattr(site, key)
            return float(own if own is not None else getattr(self, key) or 0.0)

        place = site.latitude_deg, site.longitude_deg, figure("altitude_m") + figure("height_m")
        heading_deg = self.heading_deg if site.heading_deg is None else site.heading_deg
        track = GreatCircle(earth, *place, figure("speed_m_s"), heading_deg)
        environment = site.environment or self.environment
        if self.path and environment not in NAMED_ENVIRONMENTS:
            environment = str(self.path.parent / environment)
        return Placement(prefix + site.name, track, figure("height_m"), environment)

    def _tracks(self, path: Path, earth: Earth, start: datetime | None) -> dict[str, WaypointTrack]:
        if self.track_time == "utc" and start is None:
            raise InputError('track_time = "utc" needs a date: give [simulation] a start')
        return read_tracks(
            path,
            earth,
            height_m=self.height_m,
            start=start if self.track_time == "utc" else None,
            options=self.file_options(),
            **self.given("altitude_m", "speed_m_s", "clean"),
        )

    def _route(self, earth: Earth) -> WaypointTrack:
        points = [(*point, self.altitude_m or 0.0)[:3] for point in self.waypoints or ()]
        latitude_deg, longitude_deg, ground_m = ([point[k] for point in points] for k in range(3))
        altitude_m = [each + self.height_m for each in ground_m]
        return WaypointTrack(
            earth, latitude_deg, longitude_deg, altitude_m, self.waypoint_times_s, self.speed_m_s
        )
