"""The CDFs of SINR, throughput and time of stay, over all terminals."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.tallies import LevelHistogram, gathered
from simsat.array_types import Floats
from simsat.report import style
from simsat.results.run import Run

_TAIL = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1])
_PERCENTS = np.unique(np.concatenate([np.arange(501) / 5, _TAIL, 100 - _TAIL]))

Curve = tuple[Floats, Floats]
"""Rising values, and the percentage that does not exceed each."""


def level_cdfs(run: Run) -> dict[str, dict[float, Curve]]:
    """The CDFs of `sinr_db` while served and `throughput_bit_s` always, by column and carrier."""
    logged = run._schemas["links"] if "links" in run.tables else {}
    served = pl.col("serving")
    # In dB, the histogram's steps are 0.23 % of a throughput.
    levels = {
        "sinr_db": pl.col("sinr_db").filter(served),
        "throughput_bit_s": 10 * pl.col("throughput_bit_s").drop_nulls().log10(),
    }
    if not (names := [name for name in levels if name in logged]):
        return {}
    histograms: dict[tuple[str, float], LevelHistogram] = defaultdict(LevelHistogram)
    carriers_hz = run.scenario.channel.frequencies_hz[: len(style.CARRIER_COLOURS)]
    columns = ["serving", "frequency_hz", *names]
    for batch in gathered(run.batches("links", columns, join_small_parts=True)):
        for frequency_hz in carriers_hz:
            rows = batch.filter(frequency_hz=frequency_hz)
            for name in names:
                values = rows.select(levels[name]).to_series().cast(float).to_numpy()
                histograms[name, frequency_hz].add(values)
    curves: dict[str, dict[float, Curve]] = defaultdict(dict)
    for (name, frequency_hz), histogram in histograms.items():
        level_db = np.array([histogram.percentile_db(each) for each in _PERCENTS], float)
        # A throughput of 0 is −∞ dB.
        values = level_db if name == "sinr_db" else 10 ** (level_db / 10)
        if (known := np.isfinite(values)).any():
            curves[name][frequency_hz] = values[known], _PERCENTS[known]
    return curves


def distribution_plots(run: Run, figures: Statistics) -> dict[str, Any]:
    """The data of the CDF plots that the run has values for, by title."""
    carriers_hz = run.scenario.channel.frequencies_hz
    colours = dict(zip(carriers_hz, style.CARRIER_COLOURS, strict=False))
    levels, plots = level_cdfs(run), {}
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
                legend, zeros = style.ghz(frequency_hz), int(np.sum(values == 0))
                if name == "throughput_bit_s" and zeros:
                    legend += f": {percents[zeros - 1]:g} % at 0"
                    # The curve stays level from 0 to the lowest rate that occurs.
                    values = np.insert(values, zeros, values[min(zeros, len(values) - 1)])
                    percents = np.insert(percents, zeros, percents[zeros - 1])
                    if is_log:
                        values = np.maximum(values, np.concatenate(above_0).min() / 2)
                        values, percents = values[zeros - 1 :], percents[zeros - 1 :]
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
