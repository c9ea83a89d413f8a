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

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.hashing import mix
from simsat._numba.lanes import WIDTH, Lanes, bit_as_sign, load, narrowed, spread, store, store_at
from simsat._numba.threads import batch_size, chunks
from simsat._numba.tiles import (
    into_lanes,
    load_axes,
    load_some,
    load_vectors,
    new_tile,
    out_of_lanes,
    prefetch,
    store_vectors,
)
from simsat._numba.vectors import (
    across,
    along_axes,
    combine,
    cross,
    inner,
    vector_at,
    vector_of,
)
from simsat.antennas.elements import pure_pattern
from simsat.antennas.polarization import ludwig_basis
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Mounts
from simsat.channel.models.channel_model import Clusters
from simsat.geometry.frames import into_frame

_ALL_PORTS = slice(None)
# Rays times ports whose fields stay in a core's cache until they are used.
_FEWEST_ROWS = 16
_STEPS_AHEAD = 4  # by which the memory for gains is fetched
_NO_FIELD, _NO_JONES = np.empty((0, 0, 0, 3), np.complex64), np.empty((0, 2), np.complex64)
_NO_AMPLITUDE, _NO_TURN = np.empty(0, np.float32), np.empty((0, 0, 3))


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
    scatterer_m = np.ascontiguousarray(clusters.scatterer_m, float)
    turn = _NO_TURN if clusters.turn is None else clusters.turn
    return Rays(
        *(
            _lengths(scatterer_m, geometry.offset_m, geometry.up, *motions)
            if clusters.waves is None
            else (np.ascontiguousarray(clusters.waves.length_m), clusters.waves.rate_m_s)
        ),
        *_directions(scatterer_m, turn, mounts.terminal_frame),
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
        antenna, direction = mounts.terminal_antenna, rays.direction[at]
        if pure := pure_pattern(antenna, direction, frequency_hz):
            pattern = _NO_FIELD, pure[0], np.array(pure[1], np.complex64)
        else:
            field = antenna.field(direction, frequency_hz, rays.distance_m[at], steer[at])
            pattern = np.ascontiguousarray(field, np.complex64), _NO_AMPLITUDE, _NO_JONES
        phase = rays.random_phase[at]
        _gains(*pattern, direction, up[at], phase, leak[at], departing[at], gains[at])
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


@kernel
def _lengths(
    scatterer_m: Floats, offset_m: Floats, up: Floats, terminal_m_s: Floats, satellite_m_s: Floats
) -> tuple[Floats, Floats]:
    rows, _, count = scatterer_m.shape
    size = rows * count
    length_m, rate_m_s = np.empty(size + WIDTH), np.empty(size + WIDTH)  # lanes overrun each row
    for i in range(rows):
        offset, vertical = vector_at(offset_m, i), vector_at(up, i)
        ours, theirs = vector_at(terminal_m_s, i), vector_at(satellite_m_s, i)
        range_m = math.sqrt(inner(offset, offset))
        range_rate = inner(offset, combine(1.0, theirs, -1.0, ours)) / range_m
        # Scatterers climb with the terminal, so these are the speeds relative to them.
        climb = inner(ours, vertical)
        ours, theirs = combine(1.0, ours, -climb, vertical), combine(1.0, theirs, -climb, vertical)
        for k in range(0, count, WIDTH):
            near = _scatterers(scatterer_m, i, k)
            far = offset[0] - near[0], offset[1] - near[1], offset[2] - near[2]
            near_m, far_m = math.sqrt(inner(near, near) + 1e-12), math.sqrt(inner(far, far))
            store_at(length_m, i * count + k, near_m + (far_m - range_m))
            rates = inner(far, theirs) * near_m - inner(near, ours) * far_m
            store_at(rate_m_s, i * count + k, rates / (near_m * far_m) - range_rate)
    return length_m[:size].reshape(rows, count), rate_m_s[:size].reshape(rows, count)


@inline_kernel
def _scatterers(scatterer_m: Floats, row: int, ray: int) -> tuple[Lanes, Lanes, Lanes]:
    """Those from `ray` on, one in each lane."""
    count = scatterer_m.shape[2]
    return load_axes(scatterer_m, 3 * row * count + ray, count, count - ray)


@kernel
def _directions(scatterer_m: Floats, turn: Floats, frame: Floats) -> tuple[Floats, Floats]:
    """A scatterer is seen moved by its distance times its cluster's (row, cluster, xyz) `turn`."""
    rows, _, count = scatterer_m.shape
    size = rows * count
    distance_m = np.empty(size + WIDTH, np.float32)  # lanes overrun each row
    direction = np.empty(3 * (size + WIDTH), np.float32)
    rays_turn = np.empty((1, 3, count))
    for i in range(rows):
        for cluster in range(turn.shape[1]):
            each, by = count // turn.shape[1], vector_of(turn, i, cluster)
            for ray in range(np.uint64(cluster * each), np.uint64((cluster + 1) * each)):
                rays_turn[0, 0, ray], rays_turn[0, 1, ray], rays_turn[0, 2, ray] = by
        for k in range(0, count, WIDTH):
            near = _scatterers(scatterer_m, i, k)
            if len(turn):
                near = combine(
                    1.0, near, math.sqrt(inner(near, near)), _scatterers(rays_turn, 0, k)
                )
            x, y, z = along_axes(frame, i, near)
            x, y, z = narrowed(x), narrowed(y), narrowed(z)
            distance = math.sqrt(x * x + y * y + z * z + 1e-12)
            store_at(distance_m, i * count + k, distance)
            inverse = 1.0 / distance
            store_vectors(direction, i * count + k, (x * inverse, y * inverse, z * inverse))
    return distance_m[:size].reshape(rows, count), direction[: 3 * size].reshape(rows, count, 3)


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
def _gains(
    field: Complexes,
    amplitude: Floats,
    jones: Complexes,
    direction: Floats,
    up: Floats,
    random_phase: Ints,
    leak: Floats,
    departing: Complexes,
    gains: Complexes,
) -> None:
    """Fill `gains`, a ray in each lane. `leak` is each row's x.

    The terminal's antenna gives its (row, ray, rx, xyz) `field` or, if it has a `pure_pattern`, the
    (row·ray,) `amplitude` and the (rx, 2) `jones`. What it does not give is empty.
    """
    rows, count, rx_ports, _ = gains.shape
    _, clusters, tx_ports, _ = departing.shape
    heard_size, sent_size, result_size = 6 * rx_ports, 4 * tx_ports, 2 * rx_ports * tx_ports
    heard, sent, result = new_tile(heard_size), new_tile(sent_size), new_tile(result_size)
    # Where each lane's record begins within a row of `field`, of `departing` and of `gains`.
    starts = np.empty(((count + WIDTH - 1) // WIDTH, 3, WIDTH), np.int64)
    for step in range(len(starts)):
        for lane in range(WIDTH):
            ray = min(step * WIDTH + lane, count - 1)
            starts[step, 0, lane], starts[step, 2, lane] = ray * heard_size, ray * result_size
            starts[step, 1, lane] = ray // (count // clusters) * sent_size
    for i in range(rows):
        x, vertical = leak[i], vector_at(up, i)
        a0, odd = math.sqrt(0.5 * (1.0 - x) * (2.0 - x)), math.sqrt(0.5 * x * (1.0 - x))
        shared = math.sqrt(0.5 * x * (1.0 + x))
        for step in range(len(starts)):
            ray, left = i * count + step * WIDTH, count - step * WIDTH
            prefetch(gains, (ray + _STEPS_AHEAD * WIDTH) * result_size, WIDTH * result_size)
            into_lanes(departing[i], starts[step, 1], sent_size, sent)
            # The unit vectors along the vertical and across it, square to the ray. The wave
            # travels along −u: the second is up × u, and the first u × that.
            u, signs = load_vectors(direction, ray, left), load_some(random_phase, ray, left)
            side = cross(vertical, u)
            scale = 1.0 / math.sqrt(inner(side, side) + 1e-20)
            second = scale * side[0], scale * side[1], scale * side[2]
            first = cross(u, second)
            a1 = math.copysign(odd, bit_as_sign(signs, 0))
            a2 = math.copysign(shared, bit_as_sign(signs, 1))
            a3 = math.copysign(odd, bit_as_sign(signs, 2))
            c11 = c12 = c21 = c22 = spread(0.0)
            if len(jones):
                e1, e2 = ludwig_basis(u, load_some(amplitude, ray, left))
                c11, c12 = inner(e1, first), inner(e1, second)
                c21, c22 = inner(e2, first), inner(e2, second)
            else:
                into_lanes(field[i], starts[step, 0], heard_size, heard)
            for p in range(rx_ports):
                if len(jones):
                    a, b = jones[p, 0], jones[p, 1]
                    r1, i1 = a.real * c11 + b.real * c21, a.imag * c11 + b.imag * c21
                    r2, i2 = a.real * c12 + b.real * c22, a.imag * c12 + b.imag * c22
                else:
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
            out_of_lanes(gains[i], starts[step, 2], result_size, result)


@inline_kernel
def _vector(tile: Floats, row: int, stride: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(tile, row), load(tile, row + stride), load(tile, row + 2 * stride)
