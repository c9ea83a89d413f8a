"""The process of one of a terminal's connections, where others may want the same cells."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Any

import simpy

from simsat.array_types import Ints
from simsat.handover.candidate_table import NEVER, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.clock import Clock, Step
from simsat.handover.procedure import Procedure
from simsat.handover.terminal_process import Due, TerminalProcess


class ConnectionProcess(TerminalProcess):
    """Follows the whole procedure, among the cells that its `rivals` do not hold.

    A cell is held while it serves or is prepared. When a rival takes or leaves one, this process
    is interrupted and its time to trigger starts again, as after any change of the cells that a
    terminal measures (TS 38.331, 5.5.2.5). A policy's handover waits for a rival's to end, so the
    terminal makes before it breaks.
    """

    def __init__(self, procedure: Procedure, start_s: float = 0.0) -> None:
        super().__init__(procedure, start_s)
        self.rivals: list[ConnectionProcess] = []
        self._held: set[int] = set()
        self._is_waiting = False

    def barred(self) -> set[int]:
        return {cell for rival in self.rivals for cell in rival._held}

    def _events(self, clock: Clock, decisions_s: deque[float]) -> Generator[simpy.Event, Any, None]:
        end_s, self._process = self._block.table.view.links.ephemeris.end_s, clock.active_process
        if self._block.steering:
            self._block.steering.barred = self.barred
        while True:
            try:
                yield from super()._events(clock, decisions_s)
                yield from clock.wait(end_s, Step.BLOCK, -1)
                break
            except simpy.Interrupt:
                if self.serving.cell != NONE:
                    self._now_s = clock.now
                    if not self._prepared:
                        self._timers.fill(NEVER)
                    self._scan_for_trigger()
        del self._process

    def _act(self, due: Due) -> Due:
        due = super()._act(due)
        self._tell_rivals()
        return due

    def _decide(self) -> bool:
        has_changed = super()._decide()
        self._tell_rivals()
        return has_changed

    def _tell_rivals(self) -> None:
        passes = (
            self.serving,
            self._target,
            self._recovery,
            *(each.target for each in self._prepared),
        )
        if (held := {each.cell for each in passes} - {NONE}) != self._held:
            self._held = held
            for rival in self.rivals:
                assert rival._process is not None
                rival._process.interrupt()

    def _allowed(self, numbers: Ints) -> Ints:
        table, terminal = self._own
        cells = table.rows.passes.cell[table.passes_of(terminal)]
        for cell in self.barred():
            numbers = numbers[cells[numbers] != cell]
        return numbers

    def _free(self, numbers: Iterable[int]) -> Iterator[int]:
        barred = self.barred()
        return (number for number in numbers if self._pass_of(number).cell not in barred)

    def _choices(self) -> Iterator[int] | None:
        free = self._free(super()._choices() or ())
        return None if (best := next(free, None)) is None else chain([best], free)

    def _request(self, first: int, others: Iterable[int]) -> None:
        if self._pass_of(first).cell not in self.barred():  # a deciding policy may name any
            super()._request(first, self._free(others))

    def _is_unhindered(self) -> bool:
        return False

    def _restart_triggers(self) -> None:
        self._is_waiting = False
        super()._restart_triggers()

    def _gets_command(self) -> bool:
        return self._is_waiting or super()._gets_command()

    def _hand_over(self, target: Pass, reason: str = "policy", search_s: float = 0.0) -> None:
        ready_s = max(rival.ready_s for rival in self.rivals)
        if reason == "policy" and self._now_s < ready_s:
            self._target, self._command_s, self._trigger_s = target, ready_s, NEVER
            for each in self._prepared:
                if each.target.cell != target.cell:
                    self._block.admission.release(self._block.place, each.target.cell)
            self._prepared, self._sightings, self._search_s = [], [], NEVER
            self._is_waiting = True
        else:
            super()._hand_over(target, reason, search_s)
