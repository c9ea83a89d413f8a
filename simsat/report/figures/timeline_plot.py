"""Which satellite served when, from the exact times of the handovers table."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from simsat.analysis.statistics.run_statistics import statistics
from simsat.array_types import Floats
from simsat.report import style
from simsat.report.span import NothingToPlot, Span, divided, require_table, time_unit
from simsat.results.run import Run

_MOST_STAYS = 150
_MOST_NAMED, _WORST_NAMED = 30, 10
# Over fewer degrees than this, latitude explains little of how terminals differ.
_LEAST_SPREAD_DEG = 5.0
_RATE_BINS, _OUTAGE_BINS, _OUTAGE_ROWS = 180, 400, 125
_LEAST_PERCENT = 0.1
# Each column, its factor to the label's unit, and the label.
_MEASURES = (
    ("usable_share", 100, "Usable (%)"),
    ("availability", 100, "Availability (%)"),
    ("handovers_per_hour", 1, "Handovers per hour"),
)
_REDS = LinearSegmentedColormap.from_list("outage", ["#f7d9bd", "#e58a4e", style.OUTAGE], 24)


def plot_timeline(
    run: Run, terminal: str | None = None, *, start_s: float = 0.0, end_s: float | None = None
) -> Figure:
    """Plot each stay, handover, failure and outage, or their rates over time if they are many.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
    """
    require_table(run, "handovers")
    span = Span.of(run, terminal, start_s, end_s)
    run, figures = span.run, statistics(span.run)
    within = (pl.col("end_s") > span.start_s) & (pl.col("start_s") < span.end_s)
    stays, outages = (
        frame.filter(within, terminal=span.terminal) for frame in (figures.stays, figures.outages)
    )
    batches = run.batches("handovers", ["t_s", "event"], [span.terminal], span.start_s, span.end_s)
    events = pl.concat([pl.DataFrame(schema={"t_s": float, "event": str}), *batches])
    draw = _stays if len(stays) <= _MOST_STAYS else _rates
    figure = draw(span, stays, outages, events)
    span.label_time(figure.axes[-1])
    return figure


def _stays(span: Span, stays: pl.DataFrame, outages: pl.DataFrame, events: pl.DataFrame) -> Figure:
    """A row for each satellite, in the order in which they first serve."""
    satellites = stays["satellite"].unique(maintain_order=True).to_list()
    named = len(satellites) <= _MOST_NAMED
    height_in = max(1.6 + 0.15 * len(satellites), 2.3) if named else 3.8
    figure = style.new_figure(span.title("serving satellite, handovers and outages"), height_in)
    marks, axes = figure.subplots(2, sharex=True, height_ratios=[0.22, height_in - 1.3])
    style.dress(axes, y="Satellite" if named else "Satellite, in order of first service")
    rows = [satellites.index(each) for each in stays["satellite"]]
    start, end = span.x(stays["start_s"]), span.x(stays["end_s"])
    axes.barh(rows, end - start, 0.66, start, color=style.BLUE, ec=style.BLUE, lw=0.5, gid="stay")
    axes.set_ylim(max(len(satellites), 1) - 0.2, -0.8)
    if named:
        style.name_rows(axes, [style.short(each) for each in satellites])
    entries: dict[str, Artist] = {"Serving": Patch(color=style.BLUE)} if rows else {}
    for left, right in zip(span.x(outages["start_s"]), span.x(outages["end_s"]), strict=True):
        entries["Outage"] = axes.axvspan(
            left, right, color=style.OUTAGE, alpha=0.3, lw=0.8, gid="outage"
        )
    marks.set_axis_off()
    for event, marker, colour in (("handover", "|", style.INK), ("failure", "x", style.OUTAGE)):
        if len(x := span.x(events.filter(event=event)["t_s"])):
            (entries[event.capitalize()],) = marks.plot(
                x, 0 * x, marker, color=colour, ms=7, gid=event
            )
    style.legend(figure, entries)
    return figure


def _rates(span: Span, _: pl.DataFrame, outages: pl.DataFrame, events: pl.DataFrame) -> Figure:
    edges_s = np.linspace(span.start_s, span.end_s, _RATE_BINS + 1)
    unit, size_s = time_unit(span.length_s / _RATE_BINS)
    each = f"in bins of {span.length_s / _RATE_BINS / size_s:.3g} {unit}"
    panels = 2 if len(outages) else 1
    figure = style.new_figure(span.title(f"handovers and outages, {each}"), 1.2 + 1.3 * panels)
    rates = figure.add_subplot(panels, 1, 1)
    entries: dict[str, Artist] = {}
    for event, colour in (("handover", style.BLUE), ("failure", style.INK)):
        counts = np.histogram(events.filter(event=event)["t_s"], edges_s)[0]
        if counts.any():
            entries[f"{event.capitalize()}s"] = rates.stairs(
                counts / np.diff(edges_s) * 3600,
                span.x(edges_s),
                baseline=None,
                ec=colour,
                gid=event,
            )
    style.dress(rates, y="Events per hour").set_ylim(0, 1.1 * rates.get_ylim()[1])
    if len(outages):
        lost = figure.add_subplot(2, 1, 2, sharex=rates)
        percent = 100.0 * _time_in_bins_s(outages, edges_s) / np.diff(edges_s)
        entries["Outage"] = lost.stairs(
            percent, span.x(edges_s), fill=True, color=style.OUTAGE, gid="outage"
        )
        style.dress(lost, y="Outage (% of time)").set_ylim(bottom=0)
        rates.tick_params(labelbottom=False)
    else:
        entries["There is no outage"] = Patch(visible=False)
    style.legend(figure, entries)
    figure.align_ylabels()
    return figure


def plot_service(run: Run) -> Figure:
    """Plot all terminals' usable time, availability and handover rate, and their outages.

    The terminals are shown by latitude, or by rank if their latitudes span less than 5°.

    Args:
        run: A run that logged `handovers`.
    """
    require_table(run, "handovers")
    figures = statistics(run)
    service = figures.service.hstack(run.terminals.select("latitude_deg"))
    service = service.drop_nulls("availability")
    if service.is_empty():
        raise NothingToPlot("none of it is finished", "Go on with --resume.")
    is_spread = np.ptp(service["latitude_deg"].to_numpy()) >= _LEAST_SPREAD_DEG
    order = ["latitude_deg"] if is_spread else ["usable_share", "availability"]
    service = service.sort(order, maintain_order=True)
    affected = service.filter(pl.col("terminal").is_in(figures.outages["terminal"].implode()))
    affected = affected.sort("outage_s", descending=True, maintain_order=True)
    is_many = len(affected) > _MOST_NAMED
    named = affected.head(_WORST_NAMED) if is_many else affected
    heights_in = [0.25 + 0.16 * len(named), *([2.6] if is_many else [])]
    rows_in = 1.15 + sum(heights_in) if len(affected) else 0.0
    figure = style.new_figure("Service of all terminals", 2.8 + rows_in)
    parts: Any = figure.subfigures(2, height_ratios=[2.5, rows_in]) if rows_in else [figure]
    _measures(parts[0], service, is_spread)
    if not rows_in:
        return figure
    panels = parts[1].subplots(
        len(heights_in), sharex=True, height_ratios=heights_in, squeeze=False
    )
    span, axes = Span(run, "", 0.0, service["duration_s"].to_numpy().max()), panels[0, 0]
    mesh = _outage_rows(axes, span, named, figures.outages)
    which = f"The {len(named)} terminals with the most" if is_many else "The terminals that have"
    style.dress(axes, title=f"{which} {'time in outage' if is_many else 'outages'}").grid(False)
    style.name_rows(axes, [style.short(name) for name in named["terminal"]])
    if is_many:
        axes = panels[1, 0]
        _outage_rows(axes, span, service.reverse() if is_spread else affected, figures.outages)
        _label_many_rows(axes, service["latitude_deg"].reverse() if is_spread else None, affected)
    span.label_time(axes)
    plain = FuncFormatter(lambda percent, _: f"{percent:g}")
    style.colour_bar(mesh, panels, "Outage (%)", format=plain, aspect=40 if is_many else 16)
    return figure


def _measures(part: Any, service: pl.DataFrame, by_latitude: bool) -> None:
    known = [panel for panel in _MEASURES if service[panel[0]].count()]
    x = service["latitude_deg"].to_numpy() if by_latitude else 1 + np.arange(len(service))
    across = "Latitude at the start (°)" if by_latitude else "Rank, from the least served"
    for axes, (name, scale, label) in zip(part.subplots(1, len(known)), known, strict=True):
        size = float(np.clip(80 / len(service) ** 0.5, 1.5, 6.0))
        values = scale * service[name].to_numpy()
        axes.plot(x, values, "o", color=style.BLUE, ms=size, mew=0, gid=name)
        style.dress(axes, across, label).ticklabel_format(useOffset=False)
        if not by_latitude:
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if (top := np.nanmax(values)) == np.nanmin(values):
            axes.set_ylim(-0.05 * (top or 1.0), 1.05 * (top or 1.0))


def _label_many_rows(axes: Axes, latitude_deg: pl.Series | None, affected: pl.DataFrame) -> None:
    """By the latitudes of all terminals, or else by rank among those that have outages."""
    count = len(affected if latitude_deg is None else latitude_deg)
    ticks = np.linspace(0, count - 1, 7).astype(int)
    if latitude_deg is None:
        title = f"All {len(affected):,} terminals that have outages"
        style.dress(axes, y="Rank by time in outage", title=title)
        axes.set_yticks(ticks, [f"{each + 1:,}" for each in ticks])
    else:
        style.dress(axes, y="Latitude at the start", title="All terminals, from north to south")
        axes.set_yticks(ticks, [f"{each:.3g}°" for each in latitude_deg.gather(ticks)])
    axes.grid(False)


def _outage_rows(axes: Axes, span: Span, service: pl.DataFrame, outages: pl.DataFrame) -> QuadMesh:
    """Draw the terminals' outages from the top down. If too many, neighbours share a row."""
    count, rows = len(service), min(len(service), _OUTAGE_ROWS)
    edges_s = np.linspace(0.0, span.end_s, _OUTAGE_BINS + 1)
    placed = service.select("terminal", row=np.arange(count) * rows // count)
    finished = placed.with_columns(start_s=0.0, end_s=service["duration_s"])
    lost_s, total_s = np.zeros((2, rows, _OUTAGE_BINS))
    for time_s, frame in ((lost_s, outages.join(placed, "terminal")), (total_s, finished)):
        for (row,), own in frame.group_by("row"):
            time_s[row] = _time_in_bins_s(own, edges_s)
    mesh = axes.pcolormesh(
        span.x(edges_s),
        np.linspace(-0.5, count - 0.5, rows + 1),
        np.ma.masked_equal(100.0 * divided(lost_s, total_s), 0.0),
        cmap=_REDS,
        norm=LogNorm(_LEAST_PERCENT, 100.0),
        gid="outage",
    )
    axes.set_ylim(1.02 * count - 0.5, -0.5 - 0.02 * count)
    return mesh


def _time_in_bins_s(spans: pl.DataFrame, edges_s: Floats) -> Floats:
    """(bin,): the summed overlap with the spans from `start_s` to `end_s`."""
    total_s, open_spans = np.zeros(len(edges_s) - 1), np.zeros(len(edges_s))
    for name, sign in (("start_s", 1.0), ("end_s", -1.0)):
        t_s = spans[name].to_numpy().clip(edges_s[0], edges_s[-1])
        after = np.searchsorted(edges_s, t_s).clip(1)
        np.add.at(total_s, after - 1, sign * (edges_s[after] - t_s))
        np.add.at(open_spans, after, sign)
    return (total_s + np.cumsum(open_spans)[:-1] * np.diff(edges_s)).round(9)
