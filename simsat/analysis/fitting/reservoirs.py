"""What the fitter keeps of a stream: samples of bounded size, chosen by place and never by value.

Rows at nearly one place and sky direction hold the same draw, so one stands for all. That keeps
a long halt from outweighing a drive. Of the rest, those with the lowest hash of their place
are kept: a uniform choice that does not depend on how the rows are batched.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from simsat._numba.hashing import mix
from simsat.analysis.fitting.lsp_batches import CLUSTER_COLUMNS, SCALE_COLUMNS, Samples, batches
from simsat.array_types import Floats, Ints
from simsat.channel.parameters.environment import LSPS
from simsat.channel.parameters.table_layout import STATES
from simsat.errors import InputError
from simsat.geometry.earth import WGS84

# Independent rows of this number give a mean to σ/300, and take 20 MB.
KEPT_ROWS = 100_000
KEPT_SERIES_ROWS = 40_000
# Across one such cell, the paper's fields correlate above 0.95.
_CELL_M, _CELL_RAD, _CELL_DECADES = 5.0, np.radians(2.0), 0.1
SERIES_STEP_M = 1.0
_SERIES_TILE_M = 4000.0
_WHERE = (
    *("run", "terminal", "order", "snapshot", "latitude_deg", "longitude_deg"),
    *("frequency_hz", "range_m", "elevation_deg", "azimuth_deg"),
)


class Reservoir:
    """The earliest row of each `cell`, for the cells of lowest `rank`."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._parts: list[pl.DataFrame] = []
        self._waiting = 0
        self._highest_rank = np.iinfo(np.int64).max

    def add(self, frame: pl.DataFrame) -> None:
        admitted = frame.filter(pl.col("rank") <= self._highest_rank)
        if len(admitted):
            self._parts.append(admitted)
            self._waiting += len(admitted)
        if self._waiting >= self._capacity // 4 or len(self._parts) > 256:
            self.rows()

    def rows(self) -> pl.DataFrame:
        if self._waiting:
            rows = pl.concat(self._parts)
            keys = ("rank", "order", "terminal", "frequency_hz", "range_m", "cell")
            ranked = rows.select(keys).with_row_index().sort(keys)
            kept = rows[
                ranked.filter(pl.col("cell").is_first_distinct())["index"][: self._capacity]
            ]
            if len(kept) == self._capacity:
                self._highest_rank = kept["rank"][-1]
            self._parts, self._waiting = [kept], 0
        return self._parts[0] if self._parts else pl.DataFrame()


@dataclass
class StateSample:
    """`points` are spread over all the data; `series` holds unbroken stretches of track."""

    row_count: int = 0
    # Whether any rows come from the simulator, and whether any come from a table of paths.
    is_simulated: bool = False
    has_paths: bool = False
    scales: dict[str, float] = field(default_factory=dict)
    points: Reservoir = field(default_factory=lambda: Reservoir(KEPT_ROWS))
    series: Reservoir = field(default_factory=lambda: Reservoir(KEPT_SERIES_ROWS))


@dataclass
class EnvironmentSample:
    """`links` holds both states, and the transitions between them."""

    states: dict[str, StateSample] = field(default_factory=dict)
    links: Reservoir = field(default_factory=lambda: Reservoir(KEPT_ROWS))
    scales: dict[str, float] = field(default_factory=dict)


def collect(samples: Samples) -> dict[str, EnvironmentSample]:
    """Each environment's sample, from one pass."""
    environments: dict[str, EnvironmentSample] = {}
    for batch in batches(samples):
        for (name,), rows in _keyed(batch).partition_by("environment", as_dict=True).items():
            _add(environments.setdefault(str(name), EnvironmentSample()), rows)
    environments = {name: kept for name, kept in sorted(environments.items()) if kept.states}
    if not environments:
        raise InputError(
            "There is nothing to fit: no row has a frequency, range, elevation and settled LOS "
            "state. Check that a satellite is in view and that the run has a channel."
        )
    return environments


def position_m(rows: pl.DataFrame) -> Floats:
    """(row, xyz) on the ground; NaN where it is not given."""
    return WGS84.position_ecef_m(rows["latitude_deg"].to_numpy(), rows["longitude_deg"].to_numpy())


def direction(rows: pl.DataFrame) -> Floats:
    """(row, xyz): the unit vector to the satellite, due north where no azimuth is given."""
    azimuth = np.radians(rows["azimuth_deg"].fill_null(0.0).to_numpy())
    elevation = np.radians(rows["elevation_deg"].to_numpy())
    level = np.cos(elevation)
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def cell_hash(*coordinates: ArrayLike) -> Ints:
    """(row,): a hash of the whole parts of each (row,) coordinate, by SplitMix64's finaliser."""
    state = np.zeros(1, np.uint64)
    for coordinate in coordinates:
        whole = np.floor(np.nan_to_num(np.asarray(coordinate), posinf=0.0, neginf=0.0))
        state = mix.py_func(state, whole.astype(np.int64).view(np.uint64))  # type: ignore[attr-defined]
    return state.view(np.int64)


def _keyed(batch: pl.DataFrame) -> pl.DataFrame:
    run, carrier = batch["run"].to_numpy(), batch["frequency_hz"].to_numpy()
    ground, sky = position_m(batch).T, direction(batch).T
    orbit = np.log10(batch["range_m"].to_numpy())
    located = np.isfinite(ground).all(axis=0)
    link = cell_hash(run, *ground / _CELL_M, *sky / _CELL_RAD, orbit / _CELL_DECADES)
    point = cell_hash(link, carrier)
    if not located.all():
        # With no place to go by, only a row that repeats another is known to be the same draw.
        values = batch.select(LSPS).to_numpy().T
        repeat = cell_hash(run, carrier, *sky * 1e6 + 0.5, orbit * 1e6, *values * 1e6)
        # But links with one path or none look alike without being the same.
        alike = (batch["path_count"] <= 1).fill_null(False).to_numpy()
        repeat = np.where(alike, cell_hash(repeat, batch["snapshot"].to_numpy()), repeat)
        point = np.where(located, point, repeat)
        link = np.where(located, link, cell_hash(batch["snapshot"].to_numpy()))
    return batch.with_columns(
        order=pl.coalesce("t_s", "snapshot"),
        located=pl.Series(np.asarray(located)),
        link=link,
        point=point,
        step=cell_hash(run, batch["terminal"].to_numpy(), *ground / SERIES_STEP_M),
        tile=cell_hash(run, *ground / _SERIES_TILE_M),
    )


def _add(sample: EnvironmentSample, rows: pl.DataFrame) -> None:
    timed = pl.col("t_s").is_not_null().alias("timed")
    is_los = pl.col("los") != 0
    sample.links.add(rows.select(*_WHERE, timed, is_los, cell="link", rank="link"))
    _widen(sample.scales, rows)
    blend = pl.col("los_blend")
    settled = rows.filter(blend.is_null() | (blend <= 0) | (blend >= 1))
    for state, chosen in zip(STATES, (is_los, ~is_los), strict=True):
        part = settled.filter(chosen)
        if len(part):
            kept = sample.states.setdefault(state, StateSample())
            kept.row_count += len(part)
            _widen(kept.scales, part)
            kept.is_simulated |= part["los_blend"].count() > 0
            kept.has_paths |= part["path_count"].count() > 0
            values = (timed, *LSPS, "shadow_fading_db", *CLUSTER_COLUMNS)
            kept.points.add(part.select(*_WHERE, *values, cell="point", rank="point"))
            kept.series.add(part.filter("located").select(*_WHERE, *LSPS, cell="step", rank="tile"))


def _widen(scales: dict[str, float], rows: pl.DataFrame) -> None:
    """Keep the largest given value of each of `SCALE_COLUMNS`, which gives the widest errors."""
    for name, value in rows.select(SCALE_COLUMNS).max().row(0, named=True).items():
        if value is not None:
            scales[name] = max(value, scales.get(name, 0.0))
