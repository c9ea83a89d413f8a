"""What a receiver adds to a dataset: an unknown phase, a frequency error, and noise."""

import math
from numbers import Real

import numpy as np

from simsat.array_types import Complexes, Floats
from simsat.errors import InputError
from simsat.results.export.selection import Selection


class Receiver:
    """Each terminal has its own streams of random numbers, which its windows read in turn.

    So no draw depends on the run's blocks, or on the other terminals. Exports of different runs
    or spans have different streams.
    """

    def __init__(
        self,
        selection: Selection,
        seed: int,
        snr_db: float | None = None,
        frequency_error_hz: float | None = None,
    ) -> None:
        self.snr_db = _within("snr_db", snr_db, -100.0, 200.0)
        self.frequency_error_hz = _within("frequency_error_hz", frequency_error_hz, 0.0, 1e7)
        start_ns = round(max(selection.start_s or 0.0, 0.0) * 1e9)
        self._key = seed, selection.run.scenario.simulation.seed % 2**64, start_ns
        self._names, self._streams = selection.terminals, dict[object, np.random.Generator]()

    @property
    def settings(self) -> dict[str, float | None]:
        return {"snr_db": self.snr_db, "frequency_error_hz": self.frequency_error_hz}

    def phases_deg(self, terminal: int, count: int) -> Floats:
        """The next windows' phases."""
        return self._stream(terminal, "phase").uniform(-180.0, 180.0, count)

    def errors_hz(self, terminal: int, count: int) -> Floats:
        """The next windows' frequency errors."""
        most_hz = self.frequency_error_hz or 0.0
        return self._stream(terminal, "error").uniform(-most_hz, most_hz, count)

    def noise(self, terminal: int, shape: tuple[int, ...]) -> Complexes:
        """The next windows' white Gaussian noise, for a signal whose power is 1."""
        assert self.snr_db is not None
        parts = self._stream(terminal, "noise").standard_normal((*shape, 2), np.float32)
        parts *= math.sqrt(0.5) * 10.0 ** (-self.snr_db / 20.0)
        return parts.view(np.complex64)[..., 0]

    def _stream(self, terminal: int, purpose: str) -> np.random.Generator:
        if (terminal, purpose) not in self._streams:
            text = f"{purpose} {self._key} {self._names[terminal]}"
            self._streams[terminal, purpose] = np.random.default_rng(int.from_bytes(text.encode()))
        return self._streams[terminal, purpose]


def _within(name: str, value: float | None, low: float, high: float) -> float | None:
    if value is not None and not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
    return None if value is None else float(value)
