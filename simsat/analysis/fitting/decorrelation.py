"""Decorrelation distances from the time series of moving terminals.

The correlation of pairs of samples is fitted with exp(−(d/λ)^p − κ·(θ/θ₀)²), for a distance d on
the ground, an angle θ in the sky and the decorrelation angle θ₀. The second term takes up what the
satellite's motion decorrelates, and the free p finds the 1/e distance whatever the curve's shape.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from simsat.analysis.fitting.reservoirs import SERIES_STEP_M, cell_hash, direction, position_m
from simsat.analysis.fitting.standard_errors import effective_count, place_groups, sums_by, widening
from simsat.array_types import Floats, Ints

_LAGS = (1, 2, 3, 4, 6, 9, 14, 22, 35, 55, 90, 150, 250, 450, 800)
_DISTANCE_EDGES_M = np.geomspace(SERIES_STEP_M / 2, 3000.0, 50)
_ANGLE_EDGES = np.linspace(0.0, 1.5, 11)  # in units of the sky's decorrelation
_BINS = len(_DISTANCE_EDGES_M) * len(_ANGLE_EDGES)
_FEWEST_PAIRS = 50
_STILL_DEG = 0.3
# Pairs that show the decorrelation angle lie in one such cell, and within this angle.
_SAME_PLACE_M, _NEAR_DEG = 5.0, 20.0
_LARGEST_RELATIVE_ERROR = 0.2
# p and κ have a weak prior, for when the pairs cannot fix them. p = 1 is TR 38.901's (7.4.4).
_PRIOR, _PRIOR_STD = np.array([1.0, 1.0]), 0.5
# Samples are clearly smoother than that if p is above this, and this many errors above 1.
_SMOOTH, _SMOOTH_ERRORS = 1.4, 3.0


class Decorrelation(NamedTuple):
    """λ and p, with their errors."""

    distance_m: float
    error_m: float
    exponent: float
    exponent_error: float

    @property
    def is_smooth(self) -> bool:
        return self.exponent > max(_SMOOTH, 1.0 + _SMOOTH_ERRORS * self.exponent_error)


class Pairs:
    """Pairs of one terminal's samples that are near on the ground and in the sky."""

    def __init__(self, series: pl.DataFrame, angle_deg: float) -> None:
        self.rows = rows = series.sort("run", "terminal", "order")
        self._ground_m, sky = position_m(rows), direction(rows)
        track = rows.select(pl.struct("run", "terminal").rle_id()).to_series().to_numpy()
        first = np.concatenate([np.flatnonzero(track[lag:] == track[:-lag]) for lag in _LAGS])
        counts = [np.count_nonzero(track[lag:] == track[:-lag]) for lag in _LAGS]
        second = first + np.repeat(_LAGS, counts)
        distance_m = _separation(self._ground_m, first, second)
        angle = _separation(sky, first, second) / np.radians(angle_deg)
        near = (distance_m > _DISTANCE_EDGES_M[0]) & (distance_m < _DISTANCE_EDGES_M[-1])
        # With no azimuth, the angle is known only for a satellite that stands still.
        moves = angle[near] * angle_deg > _STILL_DEG
        if rows["azimuth_deg"].has_nulls() and near.any() and np.mean(moves) > 0.1:
            near[:] = False
        near &= angle < _ANGLE_EDGES[-1]
        self._first, self._second = first[near], second[near]
        self._track_m = float(distance_m[: counts[0]][near[: counts[0]]].sum())
        self._distance_m, self._angle = distance_m[near], angle[near]
        self._bins = np.searchsorted(_DISTANCE_EDGES_M, self._distance_m) * len(_ANGLE_EDGES)
        self._bins += np.searchsorted(_ANGLE_EDGES, self._angle)

    def decorrelation(self, x: Floats) -> Decorrelation | None:
        """The curve of X, which is (row,); None if the pairs do not show it."""
        a, b = x[self._first], x[self._second]
        known = np.isfinite(a + b)
        a, b, bins = a[known], b[known], self._bins[known]
        product, power = a * b, (a * a + b * b) / 2
        count = np.bincount(bins, minlength=_BINS)
        if count.sum() < _FEWEST_PAIRS:
            return None
        products, powers, distances, angles = (
            np.bincount(bins, values, _BINS)
            for values in (product, power, self._distance_m[known], self._angle[known] ** 2)
        )
        powers = np.maximum(powers, 1e-300)
        correlation = products / powers
        distance_m, angle2 = distances / np.maximum(count, 1), angles / np.maximum(count, 1)
        curve = _fit_curve(correlation, distance_m, angle2, count, self._track_m)
        if curve is None:
            return None
        length_m, exponent, sensitivity, prior_variance = curve
        influence = (sensitivity / powers)[:, bins] * (product - correlation[bins] * power)
        used = sensitivity[0, bins] != 0
        groups = place_groups(self._ground_m, 6 * length_m)[self._first[known][used]]
        freedom = effective_count(groups) - 1
        if freedom < 4:
            return None
        variance = np.sum(sums_by(groups, influence[:, used].T) ** 2, axis=0) * (1 + 1 / freedom)
        error, exponent_error = np.sqrt(variance * widening(freedom) ** 2 + prior_variance).tolist()
        if not error <= _LARGEST_RELATIVE_ERROR:
            return None
        return Decorrelation(length_m, length_m * error, exponent, exponent_error)


def decorrelation_angle_deg(rows: pl.DataFrame, x: Floats) -> float | None:
    """The 1/e angle of the (row,) X, from rows at one place; None if too few are."""
    ground_m, sky = position_m(rows), direction(rows)
    place = cell_hash(rows["run"].to_numpy(), *ground_m.T / _SAME_PLACE_M)
    known = np.isfinite(x + ground_m[:, 0] + rows["azimuth_deg"].to_numpy())
    order = np.lexsort((rows["order"].to_numpy(), place))
    order = order[known[order]]
    first = np.concatenate([order[:-lag] for lag in _LAGS[:8]])
    second = np.concatenate([order[lag:] for lag in _LAGS[:8]])
    same = place[first] == place[second]
    first, second = first[same], second[same]
    angle_deg = np.degrees(_separation(sky, first, second))
    near = (angle_deg > _STILL_DEG) & (angle_deg < _NEAR_DEG)
    if near.sum() < _FEWEST_PAIRS:
        return None
    lost = np.mean((x[first] - x[second])[near] ** 2) / 2
    tried_deg = np.geomspace(180.0, 1.0, 30)
    expected = [np.mean(-np.expm1(-((angle_deg[near] / each) ** 2))) for each in tried_deg]
    return float(np.interp(lost, expected, tried_deg))


def _separation(points: Floats, first: Ints, second: Ints) -> Floats:
    return np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in points.T))


def _fit_curve(
    correlation: Floats, distance_m: Floats, angle2: Floats, count: Ints, track_m: float
) -> tuple[float, float, Floats, Floats] | None:
    """Fit the correlation curve to (bin,) means.

    Returns λ and p, the (2, bin) slopes of ln λ and p in each correlation, and their (2,)
    variances from the prior.
    """
    from scipy.optimize import least_squares

    def curve(shape: Floats, bins: Ints) -> Floats:
        ground = (distance_m[bins] / np.exp(shape[0])) ** shape[1]
        return np.exp(-ground - shape[2] * angle2[bins])

    def misfit(shape: Floats, bins: Ints, weight: Floats, pull: float) -> Floats:
        measured = weight * (curve(shape, bins) - correlation[bins])
        return np.concatenate([measured, pull * (shape[1:] - _PRIOR)])

    bins = np.flatnonzero(count)
    weight = np.sqrt(count[bins] / count.sum())
    starts = [np.array([np.log(length_m), *_PRIOR]) for length_m in _DISTANCE_EDGES_M]
    shape = min(starts, key=lambda start: np.sum(misfit(start, bins, weight, 0.0) ** 2))
    for _ in range(2):
        bins = np.flatnonzero((count > 0) & (distance_m < 1.6 * np.exp(shape[0])))
        if count[bins].sum() < _FEWEST_PAIRS:
            return None
        # The error of 1 − ρ is nearly proportional to it: about 1/√n, for a track of n times λ.
        weight = np.sqrt(count[bins] / count[bins].sum()) / (1.1 - curve(shape, bins))
        pull = 0.5 / np.sqrt(1 + track_m / np.exp(shape[0])) / _PRIOR_STD
        bounds = ([-2.0, 0.4, -0.5], [10.0, 3.0, 30.0])
        solution = least_squares(misfit, shape, bounds=bounds, args=(bins, weight, pull))
        shape = solution.x
    length_m = float(np.exp(shape[0]))
    # λ is to be seen between the pairs' distances, not extrapolated from them.
    ratio = distance_m / length_m
    nearer, farther = count[ratio < 1.2].sum(), count[ratio > 0.8].sum()
    if min(nearer, farther) < _FEWEST_PAIRS or not 2 * SERIES_STEP_M < length_m < 2000.0:
        return None
    response = np.linalg.pinv(solution.jac)[:2]
    sensitivity = np.zeros((2, _BINS))
    sensitivity[:, bins] = response[:, :-2] * weight
    prior_variance = np.sum((response[:, -2:] * pull * _PRIOR_STD) ** 2, axis=1)
    return length_m, float(shape[1]), sensitivity, prior_variance
