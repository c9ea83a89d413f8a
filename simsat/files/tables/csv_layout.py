"""Where a CSV file's header is, what separates its cells, and which lines are rows."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from simsat.errors import InputError, warn
from simsat.files.other_formats import refuse_other_text
from simsat.files.tables.headers import Aliases, match_header, normalise, quantity

HEADER_WITHIN_LINES = 200
_DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_WORDY_DATE = re.compile(r"\d\d? [A-Za-z]{3} \d{4} \d\d?:[\d:.]+")


class Header(NamedTuple):
    """`line` counts from 1, and is that before the first row if the file has no header."""

    line: int
    delimiter: str
    cells: list[str]
    is_written: bool = True


def find_header(
    lines: list[str],
    path: Path,
    columns: Aliases,
    required: Sequence[str],
    stated: Mapping[str, str | int],
) -> Header:
    """The first line with all the `required` columns, of which "a|b" means either."""
    candidates = [(k, line[:20_000]) for k, line in enumerate(lines) if line.strip()]
    if not candidates:
        raise InputError(f"{path} is empty")
    numbers = {name: where for name, where in stated.items() if isinstance(where, int)}
    if all(set(each.split("|")) & set(numbers) for each in required):
        return _by_numbers(candidates, path, numbers)
    # A title or a comment can name the columns too, so the likelier forms are tried first.
    # numpy.savetxt writes its header as a comment.
    candidates.sort(key=lambda candidate: candidate[1].lstrip().startswith(("#", "%")))
    needed = [*required, *(name for name, where in stated.items() if where != "")]
    nearest, fewest = candidates[0], needed
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for k, line in candidates:
            for delimiter in sorted(delimiters, key=line.count, reverse=True):
                cells = split_header(line, delimiter)
                found = match_header(cells, columns, stated)
                missing = [each for each in needed if not set(each.split("|")) & set(found)]
                if not missing:
                    return Header(k + 1, delimiter, cells)
                if len(missing) < len(fewest):
                    nearest, fewest = (k, line), missing
    refuse_other_text(path, "\n".join(lines))
    names = list(dict.fromkeys(each.partition("|")[0] for each in fewest))
    wanted = ", ".join(
        f'"{stated[name]}"'
        if name in stated
        else " or ".join([name, *map(normalise, columns[name][:2])])
        for name in names
    )
    example = ", ".join(f"{quantity(name)} = ..." for name in names)
    cure = f", or set columns = {{ {example} }} to their headers or their numbers from 1"
    raise InputError(
        f"{path} has no header that names the columns {wanted}: add or correct it"
        f'{cure * any(columns.values())} (line {nearest[0] + 1} reads "{nearest[1][:80]}")'
    )


def split_header(line: str, delimiter: str) -> list[str]:
    """Split a header line. Between spaces, a bracket stays with its name, as in `Theta [deg]`."""
    bare = line.strip(" ").lstrip("#%")
    if delimiter != " ":
        cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    cells = re.findall(r'"[^"]*"|(?:\s*\([^()]*\)|\s*\[[^\[\]]*\]|\S)+', bare)
    return [" ".join(cell.strip('"').split()) for cell in cells]


def body_rows(text: str, header: Header, path: Path) -> tuple[list[list[str]], list[int]]:
    """The rows of the text below a header, each as wide as it, and their lines' numbers."""
    rows, lines, short, width = [], [], [], len(header.cells)
    for line, row in _rows(text, header.delimiter, path, header.line):
        if any(row[width:]):
            row = _regrouped(row, header)
        if any(row[width:]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {width}: put quotes "
                f"around cells that hold {header.delimiter!r}, and write numbers with a decimal "
                "point"
            )
        if row != header.cells:  # joined files repeat it
            rows.append(row + [""] * (width - len(row)))
            lines.append(line)
        if len(row) < width:
            short.append(line)
    if len(rows) > 1 and short == lines[-1:] and not text.endswith("\n"):
        warn(f"{path}, line {short[0]}: the file ends in mid-row: check that it is complete")
    return rows, lines


def _by_numbers(
    candidates: list[tuple[int, str]], path: Path, numbers: Mapping[str, int]
) -> Header:
    """The rows start at the first line with figures in two of the columns; a header is above."""
    if min(numbers.values()) < 1:
        raise InputError(f"{path}: `columns` counts from 1, so add 1 to each number")
    for at, (k, line) in enumerate(candidates):
        if line.lstrip().startswith(("#", "%")):
            continue
        # A decimal comma is likelier than a semicolon or a tab within a cell.
        for delimiter in "\t;|, ":
            cells = split_header(line, delimiter)
            if len(cells) < max(numbers.values()):
                continue
            figures = sum(
                bool(re.match(r"[NSEW+-]? ?\.?\d", cells[n - 1])) for n in numbers.values()
            )
            if figures >= min(2, len(numbers)):
                above = split_header(candidates[at - 1][1], delimiter) if at else []
                if len(above) == len(cells) and not any(map(_NUMBER.fullmatch, above)):
                    return Header(candidates[at - 1][0] + 1, delimiter, above)
                return Header(k, delimiter, [f"column {n + 1}" for n in range(len(cells))], False)
    raise InputError(
        f"{path} has no row with numbers in the columns that `columns` gives, counted from 1 "
        f'(line {candidates[0][0] + 1} reads "{candidates[0][1][:80]}")'
    )


def _regrouped(row: list[str], header: Header) -> list[str]:
    """One header may stand over a date and a time, a GPS week and second, or D, M and S."""
    cells, at = [], 0
    for name in header.cells:
        ahead = row[at : at + 2]
        width = 3 if "d'\"" in name else 1
        if len(ahead) == 2 and (name == "GPST" or (_DATE.fullmatch(ahead[0]) and ":" in ahead[1])):
            width = 2
        elif _WORDY_DATE.fullmatch(" ".join(row[at : at + 4])):
            width = 4
        cells.append(" ".join(row[at : at + width]))
        at += width
    return cells + row[at:]


def _rows(text: str, delimiter: str, path: Path, above: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with its line number."""
    if numbered := re.search(rf"(?m)^#\d.*{re.escape(delimiter)}", text):
        line = above + 1 + text.count("\n", 0, numbered.start())
        warn(f"{path}, line {line} starts with # and is skipped: if it is a row, quote that cell")
    text = re.sub(r"(?m)^[ \t]*(#(?!N/A|DIV/0!|[A-Z]+[!?])|% ).*", "", text)
    if delimiter == " ":
        text = text.replace("\t", " ")
    else:
        text = re.sub(f'" +(?=[{delimiter}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if "".join(cells).strip("-=`"):  # nor is a rule or a code fence a row
                yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}: check the row's quotes") from None
