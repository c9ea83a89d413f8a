"""Where a table says which zone or time scale its times are in."""

import re

from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import normalise, words_of
from simsat.files.time_scales import LOCAL_WORDS, find_zone

_ZONE_HEADER = re.compile(
    r"(^|_)tz|(time|zeit)_?(zone|scale|sys)|fuseau|huso|(utc|gmt)_?(off|ofs|diff)|off(set)?_?utc"
)
# These can be nothing else. GPS, which may be the source of a fix, needs its header.
_ZONE_CELL = re.compile(r"(UTC|GMT) ?[+-][\d:.]+|[+-]\d\d:\d\d|[A-Z]\w+/[A-Z]\S+|[A-Z]{2,3}T")
_REMARKS = (
    r"(?:time ?_?(?:zone|scale|system)|\btz\b|(?:utc|gmt)[ _]?offset|times? (?:are |is )?in\b)"
    r"[ \t:=,;\"]*(.+)",
    r"\btimes?\b.*?((?:utc|gmt) ?[+-]\d.*)",
    r"\btimes (?:are )?(local)",
)


def zones_in_table(table: Table, name: str) -> list[str]:
    """What the header, a column or a remark says of the times in the column `name`.

    It is one text, a text for each row, or none. `find_zone` may not know them.
    """
    column = table.columns[name]
    if table.layout and find_zone(column.unit):
        return [column.unit]
    heading = f"{column.header} {column.unit * (column.unit.lower() not in column.header.lower())}"
    # A receiver's "GPS time" is nearly always UTC.
    heading = re.sub(r"(?i)gps[ _]?(?=time|date)", "", heading)
    if "date" in table and not find_zone(heading):
        heading += f" {re.sub('(?i)gps', '', table.columns['date'].header)}"
    if find_zone(heading):
        return [heading.strip()]
    if (index := _zone_column(table, column.index)) is not None:
        table.used[index] = "time zone"
        return [_signed(cell) for cell in table.cells(index)]
    for pattern in _REMARKS:
        if remark := re.search(pattern, table.remarks, re.IGNORECASE):
            return [_signed(remark[1])]
    if re.fullmatch(r"[A-Z]{2,4}T", column.unit):
        return [column.unit]
    return ["local time"] if LOCAL_WORDS & set(words_of(heading)) else []


def _zone_column(table: Table, times_at: int) -> int | None:
    if "time_zone" in table or "time_zone" in table.stated:
        return table.columns["time_zone"].index if "time_zone" in table else None
    for index, (header, cell) in enumerate(zip(table.header, table.rows[0], strict=True)):
        is_zone = _ZONE_HEADER.search(normalise(header)) or (
            _ZONE_CELL.fullmatch(cell) and all(map(find_zone, set(table.cells(index))))
        )
        if cell and is_zone and index != times_at:
            return index
    return None


def _signed(text: str) -> str:
    """A bare number is hours ahead of UTC."""
    return re.sub(r"^(?=\d)", "+", text)
