"""The rows of the tables that hold events, and of those that describe a run."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from simsat._numba.threads import batches, expanded
from simsat.array_types import Floats, Ints
from simsat.geometry.frames import look
from simsat.handover.beam_switches import find_beam_switches, handovers_between_beams
from simsat.handover.cells.cell_passes import NONE, beam_of, satellite_of
from simsat.handover.terminal_state import Event
from simsat.handover.timeline import Timeline
from simsat.link.network import NetworkView
from simsat.mobility.great_circles import KNOT_INTERVAL_S
from simsat.mobility.tracks import Tracks
from simsat.orbits.constellation import Catalogue
from simsat.orbits.gateways import feeder_delay_s
from simsat.orbits.passes import Passes
from simsat.results import schema
from simsat.scenario.connections import most_connections
from simsat.scenario.setup import Setup

_OUTLINE_POINTS = 2000
_OUTLINE_ROWS = 1_000_000
_KNOT_BYTES = 512


class Recorder:
    """Turns indices into names. `events` has a list for each terminal of the `view`."""

    def __init__(self, setup: Setup) -> None:
        # The last is for the index −1, which is no satellite.
        self._satellites = pl.Series([*setup.network.fleet.satellites, None], dtype=pl.String)
        self._duration_s = setup.scenario.simulation.duration_s
        self._beams_are_cells = bool(setup.procedure.cells.beams)
        self._has_connections = most_connections(setup.scenario) > 1

    def passes(self, view: NetworkView, ended: Passes) -> pl.DataFrame:
        every = ended[np.lexsort((ended.satellite, ended.set_s, ended.terminal))]
        columns = (
            terminal_names(view, every.terminal),
            self._satellites.gather(every.satellite),
            every.rise_s,
            every.set_s,
            every.max_elevation_deg,
            every.rise_s == 0.0,
            every.set_s == self._duration_s,
        )
        return _frame(schema.PASSES, columns)

    def handovers(self, view: NetworkView, events: Sequence[list[Event]]) -> pl.DataFrame:
        every = [event for own in events for event in own]
        if not every:
            return pl.DataFrame(schema=schema.HANDOVERS)
        t_s, kind, source, target, reason, cell, ready_s = map(list, zip(*every, strict=True))
        cells = np.array([source, target, cell])
        terminal = np.arange(len(events)).repeat(list(map(len, events)))
        jumps, own = np.full((2, len(every)), np.nan), np.array(kind) == "handover"
        jumps[:, own] = self._jumps(view, terminal[own], np.array(t_s)[own], cells[:2, own])
        names = [self._satellites.gather(each) for each in satellite_of(cells)]
        interruption_s = np.round(np.maximum(np.subtract(ready_s, t_s), 0.0), 9)
        columns = (
            t_s,
            terminal_names(view, terminal),
            kind,
            *names[:2],
            reason,
            names[2],
            interruption_s,
        )
        beams = (pl.Series(each).set(pl.Series(each == NONE), None) for each in beam_of(cells))
        return self._of_connection(view, _frame(schema.HANDOVERS, (*columns, *jumps, *beams)))

    def beam_switches(
        self, view: NetworkView, timeline: Timeline, events: Sequence[list[Event]]
    ) -> pl.DataFrame:
        span = view.ephemeris
        t_s, terminal, satellite, *beams = (
            handovers_between_beams(events)
            if self._beams_are_cells
            else find_beam_switches(view, *timeline.service(span.start_s, span.end_s))
        )
        names = terminal_names(view, terminal), self._satellites.gather(satellite)
        return self._of_connection(view, _frame(schema.BEAM_SWITCHES, (t_s, *names, *beams)))

    def _of_connection(self, view: NetworkView, rows: pl.DataFrame) -> pl.DataFrame:
        number = pl.lit(view.equipment.connection.number, pl.Int32)
        return rows.with_columns(connection=number) if self._has_connections else rows

    def _jumps(self, view: NetworkView, terminal: Ints, t_s: Floats, cells: Ints) -> Floats:
        """(delay-Doppler, handover): the target's less the source's, of (2, handover) `cells`."""
        here, ephemeris, ends = (
            view.tracks.motion(terminal, t_s),
            view.ephemeris,
            satellite_of(cells),
        )
        old, new = (look(view.tracks.earth, here, ephemeris.motion(end, t_s)) for end in ends)
        old_feeder_s, new_feeder_s = (feeder_delay_s(ephemeris, end, t_s) for end in ends)
        delay_s = new.delay_s - old.delay_s + (new_feeder_s - old_feeder_s)
        old_hz, new_hz = view.network.carrier_hz(ends)
        return np.array([delay_s, new.doppler_hz(new_hz) - old.doppler_hz(old_hz)])


def terminal_names(view: NetworkView, terminal: Ints) -> pl.Series:
    """The column `terminal`, from (row,) indices."""
    return pl.Series("terminal", [each.name for each in view.terminals]).gather(terminal)


def static_tables(setup: Setup) -> dict[str, pl.DataFrame]:
    """`terminals`, `satellites` and `tracks`."""
    tracks = _tracks(setup)
    terminals, first = setup.terminals, tracks.filter(pl.col("t_s") == 0.0)
    columns = (
        first["terminal"],
        [terminal.environment for terminal in terminals],
        [terminal.entry for terminal in terminals],
        *first.select("latitude_deg", "longitude_deg", "altitude_m"),
        [float(terminal.track.max_speed_m_s) for terminal in terminals],
    )
    return {
        "terminals": _frame(schema.TERMINALS, columns),
        "satellites": _satellites(setup),
        "tracks": tracks,
    }


def _tracks(setup: Setup) -> pl.DataFrame:
    simulation, terminals = setup.scenario.simulation, setup.terminals
    points = min(
        _OUTLINE_POINTS,
        _OUTLINE_ROWS // len(terminals),
        math.ceil(simulation.duration_s / simulation.step_s),
    )
    moving_s = np.linspace(0.0, simulation.duration_s, points + 1)
    parts = []
    for span in batches(
        len(terminals), _KNOT_BYTES * (2 + simulation.duration_s / KNOT_INTERVAL_S)
    ):
        tracks = Tracks.of([each.track for each in terminals[span]], 0.0, simulation.duration_s)
        own, point = expanded(np.where(tracks.max_speed_m_s > 0.0, len(moving_s), 1))
        t_s = moving_s[point]
        names = pl.Series([each.name for each in terminals[span]]).gather(own)
        place = tracks.earth.geodetic(tracks.motion(own, t_s).position_m)
        parts.append(_frame(schema.TRACKS, (t_s, names, *place)))
    return pl.concat(parts)


def _satellites(setup: Setup) -> pl.DataFrame:
    rows: list[tuple[object, ...]] = []
    for part, payload in zip(
        setup.network.fleet.constellations, setup.network.payloads, strict=True
    ):
        names, removed = part.satellites, {}
        if isinstance(part, Catalogue):
            names, removed = part.names, {r.satellite: (r.t_s, r.reason) for r in part.removed}
        rows += [
            (satellite, name or None, payload.constellation, *removed.get(satellite, (None, None)))
            for satellite, name in zip(part.satellites, names, strict=True)
        ]
    return pl.DataFrame(rows, schema=schema.SATELLITES, orient="row")


def _frame(columns: schema.Schema, values: Sequence[object]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(columns, values, strict=True)), schema=columns, nan_to_null=True)
