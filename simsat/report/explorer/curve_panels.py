"""The serving link's curves on the time axis."""

from collections.abc import Iterator

import polars as pl
from bokeh.models import (
    Range1d,
)

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.report import style
from simsat.report.explorer import traces
from simsat.report.explorer.models import empty_source, floats
from simsat.report.explorer.resolution import Resolution
from simsat.report.explorer.time_axis import PANEL_PX, Panel, TimeAxis
from simsat.report.span import Span, binned

# Each column's title, unit, factor to that unit, and decimals. They are drawn in this order.
_QUANTITIES = {
    "load": ("Load of the serving cell", "terminals", 1.0, 0),
    "sinr_db": ("SINR", "dB", 1.0, 1),
    "snr_db": ("SNR", "dB", 1.0, 1),
    "throughput_bit_s": ("Throughput", "Mbit/s", 1e-6, 2),
    "rx_power_dbm": ("Received power", "dBm", 1.0, 1),
    "fading_db": ("Fast fading", "dB", 1.0, 1),
    "elevation_deg": ("Elevation", "°", 1.0, 1),
    "doppler_hz": ("Doppler shift", "kHz", 1e-3, 2),
    "delay_s": ("Delay", "ms", 1e3, 3),
}
_SAME_ON_ALL_CARRIERS = ("load", "elevation_deg", "delay_s")


def curve_panels(axis: TimeAxis, resolution: Resolution, figures: Statistics) -> list[Panel]:
    """A panel for each quantity that the run has a value of."""
    span, run = axis.span, axis.span.run
    carriers_hz = list(span.colours)
    sources: list[tuple[Iterator[pl.DataFrame], list[str]]] = []
    if "links" in run.tables:
        names = [name for name in _QUANTITIES if name in run._schemas["links"] and name != "load"]
        sources.append((span.serving("links", names, carriers_hz), names))
    if "paths" in run.tables and run.scenario.channel.has_multipath:
        sources.append((traces.fading(span, carriers_hz), ["fading_db"]))
    if "handovers" in run.tables and len(run.terminals) > 1 and figures.load["load"].gt(1).any():
        sources.append((traces.cell_load(span, figures), ["load"]))
    panels = {}
    for batches, names in sources:
        bins = binned(resolution.bins, batches, names)
        ordered = {each: bins[each] for each in (*carriers_hz, 0.0) if each in bins}
        for name in names:
            if any(each[f"{name}_mean"].count() for each in ordered.values()):
                panels[name] = _curve_panel(axis, name, ordered)
    return [panels[name] for name in _QUANTITIES if name in panels]


def _curve_panel(axis: TimeAxis, name: str, carriers: dict[float, pl.DataFrame]) -> Panel:
    title, unit, factor, decimals = _QUANTITIES[name]
    plot, curves, remark, dotted = axis.plot(name, PANEL_PX, Range1d(start=0, end=1)), [], "", False
    if name == "fading_db":
        title, remark, dotted = _fading_words(axis.span)
    if name == "load":
        plot.yaxis.ticker.min_interval = 1
    is_shared = name in _SAME_ON_ALL_CARRIERS
    colours = axis.span.colours
    for frequency_hz, bins in list(carriers.items())[: 1 if is_shared else None]:
        colour = style.INK if is_shared else colours[frequency_hz]
        sources = {part: empty_source("x", "y") for part in ("band", "line", "dots")}
        plot.patch(source=sources["band"], color=colour, alpha=0.25, line_width=0)
        plot.line(source=sources["line"], color=colour, line_width=1.2, line_join="round")
        plot.scatter(source=sources["dots"], color=colour, size=3, line_width=0)
        is_binned = (bins["count"] > 1).any()
        parts = ("low", "mean", "high") if is_binned else ("mean",)
        values = {part: floats(bins[f"{name}_{part}"] * factor) for part in parts}
        times = {part: bins[part].to_numpy() for part in ("t_s", "last_s")[: 1 + is_binned]}
        whole = {part: bins[part].cast(pl.Int32).to_numpy() for part in ("count", "stay")}
        carrier: dict[str, object] = {
            "carrier": None if is_shared else [*colours].index(frequency_hz)
        }
        carrier["colour"] = colour
        curves.append(sources | values | times | whole | carrier)
    plot.renderers.reverse()  # the first carrier on top
    data = {"curves": curves, "unit": unit, "decimals": decimals, "dotted": dotted}
    data |= {"name": name, "title": title, "counts": name == "load"}
    return Panel(name, f"{title} ({unit})", plot, data, remark)


def _fading_words(span: Span) -> tuple[str, str, bool]:
    """The title, a remark, and whether the samples are too far apart to be joined by a line."""
    run, channel = span.run, span.run.scenario.channel
    interval_s = span.interval_s
    speed_m_s = run.terminals.filter(terminal=span.terminal)["max_speed_m_s"].item()
    # Fades are about half a wavelength apart. At rest, the satellite's motion makes them.
    quarter_wave_m = SPEED_OF_LIGHT_M_S / span.carrier_hz() / 4
    is_sparse = max(speed_m_s, 1.0) * interval_s > quarter_wave_m
    has_mean = "links" in run.tables
    remark = "narrowband power" + (" over its local mean" if has_mean else "")
    if is_sparse:
        remark += f"; samples {time_text(interval_s)} apart do not follow single fades"
    title = "Fast fading" if has_mean else "Channel gain with fast fading"
    return title, remark, is_sparse or channel.burst is not None
