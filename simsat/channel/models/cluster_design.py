"""One cluster's delay, angles, power and rays, for the LSPs of its place."""

import math
from typing import Any, NamedTuple

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import uniform
from simsat._numba.scalars import ten_to
from simsat.array_types import Floats
from simsat.channel.large_scale.lsp_model import LOS
from simsat.channel.models.spread_limits import widest_asa_deg, widest_esa_deg
from simsat.channel.parameters.environment import ASA, DS, ESA, KF
from simsat.constants import SPEED_OF_LIGHT_M_S

# TR 38.901, Table 7.5-3, each ±, in the sub-clusters of Table 7.5-5.
_SUB_CLUSTERS = (
    (0.0447, 0.1413, 0.2492, 0.3715, 2.1551),
    (0.5129, 0.6797, 1.5195),
    (0.8844, 1.1481),
)
RAY_OFFSETS = np.outer(np.concatenate(_SUB_CLUSTERS), (1.0, -1.0)).ravel()
RAYS_PER_PATH = tuple(2 * len(offsets) for offsets in _SUB_CLUSTERS)
RAYS = sum(RAYS_PER_PATH)
CLUSTER_SHADOWING_DB = 3.0

# Ways to pair the rays' azimuth and elevation offsets: enough that clusters seldom share one.
PAIRINGS = 64
_ROOT_3 = math.sqrt(3.0)  # the half-width of a uniform distribution, over its RMS

# No source gives the values below. They were set against the statistics of QuaDRiGa's channels and
# the share of links whose paths reach their spreads: see docs/validation/channel-validation.md.

# (LOS, NLOS) factors on the spreads that a layout aims for, before `balance` closes the gap. Short
# delays let it strengthen late clusters, which evens out the powers of the clusters that are lit.
# And a few clusters spread less about their own mean than the distribution that they come from.
_DELAY_AIM, _AZIMUTH_AIM, _ELEVATION_AIM = (0.6, 0.94), (1.05, 1.0), (1.0, 1.05)
# The least excess delay, in units of the scattered paths' delay spread, so that no delay is 0.
_EARLIEST = 0.1
# A cluster whose excess length is short beside its ground tile would be passed at close range. Its
# azimuth from the satellite's shrinks by up to this factor, as a bounce there can lie further off.
_EARLY_AZIMUTH = 0.85
# How far the exponent of the azimuths falls below 1 in the widest sky tile. See `_azimuth`.
_SQUARING = 0.5
# LOS: the RMS scatter of the first and the last cluster's angle below the satellite, as a share of
# that angle. Weak clusters lie further out (as in TR 38.901, 7.5-14), where `balance` can use them.
_ELEVATION_SCATTER = (0.25, 0.8)
# Steeper paths would have no stable azimuth. Elevations approach this bound smoothly below the
# horizon, and fold back at it above, so that they do not pile up there.
_STEEPEST_RAD = math.radians(80.0)
# A scatterer nearly in line with the satellite would lie far off, and its delay would change much
# during a pass. It stands at most this many times its excess length, or its tile's width, away. The
# rest of its delay counts as further bounces.
_FURTHEST = 1.5
# And it stands at least this share of the width from the tile's middle, and this many metres, so
# that its angles do not swing within a few wavelengths of travel.
_NEAREST, _NEAREST_M = 0.3, 5.0


class TileCentre(NamedTuple):
    """What a cluster is laid out for: the middles of its ground tile and its sky tile."""

    state: int
    values: Floats  # (lsp,)
    delay_factor: float
    elevation_rad: float
    width_m: float  # of the ground tile
    width_deg: float  # of the sky tile


def draw_ray_turns(generator: np.random.Generator, spreads_deg: Floats) -> Floats:
    """(state, pairing, 4, ray): the cosine and sine of each ray's offset in azimuth, then in
    elevation, for (state, azimuth-elevation) cluster spreads.

    The two offsets pair up at random within a sub-cluster (TR 38.901, 7.5, step 8).
    """
    groups = [np.outer(offsets, (1.0, -1.0)).ravel() for offsets in _SUB_CLUSTERS]
    tiled = [np.tile(group, (PAIRINGS, 1)) for group in groups]
    shuffled = [generator.permuted(group, axis=1) for group in tiled]
    azimuth = np.radians(spreads_deg[:, 0, None, None]) * np.hstack(tiled)
    elevation = np.radians(spreads_deg[:, 1, None, None]) * np.hstack(shuffled)
    return np.stack([f(angle) for angle in (azimuth, elevation) for f in (np.cos, np.sin)], axis=2)


@kernel
def design(key: Any, quantiles: Floats, site: TileCentre) -> tuple[float, float, float, float]:
    """Return the excess length, the azimuth from the satellite's, the elevation and the weight.

    `quantiles` are those of delay, azimuth and elevation.
    """
    state, values, factor = site.state, site.values, site.delay_factor
    p = 1.0 / (1.0 + ten_to(0.1 * values[KF])) if state == LOS else 1.0
    # Exponential delays and powers (TR 38.901, 7.5-1 and 7.5-5). With the share p of the power
    # beside a direct path, their RMS spread is √(p·(2 − p)) units.
    unit_s = _DELAY_AIM[state] * ten_to(values[DS]) / math.sqrt(p * (2.0 - p))
    tail = -math.log(1.0 - quantiles[0])
    length_m = SPEED_OF_LIGHT_M_S * unit_s * (_EARLIEST + factor * tail)
    normal = math.sqrt(-2.0 * math.log(uniform(key, 3))) * math.cos(math.tau * uniform(key, 4))
    weight = math.exp((1.0 - factor) * tail) * ten_to(0.1 * CLUSTER_SHADOWING_DB * normal)
    azimuth = _azimuth(key, quantiles[1], p, site)
    azimuth *= min(_EARLY_AZIMUTH + length_m / site.width_m, 1.0)
    return length_m, azimuth, _elevation(quantiles[2], quantiles[0], p, site), weight


@kernel
def _azimuth(key: Any, quantile: float, p: float, site: TileCentre) -> float:
    """Offsets of ±high·u^power with u uniform, whose RMS is high/√(2·power + 1)."""
    asa_deg = min(ten_to(site.values[ASA]), widest_asa_deg(p))
    rms = math.radians(_AZIMUTH_AIM[site.state] * asa_deg / math.sqrt(p))
    if site.state == LOS:
        # Only the offset's size counts towards ASA, so it is the size that the slots share out.
        offset = math.copysign(quantile, uniform(key, 5) - 0.5)
    else:
        offset = 2.0 * quantile - 1.0
    # The satellite may be anywhere in the sky tile. That rounds off the offsets' distribution, so a
    # wide tile starts with more of them near the ends.
    power = 1.0 - _SQUARING * site.width_deg / 90.0
    high = math.sqrt(2.0 * power + 1.0) * rms
    if high > math.pi:  # the circle is full, so the offsets crowd towards its back
        high, power = math.pi, 0.5 * (math.pi / rms) ** 2 - 0.5
    return math.copysign(high * abs(offset) ** power, offset)


@kernel
def _elevation(quantile: float, lateness: float, p: float, site: TileCentre) -> float:
    widest_deg = widest_esa_deg(p, math.degrees(site.elevation_rad))
    spread = math.radians(_ELEVATION_AIM[site.state] * min(ten_to(site.values[ESA]), widest_deg))
    z = _ROOT_3 * (2.0 * quantile - 1.0)
    if site.state == LOS:
        # Below the satellite, where the ground and the buildings are. Clusters at an angle d
        # below it give ESA² = p·(1 − p)·d², and their own scatter adds about 0.2·p²·d².
        drop = spread / math.sqrt(p * (1.0 - 0.8 * p))
        least, most = _ELEVATION_SCATTER
        elevation = site.elevation_rad - drop * (1.0 + (least + (most - least) * lateness) * z)
    else:  # mostly above the horizon, as the buildings are
        elevation = min(spread, max(_STEEPEST_RAD - _ROOT_3 * spread, 0.0)) + spread * z
    if elevation > 0.0:
        return min(elevation, 2.0 * _STEEPEST_RAD - elevation)
    return elevation / math.sqrt(math.sqrt(1.0 + (elevation / _STEEPEST_RAD) ** 4))


@kernel
def stand_off(length_m: float, cosine: float, width_m: float) -> tuple[float, float]:
    """Return the distance at which a bounce adds `length_m`, and what it leaves of that length.

    `cosine` is that of the angle between the scatterer and the satellite, and `width_m` is the
    ground tile's.
    """
    detour = max(1.0 - cosine, 1e-9)
    distance_m = min(length_m / detour, _FURTHEST * max(length_m, width_m))
    distance_m = max(distance_m, _NEAREST * width_m, _NEAREST_M)
    return distance_m, max(length_m - distance_m * detour, 0.0)
