"""From samples of the large-scale parameters to a table that the simulator reads."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from simsat.analysis.fitting.blockage_fit import fit_blockage_scales
from simsat.analysis.fitting.cluster_fit import fit_clusters
from simsat.analysis.fitting.decorrelation import Pairs, decorrelation_angle_deg
from simsat.analysis.fitting.los_probability import fit_los_probability
from simsat.analysis.fitting.lsp_batches import LSP_COLUMNS, Samples
from simsat.analysis.fitting.reservoirs import KEPT_ROWS, EnvironmentSample, StateSample, collect
from simsat.analysis.fitting.standard_errors import SamplePlaces, Scales, widening
from simsat.analysis.fitting.terms import (
    FEWEST_SAMPLES,
    TOO_FEW,
    TermFit,
    fit_terms,
    free_space_terms,
)
from simsat.analysis.surfaces import regressors
from simsat.array_types import Floats
from simsat.channel.large_scale.lsp_model import DECORRELATION_ANGLE_DEG
from simsat.channel.parameters.blockage_scales import BlockageScales, default_scales
from simsat.channel.parameters.environment import ALPHA, DS, GAMMA, KF, LSPS, MU, PL, SIGMA, XPR
from simsat.channel.parameters.parameter_table import ParameterTable
from simsat.channel.parameters.table_layout import (
    BLOCKAGE_ROWS,
    CLUSTER_ROWS,
    CORRELATION_KEYS,
    CORRELATION_ROWS,
    ENVIRONMENTS,
    LAMBDA_ROWS,
    LOS_ROWS,
    PARAMETER_KEYS,
    PARAMETER_ROWS,
    STATES,
    TERM_ROWS,
    VARIABLES,
    Cells,
    Row,
    bundled,
    cells_frame,
    column_cells,
)
from simsat.errors import warn

# Stands in for an environment that is not one of the paper's.
_DEFAULT_ENVIRONMENT = "suburban"
# A correlation from this many independent samples is good to 0.18 at worst.
_FEWEST_FOR_CORRELATION = 30
# These vary with the satellite's direction. The spreads vary mostly with the position.
_OF_SKY = (PL, KF, XPR)
# A measured scale replaces an assumed one that is off by this share.
_OFF = 0.15
# A mean shadow fading beyond both of these, in dB and in errors, is no chance.
_BIAS_DB, _BIAS_ERRORS = 1.0, 4.0
# A table's NLOS links may exceed free space by this gain this much more often than the samples.
_GAIN_DB, _GAIN_SHARE, _FREE_SPACE_MU_DB = 3.0, 0.05, 32.45
_FEW_NEAR = "too few independent samples lie at these elevations, so a smooth curve sets them"


def fit_lsp(samples: Samples, robust: bool | None = None) -> ParameterTable:
    """Fit the model of Jaeckel et al. to samples of large-scale parameters, in bounded memory.

    A term that the samples do not identify is held at a stated value: it has no standard error, the
    printed table marks it, and the table's `notes` say why.

    Args:
        samples: A polars frame, such as `estimate_lsp(run)` or `run.links`, or a function that
            yields frames. docs/reference/fitting.md lists the columns that are read.
        robust: Fit by medians if true, and least squares if false. By default, runs and
            drops get least squares, and tables of paths the robust fit. Other samples get the
            robust fit for each parameter that is clearly not normally distributed.

    Examples:
        >>> import simsat
        >>> table = simsat.fit_lsp(simsat.drops(500, environment="urban").labels)
        >>> table.parameters.columns
        ['parameter', 'term', 'fitted_los', 'fitted_nlos']
    """
    return fit_collected(collect(samples), robust)


def fit_collected(samples: dict[str, EnvironmentSample], robust: bool | None) -> ParameterTable:
    """`fit_lsp` of what `collect` has kept."""
    columns: dict[str, _Column] = {}
    for name, sample in samples.items():
        pair = {state: _Column(name, state) for state in STATES}
        for state, column in pair.items():
            if state in sample.states:
                _fit_state(column, sample.states[state], robust)
            else:
                column.remarks.append("there are no samples, so the column is empty.")
        _fit_los(pair["los" if "los" in sample.states else "nlos"], sample)
        columns |= {f"{name}_{state}": column for state, column in pair.items()}

    def frame(keys: Row, rows: tuple[Row, ...], part: str) -> pl.DataFrame:
        cells = {name: getattr(column, part) for name, column in columns.items()}
        return cells_frame(keys, rows, cells).with_columns(pl.col(pl.Float64).round(6) + 0.0)

    table = ParameterTable(
        frame(PARAMETER_KEYS, PARAMETER_ROWS, "values"),
        frame(CORRELATION_KEYS, CORRELATION_ROWS, "correlations"),
        frame(PARAMETER_KEYS, PARAMETER_ROWS, "errors"),
        [f"{name}: {note}" for name, column in columns.items() for note in column.notes()],
    )
    table.notes.insert(0, table.held_note)
    return table


@dataclass
class _Column:
    """A table's column while it is fitted, with the reason for each value that is not."""

    environment: str
    state: str
    values: Cells = field(default_factory=dict)
    errors: Cells = field(default_factory=dict)
    correlations: Cells = field(default_factory=dict)
    held: dict[str, list[str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        """The paper's environment that supplies what is not fitted."""
        return self.environment if self.environment in ENVIRONMENTS else _DEFAULT_ENVIRONMENT

    def fallback(self, table: str) -> Cells:
        return column_cells(bundled(table), f"{self.source}_{self.state}")

    def hold(self, row: Row, value: float, reason: str) -> None:
        self.values[row] = value
        self.held.setdefault(reason, []).append(f"{' '.join(row)} = {value:.4g}")

    def warn(self, message: str) -> None:
        self.remarks.append(message)
        warn(f"{self.environment}_{self.state}: {message}")

    def notes(self) -> list[str]:
        held = [f"held, as {reason}: {', '.join(items)}." for reason, items in self.held.items()]
        return self.remarks + held


class _Rows:
    """One state's sample, with what its errors need to know."""

    def __init__(self, sample: StateSample) -> None:
        self.points, self.layout = sample.points.rows(), SamplePlaces(sample.points.rows())
        self._has_paths = sample.has_paths
        self._given, series = sample.scales, sample.series.rows()
        self.has_angle = "decorrelation_angle_deg" in self._given
        self.angle_deg = self._given.get("decorrelation_angle_deg", DECORRELATION_ANGLE_DEG)
        self.pairs = Pairs(series, self.angle_deg) if len(series) else None

    def scales(self, lsp: int, assumed_m: float) -> Scales:
        """The correlation scales that the samples come with, or else the assumed ones."""
        distance_m = self._given.get("decorrelation_distance_m", assumed_m)
        # Real spreads change with the direction too, over an angle that the samples then show.
        return Scales(distance_m, self.angle_deg, lsp not in _OF_SKY and not self._has_paths)


def _fit_state(column: _Column, sample: StateSample, robust: bool | None) -> None:
    rows = _Rows(sample)
    if robust is None and (sample.has_paths or sample.is_simulated):
        robust = sample.has_paths
    if (count := len(rows.points)) < sample.row_count:
        how = "chosen at random" if count == KEPT_ROWS else "as the rest repeat their draws"
        column.remarks.append(f"fitted to {count:,} of {sample.row_count:,} rows, {how}.")
    lsps = [lsp for lsp in range(len(LSPS)) if lsp != KF or column.state == "los"]
    fits = {lsp: _fit_parameter(column, rows, lsp, robust) for lsp in lsps}
    if by_medians := [LSPS[lsp] for lsp, fit in fits.items() if fit.is_robust]:
        column.remarks.append(f"robust fit, by medians, of {', '.join(by_medians)}.")
    _fit_correlations(column, rows, fits)
    fallback = column.fallback("table3_parameters")
    dependence = rows.layout.dependence(fits[DS].scales)
    clusters = fit_clusters(rows.points, dependence, column.state == "los")
    for row in CLUSTER_ROWS:
        if isinstance(found := clusters[row], str):
            # A fitted spread within clusters takes no slope from another environment.
            is_lone = row == ("cDS", "gamma") and ("cDS", "mu") in column.errors
            column.hold(row, 0.0 if is_lone else fallback[row], found)
        else:
            column.values[row], column.errors[row] = found
    if scarce := [LSPS[lsp] for lsp, fit in fits.items() if fit.held.get(MU) == TOO_FEW]:
        column.warn(
            f"too few independent samples to fit {', '.join(scarce)}, so the paper's "
            f"{column.source} values stand in. Give more terminals, or ones that move."
        )
    elif rows.layout.rests_on_time:
        column.warn(
            "the samples have no positions, so stretches of time count as independent. Unless the "
            "terminal moves, the errors are too small. Add latitude_deg and longitude_deg."
        )
    if column.state == "nlos":
        _check_shadow_fading(column, rows, fits[PL])
        if fits[PL].is_robust:
            _check_gain(column, rows.points, fits[PL])


def _check_gain(column: _Column, points: pl.DataFrame, fit: TermFit) -> None:
    """Warn if the normal distribution's tail makes links far stronger than the samples are."""
    from scipy.special import ndtr

    design, _ = regressors(points, PL)
    free_db = design @ free_space_terms(PL)[:SIGMA] + _FREE_SPACE_MU_DB - _GAIN_DB
    sigma = np.maximum(design[:, [MU, GAMMA, ALPHA]] @ fit.terms[SIGMA:], 1e-9)
    drawn = ndtr((free_db - design @ fit.terms[:SIGMA]) / sigma).mean()
    if drawn > (seen := np.mean(points["PL"].to_numpy() < free_db)) + _GAIN_SHARE:
        column.warn(
            f"{drawn:.0%} of the table's links are over {_GAIN_DB:g} dB stronger than free space, "
            f"and {seen:.0%} of the samples: a normal distribution cannot follow their loss. "
            "Simulate the table with channel.cap_gain = true."
        )


def _check_shadow_fading(column: _Column, rows: _Rows, fit: TermFit) -> None:
    """Warn if the logged shadow fading does not average 0, as when links are chosen by power."""
    fading_db = rows.points["shadow_fading_db"].to_numpy()
    if not (known := np.isfinite(fading_db)).any():
        return
    mean_db, count = fading_db[known].mean(), rows.layout.dependence(fit.scales).take(known).count
    error_db = fading_db[known].std() / np.sqrt(count) * widening(count - 1)
    if count >= FEWEST_SAMPLES and abs(mean_db) > max(_BIAS_DB, _BIAS_ERRORS * error_db):
        column.warn(
            f"shadow_fading_db averages {mean_db:+.1f} dB, not 0, so the fitted path loss is not "
            "the environment's. If links were chosen by their power, run again with "
            'channel.links = "visible". cap_gain and the P.681 levels also move this mean.'
        )


def _fit_parameter(column: _Column, rows: _Rows, lsp: int, robust: bool | None) -> TermFit:
    cells = column.fallback("table3_parameters")
    fallback = np.array([cells.get(row, 0.0) for row in TERM_ROWS[lsp]])
    slopes = fallback if column.environment == column.source else free_space_terms(lsp)
    assumed_m, points, pairs = cells[LAMBDA_ROWS[lsp]], rows.points, rows.pairs
    scales = rows.scales(lsp, assumed_m)
    fit = fit_terms(points, rows.layout, lsp, scales, fallback, slopes, bool(robust))
    if robust is None and not fit.suits(points, lsp, rows.layout):
        fit = fit_terms(points, rows.layout, lsp, scales, fallback, slopes, robust := True)
    found = pairs.decorrelation(fit.standardised(pairs.rows, lsp)) if pairs else None
    if found and abs(found.distance_m / scales.distance_m - 1) > _OFF:
        scales = scales._replace(distance_m=found.distance_m)
    if not (rows.has_angle or scales.of_place) and rows.layout.located:
        # Noise in the samples would pass for a narrow angle, so only a wider one is taken.
        angle_deg = decorrelation_angle_deg(points, fit.standardised(points, lsp)) or 0.0
        if angle_deg > (1 + _OFF) * scales.angle_deg:
            scales = scales._replace(angle_deg=angle_deg)
    if scales != fit.scales:
        fit = fit_terms(points, rows.layout, lsp, scales, fallback, slopes, bool(robust))

    _note_extremes(column, points[LSPS[lsp]], LSP_COLUMNS[lsp], fit.is_robust)
    if MU in fit.held:
        column.values |= dict(zip(TERM_ROWS[lsp], fit.terms, strict=True))
        column.values[LAMBDA_ROWS[lsp]] = assumed_m
        column.held.setdefault(fit.held[MU], []).append(f"all of {LSPS[lsp]} as in {column.source}")
        return fit
    for term, row in enumerate(TERM_ROWS[lsp]):
        if term in fit.held:
            column.hold(row, fit.terms[term], fit.held[term])
        else:
            column.values[row], column.errors[row] = fit.terms[term], fit.errors[term]
    if found:
        column.values[LAMBDA_ROWS[lsp]], column.errors[LAMBDA_ROWS[lsp]] = found[:2]
        if found.is_smooth and lsp in (PL, KF):
            column.remarks.append(
                f"{VARIABLES[lsp]} is clearly smoother in the samples than in the model: its "
                f"correlation falls as exp(−(d/λ)^{found.exponent:.1f}), and the simulator's as "
                "exp(−d/λ). Averaging along the track has that effect."
            )
    else:
        reason = "no moving terminal's time series is long and fine enough"
        column.hold(LAMBDA_ROWS[lsp], assumed_m, reason)
    return fit


def _note_extremes(column: _Column, values: pl.Series, name: str, is_robust: bool) -> None:
    if not (count := int(values.is_infinite().sum())):
        return
    extreme = "infinite" if name.endswith("_db") else "0 or infinite"
    what = f"{count:,} values of {name} that are {extreme}"
    if not is_robust:
        column.remarks.append(f"left out {what}.")
    elif 2 * count < values.count():
        column.remarks.append(f"{what} count as censored.")
    else:
        column.warn(f"{what} count as censored. They are half or more, so its median is a guess.")


def _fit_correlations(column: _Column, rows: _Rows, fits: dict[int, TermFit]) -> None:
    x = {VARIABLES[lsp]: fit.standardised(rows.points, lsp) for lsp, fit in fits.items()}
    of_place = {VARIABLES[lsp] for lsp, fit in fits.items() if fit.scales.of_place}
    length_m = float(np.median([fit.scales.distance_m for fit in fits.values()]))
    angle_deg = max(fit.scales.angle_deg for fit in fits.values())
    is_papers = column.environment == column.source
    fallback = column.fallback("table4_correlations") if is_papers else {}
    held = []
    for a, b in (pair for pair in CORRELATION_ROWS if set(pair) <= x.keys()):
        known = np.isfinite(x[a] + x[b])
        scales = Scales(length_m, angle_deg, bool({a, b} & of_place))
        dependence = rows.layout.dependence(scales, squares=True)
        if known.any() and dependence.take(known).count >= _FEWEST_FOR_CORRELATION:
            column.correlations[a, b] = _correlation(x[a][known], x[b][known])
        else:
            column.correlations[a, b] = fallback.get((a, b), 0.0)
            held.append(f"{a}–{b}")
    if held:
        which = "all" if len(held) == len(column.correlations) else " ".join(held)
        value = f"as in {column.source}" if is_papers else "= 0"
        column.held.setdefault(TOO_FEW, []).append(f"correlations ({which}) {value}")


def _correlation(a: Floats, b: Floats) -> float:
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def _fit_los(column: _Column, sample: EnvironmentSample) -> None:
    if len(sample.states) == 1:
        column.values |= dict.fromkeys(LOS_ROWS, float(column.state == "los"))
        reason = "the samples have one state"
        column.held[reason] = [f"LOS probability = {column.state == 'los':d}"]
        return
    fallback = bundled("los_probability")[column.source].to_numpy()
    if column.environment != column.source:
        # The stand-in's odds leap from 80° to 90°, which a smooth departure could not undo.
        fallback = np.minimum(fallback, fallback[-2])
    found = _fit_blockage(column, sample)
    distance_m = sample.scales.get("blockage_distance_m", found.distance_m)
    angle_deg = sample.scales.get("blockage_angle_deg", found.angle_deg)
    fitted = fit_los_probability(sample.links.rows(), fallback, distance_m, angle_deg)
    for row, value, error in zip(LOS_ROWS, *fitted, strict=True):
        if np.isnan(error):
            column.hold(row, value, _FEW_NEAR)
        else:
            column.values[row], column.errors[row] = value, error


def _fit_blockage(column: _Column, sample: EnvironmentSample) -> BlockageScales:
    defaults = default_scales(column.source)
    fitted = fit_blockage_scales(sample.links.rows(), defaults)
    for row, default, value, error in zip(BLOCKAGE_ROWS, defaults, *fitted, strict=True):
        if np.isnan(error):
            column.hold(row, default, "too few near samples show how the LOS state changes")
        else:
            column.values[row], column.errors[row] = value, error
    return BlockageScales(*(column.values[row] for row in BLOCKAGE_ROWS))
