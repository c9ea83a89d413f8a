"""Layouts whose entries are windows of evenly spaced samples: Sionna's, and one for learning."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, chunks
from simsat.array_types import Bools
from simsat.channel.cir import Cir, mean_power, subcarrier_offsets_hz
from simsat.errors import InputError
from simsat.results.export.layouts import ExportLayout, Fields, Values, impulse_response
from simsat.results.export.selection import Pieces, Selection
from simsat.results.impulse import CIR_COLUMNS
from simsat.results.list_columns import list_matrix

_PER_SAMPLE = {
    "t_s": np.float64,
    "satellite_index": np.int32,
    "handover": np.bool_,
    "los": np.bool_,
    "elevation_deg": np.float64,
    "doppler_hz": np.float64,
    "tx_ports": np.int32,
}
# Times are rounded to the nanosecond.
_JITTER_S = 1.5e-9


class _Windowed(ExportLayout):
    """Windows follow each other from the start of each unbroken stretch, whose rest is dropped.

    All terminals share the arrays, padded with zeros to the most ports and paths of any.
    """

    columns: Sequence[str] = (*CIR_COLUMNS, "los", "elevation_deg", "doppler_hz")
    _first_axis: str
    _usual_window: int
    _own_fields: Fields

    def __init__(
        self,
        selection: Selection,
        compensate: bool = False,
        normalize: bool = False,
        window: int | None = None,
        balance: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__(selection)
        self._normalize, self._balance, self._seed = normalize, balance, _whole("seed", seed, 0)
        self._is_los: dict[int, list[Bools]] = defaultdict(list)  # of each terminal's windows
        self._per_sample = _PER_SAMPLE | dict.fromkeys(selection.labels, np.float64)
        self.columns = (*self.columns, *selection.labels)
        scenario, first = selection.run.scenario, self._first_axis
        burst = scenario.channel.burst
        self._burst = burst if burst and burst.samples > 1 else None
        self._interval_s = self._burst.interval_s if self._burst else scenario.simulation.step_s
        if window is None:
            window = self._burst.samples if self._burst else self._usual_window
        self.rows_per_entry, self._compensate = _whole("window", window, 1), compensate
        self.fields = {
            **self._own_fields,
            **dict.fromkeys(("terminal_index", "rx_ports"), (first, np.int32)),
            **{name: (f"{first} time", kind) for name, kind in self._per_sample.items()},
            **({"normalization_db": (first, np.float64)} if normalize else {}),
        }

    @abstractmethod
    def _transform(self, cir: Cir) -> Values:
        """`_own_fields`, from the samples of whole windows."""

    @cached_property
    def _sizes(self) -> dict[str, int]:
        extents = self.selection.extents
        most = {axis: max(getattr(each, axis) for each in extents) for axis in ("rx", "tx", "path")}
        return most | {"time": self.rows_per_entry, "receiver": 1, "transmitter": 1}

    def sizes(self, terminal: int) -> dict[str, int]:
        return self._sizes

    def settings(self) -> dict[str, Any]:
        flags = {"compensate": self._compensate, "normalize": self._normalize}
        return flags | {
            "interval_s": self._interval_s,
            "balance": self._balance,
            "seed": self._seed,
        }

    def kept(self, group: str, terminals: Sequence[int]) -> Bools | None:
        """All windows of the rarer LOS state, and as many of the other, drawn at random."""
        if not (self._balance and self._is_los):
            return None
        states, names = (
            [np.concatenate(self._is_los[k]) for k in terminals],
            self.selection.terminals,
        )
        draws = np.concatenate(
            [
                np.random.default_rng([self._seed, *names[k].encode()]).random(len(own))
                for k, own in zip(terminals, states, strict=True)
            ]
        )
        is_los = np.concatenate(states)
        if not (count := min(is_los.sum(), (~is_los).sum())):
            raise InputError(
                f"All windows{f' of {group}' if group else ''} are {'LOS' if is_los[0] else 'NLOS'}"
                ", so they cannot be balanced. Export more terminals, or leave out balance."
            )
        kept = np.zeros(len(is_los), bool)
        for rows in map(np.flatnonzero, (is_los, ~is_los)):
            kept[rows[np.argsort(draws[rows])[:count]]] = True
        return kept

    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        window, rests = self.rows_per_entry, dict[int, pl.DataFrame]()
        window_bytes = 8 * max(math.prod(self.row_shape(name, 0)) for name in self.fields)
        at_once = window * batch_size(2 * window_bytes)
        for terminal, rows in pieces:
            rows = pl.concat([rests[terminal], rows]) if terminal in rests else rows
            starts = np.flatnonzero(self._breaks(rows))
            lengths = np.diff(starts, append=len(rows))
            ends = starts + lengths - lengths % window
            kept = np.flatnonzero(np.arange(len(rows)) < np.repeat(ends, lengths))
            # Gathered, since a slice would keep its whole part in memory.
            rests[terminal] = rows[np.arange(ends[-1], len(rows))]
            for span in chunks(len(kept), at_once):
                yield terminal, self._entries(terminal, rows[kept[span]])

    def _breaks(self, rows: pl.DataFrame) -> Bools:
        """(row,): whether a stretch starts there."""
        t_s = rows["t_s"].to_numpy()
        late_s = np.diff(t_s, prepend=-np.inf) - self._interval_s
        return np.abs(late_s) > _JITTER_S + 2.0 * np.spacing(t_s)

    def _entries(self, terminal: int, rows: pl.DataFrame) -> Values:
        count, extent = len(rows) // self.rows_per_entry, self.selection.extents[terminal]
        cir = impulse_response(rows, extent, self._compensate)
        values = {name: rows[name].to_numpy().reshape(count, -1) for name in self._per_sample}
        if self._normalize:
            windows = cir.coefficients.reshape(count, -1, *cir.coefficients.shape[1:])
            power = np.array([mean_power(each) or 1.0 for each in windows])
            scale = np.repeat(power**-0.5, self.rows_per_entry).astype(np.float32)
            cir = replace(cir, coefficients=cir.coefficients * scale[:, None, None, None])
            values["normalization_db"] = 10.0 * np.log10(power)
        if self._balance:
            self._is_los[terminal].append(values["los"].mean(axis=1) > 0.5)
        return {
            **self._transform(cir),
            "terminal_index": np.full(count, terminal),
            "rx_ports": np.full(count, rows["rx_ports"][0]),
            **values,
        }

    def _with_windows(self, entries: Sequence[int]) -> tuple[int, ...]:
        if not any(entries):
            burst = f" A burst has {self._burst.samples}." if self._burst else ""
            raise InputError(
                f"No terminal has {self.rows_per_entry:,} samples in a row, {self._interval_s:g} s "
                f"apart.{burst} Give a shorter window, or a longer span."
            )
        return tuple(k for k, count in enumerate(entries) if count)


class SionnaLayout(_Windowed):
    """Sionna's delays have no time axis, so each path gets its mean, by power, over the window."""

    _first_axis, _usual_window = "batch", 1
    _own_fields = {  # noqa: RUF012
        "a": ("batch receiver rx transmitter tx path time", np.complex64),
        "tau": ("batch receiver transmitter path", np.float32),
        "delay_error_s": ("batch", np.float32),
        "direct_delay_s": ("batch time", np.float64),
    }

    def __init__(self, selection: Selection, **options: Any) -> None:
        super().__init__(selection, **options)
        if "path_id" in selection.run._schemas["paths"]:
            self.columns = (*self.columns, "path_id")
            self.fields["path_id"] = "batch time path", np.int32

    def members(self, entries: Sequence[int]) -> dict[str, tuple[int, ...]]:
        return {"": self._with_windows(entries)}

    def _entries(self, terminal: int, rows: pl.DataFrame) -> Values:
        values = super()._entries(terminal, rows)
        if "path_id" in self.fields:
            values["path_id"] = list_matrix(rows["path_id"]).reshape(*values["t_s"].shape, -1)
        return values

    def _breaks(self, rows: pl.DataFrame) -> Bools:
        return super()._breaks(rows) | rows["handover"].to_numpy()

    def _transform(self, cir: Cir) -> Values:
        windows = -1, self.rows_per_entry
        gains = cir.coefficients.reshape(*windows, *cir.coefficients.shape[1:])
        delays_s = cir.delays_s.reshape(*windows, cir.delays_s.shape[1])
        # The floor gives a path with no power its plain mean.
        power = np.sum(np.abs(gains).astype(float) ** 2, axis=(2, 3)) + 1e-200
        tau = np.average(delays_s, axis=1, weights=power)
        variance = np.average((delays_s - tau[:, None]) ** 2, axis=(1, 2), weights=power)
        return {
            "a": np.moveaxis(gains, 1, -1)[:, None, :, None],
            "tau": tau[:, None, None],
            "delay_error_s": np.sqrt(variance),
            "direct_delay_s": cir.direct_delay_s.reshape(windows),
        }


class WindowsLayout(_Windowed):
    """Frequency responses, with each terminal in either the training set or the test set."""

    _first_axis, _usual_window = "window", 32
    _own_fields = {"response": ("window time rx tx subcarrier", np.complex64)}  # noqa: RUF012

    def __init__(
        self,
        selection: Selection,
        subcarriers: int = 64,
        spacing_hz: float = 15e3,
        test_share: float = 0.2,
        **options: Any,
    ) -> None:
        super().__init__(selection, **options)
        self._offsets_hz = subcarrier_offsets_hz(subcarriers, spacing_hz)
        self._grid = int(subcarriers), float(spacing_hz)
        self._test_share = float(test_share)
        if not 0.0 <= test_share < 1.0:
            raise InputError(f"test_share is {test_share}. Give a share from 0 to below 1.")

    def sizes(self, terminal: int) -> dict[str, int]:
        return self._sizes | {"subcarrier": self._grid[0]}

    def settings(self) -> dict[str, Any]:
        own = {"spacing_hz": self._grid[1], "test_share": self._test_share}
        return super().settings() | own

    def scales(self) -> Values:
        return {"subcarrier_offsets_hz": self._offsets_hz}

    def members(self, entries: Sequence[int]) -> dict[str, tuple[int, ...]]:
        usable, names = self._with_windows(entries), self.selection.terminals
        if not self._test_share:
            return {"train": usable}
        if len(usable) < 2:
            raise InputError(
                f"Training and test sets are split by terminal, and only {names[usable[0]]!r} has "
                "windows. Export two or more terminals, or set test_share to 0 for no test set."
            )
        # Drawn over the whole run, so that the order in which terminals are named has no say.
        every = self.selection.run.terminals["terminal"]
        draws = dict(zip(every, np.random.default_rng(self._seed).random(len(every)), strict=True))
        ranked = sorted(usable, key=lambda k: draws[names[k]])
        count = min(max(round(self._test_share * len(usable)), 1), len(usable) - 1)
        return {"train": tuple(sorted(ranked[count:])), "test": tuple(sorted(ranked[:count]))}

    def _transform(self, cir: Cir) -> Values:
        response = cir.frequency_response(*self._grid)
        return {"response": response.reshape(-1, self.rows_per_entry, *response.shape[1:])}


def _whole(name: str, value: float, least: int) -> int:
    if not (least <= value < math.inf and value == int(value)):
        raise InputError(f"{name} is {value}. Give a whole number from {least}.")
    return int(value)
