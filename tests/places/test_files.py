"""A map's files, as portals and tools write them."""

import json
import random
import shutil
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsat
from simsat.places.layers import length_m
from simsat.studies.check import check_file, guess_kind
from tests.places.made import HERE, box, corners, feature, lat_lon, ring, write, write_terrain

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")

WALL = (-30, 20, 30, 30)
COURT = [ring(corners(-40, -40, 40, 40)), ring(corners(-20, -20, 20, 20))]


def height_m(path):
    """Of what stands 20 m to the north."""
    return 1.5 + 20 * np.tan(np.radians(simsat.Map(path).horizon_deg(*HERE, 0)))


@pytest.mark.parametrize(
    ("properties", "wanted_m"),
    [
        ({"height": "12 m"}, 12),
        ({"Height": "12,5"}, 12.5),
        ({"height": "40'6\""}, 12.3444),
        ({"height": "9;15"}, 15),
        ({"HEIGHT_ROOF": 100}, 30.48),
        ({"height": -1, "num_floors": 4}, 12),
        ({"height": "tall", "building:levels": "5"}, 15),
        ({"height": 10, "levels": 8}, 10),
        ({"tags": {"height": "7"}}, 7),
        ({"other_tags": '"name"=>"A","building:levels"=>"6"'}, 18),
    ],
)
def test_heights_as_they_are_written(tmp_path, properties, wanted_m):
    path = write(tmp_path / "a.json", box(*WALL, **properties))
    assert height_m(path) == pytest.approx(wanted_m, abs=0.01)


@given(
    st.floats(0.1, 900),
    st.sampled_from(["", " m", "m", " Metres"]),
    st.text("0123456789.,;-+e '\"mft²"),
)
def test_a_length_is_read_back_and_any_text_gives_a_number(value, unit, text):
    assert length_m(f" {value!r}{unit}") == value == length_m(f"{value!r}".replace(".", ","))
    assert not length_m(text) < 0


def test_an_unknown_height_is_the_median_nearby(tmp_path):
    near = [box(x, -60, x + 9, -50, height=h) for x, h in ((0, 10), (20, 14), (40, 90))]
    far = [box(x, -900, x + 9, -890, height=200) for x in (0, 20, 40)]
    with pytest.warns(simsat.SimsatWarning, match="1 of 7 buildings have no height"):
        found_m = height_m(write(tmp_path / "a.json", box(*WALL), *near, *far))
    assert found_m == pytest.approx(14, abs=0.01)


def test_courtyards_parts_and_untidy_rings(tmp_path):
    untidy = [[[*point, 7.0] for point in COURT[0][:-1]], COURT[1][::-1] + COURT[1][:1]]
    others = feature("Point", [11.6, 48.1]), feature("Polygon", []), {"geometry": None}
    tunnel = box(-5, -5, 5, 5, height=3, is_underground=True)
    for shape in (
        feature("Polygon", untidy, height=15),
        feature("MultiPolygon", [COURT, [ring(corners(*WALL))]], height=15),
    ):
        path = write(tmp_path / "a.json", shape, tunnel, *others)
        assert height_m(path) == pytest.approx(15, abs=0.01)
    path.write_text(path.read_text()[:-2] + ",]}")  # a trailing comma
    assert "1 building with 12 walls" in check_file(path, "buildings", {})
    path.write_text(f"\x1e{json.dumps(shape)}\n\x1e{json.dumps(tunnel)}\n")
    assert height_m(path) == pytest.approx(15, abs=0.01)


def test_other_formats_and_projections_give_the_same_building(tmp_path):
    shapely, pyogrio = pytest.importorskip("shapely"), pytest.importorskip("pyogrio")
    transform = pytest.importorskip("rasterio.warp").transform
    rings = [np.transpose(transform(4326, 25832, *np.transpose(each))).tolist() for each in COURT]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    paths = [write(tmp_path / "a.json", feature("Polygon", rings, height=15), crs=crs)]
    wkb = shapely.to_wkb([shapely.MultiPolygon([shapely.Polygon(rings[0], rings[1:])])])
    (tmp_path / "shape").mkdir()
    for name in ("a.gpkg", "shape/a.shp"):
        given = str(tmp_path / name), wkb, [np.array(["15 m"], object)], ["HEIGHT"]
        pyogrio.raw.write(*given, geometry_type="MultiPolygon", crs="EPSG:25832")
        paths.append(tmp_path / name)
    paths.append(tmp_path / shutil.make_archive(tmp_path / "a", "zip", tmp_path / "shape"))
    column = {"encoding": "WKB", "crs": {"id": {"authority": "EPSG", "code": 25832}}}
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": column}})
    paths.append(tmp_path / "a.parquet")
    pl.DataFrame({"shape": list(wkb), "num_floors": 5}).write_parquet(
        paths[-1], metadata={"geo": geo}
    )
    for path in paths:
        assert height_m(path) == pytest.approx(15, abs=0.01), path
        assert "1 building with 8 walls" in check_file(path, guess_kind(path), {})
    (tmp_path / "shape/a.prj").unlink()
    with pytest.raises(simsat.InputError, match="its CRS is missing"):
        simsat.Map(tmp_path / "shape/a.shp")


@pytest.mark.parametrize(
    ("key", "shapes", "words"),
    [
        ("buildings", [box(*WALL, storys=3)], 'no building a height.*"storys"'),
        ("buildings", [], "holds no polygons"),
        ("buildings", [feature("Polygon", [corners(22, 114, 23, 115)])], "axes are swapped"),
        ("buildings", [feature("Polygon", [corners(5e5, 5e6, 6e5, 6e6)])], "CRS is missing"),
        ("buildings", [feature("Polygon", [corners(0, 0, 40, 40)])], "1,000 km wide"),
        ("buildings", [box(*WALL), feature("Polygon", [[1, 2]])], "feature 2"),
        ("zones", [box(*WALL, environment="urbn")], "Did you mean 'urban'"),
        ("zones", [feature("LineString", COURT[0], environment="urban")], "give it a `width`"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, key, shapes, words):
    with pytest.raises(simsat.InputError, match=words):
        simsat.Map(**{key: write(tmp_path / "a.json", *shapes)})


def test_a_file_that_is_too_large_is_refused_unread(tmp_path):
    with (tmp_path / "a.json").open("wb") as file:
        file.truncate(400_000_000)
    with pytest.raises(simsat.InputError, match="over the limit of 300 MB"):
        simsat.Map(tmp_path / "a.json")
    rasterio = pytest.importorskip("rasterio")
    place = "EPSG:4326", rasterio.Affine(1e-4, 0, 11, 0, -1e-4, 49), "int16"
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 9000, 9000, 1, *place, sparse_ok=True).close()
    with pytest.raises(simsat.InputError, match="9,000 × 9,000 cells"):
        simsat.Map(terrain=tmp_path / "a.tif")


def test_terrain_with_voids_or_in_a_projection(tmp_path):
    def slope(east_m, north_m):
        return 800 + 0.2 * north_m

    def holed(east_m, north_m):
        return np.where(np.hypot(east_m, north_m) < 70, -32768, slope(east_m, north_m))

    with pytest.warns(simsat.SimsatWarning, match="21 of its 40,401 cells are voids"):
        filled = simsat.Map(terrain=write_terrain(tmp_path / "a.tif", holed))
    wanted_deg = np.degrees(np.arctan(0.2))
    assert filled.horizon_deg(*HERE, 0, 10) == pytest.approx(wanted_deg, abs=0.3)
    # UTM's north is 1.94° east of true north here, so the slope is steepest that way.
    rasterio = pytest.importorskip("rasterio")
    (x,), (y,) = pytest.importorskip("rasterio.warp").transform(4326, 25832, [HERE[1]], [HERE[0]])
    placed = {"crs": "EPSG:25832", "transform": rasterio.Affine(30, 0, x - 3015, 0, -30, y + 3015)}
    path = write_terrain(tmp_path / "b.tif", slope, **placed)
    azimuth_deg = np.array([1.94, 61.94, 301.94])
    assert simsat.Map(terrain=path).horizon_deg(*HERE, azimuth_deg, 0) == pytest.approx(
        np.degrees(np.arctan([0.2, 0.1, 0.1])), abs=0.02
    )
    assert "terrain of 201 × 201 cells" in check_file(path, guess_kind(path), {})
    with pytest.raises(simsat.InputError, match="no CRS"):
        simsat.Map(terrain=write_terrain(tmp_path / "c.tif", slope, crs=None))


def damaged(value, chance):
    """Plain JSON values, with a few of them replaced or dropped."""
    if chance.random() < 0.03:
        return chance.choice([None, [], {}, "x", -1, 1e300, float("nan"), True, [[]], "12 m"])
    if isinstance(value, dict):
        return {k: damaged(v, chance) for k, v in value.items() if chance.random() > 0.02}
    if isinstance(value, list):
        return [damaged(each, chance) for each in value if chance.random() > 0.02]
    return value


def test_a_damaged_file_gives_a_result_or_an_input_error(tmp_path):
    chance, path, results = random.Random(28), tmp_path / "a.json", 0
    line = feature("LineString", ring([(0, 9), (40, 9)]), width="8 m", environment="tunnel")
    shapes = [box(*WALL, height="12 m", min_height=2, environment="urban"), line]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    for _ in range(300):
        path.write_text(json.dumps(damaged({"features": shapes, "crs": crs}, chance)))
        with suppress(simsat.InputError):
            place = simsat.Map(**{chance.choice(["buildings", "bridges", "zones"]): path})
            assert np.isfinite(place.loss_db(*lat_lon(5, 0), 0, 20, 2e9))
            results += 1
    assert results > 25
    whole = write_terrain(tmp_path / "a.tif", np.hypot, cells=9).read_bytes()
    for _ in range(60):
        data = bytearray(whole)
        data[chance.randrange(len(data))] = chance.randrange(256)
        (tmp_path / "b.tif").write_bytes(data[: chance.choice([None, None, 300])])
        with suppress(simsat.InputError):
            assert np.isfinite(simsat.Map(terrain=tmp_path / "b.tif").horizon_deg(*HERE, 0))
