"""The `sib19` layout, against OpenAirInterface's example and against the run's own delays."""

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import InputError, SimsatWarning
from simsat.geometry.earth import WGS84
from simsat.geometry.frames import Motion
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.gateways import Gateway
from simsat.orbits.horizon import Mask
from simsat.results.export.sib19 import coded
from tests.scenarios import CAR, tiny

SETTINGS = {
    "simulation.duration_s": 400,
    "simulation.start": "2026-04-27T12:00:00Z",
    "channel.model": "none",
    "handover.min_elevation_deg": 45,
    "terminal.speed_m_s": 0,
}


def test_the_fields_of_openairinterfaces_ntn_tutorial():
    velocity_m_s = np.array([[4093.643, -1684.703, 5943.4]])
    satellite = Motion(np.array([[-4165355.542, -5103358.603, 1412186.247]]), velocity_m_s)
    place = WGS84.geodetic(np.array([[-3310204.0, -5006785.1, 2157610.7]]))
    gateway = Gateway("gnb", GreatCircle(WGS84, *(each[0] for each in place)), Mask(0))
    row = coded(satellite, velocity_m_s, (gateway,)).row(0)
    assert row[:7] == (-3204120, -3925660, 1086297, 68227, -28078, 99057, 1865301)
    # The tutorial's drift is the mean over the next second. Its Doppler shift, 56,634 Hz
    # at 2488.4 MHz, is the rate at that instant, which ours is.
    assert row[7] == pytest.approx(-2 * 56_634 / 2488.4e6 / 0.2e-9, abs=2.5)
    assert row[7] == pytest.approx(-227_522, rel=5e-4)


def test_a_terminal_that_follows_the_file_finds_the_runs_round_trip(tmp_path):
    run = simsat.run(tiny(SETTINGS | {"gateway": {"lat": 46, "lon": 5}}))
    every = pl.read_csv(simsat.export(run, tmp_path / "sib19.csv", layout="sib19"))
    assert 0 < every["ta-Common-r17"].null_count() == (every["link_up"] == 0).sum() < 400
    table, links = every.drop_nulls(), run.links.collect().drop_nulls("satellite")
    position_m = table.select("^position.*$").to_numpy() * 1.3
    car_m = WGS84.position_ecef_m(CAR["latitude_deg"], CAR["longitude_deg"], 1.5)
    service_us = 2 * np.linalg.norm(position_m - car_m, axis=1) / 299.792458
    common, drift, variant = (table.select("^ta-.*$").to_numpy() * (4.072e-3, 2e-4, 2e-5)).T
    assert service_us + common == pytest.approx(2e6 * links["delay_s"].to_numpy(), abs=0.01)
    assert (table["cellSpecificKoffset-r17"] - 2e3 * links["delay_s"]).is_between(0, 1).all()
    # TS 38.213's polynomial, five seconds on, to a tenth of what its square term adds.
    same = (table["satellite"][5:] == table["satellite"][:-5]).to_numpy()
    error_us = (common + 5 * drift + 25 * variant)[:-5] - common[5:]
    assert np.abs(error_us[same]).max() < 0.1 * 25 * variant.min()


def test_a_regenerative_payload_has_no_common_timing_advance(tmp_path):
    path = simsat.export(simsat.run(tiny(SETTINGS)), tmp_path / "a.csv", layout="sib19")
    assert pl.read_csv(path).drop_nulls()["ta-Common-r17"].unique().to_list() == [0]
    with pytest.raises(InputError, match=r"ends in \.csv"):
        simsat.export(simsat.run(tiny(SETTINGS)), tmp_path / "a.h5", layout="sib19")


def test_a_value_beyond_its_field_is_left_empty():
    far = Motion(np.array([[5e7, 0, 0]]), np.zeros((1, 3)))
    with pytest.warns(SimsatWarning, match="positionX-r17 is empty"):
        assert coded(far, far.velocity_m_s, ()).row(0)[:2] == (None, 0)
