"""Satellites whose states a file tabulates."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.files.readings import some
from simsat.files.time_scales import tai_minus_utc_s, utc_from_tai_s
from simsat.geometry.earth import WGS84
from simsat.geometry.time import Epoch
from simsat.orbits.constellation import Catalogue, Removal
from simsat.orbits.jumps import jump_notes
from simsat.orbits.state_table import Arc, StateTable, build_arcs

TABLE_ENDS = "its table ends"
_ROUNDING_S = 1e-3
_ACCURACY_M = 50.0


class TabulatedConstellation(Catalogue):
    """A satellite is in the run from its table's start to its end, or to a gap too long to bridge.

    At least one table must cover the run's start. Tables with no dates count from t = −`lead_s`.
    """

    def __init__(
        self, tables: Sequence[StateTable], epoch: Epoch, duration_s: float, lead_s: float = 0.0
    ) -> None:
        groups = _by_satellite(tables)
        self._epoch, self.satellites = epoch, tuple(groups)
        self.names = tuple(own[0].name for own in groups.values())
        zero_s = lead_s
        if tables[0].dated:
            if epoch.start is None:
                raise InputError("tabulated orbits need a date: give the simulation a `start`")
            zero_s = epoch.start.timestamp()
            zero_s += float(tai_minus_utc_s(np.array(zero_s)))
        arcs = [_at_start(build_arcs(own, epoch, zero_s)) for own in groups.values()]
        first_s, last_s = np.array([arc.t_s[[0, -1]] for arc in arcs]).T
        self._entry_s = np.where(first_s > _ROUNDING_S, first_s, -np.inf)
        self._end_s = np.where(last_s > 0.0, last_s, -np.inf)
        if not np.any((self._entry_s < 0.0) & (self._end_s > 0.0)):
            raise InputError(
                f"the run starts outside the table, which is from {_when(epoch, first_s[0])} to "
                f"{_when(epoch, last_s[0])}: change simulation.start, or remove it"
            )
        self.eccentricity = np.array([_eccentricity(arc) for arc in arcs])
        self._arcs = [arc.with_margins() for arc in arcs]
        self.removed = sorted(
            (
                Removal(satellite, name, max(end_s, 0.0), TABLE_ENDS)
                for satellite, name, end_s in zip(
                    self.satellites, self.names, self._end_s.tolist(), strict=True
                )
                if end_s < duration_s
            ),
            key=lambda removal: removal.t_s,
        )
        steps_s = np.full(len(arcs), self.node_interval_s)
        self.notes = self._table_notes() + jump_notes(
            self, steps_s, duration_s, "its table", _ACCURACY_M
        )

    @property
    def entry_s(self) -> Floats:
        return self._entry_s

    @property
    def end_s(self) -> Floats:
        return self._end_s

    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        chosen = np.arange(len(self._arcs)) if members is None else members
        t_s = np.asarray(t_s, dtype=float)
        position_m = np.full((len(chosen), len(t_s), 3), np.nan)
        for row, k in enumerate(chosen):
            if self._end_s[k] > 0.0:
                position_m[row] = self._arcs[k].position_m(t_s)
        return self._epoch.to_ecef(position_m, t_s)

    def _table_notes(self) -> list[str]:
        notes = []
        if absent := [each.satellite for each in self.removed if not each.t_s]:
            notes.append(f"the tables of {some(absent)} end before the start: they are left out")
        if len(late := np.flatnonzero(self._entry_s > 0.0)):
            notes.append(
                f"the tables of {some(self.satellites[k] for k in late)} miss the start, and the "
                f"satellites join where they begin (the last at t = {self._entry_s.max():,.0f} s)"
            )
        if ending := [each for each in self.removed if each.t_s]:
            notes.append(
                f"the tables of {some(each.satellite for each in ending)} end before the run does "
                f"(the first at t = {ending[0].t_s:,.0f} s), and the satellites leave it there"
            )
        arcs = zip(self.satellites, self._arcs, strict=True)
        if coarse := [satellite for satellite, arc in arcs if arc.coarseness > 1.0]:
            notes.append(
                f"the states of {some(coarse)} are so far apart that positions between them may be "
                f"off by more than {_ACCURACY_M:g} m: give them more often"
            )
        return notes


def first_common_time(tables: Sequence[StateTable]) -> datetime | None:
    """When the last of the satellites' tables begins, in UTC; None if none has dates."""
    groups = _by_satellite([table for table in tables if table.dated]).values()
    if not groups:
        return None
    tai_s = max(min(table.span_s[0] for table in own) for own in groups)
    return datetime.fromtimestamp(float(utc_from_tai_s(np.array(tai_s))), UTC)


def _by_satellite(tables: Sequence[StateTable]) -> dict[str, list[StateTable]]:
    groups: dict[str, list[StateTable]] = {}
    for table in tables:
        groups.setdefault(table.satellite, []).append(table)
    return groups


def _at_start(arcs: list[Arc]) -> Arc:
    return next((arc for arc in arcs if arc.t_s[-1] > 0.0), arcs[-1])


def _eccentricity(arc: Arc) -> float:
    """The greatest osculating one."""
    position, velocity = arc.state[:, 0], arc.state[:, 1]
    vector = np.cross(velocity, np.cross(position, velocity)) / WGS84.gm_m3_s2
    vector -= position / np.linalg.norm(position, axis=-1, keepdims=True)
    return float(np.linalg.norm(vector, axis=-1).max())


def _when(epoch: Epoch, t_s: float) -> str:
    if epoch.start is None:
        return f"t = {t_s:,g} s"
    return f"{epoch.start + timedelta(seconds=float(t_s)):%Y-%m-%dT%H:%M:%SZ}"
