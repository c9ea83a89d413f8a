"""When a terminal with several connections has none that serves, from the handovers table."""

import polars as pl

from simsat.results.run import Run

_COLUMNS = ("terminal", "connection", "t_s", "reason", "satellite", "interruption_s")


def unserved(run: Run) -> pl.DataFrame:
    """A row for each unbroken outage, or interruption, of all of a terminal's connections.

    The columns are those of `Statistics.outages`, and `is_outage`.
    """
    ends = run.terminals.select("terminal", "finished_s")
    events = run.handovers.select(_COLUMNS).collect().join(ends, "terminal", maintain_order="left")
    next_s = pl.col("t_s").shift(-1).over("terminal", "connection").fill_null(pl.col("finished_s"))
    ready_s = pl.min_horizontal(pl.col("t_s") + pl.col("interruption_s"), next_s)
    held = events.with_columns(next_s=next_s, ready_s=ready_s).drop_nulls("satellite")
    steps = [("t_s", 1, 0), ("ready_s", 0, 1), ("next_s", -1, -1)]
    changes = [held.select("terminal", t_s=t, attached=a, served=b) for t, a, b in steps]
    changes.append(ends.select("terminal", t_s=0.0, attached=0, served=0))
    reasons = events.filter(pl.col("satellite").is_null()).select(
        "terminal", pl.col("t_s").round(9).alias("start_s"), "reason"
    )
    none = {name: pl.col(name).cum_sum().over("terminal") == 0 for name in ("attached", "served")}
    end_s = pl.col("start_s").shift(-1).over("terminal").fill_null(pl.col("finished_s"))
    return (
        pl.concat(changes)
        .group_by("terminal", start_s=pl.col("t_s").round(9))
        .agg(pl.sum("attached", "served"))
        .sort("terminal", "start_s")
        .select("terminal", "start_s", is_outage=none["attached"], is_lost=none["served"])
        .filter(pl.struct("terminal", "is_outage", "is_lost").rle_id().is_first_distinct())
        .join(ends, "terminal", maintain_order="left")
        .with_columns(end_s=end_s)
        .filter("is_lost", pl.col("start_s") < pl.col("end_s"))
        .join(
            reasons.unique(["terminal", "start_s"], keep="last"),
            ["terminal", "start_s"],
            "left",
            maintain_order="left",
        )
        .with_columns(
            duration_s=(pl.col("end_s") - pl.col("start_s")).round(9),
            cut_by_start=pl.col("start_s") == 0.0,
            cut_by_end=pl.col("end_s") == pl.col("finished_s"),
        )
    )
