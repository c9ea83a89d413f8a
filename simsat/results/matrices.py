"""A run's channel matrices, computed on demand by the code that made its `paths`."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from simsat._numba.compiler import kernel
from simsat._numba.memory import require_free_memory
from simsat._numba.threads import batches, thread_map
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.links import Links
from simsat.channel.matrix import ChannelMatrix
from simsat.errors import InputError, suggestion, warn
from simsat.geometry.time import round_time
from simsat.handover.cells.cell_passes import NONE
from simsat.link import budget
from simsat.link.directions import find_carrier, link_cir
from simsat.link.network import NetworkView, Payload
from simsat.link.sending import may_send
from simsat.results import on_demand

if TYPE_CHECKING:
    from simsat.results.run import Run

_CURE = "Ask for fewer times, terminals or satellites in each call"
_ROW_BYTES = 150  # for each time and terminal: who serves, and the indices
_GEOMETRY_BYTES = 400
# Beams this far apart on the ground tell urban NLOS paths apart at about −33 dB.
_CLOSEST_BEAMS_M = 10e3


def build_matrix(
    run: "Run",
    t_s: ArrayLike,
    terminals: str | Sequence[str] | None,
    satellites: str | int | Sequence[str | int] | None,
    frequency_hz: float | None,
) -> ChannelMatrix:
    """See `Run.matrix`."""
    if run.scenario.channel.model == "none":
        raise InputError("This run has no channel. Run it again with another channel.model.")
    carrier_hz = find_carrier(run.scenario.channel.frequencies_hz, frequency_hz)
    names = _chosen("terminal", terminals, run._connected["terminal"].to_list())
    times_s = _checked_times(run, t_s, names)
    on_demand.require_same_world(run)
    network, fleet = run._rebuilt.network, run._rebuilt.network.fleet
    rows = len(times_s) * len(names)
    what = f"A matrix of {len(times_s):,} times and {len(names):,} terminals"
    users = [run._rebuilt.terminals[name] for name in names]
    rx_ports = max(user.end.antenna.ports for user in users)
    paths = max(user.channel.path_count for user in users)

    def shape_for(count: int, payloads: Sequence[Payload], text: str) -> tuple[int, ...]:
        beams = max(len(each.end.beams.colours) if each.end.beams else 1 for each in payloads)
        tx_ports = max(each.end.antenna.ports for each in payloads)
        link_bytes = 8 * paths * (beams * rx_ports * tx_ports + 1) + 17
        text = f"{what}, with {text} of {beams:,} beams,"
        require_free_memory(text, rows * (count * link_bytes + _ROW_BYTES), _CURE)
        return len(times_s), len(names), count, beams, rx_ports, tx_ports, paths

    if len(network.payloads) == 1:  # the least that it can take, before any work
        shape_for(1, network.payloads, "just one satellite")
    require_free_memory(what, rows * (8 * paths * rx_ports + _ROW_BYTES), _CURE)
    time, terminal = np.indices((len(times_s), len(names))).reshape(2, -1)
    serving, beam = on_demand.serving(run, names, terminal, times_s[time])
    if satellites is None:
        members = np.unique(serving[serving != NONE])
        if not len(members):
            raise InputError("No satellite serves those terminals then. Name the satellites.")
    else:
        members = run._rebuilt.indices(
            pl.Series(_chosen("satellite", satellites, fleet.satellites))
        )
    payloads = [network.payloads[k] for k in np.unique(fleet.constellation_of[members])]
    shape = shape_for(len(members), payloads, f"{len(members):,} satellites")
    column = np.full(len(fleet.satellites) + 1, NONE)  # the last is for no satellite
    column[members] = np.arange(len(members))
    matrix = ChannelMatrix(
        t_s=times_s,
        terminals=names,
        satellites=tuple(fleet.satellites[k] for k in members),
        beams=pl.concat(map(_beam_rows, payloads)),
        frequency_hz=carrier_hz,
        coefficients=np.zeros(shape, np.complex64),
        delays_s=np.zeros((*shape[:3], paths)),
        doppler_hz=np.zeros(shape[:3]),
        in_view=np.zeros(shape[:3], bool),
        serving_satellite=column[serving].reshape(shape[:2]),
        serving_beam=np.full(shape[:2], NONE),
        snr_offset_db=np.full(shape[:3], -np.inf),
    )
    held = np.append(members, serving[serving != NONE])
    for own, view, user in on_demand.views(run, names, terminal, times_s[time], held):
        view, passes = view.on_carrier(carrier_hz), on_demand.visible(view)
        passes = passes[column[passes.satellite] != NONE]
        for span in batches(len(own), len(members) * (_GEOMETRY_BYTES + 24 * paths)):
            row, its_user, at_s = own[span], user[span], times_s[time[own[span]]]
            _fill_geometry(matrix, view, time[row], terminal[row], its_user, members)
            satellite, k = passes.holding(its_user, at_s)
            row = row[k]
            # With no satellite to follow, a tracking antenna tries each one, as in a run.
            aimed = np.where(serving[row] == NONE, satellite, serving[row])
            cell = np.where(satellite == serving[row], beam[row], NONE)
            for some, payload, links in view.links(at_s[k], its_user[k], satellite, aimed, cell):
                place = time[row[some]], terminal[row[some]], column[links.satellite]
                _fill_links(matrix, view, payload, links, np.array(place))
    return matrix


def _fill_geometry(
    matrix: ChannelMatrix, view: NetworkView, time: Ints, terminal: Ints, user: Ints, members: Ints
) -> None:
    """The direct path to every satellite: one that is out of view may yet be the reference."""
    count, end = len(members), view.network.payloads[0].end
    at = matrix.t_s[time].repeat(count), user.repeat(count), np.tile(members, len(time))
    look = view.links_to(end, *at).geometry.look
    matrix.delays_s[time, terminal] = np.nan_to_num(look.delay_s).reshape(-1, count, 1)
    doppler_hz = np.nan_to_num(look.doppler_hz(matrix.frequency_hz))
    matrix.doppler_hz[time, terminal] = doppler_hz.reshape(-1, count)


def _fill_links(
    matrix: ChannelMatrix, view: NetworkView, payload: Payload, links: Links, place: Ints
) -> None:
    """`place` is (time-terminal-satellite, row): where each link goes."""
    equipment, carrier_hz, at = view.equipment, matrix.frequency_hz, tuple(place)
    matrix.in_view[at] = True
    serves = matrix.serving_satellite[at[:2]] == place[2]
    matrix.serving_beam[tuple(place[:2, serves])] = 0 if links.beam is None else links.beam[serves]
    radio, geometry = payload.radio_on(carrier_hz), links.geometry
    offset_db = budget.snr_db(
        np.zeros(len(links)) - radio.power_control_db(geometry.range_m),
        radio,
        payload.end.antenna.peak_gain(carrier_hz),
        equipment.radio_on(carrier_hz),
        equipment.channel._loss_and_noise(geometry)[1, 0],
    )
    sends = may_send(view, links.t_s, links.terminal, links.satellite)
    matrix.snr_offset_db[at] = np.where(sends & payload.sends_on([carrier_hz]), offset_db, -np.inf)

    beams, tx = payload.end.beams, payload.end.antenna.ports
    rx, paths = equipment.end.antenna.ports, equipment.channel.path_count
    if beams and paths > 1 and beams.spacing_uv * geometry.range_m.min() < _CLOSEST_BEAMS_M:
        warn(
            f"The beams of {payload.constellation} are under {_CLOSEST_BEAMS_M / 1e3:g} km apart, "
            "and could tell a terminal's scatterers apart. The matrix gives all beams the same "
            "paths, so a precoder's nulls will be too deep in NLOS."
        )
    out = matrix.coefficients.reshape(-1, *matrix.coefficients.shape[3:])
    index = np.ravel_multi_index(at, matrix.in_view.shape)

    def fill(rows: slice) -> None:
        part, own = links.at(rows), index[rows]
        cir = link_cir(equipment.channel, [part], np.broadcast_to(np.array(""), len(part)))
        matrix.delays_s[*place[:, rows], :paths] += cir.delays_s
        if cir.port_delays_s is not None:
            matrix._squints.append((own, cir.port_delays_s))
        if beams is None:
            out[own, 0, :rx, :tx, :paths] = cir.coefficients
            return
        assert part.beam is not None
        every, satellite_m = np.arange(len(beams.colours)), part.geometry.satellite.position_m
        for some in batches(len(part), len(every) * (100 + 24 * tx), in_cache=True):
            frames = beams.beam_frame(
                part.platform_frame[some, None], satellite_m[some, None], every
            )
            departure = frames.reshape(len(frames), -1, 3) @ -part.geometry.direction[some, :, None]
            field = payload.end.antenna.field(departure.reshape(len(frames), -1, 3), carrier_hz)
            field, beam = (
                np.ascontiguousarray(field, np.complex64),
                part.beam[some].astype(np.int64),
            )
            _spread_over_beams(cir.coefficients[some], field, frames, beam, own[some], out)

    thread_map(fill, batches(len(links), 32 * rx * tx * paths))


@kernel
def _spread_over_beams(
    gains: Complexes, field: Complexes, frames: Floats, beam: Ints, index: Ints, out: Complexes
) -> None:
    """Fill (link, beam, rx, tx, path) at `index`, from the (row, rx, tx, path) gains on one `beam`.

    Scatterers stand near the terminal, so the satellite sees all paths in nearly one direction.
    Each beam's gains are then those of that beam, times the ratio of their fields towards the
    terminal. `field` is (row, beam, tx, axis), along the axes of the beams' `frames`.
    """
    rows, rx_ports, tx_ports, paths = gains.shape
    own = np.empty(3, np.complex128)
    for i in range(rows):
        for q in range(tx_ports):
            power = 1e-60
            for x in range(3):
                own[x] = 0.0
                for axis in range(3):
                    own[x] += field[i, beam[i], q, axis] * frames[i, beam[i], axis, x]
                power += own[x].real ** 2 + own[x].imag ** 2
            for k in range(field.shape[1]):
                overlap = 0.0j
                for axis in range(3):
                    along = 0.0j
                    for x in range(3):
                        along += own[x] * frames[i, k, axis, x]
                    overlap += field[i, k, q, axis] * along.conjugate()
                ratio = np.complex64(1.0 if k == beam[i] else overlap * (1.0 / power))
                for p in range(rx_ports):
                    source, target = gains[i, p, q], out[index[i], k, p, q]
                    for path in range(paths):
                        target[path] = source[path] * ratio


def _beam_rows(payload: Payload) -> pl.DataFrame:
    beams = payload.end.beams
    colours = beams.colours if beams else np.zeros(1)
    return pl.DataFrame({"subband": colours.astype(np.int32)}).select(
        constellation=pl.lit(payload.constellation),
        beam=pl.int_range(pl.len(), dtype=pl.Int32),
        subband="subband",
        serves=pl.int_range(pl.len()) < (beams.serving_beams if beams else 1),
        activity=pl.lit(payload.activity, pl.Float64),
    )


def _chosen(kind: str, given: object, known: Sequence[str]) -> tuple[str, ...]:
    """The names, each once and in the order given. None is all."""
    if given is None:
        return tuple(known)
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = tuple(dict.fromkeys(map(str, listed)))
    if not names:
        raise InputError(f"{kind}s is empty. Name one or more, or leave it out.")
    if unknown := sorted(set(names) - set(known)):
        hint = suggestion(unknown[0], known, 0.0)
        raise InputError(f"The run has no {kind} {unknown[0]!r}.{hint}")
    return names


def _checked_times(run: "Run", t_s: ArrayLike, names: Sequence[str]) -> Floats:
    try:
        times_s = np.atleast_1d(np.asarray(t_s, float))
    except (TypeError, ValueError):
        times_s = np.empty(0)
    if times_s.ndim > 1 or not len(times_s):
        raise InputError("t_s is one time or a list of times, in seconds from the run's start.")
    finished_s = dict(run.terminals["terminal", "finished_s"].rows())
    end_s = min(finished_s[name] for name in names)
    if len(outside_s := times_s[~((times_s >= 0.0) & (times_s < end_s))]):
        raise InputError(
            f"t_s holds {outside_s[0]:.9g}. The run goes from 0 to below {end_s:,.9g} s."
        )
    return round_time(times_s)
