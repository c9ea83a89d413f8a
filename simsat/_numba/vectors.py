"""Three-dimensional vectors as tuples, which kernels keep in registers."""

import math
from typing import Any

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat.array_types import Floats

Vector = tuple[float, float, float]


@kernel
def vector_at(vectors: Floats, row: int) -> Vector:
    """One row of (row, xyz)."""
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]


@inline_kernel
def flat_at(flat: Floats, row: Any) -> Vector:
    """`vector_at` of the flattened array. The stride is then known, so a loop can vectorise."""
    k = np.uint64(3) * np.uint64(row)
    return flat[k], flat[k + np.uint64(1)], flat[k + np.uint64(2)]


@inline_kernel
def put_flat(flat: Floats, row: Any, vector: Vector) -> None:
    """The reverse of `flat_at`."""
    k = np.uint64(3) * np.uint64(row)
    flat[k], flat[k + np.uint64(1)], flat[k + np.uint64(2)] = vector


@kernel
def vector_of(vectors: Floats, row: int, item: int) -> Vector:
    """One vector of (row, item, xyz), such as a frame's axis."""
    return vectors[row, item, 0], vectors[row, item, 1], vectors[row, item, 2]


@kernel
def along_axes(frames: Floats, row: int, a: Vector) -> Vector:
    """The components of `a` in one frame of (row, axis, xyz)."""
    first, second = vector_of(frames, row, 0), vector_of(frames, row, 1)
    return inner(first, a), inner(second, a), inner(vector_of(frames, row, 2), a)


@kernel
def inner(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def combine(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p·a + q·b"""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@kernel
def across(a: Vector, axis: Vector) -> Vector:
    """The unit vector along that part of `a` which is square to the unit vector `axis`."""
    x, y, z = combine(1.0, a, -inner(a, axis), axis)
    scale = 1.0 / math.sqrt(x * x + y * y + z * z + 1e-300)
    return x * scale, y * scale, z * scale
