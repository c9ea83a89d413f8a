"""`simsat.Map`"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.threads import batches, thread_map
from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError, warn
from simsat.geometry.earth import up_vector
from simsat.places.casting import DEEPEST, INSIDE
from simsat.places.scene import Scene, harmless_depth, knife_edge_db

_LIMITS = {
    "latitude_deg": (-90.0, 90.0),
    "longitude_deg": (-180.0, 360.0),
    "azimuth_deg": (-720.0, 720.0),
    "elevation_deg": (-90.0, 90.0),
    "height_m": (0.0, 100_000.0),
    "frequency_hz": (1e8, 1e11),
}
# Of a long list of places, about this many are checked against the map's edge.
_CHECKED = 10_000


class Map:
    """A real place, through which rays are cast. A run with `[map]` uses the same geometry.

    The methods' arguments broadcast against each other. Azimuths run clockwise from north, and
    `height_m` is the antenna's above the ground. A place inside a building is blocked, with a
    warning. docs/model/maps.md has the model, and docs/reference/input-files.md the files.

    Args:
        buildings: A file of footprints with heights.
        terrain: A GeoTIFF of the ground's height.
        bridges: A file of lines with a width, or of polygons.
        zones: A file of polygons with an `environment`. Here only tunnels count.

    Examples:
        >>> import json, pathlib, simsat
        >>> ring = [[11.599, 48.1002], [11.601, 48.1002], [11.601, 48.1003], [11.599, 48.1003]]
        >>> shape = {"type": "Polygon", "coordinates": [ring]}
        >>> house = {"type": "Feature", "properties": {"height": "24 m"}, "geometry": shape}
        >>> _ = pathlib.Path("house.geojson").write_text(json.dumps(house))
        >>> simsat.Map("house.geojson").clear(48.1, 11.6, 0, elevation_deg=[40, 50]).tolist()
        [False, True]
    """

    def __init__(
        self,
        buildings: str | Path | None = None,
        terrain: str | Path | None = None,
        bridges: str | Path | None = None,
        zones: str | Path | None = None,
    ) -> None:
        given = {"buildings": buildings, "terrain": terrain, "bridges": bridges, "zones": zones}
        files = {key: path for key, path in given.items() if path is not None}
        if not files or not all(isinstance(path, str | Path) for path in files.values()):
            raise InputError("Give a map the path of its buildings, terrain, bridges or zones.")
        self._files = {key: Path(path).expanduser().absolute() for key, path in files.items()}
        self._scene = Scene.read(self._files)

    def __repr__(self) -> str:
        return f"Map({', '.join(f'{key}={path.name!r}' for key, path in self._files.items())})"

    def clear(
        self,
        latitude_deg: ArrayLike,
        longitude_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        height_m: ArrayLike = 1.5,
    ) -> Bools:
        """Return whether each direction has a line of sight.

        Args:
            latitude_deg: The antenna's latitude.
            longitude_deg: Its longitude.
            azimuth_deg: The azimuth of the direction.
            elevation_deg: Its elevation.
            height_m: The antenna's height.
        """
        given = latitude_deg, longitude_deg, azimuth_deg, elevation_deg, height_m
        return self._each(self._scene.clear, *given)

    def loss_db(
        self,
        latitude_deg: ArrayLike,
        longitude_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        frequency_hz: ArrayLike,
        height_m: ArrayLike = 1.5,
    ) -> Floats:
        """Return the direct path's loss: ITU-R P.526's knife edge, over the easiest edge.

        Args:
            latitude_deg: The antenna's latitude.
            longitude_deg: Its longitude.
            azimuth_deg: The azimuth of the direction.
            elevation_deg: Its elevation.
            frequency_hz: The carrier.
            height_m: The antenna's height.
        """
        scene = self._scene

        def loss_db(rays: Floats, state: Ints, carrier_hz: Floats) -> Floats:
            clearest = harmless_depth(float(np.min(frequency_hz, initial=1e9)))
            depth = scene.depths(rays, state, clearest, DEEPEST)
            return knife_edge_db(depth, carrier_hz) + scene.tunnel_loss_db(rays[:, :2])

        given = latitude_deg, longitude_deg, azimuth_deg, elevation_deg, height_m, frequency_hz
        return self._each(loss_db, *given)

    def horizon_deg(
        self,
        latitude_deg: ArrayLike,
        longitude_deg: ArrayLike,
        azimuth_deg: ArrayLike,
        height_m: ArrayLike = 1.5,
    ) -> Floats:
        """Return the skyline: the elevation above which all is clear, from 0° to 90°.

        Args:
            latitude_deg: The antenna's latitude.
            longitude_deg: Its longitude.
            azimuth_deg: The azimuth.
            height_m: The antenna's height.
        """
        given = latitude_deg, longitude_deg, azimuth_deg, 0.0, height_m
        return self._each(lambda rays, _: self._scene.skyline_deg(rays), *given)

    def _each(self, answer: Callable[..., np.ndarray], *given: ArrayLike) -> np.ndarray:
        """`answer` for the rays and their states. `given` is in the order of `_LIMITS`."""
        scene, arrays = self._scene, _checked(given)
        shape, (latitude, longitude, *others) = arrays[0].shape, (a.reshape(-1) for a in arrays)
        if count := len(latitude):
            some = slice(None, None, 1 + count // _CHECKED)
            up = up_vector(latitude[some], longitude[some])
            scene.require_near(up, "the places that were given")
            if scene.has_edge and (scene.mapped(scene.plane.xy_m(up)) < 1.0).any():
                warn("Some places lie beyond the map's edge, where obstacles may be missing.")

        def part(rows: slice) -> tuple[np.ndarray, int]:
            own = [each[rows] for each in others]
            rays = scene.rays(up_vector(latitude[rows], longitude[rows]), *own[:3])
            state = scene.states(rays)
            return answer(rays, state, *own[3:]), int(np.sum(state == INSIDE))

        answers, inside = zip(*thread_map(part, batches(count, 512) or [slice(0)]), strict=True)
        if sum(inside):
            warn(
                f"{sum(inside):,} of {count:,} rays start inside a building, and count as blocked. "
                "Check the positions and height_m."
            )
        return np.concatenate(answers).reshape(shape)[()]


def _checked(given: tuple[ArrayLike, ...]) -> tuple[Floats, ...]:
    arrays = []
    for (name, (low, high)), values in zip(_LIMITS.items(), given, strict=False):
        try:
            arrays.append(array := np.asarray(values, float))
        except (TypeError, ValueError):
            raise InputError(f"{name} must hold numbers.") from None
        if array.size and not low <= array.min() <= array.max() <= high:
            bad = array[~((array >= low) & (array <= high))][0]
            raise InputError(f"{name} holds {bad:g}: give values from {low:g} to {high:g}.")
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in arrays if each.ndim)
        raise InputError(f"The arguments' shapes, {shapes}, do not broadcast.") from None
