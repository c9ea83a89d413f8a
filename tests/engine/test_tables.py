"""What a run logs, end to end."""

import gc
import weakref
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.results.schema import table_schemas
from tests.scenarios import CAR, SHELL, tiny

GEO = {"name": "geo", "kind": "geo", "longitude_deg": 10}
SPARSE = SHELL | {"planes": 4, "satellites_per_plane": 5}
EXTRAS = ["utc", "position", "satellite_position", "attitude"]


@pytest.mark.parametrize("model", ["stochastic", "scatterer", "free_space", "none"])
@pytest.mark.parametrize("logged", ["serving", "visible"])
def test_tables_have_their_columns_and_no_nan(model, logged):
    settings = {
        "simulation": {"duration_s": 4000, "step_s": 20, "start": "2026-01-01"},
        "channel": {"model": model, "links": logged, "frequencies_hz": [2e9, 12e9]},
        "output.extra_columns": EXTRAS,
    }
    run = simsat.run(tiny(settings, constellation=SPARSE))
    for table, schema in table_schemas(run.scenario).items():
        frame = getattr(run, table).collect()
        assert frame.schema == pl.Schema(schema)
        for column in frame.select(pl.col(pl.Float64), pl.col(pl.List(pl.Float32))):
            values = column.explode() if column.dtype == pl.List else column
            assert values.drop_nulls().is_finite().all(), column.name
    links = run.links.collect()
    unserved = links.filter(pl.col("satellite").is_null())
    assert 0 < len(unserved) < len(links)
    assert unserved["range_m"].null_count() == len(unserved)
    assert unserved["latitude_deg"].null_count() == 0
    one_each = links.filter(pl.col("serving") | pl.col("satellite").is_null())
    assert one_each["t_s"].to_list() == np.repeat(np.arange(0, 4000, 20), 2).tolist()
    assert one_each["frequency_hz"].to_list() == [2e9, 12e9] * 200


def test_columns_that_are_asked_for():
    start = datetime(2026, 4, 27, 12, tzinfo=UTC)
    settings = {"simulation.start": start, "simulation.step_s": 0.5, "output.extra_columns": EXTRAS}
    site = {"latitude_deg": 0, "longitude_deg": 10, "altitude_m": 100}
    row = (
        simsat.run(tiny(settings, constellation=GEO, terminal=site))
        .links.collect()
        .row(3, named=True)
    )
    assert row["utc"] == start + timedelta(seconds=1.5)
    assert [row["latitude_deg"], row["longitude_deg"], row["altitude_m"]] == pytest.approx(
        [0, 10, 101.5]
    )
    local_m = [row[f"satellite_{axis}_m"] for axis in ("east", "north", "up")]
    assert local_m == pytest.approx([0, 0, 35_786_030 - 101.5], abs=5)
    attitude = [row[f"satellite_{angle}_deg"] for angle in ("bank", "tilt", "heading")]
    assert attitude == pytest.approx([0, 0, 0], abs=1e-9)


def test_only_the_tables_asked_for_are_there():
    run = simsat.run(tiny({"output.tables": ["passes"]}))
    assert run.passes.collect().equals(simsat.run(tiny()).passes.collect())
    with pytest.raises(simsat.InputError, match=r"did not log paths.*output\.tables"):
        run.cir("car")


def test_bursts_are_the_samples_of_a_dense_run():
    dense = simsat.run(tiny({"simulation": {"duration_s": 2, "step_s": 0.001}})).cir("car")
    settings = {"duration_s": 2, "step_s": 0.5, "block_s": 0.502}
    burst = {"samples": 4, "interval_s": 0.001}
    sparse = simsat.run(tiny({"simulation": settings, "channel.burst": burst})).cir("car")
    rows = (np.arange(0, 2000, 500)[:, None] + np.arange(4)).ravel()
    assert np.array_equal(sparse.t_s, dense.t_s[rows])
    assert np.array_equal(sparse.coefficients, dense.coefficients[rows])
    assert np.array_equal(sparse.delays_s, dense.delays_s[rows])


def test_a_link_is_the_same_whatever_else_is_simulated():
    alone = simsat.run(tiny()).cir("car")
    others = [CAR | {"name": "van", "latitude_deg": 10, "environment": "rural"}, CAR]
    settings = {"channel.links": "visible", "simulation.step_s": 3, "simulation.block_s": 100}
    crowded = simsat.run(tiny(settings, constellation=[GEO, SHELL], terminal=others))
    name = str(alone.satellite[0])
    same = crowded.cir("car", satellite=name)
    _, ours, theirs = np.intersect1d(
        alone.t_s[alone.satellite == name], same.t_s, return_indices=True
    )
    assert len(ours) > 10
    assert np.array_equal(alone.coefficients[ours], same.coefficients[theirs])


def test_other_carriers_change_nothing_once_the_geometry_is_pinned():
    one = simsat.run(tiny())
    two = simsat.run(tiny({"channel.frequencies_hz": [20e9, 2e9]}))
    assert one.links.collect().equals(two.links.filter(pl.col("frequency_hz") == 2e9).collect())
    pinned = simsat.run(two.scenario.with_settings({"channel.geometry_frequency_hz": 2e9}))
    assert np.array_equal(
        one.cir("car").coefficients, pinned.cir("car", frequency_hz=2e9).coefficients
    )


def test_the_direct_path_follows_the_logged_state_and_doppler():
    settings = {
        "simulation": {"duration_s": 60, "step_s": 0.1},
        "terminal.environment": "dense_urban",
    }
    run = simsat.run(tiny(settings | {"channel.burst": {"samples": 2, "interval_s": 1e-6}}))
    cir, links = run.cir("car"), run.links.collect()
    direct, los = cir.coefficients[:, 0, 0, 0].astype(complex), links["los"].to_numpy()
    assert cir.coefficients.dtype == np.complex64
    assert 0.1 < los.mean() < 0.95
    assert np.array_equal(direct != 0, los)
    clear = los[::2] & los[1::2]
    slope_hz = np.angle(direct[1::2] * direct[::2].conj()) / (2 * np.pi * 1e-6)
    assert slope_hz[clear] == pytest.approx(links["doppler_hz"].to_numpy()[::2][clear], abs=1)


def test_an_hour_under_the_real_starlink_is_fitted(real_files, tmp_path):
    settings = {"simulation.duration_s": 3600, "channel.frequencies_hz": [2e9, 20e9]}
    sky = {"kind": "file", "path": real_files / "starlink.tle"}
    run = simsat.run(tiny(settings, constellation=sky), tmp_path / "run")
    assert len(run.satellites) == 10_238
    table = simsat.fit_lsp(simsat.estimate_lsp(run))
    loss = table.parameters.filter(pl.col("parameter") == "PL")
    terms = dict(loss.select("term", "suburban_los").iter_rows())
    assert terms["gamma"] == pytest.approx(20, abs=0.1)
    assert any("held" in note for note in table.notes)


@pytest.mark.parametrize("capacity", [None, 2])
def test_a_run_in_memory_is_freed_as_soon_as_it_is_dropped(capacity):
    """Or a loop over runs would hold many, since arrays do not prompt a collection."""
    gc.disable()
    try:
        run = simsat.run(tiny(constellation=SHELL | {"capacity": capacity}))
        run.cir("car"), simsat.statistics(run).overall
        store = weakref.ref(run._store)
        del run
        assert store() is None
    finally:
        gc.enable()
