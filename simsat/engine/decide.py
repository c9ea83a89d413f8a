"""Stage 1 of a run: a group of terminals on one simpy clock, from passes to handover events.

Three kinds of process wait for each other. One advances the satellites by a block of time, and has
all terminals' candidates measured. Each terminal waits for that, and then sleeps from event to
event until the block holds no more. The third hands each finished block on, to be sampled.
"""

import copy
import math
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import simpy

from simsat._numba.threads import batch_size, chunks, thread_count, thread_map
from simsat.array_types import Floats
from simsat.engine.execution import checkpoint
from simsat.engine.policy_watch import PolicyWatch
from simsat.errors import InputError
from simsat.geometry.time import grid_times
from simsat.handover.admission import Admission, SharedCells
from simsat.handover.candidate_table import CandidateTable
from simsat.handover.clock import Clock, Step
from simsat.handover.connections import ConnectionProcess
from simsat.handover.deciding import DecidingPolicy, Steering
from simsat.handover.procedure import Procedure
from simsat.handover.terminal_process import TerminalProcess
from simsat.handover.terminal_state import Assignment, Event
from simsat.handover.timeline import BEFORE_START
from simsat.handover.trackers import MeasurementTracker, PassTracker
from simsat.link.network import NetworkView, connections_of
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.passes import Passes, find_passes
from simsat.scenario.setup import Setup

_Process = Generator[simpy.Event, Any, None]
_MEASUREMENT_BYTES = 256
# Fewer measurements than this are not worth a thread.
_FEWEST_MEASUREMENTS = 8192


class Batch(NamedTuple):
    """Like terminals during one block. `members` are their places in the group.

    `ended` holds the whole passes that end with the block, if the group tracks them.
    """

    members: list[int]
    view: NetworkView
    passes: Passes
    ended: Passes | None


class Block(NamedTuple):
    """A finished block. `events` has each terminal's, and `earlier` its last one before them.

    `loads` is the log of `SharedCells`. `state` is what a later process needs to go on from here.
    """

    start_s: float
    end_s: float
    batches: list[Batch]
    earlier: list[Event]
    events: list[list[Event]]
    loads: list[tuple[int, float, int]]
    state: bytes


class Duties(NamedTuple):
    """What a group does, besides finding its terminals' passes.

    Unless it `decides`, its terminals have no processes, and `replay` gives any events that they
    have in a span. Terminals that `compete` share the cells. Those whose places are `commanded`
    take a program's commands, every `command_period_s`.
    """

    decides: bool = True
    compete: bool = False
    tracks_passes: bool = False
    saves_state: bool = False
    replay: Callable[[float, float], list[list[Event]]] | None = None
    commanded: Collection[int] = ()
    command_period_s: float = 1.0


class Group:
    """Takes the terminals of `setup` through the blocks between `edges_s`, of `block_s` at most.

    `hand_over` gets each finished block. With a `state`, the group goes on from the block that gave
    it. `on_event` hears of each event, with its terminal's place. `decider` is the run's own copy
    of a deciding policy.

    Each connection of a terminal has a place and a process of its own.

    For the block in hand, `tables` has each table of measurements with its terminals' places, and
    `steering` has that of each place.
    """

    def __init__(
        self,
        setup: Setup,
        edges_s: Iterable[float],
        block_s: float,
        duties: Duties,
        hand_over: Callable[[Block], None],
        state: bytes | None = None,
    ) -> None:
        self._setup, self._duties, self._hand_over = setup, duties, hand_over
        self._connections = connections_of(setup.terminals)
        self._procedures = [setup.procedure, *setup.own_procedures.values()]
        procedure, count, edges = setup.procedure, len(self._connections), iter(edges_s)
        start_s = next(edges)
        self.env, self._watch = Clock(start_s), PolicyWatch(procedure.policy)
        self.cells = SharedCells(self.env, *_capacities(setup), count) if duties.compete else None
        self.decider = _own_copy(procedure.policy) if duties.decides else None
        self.on_event: Callable[[int, Event], None] | None = None
        self.batches: list[Batch] = []
        self.tables: list[tuple[list[int], CandidateTable]] = []
        self.steering: dict[int, Steering] = {}
        self._assignments: dict[int, Assignment] = {}
        self._events: list[list[Event]] = [[] for _ in range(count)]
        self._carried = self._fresh(start_s, block_s) if state is None else self._restored(state)
        self.processes = self._carried.processes
        self._opened, self._finished = self.env.event(), simpy.Store(self.env)
        for place, process in enumerate(self.processes):
            self.env.process(self._terminal(place, process))
        self.env.process(self._advance(start_s, edges))
        self.env.process(self._hand_on())

    def run(self) -> None:
        """Go through all blocks, and let go of `hand_over`.

        simpy's processes refer to each other, so the group lasts until the next full collection. A
        run's tables must not last as long, so no process may hold `hand_over` while it waits.
        """
        self.env.run()
        self._hand_over = lambda _: None

    # The processes

    def _advance(self, start_s: float, edges_s: Iterable[float]) -> _Process:
        for end_s in edges_s:
            yield from self.env.wait(start_s, Step.BLOCK, 1)
            self._open(start_s, end_s)
            opened, self._opened = self._opened, self.env.event()
            opened.succeed()
            yield from self.env.wait(end_s, Step.BLOCK, 0)
            self._finished.put([self._close(start_s, end_s)])
            start_s = end_s

    def _terminal(self, place: int, process: TerminalProcess) -> _Process:
        while True:
            yield self._opened
            yield from process.run(self.env, self._assignments.pop(place))

    def _hand_on(self) -> _Process:
        while True:
            # The block comes in a list, so that simpy's events do not keep it alive.
            blocks = yield self._finished.get()
            self._hand_over(blocks.pop())

    # A block

    def _open(self, start_s: float, end_s: float) -> None:
        setup, duties, carried = self._setup, self._duties, self._carried
        is_bare = not (duties.decides or duties.replay)
        views = look(setup, carried.members, start_s, end_s, passes_only=is_bare)
        found: dict[object, Passes] = {}  # a terminal's connections share them
        for members, view, tracker in zip(carried.members, views, carried.passes, strict=True):
            first, ended = view.equipment, None
            if (sky := (first.name, len(members), first.mask)) not in found or duties.commanded:
                found[sky] = find_passes(view.ephemeris, view.tracks, [first.mask] * len(members))
            passes = found[sky]
            if duties.tracks_passes and not first.connection.number:
                passes, ended = tracker.join(passes, start_s, end_s)
                if end_s == setup.scenario.simulation.duration_s:
                    ended = Passes.joined(ended, tracker.still_up)
            self.batches.append(Batch(members, view, passes, ended))
        if duties.decides:
            self._measure(grid_times(start_s, end_s, setup.procedure.measurement_period_s))

    def _measure(self, t_s: Floats) -> None:
        def measure(
            job: tuple[int, int, int, MeasurementTracker],
        ) -> tuple[list[int], CandidateTable]:
            batch, span, tracker = self.batches[job[0]], slice(*job[1:3]), job[3]
            table = tracker.measure(batch.view[span], batch.passes.of_terminals(span), t_s)
            return batch.members[span], table

        measured = thread_map(measure, self._carried.trackers)
        self._watch.check([each for _, each in measured if each.procedure is self._setup.procedure])
        for members, table in measured:
            self.steering.update(zip(members, self._steering(members, table), strict=False))
            self.tables.append((members, table))
            for k, place in enumerate(members):
                given = self.cells or Admission(), self.steering.get(place), self._log
                self._assignments[place] = Assignment(table, k, place, *given)

    def _steering(self, members: list[int], table: CandidateTable) -> list[Steering]:
        """Each member's, or none if the policy's condition decides."""
        is_commanded = members[0] in self._duties.commanded
        decider = self.decider if table.procedure is self._setup.procedure else None
        period_s = self._setup.procedure.decision_period_s if decider else None
        period_s = self._duties.command_period_s if is_commanded else period_s
        if period_s is None or self.cells is None:
            return []
        return Steering.of_all(table, period_s, self.cells, decider, is_commanded)

    def _log(self, place: int, event: Event) -> None:
        self._events[place].append(event)
        if self.on_event:
            self.on_event(place, event)

    def _close(self, start_s: float, end_s: float) -> Block:
        replay, last = self._duties.replay, self._carried.last_events
        events = replay(start_s, end_s) if replay else self._events
        batches, earlier = self.batches, last.copy()
        self.batches, self.tables, self.steering = [], [], {}
        self._events = [[] for _ in events]
        last[:] = [own[-1] if own else before for before, own in zip(last, events, strict=True)]
        loads = self.cells.take_log(end_s) if self.cells else []
        state = self._saved() if self._duties.saves_state else b""
        return Block(start_s, end_s, batches, earlier, events, loads, state)

    # What is carried from block to block

    def _fresh(self, start_s: float, block_s: float) -> checkpoint.Carried:
        kinds, size = dict[object, list[int]](), _measured_together(self._setup, block_s)
        for place, terminal in enumerate(self._connections):
            kinds.setdefault((terminal.kind, place in self._duties.commanded), []).append(place)
        members = list(kinds.values())
        deciding = self._connections if self._duties.decides else ()
        return checkpoint.Carried(
            members,
            [PassTracker() for _ in members],
            [
                (k, span.start, span.stop, MeasurementTracker(self._procedure(own[0])))
                for k, own in enumerate(members if deciding else ())
                for span in chunks(len(own), size)
            ],
            self._processes(start_s) if deciding else [],
            [BEFORE_START] * len(self._connections),
        )

    def _procedure(self, place: int) -> Procedure:
        name = self._connections[place].connection.policy
        return self._setup.own_procedures[name] if name else self._setup.procedure

    def _processes(self, start_s: float) -> list[TerminalProcess]:
        """One for each connection. Those of a terminal that may want one cell know each other."""
        processes: list[TerminalProcess] = []
        for terminal in self._setup.terminals:
            own = [each.connection for each in connections_of([terminal])]
            rivals = [[b.number for b in own if b != a and a.meets(b)] for a in own]
            procedures = [self._procedure(len(processes) + k) for k in range(len(own))]
            tied = {
                k: ConnectionProcess(procedures[k], start_s)
                for k, each in enumerate(rivals)
                if each
            }
            for k, process in tied.items():
                process.rivals = [tied[other] for other in rivals[k]]
            processes += [
                tied.get(k) or TerminalProcess(each, start_s) for k, each in enumerate(procedures)
            ]
        return processes

    def _saved(self) -> bytes:
        carried = self._carried._replace(held=self.cells.held() if self.cells else ())
        if self.decider is not None:
            memory = checkpoint.save_policy(self.decider, self._setup.procedure.policy)
            carried = carried._replace(memory=memory)
        return checkpoint.save(carried, self._procedures)

    def _restored(self, state: bytes) -> checkpoint.Carried:
        carried = checkpoint.restore(state, self._procedures)
        if self.cells:
            for place, process in enumerate(carried.processes):
                self.cells.serve(place, process.serving.cell, self.env.now)
            for place, cell in carried.held:
                self.cells.request(place, cell)
        if self.decider is not None:
            checkpoint.restore_policy(self.decider, carried.memory)
        return carried


def look(
    setup: Setup,
    batches: Sequence[Sequence[int]],
    start_s: float,
    end_s: float,
    passes_only: bool = False,
) -> list[NetworkView]:
    """The view of a block for each batch of like terminals, given by their places.

    With `passes_only`, the views may lack the satellites that are out of sight.
    """
    network, terminals = setup.network, connections_of(setup.terminals)
    sites = [(each.track, each.mask) for each in setup.terminals]
    sites += [(each.track, each.mask) for each in network.fleet.gateways]
    ephemeris = Ephemeris(network.fleet, start_s, end_s, only_near=sites if passes_only else ())
    return [NetworkView(tuple(terminals[k] for k in own), network, ephemeris) for own in batches]


def _measured_together(setup: Setup, block_s: float) -> int:
    """How many like terminals share a table: enough to dwarf Python, and some for each thread."""
    procedure = setup.procedure
    in_view = 1.0 + len(setup.network.fleet.satellites) / 100  # as for a low orbit
    instants = min(block_s, setup.scenario.simulation.duration_s) / procedure.measurement_period_s
    each = in_view * procedure.cells.per_satellite * max(instants, 1.0)
    shared = max(len(setup.terminals) / thread_count(), _FEWEST_MEASUREMENTS / each)
    return min(batch_size(_MEASUREMENT_BYTES * each), math.ceil(shared))


def _capacities(setup: Setup) -> tuple[Floats, int]:
    """How many terminals each satellite's cells admit, and the most beams that are cells."""
    limits = np.array([section.capacity or math.inf for section in setup.scenario.constellation])
    beams = max((cells.layout.serving_beams for _, cells in setup.procedure.cells.beams), default=0)
    return limits[setup.network.fleet.constellation_of].astype(float), beams


def _own_copy(policy: object) -> DecidingPolicy | None:
    if not isinstance(policy, DecidingPolicy):
        return None
    try:
        return copy.deepcopy(policy)
    except Exception as error:
        raise InputError(
            f"{type(policy).__name__} cannot be copied ({error}), and each run needs its own. "
            "Keep open files and the like out of its attributes."
        ) from error
