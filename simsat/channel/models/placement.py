"""Where the stochastic model's scatterers stand.

A cluster is laid out once for its ground tile and sky tile, as seen from their middles, with the
delay and angles that the LSPs there call for. Its rays bounce once, at fixed points. The slots
take evenly spread quantiles of delay and angle, so that a handful of clusters covers each range.
"""

import math
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import mix, uniform
from simsat._numba.lanes import WIDTH, load_at, store_at
from simsat._numba.scalars import ramp
from simsat._numba.vectors import across, combine, cross, flat_at, inner, vector_at, vector_of
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.fields import field_near
from simsat.channel.large_scale.columns import column_at
from simsat.channel.large_scale.formula import Regressors, log_elevation
from simsat.channel.large_scale.lsp_model import LOS, NLOS, SHAPING, LspFields, drawn_lsp
from simsat.channel.lattices import lattice_values
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.models.cluster_design import PAIRINGS, RAYS, TileCentre, design, stand_off
from simsat.channel.models.narrow_tables import BEARING_TURNS, narrow_stand_off
from simsat.channel.models.scaled_delays import STAND_OFF, delay_quantile
from simsat.channel.models.sparse_angles import blocked_angles
from simsat.channel.models.tiles import FADE, LEAN, centre, fade, locate, tile_key
from simsat.channel.parameters.environment import LSPS
from simsat.geometry.earth import foot_under

# Where the spreads depend on the range, tiles are this deep: a factor of 1.4.
_RANGE_TILE_DECADES = 0.15
_COUNT = len(LSPS)
# From slot to slot, the quantiles of azimuth and elevation step by these. Multiples of the golden
# ratio and of √2 spread most evenly round a circle, however few of them there are.
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_STRIDES = (_GOLDEN, math.sqrt(2.0) - 1.0)
# In LOS the spreads are measured about the direct path, and only early clusters can take much
# power. So that they can give a narrow spread, the first slot is always the nearest to the
# satellite in azimuth, and the second in elevation.
_LOS_STARTS = (0.0, -_STRIDES[1])
# Each cluster adds up to this share of the gap between two slots, which keeps their order.
_JITTER = 0.5
# A slot changes state within this much of the blend, each way, so that most slots stay lit.
_SWAP = 0.2
# A sky tile that straddles the horizon is laid out for this share of its width above it: the
# middle of the part that is left when the horizon cuts off a little under half.
_LOWEST = 0.3

# The columns that name a cluster, and the vectors that describe it.
_SLOT, _STATE, _GROUND, _SKY, _SHELL = range(5)
_FOOT, _VERTICAL, _OUT, _SIDE, _REFERENCE, _STANDING = range(6)


class ClusterLayout(NamedTuple):
    """One seed's clusters, for kernels. See `large_scale.columns` for the column axis."""

    seed: int
    ground_tilings: Floats
    ground_tiles: int
    ground_edge: float  # see `tiles.fade`
    width_m: float  # of a ground tile
    sky_tilings: Floats
    sky_tiles: Ints  # (state,)
    sky_edges: Floats  # (state,)
    shaping: Bools  # (state, field): the fields from which the `SHAPING` LSPs are drawn
    by_range: bool  # whether the LSPs that shape a cluster depend on the distance
    scaled_delays: bool  # whether delays follow the link's DS and not the bounce: `scaled_delays`
    is_sparse: bool  # whether there are too few clusters to balance: see `sparse_angles`
    is_narrow: bool  # whether the spreads are too small for near scatterers: see `narrow_tables`
    roles: Ints  # two fields that pass the angle quantiles round among the NLOS slots
    lg_frequency: float
    counts: Ints  # (column,)
    delay_factor: Floats  # (column,)
    ray_turns: Floats  # see `cluster_design.draw_ray_turns`


class Placed(NamedTuple):
    """(row, cluster) arrays, and vectors from the terminal."""

    identity: Ints
    column: Ints  # of the parameter table
    window: Floats  # the amplitude that the tile's edges leave
    weight: Floats  # the power before any adjustment
    extra_m: Floats  # length beyond the single bounce
    lateness: Floats  # the delay in units of the spread (TR 38.901, 7.5-1)
    side: Floats  # +1 if it was laid out clockwise from the satellite, else −1
    centre_m: Floats  # (row, cluster, xyz)
    reference: Floats  # (row, cluster, xyz)
    scatterer_m: Floats  # (row, xyz, ray)


def place(
    layout: ClusterLayout, lsp_fields: LspFields, geometry: Geometry, blend: Floats
) -> Placed:
    """Each row's clusters. Scatterers keep to the terminal's altitude, as the ground does."""
    # `index` is (row, slot), into the others. Consecutive rows in one tile share an entry.
    index, window, keys, names = _find(
        layout, geometry.up, geometry.direction, geometry.range_m, blend
    )
    middles = _middles(layout, (geometry.earth.radius_m, geometry.earth.polar_radius_m), names)
    drawn = np.empty((_COUNT, len(keys)))
    for state in (LOS, NLOS):
        own = np.flatnonzero(names[:, _STATE] == state)
        drawn[:, own] = lattice_values(
            lsp_fields.fields, state * _COUNT, layout.shaping[state], middles[0], middles[1], own
        )
    column, vectors, numbers = _lay_out(layout, lsp_fields, middles, drawn, keys, names)
    seen = _scatter(layout.ray_turns, keys, column, vectors, index, geometry.rows)
    weight, extra_m, lateness, side = (each[index] for each in numbers)
    return Placed(keys[index], column[index], window, weight, extra_m, lateness, side, *seen)


@kernel
def _find(
    layout: ClusterLayout, up: Floats, direction: Floats, range_m: Floats, blend: Floats
) -> tuple[Ints, Floats, Ints, Ints]:
    """Each (row, slot)'s cluster and window, and each cluster's key and name."""
    ground_tilings, sky_tilings = layout.ground_tilings, layout.sky_tilings
    sky_tiles, sky_edges, counts = layout.sky_tiles, layout.sky_edges, layout.counts
    rows, slots, found = len(up), len(ground_tilings), 0
    index, window = np.empty((rows, slots), np.int64), np.empty((rows, slots))
    keys, names = np.empty(rows * slots, np.uint64), np.empty((rows * slots, 5), np.int64)
    tiles, fades = np.empty((3, slots, rows), np.int64), np.empty((slots, rows))
    flat_up, flat_direction = up.ravel(), direction.ravel()
    for slot in range(slots):  # apart from the rest, since this vectorises
        # While LOS and NLOS blend, the slots change state one after another.
        swap = _SWAP + (1.0 - 2.0 * _SWAP) * _fraction((slot + 1) * _GOLDEN)
        clear, blocked = (sky_tiles[LOS], sky_edges[LOS]), (sky_tiles[NLOS], sky_edges[NLOS])
        states, grounds, skies, faded = tiles[0, slot], tiles[1, slot], tiles[2, slot], fades[slot]
        for i in range(rows):
            states[i], (count, edge) = (LOS, clear) if blend[i] > swap else (NLOS, blocked)
            grounds[i], ground_fade = locate(
                ground_tilings, slot, layout.ground_tiles, layout.ground_edge, flat_at(flat_up, i)
            )
            skies[i], sky_fade = locate(sky_tilings, slot, count, edge, flat_at(flat_direction, i))
            faded[i] = ground_fade * sky_fade * ramp(abs(blend[i] - swap) / _SWAP)
    for i in range(rows):
        lg_a = log_elevation(inner(vector_at(direction, i), vector_at(up, i)))
        low, high, w = column_at(len(counts), 0, layout.lg_frequency, lg_a)
        for slot in range(slots):
            state, ground, sky, shell = tiles[0, slot, i], tiles[1, slot, i], tiles[2, slot, i], 0
            window[i, slot] = fades[slot, i]
            # A slot fades between two elevations that differ in their cluster count.
            below, above = slot < counts[low + state], slot < counts[high + state]
            window[i, slot] *= ramp((1.0 - w) * below + w * above)
            if layout.by_range:
                depth = math.log10(range_m[i]) / _RANGE_TILE_DECADES + slot / slots
                shell = int(depth)
                window[i, slot] *= fade(depth - shell, FADE)
            key = mix(mix(tile_key(layout.seed, slot, ground), sky), 2 * shell + state)
            if i > 0 and key == keys[index[i - 1, slot]]:
                index[i, slot] = index[i - 1, slot]
                continue
            index[i, slot], keys[found] = found, key
            names[found, _SLOT], names[found, _STATE], names[found, _SHELL] = slot, state, shell
            names[found, _GROUND], names[found, _SKY] = ground, sky
            found += 1
    return index, window, keys[:found], names[:found]


@kernel
def _fraction(x: float) -> float:
    return x - np.floor(x)


@kernel
def _middles(layout: ClusterLayout, radii_m: tuple[float, float], names: Ints) -> Floats:
    """(3, cluster, xyz): the middles of each cluster's ground and sky tile, and its vertical."""
    ground_tilings, sky_tilings = layout.ground_tilings, layout.sky_tilings
    middles, last = np.empty((3, len(names), 3)), np.full(len(sky_tilings), -1)
    for n in range(len(names)):
        slot, state = names[n, _SLOT], names[n, _STATE]
        vertical = centre(ground_tilings, slot, layout.ground_tiles, names[n, _GROUND])
        before, last[slot] = last[slot], n  # a slot mostly keeps its sky tile
        if before >= 0 and names[before, _SKY] == names[n, _SKY] and names[before, _STATE] == state:
            source = vector_of(middles, 1, before)
        else:
            source = centre(sky_tilings, slot, layout.sky_tiles[state], names[n, _SKY])
        foot = foot_under(vertical, radii_m[0], radii_m[1])
        for k, (x, y, z) in enumerate((foot, source, vertical)):
            middles[k, n, 0], middles[k, n, 1], middles[k, n, 2] = x, y, z
    return middles


@kernel
def _lay_out(
    layout: ClusterLayout,
    lsp_fields: LspFields,
    middles: Floats,
    drawn: Floats,
    keys: Ints,
    names: Ints,
) -> tuple[Ints, Floats, Floats]:
    """Each cluster's table column, (cluster, vector, xyz), and (weight to side, cluster).

    `_OUT` and `_SIDE` are level, towards the cluster and to the right of that. `_STANDING` holds
    its level distance and its height. `drawn` has the (field, cluster) levels at the `middles`.
    """
    columns, slots, roles = np.empty(len(keys), np.int64), len(layout.ground_tilings), layout.roles
    counts, delay_factor = layout.counts, layout.delay_factor
    vectors, numbers = np.empty((len(keys), 6, 3)), np.empty((4, len(keys)))
    levels, values, quantiles = np.zeros(_COUNT), np.empty(_COUNT), np.empty(3)
    for n in range(len(keys)):
        key, slot, state = keys[n], names[n, _SLOT], names[n, _STATE]
        foot, source = vector_of(middles, 0, n), vector_of(middles, 1, n)
        vertical = vector_of(middles, 2, n)
        width_deg = 90.0 / layout.sky_tiles[state]
        lowest = math.sin(math.radians(_LOWEST * width_deg))
        sine = min(max(inner(source, vertical), lowest), 1.0)

        lg_a = log_elevation(sine)
        lg_d = (names[n, _SHELL] + 0.5 - slot / slots) * _RANGE_TILE_DECADES
        at = Regressors(lg_d, layout.lg_frequency, lg_a)
        for k in range(_COUNT):
            levels[k] = drawn[k, n]
        low, high, w = column_at(len(counts), state, layout.lg_frequency, lg_a)
        for lsp in SHAPING:
            mean, offset = drawn_lsp(lsp_fields, (low, high, w), lsp, at, levels)
            values[lsp] = mean + offset

        # Between two tabulated elevations, a share of the clusters follows each.
        column = columns[n] = high if uniform(key, 15) < w else low
        count = counts[column]
        quantiles[0] = (slot % count + uniform(key, 0)) / count
        if layout.scaled_delays:
            quantiles[0] = delay_quantile(slot, count, uniform(key, 0))
        ahead = across(source, vertical)
        right = cross(ahead, vertical)
        starts, bearing = _LOS_STARTS, 0.0
        if state == NLOS:
            # Each slot has its own sky tile, so only the compass can keep their azimuths apart.
            bearing = math.atan2(-right[2], ahead[2]) / math.tau
            role = field_near(roles, 0, foot, source) - (0.0 if layout.is_narrow else bearing)
            starts = role, field_near(roles, 1, foot, source)
        for angle in range(2):
            turn = slot * _STRIDES[angle] + starts[angle]
            quantiles[1 + angle] = _fraction(turn + _JITTER * uniform(key, 1 + angle) / count)
        site = TileCentre(
            state, values, delay_factor[column], math.asin(sine), layout.width_m, width_deg
        )
        length_m, azimuth, elevation, weight = design(key, quantiles, site)
        lateness = -delay_factor[column] * math.log(1.0 - quantiles[0])
        if layout.is_sparse and state == NLOS:
            # So few clusters spread less about their own mean, the more so as one is often fading.
            sides = field_near(roles, 0, foot, source), starts[1]
            widening = math.sqrt(count / (count - 1))
            azimuth, elevation = blocked_angles(key, slot, sides, site, widening)
            lateness *= 1.0 + 3.0 / (count - 1) ** 2
        if layout.is_narrow and state == NLOS:
            azimuth += math.tau * (BEARING_TURNS * starts[1] - bearing)
            azimuth -= math.tau * np.rint(azimuth / math.tau)
        cos_a, sin_a = math.cos(azimuth), math.sin(azimuth)
        cos_e, sin_e = math.cos(elevation), math.sin(elevation)
        distance_m, extra_m = stand_off(
            length_m, math.sqrt(1.0 - sine * sine) * cos_e * cos_a + sine * sin_e, layout.width_m
        )
        if layout.is_narrow:
            distance_m = narrow_stand_off(values, state, cos_e) * layout.width_m
        elif layout.scaled_delays:
            distance_m = STAND_OFF * layout.width_m
        numbers[0, n], numbers[1, n] = weight, extra_m
        numbers[2, n] = lateness
        numbers[3, n] = math.copysign(1.0, azimuth)

        out, side = combine(cos_a, ahead, sin_a, right), combine(-sin_a, ahead, cos_a, right)
        reference = combine(1.0, vertical, LEAN, out)
        standing = distance_m * cos_e, distance_m * sin_e, 0.0
        for k, (x, y, z) in enumerate((foot, vertical, out, side, reference, standing)):
            vectors[n, k, 0], vectors[n, k, 1], vectors[n, k, 2] = x, y, z
    return columns, vectors, numbers


@kernel
def _scatter(
    ray_turns: Floats, keys: Ints, column: Ints, vectors: Floats, index: Ints, links: LinkRows
) -> tuple[Floats, Floats, Floats]:
    """The last three of `Placed`."""
    terminal_m, altitude_m = links.terminal_m, links.altitude_m
    rows, slots = index.shape
    centre_m, reference = np.empty((rows, slots, 3)), np.empty((rows, slots, 3))
    scatterer_m = np.empty((rows, 3, slots * RAYS))
    for i in range(rows):
        for slot in range(slots):
            n = index[i, slot]
            pairing = np.int64((keys[n] >> np.uint64(8)) % np.uint64(PAIRINGS))
            turns = (column[n] * PAIRINGS + pairing) * 4 * RAYS
            level_m, height_m, _ = vector_of(vectors, n, _STANDING)
            for axis in range(3):
                out, side = vectors[n, _OUT, axis], vectors[n, _SIDE, axis]
                up = vectors[n, _VERTICAL, axis]
                shift_m = vectors[n, _FOOT, axis] - terminal_m[i, axis] + altitude_m[i] * up
                centre_m[i, slot, axis] = shift_m + level_m * out + height_m * up
                reference[i, slot, axis] = vectors[n, _REFERENCE, axis]
                for ray in range(0, RAYS - WIDTH + 1, RAYS - WIDTH):  # the first and the last
                    at = turns + ray
                    aside = load_at(ray_turns, at) * out + load_at(ray_turns, at + RAYS) * side
                    cosine = load_at(ray_turns, at + 2 * RAYS)
                    sine = load_at(ray_turns, at + 3 * RAYS)
                    flat_m, rise_m = (
                        level_m * cosine - height_m * sine,
                        height_m * cosine + level_m * sine,
                    )
                    place_m = shift_m + flat_m * aside + rise_m * up
                    store_at(scatterer_m, ((3 * i + axis) * slots + slot) * RAYS + ray, place_m)
    return centre_m, reference, scatterer_m
