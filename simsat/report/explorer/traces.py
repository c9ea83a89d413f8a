"""The serving link's quantities over time that no table holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size
from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.tallies import gathered
from simsat.geometry.time import grid_times
from simsat.report.delay_profile import PATH_ROW_BYTES
from simsat.report.span import Span
from simsat.results.impulse import CIR_COLUMNS, build_cir

_MEAN_GAIN = ("shadow_fading_db", "antenna_gain_db", "path_loss_db", "atmospheric_loss_db")


def fading(span: Span, carriers_hz: Sequence[float]) -> Iterator[pl.DataFrame]:
    """`fading_db`: the power of the paths' sum, from the satellite's first port to all of the
    terminal's. It is over the local mean if the run logged `links`, which has that mean.
    """
    shadow_db, antenna_db, path_db, atmosphere_db = map(pl.col, _MEAN_GAIN)
    mean_db, key = shadow_db + antenna_db - path_db - atmosphere_db, ["t_s", "frequency_hz"]
    for rows in gathered(_narrowband(span, carriers_hz)):
        if "links" in span.run.tables:
            first_s, last_s = rows["t_s"].gather([0, -1])
            stretch = replace(span, start_s=first_s, end_s=math.nextafter(last_s, math.inf))
            links = pl.concat(stretch.serving("links", _MEAN_GAIN, carriers_hz))
            rows = rows.join(links.select(*key, mean_db=mean_db), key, maintain_order="left")
            rows = rows.with_columns(pl.col("fading_db") - pl.col("mean_db"))
        yield rows


def _narrowband(span: Span, carriers_hz: Sequence[float]) -> Iterator[pl.DataFrame]:
    for batch in span.serving("paths", CIR_COLUMNS, carriers_hz):
        parts = []
        for own in batch.partition_by("frequency_hz"):
            for rows in own.iter_slices(batch_size(PATH_ROW_BYTES)):
                gain = build_cir(rows).coefficients[:, :, 0].sum(axis=-1, dtype=complex)
                power = pl.Series(np.sum(np.abs(gain) ** 2, axis=1))
                parts.append(
                    rows.select("t_s", "frequency_hz", "satellite", fading_db=10 * power.log10())
                )
        yield pl.concat(parts).sort("t_s")


def cell_load(span: Span, figures: Statistics) -> Iterator[pl.DataFrame]:
    """At each step, the number of terminals in the serving cell, as `load`. It has no carrier."""
    no_beam, step_s = pl.col("beam").fill_null(-1), span.run.scenario.simulation.step_s
    changes = figures.load.with_columns(no_beam)
    stays = figures.stays.filter(terminal=span.terminal)
    stays = stays.select("satellite", no_beam, "end_s", t_s="start_s")
    length_s = batch_size(320) * step_s
    for start_s in np.arange(span.start_s, span.end_s, length_s):
        t_s = grid_times(start_s, min(start_s + length_s, span.end_s), step_s)
        yield (
            pl.DataFrame({"t_s": t_s})
            .join_asof(stays, on="t_s")
            .join_asof(changes, on="t_s", by=["satellite", "beam"], check_sortedness=False)
            .select(
                "t_s",
                satellite=pl.lit(""),
                frequency_hz=0.0,
                load=pl.when(pl.col("t_s") < pl.col("end_s")).then("load"),
            )
        )
