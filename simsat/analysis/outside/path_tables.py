"""A file or frame with a row for each path, read into checked numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from simsat.array_types import Floats
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError, warn
from simsat.files.options import FileOptions
from simsat.files.tables.csv_tables import MISSING, Table
from simsat.files.tables.headers import normalise
from simsat.files.tables.long_tables import file_parts, frame_parts

_ALIASES = {
    "link": ("link_id", "drop", "snapshot", "link_index", "link_number"),
    "frequency_hz": ("freq", "carrier", "carrier_frequency", "fc"),
    "range_m": ("slant_range", "distance"),
    "elevation_deg": ("satellite_elevation", "sat_elevation", "elev", "el"),
    "azimuth_deg": ("satellite_azimuth", "sat_azimuth", "az"),
    "latitude_deg": ("lat",),
    "longitude_deg": ("lon", "lng", "long"),
    "t_s": ("time",),
    "terminal": (),
    "environment": (),
    "direct": ("is_direct", "direct_path"),
    "los": ("is_los", "line_of_sight"),
    "delay_s": ("tau", "excess_delay", "path_delay", "toa", "time_of_arrival"),
    "power_linear": ("power_lin", "linear_power", "gain_linear", "path_gain_linear"),
    "power_db": ("path_gain", "gain", "path_power"),
    "arrival_azimuth_deg": ("aoa", "aoa_azimuth", "azimuth_of_arrival"),
    "arrival_elevation_deg": ("eoa", "aoa_elevation", "elevation_of_arrival"),
    "departure_azimuth_offset_deg": (),
    "departure_elevation_offset_deg": (),
    "xpr_db": (),
}
_REQUIRED = ("frequency_hz", "range_m", "elevation_deg")
_LABELS = ("link", "terminal", "environment")
_PLACE = ("azimuth_deg", "latitude_deg", "longitude_deg", "t_s")
# What all paths of a link have in common.
LINK_COLUMNS = (*_LABELS, *_REQUIRED, *_PLACE)
_LIMITS = {
    "frequency_hz": (1e6, 1e13, "give hertz, such as 2e9, or the unit in the header"),
    "range_m": (1.0, 1e10, "give the slant range in metres"),
    "elevation_deg": (0.0, 90.0, "give the satellite's, in degrees above the horizon"),
    "latitude_deg": (-90.0, 90.0, "check whether latitude and longitude are swapped"),
    "delay_s": (-2e-9, 2.0, "give seconds from 0, or the unit in the header, as in delay_ns"),
    "arrival_elevation_deg": (-90.0, 90.0, "give degrees above the horizon, not from the zenith"),
    **dict.fromkeys(
        ("azimuth_deg", "longitude_deg", "arrival_azimuth_deg", *PATH_COLUMNS[3:]),
        (-360.0, 360.0, "give degrees"),
    ),
}
_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "los", "direct", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "nlos", "falsch", "faux", *MISSING), False),
    **{f"{bit}{end}": bool(bit) for bit in (0, 1) for end in ("", ".0", ",0", ".00", ",00")},
}
# A spreadsheet may write the link 12 as 12.0.
_WHOLE = r"^(\d+)[.,]0+$"
_LINEAR = ("linear", "lin", "ratio")
_NO_POWER = ("-inf", "-infinity", "−inf")
# An echo this late has gone 300 km further.
_LONGEST_ECHO_S = 1e-3
# Gains over free space, in dB. Log-normal shadowing gives one path up to 70 dB. The direct paths'
# median is doubtful beyond the second figure, and of another unit beyond the third.
_IMPOSSIBLE_DB, _DOUBTFUL_DB, _OTHER_UNIT_DB = 90.0, 6.0, 45.0
_FEWEST_TO_JUDGE = 20


@dataclass(frozen=True)
class PathTable:
    """`rows` has `index`, which counts the links, and `power`, which is linear and 0 for no path.

    Each link's rows are consecutive: its direct path, and then the others from the strongest.
    """

    rows: pl.DataFrame
    source: str  # with the word that its rows are counted by

    def refuse(self, wrong: pl.Expr, message: str) -> None:
        """Raise for the first row that is `wrong`. Its columns fill the fields of `message`."""
        if len(found := self.rows.filter(wrong)):
            row = found.row(found["line"].arg_min() or 0, named=True)
            raise InputError(f"{self.source} {row['line']}: {message.format(**row)}")


def read_paths(source: Any, options: FileOptions) -> PathTable:
    """Read a file, a polars or pandas frame, or a dict of columns."""
    parts, where = [], ""
    for table in _tables(source, options):
        parts.append(_numbers(table))
        where = f"{table.path}, {table.counting}"
    paths = PathTable(pl.concat(parts), where)
    del parts
    paths = _linked(_with_linear_power(paths))
    _check_values(paths)
    _check_delays(paths)
    _check_levels(paths)
    return paths


def _tables(source: Any, options: FileOptions) -> Iterator[Table]:
    required = (*_REQUIRED, "delay_s", "power_db|power_linear", "direct|los")
    if isinstance(source, str | PathLike):
        return file_parts(Path(source), _ALIASES, required, options)
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    elif isinstance(source, Mapping) or hasattr(source, "iloc"):
        columns = {str(name): np.asarray(each).tolist() for name, each in source.items()}
        try:
            source = pl.DataFrame(columns, strict=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"Give each column a value for every path: {error}") from None
    if not isinstance(source, pl.DataFrame):
        raise InputError(
            f"A {type(source).__name__} is no run. Give the result of run or open_run, or a file "
            "or frame with a row for each path."
        )
    return frame_parts(source, Path("The frame"), _ALIASES, required, options)


def _numbers(table: Table) -> pl.DataFrame:
    columns: dict[str, Any] = {"line": table.lines}
    for name in (name for name in _ALIASES if name in table and not name.startswith("power")):
        if name in _LABELS:
            columns[name] = pl.Series(table.text(name), dtype=pl.String).str.replace(_WHOLE, "$1")
        elif name in ("direct", "los"):
            columns[name] = _flags(table, name)
        elif name == "t_s" and any(":" in cell for cell in table.text(name)[:10]):
            columns[name] = [time.timestamp() if time else np.nan for time in table.times(name)]
        else:
            columns[name] = table.numbers(name, blank=name not in _REQUIRED)
    return pl.DataFrame(columns | _powers(table), nan_to_null=True)


def _flags(table: Table, name: str) -> list[bool]:
    cells = table.text(name)
    flags = {cell: _WORDS.get(cell.lower()) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, flag in flags.items() if flag is None):
        raise table.error(cells.index(cell), f'{name} is "{cell[:40]}": write true or false')
    return [bool(flags[cell]) for cell in cells]


def _powers(table: Table) -> dict[str, Floats]:
    """The powers, as `power_db`, `power_linear`, or `power` if the file does not say which."""
    name = "power_db" if "power_db" in table else "power_linear"
    index, unit = table.columns[name].index, normalise(table.unit(name))
    for row in table.rows:
        if row[index].lower() in _NO_POWER:
            row[index], row[table.columns["delay_s"].index] = "", ""
    if name == "power_linear" or unit in _LINEAR:
        table.text(name)  # refuses a repeated header
        return {"power_linear": table.having("linear", index).numbers("linear", blank=True)}
    if unit in ("dbm", "dbw", "w", "mw"):
        raise table.error(
            0,
            f"the powers are in {table.unit(name)}: take off the transmitted power and both "
            "antennas' gains, and give each path's gain as power_db",
        )
    return {"power_db" if unit else "power": table.numbers(name, blank=True)}


def _with_linear_power(paths: PathTable) -> PathTable:
    rows = paths.rows
    name = next(name for name in ("power_db", "power_linear", "power") if name in rows.columns)
    given = pl.col(name)
    # A gain is below 1, so its sign tells dB from a ratio.
    if name == "power_db" or (name == "power" and rows.select(given.sign().sum() < 0).item()):
        paths.refuse(
            given >= 0,
            f"the power is {{{name}:g}} in a column of dB: give every path's gain in dB, such as "
            "-160, and neither a loss nor a ratio",
        )
        power = 10.0 ** (0.1 * given)
    else:
        paths.refuse(
            ~given.is_between(0.0, 1.0),
            f"the power is {{{name}:g}} in a column of linear gains: give all from 0 to 1, such "
            "as 1e-16, or all in dB as power_db",
        )
        power = given
    paths.refuse(
        given.is_null() & pl.col("delay_s").is_not_null(),
        "the path has a delay but no power: fill it in, or clear both for a link with no path",
    )
    is_path = power.fill_null(0.0) > 0
    own = [each for each in (*PATH_COLUMNS, "direct") if each in rows.columns]
    rows = rows.with_columns(pl.when(is_path).then(pl.col(own)), power=power.fill_null(0.0))
    return replace(paths, rows=rows.drop("power_db", "power_linear", strict=False))


def _linked(paths: PathTable) -> PathTable:
    """Number the links, mark their direct paths, and sort."""
    rows = paths.rows
    shared = [name for name in LINK_COLUMNS if name in rows.columns]
    keys = shared
    if "link" in shared:
        paths.refuse(pl.col("link") == "", "link has no value: give it on each of its paths")
        keys = [name for name in shared if name in (*_LABELS, "frequency_hz", "t_s")]
    rows = rows.with_columns(index=pl.col("line").min().over(keys))
    gaps = pl.col([name for name in shared if name not in keys and rows[name].has_nulls()])
    rows = rows.with_columns(gaps.fill_null(gaps.drop_nulls().first().over("index")))
    paths = replace(paths, rows=rows)
    for name in (name for name in shared if name not in keys):
        first = pl.col(name).first().over("index")
        paths.refuse(
            (pl.col(name) - first).abs() > 1e-4 * first.abs(),
            f"{name} is {{{name}:g}}, but another on the first path of link {{link}}, in "
            f"{paths.source.rpartition(' ')[2]} {{index}}: give each link its own number, and "
            "all its paths the same geometry",
        )
    if "direct" not in rows.columns:
        # `los` may mark the link or its direct path. Either way, that is the earliest marked one.
        marked = pl.when("los").then("delay_s")
        rows = rows.with_columns(direct=marked.rank("ordinal").over("index") == 1)
    rows = rows.with_columns(pl.col("direct").fill_null(False), pl.col("index").rank("dense") - 1)
    order = ("index", "direct", "power")
    rows = rows.drop("los", strict=False).sort(order, descending=[False, True, True])
    return replace(paths, rows=rows)


def _check_values(paths: PathTable) -> None:
    rows, is_path = paths.rows, pl.col("power") > 0
    if not rows.select(is_path.any()).item():
        paths.refuse(~is_path, "neither this row nor any other has a path: fill in the powers")
    for name in (name for name in _LIMITS if name in rows.columns):
        low, high, cure = _LIMITS[name]
        paths.refuse(~pl.col(name).is_between(low, high), f"{name} is {{{name}:g}}: {cure}")
    for name in (name for name in PATH_COLUMNS if name in rows.columns):
        if name == "delay_s" or rows[name].is_not_null().any():
            paths.refuse(is_path & pl.col(name).is_null(), f"{name} has no value: fill it in")
    for name, top in (("elevation_deg", 1.571), ("arrival_azimuth_deg", 6.284)):
        size = pl.col(name).abs()
        if name in rows.columns and rows[name].n_unique() > _FEWEST_TO_JUDGE:
            paths.refuse(
                (size.max() <= top) & (size > 0),
                f"{name} is {{{name}:g}}, and nowhere above {top:.2f}: give degrees, or head the "
                f"column {name.removesuffix('deg')}rad",
            )
    paths.refuse(
        pl.col("direct") & (pl.col("index") == pl.col("index").shift()),
        "its link has a second direct path: mark only the unobstructed one, and give each link "
        "its own number in a column link",
    )
    # No campaign has both a mast or a drone, and a satellite 300 times as far.
    paths.refuse(
        pl.col("range_m") < pl.min_horizontal(pl.col("range_m").max() / 300.0, 15e3),
        "range_m is {range_m:g}, and others are over 300 times that: give all in metres",
    )


def _check_delays(paths: PathTable) -> None:
    delay, flight = pl.col("delay_s"), pl.col("range_m") / SPEED_OF_LIGHT_M_S
    paths.refuse(
        (delay - delay.quantile(0.5, "lower").over("index")).abs() > _LONGEST_ECHO_S,
        "delay_s is {delay_s:g}, over 1 ms from the other paths of its link: give all in seconds "
        "and from one origin, or the unit in the header, as in delay_ns",
    )
    paths.refuse(
        delay > 100.0 * flight + _LONGEST_ECHO_S,
        "delay_s is {delay_s:g}, too long for a range of {range_m:g} m: give seconds and metres",
    )
    paths.refuse(
        pl.col("direct") & (delay > delay.min().over("index") + 10e-9),
        "the direct path arrives after another of its link: check the marks and the delays",
    )
    echoes = paths.rows.select("index", "delay_s").filter(delay > _LONGEST_ECHO_S)
    if len(echoes) > _FEWEST_TO_JUDGE and echoes.n_unique() < 0.8 * len(echoes):
        warn(
            f"{paths.source.rpartition(',')[0]}: many paths have the same delay as another of "
            "their link. If absolute delays were rounded, the delay spreads are wrong. Write "
            "them with 10 digits, or in excess of the first path's."
        )


def _check_levels(paths: PathTable) -> None:
    turns = 4.0 * np.pi * pl.col("range_m") * pl.col("frequency_hz") / SPEED_OF_LIGHT_M_S
    gain_db = 10.0 * (pl.col("power") * turns**2).log10()
    paths = replace(paths, rows=paths.rows.with_columns(gain_db=gain_db))
    cure = "give the gain between isotropic antennas, not normalised, and the range in metres"
    message = f"the path has {{gain_db:+.0f}} dB against free space: {cure}"
    paths.refuse(pl.col("gain_db") > _IMPOSSIBLE_DB, message)
    usual_db = paths.rows.select(pl.col("gain_db").filter("direct").median()).item() or 0.0
    if abs(usual_db) > _OTHER_UNIT_DB:
        paths.refuse(pl.col("direct") & (pl.col("gain_db").abs() > _OTHER_UNIT_DB), message)
    if abs(usual_db) > _DOUBTFUL_DB:
        warn(
            f"{paths.source.rpartition(',')[0]}: the direct paths have {usual_db:+.0f} dB against "
            f"free space, and the path loss will include that. If it is not meant, {cure}."
        )
