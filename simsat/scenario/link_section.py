"""A scenario's `[link]` table."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from simsat.link.rates import Rates
from simsat.link.throughput import (
    MIN_SINR_DB,
    OVERHEAD,
    ROLL_OFF,
    SHANNON_GAP_DB,
    Method,
    Throughput,
)
from simsat.scenario.section import Frequencies, Section


class LinkSection(Section):
    """The table `[link]`: the uplink's carriers, interference and throughput."""

    heading = "[link]"

    other_satellites: bool = False
    uplink_interference: bool = False
    uplink_frequencies_hz: Frequencies | None = None
    throughput: Method = "shannon"
    min_sinr_db: Annotated[float, Field(ge=-100, le=100)] = MIN_SINR_DB
    roll_off: Annotated[float, Field(ge=0, le=1)] = ROLL_OFF
    min_uplink_sinr_db: Annotated[float, Field(ge=-100, le=100)] = MIN_SINR_DB
    shannon_gap_db: Annotated[float, Field(ge=0, le=30)] = SHANNON_GAP_DB
    overhead: Annotated[float, Field(ge=0, le=0.99)] = OVERHEAD
    extra_delay_s: Annotated[float, Field(ge=0, le=10)] = 0.0

    def throughput_model(self) -> Throughput:
        own = self.given("min_sinr_db", "roll_off", "shannon_gap_db", "overhead")
        return Throughput(self.throughput, **own)

    def rates(self) -> Rates:
        down = self.throughput_model()
        return Rates(down, replace(down, min_sinr_db=self.min_uplink_sinr_db, direction="uplink"))
