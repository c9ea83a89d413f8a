"""A terminal's bit rates, down and up, alone in a cell or sharing it."""

from typing import NamedTuple

import numpy as np

from simsat.array_types import Floats
from simsat.link.network import Payload, Terminal
from simsat.link.throughput import Throughput


class Rates(NamedTuple):
    down: Throughput
    up: Throughput

    def unshared(
        self, terminal: Terminal, payload: Payload, sinr_db: Floats, uplink_db: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The (carrier, row) rates down and up, and how many such uplinks fit in the beam's band.

        An uplink needs grants, so it carries nothing while the downlink is not usable.
        """
        carriers_hz = terminal.channel.frequencies_hz
        band_hz = (
            np.array([[payload.radio_on(f).bandwidth_hz] for f in carriers_hz]) * payload.band_share
        )
        own_hz = [terminal.radio_on(f).uplink_bandwidth_hz for f in carriers_hz]
        uplink_hz = np.array([[own or band] for own, (band,) in zip(own_hz, band_hz, strict=True)])
        down = self.down.bit_s(sinr_db, band_hz)
        return down, self.up.bit_s(uplink_db, uplink_hz) * (down > 0.0), band_hz / uplink_hz

    def shared(
        self, down: Floats, up: Floats, room: Floats, load: Floats | float
    ) -> tuple[Floats, Floats]:
        """Both rates, for one of `load` terminals that have equal shares of their cell."""
        return down / load, up / np.maximum(load / np.maximum(room, 1.0), 1.0)
