"""Polygons with a bottom and a top, in a grid of cells: buildings, bridges' decks and zones.

A point is inside a polygon by the even-odd rule. So a courtyard is open, and neither the winding
of a ring nor a ring that crosses itself does harm.
"""

import math
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.scalars import ramp
from simsat._numba.threads import expanded
from simsat.array_types import Floats, Ints

GROUNDED_M = -1e6
"""The bottom of a prism that stands on the ground."""
# The columns of `Prisms.bounds`: the centre and radius of a circle round it, and its heights.
CENTRE_X, CENTRE_Y, RADIUS, BOTTOM, TOP = range(5)

_CELL_M = 32.0
# Cells grow until there are no more than these: of cells, and of cells' members.
_MOST_CELLS, _CELLS_EACH, _MEMBERS_EACH = 8_000_000, 1024, 16


class Prisms(NamedTuple):
    """Prism k has the walls from `first[k]` up to `first[k + 1]`. Cells list theirs likewise."""

    walls: Floats  # (wall, x-y-x-y)
    first: Ints
    bounds: Floats  # (prism, column)
    corner_m: tuple[float, float]
    cell_m: float
    cell_top_m: Floats  # (x, y) float32
    cell_first: Ints
    members: Ints  # rising within a cell
    highest_m: float


def index_prisms(
    walls: Floats, first: Ints, bottom_m: Floats, top_m: Floats, margin_m: float = 0.0
) -> Prisms:
    """A cell lists every prism whose bounding box comes within `margin_m` of it."""
    count = len(first) - 1
    low, high = (pick.reduceat(walls[:, :2], first[:-1]) for pick in (np.minimum, np.maximum))
    radius_m = np.hypot(*(high - low).T) / 2
    bounds = np.column_stack([(low + high) / 2, radius_m, bottom_m, top_m])
    low, high = low - margin_m, high + margin_m
    corner_m, most = low.min(axis=0), min(_CELLS_EACH * count, _MOST_CELLS)
    cell_m = _CELL_M
    while True:
        start, stop = (((each - corner_m) // cell_m).astype(np.int64) for each in (low, high))
        size, shape = stop - start + 1, stop.max(axis=0) + 1
        cells = size.prod(axis=1)
        if shape.prod() <= most and cells.sum() <= _MEMBERS_EACH * count + 100_000:
            break
        cell_m *= 1.5
    prism, member = expanded(cells)
    x, y = np.divmod(member, size[prism, 1])
    cell = (start[prism, 0] + x) * shape[1] + start[prism, 1] + y
    cell_top_m = np.full(shape.prod(), GROUNDED_M, np.float32)
    np.maximum.at(cell_top_m, cell, (top_m[prism] + 0.01).astype(np.float32))
    cell_first = np.append(0, np.bincount(cell, minlength=shape.prod()).cumsum())
    return Prisms(
        np.ascontiguousarray(walls),
        first.astype(np.int64),
        bounds,
        (float(corner_m[0]), float(corner_m[1])),
        cell_m,
        cell_top_m.reshape(shape),
        cell_first.astype(np.int32),
        prism[np.argsort(cell, kind="stable")].astype(np.int32),
        float(top_m.max()),
    )


@kernel
def shares_at(prisms: Prisms, kind: Ints, kinds: int, width_m: float, xy_m: Floats) -> Floats:
    """(kind, row): how far each place belongs to the polygons of each (prism,) `kind`.

    A share passes from 0 to 1 over `width_m` across an outline, which needs a margin of half that.
    Where polygons overlap, the earlier one has its share first.
    """
    walls, first, cell_first = prisms.walls, prisms.first, prisms.cell_first
    shares, (columns, rows) = np.zeros((kinds, len(xy_m))), prisms.cell_top_m.shape
    for i in range(len(xy_m)):
        x, y, left = xy_m[i, 0], xy_m[i, 1], 1.0
        column = math.floor((x - prisms.corner_m[0]) / prisms.cell_m)
        row = math.floor((y - prisms.corner_m[1]) / prisms.cell_m)
        if not (0 <= column < columns and 0 <= row < rows):
            continue
        for k in range(cell_first[column * rows + row], cell_first[column * rows + row + 1]):
            prism, nearest, inside = prisms.members[k], math.inf, False
            for wall in range(first[prism], first[prism + 1]):
                ax, ay = walls[wall, 0] - x, walls[wall, 1] - y
                bx, by = walls[wall, 2] - x, walls[wall, 3] - y
                dx, dy = bx - ax, by - ay
                if (ay > 0.0) != (by > 0.0) and ax - ay * dx / dy > 0.0:
                    inside = not inside
                part = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-12), 0.0), 1.0)
                nearest = min(nearest, (ax + part * dx) ** 2 + (ay + part * dy) ** 2)
            within_m = math.sqrt(nearest) if inside else -math.sqrt(nearest)
            share = min(ramp(0.5 + within_m / width_m), left)
            shares[kind[prism], i] += share
            left -= share
    return shares
