"""A run that a program steps through and steers."""

import warnings
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import simpy

from simsat.engine.decide import Block, Duties, Group
from simsat.engine.decisions import Decisions
from simsat.engine.execution.planning import decision_block_s
from simsat.engine.observations import ALWAYS, SKY_COLUMNS, Observer
from simsat.engine.records import Recorder
from simsat.engine.runner import Job, Progress
from simsat.errors import InputError, suggestion
from simsat.geometry.time import grid_index
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.clock import Step
from simsat.handover.deciding import Candidates, index_of, is_time, pass_number
from simsat.handover.policies import Policy
from simsat.handover.terminal_state import Event
from simsat.handover.triggers import after
from simsat.link.network import connections_of
from simsat.results.run import Run
from simsat.results.stores import MemoryStore
from simsat.scenario.scenario import Scenario, as_scenario
from simsat.scenario.setup import Setup, build_terminals, set_up

Command = str | tuple[str, int | None] | None

# Blocks start short, so that the first step is quick, and then grow.
_FIRST_BLOCK_STEPS = 512
# What never changes in place, and so is shared with a copy.
_SETTINGS = "_setup", "_period_s", "_places", "_index", "_satellites", "_longest_steps"


class Outcome(NamedTuple):
    """What happened to a terminal in one step of a `Simulation`.

    Attributes:
        served_share: The share of the step in which it was served, from 0 to 1.
        handovers: The number of its handovers.
        failures: The number of its handover failures and radio link failures.
        rejections: How often a full cell refused it.
    """

    served_share: float
    handovers: int
    failures: int
    rejections: int


class Simulation:
    """A run that a program steps through, to order the handovers or to run its own simpy processes.

    After Ctrl-C or an error within a step, it refuses to go on until `restart`. It can be copied
    and pickled: the copy repeats the commands since the last restart, without your own processes.

    Args:
        scenario: A `Scenario`, the path of a TOML file, or the name of a bundled scenario.
        decision_period_s: The time that each `step` advances.
        terminals: The terminals that the program steers, by name or index. By default, all. With
            an empty list, the policy decides for all. Of several connections, it steers the first.
        policy: Replaces the scenario's policy. The other terminals follow it, and it picks a cell
            for a steered terminal that needs one and has no command.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 5})
        >>> simulation = simsat.Simulation(scenario)
        >>> while not simulation.done:
        ...     nearest = simulation.observe().sort("range_m").unique("terminal", keep="first")
        ...     simulation.step(dict(nearest.select("terminal", "satellite").rows()))
        >>> simulation.result().handovers.collect()["event"][0]
        'attach'
    """

    _group: Group
    _step: int
    _event_count: int
    _event_hash: int
    _last_step: tuple[float, float, dict[int, Event], dict[int, list[Event]]] | None

    def __init__(
        self,
        scenario: Scenario | str | Path,
        decision_period_s: float = 1.0,
        *,
        terminals: Iterable[str | int] | str | int | None = None,
        policy: Policy | None = None,
    ) -> None:
        if not is_time(decision_period_s):
            raise InputError(f"decision_period_s is {decision_period_s!r}: give a time above 0")
        setup, self._period_s = set_up(as_scenario(scenario), policy), float(decision_period_s)
        self._places = self._index = {
            each.name: k
            for k, each in enumerate(connections_of(setup.terminals))
            if not each.connection.number
        }
        if terminals is not None:
            every = dict(enumerate(self._index))
            given = [terminals] if isinstance(terminals, str | int) else terminals
            chosen = {self._find(n if isinstance(n, str) else every.get(n, str(n))) for n in given}
            self._index = {name: k for name, k in self._places.items() if k in chosen}
        period_s = setup.procedure.decision_period_s or (self._period_s if self._index else None)
        self._setup = replace(setup, procedure=replace(setup.procedure, decision_period_s=period_s))
        self._satellites = {name: k for k, name in enumerate(setup.network.fleet.satellites)}
        self._recorder, self._observer = Recorder(setup), Observer(setup, self._index.values())
        longest_s = decision_block_s(
            self._setup, self._period_s if self._index else period_s, observed=True
        )
        self._longest_steps = max(int(longest_s / self._period_s), 1)
        self.restart()

    def __getstate__(self) -> dict[str, Any]:
        self._group.env.require_intact()
        settings = {name: getattr(self, name) for name in _SETTINGS}
        span_s, history = (self._edges_s[0], self._end_s), (self._commands.copy(), self._last_step)
        reached = self.env.now, self._step, self._paused_step, self._event_count, self._event_hash
        return {"settings": settings, "span_s": span_s, "history": history, "reached": reached}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Generators cannot be copied, so the same commands lead to the same state again."""
        vars(self).update(state["settings"])
        self._recorder = Recorder(self._setup)
        self._observer = Observer(self._setup, self._index.values())
        self.restart(None, *state["span_s"])
        commands, self._last_step = state["history"]
        for step, numbers in commands:
            self._pause(step - self._step)
            self._command(numbers)
        now_s, step, paused_step, *events = state["reached"]
        self._pause(paused_step - self._step)
        if now_s > self.env.now:
            self.env.run(until=now_s)
        while (self._step < step or self._event_count < events[0]) and self.env.peek() < np.inf:
            self.env.step()
        if [self._event_count, self._event_hash] != events:
            raise InputError(
                "The simulation cannot be copied: the same commands gave other events. Keep the "
                "policy's state, such as its random generator, in the policy's own attributes."
            )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Simulation":
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the seed of the last restart."""
        return self._setup.scenario

    @property
    def policy(self) -> Policy:
        """The policy that was given, or else the scenario's."""
        return self._setup.procedure.policy

    @property
    def terminals(self) -> list[str]:
        """The names of the steered terminals."""
        return list(self._index)

    @property
    def done(self) -> bool:
        """Whether the end is reached."""
        return self._group.env.now > self._end_s - 1e-9  # simpy's `until` may round

    @property
    def t_s(self) -> float:
        """The time of the next decision, in seconds."""
        return self._decision_s

    @property
    def env(self) -> simpy.Environment:
        """The run's simpy environment, whose time is in seconds.

        Start your own processes with `env.process`. Both `env.run(until=...)` and `step` move the
        whole simulation. Your processes are never saved or copied, and `restart` makes a new
        environment without them.
        """
        return self._group.env

    def next_event(self, terminal: str) -> simpy.Event:
        """Return a simpy event whose value is a terminal's next row of `handovers`, as a dict.

        A process that asks again at once misses no row, even of the same instant.

        Args:
            terminal: Any terminal's name, whether it is steered or not.

        Examples:
            >>> import simsat
            >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 5})
            >>> simulation = simsat.Simulation(scenario, terminals=[])
            >>> simulation.env.run(simulation.next_event("car"))["event"]
            'attach'
        """
        if terminal not in self._places:
            raise InputError(
                f"There is no terminal {terminal!r}.{suggestion(terminal, self._places)}"
            )
        if (place := self._places[terminal]) not in self._awaited:
            self._awaited[place], self._rows[place] = self.env.event(), simpy.Store(self.env)
            self.env.process(self._deliver(place))
        return self._awaited[place]

    def restart(
        self, seed: int | None = None, start_s: float = 0.0, end_s: float | None = None
    ) -> None:
        """Begin again, with no terminal attached, and without reading the orbits again.

        Args:
            seed: Replaces the scenario's seed.
            start_s: Where in the scenario's duration to begin.
            end_s: Where to end. By default, at the scenario's end.
        """
        duration_s = self.scenario.simulation.duration_s
        end_s = duration_s if end_s is None else end_s
        if not 0.0 <= start_s < end_s <= duration_s:
            raise InputError(
                f"give 0 <= start_s < end_s <= {duration_s:g}, the scenario's duration"
            )
        setup = self._setup if seed in (None, self.scenario.simulation.seed) else self._seeded(seed)
        if hasattr(self, "_group"):
            self._group.env.is_intact = False  # its processes would act on the new start
        self._setup = setup
        self._step, self._end_s = grid_index(start_s, self._period_s), float(end_s)
        self._decision_s, self._paused_step = self._time_s(self._step), NONE
        self._store, self._edges_s = MemoryStore(), [self.t_s]
        duties = Duties(
            compete=True, commanded={*self._index.values()}, command_period_s=self._period_s
        )
        edges_s, block_s = self._block_edges_s(self._step), self._longest_steps * self._period_s
        group = Group(self._setup, edges_s, block_s, duties, self._keep)
        group.on_event, self._event_count, self._event_hash = self._hear, 0, 0
        self._commands: list[tuple[int, dict[int, int]]] = []
        self._awaited: dict[int, simpy.Event] = {}
        self._rows: dict[int, simpy.Store] = {}
        self._heard: dict[int, list[Event]] = {}
        self._last_step = None
        group.env.process(self._count_decisions())
        self._group = group
        self._pause()

    def observe(self, columns: Iterable[str] | None = None) -> pl.DataFrame:
        """Return a row for each steered terminal and each cell that it has in view at `t_s`.

        The columns are `terminal`, `satellite`, `beam`, `serving`, `load`, `capacity`, `usable`,
        `free` (whether the terminal takes a command now) and the attributes of a `Sky`.

        Args:
            columns: The attributes of a `Sky` to include. By default, all; fewer are quicker.
        """
        self._require_running()
        columns = SKY_COLUMNS if columns is None else columns
        asked = [columns] if isinstance(columns, str) else columns
        names = [name for name in asked if name not in ALWAYS]
        if unknown := [name for name in names if name not in SKY_COLUMNS]:
            raise InputError(f"{unknown[0]!r} is none of {', '.join(SKY_COLUMNS)}")
        if not self._index:
            raise InputError(
                "No terminal is steered, so none is observed. Name some in `terminals`."
            )
        return self._observer.at(self._group, self.t_s, names)

    def candidates(self, terminal: str) -> Candidates:
        """Return the cells that one terminal has in view, as arrays, valid until the next step.

        Args:
            terminal: A steered terminal's name.
        """
        self._require_running()
        k = self._find(terminal)
        return self._group.steering[k].candidates(self.t_s, self._group.processes[k].serving)

    def step(self, commands: Mapping[str, Command] | None = None) -> None:
        """Order handovers, and run to the next decision time.

        Args:
            commands: The target of each terminal, by its name: a satellite's name, or (name, beam).
                A name alone means the beam whose centre is nearest. A terminal that is left out, or
                is not free, keeps its cell.
        """
        self._require_running(at_decision=bool(commands))
        if not isinstance(commands, Mapping | None):
            raise InputError('give commands as a dict, such as {"car": "starlink-3-7"}')
        self._pause()
        group, before_s = self._group, self.t_s
        numbers = {self._find(n): self._resolve(n, each) for n, each in (commands or {}).items()}
        try:
            self._command(numbers)
            states = {k: group.processes[k].standing(before_s) for k in self._index.values()}
            self._heard = events = {k: list[Event]() for k in states}
            self._pause(steps=1)
            self._heard, self._last_step = {}, (before_s, self.t_s, states, events)
        except BaseException:
            group.env.is_intact = False
            raise

    def outcome(self, terminal: str) -> Outcome:
        """Return what happened to a terminal in the last step.

        Args:
            terminal: A steered terminal's name.

        Returns:
            The step's `served_share`, from 0 to 1, and its counts of `handovers`, `failures` and
                `rejections` by a full cell.
        """
        self._group.env.require_intact()
        if self._last_step is None:
            raise InputError("there is no outcome before the first step")
        k, (before_s, after_s, states, events) = self._find(terminal), self._last_step
        ends_s = [*(event.t_s for event in events[k]), after_s]
        served_s = sum(
            max(end_s - max(event.t_s, event.ready_s), 0.0)
            for event, end_s in zip([states[k], *events[k]], ends_s, strict=True)
            if event.cell != NONE
        )
        counts = Counter(event.event for event in events[k])
        share = served_s / (after_s - before_s) if after_s > before_s else 0.0
        return Outcome(share, counts["handover"], counts["failure"], counts["rejected"])

    def result(
        self,
        out: str | Path | None = None,
        *,
        workers: int = 1,
        scheduler: str | None = None,
        progress: Progress | None = None,
    ) -> Run:
        """Sample the channel along the handovers that were made, once the simulation is done.

        Args:
            out: The folder for the results. With None, they stay in memory.
            workers: The number of local processes that share the terminals.
            scheduler: The address of a Dask scheduler, whose workers then share the terminals.
            progress: Called with the number of parts done and their total.
        """
        self._group.env.require_intact()
        if not self.done:
            raise InputError(f"The simulation stands at {self.env.now:g} s. Step until it is done.")
        self._pause()
        if (self._edges_s[0], self._end_s) != (0.0, self.scenario.simulation.duration_s):
            raise InputError("A run needs the whole duration. Restart with no start_s or end_s.")
        decided = self._setup, Decisions(self._store, self._edges_s)
        job = Job(self.scenario, out, workers=workers, scheduler=scheduler, decided=decided)
        return job.run(progress or (lambda done, total: None))

    def _command(self, numbers: dict[int, int]) -> None:
        if given := {k: number for k, number in numbers.items() if number != NONE}:
            self._commands.append((self._step, given))
        for k, number in given.items():
            self._group.steering[k].command = self.t_s, number

    def _time_s(self, step: int) -> float:
        return min(after(0.0, step * self._period_s), self._end_s)

    def _block_edges_s(self, step: int) -> Iterator[float]:
        yield self._time_s(step)
        for doublings in count():
            if self._time_s(step) == self._end_s:
                return
            step += min(_FIRST_BLOCK_STEPS << min(doublings, 32), self._longest_steps)
            yield self._time_s(step)

    def _keep(self, block: Block) -> None:
        self._edges_s.append(block.end_s)
        Decisions(self._store, self._edges_s).write(block)

    def _count_decisions(self) -> Generator[simpy.Event, Any, None]:
        """Move `t_s` on as the decisions of each time begin, however the clock is run."""
        while self._decision_s < self._end_s:
            yield from self._group.env.wait(self._decision_s, Step.DECISION, -1)
            self._step += 1
            self._decision_s = self._time_s(self._step)

    def _pause(self, steps: int = 0) -> None:
        """Run all events that come before the next decisions, or those that many steps later."""
        if self._paused_step == self._step + steps:
            return
        if self.env.active_process is not None:
            raise InputError(
                "A process cannot step or observe the simulation that runs it. Wait for "
                "next_event there, and step from outside."
            )
        clock = self._group.env
        try:
            for event in clock.wait(self._time_s(self._step + steps), Step.DECISION, -2):
                clock.run(event)
            self._paused_step = self._step
        except BaseException:
            clock.is_intact = False
            raise

    def _hear(self, place: int, event: Event) -> None:
        self._event_count += 1
        self._event_hash = hash((self._event_hash, place, event.t_s, event.cell))
        if place in self._heard:
            self._heard[place].append(event)
        if not self._rows:
            return
        batch = next(each for each in self._group.batches if place in each.members)
        if (first := place - batch.view.equipment.connection.number) in self._rows:
            events = [[event] if k == place else [] for k in batch.members]
            self._rows[first].put(self._recorder.handovers(batch.view, events).row(0, named=True))

    def _deliver(self, place: int) -> Generator[simpy.Event, Any, None]:
        while True:
            row = yield self._rows[place].get()
            awaited, self._awaited[place] = self._awaited[place], self.env.event()
            awaited.succeed(row)
            yield self.env.timeout(0)  # so that the listeners can ask for the next row first

    def _seeded(self, seed: int | None) -> Setup:
        setup, scenario = self._setup, self.scenario.with_settings({"simulation.seed": seed})
        with warnings.catch_warnings(action="ignore"):  # the first setup has given them
            terminals = build_terminals(scenario)
        cells = replace(setup.procedure.cells, seed=scenario.simulation.seed)
        procedure = replace(setup.procedure, cells=cells)
        own = {name: replace(each, cells=cells) for name, each in setup.own_procedures.items()}
        return replace(
            setup, scenario=scenario, terminals=terminals, procedure=procedure, own_procedures=own
        )

    def _require_running(self, at_decision: bool = True) -> None:
        self._group.env.require_intact()
        if at_decision and self._paused_step != self._step and not self.done:
            self._pause()
        if self.done:
            raise InputError("The simulation is done. Take its result, or restart it.")

    def _find(self, terminal: str) -> int:
        if terminal not in self._index:
            hint = suggestion(terminal, self._index)
            raise InputError(f"There is no terminal {terminal!r} to steer.{hint}")
        return self._index[terminal]

    def _resolve(self, terminal: str, command: Command) -> int:
        """The number of the pass that a command means."""
        if command is None:
            return NONE
        parts = command if isinstance(command, tuple | list) else (command, None)
        satellite, beam = parts if len(parts) == 2 else (None, None)
        if not (isinstance(satellite, str) and isinstance(beam, int | np.integer | None)):
            raise InputError(f"{command!r} is no command: give a satellite's name, or (name, beam)")
        seen = self.candidates(terminal)
        index = index_of(seen, self._satellites.get(satellite, NONE), beam)
        if index is None:
            raise InputError(f"{terminal} does not have {command!r} in view at {self.t_s:g} s.")
        return pass_number(seen, index)
