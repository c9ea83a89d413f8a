"""The parts of the robust fit: regression on medians, censored values, and ranks."""

import numpy as np

from simsat.array_types import Floats

# Residuals below this share of the typical one weigh alike, which keeps the iteration well posed.
_SMOOTHING = 0.01
# Jarque and Bera's statistic. Normal samples pass this less than once in a thousand fits.
_NOT_NORMAL = 40.0
_MOST_CENSORED = 0.03
_GOLDEN = (5.0**0.5 - 1.0) / 2.0


def median_fit(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The (term,) fit of least absolute deviations, by reweighting, and its (row,) residuals."""
    basis, back = _orthonormal(design)
    terms = basis.T @ values
    residual = values - basis @ terms
    for _ in range(200):
        size = np.abs(residual)
        if not (least := _SMOOTHING * np.median(size)):
            break
        weighted = basis.T / np.maximum(size, least)
        step = np.linalg.lstsq(weighted @ basis, weighted @ residual)[0]
        # Reweighting creeps, and any stride below 2 still descends.
        terms = terms + 1.7 * step
        residual = values - basis @ terms
        if np.linalg.norm(step) < 0.01 * least * np.sqrt(len(values)):
            break
    return back @ terms, residual


def _orthonormal(design: Floats) -> tuple[Floats, Floats]:
    """A (row, term) basis of the design, and the matrix that takes its terms to the design's."""
    basis, triangle = np.linalg.qr(design)
    return basis, np.linalg.pinv(triangle)


def fill_censored(values: Floats, design: Floats, fixed: Floats, lg_frequency: Floats) -> Floats:
    """`values`, with each infinite one moved beyond the most extreme finite one of its carrier.

    There they follow the tail of the normal distribution that is fitted, about `design` and the
    `fixed` part. That matters only where over a quarter are censored.
    """
    from scipy.special import log_ndtr, ndtri, ndtri_exp

    censored = np.isinf(values)
    if not censored.any():
        return values
    sign, bound = np.sign(values[censored]), np.empty(censored.sum())
    band = np.round(lg_frequency, 1)
    for each in np.unique(band[censored]):
        seen = values[~censored & (band == each)]
        seen, own = seen if len(seen) else values[~censored], band[censored] == each
        bound[own] = np.where(sign[own] > 0, seen.max(), seen.min())
    share = (0.5 + _GOLDEN * np.arange(len(bound))) % 1.0
    filled = values.copy()
    filled[censored] = bound
    # The finite values scatter less than all would. Without this, a majority at the bound has no σ.
    least = np.median(np.abs(median_fit(design[~censored], (values - fixed)[~censored])[1]))
    for _ in range(1 + int(40 * censored.mean())):
        residual = median_fit(design, filled - fixed)[1]
        sigma = max(np.median(np.abs(residual)), least, 1e-9) / ndtri(0.75)
        centre = (filled - residual)[censored]
        tail = log_ndtr(sign * (centre - bound) / sigma) + np.log(share)
        filled[censored] = centre - sign * sigma * ndtri_exp(tail)
    return filled


def tail_factor(size: Floats, design: Floats) -> float:
    """What shrinks σ so that the model's 90 % interval is no wider than the samples'.

    `size` is the (row,) absolute residual. Samples with two humps, as of links that have a strong
    reflection and links that have none, have wide quartiles but short tails.
    """
    from scipy.special import ndtri

    usual = size - median_fit(design, size)[1]
    if not (known := usual > 0.0).any():
        return 1.0
    ratio = np.quantile(size[known] / usual[known], 0.9) * ndtri(0.75) / ndtri(0.95)
    # Chance alone moves that ratio by about 1.2/√n.
    return float(ratio) if ratio < 1.0 - 2.4 / np.sqrt(len(size)) else 1.0


def median_shifts(values: Floats, centre: Floats, sigma: Floats, lg_frequency: Floats) -> Floats:
    """(row,): the shift of normal distributions that gives their mixture the median of `values`.

    There is one for each octave. It is a Newton step, damped where the mixture has a gap.
    """
    from scipy.special import ndtr

    shifts, octave = np.zeros(len(values)), np.floor(lg_frequency / np.log10(2.0) + 0.5)
    for own in (octave == each for each in np.unique(octave)):
        if (usual := np.median(sigma[own])) > 0.0:
            scale = np.maximum(sigma[own], 0.1 * usual)
            z = (np.median(values[own]) - centre[own]) / scale
            density = np.mean(np.exp(-0.5 * z * z) / scale) / np.sqrt(2.0 * np.pi)
            shifts[own] = (ndtr(z).mean() - 0.5) * density / (density**2 + (0.05 / usual) ** 2)
    return shifts


def normal_scores(x: Floats) -> Floats:
    """Standard normal values with the ranks of (row,) `x`. NaN stays."""
    from scipy.special import ndtri

    known = np.isfinite(x)
    _, group, counts = np.unique(x[known], return_inverse=True, return_counts=True)
    scores = np.full(len(x), np.nan)
    scores[known] = ndtri((np.cumsum(counts) - counts / 2.0) / max(known.sum(), 1))[group]
    return scores


def looks_normal(x: Floats, count: float, censored: int) -> bool:
    """Whether `x`, which is worth `count` independent samples, may be normally distributed."""
    z = (x - x.mean()) / max(x.std(), 1e-300)
    statistic = count / 6.0 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3.0) ** 2 / 4.0)
    return bool(statistic < _NOT_NORMAL and censored <= _MOST_CENSORED * len(x))
