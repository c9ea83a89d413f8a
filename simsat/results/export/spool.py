"""Arrays that are too large for memory."""

import math
import os
import sys
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from simsat._numba.threads import batch_size
from simsat.array_types import Bools

_UNITS = {
    "_m_s": "m/s",
    "_hz_s": "Hz/s",
    "_bit_s": "bit/s",
    "_s": "s",
    "_m": "m",
    "_hz": "Hz",
    "_deg": "degree",
    "_db": "dB",
    "_dbm": "dBm",
    "tau": "s",
}


class Spool:
    """Takes rows as a run holds them, block by block, and gives them back array by array."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._spans: dict[Hashable, array[int]] = defaultdict(lambda: array("q"))

    def add(self, key: Hashable, values: np.ndarray) -> None:
        start = self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(values).data)
        self._spans[key].extend((start, start + values.nbytes))

    def read(
        self, keys: Iterable[Hashable], row_bytes: int = 1, rows: range | None = None
    ) -> Iterator[bytearray]:
        """What was added under each key in turn, or some `rows` of it, in batches of whole rows."""
        skip, left = (rows.start * row_bytes, len(rows) * row_bytes) if rows else (0, sys.maxsize)
        most, gathered = batch_size(2 * row_bytes) * row_bytes, bytearray()
        for key in keys:
            spans = self._spans.get(key, array("q"))
            for start, end in zip(spans[::2], spans[1::2], strict=True):
                start, skip = min(start + skip, end), max(start + skip - end, 0)
                end = min(end, start + left)
                left -= end - start
                while start < end:
                    self._file.seek(start)
                    size = min(end - start, most - len(gathered))
                    gathered += self._file.read(size)
                    start += size
                    if len(gathered) == most:
                        yield gathered
                        gathered = bytearray()
        if gathered:
            yield gathered


@dataclass(frozen=True, slots=True)
class ExportedArray:
    """The spooled values of some terminals, joined along the first axis.

    A shard takes only some of the spooled `rows`. `kept` says of each row that is taken whether the
    array has it. None is all.
    """

    name: str
    axes: tuple[str, ...]
    dtype: np.dtype
    shape: tuple[int, ...]
    terminals: tuple[int, ...]
    kept: Bools | None = None
    rows: range | None = None

    @property
    def unit(self) -> str:
        """The unit that the array's name ends in; "1" for ratios, counts and flags."""
        return next((unit for end, unit in _UNITS.items() if self.name.endswith(end)), "1")

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def pieces(self, spool: Spool) -> Iterator[tuple[int, np.ndarray]]:
        """The index of a first row, and some rows."""
        row, seen, keys = 0, 0, ((terminal, self.name) for terminal in self.terminals)
        for data in (
            spool.read(keys, self.nbytes // self.shape[0], self.rows) if self.nbytes else ()
        ):
            values = np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])
            if self.kept is not None:
                values, seen = values[self.kept[seen : seen + len(values)]], seen + len(values)
            if len(values):
                yield row, values
                row += len(values)


@dataclass(frozen=True)
class Contents:
    """What a file holds. `groups[""]` and the small `values` lie at its top."""

    values: dict[str, str | list[str] | np.ndarray]
    groups: dict[str, list[ExportedArray]]
    spool: Spool
