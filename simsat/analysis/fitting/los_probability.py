"""The probability of a line of sight, at 10°, 20°, ... 90° and linear in between.

All nine knots come from one binomial likelihood. A penalty keeps the log odds' departure from a
prior curve smooth, and so decides what the samples leave open: a knot that none is near, or two
knots with all their samples half-way between them.
"""

import numpy as np
import polars as pl

from simsat.analysis.fitting.standard_errors import SamplePlaces, Scales, sums_by, widening
from simsat.analysis.fitting.terms import FEWEST_SAMPLES
from simsat.array_types import Floats
from simsat.channel.blockage.obstacles import layers

_KNOTS_DEG = np.arange(10.0, 100.0, 10.0)
_LARGEST_ERROR = 0.15
_STREET_M = 20e3
# The prior STDs of the departure, in log odds: at a knot, of its step to the next, and of its bend.
_PRIOR_STDS = (10.0, 1.5, 0.7)
_PENALTY = sum(
    (rows := np.diff(np.eye(len(_KNOTS_DEG)), order, axis=0) / std).T @ rows
    for order, std in enumerate(_PRIOR_STDS)
)


def fit_los_probability(
    links: pl.DataFrame, fallback: Floats, distance_m: float, angle_deg: float
) -> tuple[Floats, Floats]:
    """Probabilities and their errors, (knot,), among obstacles of those 1/e scales.

    The error is NaN where the penalty sets the value more than the samples do. If that is so at
    every knot, `fallback` stands unless the samples contradict it.
    """
    los, elevation_deg = links["los"].cast(pl.Float64).to_numpy(), links["elevation_deg"].to_numpy()
    # The LOS state correlates no more than the obstacle field does.
    scales = [Scales(*layer) for layer in layers(distance_m, angle_deg)]
    if links["timed"].any():
        # But along a track, the street's walls hide the same directions all the way.
        scales.append(Scales(_STREET_M, angle_deg))
    dependence = SamplePlaces(links).dependence(*scales)
    if dependence.count < FEWEST_SAMPLES:
        return fallback, np.full(len(_KNOTS_DEG), np.nan)
    # Rows far apart in elevation share their obstacles, but each knot learns from them anew.
    hats = _hats(elevation_deg)
    nearest = hats.argmax(axis=1)
    weight = sum(dependence.take(nearest == knot).count for knot in np.unique(nearest)) / len(los)
    probability = _most_likely(elevation_deg, los, weight, fallback)

    p, slope = hats @ probability, probability * (1.0 - probability)
    # Two more samples of each state keep the variance above 0 (Agresti and Coull).
    near = hats @ (hats.sum(axis=0) * weight)
    eased = (p * near + 2.0) / (near + 4.0)
    spread = np.sqrt(eased * (1.0 - eased))
    design = hats * (weight / spread**2)[:, None]
    prior = _PENALTY / np.outer(*[np.maximum(slope, 0.02)] * 2)
    inverse = np.linalg.inv(design.T @ hats + prior)
    scores = sums_by(dependence.groups, design * (los - p)[:, None])
    covariances = dependence.covariance(design, spread), scores.T @ scores
    variance = np.max([np.diag(inverse @ (each + prior) @ inverse) for each in covariances], axis=0)
    errors = np.sqrt(variance) * widening(dependence.count - 1)
    is_fitted = (errors <= _LARGEST_ERROR) & (hats.sum(axis=0) * weight >= FEWEST_SAMPLES)
    expected = float(np.mean(hats @ fallback))
    chance = np.sqrt(expected * (1.0 - expected) / dependence.count)
    if not is_fitted.any() and abs(los.mean() - expected) < 3.0 * chance:
        probability = fallback
    return probability, np.where(is_fitted, errors, np.nan)


def _hats(elevation_deg: Floats) -> Floats:
    """(row, knot): each knot's share in the probability."""
    knots = np.eye(len(_KNOTS_DEG))
    return np.column_stack([np.interp(elevation_deg, _KNOTS_DEG, knot) for knot in knots])


def _most_likely(elevation_deg: Floats, los: Floats, weight: float, prior: Floats) -> Floats:
    """(knot,) probabilities. Each row counts as `weight` of an independent sample."""
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    steps_deg, step = np.unique(np.round(elevation_deg, 1), return_inverse=True)
    clear, blocked = (weight * np.bincount(step, each) for each in (los, 1.0 - los))
    hats, base = _hats(steps_deg), logit(prior)

    def cost(departure: Floats) -> tuple[float, Floats]:
        high, low = expit(base + departure), expit(-base - departure)
        p, q, pull = hats @ high + 1e-300, hats @ low + 1e-300, _PENALTY @ departure
        value = 0.5 * departure @ pull - clear @ np.log(p) - blocked @ np.log(q)
        return value, pull - high * low * (hats.T @ (clear / p - blocked / q))

    return expit(base + minimize(cost, np.zeros(len(base)), jac=True, method="BFGS").x)
