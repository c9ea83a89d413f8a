"""Gaussian random fields over the ground and the sky that cannot be extrapolated.

A finite sum of sinusoids follows from a short stretch of itself. Here each point of a lattice has
an independent value, which is a hash of its number, so a field still needs no map and no state. A
layer blends the values around a place and a direction, and its correlation is close to a Gaussian.
Layers of several scales add up to the exponential correlation of TR 38.901 (7.4.4).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.hashing import scramble
from simsat._numba.lanes import fused
from simsat._numba.scalars import cos_turns, sin_turns
from simsat.array_types import Floats, Ints
from simsat.errors import InputError

LAYERS = 5
# A layer's correlation falls to 1/e over this many steps of its lattice, in any direction.
_STEPS = 0.851
# The layers' 1/e scales span these shares of the field's, and reach down to at least this far. The
# correlation is then within 0.015 of the exponential at λ = 50 m, and within 0.07 at 500 m.
_FINEST, _COARSEST, _FINEST_M = 0.05, 2.2, 2.5
# No layer changes over less than this, or knots could not follow it. A field with a short scale of
# its own has to, but no more than over this share of that.
_SMOOTH_M, _SMOOTH_SHARE = 2.0, 0.6
# A smooth field has this many layers of one scale, so that no lattice's planes show in it.
_SMOOTH_LAYERS = 2
# Lattice points are counted in 32 bits.
_LEAST_M, _LEAST_DEG = 0.02, 0.02
# u·(1 + 2.91·u²) has a Gaussian's kurtosis if u is uniform from −1 to 1.
_CUBIC = 2.91
_RMS = math.sqrt(1 / 3 + 2 * _CUBIC / 5 + _CUBIC**2 / 7)
# What a step along each axis adds to a lattice point's number.
_ALONG = 0x2C1B3C6D, 0x297A2D39, 0x61C88647
_POINTS = 128  # at once, so that the work arrays stay in the first-level cache


class Lattices(NamedTuple):
    """Independent fields of unit variance, for `lattice_values`."""

    axes: Floats  # (field, layer, ground-sky, axis, xyz-offset): a point's lattice coordinates
    amplitudes: Floats  # (field, layer)

    def wider_than(self, angle_deg: Floats) -> "Lattices":
        """The fields without the layers that decorrelate within their (field,) angles."""
        per_deg = np.linalg.norm(self.axes[:, :, 1, 0, :3], axis=-1) * math.radians(1.0) / _STEPS
        return self._replace(amplitudes=self.amplitudes * (per_deg * angle_deg[:, None] < 1.0))


class Scales(NamedTuple):
    """Where a field's correlation falls to 1/e. If `is_smooth`, it is Gaussian in shape."""

    distance_m: float
    angle_deg: float
    is_smooth: bool = False


def draw_lattices(generator: np.random.Generator, fields: Iterable[Scales]) -> Lattices:
    layers = np.array([_layers(each) for each in fields])
    shape = len(layers), LAYERS, 2, 3
    # The Q of a Gaussian matrix lies at random, but for the signs of its axes.
    turned = np.linalg.qr(generator.normal(size=(*shape, 3)))[0].mT
    per_unit = _STEPS / layers[:, :2].mT
    offsets = generator.random((*shape, 1)) * 2.0**20
    axes = np.concatenate([turned * per_unit[..., None, None], offsets], axis=-1)
    return Lattices(np.ascontiguousarray(axes), np.sqrt(layers[:, 2]))


def _layers(field: Scales) -> Floats:
    """(1/e metres, 1/e radians and variance, layer)"""
    distance_m, angle_deg, is_smooth = field
    if distance_m < _LEAST_M or angle_deg < _LEAST_DEG:
        raise InputError(
            f"A decorrelation of {distance_m:g} m and {angle_deg:g}° is too short to simulate: "
            "give at least 0.1 m and 0.1°"
        )
    if is_smooth:
        scales, variance = np.ones(LAYERS), (np.arange(LAYERS) < _SMOOTH_LAYERS) / _SMOOTH_LAYERS
    else:
        finest = max(min(_FINEST, _FINEST_M / distance_m), _FINEST**2)
        scales = finest * (_COARSEST / finest) ** (np.arange(LAYERS) / (LAYERS - 1))
        # exp(−x) is the mean of exp(−x²/s²) over scales s whose distribution function is erf(s/2).
        edges = [0.0, *np.sqrt(scales[1:] * scales[:-1]), math.inf]
        variance = np.diff([math.erf(edge / 2.0) for edge in edges])
    ground_m = np.maximum(scales * distance_m, min(_SMOOTH_M, _SMOOTH_SHARE * distance_m))
    return np.array([ground_m, scales * math.radians(angle_deg), variance])


@kernel
def lattice_values(
    lattices: Lattices, first: int, wanted: Ints, place_m: Floats, direction: Floats, rows: Ints
) -> Floats:
    """Return (field, row) values of the fields from `first` on, but 0 for any not `wanted`.

    `rows` picks from the (row, xyz) Earth-fixed places and unit vectors.
    """
    axes, amplitudes = lattices
    values = np.zeros((len(wanted), len(rows)))
    points, total = np.empty((2, 3, _POINTS)), np.empty(_POINTS, np.float32)
    cells, shares = np.empty((3, _POINTS), np.int32), np.empty((3, 2, _POINTS), np.float32)
    keys, weights = np.empty((2, 8, _POINTS), np.int32), np.empty((2, 8, _POINTS), np.float32)
    for start in range(0, len(rows), _POINTS):
        count = min(_POINTS, len(rows) - start)
        for i in range(count):
            for axis in range(3):
                points[0, axis, i] = place_m[rows[start + i], axis]
                points[1, axis, i] = direction[rows[start + i], axis]
        for k in range(len(wanted)):
            if not wanted[k]:
                continue
            total[:] = 0.0
            for layer in range(LAYERS):
                if amplitudes[first + k, layer] == 0.0:
                    continue
                for side in range(2):
                    _locate(axes[first + k, layer, side], points[side], count, cells, shares)
                    _corners(cells, shares, count, keys[side], weights[side])
                _add_layer(keys, weights, amplitudes[first + k, layer], count, total)
            for i in range(count):
                values[k, start + i] = total[i]
    return values


@inline_kernel
def _locate(axes: Floats, points: Floats, count: int, cells: Ints, shares: Floats) -> None:
    """Fill each point's (axis, point) cell, and the weights of the cell's two ends on each axis."""
    single = np.float32
    for axis in range(3):
        a, b, c, offset = axes[axis, 0], axes[axis, 1], axes[axis, 2], axes[axis, 3]
        for i in range(count):
            x = a * points[0, i] + b * points[1, i] + c * points[2, i] + offset
            cell = np.floor(x)
            cells[axis, i], shares[axis, 1, i] = np.int32(cell), single(x - cell)
        for i in range(count):
            u = shares[axis, 1, i]
            # A quarter of a turn, level at both ends. Its cosine and sine keep the variance.
            turns = u * u * (single(0.75) - single(0.5) * u)
            shares[axis, 0, i], shares[axis, 1, i] = cos_turns(turns), sin_turns(turns)


@inline_kernel
def _corners(cells: Ints, shares: Floats, count: int, keys: Ints, weights: Floats) -> None:
    """Fill the (corner, point) odd hashes and weights of a cell's corners. `cells` is spent."""
    for i in range(count):
        cells[0, i] = cells[0, i] * _ALONG[0] + cells[1, i] * _ALONG[1] + cells[2, i] * _ALONG[2]
    for corner in range(8):
        p, q, r = corner & 1, corner >> 1 & 1, corner >> 2
        step = np.int32(p * _ALONG[0] + q * _ALONG[1] + r * _ALONG[2])
        for i in range(count):
            keys[corner, i] = scramble(np.int32(cells[0, i] + step)) | 1
        for i in range(count):
            weights[corner, i] = shares[0, p, i] * shares[1, q, i] * shares[2, r, i]


@inline_kernel
def _add_layer(keys: Ints, weights: Floats, amplitude: float, count: int, total: Floats) -> None:
    """A pair of corners, on the ground and in the sky, has the product of their hashes."""
    single = np.float32
    scale, cubic = single(amplitude / _RMS * 2.0**-31), single(_CUBIC * 2.0**-62)
    for sky in range(8):
        for i in range(count):
            blended = single(0.0)
            for ground in range(8):
                u = single(np.int32(keys[0, ground, i] * keys[1, sky, i]))
                value = u * fused(u * u, cubic, single(1.0))
                blended = fused(value, weights[0, ground, i], blended)
            total[i] = fused(blended, weights[1, sky, i] * scale, total[i])
