"""Satellites in view and the lengths of passes, exactly, from the times of rise and set."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, batches
from simsat.analysis.statistics.tallies import gathered
from simsat.array_types import Floats, Ints
from simsat.results.run import Run

_LENGTH_BIN_S = 10.0
_IN_VIEW = {"terminal": pl.String, "in_view": pl.Int64, "time_s": pl.Float64}


def count_in_view(
    owner: Ints, rise_s: Floats, set_s: Floats, owners: int, start_s: float, end_s: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut the time from `start_s` to `end_s` at each rise and set of the (pass,) arrays.

    Returns (stretch,) arrays, by owner and then time: the owner, the number in view, the start
    and the end. Each of `range(owners)` has at least one stretch, and none is empty.
    """
    everyone = np.arange(owners)
    who = np.concatenate([owner, owner, everyone, everyone])
    t_s = np.concatenate([rise_s, set_s, np.repeat([start_s, end_s], owners)]).clip(start_s, end_s)
    change = np.repeat([1, -1, 0], [len(owner), len(owner), 2 * owners])
    order = np.lexsort((t_s, who))
    who, t_s, count = who[order], t_s[order], np.cumsum(change[order])
    kept = np.flatnonzero(t_s[1:] > t_s[:-1])  # from one owner to the next, time goes back
    return who[kept], count[kept], t_s[kept], t_s[kept + 1]


def in_view(run: Run) -> pl.DataFrame:
    """Each terminal's time with each number of satellites in view.

    Only finished terminals count, since a pass is logged only once it is over.
    """
    duration_s = run.scenario.simulation.duration_s
    names = run.terminals.filter(pl.col("finished_s") == duration_s)["terminal"]
    frames = [pl.DataFrame(schema=_IN_VIEW)]
    if "passes" in run.tables and len(names):
        passes_each = run.passes.select(pl.len()).collect().item() / len(names)
        for group in (names[span] for span in batches(len(names), 1 << 17)):
            at_once = batch_size(1600 * min(len(group), 20))
            windows = math.ceil(passes_each / at_once) or 1
            frames.append(_time_in_view(run, group, np.linspace(duration_s, 0.0, windows + 1)))
    return pl.concat(frames).with_columns(share=pl.col("time_s") / duration_s)


def _time_in_view(run: Run, names: pl.Series, edges_s: Floats) -> pl.DataFrame:
    """`edges_s` descend. Passes are stored by their ends, so going backwards only those in view
    are carried along, while going forwards one long pass would change all that came before."""
    owner = pl.col("terminal").cast(pl.Enum(names)).to_physical().cast(pl.Int64)
    passes = pl.DataFrame(schema={"terminal": pl.Int64, "rise_s": float, "set_s": float})
    time_s = np.zeros((len(names), 1))
    for end_s, start_s in pairwise(edges_s):
        batches = run.batches("passes", passes.columns, names.to_list(), start_s, end_s)
        ending = (batch.with_columns(owner) for batch in gathered(batches))
        passes = pl.concat([passes.filter(pl.col("rise_s") < end_s), *ending])
        owners, rise_s, set_s = (column.to_numpy() for column in passes)
        who, count, from_s, to_s = count_in_view(owners, rise_s, set_s, len(names), start_s, end_s)
        time_s = np.pad(time_s, ((0, 0), (0, max(count.max() + 1 - time_s.shape[1], 0))))
        np.add.at(time_s, (who, count), to_s - from_s)
    who, count = np.nonzero(time_s)
    columns = {"terminal": names.gather(who), "in_view": count, "time_s": time_s[who, count]}
    return pl.DataFrame(columns, schema=_IN_VIEW)


def pass_lengths(run: Run) -> tuple[pl.DataFrame, float | None]:
    """The histogram of pass durations, and the mean duration of the uncut passes."""
    counts: Counter[tuple[int, bool]] = Counter()
    whole_s = 0.0
    for batch in _lengths(run):
        bins = batch.group_by(pl.col("length_s") // _LENGTH_BIN_S, "cut").len()
        counts.update({(int(k), cut): count for k, cut, count in bins.iter_rows()})
        whole_s += float(batch.filter(~pl.col("cut"))["length_s"].sum())
    rows = [
        (k * _LENGTH_BIN_S, (k + 1) * _LENGTH_BIN_S, counts[k, False], counts[k, True])
        for k in sorted({k for k, _ in counts})
    ]
    schema = {"from_s": float, "to_s": float, "passes": int, "cut_passes": int}
    frame = pl.DataFrame(rows, schema=schema, orient="row")
    whole = int(frame["passes"].sum())
    return frame, whole_s / whole if whole else None


def _lengths(run: Run) -> Iterator[pl.DataFrame]:
    if "passes" in run.tables:
        columns = ["rise_s", "set_s", "cut_by_start", "cut_by_end"]
        for batch in gathered(run.batches("passes", columns)):
            yield batch.select(
                length_s=pl.col("set_s") - pl.col("rise_s"),
                cut=pl.col("cut_by_start") | pl.col("cut_by_end"),
            )
