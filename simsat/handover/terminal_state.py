"""A terminal's cell and timers, and the changes to them that its events are made of."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.handover import scans, turning
from simsat.handover.admission import Admission
from simsat.handover.candidate_table import NEVER, NO_PASS, CandidateTable, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.deciding import Steering
from simsat.handover.procedure import Procedure
from simsat.handover.trackers import carried_over
from simsat.handover.triggers import LAST_SCORE, Condition, after


class Event(NamedTuple):
    """`source`, `target` and `cell` are cells. The last serves from `ready_s` on."""

    t_s: float
    event: str
    source: int
    target: int
    reason: str
    cell: int
    ready_s: float


class Assignment(NamedTuple):
    """What a terminal is given for one block.

    `terminal` is its index in the `table`, and `place` its index in the whole group. `steering`
    decides in place of the policy's condition. `log` is called with each of its events.
    """

    table: CandidateTable
    terminal: int
    place: int
    admission: Admission
    steering: Steering | None
    log: Callable[[int, Event], None]


@dataclass
class PreparedCell:
    """A candidate of a conditional handover, from its preparation to its release.

    Its configuration `arrives_s`, or has arrived if that is infinite. From then on its execution
    condition has a timer of its own (TS 38.331, 5.3.5.13.4), and `execute_s` and `release_s` are
    what the block's measurements hold for it. A change of the serving cell drops all candidates.
    """

    target: Pass
    arrives_s: float
    execute_s: float = NEVER
    release_s: float = NEVER
    score: float = 0.0

    @property
    def ends_s(self) -> float:
        return min(self.target.set_s, self.release_s)


class Sighting(NamedTuple):
    """A cell that met the condition at a narrow beam's last search, and when its timer ends."""

    due_s: float
    target: Pass


class TerminalState:
    """Each timer is held as the time when it ends, by a scan of the block's measurements."""

    def __init__(self, procedure: Procedure, start_s: float = 0.0) -> None:
        self._procedure = procedure
        self._now_s = self._start_s = start_s
        self.serving, self.ready_s, self._access_s = NO_PASS, 0.0, NEVER
        self._target, self._command_s = NO_PASS, NEVER
        self._prepared: list[PreparedCell] = []
        # With no cell: when the next attempt is due, if not at the next chance, and why.
        self._attach_s, self._has_failed = start_s, False
        # After a lost message or a rejection, the terminal asks for nothing until this time.
        self._quiet_until_s = 0.0
        # Measurements count from this time. The timers stand as the last scan left them.
        self._listen_from_s, self._failure_s, self._rescan_s = 0.0, NEVER, NEVER
        self._trigger_s, self._candidate = NEVER, NONE
        self._timers: Floats = np.empty((0, 2))
        # As the last block ended: whether T310 ran, and if so the cells that met the condition.
        self._was_out_of_sync, self._entered = False, list[Pass]()
        # Of a handover in its interruption: its end, that of T304, and the other prepared cells.
        self._executes_until_s, self._t304_s, self._spares = -NEVER, NEVER, list[Pass]()
        # Of an outage: its start, the last satellite, the prepared cell to recover to, and the
        # cells in which random access has failed.
        self._left_s, self._left, self._recovery, self._tried = 0.0, NONE, NO_PASS, set[int]()
        # Of a beam that takes time to turn. It avoids the cells that it has `_failed_in`.
        self._aim: turning.Aim | None = None
        self._search_s, self._search_from_s = NEVER, 0.0
        self._sightings: list[Sighting] = []
        self._failed_in: list[Pass] = []

    def is_free(self, t_s: float) -> bool:
        """Whether a decision at that time can start a handover or an attachment."""
        if self.serving.cell == NONE:
            return t_s >= self._quiet_until_s and not t_s < self._attach_s < NEVER
        return t_s >= max(self._listen_from_s, self._quiet_until_s) and self._target.cell == NONE

    def standing(self, t_s: float) -> Event:
        """The terminal's present state, as an event with no name."""
        return Event(t_s, "", NONE, NONE, "", self.serving.cell, self.ready_s)

    def barred(self) -> set[int]:
        """The cells that the terminal's other connections hold."""
        return set()

    def _allowed(self, numbers: Ints) -> Ints:
        """Those passes whose cells are not barred."""
        return numbers

    def _enter(self, block: Assignment) -> None:
        """Carry the state over into the next block, and scan on."""
        table, terminal = self._own = block.table, block.terminal
        self._block, count = block, len(table.scores[terminal].first)
        self._timers = carried_over(self._timers, table.continued[terminal], count, NEVER)
        going_on = partial(scans.going_on, table, terminal)
        self.serving, self._target = going_on(self.serving), going_on(self._target)
        self._recovery = going_on(self._recovery)
        for cells in (self._entered, self._spares, self._failed_in):
            cells[:] = [each for each in map(going_on, cells) if each.number != NONE]
        self._sightings = [Sighting(due_s, going_on(each)) for due_s, each in self._sightings]
        for each in self._prepared:
            each.target = going_on(each.target)
            self._scan_prepared(each)
        self._scan_for_failure()
        self._scan_for_trigger()

    # Scans of the measurements

    def _scan_for_failure(self) -> None:
        """Find when the link fails, in the block or as far as the table can cheaply tell."""
        from_s = self._listen_from_s if self._rescan_s == NEVER else self._rescan_s
        if self.serving.number != NONE:
            self._failure_s, self._rescan_s = scans.failure_due_s(
                *self._own, self.serving.number, self._listen_from_s, from_s, self._failure_s
            )

    def _scan_prepared(self, cell: PreparedCell) -> None:
        procedure, number, serving = self._procedure, cell.target.number, self.serving.number
        assert procedure.early_preparation is not None
        if self._searches and cell.target.satellite != self.serving.satellite:
            return
        if cell.arrives_s == NEVER and NONE not in (number, serving):
            from_s = max(self._now_s, self.ready_s)
            cell.execute_s, _ = scans.first_trigger(
                *self._own,
                procedure.trigger,
                serving,
                from_s,
                np.array([number]),
                self._timers,
            )
            cell.score = float(self._timers[number, LAST_SCORE])
            leaving = procedure.early_preparation.margin - procedure.hysteresis
            cell.release_s = scans.first_below_s(*self._own, leaving, serving, number, from_s)

    def _scan_for_trigger(self) -> None:
        """Find the next trigger. With early preparation, it is that of the next cell to prepare."""
        self._trigger_s = self._search_s = NEVER
        if self.serving.number == NONE or self._target.cell != NONE or self._block.steering:
            return
        self._scan_for_search()
        asked, timers = self._allowed(self._watched()), self._timers
        if early := self._procedure.early_preparation:
            if len(self._prepared) >= early.most_cells:
                return
            asked, timers = self._unprepared(asked), np.full_like(timers, NEVER)
        from_s = max(self._listen_from_s, self._now_s, self._quiet_until_s)
        self._trigger_s, self._candidate = scans.first_trigger(
            *self._own, self._condition(), self.serving.number, from_s, asked, timers
        )

    def _scan_for_search(self) -> None:
        if self._searches:
            from_s = max(self._listen_from_s, self._now_s, self._search_from_s)
            self._search_s = turning.next_search_s(*self._own, self.serving, from_s)

    @property
    def _searches(self) -> bool:
        """Whether the terminal must turn its beam away to learn what its policy needs."""
        table = self._block.table
        return table.turns and table.reads_power and not self._block.steering

    def _watched(self) -> Ints:
        """The passes whose condition is checked at every measurement."""
        table, terminal = self._own
        if self._searches:
            satellites = table.rows.passes.satellite[table.passes_of(terminal)]
            return np.flatnonzero(satellites == self.serving.satellite)
        every = np.arange(len(self._timers))
        return np.delete(every, [c.number for c in self._failed_in]) if self._failed_in else every

    def _unprepared(self, numbers: Ints) -> Ints:
        is_new = np.ones(len(self._timers) + 1, bool)  # the last is for `NONE`
        is_new[[each.target.number for each in self._prepared]] = False
        return numbers[is_new[numbers]]

    def _meeting(self, condition: Condition, asked: Ints) -> dict[int, float]:
        asked = self._allowed(asked)
        return scans.meeting(*self._own, condition, self.serving.number, self._now_s, asked)

    def _entering(self, t_s: float) -> list[Pass]:
        """The cells that met the policy's condition at the last measurement, best first."""
        (table, terminal), serving = self._own, self.serving.number
        if self._block.steering:
            return []
        instant = -1 if serving == NONE else scans.latest(table, terminal, serving, t_s)
        if instant < 0:
            return self._entered
        if table.rows.t_s[instant] < self._listen_from_s:
            return []
        met = scans.meeting(table, terminal, self._procedure.trigger, serving, t_s, self._watched())
        return [*map(self._pass_of, met)]

    def _condition(self) -> Condition:
        procedure, early = self._procedure, self._procedure.early_preparation
        return Condition(early.margin + procedure.hysteresis, 0.0) if early else procedure.trigger

    def _restart_triggers(self) -> None:
        self._target, self._command_s, self._sightings = NO_PASS, NEVER, []
        if not self._prepared:
            self._timers.fill(NEVER)
        self._scan_for_trigger()

    # What a change of cell costs

    def _arrives_s(self, report_s: float) -> float:
        """When the answer to a report reaches the terminal."""
        if (preparation_s := self._procedure.preparation_s) is None:
            return report_s
        round_trip_s = scans.round_trip_s(*self._own, self.serving.satellite, report_s)
        return after(report_s, preparation_s + round_trip_s)

    def _interruption_s(self, target: Pass, t_s: float) -> float:
        """Of a handover to that cell, without the antenna's turn."""
        procedure = self._procedure
        if not procedure.round_trips:
            return procedure.interruption_s
        round_trip_s = scans.round_trip_s(*self._own, target.satellite, t_s)
        return procedure.interruption_s + procedure.round_trips * round_trip_s

    def _turn_s(self, target: Pass) -> float:
        if self._aim is None:
            return 0.0
        return turning.turn_s(*self._own, self._aim, target.satellite, self._now_s)

    def _leave(self) -> None:
        """Note when the serving cell was left, and where the beam then looked."""
        self._left_s, self._left = self._now_s, self.serving.satellite
        if self._block.table.turns:
            self._aim = turning.aim_at(*self._own, self._left, self._now_s)

    # Changes of state

    def _serve(self, new: Pass, interruption_s: float = 0.0) -> None:
        self.serving, self._executes_until_s = new, -NEVER
        self._block.admission.serve(self._block.place, new.cell, self._now_s)
        self._failed_in = [each for each in self._failed_in if each.cell != new.cell]
        self._spares, self._tried = [], set()
        self._listen_after(interruption_s)

    def _listen_after(self, interruption_s: float) -> None:
        """Start all timers anew, after an interruption."""
        self.ready_s = after(self._now_s, interruption_s)
        # A measurement that has led to this change cannot lead to another.
        self._listen_from_s = max(self.ready_s, math.nextafter(self._now_s, NEVER))
        self._failure_s = self._rescan_s = self._access_s = NEVER
        self._prepared, self._quiet_until_s = [], 0.0
        self._was_out_of_sync, self._entered = False, []
        self._scan_for_failure()
        self._restart_triggers()

    def _log(self, event: str, source: Pass, target: Pass, reason: str) -> None:
        cells = source.cell, target.cell
        self._block.log(
            self._block.place,
            Event(self._now_s, event, *cells, reason, self.serving.cell, self.ready_s),
        )

    def _admitted(self, numbers: Iterable[int], reason: str) -> Pass:
        """The first of those passes whose cell has room. A full first choice is logged."""
        for k, target in enumerate(map(self._pass_of, numbers)):
            if self._block.admission.request(self._block.place, target.cell):
                return target
            if k == 0:
                self._log("rejected", self.serving, target, reason)
        return NO_PASS

    def _choices(self) -> Iterator[int] | None:
        """The passes to try, best first, if the terminal needs a cell now and any is usable."""
        steering, (table, terminal) = self._block.steering, self._own
        is_measured = self.serving.cell == NONE or self._searches or not table.turns
        table, instant = (
            steering.at_time(self._now_s) if steering else table.at_time(terminal, self._now_s)
        )
        others = table.best_first(terminal, instant, is_measured)
        if not is_measured:
            avoided = {each.number for each in self._failed_in}
            others = iter(sorted(others, key=avoided.__contains__))
        if (best := next(others, None)) is None:
            return None
        ranked = chain([best], others)
        wish = steering.choose(self._now_s, NO_PASS) if steering else NONE
        return ranked if wish == NONE else chain([wish], (each for each in ranked if each != wish))

    def _pass_of(self, number: int) -> Pass:
        return self._block.table.pass_of(self._block.terminal, number)

    def _is_decodable(self, link: Pass, way: Literal["down", "up", "both"]) -> bool:
        return scans.is_decodable(*self._own, link, self._now_s, way)

    def _gets_command(self) -> bool:
        """A command is lost below Qout, and also while T310 runs (TR 36.839, 5.2.1.3)."""
        if self._procedure.sinr_limits is None:
            return True
        span_s, serving = (self._listen_from_s, self._now_s), self.serving
        if scans.is_out_of_sync(*self._own, serving.number, span_s, self._was_out_of_sync):
            return False
        return self._is_decodable(serving, "down")

    def _wait(self) -> None:
        self._quiet_until_s = after(self._now_s, self._procedure.retry_s)

    def _give_up(self, target: Pass, reason: str | None) -> None:
        """End a failed handover attempt. The source cell keeps serving."""
        if reason:
            self._log("failure", self.serving, target, reason)
        self._block.admission.release(self._block.place, target.cell)
        self._wait()
        self._restart_triggers()

    def _lost(self, message: str) -> str | None:
        """Handle a lost message. It is no failure while another cell is prepared."""
        return None if any(each.arrives_s == NEVER for each in self._prepared) else message

    def _fail(self, source: Pass, target: Pass, reason: str, prepared: Iterable[Pass]) -> None:
        """Lose the cell. No failure is over sooner than a handover would be.

        With T304, the terminal may recover to a `prepared` cell (TS 38.331, 5.3.7.3).
        """
        procedure, numbers = self._procedure, {each.number for each in prepared}
        if self._block.table.is_blind and self.serving.number != NONE:
            self._failed_in.append(self.serving)
        self._leave()
        self._serve(NO_PASS)
        may_recover = numbers and procedure.access_timer_s is not None
        if may_recover and (best := next(self._choices() or iter(()), None)) in numbers:
            self._recovery = self._pass_of(best)
        wait_s = procedure.reattach_s if self._recovery.cell == NONE else 0.0
        self._attach_s = after(self._now_s, max(wait_s, procedure.interruption_s))
        self._has_failed = True
        self._log("failure", source, target, reason)
