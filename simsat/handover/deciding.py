"""Policies that decide: they see one terminal's candidates and their load, and may remember."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError
from simsat.handover.admission import SharedCells
from simsat.handover.candidate_table import CandidateTable, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.policies import Policy
from simsat.handover.policy_checks import explained, is_built_in
from simsat.handover.sky import ATTRIBUTES, Sky, column

_SKY_NAMES = frozenset(ATTRIBUTES)


class Candidates:
    """The cells that one terminal has in view at one instant, for a `DecidingPolicy`.

    It also has every array of a `Sky`, such as `elevation_deg`, in the shape (candidate,).

    Attributes:
        terminal: The terminal's name.
        t_s: The time, in seconds from the run's start.
        serving: The index of the serving cell, or None.
        is_due: False if the terminal needs a cell between two decision times.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 10})
        >>> candidates = simsat.Simulation(scenario).candidates("car")
        >>> candidates.serving, bool(candidates.elevation_deg.min() >= 25)
        (None, True)
    """

    def __init__(
        self,
        steering: "Steering",
        table: CandidateTable,
        rows: Ints,
        index: Ints,
        t_s: float,
        own: Pass,
    ) -> None:
        """`rows` are the table's, and `index` their passes among all of the block."""
        self._steering, self._table, self._rows, self._index = steering, table, rows, index
        self.terminal, self.t_s, self.is_due = steering.name, t_s, t_s in steering.table.instants
        own_index = steering.first_pass + own.number
        self.serving = None if own.number == NONE else int(index.searchsorted(own_index))

    def __len__(self) -> int:
        return len(self._rows)

    def __getattr__(self, name: str) -> Any:
        if name not in _SKY_NAMES:
            own = "serving, is_due, load, capacity, usable, score"
            raise AttributeError(f"Candidates have no {name}, but {own}, {', '.join(ATTRIBUTES)}")
        return column(self._table, name)[self._rows]

    @property
    def load(self) -> Ints:
        """(candidate,): the places now taken in each cell, including the terminal's own."""
        return self._steering.loads[self._steering.load_index[self._index]]

    @property
    def capacity(self) -> Floats:
        """(candidate,): the places that each cell has. Infinite where there is no limit."""
        return self._steering.capacity[self._index]

    @property
    def usable(self) -> Bools:
        """(candidate,): whether a cell has a score and its link is in sync. It may be full.

        A cell that another of the terminal's connections holds is not usable.
        """
        usable = self._table.usable(self._rows)
        for cell in self._steering.barred():
            usable = usable & (self._steering.table.rows.passes.cell[self._index] != cell)
        return usable

    @property
    def score(self) -> Floats:
        """(candidate,): the policy's `score`, without the layer-3 filter."""
        return self._table.score[self._rows]


class DecidingPolicy(Policy):
    """The base of handover policies that see load and keep state. Subclass it, and write `decide`.

    It is asked about one terminal after another: at each decision time unless a handover is under
    way, and whenever a terminal needs a cell. It may keep any state in its attributes. A run works
    on its own copy of the object.

    Examples:
        >>> import simsat
        >>> class Emptiest(simsat.DecidingPolicy):
        ...     def decide(self, candidates):
        ...         return candidates.load.argmin() if candidates.serving is None else None
        >>> settings = {"simulation.duration_s": 10, "channel.cap_gain": True}
        >>> scenario = simsat.Scenario.from_file("drive", settings)
        >>> simsat.run(scenario, policy=Emptiest()).handovers.collect()["event"][0]
        'attach'
    """

    decision_period_s: float | None = None
    """The time between decisions, unless the scenario sets one. By default, that of measurements.
    """

    def decide(self, candidates: Candidates) -> int | None:
        """Return the index of the cell to change to, or None to stay.

        With None, a terminal that has no cell takes the one with the best score.

        Args:
            candidates: The cells that the terminal has in view.
        """
        raise NotImplementedError

    def score(self, sky: Sky) -> Floats:
        """Return (row,) scores, by default the elevation. They must not depend on any state.

        They rank the cells where `decide` names none, or a full one.

        Args:
            sky: The measurements.
        """
        return sky.elevation_deg


def is_time(value: object) -> bool:
    """Whether it is a number of seconds that can space a grid, which is kept to the nanosecond."""
    return isinstance(value, Real) and 1e-8 <= float(value) < math.inf


def checked_period_s(policy: DecidingPolicy) -> float | None:
    """Check that a policy has `decide` and a valid decision period, and return that period."""
    name, period_s = type(policy).__name__, policy.decision_period_s
    if type(policy).decide is DecidingPolicy.decide:
        raise InputError(f"{name} needs a method decide(self, candidates)")
    if period_s is not None and not is_time(period_s):
        raise InputError(f"{name}.decision_period_s is {period_s!r}: give a time above 0")
    return None if period_s is None else float(period_s)


@dataclass
class LeastLoaded(DecidingPolicy):
    """Takes the covering cell with the fewest terminals and room for one more; then the highest.

    It changes cell if that leaves it with more than `hysteresis` fewer others to share with.
    """

    hysteresis: float = 0.0

    def score(self, sky: Sky) -> Floats:
        return np.where(sky.beam_offset <= 1.0, sky.elevation_deg - sky.beam_offset, -math.inf)

    def decide(self, candidates: Candidates) -> int | None:
        # Lists are quicker than arrays of a few items.
        load, own, usable = candidates.load.tolist(), candidates.serving, candidates.usable.tolist()
        bar = load[own] - 1 - self.hysteresis if own is not None and usable[own] else math.inf
        if min(load) >= bar:
            return None
        cells = zip(load, candidates.score.tolist(), candidates.capacity.tolist(), strict=True)
        better = [
            (taken, -score, k)
            for k, (taken, score, capacity) in enumerate(cells)
            if usable[k] and taken < min(bar, capacity)
        ]
        return min(better)[-1] if better else None


def pass_number(candidates: Candidates, index: int | None) -> int:
    """The chosen candidate's pass. `NONE` for no choice, or a cell that cannot be attached to."""
    if index is None or (candidates.serving is None and not candidates.usable[index]):
        return NONE
    return int(candidates._index[index]) - candidates._steering.first_pass


def index_of(candidates: Candidates, satellite: int, beam: int | None) -> int | None:
    """The index of a cell, or with no beam of the satellite's nearest. None if not in view."""
    passes, numbers = candidates._table.view.passes, candidates._index
    found = np.flatnonzero(passes.satellite[numbers] == satellite)
    if beam is not None:
        found = found[passes.beam[numbers[found]] == beam]
    if len(found) > 1:
        return int(found[candidates.beam_offset[found].argmin()])
    return int(found[0]) if len(found) else None


class Steering:
    """What decides for one terminal during one block, in place of the policy's condition.

    That is a deciding `policy`, or a program's `command`: a time and the number of a pass. A
    commanded terminal asks the policy only for a cell that it needs and has no command for.
    `measured` is the table of measurements, and `table` that of the decision times.
    """

    @staticmethod
    def of_all(
        measured: CandidateTable,
        period_s: float,
        cells: SharedCells,
        policy: DecidingPolicy | None,
        is_commanded: bool,
    ) -> list["Steering"]:
        """One for each terminal of the table."""
        table, passes = measured.every(period_s), measured.rows.passes
        # By pass, since a decision must take only microseconds.
        index = np.ravel_multi_index((passes.satellite, passes.beam), cells.load.shape, mode="wrap")
        places = cells.load.ravel(), index, cells.capacity[passes.satellite]
        terminals = range(len(table.view.links.terminals))
        return [Steering(measured, table, k, places, policy, is_commanded) for k in terminals]

    def __init__(
        self,
        measured: CandidateTable,
        table: CandidateTable,
        terminal: int,
        places: tuple[Ints, Ints, Floats],
        policy: DecidingPolicy | None,
        is_commanded: bool,
    ) -> None:
        self._measured, self.table, self._terminal, self._policy = measured, table, terminal, policy
        self.loads, self.load_index, self.capacity = places
        terminals = table.view.links.terminals
        self.name, self._count = terminals[terminal].name, len(terminals)
        self.first_pass, self.times_s = table.passes_of(terminal).start, table.instants.keys()
        self.command: tuple[float, int] | None = (-1.0, NONE) if is_commanded else None
        self.barred: Callable[[], set[int]] = set

    def at_time(self, t_s: float) -> tuple[CandidateTable, int]:
        """As `CandidateTable.at_time`, from the table of decisions where that has the time."""
        instant = self.table.instants.get(t_s)
        return (
            self._measured.at_time(self._terminal, t_s)
            if instant is None
            else (self.table, instant)
        )

    def candidates(self, t_s: float, serving: Pass) -> Candidates:
        table, instant = self.at_time(t_s)
        if table is self.table:
            (rows, index, bounds), k = table.by_instant, instant * self._count + self._terminal
            part = slice(bounds.item(k), bounds.item(k + 1))
            return Candidates(self, table, rows[part], index[part], t_s, serving)
        held, rows = table.rows_at(self._terminal, instant)
        return Candidates(self, table, rows, table.rows.passes.index[held], t_s, serving)

    def choose(self, t_s: float, serving: Pass) -> int:
        """The number of a pass, or `NONE`. With no serving cell, it may be asked at any time."""
        if self.command is not None:
            if self.command[0] == t_s and self.command[1] != NONE:
                return self.command[1]
            if serving.cell != NONE:
                return NONE
        if self._policy is None:
            return NONE
        candidates = self.candidates(t_s, serving)
        try:
            answer = self._policy.decide(candidates)
        except (Exception, SystemExit) as error:
            if is_built_in(self._policy) or isinstance(error, MemoryError):
                raise
            raise InputError(
                f"{type(self._policy).__name__}.decide failed{explained(error)}"
            ) from error
        if answer is None:
            return NONE
        is_index = isinstance(answer, int | np.integer) and not isinstance(answer, bool)
        if not (is_index and 0 <= answer < len(candidates)):
            raise InputError(
                f"{type(self._policy).__name__}.decide returned {answer!r}: return None, or the "
                f"index of a candidate, from 0 to {len(candidates) - 1}"
            )
        return pass_number(candidates, operator.index(answer))
