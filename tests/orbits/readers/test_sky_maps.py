"""A Starlink dish's obstruction map as a terminal's horizon."""

import json
import random
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from PIL import Image
from polars.testing import assert_frame_equal

import simsat
from simsat.orbits.readers.horizon_files import read_horizon
from simsat.studies.check import check_file, guess_kind
from tests.scenarios import tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")


def dish_map():
    """A tree's crown in the north-east, with clear sky under it. The south has no data."""
    clear = np.full((123, 123), -1.0)
    clear[:62] = 1.0
    clear[25:55, 66:95], clear[10:20, 20:60] = 0.1, 0.8
    return clear


def as_json(path, clear, **keys):
    keys = {"numRows": 123, "numCols": 123, "mapReferenceFrame": "FRAME_EARTH"} | keys
    path.write_text(json.dumps({"dishGetObstructionMap": keys | {"snr": clear.ravel().tolist()}}))
    return path


def as_png(path, clear):
    shade = np.rint(255 * np.maximum(clear, 0))
    Image.fromarray(np.dstack([255 * (clear >= 0), shade, shade]).astype(np.uint8)).save(path)
    return path


@pytest.mark.parametrize("seed", range(3))
def test_json_and_png_give_the_same_pixels(tmp_path, seed):
    clear = np.random.default_rng(seed).choice([-1, 0, 0.2, 0.7, 1], (123, 123))
    paths = as_json(tmp_path / "a.json", clear), as_png(tmp_path / "a.png", clear)
    sky = read_horizon(paths[0])
    with pytest.warns(simsat.SimsatWarning, match="north is taken to be up"):
        assert read_horizon(paths[1]) == sky
    assert sky.obstructed == tuple(np.flatnonzero((clear == 0) | (clear == 0.2)))
    assert all("obstruction map" in check_file(path, guess_kind(path), {}) for path in paths)


def test_a_patch_cuts_passes_and_a_stored_run_holds_it(tmp_path):
    settings = {"channel.model": "none", "channel.links": "visible", "simulation.duration_s": 1500}
    plain = tiny(settings)
    masked = plain.with_settings({"terminal.horizon": as_json(tmp_path / "a.json", dish_map())})
    run, every = simsat.run(masked, tmp_path / "run"), simsat.run(plain).links.collect()
    pixels, azimuth = (90 - pl.col("elevation_deg")) * 61.5 / 80, pl.col("azimuth_deg").radians()
    hidden = (pixels * azimuth.sin()).is_between(4.5, 33.5) & (pixels * azimuth.cos()).is_between(
        6.5, 36.5
    )
    assert len(every.filter(hidden)) > 100
    keys = "t_s", "satellite"
    assert_frame_equal(run.links.collect().select(keys), every.filter(~hidden).select(keys))
    (tmp_path / "a.json").unlink()
    stored = simsat.open_run(tmp_path / "run").scenario
    cut = simsat.run(stored.with_settings({"simulation.block_s": 77.7}))
    for table in ("passes", "handovers"):
        assert_frame_equal(getattr(cut, table).collect(), getattr(run, table).collect())


def test_maps_that_cannot_be_placed_are_refused(tmp_path):
    Image.new("RGB", (123, 123), "blue").save(tmp_path / "app.png")
    for path, words in [
        (as_json(tmp_path / "a.json", dish_map(), mapReferenceFrame="FRAME_UT"), "FRAME_UT"),
        (as_json(tmp_path / "b.json", dish_map()[1:]), "no square"),
        (tmp_path / "app.png", "other colours"),
    ]:
        with pytest.raises(simsat.InputError, match=words):
            read_horizon(path)


def test_a_damaged_map_gives_a_result_or_an_input_error(tmp_path):
    chance, clear, results = random.Random(28), dish_map()[::20, ::20], 0
    paths = (
        as_json(tmp_path / "a", clear, numRows=7, numCols=7, maxThetaDeg=80),
        as_png(tmp_path / "a.png", clear),
    )
    for whole in [path.read_bytes() for path in paths] * 200:
        data = bytearray(whole)
        data[chance.randrange(len(data))] = chance.choice(b'[]{}",:-e9 n\x00\xff')
        paths[0].write_bytes(data)
        with suppress(simsat.InputError):
            results += bool(read_horizon(paths[0]))
    assert results
