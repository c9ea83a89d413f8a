"""What every antenna provides.

The body frame has its boresight along +z. Time goes as e^{+jωt} and a path as e^{−j2πd/λ}, so a
coefficient is rx_field · tx_field with no conjugate, in one frame. Handedness is the IEEE's.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from simsat.array_types import Complexes, Floats
from simsat.errors import InputError


class Antenna(ABC):
    """The base of all antennas: a polarimetric far-field pattern for each of one or more ports.

    Directions are in the antenna's body frame, whose z axis is the boresight. Antennas are
    immutable, picklable and safe to share between threads.
    """

    @property
    @abstractmethod
    def ports(self) -> int:
        """The number of ports."""

    @abstractmethod
    def field(
        self,
        direction: Floats,
        frequency_hz: float,
        distance_m: Floats | None = None,
        steer: Floats | None = None,
    ) -> Complexes:
        """Return the far field in the body frame: (..., port, xyz) complex64. |field|² is the gain.

        Args:
            direction: (..., xyz): unit vectors that point away from the antenna.
            frequency_hz: The carrier.
            distance_m: (...): the distance to the source. With it, the phases of an array's
                elements are those of a spherical wave, not a plane wave.
            steer: Where a tracking array aims: unit vectors that broadcast to `direction`.
        """

    @abstractmethod
    def peak_gain(self, frequency_hz: float) -> float:
        """Return the linear peak gain of the first port.

        Args:
            frequency_hz: The carrier.
        """

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        """Return the (...) linear gain of the first port, in both polarisations together.

        Args:
            direction: (..., xyz): unit vectors that point away from the antenna.
            frequency_hz: The carrier.
            steer: As in `field`.
        """
        field = self.field(direction, frequency_hz, steer=steer)[..., 0, :]
        return np.sum(field.real**2 + field.imag**2, axis=-1, dtype=float)

    def scan_limit_deg(self, frequency_hz: float) -> float:
        """Return the largest angle from the boresight at which a satellite can serve.

        Args:
            frequency_hz: The carrier.
        """
        return 180.0

    def port_positions_m(self, frequency_hz: float) -> Floats | None:
        """Return the ports' (port, xyz) positions, or None if no fixed distance lies between them.

        Args:
            frequency_hz: The carrier.
        """
        return None

    @property
    def isotropic_handedness(self) -> tuple[int, ...] | None:
        """+1 (right) or −1 (left) per port if all are isotropic, circular and in one place."""
        return None


def direction_rows(direction: Floats) -> Floats:
    """(row, xyz), contiguous, as kernels take it. Single precision stays single."""
    dtype: DTypeLike = np.float32 if direction.dtype == np.float32 else np.float64
    return np.ascontiguousarray(direction, dtype=dtype).reshape(-1, 3)


def require_positive(**values: float | None) -> None:
    """Refuse each named value that is given, but is not a finite number above 0."""
    for name, value in values.items():
        if value is not None and not 0.0 < value < math.inf:
            raise InputError(f"{name} is {value}: give a number above 0")


def require_within(low: float, high: float, **values: float | None) -> None:
    """Refuse each named value that is given, but lies outside `low` to `high`."""
    for name, value in values.items():
        if value is not None and not low <= value <= high:
            raise InputError(f"{name} is {value}: give a number from {low:g} to {high:g}")


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse a value that is none of `choices`."""
    if value not in choices:
        raise InputError(f"{name} is {value!r}: give one of {', '.join(map(str, choices))}")


def require_hertz(**values: float | None) -> None:
    """Refuse each named carrier frequency that is given, but cannot be in Hz."""
    for name, value in values.items():
        if value is not None and not 1e6 <= value < math.inf:
            raise InputError(f"{name} is {value}: give it in Hz, such as 2e9 for 2 GHz")
