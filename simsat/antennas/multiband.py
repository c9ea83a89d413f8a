"""Antennas for several bands on one mount."""

import math
from collections.abc import Mapping
from typing import TypeVar

from simsat.antennas.antenna import Antenna
from simsat.array_types import Complexes, Floats
from simsat.errors import InputError

_Item = TypeVar("_Item")


def nearest_band(by_hz: Mapping[float, _Item], frequency_hz: float) -> _Item:
    """The item whose frequency is nearest, by ratio."""
    return by_hz[min(by_hz, key=lambda own_hz: abs(math.log(own_hz / frequency_hz)))]


class MultiBand(Antenna):
    """Each carrier uses the antenna whose frequency, its key in `by_hz`, is nearest."""

    def __init__(self, by_hz: Mapping[float, Antenna]) -> None:
        if len({antenna.ports for antenna in by_hz.values()}) != 1:
            raise InputError("The antennas of all bands need the same number of ports")
        self._by_hz = dict(by_hz)

    @property
    def ports(self) -> int:
        return next(iter(self._by_hz.values())).ports

    def field(
        self,
        direction: Floats,
        frequency_hz: float,
        distance_m: Floats | None = None,
        steer: Floats | None = None,
    ) -> Complexes:
        antenna = nearest_band(self._by_hz, frequency_hz)
        return antenna.field(direction, frequency_hz, distance_m, steer)

    def peak_gain(self, frequency_hz: float) -> float:
        return nearest_band(self._by_hz, frequency_hz).peak_gain(frequency_hz)

    def port_positions_m(self, frequency_hz: float) -> Floats | None:
        return nearest_band(self._by_hz, frequency_hz).port_positions_m(frequency_hz)

    def scan_limit_deg(self, frequency_hz: float) -> float:
        return nearest_band(self._by_hz, frequency_hz).scan_limit_deg(frequency_hz)

    def gain(self, direction: Floats, frequency_hz: float, steer: Floats | None = None) -> Floats:
        return nearest_band(self._by_hz, frequency_hz).gain(direction, frequency_hz, steer)
