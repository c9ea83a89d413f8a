"""Which cell serves each terminal, and when, within one block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.handover.cells.cell_passes import NONE, satellite_of
from simsat.handover.terminal_state import Event

BEFORE_START = Event(0.0, "", NONE, NONE, "", NONE, 0.0)


@dataclass(frozen=True)
class Timeline:
    """(span,) arrays, by terminal and time.

    From `t_s` on, the terminal has `cell`, which serves from `ready_s`.
    """

    terminal: Ints
    t_s: Floats
    cell: Ints
    ready_s: Floats

    @classmethod
    def of(cls, earlier: Sequence[Event], events: Sequence[list[Event]]) -> "Timeline":
        """Build it from each terminal's events in a block, and its last event before them."""
        spans = [
            (terminal, event.t_s, event.cell, event.ready_s)
            for terminal, (before, own) in enumerate(zip(earlier, events, strict=True))
            for event in (before, *own)
        ]
        return cls(*map(np.array, zip(*spans, strict=True)))

    def serving(self, terminal: Ints, t_s: Floats) -> Ints:
        """For rows in order of terminal and time, the cell: `NONE` in an outage or interruption."""
        # Complex numbers sort by their real part first.
        starts = np.searchsorted(terminal + 1j * t_s, self.terminal + 1j * self.t_s)
        span = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(t_s)))
        return np.where(t_s >= self.ready_s[span], self.cell[span], NONE)

    def ends_s(self, end_s: float) -> Floats:
        """When each span ends, in a block that ends at `end_s`."""
        return np.where(np.diff(self.terminal, append=NONE) == 0, np.roll(self.t_s, -1), end_s)

    def service(self, start_s: float, end_s: float) -> tuple[Ints, Ints, Floats, Floats]:
        """The terminal, satellite, start and end of each stretch of service within the block."""
        begin_s = np.maximum(np.maximum(self.t_s, self.ready_s), start_s)
        finish_s = self.ends_s(end_s)
        kept = (self.cell != NONE) & (begin_s < finish_s)
        return self.terminal[kept], satellite_of(self.cell[kept]), begin_s[kept], finish_s[kept]
