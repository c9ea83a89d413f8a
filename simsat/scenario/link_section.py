"""A scenario's `[link]` table."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from simsat.link.rates import Rates
from simsat.link.throughput import MIN_SINR_DB, ROLL_OFF, Throughput
from simsat.scenario.section import Frequencies, Section


class LinkSection(Section):
    """The table `[link]`: the uplink's carriers, interference and throughput."""

    heading = "[link]"

    other_satellites: bool = False
    uplink_interference: bool = False
    uplink_frequencies_hz: Frequencies | None = None
    throughput: Literal["shannon", "dvb_s2"] = "shannon"
    min_sinr_db: Annotated[float, Field(ge=-100, le=100)] = MIN_SINR_DB
    roll_off: Annotated[float, Field(ge=0, le=1)] = ROLL_OFF
    min_uplink_sinr_db: Annotated[float, Field(ge=-100, le=100)] = MIN_SINR_DB

    def throughput_model(self) -> Throughput:
        return Throughput(self.throughput, self.min_sinr_db, self.roll_off)

    def rates(self) -> Rates:
        down = self.throughput_model()
        return Rates(down, replace(down, min_sinr_db=self.min_uplink_sinr_db, direction="uplink"))
