"""Propagating satellites only while they may be in view, for a search for passes over few sites.

SGP4 takes most of such a search, and a low satellite is far from a site nearly all the time. It is
first propagated to every tenth node. Only where a bound on its travel lets it come above a mask is
it then propagated to every fifth node and, after the same test, to the others.
"""

import math
from collections.abc import Sequence

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.vectors import combine, cross, inner, vector_at, vector_of
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.frames import unit
from simsat.mobility.tracks import Track
from simsat.orbits.constellation import Constellation
from simsat.orbits.horizon import Mask

MOST_SITES = 8  # with more, some site is near for too much of the time
Site = tuple[Track, Mask]

_STRIDE = 5
# Gravity at the surface, with the Coriolis and centrifugal terms of the Earth-fixed frame, is less.
_ACCELERATION_M_S2 = 15.0
# The vertical is at most 0.2° from the line to the Earth's centre.
_TILT_RAD = math.radians(0.25)


def positions_near_m(
    constellation: Constellation, t_s: Floats, members: Ints, sites: Sequence[Site]
) -> Floats:
    """(member, node, xyz) at the even (node,) times; NaN where no pass over a site reads them."""
    position = np.full((len(members), len(t_s), 3), np.nan)
    marks = np.append(np.arange(0, len(t_s) - 1, _STRIDE), len(t_s) - 1)
    coarse = np.append(marks[:-1:2], marks[-1])
    position[:, coarse] = marked = constellation.positions_ecef_m(t_s[coarse], members)
    # The bounds do not hold for an orbit on which SGP4 is about to fail.
    failing = np.isfinite(constellation.end_s[members]) | np.isnan(marked[..., 0]).any(axis=1)
    failing = failing[:, None]
    roughly = _may_be_seen(marked, t_s[coarse], sites) | failing
    for span, middle in enumerate(marks[1:-1:2]):
        rows, node = np.flatnonzero(roughly[:, span]), slice(middle, middle + 1)
        position[rows, node] = constellation.positions_ecef_m(t_s[node], members[rows])
    near = _may_be_seen(position[:, marks], t_s[marks], sites) | failing
    read = near.copy()  # a polynomial reads into the spans beside its own
    read[:, 1:] |= near[:, :-1]
    read[:, :-1] |= near[:, 1:]
    for span in range(near.shape[1]):
        first, last, rows = marks[span] + 1, marks[span + 1], np.flatnonzero(read[:, span])
        position[rows, first:last] = constellation.positions_ecef_m(t_s[first:last], members[rows])
    return position


def _may_be_seen(position_m: Floats, t_s: Floats, sites: Sequence[Site]) -> Bools:
    """(member, span): false if it stays below all masks between two of the (time,) instants.

    A satellite stays within a sag of its chord. Two angles at the Earth's centre are compared: that
    from the site to the chord, and the footprint's, with what the sag and the site's travel add.
    A span with NaN at an end is false.
    """
    near, span_s = np.zeros((len(position_m), len(t_s) - 1), bool), np.diff(t_s).max()
    position_m, sag_m = np.ascontiguousarray(position_m), _ACCELERATION_M_S2 * span_s**2 / 8.0
    highest_m, nearest_m = _radii_m(position_m)
    with np.errstate(invalid="ignore", divide="ignore"):
        for track, mask in sites:
            place_m, moved_m = track.motion(t_s).position_m, track.max_speed_m_s * span_s
            least_m = np.maximum(np.linalg.norm(place_m, axis=1).min() - moved_m, 0.0)
            mask_rad = math.radians(mask.lowest_deg) - _TILT_RAD
            footprint_rad = np.arccos(least_m * math.cos(mask_rad) / (highest_m + sag_m)) - mask_rad
            reach_rad = footprint_rad + np.arcsin(sag_m / nearest_m) + moved_m / least_m
            # Where a bound fails it is NaN, and all of the sky is within reach.
            least_cosine = np.where(reach_rad < math.pi, np.cos(reach_rad), -2.0)
            _mark_near(position_m, unit(place_m), least_cosine, near)
    return near


@kernel
def _radii_m(position_m: Floats) -> tuple[Floats, Floats]:
    """(member,): the farthest and the nearest that its chords come to the Earth's centre."""
    highest, nearest = np.zeros(len(position_m)), np.full(len(position_m), math.inf)
    for row in range(len(position_m)):
        for k in range(position_m.shape[1] - 1):
            a, b = vector_of(position_m, row, k), vector_of(position_m, row, k + 1)
            if not math.isnan(a[0] + b[0]):
                chord, a2, b2 = combine(1.0, b, -1.0, a), inner(a, a), inner(b, b)
                highest[row] = max(highest[row], a2, b2)
                nearest[row] = min(nearest[row], min(a2, b2) - inner(chord, chord) / 4.0)
        highest[row], nearest[row] = math.sqrt(highest[row]), math.sqrt(max(nearest[row], 0.0))
    return highest, nearest


@kernel
def _mark_near(position_m: Floats, site: Floats, least_cosine: Floats, near: Bools) -> None:
    """Mark the spans whose chords come within the (member,) angle of the (time, xyz) directions."""
    for row in range(len(position_m)):
        for k in range(len(site) - 1):
            a, b = vector_of(position_m, row, k), vector_of(position_m, row, k + 1)
            if math.isnan(a[0] + b[0]):
                continue
            up, pole = vector_at(site, k), cross(a, b)
            if inner(cross(a, up), pole) > 0.0 and inner(cross(up, b), pole) > 0.0:
                cosine = math.sqrt(max(1.0 - inner(up, pole) ** 2 / inner(pole, pole), 0.0))
            else:
                cosine = max(
                    inner(up, a) / math.sqrt(inner(a, a)), inner(up, b) / math.sqrt(inner(b, b))
                )
            near[row, k] |= cosine >= least_cosine[row]
