"""The tables that field solvers export, and Planet's MSI files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.numbers import UNITS, parse_number
from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import Column, normalise

DIPOLE_DBI = 2.15
# HFSS writes dB(RealizedGainTotal), and CST Abs(Grlz)[dBi]. The best measure comes first.
_MEASURES = {"realizedgain": "grlz|realized ?gain", "gain": "gain", "dir": "dir"}
HANDS = "rhcp", "lhcp"
_SWEPT = re.compile(r"(\w+)='([-+\d.eE]+) ?(\w*)'")
_PLAIN_HEADERS = {"phi": "phi_deg", "theta": "theta_deg", "freq": "frequency_hz"}


@dataclass(frozen=True)
class Cuts:
    """An MSI file as a grid: the axes, (theta, phi) gains, and what it says of polarisation."""

    theta_deg: Floats
    phi_deg: Floats
    gain_dbi: Floats
    polarization: str | None
    method: str


def with_solver_gain(table: Table) -> Table:
    """The table with a solver's `gain_dbi`, and the gain and the phase of each hand that it has.

    A column for each cut, as in "dB(GainTotal) [] - Freq='2GHz' Phi='90deg'", becomes rows.
    """
    headers = [header.lower() for header in table.header]

    def having(pattern: str) -> list[int]:
        return [k for k, header in enumerate(headers) if re.search(pattern, header)]

    for measure, in_cst in _MEASURES.items():
        patterns = {"gain_dbi": rf"(?<![a-z]){measure}total|abs\( ?({in_cst})"}
        patterns |= {f"{hand}_dbi": rf"(?<![a-z]){measure}{hand}" for hand in HANDS}
        if chosen := {name: found for name, each in patterns.items() if (found := having(each))}:
            break
    else:
        return table
    if measure == "dir":
        warn(f"{table.path} gives directivity, which is taken as gain: losses are left out")
    units = {}
    for name, (first, *_) in chosen.items():
        if "normaliz" in headers[first] or not re.search(r"db|\[\s*\]", headers[first]):
            raise InputError(
                f'{table.path}: "{table.header[first]}" is no gain in dBi or in linear units: '
                "export the realized gain, and do not normalise it"
            )
        units[name] = "dbi" if "db" in headers[first] else "linear"
    for hand in HANDS:
        if found := having(rf"ang_(deg|rad)\(re{hand}"):
            name = f"{hand}_phase_deg"
            chosen[name], units[name] = (
                found,
                "rad" if "[rad]" in headers[found[0]] or "ang_rad" in headers[found[0]] else "deg",
            )
    if _SWEPT.search(headers[next(iter(chosen.values()))[0]]):
        table, chosen = _stacked(table, chosen)
    for name, (first, *_) in chosen.items():
        table = table.having(name, first, units[name])
    return table


def _stacked(table: Table, chosen: dict[str, list[int]]) -> tuple[Table, dict[str, list[int]]]:
    """A new column for each quantity, and then one for each variable that their headers give."""

    def settings(k: int) -> dict[str, str]:
        found = _SWEPT.findall(table.header[k])
        return {key.lower(): value + unit.removesuffix("deg") for key, value, unit in found}

    cuts = [settings(k) for k in next(iter(chosen.values()))]
    keys = [key for key in _PLAIN_HEADERS if all(key in each for each in cuts)]
    sources: dict[str, list[int]] = {}
    for name, own in chosen.items():
        by_cut = {frozenset(settings(k).items()): k for k in own}
        if not by_cut.keys() >= {frozenset(each.items()) for each in cuts}:
            raise InputError(f'{table.path}: "{table.header[own[0]]}" lacks cuts: export them all')
        sources[name] = [by_cut[frozenset(each.items())] for each in cuts] if sources else own
        table.used.update(dict.fromkeys(own, "a cut"))
    rows = [
        [*row, *(row[k] for k in columns), *(each[key] for key in keys)]
        for each, *columns in zip(cuts, *sources.values(), strict=True)
        for row in table.rows
    ]
    names = [table.header[own[0]].partition(" - ")[0] for own in chosen.values()]
    first = len(table.header) + len(names)
    added = {_PLAIN_HEADERS[key]: Column(first + k, key, "", False) for k, key in enumerate(keys)}
    stacked = replace(
        table,
        header=[*table.header, *names, *keys],
        rows=rows,
        lines=table.lines * len(cuts),
        columns=table.columns | added,
    )
    return stacked, {name: [k] for k, name in enumerate(chosen, len(table.header))}


def select_frequency(table: Table) -> Table:
    """The rows of the frequency that `select` names, in Hz or as the file writes it."""
    select = table.options.select
    if "frequency_hz" not in table:
        table.options.refuse(table.path, "of one frequency", "select")
        return table
    cells, values_hz = table.text("frequency_hz"), table.numbers("frequency_hz")
    known = dict(zip(values_hz.tolist(), cells, strict=True))
    if len(known) == 1 and not select:
        return table
    for value_hz, cell in known.items():
        wanted = re.fullmatch(r"([-+\d.eE]+) ?([kMG]?Hz)?", select[0], re.I) if select else None
        own = re.match(r"[\d.]*", cell)
        if wanted and own and len(select or ()) == 1:
            number = float(wanted[1]) * UNITS["hz"][(wanted[2] or "hz").lower()]
            if np.isclose(number, value_hz, rtol=1e-6) or (own[0] and number == float(own[0])):
                return table.only(np.flatnonzero(values_hz == value_hz))
    listed = ", ".join(f"{value_hz:g}" for value_hz in list(known)[:10])
    raise InputError(f"{table.path} has the frequencies {listed}: choose one with `select`")


def is_msi(text: str) -> bool:
    return all(re.search(rf"(?im)^\s*{cut}\s+\d+\s*$", text) for cut in ("HORIZONTAL", "VERTICAL"))


def parse_msi(text: str, path: Path) -> Cuts:
    """Azimuth 0 on the horizon becomes the boresight, with x downwards and y to the right.

    The two cuts are losses from the peak gain, which is in dBd unless it says dBi.
    """
    gain = re.search(
        r"(?im)^\s*GAIN\b\W*?([-+]?\d+(?:[.,]\d+)?)", re.sub(r"(?i)\(?db[id]\)?", "", text)
    )
    if gain is None:
        raise InputError(f'{path} is an MSI file with no gain: add a line such as "GAIN 7 dBi"')
    unit = re.search(r"(?im)^\s*GAIN\b.*?(db[id])", text)
    if unit is None:
        warn(f"{path}: GAIN has no unit, and is read as dBd, MSI's default: if not, add dBi to it")
    peak_dbi = parse_number(gain[1].replace(",", "."))
    peak_dbi += 0.0 if unit and unit[1].lower() == "dbi" else DIPOLE_DBI
    level, upright = (_msi_cut(text, path, name) for name in ("HORIZONTAL", "VERTICAL"))
    theta_deg, phi_deg = np.arange(181.0), np.arange(0.0, 360.0, 2.0)
    theta, phi = theta_deg[:, None], np.radians(phi_deg)
    down, right = np.cos(phi), np.sin(phi)

    def loss_db(cut: Floats, angle_deg: Floats | float) -> Floats:
        return np.interp(np.asarray(angle_deg), cut[0], cut[1], period=360.0)

    widths = [np.mean(loss_db(cut, np.arange(360.0)) < 3.0) for cut in (level, upright)]
    if loss_db(level, 0.0) + loss_db(upright, 0.0) < 0.2 and max(widths) < 1.5 * min(widths):
        method = "interpolated round the boresight"
        total_db = down**2 * loss_db(upright, theta * np.sign(down))
        total_db += right**2 * loss_db(level, theta * np.sign(right))
    else:
        method, sine = "added", np.sin(np.radians(theta))
        azimuth_deg = np.degrees(np.arctan2(sine * right, np.cos(np.radians(theta))))
        depression_deg = np.degrees(np.arcsin(sine * down))
        total_db = loss_db(level, azimuth_deg) + loss_db(upright, depression_deg)
        total_db = np.minimum(total_db, max(level[1].max(), upright[1].max()))
    said = re.search(r"(?im)^\s*POLARI[SZ]ATION\s+(.+)", text)
    kinds = {"v": "x", "vertical": "x", "h": "y", "horizontal": "y", "rhcp": "rhcp", "lhcp": "lhcp"}
    polarization = kinds.get(normalise(said[1]), said[1].strip()) if said else None
    return Cuts(theta_deg, phi_deg, peak_dbi - total_db, polarization, method)


def _msi_cut(text: str, path: Path, name: str) -> Floats:
    """(angle-loss, point)."""
    block = re.search(rf"(?ims)^\s*{name}\s+(\d+)\s*$(.*?)(?=^\s*[A-Za-z]|\Z)", text)
    assert block is not None
    try:
        values = [parse_number(cell.replace(",", ".")) for cell in block[2].split()]
    except ValueError as error:
        raise InputError(f"{path}, {name}: {error}") from None
    if len(values) != 2 * int(block[1]) or not values:
        raise InputError(
            f"{path} has {len(values) // 2} {name} points, but announces {block[1]}: fetch it "
            "again if it was cut short"
        )
    angle_deg, loss_db = np.reshape(values, (-1, 2)).T
    return np.array([angle_deg, loss_db if loss_db.mean() >= 0.0 else -loss_db])
