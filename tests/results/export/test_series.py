"""The layout `series`, against plain readings of the tables."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import SimsatWarning
from tests.results.export.exported import read
from tests.scenarios import CAR, tiny

LABELS = ("time_to_blockage_s", "time_to_handover_s", "time_left_s", "next_satellite_index")


@cache
def walkers(duration_s=120, links="serving", tables=("links", "handovers"), burst=1):
    walker = CAR | {"environment": "dense_urban", "speed_m_s": 4}
    terminals = [walker | {"name": f"w{k}", "latitude_deg": 40 + 3 * k} for k in range(3)]
    settings = {
        "simulation.duration_s": duration_s,
        "simulation.block_s": 25.0005,
        "handover.policy": "a3",
        "handover.measurement_period_s": 1,
        "channel.links": links,
        "channel.burst": {"samples": burst, "interval_s": 1e-3},
        "output.tables": list(tables),
    }
    return simsat.run(tiny(settings, terminal=terminals))


def series(run, folder, **options):
    options = {"layout": "series", "window": 5, "candidates": 3, "test_share": 0} | options
    data = read(simsat.export(run, folder / "a.npz", overwrite=True, **options))
    return {key.removeprefix("train/"): value for key, value in data.items()}


def test_candidates_and_labels_are_those_of_a_run_that_logs_every_link(tmp_path):
    data, run = series(walkers(), tmp_path), walkers(links="visible")
    links, names = run.links.collect(), data["satellite_names"]
    handovers = run.handovers.filter(event="handover").collect()
    assert data["candidate_rsrp_dbm"].shape == (3 * 24, 5, 3)
    assert (data["time_to_blockage_s"] > 0).any() and np.isnan(data["time_to_handover_s"]).any()
    for w, last_s in enumerate(data["t_s"][:, -1]):
        name = data["terminal_names"][data["terminal_index"][w]]
        own, later = links.filter(terminal=name), pl.col("t_s") > last_s
        now = own.filter(t_s=last_s).sort("rsrp_dbm", descending=True).drop_nulls("satellite")
        order = now.filter("serving")["satellite"].to_list() or [None]
        order += now.filter(serving=False)["satellite"].to_list()
        assert [names[k] if k >= 0 else None for k in data["candidate_index"][w]] == order[:3]
        seen = own.filter(pl.col("t_s").is_in(data["t_s"][w]), satellite=order[1])
        for column in ("rsrp_dbm", "azimuth_deg", "elevation_deg", "doppler_hz"):
            values = data[f"candidate_{column}"][w, :, 1]
            np.testing.assert_allclose(values[~np.isnan(values)], seen[column], rtol=1e-6)
        blocked = own.filter(pl.col("t_s") >= last_s, serving=True, los=False)["t_s"]
        following = handovers.filter(later, terminal=name)
        for label, t_s in zip(LABELS, (blocked, following["t_s"]), strict=False):
            np.testing.assert_equal(data[label][w], t_s[0] - last_s if len(t_s) else np.nan)
        if len(following):
            assert names[data["next_satellite_index"][w]] == following["target"][0]


def test_no_feature_changes_if_the_future_is_cut_off(tmp_path, batch_bytes):
    options = {"snr_db": 10, "frequency_error_hz": 100}
    long = series(walkers(), tmp_path, **options)
    batch_bytes(50_000)
    short = series(walkers(duration_s=44.5), tmp_path, **options)
    early = long["t_s"][:, -1] < 44.5
    features = [key for key in short if np.ndim(short[key]) > 1 and key not in LABELS]
    assert {"candidate_index", "noisy_candidate_rsrp_dbm", "sinr_db"} <= set(features)
    for key in features:
        np.testing.assert_array_equal(short[key], long[key][early], key)
    shift_hz = long["noisy_candidate_doppler_hz"] - long["candidate_doppler_hz"]
    assert 80 < np.nanmax(abs(shift_hz)) <= 100.01


def test_bursts_and_a_missing_table_of_handovers_leave_the_windows_alone(tmp_path):
    plain, other = (
        series(run, tmp_path) for run in (walkers(), walkers(120, tables=("links",), burst=3))
    )
    for key in ("t_s", "handover", "rsrp_dbm", "candidate_rsrp_dbm"):
        np.testing.assert_array_equal(other[key], plain[key], key)
    late_s = other["time_to_handover_s"] - plain["time_to_handover_s"]
    assert np.nanmedian(late_s) <= 1


def test_a_coarse_step_is_announced(tmp_path):
    settings = {"simulation.duration_s": 60, "channel.state": "nlos", "output.tables": ["links"]}
    with pytest.warns(SimsatWarning, match="move up to 20 m in a step"):
        series(simsat.run(tiny(settings)), tmp_path)
