"""Keplerian orbits with the secular drift of J2 (Jaeckel et al., Section II; ITU-R S.1503).

Three of the paper's equations are misprinted. The comments mark the corrected ones.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.compiler import kernel
from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.earth import Earth
from simsat.geometry.time import Epoch
from simsat.orbits.constellation import Constellation


class KeplerConstellation(Constellation):
    """Satellites given by their elements at t = 0. Each element is a scalar or (satellite,)."""

    def __init__(
        self,
        satellites: Sequence[str],
        earth: Earth,
        epoch: Epoch,
        *,
        semi_major_axis_m: ArrayLike,
        eccentricity: ArrayLike = 0.0,
        inclination_deg: ArrayLike = 0.0,
        raan_deg: ArrayLike = 0.0,
        arg_periapsis_deg: ArrayLike = 0.0,
        true_anomaly_deg: ArrayLike = 0.0,
    ) -> None:
        self.satellites, self._epoch = tuple(satellites), epoch
        a, e, *angles = (
            np.broadcast_to(np.asarray(element, dtype=float), len(self.satellites))
            for element in (
                semi_major_axis_m,
                eccentricity,
                inclination_deg,
                raan_deg,
                arg_periapsis_deg,
                true_anomaly_deg,
            )
        )
        if not np.all((e >= 0.0) & (e < 1.0)):
            raise InputError("eccentricity must be at least 0 and below 1")
        perigee_m = float(np.min(a * (1.0 - e))) - earth.radius_m
        if not perigee_m > 0.0:
            raise InputError(
                f"the orbit's perigee is {-perigee_m / 1e3:,.0f} km below the ground: "
                "the semi-major axis counts from the Earth's centre"
            )
        self.eccentricity = e
        inclination, raan, periapsis, anomaly = np.radians(angles)

        sine_squared = np.sin(inclination) ** 2
        p = 1.5 * earth.j2 * (earth.radius_m / (a * (1.0 - e**2))) ** 2
        n = np.sqrt(earth.gm_m3_s2 / a**3) * (1 + p * (1 - 1.5 * sine_squared) * np.sqrt(1 - e**2))
        # Corrected: tan(E/2) = √((1−e)/(1+e))·tan(ν/2).
        eccentric = 2.0 * np.arctan2(
            np.sqrt(1.0 - e) * np.sin(anomaly / 2), np.sqrt(1.0 + e) * np.cos(anomaly / 2)
        )
        self._shape = np.stack([a, e, inclination], axis=-1)
        self._angles = np.stack([raan, periapsis, eccentric - e * np.sin(eccentric)], axis=-1)
        self._rates = np.stack(
            [-n * p * np.cos(inclination), n * p * (2.0 - 2.5 * sine_squared), n], axis=-1
        )

    def positions_inertial_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        """(satellite, time, xyz), with x towards the vernal equinox."""
        chosen = slice(None) if members is None else members
        times = np.ascontiguousarray(t_s, dtype=float)
        return _propagate(self._shape[chosen], self._angles[chosen], self._rates[chosen], times)

    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        return self._epoch.to_ecef(self.positions_inertial_m(t_s, members), t_s)


@kernel
def _eccentric_anomaly(mean: float, e: float) -> float:
    """Kepler's equation by Newton's method, from Danby's (1987) starting value."""
    mean -= math.tau * math.floor(mean / math.tau + 0.5)
    if e == 0.0:
        return mean
    anomaly = mean + math.copysign(0.85 * e, mean)
    for _ in range(50):
        step = (anomaly - e * math.sin(anomaly) - mean) / (1.0 - e * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-12:
            break
    return anomaly


@kernel
def _propagate(shape: Floats, angles: Floats, rates: Floats, t_s: Floats) -> Floats:
    position, turns = np.empty((len(shape), len(t_s), 3)), np.empty((2, len(t_s), 2))
    for s in range(len(shape)):
        a, e = shape[s, 0], shape[s, 1]
        cos_i, sin_i = math.cos(shape[s, 2]), math.sin(shape[s, 2])
        for n in range(2):  # the node and the periapsis, which a plane's satellites share
            if s == 0 or angles[s, n] != angles[s - 1, n] or rates[s, n] != rates[s - 1, n]:
                for k in range(len(t_s)):
                    angle = angles[s, n] + rates[s, n] * t_s[k]
                    turns[n, k, 0], turns[n, k, 1] = math.cos(angle), math.sin(angle)
        for k in range(len(t_s)):
            cos_node, sin_node = turns[0, k, 0], turns[0, k, 1]
            cos_periapsis, sin_periapsis = turns[1, k, 0], turns[1, k, 1]
            anomaly = _eccentric_anomaly(angles[s, 2] + rates[s, 2] * t_s[k], e)
            # R·cos ν and R·sin ν, with the corrected R = a·(1−e²)/(1 + e·cos ν).
            along = a * (math.cos(anomaly) - e)
            across = a * math.sqrt(1.0 - e * e) * math.sin(anomaly)
            to_node = along * cos_periapsis - across * sin_periapsis
            past_node = along * sin_periapsis + across * cos_periapsis
            position[s, k, 0] = to_node * cos_node - past_node * sin_node * cos_i
            # Corrected: the sign is +.
            position[s, k, 1] = to_node * sin_node + past_node * cos_node * cos_i
            position[s, k, 2] = past_node * sin_i
    return position
