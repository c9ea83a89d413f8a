"""The reader of every table that a user supplies.

    table = read_table(path, {"name": ("id",), "altitude_m": ("alt",)}, required=["altitude_m"])
    table.numbers("altitude_m")  # also from a column headed "Alt (ft)", converted to metres

A column's name is lower case with underscores, and ends in its unit if it has one. The unit in the
file is the first of: the cell's, the user's, a column of units', a row of units' below the header,
the header's, what the lines above the header and the comments below it say, and a known layout's.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.dates import day_comes_first, parse_time
from simsat.files.numbers import decimal_marks, parse_degrees, parse_number
from simsat.files.options import NO_OPTIONS, FileOptions
from simsat.files.readings import some
from simsat.files.tables.csv_layout import (
    HEADER_WITHIN_LINES,
    Header,
    body_rows,
    find_header,
    split_header,
)
from simsat.files.tables.headers import (
    Aliases,
    Column,
    Columns,
    by_column_name,
    known_unit,
    match_header,
    quantity,
    says_no_unit,
    unit_factor,
    unit_suffix,
    with_units,
    words_of,
)
from simsat.files.tables.layouts import Layout, find_layout
from simsat.files.text import read_text

MISSING = frozenset({"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_HEMISPHERES = {"latitude_deg": "NS", "longitude_deg": "EW"}
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Za-z][A-Za-z/ .]*)")
_IN_THOUSANDS = re.compile(r"(?:(?:-?\d{1,3}(?:[. \xa0]\d{3})*+)?(?:\n|\Z))++")
_UNIT_IN_PROSE = r"\b(feet|ft|met(?:er|re)s|km/h|kph|knots|kts?|mph|m/s|km|m|radians)\b"

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Table:
    """A file's cells. `name in table` tells whether it has a column."""

    path: Path
    columns: Columns
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """(row,): where each row is in the file, as `counting` says."""
    options: FileOptions = NO_OPTIONS
    stated: Mapping[str, str | int] = field(default_factory=dict)
    """The user's `columns`, by the reader's names."""
    delimiter: str = ","
    remarks: str = ""
    """The lines above the header, and the comments below it."""
    counting: str = "line"
    used: dict[int, str] = field(default_factory=dict)
    """For each column that has been read, by index: what as."""
    layout: Layout | None = None

    @property
    def names(self) -> list[str]:
        """The columns' names in the file's order. One not asked for has its header,
        in lower_case.
        """
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, message: str) -> InputError:
        """An error that names the file and the row's line, to be raised."""
        return InputError(f"{self.path}, {self.counting} {self.lines[row]}: {message}")

    def cells(self, index: int) -> list[str]:
        """(row,) of the column at that place, whatever its name."""
        return [row[index] for row in self.rows]

    def text(self, name: str) -> list[str]:
        """(row,), trimmed; all empty if the file lacks the column."""
        if name not in self:
            return [""] * len(self)
        column = self.columns[name]
        if column.repeated:
            raise InputError(
                f'{self.path}: "{column.header}" heads two columns: rename or remove one'
            )
        self.used.setdefault(column.index, quantity(name))
        return self.cells(column.index)

    def having(self, name: str, index: int, unit: str = "") -> "Table":
        """The same table, in which the column at that place is called `name`."""
        column = Column(index, self.header[index], unit, False)
        return replace(self, columns={**self.columns, name: column})

    def only(self, rows: Iterable[int]) -> "Table":
        """The table of those rows."""
        kept = list(rows)
        return replace(self, rows=[self.rows[k] for k in kept], lines=[self.lines[k] for k in kept])

    def unit(self, name: str) -> str:
        """The unit that the file or the user gives for a column; empty if neither does."""
        if name not in self:
            return ""
        unit = next(filter(None, self._cell_units(name)[1]), self.columns[name].unit)
        return "" if says_no_unit(unit) else known_unit(unit, name) or unit

    def numbers(self, name: str, *, blank: bool = False) -> Floats:
        """(row,), in the unit that ends `name`. Empty cells are NaN if `blank`, else errors."""
        cells, units = self._cell_units(name)
        joined = "\n".join(cells)
        values = _plain_numbers(cells, joined) if "," not in self._marks else None
        if values is None:
            marks = decimal_marks(joined) or self._marks
            if not marks and self.delimiter == ";" and "," in joined:
                marks = ","
            parse: Callable[[str], float] = partial(parse_number, marks=marks)
            if name.endswith("_deg"):
                parse = partial(parse_degrees, hemispheres=_HEMISPHERES.get(name, ""))
            values = np.array(self.parsed(name, cells, parse, blank), dtype=float)
        if name not in self:
            return values
        column = self.columns[name]
        if unit_suffix(name) != "deg" and self.counting == "line":
            self._warn_of_thousands(column, cells, joined)
        factors = {
            unit: unit_factor(self.path, name, column.header, unit or column.unit)
            for unit in dict.fromkeys(units or [""])
        }
        if unit := next(filter(None, units), "" if says_no_unit(column.unit) else column.unit):
            self.used[column.index] = f"{quantity(name)} in {unit}"
        return values * np.array([factors[unit] for unit in units or [""]])

    def times(self, name: str) -> list[datetime | None]:
        """(row,) in UTC, from a column of dates with their times."""
        cells = self.text(name)
        return self.parsed(
            name, cells, partial(parse_time, day_first=day_comes_first(cells)), False
        )

    def parsed(
        self, name: str, cells: list[str], parse: Callable[[str], _Value], blank: bool
    ) -> list[_Value | None]:
        """(row,): what `parse` makes of each cell. Its `ValueError` gains the line."""
        values: list[_Value | None] = []
        for row, cell in enumerate(cells):
            missing = cell.lower() in MISSING
            if missing and not blank:
                raise self.error(row, f"{name} has no value: fill it in, or remove the row")
            try:
                values.append(None if missing else parse(cell))
            except ValueError as error:
                raise self.error(row, f"{name} {error}") from None
        return values

    def description(self) -> list[str]:
        """A line for each column that has been read, and one for the others."""
        lines = [f'"{self.header[k][:40]}": {role}' for k, role in sorted(self.used.items())]
        lines[:0] = [f"layout: {self.layout.name}"] if self.layout else []
        others = [cell for k, cell in enumerate(self.header) if cell and k not in self.used]
        return lines + ([f"not read: {some(others, 12)}"] if others else [])

    def _warn_of_thousands(self, column: Column, cells: list[str], joined: str) -> None:
        """Warn that 9.000 may mean nine thousand, unless the file shows that it means nine."""
        grouped = re.search(r"(?m)^[+-]?[1-9]\d{0,2}\.\d\d0$", joined)
        if not grouped or "." in decimal_marks(joined):
            return
        angles = (c.index for name, c in self.columns.items() if unit_suffix(name) == "deg")
        has_points = self._marks or any("." in row[k] for k in angles for row in self.rows)
        # Whoever writes 9.000 for nine does not write 950 in the same column.
        if not has_points or any(cell.isdecimal() and int(cell) for cell in cells):
            warn(
                f'{self.path}: "{grouped[0]}" under "{column.header}" is read as '
                f"{float(grouped[0]):g}: if the point parts thousands, remove it; if not, add a 0"
            )

    def _cell_units(self, name: str) -> tuple[list[str], list[str]]:
        """The cells less any unit, and each row's own unit; no units if no row has one."""
        cells = self.text(name)
        if name not in self or unit_suffix(name) in ("", "deg"):
            return cells, []
        if re.search(r"(?m)\d ?[A-Za-z][A-Za-z/ .]*$", "\n".join(cells)):
            matches = [_WITH_UNIT.fullmatch(cell) for cell in cells]
            units = [match[2] if match else "" for match in matches]
            # A unit that is written once holds for the cells without one.
            usual = "" if self.columns[name].unit else next(filter(None, units), "")
            bare = [match[1] if match else cell for match, cell in zip(matches, cells, strict=True)]
            return bare, [unit or usual for unit in units]
        index = self._column_of_units(name)
        if index is None:
            return cells, []
        self.used[index] = f"the unit of {quantity(name)}"
        return cells, ["" if cell.lower() in MISSING else cell for cell in self.cells(index)]

    def _column_of_units(self, name: str) -> int | None:
        column = self.columns[name]
        if name in self.options.units:
            return None
        starts = {word[:3] for word in (*words_of(column.header), quantity(name)) if len(word) > 2}
        for index, cell in enumerate(self.header):
            words = set(words_of(cell))
            rest = words - {"unit", "units", "uom"}
            if rest != words and starts & {word[:3] for word in rest}:
                return index
            if index != column.index and (not rest or index == column.index + 1):
                values = {row[index] for row in self.rows[:100]} - {""}
                if values and all(known_unit(value, name) for value in values):
                    return index
        return None

    @cached_property
    def _marks(self) -> str:
        return decimal_marks("\n".join("\n".join(row) for row in self.rows))


def read_table(
    path: Path,
    columns: Aliases,
    *,
    required: Sequence[str],
    limit_bytes: int = 20_000_000,
    options: FileOptions = NO_OPTIONS,
) -> Table:
    """Read a file with at least one row. `columns` maps names to their aliases, best first.

    The header is the first line with all the `required` columns, of which "a|b" means either.
    Blank rows and lines that start with # are skipped.
    """
    text = read_text(path, limit_bytes=limit_bytes, encoding=options.encoding)
    return parse_table(text, path, columns, required=required, options=options)


def parse_table(
    text: str,
    path: Path,
    columns: Aliases,
    *,
    required: Sequence[str],
    options: FileOptions = NO_OPTIONS,
) -> Table:
    """`read_table` for text that is already read from `path`."""
    columns = {**{name: () for name in required if "|" not in name}, **columns}
    stated = by_column_name(path, "columns", options.stated_columns, columns)
    head = text.split("\n", HEADER_WITHIN_LINES)
    header = find_header(head[:HEADER_WITHIN_LINES], path, columns, required, stated)
    found = match_header(header.cells, columns, stated)
    body = "\n".join(head[header.line :])
    rows, lines = body_rows(body, header, path)
    remarks = [line for line in head[: header.line - header.is_written] if line.strip()]
    remarks += re.findall(r"(?m)^#.*", body)[:HEADER_WITHIN_LINES]
    found = _with_units_of_remarks(found, remarks, header)
    if rows and (units := with_units(found, rows[0])):
        found, rows, lines = units, rows[1:], lines[1:]
    if not rows:
        raise InputError(f"{path} has no rows below its header, other than comments: add some")
    table = Table(path, found, header.cells, rows, lines, options, stated, header.delimiter)
    return _checked(replace(table, remarks="\n".join(remarks)), columns)


def record_table(
    records: Sequence[Mapping[str, str]], path: Path, columns: Aliases, options: FileOptions
) -> Table:
    """A table of records, as XML and JSON have them. Their keys make its header."""
    header = list(dict.fromkeys(key for record in records for key in record))
    stated = by_column_name(path, "columns", options.stated_columns, columns)
    rows = [[record.get(key, "") for key in header] for record in records]
    found, numbers = match_header(header, columns, stated), list(range(1, len(rows) + 1))
    table = Table(path, found, header, rows, numbers, options, stated, counting="point")
    return _checked(table, columns)


def _checked(table: Table, columns: Aliases) -> Table:
    """Apply the user's units, and check that every column that the user names exists."""
    path = table.path
    units = by_column_name(path, "units", table.options.units, columns)
    for name in [*units, *(name for name, where in table.stated.items() if where != "")]:
        if name not in table:
            raise InputError(
                f"{path} has no column of {quantity(name)}, which `columns` or `units` names: "
                f"set `columns` to one of {some(table.header, 12)}"
            )
    found = {name: replace(c, unit=units.get(name, c.unit)) for name, c in table.columns.items()}
    table = replace(table, columns=found, options=replace(table.options, units=units))
    layout = find_layout(table.header)
    return (
        _as_laid_out(table, layout, columns)
        if layout and layout.columns.keys() & columns.keys()
        else table
    )


def _as_laid_out(table: Table, layout: Layout, asked: Aliases) -> Table:
    """Give columns their layout's units, and fill their gaps from the layout's other choices."""
    found, is_converted = dict(table.columns), False
    for name in (name for name in asked if name in table):
        column, units = found[name], dict(layout.find(table.header, name)[::-1])
        if column.index not in units:
            continue
        unit = units[column.index]
        for row in table.rows if name == "altitude_m" else ():
            row[:] = ["" if k in units and c.lower() == "ground" else c for k, c in enumerate(row)]
        if name in ("altitude_m", "name") and name not in table.stated and not column.unit:
            others = [k for k in units if units[k] == unit and "(" not in table.header[k]][::-1]
            column = _filled(table, column, others or [column.index], by_count=name != "name")
        is_whole = unit in ("ft", "mm") and not (column.unit or is_converted)
        # Loggers write these units as whole numbers. With fractions, someone has converted them.
        cells = "\n".join(table.cells(column.index))
        if is_whole and table.delimiter == ";" and _IN_THOUSANDS.fullmatch(cells):
            for row in table.rows:
                row[column.index] = re.sub(r"[.\s]", "", row[column.index])
            cells = "\n".join(table.cells(column.index))
        has_fractions = re.search(r"[.,]\d*[1-9](?![\deE])", re.sub(r",(?=\d{3}\b)", "", cells))
        if unit == "e7" and not re.search(
            r"(?m)^\W?(\d{4}|\d+(\W\d{3}){2}|[\d.,]+[eE]\+?0?[5-9])", cells
        ):
            is_converted = True
        elif says_no_unit(column.unit) and not (unit.startswith("mm") and has_fractions):
            if unit == "mm" and is_converted and not table.unit(name):
                warn(
                    f'{table.path}: "{column.header}" is read as mm, as {layout.name} logs it: say '
                    f'which with units = {{ {quantity(name)} = "mm" }} or "m"'
                )
            column = replace(column, unit=unit)
        found[name] = column
    return replace(table, columns=found, layout=layout)


def _filled(table: Table, column: Column, choices: list[int], by_count: bool) -> Column:
    """The first or the fullest of like columns, whose empty cells are taken from the others."""
    if by_count:
        choices.sort(key=lambda k: sum(cell.lower() in MISSING for cell in table.cells(k)))
    for row in table.rows:
        row[choices[0]] = next((row[k] for k in choices if row[k].lower() not in MISSING), "")
    return replace(column, index=choices[0], header=table.header[choices[0]])


def _with_units_of_remarks(columns: Columns, remarks: list[str], header: Header) -> Columns:
    """Add units from a row of units, or from a remark such as "altitude in feet"."""
    rows = (split_header(line[:20_000], header.delimiter) for line in reversed(remarks))
    choices = (with_units(columns, row) for row in rows if 1 < len(row) <= len(header.cells) + 1)
    from_row = next(filter(None, choices), columns)
    found = {}
    for name, column in columns.items():
        unit = column.unit if not says_no_unit(column.unit) else from_row[name].unit
        if says_no_unit(unit) and unit_suffix(name) in ("m", "m_s", "deg") and remarks:
            unit = _unit_in_remarks("\n".join(remarks).lower(), name, column.header) or unit
        found[name] = replace(column, unit=unit)
    return found


def _unit_in_remarks(remarks: str, name: str, header: str) -> str:
    kin = {"altitude": ["elev", "height"], "speed": ["velo"]}.get(quantity(name), [])
    subjects = "|".join(filter(None, [quantity(name)[:3], words_of(header)[0], *kin]))
    said = [
        unit
        for remark in re.findall(rf"\b(?:{subjects})([^\n\d,;]{{0,60}})", remarks)
        for unit in re.findall(_UNIT_IN_PROSE, remark)
    ]
    # Units of no named quantity: kilometres would be those of a distance.
    for remark in re.findall(r"\bunits?\b([^\n\d]{0,60})", remarks):
        said += [unit for unit in re.findall(_UNIT_IN_PROSE, remark) if unit != "km"]
    return next((unit for unit in said if known_unit(unit, name)), "")


def _plain_numbers(cells: list[str], joined: str) -> Floats | None:
    """The quick way, for a column with nothing unusual in it."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if "_" not in joined and np.isfinite(values).all() else None
