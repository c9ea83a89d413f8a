"""Channels, links and geometries for the tests, and the slow twin of the coefficient step."""

from functools import cache

import numpy as np

from simsat.antennas.elements import isotropic_rhcp
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.blockage.obstruction import FixedState
from simsat.channel.blockage.street import street_blockage
from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.link_channel import LinkChannel
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Links, Mounts, SatelliteEnd, TerminalEnd
from simsat.channel.models.scatterers import TABLE_II, ScattererModel
from simsat.channel.models.stochastic import StochasticModel
from simsat.channel.parameters.parameter_table import load_environment
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.earth import WGS84, up_vector
from simsat.geometry.frames import Motion, local_frame, unit
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.tracks import Tracks
from simsat.orbits.designs import Geostationary, Walker
from simsat.orbits.ephemeris import Ephemeris

ENVIRONMENTS = ("dense_urban", "urban", "suburban", "rural")
COLUMNS = [(name, state) for name in ENVIRONMENTS for state in ("los", "nlos")]
MODELS = ("stochastic", "scatterer")
VACUUM = Atmosphere(gas=False)


def show(what, *figures):
    """`pytest -s` prints the figures that docs/validation/channel-validation.md quotes."""
    print(f"\n{what}:", *(np.round(np.asarray(each, float), 6) for each in figures), end=" ")


@cache
def large_scale_model(name, state, seed=0):
    return LargeScaleModel(load_environment(name), seed, state)


@cache
def blockage(draws):
    """The one that a scenario gives to a `LargeScaleModel`."""
    table = draws.environment
    if draws.state != "auto":
        return FixedState(draws.state == "los")
    return street_blockage(draws.seed, table.los_probability, table.blockage_scales)


def sample(draws, geometry, carriers):
    return draws.sample(geometry, carriers, blockage(draws).blend(geometry))


def channel_of(model, carriers=(2e9,), air=VACUUM):
    return LinkChannel(model, carriers, air, blockage(model.draws))


def channel(name, state, kind="stochastic", carriers=(2e9,), *, geometry_hz=None, air=VACUUM):
    large_scale = large_scale_model(name, state)
    if kind == "scatterer":
        return channel_of(ScattererModel(large_scale, TABLE_II[name]), carriers, air)
    return channel_of(StochasticModel(large_scale, geometry_hz or carriers[0]), carriers, air)


def places(count, seed=0):
    """(count, xyz) verticals, uniform over the Earth."""
    return unit(np.random.default_rng(seed).normal(size=(count, 3)))


def moved(up, distance_m, seed=1):
    """Each place, that far away in a random direction."""
    return unit(up + unit(np.cross(up, places(len(up), seed))) * distance_m / 6.371e6)


def geometry_at(up, elevation_deg, azimuth_deg=None, range_m=1e6):
    """Terminals at rest, 1.5 m up. The azimuths are random unless given."""
    if azimuth_deg is None:
        azimuth_deg = np.random.default_rng(2).uniform(0, 360, len(up))
    elevation, azimuth, _ = np.broadcast_arrays(
        np.radians(elevation_deg), np.radians(azimuth_deg), up[:, 0]
    )
    level = np.cos(elevation)
    local = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], -1)
    terminal_m = WGS84.position_above(up, 1.5)
    offset_m = np.einsum("ra,rax->rx", local, local_frame(up)) * np.reshape(range_m, (-1, 1))
    rest = np.zeros_like(up)
    satellite = Motion(terminal_m + offset_m, rest)
    return Geometry(WGS84, np.zeros(len(up)), Motion(terminal_m, rest), satellite)


def random_links(count, range_m=1e6):
    """Independent links, from 10° to 88° of elevation."""
    return geometry_at(places(count), np.linspace(10.0, 88.0, count), range_m=range_m)


def mounts(geometry, rx=isotropic_rhcp, tx=isotropic_rhcp, aim="nadir"):
    """The terminal's antenna looks up, and the satellite's down or at the "terminal"."""
    terminal = TerminalPointing().frame(geometry.up, geometry.up, geometry.direction)
    satellite = SatellitePointing(aim).frame(geometry.satellite, geometry.terminal.position_m)
    return Mounts(rx, terminal, geometry.direction, tx, satellite)


@cache
def leo(inclination_deg=0.0, satellites=1):
    """At 1200 km. Satellite 0 is over latitude 0 and longitude 0 at t = 0."""
    shell = Walker(1200, inclination_deg, 1, satellites).build("leo", WGS84, Epoch())
    return Ephemeris(shell, -600.0, 2400.0)


@cache
def geo():
    return Ephemeris(Geostationary("geo", WGS84, 10.0), 0.0, 1e5)


def car(speed_m_s=15.0, heading_deg=30.0):
    """It sees `leo()` pass, 60° high, at about t = 290 s."""
    return GreatCircle(WGS84, 5.0, 15.0, 1.5, speed_m_s, heading_deg)


def car_in_europe(speed_m_s=15.0):
    """It sees `geo()` 35° high."""
    return GreatCircle(WGS84, 48.0, 11.0, 1.5, speed_m_s, 70.0)


def links(track, sky, t_s, rx=isotropic_rhcp, tx=isotropic_rhcp, satellite=0, pointing="fixed"):
    t_s = np.asarray(t_s, float)
    tracks = Tracks.of([track], t_s.min(initial=0.0) - 60.0, t_s.max(initial=0.0) + 60.0)
    ends = TerminalEnd(rx, TerminalPointing(pointing)), sky, SatelliteEnd(tx)
    terminal = np.zeros(len(t_s), int)
    return Links(tracks, *ends, t_s, terminal, terminal + satellite)


def site(latitude_deg, longitude_deg, count=1):
    return np.tile(up_vector(latitude_deg, longitude_deg), (count, 1))


def compensated(paths, geometry, frequency_hz):
    """(row, rx, tx, path) on the first carrier, without the direct path's phase."""
    turns = geometry.range_m * (frequency_hz / SPEED_OF_LIGHT_M_S) % 1.0
    return paths.coefficients[0] * np.exp(2j * np.pi * turns)[:, None, None, None]


def ray_matrix(random_phase, xpr_db):
    """The 2×2 polarisation matrix in the docstring of `simsat.channel.rays`."""
    x = 1.0 / (1.0 + 10.0 ** (xpr_db / 10.0))
    sizes = np.sqrt([x * (1 - x) / 2, x * (1 + x) / 2, x * (1 - x) / 2])
    a1, a2, a3 = (-size if random_phase >> bit & 1 else size for bit, size in enumerate(sizes))
    a0 = np.sqrt(1.0 - a1**2 - a2**2 - a3**2)
    return np.array([[a0 + 1j * a3, a1 + 1j * a2], [-a1 + 1j * a2, a0 - 1j * a3]])


def wave_basis(reference, travel):
    """(2, xyz): along the reference and across it, right-handed with the wave."""
    first = unit(reference - (reference @ travel) * travel)
    return np.array([first, np.cross(travel, first)])


def ray_dyad(random_phase, xpr_db, up, arrival, reference, departure):
    """(xyz, xyz): takes a departing field to the arriving one, with the ray's own phase."""
    turned = (
        wave_basis(up, -arrival).T
        @ ray_matrix(random_phase, xpr_db)
        @ wave_basis(reference, departure)
    )
    return turned * np.exp(2j * np.pi * random_phase / 2.0**32)
