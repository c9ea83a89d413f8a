"""The time of each row of a table, in whichever form and columns the file has it."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.dates import day_comes_first, full_year, parse_time
from simsat.files.tables.csv_tables import MISSING, Table
from simsat.files.tables.headers import known_unit, normalise, words_of
from simsat.files.tables.layouts import matching
from simsat.files.tables.table_zones import zones_in_table
from simsat.files.time_scales import GPS_ORIGIN_S, ZONE_WORDS, find_zone

_UTC = ("utc", "time_utc", "timestamp_utc", "datetime_utc", "utc_time", "utc_datetime")
TIME_COLUMNS = {
    # Where a feed repeats an old position, this is when that was measured.
    "fix_time_s": ("lastposupdate", "last_position", "time_position", "position_time"),
    "time_s": (
        *("t", "timestamp", "datetime", *_UTC, "base_date_time", "unix_time", "epoch", "elapsed"),
        *("elapsed_time", "seconds", "gpst", "utcg", "jst", "local_time", "time_of_day", "ts"),
        *("tow", "time_of_week", "seconds_of_week", "sow", "itow", "timestep_time", "mjd"),
        *("lcl_time", "elapsed_realtime", "time_boot", "time_since_boot", "uptime"),
    ),
    "datetime_s": (*_UTC, "timestamp"),
    "date": ("date_utc", "utc_date", "local_date", "lcl_date"),
    "week": ("gps_week", "week_number", "wn"),
    "time_zone": ("zone_offset",),
    "year": ("yyyy", "yr"),
    "month": ("mon",),
    "day": (),
    "hour": ("hours", "hh", "hr"),
    "minute": ("minutes", "min", "mm"),
    "second": ("sec", "ss", "secs"),
    "millisecond": ("ms", "msec", "millis", "milliseconds"),
}
_DAY_S = 86400.0
_NOT_SECONDS = re.compile(r"[:/T]|\d-\d|\d\.\d\d?\.\d|[a-zA-Z]{3}.*\d|^\d{8}[ _]\d{6}")
_RUN_TOGETHER = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-6]\d(\d{3})?(?!\d)")
_CLOCK = re.compile(r"\d\d?:[\d:.,]+\s?[A-Za-z ]*([+-][\d:]+)?")
_CLOCK_FIRST = re.compile(r"(\d\d?:[\d:.]+(?: [AP]M)?),? (\d+[-/.]\d+[-/.]\d+)")
_WEEKDAY = re.compile(r"^(Mon|Tue|Wed|Thu|Fri|Sat|Sun) ")
_OWN_ZONE = re.compile(r"\d:\d\d.*(Z|UTC|GMT|[+-]\d\d?:?(\d\d)?)( \d{4})?$|T\d{6}.*[Z+-]", re.I)
_SHORT_DATE = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)|^(\d\d)(\d\d)(\d{4}|\d\d)\b")
# From 1973 on, the size of a Unix time tells its unit, and no track lasts as many seconds.
_UNIX_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3), (1e8, 1.0))
# The Unix time of day 0.
_DAY_COUNTS = {"excel": -25569 * _DAY_S, "mjd": -40587 * _DAY_S, "jd": -2440587.5 * _DAY_S}
_DAY_COUNTS["gmat"] = _DAY_COUNTS["jd"] + 2430000 * _DAY_S
# From 1995 to 2065. Other numbers are as likely to count from when a logger was switched on.
_LIKELY_UNIX_S = 7.9e8, 3e9
_ASK_ORDER = 'set date_order = "dmy", "mdy" or "ymd"'


@dataclass(frozen=True)
class Times:
    """(row,) `seconds`, NaN where there is none. They are Unix time unless `undated` says why not.

    `form` says how they were read. `doubt` is a warning, should the dates be used, and `is_bare`
    means that the file gave plain numbers whose unit is in doubt. `is_guessed` means that only
    the numbers' size says that they are Unix times, and `is_odd` that their year is unlikely then.
    """

    seconds: Floats
    form: str
    undated: str = ""
    doubt: str = ""
    is_bare: bool = False
    is_guessed: bool = False
    is_odd: bool = False


def read_times(table: Table) -> Times:
    """Read each row's time from the columns of `TIME_COLUMNS`."""
    if "time_s" not in table.stated and "hour" in table and "minute" in table:
        first = _sample(_peek(table, "time_s")) if "time_s" in table else ""
        if not first or (len(first) < 8 and float(re.sub(r"\D.*", "", first) or 0) <= 60):
            return _from_parts(table)
    names = (["fix_time_s"] if "time_s" not in table.stated else []) + [
        "time_s",
        "datetime_s",
        "date",
    ]
    name = next((each for each in names if each in table and _sample(_peek(table, each))), None)
    if name is None:
        return Times(np.full(len(table), np.nan), "no times", "has no dates: add them")
    times = _with_milliseconds(table, _from_column(table, name))
    if name == "time_s" and "datetime_s" in table and not table.options.units.get("time_s"):
        times = _anchored(table, times)
    if table.layout and table.layout.shift and "time_s" not in table.stated:
        pattern, unit_s = table.layout.shift
        for index in matching(table.header, pattern)[:1]:
            shifts = table.having("time_shift", index).numbers("time_shift", blank=True)
            times = replace(times, seconds=times.seconds + unit_s * np.nan_to_num(shifts))
    return times


def per_second_of_unix(value: float) -> float | None:
    """How many of a Unix time's units make a second; None if the number is too small to be one."""
    return next((each for least, each in _UNIX_UNITS if value >= least), None)


def _peek(table: Table, name: str) -> list[str]:
    return table.cells(table.columns[name].index)


def _sample(cells: list[str]) -> str:
    return next((cell for cell in cells if re.search(r"\d", cell)), "")


def _from_column(table: Table, name: str) -> Times:
    cells = table.text(name)
    sample = _sample(cells)
    if re.fullmatch(r"\d{3,4} \d{1,6}(\.\d*)?", sample):
        pairs = table.parsed(name, cells, lambda cell: tuple(map(float, cell.split())), True)
        return _from_weeks(*np.array([pair or (np.nan, np.nan) for pair in pairs]).T)
    if _CLOCK_FIRST.fullmatch(sample):
        return _from_dates(table, name, [_CLOCK_FIRST.sub(r"\2 \1", cell) for cell in cells])
    if _CLOCK.fullmatch(_WEEKDAY.sub("", sample)):
        cells = [_WEEKDAY.sub("", cell) for cell in cells]
        return _from_clocks(table, name, cells)
    is_date = _RUN_TOGETHER.match(sample) and not known_unit(table.columns[name].unit, "time_s")
    if is_date or _NOT_SECONDS.search(sample) or (name == "date" and len(sample) in (6, 8)):
        return _from_dates(table, name, cells)
    return _from_numbers(table, name, cells)


def _from_numbers(table: Table, name: str, cells: list[str]) -> Times:
    column = table.columns[name]
    words = {*words_of(column.header), *words_of(column.unit)}
    if name in table.options.units:
        words = set(words_of(column.unit))
    # What is left of the header's remark, or the user's, when its form and zone are taken out.
    forms = {"hhmmss", "sss", "unix", "epoch", "posix", "time", "since", *_DAY_COUNTS, *ZONE_WORDS}
    unit = "" if find_zone(column.unit) else column.unit
    unit = "_".join(w for w in normalise(unit).split("_") if w not in forms and not w.isdigit())
    unit = unit or next((word for word in words_of(column.unit) if known_unit(word, "time_s")), "")
    unit = "" if "hhmmss" in words else unit or ("ms" if "itow" in words else "")
    own = table.having("time_s", column.index, unit)
    values, is_bare = own.numbers("time_s", blank=True), not own.unit("time_s")
    known = values[~np.isnan(values)]
    typical = float(np.median(known))
    if "week" in table and typical < 7 * _DAY_S * (1e3 if is_bare else 1.0):
        in_week_s = values / 1e3 if known.max() > 7 * _DAY_S else values
        return _from_weeks(table.numbers("week", blank=True), in_week_s)
    days = next((form for form in _DAY_COUNTS if form in words), "")
    if "hhmmss" in words or (
        is_bare and not days and _look_like_clocks(table, column.header, known, cells)
    ):
        text = [f"{value:013.6f}" if value >= 0 else "" for value in values]
        times = _from_clocks(table, name, [f"{t[:2]}:{t[2:4]}:{t[4:]}" if t else "" for t in text])
        return replace(times, form=f"{times.form}, written hhmmss")
    if is_bare and not days and _look_like_days(known):
        days = "jd" if typical > 2e6 else "mjd" if typical > 51000 else "excel"
        warn(
            f'{table.path}: "{column.header}" is read as days ({days}): if it is not, state its '
            'unit, as in units = { time = "s" }'
        )
    if days:
        shown_s = np.round(values * _DAY_S + _DAY_COUNTS[days], 6 if days == "gmat" else 3)
        return _in_utc(table, name, Times(shown_s, f"days ({days})"))
    per_second = per_second_of_unix(typical)
    if per_second is None:
        form = "times in s (no unit is given)" if is_bare else f"times in {own.unit('time_s')}"
        return Times(values, form, "has no dates: add them", is_bare=is_bare)
    if "gpst" in words or normalise(column.unit) == "gps":
        return _from_weeks(np.zeros(len(values)), values / per_second)
    if "gps" in words and name not in table.options.units:
        cure = 'may count from 1970 or from 1980: set units = { time = "unix" } or "gps"'
        return Times(
            values / per_second, "times in s", f'has times ("{column.header}") that {cure}'
        )
    # Microseconds since a logger started are as large, but would span months as seconds.
    in_doubt = is_bare and bool(np.ptp(np.quantile(known, [0.25, 0.75])) > 60 * _DAY_S * per_second)
    is_guessed = is_bare and not words & {"unix", "epoch", "posix", "utc"}
    is_odd = is_guessed and not _LIKELY_UNIX_S[0] < typical / per_second < _LIKELY_UNIX_S[1]
    return Times(values / per_second, "Unix times", "", "", in_doubt, is_guessed, is_odd)


def _look_like_clocks(table: Table, header: str, known: Floats, cells: list[str]) -> bool:
    """Whether 100100 is 10:01:00. Read so, steps are more even if a minute turns in the file."""
    hours, minutes, seconds = known // 10000, known // 100 % 100, known % 100
    if known.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return False
    padded = any(re.match(r"0\d{5}\b", cell) for cell in cells)
    if (known.max() < 10000 or known.min() == 0) and not padded:
        return False
    as_clock = (3600 * hours + 60 * minutes + seconds) % _DAY_S
    steps = [np.abs(np.diff(known)), np.abs((np.diff(as_clock) + _DAY_S / 2) % _DAY_S - _DAY_S / 2)]
    plain, clock = (each.std() / max(each.mean(), 1e-9) if len(each) else 0.0 for each in steps)
    # With so many values, some would end in 60 to 99 if they were seconds.
    if padded or clock < plain - 0.01 or (len(set(seconds // 1)) > 20 and np.ptp(known) > 100):
        return True
    if "date" in table:
        return clock <= plain + 0.01
    if clock <= plain + 0.01 and not np.allclose(steps[0], steps[1]):
        warn(
            f'{table.path}: "{header}" is read as seconds, but could be times of day: say which '
            'with units = { time = "s" } or "hhmmss"'
        )
    return False


def _look_like_days(known: Floats) -> bool:
    """Whether numbers are days. As seconds they would be steps of under 5 ms.

    As days, those steps must be whole seconds.
    """
    steps = np.abs(np.diff(np.unique(known)))
    if not (len(steps) and (30000 < known.min() < 70000 or 2.44e6 < known.min() < 2.48e6)):
        return False
    return bool(np.median(steps) < 0.005 and np.ptp(known) < 400 and np.any(steps * 1e3 % 1 > 0.01))


def _from_weeks(week: Floats, second: Floats) -> Times:
    to_utc = find_zone("gps")
    assert to_utc is not None
    seconds = to_utc(GPS_ORIGIN_S + 7 * _DAY_S * week + second)
    rolled = "has GPS weeks that have rolled over: add 1024 or 2048 to them"
    return Times(seconds, "GPS time", rolled if 0 < np.nanmax(week) < 1024 else "")


def _from_parts(table: Table) -> Times:
    """Hour, minute and second have a column each, and so may year, month and day."""
    if "second" not in table and "time_s" in table:
        table = table.having("second", table.columns["time_s"].index)
    hour, minute = (table.numbers(name, blank=True) for name in ("hour", "minute"))
    second = table.numbers("second", blank=True) if "second" in table else np.zeros(len(table))
    clocks = [
        "" if np.isnan(h + m + s) else f"{h:02.0f}:{m:02.0f}:{s:09.6f}"
        for h, m, s in zip(hour, minute, second, strict=True)
    ]
    return _with_milliseconds(table, _from_clocks(table, "hour", clocks))


def _from_clocks(table: Table, name: str, clocks: list[str]) -> Times:
    for row, cell in enumerate(clocks):
        if cell.count(":") == 1 and "date" not in table and "year" not in table:
            raise table.error(
                row, f'the time "{cell[:40]}" is unclear: write it like 12:30:00, or in seconds'
            )
    for index, cell in enumerate(table.rows[0]):
        if cell.upper() in ("AM", "PM") and index == table.columns[name].index + 1:
            table.used[index] = "AM or PM"
            clocks = [c and f"{c} {h}" for c, h in zip(clocks, table.cells(index), strict=True)]
    if all(part in table for part in ("year", "month", "day")):
        parts = zip(*map(table.text, ("year", "month", "day")), strict=True)
        dates = [f"{full_year(int(y))}-{m}-{d}" if y.isdecimal() else "" for y, m, d in parts]
    elif "date" in table and name != "date":
        dates = [cell.removesuffix("T00:00:00") for cell in table.text("date")]
        dates = [date.zfill(6) if date.isdecimal() else date for date in dates]
    else:
        dated = [f"1970-01-01 {cell}" if cell.lower() not in MISSING else "" for cell in clocks]
        seconds = _from_dates(table, name, dated).seconds
        # A step back by more than half a day is a step over midnight, unless the newest is first.
        steps = np.diff(seconds[known := ~np.isnan(seconds)], prepend=seconds[known][:1])
        backwards = np.sum(steps < 0) > np.sum(steps > 0) + 1
        turns = -1 * (steps > _DAY_S / 2) if backwards else steps < -_DAY_S / 2
        seconds[known] += _DAY_S * np.cumsum(turns)
        return Times(seconds, "times of day", "has no dates: add them")
    pairs = zip(dates, clocks, strict=True)
    return _from_dates(table, name, [" ".join(p) if MISSING.isdisjoint(p) else "" for p in pairs])


def _from_dates(table: Table, name: str, cells: list[str]) -> Times:
    order, undated, doubt = table.options.date_order or _order_in_header(table, name), "", ""
    short = {match[0]: match for cell in cells if (match := _short_date(cell, order))}
    if short and not order:
        order, undated, doubt = _order_of(table, name, cells, list(short.values()))
    if short:
        iso = {text: _iso_date(match, order) for text, match in short.items()}
        if wrong := [text for text, date in iso.items() if not date]:
            raise InputError(f'{table.path}: "{wrong[0]}" is no date in the order {order}')
        matches = (_short_date(cell, order) for cell in cells)
        cells = [iso[m[0]] + c[m.end() :] if m else c for m, c in zip(matches, cells, strict=True)]
    zones = [""] * len(cells)
    if re.search(r"\d (?!UTC|GMT)[A-Z]{3,4}$|\[", sample := _sample(cells)):
        ends = [re.search(r" [A-Z]{3,4}$|\[.*\]$|$", cell) for cell in cells]
        zones = [end[0].strip(" []") if end else "" for end in ends]
        cells = [
            cell[: end.start()] if end else cell for cell, end in zip(cells, ends, strict=True)
        ]
    parsed = table.parsed(name, cells, parse_time, True)
    seconds = np.array([time.timestamp() if time else np.nan for time in parsed])
    times = Times(
        seconds, "dates" + (f" ({order})" if short and not undated else ""), undated, doubt
    )
    return (
        times if _OWN_ZONE.search(sample.partition("[")[0]) else _in_utc(table, name, times, zones)
    )


def _short_date(cell: str, order: str) -> re.Match[str] | None:
    """A date that does not open with a year of four digits."""
    match = _SHORT_DATE.match(cell)
    is_long = match and match[6] and len(match[6]) == 4
    return None if is_long and order in ("", "ymd") and cell[:2] in ("19", "20") else match


def _order_in_header(table: Table, name: str) -> str:
    text = " ".join(f"{c.header} {c.unit}" for n, c in table.columns.items() if n in (name, "date"))
    shape = re.search(r"(dd|mm|yy)+\W?(dd|mm)\W?(dd|yy)", text.lower())
    return "".join(part[0] for part in shape.groups()) if shape else ""


def _order_of(
    table: Table, name: str, cells: list[str], dates: list[re.Match[str]]
) -> tuple[str, str, str]:
    """The order, why the times count as undated, and a doubt. One date needs no order to run."""
    text = dates[0][0]
    valid = [order for order in ("dmy", "mdy", "ymd") if all(_iso_date(d, order) for d in dates)]
    if "." in text and "dmy" in valid:
        return "dmy", "", ""  # dates with dots put the day first everywhere
    if valid and len({tuple(_iso_date(d, order) for d in dates) for order in valid}) == 1:
        return valid[0], "", ""
    if "/" in text and table.layout and table.layout.date_order in valid:
        return table.layout.date_order, "", ""
    if "/" in text and (day_first := day_comes_first(cells)) is not None:
        order = "dmy" if day_first else "mdy"
        doubt = f'{table.path}: "{text}" is read as {order}: if the year is first, {_ASK_ORDER}'
        if len(dates) > 1 and "ymd" in valid:
            warn(doubt)
        if order in valid:
            return order, "", doubt
    cause = f"does not show which is the day, the month and the year: {_ASK_ORDER}"
    if len(dates) == 1 and valid:
        return valid[0], f'has the date "{text}", which {cause}', ""
    row = next(k for k, cell in enumerate(cells) if cell.startswith(text))
    raise table.error(row, f'{name} "{text}" {cause}')


def _iso_date(match: re.Match[str], order: str) -> str:
    """A matched date as YYYY-MM-DD, or empty if there is no such date."""
    parts = dict(zip(order, filter(None, match.groups()), strict=True))
    try:
        date = datetime(full_year(int(parts["y"])), int(parts["m"]), int(parts["d"]), tzinfo=UTC)
    except ValueError:
        return ""
    return f"{date:%Y-%m-%d}"


def _in_utc(table: Table, name: str, times: Times, zones: list[str] | None = None) -> Times:
    """Convert to UTC by the zone that the user, a cell, the header, a column or a remark gives."""
    stated = table.options.units.get(name, "")
    if find_zone(stated):
        zones = [stated]
    elif stated and not set(words_of(stated)) & {"hhmmss", *_DAY_COUNTS}:
        raise InputError(
            f'{table.path} has dates, so units = {{ time = "{stated}" }} must be their zone, '
            'such as "UTC+2", "Europe/Berlin" or "GPS"'
        )
    elif not (zones and any(zones)):
        zones = zones_in_table(table, name)
    if not zones:
        return replace(times, form=f"{times.form} in UTC (no zone is given)")
    seconds, each_row = times.seconds.copy(), np.broadcast_to(np.array(zones), len(table))
    for text in dict.fromkeys(zones):
        rows = (each_row == text) & ~np.isnan(seconds)
        if zone := find_zone(text):
            seconds[rows] = zone(seconds[rows])
        elif rows.any():
            cure = 'give its zone, as in units = { time = "UTC+2" } or "Europe/Berlin"'
            return Times(times.seconds, "local times", f'has times in "{text[:40]}": {cure}')
    return replace(times, seconds=seconds, form=f'{times.form} in "{zones[0][:40]}"')


def _with_milliseconds(table: Table, times: Times) -> Times:
    if "millisecond" not in table or np.any(times.seconds % 1.0 > 0.0):
        return times
    if not all(re.fullmatch(r"\d{0,3}", cell) for cell in _peek(table, "millisecond")):
        return times
    part_s = np.nan_to_num(table.numbers("millisecond", blank=True)) / 1e3
    return replace(times, seconds=times.seconds + part_s)


def _anchored(table: Table, times: Times) -> Times:
    """Check the times against a second column of dates, and take their date from it."""
    if not _sample(_peek(table, "datetime_s")):
        return times
    try:
        other = _from_column(table, "datetime_s")
    except InputError:
        return times
    offset_s = (other.seconds - times.seconds)[~np.isnan(other.seconds + times.seconds)]
    if other.undated or not len(offset_s) or ("no zone" in other.form and not times.undated):
        return times
    if np.ptp(offset_s) > 60.0:
        is_sure = "time_s" in table.stated or not (times.undated or times.is_bare)
        return times if is_sure else other
    if not times.undated and np.abs(offset_s).max() < 2.0:
        return times
    # The dates may be cut to whole seconds, and are then never late.
    return replace(other, seconds=times.seconds + np.quantile(offset_s, 0.95))
