"""The links of the paper's study, and the LSPs that its antennas measure on them."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from simsat._numba.threads import chunks, thread_map
from simsat.analysis.arrivals import DirectionFinder
from simsat.analysis.measure import lsp_of_coefficients, lsp_of_paths
from simsat.antennas.elements import isotropic_lhcp
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.antennas.spherical import spherical_array
from simsat.array_types import Floats
from simsat.channel.link_channel import LinkChannel
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Mounts
from simsat.channel.parameters.environment import FREQUENCY_RANGE_HZ, LOWEST_ELEVATION_DEG
from simsat.geometry.earth import SPHERE
from simsat.geometry.frames import Motion, look
from simsat.geometry.time import Epoch
from simsat.orbits.designs import Walker
from simsat.orbits.ephemeris import Ephemeris
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.channel_setup import build_link_channel

# The paper gives heights and inclinations. The counts are assumed, and matter little: a satellite
# at a random time is anywhere on its shell.
SHELLS = (Walker(550, 53, 12, 12, 1), Walker(2000, 61, 8, 8, 1), Walker(20_200, 63, 6, 4, 1))
_LATITUDE_DEG = 53.0
_HEIGHT_M = 1.5
_SPAN_S = 43_200.0
_TRIALS_PER_DRAW = 20_000
_CARRIERS, _LINKS_PER_DROP = 6, 400

METHODS = ("coefficients", "paths")


@dataclass(frozen=True)
class Drop:
    """Unrelated links on one carrier."""

    frequency_hz: float
    geometry: Geometry

    @property
    def where(self) -> pl.DataFrame:
        """What the model's mean depends on."""
        look = self.geometry.look
        columns = {"range_m": look.range_m, "elevation_deg": look.elevation_deg}
        return pl.DataFrame(columns).with_columns(frequency_hz=self.frequency_hz)


def draw_drops(links: int, generator: np.random.Generator) -> list[Drop]:
    """A third of the links to each shell, on carriers evenly spread in log frequency."""
    each = math.ceil(links / len(SHELLS))
    shells = np.stack([_visible(shell, each, generator) for shell in SHELLS], axis=1)
    terminal_m, satellite_m, satellite_m_s = shells.reshape(-1, 3, 3)[:links].swapaxes(0, 1).copy()
    edges = np.linspace(0, links, _CARRIERS + 1).round().astype(int)
    low_hz, high_hz = FREQUENCY_RANGE_HZ
    return [
        Drop(
            low_hz * (high_hz / low_hz) ** ((carrier + 0.5) / _CARRIERS),
            Geometry(
                SPHERE,
                np.zeros(len(rows)),
                Motion(terminal_m[rows], np.zeros_like(terminal_m[rows])),
                Motion(satellite_m[rows], satellite_m_s[rows]),
                _HEIGHT_M,
            ),
        )
        for carrier, own in enumerate(np.split(np.arange(links), edges[1:-1]))
        for rows in (own[span] for span in chunks(len(own), _LINKS_PER_DROP))
    ]


def under_orbit(elevation_deg: Floats, altitude_m: float, frequency_hz: float) -> pl.DataFrame:
    """A frame like `Drop.where`, for (row,) elevations of a satellite at one altitude."""
    rise_m = SPHERE.radius_m * np.sin(np.radians(elevation_deg))
    range_m = np.sqrt(rise_m**2 + altitude_m * (altitude_m + 2 * SPHERE.radius_m)) - rise_m
    return pl.DataFrame(
        {"range_m": range_m, "elevation_deg": elevation_deg, "frequency_hz": frequency_hz}
    )


def measure(
    drops: list[Drop],
    section: ChannelSection,
    seed: int,
    environment: tuple[str, str],
    finder: DirectionFinder,
) -> dict[str, pl.DataFrame]:
    """A row per link by each of `METHODS`, in the channel that a run with `section` would have.

    `environment` is a terminal's `environment` and `environment_column`.
    """

    @cache
    def channel(geometry_hz: float | None) -> LinkChannel:
        own = section.model_copy(update={"geometry_frequency_hz": geometry_hz})
        return build_link_channel(own, seed, *environment)

    # Each link is as in a run on its carrier alone. Table II's scatterers are the same on all.
    jobs = [(d, channel(d.frequency_hz if section.model == "stochastic" else None)) for d in drops]
    parts = thread_map(lambda job: _measure(*job, finder), jobs)
    return {method: pl.concat(part[k] for part in parts) for k, method in enumerate(METHODS)}


def _visible(shell: Walker, count: int, generator: np.random.Generator) -> Floats:
    """(link, terminal-satellite-velocity, xyz): random places, satellites and times, if in view."""
    constellation = shell.build("shell", SPHERE, Epoch())
    ephemeris, found = Ephemeris(constellation, 0.0, _SPAN_S), np.empty((0, 3, 3))
    while len(found) < count:
        sine, turn, time = generator.uniform(-1.0, 1.0, (3, _TRIALS_PER_DRAW))
        latitude_deg = np.degrees(np.arcsin(sine * math.sin(math.radians(_LATITUDE_DEG))))
        terminal_m = SPHERE.position_ecef_m(latitude_deg, 180.0 * turn, _HEIGHT_M)
        members = generator.integers(len(constellation.satellites), size=_TRIALS_PER_DRAW)
        satellite = ephemeris.motion(members, np.abs(time) * _SPAN_S)
        seen = look(SPHERE, Motion(terminal_m, np.zeros_like(terminal_m)), satellite)
        trials = np.stack([terminal_m, satellite.position_m, satellite.velocity_m_s], axis=1)
        found = np.concatenate([found, trials[seen.elevation_deg >= LOWEST_ELEVATION_DEG]])
    return found[:count]


def _measure(drop: Drop, channel: LinkChannel, finder: DirectionFinder) -> list[pl.DataFrame]:
    geometry = drop.geometry
    frame = TerminalPointing().frame(geometry.up, geometry.up, geometry.direction)
    nadir = SatellitePointing().frame(geometry.satellite, geometry.terminal.position_m)
    mounts = Mounts(spherical_array(), frame, geometry.direction, isotropic_lhcp, nadir)
    paths = channel.on_carriers([drop.frequency_hz]).snapshots(geometry, mounts)
    los, mount = paths.blend > 0.0, frame @ geometry.local_frame.mT
    measured = (
        lsp_of_coefficients(finder, paths.coefficients[0, :, :, 0], paths.table, mount, los, -1),
        lsp_of_paths(paths.table, paths.power[0], los, paths.xpr_db[0]),
    )
    return [drop.where.hstack(lsps).with_columns(los=los) for lsps in measured]
