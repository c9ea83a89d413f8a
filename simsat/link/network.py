"""Terminals and satellites, with all that they carry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simsat._numba.threads import batches, cached_property
from simsat.antennas.antenna import Antenna
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links, SatelliteEnd, TerminalEnd
from simsat.link.budget import SatelliteRadio, TerminalRadio
from simsat.mobility.tracks import Track, Tracks
from simsat.orbits.ephemeris import Ephemeris, Fleet
from simsat.orbits.horizon import Mask
from simsat.orbits.passes import tracks_during


@dataclass(frozen=True)
class Payload:
    """What each satellite of one constellation carries, and where it may send.

    `radios` pairs each of the run's carriers with one, but it sends only on `carriers_hz`.
    """

    constellation: str
    end: SatelliteEnd
    uplink_antenna: Antenna
    radios: tuple[tuple[float, SatelliteRadio], ...]
    carriers_hz: tuple[float, ...]
    min_elevation_deg: float
    geo_arc_deg: float
    other_users: float = 0.0

    @property
    def carrier_hz(self) -> float:
        """Its first carrier, on which its cells are measured and their service is counted."""
        return self.carriers_hz[0]

    @property
    def radio(self) -> SatelliteRadio:
        """That of `carrier_hz`."""
        return self.radio_on(self.carrier_hz)

    def sends_on(self, carriers_hz: Sequence[float]) -> Bools:
        """(carrier,): whether each is one of its own."""
        return np.array([each in self.carriers_hz for each in carriers_hz])

    def radio_on(self, downlink_hz: float) -> SatelliteRadio:
        return dict(self.radios)[downlink_hz]

    @property
    def cells_centre_m(self) -> tuple[float, float, float] | None:
        """The centre of its cells, if they are fixed to the Earth."""
        beams = self.end.beams
        return (beams and beams.centre_ecef_m) or self.end.pointing.place_ecef_m

    @property
    def activity(self) -> float:
        return 1.0 if self.end.beams is None else self.end.beams.activity

    @property
    def band_share(self) -> float:
        return 1.0 if self.end.beams is None else self.end.beams.band_share


@dataclass(frozen=True)
class Network:
    """All satellites, and a payload for each of the fleet's constellations."""

    fleet: Fleet
    payloads: tuple[Payload, ...]

    def payload_of(self, satellite: int) -> Payload:
        return self.payloads[self.fleet.constellation_of[satellite]]

    def carrier_hz(self, satellite: Ints) -> Floats:
        """(row,): each satellite's `Payload.carrier_hz`."""
        own_hz = np.array([each.carrier_hz for each in self.payloads])
        return own_hz[self.fleet.constellation_of[satellite]]


class Connection(NamedTuple):
    """One of the links that a terminal keeps at once, counted from 0.

    It may use the `constellations` with those indices, or all. `policy` names one that replaces
    the scenario's. If the terminal `aggregates`, its throughput is the sum of its connections'.
    """

    number: int = 0
    constellations: frozenset[int] | None = None
    policy: str | None = None
    aggregates: bool = False

    def meets(self, other: "Connection") -> bool:
        """Whether both may want the same cell."""
        mine, theirs = self.constellations, other.constellations
        return mine is None or theirs is None or not mine.isdisjoint(theirs)


@dataclass(frozen=True)
class Terminal:
    """`track` is the antenna's, and `channel` the downlink's. `radios` pairs each carrier with one.

    `mask` has the lowest `min_elevation_deg` of any constellation.
    `environment` is a name or a path. `entry` is the index of the scenario's `[[terminal]]`.

    The equipment is that of its first `connection`. `others` is the terminal again, with the
    equipment of each further one.
    """

    name: str
    track: Track
    end: TerminalEnd
    uplink_antenna: Antenna
    radios: tuple[tuple[float, TerminalRadio], ...]
    mask: Mask
    channel: LinkChannel
    environment: str
    entry: int
    connection: Connection = Connection()  # noqa: RUF009 (it is a tuple)
    others: tuple["Terminal", ...] = ()

    @property
    def kind(self) -> tuple[int, str, float, int]:
        """Equal for like terminals: those that differ in nothing but their names and tracks."""
        return self.entry, self.environment, self.end.height_m, self.connection.number

    @property
    def radio(self) -> TerminalRadio:
        """The first carrier's."""
        return self.radios[0][1]

    def radio_on(self, downlink_hz: float) -> TerminalRadio:
        return dict(self.radios)[downlink_hz]


@dataclass(frozen=True)
class NetworkView:
    """Like terminals under a network, during the span of an ephemeris."""

    terminals: tuple[Terminal, ...]
    network: Network
    ephemeris: Ephemeris

    @staticmethod
    def of_places(tracks: Tracks, network: Network, ephemeris: Ephemeris) -> "NetworkView":
        """A view for geometry alone: it has tracks, but no terminals and so no `equipment`."""
        view = NetworkView((), network, ephemeris)
        vars(view)["tracks"] = tracks
        return view

    @property
    def equipment(self) -> Terminal:
        """The first terminal, which stands for all in everything but its name and track."""
        return self.terminals[0]

    @cached_property
    def tracks(self) -> Tracks:
        return tracks_during(self.ephemeris, [each.track for each in self.terminals])

    def on_carrier(self, frequency_hz: float) -> "NetworkView":
        """The view with one of its carriers alone."""
        first = self.equipment
        if first.channel.frequencies_hz == (frequency_hz,):
            return self
        channel = first.channel.on_carriers([frequency_hz])
        view = replace(self, terminals=(replace(first, channel=channel), *self.terminals[1:]))
        vars(view)["tracks"] = self.tracks
        return view

    def by_carrier(self, satellite: Ints) -> Iterator[tuple[Ints, "NetworkView"]]:
        """The rows whose satellites share a `Payload.carrier_hz`, with the view on that carrier."""
        own_hz = self.network.carrier_hz(satellite)
        for frequency_hz in dict.fromkeys(each.carrier_hz for each in self.network.payloads):
            if len(rows := np.flatnonzero(own_hz == frequency_hz)):
                yield rows, self.on_carrier(frequency_hz)

    def __getitem__(self, span: slice) -> "NetworkView":
        """The view of some of the terminals."""
        view = replace(self, terminals=self.terminals[span])
        vars(view)["tracks"] = self.tracks[span]
        return view

    def links_to(self, end: SatelliteEnd, t_s: Floats, terminal: Ints, satellite: Ints) -> Links:
        """Links with satellites of one kind, with no beam chosen."""
        return Links(self.tracks, self.equipment.end, self.ephemeris, end, t_s, terminal, satellite)

    def links(
        self,
        t_s: Floats,
        terminal: Ints,
        satellite: Ints,
        aimed: Ints | None = None,
        beam: Ints | None = None,
    ) -> Iterator[tuple[Ints | slice, Payload, Links]]:
        """The rows of each constellation, with their links.

        A link is on its `beam`, or on the strongest where that is negative or not given.
        """
        payloads = self.network.payloads
        kind = self.network.fleet.constellation_of[satellite] if len(payloads) > 1 else None
        for index, payload in enumerate(payloads):
            rows = slice(None) if kind is None else np.flatnonzero(kind == index)
            links = self.links_to(payload.end, t_s, terminal, satellite)
            if len(links := replace(links, aimed=aimed, beam=beam).at(rows)):
                yield rows, payload, self._on_beams(links, payload.carrier_hz)

    @staticmethod
    def _on_beams(links: Links, carrier_hz: float) -> Links:
        beams, given = links.satellite_end.beams, links.beam
        if beams is None:
            return links if given is None else replace(links, beam=None)
        if given is not None and given.min() >= 0:
            return links
        strongest = np.concatenate(
            [beams.strongest(gains) for _, gains in beam_gains(links, carrier_hz)]
        )
        beam = strongest if given is None else np.where(given < 0, strongest, given)
        return replace(links, beam=beam)


def connections_of(terminals: Sequence[Terminal]) -> list[Terminal]:
    """Each terminal once for each of its connections."""
    return [each for terminal in terminals for each in (terminal, *terminal.others)]


def beam_gains(links: Links, frequency_hz: float) -> Iterator[tuple[slice, Floats]]:
    """Some rows at a time, with the (row, beam) gains of all beams towards the terminal."""
    beams, geometry = links.satellite_end.beams, links.geometry
    assert beams is not None
    for rows in batches(len(links), 32 * len(beams.colours)):
        places_m = geometry.satellite.position_m[rows], geometry.terminal.position_m[rows]
        yield rows, beams.gains(links.platform_frame[rows], *places_m, frequency_hz)
