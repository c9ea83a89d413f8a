"""What like terminals' measurements carry from block to block: open passes and filters."""

import math

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import warn
from simsat.handover.candidate_table import CandidateTable
from simsat.handover.cells.cell_passes import NONE, CellRows
from simsat.handover.cells.cell_view import CellView
from simsat.handover.policy_checks import is_built_in, require_same_answers
from simsat.handover.procedure import Procedure
from simsat.handover.sky import POWERS, Sky
from simsat.handover.triggers import Scores, filter_weight, smooth
from simsat.link.network import NetworkView
from simsat.orbits.passes import Passes

_TERMINAL_SHIFT = 40  # a cell's number is below this power of two
FREE_MEASURING = (
    "The policy follows the power of all satellites in view, which a narrow beam cannot measure "
    "while it receives one. With no time to turn, that costs nothing, so the service is overrated. "
    'Set handover.preset = "3gpp", or give the terminal\'s pointing a slew_deg_s or repointing_s.'
)


class OpenPasses:
    """Finds which passes of a block go on from the block before."""

    def __init__(self) -> None:
        self._count = 0
        self.numbers: Ints = np.empty(0, int)
        self._keys: Ints = np.empty(0, int)
        self._rise_s: Floats = np.empty(0)

    def join(
        self, terminal: Ints, keys: Ints, rise_s: Floats, set_s: Floats, span_s: tuple[float, float]
    ) -> Ints:
        """Each earlier pass's index in this block, or `NONE`. Their true rises go into `rise_s`.

        `keys` tells a terminal's satellites or cells apart.
        """
        keys = (terminal << _TERMINAL_SHIFT) + keys
        fresh = np.flatnonzero(rise_s == span_s[0])
        _, ending, starting = np.intersect1d(self._keys, keys[fresh], return_indices=True)
        continued = np.full(self._count, NONE)
        continued[self.numbers[ending]] = fresh[starting]
        rise_s[fresh[starting]] = self._rise_s[ending]
        self._count, self.numbers = len(keys), np.flatnonzero(set_s == span_s[1])
        self._keys, self._rise_s = keys[self.numbers], rise_s[self.numbers]
        return continued


class PassTracker:
    """The satellites' passes, whole."""

    def __init__(self) -> None:
        self._open = OpenPasses()
        self.still_up = Passes(*np.empty((2, 0), int), *np.empty((3, 0)))

    def join(self, found: Passes, start_s: float, end_s: float) -> tuple[Passes, Passes]:
        """The block's passes, joined to the last block's, and those now known to be over."""
        earlier, was_open = self.still_up, self._open.numbers
        ends = found.terminal, found.satellite
        rise_s, peak_deg = found.rise_s.copy(), found.max_elevation_deg.copy()
        new = self._open.join(*ends, rise_s, found.set_s, (start_s, end_s))[was_open]
        goes_on, new = new != NONE, new[new != NONE]
        peak_deg[new] = np.maximum(peak_deg[new], earlier.max_elevation_deg[goes_on])
        passes = Passes(*ends, rise_s, found.set_s, peak_deg)
        self.still_up = passes[self._open.numbers]
        return passes, Passes.joined(earlier[~goes_on], passes[passes.set_s < end_s])


class MeasurementTracker:
    """The cells' passes, and the layer-3 filters of the score and of a joined power condition."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure, self._open = procedure, OpenPasses()
        self._filtered_score: Floats = np.empty(0)
        self._filtered_power: Floats = np.empty(0)
        self._earlier: list[tuple[int, int]] | None = None
        self._trusted: list[int] = []
        self._reads_power = False

    def measure(self, links: NetworkView, visible: Passes, t_s: Floats) -> CandidateTable:
        """The table at the instants `t_s`, for the block of `links` and its satellites' passes.

        A pass that began in an earlier block has its true rise.
        """
        procedure, policy = self._procedure, self._procedure.policy
        view = CellView(links, visible, procedure.cells)
        passes, span_s = view.passes, (links.ephemeris.start_s, links.ephemeris.end_s)
        continued = self._open.join(
            passes.terminal, passes.cell, passes.rise_s, passes.set_s, span_s
        )
        self._filtered_score, self._filtered_power = (
            carried_over(each, continued, len(passes), math.nan)
            for each in (self._filtered_score, self._filtered_power)
        )
        rows = CellRows(passes, t_s)
        table = CandidateTable.ranked(procedure, view, rows)
        if not is_built_in(policy):
            self._check_policy(table)
        joined = procedure.power_condition
        may_leave, table.may_enter = table.ask("may_leave"), table.ask("may_enter")
        if not self._reads_power and (joined or not table.columns.keys().isdisjoint(POWERS)):
            self._reads_power = True
            if not is_built_in(policy) and table.has_narrow_beam and not table.turns:
                warn(FREE_MEASURING)
        table.reads_power = self._reads_power
        # A beam that turns measures other satellites too seldom for the filter to remember any.
        is_filtered = not table.turns or not table.reads_power or bool(procedure.cells.beams)
        coefficient = policy.filter_coefficient if is_filtered else 0.0
        score = self._filter(table.score, rows, coefficient, self._filtered_score)
        power: Floats = np.empty(0)
        if joined:
            coefficient = joined.filter_coefficient if is_filtered else 0.0
            power = self._filter(
                Sky(table).rsrp_dbm.copy(), rows, coefficient, self._filtered_power
            )
        if table.seems_in_sync is not None and not table.is_blind:
            table.may_enter &= table.seems_in_sync
        if len(table.nearer):
            table.may_enter &= table.nearer == NONE
        shared = score, may_leave, table.may_enter, table.nearer, power
        owns = [table.passes_of(k) for k in range(len(links.terminals))]
        table.scores = [
            Scores(
                t_s, rows.first[own], rows.last[own], rows.offset[own], passes.set_s[own], *shared
            )
            for own in owns
        ]
        numbers = np.append(passes.number, NONE)[continued]
        table.continued = [numbers[low:high] for low, high in self._earlier or [(0, 0)] * len(owns)]
        self._earlier = [(own.start, own.stop) for own in owns]
        table.release()
        return table

    def _check_policy(self, table: CandidateTable) -> None:
        """Try a user's policy on single instants, at each terminal's first measurements."""
        for k in sorted(set(range(len(table.view.links.terminals))) - set(self._trusted)):
            if len(sky := table.sky_of(k)):
                probes_s = np.unique(np.quantile(sky.t_s, (0.0, 0.5, 1.0), method="lower"))
                alone = [sky_at(table, k, t_s) for t_s in probes_s]
                require_same_answers(self._procedure.policy, sky, alone)
                self._trusted.append(k)

    def _filter(self, values: Floats, rows: CellRows, coefficient: float, state: Floats) -> Floats:
        if coefficient:
            values = values.copy()
            weight = filter_weight(coefficient, self._procedure.measurement_period_s)
            smooth(values, rows.offset, rows.counts, weight, state)
        return values


def carried_over(values: Floats, continued: Ints, count: int, blank: float) -> Floats:
    """The last block's (pass, ...) values, for this block's `count` passes."""
    carried, kept = np.full((count, *values.shape[1:]), blank), continued != NONE
    carried[continued[kept]] = values[kept]
    return carried


def sky_at(table: CandidateTable, terminal: int, t_s: float) -> Sky:
    """What a terminal measures at one instant, worked out anew."""
    rows = CellRows.reaching(table.rows.passes[table.passes_of(terminal)], np.array([t_s]))
    return CandidateTable(table.procedure, table.view, rows).sky_of(terminal)
