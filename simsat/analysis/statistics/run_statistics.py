"""A run's statistics. docs/reference/statistics.md defines each column."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import polars as pl

from simsat.analysis.statistics import in_view, service, usable_time
from simsat.analysis.statistics.serving_link import ServingLink, serving_link
from simsat.analysis.statistics.tallies import ratio
from simsat.errors import InputError, warn
from simsat.files.summaries import summary
from simsat.results.run import Run

_SERVICE = (
    *("duration_s", "served_s", "interrupted_s", "outage_s", "availability"),
    *("handovers", "handovers_per_hour", "mean_stay_s", "ping_pongs"),
    *("failures", "radio_link_failures", "outages", "longest_outage_s", "beam_switches"),
    *("max_delay_jump_s", "max_doppler_jump_hz"),
    *("usable_share", "unusable_s", "mean_throughput_bit_s"),
    *("intra_satellite_handovers", "unnecessary_handovers", "handover_failures"),
    *service.PER_MINUTE,
    *("rejections", "blocking_rate"),
    *("two_way_share", "gaps", "longest_gap_s", "mean_uplink_throughput_bit_s"),
    *("handover_failure_ratio", "ping_pong_ratio"),
)
_RATES = {
    **service.RATES,
    "usable_share": ratio(pl.col("usable_s"), pl.col("sampled_s")),
    "unusable_s": (pl.col("sampled_s") - pl.col("usable_s")).round(9),
    "mean_throughput_bit_s": ratio(pl.col("bits"), pl.col("sampled_s")),
    "two_way_share": ratio(pl.col("two_way_s"), pl.col("sampled_s")),
    "mean_uplink_throughput_bit_s": ratio(pl.col("uplink_bits"), pl.col("sampled_s")),
}
_SHOWN = (
    *("terminals", "usable_share", "gaps", "availability", "handovers_per_hour", "mean_stay_s"),
    *("mean_in_view", "mean_elevation_deg", "los_share", "mean_throughput_bit_s"),
)
_CELL = ("satellite", "beam")
# Rounding bounds the number of rows, however long the run.
_SIGNIFICANT_DIGITS = 3

PERCENTILES = {
    f"stay_p{percent}_s": pl.col("duration_s")
    .filter(100 * pl.col("stays").cum_sum() >= percent * pl.col("stays").sum())
    .min()
    for percent in (5, 50, 95)
}
"""Expressions over the frame of `distribution`."""


class Statistics:
    """A run's service, handover, visibility and signal statistics. `statistics` returns one.

    Each attribute is a polars frame that is computed when first used. It has no rows if the table
    that it needs was not logged. docs/reference/statistics.md lists the columns.

    Examples:
        >>> import simsat
        >>> run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
        >>> simsat.statistics(run).service.select("terminal", "duration_s").row(0)
        ('car', 10.0)
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def __repr__(self) -> str:
        row = self.overall.row(0, named=True)
        facts = {name: f"{row[name]:,.4g}" for name in _SHOWN if row[name] is not None}
        return summary(f"Statistics({self._run.folder or 'in memory'})", **facts)

    @cached_property
    def service(self) -> pl.DataFrame:
        """A row per terminal: how its time was spent, and how many events of each kind it had."""
        return self._totals.with_columns(**_RATES).select("terminal", *_SERVICE)

    @cached_property
    def gaps(self) -> pl.DataFrame:
        """A row per unbroken time without a usable link, from the table `service_spans`."""
        return usable_time.gaps(self._run)

    @cached_property
    def stays(self) -> pl.DataFrame:
        """A row per unbroken time of service by one cell."""
        return service.stays(self._run)

    @cached_property
    def time_of_stay(self) -> pl.DataFrame:
        """The CDF of the time of stay over all terminals, without stays cut by the run's ends."""
        return distribution(service.whole_stays_s(self._run))

    @cached_property
    def outages(self) -> pl.DataFrame:
        """A row per unbroken time without a satellite."""
        return service.outages(self._run)

    @cached_property
    def load(self) -> pl.DataFrame:
        """A row per change in the number of terminals that a cell has."""
        return load_over_time(service.attachments(self._run))

    @cached_property
    def jumps(self) -> pl.DataFrame:
        """A row per handover, with the target's delay and Doppler minus the source's."""
        return service.jumps(self._run)

    @cached_property
    def in_view(self) -> pl.DataFrame:
        """For each terminal, the share of the time with each number of satellites in view."""
        return in_view.in_view(self._run)

    @property
    def pass_lengths(self) -> pl.DataFrame:
        """A histogram of pass durations. Passes cut by the run's ends are counted separately."""
        return self._passes[0]

    @property
    def elevation(self) -> pl.DataFrame:
        """A histogram of the serving satellite's elevation."""
        return self._serving.elevation

    @property
    def levels(self) -> pl.DataFrame:
        """A row per carrier: the serving link's LOS share, and percentiles of SNR and SINR."""
        return self._serving.levels

    @cached_property
    def overall(self) -> pl.DataFrame:
        """One row for all terminals together. What the run did not log is null."""
        extremes = pl.col("^(longest|max)_.*$")
        sums = pl.exclude("terminal", "^(longest|max)_.*$")
        pooled = self._totals.select(extremes.max(), pl.when(sums.count() > 0).then(sums.sum()))
        count, time_s = pl.col("in_view"), pl.col("time_s")
        sky = self.in_view.select(
            covered_share=ratio(time_s.filter(count > 0).sum(), time_s.sum()),
            mean_in_view=ratio((count * time_s).sum(), time_s.sum()),
            least_in_view=count.min(),
            most_in_view=count.max(),
            mean_pass_s=pl.lit(self._passes[1], pl.Float64),
            mean_elevation_deg=pl.lit(self._serving.mean_elevation_deg, pl.Float64),
        )
        return (
            pooled.with_columns(**_RATES)
            .select(pl.lit(len(self._run.terminals), pl.Int64).alias("terminals"), *_SERVICE)
            .hstack(self.time_of_stay.select(**PERCENTILES))
            .hstack(self._sharing)
            .hstack(sky)
            .hstack(self._serving.first_levels.select(pl.col("^(los_share|si?nr_.*)$").first()))
        )

    @property
    def _sharing(self) -> pl.DataFrame:
        has_limits = any(section.capacity for section in self._run.scenario.constellation)
        return self.service.select(
            peak_load=pl.lit(self.load["load"].max() if has_limits else None, pl.Int64),
            fairness=jain_index(pl.col("mean_throughput_bit_s")),
        )

    @cached_property
    def _totals(self) -> pl.DataFrame:
        if "service_spans" not in self._run.tables:
            return self._estimated_totals()
        terminals = self._run.terminals.select("terminal", duration_s="finished_s")
        of_spans = terminals.hstack(usable_time.span_totals(self._run).drop("terminal"))
        lost_s = pl.col("interrupted_s") + pl.col("outage_s")
        of_spans = of_spans.with_columns(served_s=(pl.col("duration_s") - lost_s).round(9))
        of_events = service.service_totals(self._run).drop(of_spans.columns[1:], strict=False)
        return of_spans.join(
            of_events, on="terminal", how="left", maintain_order="left"
        ).with_columns(sampled_s="duration_s")

    def _estimated_totals(self) -> pl.DataFrame:
        """Events give the time served exactly, and the samples say what that time was worth.

        Samples alone would overrate interruptions, which begin on the measurements' grid.
        """
        quality, served_s = self._serving.quality, pl.col("served_s")
        if "usable" in quality and len(self._run._each_connection) > 1:
            warn('Usable time with several connections needs "service_spans" in output.tables.')
            quality = quality.select("terminal")
        if "usable" in quality and "handovers" in self._run.tables:
            usable_time.warn_of_estimate(self._run)

        def integral(name: str) -> pl.Expr:
            if name not in quality:
                return pl.lit(None, pl.Float64)
            return pl.when(served_s > 0).then(served_s * pl.col(name)).otherwise(0.0)

        return (
            service.service_totals(self._run)
            .join(quality, on="terminal", how="left", maintain_order="left")
            .with_columns(usable_s=integral("usable"), bits=integral("throughput_bit_s"))
            .with_columns(
                two_way_s=integral("two_way"), uplink_bits=integral("uplink_throughput_bit_s")
            )
            .with_columns(gaps=pl.lit(None, pl.Int64), longest_gap_s=pl.lit(None, pl.Float64))
            .with_columns(sampled_s=pl.when(pl.col("usable_s").is_not_null()).then("duration_s"))
            .drop(quality.columns[1:])
        )

    @cached_property
    def _passes(self) -> tuple[pl.DataFrame, float | None]:
        return in_view.pass_lengths(self._run)

    @cached_property
    def _serving(self) -> ServingLink:
        return serving_link(self._run)


def statistics(run: Run) -> Statistics:
    """Return a run's service, handover, visibility and signal statistics.

    Args:
        run: The run. For a folder, use `open_run` first.

    Examples:
        >>> import simsat
        >>> run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
        >>> simsat.statistics(run).overall["availability"][0]
        1.0
    """
    if not isinstance(run, Run):
        raise InputError("statistics needs a Run. simsat.open_run makes one of a run's folder.")
    return Statistics(run)


def load_over_time(spans: pl.DataFrame) -> pl.DataFrame:
    """A row for each change in the number of terminals that a cell has.

    `spans` has each time from `t_s` to `end_s` in which a terminal had a cell.
    """
    arrivals = spans.select(*_CELL, "t_s", change=pl.lit(1, pl.Int64))
    departures = spans.filter(~pl.col("cut_by_end")).select(
        *_CELL, t_s="end_s", change=pl.lit(-1, pl.Int64)
    )
    return (
        pl.concat([arrivals, departures])
        .group_by("t_s", *_CELL)
        .agg(pl.col("change").sum())
        .filter(pl.col("change") != 0)
        .sort("t_s", *_CELL)
        .select("t_s", *_CELL, load=pl.col("change").cum_sum().over(_CELL))
    )


def jain_index(values: pl.Expr) -> pl.Expr:
    """(Σx)² / (n·Σx²): 1 if all are equal, and 1/n if one has everything."""
    return ratio(values.sum() ** 2, values.count() * (values**2).sum())


def distribution(durations_s: Iterable[pl.Series]) -> pl.DataFrame:
    """A row for each duration that occurs: how many stays have it, and the CDF up to it."""
    counts: Counter[float] = Counter()
    for batch in durations_s:
        counts.update(dict(batch.round_sig_figs(_SIGNIFICANT_DIGITS).value_counts().iter_rows()))
    schema = {"duration_s": pl.Float64, "stays": pl.Int64}
    frame = pl.DataFrame(sorted(counts.items()), schema=schema, orient="row")
    return frame.with_columns(cumulative_share=pl.col("stays").cum_sum() / pl.col("stays").sum())
