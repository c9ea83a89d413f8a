"""Each path's direction, power and polarisation, from its coefficients and the antenna pattern."""

import warnings
from dataclasses import dataclass

import numpy as np

from simsat._numba.threads import batches, thread_map
from simsat.analysis.arrivals.manifold import sample_manifold
from simsat.analysis.arrivals.wave_search import DEAF, best_places, search_grid
from simsat.antennas.antenna import Antenna, require_hertz
from simsat.array_types import Complexes, Floats, Ints
from simsat.errors import InputError, SimsatWarning
from simsat.geometry.frames import dot

# An antenna is tried on this many paths, with noise 60 dB below them. This share must be within 1°.
_TRIALS, _TRIAL_NOISE, _RESOLVED = 400, 1e-3, 0.9
# Directions with less than this share of the peak gain count as not received.
_UNHEARD = 1e-4
_CURE = (
    "Use an array with a port per element that is not flat (a flat one cannot tell front from "
    'back), such as "spherical_array", or estimate from the logged paths.'
)


@dataclass(frozen=True)
class Arrivals:
    """`direction` is (..., xyz): towards each path's source, in the antenna's body frame.

    The powers are (...): what an isotropic RHCP or LHCP antenna would receive.
    """

    direction: Floats
    right_power: Floats
    left_power: Floats

    @property
    def power(self) -> Floats:
        return self.right_power + self.left_power


class DirectionFinder:
    """Estimates each path's direction of arrival and power from an array's coefficients.

    Args:
        antenna: The receiving array. One that cannot resolve directions is refused.
        frequency_hz: The carrier.

    Attributes:
        ports: The antenna's number of ports.
        polarimetric: Whether the antenna receives both polarisations, so that it gives an XPR.
    """

    def __init__(self, antenna: Antenna, frequency_hz: float) -> None:
        require_hertz(frequency_hz=frequency_hz)
        self.ports = antenna.ports
        if self.ports < 3:
            raise InputError(
                f"An antenna of {self.ports} port{'s' if self.ports > 1 else ''} cannot resolve "
                f"directions. {_CURE}"
            )
        self._manifold = sample_manifold(antenna, frequency_hz)
        self._grid = search_grid(self._manifold)
        response = self._manifold.response(self._grid.nodes)
        gain = np.sum(np.abs(response) ** 2, axis=2)
        heard = gain.sum(axis=1) > _UNHEARD * gain.sum(axis=1).max()
        self._try_out(np.flatnonzero(heard), frequency_hz)
        self.polarimetric = _hears_both(response[heard])
        if heard.mean() < 0.95:
            _warn(f"The antenna is deaf to {1 - heard.mean():.0%} of all directions")
        if not self.polarimetric:
            _warn("The antenna hears one polarisation only, so it gives no XPR")

        # Isotropic ports measure power however a path's rays are spread, so they do it alone.
        flat = np.flatnonzero(gain.min(axis=0) > 0.99 * gain.max(axis=0))
        self._isotropic = _hears_both(response[:, flat])
        self._meters = flat if self._isotropic else np.arange(self.ports)
        self._meter = self._manifold.of_ports(flat) if self._isotropic else self._manifold

    def find(self, coefficients: Complexes) -> Arrivals:
        """Find the direction and the power of single paths.

        Args:
            coefficients: (..., port) complex, each of one path. All zeros mean an absent path.

        Returns:
            `direction`, unit vectors (..., xyz) towards the sources in the antenna's frame, and the
                linear `right_power`, `left_power` and `power` (...) that isotropic circular
                antennas would receive. An absent path lies along x.
        """
        if coefficients.shape[-1:] != (self.ports,):
            raise InputError(
                f"The coefficients have the shape {coefficients.shape}, but the antenna has "
                f"{self.ports} ports. Put the ports on the last axis."
            )
        if not np.isfinite(coefficients).all():
            raise InputError("The coefficients hold NaN or infinity. Set absent paths to 0.")
        shape, rows = coefficients.shape[:-1], coefficients.reshape(-1, self.ports)
        direction, power = np.tile((1.0, 0.0, 0.0), (len(rows), 1)), np.zeros((2, len(rows)))
        present = np.flatnonzero(rows.any(axis=1))

        def fill(part: slice) -> None:
            chosen = present[part]
            direction[chosen], power[:, chosen] = self._find(rows[chosen].astype(complex))

        thread_map(fill, batches(len(present), 8192))
        return Arrivals(direction.reshape(*shape, 3), *power.reshape(2, *shape))

    def _find(self, rows: Complexes) -> tuple[Floats, Floats]:
        """(row, xyz) directions and (right-left, row) powers."""
        parts = rows.view(float)
        scaled = parts / np.sqrt(np.einsum("ij,ij->i", parts, parts))[:, None]
        place = best_places(self._manifold.samples, self._grid, scaled.view(complex))
        # The nearest sample serves isotropic ports, and is exact where their basis is singular.
        response = self._meter.response(np.rint(place) if self._isotropic else place).astype(
            complex
        )
        gram, heard = (
            response.mT.conj() @ response,
            response.mT.conj() @ rows[:, self._meters, None],
        )
        ridge = DEAF * np.trace(gram, axis1=1, axis2=2).real + 1e-60
        first, second = np.linalg.solve(gram + ridge[:, None, None] * np.eye(2), heard)[..., 0].T
        power = np.abs([first - 1j * second, first + 1j * second]) ** 2 / 2.0
        return self._manifold.direction(place), power

    def _try_out(self, nodes: Ints, frequency_hz: float) -> None:
        generator = np.random.default_rng(0)

        def noise(*shape: int) -> Complexes:
            return generator.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2 * shape[1])

        place = self._grid.nodes[generator.choice(nodes, _TRIALS)].astype(float)
        place[:, 1:] += generator.uniform(-1.0, 1.0, (_TRIALS, 2))
        waves = (self._manifold.response(place) @ noise(_TRIALS, 2, 1))[..., 0]
        waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30
        waves += _TRIAL_NOISE * noise(_TRIALS, self.ports)
        found = best_places(self._manifold.samples, self._grid, waves)
        cosine = dot(self._manifold.direction(found), self._manifold.direction(place))
        share = np.mean(cosine > np.cos(np.radians(1.0)))
        if share < _RESOLVED:
            raise InputError(
                f"The antenna cannot resolve directions at {frequency_hz / 1e9:g} GHz: it places "
                f"{share:.0%} of trial paths within 1°, and {_RESOLVED:.0%} are needed. {_CURE}"
            )


def _hears_both(response: Complexes) -> bool:
    """Whether a (direction, port, polarisation) response resolves two polarisations.

    This must hold in nearly all directions.
    """
    if response.shape[1] < 2:
        return False
    sizes = np.linalg.svd(response, compute_uv=False)
    return bool(np.mean(sizes[:, 1] ** 2 > 100 * DEAF * sizes[:, 0] ** 2) > 0.95)


def _warn(cause: str) -> None:
    message = f"{cause}. The power that it misses counts as path loss, and not towards the spreads."
    warnings.warn(message, SimsatWarning, stacklevel=3)
