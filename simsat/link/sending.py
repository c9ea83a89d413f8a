"""Whether a satellite in view may send to a place: for handover, interference and coverage.

Its mask and its gateways have decided what is in view. What is left is the geostationary arc.
"""

import math

import numpy as np

from simsat._numba.compiler import kernel
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.frames import dot
from simsat.link.network import Network, NetworkView

TICK_S = 2.0
_STRIDE = 16
# In that time, no satellite gains more than that speed.
_LONGEST_SURE_S, _SPEED_GAIN_M_S = 20.0, 300.0
_ARC_RADIUS_M = 42_164_170.0
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_SECTIONS = 22  # narrows the arc's visible 163° to 0.004°


def keeps_off_arc(network: Network) -> bool:
    """Whether `may_send` can be false at all."""
    return any(each.geo_arc_deg for each in network.payloads)


def may_send(view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints) -> Bools:
    """(row,): whether a satellite in view may send to the terminal's place.

    It may not within its `geo_arc_deg` of the arc, unless it is itself geosynchronous.
    """
    return _arc_margin_deg(view, t_s, terminal, satellite) >= 0.0


def may_send_to_sites(view: NetworkView, t_s: Floats, site: Ints, satellite: Ints) -> Bools:
    """`may_send` for terminals at rest. It is quicker where consecutive rows follow one pass.

    Most rows are settled by a probe close before or after them, from which the satellite cannot
    have moved as far as the edge of the arc's band.
    """
    probes = np.arange(min(_STRIDE // 2, len(t_s) - 1), len(t_s), _STRIDE)
    at = t_s[probes], site[probes], satellite[probes]
    margin_deg, there = _arc_margin_deg(view, *at), view.ephemeris.motion(at[2], at[0])
    sight_m = there.position_m - view.tracks.motion(at[1], at[0]).position_m
    # The sight line turns by less than asin(travel / range).
    travel_m = np.sqrt(dot(sight_m, sight_m)) * np.sin(np.radians(np.abs(margin_deg).clip(0, 90)))
    speed_m_s = np.sqrt(dot(there.velocity_m_s, there.velocity_m_s)) + _SPEED_GAIN_M_S
    sure_s = np.minimum(travel_m / speed_m_s, _LONGEST_SURE_S)
    own = np.minimum(np.arange(len(t_s)) // _STRIDE, len(probes) - 1)
    is_sure = (site == at[1][own]) & (satellite == at[2][own])
    is_sure &= np.abs(t_s - at[0][own]) < sure_s[own]
    sends, rest = margin_deg[own] >= 0.0, np.flatnonzero(~is_sure)
    sends[rest] = may_send(view, t_s[rest], site[rest], satellite[rest])
    return sends


def _arc_margin_deg(view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints) -> Floats:
    """(row,): how much further from the arc a satellite is than it must be; +inf with no limit."""
    limits_deg = np.array([each.geo_arc_deg for each in view.network.payloads])
    limit_deg = limits_deg[view.network.fleet.constellation_of[satellite]]
    margin_deg, rows = np.full(len(t_s), math.inf), np.flatnonzero(limit_deg)
    if not len(rows):
        return margin_deg
    there = view.ephemeris.motion(satellite[rows], t_s[rows])
    here_m = view.tracks.motion(terminal[rows], t_s[rows]).position_m
    height_m = np.sqrt(dot(there.position_m, there.position_m)) - _ARC_RADIUS_M
    is_synchronous = (np.abs(height_m) < 5e5) & (dot(there.velocity_m_s, there.velocity_m_s) < 1e6)
    apart_deg = np.where(is_synchronous, math.inf, arc_separation_deg(here_m, there.position_m))
    margin_deg[rows] = apart_deg - limit_deg[rows]
    return margin_deg


def arc_separation_deg(terminal_m: Floats, satellite_m: Floats) -> Floats:
    """(row,) from Earth-fixed positions (row, xyz): the least angle to the part of the arc that is
    above the horizon, and 180° near the poles, where none is.
    """
    cosine = _nearest_cosine(np.ascontiguousarray(terminal_m), satellite_m - terminal_m)
    return np.degrees(np.arccos(np.clip(cosine, -1.0, 1.0)))


@kernel
def _cosine(longitude: float, place: Floats, sight: Floats) -> float:
    x = _ARC_RADIUS_M * math.cos(longitude) - place[0]
    y, z = _ARC_RADIUS_M * math.sin(longitude) - place[1], -place[2]
    squares = (x * x + y * y + z * z) * (sight[0] ** 2 + sight[1] ** 2 + sight[2] ** 2)
    return (x * sight[0] + y * sight[1] + z * sight[2]) / math.sqrt(squares)


@kernel
def _nearest_cosine(terminal_m: Floats, sight_m: Floats) -> Floats:
    """A golden-section search along the arc, beside its two ends."""
    found = np.full(len(terminal_m), -1.0)
    for i in range(len(terminal_m)):
        place, sight = terminal_m[i], sight_m[i]
        from_axis_m = math.hypot(place[0], place[1])
        edge = (from_axis_m**2 + place[2] ** 2) / (_ARC_RADIUS_M * from_axis_m)
        if edge >= 1.0:
            continue
        middle, half = math.atan2(place[1], place[0]), math.acos(edge)
        low, high = middle - half, middle + half
        ends = max(_cosine(low, place, sight), _cosine(high, place, sight))
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left, at_right = _cosine(left, place, sight), _cosine(right, place, sight)
        for _ in range(_SECTIONS):
            if at_left > at_right:
                high, right, at_right = right, left, at_left
                left = high - _GOLDEN * (high - low)
                at_left = _cosine(left, place, sight)
            else:
                low, left, at_left = left, right, at_right
                right = low + _GOLDEN * (high - low)
                at_right = _cosine(right, place, sight)
        found[i] = max(ends, at_left, at_right)
    return found
