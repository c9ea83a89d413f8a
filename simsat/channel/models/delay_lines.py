"""3GPP's tapped and clustered delay lines (TDL and CDL), on top of free space.

A tap's delay and mean power are fixed. Its rays are plane waves that are fixed to the Earth, so
they fade as the terminal moves. The direct path's delay and Doppler shift apply to all of them.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.scalars import ramp
from simsat._numba.vectors import across, combine, cross, inner, vector_at
from simsat.array_types import Floats
from simsat.channel.fields import random_rotation
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.models.channel_model import (
    ARRIVAL_AZIMUTH,
    ARRIVAL_ELEVATION,
    DELAY,
    ChannelModel,
    Clusters,
    PlaneWaves,
    direct_table,
)
from simsat.channel.models.cluster_design import RAY_OFFSETS
from simsat.channel.models.tiles import FADE, centre, draw_tilings, ground_tiles, locate, sky_tiles
from simsat.channel.parameters.environment import DS, KF, LSPS, PL, XPR
from simsat.channel.parameters.profiles import Profile
from simsat.channel.spreads import rms_spread
from simsat.geometry.frames import dot

# Enough that a tap's autocorrelation along one track is within about 0.1 of Clarke's.
_TDL_RAYS = 128
# At 2 GHz, a tap's correlation between two directions of the sky then falls to 1/e at 13°. Under a
# low satellite, it adds the Doppler spread of a terminal that moves at 3 mm/s.
_LEVER_M = 0.15
# A CDL ray keeps its direction within tiles of these widths: about 1° from the exact one.
_SKY_TILE_DEG, _GROUND_TILE_M = 3.0, 20e3
# A ray is silent where its tile's fade is below this, so that no knot sees it change direction.
_SILENT = 0.2
# Far enough that a wave is plane across any antenna.
_FAR_M = 1e6
# The polarisation's reference leans east and north, or a wave from the zenith would have none.
_LEAN = np.array([0.008, 0.006, 1.0])


class DelayLine(ChannelModel):
    """The paths' mean powers add up to that of free space. Each satellite fades independently."""

    def __init__(self, profile: Profile, seed: int) -> None:
        self._profile, self.cluster_count = profile, len(profile.delay_s)
        self._generator = np.random.default_rng([seed, 38811])
        self._keys = self._generator.integers(2**63, size=self.cluster_count, dtype=np.uint64)

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        profile, gain = self._profile, free_space_gain(geometry.range_m, frequencies_hz)
        direct, scattered = profile.direct_share, profile.tap_share.sum()
        spread_s = rms_spread(np.append(0.0, profile.delay_s), np.append(direct, profile.tap_share))
        values = np.full((*gain.shape, len(LSPS)), np.nan)
        values[..., PL], values[..., XPR] = -10.0 * np.log10(gain), profile.xpr_db
        values[..., KF] = 10.0 * np.log10(direct / scattered) if direct else 0.0
        values[..., DS] = np.log10(spread_s)
        return LargeScale(blend, values, direct * gain, scattered * gain)

    def obstructed(self, drawn: LargeScale, geometry: Geometry, through: Floats) -> LargeScale:
        """A profile has no blocked state, so all its paths lose the same."""
        clear, scattered = drawn.clear_gain * through, drawn.scattered_gain * through
        return LargeScale(drawn.blend, drawn.values, clear, scattered, keeps_direct_path=True)

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        profile, shape = self._profile, (len(geometry), self.cluster_count)
        table = direct_table(geometry, self.path_count)
        table[:, DELAY, 1:] = profile.delay_s
        table[:, ARRIVAL_AZIMUTH, 1:], table[:, ARRIVAL_ELEVATION, 1:] = self._angles_deg(geometry)
        direction, waves = self._waves(geometry)
        satellite = np.zeros(len(geometry), np.uint64)
        if geometry.satellite_index is not None:
            satellite[:] = geometry.satellite_index
        reference = _LEAN @ geometry.local_frame
        return Clusters(
            identity=self._keys + (satellite[:, None] << np.uint64(32)),
            scatterer_m=np.ascontiguousarray(_FAR_M * direction.mT),
            departure=np.repeat(-geometry.direction[:, None], shape[1], axis=1),
            reference=np.repeat(reference[:, None], shape[1], axis=1),
            table=table,
            share=np.tile(
                profile.tap_share / profile.tap_share.sum(), (len(frequencies_hz), shape[0], 1)
            ),
            waves=waves,
        )

    @abstractmethod
    def _angles_deg(self, geometry: Geometry) -> tuple[Floats, Floats]:
        """The taps' azimuths and elevations of arrival, which broadcast to (row, tap)."""

    @abstractmethod
    def _waves(self, geometry: Geometry) -> tuple[Floats, PlaneWaves]:
        """The (row, ray, xyz) unit vectors to where the rays come from, and the rays."""


class TappedDelayLine(DelayLine):
    """Rayleigh taps with Clarke's Doppler spectrum about the direct path's shift.

    Each ray runs along the ground from its own point of the Earth. The points cover the Earth
    evenly, so that anywhere the rays come evenly from all round the horizon. A ray's length also
    changes a little with the satellite's direction, so that two satellites fade independently
    even where nothing but their positions tells them apart.
    """

    rays_per_path, spreads_are_drawn, has_angles = (_TDL_RAYS,), True, False

    def __init__(self, profile: Profile, seed: int) -> None:
        super().__init__(profile, seed)
        # A Fibonacci lattice, turned at random for each tap.
        height = (2.0 * np.arange(_TDL_RAYS) + 1.0) / _TDL_RAYS - 1.0
        around = np.sqrt(1.0 - height**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(_TDL_RAYS))
        lattice = np.stack([around.real, around.imag, height], axis=-1)
        self._sources = np.vstack([lattice @ random_rotation(self._generator) for _ in self._keys])
        self._levers_m = self._generator.normal(0.0, _LEVER_M, self._sources.shape)

    def _angles_deg(self, geometry: Geometry) -> tuple[Floats, Floats]:
        return geometry.look.azimuth_deg[:, None], geometry.look.elevation_deg[:, None]

    def _waves(self, geometry: Geometry) -> tuple[Floats, PlaneWaves]:
        position_m, velocity = geometry.terminal.position_m, geometry.terminal.velocity_m_s
        distance_m = np.sqrt(dot(position_m, position_m))[:, None]
        outward = (position_m / distance_m)[:, None]
        cosine = dot(outward, self._sources)
        level = self._sources - cosine[..., None] * outward
        sine = np.sqrt(dot(level, level)) + 1e-30
        direction, radius_m = level / sine[..., None], geometry.earth.radius_m
        rate_m_s = -dot(direction, velocity[:, None]) * (radius_m / distance_m)
        towards, closing = geometry.direction, geometry.satellite.velocity_m_s - velocity
        turning = (closing - dot(closing, towards)[:, None] * towards) / geometry.range_m[:, None]
        length_m = radius_m * np.arctan2(sine, cosine) + dot(towards[:, None], self._levers_m)
        rate_m_s += dot(turning[:, None], self._levers_m)
        return direction, PlaneWaves(length_m, rate_m_s, None)


class ClusteredDelayLine(DelayLine):
    """Clusters of 20 rays, at the profile's angles from the satellite's direction.

    A wave that turned with the satellite would have no geometric phase. So each ray keeps its
    direction while the satellite crosses a small tile of the sky, and fades at the tile's edge.
    Every ray has its own tiling, and the others carry the cluster's power meanwhile.
    """

    rays_per_path, spreads_are_drawn = (len(RAY_OFFSETS),), False

    def __init__(self, profile: Profile, seed: int) -> None:
        super().__init__(profile, seed)
        offsets = np.tile(RAY_OFFSETS, (self.cluster_count, 1))
        paired = self._generator.permuted(offsets, axis=1)  # TR 38.901, 7.7.1, step 2
        azimuth_deg = profile.azimuth_offset_deg[:, None] + profile.cluster_asa_deg * offsets
        elevation_deg = profile.elevation_offset_deg[:, None] + profile.cluster_esa_deg * paired
        self._offsets_rad = np.radians([azimuth_deg.ravel(), elevation_deg.ravel()])
        self._tilings = draw_tilings(self._generator, offsets.size)
        self._tiles = sky_tiles(_SKY_TILE_DEG), ground_tiles(_GROUND_TILE_M)

    def _angles_deg(self, geometry: Geometry) -> tuple[Floats, Floats]:
        azimuth_deg = geometry.look.azimuth_deg[:, None] + self._profile.azimuth_offset_deg
        elevation_deg = geometry.look.elevation_deg[:, None] + self._profile.elevation_offset_deg
        # A cluster that has passed the zenith or the nadir comes from the other side.
        over = np.abs(elevation_deg) > 90.0
        folded_deg = np.where(
            over, np.copysign(180.0, elevation_deg) - elevation_deg, elevation_deg
        )
        return (azimuth_deg + 180.0 * over) % 360.0, folded_deg

    def _waves(self, geometry: Geometry) -> tuple[Floats, PlaneWaves]:
        direction, excess, amplitude = _cdl_rays(
            self._tilings, self._tiles, self._offsets_rad, geometry.rows
        )
        by_cluster = amplitude.reshape(len(geometry), self.cluster_count, len(RAY_OFFSETS))
        by_cluster /= np.sqrt(np.mean(by_cluster**2, axis=-1, keepdims=True)) + 1e-30
        terminal = geometry.terminal
        length_m = -dot(excess, terminal.position_m[:, None])
        rate_m_s = -dot(excess, terminal.velocity_m_s[:, None])
        return direction, PlaneWaves(length_m, rate_m_s, amplitude)


@kernel
def _cdl_rays(
    tilings: Floats, tiles: tuple[int, int], offsets_rad: Floats, rows: LinkRows
) -> tuple[Floats, Floats, Floats]:
    """Each ray's (row, ray, xyz) direction, that less the satellite's, and its amplitude.

    The directions are as seen from the middles of the ray's tiles.
    """
    shape = len(rows.up), len(tilings)
    direction, excess, amplitude = np.empty((*shape, 3)), np.empty((*shape, 3)), np.empty(shape)
    for i in range(shape[0]):
        for k in range(shape[1]):
            sky, sky_fade = locate(tilings, k, tiles[0], FADE, vector_at(rows.direction, i))
            ground, ground_fade = locate(tilings, k, tiles[1], FADE, vector_at(rows.up, i))
            amplitude[i, k] = ramp((sky_fade * ground_fade - _SILENT) / (1.0 - _SILENT))
            source, up = centre(tilings, k, tiles[0], sky), centre(tilings, k, tiles[1], ground)
            ahead, turn = across(source, up), offsets_rad[0, k]
            level = combine(np.cos(turn), ahead, np.sin(turn), cross(ahead, up))
            elevation = np.arctan2(inner(source, up), inner(source, ahead)) + offsets_rad[1, k]
            ray = combine(np.cos(elevation), level, np.sin(elevation), up)
            for axis in range(3):
                direction[i, k, axis], excess[i, k, axis] = ray[axis], ray[axis] - source[axis]
    return direction, excess, amplitude
