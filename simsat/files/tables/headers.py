"""Which column a CSV header means, and in what unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simsat.errors import InputError, suggestion
from simsat.files.numbers import UNITS
from simsat.files.tables.layouts import find_layout
from simsat.files.time_scales import LOCAL_WORDS, ZONE_WORDS

_BRACKETED = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]\s*")
_JOINED_UNIT = re.compile(r"(\w{3,}?)(ft|feet|km|kmh|kph|kts?|knots|mph|deg|rad)")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
# Words that may stand beside a quantity's name, and leave it the same quantity.
_MODIFIERS = frozenset(
    """gps gnss geo geodetic geometric baro barometric pressure ellipsoid ellipsoidal orthometric
    msl amsl asl above mean sea level wgs wgs84 84 enhanced location position pos site station
    current decimal dec in value osd field fused filtered""".split()  # noqa: SIM905
)
_TIME_FORMS = frozenset({"hhmmss", "unix", "epoch", "iso", "iso8601", "excel", "mjd", "jd"})

Aliases = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Column:
    """`unit` is as the file or the user gives it; `repeated` if another header is the same."""

    index: int
    header: str
    unit: str
    repeated: bool


Columns = dict[str, Column]


def normalise(header: str) -> str:
    """Lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", header.lower().replace("º", "")).strip("_")


def words_of(header: str) -> list[str]:
    """A header's words in lower case. A capital starts a new word, as in gpsAltitude."""
    return normalise(_CAMEL.sub(" ", header[:100])).split("_")


def unit_suffix(name: str) -> str:
    """The unit that ends a column's name, if one does."""
    return next((suffix for suffix in UNITS if name.endswith(f"_{suffix}")), "")


def quantity(name: str) -> str:
    """A column's name less its unit, as `columns` and `units` call it."""
    return name.removesuffix(f"_{unit_suffix(name)}")


def by_column_name(path: Path, key: str, stated: Mapping, aliases: Aliases) -> dict:
    """A user's `columns` or `units`, under the names that the reader asks for."""
    names = {
        normalise(spelling): name
        for name, others in reversed(list(aliases.items()))
        for spelling in others
    }
    names |= {spelling: name for name in aliases for spelling in (name, quantity(name))}
    for spelling in stated:
        if normalise(spelling) not in names:
            known = [quantity(name) for name in aliases]
            raise InputError(
                f'{path}: `{key}` names "{spelling}", but this kind of file has '
                f"{', '.join(known)}.{suggestion(spelling, known)}"
            )
    return {names[normalise(spelling)]: value for spelling, value in stated.items()}


def match_header(
    cells: Sequence[str], aliases: Aliases, stated: Mapping[str, str | int] | None = None
) -> Columns:
    """Every column with a header, under the name that it is an alias of, or else under its own.

    A `stated` column goes first, and is absent if the header lacks it. Next come a known layout's.
    """
    own, stated = [normalise(cell) for cell in cells], stated or {}
    taken: dict[int, tuple[str, str]] = {}
    for name, where in stated.items():
        if (index := _stated_index(cells, own, where)) is not None:
            taken[index] = name, _any_unit(cells[index], name)
    if layout := find_layout(cells):
        for name in (name for name in aliases if name not in stated):
            if free := [index for index, _ in layout.find(cells, name) if index not in taken]:
                bracketed = _BRACKETED.fullmatch(cells[free[0]][:100])
                taken[free[0]] = name, bracketed[2] if bracketed else ""
    for ignored in (frozenset[str](), _MODIFIERS):
        readings = [_readings(cell, ignored) for cell in cells]
        for name, others in aliases.items():
            if name in stated or any(name == each for each, _ in taken.values()):
                continue
            matches = [
                (index, unit or unit_suffix(name) * (stem == name))
                for stem in (name, quantity(name), *map(normalise, others))
                for index, reading in enumerate(readings)
                for unit, bracketed in reading.get(stem.replace("_", ""), ())
                if index not in taken and (bracketed or not unit or _is_unit(unit, name))
            ]
            if matches:
                index, unit = min(matches, key=lambda match: _is_last_choice(match[1], name))
                taken[index] = name, unit
    columns = {}
    marked = [(name, re.findall("[°'\"′″]", cell)) for name, cell in zip(own, cells, strict=True)]
    for index, cell in enumerate(cells):
        name, unit = taken.get(index, (own[index], ""))
        if index in taken or (name and name not in aliases and name not in columns):
            repeated = marked.count(marked[index]) > 1 and name not in stated
            columns[name] = Column(index, cell.strip(), unit, repeated)
    return columns


def with_units(columns: Columns, row: Sequence[str]) -> Columns | None:
    """The columns with the units that `row` gives, if it is a row of units and not of data."""
    units = {name: row[c.index] if c.index < len(row) else "" for name, c in columns.items()}
    if any(re.match(r"[+-]?[.,]?\d", cell) for cell in row) or not any(
        _is_unit(unit, name) or (unit == "°" and unit_suffix(name) == "deg")
        for name, unit in units.items()
    ):
        return None
    return {
        name: replace(c, unit=units[name]) if normalise(units[name]) else c
        for name, c in columns.items()
    }


def known_unit(unit: str, name: str) -> str | None:
    """The spelling in `UNITS` of a unit of that column, also from "ft MSL" or "in metres"."""
    units, words = UNITS.get(unit_suffix(name), {}), normalise(unit).split("_")
    plain = "_".join(word for word in words if word not in _MODIFIERS)
    return next((each for each in ("_".join(words), plain) if each in units), None)


def unit_factor(path: Path, name: str, header: str, unit: str) -> float:
    """What turns a column's numbers into the unit that ends `name`."""
    units = UNITS.get(suffix := unit_suffix(name))
    if not units or says_no_unit(unit):
        return 1.0
    if (known := known_unit(unit, name)) is None:
        choices = {factor: spelling for spelling, factor in reversed(units.items())}
        raise InputError(
            f'{path}: the unit of the column "{header}" is unknown ("{unit}"): convert the '
            f"numbers to {suffix.replace('_', '/')} or, if it is one of "
            f"{', '.join(sorted(choices.values())).replace('_', '/')}, "
            f'say which with units = {{ {quantity(name)} = "..." }}. If the column holds '
            "something else, name the right one in `columns`"
        )
    return units[known]


def says_no_unit(unit: str) -> bool:
    """Whether it is empty, or a remark such as MSL."""
    return set(normalise(unit).split("_")) <= {"", "hae", *_MODIFIERS}


def _is_unit(unit: str, name: str) -> bool:
    if unit_suffix(name) == "s" and normalise(unit) in ZONE_WORDS | _TIME_FORMS:
        return True
    return normalise(unit) in UNITS.get(unit_suffix(name), ())


def _is_last_choice(unit: str, name: str) -> bool:
    """A local time, or a length where an angle is wanted."""
    is_length = unit_suffix(name) == "deg" and known_unit(unit, "length_m") is not None
    return is_length or normalise(unit) in LOCAL_WORDS


def _stated_index(cells: Sequence[str], own: list[str], where: str | int) -> int | None:
    if isinstance(where, int):
        return where - 1 if 1 <= where <= len(cells) else None
    bare = [normalise(re.split(r"[(\[]", cell)[0]) for cell in cells]
    wanted = normalise(where)
    for spellings, spelling in (([c.strip() for c in cells], where), (own, wanted), (bare, wanted)):
        if spelling and spelling in spellings:
            return spellings.index(spelling)
    return None


def _any_unit(cell: str, name: str) -> str:
    """The unit that ends a header, whatever comes before it."""
    if match := _BRACKETED.fullmatch(cell[:100]):
        return match[2]
    words = words_of(cell)
    endings = ("_".join(words[k:]) for k in range(len(words)))
    return next((ending for ending in endings if _is_unit(ending, name) and ending != "e"), "")


def _readings(cell: str, ignored: Collection[str]) -> dict[str, list[tuple[str, bool]]]:
    """Each way to split a header: its stem, to its unit and whether that stands in brackets."""
    words = [word for word in words_of(cell) if word not in ignored]
    readings = {
        "".join(words[:k]): [("_".join(words[k:]), False)] for k in range(len(words), 0, -1)
    }
    if match := _JOINED_UNIT.fullmatch("".join(words)):
        readings.setdefault(match[1], [(match[2], False)])
    if match := _BRACKETED.fullmatch(re.sub(r"(?<=[(\[])['′](?=[)\]])", "ft", cell[:100])):
        stem = "".join(word for word in words_of(match[1]) if word not in ignored)
        readings.setdefault(stem, []).insert(0, (match[2].strip(), True))
    return readings
