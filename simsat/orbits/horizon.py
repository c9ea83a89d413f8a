"""The lowest usable elevation at each azimuth."""

from collections.abc import Sequence

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError


class Mask:
    """The higher of `min_elevation_deg` and a horizon.

    The horizon is (azimuth, elevation) points in degrees, joined by straight lines round the
    compass. Two points at one azimuth make a vertical edge, taken in the order given.
    """

    def __init__(
        self, min_elevation_deg: float, horizon: Sequence[tuple[float, float]] = ()
    ) -> None:
        points = np.array(horizon or [(0.0, min_elevation_deg)], dtype=float)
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
        return Mask(max(self.min_elevation_deg, floor_deg), points)

    def elevation_deg(self, azimuth_deg: Floats) -> Floats:
        """The mask at each azimuth."""
        horizon = np.interp(azimuth_deg % 360.0, self.horizon_deg[0], self.horizon_deg[1])
        return np.maximum(horizon, self.min_elevation_deg)
