"""The uplink's antennas, and its interference from the terminals of other beams."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import mix, uniform
from simsat._numba.threads import batches, thread_map
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links
from simsat.geometry.frames import into_frame, unit
from simsat.link import budget
from simsat.link.interference import sir_db
from simsat.link.network import Payload, Terminal


def with_uplink_antennas(links: Links, terminal: Terminal, payload: Payload) -> Links:
    """Return `links` with the antennas of an uplink that has a carrier of its own."""
    return replace(
        links,
        terminal_end=replace(links.terminal_end, antenna=terminal.uplink_antenna),
        satellite_end=replace(links.satellite_end, antenna=payload.uplink_antenna),
    )


def uplink_sir_db(
    channel: LinkChannel, links: Links, coupling_loss_db: Floats, lowest_deg: float, slot: Ints
) -> Floats:
    """The (carrier, row) SIR against one terminal in each other co-channel beam; +inf with none.

    The interferers are like the link's terminal, see the satellite above `lowest_deg`, and send at
    full power in its sub-band (TR 38.821, 6.1.1). `slot` (row,) decides where in their beams they
    stand: see `slot_keys`. Rows with equal slots share them, and must have the same whole second
    and satellite. The interference is that of the whole second, and holds until the next.
    """
    sir, beams = np.full(coupling_loss_db.shape, np.inf), links.satellite_end.beams

    def fill(rows: slice) -> None:
        held = links.at(rows, np.floor(links.t_s[rows]))
        victim, received_db = _interference(channel, lowest_deg, held, slot[rows])
        for c, loss_db in enumerate(coupling_loss_db):
            sir[c, rows] = sir_db(-loss_db[rows], received_db[c], victim)

    if beams is not None:
        thread_map(fill, batches(len(slot), 256 * len(beams.colours)))
    return sir


def _interference(
    channel: LinkChannel, lowest_deg: float, links: Links, slot: Ints
) -> tuple[Ints, Floats]:
    """The row that each interferer disturbs, and (carrier, interferer) its coupling gain in dB
    into that row's beam.
    """
    beams, antenna = links.satellite_end.beams, links.satellite_end.antenna
    assert beams is not None and links.beam is not None
    count = len(beams.colours)
    shared = beams.colours[links.beam, None] == beams.colours
    victim, cell = np.nonzero(shared & (links.beam[:, None] != np.arange(count)))
    _, first, group = np.unique(slot, return_index=True, return_inverse=True)
    wanted, source = np.unique(group[victim] * count + cell, return_inverse=True)
    others, present = _interferers(lowest_deg, links, first[wanted // count], wanted % count, slot)
    victim, source = victim[present[source]], (np.cumsum(present) - 1)[source[present[source]]]
    if len(victim) == 0:
        return victim, np.empty((len(channel.frequencies_hz), 0))
    # One path leads to the satellite, so two of its beams differ only in their gains.
    departure = -others.geometry.direction
    own = into_frame(others.mounts.satellite_frame, departure)
    leak = into_frame(links.mounts.satellite_frame[victim], departure[source])
    received_db = [
        budget.decibels(antenna.gain(leak, f))
        - (loss_db + budget.decibels(antenna.gain(own, f) + 1e-30))[source]
        for f, loss_db in zip(
            channel.frequencies_hz,
            channel.losses(others).coupling_loss_db,
            strict=True,
        )
    ]
    return victim, np.array(received_db)


def _interferers(
    lowest_deg: float, links: Links, row: Ints, beam: Ints, slot: Ints
) -> tuple[Links, Bools]:
    """A terminal in each `beam` of the satellite of each `row`, and which of them exist.

    There is none where the beam looks past the Earth, or where the satellite is below the mask.
    """
    beams, geometry = links.satellite_end.beams, links.geometry
    assert beams is not None
    earth, satellite_m = geometry.earth, geometry.satellite.position_m[row]
    ground_m = beams.place_in_cell(
        links.platform_frame[row], satellite_m, beam, _draws(slot[row], beam)
    )
    present = np.isfinite(ground_m[:, 0])
    up = earth.up(ground_m[present])
    position_m = earth.position_above(up, geometry.altitude_m[row[present]])
    sine = np.sum(unit(satellite_m[present] - position_m) * up, axis=-1)
    sees = sine > np.sin(np.radians(lowest_deg))
    present[present] = sees
    return links.parked_at(row[present], position_m[sees], beam[present]), present


def slot_keys(seed: int, terminals: Sequence[Terminal], links: Links) -> Ints:
    """Return (row,) slots for `uplink_sir_db`, new for each terminal, second and satellite."""
    digests = (hashlib.sha256(f"{seed} {each.name}".encode()).digest() for each in terminals)
    own = np.array([int.from_bytes(digest[:7], "little") for digest in digests])
    t_ns = np.floor(links.t_s).astype(np.int64) * 10**9
    return _keys(own[links.terminal], t_ns, links.satellite.astype(np.int64))


@kernel
def _keys(seed: Ints, t_ns: Ints, satellite: Ints) -> Ints:
    keys = np.empty(len(t_ns), np.int64)
    for i in range(len(keys)):
        keys[i] = mix(mix(seed[i], t_ns[i]), satellite[i]) >> np.uint64(1)
    return keys


@kernel
def _draws(slot: Ints, beam: Ints) -> Floats:
    """(interferer, 3), uniform from 0 to 1."""
    draws = np.empty((len(slot), 3))
    for i in range(len(slot)):
        for k in range(3):
            draws[i, k] = uniform(mix(slot[i], beam[i]), k)
    return draws
