"""The channel of links: their mean losses, and their paths with complex coefficients."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from simsat._numba.threads import batch_size, batches, cached_property, chunks, thread_map
from simsat.array_types import Bools, Complexes, Floats, Ints
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.blockage.obstruction import OPEN_SKY, Obstruction
from simsat.channel.carrier_groups import reference_hz
from simsat.channel.cir import phasor
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.gain_cap import capped, los_bounded
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Links, Mounts
from simsat.channel.models.channel_model import DELAY, PATH_COLUMNS, ChannelModel
from simsat.channel.parameters.environment import DS, ESD, PL, XPR
from simsat.channel.spreads import path_spreads
from simsat.channel.synthesis import knots
from simsat.channel.synthesis.ray_sums import KnotRays, Output, SplitComplex, sum_rays
from simsat.channel.synthesis.rays import direct_response, ray_gains, trace
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.frames import into_frame

_FIRST_PORT = slice(0, 1)


@dataclass(frozen=True)
class Losses:
    """Mean figures, (carrier, row).

    `antenna_gain` is linear: from the satellite's first port to all of the terminal's together,
    averaged over the paths by power, with what polarisation costs. `sky_noise_k` is what cloud and
    rain add to the terminal's antenna temperature.
    """

    large_scale: LargeScale
    atmospheric_loss_db: Floats
    antenna_gain: Floats
    sky_noise_k: Floats

    @property
    def path_loss_db(self) -> Floats:
        return self.large_scale.values[..., PL]

    @property
    def shadow_fading_db(self) -> Floats:
        return 10.0 * np.log10(self.large_scale.gain) + self.path_loss_db

    @property
    def antenna_gain_db(self) -> Floats:
        """The antenna gain in dB, at least −300 dB so that a perfect null stays finite."""
        return 10.0 * np.log10(np.maximum(self.antenna_gain, 1e-30))

    @cached_property
    def coupling_loss_db(self) -> Floats:
        gain_db = 10.0 * np.log10(self.large_scale.gain) + self.antenna_gain_db
        return self.atmospheric_loss_db - gain_db


@dataclass(frozen=True)
class Paths:
    """Paths at samples. The table and the power are float32."""

    table: Floats  # (path column, row, path): see `clusters.PATH_COLUMNS`
    power: Floats  # (carrier, row, path): mean gain, without antennas or atmosphere
    coefficients: Complexes  # (carrier, row, rx, tx, path) complex64
    xpr_db: Floats  # (carrier, row), of every scattered path
    blend: Floats  # (row,)
    path_id: Ints  # (row, path): see `ChannelModel.path_ids`


class LinkChannel:
    """A model, on some carriers, through an atmosphere and past an obstruction."""

    def __init__(
        self,
        model: ChannelModel,
        frequencies_hz: Sequence[float],
        atmosphere: Atmosphere,
        obstruction: Obstruction = OPEN_SKY,
    ) -> None:
        self.obstruction, self._grouped_hz = obstruction, tuple(frequencies_hz)
        self.model, self.frequencies_hz, self.atmosphere = model, tuple(frequencies_hz), atmosphere
        sizes = np.tile(model.rays_per_path, model.cluster_count)
        self._path_rays = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)

    @property
    def path_count(self) -> int:
        return self.model.path_count

    def on_carriers(self, frequencies_hz: Sequence[float]) -> Self:
        """The same channel on other carriers. They keep its `carrier_groups`."""
        other = copy(self)
        other.frequencies_hz = tuple(frequencies_hz)
        return other

    def large_scale(self, geometry: Geometry, spreads: bool = True) -> LargeScale:
        """The LSPs and mean gains that links are made from, with the obstruction applied.

        Without `spreads`, those may be NaN, which is quicker.
        """
        draw = self.model.large_scale if spreads else self.model.powers
        on_carriers = partial(self._obstructed, draw, geometry, self.obstruction.blend(geometry))
        return replace(
            on_carriers(self.frequencies_hz), on_carriers=on_carriers, has_spreads=spreads
        )

    def _obstructed(
        self,
        draw: Callable[[Geometry, Sequence[float], Floats], LargeScale],
        geometry: Geometry,
        blend: Floats,
        carriers_hz: Sequence[float],
    ) -> LargeScale:
        model, obstruction = self.model, self.obstruction
        drawn = draw(geometry, carriers_hz, blend)
        if model.cap_gain:
            drawn = los_bounded(drawn, free_space_gain(geometry.range_m, carriers_hz))
        if (loss_db := obstruction.loss_db(geometry, carriers_hz)) is not None:
            left = obstruction.statistical_blend(geometry)
            if drawn.keeps_direct_path:  # the model has taken its own loss for the whole blend
                left = model.powers(geometry, carriers_hz, left).clear_gain / drawn.clear_gain
            drawn = model.obstructed(drawn, geometry, left * 10.0 ** (-0.1 * loss_db))
        drawn = model.as_received(drawn)
        if model.cap_gain:
            weakened: Floats | float = 0.0
            if drawn.keeps_direct_path:
                weakened = 1.0 - obstruction.carrier_blends(geometry, carriers_hz, blend)
            free_gain = free_space_gain(geometry.range_m, carriers_hz)
            drawn = model.within_reach(capped(drawn, free_gain, weakened), geometry)
        if (entry_db := obstruction.entry_loss_db(geometry, carriers_hz)) is None:
            return drawn
        values, through = drawn.values.copy(), 10.0 ** (-0.1 * entry_db)
        values[..., PL] += entry_db
        clear, scattered = drawn.clear_gain * through, drawn.scattered_gain * through
        return replace(drawn, values=values, clear_gain=clear, scattered_gain=scattered)

    def losses(self, links: Links, spreads: bool = False) -> Losses:
        """Return the mean losses, exact at each row's instant. `spreads` is as in `large_scale`."""
        geometry = links.geometry
        large_scale = self.large_scale(geometry, spreads)
        atmosphere_db, noise_k = self._loss_and_noise(geometry)
        return Losses(large_scale, atmosphere_db, self._antenna_gain(links, large_scale), noise_k)

    def spreads(self, links: Links, large_scale: LargeScale) -> Floats:
        """(carrier, row, DS to ESD) in seconds and degrees; NaN where there are no clusters."""
        if not large_scale.has_spreads:
            large_scale = self.large_scale(links.geometry)
        if self.model.spreads_are_drawn:
            return 10.0 ** large_scale.values[..., DS : ESD + 1]
        clusters = self.model.clusters(links.geometry, self.frequencies_hz, large_scale)
        power = self.model.path_gains(clusters, large_scale)
        power[..., 0] = large_scale.direct_gain
        return path_spreads(np.moveaxis(clusters.table, 1, 0), power)

    def paths(self, links: Links, out: Paths | None = None) -> Paths:
        """A sample depends on its link and instant alone, never on the other rows.

        `out` is filled if given. Its arrays are contiguous, and its table may lack later columns.
        """
        paths = out or self._empty(
            len(links), links.terminal_end.antenna.ports, links.satellite_end.antenna.ports
        )
        if not len(links):
            return paths
        link = links.satellite.astype(np.int64)
        for other in (links.aimed, links.beam, links.terminal if len(links.tracks) > 1 else None):
            link = link if other is None else link * (other.max() + 1) + other
        order, t_s = np.arange(len(links)), links.t_s
        steps = np.diff(link)
        if np.any((steps < 0) | ((steps == 0) & (t_s[1:] < t_s[:-1]))):
            order = np.lexsort((t_s, link))
            link, t_s = link[order], t_s[order]
        before_s, after_s = self._knots_around(links, order, link)
        range_m, paths.blend[:] = links.geometry.range_m, self.obstruction.blend(links.geometry)

        def fill(samples: Ints) -> None:
            """Fill these samples, from closer knots where the channel changes fast."""
            around_s = before_s[samples], after_s[samples]
            for refines in (*[True] * knots.REFINEMENTS, False):
                rows = order[samples]
                grid = knots.on_grid(link[samples], t_s[samples], *around_s, rows)
                at = links.at(rows[grid.sample], grid.t_s)
                steep = self._fill(paths, at.geometry, at.mounts, grid.intervals, range_m, refines)
                if not steep.any():
                    return
                chosen, around_s = knots.refined(grid, steep)
                samples = samples[chosen]

        # Split into batches of bounded memory.
        cost = knots.changes(link, before_s) / self._knots_at_once(paths)
        batch = np.cumsum(cost + 1.0 / batch_size(512)).astype(int)
        thread_map(fill, np.split(np.arange(len(links)), np.flatnonzero(np.diff(batch)) + 1))
        return paths

    def _knots_around(self, links: Links, order: Ints, link: Ints) -> tuple[Floats, Floats]:
        """`knots.knots_around` for the rows in `order`, where `link` tells their links apart."""
        t_s = links.t_s[order]
        second_s = np.floor(t_s)
        if np.array_equal(t_s, second_s):
            return t_s, t_s + 0.5  # all are knots, so the next is never read
        opens = knots.changes(link, second_s)
        seconds = links.at(order[opens], second_s[opens])
        tracks, second = links.tracks, np.cumsum(opens) - 1
        shift = knots.knot_shift(
            seconds.t_s, tracks.motion(seconds.terminal, seconds.t_s).position_m
        )
        speed_m_s = tracks.max_speed_m_s[seconds.terminal]
        rate_hz = knots.knot_rate_hz(speed_m_s, self.model.knot_spacing_m)
        return knots.knots_around(t_s, shift[second], rate_hz[second])

    def snapshots(self, geometry: Geometry, mounts: Mounts) -> Paths:
        """The paths of links that are no part of a time series, each at its own instant."""
        paths = self._empty(
            len(geometry), mounts.terminal_antenna.ports, mounts.satellite_antenna.ports
        )
        if len(geometry):
            paths.blend[:] = self.obstruction.blend(geometry)
            self._fill(paths, geometry, mounts, knots.at_knots(len(geometry)), geometry.range_m)
        return paths

    def empty(self, rows: int, rx_ports: int, tx_ports: int, split: bool = False) -> Paths:
        """An `out` for `paths`. If `split`, its coefficients are a `SplitComplex`."""
        return self._empty(rows, rx_ports, tx_ports, self.path_count - self.model.path_count, split)

    def _empty(
        self, rows: int, rx_ports: int, tx_ports: int, more_paths: int = 0, split: bool = False
    ) -> Paths:
        carriers, count = len(self.frequencies_hz), self.model.path_count + more_paths
        shape = carriers, rows, rx_ports, tx_ports, count
        gains: Any = (
            SplitComplex(np.empty((2, *shape), np.float32))
            if split
            else np.empty(shape, np.complex64)
        )
        return Paths(
            np.empty((len(PATH_COLUMNS), rows, count), np.float32),
            np.empty((carriers, rows, count), np.float32),
            gains,
            np.empty((carriers, rows)),
            np.empty(rows),
            np.empty((rows, count), np.int32),
        )

    def _knots_at_once(self, paths: Paths) -> int:
        rx_ports, tx_ports = paths.coefficients.shape[2:4]
        rays = int(self._path_rays[-1]) + 8
        return self._rows_at_once(rays * (rx_ports * tx_ports // 2 + 2))

    @staticmethod
    def _rows_at_once(cost: int) -> int:
        """The rows in a batch, for `cost` rays times ports each: at least 8, if memory allows."""
        return max(batch_size(32 * cost), min(batch_size(8 * cost), 8))

    def _fill(
        self,
        paths: Paths,
        geometry: Geometry,
        mounts: Mounts,
        intervals: knots.Intervals,
        range_m: Floats,
        skips_steep: bool = False,
    ) -> Bools:
        """`geometry` is the knots'. `range_m` is (row,), and `paths` has the rows' blend.

        Return (interval,): those that were skipped as `knots.steep_intervals`.
        """
        large_scale = self.large_scale(geometry)
        clusters = self.model.clusters(geometry, self.frequencies_hz, large_scale)
        steep = np.zeros(len(intervals.left), bool)
        if skips_steep and intervals.fraction.any():
            steep = knots.steep_intervals(intervals, large_scale.blend, clusters)
            intervals = intervals.without(steep)
        rays, range_m = trace(geometry, mounts, clusters), range_m[intervals.row]
        path_gains = self.model.path_gains(clusters, large_scale)
        through = 10.0 ** (-0.1 * self.atmosphere_db(geometry))
        left, right = (
            np.repeat(side, np.diff(intervals.first)) for side in (intervals.left, intervals.right)
        )
        blend = (
            np.ones(len(range_m)) if large_scale.keeps_direct_path else paths.blend[intervals.row]
        )
        ids = self.model.path_ids(clusters)
        knots.fill_table(
            intervals, clusters.identity, clusters.table, ids, paths.table, paths.path_id
        )
        rx_ports, tx_ports = paths.coefficients.shape[2:4]
        each_port = max(rays.random_phase.size, len(geometry)) * rx_ports
        tx_batches = batches(tx_ports, 8 * each_port)
        for c, frequency_hz in enumerate(self.frequencies_hz):
            xpr_db = large_scale.values[c, :, XPR]
            between = xpr_db[left] + intervals.fraction * (xpr_db[right] - xpr_db[left])
            paths.xpr_db[c, intervals.row], xpr_db = between, _xpr_db(large_scale)[c]
            power_correction = knots.fill_power(
                intervals, clusters.identity, path_gains[c], blend, paths.power[c]
            )
            scattered = clusters.share[c] * (large_scale.scattered_gain[c] * through[c])[:, None]
            amplitude = np.sqrt(large_scale.clear_gain[c] * through[c]).astype(np.float32)
            summed_hz = reference_hz(frequency_hz, self._grouped_hz)
            length_m, rate_m_s = rays.length_m, rays.rate_m_s
            if summed_hz != frequency_hz:
                length_m, rate_m_s = (x * (summed_hz / frequency_hz) for x in (length_m, rate_m_s))
            for tx in tx_batches:
                direct = direct_response(geometry, mounts, frequency_hz, tx)
                gains = ray_gains(
                    geometry, mounts, clusters, rays, frequency_hz, scattered, xpr_db, tx
                )
                pairs = direct[0].size
                at_knots = KnotRays(
                    SPEED_OF_LIGHT_M_S / frequency_hz,
                    self._path_rays,
                    clusters.identity,
                    length_m,
                    rate_m_s,
                    rays.random_phase,
                    gains.reshape(*rays.random_phase.shape, pairs),
                    (direct * amplitude[:, None, None]).reshape(len(geometry), pairs),
                )
                with _output_buffer(paths, c, tx, intervals) as (own, out):
                    sum_rays(own, at_knots, range_m, blend, power_correction, out)
            if summed_hz != frequency_hz:
                turns = paths.table[DELAY, intervals.row] * np.float64(summed_hz - frequency_hz)
                paths.coefficients[c, intervals.row] *= phasor(turns)[:, None, None]
        return steep

    def atmosphere_db(self, geometry: Geometry) -> Floats:
        """(carrier, row): the loss on the way."""
        return self._loss_and_noise(geometry)[0]

    def _loss_and_noise(self, geometry: Geometry) -> Floats:
        """(loss in dB and sky noise in K, carrier, row)"""
        site: tuple[Floats | None, ...] = ()
        if self.atmosphere.needs_site:
            site = geometry.earth.geodetic(geometry.terminal.position_m)
        elif self.atmosphere.from_altitude:
            site = None, None, geometry.altitude_m
        elevation_deg, both = geometry.look.elevation_deg, self.atmosphere.loss_and_noise
        carriers = [both(f, elevation_deg, geometry.t_s, *site) for f in self.frequencies_hz]
        return np.stack(carriers, axis=1)

    def _antenna_gain(self, links: Links, large_scale: LargeScale) -> Floats:
        receiving = links.terminal_end.antenna.isotropic_handedness
        sending = links.satellite_end.antenna.isotropic_handedness
        shape = large_scale.gain.shape
        rx_ports, tx_ports = links.terminal_end.antenna.ports, links.satellite_end.antenna.ports
        if receiving and sending:
            direct, sent = np.full(shape, float(receiving.count(sending[0]))), np.ones(shape)
        else:
            spans = batches(len(links), 32 * (rx_ports + tx_ports))
            pieces = map(links.at, spans) if len(spans) > 1 else [links]
            direct, sent = np.concatenate([self._direct_gains(each) for each in pieces], axis=-1)
        if self.model.cluster_count == 0 or not self.model.has_angles:
            return direct
        if receiving:
            # A port gets 1 − x of what the direct path brings it, and x of the other sense.
            leak = 1.0 / (1.0 + 10.0 ** (0.1 * _xpr_db(large_scale)))
            scattered = (1.0 - leak) * direct + leak * (len(receiving) * sent - direct)
        else:
            rays, clusters = int(self._path_rays[-1]), self.model.cluster_count
            size = self._rows_at_once(max(rays * rx_ports, clusters * tx_ports))
            parts = thread_map(
                lambda rows: self._scattered_gain(links.at(rows)), chunks(len(links), size)
            )
            scattered = np.concatenate(parts, axis=1) if parts else direct
        received = large_scale.direct_gain * direct + large_scale.scattered_gain * scattered
        return received / large_scale.gain

    def _direct_gains(self, links: Links) -> Floats:
        """(2, carrier, row): both antennas' gain on the direct path, and the satellite's alone."""
        geometry, mounts = links.geometry, links.mounts
        departure = into_frame(mounts.satellite_frame, -geometry.direction)
        gains = np.empty((2, len(self.frequencies_hz), len(links)))
        for c, frequency_hz in enumerate(self.frequencies_hz):
            response = direct_response(geometry, mounts, frequency_hz, _FIRST_PORT)[..., 0]
            gains[0, c] = np.sum(np.abs(response) ** 2, axis=-1, dtype=float)
            gains[1, c] = mounts.satellite_antenna.gain(departure, frequency_hz, departure)
        return gains

    def _scattered_gain(self, links: Links) -> Floats:
        """(carrier, row): the antennas' gain over the rays."""
        geometry, mounts = links.geometry, links.mounts
        large_scale = self.large_scale(geometry)
        clusters = self.model.clusters(geometry, self.frequencies_hz, large_scale)
        rays = trace(geometry, mounts, clusters)
        totals = []
        for c, frequency_hz in enumerate(self.frequencies_hz):
            xpr_db = _xpr_db(large_scale)[c]
            gains = ray_gains(
                geometry,
                mounts,
                clusters,
                rays,
                frequency_hz,
                clusters.share[c],
                xpr_db,
                _FIRST_PORT,
            )
            first_port = gains.reshape(len(links), -1)
            totals.append(np.sum(first_port.view(np.float32) ** 2, axis=1, dtype=float))
        return np.array(totals)


def _xpr_db(large_scale: LargeScale) -> Floats:
    """(carrier, row). Any value will do where there is none, as in a map's open zone."""
    return np.where(large_scale.scattered_gain > 0.0, large_scale.values[..., XPR], 0.0)


@contextmanager
def _output_buffer(
    paths: Paths, carrier: int, tx: slice, intervals: knots.Intervals
) -> Iterator[tuple[knots.Intervals, Output]]:
    """Where `sum_rays` may write one carrier's coefficients from the satellite's ports `tx`."""
    _, _, rx_ports, tx_ports, count = paths.coefficients.shape
    if tx.stop - tx.start == tx_ports:
        yield intervals, Output.of(paths.coefficients, carrier)
        return
    samples = len(intervals.row)
    batch = np.empty((1, samples, rx_ports, tx.stop - tx.start, count), np.complex64)
    yield intervals._replace(row=np.arange(samples)), Output.of(batch, 0)
    paths.coefficients[carrier, intervals.row, :, tx] = batch[0]
