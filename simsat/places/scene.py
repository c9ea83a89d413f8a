"""A map's layers on one plane, and what they do to rays."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simsat.array_types import Bools, Floats, Ints
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError
from simsat.geometry.earth import coordinates_deg, up_vector
from simsat.places import casting
from simsat.places.layers import (
    PROPERTIES,
    TUNNEL,
    ZONE_KINDS,
    Footprints,
    Solids,
    bridges_of,
    buildings_of,
    zones_of,
)
from simsat.places.plane import WIDEST_M, Plane, Z
from simsat.places.prisms import GROUNDED_M, Prisms, index_prisms, shares_at
from simsat.places.shapes import read_shapes
from simsat.places.terrain import Terrain, ground_at, read_raster, ridges

TUNNEL_LOSS_DB = 100.0
"""What every path loses in a tunnel. It stands for no link, and keeps the levels finite."""

# Assumptions: the widths over which a zone and a tunnel begin.
_ZONE_EDGE_M, _PORTAL_M = 50.0, 4.0
# The map holds this far beyond its outermost buildings, and then fades out over the second length.
_MARGIN_M, _FADE_M = 100.0, 20.0
_NEAR_M = 20_000.0
# The outline of the buildings is the convex polygon round them whose sides face these ways.
_FACING = np.exp(2j * np.pi * np.arange(32) / 32)


def smooth(x: Floats) -> Floats:
    """`ramp` for arrays."""
    x = np.clip(x, 0.0, 1.0)
    return x * x * (3.0 - 2.0 * x)


def knife_edge_db(depth: Floats, frequency_hz: Floats | float) -> Floats:
    """ITU-R P.526's J(ν) for a single knife edge, which is 0 below ν = −0.78."""
    nu = np.maximum(depth * np.sqrt(2.0 * frequency_hz / SPEED_OF_LIGHT_M_S), -1.0) - 0.1
    return np.maximum(6.9 + 20.0 * np.log10(np.sqrt(nu**2 + 1.0) + nu), 0.0)


def harmless_depth(frequency_hz: float) -> float:
    """An edge that clears a ray by this depth costs nothing. It is the same from 1 GHz up."""
    return 0.79 * (SPEED_OF_LIGHT_M_S / (2.0 * min(frequency_hz, 1e9))) ** 0.5


@dataclass(eq=False)
class Scene:
    """Places are (row, xyz) verticals, `up`, or (row, east-north) on the plane, `xy_m`."""

    plane: Plane
    boxes_m: dict[Path, Floats]  # each file's (low-high, east-north)
    terrain: Terrain | None = None
    solids: Prisms | None = None  # the buildings, and then the bridges
    building_count: int = 0
    zones: Prisms | None = None
    zone_kind: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    tunnels: Prisms | None = None
    outline_m: Floats | None = None  # how far the buildings reach towards each of `_FACING`

    @staticmethod
    def read(files: dict[str, Path]) -> "Scene":
        """`files` has one or more of the keys of `[map]`."""
        shapes = {k: read_shapes(v, PROPERTIES, k) for k, v in files.items() if k != "terrain"}
        raster = read_raster(files["terrain"]) if "terrain" in files else None
        places = {each.path: each.up for each in shapes.values()}
        places |= {files["terrain"]: raster.outline} if raster else {}
        plane = Plane.around(next(iter(places.values())))
        scene = Scene(plane, {})
        for path, up in places.items():
            xy_m = plane.xy_m(up)
            if np.abs(xy_m).max() > WIDEST_M:
                raise InputError(_too_wide(path, up, plane, next(iter(places))))
            scene.boxes_m[path] = np.array([xy_m.min(axis=0), xy_m.max(axis=0)])
        scene.terrain = raster.on(plane) if raster else None
        solids = []
        if "buildings" in shapes:
            solids.append(buildings_of(shapes["buildings"], plane))
            scene.building_count, (x, y) = len(solids[0][0]), solids[0][0].walls[:, :2].T.copy()
            scene.outline_m = np.array([(x * to.real + y * to.imag).max() for to in _FACING])
        if "bridges" in shapes:
            solids.append(bridges_of(shapes["bridges"], plane))
        scene.solids = scene._standing(solids) if solids else None
        if "zones" in shapes:
            zones, kind = zones_of(shapes["zones"], plane)
            is_tunnel = kind == ZONE_KINDS.index(TUNNEL)
            scene.tunnels = _flat(zones[np.flatnonzero(is_tunnel)], _PORTAL_M)
            scene.zones = _flat(zones[np.flatnonzero(~is_tunnel)], _ZONE_EDGE_M)
            scene.zone_kind = kind[~is_tunnel].astype(np.int64)
        return scene

    def _standing(self, solids: list[Solids]) -> Prisms:
        """Heights count from the lowest ground at a corner, as OpenStreetMap's do."""
        footprints = Footprints.joined(*(each[0] for each in solids))
        bottom_m, top_m = (np.concatenate([each[k] for each in solids]) for k in (1, 2))
        walls, first = footprints.walls, footprints.first
        ground_m = np.minimum.reduceat(self.ground_m(walls[:, :2]), first[:-1])
        bottom_m = np.where(bottom_m > 0.0, ground_m + bottom_m, GROUNDED_M)
        return index_prisms(walls, first, bottom_m, ground_m + top_m)

    def ground_m(self, xy_m: Floats) -> Floats:
        """(row,): the terrain's height, or 0 with none."""
        if self.terrain is None:
            return np.zeros(len(xy_m))
        return ground_at(self.terrain, xy_m.copy())[0]

    def off_terrain_m(self, xy_m: Floats) -> Floats:
        """(row,): about how far each place lies beyond the raster."""
        assert self.terrain is not None
        return ground_at(self.terrain, xy_m.copy())[1]

    def mapped(self, xy_m: Floats) -> Floats:
        """(row,): 1 where the map holds all obstacles, fading to 0 beyond its edge.

        The edge is that of the buildings or, with none, of the terrain. Bridges and zones alone
        say nothing of other obstacles.
        """
        if self.outline_m is not None:
            beyond_m, (x, y) = np.full(len(xy_m), -np.inf), xy_m.T.copy()
            for to, reach_m in zip(_FACING, self.outline_m + _MARGIN_M, strict=True):
                np.maximum(beyond_m, x * to.real + y * to.imag - reach_m, out=beyond_m)
        elif self.terrain is not None:
            beyond_m = self.off_terrain_m(xy_m)
        else:
            return np.zeros(len(xy_m))
        return smooth(1.0 - beyond_m / _FADE_M)

    @property
    def blocks(self) -> bool:
        """False for a map that only has zones."""
        return bool(self.solids or self.terrain or self.tunnels)

    @property
    def has_edge(self) -> bool:
        return self.outline_m is not None or self.terrain is not None

    def rays(
        self, up: Floats, azimuth_deg: Floats, elevation_deg: Floats, height_m: Floats | float
    ) -> Floats:
        """Rays from antennas `height_m` above the ground."""
        rays = self.plane.rays(up, azimuth_deg, elevation_deg)
        rays[:, Z] = self.ground_m(rays[:, :2]) + height_m
        return rays

    def states(self, rays: Floats, indoors: bool = False) -> Ints:
        """(row,): what buildings and bridges do to each ray. See `casting.meet`."""
        if self.solids is None:
            return np.zeros(len(rays), np.int8)
        return casting.meet(self.solids, rays, indoors, False)[0]

    def depths(
        self, rays: Floats, state: Ints, clearest: float, deepest: float, indoors: bool = False
    ) -> Floats:
        """(row,) from −`clearest` up. No building's edge is sought beyond `deepest`."""
        depth = np.full(len(rays), -clearest)
        if self.solids is not None:
            depth = casting.depths(self.solids, rays, state, indoors, clearest, deepest)
        if self.terrain is not None:
            depth = np.maximum(depth, ridges(self.terrain, rays, clearest, False))
        return depth

    def clear(self, rays: Floats, state: Ints) -> Bools:
        is_clear = (state == casting.CLEAR) & (self.in_tunnel(rays[:, :2]) < 0.5)
        if self.terrain is not None:
            is_clear[is_clear] = (
                ridges(self.terrain, rays[is_clear], harmless_depth(1e9), False) < 0
            )
        return is_clear

    def skyline_deg(self, level_rays: Floats, indoors: bool = False) -> Floats:
        slope = np.where(self.in_tunnel(level_rays[:, :2]) < 0.5, 0.0, np.inf)
        if self.solids is not None:
            slope = np.maximum(slope, casting.meet(self.solids, level_rays, indoors, True)[1])
        if self.terrain is not None:
            slope = np.maximum(slope, ridges(self.terrain, level_rays, 0.0, True))
        return np.degrees(np.arctan(slope)) + 0.0

    def in_tunnel(self, xy_m: Floats) -> Floats:
        """(row,): 0 outside, 0.5 at a portal, and 1 inside."""
        if self.tunnels is None:
            return np.zeros(len(xy_m))
        kind = np.zeros(len(self.tunnels.bounds), np.int64)
        return shares_at(self.tunnels, kind, 1, _PORTAL_M, xy_m.copy())[0]

    def tunnel_loss_db(self, xy_m: Floats) -> Floats:
        return TUNNEL_LOSS_DB * self.in_tunnel(xy_m) ** 4

    def zone_shares(self, xy_m: Floats) -> Floats:
        """(kind, row) for `ZONE_KINDS`. The last, in place of tunnels, is the share of no zone."""
        shares: Floats = np.zeros((len(ZONE_KINDS), len(xy_m)))
        if self.zones is not None:
            shares = shares_at(self.zones, self.zone_kind, len(shares), _ZONE_EDGE_M, xy_m.copy())
        rest = 1.0 - shares.sum(axis=0)
        shares[-1] = np.where(rest > 1e-9, rest, 0.0)
        return shares

    def environments(self, up: Floats, own: str) -> np.ndarray:
        """(row,): the name of the zone at each place, or `own` where there is none."""
        xy_m, names = self.plane.xy_m(up), np.array([*ZONE_KINDS[:-1], own, TUNNEL])
        return names[
            np.where(self.in_tunnel(xy_m) < 0.5, self.zone_shares(xy_m).argmax(axis=0), -1)
        ]

    def is_near(self, up: Floats) -> Bools:
        """(row,): whether each place is within 20 km of any of the files."""
        return np.any([self._apart_m(box, up) <= _NEAR_M for box in self.boxes_m.values()], axis=0)

    def require_near(self, up: Floats, who: str) -> None:
        """Refuse a file that lies nowhere near any of these places."""
        latitude_deg, longitude_deg = coordinates_deg(up)
        for path, box_m in self.boxes_m.items():
            if self._apart_m(box_m, up).min() <= _NEAR_M:
                continue
            swapped = self._apart_m(box_m, up_vector(longitude_deg, latitude_deg)).min() <= _NEAR_M
            cause = "Check its area and its CRS."
            if swapped:
                cause = "Latitude and longitude are swapped, in one or the other."
            raise InputError(
                f"{path} lies around {_place(self.plane.up(box_m.mean(axis=0)[None])[0])}, over "
                f"{_NEAR_M / 1e3:g} km from {who}, at {_place(up[0])}. {cause}"
            )

    def _apart_m(self, box_m: Floats, up: Floats) -> Floats:
        xy_m = self.plane.xy_m(up)
        return np.hypot(*(xy_m - np.clip(xy_m, *box_m)).T)


def _flat(footprints: Footprints, edge_m: float) -> Prisms | None:
    if not len(footprints):
        return None
    level = np.zeros(len(footprints))
    return index_prisms(footprints.walls, footprints.first, level, level, edge_m / 2)


def _place(up: Floats) -> str:
    return "latitude {:.3f}, longitude {:.3f}".format(*coordinates_deg(up))


def _too_wide(path: Path, up: Floats, plane: Plane, first: Path) -> str:
    far, near = (_place(up[pick(up @ plane.frame[2])]) for pick in (np.argmin, np.argmax))
    if path == first:
        return (
            f"{path} reaches from {near} to {far}, and a map may be {2 * WIDEST_M / 1e3:,.0f} km "
            "wide: cut out the area that is needed, and check its CRS"
        )
    return (
        f"{path} reaches {far}, over {WIDEST_M / 1e3:g} km from {first.name} at "
        f"{_place(plane.frame[2])}: check the area, the CRS and the order of the axes in both"
    )
