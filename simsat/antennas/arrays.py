"""Arrays of any antennas: a port per element, or all elements combined into a steered beam."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.compiler import vector_kernel
from simsat._numba.scalars import cos_turns, sin_turns
from simsat.antennas.antenna import Antenna, require_hertz, require_positive
from simsat.array_types import Complexes, Floats, Ints
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError

Steering = str | Sequence[float] | None
"""None for a port per element, "track" to follow the link's other end, or a body-frame xyz."""

_MOST_ELEMENTS = 65_536
_PLANE_WAVE = np.empty(0)


class Array(Antenna):
    """An antenna array of any geometry. Its ports are the first element's, then the second's, etc.

    Elements do not couple, and all see a source in the same direction: only their phases follow a
    spherical wave.

    Args:
        elements: One antenna for all positions, or one for each.
        positions_m: (element, xyz): the elements' positions in the array's frame.
        positions_wavelengths: The same in wavelengths of each carrier, in place of `positions_m`.
        orientations: (element, axis, xyz): each element's axes in the array's frame.
        steering: "track", to follow the link's other end, or a fixed direction (xyz,) in the
            array's frame. The elements are then summed with equal power and true time delays, and
            the array has the ports of one element.
    """

    def __init__(
        self,
        elements: Antenna | Sequence[Antenna],
        *,
        positions_m: ArrayLike | None = None,
        positions_wavelengths: ArrayLike | None = None,
        orientations: ArrayLike | None = None,
        steering: Steering = None,
    ) -> None:
        if (positions_m is None) == (positions_wavelengths is None):
            raise InputError("An array needs either positions_m or positions_wavelengths")
        self._in_metres = positions_m is not None
        positions = np.array(positions_m if self._in_metres else positions_wavelengths, dtype=float)
        if positions.shape[1:] != (3,) or not positions.size or not np.isfinite(positions).all():
            raise InputError("An array's positions need a row of finite x, y and z per element")
        count = len(positions)
        self._positions = positions
        self._elements = [elements] * count if isinstance(elements, Antenna) else list(elements)
        if len(self._elements) != count:
            raise InputError(
                f"An array has {len(self._elements)} elements for {count} positions: "
                "give one for each, or one for all"
            )
        self._tracks, self._aim = isinstance(steering, str), _aim(steering)
        ports = [element.ports for element in self._elements]
        if steering is not None and len(set(ports)) > 1:
            raise InputError("The elements of a steered array need the same number of ports each")
        self._ports = sum(ports) if steering is None else ports[0]
        self._first_ports = np.cumsum([0, *ports[:-1]]) * (steering is None)
        self._groups = _groups(self._elements, _rotations(orientations, count))

    @property
    def ports(self) -> int:
        return self._ports

    def peak_gain(self, frequency_hz: float) -> float:
        """Return the first port's linear peak gain. If steered, it is that before any scan loss.

        Args:
            frequency_hz: The carrier.
        """
        if self._aim is None:
            return self._elements[0].peak_gain(frequency_hz)
        amplitude = sum(len(at) * math.sqrt(e.peak_gain(frequency_hz)) for e, _, at in self._groups)
        return amplitude**2 / len(self._elements)

    def port_positions_m(self, frequency_hz: float) -> Floats | None:
        ports_m = np.zeros((self._ports, 3))
        for element, rotation, members in self._groups:
            own_m = element.port_positions_m(frequency_hz)
            own_m = np.zeros((element.ports, 3)) if own_m is None else own_m
            own_m = own_m if rotation is None else own_m @ rotation
            # A steered array has true time delays.
            origins_m = self._positions[members] * (self._in_metres and self._aim is None)
            ports = self._first_ports[members, None] + np.arange(element.ports)
            ports_m[ports] = origins_m[:, None] + own_m
        return ports_m if ports_m.any() else None

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        if self._aim is not None:
            return super().gain(direction, frequency_hz, steer)
        element, rotation, _ = self._groups[0]
        return element.gain(_turned(direction, rotation), frequency_hz, _turned(steer, rotation))

    def field(
        self,
        direction: Floats,
        frequency_hz: float,
        distance_m: Floats | None = None,
        steer: Floats | None = None,
    ) -> Complexes:
        shape = direction.shape[:-1]
        per_metre = frequency_hz / SPEED_OF_LIGHT_M_S
        positions = self._positions * (per_metre if self._in_metres else 1.0)
        rows = np.ascontiguousarray(direction, dtype=float).reshape(-1, 3)
        nearness = _PLANE_WAVE
        if distance_m is not None:
            nearness = 1.0 / (per_metre * np.broadcast_to(distance_m, shape).astype(float).ravel())
        aim = np.zeros((0, 3)) if self._aim is None else self._aim[None]
        if self._tracks and steer is not None:
            aim = np.array(np.broadcast_to(steer, direction.shape), float, order="C").reshape(-1, 3)
        weight = 1.0 if self._aim is None else 1.0 / math.sqrt(len(positions))
        field = np.zeros((len(rows), 3 * self._ports), np.complex64)
        for element, rotation, members in self._groups:
            own = element.field(
                _turned(direction, rotation), frequency_hz, distance_m, _turned(steer, rotation)
            )
            own = own if rotation is None else _turned(own, rotation.T)
            own = np.ascontiguousarray(own).reshape(len(rows), 3 * element.ports)
            places = np.ascontiguousarray(positions[members].T)
            _add_group(field, own, rows, nearness, aim, places, self._first_ports[members], weight)
        return field.reshape(*shape, self._ports, 3)


def planar_array(
    element: Antenna,
    count_x: int,
    count_y: int,
    *,
    spacing_m: float | None = None,
    spacing_wavelengths: float | None = None,
    design_frequency_hz: float | None = None,
    steering: Steering = None,
) -> Array:
    """Return a uniform planar array, centred in the body's xy plane and numbered along x first.

    Args:
        element: The antenna at each position.
        count_x: The number of elements along x.
        count_y: The number along y.
        spacing_m: The distance between elements.
        spacing_wavelengths: The same in wavelengths, in place of `spacing_m`. By default, 0.5.
        design_frequency_hz: The carrier of that wavelength. Without it, the array scales with each
            carrier.
        steering: As in `Array`.
    """
    if (
        min(count_x, count_y) < 1
        or count_x % 1
        or count_y % 1
        or count_x * count_y > _MOST_ELEMENTS
    ):
        raise InputError(
            f"An array of {count_x} × {count_y} elements: give whole numbers from 1, "
            f"for at most {_MOST_ELEMENTS:,} elements"
        )
    require_positive(spacing_m=spacing_m, spacing_wavelengths=spacing_wavelengths)
    require_hertz(design_frequency_hz=design_frequency_hz)
    if spacing_m is not None and (spacing_wavelengths or design_frequency_hz):
        raise InputError(
            "spacing_m fixes an array's spacing: remove spacing_wavelengths and design_frequency_hz"
        )
    x, y = np.meshgrid(*(np.arange(count) - (count - 1) / 2 for count in (count_x, count_y)))
    grid = np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=-1)
    spacing = spacing_wavelengths or 0.5
    if design_frequency_hz is not None:
        spacing_m = spacing * SPEED_OF_LIGHT_M_S / design_frequency_hz
    if spacing_m is None:
        return Array(element, positions_wavelengths=grid * spacing, steering=steering)
    return Array(element, positions_m=grid * spacing_m, steering=steering)


def linear_array(
    element: Antenna,
    count: int,
    *,
    spacing_m: float | None = None,
    spacing_wavelengths: float | None = None,
    design_frequency_hz: float | None = None,
    steering: Steering = None,
) -> Array:
    """Return a uniform linear array, centred and along the body's x axis.

    Args:
        element: The antenna at each position.
        count: The number of elements.
        spacing_m: The distance between elements.
        spacing_wavelengths: The same in wavelengths, in place of `spacing_m`. By default, 0.5.
        design_frequency_hz: The carrier of that wavelength. Without it, the array scales with each
            carrier.
        steering: As in `Array`.
    """
    return planar_array(
        element,
        count,
        1,
        spacing_m=spacing_m,
        spacing_wavelengths=spacing_wavelengths,
        design_frequency_hz=design_frequency_hz,
        steering=steering,
    )


def _aim(steering: Steering) -> Floats | None:
    """(xyz,): where a combined array points. One that tracks rests on its boresight."""
    if steering is None:
        return None
    if not isinstance(steering, str):
        aim = np.array(steering, dtype=float)
        if aim.shape == (3,) and 0.0 < np.linalg.norm(aim) < math.inf:
            return aim / np.linalg.norm(aim)
    elif steering == "track":
        return np.array([0.0, 0.0, 1.0])
    raise InputError(f'steering is {steering!r}: give "track", or a direction as x, y and z')


def _rotations(orientations: ArrayLike | None, count: int) -> Sequence[Floats | None]:
    if orientations is None:
        return [None] * count
    frames = np.array(orientations, dtype=float)
    if (
        frames.shape != (count, 3, 3)
        or not np.allclose(frames @ frames.transpose(0, 2, 1), np.eye(3), atol=1e-5)
        or (np.linalg.det(frames) < 0.0).any()
    ):
        raise InputError(
            "An array's orientations need three orthonormal, right-handed axes per element"
        )
    return list(frames)


def _groups(
    elements: list[Antenna], rotations: Sequence[Floats | None]
) -> list[tuple[Antenna, Floats | None, Ints]]:
    """Each distinct antenna and rotation, with the elements that share its pattern."""
    members: dict[tuple[int, bytes], list[int]] = {}
    for k, (element, rotation) in enumerate(zip(elements, rotations, strict=True)):
        key = id(element), b"" if rotation is None else rotation.tobytes()
        members.setdefault(key, []).append(k)
    return [(elements[at[0]], rotations[at[0]], np.array(at)) for at in members.values()]


def _turned(vector: Floats | Complexes | None, rotation: Floats | None) -> Any:
    """Components along a rotation's rows. No matrix product: its rounding depends on the shape."""
    if vector is None or rotation is None:
        return vector
    axes = rotation.astype(np.result_type(vector.real.dtype, np.float32))
    return sum(vector[..., k, None] * axes[:, k] for k in range(3))


@vector_kernel
def _add_group(
    field: Complexes,
    own: Complexes,
    direction: Floats,
    nearness: Floats,
    aim: Floats,
    places: Floats,
    first_ports: Ints,
    weight: float,
) -> None:
    """Add to `field` (row, port·xyz) the elements whose pattern is `own` (row, own port·xyz).

    `places` (xyz, element) are in wavelengths. `nearness` (row,) is the wavelength over the
    source's distance, and empty for plane waves. `aim` has no rows for a port per element, else
    one row for all or one for each.
    """
    count, width = places.shape[1], own.shape[1]
    px, py, pz = places[0], places[1], places[2]
    turns = np.empty(count)
    cosine, sine = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(len(direction)):
        x, y, z = direction[i, 0], direction[i, 1], direction[i, 2]
        for k in range(count):
            turns[k] = px[k] * x + py[k] * y + pz[k] * z
        if len(nearness):
            near = nearness[i]
            for k in range(count):
                # D − |D·d − p|, without the difference of two large numbers.
                lead = 2.0 * turns[k] - near * (px[k] * px[k] + py[k] * py[k] + pz[k] * pz[k])
                turns[k] = lead / (1.0 + math.sqrt(abs(1.0 - near * lead)))
        if len(aim):
            row = i if len(aim) > 1 else 0
            u, v, w = aim[row, 0], aim[row, 1], aim[row, 2]
            for k in range(count):
                turns[k] -= px[k] * u + py[k] * v + pz[k] * w
        for k in range(count):
            t = np.float32(turns[k] - np.rint(turns[k]))
            cosine[k], sine[k] = cos_turns(t), sin_turns(t)
        if len(aim):
            real = imag = 0.0
            for k in range(count):
                real, imag = real + cosine[k], imag + sine[k]
            for j in range(width):
                field[i, j] += own[i, j] * complex(weight * real, weight * imag)
        else:
            for j in range(width):
                value = own[i, j]
                for k in range(count):
                    field[i, 3 * first_ports[k] + j] = value * complex(cosine[k], sine[k])
