"""Tables of millions of rows, in parts, from a file or a data frame.

A `Table` keeps each cell as a string, at some 60 bytes, so a long one must not be held whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from simsat.errors import InputError
from simsat.files.options import FileOptions
from simsat.files.tables.csv_tables import Table, parse_table
from simsat.files.tables.headers import Aliases
from simsat.files.text import read_text

if TYPE_CHECKING:
    import polars as pl

_PART_CHARACTERS, _PART_ROWS = 2_000_000, 20_000
_LIMIT_BYTES = 2_000_000_000


def file_parts(
    path: Path, columns: Aliases, required: Sequence[str], options: FileOptions
) -> Iterator[Table]:
    """`read_table` in parts, whose lines are numbered as in the file. Parquet is read too."""
    if path.suffix.lower() == ".parquet" and path.is_file():
        import polars as pl

        try:
            frame = pl.read_parquet(path, glob=False)
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error}") from None
        yield from frame_parts(frame, path, columns, required, options)
        return
    text = read_text(path, limit_bytes=_LIMIT_BYTES, encoding=options.encoding)
    start, head, skipped = 0, "", 0
    while start == 0 or start < len(text):
        # The last part is the longest, so that it is never a footer alone.
        end = text.find("\n", start + _PART_CHARACTERS, len(text) - _PART_CHARACTERS // 2) + 1
        if end and text.count('"', start, end) % 2:  # within a quoted cell
            end = text.find("\n", max(text.find('"', end), end)) + 1
        part = text[start : end or len(text)]
        parse = partial(parse_table, path=path, columns=columns, required=required, options=options)
        try:
            table = parse(head + part)
        except InputError:
            # With blank lines for the earlier parts, the message names the right line.
            table = parse(head + "\n" * skipped + part)
        yield replace(table, lines=[skipped + line for line in table.lines])
        if not start:
            above = table.lines[0] - 1
            head, skipped = "".join(f"{line}\n" for line in part.split("\n", above)[:above]), -above
        start, skipped = end or len(text), skipped + part.count("\n")


def frame_parts(
    frame: "pl.DataFrame",
    name: Path,
    columns: Aliases,
    required: Sequence[str],
    options: FileOptions,
) -> Iterator[Table]:
    """A frame as the same tables, so that its headers and units mean what a file's do."""
    import polars as pl

    plain = (pl.String, pl.Boolean, pl.Categorical, pl.Enum, pl.Null)
    frame = frame[[key for key, kind in frame.schema.items() if kind.is_numeric() or kind in plain]]
    for start in range(0, max(len(frame), 1), _PART_ROWS):
        text = frame.slice(start, _PART_ROWS).write_csv(quote_style="non_numeric")
        table = parse_table(text, name, columns, required=required, options=options)
        yield replace(table, lines=[start + line - 2 for line in table.lines], counting="row")
