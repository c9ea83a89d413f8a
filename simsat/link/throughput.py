"""Throughput from the SINR: the attenuated Shannon bound, DVB-S2's MODCODs, or NR's MCS tables."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal, get_args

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
SHANNON_GAP_DB = 2.0  # an assumption
OVERHEAD = 0.14  # of control and reference signals in FR1's downlink (TS 38.306, 4.1.2)
# NR's symbols per second and hertz: 95 % of the band has subcarriers, and the cyclic prefix takes
# one symbol's time in 15.
_NR_SYMBOLS = 0.95 * 14.0 / 15.0
Method = Literal["shannon", "dvb_s2", "nr"]


@dataclass(frozen=True)
class Throughput:
    """A mapping from SINR to bit rate.

    Attributes:
        method: "shannon", an attenuated and truncated Shannon bound; "dvb_s2", its MODCODs; or
            "nr", the best MCS of TS 38.214 on one layer.
        min_sinr_db: The SINR below which the rate is zero.
        roll_off: That of DVB-S2's pulses, whose symbol rate is the bandwidth / (1 + roll_off).
        direction: "downlink" or "uplink", whose Shannon bound is lower.
        shannon_gap_db: How much more SINR an MCS of NR needs than Shannon's bound does.
        overhead: The share of NR's resource elements that carries no data.

    Examples:
        >>> Throughput().bit_s([-20.0, 0.0], 30e6).round().tolist()
        [0.0, 18000000.0]
    """

    method: Method = "shannon"
    min_sinr_db: float = MIN_SINR_DB
    roll_off: float = ROLL_OFF
    direction: Literal["downlink", "uplink"] = "downlink"
    shannon_gap_db: float = SHANNON_GAP_DB
    overhead: float = OVERHEAD

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f'method is {self.method!r}. Give "shannon", "dvb_s2" or "nr".')
        require_choice("direction", self.direction, tuple(_SHANNON))
        require_within(-100.0, 100.0, min_sinr_db=self.min_sinr_db)
        require_within(0.0, 1.0, roll_off=self.roll_off)
        require_within(0.0, 30.0, shannon_gap_db=self.shannon_gap_db)
        require_within(0.0, 0.99, overhead=self.overhead)

    @property
    def usable_sinr_db(self) -> float:
        """The least SINR that carries data. A table also needs that of its most robust entry."""
        if self.method == "shannon":
            return self.min_sinr_db
        return max(self.min_sinr_db, float(self._table()[0][0]))

    def _table(self) -> tuple[Floats, Floats]:
        """Rising SINRs in dB, and the bit/s per hertz from each on."""
        if self.method == "nr":
            bits = _nr_bits()
            needs_db: Floats = 10.0 * np.log10(2.0**bits - 1.0) + self.shannon_gap_db
            return needs_db, bits * _NR_SYMBOLS * (1.0 - self.overhead)
        # Behind a matched filter, Es/N0 is the ratio of the spectral densities: the SINR.
        needs_db, bits = _modcods()
        return needs_db, bits / (1.0 + self.roll_off)

    def bit_s(self, sinr_db: ArrayLike, bandwidth_hz: Floats | float) -> Floats:
        """Return the rate in bit/s of a terminal that has the whole band.

        Args:
            sinr_db: The SINR, in any shape.
            bandwidth_hz: The bandwidth, which broadcasts against it.
        """
        sinr_db = np.asarray(sinr_db, dtype=float)
        if self.method != "shannon":
            needs_db, steps = self._table()
            efficiency = steps[np.searchsorted(needs_db, sinr_db, side="right") - 1]
        else:
            attenuation, saturation_db = _SHANNON[self.direction]
            sinr = 10.0 ** (0.1 * np.minimum(sinr_db, saturation_db))
            efficiency = attenuation * np.log2(1.0 + sinr)
        return np.where(sinr_db >= self.usable_sinr_db, efficiency * bandwidth_hz, 0.0)


@cache
def _modcods() -> tuple[Floats, Floats]:
    """Rising Es/N0 in dB, and the most bits per symbol that any MODCOD carries at each."""
    rows = _rows("dvbs2_modcod.csv")
    table = np.array(sorted((float(r["ideal_esn0_db"]), float(r["bits_per_symbol"])) for r in rows))
    return table[:, 0], np.maximum.accumulate(table[:, 1])


@cache
def _nr_bits() -> Floats:
    """The bits per symbol of every MCS in the three tables, rising."""
    rows = _rows("nr_mcs.csv")
    return np.unique([int(r["modulation_order"]) * float(r["code_rate_1024"]) / 1024 for r in rows])


def _rows(name: str) -> list[dict[str, str]]:
    text = (files("simsat.link") / "data" / name).read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))
