"""Small invented maps, in metres east and north of one place."""

import json

import numpy as np
import pytest

from simsat.geometry.earth import WGS84, up_vector
from simsat.geometry.frames import local_frame

HERE = (48.1, 11.6)


def lat_lon(east_m, north_m, here=HERE):
    east, north, _ = local_frame(up_vector(*here)[None])[0]
    offset_m = np.multiply.outer(east_m, east) + np.multiply.outer(north_m, north)
    return WGS84.geodetic(WGS84.position_ecef_m(*here) + offset_m)[:2]


def ring(points_m, here=HERE):
    latitude, longitude = lat_lon(*np.array(points_m, float).T, here)
    return np.column_stack([longitude, latitude]).tolist()


def corners(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def box(*edges_m, here=HERE, **properties):
    return feature("Polygon", [ring(corners(*edges_m), here)], **properties)


def write(path, *features, **members):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return path


def write_terrain(path, height_at, cell_m=30.0, cells=201, **profile):
    """A raster in degrees round `HERE`. `height_at` takes metres east and north."""
    rasterio = pytest.importorskip("rasterio")
    step = np.subtract(lat_lon(cell_m, cell_m), HERE)
    axis_m = (np.arange(cells) - cells // 2) * cell_m
    heights = height_at(*np.meshgrid(axis_m, axis_m[::-1])).astype("float32")
    north, west = HERE[0] + step[0] * cells / 2, HERE[1] - step[1] * cells / 2
    transform = rasterio.Affine(step[1], 0, west, 0, -step[0], north)
    profile = {"crs": "EPSG:4326", "transform": transform, "dtype": "float32"} | profile
    with rasterio.open(path, "w", "GTiff", cells, cells, 1, **profile) as file:
        file.write(heights, 1)
    return path
