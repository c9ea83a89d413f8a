"""Propagating satellites only while they may be in view, for a search for passes over few sites.

SGP4 takes most of such a search, and a low satellite is far from a site nearly all the time. It is
first propagated to a few nodes. Between two of them it keeps to the plane of its orbit, so its way
across the stars is known. Only the spans in which that way comes near a site are halved, and
tested again.
"""

import math
from collections.abc import Sequence

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.vectors import Vector, cross, inner, vector_at, vector_of
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.earth import ROTATION_RATE_RAD_S
from simsat.geometry.frames import unit
from simsat.mobility.tracks import Track
from simsat.orbits.constellation import Constellation
from simsat.orbits.horizon import Mask

MOST_SITES = 8  # with more, some site is near for too much of the time
Site = tuple[Track, Mask]

# In nodes. The longest is well below half a turn of any orbit. The shortest is how far a
# polynomial reads beyond its own interval.
_STRIDES = 32, 16, 8, 4
_GRAVITY_M_S2, _SURFACE_M = 10.0, 6.35e6
# What pulls a satellite out of its plane: three times the most that J2 does.
_SIDEWAYS_M_S2 = 0.1
# The vertical is at most 0.2° from the line to the Earth's centre.
_TILT_RAD = math.radians(0.25)


def positions_near_m(
    constellation: Constellation, t_s: Floats, members: Ints, sites: Sequence[Site]
) -> Floats:
    """(member, node, xyz) at the even (node,) times; NaN where no pass over a site reads them."""
    assert constellation.ceiling_m is not None
    position, last = np.full((len(members), len(t_s), 3), np.nan), len(t_s) - 1

    def propagate(chosen: Bools, nodes: slice) -> None:
        rows = np.flatnonzero(chosen)
        position[rows, nodes] = constellation.positions_ecef_m(t_s[nodes], members[rows])

    marks = np.append(np.arange(0, last, _STRIDES[0]), last)
    position[:, marks] = constellation.positions_ecef_m(t_s[marks], members)
    # The bounds do not hold for an orbit on which SGP4 is about to fail.
    failing = np.isfinite(constellation.end_s[members]) | np.isnan(position[:, marks, 0]).any(1)
    for stride in _STRIDES:
        marks = np.append(np.arange(0, last, stride), last)
        near = _may_be_seen(position, marks, t_s[marks], constellation.ceiling_m[members], sites)
        near[failing] = True
        if stride > _STRIDES[-1]:
            for span, middle in enumerate(range(stride // 2, last, stride)):
                propagate(near[:, span], slice(middle, middle + 1))
    for span in range(near.shape[1]):
        is_read = np.asarray(near[:, max(span - 1, 0) : span + 2].any(axis=1))
        propagate(is_read, slice(marks[span] + 1, marks[span + 1]))
    return position


def _may_be_seen(
    position_m: Floats, marks: Ints, t_s: Floats, ceiling_m: Floats, sites: Sequence[Site]
) -> Bools:
    """(member, span): false if it stays below all masks between two `marks`, at the times `t_s`.

    A span with NaN at an end is false.
    """
    near, span_s = np.zeros((len(position_m), len(marks) - 1), bool), np.diff(t_s)
    longest_s = span_s.max()
    # An orbit swings through its plane like a pendulum, and the lowest does so fastest.
    swing = math.sqrt(_GRAVITY_M_S2 / _SURFACE_M) * longest_s / 2.0
    aside_rad = _SIDEWAYS_M_S2 / _GRAVITY_M_S2 * (1.0 / math.cos(swing) - 1.0)
    turn_rad, rise_m = ROTATION_RATE_RAD_S * span_s / 2.0, _GRAVITY_M_S2 * longest_s**2 / 8.0
    for track, mask in sites:
        place_m = track.motion((t_s[:-1] + t_s[1:]) / 2.0).position_m
        up, moved_m = unit(place_m), track.max_speed_m_s * longest_s / 2.0
        least_m = max(float(np.linalg.norm(place_m, axis=1).min() - moved_m), 1.0)
        slack_rad = aside_rad + moved_m / least_m + turn_rad * np.hypot(up[:, 0], up[:, 1])
        mask_rad = math.radians(mask.lowest_deg) - _TILT_RAD
        bounds = least_m * math.cos(mask_rad), rise_m
        _mark_near(position_m, marks, ceiling_m, up, turn_rad, slack_rad - mask_rad, *bounds, near)
    return near


@inline_kernel
def _turned(vector: Vector, cosine: float, sine: float) -> Vector:
    """To the east, about the Earth's axis."""
    x, y, z = vector
    return cosine * x - sine * y, cosine * y + sine * x, z


@kernel
def _mark_near(
    position_m: Floats,
    marks: Ints,
    ceiling_m: Floats,
    up: Floats,
    turn_rad: Floats,
    wider_rad: Floats,
    tangent_m: float,
    rise_m: float,
    near: Bools,
) -> None:
    """Mark the spans in which a satellite's way comes within its footprint of a site.

    Each span is seen in the Earth's frame at its middle, which is `turn_rad` from either end. The
    site is then at `up`. At a radius r, the footprint is arccos(`tangent_m` / r) + `wider_rad`. No
    satellite climbs more than `rise_m` above both ends of a span.
    """
    cosines, sines = np.cos(turn_rad), np.sin(turn_rad)
    wider_cosines, wider_sines = np.cos(wider_rad), np.sin(wider_rad)
    for row in range(len(position_m)):
        for k in range(len(marks) - 1):
            a, b = vector_of(position_m, row, marks[k]), vector_of(position_m, row, marks[k + 1])
            if math.isnan(a[0] + b[0]):
                continue
            a, b = _turned(a, cosines[k], -sines[k]), _turned(b, cosines[k], sines[k])
            site, pole = vector_at(up, k), cross(a, b)
            a_m, b_m = math.sqrt(inner(a, a)), math.sqrt(inner(b, b))
            if inner(cross(a, site), pole) > 0.0 and inner(cross(site, b), pole) > 0.0:
                cosine = math.sqrt(max(1.0 - inner(site, pole) ** 2 / inner(pole, pole), 0.0))
            else:
                cosine = max(inner(site, a) / a_m, inner(site, b) / b_m)
            ratio = min(tangent_m / min(max(a_m, b_m) + rise_m, ceiling_m[row]), 1.0)
            least = ratio * wider_cosines[k] - math.sqrt(1.0 - ratio * ratio) * wider_sines[k]
            near[row, k] |= cosine >= least or wider_rad[k] > math.pi / 2.0
