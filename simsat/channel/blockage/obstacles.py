"""The obstacle field: how much stands in the way, as a function of place and direction.

It is Gaussian with unit variance, and the sum of three layers of equal variance: small obstacles
such as trees and gaps between houses, buildings, and city blocks. One layer alone cannot give
both the short stretches and the long memory that drives show.
"""

import math

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.vectors import combine, inner, vector_at
from simsat.array_types import Floats, Ints
from simsat.channel.fields import draw_field, field_at, steepest
from simsat.channel.link_geometry import Geometry, LinkRows

LAYERS = 3
# From one layer to the next. Fitted to the drives, with the city's `BlockageScales`.
DISTANCE_RATIO, ANGLE_RATIO = 3.5, 2.0
_SINUSOIDS = 128
# Far more than the error of `field_at`.
_ROUNDING = 1e-3


def _layer_scales(ratio: float) -> Floats:
    """(layer,) 1/e scales such that the mean of the layers' correlations is 1/e at 1."""
    scales = ratio ** np.arange(LAYERS)
    apart = np.geomspace(scales[0], scales[-1], 2000)
    lost = 1.0 - np.exp(-((apart[:, None] / scales) ** 2)).mean(axis=1)
    return scales / np.interp(1.0 - 1.0 / math.e, lost, apart)


_DISTANCES, _ANGLES = _layer_scales(DISTANCE_RATIO), _layer_scales(ANGLE_RATIO)


def layers(distance_m: float, angle_deg: float) -> list[tuple[float, float]]:
    """The 1/e distance and angle of each layer of a field that has these."""
    return list(zip(distance_m * _DISTANCES, angle_deg * _ANGLES, strict=True))


def correlation(distance: Floats, angle: Floats) -> Floats:
    """The field's correlation over distances and angles that are in units of its 1/e scales."""
    exponent = (distance[..., None] / _DISTANCES) ** 2 + (angle[..., None] / _ANGLES) ** 2
    return np.exp(-exponent).mean(axis=-1)


def distance_for(changes_per_m: Floats, threshold: Floats) -> Floats:
    """The 1/e distance at which a road crosses `threshold` that often (Rice's formula)."""
    slope = math.sqrt(2.0 * np.mean(_DISTANCES**-2))
    return slope * np.exp(-0.5 * threshold**2) / (math.pi * changes_per_m)


class ObstacleField:
    """One seed's obstacles, with the 1/e scales `distance_m` and `angle_deg`.

    Layers are numbered from the finest of those three. A seed gives each number the same layer,
    so fields that differ only in `stretches` share their obstacles.
    """

    def __init__(
        self, seed: int, distance_m: float, angle_deg: float, stretches: Floats | None = None
    ) -> None:
        """`stretches` is the range of the factors on the distance that `level` may be given."""
        shifts = _shift(np.ones(1) if stretches is None else stretches)
        self._first = math.floor(shifts.min())
        self._layers = np.array(
            [
                draw_field(
                    np.random.default_rng([seed, 14, number % 2**16]),
                    distance_m * _DISTANCES[0] * DISTANCE_RATIO**number,
                    angle_deg * _ANGLES[0] * ANGLE_RATIO**number,
                    _SINUSOIDS,
                )
                for number in range(self._first, math.ceil(shifts.max()) + LAYERS)
            ]
        )
        per_m, per_direction = np.sum([steepest(layer) for layer in self._layers], axis=0)
        self._steepest = per_m / math.sqrt(LAYERS), per_direction / math.sqrt(LAYERS)

    def level(
        self, geometry: Geometry, stretch: Floats | None = None, band: Floats | None = None
    ) -> Floats:
        """Return (row,) values. `stretch` is a (row,) factor on the distance.

        Outside a (row, low-high) `band`, a value is only sure to be on the right side of it.
        """
        shift = np.zeros(len(geometry)) if stretch is None else _shift(stretch)
        band = np.tile([-np.inf, np.inf], (len(geometry), 1)) if band is None else band
        return _level(self._layers, shift - self._first, geometry.rows, self._steepest, band)


def _shift(stretch: Floats) -> Floats:
    """The shift of the three layers, in layers, for a road to cross `stretch` times fewer edges.

    Scaling the field itself would move every obstacle on Earth as the factor changed. So variance
    passes from the finest layer to the next coarser one, which the mean square slope follows.
    """
    whole = np.floor(np.log(stretch) / math.log(DISTANCE_RATIO))
    rest = stretch / DISTANCE_RATIO**whole
    return whole + (1.0 - rest**-2) / (1.0 - DISTANCE_RATIO**-2)


@kernel
def _level(
    layers: Ints, start: Floats, rows: LinkRows, steepest: tuple[float, float], band: Floats
) -> Floats:
    """Sum the layers from `start` to `start + LAYERS`, with the variance split at both ends.

    A row takes the last sum, if that is so near that the field cannot have come into its `band`.
    """
    foot_m, direction = rows.foot_m, rows.direction
    level, last = np.zeros(len(start)), 0
    waves, work = layers.astype(np.float32), np.empty(layers.shape[2], np.float32)
    for i in range(len(start)):
        place_m, towards = vector_at(foot_m, i), vector_at(direction, i)
        moved_m = combine(1.0, place_m, -1.0, vector_at(foot_m, last))
        turned = combine(1.0, towards, -1.0, vector_at(direction, last))
        reach = steepest[0] * math.sqrt(inner(moved_m, moved_m)) + _ROUNDING
        reach += steepest[1] * math.sqrt(inner(turned, turned))
        is_outside = level[last] + reach < band[i, 0] or level[last] - reach > band[i, 1]
        if i > 0 and is_outside and start[i] == start[last]:
            level[i] = level[last]
            continue
        last = i
        for k in range(len(layers)):
            variance = (min(k + 1.0, start[i] + LAYERS) - max(float(k), start[i])) / LAYERS
            if variance > 0.0:
                level[i] += math.sqrt(variance) * field_at(layers, waves, k, place_m, towards, work)
    return level
