"""A scenario's antennas, mounts, beams and radios."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from simsat.antennas import elements
from simsat.antennas.antenna import Antenna
from simsat.antennas.arrays import linear_array, planar_array
from simsat.antennas.beams import BeamLayout
from simsat.antennas.dish import Dish
from simsat.antennas.flat_panel import FlatPanel
from simsat.antennas.multiband import nearest_band
from simsat.antennas.pattern_files import read_pattern
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.antennas.spherical import spherical_array
from simsat.errors import InputError
from simsat.geometry.earth import Earth
from simsat.link.budget import SatelliteRadio, TerminalRadio
from simsat.scenario.section import (
    ColumnChoices,
    Count,
    Frequency,
    InputPath,
    Latitude,
    Longitude,
    NotNegative,
    Positive,
    Section,
    as_list,
)

_Radio = TypeVar("_Radio", SatelliteRadio, TerminalRadio)

_ARRAY_KEYS = "element spacing_m spacing_wavelengths design_frequency_hz steering"
_APERTURE_KEYS = "polarization efficiency peak_gain_dbi design_frequency_hz"
_ANTENNAS = {
    "isotropic_rhcp": ("", ""),
    "isotropic_lhcp": ("", ""),
    "isotropic_v": ("", ""),
    "isotropic_dual": ("", ""),
    "dipole": ("", "polarization"),
    "patch": ("", "polarization beamwidth_deg"),
    "tr38901": ("", "polarization"),
    "dish": ("diameter_m", _APERTURE_KEYS),
    "flat_panel": ("diameter_m", f"{_APERTURE_KEYS} scan_exponent max_scan_deg"),
    "pattern": ("path", "polarization encoding columns units select"),
    "linear_array": ("count", _ARRAY_KEYS),
    "planar_array": ("count_x count_y", _ARRAY_KEYS),
    "spherical_array": ("", ""),
}
_BUILDERS: dict[str, Any] = {
    "dipole": elements.Dipole,
    "patch": elements.Patch,
    "tr38901": elements.Tr38901Element,
    "dish": Dish,
    "flat_panel": FlatPanel,
    "pattern": read_pattern,
    "linear_array": linear_array,
    "planar_array": planar_array,
    "spherical_array": spherical_array,
}


class SteeringSection(Section):
    """An array's fixed `steering`: the angle from the boresight, and about it from x towards y."""

    theta_deg: float
    phi_deg: float = 0.0

    def direction(self) -> tuple[float, float, float]:
        theta, phi = math.radians(self.theta_deg), math.radians(self.phi_deg)
        return math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)


class AntennaSection(Section):
    """The `antenna` of a terminal or a constellation: its kind, size and polarisation."""

    shorthand = "kind"

    kind: Literal[tuple(_ANTENNAS)]  # type: ignore[valid-type]
    polarization: str | None = None
    beamwidth_deg: Positive | None = None
    diameter_m: Positive | None = None
    efficiency: Positive | None = None
    peak_gain_dbi: float | None = None
    scan_exponent: Positive | None = None
    design_frequency_hz: Frequency | None = None
    path: InputPath | None = None
    encoding: str | None = None
    columns: ColumnChoices | None = None
    units: dict[str, str] | None = None
    select: str | None = None
    element: "AntennaSection | None" = None
    count: Count | None = None
    count_x: Count | None = None
    count_y: Count | None = None
    spacing_m: Positive | None = None
    spacing_wavelengths: Positive | None = None
    steering: Literal["track"] | SteeringSection | None = None
    max_scan_deg: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_kind(self.kind, _ANTENNAS)
        return self

    @property
    def files(self) -> list[Path]:
        return [self.path] if self.path else self.element.files if self.element else []

    def build(self, carrier_hz: float) -> Antenna:
        """An array's spacing in wavelengths refers to `carrier_hz`, unless it names another."""
        if self.kind not in _BUILDERS:
            return getattr(elements, self.kind)
        options = self.given(*" ".join(_ANTENNAS[self.kind]).split())
        if self.kind in ("linear_array", "planar_array"):
            element = self.element or AntennaSection(kind="isotropic_rhcp")
            options["element"] = element.build(carrier_hz)
            if self.spacing_m is None:
                options.setdefault("design_frequency_hz", carrier_hz)
            if isinstance(self.steering, SteeringSection):
                options["steering"] = self.steering.direction()
        return _BUILDERS[self.kind](**options)


class TerminalPointingSection(Section):
    """A terminal's `pointing`: how its antenna is mounted."""

    shorthand = "mode"

    mode: Literal["fixed", "heading", "track"] = "fixed"
    azimuth_deg: float = 0.0
    elevation_deg: float = 90.0
    roll_deg: float = 0.0
    slew_deg_s: Positive | None = None
    repointing_s: NotNegative | None = None

    @model_validator(mode="after")
    def _slews_to_track(self) -> Self:
        if self.slew_deg_s is not None and "mode" not in self.model_fields_set:
            vars(self)["mode"] = "track"
        return self

    def build(self) -> TerminalPointing:
        return TerminalPointing(**dict(self))


class SatellitePointingSection(Section):
    """A constellation's `pointing`: where the satellites' antennas aim."""

    shorthand = "mode"

    mode: Literal["nadir", "place", "terminal"] = "place"
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = {
            "place": ("latitude_deg longitude_deg", ""),
            "nadir": ("", ""),
            "terminal": ("", ""),
        }
        self.check_kind(self.mode, kinds)
        return self

    def build(self, earth: Earth) -> SatellitePointing:
        return SatellitePointing(self.mode, _place_m(self, earth))


class BeamsSection(Section):
    """A constellation's `beams`: their hexagonal layout and frequency reuse."""

    mode: Literal["earth_moving", "earth_fixed"] = "earth_moving"
    tiers: int = 2
    interferer_tiers: int | None = None
    reuse: Literal[1, 3, "polarization"] = 1
    spacing_deg: Positive | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    activity: Annotated[float, Field(ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = {"earth_fixed": ("latitude_deg longitude_deg", ""), "earth_moving": ("", "")}
        self.check_kind(self.mode, kinds)
        return self

    def build(
        self, antenna: Antenna, carrier_hz: float, earth: Earth, altitude_m: float
    ) -> BeamLayout:
        centre_m = _place_m(self, earth)
        return BeamLayout(
            antenna,
            carrier_hz,
            **self.given("tiers", "interferer_tiers", "reuse", "spacing_deg", "activity"),
            centre_ecef_m=centre_m,
            altitude_m=altitude_m if centre_m else None,
            earth=earth,
        )


class SatelliteRadioSection(Section):
    """A constellation's `radio`: a preset, and any figures of the payload that replace it."""

    shorthand = "preset"

    preset: str | tuple[str, ...] | None = None
    eirp_density_dbw_mhz: float | None = None
    bandwidth_hz: Positive | None = None
    subcarrier_spacing_hz: Positive | None = None
    g_over_t_db_k: float | None = None
    noise_temperature_k: Positive | None = None
    constant_flux_km: Positive | None = None


class TerminalRadioSection(Section):
    """A terminal's `radio`: a preset, and any figures of the UE that replace it."""

    shorthand = "preset"

    preset: str | tuple[str, ...] | None = None
    noise_figure_db: float | None = None
    antenna_temperature_k: float | None = None
    tx_power_dbm: float | None = None
    uplink_bandwidth_hz: Positive | None = None


def preset_names(section: SatelliteRadioSection | TerminalRadioSection) -> list[str]:
    return list(as_list(section.preset)) if section.preset else []


def carrier_radios(
    by_hz: Mapping[float, _Radio], section: Section, carriers_hz: Sequence[float]
) -> tuple[tuple[float, _Radio], ...]:
    """Each carrier with the radio of the nearest band, and the scenario's figures in its place."""
    radios = {f: nearest_band(by_hz, f) for f in carriers_hz}
    own = section.given(*(field.name for field in fields(radios[carriers_hz[0]])))
    try:
        return tuple((f, replace(radio, **own)) for f, radio in radios.items())
    except InputError as error:
        raise InputError(f"radio: {error}") from None


def _place_m(
    section: SatellitePointingSection | BeamsSection, earth: Earth
) -> tuple[float, float, float] | None:
    if section.latitude_deg is None or section.longitude_deg is None:
        return None
    x, y, z = earth.position_ecef_m(section.latitude_deg, section.longitude_deg).tolist()
    return x, y, z
