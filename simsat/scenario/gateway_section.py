"""A scenario's `[[gateway]]` tables."""

from typing import Annotated

from pydantic import Field

from simsat.geometry.earth import Earth
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.gateways import Gateway
from simsat.orbits.horizon import Mask
from simsat.scenario.section import Latitude, Longitude, Name, Section


class GatewaySection(Section):
    """A table `[[gateway]]`: a ground station at the end of the feeder links."""

    heading = "[[gateway]]"

    name: Name | None = None
    latitude_deg: Latitude
    longitude_deg: Longitude
    altitude_m: Annotated[float, Field(ge=-500, le=100_000)] = 0.0
    # TR 38.821, Table 4.2-2.
    min_elevation_deg: Annotated[float, Field(ge=0, le=90)] = 10.0

    def build(self, default_name: str, earth: Earth) -> Gateway:
        track = GreatCircle(earth, self.latitude_deg, self.longitude_deg, self.altitude_m)
        return Gateway(self.name or default_name, track, Mask(self.min_elevation_deg))
