"""How rows become arrays, and the two layouts that have a time series for each terminal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from simsat.array_types import Bools, Floats
from simsat.channel.cir import Cir, mean_power
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.channel.spreads import path_spreads
from simsat.errors import warn
from simsat.results.export.selection import Extent, Pieces, Selection
from simsat.results.export.spool import ExportedArray
from simsat.results.impulse import CIR_COLUMNS, build_cir, cir_columns
from simsat.results.list_columns import list_matrix
from simsat.results.run import Run
from simsat.results.schema import SPREADS

Fields = dict[str, tuple[str, type]]  # each array's axes and type
Values = dict[str, np.ndarray]

MEASURED_LABELS = tuple(f"measured_{name}" for name in ("k_factor_db", *SPREADS))
_ANGLES = PATH_COLUMNS[1:]
_BLANKS = {np.float64: np.nan, np.int32: -1, np.bool_: False}


class ExportLayout(ABC):
    """An entry is one step along the arrays' first axis. `columns` are those to read."""

    fields: Fields
    columns: Sequence[str]
    rows_per_entry = 1

    def __init__(self, selection: Selection) -> None:
        self.selection = selection

    @abstractmethod
    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        """A terminal's index and its next entries, which may have fewer ports than `sizes`."""

    def sizes(self, terminal: int) -> dict[str, int]:
        """The length of each axis but the first."""
        return {
            "carrier": len(self.selection.carriers_hz),
            **vars(self.selection.extents[terminal]),
        }

    def planned_entries(self) -> list[int]:
        """Each terminal's entries: exact, but that gaps may leave fewer windows."""
        return [each.rows // self.rows_per_entry for each in self.selection.extents]

    def members(self, entries: Sequence[int]) -> dict[str, tuple[int, ...]]:
        """The file's groups, each with its terminals, given each terminal's number of entries."""
        return {f"terminal_{k}": (k,) for k in range(len(entries))}

    def kept(self, group: str, terminals: Sequence[int]) -> Bools | None:
        """Which of the entries of a group's terminals it holds. None is all."""
        return None

    def settings(self) -> dict[str, Any]:
        """What a reader needs to know, besides the selection."""
        return {}

    def scales(self) -> Values:
        """Small vectors that label an axis."""
        return {}

    def row_shape(self, name: str, terminal: int) -> tuple[int, ...]:
        sizes = self.sizes(terminal)
        return tuple(sizes[axis] for axis in self.fields[name][0].split()[1:])

    def groups(self, entries: Sequence[int]) -> dict[str, list[ExportedArray]]:
        groups = {}
        for group, terminals in self.members(entries).items():
            kept = self.kept(group, terminals)
            count = sum(entries[k] for k in terminals) if kept is None else int(kept.sum())
            groups[group] = [
                ExportedArray(
                    name,
                    tuple(axes.split()),
                    np.dtype(kind),
                    (count, *self.row_shape(name, terminals[0])),
                    terminals,
                    kept,
                )
                for name, (axes, kind) in self.fields.items()
            ]
        return groups


def _warn_of_one_state(selection: Selection) -> None:
    """Warn that `los` has no carrier axis, though P.681's state differs between carriers."""
    if selection.run.scenario.channel.parameters == "p681" and len(selection.carriers_hz) > 1:
        warn(
            "Under P.681 each band has its own LOS state, but the file's `los` is that of "
            f"{selection.carriers_hz[0] / 1e9:g} GHz. For another's, export with frequency_hz."
        )


class LinksLayout(ExportLayout):
    """The columns of `links`. Null becomes NaN, −1 or false."""

    def __init__(self, selection: Selection) -> None:
        super().__init__(selection)
        self.rows_per_entry = len(selection.carriers_hz)
        _warn_of_one_state(selection)
        kinds = link_numbers(selection.run)
        self.columns = list(kinds)
        self.fields = {"satellite_index": ("time", np.int32), "handover": ("time", np.bool_)}
        for name in self.columns:
            per_carrier = (
                name.endswith(("_db", "_dbm", "_bit_s", "_hz", "_hz_s")) or name in SPREADS
            )
            self.fields[name] = "time carrier" if per_carrier else "time", kinds[name]

    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        for terminal, rows in pieces:
            values = {}
            for name, (axes, kind) in self.fields.items():
                every = numbers_of(rows[name], kind).reshape(-1, self.rows_per_entry)
                values[name] = every if "carrier" in axes else every[:, 0]
            yield terminal, values


class CirLayout(ExportLayout):
    """Each sample's paths, as `Run.cir` gives them but on every carrier."""

    def __init__(
        self, selection: Selection, compensate: bool = False, normalize: bool = False
    ) -> None:
        super().__init__(selection)
        self.rows_per_entry, self._compensate = len(selection.carriers_hz), compensate
        _warn_of_one_state(selection)
        if compensate and len(selection.terminals) > 1:
            warn(
                "With compensate, the cir layout gives every terminal's direct path the same "
                "phase, which a network would learn. To train one, export windows or sionna."
            )
        self._copied: Fields = {
            **dict.fromkeys(
                ("t_s", "elevation_deg", "azimuth_deg", "range_m"), ("time", np.float64)
            ),
            **dict.fromkeys(("handover", "los"), ("time", np.bool_)),
            **dict.fromkeys(("satellite_index", "tx_ports"), ("time", np.int32)),
        }
        self.fields = self._copied | {
            "doppler_hz": ("time carrier", np.float64),
            "direct_delay_s": ("time", np.float64),
            "coefficients": ("time carrier rx tx path", np.complex64),
            "power": ("time carrier path", np.float32),
            **dict.fromkeys(("delays_s", *_ANGLES), ("time path", np.float32)),
        }
        more = "elevation_deg azimuth_deg los doppler_hz power"
        self.columns = [*cir_columns(selection.run._schemas["paths"]), *_ANGLES, *more.split()]
        if "path_id" in self.columns:
            self.fields["path_id"] = "time path", np.int32
        self.columns += selection.labels
        self.fields |= dict.fromkeys(selection.labels, ("time carrier", np.float64))
        self._normalize = normalize
        if normalize:
            self.fields["normalization_db"] = "time carrier", np.float64

    def settings(self) -> dict[str, Any]:
        return {"compensate": self._compensate, "normalize": self._normalize}

    @cached_property
    def _mean_gain_db(self) -> Floats:
        """(terminal, carrier), from a pass of its own. Rounded, or blocks would show in it."""
        selection, carriers = self.selection, self.rows_per_entry
        total = np.zeros((len(selection.terminals), carriers))
        for pieces in selection.batches(CIR_COLUMNS, None):
            for terminal, rows in pieces:
                extent = selection.extents[terminal]
                every = build_cir(rows, extent.tx).coefficients
                means = [mean_power(every[c::carriers]) for c in range(carriers)]
                total[terminal] += np.array(means) * (len(rows) / extent.rows)
        return np.round(10.0 * np.log10(np.where(total > 0.0, total, 1.0)), 6)

    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        carriers = self.rows_per_entry
        for terminal, rows in pieces:
            # `gather_every` would plan a query for each column, which takes ten times as long.
            each = (
                [rows[np.arange(c, len(rows), carriers)] for c in range(carriers)]
                if carriers > 1
                else [rows]
            )
            cirs = [
                impulse_response(own, self.selection.extents[terminal], self._compensate)
                for own in each
            ]
            values = {name: each[0][name].to_numpy() for name in self._copied}
            values |= {name: list_matrix(each[0][name]) for name in _ANGLES}
            values |= {
                "doppler_hz": rows["doppler_hz"].to_numpy().reshape(-1, carriers),
                "direct_delay_s": cirs[0].direct_delay_s,
                "coefficients": np.stack([cir.coefficients for cir in cirs], axis=1),
                "power": list_matrix(rows["power"]).reshape(len(each[0]), carriers, -1),
                "delays_s": cirs[0].delays_s,
            }
            for name in self.selection.labels:
                values[name] = rows[name].to_numpy().reshape(-1, carriers)
            if self._normalize:
                gain_db = self._mean_gain_db[terminal]
                values["coefficients"] *= 10.0 ** (-gain_db[:, None, None, None] / 20.0)
                values["normalization_db"] = np.tile(gain_db, (len(each[0]), 1))
            if cirs[0].path_id is not None:
                values["path_id"] = cirs[0].path_id
            yield terminal, values


def link_numbers(run: Run) -> dict[str, type]:
    """The columns of `links` that an array can hold, but for the carrier, with their types."""
    kinds = {pl.Float64(): np.float64, pl.Int32(): np.int32, pl.Boolean(): np.bool_}
    columns = run._schemas["links"].items()
    return {name: kinds[kind] for name, kind in columns if kind in kinds and name != "frequency_hz"}


def numbers_of(column: pl.Series, kind: type) -> np.ndarray:
    """Null becomes NaN, −1 or false."""
    return (column.fill_null(_BLANKS[kind]) if column.has_nulls() else column).to_numpy()


def measured_labels(rows: pl.DataFrame) -> Values:
    """(row,): the K-factor and the spreads of the mean powers in rows of `paths`, or else NaN."""
    table = np.stack([list_matrix(rows[name]) for name in PATH_COLUMNS])
    power = list_matrix(rows["power"]).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        k_factor_db = 10.0 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1))
        spreads = path_spreads(table, power, rows["elevation_deg"].to_numpy())
    values = np.where(np.isfinite(k_factor_db), k_factor_db, np.nan), *spreads.T
    return dict(zip(MEASURED_LABELS, values, strict=True))


def impulse_response(rows: pl.DataFrame, extent: Extent, compensate: bool) -> Cir:
    """The CIR of some rows, padded to the terminal's most ports.

    All pieces have the same ports, since the rounding of a matrix product depends on its shape.
    """
    cir = build_cir(rows, extent.tx)
    return cir.compensated() if compensate else cir
