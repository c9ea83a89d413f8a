"""A scenario's constellations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from simsat.channel.links import SatelliteEnd
from simsat.errors import InputError
from simsat.files.archives import plain_stem
from simsat.geometry.earth import Earth
from simsat.geometry.time import Epoch
from simsat.link.budget import SatelliteRadio
from simsat.link.network import Payload
from simsat.link.presets import SatellitePreset, on_one_mount, satellite_preset
from simsat.orbits.constellation import Constellation
from simsat.orbits.designs import PRESETS, Geostationary, Walker
from simsat.orbits.kepler import KeplerConstellation
from simsat.orbits.readers.orbit_files import read_orbits, select_orbits
from simsat.orbits.readers.shared_numbers import Orbit
from simsat.scenario.equipment import (
    AntennaSection,
    BeamsSection,
    SatellitePointingSection,
    SatelliteRadioSection,
    carrier_radios,
    preset_names,
)
from simsat.scenario.handover_section import HandoverSection
from simsat.scenario.section import (
    ColumnChoices,
    Count,
    DateOrder,
    Frequencies,
    InputPath,
    Longitude,
    Name,
    Positive,
    Section,
    Strings,
)

if TYPE_CHECKING:
    from simsat.scenario.scenario import Scenario

DEFAULT_RADIO = "set1_leo600_s"
_WALKER = "altitude_km inclination_deg planes satellites_per_plane"
_ANGLES = ("inclination_deg", "raan_deg", "arg_periapsis_deg", "true_anomaly_deg")
_FILTERS = ("names", "numbers", "min_altitude_km", "max_altitude_km")
_KINDS = {
    "walker_delta": (_WALKER, "phasing raan_deg plane_spacing_deg"),
    "walker_star": (_WALKER, "phasing raan_deg plane_spacing_deg"),
    "elements": ("semi_major_axis_km", " ".join(["eccentricity", *_ANGLES])),
    "geo": ("longitude_deg", ""),
    "file": ("path", " ".join([*_FILTERS, "encoding columns units date_order"])),
    "preset": ("preset", "raan_deg"),
}
_MOST_SATELLITES = 200_000
_FURTHEST_KM = 150_000


class ConstellationSection(Section):
    """A table `[[constellation]]`: the orbits of some satellites, and their payload."""

    heading = "[[constellation]]"

    name: Name | None = None
    kind: Literal["walker_delta", "walker_star", "elements", "geo", "file", "preset"]
    altitude_km: Positive | None = None
    inclination_deg: Annotated[float, Field(ge=0, le=180)] | None = None
    planes: Count | None = None
    satellites_per_plane: Count | None = None
    phasing: int | None = None
    plane_spacing_deg: Positive | None = None
    raan_deg: float | None = None
    semi_major_axis_km: Positive | None = None
    eccentricity: Annotated[float, Field(ge=0, lt=1)] | None = None
    arg_periapsis_deg: float | None = None
    true_anomaly_deg: float | None = None
    longitude_deg: Longitude | None = None
    path: InputPath | None = None
    names: Strings | None = None
    numbers: Strings | None = None
    min_altitude_km: float | None = None
    max_altitude_km: float | None = None
    encoding: str | None = None
    columns: ColumnChoices | None = None
    units: dict[str, str] | None = None
    date_order: DateOrder | None = None
    preset: Literal[tuple(PRESETS)] | None = None  # type: ignore[valid-type]
    antenna: AntennaSection | None = None
    pointing: SatellitePointingSection | None = None
    beams: BeamsSection | None = None
    capacity: Count | None = None
    other_users: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    radio: SatelliteRadioSection = SatelliteRadioSection()
    frequencies_hz: Frequencies | None = None
    min_elevation_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    geo_arc_deg: Annotated[float, Field(ge=0, le=60)] | None = None

    @field_validator("altitude_km", "semi_major_axis_km")
    @classmethod
    def _check_kilometres(cls, value: float | None) -> float | None:
        if value is not None and value > _FURTHEST_KM:
            raise ValueError(f"{value:g} is beyond {_FURTHEST_KM:,} km. Is it in metres?")
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_kind(self.kind, _KINDS)
        if (count := (self.planes or 1) * (self.satellites_per_plane or 1)) > _MOST_SATELLITES:
            raise ValueError(
                f"{count:,} satellites are more than the limit of {_MOST_SATELLITES:,}."
            )
        return self

    @property
    def label(self) -> str:
        """The constellation's name, or its default name."""
        return self.name or self.preset or (plain_stem(self.path) if self.path else self.kind)

    @property
    def radio_presets(self) -> dict[str, SatellitePreset]:
        return {name: satellite_preset(name) for name in preset_names(self.radio)}

    @property
    def radio_preset(self) -> SatellitePreset | None:
        return on_one_mount(list(self.radio_presets.values()))

    def file_orbits(self) -> list[Orbit]:
        """The orbits of the file that pass the filters; none for other kinds."""
        if self.path is None:
            return []
        return select_orbits(read_orbits(self.path, self.file_options()), **self.given(*_FILTERS))

    def design(self, earth: Earth, epoch: Epoch) -> Constellation:
        """Build the constellation from its design figures, for every kind but `file`."""
        if self.longitude_deg is not None:
            return Geostationary(self.label, earth, self.longitude_deg)
        if self.semi_major_axis_km is not None:
            elements = self.given("eccentricity", *_ANGLES)
            axis_m = self.semi_major_axis_km * 1e3
            return KeplerConstellation(
                [self.label], earth, epoch, semi_major_axis_m=axis_m, **elements
            )
        figures = self.given(*_WALKER.split(), "phasing", "plane_spacing_deg")
        walker = (
            PRESETS[self.preset]
            if self.preset
            else Walker(**figures, star=self.kind == "walker_star")
        )
        return walker.build(self.label, earth, epoch, self.raan_deg or 0.0)

    def carriers_in(self, scenario: "Scenario") -> tuple[float, ...]:
        """The carriers that it sends on. By default it keeps out of the others' bands."""
        if self.frequencies_hz:
            return self.frequencies_hz
        every_hz = scenario.channel.frequencies_hz
        presets = [p for each in scenario.constellation for p in each.radio_presets.values()]
        own = self.radio_presets.values() or [satellite_preset(DEFAULT_RADIO)]
        kept = tuple(
            f
            for f in every_hz
            if any(fits_band(f, each.downlink_hz) for each in own)
            or not any(fits_band(f, each.downlink_hz) for each in presets)
        )
        return kept or every_hz

    def mask_in(self, scenario: "Scenario") -> float:
        """Its lowest elevation in degrees: its own, or else the handover's."""
        own_deg = self.min_elevation_deg
        return scenario.handover.min_elevation_deg if own_deg is None else own_deg

    def payload(
        self,
        orbits: Constellation,
        earth: Earth,
        carriers_hz: Sequence[float],
        scenario: "Scenario | None" = None,
    ) -> Payload:
        """`carriers_hz` are the run's. The `scenario` fills in its own carriers, mask and arc."""
        own_hz = self.carriers_in(scenario) if scenario else self.frequencies_hz or (*carriers_hz,)
        handover = scenario.handover if scenario else HandoverSection()
        preset, end, carrier_hz = self.radio_preset, SatelliteEnd(), own_hz[0]
        antenna = uplink = self.antenna.build(carrier_hz) if self.antenna else end.antenna
        if preset and not self.antenna:
            antenna, uplink = preset.antenna, preset.uplink_antenna
        # A preset is one narrow beam, which serves a terminal only if it is turned to it. But an
        # array is fixed to the satellite, unless it forms one beam that it cannot steer.
        own = self.antenna
        is_fixed = own and own.kind.endswith("_array") and own.steering in (None, "track")
        turns = preset and not self.beams and not is_fixed
        default = SatellitePointingSection(mode="terminal" if turns else "nadir")
        pointing = (self.pointing or default).build(earth)
        beams = None
        if self.beams:
            if pointing.mode == "terminal":
                raise InputError(
                    'beams that follow each terminal have no layout: remove pointing = "terminal", '
                    "or remove the beams"
                )
            radius_m = np.nanmedian(np.linalg.norm(orbits.positions_ecef_m(np.zeros(1)), axis=-1))
            beams = self.beams.build(antenna, carrier_hz, earth, float(radius_m) - earth.radius_m)
        bands = {each.downlink_hz: each.radio for each in self.radio_presets.values()}
        return Payload(
            self.label,
            SatelliteEnd(antenna, pointing, beams),
            uplink,
            carrier_radios(bands or {carrier_hz: SatelliteRadio()}, self.radio, carriers_hz),
            own_hz,
            handover.min_elevation_deg
            if self.min_elevation_deg is None
            else self.min_elevation_deg,
            handover.geo_arc_deg if self.geo_arc_deg is None else self.geo_arc_deg,
            self.other_users,
        )


def lowest_mask_deg(scenario: "Scenario") -> float:
    """The lowest elevation at which any constellation is used."""
    return min(each.mask_in(scenario) for each in scenario.constellation)


def fits_band(carrier_hz: float, meant_hz: float) -> bool:
    return 0.75 < carrier_hz / meant_hz < 1.33
