"""The Earth's shape and gravity, and coordinates on it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.vectors import Vector, flat_at, put_flat
from simsat.array_types import Floats

ROTATION_RATE_RAD_S = 7.29211585453e-5  # Jaeckel et al., Table I


@dataclass(frozen=True)
class Earth:
    """An ellipsoid of revolution with a J2 gravity field. `radius_m` is the equator's."""

    radius_m: float
    flattening: float
    gm_m3_s2: float
    j2: float

    @property
    def polar_radius_m(self) -> float:
        return self.radius_m * (1.0 - self.flattening)

    def position_ecef_m(
        self, latitude_deg: ArrayLike, longitude_deg: ArrayLike, altitude_m: ArrayLike = 0.0
    ) -> Floats:
        """(..., xyz) from geodetic coordinates."""
        return self.position_above(up_vector(latitude_deg, longitude_deg), altitude_m)

    def position_above(self, up: Floats, altitude_m: ArrayLike = 0.0) -> Floats:
        """(..., xyz) of the place whose vertical is the unit vector `up`."""
        stretched = up * np.array([self.radius_m, self.radius_m, self.polar_radius_m]) ** 2
        foot = stretched / np.sqrt(np.sum(stretched * up, axis=-1, keepdims=True))
        return foot + np.asarray(altitude_m, dtype=float)[..., None] * up

    def up(self, position_ecef_m: Floats) -> Floats:
        """(..., xyz): the unit normal of the ellipsoid that passes through each position."""
        rows = np.ascontiguousarray(position_ecef_m, dtype=float).reshape(-1, 3)
        return _normals(rows, self.radius_m, self.polar_radius_m).reshape(position_ecef_m.shape)

    def geodetic(self, position_ecef_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Latitude and longitude in degrees, and altitude in metres."""
        up = self.up(position_ecef_m)
        altitude = np.sum((position_ecef_m - self.position_above(up)) * up, axis=-1)
        return *coordinates_deg(up), altitude


WGS84 = Earth(6_378_137.0, 1 / 298.257223563, 3.986004418e14, 1.08262668e-3)
"""The WGS 84 ellipsoid. `WGS84.position_ecef_m(latitude_deg, longitude_deg, altitude_m)` gives
Earth-fixed positions (..., xyz), and `WGS84.geodetic(position_ecef_m)` the reverse.
"""
SPHERE = Earth(6_378_137.0, 0.0, 6.67408e-11 * 5.9722e24, 1.082636e-3)  # Table I
"""The spherical Earth of Jaeckel et al., with the same methods."""


def up_vector(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Floats:
    """(..., xyz): the vertical at a geodetic latitude and longitude."""
    lat, lon = np.broadcast_arrays(np.radians(latitude_deg), np.radians(longitude_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def coordinates_deg(up: Floats) -> tuple[Floats, Floats]:
    """The latitude and longitude of a (..., xyz) vertical."""
    x, y, z = up[..., 0], up[..., 1], up[..., 2]
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


@inline_kernel
def normal(x: float, y: float, z: float, a: float, b: float) -> tuple[float, float, float]:
    """The vertical through a point, for semi-axes a and b: two rounds of Bowring's (1976) formula.

    The error is below 1e-13 rad from the ground to beyond the geostationary orbit.
    """
    p = math.sqrt(x * x + y * y)
    focal = a * a - b * b
    cosine, sine = b * p, a * z  # of the parametric latitude, not yet normalised
    outward = northward = 0.0
    for _ in range(2):
        scale = 1.0 / math.sqrt(cosine * cosine + sine * sine)
        outward = p - focal / a * (cosine * scale) ** 3
        northward = z + focal / b * (sine * scale) ** 3
        cosine, sine = a * outward, b * northward
    scale = 1.0 / math.sqrt(outward * outward + northward * northward)
    horizontal = outward * scale / p if p > 0.0 else 0.0
    return x * horizontal, y * horizontal, northward * scale


@kernel
def foot_under(up: Vector, radius_m: float, polar_radius_m: float) -> Vector:
    """The point of the ellipsoid whose vertical is `up`."""
    x, y, z = up[0] * radius_m**2, up[1] * radius_m**2, up[2] * polar_radius_m**2
    scale = 1.0 / math.sqrt(x * up[0] + y * up[1] + z * up[2])
    return x * scale, y * scale, z * scale


@kernel
def _normals(position: Floats, a: float, b: float) -> Floats:
    flat, up = position.ravel(), np.empty(3 * len(position))
    for i in range(len(position)):
        x, y, z = flat_at(flat, i)
        put_flat(up, i, normal(x, y, z, a, b))
    return up.reshape(-1, 3)
