"""Arrival angles for TR 38.811's family, whose two to four clusters are too few to balance.

Its angle spreads are often far below a degree, and change tenfold within a tile. Fixed scatterers
cannot give that: their angles change by several degrees as the terminal and the satellite move.
So each cluster is turned towards where the link's spreads would have it, as TR 38.901 scales its
angles. Its rays keep the Doppler shifts of their scatterers, which is why the turn is bounded.
"""

import math
from typing import Any

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import uniform
from simsat._numba.scalars import ramp, ten_to, wrap_deg
from simsat._numba.vectors import Vector
from simsat.array_types import Floats
from simsat.channel.models.channel_model import ARRIVAL_AZIMUTH, ARRIVAL_ELEVATION
from simsat.channel.models.cluster_design import TileCentre
from simsat.channel.models.cluster_powers import AZIMUTH, EAST, ELEVATION, NORTH
from simsat.channel.parameters.environment import ASA, ESA

# The largest turn, sideways and upwards, of a cluster with all the scattered power. It is about a
# cluster's own spread of rays. It grows as 1/√power, up to the second angle: in TR 38.901 too, weak
# clusters lie further out.
_TURN_DEG, _LARGEST_TURN_DEG = 10.0, 60.0
# No cluster is turned where the mean direction is too short to be stable, or where the satellite's
# azimuth is, within this angle of the zenith. Nor is one within this angle of the mean's opposite.
_FIRM_RESULTANT, _ZENITH_DEG, _BEHIND_DEG = 0.35, 0.5, 30.0
# Steeper scatterers would have no stable azimuth, and a turn must not take one over the zenith.
_HIGHEST_RAD, _STEEPEST_DEG = math.radians(85.0), 89.9


@kernel
def blocked_angles(
    key: Any, slot: int, roles: tuple[float, float], site: TileCentre, widening: float
) -> tuple[float, float]:
    """Return an NLOS cluster's azimuth from the satellite's, and its elevation.

    Both are centred on the satellite's direction (TR 38.901, 7.5-11 and 7.5-16). The slots take
    the two sides in turn, beginning with those that the signs of `roles` give.
    """
    sideways = math.copysign(0.5 + uniform(key, 5), roles[0] * (1 - 2 * (slot & 1)))
    upwards = math.copysign(0.5 + uniform(key, 6), roles[1] * (1 - ((slot + 1) & 2)))
    # The report's bounds on the spreads.
    azimuth = sideways * math.radians(min(widening * ten_to(site.values[ASA]), 104.0))
    spread = math.radians(min(widening * ten_to(site.values[ESA]), 52.0))
    # Near the zenith, the whole fan moves down.
    return azimuth, min(site.elevation_rad, _HIGHEST_RAD - 1.5 * spread) + upwards * spread


@kernel
def turn_to_spreads(
    arrivals: Floats,
    direct_deg: Floats,
    scattered: Floats,
    values: Floats,
    share: Floats,
    table: Floats,
) -> Floats:
    """Turn the arrival angles of `table`, and return the (row, cluster, xyz) change of each
    cluster's unit vector, in the local frame. The other arguments are those of `balance`.
    """
    rows, count = share.shape
    each, change = (table.shape[2] - 1) // count, np.empty((rows, count, 3))
    power, offsets_deg = np.empty(count + 1), np.empty((2, count + 1))
    turns_deg = np.empty((2, count))
    for i in range(rows):
        p, east, north = scattered[i], 0.0, 0.0
        power[count], offsets_deg[0, count] = 1.0 - p, direct_deg[i, 0]
        offsets_deg[1, count] = direct_deg[i, 1]
        for k in range(count):
            power[k], offsets_deg[0, k] = p * share[i, k], arrivals[i, AZIMUTH, k]
            offsets_deg[1, k] = arrivals[i, ELEVATION, k]
            east += power[k] * arrivals[i, EAST, k]
            north += power[k] * arrivals[i, NORTH, k]
        east += (1.0 - p) * math.sin(math.radians(direct_deg[i, 0]))
        north += (1.0 - p) * math.cos(math.radians(direct_deg[i, 0]))
        mean_deg = math.degrees(math.atan2(east, north))
        for k in range(count + 1):
            offsets_deg[0, k] = wrap_deg(offsets_deg[0, k] - mean_deg)
        for axis, lsp in enumerate((ASA, ESA)):
            _scale(offsets_deg[axis], power, ten_to(values[i, lsp]), axis == 0, turns_deg[axis])
        trust = ramp(math.hypot(east, north) / _FIRM_RESULTANT)
        trust *= ramp((90.0 - direct_deg[i, 1]) / _ZENITH_DEG)
        for k in range(count):
            most_deg = trust * min(_TURN_DEG / math.sqrt(share[i, k] + 1e-30), _LARGEST_TURN_DEG)
            azimuth_deg, elevation_deg = arrivals[i, AZIMUTH, k], arrivals[i, ELEVATION, k]
            level, up = math.cos(math.radians(elevation_deg)), math.sin(math.radians(elevation_deg))
            now = level * arrivals[i, EAST, k], level * arrivals[i, NORTH, k], up
            widest_deg = most_deg / max(level, 0.01)
            azimuth_deg += min(max(turns_deg[0, k], -widest_deg), widest_deg)
            elevation_deg += min(max(turns_deg[1, k], -most_deg), most_deg)
            elevation_deg = min(max(elevation_deg, -_STEEPEST_DEG), _STEEPEST_DEG)
            for axis, part in enumerate(_unit(azimuth_deg, elevation_deg)):
                change[i, k, axis] = part - now[axis]
            azimuth_deg %= 360.0
            for path in range(1 + each * k, 1 + each * (k + 1)):
                table[i, ARRIVAL_AZIMUTH, path] = azimuth_deg
                table[i, ARRIVAL_ELEVATION, path] = elevation_deg
    return change


@kernel
def _scale(
    angle_deg: Floats, power: Floats, spread_deg: float, is_circular: bool, out_deg: Floats
) -> None:
    """Fill the clusters' turns for that spread. The last of `angle_deg` is the direct path's."""
    mean_deg = variance = 0.0
    for k in range(len(power)):
        mean_deg += 0.0 if is_circular else power[k] * angle_deg[k]
    for k in range(len(power)):
        variance += power[k] * (angle_deg[k] - mean_deg) ** 2
    scale = spread_deg / math.sqrt(variance + 1e-30)
    # The direct path cannot move, so it is the centre unless it has next to no power.
    lean_deg = _tapered(angle_deg[-1], is_circular) - mean_deg
    centre_deg = mean_deg + ramp(power[-1] / 0.1) * lean_deg
    for k in range(len(out_deg)):
        offset_deg = _tapered(angle_deg[k], is_circular) - centre_deg
        out_deg[k] = (scale - 1.0) * offset_deg


@kernel
def _tapered(angle_deg: float, is_circular: bool) -> float:
    return (
        angle_deg * min((180.0 - abs(angle_deg)) / _BEHIND_DEG, 1.0) if is_circular else angle_deg
    )


@kernel
def _unit(azimuth_deg: float, elevation_deg: float) -> Vector:
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    return level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)
