"""A horizon from a file: STK's AzElMask, a table of angles, PVGIS's list or a dish's sky map."""

import re
from pathlib import Path

import numpy as np

from simsat.errors import InputError, warn
from simsat.files.numbers import parse_number
from simsat.files.options import FileOptions
from simsat.files.readings import counted, record_reading
from simsat.files.tables.csv_tables import Table, parse_table
from simsat.files.text import read_text
from simsat.orbits.horizon import Horizon
from simsat.orbits.readers.sky_maps import SKY_JSON, is_png, sky_from_json, sky_from_png

_LIMIT_BYTES = 20_000_000
_COLUMNS = {
    "azimuth_deg": ("az", "azi", "azim", "bearing", "a", "horizon_azimuth"),
    "elevation_deg": (
        *("el", "elev", "altitude", "alt", "horizon", "h_hor", "height", "mask"),
        *("elevation_angle", "horizon_elevation", "horizon_height", "min_elevation"),
    ),
}
_ROW = re.compile(r"(?m)^[ \t\"]*[+-]?[.,]?\d[-+\d.,;eE°\"| \t]*$")
_ROW_WITH_WORDS = re.compile(r"(?m)^.*\d\"?[,;\t] ?\"?[+-]?\d.*$")
_FROM_SOUTH = re.compile(r"(?i)\b0 ?°? ?(deg\w*)? ?(=|is) ?s(outh)?\b|from (the )?south")
_WEST_NEGATIVE = re.compile(r"(?i)-90 ?°? ?= ?w|(?<![-\d])90 ?°? ?= ?e")
_FROM_EAST = re.compile(r"(?i)(anti|counter).?clockwise.{0,20}east|ccw.{0,20}east")
_FROM_NORTH = re.compile(r"(?i)from (the )?north|compass")


def read_horizon(path: Path) -> Horizon:
    """(azimuth, elevation) points in degrees, with azimuths clockwise from north."""
    if is_png(path):
        return sky_from_png(path)
    text = read_text(path, limit_bytes=_LIMIT_BYTES)
    if SKY_JSON.search(text):
        return sky_from_json(path, text)
    rows = list(_ROW.finditer(text)) or list(_ROW_WITH_WORDS.finditer(text))
    if not rows:
        raise InputError(f"{path} holds no horizon: give rows of azimuth and elevation in degrees")
    # Remarks and STK's keywords may follow the rows.
    body = text[: rows[-1].end()] + "\n"
    body = re.sub(r"(?im)^\W*(radians|degrees)\W+(\w|-)*clockwise.*", "", body)  # no row of units
    if re.search(r"(?im)^\s*stk\.v", text) and not re.search(r"(?i)BEGIN\s+AzElMaskData", text):
        raise InputError(f"{path} is an STK file, but no azimuth-elevation mask (.aem)")
    if heights := _heights_alone(path, text[: rows[0].start()], [row[0] for row in rows]):
        step_deg = 360.0 / len(heights)
        span, way = f"{min(heights):g}° to {max(heights):g}°", "clockwise from north"
        what = f"horizon of {counted(len(heights), 'point')}, {span}"
        record_reading(path, [what, f"a height every {step_deg:g}°, {way}"])
        return tuple((k * step_deg, height) for k, height in enumerate(heights))
    options, columns = FileOptions(), tuple(_COLUMNS)
    try:
        table = parse_table(body, path, _COLUMNS, required=columns)
    except InputError:
        if len(re.findall(r"[\d.]+", rows[0][0])) != 2 and "," not in rows[0][0]:
            raise InputError(
                f"{path} has no header that names an azimuth and an elevation, nor just those two "
                "columns: head them azimuth_deg and elevation_deg"
            ) from None
        options = FileOptions(columns=columns)
        table = parse_table(body, path, _COLUMNS, required=columns, options=options)
        if len(table.header) != 2:
            raise
        _check_other_headers(path, table.header)
    azimuth, elevation = map(table.numbers, columns)
    if len(bad := np.flatnonzero((np.abs(elevation) > 90.0) | (np.abs(azimuth) > 360.0))):
        raise table.error(int(bad[0]), "give the azimuth, then the elevation, both in degrees")
    in_radians, from_east = _conventions(table, text, np.abs(elevation).max())
    elevation = np.degrees(elevation) if in_radians else elevation
    note = "azimuths clockwise from north"
    if from_east:
        azimuth, note = (90.0 - azimuth) % 360.0, "azimuths anticlockwise from east"
    elif _FROM_SOUTH.search(text):
        azimuth = 180.0 + (-azimuth if _WEST_NEGATIVE.search(text) else azimuth)
        note = "azimuths from south, as the file says"
    elif azimuth.min() < 0.0:
        warn(
            f"{path} has negative azimuths, which are taken to count clockwise from north: if 0 is "
            "south, as in solar tools, add 180 to each"
        )
    if len(azimuth) > 1 and np.ptp(azimuth) < 90.0:
        warn(f"{path}: its azimuths span only {np.ptp(azimuth):.3g}°: check that they are degrees")
    azimuth = np.where(azimuth == 360.0, azimuth, azimuth % 360.0)
    span = f"{elevation.min():g}° to {elevation.max():g}°"
    summary = [f"horizon of {counted(len(table), 'point')}, {span}", note]
    record_reading(path, summary, () if options.columns else table.description())
    return tuple(zip(azimuth.tolist(), elevation.tolist(), strict=True))


def _conventions(table: Table, text: str, highest: float) -> tuple[bool, bool]:
    """Whether heights with no unit are radians, and whether azimuths go anticlockwise from east."""
    may_be_radians = not table.unit("elevation_deg") and 0.0 < highest <= np.pi / 2
    says_radians, from_east = bool(re.search(r"(?i)\bradians\b", text)), _FROM_EAST.search(text)
    unit_unsure = may_be_radians and not re.search(r"(?i)degrees|°|stk\.v|\bradians\b", text)
    in_radians = may_be_radians and says_radians
    if not (table.layout and table.layout.name == "GRASS"):
        if unit_unsure:
            warn(
                f"{table.path}: its heights are read as degrees, but may be radians: say which in "
                'a first line, such as "# radians"'
            )
        return in_radians, bool(from_east)
    way_unsure = not (from_east or _FROM_NORTH.search(text) or _FROM_SOUTH.search(text))
    in_radians, anticlockwise = in_radians or unit_unsure, bool(from_east) or way_unsure
    if unit_unsure or way_unsure:
        unit = "radians" if in_radians else table.unit("elevation_deg") or "degrees"
        way = "anticlockwise from east" if anticlockwise else "as it says"
        warn(
            f"{table.path} is read as GRASS's r.horizon, with heights in {unit} and azimuths "
            f'{way}. Its options change both: say which in a first line, such as "# radians, '
            'anticlockwise from east" or "# degrees, clockwise from north"'
        )
    return in_radians, anticlockwise


def _heights_alone(path: Path, above: str, rows: list[str]) -> list[float]:
    """PVGIS's list has heights at even steps: one on each line, or all on one line."""
    lines = [row.strip(' \t",;') for row in rows]
    if len(lines) == 1:
        cells = re.split(r"[;\s]+" if ";" in lines[0] else r"[,\s]+", lines[0])
    else:  # 12,5 is a number only beside rows that cannot be pairs
        cells = lines if not all("," in line for line in lines) else []
    is_list = all(re.fullmatch(r"[+-]?\d*[.,]?\d+\.?([eE][+-]?\d+)? ?°?", cell) for cell in cells)
    if len(cells) < 3 or not is_list or re.search(r"(?im)^\W*az", above):
        return []
    try:
        heights = [parse_number(cell.replace(",", ".").rstrip(" °")) for cell in cells]
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if max(map(abs, heights)) > 90.0:
        if any("," in cell for cell in cells):
            return []  # pairs, beside a line that counts them
        raise InputError(f"{path} is a list with values above 90: give the heights, in degrees")
    if _FROM_SOUTH.search(above) or _FROM_EAST.search(above):
        raise InputError(f"{path} is a list that does not start in the north: add the azimuths")
    return heights


def _check_other_headers(path: Path, header: list[str]) -> None:
    """Two columns whose headers are not known are taken by their order."""
    if re.search(r"(?i)zenit|^z[ad]?$", header[1]) or re.match(r"(?i)el|alt|h[oö]", header[0]):
        raise InputError(
            f'{path} has the columns "{header[0]}" and "{header[1]}": give the azimuth and the '
            "angle above the horizontal, and head them azimuth_deg and elevation_deg"
        )
