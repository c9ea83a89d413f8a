"""The cluster rows of a table, from what each link's paths show of their clusters."""

import numpy as np
import polars as pl

from simsat.analysis.fitting.lsp_batches import CLUSTER_COLUMNS
from simsat.analysis.fitting.medians import median_fit
from simsat.analysis.fitting.standard_errors import Dependence
from simsat.analysis.fitting.terms import FEWEST_SAMPLES, TOO_FEW
from simsat.array_types import Floats
from simsat.channel.parameters.table_columns import MAX_CLUSTERS
from simsat.channel.parameters.table_layout import CLUSTER_ROWS, COUNT_ROW, DELAY_FACTOR_ROW, Row

# A table has one count for all links. The simulator can weaken a cluster, but cannot add one, so
# the count is one that this share of the links do not exceed.
_COUNT_QUANTILE = 0.9
# Three spreads are set by the clusters' shares of the power, which takes four clusters.
_FEWEST_CLUSTERS = 4
_LEAST_DELAY_FACTOR = 1.05
# Below this, the paths of a cluster were given one direction: they do not show its rays.
_LEAST_SPREAD_DEG = 1e-3
_LEAST_DECADES = 0.1

# A value and its standard error, or the reason why there is none.
Found = tuple[float, float] | str


def fit_clusters(rows: pl.DataFrame, dependence: Dependence, is_los: bool) -> dict[Row, Found]:
    """Each of `CLUSTER_ROWS`."""
    count, factor, spread_s, asa_deg, esa_deg = (rows[n].to_numpy() for n in CLUSTER_COLUMNS)
    if np.isnan(count).all():
        return dict.fromkeys(CLUSTER_ROWS, "only a table of paths with angles shows the clusters")
    found = {
        COUNT_ROW: _quantile(count, dependence, _COUNT_QUANTILE),
        DELAY_FACTOR_ROW: _quantile(factor, dependence),
        ("cDS", "mu"): _quantile(1e9 * spread_s, dependence),
        ("cDS", "gamma"): "the carrier frequency does not vary enough",
        ("cASA", "mu"): _quantile(asa_deg, dependence),
        ("cESA", "mu"): _quantile(esa_deg, dependence),
    }
    if not isinstance(each := found[COUNT_ROW], str):
        whole = min(max(round(each[0]), _FEWEST_CLUSTERS) + is_los, MAX_CLUSTERS)
        found[COUNT_ROW] = float(whole), each[1]
    if not isinstance(each := found[DELAY_FACTOR_ROW], str) and each[0] < _LEAST_DELAY_FACTOR:
        found[DELAY_FACTOR_ROW] = "the clusters' power does not fall with their delay"
    for row in (("cASA", "mu"), ("cESA", "mu")):
        if not isinstance(each := found[row], str) and each[0] < _LEAST_SPREAD_DEG:
            found[row] = "the paths of most clusters have one direction"
    known = np.isfinite(spread_s)
    lg_frequency = np.log10(rows["frequency_hz"].to_numpy() / 1e9)[known]
    if not isinstance(found["cDS", "mu"], str) and lg_frequency.std() > _LEAST_DECADES:
        design = np.column_stack([np.ones(known.sum()), lg_frequency])
        terms, residual = median_fit(design, 1e9 * spread_s[known])
        size = np.ptp(np.quantile(residual, (0.35, 0.65))) / 0.6
        signs = np.sign(residual) * size
        errors = dependence.take(known).errors(design, signs, np.full(len(signs), size))
        found["cDS", "mu"] = max(terms[0], 0.0), errors[0]
        found["cDS", "gamma"] = terms[1], errors[1]
    return found


def _quantile(values: Floats, dependence: Dependence, share: float = 0.5) -> Found:
    """The error is a quarter of the interval that two binomial errors of the share span."""
    known = np.isfinite(values)
    if not known.any() or (count := dependence.take(known).count) < FEWEST_SAMPLES:
        return TOO_FEW
    reach = 2.0 * np.sqrt(share * (1.0 - share) / count)
    low, value, high = np.quantile(values[known], np.clip(share + reach * np.arange(-1, 2), 0, 1))
    return float(value), float(high - low) / 4.0
