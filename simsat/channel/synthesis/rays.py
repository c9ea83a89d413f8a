"""Rays at instants: their lengths, and their gains through both antennas.

Each ray turns its polarisation by the unitary [[a0 + j·a3, a1 + j·a2], [−a1 + j·a2, a0 − j·a3]].
With x = 1/(1 + XPR), a1² = a3² = x(1 − x)/2 and a2² = x(1 + x)/2, and the signs are random. So
linear and circular antennas both find the share x in the other polarisation, and no power is
lost. The matrix takes the departing wave's components along the cluster's reference and across it
to the arriving wave's along the vertical and across it. Both pairs are right-handed with the wave.
"""

import math
from dataclasses import dataclass

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel, vector_kernel
from simsat._numba.hashing import mix
from simsat._numba.lanes import WIDTH, Lanes, load, store
from simsat._numba.threads import batch_size, chunks
from simsat._numba.tiles import into_lanes, new_tile, out_of_lanes, prefetch
from simsat._numba.vectors import (
    Vector,
    across,
    along_axes,
    combine,
    cross,
    inner,
    vector_at,
    vector_of,
)
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Mounts
from simsat.channel.models.channel_model import Clusters
from simsat.geometry.frames import into_frame

_ALL_PORTS = slice(None)
# Rays times ports whose fields stay in a core's cache until they are used.
_FEWEST_ROWS = 16
_STEPS_AHEAD = 4  # by which the memory for gains is fetched


@dataclass(frozen=True)
class Rays:
    """(row, ray) arrays. Length is in excess of the direct path's."""

    length_m: Floats
    rate_m_s: Floats
    distance_m: Floats  # from the terminal to the scatterer
    direction: Floats  # (row, ray, xyz), to the scatterer, in the terminal antenna's frame
    random_phase: (
        Ints  # int32: 2³² is a turn of phase, and the last three bits are the signs of a1 to a3
    )


def trace(geometry: Geometry, mounts: Mounts, clusters: Clusters) -> Rays:
    """Follow each ray from the satellite, by its scatterer, to the terminal."""
    motions = geometry.terminal.velocity_m_s, geometry.satellite.velocity_m_s
    seen_m = clusters.scatterer_m
    if clusters.turn is not None:
        seen_m = _turned(seen_m, clusters.turn)
    return Rays(
        *(
            _lengths(clusters.scatterer_m, geometry.offset_m, geometry.up, *motions)
            if clusters.waves is None
            else (clusters.waves.length_m, clusters.waves.rate_m_s)
        ),
        *_directions(seen_m, mounts.terminal_frame),
        _random_phases(clusters.identity, clusters.scatterer_m.shape[2]),
    )


def direct_response(
    geometry: Geometry, mounts: Mounts, frequency_hz: float, tx: slice = _ALL_PORTS
) -> Complexes:
    """(row, rx, tx): what the antennas make of the direct path, from the satellite's ports `tx`."""
    arrival = into_frame(mounts.terminal_frame, geometry.direction)
    steer = into_frame(mounts.terminal_frame, mounts.aim)
    receiving = mounts.terminal_antenna.field(arrival, frequency_hz, steer=steer)
    departure = into_frame(mounts.satellite_frame, -geometry.direction)
    sending = mounts.satellite_antenna.field(departure, frequency_hz, steer=departure)
    sending = np.ascontiguousarray(sending[:, tx])
    return _couple(receiving, mounts.terminal_frame, sending, mounts.satellite_frame)


def ray_gains(
    geometry: Geometry,
    mounts: Mounts,
    clusters: Clusters,
    rays: Rays,
    frequency_hz: float,
    cluster_gain: Floats,
    xpr_db: Floats,
    tx: slice = _ALL_PORTS,
) -> Complexes:
    """(row, ray, rx, tx) complex64 amplitudes, without the phase of length and random_phase.

    `cluster_gain` is (row, cluster) power, and `xpr_db` (row,). `tx` picks the satellite's ports.
    """
    rows, count = rays.random_phase.shape
    rx_ports, tx_ports = mounts.terminal_antenna.ports, mounts.satellite_antenna.ports
    gains = np.empty((rows, count, rx_ports, len(range(tx_ports)[tx])), np.complex64)
    if count == 0:
        return gains
    amplitude = np.sqrt(cluster_gain * (clusters.identity.shape[1] / count))
    if clusters.waves is not None and clusters.waves.amplitude is None:
        pair = np.arange(rx_ports)[:, None] * tx_ports + np.arange(tx_ports)[tx]
        return _tap_gains(
            direct_response(geometry, mounts, frequency_hz, tx), amplitude, rays, pair
        )
    frame = mounts.satellite_frame
    steer = into_frame(frame, -geometry.direction)[:, None]
    sending = mounts.satellite_antenna.field(
        clusters.departure @ frame.mT, frequency_hz, steer=steer
    )
    sending = np.ascontiguousarray(sending[:, :, tx])
    departing = _departing(sending, frame, clusters.departure, clusters.reference, amplitude)
    steer = into_frame(mounts.terminal_frame, mounts.aim)[:, None]
    up = into_frame(mounts.terminal_frame, geometry.up).astype(np.float32)
    leak = 1.0 / (1.0 + 10.0 ** (0.1 * xpr_db))
    for at in chunks(rows, max(batch_size(52 * count * rx_ports, in_cache=True), _FEWEST_ROWS)):
        direction, phase = rays.direction[at], rays.random_phase[at]
        field = mounts.terminal_antenna.field(
            direction, frequency_hz, rays.distance_m[at], steer[at]
        )
        field = np.ascontiguousarray(field, np.complex64)
        _gains(field, direction, up[at], phase, leak[at], departing[at], gains[at])
    if clusters.waves is not None:
        gains *= np.asarray(clusters.waves.amplitude, np.float32)[..., None, None]
    return gains


def _tap_gains(direct: Complexes, amplitude: Floats, rays: Rays, pair: Ints) -> Complexes:
    """`ray_gains` for rays without angles. Each `pair` of ports, (rx, tx), has its own phases."""
    each = np.repeat(amplitude, rays.random_phase.shape[1] // amplitude.shape[1], axis=1)
    gains = each.astype(np.float32)[..., None, None] * direct[:, None]
    if pair.any():
        # Multiples of a ray's random phase, which wrap round as the int32 overflows.
        steps = pair.astype(np.int32) * np.int32(0x3C6EF372)
        angle = (rays.random_phase[..., None, None] * steps).astype(np.float32) * (math.pi / 2**31)
        gains *= np.cos(angle) + 1j * np.sin(angle)
    return gains


@vector_kernel
def _lengths(
    scatterer_m: Floats, offset_m: Floats, up: Floats, terminal_m_s: Floats, satellite_m_s: Floats
) -> tuple[Floats, Floats]:
    rows, _, count = scatterer_m.shape
    length_m, rate_m_s = np.empty((rows, count)), np.empty((rows, count))
    for i in range(rows):
        offset, vertical = vector_at(offset_m, i), vector_at(up, i)
        ours, theirs = vector_at(terminal_m_s, i), vector_at(satellite_m_s, i)
        range_m = math.sqrt(inner(offset, offset))
        range_rate = inner(offset, combine(1.0, theirs, -1.0, ours)) / range_m
        # Scatterers climb with the terminal, so these are the speeds relative to them.
        climb = inner(ours, vertical)
        ours, theirs = combine(1.0, ours, -climb, vertical), combine(1.0, theirs, -climb, vertical)
        for k in range(count):
            near = scatterer_m[i, 0, k], scatterer_m[i, 1, k], scatterer_m[i, 2, k]
            far = offset[0] - near[0], offset[1] - near[1], offset[2] - near[2]
            near_m, far_m = math.sqrt(inner(near, near) + 1e-12), math.sqrt(inner(far, far))
            length_m[i, k] = near_m + (far_m - range_m)
            rates = inner(far, theirs) * near_m - inner(near, ours) * far_m
            rate_m_s[i, k] = rates / (near_m * far_m) - range_rate
    return length_m, rate_m_s


@kernel
def _turned(scatterer_m: Floats, turn: Floats) -> Floats:
    """Each scatterer, moved by its distance times its cluster's (row, cluster, xyz) `turn`."""
    rows, _, count = scatterer_m.shape
    seen_m, each = np.empty((rows, 3, count)), count // turn.shape[1]
    for i in range(rows):
        for cluster in range(turn.shape[1]):
            by = vector_of(turn, i, cluster)
            for k in range(np.uint64(cluster * each), np.uint64((cluster + 1) * each)):
                near = scatterer_m[i, 0, k], scatterer_m[i, 1, k], scatterer_m[i, 2, k]
                seen = combine(1.0, near, math.sqrt(inner(near, near)), by)
                seen_m[i, 0, k], seen_m[i, 1, k], seen_m[i, 2, k] = seen
    return seen_m


@vector_kernel
def _directions(scatterer_m: Floats, frame: Floats) -> tuple[Floats, Floats]:
    rows, _, count = scatterer_m.shape
    distance_m = np.empty((rows, count), np.float32)
    direction = np.empty(rows * count * 3, np.float32)
    for i in range(rows):
        first, second = vector_of(frame, i, 0), vector_of(frame, i, 1)
        third = vector_of(frame, i, 2)
        row = direction[3 * count * i :]
        for k in range(count):
            near = scatterer_m[i, 0, k], scatterer_m[i, 1, k], scatterer_m[i, 2, k]
            x, y = np.float32(inner(first, near)), np.float32(inner(second, near))
            z = np.float32(inner(third, near))
            distance = np.sqrt(x * x + y * y + z * z + np.float32(1e-12))
            distance_m[i, k] = distance
            row[3 * k], row[3 * k + 1], row[3 * k + 2] = x / distance, y / distance, z / distance
    return distance_m, direction.reshape(rows, count, 3)


@kernel
def _random_phases(identity: Ints, count: int) -> Ints:
    rows, clusters = identity.shape
    random_phase, each = np.empty((rows, count), np.int32), count // max(clusters, 1)
    for i in range(rows):
        for cluster in range(clusters):
            for k in range(each):
                random_phase[i, cluster * each + k] = mix(
                    identity[i, cluster], 16 + k
                ) >> np.uint64(32)
    return random_phase


@kernel
def _couple(
    receiving: Complexes, rx_frame: Floats, sending: Complexes, tx_frame: Floats
) -> Complexes:
    response = np.zeros((len(receiving), receiving.shape[1], sending.shape[1]), np.complex64)
    for i in range(len(receiving)):
        for a in range(3):
            x, y, z = along_axes(tx_frame, i, vector_of(rx_frame, i, a))
            for q in range(sending.shape[1]):
                along = x * sending[i, q, 0] + y * sending[i, q, 1] + z * sending[i, q, 2]
                for p in range(receiving.shape[1]):
                    response[i, p, q] += receiving[i, p, a] * along
    return response


@kernel
def _departing(
    field: Complexes, frame: Floats, departure: Floats, reference: Floats, amplitude: Floats
) -> Complexes:
    """(row, cluster, tx, 2): each ray's field along the reference, and across it."""
    rows, clusters, ports, _ = field.shape
    components = np.empty((rows, clusters, ports, 2), np.complex64)
    for i in range(rows):
        for k in range(clusters):
            onward = vector_of(departure, i, k)
            basis = across(vector_of(reference, i, k), onward)
            for component in range(2):
                x, y, z = along_axes(frame, i, basis)
                for q in range(ports):
                    real = x * field[i, k, q, 0].real + y * field[i, k, q, 1].real
                    imag = x * field[i, k, q, 0].imag + y * field[i, k, q, 1].imag
                    real, imag = (
                        real + z * field[i, k, q, 2].real,
                        imag + z * field[i, k, q, 2].imag,
                    )
                    components[i, k, q, component] = complex(real, imag) * amplitude[i, k]
                basis = cross(onward, basis)
    return components


@kernel
def _arriving(direction: Floats, up: Vector, random_phase: Ints, out: Floats) -> None:
    """Fill (9, ray) from (ray·xyz): the unit vectors along the vertical and across it, square to
    each ray, and then the signs of a1 to a3.
    """
    for k in range(len(random_phase)):
        # The wave travels along −u: the second vector is up × u, and the first u × that.
        u = direction[3 * k], direction[3 * k + 1], direction[3 * k + 2]
        x, y, z = cross(up, u)
        scale = np.float32(1.0) / np.sqrt(x * x + y * y + z * z + np.float32(1e-20))
        out[3, k], out[4, k], out[5, k] = x * scale, y * scale, z * scale
    for k in range(len(random_phase)):
        u = direction[3 * k], direction[3 * k + 1], direction[3 * k + 2]
        out[0, k], out[1, k], out[2, k] = cross(u, (out[3, k], out[4, k], out[5, k]))
    for bit in range(3):
        for k in range(len(random_phase)):
            out[6 + bit, k] = np.float32(-1.0 if (random_phase[k] >> bit) & 1 else 1.0)


@kernel
def _gains(
    field: Complexes,
    direction: Floats,
    up: Floats,
    random_phase: Ints,
    leak: Floats,
    departing: Complexes,
    gains: Complexes,
) -> None:
    """Fill `gains`, a ray in each lane. `field` is the terminal's, (row, ray, rx, xyz), and `leak`
    is each row's x.
    """
    rows, count, rx_ports, _ = field.shape
    _, clusters, tx_ports, _ = departing.shape
    steps = (count + WIDTH - 1) // WIDTH
    ray = np.minimum(np.arange(steps * WIDTH), count - 1).reshape(steps, WIDTH)
    cluster = ray // (count // clusters)
    # Row `steps * n + step` of `own` holds row n of `_arriving` for the rays of that step.
    own, directions = new_tile(9 * steps)[: 9 * steps], direction.reshape(rows, 3 * count)
    arriving = own.reshape(9, steps * WIDTH)
    heard_size, sent_size, result_size = 6 * rx_ports, 4 * tx_ports, 2 * rx_ports * tx_ports
    heard, sent, result = new_tile(heard_size), new_tile(sent_size), new_tile(result_size)
    heard_at, sent_at = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    result_at = np.empty(WIDTH, np.int64)
    for i in range(rows):
        _arriving(directions[i], vector_at(up, i), random_phase[i], arriving)
        x = leak[i]
        a0, odd = math.sqrt(0.5 * (1.0 - x) * (2.0 - x)), math.sqrt(0.5 * x * (1.0 - x))
        shared = math.sqrt(0.5 * x * (1.0 + x))
        for step in range(steps):
            for lane in range(WIDTH):
                heard_at[lane] = (i * count + ray[step, lane]) * heard_size
                sent_at[lane] = (i * clusters + cluster[step, lane]) * sent_size
                result_at[lane] = (i * count + ray[step, lane]) * result_size
            prefetch(gains, result_at[0] + _STEPS_AHEAD * WIDTH * result_size, WIDTH * result_size)
            into_lanes(field, heard_at, heard_size, heard)
            into_lanes(departing, sent_at, sent_size, sent)
            first, second = _vector(own, step, steps), _vector(own, 3 * steps + step, steps)
            a1, a2, a3 = _vector(own, 6 * steps + step, steps)
            a1, a2, a3 = odd * a1, shared * a2, odd * a3
            for p in range(rx_ports):
                real, imaginary = _vector(heard, 6 * p, 2), _vector(heard, 6 * p + 1, 2)
                r1, i1 = inner(real, first), inner(imaginary, first)
                r2, i2 = inner(real, second), inner(imaginary, second)
                # That pair of components, times the polarisation matrix.
                r1, i1, r2, i2 = (
                    r1 * a0 - i1 * a3 - r2 * a1 - i2 * a2,
                    r1 * a3 + i1 * a0 + r2 * a2 - i2 * a1,
                    r1 * a1 - i1 * a2 + r2 * a0 + i2 * a3,
                    r1 * a2 + i1 * a1 - r2 * a3 + i2 * a0,
                )
                for q in range(tx_ports):
                    s1, j1 = load(sent, 4 * q), load(sent, 4 * q + 1)
                    s2, j2 = load(sent, 4 * q + 2), load(sent, 4 * q + 3)
                    pair = p * tx_ports + q
                    store(result, 2 * pair, r1 * s1 - i1 * j1 + r2 * s2 - i2 * j2)
                    store(result, 2 * pair + 1, r1 * j1 + i1 * s1 + r2 * j2 + i2 * s2)
            out_of_lanes(gains, result_at, result_size, result)


@inline_kernel
def _vector(tile: Floats, row: int, stride: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(tile, row), load(tile, row + stride), load(tile, row + 2 * stride)
