"""Whether element sets under one catalogue number, or tables under one name, are one satellite.

Generated constellations and rideshare launches reuse numbers, while an archive has many sets of
one object. Two sets are of one object if drift, drag and manoeuvres can lead from one to the other.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from simsat.array_types import Bools, Floats
from simsat.errors import InputError, warn
from simsat.files.readings import some
from simsat.files.time_scales import utc_from_tai_s
from simsat.geometry.earth import WGS84
from simsat.geometry.time import Epoch
from simsat.orbits.element_set import SGP4_RADIUS_KM, ElementSet
from simsat.orbits.state_table import StateTable, build_arcs

Orbit = ElementSet | StateTable
_PLACEHOLDERS = ("0", "99999")
_NO_NAME = re.compile(r"(?i)unknown|n/?a|none|tb[ad]|(0000-)?0+[a-z]?|9{5,}|")
# Two predictions of one object agree to within this. With no name, they must be all but the same.
_SAME_OBJECT_M, _SAME_NAMELESS_M = 200e3, 100.0
_MOST_OF_ONE_NAME = 200


def told_apart(sets: list[ElementSet], path: Path) -> list[ElementSet]:
    """Different orbits under the number 99999 are labelled 99999-1, 99999-2 and so on."""
    rows: dict[str, list[int]] = {}
    for row, each in enumerate(sets):
        rows.setdefault(each.number, []).append(row)
    labelled, shared = list(sets), []
    for number, own in rows.items():
        if (
            len(own) > 1
            and len(order := dict.fromkeys(objects := _objects([sets[k] for k in own]))) > 1
        ):
            shared.append(number)
            counts = {first: count for count, first in enumerate(order, 1)}
            for row, first in zip(own, objects, strict=True):
                labelled[row] = replace(sets[row], label=f"{number}-{counts[first]}")
    if shared:
        warn(
            f"{path} has different orbits under the catalogue number {some(shared)}: each is a "
            f"satellite, called {shared[0]}-1, {shared[0]}-2 and so on"
        )
    return labelled


def tables_told_apart(tables: list[StateTable], path: Path) -> list[StateTable]:
    """Objects that share a name are known by their designators, or else as NAME-1, NAME-2."""
    keys = ["" if _NO_NAME.fullmatch(each.designator) else each.designator for each in tables]
    pairs = list(zip(keys, tables, strict=True))
    if len({(key, each.number) for key, each in pairs}) > len({each.number for each in tables}):
        tables = [replace(each, number=key or each.number) for key, each in pairs]
    objects: dict[str, list[StateTable]] = {}  # the latest table of each
    counts = []
    for key, table in zip(keys, tables, strict=True):
        known = objects.setdefault(table.number, [])
        if len(known) > _MOST_OF_ONE_NAME:
            raise InputError(f'{path} has many objects called "{table.number}": name each one')
        is_nameless = not key and _NO_NAME.fullmatch(table.number)
        limit_m = _SAME_NAMELESS_M if is_nameless else _SAME_OBJECT_M
        distances_m = np.array([_distance_m(each, table) for each in known])
        fits = [*np.flatnonzero(distances_m <= limit_m), *np.flatnonzero(np.isnan(distances_m))]
        counts.append(count := int([*fits, len(known)][0]))
        known[count : count + 1] = [table]
    if shared := [number for number, known in objects.items() if len(known) > 1]:
        warn(
            f"{path} has different orbits at the same times under the name {some(shared)}: each is "
            f"a satellite, called {shared[0]}-1, {shared[0]}-2 and so on"
        )
    return [
        replace(each, label=f"{each.number}-{count + 1}") if each.number in shared else each
        for each, count in zip(tables, counts, strict=True)
    ]


def _distance_m(a: StateTable, b: StateTable) -> float:
    """Between two tables, at the first time that both cover. NaN if they do not overlap."""
    first_s, last_s = max(a.span_s[0], b.span_s[0]), min(a.span_s[1], b.span_s[1])
    if first_s >= last_s or not (a.dated and b.dated):
        return np.nan
    try:
        epoch = Epoch(datetime.fromtimestamp(float(utc_from_tai_s(np.array(first_s))), UTC))
        arcs = [build_arcs([each], epoch, first_s) for each in (a, b)]
    except (InputError, ValueError):  # a run that uses the table says what is wrong with it
        return np.nan
    here, there = (np.fmax.reduce([arc.position_m(np.zeros(1))[0] for arc in own]) for own in arcs)
    return float(np.linalg.norm(here - there))


def kept_apart(files: Mapping[str, Sequence[Orbit]]) -> list[list[Orbit]]:
    """Each constellation's orbits, given by its name. Those that share numbers gain that name."""
    latest = {name: {each.satellite: each for each in own} for name, own in files.items()}
    counts = Counter(satellite for own in latest.values() for satellite in own)
    seen: dict[str, list[tuple[str, Orbit]]] = {}
    for name, own in latest.items():
        for satellite in (satellite for satellite in own if counts[satellite] > 1):
            for other, earlier in seen.setdefault(satellite, []):
                pair = [each for each in (earlier, own[satellite]) if isinstance(each, ElementSet)]
                if len(pair) == 2 and len(set(_objects(pair))) == 1:
                    raise InputError(
                        f"satellite {satellite} is in two constellations, {other!r} and {name!r}, "
                        "on the same orbit: filter the files, so that it is in one"
                    )
            seen[satellite].append((name, own[satellite]))
    sharing = dict.fromkeys(name for holders in seen.values() for name, _ in holders)
    if sharing:
        satellite, ((name, _), *_) = next(iter(seen.items()))
        warn(
            f"The constellations {some(sharing)} have different orbits under the same numbers, so "
            f"their satellites are called {name}-{satellite} and so on."
        )
    return [
        [
            replace(each, label=f"{name}-{each.satellite}") if name in sharing else each
            for each in own
        ]
        for name, own in files.items()
    ]


def _objects(sets: Sequence[ElementSet]) -> list[int]:
    """For each set, the number of its object. It is compared with each object's latest set."""
    names = {name: k for k, name in enumerate(dict.fromkeys(["", *(s.name for s in sets)]))}
    figures = np.array([_figures(each, names[each.name]) for each in sets])
    latest, count, objects = np.empty_like(figures), 0, [0] * len(sets)
    is_placeholder = sets[0].number in _PLACEHOLDERS
    for row in np.argsort(figures[:, 0], kind="stable"):
        fits = np.flatnonzero(_could_become(latest[:count], figures[row], is_placeholder))
        named = fits[latest[fits, -1] == figures[row, -1]]
        objects[row] = found = int([*named, *fits, count][0])
        latest[found], count = figures[row], max(count, found + 1)
    return objects


def _figures(each: ElementSet, name: int) -> tuple[float, ...]:
    """A set's epoch, angles and J2 drift rates (of the node and of the argument of latitude).

    They are in days and degrees.
    """
    rate, cosine = 360.0 * each.mean_motion_rev_day, np.cos(np.radians(each.inclination_deg))
    rectum = each.semi_major_axis_km * (1.0 - each.eccentricity**2) / SGP4_RADIUS_KM
    drift = 0.75 * WGS84.j2 * rate / rectum**2
    return (
        each.epoch.timestamp() / 86400.0,
        each.inclination_deg,
        each.raan_deg,
        each.arg_periapsis_deg + each.mean_anomaly_deg,
        -2.0 * drift * cosine,
        rate + drift * (5.0 * cosine**2 - 1.0),
        each.eccentricity,
        name,
    )


def _could_become(earlier: Floats, later: Floats, is_placeholder: bool) -> Bools:
    """(earlier,). The bounds grow with the time between, so as to take in orbit raising."""
    days, tilt, node, along, _, speeding, stretch, _ = (later - earlier).T
    _, inclination, _, _, node_rate, rate, _, _ = (later + earlier).T / 2.0
    node = (node - node_rate * days + 180.0) % 360.0 - 180.0
    # Near the equator a node means little, and only the sum of the two angles counts.
    along = along - rate * days + node * np.cos(np.radians(inclination))
    along = np.abs((along + 180.0) % 360.0 - 180.0)
    turn = np.hypot(tilt, node * np.sin(np.radians(inclination)))
    is_raised = np.abs(stretch) > 0.02  # by a large engine, which may turn the plane too
    fits = turn < 0.05 + 1.0 * (days > 1e-5) + days * (0.02 + 0.25 * np.abs(node_rate))
    fits &= along < 0.05 + 1.0 * (days > 1e-5) + 20.0 * days * (1.0 + days)
    fits &= (np.abs(speeding) / rate < 1e-3 + 0.1 * days) & (np.abs(stretch) < 0.002 + 0.1 * days)
    renamed = (earlier[:, -1] != later[-1]) & (earlier[:, -1] * later[-1] > 0)
    fits |= is_raised & (days > 0.05) & ~renamed & ~np.bool_(is_placeholder)
    differs = (earlier[:, 1:-1] != later[1:-1]).any(axis=-1)
    return fits & ~(renamed & differs & ((days < 1e-5) | is_placeholder))
