"""The levels of links: power, SNR and SINR, down and up. No other module computes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from simsat._numba.threads import batches, thread_map
from simsat.antennas.beams import BeamLayout
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.link_channel import LinkChannel, Losses
from simsat.channel.links import Links
from simsat.geometry.frames import dot, unit
from simsat.link import budget
from simsat.link.interference import beam_sir_db, colour_gains, shared_beam_sir_db, sinr_db
from simsat.link.network import Network, NetworkView, Payload, Terminal, beam_gains
from simsat.link.sending import may_send
from simsat.link.uplink import uplink_sir_db, with_uplink_antennas
from simsat.orbits.passes import Passes

# Where a reuse scheme's colours start among the sub-bands. Sub-band 0 is the whole band's mean.
_FIRST_SUBBAND: dict[int | str, int] = {1: 0, 3: 1, "polarization": 4}
_SUBBANDS = 8
_LEAST_GAIN = 1e-30
LINK_BYTES = 1024
"""About the working memory that the levels of one link take on one carrier."""


@dataclass(frozen=True)
class Levels:
    """The downlink's (carrier, row) levels, without small-scale fading.

    `beam_sir_db` is against the satellite's other beams. `clear_snr_db` is over the clear sky's
    noise, which is the scale of `other_satellites`, and `subband` is the index into its last axis.
    """

    rx_power_dbm: Floats
    rsrp_dbm: Floats
    snr_db: Floats
    clear_snr_db: Floats
    beam_sir_db: Floats
    subband: Ints

    @staticmethod
    def of(terminal: Terminal, payload: Payload, links: Links, losses: Losses) -> "Levels":
        """The levels of links on their own beams."""
        sir_db = np.full(losses.sky_noise_k.shape, math.inf)
        subband, beams = np.zeros(sir_db.shape, int), payload.end.beams
        if beams is not None and links.beam is not None:
            subband[:] = subband_index(beams, links.beam)
            for c, frequency_hz in enumerate(terminal.channel.frequencies_hz):
                for rows, gains in beam_gains(links, frequency_hz):
                    sir_db[c, rows] = beam_sir_db(beams, gains, links.beam[rows])
        return Levels(*_powers(terminal, payload, links, losses), sir_db, subband)

    @staticmethod
    def empty(carriers: int, rows: int) -> "Levels":
        """Levels to be filled, by assigning to their rows."""
        values = [np.empty((carriers, rows)) for _ in range(5)]
        return Levels(*values, np.empty((carriers, rows), np.int8))  # type: ignore[call-arg, arg-type]

    def __getitem__(self, rows: Ints | slice) -> "Levels":
        return Levels(*(getattr(self, field.name)[:, rows] for field in fields(self)))

    def __setitem__(self, rows: Ints | slice, levels: "Levels") -> None:
        for field in fields(self):
            getattr(self, field.name)[:, rows] = getattr(levels, field.name)

    def sinr_db(self, others: Floats | None = None) -> Floats:
        """The SINR. `others` is what `other_satellites` gives for these rows, if they count."""
        sirs_db = []
        if others is not None:
            in_band = np.take_along_axis(others, self.subband[..., None], axis=-1)[..., 0]
            sirs_db.append(self.clear_snr_db - budget.decibels(in_band))
        elif np.isposinf(self.beam_sir_db).all():
            return self.snr_db
        found = sinr_db(self.snr_db, *sirs_db, self.beam_sir_db)
        return found if sirs_db else np.where(np.isposinf(self.beam_sir_db), self.snr_db, found)


def beams_levels(
    terminal: Terminal, payload: Payload, links: Links, link: Ints, beam: Ints
) -> tuple[Levels, Floats]:
    """The levels of rows that are each a `beam` of a `link`, or its strongest if that is negative.

    With them comes the SNR of an uplink on the same carrier. The terminal has one carrier.

    A link's channel is computed once, on its strongest beam. The other beams reach the terminal by
    the same paths, so they differ from that one by their antenna gain alone.
    """
    channel, beams = terminal.channel, payload.end.beams
    below_db, sir_db = np.zeros((1, len(link))), np.full((1, len(link)), math.inf)
    subband = np.zeros((1, len(link)), int)
    if beams is not None:
        gains = np.vstack([part for _, part in beam_gains(links, channel.frequencies_hz[0])])
        strongest = beams.strongest(gains)
        links, beam = replace(links, beam=strongest), np.where(beam < 0, strongest[link], beam)
        own, best = (np.maximum(gains[link, k], _LEAST_GAIN) for k in (beam, strongest[link]))
        below_db[0], subband[0] = budget.decibels(best / own), subband_index(beams, beam)
        sir_db[0] = shared_beam_sir_db(beams, gains, link, beam)
    losses = channel.losses(links)
    uplink = UplinkLevels.of(terminal, payload, links, losses, channel.frequencies_hz)
    *powers, uplink_db = (
        each[:, link] - below_db
        for each in (*_powers(terminal, payload, links, losses), uplink.snr_db)
    )
    return Levels(*powers, sir_db, subband), uplink_db  # type: ignore[call-arg, arg-type]


@dataclass(frozen=True)
class UplinkLevels:
    """Levels as (carrier, row). `channel` and `links` have the uplink's carriers and antennas."""

    terminal: Terminal
    payload: Payload
    channel: LinkChannel
    links: Links
    coupling_loss_db: Floats

    @staticmethod
    def of(
        terminal: Terminal,
        payload: Payload,
        links: Links,
        downlink: Losses,
        frequencies_hz: Sequence[float],
    ) -> "UplinkLevels":
        """The uplink of those links. On the downlink's own carriers, the channel is reciprocal."""
        channel, losses = terminal.channel, downlink
        if tuple(frequencies_hz) != channel.frequencies_hz:
            links = with_uplink_antennas(links, terminal, payload)
            channel = channel.on_carriers(frequencies_hz)
            losses = channel.losses(links)
        return UplinkLevels(terminal, payload, channel, links, losses.coupling_loss_db)

    @property
    def snr_db(self) -> Floats:
        payload, antenna = self.payload, self.links.satellite_end.antenna
        pairs = zip(self.channel.frequencies_hz, self.terminal.channel.frequencies_hz, strict=True)
        return np.array(
            [
                budget.uplink_snr_db(
                    loss,
                    payload.radio_on(downlink_hz),
                    antenna.peak_gain(f),
                    self.terminal.radio_on(downlink_hz),
                    payload.band_share,
                )
                for loss, (f, downlink_hz) in zip(self.coupling_loss_db, pairs, strict=True)
            ]
        )

    def sir_db(self, slot: Ints) -> Floats:
        """The SIR against the terminals of other beams: see `uplink_sir_db`."""
        lowest_deg = self.payload.min_elevation_deg
        return uplink_sir_db(self.channel, self.links, self.coupling_loss_db, lowest_deg, slot)

    def sinr_db(self, sir_db: Floats) -> Floats:
        return sinr_db(self.snr_db, sir_db)


def subband_index(beams: BeamLayout, beam: Ints) -> Ints:
    """(row,): the sub-band of `other_satellites` that disturbs each beam.

    Where two satellites use one reuse scheme, their colours coincide. Otherwise the interferer
    counts with its mean over the band.
    """
    return _FIRST_SUBBAND[beams.reuse] + beams.colours[beam]


def other_satellites(
    view: NetworkView, visible: Passes, t_s: Floats, terminal: Ints, satellite: Ints, aimed: Ints
) -> Floats:
    """(carrier, row, sub-band): what the `visible` satellites, but each row's own, send to it.

    The powers are linear, over the clear sky's noise. The terminal's antenna follows `aimed`, or
    the row's own satellite where that is negative. Rows with the same terminal, time and aim share
    one sky, whose links are computed once.

    One satellite at a time lights a constellation's Earth-fixed cells: the row's own if it is of
    that constellation, and otherwise the one that `_senders` chooses.
    """
    carriers = len(view.equipment.channel.frequencies_hz)
    others = np.zeros((carriers, len(t_s), _SUBBANDS))
    if not len(t_s):
        return others
    aimed = np.where(aimed < 0, satellite, aimed)
    if not view.equipment.end.follows_satellites(view.equipment.channel.frequencies_hz[0]):
        aimed = np.full(len(t_s), -1)
    source = _sources(view.network)
    order = np.lexsort((aimed, t_s, terminal))
    opens = np.ones(len(order), bool)
    opens[1:] = np.any([np.diff(key[order]) != 0 for key in (aimed, t_s, terminal)], axis=0)
    bounds, sky_of = np.append(np.flatnonzero(opens), len(order)), opens.cumsum() - 1

    def fill(skies: slice) -> None:
        first, own = order[bounds[skies]], slice(bounds[skies.start], bounds[skies.stop])
        seen, sky = visible.holding(terminal[first], t_s[first])
        kept = _senders(view, t_s[first[sky]], terminal[first[sky]], seen, sky)
        seen, sky = seen[kept], sky[kept]
        row, place = first[sky], np.arange(len(sky)) - sky.searchsorted(sky)
        spectra = np.zeros((carriers, len(first), place.max(initial=0) + 3, _SUBBANDS))
        aim = np.where(aimed[row] < 0, seen, aimed[row])
        spectra[:, sky, place + 1] = _received_spectra(view, t_s[row], terminal[row], seen, aim)
        # The sums before and after a row's own, since the total less a strong one would lose the
        # rest.
        before, after = spectra.cumsum(axis=2), spectra[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        rows, its_sky, keys = order[own], sky_of[own] - skies.start, sky + 1j * source[seen]
        low, high = (
            keys.searchsorted(its_sky + 1j * source[satellite[rows]], side)
            - sky.searchsorted(its_sky)
            for side in ("left", "right")
        )
        others[:, rows] = before[:, its_sky, low] + after[:, its_sky, high + 1]

    sky_bytes = LINK_BYTES * carriers * max(most_in_view(visible), 1)
    thread_map(fill, batches(len(bounds) - 1, sky_bytes))
    return others


def _sources(network: Network) -> Ints:
    """(satellite,): its own index, or its constellation's first where they share their cells."""
    kind = network.fleet.constellation_of
    is_fixed = np.array([each.cells_centre_m is not None for each in network.payloads])
    return np.where(is_fixed[kind], kind.searchsorted(kind), np.arange(len(kind)))


def _senders(view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints, sky: Ints) -> Bools:
    """(row,): whether a satellite in a `sky` sends there, on any of the view's carriers.

    Earth-fixed cells are assigned to the one that is highest over their centre.
    """
    network, earth = view.network, view.tracks.earth
    sends, kind = (
        may_send(view, t_s, terminal, satellite),
        network.fleet.constellation_of[satellite],
    )
    for index, payload in enumerate(network.payloads):
        if not payload.sends_on(view.equipment.channel.frequencies_hz).any():
            sends[kind == index] = False
        elif payload.cells_centre_m is not None:
            rows, centre_m = (
                np.flatnonzero(sends & (kind == index)),
                np.array(payload.cells_centre_m),
            )
            sight = unit(view.ephemeris.motion(satellite[rows], t_s[rows]).position_m - centre_m)
            rows = rows[np.lexsort((-dot(sight, earth.up(centre_m)), sky[rows]))]
            sends[rows[1:]] = np.diff(sky[rows]) != 0
    return sends


def most_in_view(visible: Passes) -> int:
    """The most satellites that any terminal sees at once."""
    rises, sets = (np.sort(visible.terminal + 1j * t_s) for t_s in (visible.rise_s, visible.set_s))
    return int(np.max(np.arange(1, len(rises) + 1) - sets.searchsorted(rises, "right"), initial=0))


def _powers(
    terminal: Terminal, payload: Payload, links: Links, losses: Losses
) -> tuple[Floats, Floats, Floats, Floats]:
    """The received power, the RSRP, the SNR and the SNR over the clear sky's noise."""
    carriers_hz, loss_db = terminal.channel.frequencies_hz, losses.coupling_loss_db
    found = np.empty((4, *loss_db.shape))
    for c, f in enumerate(carriers_hz):
        radio, noise_k = payload.radio_on(f), losses.sky_noise_k[c]
        controlled_db = loss_db[c] - radio.power_control_db(links.geometry.range_m)
        transmit_terms = controlled_db, radio, payload.end.antenna.peak_gain(f)
        found[0, c] = budget.rx_power_dbm(*transmit_terms, payload.band_share)
        found[1, c] = budget.rsrp_dbm(*transmit_terms)
        found[2, c] = budget.snr_db(*transmit_terms, terminal.radio_on(f), noise_k)
        found[3, c] = budget.snr_db(*transmit_terms, terminal.radio_on(f), 0.0 * noise_k)
    return found[0], found[1], found[2], found[3]


def _received_spectra(
    view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints, aimed: Ints
) -> Floats:
    """(carrier, row, sub-band): all that each satellite sends, over the clear sky's noise."""
    channel = view.equipment.channel
    spectra = np.empty((len(channel.frequencies_hz), len(t_s), _SUBBANDS))
    for rows, payload, links in view.links(t_s, terminal, satellite, aimed):
        snr_db = _powers(view.equipment, payload, links, channel.losses(links))[3]
        relative = np.array([_relative_spectrum(links, f) for f in channel.frequencies_hz])
        share = payload.activity * payload.sends_on(channel.frequencies_hz)
        spectra[:, rows] = 10.0 ** (0.1 * snr_db[..., None]) * relative * share[:, None, None]
    return spectra


def _relative_spectrum(links: Links, frequency_hz: float) -> Floats:
    """(row, sub-band): what all of a satellite's beams send, over what the link's own beam does."""
    spectrum, beams = np.ones((len(links), _SUBBANDS)), links.satellite_end.beams
    if beams is not None and links.beam is not None:
        first = _FIRST_SUBBAND[beams.reuse]
        for rows, gains in beam_gains(links, frequency_hz):
            own, colours = (
                gains[np.arange(len(gains)), links.beam[rows]],
                colour_gains(beams, gains),
            )
            spectrum[rows] = (colours.mean(axis=-1) / own)[:, None]
            spectrum[rows, first : first + colours.shape[1]] = colours / own[:, None]
    return spectrum
