"""The serving satellites' tracks, thinned for drawing, on the sky or on the ground."""

from collections.abc import Callable

import numpy as np
import polars as pl

from simsat.array_types import Floats
from simsat.report.span import Span, bin_of, carrier_hz

# More than this many overlap into a blot, and a density says more.
_MOST_TRACKS = 120
_BINS = 4000
_MOST_POINTS = 40_000


def serving_tracks(span: Span, tally: Callable[[pl.DataFrame], None]) -> pl.DataFrame | None:
    """Rows of `links` with a `track` number and `blocked`, or None if they are too many to draw.

    Thinning keeps both sides of every handover, outage and blockage. `tally` sees all served rows.
    """
    has_state = "los" in span.run._schemas["links"]
    columns = ["azimuth_deg", "elevation_deg", "range_m"] + (["los"] if has_state else [])
    blocked = ~pl.col("los") if has_state else pl.lit(False)
    edges_s, kept = span.edges_s(_BINS), list[pl.DataFrame]()
    points = changes = 0
    for batch in span.serving("links", columns, [carrier_hz(span.run, None)]):
        if len(served := batch.filter("serving")):
            tally(served)
        if points <= _MOST_POINTS and changes <= _MOST_TRACKS:
            rows = batch.with_columns(blocked=blocked, bin=bin_of(edges_s, batch["t_s"]))
            state = pl.struct("satellite", "blocked").rle_id()
            stretch = pl.struct("satellite", "blocked", "bin").rle_id()
            kept.append(rows.filter(stretch.is_first_distinct() | state.is_last_distinct()))
            points += len(kept[-1])
            changes += max(len(served["satellite"].rle()) - 1, 0)
    if points > _MOST_POINTS or changes > _MOST_TRACKS:
        return None
    if not kept:
        raise span.unserved()
    rows = pl.concat(kept).with_columns(track=pl.col("satellite").rle_id()).filter("serving")
    if rows.is_empty():
        raise span.unserved()
    return rows if rows["track"].n_unique() <= _MOST_TRACKS else None


def broken(values: Floats | pl.Series, groups: pl.Series) -> Floats:
    """Insert NaN between consecutive groups, which breaks a plotted line."""
    starts = np.flatnonzero(np.diff(groups.to_numpy())) + 1
    return np.insert(np.asarray(values, float), starts, np.nan)
