"""The delays across an array, which turn its steering vector over a wide band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simsat._numba.threads import batches
from simsat.antennas.elements import isotropic_rhcp
from simsat.array_types import Floats
from simsat.channel.cir import PortDelays
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links
from simsat.constants import SPEED_OF_LIGHT_M_S


def port_delays_s(links: Links, frequency_hz: float, angles_deg: Floats) -> tuple[Floats, Floats]:
    """Return each path's (row, port, path) delay at the terminal's ports and at the satellite's.

    They count from the antenna's origin. `angles_deg` is a path table without its first column. An
    antenna whose ports are in one place has one.
    """
    geometry, mounts = links.geometry, links.mounts
    azimuth, elevation, turn, tilt = np.radians(angles_deg, dtype=float)
    sky = np.radians([geometry.look.azimuth_deg, geometry.look.elevation_deg])[..., None]
    ends = (
        (mounts.terminal_antenna, mounts.terminal_frame, azimuth, elevation),
        (mounts.satellite_antenna, mounts.satellite_frame, sky[0] + np.pi + turn, tilt - sky[1]),
    )
    found = []
    for antenna, frame, around, above in ends:
        if (ports_m := antenna.port_positions_m(frequency_hz)) is None:
            found.append(np.zeros((len(links), 1, azimuth.shape[1]), np.float32))
            continue
        level = np.cos(above)
        local = np.stack([level * np.sin(around), level * np.cos(around), np.sin(above)], axis=1)
        ahead_m = ports_m @ (frame @ geometry.local_frame.mT @ local)
        found.append((ahead_m / -SPEED_OF_LIGHT_M_S).astype(np.float32))
    return found[0], found[1]


def traced_port_delays(channel: LinkChannel, stays: Sequence[Links]) -> PortDelays | None:
    """`Cir.port_delays_s` on a channel's one carrier. The `stays` all have the same antennas."""
    ends, frequency_hz = (stays[0].terminal_end, stays[0].satellite_end), channel.frequencies_hz[0]
    if all(end.antenna.port_positions_m(frequency_hz) is None for end in ends):
        return None
    return partial(_traced, channel, [stay.at(slice(None)) for stay in stays])


def _traced(channel: LinkChannel, stays: Sequence[Links]) -> tuple[Floats, Floats]:
    """The paths are worked out again, since most users of a CIR never need their angles."""
    parts = []
    for stay in stays:
        for rows in batches(len(stay), 256 * channel.path_count):
            links = stay.at(rows)
            bare = replace(
                links,
                terminal_end=replace(links.terminal_end, antenna=isotropic_rhcp),
                satellite_end=replace(links.satellite_end, antenna=isotropic_rhcp),
            )
            angles_deg = channel.paths(bare).table[1:]
            parts.append(port_delays_s(links, channel.frequencies_hz[0], angles_deg))
    terminal_s, satellite_s = map(np.concatenate, zip(*parts, strict=True))
    return terminal_s, satellite_s
