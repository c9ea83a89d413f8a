"""Throughput from the SINR: the attenuated Shannon bound, or DVB-S2's MODCODs."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from simsat.antennas.antenna import require_choice, require_within
from simsat.array_types import Floats
from simsat.errors import InputError

# 3GPP's attenuated Shannon bound, as the SHARC simulator transcribes it: the factor, and the SINR
# in dB from which the rate grows no more.
_SHANNON = {"downlink": (0.6, 30.0), "uplink": (0.4, 22.0)}
MIN_SINR_DB = -10.0
ROLL_OFF = 0.2  # the least of DVB-S2's three


@dataclass(frozen=True)
class Throughput:
    """A mapping from SINR to bit rate.

    Attributes:
        method: "shannon", an attenuated and truncated Shannon bound, or "dvb_s2", its MODCODs.
        min_sinr_db: The SINR below which the rate is zero.
        roll_off: That of DVB-S2's pulses, whose symbol rate is the bandwidth / (1 + roll_off).
        direction: "downlink" or "uplink", whose Shannon bound is lower.

    Examples:
        >>> Throughput().bit_s([-20.0, 0.0], 30e6).round().tolist()
        [0.0, 18000000.0]
    """

    method: Literal["shannon", "dvb_s2"] = "shannon"
    min_sinr_db: float = MIN_SINR_DB
    roll_off: float = ROLL_OFF
    direction: Literal["downlink", "uplink"] = "downlink"

    def __post_init__(self) -> None:
        if self.method not in ("shannon", "dvb_s2"):
            raise InputError(f'method is {self.method!r}. Give "shannon" or "dvb_s2".')
        require_choice("direction", self.direction, tuple(_SHANNON))
        require_within(-100.0, 100.0, min_sinr_db=self.min_sinr_db)
        require_within(0.0, 1.0, roll_off=self.roll_off)

    @property
    def usable_sinr_db(self) -> float:
        """The least SINR that carries data. DVB-S2 also needs that of its most robust MODCOD."""
        if self.method == "dvb_s2":
            return max(self.min_sinr_db, float(_modcods()[0][0]))
        return self.min_sinr_db

    def bit_s(self, sinr_db: ArrayLike, bandwidth_hz: Floats | float) -> Floats:
        """Return the rate in bit/s of a terminal that has the whole band.

        Args:
            sinr_db: The SINR, in any shape.
            bandwidth_hz: The bandwidth, which broadcasts against it.
        """
        sinr_db = np.asarray(sinr_db, dtype=float)
        if self.method == "dvb_s2":
            # Behind a matched filter, Es/N0 is the ratio of the spectral densities: the SINR.
            needs_db, bits = _modcods()
            best = np.searchsorted(needs_db, sinr_db, side="right") - 1
            efficiency = bits[best] / (1.0 + self.roll_off)
        else:
            attenuation, saturation_db = _SHANNON[self.direction]
            sinr = 10.0 ** (0.1 * np.minimum(sinr_db, saturation_db))
            efficiency = attenuation * np.log2(1.0 + sinr)
        return np.where(sinr_db >= self.usable_sinr_db, efficiency * bandwidth_hz, 0.0)


@cache
def _modcods() -> tuple[Floats, Floats]:
    """Rising Es/N0 in dB, and the most bits per symbol that any MODCOD carries at each."""
    text = (files("simsat.link") / "data" / "dvbs2_modcod.csv").read_text("utf-8")
    rows = csv.DictReader(text.splitlines())
    table = np.array(sorted((float(r["ideal_esn0_db"]), float(r["bits_per_symbol"])) for r in rows))
    return table[:, 0], np.maximum.accumulate(table[:, 1])
