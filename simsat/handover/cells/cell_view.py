"""The cells that like terminals may use during one block, and how long each will last."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from simsat._numba.threads import cached_property
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.frames import dot
from simsat.handover.cells.beam_cells import BeamCells
from simsat.handover.cells.cell_passes import NONE, CellPasses, CellRows
from simsat.handover.cells.spans import holds_until_s
from simsat.link import sending
from simsat.link.network import NetworkView, Payload
from simsat.orbits.constellation import LOOK_AHEAD_S
from simsat.orbits.passes import Passes, next_set_s
from simsat.orbits.spans import Spans, parts_where


@dataclass(frozen=True)
class CellSettings:
    """What counts as a cell, and how it is measured.

    `beams` maps the index of each constellation whose beams are cells to them. `uplinks_hz`
    pairs each carrier with its uplink's. `seed` is that of the measurement errors.
    """

    beams: tuple[tuple[int, BeamCells], ...] = ()
    other_satellites: bool = False
    uplinks_hz: tuple[tuple[float, float], ...] = ()
    measurement_error_db: float = 0.0
    seed: int = 0

    def uplink_hz(self, payload: Payload) -> float:
        """The uplink of the carrier on which a constellation's cells are measured."""
        return dict(self.uplinks_hz).get(payload.carrier_hz, payload.carrier_hz)

    @property
    def per_satellite(self) -> float:
        """About how many cells a terminal measures of one satellite, at most."""
        return max((cells.candidates for _, cells in self.beams), default=1.0)


class CellView:
    """`visible` holds the satellites' passes, and `passes` those of the cells, cut to the block."""

    def __init__(self, links: NetworkView, visible: Passes, settings: CellSettings) -> None:
        self.links, self.visible, self.settings = links, visible, settings
        start_s = np.maximum(visible.rise_s, links.ephemeris.start_s)
        own = np.arange(len(visible))
        if (allowed := links.equipment.connection.constellations) is not None:
            own = own[np.isin(links.network.fleet.constellation_of[visible.satellite], [*allowed])]
        self._usable = Spans(own, start_s[own], visible.set_s[own])
        self._is_limited = sending.keeps_off_arc(links.network) or self._scan_binds
        if self._is_limited:
            self._usable = parts_where(self._may_serve, links, self._usable, sending.TICK_S)
        self.passes = self._cell_passes()

    def beam_cells(self, satellite: Ints) -> Iterator[tuple[Ints, BeamCells]]:
        """The rows of each constellation whose beams are cells."""
        for index, cells in self.settings.beams:
            rows = np.flatnonzero(self.links.network.fleet.constellation_of[satellite] == index)
            if len(rows):
                yield rows, cells

    def offsets(self, rows: CellRows) -> Floats:
        """(row,): from each beam's centre to the terminal, in cell radii. 0 for a satellite."""
        offset = np.zeros(len(rows))
        if rows.passes.has_beams:
            (link, t_s, terminal, satellite), beam = rows.links(), rows.each(rows.passes.beam)
            uv = np.empty((len(t_s), 2))
            for own, cells in self.beam_cells(satellite):
                uv[own] = cells.terminal_uv(self.links, t_s[own], terminal[own], satellite[own])
            for own, cells in self.beam_cells(satellite[link]):
                offset[own] = cells.offset(uv[link[own]], beam[own])
        return offset

    @cached_property
    def satellite_set_s(self) -> Floats:
        """By `parent`: when a satellite sets, nears the arc or leaves the scan range.

        That may be after the block.
        """
        links, usable = self.links, self._usable
        set_s, end_s = usable.end_s.copy(), links.ephemeris.end_s
        still_up = np.flatnonzero(set_s == end_s)
        last = self.visible[usable.item[still_up]]
        set_s[still_up] = next_set_s(
            links.network.fleet,
            [each.track for each in links.terminals],
            links.equipment.mask,
            (last.terminal, last.satellite),
            (end_s, end_s + LOOK_AHEAD_S),
        )
        if self._is_limited:
            ahead = Spans(usable.item[still_up], usable.end_s[still_up], set_s[still_up])
            set_s[still_up] = holds_until_s(
                self._may_serve, links, ahead, last.satellite, sending.TICK_S
            )
        return set_s

    def cover_end_s(self, index: Ints, t_s: Floats) -> Floats:
        """Row by row, when the beam of that pass stops covering the terminal; else `t_s`."""
        cover = self._cover
        if not len(cover.item):
            return t_s
        # Complex numbers sort by their real part first.
        k = np.searchsorted(cover.item + 1j * cover.start_s, index + 1j * t_s, "right") - 1
        covers = (k >= 0) & (cover.item[k] == index)
        return np.maximum(np.where(covers, cover.end_s[k], t_s), t_s)

    @cached_property
    def _cover(self) -> Spans:
        links, passes = self.links, self.passes
        parts = [Spans(np.empty(0, int), np.empty(0), np.empty(0))]
        for own, cells in self.beam_cells(passes.satellite):
            start_s = np.maximum(passes.rise_s[own], links.ephemeris.start_s)
            covers = partial(self._covers, cells)
            found = parts_where(covers, links, Spans(own, start_s, passes.set_s[own]), cells.tick_s)
            is_open = found.end_s == links.ephemeris.end_s
            last = passes[found.item[is_open]]
            ahead = Spans(last.index, found.end_s[is_open], self.satellite_set_s[last.parent])
            found.end_s[is_open] = holds_until_s(covers, links, ahead, last.satellite, cells.tick_s)
            parts.append(found)
        return Spans(*map(np.concatenate, zip(*parts, strict=True)))

    def _covers(self, cells: BeamCells, links: NetworkView, index: Ints, t_s: Floats) -> Bools:
        passes = self.passes
        uv = cells.terminal_uv(links, t_s, passes.terminal[index], passes.satellite[index])
        return cells.offset(uv, passes.beam[index]) <= 1.0

    @cached_property
    def _scan_deg(self) -> float:
        terminal = self.links.equipment
        if terminal.end.pointing.mode == "track":
            return 180.0
        return terminal.end.antenna.scan_limit_deg(terminal.channel.frequencies_hz[0])

    @property
    def lowest_scan_deg(self) -> float:
        """The lowest elevation that the terminal's beam reaches, at any azimuth."""
        return self.links.equipment.end.pointing.elevation_deg - self._scan_deg

    @property
    def _scan_binds(self) -> bool:
        """Whether a satellite above the mask can be beyond the scan limit."""
        terminal = self.links.equipment
        widest_deg = 180.0 - terminal.end.pointing.elevation_deg - terminal.mask.lowest_deg
        return self._scan_deg < min(widest_deg, 180.0)

    def _may_serve(self, links: NetworkView, index: Ints, t_s: Floats) -> Bools:
        ends = self.visible.terminal[index], self.visible.satellite[index]
        may_serve = sending.may_send(links, t_s, *ends)
        if self._scan_binds:
            own = links.links_to(links.network.payloads[0].end, t_s, *ends)
            up, direction, pointing = (
                own.geometry.up,
                own.geometry.direction,
                own.terminal_end.pointing,
            )
            frame = pointing.frame(up, own.forward if pointing.mode == "heading" else up, direction)
            may_serve &= dot(frame[:, 2], direction) >= math.cos(math.radians(self._scan_deg))
        return may_serve

    def _cell_passes(self) -> CellPasses:
        item, rise_s, set_s = self._usable
        terminal, satellite = self.visible.terminal[item], self.visible.satellite[item]
        parent, beam = np.arange(len(satellite)), np.full(len(satellite), NONE)
        if self.settings.beams:
            parts, is_whole = [], np.ones(len(satellite), bool)
            for own, cells in self.beam_cells(satellite):
                spans = Spans(own, rise_s[own], set_s[own])
                found, its_beam = cells.within_reach(
                    self.links, spans, terminal[own], satellite[own]
                )
                parts.append((*found, its_beam))
                is_whole[own] = False
            parts.append((parent[is_whole], rise_s[is_whole], set_s[is_whole], beam[is_whole]))
            parent, rise_s, set_s, beam = map(np.concatenate, zip(*parts, strict=True))
            order = np.lexsort((rise_s, beam, satellite[parent], terminal[parent]))
            parent, rise_s, set_s, beam = parent[order], rise_s[order], set_s[order], beam[order]
        index, terminal = np.arange(len(parent)), terminal[parent]
        places = parent, index, index - terminal.searchsorted(terminal)
        return CellPasses(terminal, satellite[parent], beam, rise_s.copy(), set_s, *places)
