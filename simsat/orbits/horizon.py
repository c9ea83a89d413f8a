"""The usable sky: the lowest elevation at each azimuth, and any obstructed patches above it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simsat.array_types import Bools, Floats
from simsat.errors import InputError


@dataclass(frozen=True)
class SkyMap:
    """A square picture of the sky, as a Starlink dish gives it: north is up and east is right.

    The zenith angle grows with the radius, to `max_zenith_deg` at the edge. `obstructed` lists
    pixels, counted from 0 row by row from the top.
    """

    size: int
    max_zenith_deg: float
    obstructed: tuple[int, ...]

    def __post_init__(self) -> None:
        if not (2 <= self.size <= 2048 and 1.0 <= self.max_zenith_deg <= 180.0):
            raise InputError("a sky map is 2 to 2,048 pixels wide, and reaches 1° to 180°")
        if not all(0 <= pixel < self.size**2 for pixel in self.obstructed):
            raise InputError(f"this sky map's pixels are counted from 0 to {self.size**2 - 1}")

    @cached_property
    def _picture(self) -> Bools:
        """With a clear border, which stands for all that lies beyond."""
        picture = np.zeros(self.size**2, bool)
        picture[list(self.obstructed)] = True
        return np.pad(picture.reshape(self.size, self.size), 1)

    def hides(self, azimuth_deg: Floats, elevation_deg: Floats) -> Bools:
        radius, azimuth = (90.0 - elevation_deg) / self.max_zenith_deg, np.radians(azimuth_deg)
        row, column = (
            np.clip((1.0 + radius * each) * self.size / 2 + 1.0, 0, self.size + 1).astype(int)
            for each in (-np.cos(azimuth), np.sin(azimuth))
        )
        return self._picture[row, column]


Horizon = tuple[tuple[float, float], ...] | SkyMap


class Mask:
    """The higher of `min_elevation_deg` and a horizon.

    The horizon is (azimuth, elevation) points in degrees, joined by straight lines round the
    compass. Two points at one azimuth make a vertical edge, taken in the order given. Or it is a
    `SkyMap`, which is then `sky`.
    """

    def __init__(
        self, min_elevation_deg: float, horizon: Sequence[tuple[float, float]] | SkyMap = ()
    ) -> None:
        self.sky = horizon if isinstance(horizon, SkyMap) else None
        line = () if isinstance(horizon, SkyMap) else horizon
        points = np.array(line or [(0.0, min_elevation_deg)], dtype=float)
        if not (abs(min_elevation_deg) <= 90.0 and np.all(np.abs(points[:, 1]) <= 90.0)):
            raise InputError("a mask's elevations must be from -90 to 90 degrees")
        if not np.all((points[:, 0] >= 0.0) & (points[:, 0] <= 360.0)):
            raise InputError("a horizon is [azimuth, elevation] pairs, with azimuths from 0 to 360")
        points = points[np.argsort(points[:, 0], kind="stable")]
        wrapped = np.vstack([points[-1] - (360.0, 0.0), points, points[0] + (360.0, 0.0)])
        self.min_elevation_deg = float(min_elevation_deg)
        self.horizon_deg = np.ascontiguousarray(wrapped.T)  # (azimuth-elevation, point)
        self.lowest_deg = max(self.min_elevation_deg, float(points[:, 1].min()))
        self.highest_deg = max(self.min_elevation_deg, float(points[:, 1].max()))

    def raised_to(self, floor_deg: float) -> "Mask":
        """The same horizon, with a `min_elevation_deg` of at least `floor_deg`."""
        points = self.horizon_deg.T[1:-1].tolist()
        return Mask(max(self.min_elevation_deg, floor_deg), self.sky or points)

    def elevation_deg(self, azimuth_deg: Floats) -> Floats:
        """The mask at each azimuth."""
        horizon = np.interp(azimuth_deg % 360.0, self.horizon_deg[0], self.horizon_deg[1])
        return np.maximum(horizon, self.min_elevation_deg)
