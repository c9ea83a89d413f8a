"""Many terminals of one scenario at t = 0, through the channel and link code of runs."""

from dataclasses import dataclass, replace

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.channel.link_channel import Losses
from simsat.channel.links import Links
from simsat.link.levels import Levels, UplinkLevels
from simsat.link.network import NetworkView, beam_gains
from simsat.orbits.ephemeris import Ephemeris
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import set_up

DROPS = 1000  # of one terminal per beam


@dataclass(frozen=True)
class ReferenceLink:
    """A scenario's one terminal under its one satellite. `link` is theirs, at t = 0."""

    view: NetworkView
    link: Links
    uplink_frequencies_hz: tuple[float, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> "ReferenceLink":
        setup = set_up(scenario)
        ephemeris = Ephemeris(setup.network.fleet, 0.0, 1.0)
        view = NetworkView(setup.terminals, setup.network, ephemeris)
        ((_, _, link),) = view.links(np.zeros(1), np.zeros(1, np.int64), np.zeros(1, np.int64))
        return cls(view, link, setup.uplink_frequencies_hz)

    def levels(self, links: Links) -> tuple[Losses, Levels, UplinkLevels]:
        terminal, (payload,) = self.view.equipment, self.view.network.payloads
        losses = terminal.channel.losses(links)
        given = terminal, payload, links, losses
        return losses, Levels.of(*given), UplinkLevels.of(*given, self.uplink_frequencies_hz)

    def drop(self, generator: np.random.Generator, drops: int) -> tuple[Links, Ints]:
        """For each drop, a terminal like this one in each serving beam's hexagon.

        Returns their links, each on its strongest beam, and their uplink slots: one for each drop.
        """
        beams, link = self.link.satellite_end.beams, self.link
        assert beams is not None
        drop, cell = np.divmod(np.arange(drops * beams.serving_beams), beams.serving_beams)
        row, geometry = np.zeros(len(cell), np.int64), link.geometry
        ground_m = beams.place_in_cell(
            link.platform_frame[row],
            geometry.satellite.position_m[row],
            cell,
            generator.random((len(cell), 3)),
        )
        position_m = geometry.earth.position_above(geometry.earth.up(ground_m), geometry.height_m)
        links = link.parked_at(row, position_m, None)
        carrier_hz = self.view.equipment.channel.frequencies_hz[0]
        beam = np.concatenate([beams.strongest(gain) for _, gain in beam_gains(links, carrier_hz)])
        return replace(links, beam=beam), generator.integers(2**63, size=drops)[drop]


def sample(scenario: Scenario, case: int, drops: int = DROPS) -> dict[str, Floats]:
    """The (metric, terminal) coupling loss, SIR and SINR in dB, for each direction."""
    site = ReferenceLink.of(scenario)
    links, slot = site.drop(np.random.default_rng([scenario.simulation.seed, case]), drops)
    losses, downlink, uplink = site.levels(links)
    sir_db = uplink.sir_db(slot)
    return {
        "DL": np.vstack([losses.coupling_loss_db, downlink.beam_sir_db, downlink.sinr_db()]),
        "UL": np.vstack([uplink.coupling_loss_db, sir_db, uplink.sinr_db(sir_db)]),
    }
