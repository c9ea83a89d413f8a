"""Satellites and terminals: 3GPP TR 38.821's (Tables 6.1.1.1-1 to -3), and Ku-band ones.

docs/model/link-budget.md says which Ku-band figures are from FCC filings, and which are assumed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from simsat.antennas.antenna import Antenna
from simsat.antennas.dish import Dish
from simsat.antennas.elements import isotropic_rhcp
from simsat.antennas.flat_panel import FlatPanel
from simsat.antennas.multiband import MultiBand
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.errors import InputError, suggestion
from simsat.link.budget import SatelliteRadio, TerminalRadio

_Preset = TypeVar("_Preset", "SatellitePreset", "TerminalPreset")

# Downlink and uplink carriers, bandwidth and subcarrier spacing, all in Hz.
_BANDS = {"s": (2e9, 2e9, 30e6, 15e3), "ka": (20e9, 30e9, 400e6, 120e3)}
_KU_HZ = (12e9, 14.25e9)
_ALTITUDES_KM = {"geo": 35_786.0, "leo1200": 1200.0, "leo600": 600.0}

# Downlink and uplink aperture in m, gain in dBi, EIRP density in dBW/MHz and G/T in dB/K.
_SATELLITES = {
    "set1_geo_s": (22.0, 22.0, 51.0, 59.0, 19.0),
    "set1_leo1200_s": (2.0, 2.0, 30.0, 40.0, 1.1),
    "set1_leo600_s": (2.0, 2.0, 30.0, 34.0, 1.1),
    "set1_geo_ka": (5.0, 3.33, 58.5, 40.0, 28.0),
    "set1_leo1200_ka": (0.5, 0.33, 38.5, 10.0, 13.0),
    "set1_leo600_ka": (0.5, 0.33, 38.5, 4.0, 13.0),
    "set2_geo_s": (12.0, 12.0, 45.5, 53.5, 14.0),
    "set2_leo1200_s": (1.0, 1.0, 24.0, 34.0, -4.9),
    "set2_leo600_s": (1.0, 1.0, 24.0, 28.0, -4.9),
    "set2_geo_ka": (2.0, 1.34, 50.5, 32.0, 20.0),
    "set2_leo1200_ka": (0.2, 0.13, 30.5, 2.0, 5.0),
    "set2_leo600_ka": (0.2, 0.13, 30.5, -4.0, 5.0),
}


@dataclass(frozen=True)
class SatellitePreset:
    """One beam of a satellite. `altitude_km` is the orbit that its figures are meant for."""

    antenna: Antenna
    uplink_antenna: Antenna
    pointing: SatellitePointing
    radio: SatelliteRadio
    downlink_hz: float
    uplink_hz: float
    altitude_km: float


@dataclass(frozen=True)
class TerminalPreset:
    """A terminal, and the carriers that its figures are meant for."""

    antenna: Antenna
    uplink_antenna: Antenna
    pointing: TerminalPointing
    radio: TerminalRadio
    downlink_hz: float
    uplink_hz: float


def _satellite(name: str) -> SatellitePreset:
    _, orbit, band = name.split("_")
    downlink_m, uplink_m, gain_dbi, eirp_density_dbw_mhz, g_over_t_db_k = _SATELLITES[name]
    downlink_hz, uplink_hz, bandwidth_hz, subcarrier_spacing_hz = _BANDS[band]
    return SatellitePreset(
        Dish(downlink_m, peak_gain_dbi=gain_dbi, design_frequency_hz=downlink_hz),
        Dish(uplink_m, peak_gain_dbi=gain_dbi, design_frequency_hz=uplink_hz),
        SatellitePointing(),
        SatelliteRadio(eirp_density_dbw_mhz, bandwidth_hz, subcarrier_spacing_hz, g_over_t_db_k),
        downlink_hz,
        uplink_hz,
        _ALTITUDES_KM[orbit],
    )


def _ku_satellite(altitude_km: float, **figures: float) -> SatellitePreset:
    """The aperture, the subcarrier spacing and the G/T are assumptions."""
    dish, radio = (
        Dish(0.5),
        SatelliteRadio(subcarrier_spacing_hz=120e3, g_over_t_db_k=5.0, **figures),
    )
    return SatellitePreset(dish, dish, SatellitePointing(), radio, *_KU_HZ, altitude_km)


# 4.06 W in 60 MHz, as filed for Starlink's terminal. The noise, 250 K in all, is an assumption.
_KU_TERMINAL = TerminalRadio(
    noise_figure_db=2.28, antenna_temperature_k=50.0, tx_power_dbm=36.1, uplink_bandwidth_hz=60e6
)

SATELLITE_PRESETS = {name: _satellite(name) for name in _SATELLITES} | {
    # The filed flux density of −146 dBW/m² in 4 kHz, at every range.
    "starlink_ku": _ku_satellite(
        550.0, eirp_density_dbw_mhz=3.8, bandwidth_hz=240e6, constant_flux_km=550.0
    ),
    # −13.4 dBW in 4 kHz.
    "oneweb_ku": _ku_satellite(1200.0, eirp_density_dbw_mhz=10.6, bandwidth_hz=250e6),
}
TERMINAL_PRESETS = {
    # The report's handheld combines two linear ports, which loses as little as one circular port.
    "handheld": TerminalPreset(
        isotropic_rhcp, isotropic_rhcp, TerminalPointing(), TerminalRadio(), *_BANDS["s"][:2]
    ),
    "vsat": TerminalPreset(
        Dish(0.6, peak_gain_dbi=39.7, design_frequency_hz=20e9),
        Dish(0.6, peak_gain_dbi=43.2, design_frequency_hz=30e9),
        TerminalPointing("track"),
        TerminalRadio(
            noise_figure_db=1.2,
            antenna_temperature_k=150.0,
            tx_power_dbm=33.0,
            uplink_bandwidth_hz=None,
        ),
        *_BANDS["ka"][:2],
    ),
    "vsat_ku": TerminalPreset(
        Dish(0.6), Dish(0.6), TerminalPointing("track"), _KU_TERMINAL, *_KU_HZ
    ),
    # Starlink's first terminal. Its filed scan loss of 2.6 dB is the projected area's at 57°.
    # The scan limit is an assumption: an upright panel then reaches the filed mask of 25°.
    "flat_panel_ku": TerminalPreset(
        FlatPanel(0.48, peak_gain_dbi=33.2, design_frequency_hz=_KU_HZ[0], max_scan_deg=65.0),
        FlatPanel(0.48, peak_gain_dbi=34.6, design_frequency_hz=_KU_HZ[1], max_scan_deg=65.0),
        TerminalPointing(),
        _KU_TERMINAL,
        *_KU_HZ,
    ),
}


def satellite_preset(name: str) -> SatellitePreset:
    """Return a named payload.

    Args:
        name: Such as "set1_leo600_s". docs/model/link-budget.md lists them.

    Returns:
        Its `radio`, `antenna`, `uplink_antenna` and `pointing`, and the `downlink_hz`, `uplink_hz`
            and `altitude_km` that they are meant for.
    """
    return _find("satellite", name, SATELLITE_PRESETS)


def terminal_preset(name: str) -> TerminalPreset:
    """Return a named terminal.

    Args:
        name: Such as "handheld", "vsat" or "flat_panel_ku".

    Returns:
        Its `radio`, `antenna`, `uplink_antenna` and `pointing`, and the `downlink_hz` and
            `uplink_hz` that they are meant for.
    """
    return _find("terminal", name, TERMINAL_PRESETS)


def on_one_mount(presets: Sequence[_Preset]) -> _Preset | None:
    """One preset with the antennas of all, each for its own band; None if there is none."""
    if len(presets) < 2:
        return presets[0] if presets else None
    if len({each.downlink_hz for each in presets}) < len(presets):
        raise InputError("two radio presets are for the same band: keep one of them")
    aimed = [each for each in presets if not each.antenna.isotropic_handedness] or presets
    if len({each.pointing for each in aimed}) > 1:
        raise InputError(
            "a fixed panel and a tracking dish cannot share a mount: give each its own terminal"
        )
    return replace(
        aimed[0],
        antenna=MultiBand({each.downlink_hz: each.antenna for each in presets}),
        uplink_antenna=MultiBand({each.uplink_hz: each.uplink_antenna for each in presets}),
    )


def _find(kind: str, name: str, presets: dict[str, _Preset]) -> _Preset:
    if name in presets:
        return presets[name]
    hint = suggestion(name, presets)
    raise InputError(f"Unknown {kind} preset {name!r}.{hint} Give one of {', '.join(presets)}.")
