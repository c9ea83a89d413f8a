"""Distributions over the logged samples of the serving link."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from simsat.analysis.statistics.tallies import LevelHistogram, gathered, ratio, totals_by_terminal
from simsat.results.carriers import has_own_carriers, on_own_carrier
from simsat.results.run import Run

_READ = (
    *("terminal", "serving", "frequency_hz", "elevation_deg"),
    *("los", "snr_db", "sinr_db", "throughput_bit_s", "uplink_throughput_bit_s"),
)
_QUALITY = ("usable", "throughput_bit_s")
_UPLINK_QUALITY = ("two_way", "uplink_throughput_bit_s")
_LEVELS = ("snr", "sinr")
_PERCENTS = (5, 50, 95)
_LEVEL_COLUMNS = {
    "frequency_hz": float,
    "samples": int,
    "los_share": float,
    **{f"{level}_p{percent}_db": float for level in _LEVELS for percent in _PERCENTS},
    "usable_while_served": float,
    "throughput_while_served_bit_s": float,
}


@dataclass(frozen=True)
class ServingLink:
    """`quality` has a row per terminal: the mean of each quality over its served samples on
    the serving constellation's first carrier, or null if it has none.
    A column is absent if the run lacks its source.
    """

    elevation: pl.DataFrame
    mean_elevation_deg: float | None
    levels: pl.DataFrame
    first_levels: pl.DataFrame  # one row like those of `levels`, over the same samples as `quality`
    quality: pl.DataFrame


class _Carrier:
    def __init__(self) -> None:
        self._samples = 0
        self._sums: Counter[str] = Counter()
        self._histograms = {f"{level}_db": LevelHistogram() for level in _LEVELS}

    def add(self, rows: pl.DataFrame) -> None:
        self._samples += len(rows)
        self._sums.update({name: rows[name].sum() for name in ("los", *_QUALITY) if name in rows})
        for name in self._histograms.keys() & rows.columns:
            self._histograms[name].add(rows[name].to_numpy())

    def figures(self) -> tuple[float | None, ...]:
        means = {name: total / self._samples for name, total in self._sums.items() if self._samples}
        return (
            self._samples,
            means.get("los"),
            *(each.percentile_db(p) for each in self._histograms.values() for p in _PERCENTS),
            *(means.get(name) for name in _QUALITY),
        )


def serving_link(run: Run) -> ServingLink:
    """Tally the serving link in one pass over `links`, or else over `paths`, which has no SNR."""
    table = next((name for name in ("links", "paths") if name in run.tables), None)
    logged = run._schemas[table] if table else {}
    columns = [name for name in _READ if name in logged]
    carriers_hz = run.scenario.channel.frequencies_hz
    is_mixed = has_own_carriers(run)
    columns += ["satellite"] if is_mixed else []
    carriers = {f: _Carrier() for f in carriers_hz if "los" in logged}
    usable_db = run.scenario.link.throughput_model().usable_sinr_db
    usable = {"usable": pl.col("sinr_db") >= usable_db} if "sinr_db" in logged else {}
    mixed = _Carrier()
    if "uplink_throughput_bit_s" in logged:
        usable["two_way"] = pl.col("uplink_throughput_bit_s") > 0
    counts, sums_deg = np.zeros(180, np.int64), np.zeros(1)

    def first_carrier() -> Iterator[pl.DataFrame]:
        """Its served rows. All carriers are tallied on the way."""
        is_sent, is_first = on_own_carrier(run), on_own_carrier(run, 1)
        for batch in gathered(run.batches(table, columns) if table else ()):
            served = batch.filter("serving", is_sent).with_columns(**usable)
            for frequency_hz, carrier in carriers.items():
                carrier.add(served.filter(frequency_hz=frequency_hz))
            rows = served.filter(is_first)
            if is_mixed:
                mixed.add(rows)
            elevation_deg = rows["elevation_deg"].to_numpy()
            bins = np.floor(elevation_deg).astype(np.int64).clip(-90, 89) + 90
            counts[:] += np.bincount(bins, minlength=180)
            sums_deg[0] += elevation_deg.sum()
            yield rows

    known = [name for name in (*_QUALITY, *_UPLINK_QUALITY) if name in (*usable, *logged)]
    sums = {name: pl.col(name) for name in ("serving", *known)}
    totals = totals_by_terminal(run.terminals["terminal"], first_carrier(), sums)
    samples, lowest = int(counts.sum()), int(np.sum(np.cumsum(counts) == 0))
    from_deg = np.arange(-90.0, 90.0)
    elevation = pl.DataFrame({"from_deg": from_deg, "to_deg": from_deg + 1, "samples": counts})
    levels = [(frequency_hz, *carrier.figures()) for frequency_hz, carrier in carriers.items()]
    first_levels = [(None, *mixed.figures())] if is_mixed and levels else levels[:1]
    return ServingLink(
        elevation[lowest:].with_columns(share=pl.col("samples") / samples),
        float(sums_deg[0]) / samples if samples else None,
        pl.DataFrame(levels, schema=_LEVEL_COLUMNS, orient="row"),
        pl.DataFrame(first_levels, schema=_LEVEL_COLUMNS, orient="row"),
        totals.select("terminal", **{n: ratio(pl.col(n), pl.col("serving")) for n in known}),
    )
