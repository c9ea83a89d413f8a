"""What every channel model gives: scatterers, and the paths that they make."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_geometry import Geometry
from simsat.channel.parameters.environment import KF

# The rows of a path table. The delay is in excess of the direct path's. Arrival angles are in the
# terminal's local frame. So are departure angles, less the direct path's: from a geostationary
# orbit they differ by a millionth of a degree, which float32 could not otherwise hold.
PATH_COLUMNS = (
    "delay_s",
    "arrival_azimuth_deg",
    "arrival_elevation_deg",
    "departure_azimuth_offset_deg",
    "departure_elevation_offset_deg",
)
DELAY, ARRIVAL_AZIMUTH, ARRIVAL_ELEVATION, DEPARTURE_AZIMUTH, DEPARTURE_ELEVATION = range(5)


@dataclass(frozen=True)
class PlaneWaves:
    """(row, ray) arrays for rays whose phase follows the terminal alone, not a scatterer.

    The length is in excess of the direct path's, but for a constant. `amplitude` has a mean square
    of 1 in each cluster. If it is None, the rays have no angles: each takes the direct path's
    antenna gain, and fades independently for each pair of ports.
    """

    length_m: Floats
    rate_m_s: Floats
    amplitude: Floats | None


@dataclass(frozen=True)
class Clusters:
    """The scattered part of links at instants. Vectors are Earth-fixed.

    A cluster's rays are consecutive, and so are its paths, which follow the direct path.
    """

    identity: Ints  # (row, cluster) uint64: equal for as long as the scatterers are the same
    scatterer_m: Floats  # (row, xyz, ray), from the terminal
    departure: Floats  # (row, cluster, xyz): unit vectors from the satellite
    reference: Floats  # (row, cluster, xyz): the departing wave's first polarisation is along it
    table: Floats  # (row, path column, path) float32
    share: Floats  # (carrier, row, cluster) of the scattered power
    waves: PlaneWaves | None = None  # if given, `scatterer_m` only tells the rays' directions
    # (row, cluster) of all power at the geometry's frequency, if that can change between two knots.
    geometry_share: Floats | None = None
    # (row, cluster, xyz): what the antennas see added to the unit vectors towards the scatterers.
    turn: Floats | None = None


class ChannelModel(ABC):
    """A propagation environment."""

    rays_per_path: tuple[int, ...]
    """For each of one cluster's paths."""

    cluster_count: int

    spreads_are_drawn: bool
    """Whether `large_scale` gives the delay and angle spreads, or they follow from the paths."""

    has_angles: bool = True
    """If not, the antennas treat every path as they do the direct one."""

    knot_spacing_m: float = 0.5
    """The furthest that a terminal may travel between two knots."""

    cap_gain: bool = False
    """Whether blocked and scattered power is held below free space."""

    @property
    def path_count(self) -> int:
        return 1 + self.cluster_count * len(self.rays_per_path)

    @abstractmethod
    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        """The LSPs and gains as drawn, for the (row,) `blend` of an `Obstruction`."""

    def powers(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        """`large_scale`, in which the spreads may be NaN if that is quicker."""
        return self.large_scale(geometry, frequencies_hz, blend)

    def obstructed(self, drawn: LargeScale, geometry: Geometry, through: Floats) -> LargeScale:
        """`drawn`, with the (carrier, row) share `through` of the direct path's power left."""
        clear_gain, values = drawn.clear_gain * through, drawn.values.copy()
        if self.cluster_count:
            ratio = clear_gain / np.maximum(drawn.scattered_gain, 1e-300)
            values[..., KF] = 10.0 * np.log10(np.clip(ratio, 1e-30, 1e30))
        los_gain = None if drawn.los_gain is None else drawn.los_gain * through
        weakened = replace(
            drawn, values=values, clear_gain=clear_gain, los_gain=los_gain, keeps_direct_path=True
        )
        return self.within_reach(weakened, geometry)

    def as_received(self, drawn: LargeScale) -> LargeScale:
        """`drawn`, with its power divided as this model's paths carry it."""
        return drawn

    def within_reach(self, levels: LargeScale, geometry: Geometry) -> LargeScale:
        """`levels`, with spreads that the model's paths can have at those powers."""
        return levels

    @abstractmethod
    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters: ...

    def path_ids(self, clusters: Clusters) -> Ints:
        """(row, path) int32: 0 for the direct path, and a positive hash for each scattered one."""
        each, rows = len(self.rays_per_path), len(clusters.identity)
        first = (clusters.identity % np.uint64((2**31 - 1) // each)).astype(np.int32) * each + 1
        ids = np.zeros((rows, self.path_count), np.int32)
        for k in range(each):
            ids[:, 1 + k :: each] = first + k
        return ids

    def path_gains(self, clusters: Clusters, large_scale: LargeScale) -> Floats:
        """(carrier, row, path) power gains, with the direct path's as if it were clear."""
        each, scattered = (
            len(self.rays_per_path),
            clusters.share * large_scale.scattered_gain[..., None],
        )
        gains = np.empty((*scattered.shape[:2], self.path_count))
        gains[..., 0] = large_scale.clear_gain
        for k, rays in enumerate(self.rays_per_path):
            gains[..., 1 + k :: each] = scattered * (rays / sum(self.rays_per_path))
        return gains


def direct_table(geometry: Geometry, paths: int) -> Floats:
    """A path table that holds only the direct path so far."""
    table = np.zeros((len(geometry), len(PATH_COLUMNS), paths), np.float32)
    table[:, ARRIVAL_AZIMUTH, 0] = geometry.look.azimuth_deg
    table[:, ARRIVAL_ELEVATION, 0] = geometry.look.elevation_deg
    return table
