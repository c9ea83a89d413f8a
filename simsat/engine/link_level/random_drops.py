"""Independent realisations of the channel at a chosen elevation, with their labels."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simsat._numba.memory import require_free_memory
from simsat._numba.threads import batches, thread_map
from simsat.antennas.elements import isotropic_rhcp
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.cir import Cir, require_room_for_cir
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links, SatelliteEnd
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.engine.link_level.drop_geometry import DropPlan
from simsat.engine.link_level.keywords import set_up_link, worded_in_keywords
from simsat.errors import InputError
from simsat.geometry.time import round_time
from simsat.link.directions import Carrier, Direction, choose_carrier, directed_cir, directed_links
from simsat.link.levels import LINK_BYTES
from simsat.link.network import NetworkView
from simsat.orbits.ephemeris import Ephemeris
from simsat.scenario.checks.equipment_checks import check_equipment
from simsat.scenario.checks.model_checks import warn_of_drawn_spreads
from simsat.scenario.setup import Setup

if TYPE_CHECKING:
    import polars as pl

_TRACK_BYTES = 600  # for each drop: its terminal's track and its orbit


class Drops:
    """Independent channel impulse responses (CIRs), with a row of labels for each. See `drops`.

    Examples:
        >>> import simsat
        >>> found = simsat.drops(20, environment="urban", samples=2)
        >>> len(found), found.normalized().frequency_response(12, 15e3).shape
        (20, (20, 2, 1, 1, 12))
    """

    def __init__(self, setup: Setup, links: Links, carrier: Carrier, samples: int) -> None:
        """`links` has a row for each drop and time."""
        self._setup, self._links, self._carrier, self._samples = setup, links, carrier, samples
        self._ends = setup.terminals[0], setup.network.payloads[0]
        names = np.broadcast_to(np.array("satellite"), len(links))
        self._flat, self._is_normalized = directed_cir(*self._ends, [links], carrier, names), False

    def __len__(self) -> int:
        return len(self._links) // self._samples

    def __repr__(self) -> str:
        _, times, rx, tx, paths = self.coefficients.shape
        form = f"{times} times, {rx} × {tx} ports, {paths} paths, {self.frequency_hz / 1e9:g} GHz"
        return f"Drops({len(self):,} of {form})"

    @property
    def t_s(self) -> Floats:
        """(time,): the times of each drop's samples, in seconds from 0."""
        return self._flat.t_s[: self._samples]

    @property
    def frequency_hz(self) -> float:
        """The carrier frequency."""
        return self._flat.frequency_hz

    @property
    def coefficients(self) -> Complexes:
        """(drop, time, rx, tx, path) complex64 amplitude gains, as in a `Cir`."""
        return self._by_drop(self._flat.coefficients)

    @property
    def delays_s(self) -> Floats:
        """(drop, time, path): each path's delay in seconds, in excess of the direct path's."""
        return self._by_drop(self._flat.delays_s)

    @property
    def direct_delay_s(self) -> Floats:
        """(drop, time): the direct path's delay. Its carrier phase is in every coefficient."""
        return self._by_drop(self._flat.direct_delay_s)

    @property
    def terminal_ecef_m(self) -> Floats:
        """(drop, time, xyz): the Earth-fixed positions of the terminals' antennas."""
        return self._by_drop(self._links.geometry.terminal.position_m)

    @property
    def satellite_ecef_m(self) -> Floats:
        """(drop, time, xyz): the Earth-fixed positions of the satellites."""
        return self._by_drop(self._links.geometry.satellite.position_m)

    @cached_property
    def labels(self) -> "pl.DataFrame":
        """A row for each drop at its first time, with the columns of a run's `links` table.

        On the uplink they hold for the uplink carrier, except for the link budget (from
        `rx_power_dbm` on), which is as in `links`.
        """
        import polars as pl

        from simsat.engine.sample import Sampler
        from simsat.engine.snapshots import link_columns, propagation_columns

        (terminal, payload), carrier = self._ends, self._carrier
        scenario = self._setup.scenario.with_settings({"output.tables": ["links"]})
        with worded_in_keywords():
            check_equipment(scenario, self._setup.network, self._setup.terminals)
            warn_of_drawn_spreads(scenario.channel)
        sampler, network = Sampler(replace(self._setup, scenario=scenario)), self._setup.network
        view = NetworkView((terminal,), network, Ephemeris(network.fleet, 0.0, 0.0))

        def rows(links: Links) -> pl.DataFrame:
            count = len(links)
            keys = {
                "t_s": links.t_s,
                **dict.fromkeys(("terminal", "satellite"), np.zeros(count, int)),
                "serving": np.ones(count, bool),
            }
            found = sampler.link_rows(view, payload, links, keys, None)
            found = found.filter(pl.col("frequency_hz") == carrier.downlink_hz)
            if carrier.frequency_hz == carrier.downlink_hz:
                return found
            channel, links = self._directed(links)
            own = link_columns(links, channel.frequencies_hz, network, {})[1]
            own |= propagation_columns(channel, links, channel.losses(links))
            return found.with_columns(pl.Series(n, x[0], nan_to_null=True) for n, x in own.items())

        return pl.concat(thread_map(rows, self._first_links())).with_columns(
            terminal=pl.format("drop-{}", pl.int_range(pl.len())),
            satellite=pl.lit("satellite"),
            frequency_hz=pl.lit(self.frequency_hz, pl.Float64),
        )

    @cached_property
    def paths(self) -> "pl.DataFrame":
        """A row for each drop and path, at the drop's first time, in the order of `coefficients`.

        The columns are `drop` and `path`, then `power`, `delay_s` and the four angles of a run's
        `paths` table. `power` is the mean gain on the drops' carrier, without antennas or
        atmosphere, and is not normalised. Arrival is at the terminal, on the uplink too.
        """
        import polars as pl

        count = self.coefficients.shape[-1]
        require_free_memory("The drops' paths", 64 * len(self) * count, "Ask for fewer drops")

        def columns(links: Links) -> Floats:
            channel, links = self._directed(links)
            # No column depends on the antennas, and plain ones are the quickest.
            end = replace(links.terminal_end, antenna=isotropic_rhcp)
            found = channel.paths(replace(links, terminal_end=end, satellite_end=SatelliteEnd()))
            return np.concatenate([found.power, found.table]).reshape(1 + len(PATH_COLUMNS), -1)

        values = np.hstack(thread_map(columns, self._first_links()))
        drop, path = np.indices((len(self), count), np.int32).reshape(2, -1)
        named = dict(zip(("power", *PATH_COLUMNS), values, strict=True))
        return pl.DataFrame({"drop": drop, "path": path, **named})

    def cir(self, drop: int) -> Cir:
        """Return one drop as a `Cir`.

        Args:
            drop: Its index, from 0.
        """
        if not (isinstance(drop, int | np.integer) and -len(self) <= drop < len(self)):
            raise InputError(f"There is no drop {drop!r}: they count from 0 to {len(self) - 1}.")
        arrays = {name: each for name, each in vars(self._flat).items() if np.ndim(each)}
        one = replace(self._flat, **{n: self._by_drop(each)[drop] for n, each in arrays.items()})
        if one.port_delays_s is None:
            return one
        links = self._links.at(drop % len(self) * self._samples + np.arange(self._samples))
        again = directed_cir(*self._ends, [links], self._carrier, one.satellite)
        return replace(one, port_delays_s=again.port_delays_s)

    def compensated(self) -> "Drops":
        """Return the drops without the direct path's Doppler and delay, as `Cir.compensated`."""
        return self._with(self._flat.compensated())

    def normalized(self) -> "Drops":
        """Return the drops with only their small-scale fading.

        Each is divided by its mean gain: path loss, shadow fading, atmosphere and antenna gain. The
        paths of the satellite's first port then have an expected total power of 1, averaged over
        the terminal's ports.
        """
        if self._is_normalized:
            return self
        require_free_memory("A normalised copy", self.coefficients.nbytes, "Ask for fewer drops")
        parts = [self._directed(part) for part in self._first_links()]
        losses = thread_map(lambda part: part[0].losses(part[1]).coupling_loss_db, parts)
        ports = parts[0][1].terminal_end.antenna.ports
        scale = 10.0 ** (np.hstack(losses)[0] / 20.0) * math.sqrt(ports)
        each = np.repeat(scale.astype(np.float32), self._samples)[:, None, None, None]
        scaled = self._with(replace(self._flat, coefficients=self._flat.coefficients * each))
        scaled._is_normalized = True
        return scaled

    def frequency_response(self, subcarriers: int, spacing_hz: float) -> Complexes:
        """Return the frequency responses on an OFDM grid: (drop, time, rx, tx, subcarrier).

        Args:
            subcarriers: The number of subcarriers. The carrier is at index `subcarriers // 2`.
            spacing_hz: The subcarrier spacing.
        """
        return self._by_drop(self._flat.frequency_response(subcarriers, spacing_hz))

    def _by_drop(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(self), self._samples, *rows.shape[1:])

    def _first_links(self) -> list[Links]:
        """Each drop at its first time, some drops at a time."""
        first: Ints = np.arange(len(self)) * self._samples
        return [self._links.at(first[span]) for span in batches(len(self), 2 * LINK_BYTES)]

    def _directed(self, links: Links) -> tuple[LinkChannel, Links]:
        """The channel on the drops' carrier, and `links` with that carrier's antennas."""
        channel = self._ends[0].channel.on_carriers([self.frequency_hz])
        return channel, directed_links(*self._ends, links, self._carrier)

    def _with(self, flat: Cir) -> "Drops":
        other = copy(self)
        other._flat = flat
        return other


def drops(
    count: int,
    *,
    elevation_deg: float | tuple[float, float] = (10.0, 90.0),
    altitude_km: float = 600.0,
    samples: int = 1,
    interval_s: float = 1e-3,
    speed_m_s: float = 0.0,
    frequency_hz: float | None = None,
    direction: Direction = "downlink",
    **keywords: Any,
) -> Drops:
    """Draw independent channel impulse responses, for link-level simulation or training data.

    Each drop is a terminal at a random place with a random course, under a satellite at a random
    azimuth in a circular orbit.

    Args:
        count: The number of drops.
        elevation_deg: The satellite's elevation, or a (low, high) range to draw it from uniformly.
        altitude_km: The orbit's altitude.
        samples: The number of times in each drop.
        interval_s: The time between samples.
        speed_m_s: The terminal's speed.
        frequency_hz: The carrier, or one of `frequencies_hz` if that keyword is given.
        direction: "downlink" or "uplink", as in `Run.cir`.
        **keywords: Those of `Channel`, such as `environment` and `seed`.

    Examples:
        >>> import simsat
        >>> few = simsat.drops(100, environment="urban", elevation_deg=45, samples=4, speed_m_s=10)
        >>> few.coefficients.shape[:4], few.labels["elevation_deg"].round(6).unique().to_list()
        ((100, 4, 1, 1), [45.0])
    """
    count, samples = _whole("count", count), _whole("samples", samples)
    _require_within("altitude_km", altitude_km, 1.0, 150_000.0)
    _require_within("interval_s", interval_s, 1e-8, 1e6)
    _require_within("speed_m_s", speed_m_s, 0.0, 3000.0)
    range_deg = _checked_elevations(elevation_deg)
    if frequency_hz is not None:
        keywords.setdefault("frequencies_hz", [frequency_hz])
    setup = set_up_link(
        keywords,
        {
            "simulation.duration_s": max((samples - 1) * interval_s, 1.0),
            "constellation.altitude_km": altitude_km,
            "handover.min_elevation_deg": range_deg[0],
            "terminal.speed_m_s": speed_m_s,
        },
    )
    (terminal,), (payload,) = setup.terminals, setup.network.payloads
    carriers_hz, earth = terminal.channel.frequencies_hz, terminal.track.earth
    carrier = choose_carrier(direction, carriers_hz, setup.uplink_frequencies_hz, frequency_hz)
    require_room_for_cir(
        f"{count:,} drops of {samples:,} samples",
        count * samples,
        terminal.end.antenna.ports * payload.end.antenna.ports,
        terminal.channel.path_count,
        "Ask for fewer at once, with another seed for each call",
        _TRACK_BYTES * count,
    )
    plan = DropPlan(earth, range_deg, altitude_km * 1e3, speed_m_s, terminal.end.height_m)
    times_s = round_time(np.arange(samples) * float(interval_s))
    tracks, orbits = plan.draw(count, setup.scenario.simulation.seed, times_s[-1])
    drop = np.repeat(np.arange(count), samples)
    links = Links(tracks, terminal.end, orbits, payload.end, np.tile(times_s, count), drop, drop)
    if samples > 1:
        _require_in_view(links, samples)
    return Drops(setup, links, carrier, samples)


def _require_in_view(links: Links, samples: int) -> None:
    """Refuse drops whose satellite sets. Checked once a minute, and at the last sample."""
    t_s = links.t_s[:samples]
    times = np.append(np.flatnonzero(np.diff(t_s // 60.0)), samples - 1)
    rows = (np.arange(0, len(links), samples)[:, None] + times).ravel()
    if links.at(rows).geometry.look.elevation_deg.min() < 0.0:
        raise InputError(
            f"A satellite sets within the {t_s[-1]:g} s of its drop. Give fewer samples, a shorter "
            "interval_s or a higher elevation_deg."
        )


def _checked_elevations(elevation_deg: Any) -> tuple[float, float]:
    ends = list(elevation_deg) if np.ndim(elevation_deg) == 1 else [elevation_deg] * 2
    for each in ends:
        _require_within("elevation_deg", each, 0.0, 90.0)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"elevation_deg is {elevation_deg}. Give one angle, or (low, high).")
    return float(ends[0]), float(ends[1])


def _require_within(name: str, value: Any, low: float, high: float) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"{name} is {value!r}. Give a number from {low:g} to {high:,g}.")


def _whole(name: str, value: Any) -> int:
    if not (isinstance(value, Real) and 1 <= float(value) < math.inf and value % 1 == 0):
        raise InputError(f"{name} is {value!r}. Give a whole number from 1.")
    return int(float(value))
