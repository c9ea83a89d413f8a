"""The kernel that finds when satellites are above a terminal's mask.

It works on the ephemeris's fixed intervals, so no result depends on a run's step or blocks. Bounds
on speed and curvature rule out every interval in which a satellite cannot reach the mask. In the
others, elevation has at most one extremum between two knots of the terminal's track; with that
found, every crossing is bracketed, however short the pass.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import intrinsic

from simsat._numba.compiler import kernel
from simsat._numba.vectors import Vector
from simsat.array_types import Bools, Floats
from simsat.geometry.earth import Earth, normal
from simsat.mobility.tracks import Spline, spline_at
from simsat.orbits.ephemeris import Nodes, load_polynomial, polynomial_at
from simsat.orbits.horizon import Mask

TOLERANCE_S = 1e-6
# An uneven horizon has any number of crossings: it is sampled this often, then refined.
HORIZON_STEP_S = 0.25

_CLEARANCE, _CLIMB = 0, 1


class Observer(NamedTuple):
    """A terminal's numbers. `place_m` and `up` hold only if it is at rest."""

    radius_m: float
    polar_radius_m: float
    speed_m_s: float
    floor_deg: float
    sin_lowest: float
    is_uneven: bool
    place_m: Vector
    up: Vector


class Search(NamedTuple):
    """The satellites, and the span in which to look."""

    nodes: Nodes
    coarse: Floats  # the nodes as (row, xyz, node) float32
    reach: Floats  # see `node_reach`
    leaves_s: Floats  # (row,)
    start_s: float
    end_s: float
    polynomial: Floats  # room for one


class _Scene(NamedTuple):
    """One satellite during one interval of the ephemeris, and one terminal."""

    polynomial: Floats
    origin_s: float
    interval_s: float
    track: Spline
    site: Observer
    horizon_deg: Floats


def describe_observer(earth: Earth, speed_m_s: float, mask: Mask, place: Floats) -> Observer:
    """`place` is the terminal's position and vertical at any time."""
    x, y, z, ux, uy, uz = place.tolist()
    return Observer(
        float(earth.radius_m),
        float(earth.polar_radius_m),
        float(speed_m_s),
        float(mask.min_elevation_deg),
        math.sin(math.radians(mask.lowest_deg)),
        bool(mask.highest_deg > mask.lowest_deg),
        (x, y, z),
        (ux, uy, uz),
    )


@intrinsic
def _borrowed(_: Any, array: Any) -> Any:
    """The same array with no reference count, which numba would change at every call.

    It must be a kernel's argument, so that the caller keeps it alive.
    """

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), build


@kernel
def _observe(t: float, scene: _Scene) -> tuple[float, float, float]:
    """sin(elevation) − sin(mask), then the rate of sin(elevation), then sin(elevation)."""
    polynomial, origin_s, interval_s = scene.polynomial, scene.origin_s, scene.interval_s
    track, site, horizon_deg = scene.track, scene.site, scene.horizon_deg
    x, y, z, vx, vy, vz = polynomial_at(polynomial, (t - origin_s) / interval_s, interval_s)
    turning = 0.0
    if site.speed_m_s > 0.0:
        px, py, pz, wx, wy, wz = spline_at(track.t_s, track.position_m, track.velocity_m_s, t)
        ux, uy, uz = normal(px, py, pz, site.radius_m, site.polar_radius_m)
        x, y, z, vx, vy, vz = x - px, y - py, z - pz, vx - wx, vy - wy, vz - wz
        level = (
            x * wx + y * wy + z * wz - (x * ux + y * uy + z * uz) * (wx * ux + wy * uy + wz * uz)
        )
        turning = level / site.radius_m  # the vertical tips as the terminal moves
    else:
        x, y, z = x - site.place_m[0], y - site.place_m[1], z - site.place_m[2]
        ux, uy, uz = site.up
    inverse = 1.0 / math.sqrt(x * x + y * y + z * z)
    height = x * ux + y * uy + z * uz
    sine = height * inverse
    receding = (x * vx + y * vy + z * vz) * inverse
    climb = (vx * ux + vy * uy + vz * uz + turning - sine * receding) * inverse
    if not site.is_uneven:
        return sine - site.sin_lowest, climb, sine
    east, north = ux * y - uy * x, z * (ux * ux + uy * uy) - uz * (ux * x + uy * y)
    if ux == 0.0 and uy == 0.0:
        east, north = y, -uz * x
    azimuth = math.degrees(math.atan2(east, north)) % 360.0
    k = 1
    while k < horizon_deg.shape[1] - 1 and horizon_deg[0, k] <= azimuth:
        k += 1
    w = (azimuth - horizon_deg[0, k - 1]) / max(horizon_deg[0, k] - horizon_deg[0, k - 1], 1e-300)
    mask = horizon_deg[1, k - 1] + w * (horizon_deg[1, k] - horizon_deg[1, k - 1])
    return sine - math.sin(math.radians(max(mask, site.floor_deg))), climb, sine


@kernel
def _root(
    which: int,
    start: tuple[float, float],
    end: tuple[float, float],
    tolerance_s: float,
    scene: _Scene,
) -> float:
    """Where one of `_observe`'s values changes sign, on the side where it is not negative.

    `start` and `end` are a time and the value there.
    The Anderson-Björck method, with bisection for what it has not closed in time.
    """
    (a, fa), (b, fb) = start, end
    for attempt in range(80):
        if abs(b - a) <= tolerance_s:
            break
        t = b - fb * (b - a) / (fb - fa) if attempt < 12 else 0.5 * (a + b)
        t = min(max(t, min(a, b) + 0.4 * tolerance_s), max(a, b) - 0.4 * tolerance_s)
        clearance, climb, _ = _observe(t, scene)
        f = clearance if which == _CLEARANCE else climb
        if (f >= 0.0) == (fb >= 0.0):
            shrink = 1.0 - f / fb if fb != 0.0 else 0.0
            fa *= shrink if shrink > 0.0 else 0.5
        else:
            a, fa = b, fb
        b, fb = t, f
    return b if fb >= 0.0 else a


@kernel
def node_reach(position: Floats) -> Floats:
    """(row, 3): bounds on each satellite's travel in one interval, its radius, and its sag.

    The sag, by which an arc strays from its chord, is an eighth of the second difference if the
    acceleration is steady. Twice that is allowed.
    """
    reach = np.zeros((len(position), 3))
    for row in range(len(position)):
        chord = radius = bend = 0.0
        for k in range(1, position.shape[1] - 1):
            moved = size = turned = 0.0
            for axis in range(3):
                step = position[row, k + 1, axis] - position[row, k, axis]
                moved += step**2
                size += position[row, k, axis] ** 2
                turned += (step - position[row, k, axis] + position[row, k - 1, axis]) ** 2
            # Written so that the NaN of a satellite that has left is passed over.
            chord = moved if moved > chord else chord
            radius = size if size > radius else radius
            bend = turned if turned > bend else bend
        reach[row, 0], reach[row, 1] = 1.05 * math.sqrt(chord), 1.05 * math.sqrt(radius)
        reach[row, 2] = 0.25 * math.sqrt(bend)
    return reach


@kernel
def scan(
    search: Search,
    track: Spline,
    places: Floats,
    site: Observer,
    horizon_deg: Floats,
    found: Floats,
) -> int:
    """Fill `found`, (pass, row-rise-set-peak sine), and return the count, which may exceed it.

    `places` is the terminal's (position and vertical, node), as float32.
    """
    first, interval_s, start_s = search.nodes.first, search.nodes.interval_s, search.start_s
    coarse, reach, leaves_s = search.coarse, search.reach, search.leaves_s
    position, polynomial = _borrowed(search.nodes.position_m), _borrowed(search.polynomial)
    track = Spline(_borrowed(track.t_s), _borrowed(track.position_m), _borrowed(track.velocity_m_s))
    horizon_deg = _borrowed(horizon_deg)
    pieces = int(interval_s / HORIZON_STEP_S) if site.is_uneven else 1
    is_far = np.empty(position.shape[1], np.bool_)
    count = 0
    for row in range(len(position)):
        end_s = min(search.end_s, leaves_s[row])
        if end_s <= start_s:
            continue
        _mark_far(coarse[row], reach[row], places, site, site.speed_m_s * interval_s, is_far)
        low, high = math.floor(start_s / interval_s) - first, math.ceil(end_s / interval_s) - first
        rise_s, reached_s, peak, knot = math.nan, math.nan, -1.0, 0
        for node in range(low, high):
            if is_far[np.uint64(node)] and is_far[np.uint64(node + 1)]:
                continue
            load_polynomial(position, row, node, polynomial)
            origin_s = (first + node) * interval_s
            scene = _Scene(polynomial, origin_s, interval_s, track, site, horizon_deg)
            t0 = origin_s
            f0, climb0, sine0 = _observe(t0, scene)
            piece = 1
            while piece <= pieces:
                t1 = piece_end_s = origin_s + interval_s * piece / pieces
                if site.speed_m_s > 0.0:  # at a knot, the terminal may turn
                    while knot < len(track.t_s) and track.t_s[knot] <= t0:
                        knot += 1
                    if knot < len(track.t_s):
                        t1 = min(t1, track.t_s[knot])
                f1, climb1, sine1 = _observe(t1, scene)
                if (climb0 > 0.0 and climb1 < 0.0) or (climb0 < 0.0 and climb1 > 0.0):
                    # Stop at the extremum; the next round does the rest of this piece.
                    t1 = _root(_CLIMB, (t0, climb0), (t1, climb1), 1e-4, scene)
                    f1, _, sine1 = _observe(t1, scene)
                    climb1 = 0.0
                elif t1 == piece_end_s:
                    piece += 1
                # Elevation is monotonic on [t0, t1], and [a, b] is the part that is in view.
                a, b = t0, t1
                if (f0 >= 0.0) != (f1 >= 0.0):
                    crossing = _root(_CLEARANCE, (t0, f0), (t1, f1), TOLERANCE_S, scene)
                    a, b = (t0, crossing) if f0 >= 0.0 else (crossing, t1)
                a, b = max(a, start_s), min(b, end_s)
                if (f0 >= 0.0 or f1 >= 0.0) and a < b:
                    # Were it not quite monotonic, the end of a block could still raise no peak.
                    top = max(sine0, sine1)
                    if math.isnan(rise_s):
                        rise_s, peak = a, sine0 if a == t0 else min(_observe(a, scene)[2], top)
                    peak = max(peak, sine1 if b == t1 else min(_observe(b, scene)[2], top))
                    reached_s = b
                if not math.isnan(rise_s) and (f1 < 0.0 or t1 >= end_s):
                    if count < len(found):
                        found[count, 0], found[count, 1] = row, rise_s
                        found[count, 2], found[count, 3] = reached_s, peak
                    count += 1
                    rise_s = math.nan
                t0, f0, climb0, sine0 = t1, f1, climb1, sine1
    return count


@kernel
def _mark_far(
    satellite: Floats, reach: Floats, places: Floats, site: Observer, travel_m: float, is_far: Bools
) -> None:
    """Fill (node,) so that the satellite stays below the mask between any two marked neighbours.

    Its depth, range·sin(mask) − height, is positive below the mask. The depth at a node must
    exceed half of what it can change in an interval, or what it can fall below a straight line.
    """
    single = np.float32
    chord_m, radius_m, sag_m = reach[0], reach[1], reach[2]
    sine = site.sin_lowest
    lever = 1.0 + abs(sine)
    # What the terminal's travel and the tipping of its vertical add, and ten times float32's error.
    drift_m = travel_m * (lever + radius_m / site.polar_radius_m + 1.1) + 1e-5 * radius_m
    half_change_m, bend_m = (
        single(0.5 * chord_m * lever + drift_m),
        single(sag_m * lever + 2 * drift_m),
    )
    # Along a chord, range falls at most chord²/(8·range) below a straight line.
    dip_m2 = single(max(sine, 0.0) * chord_m**2 / 8.0)
    for k in range(len(is_far)):
        x, y = satellite[0, k] - places[0, k], satellite[1, k] - places[1, k]
        z = satellite[2, k] - places[2, k]
        range_m = np.sqrt(x * x + y * y + z * z)
        depth_m = single(sine) * range_m - (x * places[3, k] + y * places[4, k] + z * places[5, k])
        nearest_m = range_m - single(chord_m)
        clears = (nearest_m > 0.0) & ((depth_m - bend_m) * nearest_m > dip_m2)
        is_far[k] = clears | (not depth_m <= half_change_m)  # NaN is far: see `screening`
