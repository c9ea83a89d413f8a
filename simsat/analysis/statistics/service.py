"""Stays, outages and their totals, exactly, from the times in the handovers table."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from simsat.analysis.statistics.connections import unserved
from simsat.analysis.statistics.tallies import gathered, ratio, totals_by_terminal
from simsat.results.run import Run
from simsat.results.schema import HANDOVERS

# A cell is a satellite and a beam. The beam is null unless each beam is a cell.
_EVENT = {
    name: HANDOVERS[name]
    for name in (
        *("terminal", "t_s", "event", "reason", "source", "satellite", "interruption_s"),
        *("source_beam", "beam"),
    )
}
_SPAN = _EVENT | dict.fromkeys(("paused_s", "resumes_s"), HANDOVERS["t_s"])
_JUMP = ("t_s", "terminal", "source", "target", "reason", "delay_jump_s", "doppler_jump_hz")
_RATED = (
    *("handovers", "ping_pongs", "unnecessary_handovers"),
    *("handover_failures", "radio_link_failures"),
)
_COUNTS = (*_RATED, "intra_satellite_handovers", "failures", "outages", "rejections")

_IS_HANDOVER = pl.col("event") == "handover"
_IS_FAILURE = pl.col("event") == "failure"
_IS_INTERRUPTION = pl.col("event") == "interruption"
_IS_REJECTION = pl.col("event") == "rejected"
_IS_RLF = _IS_FAILURE & (pl.col("reason") == "radio_link")
_HAS_SATELLITE = pl.col("satellite").is_not_null()
_CHANGES_CELL = pl.col("event").is_in(["attach", "handover", "loss"]) | (
    _IS_FAILURE & ~_HAS_SATELLITE
)
# The terminal had left its cell, and did not reach the next.
_FAILS_IN_EXECUTION = _IS_FAILURE & pl.col("source").is_null()
_IS_STAY = _HAS_SATELLITE & (pl.col("duration_s") > 0)
_IS_OUTAGE = ~_HAS_SATELLITE & (pl.col("duration_s") > 0)
_IS_WHOLE_STAY = _IS_STAY & ~pl.col("cut_by_start") & ~pl.col("cut_by_end")
_EXTENT = ("start_s", "end_s", "duration_s")
_CUTS = ("cut_by_start", "cut_by_end")
_CONNECTION = "^connection$"  # if there is one

PER_MINUTE = {
    f"{name}_per_minute": ratio(60.0 * pl.col(name), pl.col("duration_s")) for name in _RATED
}
RATES = {
    **PER_MINUTE,
    "availability": ratio(pl.col("served_s"), pl.col("duration_s")),
    "handovers_per_hour": ratio(3600.0 * pl.col("handovers"), pl.col("duration_s")),
    "blocking_rate": ratio(pl.col("blocked"), pl.col("requests")),
    "handover_failure_ratio": ratio(
        pl.col("handover_failures"), pl.col("handover_failures") + pl.col("successes")
    ),
    "ping_pong_ratio": ratio(pl.col("ping_pongs"), pl.col("successes")),
    "mean_stay_s": ratio(pl.col("whole_stays_s"), pl.col("whole_stays")),
}


def service_totals(run: Run) -> pl.DataFrame:
    """A row per terminal of what `RATES` are made from. No rows if handovers were not logged."""
    terminals, length_s = _terminals(run), pl.col("duration_s")
    names = terminals["terminal"]
    of_spans = totals_by_terminal(
        names,
        _spans(run),
        sums={
            "interrupted_s": pl.col("interrupted_s"),
            "outage_s": length_s * _IS_OUTAGE,
            "whole_stays": _IS_WHOLE_STAY,
            "whole_stays_s": length_s * _IS_WHOLE_STAY,
            "ping_pongs": pl.col("ping_pong"),
            "unnecessary_handovers": pl.col("is_short"),
            "outages": _IS_OUTAGE,
        },
        maxima={"longest_outage_s": length_s * _IS_OUTAGE},
    )
    if len(run._each_connection) > 1 and len(terminals):
        is_outage = pl.col("is_outage")
        sums = {"interrupted_s": length_s * ~is_outage, "outage_s": length_s * is_outage}
        longest = {"longest_outage_s": length_s * is_outage}
        joint = totals_by_terminal(names, [unserved(run)], sums | {"outages": is_outage}, longest)
        of_spans = of_spans.with_columns(joint.fill_null(0.0))
    of_events = totals_by_terminal(
        names,
        (
            each
            for one in run._each_connection
            for each in _with_verdicts(_with_requests(_events(one)))
        ),
        sums={
            "handovers": _IS_HANDOVER,
            "failures": _IS_FAILURE,
            "rejections": _IS_REJECTION,
            "requests": pl.col("is_request"),
            "blocked": pl.col("is_request") & _IS_REJECTION,
            "radio_link_failures": _IS_RLF,
            "handover_failures": pl.col("is_hof"),
            "successes": _IS_HANDOVER.cast(pl.Int64) - _FAILS_IN_EXECUTION.cast(pl.Int64),
            "intra_satellite_handovers": _IS_HANDOVER & (pl.col("source") == pl.col("satellite")),
        },
        maxima={f"max_{name}": pl.col(name).abs() for name in ("delay_jump_s", "doppler_jump_hz")},
    )
    return (
        terminals.select("terminal", duration_s="finished_s")
        .with_columns(
            *of_spans.drop("terminal"),
            *of_events.drop("terminal"),
            beam_switches=_beam_switches(run),
        )
        .with_columns(pl.col("interrupted_s", "outage_s").round(9))
        # As the remainder, so that rounding cannot take an unbroken service's availability off 1.
        .with_columns(served_s=(length_s - pl.col("interrupted_s") - pl.col("outage_s")).round(9))
        .cast(dict.fromkeys((*_COUNTS, "beam_switches"), pl.Int64))
    )


def served_share(run: Run) -> float | None:
    """The availability of the mean connection, which is the run's if terminals have one each."""
    if not len(_terminals(run)):
        return None
    served_s = (pl.col("end_s") - pl.col("t_s") - pl.col("interrupted_s")).filter(_HAS_SATELLITE)
    whole_s = sum(float(one._connected["finished_s"].sum()) for one in run._each_connection)
    total_s = sum(float(each.select(served_s.sum()).item()) for each in _spans(run))
    return round(total_s / whole_s, 12)


def stays(run: Run) -> pl.DataFrame:
    columns = ("terminal", "satellite", *_EXTENT, "ended_by", "end_reason", "ping_pong", *_CUTS)
    frames = [each.filter(_IS_STAY).select(*columns, "beam", _CONNECTION) for each in _spans(run)]
    return _in_order(run, frames)


def attachments(run: Run) -> pl.DataFrame:
    """Each time from `t_s` to `end_s` in which a terminal had a cell, interrupted or not."""
    columns = "satellite", "beam", "t_s", "end_s", "cut_by_end"
    return pl.concat(each.filter(_HAS_SATELLITE).select(columns) for each in _spans(run))


def whole_stays_s(run: Run) -> Iterator[pl.Series]:
    """The durations of the stays that neither end of the run cuts, in batches."""
    return (each.filter(_IS_WHOLE_STAY)["duration_s"] for each in _spans(run))


def outages(run: Run) -> pl.DataFrame:
    columns = ("terminal", *_EXTENT, "reason", *_CUTS)
    if len(run._each_connection) > 1 and "handovers" in run.tables:
        return _in_order(run, [unserved(run).filter("is_outage").select(columns)])
    return _in_order(run, [each.filter(_IS_OUTAGE).select(columns) for each in _spans(run)])


def jumps(run: Run) -> pl.DataFrame:
    frames = [
        _numbered(each.filter(_IS_HANDOVER).select(_JUMP), one)
        for one in run._each_connection
        for each in (pl.DataFrame(schema=HANDOVERS), *_events(one))
    ]
    return _in_order(run, frames)


def _numbered(rows: pl.DataFrame, run: Run) -> pl.DataFrame:
    """With the column `connection`, if the run is one of several."""
    number = run._connection
    return rows if number is None else rows.with_columns(connection=pl.lit(number, pl.Int32))


def _terminals(run: Run) -> pl.DataFrame:
    return run.terminals if "handovers" in run.tables else run.terminals.clear()


def _events(run: Run) -> Iterator[pl.DataFrame]:
    """The handovers table in batches, with the columns that release 0.1 lacked filled in."""
    for batch in gathered(run.batches("handovers") if "handovers" in run.tables else ()):
        yield pl.concat([pl.DataFrame(schema=HANDOVERS), batch], how="diagonal").select(*HANDOVERS)


def _with_requests(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """`is_request` marks a terminal's first try at a cell since its own cell last changed.

    Counting the retries too would make the blocking rate depend on how often terminals retry.
    """
    changes = _CHANGES_CELL.cast(pl.Int64)
    stay = (changes.cum_sum() - changes).over("terminal")
    # After a lost report no cell was asked, and a failure that leaves no cell follows a handover.
    was_admitted = _HAS_SATELLITE & (pl.col("reason") != "report")
    is_no_try = pl.col("event").is_in(["loss", "interruption"])
    is_try = pl.when(_IS_FAILURE).then(was_admitted).otherwise(~is_no_try)
    key = pl.struct("terminal", "target", "target_beam", stay=stay, is_try=is_try)
    asked = pl.DataFrame(schema=HANDOVERS)
    for batch in batches:
        rows = pl.concat([asked, batch]).with_columns(
            is_request=is_try & key.is_first_distinct(),
            is_open=stay == changes.sum().over("terminal"),
        )
        yield rows[len(asked) :]
        asked = rows.filter("is_request", "is_open").select(*HANDOVERS)


def _with_verdicts(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """`is_hof` marks the failure of an attempt to leave a cell (TR 36.839, 5.2.1.3).

    The attempt lasts until the terminal is served by another cell, or has none. Only its first
    failure counts, or the count would depend on how often a terminal retries.
    """
    fails = _IS_FAILURE & (~_IS_RLF | pl.col("target").is_not_null())
    changes = _CHANGES_CELL.cast(pl.Int64)
    # A failure in the execution belongs to the stay that the handover's row has ended.
    stay = (changes.cum_sum() - changes).over("terminal")
    attempt = stay - _FAILS_IN_EXECUTION.cast(pl.Int64)
    columns = ("terminal", "event", "reason", "source", "target", "satellite")
    recent = pl.DataFrame(schema=HANDOVERS).select(columns)
    for batch in batches:
        rows = pl.concat([recent, batch.select(columns)]).with_columns(
            is_hof=fails & pl.struct("terminal", attempt=attempt, fails=fails).is_first_distinct(),
            is_recent=stay >= changes.sum().over("terminal") - 1,
        )
        yield batch.with_columns(rows["is_hof"][len(recent) :])
        recent = rows.filter("is_recent", pl.col("is_hof") | _CHANGES_CELL).select(columns)


def _beam_switches(run: Run) -> pl.Series | None:
    if "beam_switches" not in run.tables:
        return None
    batches = gathered(run.batches("beam_switches", ["terminal"]))
    sums = {"count": pl.col("terminal").is_not_null()}
    return totals_by_terminal(run.terminals["terminal"], batches, sums)["count"]


def _in_order(run: Run, frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Join frames, sorted by terminal (in the run's order) and then by connection and time."""
    order = run.terminals.select("terminal")
    return order.join(pl.concat(frames), on="terminal", maintain_order="left_right")


def _spans(run: Run) -> Iterator[pl.DataFrame]:
    """The time from each event that changes a connection's cell to the next, in batches."""
    return (_numbered(each, one) for one in run._each_connection for each in _own_spans(one))


def _own_spans(run: Run) -> Iterator[pl.DataFrame]:
    terminals, ping_pong_s = _terminals(run), run.scenario.handover.ping_pong_s

    def mark(name: str, t_s: float) -> tuple[Any, ...]:
        """An end of the run, as a row with no event and no satellite."""
        return name, t_s, None, None, None, None, 0.0, None, None

    def spans(events: pl.DataFrame) -> pl.DataFrame:
        """Those that `events` end. Each terminal's open span is kept for the next batch."""
        names = events["terminal"].unique(maintain_order=True)
        earlier = pl.DataFrame([latest[name] for name in names], schema=_SPAN, orient="row")
        rows = _with_pauses(pl.concat([earlier, events], how="diagonal"))
        latest.update((row[0], row) for row in rows.unique("terminal", keep="last").iter_rows())
        return _between(rows, ping_pong_s)

    latest = {name: (*mark(name, 0.0), 0.0, 0.0) for name in terminals["terminal"]}
    for batch in _events(run):
        yield spans(batch.filter(_CHANGES_CELL | _IS_INTERRUPTION).select(*_EVENT))
    ends = [mark(*each) for each in terminals.select("terminal", "finished_s").iter_rows()]
    yield spans(pl.DataFrame(ends, schema=_EVENT, orient="row"))


def _with_pauses(rows: pl.DataFrame) -> pl.DataFrame:
    """Fold each `interruption` row into the row that began its span.

    Another try at random access lengthens the span's first interruption. Searches add up in
    `paused_s`, and the last of them lasts until `resumes_s`.
    """
    rows = rows.sort("terminal", maintain_order=True).with_columns(
        pl.col("paused_s", "resumes_s").fill_null(0.0)
    )
    if not rows.select(_IS_INTERRUPTION.any()).item():
        return rows
    begins, length_s = ~_IS_INTERRUPTION.fill_null(False), pl.col("interruption_s")
    is_search = ~begins & (pl.col("reason") == "measurement")
    span, end_s = begins.cum_sum(), pl.col("t_s") + length_s
    return rows.with_columns(
        interruption_s=(length_s * ~is_search).sum().over(span),
        paused_s=(pl.col("paused_s") + length_s * is_search).sum().over(span),
        resumes_s=pl.max_horizontal("resumes_s", end_s * is_search).max().over(span),
    ).filter(begins)


def _between(events: pl.DataFrame, ping_pong_s: float) -> pl.DataFrame:
    """The span from each of a terminal's `events` to its next. They come by terminal."""

    def following(name: str) -> pl.Expr:
        return pl.col(name).shift(-1)

    # Times are kept to the nanosecond, so rounding leaves no sliver of a span.
    length_s = (following("t_s") - pl.col("t_s")).round(9)
    interrupted_s = pl.min_horizontal("interruption_s", length_s)
    cut_off_s = (pl.col("resumes_s") - following("t_s")).clip(lower_bound=0.0)
    is_short = _IS_HANDOVER & (following("event") == "handover") & (length_s <= ping_pong_s)
    returns = following("satellite") == pl.col("source")
    returns &= following("beam").eq_missing(pl.col("source_beam"))
    return events.with_columns(
        start_s=pl.col("t_s") + interrupted_s,
        end_s=following("t_s"),
        duration_s=(length_s - interrupted_s).round(9),
        interrupted_s=interrupted_s + pl.col("paused_s") - cut_off_s,
        ended_by=following("event"),
        end_reason=following("reason"),
        is_short=is_short.fill_null(False),
        ping_pong=(is_short & returns).fill_null(False),
        cut_by_start=pl.col("t_s") == 0.0,
        cut_by_end=following("event").is_null(),
    ).filter(following("terminal") == pl.col("terminal"))
