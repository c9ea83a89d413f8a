"""Packing arrays into a Level 5 MAT-file, after MathWorks' "MAT-File Format".

MATLAB, Octave and SciPy all read this level. SciPy's own writer needs each array whole in memory.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from simsat._numba.threads import batches
from simsat.errors import InputError
from simsat.results.export.spool import Contents, ExportedArray, Spool

# MATLAB's limit for a variable is 2 GiB. The rest is left for the headers within a struct.
LARGEST_VARIABLE_BYTES = 2**31 - 2**16

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 9, 14, 17, 18
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 2, 4, 6
_COMPLEX, _LOGICAL = 0x800, 0x200
# The array flags and the data type.
_KINDS = {
    "float64": (_DOUBLE_CLASS, _DOUBLE),
    "float32": (7, 7),
    "complex64": (7 | _COMPLEX, 7),
    "int32": (12, _INT32),
    "bool": (9 | _LOGICAL, 2),
}
_FIELD_NAME_BYTES = 32


def require_small_variables(groups: dict[str, list[ExportedArray]]) -> None:
    """A group is one variable, a struct."""
    sizes = {name: sum(array.nbytes for array in groups[name]) for name in groups if name}
    sizes |= {array.name: array.nbytes for array in groups.get("", ())}
    name = max(sizes, key=lambda name: sizes[name], default="")
    if name and sizes[name] > LARGEST_VARIABLE_BYTES:
        raise InputError(
            f"A MAT file's variable holds up to 2.1 GB, and {name} needs {sizes[name] / 1e9:,.1f} "
            "GB. Write a .h5 file, which MATLAB reads with h5read, or several spans with start_s "
            "and end_s."
        )


def write_mat(file: IO[bytes], contents: Contents) -> None:
    require_small_variables(contents.groups)
    file.write(b"MATLAB 5.0 MAT-file, written by simsat".ljust(116) + bytes(8) + b"\x00\x01IM")
    for name, value in contents.values.items():
        if isinstance(value, str):
            _write_text(file, name, value)
        elif isinstance(value, list):
            with _matrix(file, name, _CELL_CLASS, (len(value), 1)):
                for text in value:
                    _write_text(file, "", text)
        else:
            with _matrix(file, name, _DOUBLE_CLASS, (len(value), 1)):
                file.write(_element(_DOUBLE, value.astype("<f8").tobytes()))
    for name, arrays in contents.groups.items():
        if name:
            _write_struct(file, name, arrays, contents.spool)
        else:
            for array in arrays:
                _write_array(file, array.name, array, contents.spool)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


@contextmanager
def _matrix(file: IO[bytes], name: str, flags: int, shape: Sequence[int]) -> Iterator[None]:
    """Write a header, and its length once the body is written."""
    start = file.tell()
    file.write(bytes(8) + _element(_UINT32, struct.pack("<II", flags, 0)))
    file.write(_element(_INT32, np.array(shape, "<i4").tobytes()) + _element(_INT8, name.encode()))
    yield
    end = file.tell()
    file.seek(start)
    file.write(struct.pack("<II", _MATRIX, end - start - 8))
    file.seek(end)


def _write_text(file: IO[bytes], name: str, text: str) -> None:
    """Readers disagree on the length of a text with surrogate pairs, so UTF-32 stands in there."""
    kind, data = _UTF16, text.encode("utf-16-le")
    if len(data) > 2 * len(text):
        kind, data = _UTF32, text.encode("utf-32-le")
    with _matrix(file, name, _CHAR_CLASS, (1, len(text))):
        file.write(_element(kind, data))


def _write_struct(
    file: IO[bytes], name: str, arrays: Iterable[ExportedArray], spool: Spool
) -> None:
    with _matrix(file, name, _STRUCT_CLASS, (1, 1)):
        # Readers expect the length of the names in the short form of an element.
        file.write(struct.pack("<HHi", _INT32, 4, _FIELD_NAME_BYTES))
        names = (array.name.encode().ljust(_FIELD_NAME_BYTES, b"\0") for array in arrays)
        file.write(_element(_INT8, b"".join(names)))
        for array in arrays:
            _write_array(file, "", array, spool)


def _write_array(file: IO[bytes], name: str, array: ExportedArray, spool: Spool) -> None:
    flags, kind = _KINDS[array.dtype.name]
    parts = (np.real, np.imag) if flags & _COMPLEX else (np.real,)
    size, rows = array.nbytes // len(parts), array.shape[0]
    with _matrix(file, name, flags, array.shape if len(array.shape) > 1 else (rows, 1)):
        for part in parts:
            file.write(struct.pack("<II", kind, size))
            start = file.tell()
            if size:
                pieces = ((row, part(values)) for row, values in array.pieces(spool))
                _write_by_column(file, pieces, array.shape, part(np.empty(0, array.dtype)).dtype)
            file.seek(start + size)
            file.write(bytes(-size % 8))


def _write_by_column(
    file: IO[bytes], pieces: Iterable[tuple[int, np.ndarray]], shape: Sequence[int], kind: np.dtype
) -> None:
    """Rows are dealt out over bands of columns that fit in memory, each then turned in place."""
    start, column_bytes = file.tell(), shape[0] * kind.itemsize
    bands = batches(math.prod(shape[1:]), 2 * column_bytes)
    for row, values in pieces:
        matrix = values.reshape(len(values), -1, order="F")
        for band in bands:
            tile = matrix[:, band]
            file.seek(start + band.start * column_bytes + row * tile[0].nbytes)
            file.write(tile.tobytes())
    for band in bands:
        if (width := band.stop - band.start) > 1:
            file.seek(start + band.start * column_bytes)
            tile = np.frombuffer(file.read(width * column_bytes), kind).reshape(-1, width)
            file.seek(start + band.start * column_bytes)
            file.write(tile.tobytes(order="F"))
