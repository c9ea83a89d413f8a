"""The terminal and the stretch of time that a plot is about."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from simsat.analysis.statistics.tallies import gathered
from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.time import grid_index, round_time
from simsat.link.directions import find_carrier
from simsat.orbits.horizon import Mask
from simsat.report.style import CARRIER_COLOURS, INK, short
from simsat.results.carriers import has_own_carriers, on_own_carrier
from simsat.results.run import Run
from simsat.scenario.constellations import lowest_mask_deg

# Each unit, in seconds, and the length from which it is used.
_UNITS = (("days", 86400.0, 259200.0), ("h", 3600.0, 10800.0), ("min", 60.0, 300.0))
_FEWEST_BINS = 50


class NothingToPlot(InputError):
    """The run lacks what a plot needs. The page lists the `reason`, and goes on."""

    def __init__(self, reason: str, cure: str = "") -> None:
        super().__init__(f"There is nothing to plot: {reason}. {cure}".strip())
        self.reason = reason


def require_run(run: Run) -> None:
    if not isinstance(run, Run):
        raise InputError("A plot needs a Run. simsat.open_run makes one of a run's folder.")


def require_terminal(run: Run, terminal: str | None) -> str:
    """Check a terminal's name, and return it. With None, return the first terminal's."""
    terminal = run.terminals["terminal"][0] if terminal is None else terminal
    # This refuses an unknown name, with the nearest one, and reads nothing.
    run.batches(run.tables[0], terminals=[terminal])
    return terminal


def require_table(run: Run, table: str) -> None:
    require_run(run)
    if table == "paths" and not run.scenario.channel.has_multipath:
        raise NothingToPlot(
            "the run has no multipath channel",
            'Set channel.model to "stochastic" or "scatterer", with channel.multipath = true.',
        )
    if table not in run.tables:
        raise NothingToPlot(f"the run did not log {table}", "Add it to output.tables.")


def carrier_hz(run: Run, frequency_hz: float | None) -> float:
    """The run's carrier at that frequency, or its first."""
    carriers_hz = run.scenario.channel.frequencies_hz
    return find_carrier(carriers_hz, frequency_hz)


def time_unit(length_s: float) -> tuple[str, float]:
    """The unit that suits a length, and its size in seconds."""
    small = ("s", 1.0) if length_s >= 1.0 else ("ms", 1e-3)
    return next(((name, size_s) for name, size_s, from_s in _UNITS if length_s >= from_s), small)


@dataclass(frozen=True)
class Span:
    run: Run
    terminal: str
    start_s: float
    end_s: float

    @classmethod
    def of(cls, run: Run, terminal: str | None, start_s: float, end_s: float | None) -> "Span":
        """Check a span, and cut it to the time that the terminal's tables reach."""
        run, terminal = run._one_connection("A plot"), require_terminal(run, terminal)
        finished_s = run.terminals.filter(terminal=terminal)["finished_s"].item()
        if not finished_s:
            raise NothingToPlot("none of it is finished", "Go on with --resume.")
        until_s = finished_s if end_s is None else min(end_s, finished_s)
        if not 0 <= start_s < until_s:
            raise InputError(
                f"From {start_s:g} s to {until_s:g} s is no part of the run. "
                f"Give a start_s and a later end_s from 0 to {finished_s:g}."
            )
        return cls(run, terminal, start_s, until_s)

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def samples(self) -> float:
        """About how many instants are logged."""
        burst = self.run.scenario.channel.burst
        return self.length_s / self.run.scenario.simulation.step_s * (burst.samples if burst else 1)

    @property
    def interval_s(self) -> float:
        """The time from one sample to the next, within a burst if there are bursts."""
        step_s, burst = self.run.scenario.simulation.step_s, self.run.scenario.channel.burst
        return burst.interval_s if burst and burst.samples > 1 else step_s

    @property
    def mask(self) -> Mask:
        """The elevation mask, with the terminal's own horizon."""
        scenario = self.run.scenario
        entry = self.run.terminals.filter(terminal=self.terminal)["entry"].item()
        return Mask(lowest_mask_deg(scenario), scenario.terminal[entry].horizon_points())

    @cached_property
    def colours(self) -> dict[float, str]:
        """The first carriers that serve the terminal, as many as there are colours for."""
        run, every_hz = self.run, self.run.scenario.channel.frequencies_hz
        used_hz: set[float] = set()
        table = next((name for name in ("links", "paths") if name in run.tables), None)
        if table and has_own_carriers(run):
            own = on_own_carrier(run)
            for rows in self.serving(table, [], every_hz):
                used_hz.update(rows.filter(own)["frequency_hz"].unique())
        shown_hz = [each for each in every_hz if each in used_hz or not used_hz]
        # A carrier has the same colour for all terminals, if there are enough.
        coloured_hz = every_hz if len(every_hz) <= len(CARRIER_COLOURS) else shown_hz
        pairs = zip(coloured_hz, CARRIER_COLOURS, strict=False)
        return {each: colour for each, colour in pairs if each in shown_hz}

    def carrier_hz(self, frequency_hz: float | None = None) -> float:
        """The run's carrier at that frequency, or the first that serves the terminal."""
        return carrier_hz(
            self.run, next(iter(self.colours)) if frequency_hz is None else frequency_hz
        )

    def title(self, subject: str) -> str:
        return f"{short(self.terminal)}: {subject}"

    def serving(
        self, table: str, columns: Sequence[str], frequencies_hz: Sequence[float]
    ) -> Iterator[pl.DataFrame]:
        """The serving link's rows in time order. In `links`, a null satellite is no service.

        On a carrier that the satellite does not use, there are no paths and no Doppler shift.
        """
        names = list(dict.fromkeys(("t_s", "satellite", "serving", "frequency_hz", *columns)))
        keep = pl.col("serving") | pl.col("satellite").is_null()
        keep &= pl.col("frequency_hz").is_in(list(frequencies_hz))
        if table == "paths":
            keep &= on_own_carrier(self.run)
        masked = []
        if "doppler_hz" in names and has_own_carriers(self.run):
            masked.append(pl.when(on_own_carrier(self.run)).then(pl.col("doppler_hz")))
        batches = self.run.batches(table, names, [self.terminal], self.start_s, self.end_s)
        # A row of paths may be large, so its parts stay apart.
        for batch in gathered(batches) if table == "links" else batches:
            if len(rows := batch.filter(keep)):
                yield rows.with_columns(masked)

    def unserved(self) -> NothingToPlot:
        return NothingToPlot("no satellite serves the terminal at a logged time")

    def edges_s(self, most: int) -> Floats:
        """The edges of about `most` bins or fewer, each of whole steps so that none is empty."""
        unit_s, burst = self.run.scenario.simulation.step_s, self.run.scenario.channel.burst
        if burst and self.length_s < _FEWEST_BINS * unit_s:
            unit_s = burst.interval_s
        first, last = math.floor(self.start_s / unit_s), grid_index(self.end_s, unit_s)
        units = np.arange(first, last, math.ceil(max(last - first, 1) / most))
        return np.append(round_time(units * unit_s), self.end_s)

    def x(self, t_s: Floats | pl.Series) -> Floats:
        """Times as places on the axis."""
        return (np.asarray(t_s) - self._origin_s) / time_unit(self.length_s)[1]

    def label_time(self, axes: Axes) -> None:
        start = self.run.start
        since = f"{start:%Y-%m-%d %H:%M:%S} UTC" if start else "the start"
        since = f"t = {self._origin_s:,.12g} s" if self._origin_s else since
        axes.set_xlabel(
            f"Time since {since} ({time_unit(self.length_s)[0]})", fontsize=9, color=INK
        )
        axes.set_xlim(*self.x(np.array([self.start_s, self.end_s])))

    @property
    def _origin_s(self) -> float:
        """A short stretch late in a run counts from its own start, to keep the ticks short."""
        return self.start_s if self.start_s > 100 * self.length_s else 0.0


def bin_of(edges_s: Floats, t_s: Floats | pl.Series) -> Ints:
    return np.clip(np.searchsorted(edges_s, t_s, side="right") - 1, 0, len(edges_s) - 2)


def divided(total: Floats | Ints, count: Floats | Ints) -> Floats:
    """`total / count`, or NaN where the count is 0."""
    return total / np.where(count > 0, count, np.nan)


def binned(
    key_of: Callable[[pl.Series], Floats | Ints],
    batches: Iterator[pl.DataFrame],
    names: Sequence[str],
) -> dict[float, pl.DataFrame]:
    """For each carrier, a row per bin, from batches in time order. `key_of` gives times their bins.

    A bin has `count` samples from `t_s` to `last_s`. `stay` changes with the satellite, and each
    name has a `_low`, a `_mean` and a `_high`, which are null where the bin has no finite value.
    """
    parts = []
    for batch in batches:
        key = key_of(batch["t_s"])
        values = (pl.when(pl.col(n).is_finite()).then(pl.col(n).cast(float)) for n in names)
        parts.append(
            batch.with_columns(*values, bin=key)
            .group_by("frequency_hz", "bin")
            .agg(
                pl.min("t_s"),
                pl.first("satellite"),
                pl.col(names).min().name.suffix("_low"),
                pl.col(names).max().name.suffix("_high"),
                pl.col(names).sum().name.suffix("_sum"),
                pl.col(names).count().name.suffix("_known"),
                last_s=pl.max("t_s"),
                count=pl.len(),
            )
        )
    if not parts:
        return {}
    means = {f"{n}_mean": (pl.sum(f"{n}_sum") / pl.sum(f"{n}_known")).fill_nan(None) for n in names}
    bins = (
        pl.concat(parts)
        .group_by("frequency_hz", "bin")
        .agg(
            pl.min("t_s", "^.*_low$"),
            pl.max("last_s", "^.*_high$"),
            pl.first("satellite"),
            pl.sum("count"),
            **means,
        )
        .sort("t_s")
    )
    return {
        own["frequency_hz"][0]: own.with_columns(stay=pl.col("satellite").rle_id())
        for own in bins.partition_by("frequency_hz")
    }
