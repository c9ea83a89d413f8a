"""The ground's height from a raster, and rays over it. Heights are bilinear between cells."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.readings import record_reading
from simsat.geometry.earth import coordinates_deg, up_vector
from simsat.places.plane import CURVATURE, EAST, NORTH, SLOPE, Plane, X, Y, Z, edge_depth
from simsat.places.shapes import require_extra, require_file, to_degrees

_MOST_CELLS = 60_000_000
# No land lies outside these. Beyond them is a mark for a void, such as −9999 or −32768.
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0
_LATTICE = 129
# A step along a ray is this share of the way so far, within the shortest and an eighth of a cell.
_STEP_SHARE, _SHORTEST_M = 0.01, 0.5
_FEET = ("ft", "foot", "feet", "us survey foot", "ftus", "us-ft")


class Terrain(NamedTuple):
    """The raster keeps its own cells. A coarse lattice on the plane says where they lie."""

    height_m: Floats  # (row, column) float32
    lattice: Floats  # (row-column, x, y): the place in the raster
    corner_m: tuple[float, float]
    spacing_m: float
    cell_m: float
    highest_m: float
    steepest: float


@dataclass(frozen=True, eq=False)
class Raster:
    """A file's heights. `outline` is (point, xyz): the verticals round its edge."""

    height_m: Floats
    transform: Any
    crs: Any
    outline: Floats

    def on(self, plane: Plane) -> Terrain:
        from rasterio.warp import transform

        edge_m, height_m = plane.xy_m(self.outline), self.height_m
        spacing_m = float(np.ptp(edge_m, axis=0).max()) / (_LATTICE - 3)
        corner_m = edge_m.min(axis=0) - spacing_m
        nodes_m = corner_m + spacing_m * np.indices((_LATTICE, _LATTICE)).reshape(2, -1).T
        latitude_deg, longitude_deg = coordinates_deg(plane.up(nodes_m))
        x, y = np.array(transform("EPSG:4326", self.crs, longitude_deg, latitude_deg))
        if self.crs.is_geographic:  # the raster may pass 180°
            x = (x - self.transform.c + 180.0) % 360.0 - 180.0 + self.transform.c
        column, row = _through(~self.transform, x, y)
        lattice = np.array([row, column]).reshape(2, _LATTICE, _LATTICE) - 0.5
        cells = np.hypot(*np.gradient(lattice, axis=(1, 2))).max(axis=(1, 2)) / spacing_m
        rises = [float(np.abs(np.diff(height_m, axis=axis)).max()) for axis in (0, 1)]
        return Terrain(
            height_m,
            lattice,
            (float(corner_m[0]), float(corner_m[1])),
            spacing_m,
            float(1.0 / cells.max()),
            float(height_m.max()),
            float(np.hypot(*(cells * rises))),
        )


def _through(affine: Any, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def read_raster(path: Path) -> Raster:
    """Read a GeoTIFF of heights, and fill its voids."""
    require_file(path)
    rasterio = require_extra("rasterio", path, "a raster")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
            _check_layout(path, file)
            read = file.read(1, masked=True, out_dtype="float32")
            unit = 0.3048 if str(file.units[0]).lower() in _FEET else 1.0
            height_m = read.filled(np.nan) * np.float32(file.scales[0] * unit)
            height_m += np.float32(file.offsets[0] * unit)
            affine, crs = file.transform, file.crs
    except InputError:
        raise
    except (rasterio.errors.RasterioError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as a GeoTIFF ({error}): convert it with gdal_translate, or "
            "fetch it again if it was cut short"
        ) from None
    (rows, columns), along = height_m.shape, np.linspace(0.0, 1.0, 17)
    x, y = np.array([[along, 0 * along + 1, along[::-1], 0 * along]] * 2).reshape(2, -1)
    edge = np.column_stack(_through(affine, x * columns, np.roll(y, len(along)) * rows))
    longitude_deg, latitude_deg = to_degrees(path, edge, crs).T
    height_m, voids = _filled(path, height_m)
    span = f"{height_m.min():,.0f} to {height_m.max():,.0f} m"
    record_reading(path, [f"terrain of {columns:,} × {rows:,} cells, {span}", voids])
    return Raster(height_m, affine, crs, up_vector(latitude_deg, longitude_deg))


def _check_layout(path: Path, file: Any) -> None:
    if not file.crs or file.transform.is_identity or file.transform.is_degenerate:
        raise InputError(
            f"{path} has no CRS or no position, so it cannot be placed: give it them with "
            "gdal_translate -a_srs and -a_ullr"
        )
    if file.count >= 3 and file.dtypes[0] == "uint8":
        raise InputError(f"{path} is a colour picture: give a raster with one band of heights")
    if not 2 <= min(file.shape) <= max(file.shape) <= _MOST_CELLS / min(file.shape):
        raise InputError(
            f"{path} has {file.width:,} × {file.height:,} cells, and the limits are 2 × 2 and "
            f"{_MOST_CELLS:,} in all: cut out the part that is needed with gdal_translate -projwin"
        )


def _filled(path: Path, height_m: Floats) -> tuple[Floats, str]:
    from rasterio.fill import fillnodata

    if ((height_m > _HIGHEST_M) & (height_m < 30_000.0)).mean() > 0.01:
        raise InputError(f"{path} has heights above {_HIGHEST_M:,.0f}: convert them to metres")
    known = (height_m >= _LOWEST_M) & (height_m <= _HIGHEST_M)
    if known.all():
        return height_m, ""
    if not known.any():
        raise InputError(f"{path} holds no heights, only voids: check the band and the area")
    height_m[~known] = lowest_m = height_m[known].min()
    # Further than 100 cells from any height, a void is most likely the sea.
    height_m = np.maximum(fillnodata(height_m, known.view(np.uint8), 100.0), lowest_m)
    note = f"{(~known).sum():,} of its {known.size:,} cells are voids"
    warn(f"{path}: {note}. They are filled from the heights round them.")
    return np.ascontiguousarray(height_m, np.float32), note


@inline_kernel
def _between(values: Floats, i: float, j: float) -> float:
    """Bilinear, and level beyond the edges."""
    i, j = min(max(i, 0.0), values.shape[0] - 1.0), min(max(j, 0.0), values.shape[1] - 1.0)
    a, b = min(int(i), values.shape[0] - 2), min(int(j), values.shape[1] - 2)
    low = values[a, b] + (j - b) * (values[a, b + 1] - values[a, b])
    high = values[a + 1, b] + (j - b) * (values[a + 1, b + 1] - values[a + 1, b])
    return low + (i - a) * (high - low)


@inline_kernel
def _ground(
    terrain: Terrain, rows: Floats, columns: Floats, x: float, y: float
) -> tuple[float, float]:
    """The height of the ground, and a lower bound on the distance to the raster if outside it."""
    i = (x - terrain.corner_m[0]) / terrain.spacing_m
    j = (y - terrain.corner_m[1]) / terrain.spacing_m
    row, column, shape = _between(rows, i, j), _between(columns, i, j), terrain.height_m.shape
    cells = max(abs(row + 0.5 - shape[0] / 2) - shape[0] / 2, 0.0)
    cells = max(abs(column + 0.5 - shape[1] / 2) - shape[1] / 2, cells)
    beyond = max(-i, -j, i - (_LATTICE - 1), j - (_LATTICE - 1), 0.0) * terrain.spacing_m
    return _between(terrain.height_m, row, column), max(cells * terrain.cell_m, beyond)


@kernel
def ground_at(terrain: Terrain, xy_m: Floats) -> Floats:
    """(height and distance beyond the raster, row). Beyond it, the height is that of its edge."""
    found, rows, columns = np.empty((2, len(xy_m))), terrain.lattice[0], terrain.lattice[1]
    for i in range(len(xy_m)):
        found[0, i], found[1, i] = _ground(terrain, rows, columns, xy_m[i, 0], xy_m[i, 1])
    return found


@kernel
def ridges(terrain: Terrain, rays: Floats, clearest: float, for_skyline: bool) -> Floats:
    """(row,): each ray's depth behind the terrain, from −`clearest` up, or the skyline's slope.

    The ground's steepest slope bounds how soon it can matter again, and the walk skips that far.
    """
    found, rows, columns = np.empty(len(rays)), terrain.lattice[0], terrain.lattice[1]
    width_m = _LATTICE * terrain.spacing_m
    for i in range(len(rays)):
        x, y, z, slope = rays[i, X], rays[i, Y], rays[i, Z], rays[i, SLOPE]
        end_m = abs(x - terrain.corner_m[0]) + abs(y - terrain.corner_m[1]) + 2.0 * width_m
        cosine, best, along_m = 1.0 / math.sqrt(1.0 + slope**2), -clearest, _SHORTEST_M
        while along_m < end_m:
            east_m, north_m = x + along_m * rays[i, EAST], y + along_m * rays[i, NORTH]
            ground_m, skip_m = _ground(terrain, rows, columns, east_m, north_m)
            level_m = z + CURVATURE * along_m**2
            # `line_m` is a height that the ground must pass to matter, and it rises by `rise`.
            if for_skyline:
                best = max(best, (ground_m - level_m) / along_m) if skip_m == 0.0 else best
                line_m, rise = level_m + best * along_m, best
            else:
                above_m = ground_m - level_m - slope * along_m
                slant_m = max(along_m / cosine + above_m * slope * cosine, 0.0)
                if skip_m == 0.0:
                    best = max(best, edge_depth(slant_m, above_m * cosine))
                margin = min(best, 0.0) * math.sqrt(along_m / cosine) / cosine
                line_m, rise = level_m + slope * along_m + margin, slope + 0.5 * margin / along_m
                line_m += max(best, 0.0) * math.sqrt(along_m)
            if line_m > terrain.highest_m and rise >= 0.0:
                break
            if skip_m == 0.0:
                skip_m = (line_m - ground_m) / max(terrain.steepest - rise, 1e-3)
            step_m = min(max(_STEP_SHARE * along_m, _SHORTEST_M), terrain.cell_m / 8)
            along_m += max(step_m, 0.9 * skip_m)
        found[i] = best
    return found
