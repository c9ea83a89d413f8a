"""Between list columns and arrays."""

import numpy as np
import polars as pl

from simsat.array_types import Floats


def list_column(name: str, values: Floats) -> pl.Series:
    """A list column from a (row, ...) array, with each row's values flattened."""
    flat = pl.Series(name, np.ascontiguousarray(values).reshape(-1))
    return flat.reshape((len(values), -1)).cast(pl.List(flat.dtype))


def list_matrix(column: pl.Series) -> Floats:
    """(row, item), from one or more lists of one length. It may be read-only."""
    first = column[0]
    return column.cast(pl.Array(first.dtype, len(first))).to_numpy()
