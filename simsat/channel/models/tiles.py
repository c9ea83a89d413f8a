"""Tiles on the ground and in the sky, within which a cluster's scatterers are fixed.

Each cluster slot has a tiling of its own: a cube's faces, gridded by angle and turned at random.
A cluster fades to nothing at its tile's edge, where the next tile's takes the slot. As the slots'
edges do not coincide, the others carry the power meanwhile. So the number of paths is fixed, a
path's phase always follows one scatterer, and all terminals in a tile share that scatterer.
"""

import math
from typing import Any

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.hashing import mix
from simsat._numba.scalars import arctan2, ramp
from simsat._numba.vectors import Vector, along_axes
from simsat.array_types import Floats
from simsat.channel.fields import random_rotation

# The share of a tile's width over which a cluster fades, at each edge. A wider fade would leave
# fewer clusters at full power at once: with this one, a slot has 83 % of its power on average.
FADE = 0.07
# In a narrow ground tile the fade still takes this far, so that several knots lie on it, but at
# most this share of the tile.
_FADE_M, _WIDEST_FADE = 1.9, 0.25
# In a wide sky tile it takes only this angle: over a second, under a satellite 550 km overhead.
_FADE_DEG = 1.0
# A wave that comes along its polarisation's reference has no basis. Each scatterer's leans 0.6°
# from the vertical, its own way, so that a pass through the zenith does not turn them all over.
LEAN = 0.01
_MEAN_EARTH_RADIUS_M = 6.371e6


def draw_tilings(generator: np.random.Generator, slots: int) -> Floats:
    """(slot, axis, xyz)"""
    return np.array([random_rotation(generator) for _ in range(slots)]).reshape(slots, 3, 3)


def ground_tiles(width_m: float) -> int:
    """Tiles along a cube's edge, for tiles of about that width."""
    return max(round(0.5 * math.pi * _MEAN_EARTH_RADIUS_M / width_m), 1)


def ground_edge(width_m: float) -> float:
    """The share of a ground tile's width over which a cluster fades, at each edge."""
    return min(max(_FADE_M / width_m, FADE), _WIDEST_FADE)


def sky_edge(width_deg: float) -> float:
    """The same for a sky tile."""
    return min(_FADE_DEG / width_deg, FADE)


def sky_tiles(width_deg: float) -> int:
    return max(round(90.0 / width_deg), 1)


@kernel
def fade(position: float, edge: float) -> float:
    """The amplitude at a position from 0 to 1 across a tile. It falls within `edge` of an end."""
    return ramp(min(position, 1.0 - position) / edge)


@inline_kernel
def locate(tilings: Floats, slot: int, tiles: int, edge: float, point: Vector) -> tuple[int, float]:
    """The number of the tile that holds a unit vector, and the amplitude there."""
    a, b, c = along_axes(tilings, slot, point)
    axis = 0
    if abs(b) > abs(a) and abs(b) >= abs(c):
        axis, a, b, c = 1, b, c, a
    elif abs(c) > abs(a):
        axis, a, b, c = 2, c, a, b
    u = (arctan2(b, abs(a)) * (2.0 / math.pi) + 0.5) * tiles
    v = (arctan2(c, abs(a)) * (2.0 / math.pi) + 0.5) * tiles
    i, j = min(int(u), tiles - 1), min(int(v), tiles - 1)
    return ((2 * axis + (a < 0.0)) * tiles + i) * tiles + j, fade(u - i, edge) * fade(v - j, edge)


@kernel
def centre(tilings: Floats, slot: int, tiles: int, tile: int) -> Vector:
    """The unit vector to a tile's middle."""
    face, i, j = tile // (tiles * tiles), tile // tiles % tiles, tile % tiles
    b = math.tan(((i + 0.5) / tiles - 0.5) * (0.5 * math.pi))
    c = math.tan(((j + 0.5) / tiles - 0.5) * (0.5 * math.pi))
    scale = 1.0 / math.sqrt(1.0 + b * b + c * c)
    a, b, c = -scale if face % 2 else scale, b * scale, c * scale
    p, q, r = face // 2, (face // 2 + 1) % 3, (face // 2 + 2) % 3
    return (
        a * tilings[slot, p, 0] + b * tilings[slot, q, 0] + c * tilings[slot, r, 0],
        a * tilings[slot, p, 1] + b * tilings[slot, q, 1] + c * tilings[slot, r, 1],
        a * tilings[slot, p, 2] + b * tilings[slot, q, 2] + c * tilings[slot, r, 2],
    )


@kernel
def tile_key(seed: int, slot: int, tile: int) -> Any:
    """The uint64 from which all of a ground tile's random numbers come."""
    return mix(mix(seed, slot), tile)
