"""Tabulated orbits: CCSDS OEM, SP3, STK's .e and SpaceX's. Failures are `ValueError`s.

No library is used, since each is heavy beside these plain formats. oem needs astropy and lxml.
ccsds-ndm needs xsdata and lxml. georinex needs xarray and netCDF4, and ignores SP3's time scale.
sp3 needs astropy, is under the GPL, and was last released in 2022.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from simsat.array_types import Bools, Floats
from simsat.errors import warn
from simsat.files.archives import plain_stem
from simsat.files.dates import full_year, parse_time
from simsat.files.readings import some
from simsat.files.text import clean_name
from simsat.files.time_scales import BEHIND_TAI_S, in_leap_second, tai_from_utc_s
from simsat.files.xml_files import xml_elements
from simsat.orbits.state_table import StateTable

_FRAMES = {
    "fixed": r"ITRF?[-_ ]?\d*|ITRS|ECEF|ECF|FIXED|WGS-?84|TDR|GRC|EFG|PEF",
    "teme": r"TEME(OFDATE|OFEPOCH)?",
    "j2000": r"EME2000|J2000|GCRF|GCRS|ICRF\d?|MEME|INERTIAL",
    "mod": r"MO[DE]|MEANOF(DATE|EPOCH)",
    "tod": r"TO[DE]|TRUEOF(DATE|EPOCH)",
}
# NavIC's time runs with GPS's.
_SP3_SCALES = {"ccc": "GPS", "IRN": "GPS", "GLO": "UTC"}
_STK_UNITS_M = {"meters": 1.0, "m": 1.0, "kilometers": 1e3, "km": 1e3, "feet": 0.3048}
_SPACEX_ROW = re.compile(
    r"^ *(\d\d|\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)((?:[ \t]+\S+){6})[ \t]*$", re.MULTILINE
)

Parser = Callable[[str, Path], list[StateTable]]


def find_format(text: str) -> tuple[str, Parser] | None:
    """The name and the parser of the format that the text is in, if it is one of these."""
    head = text[:20_000]
    if re.search(r"^\s*CCSDS_OEM_VERS|<(\w+:)?oem[\s>]", head, re.MULTILINE | re.IGNORECASE):
        return "CCSDS OEM", _oem
    if re.search(r"^\s*#[a-d][PV ] ?\d{4} .*\n\s*## ", head, re.MULTILINE):
        return "SP3", _sp3
    if re.search(r"^\s*BEGIN\s+Ephemeris", head, re.MULTILINE | re.IGNORECASE):
        return "STK ephemeris", _stk
    if re.search(r"^\s*ephemeris_start:", head, re.MULTILINE) and _SPACEX_ROW.search(head):
        return "SpaceX ephemeris", _spacex
    return None


def _frame(name: str) -> str:
    for frame, spellings in _FRAMES.items():
        if re.fullmatch(spellings, name.strip(), re.IGNORECASE):
            return frame
    raise ValueError(
        f'the frame "{name[:40]}" is not read: export it in ITRF, TEME, EME2000, GCRF, MOD or TOD'
    )


def _written_tai_s(texts: Sequence[str], scale: str) -> Floats:
    return _tai_s(
        np.array([parse_time(text).timestamp() for text in texts]), scale, in_leap_second(texts)
    )


def _tai_s(times_s: Floats, scale: str, is_leap: Bools) -> Floats:
    if scale.lower() == "utc":
        return tai_from_utc_s(times_s, is_leap)
    if scale.lower() not in BEHIND_TAI_S:
        raise ValueError(f'the time scale "{scale[:20]}" is not read: use UTC, GPS, TAI or TT')
    return times_s + BEHIND_TAI_S[scale.lower()]


def _check_centre(name: str) -> None:
    if name.strip().lower() != "earth":
        raise ValueError(f'its states are about "{name[:40]}": export them about the Earth')


def _figures(rows: Sequence[Sequence[str]], width: int) -> Floats:
    """(row, width), from the first cells of each row."""
    if not rows:
        raise ValueError("it holds no states: fetch it again if it was cut short")
    for row in rows:
        try:
            if len(row) < max(width, len(rows[0])) or not np.isfinite(sum(map(float, row[:width]))):
                raise ValueError
        except ValueError:
            raise ValueError(
                f'"{" ".join(row)[:80]}" is not a whole state: correct it, or fetch the file again '
                "if it was cut short"
            ) from None
    return np.array([row[:width] for row in rows], dtype=float)


def _oem(text: str, path: Path) -> list[StateTable]:
    tables = []
    for meta, rows in _oem_xml(text, path) if text.lstrip()[0] == "<" else _oem_kvn(text):
        if missing := [key for key in ("ref_frame", "time_system") if not meta.get(key)]:
            raise ValueError(f"a segment has no {missing[0].upper()}: add it")
        _check_centre(meta.get("center_name", "earth"))
        state = 1e3 * _figures([row[1:] for row in rows], 6)
        scale, designator = meta["time_system"], clean_name(meta.get("object_id", ""))
        first_s, last_s = (
            _written_tai_s([meta[key]], scale)[0] if meta.get(key) else otherwise
            for key, otherwise in (("useable_start_time", -np.inf), ("useable_stop_time", np.inf))
        )
        name = clean_name(meta.get("object_name") or designator or plain_stem(path))
        t_s, frame = _written_tai_s([row[0] for row in rows], scale), _frame(meta["ref_frame"])
        table = StateTable(name, name, frame, t_s, state[:, :3], state[:, 3:])
        table = replace(table, designator=designator, useable_s=(first_s, last_s))
        if table.span_s[0] > table.span_s[1] + 1e-3:
            raise ValueError("a segment has no state within its useable times: correct them")
        tables.append(_with_epoch(table, meta["ref_frame"], meta.get("ref_frame_epoch"), scale))
    return tables


def _with_epoch(table: StateTable, frame: str, epoch: str | None, scale: str) -> StateTable:
    if not epoch and re.search(r"(?i)epoch|^[mt]oe$", frame):
        raise ValueError(f'the frame "{frame[:40]}" needs its epoch: add it')
    if not epoch or table.frame in ("fixed", "j2000"):
        return table
    return table.with_axes_of(_written_tai_s([epoch], scale)[0])


def _oem_kvn(text: str) -> Iterator[tuple[dict[str, str], list[list[str]]]]:
    text = re.sub(r"(?is)COVARIANCE_START.*?(COVARIANCE_STOP|\Z)", "", text)
    text = re.sub(r"(?im)^\s*(COMMENT|#).*", "", text)
    for segment in re.split("(?i)META_START", text)[1:]:
        meta, *data = re.split("(?i)META_STOP", segment)
        pairs = (line.partition("=") for line in meta.split("\n"))
        lines = "".join(data).split("\n")
        yield (
            {key.strip().lower(): value.strip() for key, _, value in pairs},
            [line.split() for line in lines if line.strip() and "=" not in line],
        )


def _oem_xml(text: str, path: Path) -> Iterator[tuple[dict[str, str], list[list[str]]]]:
    meta, rows = dict[str, str](), list[list[str]]()
    for element in xml_elements(text, path, {"metadata", "statevector", "segment"}):
        values = {child.tag: (child.text or "").strip() for child in element}
        if element.tag == "metadata":
            meta, rows = values, []
        elif element.tag == "statevector":
            keys = ("epoch", "x", "y", "z", "x_dot", "y_dot", "z_dot")
            rows.append([values.get(key, "") for key in keys])
        else:
            yield meta, rows


def _sp3(text: str, path: Path) -> list[StateTable]:
    """Earth-fixed positions in km, and velocities in dm/s. Zeros mark one that is missing."""
    system = re.search(r"(?m)^\s*%c +\S+ +\S+ +(\S+)", text)
    scale = system[1] if system else "GPS"
    if scale == "GLO":
        warn(
            f"{path}: its time system GLO is read as UTC, as in RINEX. If its times are those of "
            "Moscow, 3 hours ahead, export it in GPS time. If not, write UTC for GLO"
        )
    rows: dict[str, dict[str, list[list[str]]]] = {"P": {}, "V": {}}
    stamp: list[str] = []
    for line in map(str.strip, text.split("\n")):
        if line.startswith("* "):
            year, month, day, hour, minute, second = _figures([line[1:].split()], 6)[0].tolist()
            date = datetime(int(year), int(month), int(day), tzinfo=UTC)
            shown_s = date.timestamp() + 3600.0 * hour + 60.0 * minute + second
            stamp = [repr(shown_s), str(int(second >= 60.0))]
        elif line[:1] in rows and stamp:
            name = (line[1:2].strip() or "G") + line[2:4].replace(" ", "0")
            cells = re.findall(r"-?\d{0,9}\.\d{6}", line[4:80])[:3]
            rows[line[0]].setdefault(name, []).append([*stamp, *cells])
    tables = []
    for name, own in rows["P"].items():
        values = _figures(own, 5)
        values = values[values[:, 2:].any(axis=-1)]
        velocity_m_s = _sp3_velocities(values, rows["V"].get(name))
        if len(values) > (5 if velocity_m_s is None else 1):
            t_s = _tai_s(values[:, 0], _SP3_SCALES.get(scale, scale), values[:, 1] > 0.0)
            tables.append(StateTable(name, name, "fixed", t_s, 1e3 * values[:, 2:], velocity_m_s))
    if not tables:
        raise ValueError("it has too few epochs: give 6 or more, or 2 with velocities")
    if lacking := rows["P"].keys() - {table.name for table in tables}:
        warn(f"{path}: {some(sorted(lacking))} have too few good positions, and are left out")
    return tables


def _sp3_velocities(positions: Floats, rows: list[list[str]] | None) -> Floats | None:
    """(position, xyz), if each has one and they are few or far apart. Else they add nothing."""
    turn = np.linalg.norm(np.diff(positions[:7, 2:], axis=0), axis=-1)
    if not rows or (len(positions) > 5 and turn.min() < 0.3 * np.linalg.norm(positions[0, 2:])):
        return None
    known = {row[0]: 0.1 * row[2:] for row in _figures(rows, 5) if row[2:].any()}
    if not known.keys() >= set(positions[:, 0]):
        return None
    return np.array([known[shown_s] for shown_s in positions[:, 0]])


def _stk(text: str, path: Path) -> list[StateTable]:
    text = re.sub(r"(?m)#.*", "", text)
    table = re.search(r"(?im)^\s*(Ephemeris\w*Time\w+)\s*$", text)
    if table is None or not re.fullmatch(r"(?i)Ephemeris(Ec[if])?TimePos(Vel(Acc)?)?", table[1]):
        raise ValueError("its states are not Cartesian: export them as EphemerisTimePosVel")
    pairs = (line.split(None, 1) for line in text[: table.start()].split("\n"))
    keys = {pair[0].lower(): pair[1].strip() for pair in pairs if len(pair) == 2}
    _check_centre(keys.get("centralbody", "earth"))
    system = keys.get("coordinatesystem", "j2000" if "eci" in table[1].lower() else "fixed")
    frame = _frame(system)
    if (unit := keys.get("distanceunit", "meters").lower()) not in _STK_UNITS_M:
        raise ValueError(f'DistanceUnit "{unit}" is not read: export it in Meters or Kilometers')
    body = re.split(r"(?m)^\s*[A-Za-z]", text[table.end() :], maxsplit=1)[0]
    rows = [line.split() for line in body.split("\n") if line.strip()]
    width, form = 6 if "vel" in table[1].lower() else 3, keys.get("timeformat", "epsec").lower()
    t_s: Floats
    if form == "epsec" and "scenarioepoch" in keys:
        values = _figures(rows, 1 + width)
        zero_s = _written_tai_s([keys["scenarioepoch"]], "utc")
        t_s, state = zero_s + values[:, 0], values[:, 1:]
    elif form in ("iso-ymd", "iso-yd", "utcg"):
        words = 4 if form == "utcg" else 1
        state = _figures([row[words:] for row in rows], width)
        t_s = _written_tai_s([" ".join(row[:words]) for row in rows], "utc")
    else:
        raise ValueError("its times are not read: give a ScenarioEpoch, and seconds from it")
    if keys.get("timescale", "tai").lower() not in ("tai", "utc"):
        raise ValueError(f'TimeScale "{keys["timescale"]}" is not read: export it without one')
    state *= _STK_UNITS_M[unit]
    name, velocity = plain_stem(path), state[:, 3:] if width == 6 else None
    epoch = keys.get("coordinatesystemepoch") if "epoch" in system.lower() else None
    states = StateTable(name, name, frame, t_s, state[:, :3], velocity)
    return [_with_epoch(states, system, epoch, "utc")]


def _spacex(text: str, path: Path) -> list[StateTable]:
    """km and km/s in J2000, at UTC as year, day, hour, minute and second run together.

    Lines of covariance lie between. Only the file's name tells the satellite.
    """
    rows = _SPACEX_ROW.findall(text)
    if len(rows) != len(re.findall(r"(?m)^ *\d{11,13}\.", text)):
        raise ValueError("a state is not whole: fetch the file again if it was cut short")
    stamps = [
        f"{full_year(int(year))}-{day}T{hour}:{minute}:{second}"
        for year, day, hour, minute, second, _ in rows
    ]
    state = 1e3 * _figures([row[-1].split() for row in rows], 6)
    known = re.match(r"MEME_0*(\d+)_([^_]+)_", path.name)
    number, name = known.groups() if known else [plain_stem(path)] * 2
    return [
        StateTable(number, name, "j2000", _written_tai_s(stamps, "utc"), state[:, :3], state[:, 3:])
    ]
