"""The circular aperture of TR 38.811 (Section 6.4.1) and TR 38.821."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import kernel
from simsat.antennas.antenna import require_hertz, require_positive, require_within
from simsat.antennas.elements import ShapedElement
from simsat.array_types import Floats
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError, SimsatWarning

_DEFAULT_EFFICIENCY = 0.6  # TR 38.821's VSAT has 0.59

# 2·J₁(u)/u as a series in u², highest power first (Abramowitz and Stegun, 9.1.10).
_SERIES = np.array(
    [(-0.25) ** k / math.factorial(k) / math.factorial(k + 1) for k in range(21, -1, -1)]
)
_SERIES_UP_TO = 12.0
# Likewise cos x and sin(x)/x, to 1e-14 for |x| ≤ π/2. The library's do not vectorise.
_COSINE, _SINC = (
    np.array([(-1.0) ** k / math.factorial(2 * k + odd) for k in range(9, -1, -1)])
    for odd in (0, 1)
)
_FEW = 128


@dataclass(frozen=True)
class Dish(ShapedElement):
    """A circular aperture: the peak gain times 4·|J₁(ka sin θ) / (ka sin θ)|², for the radius a.

    The formula ends at 90°. Behind, the field falls from its value there as (1 + cos θ)².

    Attributes:
        diameter_m: The aperture's diameter.
        efficiency: The aperture efficiency, which sets the peak gain. It is 0.6 if neither this nor
            `peak_gain_dbi` is given.
        peak_gain_dbi: The peak gain, in place of `efficiency`.
        design_frequency_hz: Where `peak_gain_dbi` holds; the gain then grows as f². Without it, the
            gain is the same at every carrier.
    """

    diameter_m: float
    efficiency: float | None = None
    peak_gain_dbi: float | None = None
    design_frequency_hz: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(diameter_m=self.diameter_m)
        require_within(0.01, 1.0, efficiency=self.efficiency)
        require_within(0.0, 100.0, peak_gain_dbi=self.peak_gain_dbi)
        require_hertz(design_frequency_hz=self.design_frequency_hz)
        if self.efficiency is not None and self.peak_gain_dbi is not None:
            raise InputError("efficiency and peak_gain_dbi both set a dish's gain: remove one")
        if self.design_frequency_hz is not None and self.peak_gain_dbi is None:
            raise InputError(
                "A dish's design_frequency_hz says where peak_gain_dbi holds: give both or neither"
            )

    def peak_gain(self, frequency_hz: float) -> float:
        ideal = self._ka(frequency_hz) ** 2
        if self.peak_gain_dbi is None:
            return (self.efficiency or _DEFAULT_EFFICIENCY) * ideal
        scale = frequency_hz / (self.design_frequency_hz or frequency_hz)
        gain = 10.0 ** (self.peak_gain_dbi / 10.0) * scale**2
        if gain > ideal:
            warnings.warn(
                f"A dish of {self.diameter_m:g} m cannot have {10 * math.log10(gain):.1f} dBi at "
                f"{frequency_hz / 1e9:g} GHz: the most is {10 * math.log10(ideal):.1f} dBi. "
                "Check diameter_m and peak_gain_dbi.",
                SimsatWarning,
                stacklevel=1,
            )
        return gain

    def _ka(self, frequency_hz: float) -> float:
        return math.pi * self.diameter_m * frequency_hz / SPEED_OF_LIGHT_M_S

    def _amplitude(self, direction: Floats, frequency_hz: float) -> Floats:
        rows = np.asarray(direction, float)  # in one precision, since it is slow to compile
        return _aperture(rows, self._ka(frequency_hz), math.sqrt(self.peak_gain(frequency_hz)))


@kernel
def _aperture(direction: Floats, ka: float, peak: float) -> Floats:
    """Each step is a loop of its own over a few directions, so that it vectorises."""
    amplitude = np.empty(len(direction), np.float32)
    work = np.zeros((8, _FEW))
    u, square, near, far = work[4], work[5], work[6], work[7]
    for start in range(0, len(direction), _FEW):
        part, nears = direction[start : start + _FEW], 0
        for i in range(len(part)):
            x, y = part[i, 0], part[i, 1]
            square[i] = 1.0 if part[i, 2] < 0.0 else x * x + y * y
        for i in range(len(part)):
            u[i] = ka * math.sqrt(square[i])
            square[i] = u[i] * u[i]
            nears += u[i] < _SERIES_UP_TO
        if nears:
            _polynomial(_SERIES, square, len(part), near)
        if nears < len(part):
            _far_airy(u, len(part), work, far)
        for i in range(len(part)):
            inner, outer = near[i], far[i]
            far[i] = peak * (inner if u[i] < _SERIES_UP_TO else outer)
        for i in range(len(part)):
            amplitude[start + i] = far[i] * (1.0 + min(part[i, 2], 0.0)) ** 2
    return amplitude


@kernel
def _far_airy(u: Floats, count: int, work: Floats, airy: Floats) -> None:
    """2·J₁(u)/u within 1e-7 from `_SERIES_UP_TO` on (Abramowitz and Stegun, 9.2.5)."""
    phase, square, cosine, sinc = work[0], work[1], work[2], work[3]
    for i in range(count):
        half_turns = np.rint(u[i] * (1.0 / math.pi) - 0.75)
        phase[i] = u[i] - (half_turns + 0.75) * math.pi
        square[i] = phase[i] * phase[i]
        airy[i] = 1.0 - 2.0 * (half_turns - 2.0 * np.floor(0.5 * half_turns))
    _polynomial(_COSINE, square, count, cosine)
    _polynomial(_SINC, square, count, sinc)
    for i in range(count):
        r = 1.0 / u[i]
        p = 1.0 + r * r * (15 / 128 - r * r * (4725 / 32768))
        q = r * (3 / 8 - r * r * (105 / 1024 - r * r * (72765 / 262144)))
        airy[i] *= r * math.sqrt(8.0 / math.pi * r) * (p * cosine[i] - q * phase[i] * sinc[i])


@kernel
def _polynomial(terms: Floats, x: Floats, count: int, total: Floats) -> None:
    """Horner's rule, for an even number of terms."""
    for i in range(count):
        total[i] = 0.0
    for k in range(0, len(terms), 2):
        high, low = terms[k], terms[k + 1]
        for i in range(count):
            total[i] = (total[i] * x[i] + high) * x[i] + low
