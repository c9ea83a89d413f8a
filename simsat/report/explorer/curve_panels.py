"""The serving link's curves on the time axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.report import style
from simsat.report.explorer import traces
from simsat.report.explorer.packing import floats
from simsat.report.explorer.resolution import Resolution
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


@dataclass(frozen=True)
class Panel:
    """A plot on the time axis, under its `title`. The page's script draws it from `data`."""

    title: str
    remark: str
    data: dict[str, Any]


def curve_panels(resolution: Resolution, figures: Statistics) -> list[Panel]:
    """A panel for each quantity that the run has a value of."""
    span, run = resolution.whole, resolution.whole.run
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
                panels[name] = _curve_panel(span, name, ordered)
    return [panels[name] for name in _QUANTITIES if name in panels]


def _curve_panel(span: Span, name: str, carriers: dict[float, pl.DataFrame]) -> Panel:
    title, unit, factor, decimals = _QUANTITIES[name]
    curves, remark, dotted = [], "", False
    if name == "fading_db":
        title, remark, dotted = _fading_words(span)
    is_shared = name in _SAME_ON_ALL_CARRIERS
    colours = span.colours
    for frequency_hz, bins in list(carriers.items())[: 1 if is_shared else None]:
        colour = style.INK if is_shared else colours[frequency_hz]
        is_binned = (bins["count"] > 1).any()
        parts = ("low", "mean", "high") if is_binned else ("mean",)
        values = {part: floats(bins[f"{name}_{part}"] * factor) for part in parts}
        times = {part: bins[part].to_numpy() for part in ("t_s", "last_s")[: 1 + is_binned]}
        whole = {part: bins[part].cast(pl.Int32).to_numpy() for part in ("count", "stay")}
        carrier: dict[str, object] = {
            "carrier": None if is_shared else [*colours].index(frequency_hz)
        }
        carrier["colour"] = colour
        curves.append(values | times | whole | carrier)
    data = {"curves": curves, "unit": unit, "decimals": decimals, "dotted": dotted}
    data |= {"name": name, "title": title, "counts": name == "load"}
    return Panel(f"{title} ({unit})", remark, data)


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
