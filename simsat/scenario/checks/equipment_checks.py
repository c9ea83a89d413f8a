"""Warnings of equipment that does not fit its carrier, its orbit or the elevation mask."""

import math
from collections.abc import Sequence

import numpy as np

from simsat.array_types import Floats
from simsat.errors import warn
from simsat.geometry.frames import unit
from simsat.link.network import Network, Payload, Terminal
from simsat.link.presets import satellite_preset
from simsat.orbits.constellation import Constellation
from simsat.scenario.connections import plan_connections
from simsat.scenario.constellations import DEFAULT_RADIO, ConstellationSection, fits_band
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import TerminalSection

_DEFAULT = satellite_preset(DEFAULT_RADIO)
# An orbit this much higher or lower than a radio's own changes the path loss by over 10 dB.
_ALTITUDE_RATIO = 3.3
_TERMINALS_CHECKED, _TIMES_CHECKED = 200, 16


def check_equipment(scenario: Scenario, network: Network, terminals: Sequence[Terminal]) -> None:
    """Warn of unsuitable equipment.

    Radios count only in a run that has a channel, and logs its levels or handovers.
    """
    tables, radius_m = set(scenario.output.tables), scenario.earth.build().radius_m
    has_levels = scenario.channel.model != "none" and bool(tables & {"links", "handovers"})
    parts = zip(scenario.constellation, network.fleet.constellations, network.payloads, strict=True)
    for section, orbits, payload in parts:
        positions_m = orbits.positions_ecef_m(np.zeros(1)).reshape(-1, 3)
        positions_m = positions_m[np.isfinite(positions_m[:, 0])]
        if not len(positions_m):
            continue
        altitude_m = float(np.median(np.linalg.norm(positions_m, axis=-1))) - radius_m
        if has_levels and section.radio.eirp_density_dbw_mhz is None:
            _check_satellite_radio(section, payload.carriers_hz, altitude_m / 1e3)
        if payload.end.beams is None:
            continue
        centre_m = payload.cells_centre_m
        if section.kind == "geo":
            _check_region(payload, positions_m[0], np.array(centre_m or (0, 0, 0)), terminals)
        elif centre_m:
            above_m = np.array(centre_m) * (1.0 + altitude_m / radius_m)
            _check_region(payload, above_m, np.array(centre_m), terminals)
        elif not _stays_overhead(payload, orbits, terminals, scenario.simulation.duration_s):
            _check_mask(payload, 1.0 + altitude_m / radius_m, payload.min_elevation_deg)
    if scenario.link.uplink_interference and not any(each.beams for each in scenario.constellation):
        warn(
            "link.uplink_interference counts the terminals of other beams, and there are no beams. "
            "Give a constellation `beams`."
        )
    for terminal in scenario.terminal if has_levels else ():
        for plan in plan_connections(scenario, terminal):
            _check_terminal_radio(plan.section, plan.carriers_hz)


def _check_satellite_radio(
    section: ConstellationSection, carriers_hz: Sequence[float], altitude_km: float
) -> None:
    presets = section.radio_presets
    name = f"The radio of {section.label}"
    if not presets:
        name += ", by default TR 38.821's S-band LEO-600,"
    meant = list(presets.values()) or [_DEFAULT]
    cure = "Give it a radio preset that fits, or its own radio.eirp_density_dbw_mhz."
    if unfit := _unfit_carriers([each.downlink_hz for each in meant], carriers_hz, bool(presets)):
        warn(f"{name} is not meant for {unfit}, so the SNR there is unrealistic. {cure}")
    for preset in meant:
        if not 1 / _ALTITUDE_RATIO < altitude_km / preset.altitude_km < _ALTITUDE_RATIO:
            warn(
                f"{name} is meant for an altitude of {preset.altitude_km:,.0f} km, not "
                f"{altitude_km:,.0f} km, so the SNR is unrealistic. {cure}"
            )


def _check_terminal_radio(section: TerminalSection, carriers_hz: Sequence[float]) -> None:
    presets = section.radio_presets
    if section.radio.given("noise_figure_db", "antenna_temperature_k"):
        return
    meant_hz = [each.downlink_hz for each in presets.values()] or [_DEFAULT.downlink_hz]
    if unfit := _unfit_carriers(meant_hz, carriers_hz, bool(presets)):
        name = f"The radio of {section.name}" if section.name else "A terminal's radio"
        if not presets:
            name += ", by default TR 38.821's S-band handheld,"
        warn(
            f"{name} is not meant for {unfit}, so the SNR there is unrealistic. Give it a radio "
            'preset for each band, such as radio = ["handheld", "vsat"], or its own antenna and '
            "radio.noise_figure_db."
        )


def _unfit_carriers(meant_hz: list[float], carriers_hz: Sequence[float], are_presets: bool) -> str:
    """List the carriers that the radios do not fit, as text.

    `check_carriers` has already warned of presets that fit no carrier at all.
    """
    unfit = [f for f in carriers_hz if not any(fits_band(f, own) for own in meant_hz)]
    if are_presets and len(unfit) == len(carriers_hz):
        return ""
    if len(unfit) > 4:
        return f"{len(unfit):,} carriers from {min(unfit) / 1e9:g} to {max(unfit) / 1e9:g} GHz"
    return " or ".join(f"{f / 1e9:g} GHz" for f in unfit)


def _check_mask(payload: Payload, orbit_radii: float, mask_deg: float) -> None:
    """Beams around nadir must reach the angle at which the satellite is on the mask."""
    beams = payload.end.beams
    assert beams is not None
    needed_uv = math.cos(math.radians(mask_deg)) / orbit_radii
    # The layout is narrowest between two cells in the middle of a side of its hexagon.
    tier_uv, edge_uv = beams.spacing_uv * math.sqrt(0.75), beams.spacing_uv / math.sqrt(12.0)
    reach_uv = beams.tiers * tier_uv + edge_uv if beams.tiers else beams.spacing_uv / 2
    if reach_uv < needed_uv:
        lowest_deg = math.ceil(math.degrees(math.acos(reach_uv * orbit_radii)))
        warn(
            f"The beams of {payload.constellation} cover elevations above {lowest_deg}° only, but "
            f"the mask is {mask_deg:g}°. Below, terminals are served through side lobes. Raise "
            f"handover.min_elevation_deg, or beams.tiers from {beams.tiers} to "
            f"{math.ceil((needed_uv - edge_uv) / tier_uv)}."
        )


def _check_region(
    payload: Payload, satellite_m: Floats, centre_m: Floats, terminals: Sequence[Terminal]
) -> None:
    """Beams that stay on one region must hold the terminals, as seen from `satellite_m`."""
    if outside := _first_outside(payload, satellite_m, centre_m, terminals, np.zeros(1)):
        warn(
            f"{outside.name} starts outside the beams of {payload.constellation}, and is served "
            "through side lobes. Centre the beams on the terminals, or raise beams.tiers."
        )


def _stays_overhead(
    payload: Payload, orbits: Constellation, terminals: Sequence[Terminal], duration_s: float
) -> bool:
    """Whether a lone satellite keeps all terminals under its beams, so that no mask matters."""
    if len(orbits.satellites) > 1:
        return False
    t_s = np.linspace(0.0, duration_s, _TIMES_CHECKED)
    satellite_m = orbits.positions_ecef_m(t_s).reshape(-1, 3)
    return _first_outside(payload, satellite_m, np.zeros(3), terminals, t_s) is None


def _first_outside(
    payload: Payload,
    satellite_m: Floats,
    centre_m: Floats,
    terminals: Sequence[Terminal],
    t_s: Floats,
) -> Terminal | None:
    """A terminal that is at some time further from the middle beam than any cell's corner."""
    beams = payload.end.beams
    assert beams is not None
    corner_uv = (beams.tiers + 1 / math.sqrt(3.0)) * beams.spacing_uv
    for terminal in terminals[:: math.ceil(len(terminals) / _TERMINALS_CHECKED)]:
        towards = unit(terminal.track.motion(t_s).position_m - satellite_m)
        aside = np.cross(towards, unit(centre_m - satellite_m))
        if np.linalg.norm(aside, axis=-1).max() > corner_uv:
            return terminal
    return None
