"""The seven terms of one large-scale parameter, and which of them the samples identify."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from simsat.analysis.fitting.medians import (
    fill_censored,
    looks_normal,
    median_fit,
    median_shifts,
    normal_scores,
    tail_factor,
)
from simsat.analysis.fitting.standard_errors import Dependence, SamplePlaces, Scales
from simsat.analysis.surfaces import regressors
from simsat.array_types import Bools, Floats
from simsat.channel.parameters.environment import (
    ALPHA,
    ASD,
    BETA,
    DELTA,
    EPSILON,
    ESD,
    GAMMA,
    KF,
    LSPS,
    MU,
    PL,
    SIGMA,
    TERMS,
    XPR,
)

# For each term, the regressor that it multiplies.
_REGRESSOR = np.array([0, 1, 2, 3, 0, 2, 3])

FEWEST_SAMPLES = 8
_SAMPLES_PER_TERM = 4
# A term with a larger error, in dB, is held: Table III's values would be lost in it. 1 dB counts
# as 0.05 decades, the ratio of the spreads' σ to the K-factor's.
_LARGEST_ERROR_DB = np.array([3.0, 0.5, 2.0, 3.0, np.inf, 1.0, 1.5])
_DECADES_PER_DB = 0.05
# ...unless it lies this many errors from the value at which it would be held.
_CONTRADICTION = 5.0
# A robust fit's limits grow in proportion to its σ beyond this, in dB. Real channels scatter far
# more than Table III, and nothing but the samples tells their slopes.
_USUAL_SIGMA_DB = 5.0
# The upper quartile of the standard normal distribution.
_QUARTILE = 0.6744897501960817
# The least STD, in decades, of what a regressor does not share with the others. One orbit height
# leaves up to 0.04 in lg d, through which ε would pick up any curvature in elevation.
_LEAST_SPREAD = {
    GAMMA: (0.01, "the carrier frequency does not vary enough"),
    ALPHA: (0.01, "the elevation does not vary enough"),
    EPSILON: (0.06, "the distance does not vary enough apart from the elevation"),
}

NO_SAMPLES = "the samples hold no values"
TOO_FEW = "there are too few independent samples"
TOO_UNCERTAIN = "the samples leave too wide an error"


@dataclass
class TermFit:
    """`errors` is NaN for the terms in `held`, which gives each one's reason."""

    scales: Scales  # that the errors rest on
    terms: Floats = field(default_factory=lambda: np.zeros(len(TERMS)))
    errors: Floats = field(default_factory=lambda: np.full(len(TERMS), np.nan))
    held: dict[int, str] = field(default_factory=dict)
    # Where σ is lower than this, X cannot be told from rounding or from σ's own error.
    least_sigma: float = np.inf
    is_robust: bool = False

    def standardised(self, rows: pl.DataFrame, lsp: int) -> Floats:
        """(row,): X, or NaN where it is not known."""
        design, values, valid = _observations(rows, lsp)
        sigma = design[:, _REGRESSOR[SIGMA:]] @ self.terms[SIGMA:]
        residual = (values - design @ self.terms[:SIGMA]) * (-1 if lsp == PL else 1)
        known = valid & (sigma > self.least_sigma)
        x = np.divide(residual, sigma, out=np.full(len(rows), np.nan), where=known)
        return normal_scores(x) if self.is_robust else x

    def suits(self, rows: pl.DataFrame, lsp: int, layout: SamplePlaces) -> bool:
        """Whether the samples scatter about this least-squares fit as the model says."""
        known = np.isfinite(x := self.standardised(rows, lsp))
        if not known.any():
            return True
        count = layout.dependence(self.scales).take(known).count
        return looks_normal(x[known], count, int(rows[LSPS[lsp]].is_infinite().sum()))


def free_space_terms(lsp: int) -> Floats:
    """(term,): the slopes that geometry alone gives."""
    terms = np.zeros(len(TERMS))
    if lsp == PL:
        terms[[EPSILON, GAMMA]] = 20.0
    elif lsp in (ASD, ESD):
        terms[EPSILON] = -1.0
    return terms


def fit_terms(
    rows: pl.DataFrame,
    layout: SamplePlaces,
    lsp: int,
    scales: Scales,
    fallback: Floats,
    slopes: Floats,
    robust: bool = False,
) -> TermFit:
    """Fit `lsp`. Single terms are held as in `slopes`, a whole mean or σ as in `fallback`.

    A `robust` fit follows medians, and takes infinite values as censored.
    """
    design, values, valid = _observations(rows, lsp)
    if not valid.any():
        return TermFit(scales, fallback.copy(), held=dict.fromkeys(range(len(TERMS)), NO_SAMPLES))
    if robust:
        valid = regressors(rows, lsp)[1] & ~np.isnan(values)
    design, values = design[valid], values[valid]
    unit = 1.0 if lsp in (PL, KF, XPR) else _DECADES_PER_DB
    limits = _LARGEST_ERROR_DB * unit
    dependence = layout.dependence(scales).take(valid)
    if dependence.count < FEWEST_SAMPLES:
        fit = TermFit(scales, fallback.copy(), held=dict.fromkeys(range(len(TERMS)), TOO_FEW))
        finite = np.isfinite(values)
        _fit_level(fit, design[finite], values[finite], dependence.count, slopes, limits[MU])
        return fit

    fit = TermFit(scales, slopes.copy(), held=_unvaried(regressors(rows, PL)[0][valid]))
    squares = layout.dependence(scales, squares=True).take(valid)
    kind, fit.is_robust = _MedianProblem if robust else _Problem, robust
    problem = kind(design, values, dependence, squares, rounding=1e-4 * unit)
    # The mean's errors need σ, which needs residuals: these come from all terms that may be free.
    candidates = [term for term in (MU, GAMMA, ALPHA, EPSILON) if term not in fit.held]
    while len(candidates) * _SAMPLES_PER_TERM > dependence.count:
        fit.held[candidates.pop()] = TOO_FEW
    problem.take_residuals(candidates, slopes)
    if robust:
        sigma = np.sqrt(np.median(problem.squared)) / _QUARTILE
        limits = limits * max(sigma / (_USUAL_SIGMA_DB * unit), 1.0)
    _select(fit, [SIGMA, DELTA, BETA], problem.solve_sigma, slopes, limits)
    problem.sigma = np.maximum(design[:, _REGRESSOR[SIGMA:]] @ fit.terms[SIGMA:], 0.0)
    _select(fit, candidates, problem.solve_mean, slopes, limits)
    if robust:
        _centre(fit, design, problem.values, problem.sigma)
    fit.least_sigma = max(0.2 * float(problem.sigma.mean()), problem.rounding)
    return fit


def _centre(fit: TermFit, design: Floats, values: Floats, sigma: Floats) -> None:
    """Move μ and γ so that each carrier's median over all elevations is the samples'.

    A skewed distribution has another than the normal one with its median at each elevation.
    """
    residual = values - design @ fit.terms[:SIGMA]
    trend = design[:, ALPHA] * fit.terms[ALPHA]
    shifts = median_shifts(trend + residual, trend, sigma, design[:, GAMMA])
    free = [term for term in (MU, GAMMA) if term not in fit.held]
    fit.terms[free] += np.linalg.lstsq(design[:, free], shifts)[0]


def _observations(rows: pl.DataFrame, lsp: int) -> tuple[Floats, Floats, Bools]:
    design, valid = regressors(rows, lsp)
    values = rows[LSPS[lsp]].to_numpy()
    return design, values, valid & np.isfinite(values)


def _unvaried(design: Floats) -> dict[int, str]:
    held: dict[int, str] = {}
    free = [MU]
    for term, (least, reason) in _LEAST_SPREAD.items():
        shared = design[:, free] @ np.linalg.lstsq(design[:, free], design[:, term])[0]
        if np.std(design[:, term] - shared) >= least:
            free.append(term)
        else:
            held |= dict.fromkeys(np.flatnonzero(term == _REGRESSOR).tolist(), reason)
    return held


def _fit_level(
    fit: TermFit, design: Floats, values: Floats, count: float, slopes: Floats, limit: float
) -> None:
    """Free μ in a fit that holds all. So few samples cannot tell their error without the held σ."""
    fallback = fit.terms.copy()
    levels = values - design[:, EPSILON:] @ slopes[EPSILON:SIGMA]
    sigma = np.mean(np.maximum(design[:, _REGRESSOR[SIGMA:]] @ fallback[SIGMA:], 0.0))
    error = np.hypot(sigma, levels.std()) / np.sqrt(count)
    offset = np.mean(values - design @ fallback[:SIGMA])
    if error <= limit or abs(offset) > _CONTRADICTION * error:
        fit.terms[:SIGMA] = levels.mean(), *slopes[EPSILON:SIGMA]
        fit.errors[MU] = error
        del fit.held[MU]


def _select(
    fit: TermFit,
    terms: list[int],
    solve: Callable[[list[int], Floats], tuple[Floats, Floats]],
    slopes: Floats,
    limits: Floats,
) -> None:
    """Fit `terms`, and hold the last weak slope until none is left. The first is always free."""
    free = [term for term in terms if term not in fit.held]
    while True:
        values, errors = solve(free, slopes)
        departures = np.abs(values - slopes[free])
        weak = ~((errors <= limits[free]) | (departures > _CONTRADICTION * errors))[1:]
        if not weak.any():
            fit.terms[free], fit.errors[free] = values, errors
            return
        fit.held[free.pop(1 + np.flatnonzero(weak)[-1])] = TOO_UNCERTAIN


@dataclass
class _Problem:
    """The two regressions. Each solver gives the free terms' values and errors."""

    design: Floats  # (row, regressor)
    values: Floats
    dependence: Dependence
    squares: Dependence
    rounding: float
    squared: Floats = field(init=False)
    sigma: Floats = field(init=False)

    def take_residuals(self, free: list[int], slopes: Floats) -> None:
        """Squared residuals, scaled up by the share of the variance that the mean took up."""
        design = self.design[:, free]
        covariance = self.dependence.covariance(design, np.ones(len(design)))
        taken = np.trace(np.linalg.lstsq(design.T @ design, covariance)[0]) / len(design)
        self.squared = self._least_squares(free, slopes)[1] ** 2 / max(1 - taken, 0.25)

    def solve_mean(self, free: list[int], slopes: Floats) -> tuple[Floats, Floats]:
        values, residual = self._least_squares(free, slopes)
        return values, self.dependence.errors(self.design[:, free], residual, self.sigma)

    def solve_sigma(self, free: list[int], slopes: Floats) -> tuple[Floats, Floats]:
        """Fisher scoring on E[r²] = max(σ, 0)², with weights that stay finite where σ is 0."""
        design = self.design[:, _REGRESSOR[free]]
        fixed = self._fixed_part(range(SIGMA, len(TERMS)), free, slopes)
        variance = float(self.squared.mean())
        values = np.zeros(len(free))
        if variance < self.rounding**2:
            values[0] = -fixed.mean()
            return values, np.zeros(len(free))
        values[0] = np.sqrt(variance) - fixed.mean()
        for iteration in range(100):
            sigma = np.maximum(fixed + design @ values, 0.0)
            weight = 1 / (sigma**2 + variance / 4)
            slope = design * (2 * sigma * weight)[:, None]
            residual = (self.squared - sigma**2) * weight
            step = np.linalg.lstsq(slope.T @ slope, slope.T @ residual)[0]
            values += step if iteration < 5 else step / 2
            if np.abs(step).max() < 1e-6 * np.sqrt(variance):
                return values, self.squares.errors(slope, residual, np.sqrt(2) * sigma**2 * weight)
        return values, np.full(len(free), np.inf)

    def _least_squares(self, free: list[int], slopes: Floats) -> tuple[Floats, Floats]:
        """Unweighted, so that the surface is the nearest one even if the model is not exact."""
        target = self.values - self._fixed_part(range(SIGMA), free, slopes)
        values = np.linalg.lstsq(self.design[:, free], target)[0]
        return values, target - self.design[:, free] @ values

    def _fixed_part(self, terms: range, free: list[int], slopes: Floats) -> Floats:
        held = [term for term in terms if term not in free]
        return self.design[:, _REGRESSOR[held]] @ slopes[held]


class _MedianProblem(_Problem):
    """The same regressions by medians: of the values, and of their distances from that median."""

    def take_residuals(self, free: list[int], slopes: Floats) -> None:
        fixed, design = self._fixed_part(range(SIGMA), free, slopes), self.design[:, free]
        self.values = fill_censored(self.values, design, fixed, self.design[:, GAMMA])
        size = np.abs(median_fit(design, self.values - fixed)[1])
        varied = self.design[:, [term for term in free if term != EPSILON]]
        self.squared = (size * tail_factor(size, varied)) ** 2

    def solve_mean(self, free: list[int], slopes: Floats) -> tuple[Floats, Floats]:
        target = self.values - self._fixed_part(range(SIGMA), free, slopes)
        return self._solve(self.design[:, free], target, self.dependence)

    def solve_sigma(self, free: list[int], slopes: Floats) -> tuple[Floats, Floats]:
        fixed = self._fixed_part(range(SIGMA, len(TERMS)), free, slopes)
        target = np.sqrt(self.squared) / _QUARTILE - fixed
        return self._solve(self.design[:, _REGRESSOR[free]], target, self.squares)

    @staticmethod
    def _solve(design: Floats, target: Floats, dependence: Dependence) -> tuple[Floats, Floats]:
        """A median's error is a mean's, with each residual as ±1 over twice the density there."""
        values, residual = median_fit(design, target)
        low, high = np.quantile(residual, (0.35, 0.65))
        size = (high - low) / 0.3 / 2.0
        return values, dependence.errors(
            design, np.sign(residual) * size, np.full(len(target), size)
        )
