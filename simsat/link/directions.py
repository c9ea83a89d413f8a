"""The impulse response of links on the downlink or the uplink."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simsat._numba.threads import batch_size, chunks, thread_count, thread_map
from simsat.array_types import Floats
from simsat.channel.cir import Cir, PortDelays
from simsat.channel.link_channel import LinkChannel, Paths
from simsat.channel.links import Links
from simsat.channel.models.channel_model import DELAY
from simsat.channel.squint import traced_port_delays
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError
from simsat.link.network import Payload, Terminal
from simsat.link.uplink import with_uplink_antennas

Direction = Literal["downlink", "uplink"]
_FEWEST_ROWS = 256


class Carrier(NamedTuple):
    """A carrier in one direction, with the downlink carrier that it is paired with."""

    direction: Direction
    frequency_hz: float
    downlink_hz: float


def choose_carrier(
    direction: Direction,
    downlinks_hz: Sequence[float],
    uplinks_hz: Sequence[float],
    wanted_hz: float | None,
) -> Carrier:
    """The first, or the one at `wanted_hz`. An uplink may also be named by its downlink."""
    if direction not in ("downlink", "uplink"):
        raise InputError(f'direction is {direction!r}. Give "downlink" or "uplink".')
    own_hz = uplinks_hz if direction == "uplink" else downlinks_hz
    names_hz = [*own_hz, *downlinks_hz]
    matches = [0] if wanted_hz is None else np.flatnonzero(np.isclose(names_hz, wanted_hz, 1e-9))
    if not len(matches):
        listed = ", ".join(f"{f:g}" for f in own_hz)
        raise InputError(f"There is no {direction} carrier at {wanted_hz:g} Hz, only {listed}.")
    index = matches[0] % len(own_hz)
    return Carrier(direction, own_hz[index], downlinks_hz[index])


def directed_links(terminal: Terminal, payload: Payload, links: Links, carrier: Carrier) -> Links:
    """Return `links` with the antennas that serve the carrier."""
    is_paired = carrier.frequency_hz != carrier.downlink_hz
    return with_uplink_antennas(links, terminal, payload) if is_paired else links


def directed_cir(
    terminal: Terminal,
    payload: Payload,
    stays: Sequence[Links],
    carrier: Carrier,
    names: NDArray[np.str_],
) -> Cir:
    """An uplink has the downlink's scatterers on its own carrier, and the satellite receives."""
    stays = [directed_links(terminal, payload, links, carrier) for links in stays]
    cir = link_cir(terminal.channel.on_carriers([carrier.frequency_hz]), stays, names)
    return ports_exchanged(cir) if carrier.direction == "uplink" else cir


def ports_exchanged(cir: Cir) -> Cir:
    """The reverse direction on the same carrier: by reciprocity, the transpose."""
    coefficients = np.ascontiguousarray(cir.coefficients.swapaxes(1, 2))
    delays = partial(_exchanged, cir.port_delays_s) if cir.port_delays_s else None
    return replace(cir, coefficients=coefficients, port_delays_s=delays)


def _exchanged(port_delays_s: PortDelays) -> tuple[Floats, Floats]:
    return port_delays_s()[::-1]


def link_cir(channel: LinkChannel, stays: Sequence[Links], satellite: NDArray[np.str_]) -> Cir:
    """Return the CIR on a channel's one carrier, with a time for each row of the `stays` in turn.

    They all have the same antennas. `satellite` is (row,) names.
    """
    ports = stays[0].terminal_end.antenna.ports, stays[0].satellite_end.antenna.ports
    rows, count = len(satellite), channel.path_count
    coefficients = np.empty((rows, *ports, count), np.complex64)
    delays_s, path_id = np.empty((rows, count)), np.empty((rows, count), np.int32)
    direct_delay_s = np.empty(rows)

    def fill(job: tuple[int, Links]) -> None:
        start, part = job[0], job[1].at(slice(None))  # a copy, whose geometry is not kept
        size, span = len(part), slice(start, start + len(part))
        paths = Paths(
            table=np.empty((DELAY + 1, size, count), np.float32),
            power=np.empty((1, size, count), np.float32),
            coefficients=coefficients[None, span],
            xpr_db=np.empty((1, size)),
            blend=np.empty(size),
            path_id=path_id[span],
        )
        delays_s[span] = channel.paths(part, paths).table[DELAY]
        direct_delay_s[span] = part.geometry.range_m / SPEED_OF_LIGHT_M_S

    at_once = max(batch_size(16 * ports[0] * ports[1] * count), _FEWEST_ROWS)
    shares = thread_count() * math.ceil(rows / (thread_count() * at_once))  # as many for each
    at_once = max(math.ceil(rows / shares), _FEWEST_ROWS)
    parts = [stay.at(span) for stay in stays for span in chunks(len(stay), at_once)]
    thread_map(fill, zip(accumulate(map(len, parts), initial=0), parts, strict=False))
    return Cir(
        t_s=np.concatenate([stay.t_s for stay in stays]),
        coefficients=coefficients,
        delays_s=delays_s,
        frequency_hz=channel.frequencies_hz[0],
        satellite=satellite,
        direct_delay_s=direct_delay_s,
        path_id=path_id,
        port_delays_s=traced_port_delays(channel, stays),
    )


def find_carrier(carriers_hz: Sequence[float], wanted_hz: float | None) -> float:
    """The run's own float for a downlink carrier that the user names, or else the first."""
    return choose_carrier("downlink", carriers_hz, carriers_hz, wanted_hz).frequency_hz
