"""A terminal's simpy process: attachment, handover, failure and loss."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np
import simpy

from simsat.array_types import Floats
from simsat.handover import scans
from simsat.handover.admission import Admission
from simsat.handover.candidate_table import NEVER, NO_PASS, CandidateTable, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.clock import Clock, Step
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


_Due = tuple[float, Step, Callable[["TerminalProcess"], None]]
_WHEN = itemgetter(0, 1)


class TerminalProcess:
    """Sleeps from event to event, each found by scanning the block's measurements."""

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

    def is_free(self, t_s: float) -> bool:
        """Whether a decision at that time can start a handover or an attachment."""
        if self.serving.cell == NONE:
            return t_s >= self._quiet_until_s and not t_s < self._attach_s < NEVER
        return t_s >= max(self._listen_from_s, self._quiet_until_s) and self._target.cell == NONE

    def standing(self, t_s: float) -> Event:
        """The terminal's present state, as an event with no name."""
        return Event(t_s, "", NONE, NONE, "", self.serving.cell, self.ready_s)

    def run(self, clock: Clock, block: Assignment) -> Generator[simpy.Event, Any, None]:
        """The terminal's events in one block, as a part of its simpy process."""
        end_s = block.table.view.links.ephemeris.end_s
        self._enter(block)
        decisions_s = iter(block.steering.times_s if block.steering else ())
        due, decision_s = self._next_event(), next(decisions_s, NEVER)
        while due[0] < end_s or decision_s < end_s:
            if decision_s <= due[0] and (decision_s, Step.DECISION) < due[:2]:
                yield from clock.wait(decision_s, Step.DECISION, block.place)
                self._now_s, decision_s = decision_s, next(decisions_s, NEVER)
                if self._decide():
                    due = self._next_event()
            else:
                yield from clock.wait(due[0], due[1], block.place)
                due = self._act(due)
        del self._block, self._own

    def _act(self, due: _Due) -> _Due:
        """Carry out an event, and return the next that must wait.

        Follow-up events at the same instant and step run before other terminals' events.
        """
        self._now_s, step = due[:2]
        while due[0] == self._now_s and due[1] <= step:
            step = due[1]
            due[2](self)
            due = self._next_event()
        return due

    def _enter(self, block: Assignment) -> None:
        """Carry the state over into the next block, and scan on."""
        table, terminal = self._own = block.table, block.terminal
        self._block, count = block, len(table.scores[terminal].first)
        self._timers = carried_over(self._timers, table.continued[terminal], count, NEVER)
        going_on = partial(scans.going_on, table, terminal)
        self.serving, self._target = going_on(self.serving), going_on(self._target)
        for each in self._prepared:
            each.target = going_on(each.target)
            self._scan_prepared(each)
        self._scan_for_failure()
        self._scan_for_trigger()

    def _next_event(self) -> _Due:
        if self.serving.cell == NONE:
            since_s = max(self._now_s, math.nextafter(self._quiet_until_s, -NEVER))
            waits = self._attach_s < NEVER
            table, terminal = self._own
            due_s = self._attach_s if waits else table.next_chance_s(terminal, since_s)
            return due_s, Step.ATTACH, TerminalProcess._attach
        times_s = (
            self._rescan_s,
            self.serving.set_s,
            self._target.set_s,
            self._access_s,
            self._failure_s,
            self._command_s,
            self._trigger_s,
        )
        due_s = min(times_s)
        step, action = _WHILE_SERVED[times_s.index(due_s)]
        if not self._prepared:
            return due_s, step, action
        events: list[_Due] = [(due_s, step, action)]
        for each in sorted(self._prepared, key=lambda cell: (-cell.score, cell.target.cell)):
            execute = partial(TerminalProcess._hand_over, target=each.target)
            events += [
                (each.ends_s, Step.TARGET_SET, partial(TerminalProcess._drop, cell=each)),
                (each.arrives_s, Step.COMMAND, partial(TerminalProcess._configure, cell=each)),
                (each.execute_s, Step.EXECUTION, execute),
            ]
        return min(events, key=_WHEN)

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
        if cell.arrives_s == NEVER and NONE not in (number, serving):
            cell.execute_s, _ = scans.first_trigger(
                *self._own,
                procedure.trigger,
                serving,
                self._now_s,
                np.array([number]),
                self._timers,
            )
            cell.score = float(self._timers[number, LAST_SCORE])
            leaving = procedure.early_preparation.margin - procedure.hysteresis
            cell.release_s = scans.first_below_s(*self._own, leaving, serving, number, self._now_s)

    def _scan_for_trigger(self) -> None:
        """Find the next trigger. With early preparation, it is that of the next cell to prepare."""
        self._trigger_s, early = NEVER, self._procedure.early_preparation
        if self.serving.number == NONE or self._target.cell != NONE or self._block.steering:
            return
        asked, timers = np.arange(len(self._timers)), self._timers
        if early:
            if len(self._prepared) >= early.most_cells:
                return
            known = [each.target.number for each in self._prepared if each.target.number != NONE]
            asked, timers = np.delete(asked, known), np.full_like(timers, NEVER)
        from_s = max(self._listen_from_s, self._now_s, self._quiet_until_s)
        self._trigger_s, self._candidate = scans.first_trigger(
            *self._own, self._condition(), self.serving.number, from_s, asked, timers
        )

    def _condition(self) -> Condition:
        procedure, early = self._procedure, self._procedure.early_preparation
        return Condition(early.margin + procedure.hysteresis, 0.0) if early else procedure.trigger

    def _restart_triggers(self) -> None:
        self._target, self._command_s = NO_PASS, NEVER
        if not self._prepared:
            self._timers.fill(NEVER)
        self._scan_for_trigger()

    # Changes of state

    def _serve(self, new: Pass, interruption_s: float = 0.0) -> None:
        self.serving, self.ready_s = new, after(self._now_s, interruption_s)
        self._block.admission.serve(self._block.place, new.cell, self._now_s)
        # A measurement that has led to this change cannot lead to another.
        self._listen_from_s = max(self.ready_s, math.nextafter(self._now_s, NEVER))
        self._failure_s = self._rescan_s = self._access_s = NEVER
        self._prepared, self._quiet_until_s = [], 0.0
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
        table, instant = (
            steering.at_time(self._now_s) if steering else table.at_time(terminal, self._now_s)
        )
        others = table.best_first(terminal, instant)
        if (best := next(others, None)) is None:
            return None
        ranked = chain([best], others)
        wish = steering.choose(self._now_s, NO_PASS) if steering else NONE
        return ranked if wish == NONE else chain([wish], (each for each in ranked if each != wish))

    def _pass_of(self, number: int) -> Pass:
        return self._block.table.pass_of(self._block.terminal, number)

    def _is_decodable(self, link: Pass, way: Literal["down", "up", "both"]) -> bool:
        return scans.is_decodable(*self._own, link, self._now_s, way)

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

    def _fail(self, source: Pass, target: Pass, reason: str) -> None:
        self._serve(NO_PASS)
        self._attach_s, self._has_failed = after(self._now_s, self._procedure.reattach_s), True
        self._log("failure", source, target, reason)

    # Events

    def _attach(self) -> None:
        self._attach_s, now_s, (table, terminal) = NEVER, self._now_s, self._own
        choices = self._choices()
        heard = (k for k in choices or () if self._is_decodable(self._pass_of(k), "both"))
        if (target := self._admitted(heard, "attach")).cell == NONE:
            if choices:
                self._wait()
            return
        if self._has_failed:
            reason = "failure"
        elif now_s == self._start_s:
            reason = "start"
        else:
            rise_s = table.rows.passes.rise_s[table.passes_of(terminal)][target.number]
            reason = "rise" if rise_s == now_s else "usable"
        self._has_failed = False
        self._serve(target)
        self._log("attach", NO_PASS, target, reason)

    def _decide(self) -> bool:
        """Ask for a decision and act on it. Return whether anything has changed."""
        assert self._block.steering is not None
        if not self.is_free(self._now_s):
            return False
        if self.serving.cell == NONE:
            self._attach_s = self._now_s
            return True
        choice = self._block.steering.choose(self._now_s, self.serving)
        if choice in (NONE, self.serving.number):
            return False
        self._request(choice, ())
        return True

    def _trigger(self) -> None:
        self._request(self._candidate, self._runners_up())

    def _runners_up(self) -> Generator[int, None, None]:
        """The other cells that meet the condition at this instant's or the last measurement."""
        score = scans.meeting(*self._own, self._condition(), self.serving.number, self._now_s)
        score[[self._candidate, *(each.target.number for each in self._prepared)]] = -math.inf
        yield from np.argsort(-score, kind="stable")[: np.count_nonzero(score > -math.inf)].tolist()

    def _request(self, first: int, others: Iterable[int]) -> None:
        """The report, admission, and the start of the preparation."""
        procedure, now_s = self._procedure, self._now_s
        is_prepared = procedure.policy.prepared
        if not is_prepared and not self._is_decodable(self.serving, "up"):
            self._give_up(self._pass_of(first), self._lost("report"))
            return
        target = self._admitted(chain([first], others), "handover")
        if target.cell == NONE:
            self._give_up(NO_PASS, None)
            return
        if is_prepared:
            self._hand_over(target)
            return
        arrives_s = now_s
        if procedure.preparation_s is not None:
            round_trip_s = scans.round_trip_s(*self._own, self.serving.satellite, now_s)
            arrives_s = after(now_s, procedure.preparation_s + round_trip_s)
        if procedure.early_preparation and not self._block.steering:
            self._prepared.append(PreparedCell(target, arrives_s))
            # It may never be used, and the blocking rate must count admissions as well as refusals.
            if self._block.admission.is_limited(target.cell):
                self._log("prepared", self.serving, target, "handover")
            self._scan_for_trigger()
        else:
            self._target, self._command_s, self._trigger_s = target, arrives_s, NEVER

    def _command_arrives(self) -> None:
        if self._is_decodable(self.serving, "down"):
            self._hand_over(self._target)
        else:
            self._give_up(self._target, "command")

    def _configure(self, cell: PreparedCell) -> None:
        if self._is_decodable(self.serving, "down"):
            cell.arrives_s = self._timers[cell.target.number] = NEVER
            self._scan_prepared(cell)
        else:
            self._prepared.remove(cell)
            self._give_up(cell.target, self._lost("command"))

    def _drop(self, cell: PreparedCell) -> None:
        self._prepared.remove(cell)
        self._block.admission.release(self._block.place, cell.target.cell)
        self._scan_for_trigger()

    def _hand_over(self, target: Pass, reason: str = "policy") -> None:
        source = self.serving
        self._serve(target, self._procedure.interruption_s)
        self._log("handover", source, target, reason)
        if self._procedure.sinr_limits:
            self._access_s = self.ready_s

    def _random_access(self) -> None:
        self._access_s = NEVER
        if not self._is_decodable(self.serving, "both"):
            self._fail(NO_PASS, self.serving, "access")

    def _serving_sets(self) -> None:
        source, target = self.serving, self._target
        if self._now_s <= self.ready_s:  # a pass has some length, so only in an interruption
            self._fail(NO_PASS, source, "target_set")
            return
        # A beam sets only since it is pruned, which must not save a link that is out of sync.
        if source.beam != NONE and self._failure_s < NEVER:
            self._link_fails()
            return
        choices = None
        if target.cell == NONE or target.set_s <= self._now_s:
            target = self._admitted((choices := self._choices()) or (), "handover")
        decayed = self._block.table.view.links.network.fleet.end_s[source.satellite] <= self._now_s
        reason = "decay" if decayed else "set"
        if target.cell != NONE:
            self._hand_over(target, reason)
            return
        self._serve(NO_PASS)
        self._log("loss", source, NO_PASS, reason)
        if choices:
            self._wait()

    def _target_sets(self) -> None:
        self._log("failure", self.serving, self._target, "target_set")
        self._block.admission.release(self._block.place, self._target.cell)
        self._restart_triggers()

    def _link_fails(self) -> None:
        self._fail(self.serving, NO_PASS, "radio_link")


# What each of the times in `_next_event` leads to, in the order of `Step`.
_WHILE_SERVED = (
    (Step.SCAN, TerminalProcess._scan_for_failure),
    (Step.SET, TerminalProcess._serving_sets),
    (Step.TARGET_SET, TerminalProcess._target_sets),
    (Step.ACCESS, TerminalProcess._random_access),
    (Step.LINK_FAILURE, TerminalProcess._link_fails),
    (Step.COMMAND, TerminalProcess._command_arrives),
    (Step.TRIGGER, TerminalProcess._trigger),
)
