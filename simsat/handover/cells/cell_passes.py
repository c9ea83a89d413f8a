"""Cells, their passes over a terminal, and the rows of measurements on them."""

from dataclasses import dataclass, fields

import numpy as np

from simsat._numba.threads import cached_property
from simsat.array_types import Bools, Floats, Ints

NONE = -1
"""The index of no pass, cell, satellite or beam."""

_BEAM_BITS = 13  # the largest layout serves with 4,921 beams


def cell_of(satellite: Ints, beam: Ints) -> Ints:
    """A cell's number. The beam is `NONE` where the whole satellite is the cell."""
    return (satellite.astype(np.int64) << _BEAM_BITS) + beam + 1


def satellite_of(cell: Ints) -> Ints:
    return cell >> _BEAM_BITS


def beam_of(cell: Ints) -> Ints:
    return np.where(cell == NONE, NONE, (cell & ((1 << _BEAM_BITS) - 1)) - 1)


@dataclass(frozen=True)
class CellPasses:
    """(pass,) arrays, by terminal, cell and time. A cell is a candidate on [rise_s, set_s).

    `index` is a pass's place among all of its block, and `number` among those of its terminal.
    `parent` is the index of its satellite's pass.
    """

    terminal: Ints
    satellite: Ints
    beam: Ints
    rise_s: Floats
    set_s: Floats
    parent: Ints
    index: Ints
    number: Ints

    def __len__(self) -> int:
        return len(self.satellite)

    def __getitem__(self, rows: Ints | Bools | slice) -> "CellPasses":
        return CellPasses(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def cell(self) -> Ints:
        return cell_of(self.satellite, self.beam)

    @cached_property
    def has_beams(self) -> bool:
        return bool(np.any(self.beam != NONE))


class CellRows:
    """For each pass, in order, a row for each of the rising instants `t_s` that it holds.

    Pass p has the instants from `first[p]` up to `last[p]`, and its rows start at `offset[p]`. The
    beams of one satellite share a link, for each terminal and instant.
    """

    def __init__(self, passes: CellPasses, t_s: Floats) -> None:
        self.passes, self.t_s = passes, t_s
        self.first, self.last = t_s.searchsorted(passes.rise_s), t_s.searchsorted(passes.set_s)
        self.counts = self.last - self.first
        self.offset = self.counts.cumsum() - self.counts
        self._count = int(self.counts.sum())

    @classmethod
    def reaching(cls, passes: CellPasses, t_s: Floats) -> "CellRows":
        """The rows of those passes that overlap the span of the instants `t_s`."""
        return cls(passes[(passes.rise_s <= t_s[-1]) & (t_s[0] < passes.set_s)], t_s)

    def __len__(self) -> int:
        return self._count

    @property
    def instant(self) -> Ints:
        """(row,): the index into `t_s`."""
        return np.arange(len(self)) + self.each(self.first - self.offset)

    def each(self, values: np.ndarray) -> np.ndarray:
        """(pass,) values as (row,) ones."""
        return np.repeat(values, self.counts)

    def locate(self, rows: Ints) -> tuple[Ints, Ints]:
        """The pass and the instant of some rows."""
        own = self.offset.searchsorted(rows, "right") - 1
        return own, rows - self.offset[own] + self.first[own]

    def links(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Each row's link, and each link's time, terminal and satellite."""
        passes, instant = self.passes, self.instant
        terminal, satellite = self.each(passes.terminal), self.each(passes.satellite)
        if not passes.has_beams:
            return np.arange(len(self)), self.t_s[instant], terminal, satellite
        pair = terminal * (passes.satellite.max() + 1) + satellite
        _, row, link = np.unique(pair * len(self.t_s) + instant, True, True)
        return link, self.t_s[instant[row]], terminal[row], satellite[row]
