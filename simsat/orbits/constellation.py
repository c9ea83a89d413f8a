"""What the rest of simsat needs from any set of satellites."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.orbits.gateways import Gateway

# An ephemeris interpolates between positions this far apart (see `ephemeris`). The short
# interval is for orbits that pass their perigee very fast.
NODE_INTERVAL_S = 60.0
ECCENTRIC_NODE_INTERVAL_S = 15.0
ECCENTRIC = 0.1
# An ephemeris reads positions up to this long before and after the time it is asked about.
NODE_MARGIN_S = 6 * NODE_INTERVAL_S
# Positions are asked for this long past a run's end, to see when satellites will set.
LOOK_AHEAD_S = 6 * 3600.0


class Constellation(ABC):
    """Satellites whose Earth-fixed position is known at any time."""

    satellites: tuple[str, ...]
    """The unique strings that the tables call `satellite`."""

    eccentricity: Floats
    """(satellite,)"""

    ceiling_m: Floats | None = None
    """(satellite,): a radius that each stays within. Only free orbits that are slow to propagate
    give it, for `screening`."""

    gateways: tuple[Gateway, ...] = ()
    """If there are any, a satellite has passes only while one of them sees it."""

    floor_deg: Floats | None = None
    """(satellite,): the elevation below which each has no passes, whatever a terminal's mask."""

    @abstractmethod
    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        """(satellite, time, xyz), of all satellites or of those with the given indices.

        Values may be NaN more than `NODE_MARGIN_S` before a satellite's `entry_s` or past `end_s`.
        """

    @property
    def entry_s(self) -> Floats:
        """(satellite,): when each joins the run; minus infinity for one that is there at first."""
        return np.full(len(self.satellites), -np.inf)

    @property
    def end_s(self) -> Floats:
        """(satellite,): when each leaves the run for good; infinite for one that never does."""
        return np.full(len(self.satellites), np.inf)

    @property
    def node_interval_s(self) -> float:
        eccentric = bool(np.any(self.eccentricity > ECCENTRIC))
        return ECCENTRIC_NODE_INTERVAL_S if eccentric else NODE_INTERVAL_S


@dataclass(frozen=True)
class Removal:
    """A satellite that leaves the run at `t_s`; at 0 if it is never in it."""

    satellite: str
    name: str
    t_s: float
    reason: str


class Catalogue(Constellation):
    """Satellites from a file. `removed` lists, by time, those that end within the run.

    `notes` holds what the user should be warned of.
    """

    names: tuple[str, ...]
    removed: list[Removal]
    notes: list[str]


class Advanced(Constellation):
    """Satellites that never decay, as they are `lead_s` later."""

    def __init__(self, constellation: Constellation, lead_s: float) -> None:
        self._constellation, self._lead_s = constellation, lead_s
        self.satellites, self.eccentricity = constellation.satellites, constellation.eccentricity

    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        return self._constellation.positions_ecef_m(t_s + self._lead_s, members)
