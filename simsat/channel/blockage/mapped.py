"""A map as an obstruction: where it holds, the LOS state is geometry and not chance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Floats
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.link_geometry import Geometry
from simsat.places.casting import DEEPEST
from simsat.places.plane import Z
from simsat.places.scene import Scene, harmless_depth, knife_edge_db, smooth

FLYING_M = 100.0
"""A terminal whose altitude puts it this far above the map's ground is in the air."""
HIGHEST_GROUND_M = 6000.0
"""Without terrain, an altitude says nothing of the height above the ground up to here."""

# The scattered paths change state as an edge's loss at 2 GHz goes from 0 to 6 dB.
_BLEND_DEPTH = 0.21
# Behind an edge the level falls quickly as far as this, which is 20 dB at 2 GHz.
_STEEP_DEPTH = 0.66


@dataclass(frozen=True, eq=False)
class MapObstruction(Obstruction):
    """`statistical` stands for the obstacles that the map lacks, as beyond its edge.

    For a terminal `indoors`, its own building is no obstacle, since the entry loss stands for it.
    """

    scene: Scene
    statistical: Obstruction
    indoors: bool = False

    def blend(self, geometry: Geometry) -> Floats:
        depth = self._depths(geometry, harmless_depth(1e9), 0.0)
        return smooth(-depth / _BLEND_DEPTH) * self._besides_edges(geometry)

    def transition(self, geometry: Geometry, frequency_hz: float) -> Floats:
        depth = self._depths(geometry, harmless_depth(1e9), _STEEP_DEPTH)
        edges = smooth((_STEEP_DEPTH - depth) / (_STEEP_DEPTH + _BLEND_DEPTH))
        return edges * self._besides_edges(geometry)

    def statistical_blend(self, geometry: Geometry) -> Floats:
        def blend() -> Floats:
            mapped = self.scene.mapped(self._rays(geometry)[:, :2])
            if (mapped == 1.0).all():
                return mapped
            return 1.0 - (1.0 - mapped) * (1.0 - self.statistical.blend(geometry))

        return geometry.remembered((self, "statistical"), blend)

    def loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats:
        depth = self._depths(geometry, harmless_depth(min(frequencies_hz)), DEEPEST)
        return knife_edge_db(depth, np.array(frequencies_hz)[:, None])

    def entry_loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats | None:
        if self.scene.tunnels is None:
            return None
        return self.scene.tunnel_loss_db(self._rays(geometry)[:, :2])[None]

    def _besides_edges(self, geometry: Geometry) -> Floats:
        """The blend that tunnels and the statistical model leave."""
        in_tunnel = self.scene.in_tunnel(self._rays(geometry)[:, :2])
        return smooth(1.0 - 2.0 * in_tunnel) * self.statistical_blend(geometry)

    def _rays(self, geometry: Geometry) -> Floats:
        def rays() -> Floats:
            look, scene = geometry.look, self.scene
            found = scene.rays(geometry.up, look.azimuth_deg, look.elevation_deg, geometry.height_m)
            above_m = (
                geometry.altitude_m - found[:, Z] - (0.0 if scene.terrain else HIGHEST_GROUND_M)
            )
            found[:, Z] += above_m * smooth(2.0 * above_m / FLYING_M - 1.0)
            return found

        return geometry.remembered((self, "rays"), rays)

    def _depths(self, geometry: Geometry, clearest: float, deepest: float) -> Floats:
        scene, rays, indoors = self.scene, self._rays(geometry), self.indoors
        state = geometry.remembered((self, "state"), lambda: scene.states(rays, indoors))
        return geometry.remembered(
            (self, clearest, deepest), lambda: scene.depths(rays, state, clearest, deepest, indoors)
        )
