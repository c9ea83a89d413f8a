"""The tables of `simsat compare` and `simsat coverage`."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simsat.analysis.statistics.summary import percent_text
from simsat.analysis.statistics.tallies import INTERVAL_SUFFIX, varied_keys
from simsat.array_types import Floats
from simsat.errors import InputError
from simsat.report import style
from simsat.report.figures.maps import Map
from simsat.report.span import NothingToPlot

# Each column's label, and its factor to that unit.
_COMPARED = {
    "usable_share": ("Usable (%)", 100.0),
    "gaps": ("Gaps", 1.0),
    "longest_gap_s": ("Longest gap (s)", 1.0),
    "two_way_share": ("Usable both ways (%)", 100.0),
    "mean_throughput_bit_s": ("Mean throughput (Mbit/s)", 1e-6),
    "mean_uplink_throughput_bit_s": ("Mean uplink throughput (Mbit/s)", 1e-6),
    "availability": ("Attached (%)", 100.0),
    "handovers_per_minute": ("Handovers / min", 1.0),
    "handovers_per_hour": ("Handovers / h", 1.0),
    "unnecessary_handovers_per_minute": ("Unnecessary handovers / min", 1.0),
    "ping_pongs_per_minute": ("Ping-pongs / min", 1.0),
    "ping_pongs": ("Ping-pongs", 1.0),
    "handover_failures_per_minute": ("Handover failures / min", 1.0),
    "radio_link_failures_per_minute": ("Radio-link failures / min", 1.0),
    "handover_failure_ratio": ("Handovers that fail (%)", 100.0),
    "ping_pong_ratio": ("Handovers that are ping-pongs (%)", 100.0),
    "failures": ("Failures", 1.0),
    "mean_stay_s": ("Mean stay (s)", 1.0),
    "longest_outage_s": ("Longest outage (s)", 1.0),
    "sinr_p5_db": ("SINR, 5th percentile (dB)", 1.0),
    "sinr_p50_db": ("SINR, median (dB)", 1.0),
    "mean_elevation_deg": ("Mean elevation (°)", 1.0),
    "mean_in_view": ("Mean number in view", 1.0),
}
# Drawn only from a table that lacks the rates per minute, as those of release 0.1 do.
_WITHOUT_RATES = ("handovers_per_hour", "ping_pongs", "failures")
_COVERAGE = {
    "covered_share": ("Time covered (%)", 100.0),
    "mean_in_view": ("Mean number of satellites in view", 1.0),
    "least_in_view": ("Least number of satellites in view", 1.0),
    "longest_gap_s": ("Longest gap (min)", 1 / 60),
    "mean_revisit_s": ("Mean revisit time (min)", 1 / 60),
    "gap_p50_s": ("Median gap (min)", 1 / 60),
    "gap_p95_s": ("Gap, 95th percentile (min)", 1 / 60),
}
_PANELS_ACROSS, _MOST_PANELS = 3, 21


def plot_comparison(frame: pl.DataFrame) -> Figure:
    """Plot a panel for each figure of merit, with a bar for each setting and any 95 % interval.

    Args:
        frame: The result of `compare`. Its varied keys, and any `seed`, name the bars.
    """
    _require(frame, [], "compare")
    keys = varied_keys(frame.columns)
    names = [n for n in _COMPARED if n in frame.columns and frame[n].is_not_null().any()]
    if not keys or not names:
        raise NothingToPlot("the table has no varied key, or no figures", "Give that of compare.")
    if "handovers_per_minute" in names:
        names = [name for name in names if name not in _WITHOUT_RATES]
    if "longest_gap_s" in names:
        names = [name for name in names if name != "longest_outage_s"]
    names = names[:_MOST_PANELS]
    settings = [", ".join(style.short(str(each)) for each in row) for row in frame[keys].rows()]
    down = -(-len(names) // _PANELS_ACROSS)
    title = f"By {', '.join(keys)}"
    if "seeds" in frame.columns:
        title += f": means of {frame['seeds'][0]} seeds, with 95 % intervals"
    figure = style.new_figure(title, 0.4 + down * (0.75 + 0.24 * len(frame)))
    for k, name in enumerate(names):
        label, factor = _COMPARED[name]
        axes = style.dress(figure.add_subplot(down, _PANELS_ACROSS, k + 1), title=label)
        values = frame[name].cast(pl.Float64).to_numpy() * factor
        known = np.flatnonzero(np.isfinite(values))
        axes.barh(known, values[known], 0.62, color=style.BLUE, gid=name)
        spread = np.zeros(len(frame))
        if (interval := name + INTERVAL_SUFFIX) in frame.columns:
            spread = np.nan_to_num(frame[interval].cast(pl.Float64).to_numpy()) * factor
            ends = values[known] - spread[known], values[known] + spread[known]
            axes.hlines(known, *ends, color=style.INK, lw=1.4, gid=interval)
        for row, value in enumerate(values):
            axes.annotate(
                _number(value, name),
                (max(value + spread[row], 0.0) if row in known else 0.0, row),
                (3, 0),
                textcoords="offset points",
                va="center",
                fontsize=8.5,
                color=style.INK,
            )
        low = (values - spread)[known].min(initial=0.0) if name.endswith("_db") else 0.0
        high = (values + spread)[known].max(initial=0.0)
        axes.set(xlim=(low, high + (0.3 * (high - low) or 1.0)), ylim=(len(frame) - 0.4, -0.6))
        ticks = MaxNLocator(4, steps=[1, 2, 5], integer=frame[name].dtype.is_integer())
        axes.set_xticks([at for at in ticks.tick_values(low, high or 1.0) if low <= at <= high])
        axes.grid(False, axis="y")
        style.name_rows(axes, [] if k % _PANELS_ACROSS else settings)
    return figure


def plot_coverage(frame: pl.DataFrame) -> Figure:
    """Plot coverage against latitude or, if the table has `longitude_deg`, as maps.

    Args:
        frame: The result of `coverage`.
    """
    _require(frame, ["latitude_deg", *list(_COVERAGE)[:4]], "coverage")
    names = [name for name in _COVERAGE if name in frame.columns and frame[name].count()]
    down = -(-len(names) // 2)
    on_grid = "longitude_deg" in frame.columns and frame["longitude_deg"].is_not_null().all()
    figure = style.new_figure("Coverage", 2.8 * down)
    frame = frame.sort("latitude_deg")
    latitude_deg = frame["latitude_deg"].cast(pl.Float64).to_numpy()
    for k, name in enumerate(names):
        axes, (label, factor) = figure.add_subplot(down, 2, k + 1), _COVERAGE[name]
        values = frame[name].cast(pl.Float64).to_numpy() * factor
        if on_grid:
            longitude_deg = frame["longitude_deg"].cast(pl.Float64).to_numpy()
            longitude_deg = _unbroken_deg(longitude_deg)
            (rows, row), (columns, column) = (
                np.unique(each, return_inverse=True) for each in (latitude_deg, longitude_deg)
            )
            cells = np.full((len(rows), len(columns)), np.nan)
            cells[row, column] = values
            chart = Map(axes, latitude_deg, longitude_deg, 2.0)
            mesh = chart.shade(_edges(rows).clip(-90, 90), _edges(columns), cells)
            style.colour_bar(mesh, axes, "", shrink=0.8, aspect=16)
            axes.set_title(label, loc="left", fontsize=9.5, color=style.INK)
        else:
            axes.plot(latitude_deg, values, ".-", color=style.BLUE, lw=1.3, ms=4, gid=name)
            top = 100.0 if name == "covered_share" else np.nanmax(values, initial=0.0) or 1.0
            style.dress(axes, "Latitude (°)", title=label).set_ylim(-0.04 * top, 1.06 * top)
            axes.yaxis.set_major_locator(MaxNLocator(6, integer=name == "least_in_view"))
    return figure


def _require(frame: pl.DataFrame, names: list[str], source: str) -> None:
    cure = f"Give the polars DataFrame of {source}."
    if not isinstance(frame, pl.DataFrame):
        raise InputError(f"A {type(frame).__name__} cannot be plotted. {cure}")
    if missing := [name for name in names if name not in frame.columns]:
        raise InputError(f"The table has no column {' or '.join(missing)}. {cure}")
    if frame.is_empty():
        raise NothingToPlot("the table has no rows", cure)


def _number(value: float, name: str) -> str:
    if not np.isfinite(value):
        return "none"
    if name in ("usable_share", "two_way_share", "availability"):
        return percent_text(value / 100.0).removesuffix(" %")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}".replace("-", "−")


def _unbroken_deg(longitude_deg: Floats) -> Floats:
    """Longitudes that go on past 180°, if the places lie across the date line."""
    columns = np.unique(longitude_deg)
    apart = np.diff(columns, prepend=columns[-1] - 360.0).round(6)
    return np.where(longitude_deg < columns[apart.argmax()], longitude_deg + 360.0, longitude_deg)


def _edges(middles_deg: Floats) -> Floats:
    """The cells' edges: halfway between their centres, and as far beyond the outermost."""
    halves = np.diff(middles_deg) / 2 if len(middles_deg) > 1 else np.array([0.5])
    return np.append(
        middles_deg - np.append(halves[0], halves)[: len(middles_deg)], middles_deg[-1] + halves[-1]
    )
