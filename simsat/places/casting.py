"""Rays among prisms: whether each is blocked, how deeply, and the skyline.

A ray's depth (see `edge_depth`) is that of its easiest edge. Eight planes through the ray, 22.5°
apart, cut the prisms near it, and in each plane the prisms cover spans of depth. A clear ray takes
the nearest span. A blocked one takes the most open of the 16 directions. A knife edge's amplitude
falls as 1/depth, so a gap from depth a to b counts as 1/a − 1/b. Thus a wall that two houses share
is no edge, and a gap lets less and less through as it closes.
"""

import math

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel, leaf_kernel
from simsat.array_types import Floats, Ints
from simsat.places.plane import CURVATURE, EAST, NORTH, SLOPE, X, Y, Z, edge_depth
from simsat.places.prisms import BOTTOM, CENTRE_X, CENTRE_Y, GROUNDED_M, RADIUS, TOP, Prisms

DEEPEST = 30.0
"""The depth of a ray that has no edge to pass, which is 54 dB at 2 GHz and 64 dB at 20 GHz."""
# How deep an edge is looked for: in the vertical plane, the horizontal one and the others. The work
# grows with the square of it. Up to `_IN_FULL` of that (34 and 22 dB at 2 GHz), an edge counts in
# full, and then less and less.
_REACH, _IN_FULL = (DEEPEST, 4.0, 1.0), 0.8
# What `meet` finds of a ray.
CLEAR, BLOCKED, INSIDE = 0, 1, 2

# The planes' angles from the horizontal. The first is vertical, but for a trace that keeps the
# formulas finite.
_TILTS = np.radians(np.array([89.999, 0.0, -67.5, -45.0, -22.5, 22.5, 45.0, 67.5]))
_SINES, _COSINES = np.sin(_TILTS), np.cos(_TILTS)
_MOST_SPANS = 256
# Most rays that are blocked at all are blocked within this distance.
_NEXT_DOOR_M = 25.0
# A gap of less depth than this is taken for rounding in the file: 3 cm at 100 m.
_SLIVER = 0.003

_Ray = tuple[float, float, float, float, float, float]


@inline_kernel
def _ray_at(rays: Floats, i: int) -> _Ray:
    return rays[i, X], rays[i, Y], rays[i, Z], rays[i, EAST], rays[i, NORTH], rays[i, SLOPE]


@inline_kernel
def _turned(ray: _Ray, x: float, y: float) -> tuple[float, float]:
    """How far a point lies along the ray's ground track, and to its left."""
    x, y = x - ray[X], y - ray[Y]
    return x * ray[EAST] + y * ray[NORTH], y * ray[EAST] - x * ray[NORTH]


@inline_kernel
def _is_near(
    ray: _Ray, cosine: float, depth: float, x: float, y: float, radius_m: float, top_m: float
) -> bool:
    """Whether a cylinder may come within `depth` of a ray."""
    (along_m, left_m), high_m = _turned(ray, x, y), top_m - ray[Z]
    lowest_m = ray[SLOPE] * along_m - abs(ray[SLOPE]) * radius_m
    off_m = max(abs(left_m) - radius_m, -along_m - radius_m, (lowest_m - high_m) * cosine)
    furthest_m = abs(along_m) + radius_m + max(high_m, 0.0)
    return off_m <= 0.0 or off_m**2 <= depth**2 * (furthest_m + depth**2 / 4)


@leaf_kernel
def _gather(
    prisms: Prisms, ray: _Ray, depth: float, reach_m: float, seen: Ints, visit: int, near: Ints
) -> int:
    """Fill `near` with the prisms that may come within `depth` of a ray, and count them.

    It looks at least `reach_m` along the ground. `seen` is (prism,): the last `visit` to find each.
    """
    bounds, tops, cell_first, members = prisms[2], prisms[5], prisms[6], prisms[7]
    cell_m, shape, high_m = prisms.cell_m, tops.shape, max(prisms.highest_m - ray[Z], 0.0)
    start = (ray[X] - prisms.corner_m[0]) / cell_m, (ray[Y] - prisms.corner_m[1]) / cell_m
    cosine = 1.0 / math.sqrt(1.0 + ray[SLOPE] ** 2)
    sine = ray[SLOPE] * cosine
    slant_m = cell_m * (abs(start[0]) + abs(start[1]) + shape[0] + shape[1]) + high_m
    if sine > 0.0:  # where the ray has risen above all that could matter
        root = depth + math.sqrt(depth**2 + 4.0 * sine * (high_m + depth**2 / 2))
        slant_m = min(slant_m, (root / (2.0 * sine)) ** 2)
    wide = depth * math.sqrt(slant_m + depth**2 / 4) / cell_m + 1e-9
    # Walk along the axis that the ray follows more closely.
    major = int(abs(ray[NORTH]) > abs(ray[EAST]))
    onward, aside = (ray[NORTH], ray[EAST]) if major else (ray[EAST], ray[NORTH])
    begin, beside, lean = start[major], start[1 - major], aside / onward
    end, count = begin + onward * min(slant_m * cosine, reach_m) / cell_m, 0
    half = 1.5 * wide + 0.5 * abs(lean)
    low, high = max(min(begin, end) - 1.5 * wide, 0.0), max(begin, end) + 1.5 * wide
    for a in range(int(low), min(math.floor(high) + 1, shape[major])):
        middle = beside + (a + 0.5 - begin) * lean
        last = min(math.floor(middle + half) + 1, shape[1 - major])
        # A quick test first: the ray may be above a cell, wherever in this column it lies.
        along_m = min((a - begin) / onward, (a + 1 - begin) / onward) * cell_m
        under_m = ray[Z] + ray[SLOPE] * along_m if depth == 0.0 and sine > 0.0 else -math.inf
        for b in range(int(max(middle - half, 0.0)), last):
            i, j = (b, a) if major else (a, b)
            if tops[i, j] < under_m:
                continue
            x, y = prisms.corner_m[0] + (i + 0.5) * cell_m, prisms.corner_m[1] + (j + 0.5) * cell_m
            if not _is_near(ray, cosine, depth, x, y, 0.7072 * cell_m, float(tops[i, j])):
                continue
            for k in range(cell_first[i * shape[1] + j], cell_first[i * shape[1] + j + 1]):
                p = members[k]
                x, y = bounds[p, CENTRE_X], bounds[p, CENTRE_Y]
                is_near = _is_near(ray, cosine, depth, x, y, bounds[p, RADIUS], bounds[p, TOP])
                if is_near and seen[p] != visit:
                    seen[p], near[count] = visit, p
                    count += 1
    return count


@inline_kernel
def _heights(bounds: Floats, p: int, ray: _Ray) -> tuple[float, float]:
    """A prism's bottom and top above the antenna's horizontal."""
    apart = (bounds[p, CENTRE_X] - ray[X]) ** 2 + (bounds[p, CENTRE_Y] - ray[Y]) ** 2
    level_m = ray[Z] + CURVATURE * max(apart - bounds[p, RADIUS] ** 2, 0.0)
    return bounds[p, BOTTOM] - level_m, bounds[p, TOP] - level_m


@inline_kernel
def _cross(
    walls: Floats, start: int, stop: int, ray: _Ray, bottom_m: float, top_m: float
) -> tuple[int, float]:
    """What one prism does to a ray, and the slope from the antenna to its top."""
    slope, hits, steepest = ray[SLOPE], False, 0.0
    # Where the ray is first between the two heights. It may come in there by the floor or roof.
    enters_m = max((bottom_m if slope > 0.0 else top_m) / slope, 0.0) if slope != 0.0 else 0.0
    is_over = enters_there = False
    for wall in range(start, stop):
        along_a, left_a = _turned(ray, walls[wall, 0], walls[wall, 1])
        along_b, left_b = _turned(ray, walls[wall, 2], walls[wall, 3])
        if (left_a > 0.0) != (left_b > 0.0):
            along_m = along_a + (along_b - along_a) * left_a / (left_a - left_b)
            if along_m > 0.0:
                is_over, enters_there = not is_over, enters_there != (along_m > enters_m)
                hits |= bottom_m < slope * along_m < top_m
                steepest = max(steepest, top_m / along_m)
    if is_over and top_m > 0.0:
        steepest = math.inf
        if bottom_m < 0.0:
            return INSIDE, steepest
    return (BLOCKED if hits or (enters_there and enters_m > 0.0) else CLEAR), steepest


@kernel
def meet(prisms: Prisms, rays: Floats, indoors: bool, whole: bool) -> tuple[Ints, Floats]:
    """(row,): each ray's state and, if level rays are followed `whole`, the skyline's slope.

    `indoors` leaves out the prisms that hold the antenna.
    """
    seen, near = np.zeros(len(prisms.bounds), np.int32), np.empty(len(prisms.bounds), np.int32)
    state, skyline = np.zeros(len(rays), np.int8), np.zeros(len(rays))
    _meet(prisms, rays, indoors, whole, seen, near, state, skyline)
    return state, skyline


@leaf_kernel
def _meet(
    prisms: Prisms,
    rays: Floats,
    indoors: bool,
    whole: bool,
    seen: Ints,
    near: Ints,
    state: Ints,
    skyline: Floats,
) -> None:
    walls, first, bounds = prisms.walls, prisms.first, prisms.bounds
    for i in range(len(rays)):
        ray = _ray_at(rays, i)
        for reach_m in (_NEXT_DOOR_M, math.inf):
            for k in range(_gather(prisms, ray, 0.0, reach_m, seen, i + 1, near)):
                p = near[k]
                bottom_m, top_m = _heights(bounds, p, ray)
                own, slope = _cross(walls, first[p], first[p + 1], ray, bottom_m, top_m)
                if not (indoors and own == INSIDE):
                    state[i], skyline[i] = max(state[i], own), max(skyline[i], slope)
            if state[i] != CLEAR and not whole:
                break


@inline_kernel
def _cover(
    spans: Floats, count: int, limit: float, s0: float, t0: float, s1: float, t1: float
) -> int:
    """Add a line's depths to `count` disjoint (span, low-high) `spans`, and count them again.

    The line's ends lie `s` down the ray and `t` across it. Depths are cut to `limit`.
    """
    if s0 < s1:
        s0, t0, s1, t1 = s1, t1, s0, t0
    if s0 <= 0.0 or (t0 * t1 > 0.0 and min(t0**2, t1**2) > limit**2 * (s0 + limit**2 / 4)):
        return count
    a = edge_depth(s0, t0)
    # What passes beside the antenna leaves no edge on that side.
    b = edge_depth(s1, t1) if s1 > 0.0 else math.copysign(limit, t0 * -s1 + t1 * s0)
    low, high, k = max(min(a, b), -limit), min(max(a, b), limit), 0
    if low >= high:
        return count
    while k < count:
        if max(spans[k, 0] - high, low - spans[k, 1]) <= _SLIVER or count == len(spans):
            low, high, count = min(low, spans[k, 0]), max(high, spans[k, 1]), count - 1
            spans[k, 0], spans[k, 1] = spans[count, 0], spans[count, 1]
        else:
            k += 1
    spans[count, 0], spans[count, 1] = low, high
    return count + 1


@leaf_kernel
def _choose(
    prisms: Prisms, near: Ints, ray: _Ray, depth: float, indoors: bool, chosen: Floats
) -> int:
    """Fill `chosen` with the walls of `near` that may come within `depth`, and count them.

    Its columns are along and left for both ends, the bottom, the top, and 1 at a deck's last wall.
    """
    walls, first, bounds = prisms.walls, prisms.first, prisms.bounds
    cosine, count = 1.0 / math.sqrt(1.0 + ray[SLOPE] ** 2), 0
    for p in near:
        (bottom_m, top_m), start, stop = _heights(bounds, p, ray), first[p], first[p + 1]
        if indoors and _cross(walls, start, stop, ray, bottom_m, top_m)[0] == INSIDE:
            continue
        is_deck = bottom_m > GROUNDED_M / 2
        for wall in range(start, stop):
            along_a, left_a = _turned(ray, walls[wall, 0], walls[wall, 1])
            along_b, left_b = _turned(ray, walls[wall, 2], walls[wall, 3])
            far_m, lowest_m = max(along_a, along_b), min(along_a * ray[SLOPE], along_b * ray[SLOPE])
            off_m = max(min(left_a, left_b), -max(left_a, left_b), -far_m)
            off_m = max(off_m, (lowest_m - top_m) * cosine, 0.0)
            slant_m = max(far_m * cosine + top_m * ray[SLOPE] * cosine, far_m, 0.0)
            if is_deck or off_m**2 <= depth**2 * (slant_m + depth**2 / 4):
                chosen[count, 0], chosen[count, 1] = along_a, left_a
                chosen[count, 2], chosen[count, 3] = along_b, left_b
                chosen[count, 4], chosen[count, 5] = bottom_m, top_m
                chosen[count, 6] = is_deck and wall == stop - 1
                count += 1
    return count


@leaf_kernel
def _cut(
    walls: Floats, slope: float, plane: int, limit: float, spans: Floats, floor: Floats
) -> int:
    """Fill `spans` with what the chosen walls cover in one plane, and count them.

    `floor` is working space, for the points at which the plane leaves a deck's underside.
    """
    # A point of the plane at (along, left) has the height z, and lies s down the ray and t across.
    s_along, t_left = math.sqrt(1.0 + slope**2), 1.0 / _COSINES[plane]
    z_left, s_left = t_left * _SINES[plane] * s_along, t_left * _SINES[plane] * slope
    count = crossings = 0
    for k in range(len(walls)):
        along_a, left_a, along_b, left_b = walls[k, 0], walls[k, 1], walls[k, 2], walls[k, 3]
        bottom_m, top_m = walls[k, 4], walls[k, 5]
        za, zb = along_a * slope + left_a * z_left, along_b * slope + left_b * z_left
        if min(za, zb) < top_m and max(za, zb) > bottom_m:
            if za > zb:
                za, zb, along_a, along_b, left_a, left_b = zb, za, along_b, along_a, left_b, left_a
            sa, sb = along_a * s_along + left_a * s_left, along_b * s_along + left_b * s_left
            ta, tb = left_a * t_left, left_b * t_left
            s0, t0, s1, t1 = sa, ta, sb, tb
            if zb > top_m:
                part = (top_m - za) / (zb - za)
                s1, t1 = sa + part * (sb - sa), ta + part * (tb - ta)
            if za <= bottom_m:
                part = (bottom_m - za) / (zb - za)
                s0, t0 = sa + part * (sb - sa), ta + part * (tb - ta)
                if bottom_m > GROUNDED_M / 2 and crossings < len(floor):
                    at, crossings = crossings, crossings + 1
                    while at > 0 and floor[at - 1, 1] > t0:
                        floor[at, 0], floor[at, 1], at = floor[at - 1, 0], floor[at - 1, 1], at - 1
                    floor[at, 0], floor[at, 1] = s0, t0
            count = _cover(spans, count, limit, s0, t0, s1, t1)
            if count == 1 and spans[0, 1] - spans[0, 0] == 2.0 * limit:
                break
        if walls[k, 6]:
            for at in range(1, crossings, 2):
                s0, t0, s1, t1 = floor[at - 1, 0], floor[at - 1, 1], floor[at, 0], floor[at, 1]
                count = _cover(spans, count, limit, s0, t0, s1, t1)
            crossings = 0
    return count


@inline_kernel
def _easiest(spans: Floats, count: int, limit: float) -> float:
    """The depth of a blocked ray in one plane. All that lies beyond `limit` counts as open."""
    below = above = 0.0
    for k in range(count):
        low, high = spans[k, 0], spans[k, 1]
        if low > 0.0:
            above -= 1.0 / low - 1.0 / high
        elif high < 0.0:
            below -= 1.0 / low - 1.0 / high
        else:
            below, above = below + 1.0 / abs(low), above + 1.0 / abs(high)
    return 1.0 / max(below, above, 1.0 / limit)


@kernel
def depths(
    prisms: Prisms, rays: Floats, state: Ints, indoors: bool, clearest: float, deepest: float
) -> Floats:
    """(row,) depths from −`clearest` to `deepest`, for rays whose `state` is from `meet`."""
    seen, near = np.zeros(len(prisms.bounds), np.int32), np.empty(len(prisms.bounds), np.int32)
    found, chosen = np.empty(len(rays)), np.empty((len(prisms.walls), 7))
    spans, floor = np.empty((_MOST_SPANS, 2)), np.empty((_MOST_SPANS, 2))
    for i in range(len(rays)):
        ray, is_clear = _ray_at(rays, i), state[i] == CLEAR
        best = clearest if is_clear else deepest
        stages = 0 if best == 0.0 or state[i] == INSIDE else 1 if is_clear else 3
        for stage in range(stages):
            # Each stage's depth bounds the search of the next.
            before, limit = best, min(best, _REACH[stage])
            width = limit if stage or is_clear else _SLIVER
            count = _gather(prisms, ray, width, math.inf, seen, 3 * i + 1 + stage, near)
            walls = chosen[: _choose(prisms, near[:count], ray, width, indoors, chosen)]
            for plane in range(stage, len(_TILTS) if is_clear or stage == 2 else stage + 1):
                covered = _cut(walls, ray[SLOPE], plane, limit, spans, floor)
                if is_clear:
                    for k in range(covered):
                        best = min(best, max(spans[k, 0], -spans[k, 1], 1e-9))
                else:
                    depth = _easiest(spans, covered, limit)
                    fade = max(depth / _REACH[stage] - _IN_FULL, 0.0) / (1.0 - _IN_FULL)
                    best = min(best, 1.0 / (1.0 / depth - fade * (1.0 / limit - 1.0 / before)))
        found[i] = -best if is_clear else best
    return found
