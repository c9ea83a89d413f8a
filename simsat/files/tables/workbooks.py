"""A sheet of an xlsx workbook, as the CSV text that Excel would save."""

import csv
import io
import re
import warnings
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from simsat.errors import InputError, warn
from simsat.files.readings import some

_FIGURE = re.compile(r"\W?-?\d")


def sheet_text(path: Path, data: bytes, limit_bytes: int) -> str:
    """The first visible sheet that has a row of figures. A formula gives its saved value."""
    from openpyxl import load_workbook  # parses with defusedxml, since that is installed

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {
                sheet.title: text
                for sheet in book.worksheets
                if sheet.sheet_state == "visible" and (text := _text(path, sheet, limit_bytes))
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its parts through
        raise InputError(
            f"{path} is a spreadsheet that cannot be read ({type(error).__name__}): save it again "
            "as xlsx, or save the sheet as CSV"
        ) from None
    if not sheets:
        raise InputError(f"{path} has no sheet with a row of numbers: fill one in")
    first, *others = sheets
    if others:
        warn(
            f'{path}: only the sheet "{first}" is read, and not {some(others)}: to read another, '
            "move it to the front"
        )
    return sheets[first]


def _text(path: Path, sheet: Any, limit_bytes: int) -> str:
    """A sheet as CSV text, or empty if no row has two numbers."""
    sheet.reset_dimensions()  # some writers state a wrong size
    text, has_figures = io.StringIO(), False
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell(value) for value in row]
        has_figures = has_figures or sum(bool(_FIGURE.match(cell)) for cell in cells) > 1
        writer.writerow(cells)
        if text.tell() > limit_bytes:
            raise InputError(f"{path} is over the limit of {limit_bytes / 1e6:g} MB as text")
    return text.getvalue() if has_figures else ""


def _cell(value: object) -> str:
    """Excel takes an angle such as 41:30:36 for a duration, or for a time early in 1900."""
    if isinstance(value, datetime) and (value.year, value.month) == (1900, 1):
        value = value - datetime.fromisoformat("1899-12-31")
    if isinstance(value, timedelta):
        hours, rest = divmod(abs(value), timedelta(hours=1))
        sign, clock = "-" if value < timedelta(0) else "", (datetime.min + rest).time()
        return f"{sign}{hours:02d}{clock.isoformat()[2:]}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
