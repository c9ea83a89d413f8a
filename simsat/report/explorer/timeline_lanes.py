"""The rows of a terminal's timeline: its cells, the changes between them, and what went wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.report import style
from simsat.report.explorer.packing import floats
from simsat.report.explorer.resolution import Resolution
from simsat.report.span import Span, carrier_hz
from simsat.results.schema import HANDOVERS

MOST_MARKS = 10_000
HOF_LANE, RLF_LANE = "HO failure", "RLF"
GAP_CAUSES = {"weak": "SINR too low", "interrupted": "interruption", "outage": "no cell"}
# The `reason` of an event, or of the outage that it begins, in words.
_REASONS = {
    "policy": "chosen by the policy",
    "set": "the cell set",
    "decay": "the satellite left the run",
    "radio_link": "the radio link failed",
    "report": "the measurement report was lost",
    "command": "the handover command was lost",
    "access": "random access failed",
    "target_set": "the target was lost",
    "measurement": "the terminal measures other satellites",
    **dict.fromkeys(("attach", "handover"), "the cell was full"),
}
_REASON = pl.col("reason").cast(str).replace(_REASONS)


@dataclass(frozen=True)
class Lane:
    """`marks` has `start_s`, `end_s` and `label`. An event ends as it starts.

    A mark stands for `count` of them, which last `total_s` together. A lane of cells `is_named`.
    `longest` is the start, end and label of the longest before any were merged.
    """

    title: str
    colour: str
    marks: pl.DataFrame
    is_named: bool = False
    longest: tuple[float, float, str] = (0.0, 0.0, "")

    @property
    def is_merged(self) -> bool:
        return bool((self.marks["count"] > 1).any())

    @property
    def data(self) -> dict[str, Any]:
        """What the page's script draws the lane from."""
        marks = self.marks
        labels = marks["label"].unique(maintain_order=True)
        return {
            "title": self.title,
            "colour": self.colour,
            "named": self.is_named,
            "longest": self.longest,
            "start_s": marks["start_s"].to_numpy(),
            "end_s": marks["end_s"].to_numpy(),
            "total_s": floats(marks["total_s"]),
            "count": marks["count"].cast(pl.Int32).to_numpy(),
            "labels": labels.to_list(),
            "label": marks["label"].cast(pl.Enum(labels)).to_physical().cast(pl.Int32).to_numpy(),
        }


def lanes(resolution: Resolution, figures: Statistics) -> list[Lane]:
    """The lanes that have marks. Where a lane has too many, the marks of each bin are merged."""
    found = []
    for title, colour, marks in _marks(resolution.whole, figures):
        marks = marks.select("start_s", "end_s", pl.col("label").cast(str).fill_null(""))
        length_s = pl.col("end_s") - pl.col("start_s")
        if marks.is_empty():
            continue
        longest = marks.row(marks.select(length_s.round(9).arg_max()).item())
        if len(marks) <= MOST_MARKS:
            marks = marks.with_columns(count=1, total_s=length_s)
        else:
            marks = (
                marks.with_columns(bin=resolution.bins(marks["start_s"]))
                .group_by("bin", maintain_order=True)
                .agg(
                    pl.min("start_s"),
                    pl.max("end_s"),
                    label=pl.when(pl.len() == 1).then(pl.first("label")).otherwise(pl.lit("")),
                    count=pl.len(),
                    total_s=length_s.sum(),
                )
            )
        found.append(Lane(title, colour, marks, title in ("Satellite", "Beam"), longest))
    return found


def _marks(span: Span, figures: Statistics) -> Iterator[tuple[str, str, pl.DataFrame]]:
    run, own = span.run, pl.col("terminal") == span.terminal
    logged = run._schemas["links"] if "links" in run.tables else {}
    # Gaps are the terminal's: times in which none of its connections is usable.
    cause = pl.col("cause").replace(GAP_CAUSES)
    yield "Gap", style.OUTAGE, figures.gaps.filter(own).with_columns(label=cause)
    if "handovers" in run.tables:
        stays = figures.stays.filter(own)
        # A change of beam does not end the time with a satellite, but an outage does.
        goes_on = (pl.col("satellite") == pl.col("satellite").shift()) & (
            pl.col("ended_by").shift() == "handover"
        )
        visits = stays.group_by((~goes_on.fill_null(False)).cum_sum(), maintain_order=True)
        extent = pl.min("start_s"), pl.max("end_s")
        yield "Satellite", style.BLUE, visits.agg(*extent, label=pl.first("satellite"))
        yield "Beam", style.GREEN, stays.drop_nulls("beam").rename({"beam": "label"})
        yield from _events(span)
        yield "Outage", style.OUTAGE, figures.outages.filter(own).with_columns(label=_REASON)
    elif logged:
        stretches = _stretches(span, "satellite")
        yield "Satellite", style.BLUE, stretches.drop_nulls("label")
        yield "No service", style.OUTAGE, stretches.filter(pl.col("label").is_null())
    if "los" in logged:
        blocked = _stretches(span, "los").filter(~pl.col("label"))
        yield "Blocked", style.BLOCKED, blocked.with_columns(label=pl.lit("no line of sight"))


def _events(span: Span) -> Iterator[tuple[str, str, pl.DataFrame]]:
    def read(table: str) -> pl.DataFrame:
        empty = pl.DataFrame(schema=span.run._schemas[table])
        rows = pl.concat([empty, *span.run.batches(table, terminals=[span.terminal])])
        return rows.with_columns(start_s="t_s", end_s="t_s")

    events = pl.concat([pl.DataFrame(schema=HANDOVERS), read("handovers")], how="diagonal_relaxed")
    event, reason = pl.col("event"), pl.col("reason")
    ends = [
        pl.concat_str(pl.format(f"{word} {{}}", end), beam, ignore_nulls=True)
        for word, end in (("from", "source"), ("to", "target"))
        for beam in [pl.format(" beam {}", f"{end}_beam")]
    ]
    cells = pl.concat_str(
        [each.replace("", None) for each in ends], separator=" ", ignore_nulls=True
    )
    is_pause = event == "interruption"
    events = events.with_columns(
        label=pl.concat_str(cells.replace("", None), _REASON, separator=": ", ignore_nulls=True),
        end_s=pl.col("t_s") + pl.when(is_pause).then("interruption_s").otherwise(0.0),
    )
    within = pl.col("source").eq_missing(pl.col("target"))
    is_rlf = reason.eq_missing("radio_link")
    has_target = pl.col("target").is_not_null()
    for title, colour, chosen in (
        ("Handover", style.INK, (event == "handover") & ~within),
        ("Beam HO", style.INK, (event == "handover") & within),
        (HOF_LANE, style.OUTAGE, (event == "failure") & (~is_rlf | has_target)),
        (RLF_LANE, style.OUTAGE, (event == "failure") & is_rlf),
        ("Search", style.PURPLE, is_pause & (reason == "measurement")),
        ("Retry", style.PURPLE, is_pause & (reason == "access")),
        ("Rejected", style.PURPLE, event == "rejected"),
    ):
        yield title, colour, events.filter(chosen)
    if "beam_switches" in span.run.tables and span.run.scenario.handover.cells != "beam":
        label = pl.format("beam {} to {}", "source_beam", "target_beam")
        yield "Beam switch", style.GREEN, read("beam_switches").with_columns(label=label)


def _stretches(span: Span, column: str) -> pl.DataFrame:
    """Each time from one change in a column of `links` to the next, with its value as `label`."""
    changed = pl.col(column).rle_id().is_first_distinct()
    batches = span.serving("links", [column], [carrier_hz(span.run, None)])
    changes = pl.concat(batch.filter(changed) for batch in batches).filter(changed)
    return changes.select(
        start_s="t_s", end_s=pl.col("t_s").shift(-1, fill_value=span.end_s), label=column
    )
