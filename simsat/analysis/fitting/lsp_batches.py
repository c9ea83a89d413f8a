"""The fitter's input: checked batches, in the units of the model."""

import hashlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from simsat.array_types import Ints
from simsat.channel.parameters.environment import LSPS
from simsat.errors import InputError
from simsat.files.tables.headers import normalise

Samples = pl.DataFrame | pl.LazyFrame | Callable[[], Iterable[pl.DataFrame]]

# In the order of LSPS.
LSP_COLUMNS = (
    "path_loss_db",
    "k_factor_db",
    "delay_spread_s",
    "asa_deg",
    "esa_deg",
    "asd_deg",
    "esd_deg",
    "xpr_db",
)
_REQUIRED = ("frequency_hz", "range_m", "elevation_deg", "los")
# The 1/e scales of the channel that gave a row, where they are known: the LSPs' and blockage's.
SCALE_COLUMNS = (
    "decorrelation_distance_m",
    "decorrelation_angle_deg",
    "blockage_distance_m",
    "blockage_angle_deg",
)
# What a link's paths show of its clusters.
CLUSTER_COLUMNS = (
    "cluster_count",
    "delay_factor",
    "cluster_delay_spread_s",
    "cluster_asa_deg",
    "cluster_esa_deg",
)
_PLACE = ("azimuth_deg", "latitude_deg", "longitude_deg")
_KEPT = (*_REQUIRED, "los_blend", "t_s", *_PLACE, *SCALE_COLUMNS, "path_count", *CLUSTER_COLUMNS)
_NUMBERS = (*_KEPT, *LSP_COLUMNS, "shadow_fading_db")
_LABELS = ("environment", "run", "terminal")
# Limits that only a wrong unit or a wrong column would pass.
_LIMITS = {
    "frequency_hz": (1e6, 1e13, "Give hertz, such as 2e9."),
    "range_m": (1.0, 1e10, "Give the slant range in metres."),
    "elevation_deg": (-90.0, 90.0, "Give degrees above the horizon."),
    "latitude_deg": (-90.0, 90.0, "Check whether latitude and longitude are swapped."),
    **dict.fromkeys(SCALE_COLUMNS, (0.1, 1e7, "Give metres or degrees, from 0.1.")),
    "path_loss_db": (0.0, np.inf, "Give a loss as a positive number."),
    "delay_spread_s": (0.0, 0.1, "Give seconds, and no logarithm."),
    **dict.fromkeys(LSP_COLUMNS[3:7], (0.0, np.inf, "Give degrees, and no logarithm.")),
}
_BATCH_ROWS = 50_000
_DEFAULT_NAME = "fitted"


def batches(samples: Samples) -> Iterator[pl.DataFrame]:
    """The rows that have a link, with a column for each of `LSPS` in dB or as a logarithm.

    Absent numbers are null. `run` and `terminal` are hashes, and `snapshot` counts the
    snapshots, each of which has a row per carrier.
    """
    snapshots = 0
    for frame in _frames(samples):
        for piece in frame.iter_slices(_BATCH_ROWS):
            batch = _checked(piece).drop_nulls(_REQUIRED)
            if len(batch):
                batch = _converted(batch, snapshots)
                snapshots = batch["snapshot"][-1]
                yield batch


def _frames(samples: Samples) -> Iterable[pl.DataFrame]:
    if isinstance(samples, pl.DataFrame):
        return [samples]
    if isinstance(samples, pl.LazyFrame):
        names = samples.collect_schema().names()
        _require(names)
        used = samples.select(name for name in names if name in (*_NUMBERS, *_LABELS))
        return used.collect_batches(chunk_size=_BATCH_ROWS)
    if callable(samples):
        return samples()
    raise InputError(
        f"The samples to fit are a {type(samples).__module__}.{type(samples).__name__}. Give a "
        "polars DataFrame or LazyFrame, such as estimate_lsp(run) or run.links."
    )


def _require(names: list[str]) -> None:
    if missing := [name for name in _REQUIRED if name not in names]:
        raise InputError(
            f"The samples to fit have no column {' or '.join(missing)}. Add it, or use a run "
            'with a channel (channel.model other than "none").'
        )
    if not set(names) & set(LSP_COLUMNS):
        raise InputError(f"The samples hold nothing to fit. Add any of {', '.join(LSP_COLUMNS)}.")


def _checked(frame: pl.DataFrame) -> pl.DataFrame:
    _require(frame.columns)
    columns = []
    for name in _NUMBERS:
        column = frame.get_column(name, default=pl.repeat(None, len(frame), eager=True))
        if not (column.dtype.is_numeric() or column.dtype == pl.Boolean or column.is_null().all()):
            raise InputError(f"The samples' column {name} holds {column.dtype}. Give numbers.")
        column = column.cast(pl.Float64).fill_nan(None).alias(name)
        low, high, cure = _LIMITS.get(name, (-np.inf, np.inf, ""))
        if len(outside := column.filter(~column.is_between(low, high))):
            raise InputError(f"The samples' column {name} holds {outside[0]:g}. {cure}")
        columns.append(column)
    if "shadow_fading_db" not in frame.columns:
        columns[-1] = columns[-1].fill_null(0.0)
    for name in _LABELS:
        column = frame.get_column(name, default=pl.repeat("", len(frame), eager=True))
        columns.append(column.cast(pl.String).fill_null("").alias(name))
    return pl.DataFrame(columns)


def _converted(frame: pl.DataFrame, snapshots: int) -> pl.DataFrame:
    values = [
        pl.col(name) if name.endswith("_db") else pl.col(name).log10() for name in LSP_COLUMNS
    ]
    values[0] -= pl.col("shadow_fading_db")
    names = {name: normalise(name) or _DEFAULT_NAME for name in frame["environment"].unique()}
    return frame.select(
        *_KEPT,
        "shadow_fading_db",
        *(value.alias(lsp) for lsp, value in zip(LSPS, values, strict=True)),
        environment=pl.col("environment").replace_strict(names),
        run=_hashed(frame["run"]),
        terminal=_hashed(frame["terminal"]),
        snapshot=snapshots + _snapshot_numbers(frame),
    )


def _hashed(labels: pl.Series) -> pl.Series:
    """A stable hash. That of polars changes between versions, and the fit would change with it."""
    hashes = {
        label: int.from_bytes(hashlib.blake2b(label.encode(), digest_size=6).digest())
        for label in labels.unique()
    }
    return labels.replace_strict(hashes, return_dtype=pl.Int64)


def _snapshot_numbers(frame: pl.DataFrame) -> Ints:
    """Number the snapshots from 1. One ends where the link changes or its first carrier repeats."""
    link = pl.struct("run", "terminal", "t_s", "range_m", "elevation_deg").rle_id()
    links = frame.select(link).to_series().to_numpy()
    frequency_hz = frame["frequency_hz"].to_numpy()
    return np.cumsum(frequency_hz == frequency_hz[np.searchsorted(links, links)])
