"""Blockage in a street: a link is clear where the obstacle field is below a threshold.

The threshold gives each elevation its LOS share, over all azimuths. It is higher along the street
than across it.
"""

import math
from collections.abc import Callable

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.scalars import ramp
from simsat._numba.vectors import cross, inner, vector_at
from simsat.array_types import Floats
from simsat.channel.blockage.normal import level_above, share_below
from simsat.channel.blockage.obstacles import ObstacleField
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.parameters.blockage_scales import BlockageScales
from simsat.channel.parameters.environment import LOWEST_ELEVATION_DEG

# The direct path fades in over this much of the obstacle field: about 2 m of a city's road.
BLEND_WIDTH = 0.1
_STEP_DEG = 0.5
ELEVATIONS_DEG = np.arange(0.0, 90.0 + 2 * _STEP_DEG, _STEP_DEG)
_LOWEST_SINE = math.sin(math.radians(LOWEST_ELEVATION_DEG))


class StreetBlockage(Obstruction):
    """`los_share` is the LOS probability at each of `ELEVATIONS_DEG`.

    `stretch` is a factor on `scales.distance_m` at each of them, if that varies.
    """

    def __init__(
        self, seed: int, los_share: Floats, scales: BlockageScales, stretch: Floats | None = None
    ) -> None:
        self.scales, self._stretch = scales, stretch
        self.spacing_m = min(2.0, scales.distance_m / 10.0)
        self._obstacles = ObstacleField(seed, scales.distance_m, scales.angle_deg, stretch)
        self._thresholds = np.array([thresholds(los_share, s) for s in (0.0, scales.street)])

    def blend(self, geometry: Geometry) -> Floats:
        return _blend(self._margin(geometry, only_near_edges=True))

    def margin(self, geometry: Geometry) -> Floats:
        """Return (row,): by how much the field is below the threshold. Above 0, a link is LOS."""
        return self._margin(geometry, only_near_edges=False)

    def _margin(self, geometry: Geometry, only_near_edges: bool) -> Floats:
        """Where the blend is sure to be 0 or 1, it need not be exact."""
        stretch = None
        if self._stretch is not None:
            stretch = np.interp(geometry.look.elevation_deg, ELEVATIONS_DEG, self._stretch)
        street = self.scales.street
        course = geometry.course if street else np.zeros_like(geometry.up)
        threshold = _threshold(self._thresholds, street, course, geometry.rows)
        band = np.column_stack([threshold - BLEND_WIDTH, threshold]) if only_near_edges else None
        return threshold - self._obstacles.level(geometry, stretch, band)


def street_blockage(seed: int, los_probability: Floats, scales: BlockageScales) -> StreetBlockage:
    """Build the blockage for a table's LOS probabilities at 10°, 20°, ... 90° (linear between)."""
    share = np.interp(ELEVATIONS_DEG, np.arange(10.0, 91.0, 10.0), los_probability)
    return StreetBlockage(seed, share, scales)


@kernel
def lean(across: Floats | float, upward: Floats | float) -> Floats | float:
    """How far a direction leans towards the street's walls: 0 along it, up to 1 across it.

    This is the sine of the angle from the zenith in the street's cross-section, from the
    direction's components across the street and upward.
    """
    return np.abs(across) / np.sqrt(across**2 + np.maximum(upward, _LOWEST_SINE) ** 2)


def thresholds(los_share: Floats, street: float) -> Floats:
    """Return the threshold along the street at `ELEVATIONS_DEG`, for those shares."""
    elevation = np.radians(ELEVATIONS_DEG)[:, None]
    azimuth = (np.arange(45) + 0.5) * (math.pi / 90)
    plain_lean: Callable[[Floats, Floats], Floats] = lean.py_func  # type: ignore[attr-defined]
    drop = street * plain_lean(np.cos(elevation) * np.sin(azimuth), np.sin(elevation))
    wanted = level_above(los_share)
    threshold = wanted + drop.mean(axis=1)
    for _ in range(12):  # the probit of the mean share is nearly linear, with a slope near 1
        reached = share_below(threshold[:, None] - drop).mean(axis=1)
        threshold += wanted - level_above(reached)
    return threshold


@kernel
def _threshold(table: Floats, street: float, course: Floats, rows: LinkRows) -> Floats:
    """`table` is (without and with a street, elevation). A short `course` is between the two."""
    found = np.empty(len(course))
    for i in range(len(course)):
        towards, up = vector_at(rows.direction, i), vector_at(rows.up, i)
        sine = min(max(inner(towards, up), 0.0), 1.0)
        place = math.degrees(math.asin(sine)) / _STEP_DEG
        k = int(place)
        found[i] = table[0, k] + (place - k) * (table[0, k + 1] - table[0, k])
        side = cross(vector_at(course, i), up)
        known = math.sqrt(inner(side, side))
        if known > 0.0:
            along = table[1, k] + (place - k) * (table[1, k + 1] - table[1, k])
            along -= street * lean(inner(towards, side) / known, sine)
            found[i] += known * (along - found[i])
    return found


@kernel
def _blend(margin: Floats) -> Floats:
    blend = np.empty_like(margin)
    for i in range(len(margin)):
        blend[i] = ramp(margin[i] / BLEND_WIDTH)
    return blend
