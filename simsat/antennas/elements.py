"""Single antennas with a closed-form pattern."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import kernel
from simsat.antennas.antenna import Antenna, direction_rows, require_choice, require_within
from simsat.antennas.polarization import (
    JONES,
    POLARIZATIONS,
    Jones,
    ludwig_field,
    polar_field,
    stack_ports,
    write_mixed,
)
from simsat.array_types import Complexes, Floats

_DIPOLE_GAIN = 1.640922  # 4 / Cin(2π)
# cos(πc/2) / (1 − c²) as a series in c², highest power first. It is good to 1e-8 for |c| ≤ 1.
_DIPOLE_SERIES = tuple(
    np.cumsum([(-(math.pi**2) / 4) ** k / math.factorial(2 * k) for k in range(6)])[::-1].tolist()
)


@dataclass(frozen=True, kw_only=True)
class Element(Antenna):
    """Ports in one place that differ only in polarisation.

    Attributes:
        polarization: "rhcp", "lhcp", "x" or "y" for one port; "dual_circular" or "dual_linear" for
            two.
    """

    polarization: str = "rhcp"

    def __post_init__(self) -> None:
        require_choice("polarization", self.polarization, self._polarizations())

    @property
    def ports(self) -> int:
        return 2 if self.polarization.startswith("dual") else 1

    def field(
        self,
        direction: Floats,
        frequency_hz: float,
        distance_m: Floats | None = None,
        steer: Floats | None = None,
    ) -> Complexes:
        field = stack_ports(self._fields(direction_rows(direction), frequency_hz))
        return field.reshape(*direction.shape[:-1], self.ports, 3)

    def _polarizations(self) -> tuple[str, ...]:
        return POLARIZATIONS

    @abstractmethod
    def _fields(self, direction: Floats, frequency_hz: float) -> list[Complexes]:
        """Each port's (row, xyz), for directions (row, xyz)."""


class ShapedElement(Element):
    """A real amplitude pattern, purely polarised in every direction."""

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        amplitude = self._amplitude(direction_rows(direction), frequency_hz)
        return np.square(amplitude, dtype=float).reshape(direction.shape[:-1])

    def _fields(self, direction: Floats, frequency_hz: float) -> list[Complexes]:
        amplitude = self._amplitude(direction, frequency_hz)
        return [ludwig_field(direction, amplitude, port) for port in JONES[self.polarization]]

    @abstractmethod
    def _amplitude(self, direction: Floats, frequency_hz: float) -> Floats:
        """(row,) float32: the square root of the gain, with its sign."""


@dataclass(frozen=True, kw_only=True)
class Isotropic(Element):
    """0 dBi everywhere. The extra polarisation "v" is θ̂: vertical, if the antenna looks up."""

    def peak_gain(self, frequency_hz: float) -> float:
        return 1.0

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        return np.ones(direction.shape[:-1])

    @property
    def isotropic_handedness(self) -> tuple[int, ...] | None:
        return {"rhcp": (1,), "lhcp": (-1,), "dual_circular": (1, -1)}.get(self.polarization)

    def _polarizations(self) -> tuple[str, ...]:
        return (*POLARIZATIONS, "v")

    def _fields(self, direction: Floats, frequency_hz: float) -> list[Complexes]:
        amplitude = np.ones(len(direction), np.float32)
        if self.polarization == "v":
            return [polar_field(direction, amplitude, JONES["x"][0], False)]
        return [ludwig_field(direction, amplitude, port) for port in JONES[self.polarization]]


@dataclass(frozen=True, kw_only=True)
class Dipole(Element):
    """A half-wave dipole, or a crossed pair.

    Attributes:
        polarization: The dipole's axis: "z" (upright, if the antenna looks up), "x" or "y". The
            other polarisations cross one along x with one along y. Such a pair is circular only on
            the z axis, and has the opposite sense behind.
    """

    polarization: str = "z"

    def peak_gain(self, frequency_hz: float) -> float:
        return _DIPOLE_GAIN

    def _polarizations(self) -> tuple[str, ...]:
        return ("z", *POLARIZATIONS)

    def _fields(self, direction: Floats, frequency_hz: float) -> list[Complexes]:
        if self.polarization == "z":
            return [_dipole_field(direction, JONES["x"][0], True)]
        return [_dipole_field(direction, port, False) for port in JONES[self.polarization]]


@dataclass(frozen=True, kw_only=True)
class Patch(ShapedElement):
    """A patch antenna: one lossless lobe with the gain (n + 1)·cos²ⁿ(θ/2).

    Attributes:
        beamwidth_deg: The full 3 dB beamwidth, which sets n.
    """

    beamwidth_deg: float = 90.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(5.0, 180.0, beamwidth_deg=self.beamwidth_deg)

    def peak_gain(self, frequency_hz: float) -> float:
        return self._exponent + 1.0

    @property
    def _exponent(self) -> float:
        return math.log(0.5) / math.log(math.cos(math.radians(self.beamwidth_deg) / 4) ** 2)

    def _amplitude(self, direction: Floats, frequency_hz: float) -> Floats:
        level = np.maximum(0.5 + 0.5 * direction[:, 2].astype(np.float32), 1e-30)
        level = 0.5 * self._exponent * np.log(level) + 0.5 * math.log(self.peak_gain(frequency_hz))
        # The floor, at −260 dB, keeps products of fields clear of slow subnormal numbers.
        return np.exp(np.maximum(level, -30.0))


@dataclass(frozen=True, kw_only=True)
class Tr38901Element(ShapedElement):
    """TR 38.901, Table 7.3-1: 8 dBi and 65° wide, with the polarisation of its model 2.

    The standard's vertical is the body's x axis, so "x" is its vertical polarisation.
    """

    def peak_gain(self, frequency_hz: float) -> float:
        return 10.0**0.8

    def _amplitude(self, direction: Floats, frequency_hz: float) -> Floats:
        x, y, z = np.ascontiguousarray(direction.T, dtype=np.float32)
        squares = np.arctan2(x, np.sqrt(y * y + z * z)) ** 2 + np.arctan2(y, z) ** 2
        loss_db = np.minimum(squares * (12.0 / math.radians(65.0) ** 2), 30.0)
        return np.exp((8.0 - loss_db) * (math.log(10.0) / 20.0))

    def _fields(self, direction: Floats, frequency_hz: float) -> list[Complexes]:
        # On the boresight, θ̂ and φ̂ about the x axis are −x̂ and −ŷ.
        amplitude = -self._amplitude(direction, frequency_hz)
        return [polar_field(direction, amplitude, port, True) for port in JONES[self.polarization]]


def pure_pattern(
    antenna: Antenna, direction: Floats, frequency_hz: float
) -> tuple[Floats, tuple[Jones, ...]] | None:
    """The (row,) amplitude and the ports, if the antenna's field is `ludwig_field` of those."""
    if not isinstance(antenna, Element) or type(antenna).field is not Element.field:
        return None
    rows = direction_rows(direction)
    fields, ports = type(antenna)._fields, JONES.get(antenna.polarization)
    if ports and fields is Isotropic._fields:
        return np.ones(len(rows), np.float32), ports
    if ports and isinstance(antenna, ShapedElement) and fields is ShapedElement._fields:
        return np.ascontiguousarray(antenna._amplitude(rows, frequency_hz), np.float32), ports
    return None


@kernel
def _dipole_field(direction: Floats, jones: Jones, upright: bool) -> Complexes:
    """(row, xyz) of two half-wave dipoles: one along x, or −z if `upright`; one along y."""
    flat, field = direction.ravel(), np.empty(6 * len(direction), np.float32)
    for i in range(len(direction)):
        x, y, z = np.float32(flat[3 * i]), np.float32(flat[3 * i + 1]), np.float32(flat[3 * i + 2])
        along = -z if upright else x
        p, q, zero = _dipole_factor(along), _dipole_factor(y), np.float32(0.0)
        on_x, on_z = (zero, -p) if upright else (p, zero)
        first = on_x - p * along * x, -p * along * y, on_z - p * along * z
        write_mixed(field, i, jones, first, (-q * y * x, q - q * y * y, -q * y * z))
    return field.view(np.complex64).reshape(len(direction), 3)


@kernel
def _dipole_factor(cosine: np.float32) -> np.float32:
    total = np.float32(0.0)
    for k in range(len(_DIPOLE_SERIES)):
        total = total * (cosine * cosine) + np.float32(_DIPOLE_SERIES[k])
    return total * np.float32(math.sqrt(_DIPOLE_GAIN))


isotropic_rhcp = Isotropic(polarization="rhcp")
"""An isotropic antenna with one right-hand circular port."""
isotropic_lhcp = Isotropic(polarization="lhcp")
"""An isotropic antenna with one left-hand circular port."""
isotropic_v = Isotropic(polarization="v")
"""An isotropic antenna with one vertically polarised port."""
isotropic_dual = Isotropic(polarization="dual_circular")
"""An isotropic antenna with two ports: right-hand, then left-hand circular."""
