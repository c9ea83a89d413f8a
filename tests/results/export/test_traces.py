"""The layouts for emulators and testbeds, against the run's own events and service."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import InputError, SimsatWarning
from tests.scenarios import SHELL, tiny

GATEWAYS = [{"name": "west", "lat": 47, "lon": 0}, {"name": "east", "lat": 47, "lon": 22}]
SETTINGS = {
    "simulation.duration_s": 400,
    "simulation.start": "2026-04-27T12:00:00Z",
    "simulation.block_s": 150,
    "handover.min_elevation_deg": 45,
    "handover.interruption_s": 0.05,
    "handover.measurement_period_s": 1,
    "terminal.environment": "urban",
    "gateway": GATEWAYS,
    "link.extra_delay_s": 0.01,
    "link.min_sinr_db": 0,
    "constellation.other_users": 20,
    "output.tables": ["links", "passes", "handovers", "service_spans"],
}
SHELLS = [SHELL, SHELL | {"name": "other", "inclination_deg": 80}]


@cache
def drive(step_s=1.0, connections=1):
    settings = {"simulation.step_s": step_s, "terminal.connections": connections}
    settings |= {"terminal.multi_link": "aggregate"}
    return simsat.run(tiny(SETTINGS | settings, constellation=SHELLS))


def exported(run, path, **options):
    return pl.read_csv(simsat.export(run, path / "a.csv", overwrite=True, **options))


def test_with_events_the_emulator_is_down_as_long_as_the_link_was(tmp_path):
    totals = simsat.statistics(drive()).service
    rows = exported(drive(), tmp_path, events=True)
    held_s = np.diff(rows["t_s"], append=400)[rows["link_up"] == 0].sum()
    assert totals["interrupted_s"].item() > 0
    assert held_s == pytest.approx((totals["interrupted_s"] + totals["outage_s"]).item())
    first_s = drive().handovers.filter(event="handover").collect()["t_s"][0]
    with pytest.warns(SimsatWarning, match=r"down for 1 s, but the link was down for 0\.05 s"):
        exported(drive(), tmp_path, start_s=first_s - 2, end_s=first_s + 2)


def test_a_row_at_an_event_is_the_row_that_a_finer_step_logs(tmp_path):
    coarse = exported(drive(), tmp_path, events=True).filter(pl.col("t_s") % 1 != 0)
    fine = exported(drive(0.05), tmp_path, events=True)
    assert len(coarse.filter((pl.col("t_s") % 1).round(9) == 0.05)) > 1
    assert_frame_equal(coarse, fine.filter(pl.col("t_s").is_in(coarse["t_s"].implode())))


def test_sib19_flags_and_names_a_change_of_gateway(tmp_path):
    rows = exported(drive(), tmp_path, layout="sib19", events=True).filter(link_up=1)
    stays = pl.col("satellite") == pl.col("satellite").shift()
    jumps = pl.col("ta_common_drift_us_s").diff().abs() > 1
    switches = rows.filter(stays & (pl.col("gateway") != pl.col("gateway").shift()))
    assert len(switches) and (switches["t_s"] % 1 != 0).all()
    assert_frame_equal(rows.filter(stays & jumps), switches)
    assert_frame_equal(rows.filter(stays, handover=1), switches)


def test_t_service_is_the_end_of_the_pass(tmp_path):
    rows = exported(drive(), tmp_path, layout="sib19", events=True).filter(link_up=1)
    passes = drive().passes.collect().select("satellite", "rise_s", "set_s", "cut_by_end")
    rows = rows.join(passes, "satellite").filter(pl.col("t_s").is_between("rise_s", "set_s"))
    whole = rows.filter(~pl.col("cut_by_end"))
    assert whole["t_service_s"].to_numpy() == pytest.approx(whole["set_s"].to_numpy(), abs=2e-3)
    assert rows.filter("cut_by_end")["t_service_s"].min() > 400
    # NTP counts from 1900 too, and has 2,208,988,800 s at the Unix epoch.
    unix_s = rows["t-Service-r17"] / 100 - 2_208_988_800
    assert (unix_s - 1_777_291_200 - rows["t_service_s"]).abs().max() < 0.011
    assert set(rows["ntn-UlSyncValidityDuration-r17"]) == {5}


def test_each_testbed_gets_its_own_names_and_units(tmp_path):
    span = {"layout": "sib19", "start_s": 2, "end_s": 6}
    plain, oai, srsran = (
        exported(drive(), tmp_path, testbed=name, **span) for name in (None, "oai", "srsran")
    )
    state = ["pos_x", "pos_y", "pos_z", "vel_x", "vel_y", "vel_z"]
    assert oai.columns[:7] == ["time_s", *state]
    assert oai["time_s"].to_list() == [0, 1, 2, 3]
    assert set(oai["cellSpecificKoffset_r17"]) == {plain["cellSpecificKoffset-r17"].max()}
    assert oai["pos_z"].equals(plain["z_m"]) and oai["ta-Common-r17"].equals(plain["ta-Common-r17"])
    assert_frame_equal(oai.select(state), srsran.select(state))
    assert srsran["ta_common"].equals(plain["ta_common_us"])
    assert srsran["epoch_timestamp"][0] == 1_777_291_202_000
    assert srsran["t_service"][0] - 1_777_291_200_000 == round(1e3 * plain["t_service_s"][0])
    with pytest.warns(SimsatWarning, match="replays one satellite"):
        exported(drive(), tmp_path, layout="sib19", testbed="oai")


@pytest.mark.parametrize("connections", [1, 2])
def test_the_network_trace_has_the_downtime_and_bits_of_the_service(tmp_path, connections):
    run = drive(connections=connections)
    rows, spans = exported(run, tmp_path, layout="network"), run.service_spans.collect()
    lost = spans.filter(pl.col("state") != "usable")
    down_s = rows.filter(link_up=0)["duration_s"].sum()
    assert 0 < down_s == pytest.approx((lost["end_s"] - lost["start_s"]).sum(), abs=1e-9)
    for rate, bits in (("downlink_bit_s", "bits"), ("uplink_bit_s", "uplink_bits")):
        assert (rows[rate] * rows["duration_s"]).sum() == pytest.approx(spans[bits].sum(), abs=1)
    assert {*range(400), *spans["start_s"]} <= set(rows["t_s"])
    assert rows["rtt_s"].is_null().equals(rows["link_up"] == 0)
    events = run.handovers.filter(event="handover").collect()
    assert set(rows.filter(handover=1)["t_s"]) == set(events["t_s"])
    logged = run.links.group_by("t_s").agg(pl.sum("throughput_bit_s"), "delay_s").collect()
    steps = rows.filter(link_up=1).join(logged, "t_s")
    assert (steps["downlink_bit_s"] / steps["throughput_bit_s"]).median() == pytest.approx(
        1, abs=0.1
    )
    for rtt_s, delays_s in steps["rtt_s", "delay_s"].rows():
        assert pytest.approx(rtt_s / 2 - 0.01, abs=1e-9) in delays_s
    part = exported(run, tmp_path, layout="network", start_s=100, end_s=200)
    assert_frame_equal(part, rows.filter(pl.col("t_s").is_between(100, 200, "left")))


def test_mahimahi_gets_a_line_for_each_packet(tmp_path, batch_bytes):
    """As mm-link reads it: whole milliseconds that never fall, and end at the trace's length."""
    spans = drive().service_spans.collect()
    batch_bytes(1 << 20)
    simsat.export(drive(), tmp_path / "car.down")
    for suffix, bits in (("down", "bits"), ("up", "uplink_bits")):
        lines = (tmp_path / f"car.{suffix}").read_text().split("\n")
        assert lines.pop() == "" and all(map(str.isdigit, lines))
        ms = np.array(lines, int)
        assert (np.diff(ms) >= 0).all() and ms[-1] == 400_000
        by_ends = ms[:-1].searchsorted(np.ceil(1e3 * spans["end_s"].to_numpy()), "right")
        assert len(ms) == pytest.approx(spans[bits].sum() / 12_000, abs=1)
        lost = ((spans["end_s"] - spans["start_s"] > 0.002) & (spans[bits] == 0)).to_numpy()
        before = ms[:-1].searchsorted(1e3 * spans["end_s"].to_numpy(), "right")
        assert lost.any() and (before[1:] == by_ends[:-1])[lost[1:]].all()


def test_another_layout_holds_one_connection(tmp_path):
    run = drive(connections=2)
    with pytest.warns(SimsatWarning, match="holds one connection"):
        first = exported(run, tmp_path, events=True)
    second = exported(run.connection(1), tmp_path, events=True)
    assert first["t_s"].is_unique().all() and first["satellite"][0] != second["satellite"][0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.csv", {"layout": "mahimahi"}, r"ends in \.down"),
        ("a.csv", {"layout": "network", "frequency_hz": 2e9}, "whole service"),
        ("a.csv", {"layout": "sib19", "testbed": "amarisoft"}, "oai or srsran"),
        ("a.csv", {"testbed": "oai"}, "set layout to sib19"),
        ("a.csv", {"events": True, "satellite": "leo-0-0"}, "Leave satellite out"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        simsat.export(drive(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
