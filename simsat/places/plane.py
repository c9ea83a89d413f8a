"""A map's coordinates: metres east and north on the plane that touches WGS 84 at its centre."""

import math
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import kernel
from simsat.array_types import Floats
from simsat.geometry.earth import WGS84, foot_under
from simsat.geometry.frames import local_frame, unit

WIDEST_M = 500e3
"""How far a map may reach from its centre. Lengths on the plane are 0.3 % short there."""
CURVATURE = 1.0 / (2.0 * 6_371_000.0)
"""The ground falls below the horizontal by this times the square of the distance."""
# The columns of an array of rays: the antenna, the unit vector of the ground track, and the
# tangent of the elevation.
X, Y, Z, EAST, NORTH, SLOPE = range(6)

_RADII_M = WGS84.radius_m, WGS84.polar_radius_m
# The far side of the Earth would fall on the map too, so places over 25° away go here instead.
_FAR_M, _FAR_COSINE = 1e8, 0.9
_STEEPEST_DEG = 89.999


@dataclass(frozen=True, eq=False)
class Plane:
    """`frame` is (east-north-up, xyz). Places are given by their (row, xyz) verticals, `up`."""

    frame: Floats

    @staticmethod
    def around(up: Floats) -> "Plane":
        middle = up.min(axis=0) + up.max(axis=0) + 1e-9 * up[0]
        return Plane(np.ascontiguousarray(local_frame(unit(middle[None]))[0]))

    def xy_m(self, up: Floats) -> Floats:
        """(row, east-north)"""
        level = np.zeros(len(up))
        return np.ascontiguousarray(self.rays(up, level, level)[:, :2])

    def up(self, xy_m: Floats) -> Floats:
        """The inverse of `xy_m`."""
        position_m = WGS84.position_above(self.frame[2]) + xy_m @ self.frame[:2]
        for _ in range(4):
            position_m -= WGS84.geodetic(position_m)[2][:, None] * self.frame[2]
        return WGS84.up(position_m)

    def rays(self, up: Floats, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
        """(row, column) rays, whose `Z` is still 0."""
        given = (np.require(each, float, ("C", "W")) for each in (up, azimuth_deg, elevation_deg))
        return _rays(self.frame, *given)


@kernel
def _rays(frame: Floats, up: Floats, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    rays = np.zeros((len(up), 6))
    origin = foot_under((frame[2, 0], frame[2, 1], frame[2, 2]), _RADII_M[0], _RADII_M[1])
    for i in range(len(up)):
        x, y, z = up[i, 0], up[i, 1], up[i, 2]
        foot, outward = foot_under((x, y, z), _RADII_M[0], _RADII_M[1]), math.sqrt(x * x + y * y)
        cosine, sine = (x / outward, y / outward) if outward > 0.0 else (1.0, 0.0)
        azimuth = math.radians(azimuth_deg[i])
        east, north = math.sin(azimuth), math.cos(azimuth)
        ahead = -east * sine - north * z * cosine, east * cosine - north * z * sine, north * outward
        for axis in range(2):
            for k in range(3):
                rays[i, X + axis] += frame[axis, k] * (foot[k] - origin[k])
                rays[i, EAST + axis] += frame[axis, k] * ahead[k]
        if x * frame[2, 0] + y * frame[2, 1] + z * frame[2, 2] < _FAR_COSINE:
            rays[i, X], rays[i, Y], rays[i, EAST], rays[i, NORTH] = _FAR_M, 0.0, 1.0, 0.0
        length = math.sqrt(rays[i, EAST] ** 2 + rays[i, NORTH] ** 2)
        rays[i, EAST], rays[i, NORTH] = rays[i, EAST] / length, rays[i, NORTH] / length
        elevation = min(max(elevation_deg[i], -_STEEPEST_DEG), _STEEPEST_DEG)
        rays[i, SLOPE] = math.tan(math.radians(elevation))
    return rays


@kernel
def edge_depth(along_m: float, across_m: float) -> float:
    """The depth of an edge that lies `along_m` down a ray and `across_m` into it, in √m.

    A depth is √(2Δ) for the extra length Δ of the path over the edge, and is negative where the ray
    is clear. So it is h/√d for a small offset, and ITU-R P.526's ν is the depth times √(2/λ).
    """
    return across_m * math.sqrt(2.0 / (math.sqrt(along_m**2 + across_m**2) + along_m + 1e-12))
