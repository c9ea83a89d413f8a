"""Reading orbit files of any kind, and choosing objects from them."""

import fnmatch
import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from simsat.errors import InputError, SimsatWarning
from simsat.files.json_files import is_json
from simsat.files.options import NO_OPTIONS, FileOptions
from simsat.files.other_formats import refuse_other_text
from simsat.files.readings import counted, record_reading, some
from simsat.files.text import read_texts
from simsat.files.time_scales import utc_from_tai_s, utc_text
from simsat.orbits.element_set import SGP4_RADIUS_KM, ElementSet, catalogue_number
from simsat.orbits.readers.ephemeris_formats import find_format
from simsat.orbits.readers.omm import parse_omm
from simsat.orbits.readers.shared_numbers import Orbit, tables_told_apart, told_apart
from simsat.orbits.readers.state_csv import STATE_HEADER, parse_states
from simsat.orbits.readers.tle import holds_tle, parse_tle, parse_tle_json
from simsat.orbits.state_table import StateTable

_LIMIT_BYTES = 250_000_000
_OMM_XML = re.compile(r"<(\w+:)?omm\b", re.IGNORECASE)
_FRAMES = {"fixed": "Earth-fixed", "teme": "TEME", "j2000": "J2000", "mod": "MOD", "tod": "TOD"}


def read_orbits(path: Path | str, options: FileOptions = NO_OPTIONS) -> list[Orbit]:
    """A file's element sets or its tables of states, in its order. The content tells the kind.

    A zip archive may hold several files, of element sets or of states.
    """
    path, orbits, kinds, details = Path(path), list[Orbit](), list[str](), list[str]()
    for name, text in read_texts(path, limit_bytes=_LIMIT_BYTES, encoding=options.encoding):
        kind, found, notes = _parse(text, name, options)
        orbits += found
        kinds.append(kind)
        details = details or notes
    if sets := [each for each in orbits if isinstance(each, ElementSet)]:
        if len(sets) < len(orbits):
            raise InputError(f"{path} mixes element sets and tabulated orbits: pack them apart")
        orbits = list(told_apart(sets, path))
    else:
        orbits = list(tables_told_apart([e for e in orbits if isinstance(e, StateTable)], path))
    _describe(path, ", ".join(dict.fromkeys(kinds)), orbits, details)
    return orbits


def _parse(text: str, path: Path, options: FileOptions) -> tuple[str, list[Orbit], list[str]]:
    """The format's name, the orbits, and how a table's columns were read."""
    opening = text.lstrip()[:200].partition("\n")[0]
    found: Sequence[Orbit] = []
    text = text.replace("\xa0", " ")  # as copied from a web page
    if known := find_format(text):
        try:
            kind, found = known[0], known[1](text, path)
        except InputError:
            raise
        except (ValueError, OverflowError) as error:
            raise InputError(f"{path} ({known[0]}): {error}") from None
    elif opening.startswith("<"):
        kind, found = "OMM", parse_omm(text, path) if _OMM_XML.search(text) else []
    elif holds_tle(text):
        kind, found = "TLE", parse_tle(text, path)
    else:
        refuse_other_text(path, text)
        kind, found = "OMM", parse_omm(text, path)
        if not found and is_json(text):
            kind, found = "TLE in JSON", parse_tle_json(text, path)
        elif not found and (options.columns or STATE_HEADER.search(text, 0, 5000)):
            tables, details = parse_states(text, path, options)
            return "table", list(tables), details
    if not found:
        refuse_other_text(path, text)
        content = f'it begins "{opening[:60]}"' if opening else "it is empty"
        is_page = re.search(r"(?i)<html|error|no gp data|not found|forbidden", text[:500])
        raise InputError(
            f"{path} holds no orbital elements ({content}): give a TLE, OMM, OEM, SP3, STK or "
            "SpaceX file, a GMAT report, or a CSV of times and Earth-fixed x, y and z"
            + (". If it is a saved error page, download it again" if is_page else "")
        )
    options.refuse(path, kind, "columns", "units", "date_order")
    return kind, list(found), []


def _describe(path: Path, kind: str, orbits: list[Orbit], details: list[str]) -> None:
    names = {each.satellite: each.name for each in orbits}
    if tables := [each for each in orbits if isinstance(each, StateTable)]:
        frames = ", ".join(dict.fromkeys(_FRAMES[each.frame] for each in tables))
        what = f"{counted(sum(len(each.t_s) for each in tables), 'state')}, {frames},"
        span_s = np.array([min(e.span_s[0] for e in tables), max(e.span_s[1] for e in tables)])
        first, last = (
            map(utc_text, utc_from_tai_s(span_s))
            if tables[0].dated
            else (f"t = {t_s:,g} s" for t_s in span_s)
        )
    else:
        what = counted(len(orbits), "element set")
        epochs_s = [each.epoch.timestamp() for each in orbits if isinstance(each, ElementSet)]
        first, last = utc_text(min(epochs_s)), utc_text(max(epochs_s))
    altitudes_km = [each.semi_major_axis_km - SGP4_RADIUS_KM for each in orbits]
    shown = (key if name in ("", key) else f"{key} {name}" for key, name in names.items())
    span = f"of {first}" if first == last else f"from {first} to {last}"
    record_reading(
        path,
        [f"{counted(len(names), 'satellite')} ({kind}), {what} {span}"],
        [
            *details,
            f"satellites: {some(shown)}",
            f"mean altitude {min(altitudes_km):,.0f} to {max(altitudes_km):,.0f} km",
        ],
    )


def select_orbits(
    sets: Sequence[Orbit],
    *,
    names: Sequence[str] | None = None,
    numbers: Sequence[int | str] | None = None,
    min_altitude_km: float | None = None,
    max_altitude_km: float | None = None,
) -> list[Orbit]:
    """All sets of each object that has a set which passes every filter given.

    `names` are glob patterns, in any case. Altitude is the semi-major axis less the Earth's radius.
    """
    kept = list(sets)
    if names is not None:
        known = dict.fromkeys(each.name for each in sets)
        found = {pattern: _matching(pattern, known) for pattern in names}
        examples = ", ".join(f'"{name}"' for name in list(known)[:3] if name)
        cure = f"the file's names are like {examples}, and * stands for any text"
        wanted = _union("names", found, cure if examples else "the file has none, so use `numbers`")
        kept = [each for each in kept if each.name in wanted]
    if numbers is not None:
        present = {each.number for each in kept}
        try:
            found = {str(number): {catalogue_number(str(number))} & present for number in numbers}
        except ValueError as error:
            raise InputError(f"numbers: {error}") from None
        cure = "check the file" if names is None else "a satellite must match `names` as well"
        wanted = _union("numbers", found, cure)
        kept = [each for each in kept if each.number in wanted]
    altitudes_km = [each.semi_major_axis_km - SGP4_RADIUS_KM for each in kept]
    objects = {
        each.satellite
        for each, altitude_km in zip(kept, altitudes_km, strict=True)
        if (min_altitude_km is None or altitude_km >= min_altitude_km)
        and (max_altitude_km is None or altitude_km <= max_altitude_km)
    }
    if not objects:
        raise InputError(
            "no satellite lies between min_altitude_km and max_altitude_km: those to choose from "
            f"are at {min(altitudes_km, default=0):.0f} to {max(altitudes_km, default=0):.0f} km"
        )
    return [each for each in sets if each.satellite in objects]


def _matching(pattern: str, names: Collection[str]) -> set[str]:
    # Names hold brackets, as in "STARLINK-11072 [DTC]", so those are first taken literally.
    for glob in (pattern.replace("[", "[[]"), pattern):
        regex = re.compile(fnmatch.translate(glob.strip()), re.IGNORECASE)
        if found := set(filter(regex.match, names)):
            break
    return found


def _union(key: str, found: dict[str, set[str]], cure: str) -> set[str]:
    """What a filter's entries found. An entry that found nothing is probably mistyped."""
    idle = [f'"{entry}"' for entry, matches in found.items() if not matches]
    listed = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if len(idle) > 5 else "")
    message = f"{key}: no satellite matches {listed or 'an empty list'}: {cure}"
    if len(idle) == len(found):
        raise InputError(message)
    if idle:
        warnings.warn(message, SimsatWarning, stacklevel=3)
    return set().union(*found.values())
