"""The CDFs of SINR, throughput and time of stay, over all terminals."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.service import served_share
from simsat.analysis.statistics.tallies import LevelHistogram, gathered
from simsat.array_types import Floats
from simsat.report import style
from simsat.results.carriers import has_own_carriers
from simsat.results.run import Run

_TAIL = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1])
_PERCENTS = np.unique(np.concatenate([np.arange(501) / 5, _TAIL, 100 - _TAIL]))

Curve = tuple[Floats, Floats]
"""Rising values, and the percentage that does not exceed each."""


def level_cdfs(run: Run, figures: Statistics) -> dict[str, dict[float, Curve]]:
    """The CDFs of `sinr_db` while served and `throughput_bit_s` always, by column and carrier.

    Handovers tend to fall on steps, so the share of zeros is taken from times and not from samples.
    """
    logged = run._schemas["links"] if "links" in run.tables else {}
    served, bit_s = pl.col("serving"), pl.col("throughput_bit_s")
    # In dB, the histogram's steps are 0.23 % of a throughput.
    levels = {
        "sinr_db": pl.col("sinr_db").filter(served),
        "throughput_bit_s": 10 * bit_s.filter(bit_s > 0).log10(),
    }
    if not (names := [name for name in levels if name in logged]):
        return {}
    histograms: dict[tuple[str, float], LevelHistogram] = defaultdict(LevelHistogram)
    carriers_hz = run.scenario.channel.frequencies_hz[: len(style.CARRIER_COLOURS)]
    samples = served_samples = 0
    columns = ["serving", "frequency_hz", *names]
    for batch in gathered(run.batches("links", columns, join_small_parts=True)):
        first = batch.filter(frequency_hz=carriers_hz[0])
        served_samples += int(first["serving"].sum())
        if "throughput_bit_s" in names:  # which is null on the other visible links
            samples += int(first.select((served | bit_s.is_not_null()).sum()).item())
        for frequency_hz in carriers_hz:
            rows = batch.filter(frequency_hz=frequency_hz)
            for name in names:
                values = rows.select(levels[name]).to_series().cast(float).to_numpy()
                histograms[name, frequency_hz].add(values)
    attached = served_share(run)
    if attached is None:  # without `handovers`, samples are all that there is
        attached = served_samples / max(samples, 1)
    curves: dict[str, dict[float, Curve]] = defaultdict(dict)
    for (name, frequency_hz), histogram in histograms.items():
        if not len(histogram):
            if name == "throughput_bit_s":
                curves[name][frequency_hz] = np.zeros(2), np.array([0.0, 100.0])
            continue
        values = np.array([histogram.percentile_db(each) for each in _PERCENTS], float)
        percents = _PERCENTS
        if name == "throughput_bit_s":
            share = attached * len(histogram) / served_samples
            if _has_spans(run, frequency_hz):
                share = figures.overall["usable_share"][0]
            values, percents = 10 ** (values / 10), 100 - share * (100 - percents)
            if share < 1:  # the curve stays level from 0 to the lowest rate that occurs
                values, percents = np.r_[0, 0, values], np.r_[0, percents[0], percents]
        curves[name][frequency_hz] = values, percents
    return curves


def _has_spans(run: Run, carrier_hz: float) -> bool:
    """Whether the run's `service_spans` are those of this carrier and of single connections."""
    is_first = carrier_hz == run.scenario.channel.frequencies_hz[0] and not has_own_carriers(run)
    return is_first and "service_spans" in run.tables and len(run._each_connection) == 1


def distribution_plots(run: Run, figures: Statistics) -> dict[str, Any]:
    """The data of the CDF plots that the run has values for, by title."""
    carriers_hz = run.scenario.channel.frequencies_hz
    colours = dict(zip(carriers_hz, style.CARRIER_COLOURS, strict=False))
    levels, plots = level_cdfs(run, figures), {}
    for name, title, label, factor in (
        ("sinr_db", "SINR, while served", "SINR (dB)", 1.0),
        ("throughput_bit_s", "Throughput, outages included", "Throughput (Mbit/s)", 1e-6),
    ):
        if name in levels:
            title += " (each connection)" if len(run._each_connection) > 1 else ""
            above_0 = [values[values > 0] for values, _ in levels[name].values()]
            # Two bands' throughputs may be decades apart.
            is_log = name == "throughput_bit_s" and sum(len(each) > 0 for each in above_0) > 1
            curves = []
            for frequency_hz, (values, percents) in levels[name].items():
                legend = style.ghz(frequency_hz)
                if name == "throughput_bit_s" and values[0] == 0:
                    legend += f": {percents[1]:.3g} % at 0"
                    if is_log:
                        values = np.maximum(values[1:], np.concatenate(above_0).min() / 2)
                        percents = percents[1:]
                curves.append(_line(values * factor, percents, colours[frequency_hz], legend))
            plots[title] = {"label": label, "is_log": is_log, "curves": curves}
    if len(stays := figures.time_of_stay):
        duration_s, share = stays["duration_s", "cumulative_share"].to_numpy().T
        count = stays["stays"].sum()
        title = f"Time of stay in a cell, of {count:,} whole stay{'' if count == 1 else 's'}"
        corners_s = np.repeat(np.append(0.0, duration_s), 2)[1:]
        steps = _line(corners_s, np.repeat(np.append(0.0, 100 * share), 2)[:-1], style.INK)
        plots[title] = {"label": "Time of stay (s)", "is_log": False, "curves": [steps]}
    return plots


def _line(x: Floats, y: Floats, colour: str, legend: str | None = None) -> dict[str, Any]:
    points = {"x": x.astype(np.float32), "y": y.astype(np.float32)}
    return points | {"colour": colour, "legend": legend}
