"""Parquet files that carry their own checksum.

The footer's metadata holds, under the key `simsat_crc32`, the CRC-32 of the file's name within the
run and of all its bytes but the checksum's own. Under `simsat_run` it holds the run's id. The
name gives the block, so a part fits one span of one run. Other readers of Parquet pass over both.
"""

import io
import os
import re
import zlib
from pathlib import Path
from typing import IO

import polars as pl

_KEY, _PREFIX, _DIGITS = "simsat_crc32", "crc32:", 8
_RUN = re.compile(rb"simsat_run..run:([0-9a-f]*);", re.DOTALL)
_CLOSING_MARK = b"PAR1"
_ROW_GROUP_BYTES = 8_000_000
_READ_BYTES = 1 << 20


def encode(frame: pl.DataFrame, name: str, run_id: str) -> memoryview:
    """Return the file's bytes. Built in memory, so that a full disk shows as a plain OSError."""
    buffer = io.BytesIO()
    rows = max(_ROW_GROUP_BYTES * len(frame) // max(int(frame.estimated_size()), 1), 1)
    blank = {"simsat_run": f"run:{run_id};", _KEY: _PREFIX + "0" * _DIGITS}
    frame.write_parquet(buffer, compression="snappy", row_group_size=rows, metadata=blank)
    offset = _checksum_offset(buffer)
    assert offset is not None
    checksum = _checksum(buffer, offset, name)
    buffer.seek(offset)
    buffer.write(checksum)
    return buffer.getbuffer()


def fault(
    path: Path, name: str, *, verify: bool, needs_checksum: bool = False, run_id: str | None = None
) -> str | None:
    """Say what is wrong with a file, if anything. Only with `verify` is all of it read.

    Files of format version 1 have no checksum, and those before 3 an empty `run_id`.
    """
    try:
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        return "is missing"
    with file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 4, 0))
        if size < 12 or file.read() != _CLOSING_MARK:
            return "is cut short"
        if verify and (offset := _checksum_offset(file)) is not None:
            file.seek(offset)
            if file.read(_DIGITS) != _checksum(file, offset, name):
                return "is damaged"
        elif verify and (needs_checksum or run_id):
            return "has no checksum"
        own = b"".join(_RUN.findall(_footer(file)[1])[-1:]).decode()
        return None if run_id in (None, own) else "belongs to another run"


def _footer(file: IO[bytes]) -> tuple[int, bytes]:
    """A Parquet file ends with its footer, the footer's length in 4 bytes, and the closing mark."""
    footer_end = file.seek(-8, os.SEEK_END)
    start = file.seek(max(footer_end - int.from_bytes(file.read(4), "little"), 0))
    return start, file.read()


def _checksum_offset(file: IO[bytes]) -> int | None:
    start, footer = _footer(file)
    key = footer.rfind(_KEY.encode())
    value = footer.find(_PREFIX.encode(), key + len(_KEY))
    return None if min(key, value) < 0 else start + value + len(_PREFIX)


def _checksum(file: IO[bytes], offset: int, name: str) -> bytes:
    crc = zlib.crc32(name.encode())
    file.seek(0)
    for start in range(0, offset, _READ_BYTES):
        crc = zlib.crc32(file.read(min(_READ_BYTES, offset - start)), crc)
    file.seek(offset + _DIGITS)
    return b"%08x" % zlib.crc32(file.read(), crc)
