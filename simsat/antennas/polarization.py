"""Polarisation: Jones vectors per port, and the two bases that carry them over the sphere.

The kernels do one port at a time and index flat arrays. With short strides that are known when they
are compiled, they vectorise even in strict arithmetic.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.lanes import if_negative, keep_scalar
from simsat._numba.vectors import flat_at
from simsat.array_types import Complexes, Floats

Jones = tuple[complex, complex]
"""A port's two field components."""

_HALF = math.sqrt(0.5)
_RIGHT, _LEFT = (_HALF + 0j, -1j * _HALF), (_HALF + 0j, 1j * _HALF)
_X, _Y = (1 + 0j, 0j), (0j, 1 + 0j)

# Each port's, along x and y, on the boresight.
JONES: dict[str, tuple[Jones, ...]] = {
    "rhcp": (_RIGHT,),
    "lhcp": (_LEFT,),
    "x": (_X,),
    "y": (_Y,),
    "dual_circular": (_RIGHT, _LEFT),
    "dual_linear": (_X, _Y),
}
POLARIZATIONS = tuple(JONES)

_ONE = np.float32(1.0)
# Nearer than this to a basis's singular axis, a direction counts as lying this far off it.
_OFF_AXIS = np.float32(1e-10)

_Vector = tuple[np.float32, np.float32, np.float32]


def ludwig_field(direction: Floats, amplitude: Floats, jones: Jones) -> Complexes:
    """(row, xyz) in Ludwig's third basis (1973): x̂ and ŷ, carried from the boresight along
    great circles. It is singular only straight behind. `amplitude` (row,) is float32.
    """
    return _ludwig(np.ascontiguousarray(direction, np.float32), amplitude, jones)


@inline_kernel
def ludwig_basis(direction: Any, a: Any) -> tuple[Any, Any]:
    """The two vectors of `ludwig_field`, of length `a`, in float32 or in `Lanes`."""
    x, y, z = direction
    y = if_negative(x * x + y * y - _OFF_AXIS * _OFF_AXIS, _OFF_AXIS, y)
    # 1 / (1 + z), in a form that keeps its precision behind the antenna.
    bend = if_negative(z, _ONE - z, _ONE) / if_negative(z, x * x + y * y, _ONE + z)
    shear, back = -_ONE * bend * x * y, -_ONE * a
    first = a * (_ONE - bend * x * x), a * shear, back * x
    return first, (a * shear, a * (_ONE - bend * y * y), back * y)


@kernel
def _ludwig(direction: Floats, amplitude: Floats, jones: Jones) -> Complexes:
    flat, field = direction.ravel(), np.empty(6 * len(direction), np.float32)
    for i in range(len(direction)):
        first, second = ludwig_basis(flat_at(flat, i), amplitude[i])
        write_mixed(field, i, jones, first, second)
    return field.view(np.complex64).reshape(len(direction), 3)


@kernel
def polar_field(direction: Floats, amplitude: Floats, jones: Jones, about_x: bool) -> Complexes:
    """(row, xyz) in the θ̂ and φ̂ about the z or the x axis, along which they are singular."""
    flat, field = direction.ravel(), np.empty(6 * len(direction), np.float32)
    for i in range(len(direction)):
        x, y, z = np.float32(flat[3 * i]), np.float32(flat[3 * i + 1]), np.float32(flat[3 * i + 2])
        x, y, z = (y, z, x) if about_x else (x, y, z)
        x = _OFF_AXIS if x * x + y * y < _OFF_AXIS * _OFF_AXIS else x
        a, sine = amplitude[i], np.sqrt(x * x + y * y)
        c, s, zero = x * (a / sine), y * (a / sine), np.float32(0.0)
        theta = (-a * sine, z * c, z * s) if about_x else (z * c, z * s, -a * sine)
        phi = (zero, -s, c) if about_x else (-s, c, zero)
        write_mixed(field, i, jones, theta, phi)
    return field.view(np.complex64).reshape(len(direction), 3)


@kernel
def write_mixed(field: Floats, row: int, jones: Jones, first: _Vector, second: _Vector) -> None:
    """Mix two real vectors into one row of the flat (row, xyz, real-imaginary) `field`."""
    a, b = np.complex64(jones[0]), np.complex64(jones[1])
    for axis in range(3):
        field[6 * row + 2 * axis] = a.real * first[axis] + b.real * second[axis]
        field[6 * row + 2 * axis + 1] = a.imag * first[axis] + b.imag * second[axis]


def stack_ports(fields: Sequence[Complexes]) -> Complexes:
    """(row, port, xyz) from the fields (row, xyz) of one or two ports."""
    return fields[0][:, None] if len(fields) == 1 else _pair(*map(np.ascontiguousarray, fields))


@kernel
def _pair(first: Complexes, second: Complexes) -> Complexes:
    both = np.empty(6 * len(first), np.int64)  # each holds a complex64
    a, b = first.ravel().view(np.int64), second.ravel().view(np.int64)
    for i in range(len(first)):
        keep_scalar()
        for k in range(3):
            both[6 * i + k], both[6 * i + 3 + k] = a[3 * i + k], b[3 * i + k]
    return both.view(np.complex64).reshape(len(first), 2, 3)
