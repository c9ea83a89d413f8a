"""Stage 3 of a run: from events to usable time and bits, on a grid of its own.

A policy has just chosen a clear link at each measurement, so the instants that a run logs are a
biased sample. Here each stay in a cell is probed on a grid that is set by how fast the terminal and
its sky move, and that keeps no step with any period that a user would choose.

1. The LOS blend, which is cheap, is probed finely, to find the edges of blockage.
2. The levels are computed on a coarser grid, and on both sides of those edges.
3. An interval is halved while the state differs at its ends, or while it could hide a change.

A probe stands for the time that is nearer to it than to its neighbours. All this depends on the
link alone, and is only then cut to the stay and the block. Bits are whole numbers, so the same
figures come from any blocks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, expanded, thread_map
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.parameters.table_layout import OPEN
from simsat.engine.decisions import Loads
from simsat.engine.records import terminal_names
from simsat.handover.cells.cell_passes import NONE, beam_of, satellite_of
from simsat.handover.timeline import Timeline
from simsat.link.levels import LINK_BYTES, Levels, UplinkLevels, other_satellites
from simsat.link.network import NetworkView
from simsat.link.uplink import slot_keys
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.passes import Passes, find_passes
from simsat.results.schema import SERVICE_SPANS, SERVICE_STATES
from simsat.scenario.setup import Setup

USABLE, WEAK, INTERRUPTED, OUTAGE = range(len(SERVICE_STATES))

# Probes are this far apart, times a power of two. It is short enough for a gap of 0.1 s, and by
# the golden ratio it falls evenly on all phases of the measurements.
_FINEST_S = 0.025 * (1.0 + math.sqrt(5.0))
_MOST_DOUBLINGS = 7
# The levels are computed at least once in this much travel, and of the satellite's way on the sky.
_LEVEL_SPACING_M, _LEVEL_SPACING_DEG = 20.0, 1.5
# A moving beam's gain is concave, so bits are low by the square of the spacing: here by 0.1 %.
_LEVELS_PER_BEAM = 12
# P.681's levels vary within a metre, so their mean needs more probes, though not one for each.
_P681_SPACING_M, _P681_MOST_HZ = 0.5, 3.0
# A degree on the sky changes the surroundings about as much as this much travel does.
_M_PER_DEG = 3.0
# Bounds on how fast the variance of a level's change grows: 2σ²/λ for shadowing in LOS (4 dB over
# 16 m) and in NLOS or with interfering satellites (12 dB over 20 m), and for a passing beam.
_CLEAR_DB2_M, _BLOCKED_DB2_M, _BEAM_DB2 = 2.0, 15.0, 50.0
# A Brownian bridge between margins a and b crosses 0 with the probability exp(−2ab / variance). An
# interval is halved while that is above 5 %.
_HIDES = -0.5 * math.log(0.05)
_STEP_DB = 5.0


class _Probes(NamedTuple):
    """(probe,) arrays, by piece and time. A piece is a part of one stay.

    `margin_db` is the SINR above the least usable. `uplink_bit_s` is 0 unless both ways work.
    `uplink_room` is how many such terminals the uplink's band holds.
    """

    piece: Ints
    t_s: Floats
    blend: Floats
    margin_db: Floats
    bit_s: Floats
    uplink_bit_s: Floats
    uplink_room: Floats


class _Pieces(NamedTuple):
    """(piece,) arrays. Each is probed at the multiples of `step_s` from `first` to `last`.

    Each `stride`-th of those has its levels computed. `travel_m_s` includes the sky's motion.
    """

    terminal: Ints
    cell: Ints
    start_s: Floats
    end_s: Floats
    first: Ints
    last: Ints
    stride: Ints
    step_s: Floats
    travel_m_s: Floats


class Stretches(NamedTuple):
    """(stretch,) arrays: times of one state and constant rates. Bits count from `origin_s`."""

    terminal: Ints
    start_s: Floats
    end_s: Floats
    state: Ints
    origin_s: Floats
    bit_s: Floats
    uplink_bit_s: Floats

    def bits(self) -> list[Ints]:
        """Down and up, as whole numbers whose sums do not depend on where stretches are cut."""
        from_s, to_s = self.start_s - self.origin_s, self.end_s - self.origin_s
        rates = self.bit_s, self.uplink_bit_s
        return [(np.rint(rate * to_s) - np.rint(rate * from_s)).astype(np.int64) for rate in rates]

    def counted(self) -> tuple[np.ndarray, ...]:
        """Each span's terminal, start, end, state, whether it is two-way, and bits both ways."""
        return _merged(*self[:4], self.uplink_bit_s > 0.0, *self.bits())


class ServiceMeter:
    """Makes the rows of `service_spans`."""

    def __init__(self, setup: Setup) -> None:
        self._scenario, self._uplink_hz = setup.scenario, setup.procedure.cells.uplink_hz
        self._rates, fleet = setup.scenario.link.rates(), setup.network.fleet
        self._limited = np.array([bool(each.capacity) for each in setup.scenario.constellation])
        self._sky_deg_s = np.array([sky_rate_deg_s(setup, k) for k in range(len(self._limited))])
        layouts = [each.end.beams for each in setup.network.payloads]
        moving = [each if each and each.centre_ecef_m is None else None for each in layouts]
        spacing_deg = np.degrees([each.spacing_uv if each else math.inf for each in moving])
        self._beams_per_s = self._sky_deg_s / spacing_deg
        self._kind = fleet.constellation_of
        self._other_users = np.array([each.other_users for each in setup.network.payloads])

    def spans(self, view: NetworkView, timeline: Timeline, loads: Loads | None) -> pl.DataFrame:
        """One block's spans for the terminals of a view. The block's ends cut them."""
        return span_rows(view, self._parts(view, timeline, loads, Stretches.counted))

    def stretches(self, view: NetworkView, timeline: Timeline, loads: Loads | None) -> Stretches:
        """The same time with its rates, by terminal and time."""
        return Stretches(*_in_order(self._parts(view, timeline, loads, tuple)))

    def _parts(
        self,
        view: NetworkView,
        timeline: Timeline,
        loads: Loads | None,
        keep: Callable[[Stretches], tuple[np.ndarray, ...]],
    ) -> list[tuple[np.ndarray, ...]]:
        start_s, end_s = view.ephemeris.start_s, view.ephemeris.end_s
        terminal, cell = timeline.terminal, timeline.cell
        from_s, to_s = np.maximum(timeline.t_s, start_s), timeline.ends_s(end_s)
        ready_s = np.where(cell == NONE, to_s, np.clip(timeline.ready_s, from_s, to_s))
        idle, served = from_s < ready_s, ready_s < to_s
        state = np.where(cell == NONE, OUTAGE, INTERRUPTED)[idle]
        nothing = np.zeros((3, len(state)))
        parts = [keep(Stretches(terminal[idle], from_s[idle], ready_s[idle], state, *nothing))]
        if served.any():
            pieces = self._pieces(
                view, terminal[served], cell[served], ready_s[served], to_s[served]
            )
            around, visible = self._around(view, pieces)
            jobs = []
            for own, one in around.by_carrier(satellite_of(pieces.cell)):
                batch = np.cumsum((pieces.last - pieces.first)[own] / _most_probes()).astype(int)
                for rows in np.split(own, np.flatnonzero(np.diff(batch)) + 1):
                    jobs.append((one, visible, _Pieces._make(each[rows] for each in pieces), loads))
            parts += thread_map(lambda job: keep(self._measure(*job)), jobs)
        return parts

    def _pieces(
        self, view: NetworkView, terminal: Ints, cell: Ints, start_s: Floats, end_s: Floats
    ) -> _Pieces:
        """Stays, each with its grid, cut into pieces of bounded memory."""
        kind = self._kind[satellite_of(cell)]
        sky_deg_s = self._sky_deg_s[kind]
        speed_m_s = view.tracks.max_speed_m_s[terminal]
        travel_m_s = np.hypot(speed_m_s, _M_PER_DEG * sky_deg_s)
        # Under an open sky, travel counts only as it turns the direction to a low satellite.
        met_m_s = travel_m_s if self._has_clutter(view) else 1e-3 * speed_m_s
        rate_hz = np.maximum(met_m_s / _LEVEL_SPACING_M, sky_deg_s / _LEVEL_SPACING_DEG)
        if self._scenario.channel.parameters == "p681":
            rate_hz = np.maximum(rate_hz, np.minimum(met_m_s / _P681_SPACING_M, _P681_MOST_HZ))
        coarse = _doublings(np.maximum(rate_hz, _LEVELS_PER_BEAM * self._beams_per_s[kind]))
        fine = np.minimum(
            _doublings(travel_m_s / view.equipment.channel.obstruction.spacing_m), coarse
        )
        stride, step_s = 1 << (coarse - fine), _FINEST_S * 2.0**fine
        first = np.floor(start_s / (stride * step_s)).astype(np.int64) * stride
        last = np.ceil(end_s / (stride * step_s)).astype(np.int64) * stride
        length = np.maximum(_most_probes() // stride, 1) * stride
        stay, k = expanded(np.maximum(-((first - last) // length), 1))
        first = first[stay] + k * length[stay]
        own = first, np.minimum(first + length[stay], last[stay])
        stays = terminal, cell, start_s, end_s
        grids = stride, step_s, travel_m_s
        return _Pieces._make(
            [*(each[stay] for each in stays), *own, *(each[stay] for each in grids)]
        )

    def _has_clutter(self, view: NetworkView) -> bool:
        is_clear = view.equipment.channel.obstruction.spacing_m == math.inf
        is_drawn = self._scenario.channel.draws_lsps and view.equipment.environment != OPEN
        return is_drawn or not is_clear

    def _around(self, view: NetworkView, pieces: _Pieces) -> tuple[NetworkView, Passes | None]:
        """The view as far as the probes reach, and any interferers' passes."""
        interferes, duration_s = (
            self._scenario.link.other_satellites,
            self._scenario.simulation.duration_s,
        )
        reach_s = 1.01 * _FINEST_S * 2**_MOST_DOUBLINGS
        span = view.ephemeris
        span_s = max(span.start_s - reach_s, 0.0), min(span.end_s + reach_s, duration_s)
        if interferes or span.nodes.interval_s <= reach_s + 1.0:
            members = None if interferes else np.unique(satellite_of(pieces.cell))
            view = replace(view, ephemeris=Ephemeris(view.network.fleet, *span_s, members))
        masks = [view.equipment.mask] * len(view.terminals)
        visible = find_passes(view.ephemeris, view.tracks, masks) if interferes else None
        return view, visible

    def _measure(
        self, view: NetworkView, visible: Passes | None, pieces: _Pieces, loads: Loads | None
    ) -> Stretches:
        """The view has one carrier: the first of the pieces' constellations."""
        piece, k = expanded(pieces.last - pieces.first + 1)
        t_s = (pieces.first[piece] + k) * pieces.step_s[piece]
        kept = k % pieces.stride[piece] == 0
        if not kept.all():
            blend = self._blend(view, pieces, piece, t_s)
            at_edge = (blend[1:] != blend[:-1]) & (piece[1:] == piece[:-1])
            kept |= np.append(at_edge, False) | np.append(False, at_edge)
        probes = self._probe(view, visible, pieces, piece[kept], t_s[kept])
        while len(left := np.flatnonzero(self._must_halve(view, pieces, probes))):
            middle_s = 0.5 * (probes.t_s[left] + probes.t_s[left + 1])
            more = self._probe(view, visible, pieces, probes.piece[left], middle_s)
            probes = _Probes(
                *(np.insert(a, left + 1, b) for a, b in zip(probes, more, strict=True))
            )
        return self._integrated(pieces, probes, loads)

    def _must_halve(self, view: NetworkView, pieces: _Pieces, probes: _Probes) -> Bools:
        """For each interval from a probe to the next."""
        piece, length_s, margin_db = probes.piece[1:], np.diff(probes.t_s), probes.margin_db
        state = (margin_db >= 0.0).astype(int) + (probes.uplink_bit_s > 0.0)
        is_clear = (probes.blend[1:] == 1.0) & (probes.blend[:-1] == 1.0)
        is_clear &= not self._scenario.link.other_satellites
        db2_m = np.where(is_clear, _CLEAR_DB2_M, _BLOCKED_DB2_M) * self._has_clutter(view)
        kind = self._kind[satellite_of(pieces.cell)]
        beams_db2_s = _BEAM_DB2 * self._beams_per_s[kind]
        variance_db2 = (db2_m * pieces.travel_m_s[piece] + beams_db2_s[piece]) * length_s
        may_hide = margin_db[1:] * margin_db[:-1] < _HIDES * variance_db2
        # A step in the level is the edge of an obstacle or of an antenna's lobe, unless it is NLOS.
        is_seen = (probes.blend[1:] > 0.0) | (probes.blend[:-1] > 0.0)
        may_hide |= is_seen & (np.abs(np.diff(margin_db)) > _STEP_DB)
        shortest_s = _FINEST_S * np.where(np.diff(state) != 0, 0.5, np.where(may_hide, 1.0, np.inf))
        return (piece == probes.piece[:-1]) & (length_s > 1.5 * shortest_s)

    def _times_s(self, view: NetworkView, satellite: Ints, t_s: Floats) -> Floats:
        """Probes' times, held within the run and their satellites' lives."""
        fleet, last_s = view.network.fleet, self._scenario.simulation.duration_s
        high_s = np.nextafter(np.minimum(fleet.end_s[satellite], last_s), -math.inf)
        return np.clip(t_s, np.maximum(fleet.entry_s[satellite], 0.0), high_s)

    def _blend(self, view: NetworkView, pieces: _Pieces, piece: Ints, t_s: Floats) -> Floats:
        satellite, channel = satellite_of(pieces.cell)[piece], view.equipment.channel
        at = self._times_s(view, satellite, t_s), pieces.terminal[piece], satellite
        geometry = view.links_to(view.network.payloads[0].end, *at).geometry
        return channel.obstruction.transition(geometry, channel.frequencies_hz[0])

    def _probe(
        self, view: NetworkView, visible: Passes | None, pieces: _Pieces, piece: Ints, t_s: Floats
    ) -> _Probes:
        """The levels that `links` would log at those times."""
        cell, terminal, rates = pieces.cell[piece], pieces.terminal[piece], self._rates
        at = self._times_s(view, satellite_of(cell), t_s), terminal, satellite_of(cell)
        others, found = None, np.empty((5, len(t_s)))
        if visible is not None:
            others = other_satellites(view, visible, *at, at[2])
        for rows, payload, links in view.links(*at, beam=beam_of(cell)):
            given = view.equipment, payload, links, view.equipment.channel.losses(links)
            sinr_db = Levels.of(*given).sinr_db(None if others is None else others[:, rows])
            uplink = UplinkLevels.of(*given, [self._uplink_hz(payload)])
            uplink_db = uplink.snr_db
            if self._scenario.link.uplink_interference:
                slots = slot_keys(self._scenario.simulation.seed, view.terminals, links)
                uplink_db = uplink.sinr_db(uplink.sir_db(slots))
            down, up, room = rates.unshared(view.equipment, payload, sinr_db, uplink_db)
            blend, margin_db = given[3].large_scale.blend, sinr_db[0] - rates.down.usable_sinr_db
            found[:4, rows], found[4, rows] = (blend, margin_db, down[0], up[0]), room[0]
        return _Probes(piece, t_s, *found)

    def _integrated(self, pieces: _Pieces, probes: _Probes, loads: Loads | None) -> Stretches:
        # Each interval has two halves, which belong to the probes at its ends.
        left = np.flatnonzero(probes.piece[1:] == probes.piece[:-1])
        low_s, high_s = probes.t_s[left], probes.t_s[left + 1]
        middle_s, probe = 0.5 * (low_s + high_s), np.column_stack([left, left + 1]).ravel()
        origin_s, end_s = (
            np.column_stack(pair).ravel() for pair in ((low_s, middle_s), (middle_s, high_s))
        )
        piece = probes.piece[probe]
        start_s, end_s = (
            np.maximum(origin_s, pieces.start_s[piece]),
            np.minimum(end_s, pieces.end_s[piece]),
        )
        half = np.flatnonzero(start_s < end_s)
        start_s, end_s, load = start_s[half], end_s[half], np.ones(len(half))
        if loads is not None:
            cell = pieces.cell[piece[half]]
            part, start_s, end_s, count = loads.during(cell, start_s, end_s)
            half, load = (
                half[part],
                np.where(self._limited[self._kind[satellite_of(cell[part])]], count, 1),
            )
        probe, origin_s = probe[half], origin_s[half]
        own = probes.bit_s[probe], probes.uplink_bit_s[probe], probes.uplink_room[probe]
        others = self._other_users[self._kind[satellite_of(pieces.cell)]][piece[half]]
        rates = self._rates.shared(*own, load + others)
        state = np.where(probes.margin_db[probe] >= 0.0, USABLE, WEAK)
        return Stretches(pieces.terminal[piece[half]], start_s, end_s, state, origin_s, *rates)


def span_rows(view: NetworkView, parts: Sequence[tuple[np.ndarray, ...]]) -> pl.DataFrame:
    """Rows of `service_spans`, from parts with the columns of `Stretches.counted`."""
    terminal, from_s, to_s, state, two_way, *bits = _merged(*_in_order(parts))
    names = terminal_names(view, terminal), pl.Series(SERVICE_STATES).gather(state)
    values = names[0], from_s, to_s, names[1], two_way.astype(bool), *bits
    return pl.DataFrame(dict(zip(SERVICE_SPANS, values, strict=True)), schema=SERVICE_SPANS)


def _in_order(parts: Sequence[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    """The parts' columns, sorted by the first two."""
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return [each[order] for each in columns]


def sky_rate_deg_s(setup: Setup, constellation: int) -> float:
    """About the fastest that a constellation's satellites cross a terminal's sky."""
    orbits, radius_m = (
        setup.network.fleet.constellations[constellation],
        setup.scenario.earth.build().radius_m,
    )
    some = np.arange(len(orbits.satellites))[:: 1 + len(orbits.satellites) // 200]
    # Some instants of a day, so that an eccentric orbit is seen near its perigee.
    t_s = np.linspace(0.0, min(setup.scenario.simulation.duration_s, 86_400.0), 25)
    now_m, next_m = (orbits.positions_ecef_m(t_s + lag_s, some) for lag_s in (0.0, 1.0))
    height_m = np.maximum(np.linalg.norm(now_m, axis=-1) - radius_m, 1e5)
    rates = np.linalg.norm(next_m - now_m, axis=-1) / height_m
    return math.degrees(np.nanmax(rates, initial=0.0))


def _doublings(rate_hz: Floats) -> Ints:
    """How often the finest step can be doubled, for at least that many probes a second."""
    most = np.log2(1.0 / (_FINEST_S * np.maximum(rate_hz, 1e-9)))
    return np.clip(np.floor(most), 0, _MOST_DOUBLINGS).astype(np.int64)


def _most_probes() -> int:
    return batch_size(LINK_BYTES)


def _merged(
    terminal: Ints, start_s: Floats, end_s: Floats, state: Ints, two_way: np.ndarray, *bits: Ints
) -> tuple[np.ndarray, ...]:
    """Join each span to the one before, where it goes on from that in the same state."""
    opens = np.ones(len(terminal), bool)
    changes = [each[1:] != each[:-1] for each in (terminal, state, two_way)]
    opens[1:] = np.any([start_s[1:] != end_s[:-1], *changes], axis=0)
    first = np.flatnonzero(opens)
    sums = (np.add.reduceat(each, first) for each in bits)
    return (
        terminal[first],
        start_s[first],
        end_s[np.roll(opens, -1)],
        state[first],
        two_way[first],
        *sums,
    )
