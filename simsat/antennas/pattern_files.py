"""Sampled antenna patterns from files."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from simsat.antennas.antenna import Antenna
from simsat.antennas.pattern_formats import (
    DIPOLE_DBI,
    HANDS,
    is_msi,
    parse_msi,
    select_frequency,
    with_solver_gain,
)
from simsat.antennas.polarization import JONES, POLARIZATIONS
from simsat.antennas.sampled import SampledPattern
from simsat.array_types import Complexes, Floats
from simsat.errors import InputError, warn
from simsat.files.options import FileOptions
from simsat.files.readings import counted, record_reading, some
from simsat.files.tables.csv_tables import Table, parse_table
from simsat.files.tables.headers import normalise, quantity
from simsat.files.text import read_text

_FIELDS = ("e_theta_re", "e_theta_im", "e_phi_re", "e_phi_im")
_GAINS = "gain_dbi", "rhcp_dbi", "lhcp_dbi"
_COLUMNS = {
    "theta_deg": ("off_axis", "off_boresight", "θ", "angle", "off_axis_angle"),
    "phi_deg": ("φ", "ϕ", "cut"),
    "port": ("element",),
    "frequency_hz": ("freq",),
    "gain_dbi": ("gain", "realized_gain", "realised_gain", "total_gain", "gain_total", "amplitude"),
    "phase_deg": (),
    **{f"{h}_dbi": (f"gain_{h}", f"{h}_gain", f"realized_gain_{h}") for h in HANDS},
    **{f"{h}_phase_deg": (f"phase_{h}",) for h in HANDS},
    "e_theta_re": ("re_e_theta", "e_theta_real"),
    "e_theta_im": ("im_e_theta", "e_theta_imag"),
    "e_phi_re": ("re_e_phi", "e_phi_real"),
    "e_phi_im": ("im_e_phi", "e_phi_imag"),
}
_LIMIT_BYTES = 100_000_000
_MOST_SAMPLES = 20_000_000


def read_pattern(
    path: str | Path,
    polarization: str | None = None,
    encoding: str | None = None,
    *,
    columns: Mapping[str, str | int] | Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    select: float | str | None = None,
) -> Antenna:
    """Read an antenna pattern from a table, an export of HFSS or CST, or an MSI file.

    A table has a row per sample, in any order: `theta_deg`, and optionally `phi_deg` and `port`.
    The values are `gain_dbi` (and `phase_deg`), or else the real and imaginary parts `e_theta_re`,
    `e_theta_im`, `e_phi_re` and `e_phi_im`. θ below 0 or above 180° lies across the boresight.
    `rhcp_dbi` and `lhcp_dbi` (and `rhcp_phase_deg`, `lhcp_phase_deg`) give the two hands.
    Ports keep the order of their first rows.

    Args:
        path: The file.
        polarization: That of a pattern given as gains. By default the file's, or else "rhcp".
        encoding: The text encoding. By default, it is detected.
        columns: Which column holds what, where the header does not say.
        units: The columns' units, where the header does not say.
        select: The frequency in Hz to read, from a file that has several.
    """
    path, chosen = Path(path), None if select is None else [str(select)]
    options = FileOptions(encoding, columns or {}, units or {}, select=chosen)
    text = read_text(path, limit_bytes=_LIMIT_BYTES, encoding=encoding)
    if is_msi(text):
        options.refuse(path, "an MSI file", "columns", "units", "select")
        return _from_msi(text, path, polarization)
    table = parse_table(text, path, _COLUMNS, required=["theta_deg"], options=options)
    has_fields = any(name in table for name in _FIELDS)
    if "gain_dbi" not in table and not has_fields:
        table = with_solver_gain(table)
    table = select_frequency(table)
    gains = [name for name in _GAINS if name in table] or ["gain_dbi"]
    if missing := [name for name in (_FIELDS if has_fields else gains) if name not in table]:
        raise InputError(
            f"{path} has no column {missing[0]}: give gain_dbi, or {', '.join(_FIELDS)}. "
            f"If one of {some(table.header)} is the gain, name it with columns = {{ gain = ... }}"
        )
    if has_fields and polarization is not None:
        raise InputError(f"{path} holds fields, which set the polarisation: remove polarization")
    theta = _within(table, "theta_deg", -180.0, 360.0)
    phi = _within(table, "phi_deg", -360.0, 360.0) if "phi_deg" in table else 0.0 * theta
    if has_fields:
        values = _ludwig_fields(table, phi)
    else:
        given = {name: _amplitudes(table, name) for name in gains}
        strongest = max(gains[-2:], key=lambda name: np.abs(given[name]).max())
        values = given.get("gain_dbi", given[strongest])
        if polarization is None:
            shares = _polarised(table, phi)
            if shares is None and (hands := _both_hands(table, given, theta, phi)) is not None:
                shares = hands / np.maximum(
                    size := np.linalg.norm(hands, axis=-1, keepdims=True), 1e-300
                )
                values = given.get("gain_dbi", size.astype(complex))
            if shares is not None:
                values, has_fields = np.abs(values) * shares, True
            else:
                _check_unread_components(table)
                polarization = "lhcp" if gains == ["lhcp_dbi"] else "rhcp"
    thetas, phis, grid = _grid(table, theta, phi, values)
    kind = "the file's fields" if has_fields else polarization
    gain = np.sum(np.abs(grid[0]) ** 2, axis=-1)
    heading, peak_deg = table.columns["theta_deg"].header, thetas[np.argmax(gain.max(axis=1))]
    if re.match(r"(?i)el(ev|\b|_)", heading) and peak_deg > 45.0:
        warn(
            f'{path}: "{heading}" is read as the angle from the boresight, so the peak is '
            f"{peak_deg:g}° off it. If the boresight is at 90°, give 90° less the elevation"
        )
    _describe(path, thetas, phis, gain, f"polarisation: {kind}", table.description())
    try:
        if not has_fields:
            with np.errstate(divide="ignore"):
                gain_dbi = 20.0 * np.log10(np.abs(grid[..., 0]))
            phase_deg = np.angle(grid[..., 0], deg=True)
            return SampledPattern.from_gain(thetas, phis, gain_dbi, phase_deg, str(polarization))
        return SampledPattern(thetas, phis, *_turned(grid[..., 0], grid[..., 1], -phis))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_msi(text: str, path: Path, polarization: str | None) -> Antenna:
    cuts = parse_msi(text, path)
    if polarization is None and cuts.polarization not in (None, *POLARIZATIONS):
        raise InputError(
            f'{path} gives the polarisation "{cuts.polarization}": set `polarization`, where x is '
            "vertical and y horizontal"
        )
    polarization = polarization or cuts.polarization or "rhcp"
    axes, method = (cuts.theta_deg, cuts.phi_deg), f"MSI's two cuts, {cuts.method}"
    _describe(
        path, *axes, 10.0 ** (cuts.gain_dbi / 10.0), f"polarisation: {polarization}", [method]
    )
    return SampledPattern.from_gain(*axes, cuts.gain_dbi, 0.0, polarization)


def _describe(
    path: Path, theta_deg: Floats, phi_deg: Floats, gain: Floats, note: str, details: list[str]
) -> None:
    """`gain` is the first port's, (theta, phi)."""
    with np.errstate(divide="ignore"):
        gain_dbi = 10.0 * np.log10(gain)
    peak_dbi, at_deg = gain_dbi.max(), theta_deg[np.argmax(gain_dbi.max(axis=1))]
    if abs(peak_dbi) < 0.005 and gain_dbi.min() < -3.0:
        warn(f"{path} peaks at 0 dBi, as a normalised pattern does: if it is one, add its gain")
    if at_deg > 100.0 and peak_dbi > gain_dbi[theta_deg <= 90.0].max(initial=-np.inf) + 3.0:
        warn(f"{path} peaks at θ = {at_deg:g}°, behind the antenna: θ must be 0 on the boresight")
    shape = f"θ to {theta_deg[-1]:g}° in {counted(len(phi_deg), 'cut')}"
    record_reading(
        path, [f"pattern of {peak_dbi:.2f} dBi at θ = {at_deg:g}°", shape, note], details
    )


def _within(table: Table, name: str, low: float, high: float) -> Floats:
    values = np.round(table.numbers(name), 6) if name.endswith("_deg") else table.numbers(name)
    if (outside := (values < low) | (values > high)).any():
        row = int(np.argmax(outside))
        raise table.error(row, f"{name} is {values[row]:g}: give a number from {low:g} to {high:g}")
    return values


def _amplitudes(table: Table, name: str) -> Complexes:
    """(row, 1)."""
    phase = np.radians(table.numbers("phase_deg")) if "phase_deg" in table else 0.0
    column = table.columns[name]
    # HFSS heads a linear gain with empty brackets.
    unit = normalise(column.unit) or ("linear" if re.search(r"\[\s*\]", column.header) else "")
    if unit in ("linear", "lin", "dbd"):
        table = table.having(name, column.index)
    if unit.startswith("lin"):
        amplitude = np.sqrt(_within(table, name, 0.0, 1e10))
    else:
        gain_dbi = _within(table, name, -np.inf, 100.0) + DIPOLE_DBI * (unit == "dbd")
        amplitude = 10.0 ** (gain_dbi / 20.0)
    table.used[column.index] = f"{quantity(name)} in {unit or 'dBi (no unit is given)'}"
    if "ampl" in column.header.lower() and name not in table.stated:
        warn(
            f'{table.path}: "{column.header}" is read as the gain in dBi: if it is, say so with '
            f'columns = {{ gain = "{column.header}" }}; if it is a received level, calibrate it'
        )
    return (amplitude * np.exp(1j * phase))[:, None]


def _components(table: Table, *names: str) -> Complexes | None:
    """(row, component), from CST's columns such as Abs(Theta) and Phase(Theta)."""
    fields = []
    for name in names:
        size, phase = (
            next(
                (k for k, h in enumerate(table.header) if re.match(rf"(?i){part} ?\( ?{name}", h)),
                None,
            )
            for part in ("abs", "phase")
        )
        if size is None or phase is None:
            return None
        own = table.having(f"size of {name}", size).having(f"phase of {name}", phase)
        values = own.numbers(f"size of {name}")
        power = 10.0 ** (values / 10.0) if "db" in table.header[size].lower() else np.abs(values)
        fields.append(np.sqrt(power) * np.exp(1j * np.radians(own.numbers(f"phase of {name}"))))
    return np.stack(fields, axis=-1)


def _polarised(table: Table, phi_deg: Floats) -> Complexes | None:
    """(row, xy) of unit length, if the table has the field's θ and φ components."""
    if (field := _components(table, "theta", "phi")) is None:
        return None
    field /= np.maximum(np.linalg.norm(field, axis=-1, keepdims=True), 1e-300)
    return np.stack(_turned(field[:, 0], field[:, 1], phi_deg), axis=-1)


def _both_hands(
    table: Table, given: dict[str, Complexes], theta_deg: Floats, phi_deg: Floats
) -> Complexes | None:
    """(row, xy), if the table has both circular components, or one of them and the total."""
    hands = _components(table, "right", "left")
    if hands is None:
        if len(given) < 2:
            return None
        powers = {name: np.abs(each[:, 0]) ** 2 for name, each in given.items()}
        rest = np.maximum(powers.pop("gain_dbi", 0.0) - sum(powers.values()), 0.0)
        hands = np.sqrt([powers.get(f"{hand}_dbi", rest) for hand in HANDS], dtype=complex).T
        if not all(f"{hand}_phase_deg" in table for hand in HANDS):
            warn(
                f"{table.path} lacks the phases of its two hands, which are taken to be equal. The "
                "gain towards a linear polarisation depends on them: export them too"
            )
            return hands @ np.array([JONES[hand][0] for hand in HANDS])
        phases_deg = np.array([table.numbers(f"{hand}_phase_deg") for hand in HANDS]).T
        hands *= np.exp(1j * np.radians(phases_deg))
    # HFSS refers the phases to θ̂ and φ̂, so that they turn with φ on the boresight. Others may not.
    turned = hands * np.exp(np.outer(1j * np.radians(phi_deg), [1.0, -1.0]))
    as_given, as_turned = (
        np.abs(each[theta_deg == 0.0].sum(axis=0)).sum() for each in (hands, turned)
    )
    hands = hands if as_given > 1.01 * as_turned else turned
    return hands @ np.array([JONES[hand][0] for hand in HANDS])


def _check_unread_components(table: Table) -> None:
    if _components(table, "(copol|horiz)", "(cross|verti)") is not None:
        raise InputError(
            f"{table.path} has Ludwig components, which are not read: set `polarization`, or "
            "export the θ and φ components"
        )
    for index, header in enumerate(table.header):
        if index not in table.used and re.search(
            r"(?i)cross|x.?pol|axial|[rl]hcp|gain(theta|phi)", header
        ):
            warn(
                f'{table.path}: "{header}" is not read, so the pattern has one polarisation only: '
                "name it with `polarization`, or give the columns rhcp_dbi and lhcp_dbi"
            )
            return


def _ludwig_fields(table: Table, phi_deg: Floats) -> Complexes:
    """(row, xy). Unlike θ̂ and φ̂, this basis does not flip where a cut crosses the boresight."""
    a, b, c, d = map(table.numbers, _FIELDS)
    return np.stack(_turned(a + 1j * b, c + 1j * d, phi_deg), axis=-1)


def _turned(x: Complexes, y: Complexes, angle_deg: Floats) -> tuple[Complexes, Complexes]:
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return x * cosine - y * sine, x * sine + y * cosine


def _grid(
    table: Table, theta: Floats, phi: Floats, values: Complexes
) -> tuple[Floats, Floats, Complexes]:
    """The axes, and the values as (port, theta, phi, component).

    Samples that name one direction in two ways, such as φ = 0° and 360°, are averaged.
    """
    names = table.text("port")
    numbers = {name: k for k, name in enumerate(dict.fromkeys(names))}
    port = np.array([numbers[name] for name in names])
    _refuse_repeats(table, np.stack([port, theta, phi], axis=-1), values)
    theta = np.where(theta > 180.0, np.round(theta - 360.0, 6), theta)
    thetas, m = np.unique(np.abs(theta), return_inverse=True)
    around = np.round(phi + 180.0 * (theta < 0.0), 6) % 360.0
    phis, n = np.unique(np.round(around, 6), return_inverse=True)
    shape = (len(numbers), len(thetas), len(phis))
    if np.prod(shape) > _MOST_SAMPLES:
        raise InputError(f"{table.path} is no grid: give every theta_deg at every phi_deg")
    total, count = np.zeros((*shape, values.shape[1]), complex), np.zeros((*shape, 1))
    np.add.at(total, (port, m, n), values)
    np.add.at(count, (port, m, n), 1.0)
    # A pole is one direction, so a cut through it stands for the opposite cut too.
    for pole in np.flatnonzero(thetas % 180.0 == 0.0):
        for k in range(len(numbers)):
            absent = count[k, pole, :, 0] == 0.0
            if absent.any() and not absent.all():
                known = total[k, pole, ~absent] / count[k, pole, ~absent]
                total[k, pole, absent] = _at_pole(known, phis[~absent], phis[absent], thetas[pole])
                count[k, pole, absent] = 1.0
    if not count.all():
        k, i, j, _ = np.argwhere(count == 0.0)[0]
        of_port = f" for port {list(numbers)[k]!r}" if "port" in table else ""
        raise InputError(
            f"{table.path} has no row at theta_deg = {thetas[i]:g}, phi_deg = {phis[j]:g}"
            f"{of_port}: give every theta_deg at every phi_deg"
        )
    return thetas, phis, np.divide(total, count, dtype=complex)


def _at_pole(
    known: Complexes, known_deg: Floats, wanted_deg: Floats, theta_deg: float
) -> Complexes:
    """(wanted, component) from a pole's first known sample. Behind, Ludwig's basis turns by 2φ."""
    if theta_deg == 0.0 or known.shape[1] == 1:
        return known[:1]
    return np.stack(_turned(known[0, 0], known[0, 1], 2.0 * (wanted_deg - known_deg[0])), axis=-1)


def _refuse_repeats(table: Table, keys: Floats, values: Complexes) -> None:
    _, first, inverse = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
    earlier = first[inverse.ravel()]
    if (differs := (values != values[earlier]).any(axis=-1)).any():
        row = int(np.argmax(differs))
        raise table.error(
            row,
            f"this direction has another value on line {table.lines[earlier[row]]}: keep one "
            "frequency in the file, and name cuts and ports in the columns phi_deg and port",
        )
