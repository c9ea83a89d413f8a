"""Layouts whose entries are windows of evenly spaced samples: Sionna's, and one for learning."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, chunks
from simsat.array_types import Bools
from simsat.channel.cir import Cir, mean_power, subcarrier_offsets_hz
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.errors import InputError
from simsat.results.export.baselines import Grid, baselines
from simsat.results.export.layouts import (
    MEASURED_LABELS,
    ExportLayout,
    Fields,
    Values,
    impulse_response,
    measured_labels,
)
from simsat.results.export.receiver import Receiver
from simsat.results.export.selection import Pieces, Selection
from simsat.results.export.split import Split
from simsat.results.export.spool import Contents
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
_COPIED = ("los", "elevation_deg", "doppler_hz")
# Times are rounded to the nanosecond.
_JITTER_S = 1.5e-9


class Windowed(ExportLayout):
    """A dataset. Windows follow each other from the start of each unbroken stretch, whose rest is
    dropped. All terminals of a set share its arrays.
    """

    split: Split | None = None
    receiver: Receiver

    def __init__(self, selection: Selection, window: int, interval_s: float, seed: int) -> None:
        super().__init__(selection)
        self.rows_per_entry, self._interval_s = whole("window", window, 1), interval_s
        self._seed, self._advice = whole("seed", seed, 0), ""

    @property
    def notes(self) -> list[str]:
        """The warnings that go with the last `groups`."""
        return self.split.notes if self.split else []

    @abstractmethod
    def classes(self) -> dict[str, tuple[str, Callable[[Any], Bools]]]:
        """The card's kinds of window, each with an array's name and a test of its rows."""

    def findings(self, contents: Contents) -> dict[str, Any]:
        """What `about` gains once the arrays are known."""
        return {}

    def settings(self) -> dict[str, Any]:
        own = {"interval_s": self._interval_s, "seed": self._seed}
        return own | (self.split.settings | self.receiver.settings if self.split else {})

    def members(self, entries: Sequence[int]) -> dict[str, tuple[int, ...]]:
        if not any(entries):
            raise InputError(
                f"No terminal has {self.rows_per_entry:,} samples in a row, {self._interval_s:g} s "
                f"apart.{self._advice} Give a shorter window, or a longer span."
            )
        usable = tuple(k for k, count in enumerate(entries) if count)
        return self.split.members(usable) if self.split else {"": usable}

    def _windows(self, pieces: Pieces, window_bytes: int) -> Pieces:
        """The rows of whole windows, in batches."""
        window, rests = self.rows_per_entry, dict[int, pl.DataFrame]()
        at_once = window * batch_size(window_bytes)
        for terminal, rows in pieces:
            rows = pl.concat([rests[terminal], rows]) if terminal in rests else rows
            starts = np.flatnonzero(self._breaks(rows))
            lengths = np.diff(starts, append=len(rows))
            ends = starts + lengths - lengths % window
            kept = np.flatnonzero(np.arange(len(rows)) < np.repeat(ends, lengths))
            # Gathered, since a slice would keep its whole part in memory.
            rests[terminal] = rows[np.arange(ends[-1], len(rows))]
            for span in chunks(len(kept), at_once):
                yield terminal, rows[kept[span]]
            del rows

    def _breaks(self, rows: pl.DataFrame) -> Bools:
        """(row,): whether a stretch starts there."""
        t_s = rows["t_s"].to_numpy()
        late_s = np.diff(t_s, prepend=-np.inf) - self._interval_s
        return np.abs(late_s) > _JITTER_S + 2.0 * np.spacing(t_s)


class _PathWindows(Windowed):
    """Windows of the `paths` table, padded with zeros to the most ports and paths of any."""

    columns: Sequence[str] = (*CIR_COLUMNS, *PATH_COLUMNS, "power", *_COPIED)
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
        scenario, first = selection.run.scenario, self._first_axis
        burst = scenario.channel.burst
        if burst and burst.samples > 1:
            super().__init__(
                selection, burst.samples if window is None else window, burst.interval_s, seed
            )
            self._advice = f" A burst has {burst.samples}."
        else:
            window = self._usual_window if window is None else window
            super().__init__(selection, window, scenario.simulation.step_s, seed)
        self._compensate, self._normalize, self._balance = compensate, normalize, balance
        self.receiver = Receiver(selection, self._seed)
        self._is_los: dict[int, list[Bools]] = defaultdict(list)  # of each terminal's windows
        self._per_sample = _PER_SAMPLE | dict.fromkeys(selection.labels, np.float64)
        self.columns = (*self.columns, *selection.labels)
        self.fields = {
            **self._own_fields,
            **dict.fromkeys(("terminal_index", "rx_ports"), (first, np.int32)),
            **{name: (f"{first} time", kind) for name, kind in self._per_sample.items()},
            **dict.fromkeys(MEASURED_LABELS, (f"{first} time", np.float32)),
            **({"normalization_db": (first, np.float64)} if normalize else {}),
            **({"phase_deg": (first, np.float64)} if compensate else {}),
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
        return flags | {"balance": self._balance} | super().settings()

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

    def classes(self) -> dict[str, tuple[str, Callable[[Any], Bools]]]:
        return {
            "LOS throughout": ("los", lambda los: los.all(axis=1)),
            "NLOS throughout": ("los", lambda los: ~los.any(axis=1)),
            "Both states": ("los", lambda los: los.any(axis=1) & ~los.all(axis=1)),
            "With a handover inside": ("handover", lambda marks: marks[:, 1:].any(axis=1)),
        }

    def convert(self, pieces: Pieces) -> Iterator[tuple[int, Values]]:
        largest = 8 * max(math.prod(self.row_shape(name, 0)) for name in self.fields)
        labels = 64 * self.rows_per_entry * self._sizes["path"]
        for terminal, rows in self._windows(pieces, max(4 * largest, labels)):
            yield terminal, self._entries(terminal, rows)
            del rows

    def _entries(self, terminal: int, rows: pl.DataFrame) -> Values:
        count, extent = len(rows) // self.rows_per_entry, self.selection.extents[terminal]
        cir = impulse_response(rows, extent, self._compensate)
        if "response" in self.fields:
            run, name = self.selection.run, self.selection.terminals[terminal]
            cir = run._rebuilt.with_squint(run, name, cir, rows)
        values = {name: rows[name].to_numpy().reshape(count, -1) for name in self._per_sample}
        values |= {name: each.reshape(count, -1) for name, each in measured_labels(rows).items()}
        cir = self._turned(cir, terminal, values)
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

    def _turned(self, cir: Cir, terminal: int, values: Values) -> Cir:
        """The CIR with each window's phase and frequency error, which are added to `values`.

        Compensation leaves the direct path with one phase for ever, which no receiver would see.
        """
        count, turns = len(values["t_s"]), np.zeros(values["t_s"].shape)
        if self._compensate:
            values["phase_deg"] = self.receiver.phases_deg(terminal, count)
            turns += values["phase_deg"][:, None] / 360.0
        if self.receiver.frequency_error_hz is not None:
            values["frequency_error_hz"] = self.receiver.errors_hz(terminal, count)
            since_s = np.arange(self.rows_per_entry) * self._interval_s
            turns += np.outer(values["frequency_error_hz"], since_s)
        elif not self._compensate:
            return cir
        phasor = np.exp(2j * np.pi * turns).astype(np.complex64).reshape(-1, 1, 1, 1)
        return replace(cir, coefficients=cir.coefficients * phasor)


class SionnaLayout(_PathWindows):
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


class WindowsLayout(_PathWindows):
    """Frequency responses, in sets that share no place."""

    _first_axis, _usual_window = "window", 32
    _own_fields = {"response": ("window time rx tx subcarrier", np.complex64)}  # noqa: RUF012

    def __init__(
        self,
        selection: Selection,
        subcarriers: int = 64,
        spacing_hz: float = 15e3,
        test_share: float = 0.2,
        validation_share: float = 0.0,
        snr_db: float | None = None,
        frequency_error_hz: float | None = None,
        **options: Any,
    ) -> None:
        super().__init__(selection, **options)
        self._offsets_hz = subcarrier_offsets_hz(subcarriers, spacing_hz)
        self._grid = int(subcarriers), float(spacing_hz)
        self.split = Split(selection, test_share, validation_share, self._seed)
        self.receiver = Receiver(selection, self._seed, snr_db, frequency_error_hz)
        if snr_db is not None:
            response = self.fields["response"]
            self.fields = {"response": response, "noisy_response": response, **self.fields}
        if frequency_error_hz is not None:
            self.fields["frequency_error_hz"] = "window", np.float64

    def sizes(self, terminal: int) -> dict[str, int]:
        return self._sizes | {"subcarrier": self._grid[0]}

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"spacing_hz": self._grid[1]}

    def scales(self) -> Values:
        return {"subcarrier_offsets_hz": self._offsets_hz}

    def findings(self, contents: Contents) -> dict[str, Any]:
        grid = Grid(self._interval_s, *self._grid, self.receiver.snr_db)
        return {"baselines": baselines(self.selection, contents, grid)}

    def _entries(self, terminal: int, rows: pl.DataFrame) -> Values:
        values = super()._entries(terminal, rows)
        if self.receiver.snr_db is not None:
            response, tx_ports = values["response"], values["tx_ports"]
            entries = tx_ports.sum(axis=1) * response.shape[2] * response.shape[4]
            parts = response.view(np.float32).reshape(len(response), -1)
            level = np.sqrt(np.square(parts, dtype=float).sum(axis=1) / entries)
            # Ports that a satellite lacks stay zero.
            has_port = np.arange(response.shape[3]) < tx_ports[..., None]
            scale = (level[:, None, None] * has_port).astype(np.float32)[:, :, None, :, None]
            noise = self.receiver.noise(terminal, response.shape)
            values["noisy_response"] = response + scale * noise
        return values

    def _transform(self, cir: Cir) -> Values:
        response = cir.frequency_response(*self._grid)
        return {"response": response.reshape(-1, self.rows_per_entry, *response.shape[1:])}


def whole(name: str, value: float, least: int) -> int:
    """The option as an integer, if it is one."""
    if not (least <= value < math.inf and value == int(value)):
        raise InputError(f"{name} is {value}. Give a whole number from {least}.")
    return int(value)
