"""Usable time, bits and gaps, from the table `service_spans`."""

from collections.abc import Iterator

import polars as pl

from simsat.analysis.statistics.tallies import gathered, totals_by_terminal
from simsat.channel.parameters.table_layout import OPEN
from simsat.engine.gain_check import follows_power
from simsat.errors import warn
from simsat.results.run import Run
from simsat.results.schema import SERVICE_STATES
from simsat.scenario.handover_section import POLICIES

_CAUSES = SERVICE_STATES[1:]
_LENGTH_S = pl.col("end_s") - pl.col("start_s")
_STRETCH = {
    "terminal": pl.String,
    **dict.fromkeys(("start_s", "end_s", *_CAUSES), pl.Float64),
}
# Samples at steps up to this long see the gaps between measurements.
_FINE_STEP_S = 0.1
# With fewer samples, a share of 90 % is uncertain by more than a point.
_FEWEST_SAMPLES = 900


def span_totals(run: Run) -> pl.DataFrame:
    """A row per terminal: its time in each state and with both ways usable, its bits and gaps."""
    # In whole nanoseconds, so that sums do not depend on where blocks have cut the spans.
    start_ns, end_ns = ((pl.col(name) * 1e9).round() for name in ("start_s", "end_s"))
    when = {f"{state}_s": pl.col("state") == state for state in SERVICE_STATES}
    when["two_way_s"] = pl.col("two_way")
    sums = {name: (end_ns - start_ns) * holds for name, holds in when.items()}
    sums |= {name: pl.col(name) for name in ("bits", "uplink_bits")}
    names = run.terminals["terminal"]
    totals = totals_by_terminal(names, gathered(run.batches("service_spans")), sums)
    longest = {"longest_gap_s": pl.col("duration_s")}
    of_gaps = totals_by_terminal(names, _gaps(run), {"gaps": pl.col("duration_s") > 0}, longest)
    return totals.with_columns(
        pl.col(*when) / 1e9, of_gaps["gaps"].cast(pl.Int64), of_gaps["longest_gap_s"].fill_null(0.0)
    )


def gaps(run: Run) -> pl.DataFrame:
    """A row per unbroken time without a usable link, by terminal and time."""
    order = run.terminals.select("terminal")
    return order.join(pl.concat(_gaps(run)), on="terminal", maintain_order="left_right")


def _gaps(run: Run) -> Iterator[pl.DataFrame]:
    """The gaps in batches. A terminal's last is held back, since the next batch may extend it."""
    held = pl.DataFrame(schema=_STRETCH)
    for batch in gathered(run.batches("service_spans") if "service_spans" in run.tables else ()):
        lost = batch.filter(pl.col("state") != "usable").select(
            "terminal",
            "start_s",
            "end_s",
            **{n: _LENGTH_S * (pl.col("state") == n) for n in _CAUSES},
        )
        opens = (pl.col("start_s") != pl.col("end_s").shift(1)).fill_null(True)
        joined = (
            pl.concat([held, lost])
            .group_by(
                "terminal", opens.cum_sum().over("terminal").alias("gap"), maintain_order=True
            )
            .agg(pl.first("start_s"), pl.last("end_s"), pl.sum(*_CAUSES))
            .drop("gap")
        )
        is_last = joined["terminal"].is_last_distinct()
        held = joined.filter(is_last)
        yield _described(joined.filter(~is_last))
    yield _described(held)


def _described(stretches: pl.DataFrame) -> pl.DataFrame:
    """The cause of a gap is the state that takes most of it; of equals, the later listed."""
    times_s = {name: pl.col(name).round(9) for name in reversed(_CAUSES)}
    most_s = pl.max_horizontal(times_s.values())
    cause = pl.coalesce(pl.when(own_s == most_s).then(pl.lit(n)) for n, own_s in times_s.items())
    described = stretches.select(
        "terminal", "start_s", "end_s", duration_s=_LENGTH_S.round(9), cause=cause
    )
    return described.filter(pl.col("duration_s") > 0)


def warn_of_estimate(run: Run) -> None:
    """Warn if usable time is estimated from logged samples that cannot be trusted for it."""
    scenario, simulation = run.scenario, run.scenario.simulation
    is_open = all(each.environment == OPEN and not each.path for each in scenario.terminal)
    has_clutter = scenario.map is not None or (scenario.channel.draws_lsps and not is_open)
    if not has_clutter or simulation.step_s <= _FINE_STEP_S:
        return
    handover = scenario.handover
    can_fail = handover.failure_snr_db is not None or handover.failure_sinr_db is not None
    is_own = handover.policy not in POLICIES or run._manifest.policy is not None
    if follows_power(scenario) or can_fail or is_own:
        fault = "may be too high: a terminal has just been given a good link at each of them"
    elif len(run.terminals) * simulation.duration_s < _FEWEST_SAMPLES * simulation.step_s:
        fault = "are uncertain: they are few"
    else:
        return
    warn(
        f"Usable time and throughput are estimated from samples {simulation.step_s:g} s apart, and "
        f'{fault}. Add "service_spans" to output.tables, which also gives the gaps.'
    )
