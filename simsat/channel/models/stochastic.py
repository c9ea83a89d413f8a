"""The stochastic model: clusters that have the LSPs drawn from Tables III and IV."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.scalars import arctan2, ramp
from simsat._numba.vectors import along_axes, vector_at, vector_of
from simsat.array_types import Floats
from simsat.channel.fields import draw_field
from simsat.channel.large_scale.lsp_model import NLOS, POWER, SHAPING, LargeScale, LargeScaleModel
from simsat.channel.link_geometry import Geometry
from simsat.channel.models import cluster_powers
from simsat.channel.models.channel_model import (
    ARRIVAL_AZIMUTH,
    ARRIVAL_ELEVATION,
    DELAY,
    ChannelModel,
    Clusters,
    direct_table,
)
from simsat.channel.models.cluster_design import RAYS_PER_PATH, draw_ray_turns
from simsat.channel.models.departures import CarrierPowers, depart
from simsat.channel.models.narrow_tables import NARROW_LIFE_DEG, is_narrow
from simsat.channel.models.placement import ClusterLayout, Placed, place
from simsat.channel.models.scaled_delays import delay_unit_s
from simsat.channel.models.sparse_angles import turn_to_spreads
from simsat.channel.models.spread_limits import limit_spreads
from simsat.channel.models.tiles import draw_tilings, ground_edge, ground_tiles, sky_edge, sky_tiles
from simsat.channel.parameters.environment import ASA, DS, EPSILON, ESA, LSPS
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import SimsatWarning

# TR 38.901, Table 7.5-5, in units of the cluster delay spread. Their RMS about the mean is 1.
_SUB_CLUSTER_DELAYS = (0.0, 1.28, 2.56)
_MEAN_SUB_CLUSTER_DELAY = 0.896
# In a narrow table, a cluster's delay spread is at most this share of all the clusters'.
_WITHIN_CLUSTERS = 0.5
# The default width of a ground tile. QuaDRiGa renews its clusters every 10 to 30 m, and this width
# gives the same ageing of a beam. It is less where the spreads decorrelate sooner: at most this
# share of their distance, so that a cluster still suits them at its tile's edge.
CLUSTER_LIFE_M, _LIFE_SHARE = 27.0, 0.75
# The default width of a sky tile is the widest that there is. But TR 38.811's spreads change with
# the satellite's direction, so there it is this share of their decorrelation angle.
CLUSTER_LIFE_DEG, _TABULATED_SHARE = 90.0, 0.5
# The fields that pass the angles round among the slots decorrelate over this many tiles, so that
# neighbouring tiles agree on them.
_ROLE_TILES = 30.0
# A cluster fades out as the terminal comes from the second distance to the first, horizontally.
# Closer, its azimuth would turn by over 10° between knots.
_PASSING_M = (1.5, 5.0)
# With fewer clusters, each change weighs more and a knot costs less. So knots lie this far apart
# for each cluster, but no further than for 10 and no closer than for 4. Below the second
# length, a tile's fade shortens with the tile, and so does the spacing.
_KNOT_SPACING_M, _SHORT_LIFE_M = 0.036, 8.0


class StochasticModel(ChannelModel):
    """Scatterers are laid out for `geometry_frequency_hz`, and serve every carrier.

    A cluster lasts for about `life_m` of the terminal's travel, and `life_deg` of the satellite's
    across the sky. In LOS, where the spreads are measured about the direct path, it lasts for half
    that angle.
    """

    rays_per_path, spreads_are_drawn = RAYS_PER_PATH, True

    def __init__(
        self,
        large_scale: LargeScaleModel,
        geometry_frequency_hz: float,
        life_m: float | None = None,
        life_deg: float | None = None,
    ) -> None:
        self.draws, self._frequency_hz = large_scale, geometry_frequency_hz
        states, angle_deg = large_scale.states, large_scale.decorrelation_angle_deg
        self.cluster_count = max(state.clusters for state in states)
        lg_frequency = math.log10(geometry_frequency_hz / 1e9)
        distance_m = min(state.decorrelation_m[[DS, ASA, ESA]].min() for state in states)
        columns = large_scale.columns
        spreads_deg = np.array([(c.cluster_asa_deg, c.cluster_esa_deg) for c in columns])
        generator = np.random.default_rng([large_scale.seed, 2])
        life_m = life_m or min(CLUSTER_LIFE_M, _LIFE_SHARE * distance_m)
        narrow = is_narrow(states, lg_frequency)
        if life_deg is None and narrow:
            life_deg = NARROW_LIFE_DEG
        if life_deg is None:
            life_deg = _TABULATED_SHARE * angle_deg if states[0].tabulated else CLUSTER_LIFE_DEG
        if life_m > distance_m or (states[0].tabulated and life_deg > angle_deg):
            warnings.warn(
                f"Clusters last for {life_m:g} m and {life_deg:g}°, further than the spreads of "
                f"{large_scale.environment.name!r} stay correlated. So the paths will often miss "
                "the logged spreads. Lower cluster_life_m or cluster_life_deg.",
                SimsatWarning,
                stacklevel=2,
            )
        tiles = sky_tiles(life_deg) * np.array([2, 1])
        self.knot_spacing_m = _KNOT_SPACING_M * min(max(self.cluster_count, 4), 10)
        self.knot_spacing_m *= min(life_m / _SHORT_LIFE_M, 1.0)
        # A layer that decorrelates within half a sky tile tells little about the rest of the tile.
        shaping = large_scale.lsp_fields.fields.wider_than(np.repeat(45.0 / tiles, len(LSPS)))
        self._shaping = large_scale.lsp_fields._replace(fields=shaping)
        roles = [draw_field(generator, _ROLE_TILES * life_m, math.inf, 64) for _ in range(2)]
        self._layout = ClusterLayout(
            seed=large_scale.seed,
            ground_tilings=draw_tilings(generator, self.cluster_count),
            ground_tiles=ground_tiles(life_m),
            ground_edge=ground_edge(life_m),
            width_m=float(life_m),
            sky_tilings=draw_tilings(generator, self.cluster_count),
            sky_tiles=tiles,
            sky_edges=np.array([sky_edge(90.0 / count) for count in tiles]),
            shaping=large_scale.fields_of(SHAPING),
            by_range=bool(large_scale.lsp_fields.terms[:, SHAPING, EPSILON].any()),
            scaled_delays=narrow or bool(states[0].tabulated),
            is_sparse=bool(states[0].tabulated),
            is_narrow=narrow,
            roles=np.array(roles),
            lg_frequency=lg_frequency,
            counts=np.array([column.clusters for column in columns]),
            delay_factor=np.array([float(column.delay_factor) for column in columns]),
            ray_turns=draw_ray_turns(generator, spreads_deg),
        )
        spreads_ns = np.array([column.cluster_delay_spread_ns for column in columns])
        self._cluster_spread_s = np.maximum(spreads_ns @ (1.0, lg_frequency), 0.0) * 1e-9

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        return limit_spreads(self.draws.sample(geometry, frequencies_hz, blend), geometry)

    def powers(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        return self.draws.sample(geometry, frequencies_hz, blend, POWER)

    def within_reach(self, levels: LargeScale, geometry: Geometry) -> LargeScale:
        return limit_spreads(levels, geometry)

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        placed = place(self._layout, self._shaping, geometry, large_scale.blend)
        table, look = direct_table(geometry, self.path_count), geometry.look
        direct_deg = np.stack([look.azimuth_deg, look.elevation_deg], axis=-1)

        # Departure angles and scaled delays are set at the geometry's frequency, which need not
        # be a carrier.
        levels = [(large_scale, frequencies_hz)]
        if self._frequency_hz not in frequencies_hz:
            drawn = partial(self.large_scale, geometry, blend=large_scale.blend)
            own_hz = [self._frequency_hz]
            levels.append(((large_scale.on_carriers or drawn)(own_hz), own_hz))
        links: list[tuple[Floats, Floats]] = []
        aims: list[tuple[Floats, Floats]] = []
        for lsps, carriers_hz in levels:
            scattered = lsps.scattered_gain / lsps.gain
            links += zip(scattered, lsps.values, strict=True)
            aims += zip(*self._aims(geometry, carriers_hz, lsps, scattered), strict=True)
        own = [*frequencies_hz, self._frequency_hz].index(self._frequency_hz)
        unit_s = delay_unit_s(*aims[own]) if self._layout.scaled_delays else np.empty(0)
        spread_s = self._cluster_spread_s[placed.column]
        if self._layout.is_narrow:
            spread_s = np.minimum(spread_s, _WITHIN_CLUSTERS * unit_s[:, None])
        arrivals = _arrive(placed, spread_s, unit_s, geometry.local_frame, look.local_m, table)
        is_sparse, turn = self._layout.is_sparse, None
        shares = [cluster_powers.balance(arrivals, direct_deg, *aim, is_sparse) for aim in aims]
        if is_sparse:
            turn = turn_to_spreads(arrivals, direct_deg, *aims[own], shares[own], table)
            turn = turn @ geometry.local_frame
        scaled_at = CarrierPowers(*links[own], shares[own])
        departure = depart(placed, arrivals, geometry.local_frame, direct_deg, scaled_at, table)
        return Clusters(
            placed.identity,
            placed.scatterer_m,
            departure,
            placed.reference,
            table,
            np.array(shares[: len(frequencies_hz)]),
            geometry_share=scaled_at.scattered[:, None] * scaled_at.share,
            turn=turn,
        )

    def _aims(
        self, geometry: Geometry, carriers_hz: Sequence[float], lsps: LargeScale, scattered: Floats
    ) -> tuple[Floats, Floats]:
        """The (carrier, row) scattered share and the LSPs for which the powers are balanced.

        A direct path that appears outweighs the clusters within centimetres, and the link's LSPs
        follow. The clusters change state over the whole blend, and so must their powers.
        """
        blend = lsps.blend
        between = blend * (1.0 - blend)
        if not between.any():
            return scattered, lsps.values
        drawn, _ = self.draws.state_values(NLOS, geometry, carriers_hz, between)
        blocked = limit_spreads(LargeScale(blend, drawn, 0.0 * scattered, scattered), geometry)
        weight = np.where(between > 0.0, 1.0 - blend, 0.0)
        values = lsps.values + weight[:, None] * (blocked.values - lsps.values)
        return np.where(between > 0.0, scattered**blend, scattered), values


@kernel
def _arrive(
    placed: Placed,
    cluster_spread_s: Floats,
    unit_s: Floats,
    frame: Floats,
    satellite_m: Floats,
    table: Floats,
) -> Floats:
    """The arrivals that `balance` takes. Fills the table's delays and arrival angles.

    `cluster_spread_s` is (row, cluster). `unit_s` is (row,) for scaled delays, and empty for
    geometric ones.
    """
    window, weight = placed.window, placed.weight
    extra_m, lateness, centre_m = placed.extra_m, placed.lateness, placed.centre_m
    rows, count = window.shape
    arrivals = np.empty((rows, cluster_powers.QUANTITIES, count))
    for i in range(rows):
        x, y, z = vector_at(satellite_m, i)
        range_m = math.sqrt(x * x + y * y + z * z)
        for k in range(count):
            east, north, up = along_axes(frame, i, vector_of(centre_m, i, k))
            level = math.sqrt(east * east + north * north) + 1e-12
            onward = math.sqrt((x - east) ** 2 + (y - north) ** 2 + (z - up) ** 2)
            length_m = math.sqrt(level * level + up * up) + onward - range_m + extra_m[i, k]
            delay_s, spread_s = length_m / SPEED_OF_LIGHT_M_S, cluster_spread_s[i, k]
            if len(unit_s):
                delay_s = unit_s[i] * lateness[i, k]
            azimuth, elevation = (
                math.degrees(arctan2(east, north)),
                math.degrees(arctan2(up, level)),
            )
            azimuth += 360.0 * (azimuth < 0.0)
            passing = ramp((level - _PASSING_M[0]) / (_PASSING_M[1] - _PASSING_M[0]))
            arrivals[i, cluster_powers.DELAY, k] = delay_s + _MEAN_SUB_CLUSTER_DELAY * spread_s
            arrivals[i, cluster_powers.DELAY_SPREAD, k] = spread_s
            arrivals[i, cluster_powers.AZIMUTH, k], arrivals[i, cluster_powers.ELEVATION, k] = (
                azimuth,
                elevation,
            )
            arrivals[i, cluster_powers.EAST, k], arrivals[i, cluster_powers.NORTH, k] = (
                east / level,
                north / level,
            )
            arrivals[i, cluster_powers.WEIGHT, k], arrivals[i, cluster_powers.WINDOW, k] = (
                weight[i, k],
                window[i, k] * passing,
            )
            for sub in range(3):
                table[i, DELAY, 1 + 3 * k + sub] = delay_s + _SUB_CLUSTER_DELAYS[sub] * spread_s
                table[i, ARRIVAL_AZIMUTH, 1 + 3 * k + sub] = azimuth
                table[i, ARRIVAL_ELEVATION, 1 + 3 * k + sub] = elevation
    return arrivals
