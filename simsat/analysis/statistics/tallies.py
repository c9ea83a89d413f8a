"""Totals and histograms that take a table a batch at a time."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size
from simsat.array_types import Floats

INTERVAL_SUFFIX = "_ci95"
"""Ends the name of the column that holds half the width of a mean's 95 % interval."""

_LEVEL_STEP_DB = 0.01


def varied_keys(columns: Iterable[str]) -> list[str]:
    """The columns of a comparison that tell its rows apart, and hold no figure."""
    return [name for name in columns if "." in name or name in ("constellation", "seed")]


def gathered(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Small batches joined in order, since a query costs as much for ten rows as for thousands."""
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += len(batch)
        if rows >= batch_size(1600):
            yield pl.concat(held, rechunk=True)
            held, rows = [], 0
    if held:
        yield pl.concat(held, rechunk=True)


def totals_by_terminal(
    terminals: pl.Series,
    batches: Iterable[pl.DataFrame],
    sums: Mapping[str, pl.Expr],
    maxima: Mapping[str, pl.Expr] | None = None,
) -> pl.DataFrame:
    """A row for each of `terminals`, in floats. A sum of nothing is 0, and its maximum null."""
    maxima = maxima or {}
    # A join with all the terminals for each batch would take time quadratic in their number.
    row_of = {name: row for row, name in enumerate(terminals)}
    totals = {name: np.zeros(len(terminals)) for name in sums}
    totals |= {name: np.full(len(terminals), np.nan) for name in maxima}
    for batch in batches:
        found = (
            batch.select("terminal", **sums, **maxima)
            .group_by("terminal")
            .agg(*(pl.sum(name) for name in sums), *(pl.max(name) for name in maxima))
        )
        rows = [row_of[name] for name in found["terminal"]]
        for name, total in totals.items():
            combine = np.add if name in sums else np.fmax
            total[rows] = combine(total[rows], found[name].cast(pl.Float64).to_numpy())
    return pl.DataFrame({"terminal": terminals, **totals}, nan_to_null=True)


def ratio(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """`top / bottom`, or null where `bottom` is not above 0."""
    return pl.when(bottom > 0).then(top / bottom)


class LevelHistogram:
    """Percentiles of any number of levels, to the nearest 0.01 dB."""

    def __init__(self) -> None:
        self._steps: Floats = np.empty(0)  # only those that occur, rising
        self._counts: np.ndarray = np.empty(0)

    def __len__(self) -> int:
        return int(self._counts.sum())

    def add(self, levels_db: Floats) -> None:
        new = np.rint(levels_db[~np.isnan(levels_db)] / _LEVEL_STEP_DB)
        steps, counts = np.unique(new, return_counts=True)
        self._steps, index = np.unique(np.append(self._steps, steps), return_inverse=True)
        self._counts = np.bincount(index, np.append(self._counts, counts))

    def percentile_db(self, percent: int) -> float | None:
        """The lowest level that so many of the samples do not exceed."""
        if not len(below := np.cumsum(self._counts)):
            return None
        step = self._steps[np.searchsorted(100 * below, percent * below[-1])]
        return round(float(step) * _LEVEL_STEP_DB, 2) + 0.0  # never −0.0
