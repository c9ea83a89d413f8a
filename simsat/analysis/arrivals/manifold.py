"""An antenna's response to a plane wave from any direction, sampled for quick reading.

The samples lie on a cube's faces, evenly in angle. A place on a face is two coordinates, counted in
steps. Faces overlap, so that a search never has to change face. Each has its own smooth pair of
polarisations, which with the direction to the source make a right-handed frame.
"""

import math
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import vector_kernel
from simsat._numba.threads import batches
from simsat.antennas.antenna import Antenna
from simsat.array_types import Complexes, Floats, Ints
from simsat.errors import InputError
from simsat.geometry.frames import dot, unit

_REACH_DEG = 58.0
_STEPS_DEG = (2.0, 1.0, 0.5)
_TOLERANCE = 0.01
_MOST_BYTES = 400_000_000
# (face, outward-first-second, xyz)
_FACES = np.array([sign * np.roll(np.eye(3), -k, axis=0) for k in range(3) for sign in (1, -1)])


@dataclass(frozen=True, eq=False)
class Manifold:
    """`samples` is (face, first, second, polarisation·real-imaginary·port) float32."""

    step_deg: float
    samples: Floats

    @property
    def ports(self) -> int:
        return self.samples.shape[3] // 4

    def nodes(self, stride: int) -> Ints:
        """(node, face-first-second): every `stride`th sample, over the sphere once."""
        middle = self.samples.shape[1] // 2
        reach = round(45.0 / (stride * self.step_deg))
        return _grid(middle + stride * np.arange(-reach, reach + 1))

    def of_ports(self, ports: Ints) -> "Manifold":
        shape = self.samples.shape[:3]
        samples = self.samples.reshape(*shape, 4, self.ports)[..., ports]
        return Manifold(self.step_deg, np.ascontiguousarray(samples).reshape(*shape, -1))

    def direction(self, place: Floats | Ints) -> Floats:
        """(row, xyz) of places (row, face-first-second)."""
        return _axes(place, self.step_deg, self.samples.shape[1])[0]

    def response(self, place: Floats | Ints) -> Complexes:
        """(row, port, polarisation) at places (row, face-first-second)."""
        parts = _read_all(self.samples, place.astype(float)).reshape(len(place), 2, 2, self.ports)
        return (parts[:, :, 0] + 1j * parts[:, :, 1]).mT


def sample_manifold(antenna: Antenna, frequency_hz: float) -> Manifold:
    """Sample an antenna's array manifold at the coarsest step that follows its pattern."""
    for step_deg in _STEPS_DEG:
        size = 2 * math.ceil(_REACH_DEG / step_deg) + 1
        if len(_FACES) * size * size * antenna.ports * 16 > _MOST_BYTES:
            break
        places = _grid(np.arange(size))
        samples = np.empty((len(places), 2, 2, antenna.ports), np.float32)
        for rows in batches(len(places), 8192):
            response = _response(antenna, frequency_hz, _axes(places[rows], step_deg, size)).mT
            samples[rows, :, 0], samples[rows, :, 1] = response.real, response.imag
        # Products of much smaller numbers would be subnormal, and slow.
        samples[np.abs(samples) < 1e-9 * samples.max()] = 0.0
        manifold = Manifold(step_deg, samples.reshape(len(_FACES), size, size, -1))
        between = manifold.nodes(size // 12) + np.array([0.0, 0.5, 0.5])
        exact = _response(antenna, frequency_hz, _axes(between, step_deg, size))
        error, level = (
            np.linalg.norm(part, axis=(1, 2))
            for part in (manifold.response(between) - exact, exact)
        )
        # The rest may lie at nulls, or where a polarisation basis is singular.
        if np.mean(error <= _TOLERANCE * level) >= 0.9:
            return manifold
    raise InputError(
        f"The antenna's pattern, of {antenna.ports} ports at {frequency_hz / 1e9:g} GHz, is too "
        f"fine to sample within {_MOST_BYTES / 1e6:.0f} MB and at {_STEPS_DEG[-1]}° or more. "
        "Estimate directions with a smaller part of the array."
    )


def _response(antenna: Antenna, frequency_hz: float, axes: tuple[Floats, Floats]) -> Complexes:
    """`Manifold.response` from the antenna itself."""
    direction, first = axes
    pair = np.stack([first, np.cross(direction, first)], axis=-1).astype(np.complex64)
    return antenna.field(direction, frequency_hz) @ pair


def _grid(side: Ints) -> Ints:
    return np.stack(np.meshgrid(np.arange(len(_FACES)), side, side, indexing="ij"), -1).reshape(
        -1, 3
    )


def _axes(place: Floats | Ints, step_deg: float, size: int) -> tuple[Floats, Floats]:
    """The direction and the first polarisation, each (row, xyz)."""
    outward, first, second = np.moveaxis(_FACES[place[:, 0].astype(int)], 1, 0)
    slope = np.tan(np.radians((place[:, 1:] - size // 2) * step_deg))
    direction = unit(outward + slope[:, :1] * first + slope[:, 1:] * second)
    return direction, unit(first - dot(first, direction)[:, None] * direction)


@vector_kernel
def _cubic(t: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Lagrange's weights for nodes at −1, 0, 1 and 2, and their slopes."""
    p, q, r = t + 1.0, t - 1.0, t - 2.0
    weights = -t * q * r / 6.0, p * q * r / 2.0, -p * t * r / 2.0, p * t * q / 6.0
    s = 3.0 * t * t
    slopes = -(s - 6 * t + 2) / 6.0, (s - 4 * t - 1) / 2.0, -(s - 2 * t - 2) / 2.0, (s - 1) / 6.0
    return weights, slopes


@vector_kernel
def read(samples: Floats, face: int, first: float, second: float, out: Floats) -> None:
    """Fill `out`'s rows with the response and its slopes along both coordinates.

    Each coordinate is at least 1 from the face's first sample, and more than 1 from its last.
    """
    i, j = int(first), int(second)
    (wi, si), (wj, sj) = _cubic(first - i), _cubic(second - j)
    single = np.float32
    w0, w1, w2, w3 = single(wj[0]), single(wj[1]), single(wj[2]), single(wj[3])
    s0, s1, s2, s3 = single(sj[0]), single(sj[1]), single(sj[2]), single(sj[3])
    value, along, across = out[0], out[1], out[2]
    out[:] = 0.0
    for n in range(4):
        weight, slope, line = single(wi[n]), single(si[n]), samples[face, i - 1 + n]
        a, b, c, d = line[j - 1], line[j], line[j + 1], line[j + 2]
        for k in range(len(value)):
            level = w0 * a[k] + w1 * b[k] + w2 * c[k] + w3 * d[k]
            value[k] += weight * level
            along[k] += slope * level
            across[k] += weight * (s0 * a[k] + s1 * b[k] + s2 * c[k] + s3 * d[k])


@vector_kernel
def _read_all(samples: Floats, place: Floats) -> Floats:
    values = np.empty((len(place), samples.shape[3]), np.float32)
    out = np.empty((3, samples.shape[3]), np.float32)
    for row in range(len(place)):
        read(samples, int(place[row, 0]), place[row, 1], place[row, 2], out)
        for k in range(values.shape[1]):
            values[row, k] = out[0, k]
    return values
