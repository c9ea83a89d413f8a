"""Budgets, beams and interference as a run logs them, against sums by hand."""

import numpy as np
import polars as pl
import pytest
from scipy.special import j1

import simsat
from tests.scenarios import tiny

C = 299_792_458.0
ORIGIN = {"name": "site", "latitude_deg": 0, "longitude_deg": 0, "height_m": 0}
PLAIN = {
    "simulation.duration_s": 1,
    "earth": {"model": "sphere", "radius_km": 6371, "j2": 0},
    "channel.model": "free_space",
    "output.tables": ["links", "handovers"],
}


def satellite(name="sat", altitude_km=600, elevation_deg=90, **more):
    """On the equator, east of the origin, at that elevation."""
    e = np.radians(elevation_deg)
    angle = np.arccos(6371 / (6371 + altitude_km) * np.cos(e)) - e
    orbit = {"semi_major_axis_km": 6371 + altitude_km, "true_anomaly_deg": np.degrees(angle)}
    return {"name": name, "kind": "elements", **orbit, **more}


def links(settings, constellation, terminal=ORIGIN):
    scenario = tiny(PLAIN | settings, constellation=constellation, terminal=terminal)
    return simsat.run(scenario).links.collect()


def aperture_gain(diameter_m, frequency_hz, angle_rad):
    u = np.maximum(np.pi * diameter_m * frequency_hz / C * np.sin(angle_rad), 1e-9)
    return (2 * j1(u) / u) ** 2


@pytest.mark.parametrize(
    ("altitude_km", "range_km", "round_trip_ms"),
    [(35_786, 40_581, 270.73), (600, 1932, 12.89), (1200, 3131, 20.89)],
)
def test_slant_ranges_and_delays_of_tr_38821(altitude_km, range_km, round_trip_ms):
    row = links({"handover.min_elevation_deg": 0}, satellite("sat", altitude_km, 10)).row(
        0, named=True
    )
    assert row["elevation_deg"] == pytest.approx(10, abs=1e-9)
    assert row["range_m"] / 1e3 == pytest.approx(range_km, abs=0.5)  # the report's rounding
    assert 2e3 * row["delay_s"] == pytest.approx(round_trip_ms, abs=0.005)


def test_a_run_gives_the_link_budget_of_tr_38821_case_6():
    settings = {"channel.frequencies_hz": 20e9, "channel.scintillation": True}
    sky = satellite(elevation_deg=30, radio="set1_leo600_ka")
    row = links(settings, sky, ORIGIN | {"radio": "vsat"}).row(0, named=True)
    assert (row["snr_db"], row["uplink_snr_db"]) == pytest.approx((8.5, 18.4), abs=0.1)
    assert row["antenna_gain_db"] == pytest.approx(38.5 + 39.7, abs=1e-3)
    eirp_dbm = 4 + 10 * np.log10(400) + 30
    losses_db = row["path_loss_db"] + row["atmospheric_loss_db"]
    assert row["rx_power_dbm"] == pytest.approx(eirp_dbm + 39.7 - losses_db, abs=1e-3)
    assert row["rsrp_dbm"] == pytest.approx(row["rx_power_dbm"] + 10 * np.log10(120e3 / 400e6))
    assert row["sinr_db"] == row["snr_db"]


def test_six_neighbouring_beams_interfere():
    beams = {"tiers": 1, "interferer_tiers": 0, "spacing_deg": 3}
    row = links({}, satellite(radio="set1_leo600_s", beams=beams)).row(0, named=True)
    interference = 6 * aperture_gain(2, 2e9, np.radians(3))
    assert row["beam"] == 0
    expected = -10 * np.log10(10 ** (-row["snr_db"] / 10) + interference)
    assert row["sinr_db"] == pytest.approx(expected, abs=1e-3)
    reused = links({}, satellite(radio="set1_leo600_s", beams=beams | {"reuse": 3})).row(
        0, named=True
    )
    assert reused["sinr_db"] == pytest.approx(row["snr_db"])
    assert reused["rx_power_dbm"] == pytest.approx(row["rx_power_dbm"] - 10 * np.log10(3))


@pytest.mark.parametrize(("logged", "count"), [("serving", 1), ("visible", 3)])
def test_other_satellites_interfere_through_the_dish_that_tracks_the_serving_one(logged, count):
    sky = [satellite("a"), satellite("b", elevation_deg=80), satellite("c", elevation_deg=40)]
    settings = {"link.other_satellites": True, "channel.links": logged, "channel.atmosphere": False}
    terminal = ORIGIN | {"antenna": {"kind": "dish", "diameter_m": 0.5}}
    every = links(settings | {"channel.links": "visible"}, sky, terminal)
    off_axis = np.radians(90 - every["elevation_deg"].to_numpy())
    relative = aperture_gain(0.5, 2e9, off_axis) * (600e3 / every["range_m"].to_numpy()) ** 2
    snr = 10 ** (every["snr_db"][0] / 10) * relative
    expected = 10 * np.log10(snr / (1 + snr.sum() - snr))
    rows = links(settings, sky, terminal)
    assert rows["serving"].to_list() == [True, False, False][:count]
    assert rows["sinr_db"].to_numpy() == pytest.approx(expected[:count], abs=1e-3)


def test_an_interfering_satellite_counts_with_its_beams_of_the_same_colour():
    beams = {"tiers": 1, "interferer_tiers": 0, "spacing_deg": 3, "reuse": 3}
    twins = [satellite(name, radio="set1_leo600_s", beams=beams) for name in "ab"]
    row = links({"link.other_satellites": True}, twins).row(0, named=True)
    snr = 10 ** (row["snr_db"] / 10)
    assert row["sinr_db"] == pytest.approx(10 * np.log10(snr / (1 + snr)), abs=1e-6)
    mixed = [satellite("a", radio="set1_leo600_s"), twins[1]]
    row = links({"link.other_satellites": True}, mixed).row(0, named=True)
    over_the_band = (1 + 6 * aperture_gain(2, 2e9, np.radians(3))) / 3
    assert row["sinr_db"] == pytest.approx(10 * np.log10(snr / (1 + snr * over_the_band)), abs=1e-3)


def overflight(beams, **settings):
    sky = satellite(radio="set1_leo600_s", beams=beams, true_anomaly_deg=-0.7)
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    scenario = tiny(
        PLAIN | {"simulation.duration_s": 24} | settings, constellation=sky, terminal=ORIGIN
    )
    return simsat.run(scenario)


def test_moving_beams_switch_halfway_between_their_centres():
    run = overflight({"tiers": 2, "spacing_deg": 4}, simulation__step_s=0.01)
    switches, rows = run.beam_switches.collect(), run.links.collect()
    centres = np.arcsin(np.arange(-2, 3) * np.sin(np.radians(4)))
    off_nadir = (centres[1:] + centres[:-1]) / 2
    ground = np.arcsin(6971 / 6371 * np.sin(off_nadir)) - off_nadir
    rate = np.sqrt(run.scenario.earth.build().gm_m3_s2 / 6971e3**3) - 7.29211585453e-5
    assert switches["t_s"].to_numpy() == pytest.approx(
        (np.radians(0.7) + ground) / rate, abs=1.5e-3
    )
    assert switches["source_beam"].to_list() == [7, 1, 0, 4]
    assert rows["beam"].unique(maintain_order=True).to_list() == [7, *switches["target_beam"]]
    assert run.handovers.collect()["event"].to_list() == ["attach"]
    coarse = overflight(
        {"tiers": 2, "spacing_deg": 4}, simulation__step_s=20, simulation__block_s=2.3
    )
    assert coarse.beam_switches.collect().equals(switches)


def test_fixed_beams_stay_on_their_cell():
    run = overflight({"mode": "earth_fixed", "latitude_deg": 0, "longitude_deg": 0})
    rows = run.links.collect()
    assert run.beam_switches.collect().is_empty()
    assert rows["beam"].unique().to_list() == [0]
    assert rows["antenna_gain_db"].to_numpy() == pytest.approx(30, abs=1e-3)


def test_rain_is_in_the_log_and_in_the_coefficients():
    pytest.importorskip("itur")
    settings = {"channel.frequencies_hz": 20e9, "output.tables": ["links", "paths"]}
    scenario = tiny(PLAIN | settings, constellation=satellite(elevation_deg=40), terminal=ORIGIN)
    runs = [
        simsat.run(scenario.with_settings(s)) for s in ({}, {"channel.exceedance_percent": 0.1})
    ]
    dry, wet = (run.links.select(pl.col("atmospheric_loss_db")).collect().item() for run in runs)
    assert wet > dry + 5
    ratio = abs(runs[0].cir("site").coefficients / runs[1].cir("site").coefficients).item()
    assert 20 * np.log10(ratio) == pytest.approx(wet - dry, abs=1e-4)
