"""An electronically steered flat panel, as a continuous aperture."""

from dataclasses import dataclass

import numpy as np

from simsat.antennas.antenna import direction_rows, require_within
from simsat.antennas.dish import Dish
from simsat.antennas.polarization import JONES, ludwig_field, stack_ports
from simsat.array_types import Complexes, Floats


@dataclass(frozen=True)
class FlatPanel(Dish):
    """An electronically steered circular aperture. It aims at `steer`, or else straight ahead.

    The pattern is that of a `Dish`, moved in the UV plane, so the beam widens as it scans. The gain
    is zero behind the panel. `peak_gain` is before the scan loss.

    Attributes:
        scan_exponent: The gain falls as cos θ to this power, with θ from the panel's normal. 1 is
            the loss of the projected area.
        max_scan_deg: The largest θ to which the beam can be steered. In a run, a satellite beyond
            it has set.

    Examples:
        >>> panel, aside = FlatPanel(0.5), np.array([0.6, 0.0, 0.8])
        >>> round(float(panel.gain(aside, 12e9, steer=aside)) / panel.peak_gain(12e9), 3)
        0.8
    """

    scan_exponent: float = 1.0
    max_scan_deg: float = 90.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(1.0, 5.0, scan_exponent=self.scan_exponent)
        require_within(1.0, 90.0, max_scan_deg=self.max_scan_deg)

    def scan_limit_deg(self, frequency_hz: float) -> float:
        return self.max_scan_deg

    def field(
        self,
        direction: Floats,
        frequency_hz: float,
        distance_m: Floats | None = None,
        steer: Floats | None = None,
    ) -> Complexes:
        rows, amplitude = direction_rows(direction), self._steered(direction, frequency_hz, steer)
        ports = [ludwig_field(rows, amplitude, port) for port in JONES[self.polarization]]
        return stack_ports(ports).reshape(*direction.shape[:-1], self.ports, 3)

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        amplitude = self._steered(direction, frequency_hz, steer)
        return np.square(amplitude, dtype=float).reshape(direction.shape[:-1])

    def _steered(self, direction: Floats, frequency_hz: float, steer: Floats | None) -> Floats:
        """(row,) float32: the square root of the gain, with its sign."""
        offset = np.array(direction, order="C")
        if steer is not None:
            offset[..., :2] -= steer[..., :2]
        offset[..., 2] = 1.0  # in front, a dish's pattern reads u and v alone
        scan = np.maximum(direction[..., 2].ravel(), 0.0) ** (self.scan_exponent / 2)
        return self._amplitude(direction_rows(offset), frequency_hz) * scan.astype(np.float32)
