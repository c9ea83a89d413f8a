"""Warnings of a terminal that its environment's statistics do not describe."""

import numpy as np

from simsat.channel.parameters.table_layout import OPEN
from simsat.errors import warn
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.tracks import Track
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.terminals import Placement

# Beyond what a land terminal reaches: a tall mast, the highest roads, and trains in service.
_HIGHEST_ANTENNA_M, _HIGHEST_GROUND_M, _FASTEST_M_S = 100.0, 6000.0, 100.0
_INSTANTS = 200


def warn_of_aircraft(
    channel: ChannelSection, placements: list[Placement], duration_s: float
) -> None:
    """Warn once if any of one entry's terminals flies, but is blocked as if on the ground."""
    if not channel.draws_lsps:
        return
    for each in placements:
        if each.environment != OPEN and (sign := _sign_of_flight(each, duration_s)):
            warn(
                f"{each.name} {sign}, but its environment has the blockage and clutter of a "
                f'terminal on land. For an aircraft, set environment = "{OPEN}".'
            )
            return


def _sign_of_flight(placement: Placement, duration_s: float) -> str:
    if placement.height_m > _HIGHEST_ANTENNA_M:
        return f"is {placement.height_m:,.0f} m above the ground"
    altitude_m, speed_m_s = _reached(placement.track, duration_s)
    if altitude_m > _HIGHEST_GROUND_M:
        return f"is at an altitude of {altitude_m:,.0f} m"
    return f"moves at {speed_m_s:,.0f} m/s" if speed_m_s > _FASTEST_M_S else ""


def _reached(track: Track, duration_s: float) -> tuple[float, float]:
    """The altitude and speed that 2 % of the time exceeds, so that one bad fix does not count."""
    if isinstance(track, GreatCircle):
        return track.altitude_m, track.max_speed_m_s
    moving_s = np.clip(getattr(track, "end_s", duration_s), 0.0, duration_s)
    motion = track.motion(np.linspace(0.0, moving_s, _INSTANTS))
    altitude_m = track.earth.geodetic(motion.position_m)[2]
    speed_m_s = np.linalg.norm(motion.velocity_m_s, axis=1)
    return float(np.quantile(altitude_m, 0.98)), float(np.quantile(speed_m_s, 0.98))
