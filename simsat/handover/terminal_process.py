"""A terminal's simpy process: attachment, handover, failure and loss."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from itertools import chain, takewhile
from operator import itemgetter
from typing import Any

import numpy as np
import simpy

from simsat.handover import scans, triggers, turning
from simsat.handover.candidate_table import NEVER, NO_PASS, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.clock import Clock, Step
from simsat.handover.terminal_state import Assignment, Event, PreparedCell, Sighting, TerminalState
from simsat.handover.triggers import after

Due = tuple[float, Step, Callable[["TerminalProcess"], None]]
_WHEN = itemgetter(0, 1)


class TerminalProcess(TerminalState):
    """Sleeps from event to event, each found by scanning the block's measurements."""

    def run(self, clock: Clock, block: Assignment) -> Generator[simpy.Event, Any, None]:
        """The terminal's events in one block, as a part of its simpy process."""
        end_s = block.table.view.links.ephemeris.end_s
        self._enter(block)
        decisions_s = deque([*(block.steering.times_s if block.steering else ()), NEVER])
        yield from self._events(clock, decisions_s)
        self._was_out_of_sync = self._failure_s < NEVER
        self._entered = self._entering(end_s) if self._was_out_of_sync else []
        block.table.foresight.pop(block.terminal, None)
        del self._block, self._own

    def _events(self, clock: Clock, decisions_s: deque[float]) -> Generator[simpy.Event, Any, None]:
        end_s, place = self._block.table.view.links.ephemeris.end_s, self._block.place
        due = self._next_event()
        while (decision_s := decisions_s[0]) < end_s or due[0] < end_s:
            if decision_s <= due[0] and (decision_s, Step.DECISION) < due[:2]:
                yield from clock.wait(decision_s, Step.DECISION, place)
                self._now_s = decisions_s.popleft()
                if self._decide():
                    due = self._next_event()
            else:
                yield from clock.wait(due[0], due[1], place)
                due = self._act(due)

    def _act(self, due: Due) -> Due:
        """Carry out an event, and return the next that must wait.

        Follow-up events at the same instant and step run before other terminals' events.
        """
        self._now_s, step = due[:2]
        while due[0] == self._now_s and due[1] <= step:
            step = due[1]
            due[2](self)
            due = self._next_event()
        return due

    def _next_event(self) -> Due:
        if self.serving.cell == NONE:
            since_s = max(self._now_s, math.nextafter(self._quiet_until_s, -NEVER))
            waits = self._attach_s < NEVER
            table, terminal = self._own
            due_s = self._attach_s if waits else table.next_chance_s(terminal, since_s)
            return due_s, Step.ATTACH, TerminalProcess._attach
        if self._procedure.sinr_limits:
            self._block.table.foresight[self._block.terminal] = self._foresee
        times_s = (
            self._rescan_s,
            self.serving.set_s,
            self._target.set_s,
            self._access_s,
            self._failure_s,
            self._command_s,
            self._trigger_s,
            self._sightings[0].due_s if self._sightings else NEVER,
            self._search_s,
        )
        due_s = min(times_s)
        step, action = _WHILE_SERVED[times_s.index(due_s)]
        if not self._prepared:
            return due_s, step, action
        events: list[Due] = [(due_s, step, action)]
        for each in sorted(self._prepared, key=lambda cell: (-cell.score, cell.target.cell)):
            execute = partial(TerminalProcess._hand_over, target=each.target)
            events += [
                (each.ends_s, Step.TARGET_SET, partial(TerminalProcess._drop, cell=each)),
                (each.arrives_s, Step.COMMAND, partial(TerminalProcess._configure, cell=each)),
                (each.execute_s, Step.EXECUTION, execute),
            ]
        return min(events, key=_WHEN)

    def _foresee(self) -> Iterator[tuple[Pass, float]]:
        """The links and times of the next messages, if all goes well. A wrong one does no harm."""
        procedure, end_s = self._procedure, self._block.table.view.links.ephemeris.end_s
        changes = [(each.target, each.execute_s) for each in self._prepared]
        times_s = [self._access_s, self._command_s, *(each.arrives_s for each in self._prepared)]
        changes.append((self._target, self._command_s))
        if (due_s := self._trigger_s) < min(end_s, self.serving.set_s):
            if not procedure.policy.prepared:
                times_s += [due_s, due_s := self._arrives_s(due_s)]
            if not procedure.early_preparation:
                changes.append((self._pass_of(self._candidate), due_s))
        yield from ((self.serving, t_s) for t_s in times_s)
        for target, t_s in changes:
            if t_s < min(end_s, target.set_s) and not self._block.table.turns:
                yield target, after(t_s, self._interruption_s(target, t_s))

    def _attach(self) -> None:
        self._attach_s, now_s, (table, terminal) = NEVER, self._now_s, self._own
        is_recovery = self._recovery.cell != NONE
        if (target := self._recover() if is_recovery else self._select()).cell == NONE:
            return
        # The terminal can turn in advance to a rise, but not to what it finds after a failure.
        wait_s = max(self._left_s + self._turn_s(target) - now_s, 0.0)
        if self._has_failed:
            reason = "recovery" if is_recovery else "failure"
            wait_s = max(self._left_s + self._interruption_s(target, now_s) - now_s, 0.0)
            wait_s += self._turn_s(target)
        elif now_s == self._start_s:
            reason = "start"
        else:
            rise_s = table.rows.passes.rise_s[table.passes_of(terminal)][target.number]
            reason = "rise" if rise_s == now_s else "usable"
        self._has_failed = False
        self._serve(target, round(wait_s, 9))
        self._log("attach", NO_PASS, target, reason)

    def _recover(self) -> Pass:
        """Try the prepared cell, once. If that fails, the terminal has to re-establish."""
        target, self._recovery = self._recovery, NO_PASS
        is_heard = self._now_s < target.set_s and self._is_decodable(target, "both")
        if is_heard and self._admitted([target.number], "attach").cell != NONE:
            return target
        self._attach_s = after(self._now_s, self._procedure.reattach_s)
        return NO_PASS

    def _select(self) -> Pass:
        """Try random access in the best cell that has room. If it fails, try another later."""
        if (choices := self._choices()) is None:
            return NO_PASS
        cells: Iterable[Pass] = map(self._pass_of, choices)
        others_s = after(self._left_s, self._procedure.other_carrier_s)
        if self._has_failed and self._now_s < others_s:
            payload_of = self._block.table.view.links.network.payload_of
            own_hz = payload_of(self._left).carrier_hz
            cells = [each for each in cells if payload_of(each.satellite).carrier_hz == own_hz]
            if not cells:
                self._attach_s = others_s
                return NO_PASS
        if self._tried:
            cells = list(cells)
            if all(each.cell in self._tried for each in cells):
                self._tried.clear()
            cells = [each for each in cells if each.cell not in self._tried]

        def is_heard(cell: Pass) -> bool:
            if not (gets_through := self._is_decodable(cell, "both")):
                self._tried.add(cell.cell)
            return gets_through

        target = self._admitted((each.number for each in takewhile(is_heard, cells)), "attach")
        if target.cell == NONE:
            self._wait()
        return target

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
        if self._is_unhindered():
            self._run_ahead()
        self._request(self._candidate, self._runners_up())

    def _is_unhindered(self) -> bool:
        """Whether each trigger leads to a handover at once, which no other process can notice."""
        block = self._block
        return self._procedure.is_ideal and not (block.admission.is_shared or block.table.turns)

    def _run_ahead(self) -> None:
        """Log the handovers that follow from this trigger on, and go to the last of them.

        They are found in one scan, ahead of the clock, as far as the block's end or a cell's set.
        """
        (table, terminal), procedure = self._own, self._procedure
        times_s, ready_s, numbers = triggers.following_triggers(
            table.scores[terminal],
            procedure.trigger,
            float(procedure.interruption_s),
            (self._now_s, float(table.view.links.ephemeris.end_s)),
            self._candidate,
        )
        if len(numbers) == 1:
            return
        cells = table.rows.passes.cell[table.passes_of(terminal)][numbers[:-1]].tolist()
        changes = times_s.tolist(), [self.serving.cell, *cells], cells, ready_s.tolist()
        log, place = self._block.log, self._block.place
        for t_s, source, cell, from_s in zip(*changes, strict=False):
            log(place, Event(t_s, "handover", source, cell, "policy", cell, from_s))
        self.serving = self._pass_of(numbers.item(-2))
        self._now_s, self._candidate = times_s.item(-1), numbers.item(-1)

    def _runners_up(self) -> Generator[int, None, None]:
        """The other cells that meet the condition at this instant's or the last measurement."""
        met = self._meeting(self._condition(), self._unprepared(self._watched()))
        yield from (number for number in met if number != self._candidate)

    def _search(self) -> None:
        """Turn the beam to each other satellite and back, unless a handover is on its way."""
        procedure, now_s, watched = self._procedure, self._now_s, self._watched()
        self._search_from_s = math.nextafter(now_s, NEVER)
        is_awaited = any(each.arrives_s < NEVER for each in self._prepared)
        if is_awaited or self._meeting(procedure.trigger, watched):
            self._scan_for_search()
            return
        search_s = turning.search_s(*self._own, self.serving.satellite, now_s)
        self.ready_s = after(now_s, search_s)
        self._search_from_s = max(
            after(now_s, search_s / procedure.measuring_share), self._search_from_s
        )
        self._quiet_until_s = max(self._quiet_until_s, self.ready_s)
        self._log("interruption", self.serving, NO_PASS, "measurement")
        self._timers.fill(NEVER)
        others = np.delete(np.arange(len(self._timers)), watched)
        met, due_s = (
            self._meeting(procedure.trigger, others),
            after(now_s, procedure.trigger.hold_s),
        )
        if procedure.early_preparation:
            self._review_prepared(met, due_s)
            met, due_s = self._meeting(self._condition(), self._unprepared(others)), now_s
        running = {each.target.number: each.due_s for each in self._sightings}
        sightings = (
            Sighting(max(running.get(number, due_s), self._quiet_until_s), self._pass_of(number))
            for number in met
        )
        self._sightings = sorted(sightings, key=itemgetter(0))
        self._scan_for_trigger()

    def _review_prepared(self, met: dict[int, float], due_s: float) -> None:
        """Apply a search to the prepared cells. Those that it `met` have a timer until `due_s`."""
        procedure, serving, now_s = self._procedure, self.serving, self._now_s
        assert procedure.early_preparation is not None
        leaving = procedure.early_preparation.margin - procedure.hysteresis
        for cell in self._prepared:
            number = cell.target.number
            if cell.target.satellite == serving.satellite:
                self._scan_prepared(cell)
            elif number in met:
                cell.execute_s = max(min(cell.execute_s, due_s), self.ready_s)
                cell.score = met[number]
            else:
                cell.execute_s = NEVER
                if scans.first_below_s(*self._own, leaving, serving.number, number, now_s) == now_s:
                    cell.release_s = now_s

    def _report_sighting(self) -> None:
        target, early = self._sightings.pop(0).target, self._procedure.early_preparation
        if self._now_s < target.set_s and not (early and len(self._prepared) >= early.most_cells):
            self._request(target.number, ())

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
        arrives_s = self._arrives_s(now_s)
        if procedure.early_preparation and not self._block.steering:
            self._prepared.append(PreparedCell(target, arrives_s))
            # It may never be used, and the blocking rate must count admissions as well as refusals.
            if self._block.admission.is_limited(target.cell):
                self._log("prepared", self.serving, target, "handover")
            self._scan_for_trigger()
        else:
            self._target, self._command_s, self._trigger_s = target, arrives_s, NEVER
            self._search_s, self._sightings = NEVER, []

    def _command_arrives(self) -> None:
        if self._gets_command():
            self._hand_over(self._target)
        else:
            self._give_up(self._target, "command")

    def _configure(self, cell: PreparedCell) -> None:
        if self._gets_command():
            cell.arrives_s = self._timers[cell.target.number] = NEVER
            self._scan_prepared(cell)
        else:
            self._prepared.remove(cell)
            self._give_up(cell.target, self._lost("command"))

    def _drop(self, cell: PreparedCell) -> None:
        self._prepared.remove(cell)
        self._block.admission.release(self._block.place, cell.target.cell)
        self._scan_for_trigger()

    def _configured(self) -> list[Pass]:
        return [each.target for each in self._prepared if each.arrives_s == NEVER]

    def _hand_over(self, target: Pass, reason: str = "policy", search_s: float = 0.0) -> None:
        source, spares = self.serving, self._configured()
        self._leave()
        turn_s = search_s + self._turn_s(target)
        self._serve(target, self._interruption_s(target, self._now_s) + turn_s)
        self._executes_until_s = self.ready_s
        self._spares = [each for each in spares if each.cell != target.cell]
        self._log("handover", source, target, reason)
        if self._procedure.sinr_limits:
            self._access_s = self.ready_s
            self._t304_s = after(self._now_s, turn_s + (self._procedure.access_timer_s or 0.0))

    def _random_access(self) -> None:
        self._access_s = NEVER
        if self._is_decodable(self.serving, "both"):
            return
        if self._now_s >= self._t304_s:
            self._fail(NO_PASS, self.serving, "access", self._spares)
            return
        left_s = round(self._t304_s - self._now_s, 9)
        self._listen_after(max(min(self._procedure.measurement_period_s, left_s), 1e-9))
        self._access_s = self._executes_until_s = self.ready_s
        self._log("interruption", NO_PASS, self.serving, "access")

    def _serving_sets(self) -> None:
        source, target = self.serving, self._target
        if self._now_s <= self._executes_until_s:
            self._fail(NO_PASS, source, "target_set", self._spares)
            return
        # A beam sets only since it is pruned, which must not save a link that is out of sync.
        if source.beam != NONE and self._failure_s < NEVER:
            self._link_fails()
            return
        choices, search_s = None, 0.0
        if target.cell == NONE or target.set_s <= self._now_s:
            target = self._admitted((choices := self._choices()) or (), "handover")
            if self._searches and target.satellite not in (NONE, source.satellite):
                search_s = turning.search_s(*self._own, source.satellite, self._now_s)
        decayed = self._block.table.view.links.network.fleet.end_s[source.satellite] <= self._now_s
        reason = "decay" if decayed else "set"
        if target.cell != NONE:
            self._hand_over(target, reason, search_s)
            return
        self._leave()
        self._serve(NO_PASS)
        self._log("loss", source, NO_PASS, reason)
        if choices:
            self._wait()

    def _target_sets(self) -> None:
        self._log("failure", self.serving, self._target, "target_set")
        self._block.admission.release(self._block.place, self._target.cell)
        self._restart_triggers()

    def _link_fails(self) -> None:
        """It is a handover's failure too, if it comes after the entering condition."""
        timed = [each.target for each in self._prepared if each.execute_s < NEVER]
        if not self._procedure.early_preparation:
            timed = [each.target for each in self._sightings]
        entering = [*self._entering(self._now_s), *(timed if self._searches else ())]
        entering = [c for c in entering if self._now_s < c.set_s and c.cell not in self.barred()]
        target = next(iter(entering), NO_PASS) if self._target.cell == NONE else self._target
        prepared = entering if self._procedure.policy.prepared else self._configured()
        self._fail(self.serving, target, "radio_link", prepared)


# What each of the times in `_next_event` leads to, in the order of `Step`.
_WHILE_SERVED = (
    (Step.SCAN, TerminalProcess._scan_for_failure),
    (Step.SET, TerminalProcess._serving_sets),
    (Step.TARGET_SET, TerminalProcess._target_sets),
    (Step.ACCESS, TerminalProcess._random_access),
    (Step.LINK_FAILURE, TerminalProcess._link_fails),
    (Step.COMMAND, TerminalProcess._command_arrives),
    (Step.TRIGGER, TerminalProcess._trigger),
    (Step.TRIGGER, TerminalProcess._report_sighting),
    (Step.SEARCH, TerminalProcess._search),
)
