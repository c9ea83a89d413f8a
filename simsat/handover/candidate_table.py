"""The table of candidates: a row for each terminal, cell in view and instant, within one block."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simsat._numba.threads import batches, cached_property
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.time import grid_times
from simsat.handover.cells.cell_passes import NONE, CellRows
from simsat.handover.cells.cell_view import CellView
from simsat.handover.policy_checks import ask, is_built_in
from simsat.handover.procedure import Procedure
from simsat.handover.sky import Sky
from simsat.handover.triggers import Scores
from simsat.link.levels import (
    LINK_BYTES,
    Levels,
    beams_levels,
    most_in_view,
    other_satellites,
)

NEVER = math.inf
# In cell radii. A terminal on the line between two beams must not change for a rounding error.
_NEARER_BY = 1e-3
# With so few satellites in view, every candidate's SINR costs less than asking for some.
_FEW_IN_VIEW = 3
_ROWS_AHEAD = 2048


class Pass(NamedTuple):
    """A cell's pass. `number` counts the terminal's in the block. `set_s` is at most its end."""

    cell: int
    satellite: int
    beam: int
    number: int
    set_s: float


NO_PASS = Pass(NONE, NONE, NONE, NONE, NEVER)
Message = tuple[int, int, int, float]
"""A terminal, a satellite, a beam and a time."""


class CandidateTable:
    """What like terminals measure of their cells, and how the policy ranks those.

    The arrays follow `rows`. A `Sky` shows the table's `columns`, which are computed when first
    read, and `Candidates` shows one terminal's rows of one instant.

    `in_sync` and `recovered` say whether a link is at or above Qout and Qin, and are None if no
    link ever fails. `decodable` is (down and up, row): whether a message gets through, where that
    is known. Those three are the truth. Decisions read only `seems_in_sync`, which has the
    measurement error. In the rows that are `pending`, all four leave out the other satellites until
    `judge` is called. A tracking antenna sees another sky from each candidate, so the SINR of them
    all would cost the square of the satellites in view.

    `messages` has the same two answers as `decodable` for times that it lacks. `foresight` gives
    a terminal's next messages, if its state has changed since they were last asked for.

    A beam that `turns` takes time to do so, and sees only the satellite that it receives. If the
    policy `reads_power`, the terminal searches the others. If not, it `is_blind` to them.

    `MeasurementTracker` fills in the rest for the table of a block's measurements: `scores` is
    each terminal's input to the trigger scans, and `continued` gives each of the terminal's
    passes in the block before its number in this one, or `NONE`.
    """

    def __init__(self, procedure: Procedure, view: CellView, rows: CellRows) -> None:
        self.procedure, self.view, self.rows = procedure, view, rows
        self.columns: dict[str, np.ndarray] = {}
        terminals = np.arange(len(view.links.terminals) + 1)
        self._bounds: list[int] = rows.passes.terminal.searchsorted(terminals).tolist()
        self.in_sync: Bools | None = None
        self.recovered: Bools | None = None
        self.seems_in_sync: Bools | None = None
        self.turns, self.reads_power = view.links.equipment.end.pointing.takes_time, False
        self.decodable: Bools | None = None
        self.messages: dict[Message, tuple[bool, bool]] = {}
        self.foresight: dict[int, Callable[[], Iterator[tuple[Pass, float]]]] = {}
        self.pending: Bools | None = None
        self.may_enter: Bools | None = None
        self.scores: list[Scores] = []
        self.continued: list[Ints] = []
        self._between: dict[int, dict[float, tuple[CandidateTable, int]]] = {}
        self._chances_s: dict[int, Floats] = {}

    @classmethod
    def ranked(cls, procedure: Procedure, view: CellView, rows: CellRows) -> "CandidateTable":
        table = cls(procedure, view, rows)
        table.score = table.ask("score")
        table.nearer = table._nearer()
        table._check_sync()
        return table

    score: Floats
    """The policy's, before the layer-3 filter."""

    nearer: Ints
    """As in `triggers.Scores`."""

    @property
    def is_blind(self) -> bool:
        return self.turns and not self.reads_power

    @property
    def has_narrow_beam(self) -> bool:
        """Whether there are satellites that the terminal cannot measure while it receives one."""
        links, terminal = self.view.links, self.view.links.equipment
        is_narrow = terminal.end.is_narrow(terminal.channel.frequencies_hz[0])
        return is_narrow and len(links.network.fleet.satellites) > 1

    def passes_of(self, terminal: int) -> slice:
        return slice(self._bounds[terminal], self._bounds[terminal + 1])

    def rows_of(self, terminal: int) -> slice:
        offset, own = self.rows.offset, self.passes_of(terminal)
        return slice(
            *(offset[k] if k < len(offset) else len(self.rows) for k in (own.start, own.stop))
        )

    def sky_of(self, terminal: int) -> Sky:
        return Sky(self, self.rows_of(terminal), terminal)

    def pass_of(self, terminal: int, number: int) -> Pass:
        if number == NONE:
            return NO_PASS
        passes, k = self.rows.passes, self._bounds[terminal] + number
        cell, satellite = passes.cell.item(k), passes.satellite.item(k)
        return Pass(cell, satellite, passes.beam.item(k), number, passes.set_s.item(k))

    def ask(self, method: str) -> np.ndarray:
        """(row,): a policy's answers. A user's policy is shown one terminal at a time."""
        policy = self.procedure.policy
        if is_built_in(policy):
            return ask(policy, method, Sky(self))
        skies = map(self.sky_of, np.unique(self.rows.passes.terminal).tolist() or [0])
        return np.concatenate([ask(policy, method, sky) for sky in skies])

    def release(self) -> None:
        """Free the working arrays, and all columns unless decisions will read them."""
        self.columns.pop("geometry", None)
        if not self.procedure.decision_period_s:
            self.columns.clear()
            if self.pending is None:
                vars(self).pop("_own_levels", None)

    # Levels: on each cell's own carrier, with a tracking antenna turned to its satellite

    @property
    def levels(self) -> Levels:
        return self._own_levels[0]

    def sinr_db(self, rows: Ints | None = None) -> Floats:
        """The true SINR of some rows, or of all."""
        levels, view, passes = self.levels, self.view, self.rows.passes
        if not view.settings.other_satellites:
            return (levels if rows is None else levels[rows]).sinr_db()[0]
        if rows is None:
            if "true_sinr_db" not in self.columns:
                self.columns["true_sinr_db"] = self.sinr_db(np.arange(len(self.rows)))
            return self.columns["true_sinr_db"]
        if "true_sinr_db" in self.columns:
            return self.columns["true_sinr_db"][rows]
        own, instant = self.rows.locate(rows)
        at = self.rows.t_s[instant], passes.terminal[own], passes.satellite[own]
        sinr_db = np.empty(len(rows))
        for part, links in view.links.by_carrier(at[2]):
            its = at[0][part], at[1][part], at[2][part]
            others = other_satellites(links, view.visible, *its, its[2])
            sinr_db[part] = levels[rows[part]].sinr_db(others)[0]
        return sinr_db

    @cached_property
    def _own_levels(self) -> tuple[Levels, Floats]:
        """What each cell's own satellite decides, and the SNR of an uplink on the same carrier."""
        view, rows = self.view.links, self.rows
        (link, t_s, terminal, satellite), beam = rows.links(), rows.each(rows.passes.beam)
        levels, uplink_db = Levels.empty(1, len(rows)), np.empty(len(rows))
        kind = view.network.fleet.constellation_of[satellite]
        for index, payload in enumerate(view.network.payloads):
            members, layout = np.flatnonzero(kind == index), payload.end.beams
            equipment = view.on_carrier(payload.carrier_hz).equipment
            its_rows = np.flatnonzero(kind[link] == index)
            its_rows = its_rows[np.argsort(link[its_rows], kind="stable")]
            place = members.searchsorted(link[its_rows])
            for part in batches(
                len(members), max(LINK_BYTES, 32 * len(layout.uv) if layout else 0)
            ):
                chosen, span = members[part], slice(*place.searchsorted([part.start, part.stop]))
                links = view.links_to(payload.end, t_s[chosen], terminal[chosen], satellite[chosen])
                own, its_link = its_rows[span], place[span] - part.start
                levels[own], up_db = beams_levels(equipment, payload, links, its_link, beam[own])
                uplink_db[own] = up_db[0]
        return levels, uplink_db

    # Which links work

    def judge(self, rows: Ints) -> bool:
        """Count the other satellites in those rows that are pending. Return whether any was."""
        if self.pending is None or not len(rows := rows[self.pending[rows]]):
            return False
        limits, sinr_db = self.procedure.sinr_limits, self.sinr_db(rows)
        assert limits and self.recovered is not None
        self.pending[rows], down = False, sinr_db >= limits.out_of_sync_db
        self.recovered[rows] &= sinr_db >= limits.in_sync_db
        decodable = None if self.decodable is None else self.decodable[0]
        seems = sinr_db + self._error_db[rows] >= limits.out_of_sync_db
        for flags, holds in (
            (self.in_sync, down),
            (decodable, down),
            (self.seems_in_sync, seems),
            (None if self.is_blind else self.may_enter, seems),
        ):
            if flags is not None:
                flags[rows] &= holds
        return True

    def usable(self, rows: Ints) -> Bools:
        """Whether those rows have a score, and seem in sync as far as the terminal can see."""
        if self.turns:
            return self.score[rows] > -math.inf
        self.judge(rows)
        return self._may_be_usable[rows] if self.pending is None else self._hopeful(rows)

    def _hopeful(self, rows: Ints | slice) -> Bools:
        has_score = self.score[rows] > -math.inf
        return has_score if self.seems_in_sync is None else has_score & self.seems_in_sync[rows]

    @cached_property
    def _may_be_usable(self) -> Bools:
        return self._hopeful(slice(None))

    def _check_sync(self) -> None:
        procedure, view, terminal = self.procedure, self.view, self.view.links.equipment
        if procedure.failure_snr_db is None and procedure.sinr_limits is None:
            return
        self._error_db = Sky(self)._error_db
        if (least_db := procedure.failure_snr_db) is not None:
            self.in_sync = self.recovered = self.levels.snr_db[0] >= least_db
            self.seems_in_sync = self.levels.snr_db[0] + self._error_db >= least_db
        if (limits := procedure.sinr_limits) is None:
            return
        is_costly = (
            view.settings.other_satellites
            and "true_sinr_db" not in self.columns
            and terminal.end.follows_satellites(terminal.channel.frequencies_hz[0])
            and most_in_view(view.visible) > _FEW_IN_VIEW
        )
        sinr_db = self.levels.sinr_db()[0] if is_costly else self.sinr_db()
        down, by_snr = (
            sinr_db >= limits.out_of_sync_db,
            True if self.in_sync is None else self.in_sync,
        )
        self.in_sync, self.recovered = down & by_snr, (sinr_db >= limits.in_sync_db) & by_snr
        seems = sinr_db + self._error_db >= limits.out_of_sync_db
        self.seems_in_sync = seems if self.seems_in_sync is None else seems & self.seems_in_sync
        self.pending = down | seems if is_costly else None
        # An uplink on a carrier of its own would need a second channel for every row.
        if all(view.settings.uplink_hz(p) == p.carrier_hz for p in view.links.network.payloads):
            self.decodable = np.stack([down, self._own_levels[1] >= limits.uplink_db])

    def _nearer(self) -> Ints:
        rows, score = self.rows, self.score
        if not rows.passes.has_beams:
            return np.empty(0, int)
        (link, t_s, *_), offset = rows.links(), Sky(self).beam_offset
        least, nearest = np.full(len(t_s), math.inf), np.full(len(t_s), len(rows))
        np.minimum.at(least, link, offset)
        at_least = np.flatnonzero(offset == least[link])
        np.minimum.at(nearest, link[at_least], at_least)
        row = nearest[link]
        alike = (score == score[row]) & (score > -math.inf) & (offset > offset[row] + _NEARER_BY)
        return np.where(alike, rows.each(rows.passes.number)[row], NONE)

    # One terminal at one instant

    def first_from(self, t_s: float) -> int:
        """The first instant at or after a time. numpy's search would give up the GIL."""
        return bisect_left(self.rows.t_s.data, t_s)

    def rows_at(self, terminal: int, instant: int) -> tuple[Ints, Ints]:
        """The passes of `rows` that hold a terminal's instant, and their rows for it."""
        rows, own = self.rows, self.passes_of(terminal)
        held = np.flatnonzero((rows.first[own] <= instant) & (instant < rows.last[own])) + own.start
        return held, rows.offset[held] - rows.first[held] + instant

    def best_first(self, terminal: int, instant: int, is_measured: bool = True) -> Iterator[int]:
        """The numbers of the usable passes; of equals, the nearest beam, then the first listed.

        Unless it `is_measured`, every cell with a score counts as usable.
        """
        held, rows = self.rows_at(terminal, instant)
        order = np.argsort(-self.score[rows], kind="stable")
        if len(self.nearer):
            order = order[self.nearer[rows[order]] == NONE]
        numbers, rows, start = self.rows.passes.number[held[order]], rows[order], 0
        if not is_measured:
            yield from numbers[self.score[rows] > -math.inf].tolist()
            return
        while start < len(rows):  # a pending row is judged only if the better ones do not serve
            part = slice(start, len(rows) if self.pending is None else 2 * start + 2)
            self.judge(rows[part])
            yield from numbers[part][self._hopeful(rows[part])].tolist()
            start = part.stop

    def at_time(self, terminal: int, t_s: float) -> tuple["CandidateTable", int]:
        """A table that holds any given time for a terminal, and that time's index in it."""
        instant = self.first_from(t_s)
        if instant < len(self.rows.t_s) and self.rows.t_s[instant] == t_s:
            return self, instant
        if t_s not in self._between.get(terminal, ()):
            passes, span = self.rows.passes[self.passes_of(terminal)], self.view.links.ephemeris
            edges_s, instants_s = np.union1d(passes.rise_s, passes.set_s), np.array([t_s])
            if t_s in edges_s and t_s < span.end_s:
                # Most of the cost is in asking at all, so ask about the next rises and sets too.
                in_view = np.count_nonzero((passes.rise_s <= t_s) & (t_s < passes.set_s))
                ahead_s = edges_s[(t_s <= edges_s) & (edges_s < span.end_s)]
                instants_s = ahead_s[: 1 + _ROWS_AHEAD // (in_view + 1)]
            table = self.ranked(self.procedure, self.view, CellRows.reaching(passes, instants_s))
            table.release()
            self._between[terminal] = {t: (table, k) for k, t in enumerate(instants_s.tolist())}
        return self._between[terminal][t_s]

    def next_chance_s(self, terminal: int, after_s: float) -> float:
        """The next rise, or measurement of a cell that may be usable, in the block; or infinity."""
        if terminal not in self._chances_s:
            rows, own = self.rows, self.rows_of(terminal)
            hopeful = rows.locate(own.start + np.flatnonzero(self._hopeful(own)))[1]
            rise_s = rows.passes.rise_s[self.passes_of(terminal)]
            self._chances_s[terminal] = np.unique([*rise_s, *rows.t_s[np.unique(hopeful)], NEVER])
        chances_s = self._chances_s[terminal]
        return float(chances_s[chances_s.searchsorted(after_s, "right")])

    @cached_property
    def instants(self) -> dict[float, int]:
        return {t_s: k for k, t_s in enumerate(self.rows.t_s.tolist())}

    @cached_property
    def by_instant(self) -> tuple[Ints, Ints, Ints]:
        """The rows and their passes, by instant and terminal, and where each such pair starts."""
        rows, count = self.rows, len(self._bounds) - 1
        keys = rows.instant * count + rows.each(rows.passes.terminal)
        order = np.argsort(keys, kind="stable")
        bounds = keys[order].searchsorted(np.arange(len(rows.t_s) * count + 1))
        return order, rows.each(rows.passes.index)[order], bounds

    def every(self, period_s: float) -> "CandidateTable":
        """This table of measurements, or one for decisions at another period."""
        if period_s == self.procedure.measurement_period_s:
            return self
        span = self.view.links.ephemeris
        rows = CellRows(self.rows.passes, grid_times(span.start_s, span.end_s, period_s))
        table = self.ranked(self.procedure, self.view, rows)
        table.release()
        return table
