"""The serving link over time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simsat.array_types import Floats
from simsat.report import style
from simsat.report.figures.serving_tracks import broken
from simsat.report.span import Span, bin_of, binned, carrier_hz, require_table
from simsat.results.run import Run

# Each column's label, and its factor to that unit.
_PANELS = {
    "elevation_deg": ("Elevation (°)", 1.0),
    "delay_s": ("Delay (ms)", 1e3),
    "doppler_hz": ("Doppler (kHz)", 1e-3),
    "rx_power_dbm": ("Power (dBm)", 1.0),
    "sinr_db": ("SINR (dB)", 1.0),
}
_SAME_ON_ALL_CARRIERS = ("elevation_deg", "delay_s")
_MOST_SAMPLES, _BINS = 8000, 360
_STATES = {"Blocked": style.BLOCKED, "No service": style.OUTAGE}


def plot_link(
    run: Run,
    terminal: str | None = None,
    *,
    start_s: float = 0.0,
    end_s: float | None = None,
    frequency_hz: float | None = None,
) -> Figure:
    """Plot the serving link's elevation, delay, Doppler, received power and SINR over time.

    Blockages and outages are marked. If there are too many samples to draw, each bin of time shows
    its minimum, mean and maximum.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
        frequency_hz: One carrier. By default, the first three that serve the terminal.
    """
    require_table(run, "links")
    span, logged = Span.of(run, terminal, start_s, end_s), run._schemas["links"]
    carriers_hz = tuple(span.colours)
    if frequency_hz is not None:
        carriers_hz = (carrier_hz(run, frequency_hz),)
    names = [name for name in _PANELS if name in logged]
    figure = style.new_figure(span.title("the serving link"), 1.1 + 1.2 * len(names))
    draw = _samples if span.samples <= _MOST_SAMPLES else _envelopes
    entries = draw(figure, span, names, carriers_hz)
    for axes, name in zip(figure.axes[-len(names) :], names, strict=True):
        style.dress(axes, y=_PANELS[name][0]).ticklabel_format(axis="y", useOffset=False)
        low, high = axes.get_ylim()
        # Rounding noise in what is constant should not fill the panel.
        if high - low < 1e-3:
            axes.set_ylim(low - 1.0, high + 1.0)
    span.label_time(figure.axes[-1])
    lines: dict[str, Artist] = {
        style.ghz(each): Line2D([], [], color=colour)
        for each, colour in zip(carriers_hz, style.CARRIER_COLOURS, strict=False)
    }
    style.legend(figure, lines | entries, columns=7)
    figure.align_ylabels()
    return figure


def _curves(name: str, carriers_hz: Sequence[float]) -> list[tuple[int, str]]:
    """The carriers that a panel shows, by index, with their colours."""
    if name in _SAME_ON_ALL_CARRIERS and len(carriers_hz) > 1:
        return [(0, style.INK)]
    return list(zip(range(len(carriers_hz)), style.CARRIER_COLOURS, strict=False))


def _values(rows: pl.DataFrame, name: str) -> Floats:
    values = rows[name].to_numpy() * _PANELS[name][1]
    return np.where(np.isfinite(values), values, np.nan)


def _states(rows: pl.DataFrame) -> Floats:
    """(state, row): 1 where each of `_STATES` holds."""
    blocked = ~pl.col("los").fill_null(True) if "los" in rows.columns else pl.lit(False)
    return rows.select(blocked.alias("blocked"), ~pl.col("serving")).to_numpy().T.astype(float)


def _columns(names: list[str]) -> list[str]:
    return names + (["los"] if "sinr_db" in names else [])


def _samples(
    figure: Figure, span: Span, names: list[str], carriers_hz: Sequence[float]
) -> dict[str, Artist]:
    batches = list(span.serving("links", _columns(names), carriers_hz))
    if not any(batch["serving"].any() for batch in batches):
        raise span.unserved()
    every = pl.concat(batches)
    carriers = [every.filter(frequency_hz=each) for each in carriers_hz]
    stay, x = carriers[0]["satellite"].rle_id(), span.x(carriers[0]["t_s"])
    # A stay of one sample has no line, so it gets a dot.
    alone = np.flatnonzero(broken(stay.is_unique(), stay) == 1).tolist()
    panels = figure.subplots(len(names), sharex=True)
    for axes, name in zip(panels, names, strict=True):
        for k, colour in _curves(name, carriers_hz):
            line = broken(x, stay), broken(_values(carriers[k], name), stay)
            look = {"color": colour, "lw": 0.9, "ms": 2.5, "zorder": 2 - k / 10}  # the first on top
            axes.plot(*line, ".-", markevery=alone, gid=name, **look)
    entries: dict[str, Artist] = {}
    edges = np.append(x, span.x(np.array(span.end_s)))
    for (label, colour), holds in zip(_STATES.items(), _states(carriers[0]), strict=True):
        bounds = edges[np.flatnonzero(np.diff(holds, prepend=0, append=0))].reshape(-1, 2)
        for axes in panels if len(bounds) else ():
            axes.broken_barh(
                [(left, right - left) for left, right in bounds],
                (0, 1),
                transform=axes.get_xaxis_transform(),
                color=colour,
                alpha=0.28,
                lw=0.4,
                gid=label,
            )
            entries[label] = Patch(color=colour, alpha=0.28)
    return entries


def _envelopes(
    figure: Figure, span: Span, names: list[str], carriers_hz: Sequence[float]
) -> dict[str, Artist]:
    edges_s = span.edges_s(_BINS)
    batches = (
        batch.with_columns(*map(pl.Series, _STATES, _states(batch)))
        for batch in span.serving("links", _columns(names), carriers_hz)
    )
    found = binned(partial(bin_of, edges_s), batches, [*names, *_STATES])

    def values(carrier: int, name: str) -> Floats:
        """(bin,), with NaN where a bin has no value."""
        every = np.full(len(edges_s) - 1, np.nan)
        if (own := found.get(carriers_hz[carrier])) is not None:
            every[own["bin"].to_numpy()] = own[name].to_numpy()
        return every

    if all(np.isnan(values(0, f"{name}_mean")).all() for name in names):
        raise span.unserved()
    shares = np.array([values(0, f"{state}_mean") for state in _STATES])
    has_strip, x = bool((shares > 0).any()), span.x(edges_s)
    heights = ([0.7] if has_strip else []) + [1.0] * len(names)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, name in zip(panels[-len(names) :], names, strict=True):
        for k, colour in _curves(name, carriers_hz):
            low, mean, high = (
                _steps(values(k, f"{name}_{part}") * _PANELS[name][1])
                for part in ("low", "mean", "high")
            )
            band = {"color": colour, "alpha": 0.25, "lw": 0}
            axes.fill_between(_steps(x)[1:-1], low, high, gid=name, **band)
            axes.plot(_steps(x)[1:-1], mean, color=colour, lw=0.9, gid=name)
    entries: dict[str, Artist] = {
        "Least to greatest, about the mean": Patch(color=style.MUTED, alpha=0.25, lw=0)
    }
    return entries | (_strip(panels[0], x, 100 * shares) if has_strip else {})


def _strip(axes: Axes, x: Floats, percents: Floats) -> dict[str, Artist]:
    """The states' shares, stacked, and a mark above each bin with any time out of service."""
    entries: dict[str, Artist] = {}
    tops = np.cumsum(np.nan_to_num(percents), axis=0)
    for (label, colour), top, floor in zip(
        _STATES.items(), tops, [0 * tops[0], tops[0]], strict=True
    ):
        if (top > floor).any():
            entries[label] = axes.fill_between(
                _steps(x)[1:-1],
                _steps(floor),
                _steps(top),
                color=colour,
                alpha=0.6,
                lw=0,
                gid=label,
            )
    marks = ((x[:-1] + x[1:]) / 2)[percents[1] > 0]
    axes.plot(marks, np.full(len(marks), 1.15 * tops.max()), "|", color=style.OUTAGE, ms=5)
    style.dress(axes, y="Time (%)").set_ylim(0, 1.3 * tops.max())
    return entries


def _steps(values: Floats) -> Floats:
    return np.repeat(values, 2)
