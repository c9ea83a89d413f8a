"""Unrelated links at chosen elevations: a terminal and a satellite for each, both in motion."""

import math
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.vectors import combine, vector_at
from simsat.array_types import Floats, Ints
from simsat.geometry.earth import ROTATION_RATE_RAD_S, Earth, up_vector
from simsat.geometry.frames import Motion, dot, local_frame, unit
from simsat.mobility.great_circles import KNOT_INTERVAL_S
from simsat.mobility.tracks import Spline, Tracks

# The slant range is that of TR 38.811's equation 6.6-3, whatever the Earth's model.
_EARTH_RADIUS_M = 6_371_000.0
_HIGHEST_LATITUDE_DEG = 60.0
_GEOSTATIONARY_ALTITUDES_M = (35_700e3, 35_900e3)
_LOWEST_ORBIT_M = 100e3


@dataclass(frozen=True)
class Circles:
    """Points that circle the Earth's centre at a steady speed, in a frame that the Earth turns
    against at `spin_rad_s`. The arrays are (drop, xyz) at t = 0, and `rate_rad_s` is (drop,).
    """

    position_m: Floats
    ahead_m: Floats  # where it is a quarter of a turn later
    rate_rad_s: Floats
    spin_rad_s: float = 0.0

    def motion(self, drop: Ints, t_s: Floats) -> Motion:
        """Row by row, Earth-fixed."""
        orbit = self.position_m, self.ahead_m, self.rate_rad_s, self.spin_rad_s
        return Motion(*_circle(*orbit, np.ascontiguousarray(drop), np.ascontiguousarray(t_s)))


@kernel
def _circle(
    start_m: Floats, ahead_m: Floats, rate_rad_s: Floats, spin_rad_s: float, drop: Ints, t_s: Floats
) -> tuple[Floats, Floats]:
    position, velocity = np.empty((len(t_s), 3)), np.empty((len(t_s), 3))
    for i in range(len(t_s)):
        start, ahead = vector_at(start_m, drop[i]), vector_at(ahead_m, drop[i])
        rate = rate_rad_s[drop[i]]
        cosine, sine = math.cos(rate * t_s[i]), math.sin(rate * t_s[i])
        x, y, z = combine(cosine, start, sine, ahead)
        vx, vy, vz = combine(rate * cosine, ahead, -rate * sine, start)
        if spin_rad_s:
            cosine, sine = math.cos(spin_rad_s * t_s[i]), math.sin(spin_rad_s * t_s[i])
            x, y = x * cosine + y * sine, y * cosine - x * sine
            vx, vy = vx * cosine + vy * sine, vy * cosine - vx * sine
            vx, vy = vx + spin_rad_s * y, vy - spin_rad_s * x
        position[i, 0], position[i, 1], position[i, 2] = x, y, z
        velocity[i, 0], velocity[i, 1], velocity[i, 2] = vx, vy, vz
    return position, velocity


@dataclass(frozen=True)
class DropPlan:
    """What all drops have in common. `height_m` is the terminal's antenna's."""

    earth: Earth
    elevation_deg: tuple[float, float]
    altitude_m: float
    speed_m_s: float
    height_m: float

    def draw(self, count: int, seed: int, duration_s: float) -> tuple[Tracks, Circles]:
        """The terminals and the satellites. A drop depends on the seed and its own number alone."""
        draws = np.random.default_rng([seed, *b"drops"]).random((count, 6)).T
        sine = (2.0 * draws[0] - 1.0) * np.sin(np.radians(_HIGHEST_LATITUDE_DEG))
        up = up_vector(np.degrees(np.arcsin(sine)), 360.0 * draws[1])
        place_m = self.earth.position_above(up, self.height_m)
        radius_m = np.sqrt(dot(place_m, place_m))
        course = _level_direction(up, draws[2])
        circles = Circles(place_m, course * radius_m[:, None], self.speed_m_s / radius_m)
        # The channel's knots reach up to a second beyond the last sample.
        knot_s = np.arange(math.ceil((duration_s + 1.0) / KNOT_INTERVAL_S) + 1) * KNOT_INTERVAL_S
        t_s = np.tile(knot_s, count)
        at = circles.motion(np.arange(count).repeat(len(knot_s)), t_s)
        knots, first = (
            Spline(t_s, at.position_m, at.velocity_m_s),
            np.arange(count + 1) * len(knot_s),
        )
        speed_m_s = np.full(count, float(self.speed_m_s))
        terminals = Tracks(self.earth, knots, first, speed_m_s, np.ones(count, bool), course)

        low, high = np.radians(self.elevation_deg)
        elevation = (low + (high - low) * draws[3])[:, None]
        rise_m, height_m = _EARTH_RADIUS_M * np.sin(elevation), self.altitude_m
        range_m = np.sqrt(rise_m**2 + height_m * (height_m + 2.0 * _EARTH_RADIUS_M)) - rise_m
        towards = np.cos(elevation) * _level_direction(up, draws[4]) + np.sin(elevation) * up
        return terminals, self._orbits(place_m + range_m * towards, draws[5])

    def _orbits(self, position_m: Floats, turns: Floats) -> Circles:
        """Circular orbits in any direction. A geostationary satellite or a HAPS is at rest."""
        radius_m = np.sqrt(dot(position_m, position_m))
        ahead_m = _level_direction(unit(position_m), turns) * radius_m[:, None]
        low_m, high_m = _GEOSTATIONARY_ALTITUDES_M
        if self.altitude_m < _LOWEST_ORBIT_M or low_m <= self.altitude_m <= high_m:
            return Circles(position_m, ahead_m, np.zeros(len(turns)))
        rate_rad_s = np.sqrt(self.earth.gm_m3_s2 / radius_m**3)
        return Circles(position_m, ahead_m, rate_rad_s, ROTATION_RATE_RAD_S)


def _level_direction(up: Floats, turns: Floats) -> Floats:
    """(row, xyz): horizontal, that many turns clockwise from north."""
    frame, angle = local_frame(up), 2.0 * np.pi * turns[:, None]
    return frame[:, 0] * np.sin(angle) + frame[:, 1] * np.cos(angle)
