import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import simsat
from simsat.analysis.statistics import tallies
from simsat.analysis.statistics.run_statistics import statistics
from tests.analysis.statistics.made_runs import a_pass, event, made_run
from tests.scenarios import SHELL, tiny

FRAMES = ("service", "stays", "outages", "jumps", "in_view", "pass_lengths", "elevation", "levels")
TIMELINE = [
    event(5, "attach", None, "A", reason="rise"),
    event(20, "handover", "A", "B", 1.0, delay_jump_s=-2e-3, doppler_jump_hz=30.0),
    event(25, "failure", "B", "B", reason="target_set"),  # an aborted preparation
    event(30, "handover", "B", "A", 1.0, delay_jump_s=1e-3, doppler_jump_hz=-50.0),  # just in time
    event(41, "handover", "A", "B", 1.0),  # too late for a ping-pong
    event(45, "handover", "B", "C", 1.0),  # quick, but not back
    event(45.5, "failure", None, None, reason="target_set"),  # C never served
    event(50, "attach", None, "B", reason="failure"),
    event(60, "failure", "B", None, reason="radio_link"),
    event(60, "attach", None, "A", reason="failure"),  # at once, so no outage
    event(70, "loss", "A", None, reason="set"),
    event(90, "attach", None, "C", reason="rise"),
    event(0, "attach", None, "G", reason="start", terminal="geo"),
]


@pytest.fixture(params=[1, 1 << 25], ids=["part by part", "at once"])
def _any_batch_size(request, batch_bytes):
    batch_bytes(request.param)


@pytest.mark.usefixtures("_any_batch_size")
def test_a_timeline_solved_by_hand():
    found = statistics(made_run(["never", "a", "geo"], block_s=10.0, handovers=TIMELINE))
    expected = {
        "terminal": ["never", "a", "geo"],
        "duration_s": [100, 100, 100],
        "served_s": [0, 67, 100],
        "interrupted_s": [0, 3.5, 0],
        "outage_s": [100, 29.5, 0],
        "availability": [0, 0.67, 1],
        "handovers": [0, 4, 0],
        "handovers_per_hour": [0, 144, 0],
        "mean_stay_s": [None, 9.5, None],
        "ping_pongs": [0, 1, 0],
        "failures": [0, 3, 0],
        "radio_link_failures": [0, 1, 0],
        "outages": [1, 3, 0],
        "longest_outage_s": [100, 20, 0],
        "beam_switches": [None, None, None],
        "max_delay_jump_s": [None, 0.002, None],
        "max_doppler_jump_hz": [None, 50, None],
    }
    assert found.service.select(*expected).to_dict(as_series=False) == expected
    assert found.stays.drop("beam").rows() == [
        ("a", "A", 5, 20, 15, "handover", "policy", False, False, False),
        ("a", "B", 21, 30, 9, "handover", "policy", True, False, False),
        ("a", "A", 31, 41, 10, "handover", "policy", False, False, False),
        ("a", "B", 42, 45, 3, "handover", "policy", False, False, False),
        ("a", "B", 50, 60, 10, "failure", "radio_link", False, False, False),
        ("a", "A", 60, 70, 10, "loss", "set", False, False, False),
        ("a", "C", 90, 100, 10, None, None, False, False, True),
        ("geo", "G", 0, 100, 100, None, None, False, True, True),
    ]
    assert found.outages.rows() == [
        ("never", 0, 100, 100, None, True, True),
        ("a", 0, 5, 5, None, True, False),
        ("a", 45.5, 50, 4.5, "target_set", False, False),
        ("a", 70, 90, 20, "set", False, False),
    ]
    assert found.jumps["t_s", "doppler_jump_hz"].head(2).rows() == [(20, 30), (30, -50)]
    pooled = "availability", "handovers_per_hour", "mean_stay_s", "outages", "longest_outage_s"
    assert found.overall.select(pooled).row(0) == pytest.approx((167 / 300, 48, 9.5, 4, 100))


def test_an_incomplete_run_counts_what_is_finished():
    passes = [a_pass(0, 100, "geo"), a_pass(5, 15), a_pass(0, 100)]
    run = made_run(["a", "geo", "late"], 10.0, [4, 10, 0], handovers=TIMELINE, passes=passes)
    found = statistics(run)
    assert found.service["duration_s", "served_s", "outage_s", "availability"].rows() == [
        (40, 33, 5, 33 / 40),
        (100, 100, 0, 1),
        (0, 0, 0, None),
    ]
    # The pass over a that is not yet logged would be missed.
    assert found.in_view.rows() == [("geo", 1, 100, 1)]


def test_an_interruption_ends_with_the_run():
    events = [event(0, "attach", None, "A"), event(99, "handover", "A", "B", 5.0)]
    found = statistics(made_run(handovers=events))
    assert found.service["served_s", "interrupted_s"].row(0) == (99, 1)
    assert found.stays["satellite"].to_list() == ["A"]


def test_passes_solved_by_hand():
    passes = [a_pass(0, 10), a_pass(10, 35), a_pass(30, 45), a_pass(60, 100), a_pass(0, 100, "b")]
    found = statistics(made_run("abc", block_s=10.0, passes=passes))
    assert found.in_view.drop("time_s").rows() == [
        ("a", 0, 0.15),
        ("a", 1, 0.8),
        ("a", 2, 0.05),
        ("b", 1, 1.0),
        ("c", 0, 1.0),
    ]
    assert found.pass_lengths.rows() == [
        (10, 20, 1, 1),
        (20, 30, 1, 0),
        (40, 50, 0, 1),
        (100, 110, 0, 1),
    ]
    pooled = "covered_share", "mean_in_view", "least_in_view", "most_in_view", "mean_pass_s"
    assert found.overall.select(pooled).row(0) == pytest.approx((185 / 300, 190 / 300, 0, 2, 20))


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 99), st.integers(1, 100))))
def test_in_view_equals_counting_second_by_second(drawn):
    passes = [a_pass(rise, min(rise + length, 100), name) for name, rise, length in drawn]
    counts = {name: np.zeros(100, int) for name in "abc"}
    for each in passes:
        counts[each["terminal"]][each["rise_s"] : each["set_s"]] += 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("simsat._numba.threads.BATCH_BYTES", 3200)
        found = statistics(made_run("abc", block_s=25.0, passes=passes)).in_view
    assert found.select("terminal", "in_view", pl.col("time_s").round(9)).rows() == [
        (name, count, seconds)
        for name in "abc"
        for count, seconds in enumerate(np.bincount(counts[name]))
        if seconds
    ]


def test_levels_that_are_missing_or_infinite():
    histogram = tallies.LevelHistogram()
    assert histogram.percentile_db(50) is None
    histogram.add(np.array([-np.inf, np.nan, 1.234, 7.0]))
    assert [histogram.percentile_db(p) for p in (5, 50, 95)] == [-np.inf, 1.23, 7.0]


ROUGH = {
    "simulation": {"duration_s": 1800, "step_s": 0.1, "block_s": 250},
    "handover": {
        "policy": "strongest",
        "min_elevation_deg": 25,
        "measurement_period_s": 1,
        "interruption_s": 0.5,
        "preparation_s": 2,
        "failure_snr_db": -5,
        "reattach_s": 3,
    },
    "channel.frequencies_hz": [2e9, 20e9],
    "output.tables": ["links", "passes", "handovers"],
}
CARS = {"count": 3, "region": {"latitude_deg": [20, 60]}, "speed_m_s": 20, "environment": "urban"}


@pytest.fixture(scope="module")
def rough():
    return simsat.run(tiny(ROUGH, terminal=CARS))


def test_stays_are_where_the_links_are_served(rough):
    found, links = statistics(rough), rough.links.filter(frequency_hz=2e9).collect()
    assert min(found.overall["failures", "outages", "ping_pongs"].row(0)) > 0
    for name, served_s, outage_s in found.service["terminal", "served_s", "outage_s"].rows():
        own, stays = links.filter(terminal=name), found.stays.filter(terminal=name)
        t_s, expected = own["t_s"].to_numpy(), np.full(len(own), None)
        for satellite, start_s, end_s in stays["satellite", "start_s", "end_s"].rows():
            expected[(start_s <= t_s) & (t_s < end_s)] = satellite
        logged = own.select(pl.when("serving").then("satellite")).to_series()
        assert logged.to_list() == expected.tolist()
        assert stays["duration_s"].sum() == pytest.approx(served_s, abs=1e-6)
        outages = found.outages.filter(terminal=name)
        assert outages["duration_s"].sum() == pytest.approx(outage_s, abs=1e-6)


def test_distributions_equal_those_of_the_whole_table(rough):
    found, served = statistics(rough), rough.links.filter("serving").collect()
    for row in found.levels.iter_rows(named=True):
        own = served.filter(frequency_hz=row["frequency_hz"])
        assert (row["samples"], row["los_share"]) == (len(own), pytest.approx(own["los"].mean()))
        exact_db = np.percentile(own["snr_db"], [5, 50, 95], method="inverted_cdf")
        assert [row[f"snr_p{p}_db"] for p in (5, 50, 95)] == pytest.approx(exact_db, abs=0.005)
    elevation_deg = served.filter(frequency_hz=2e9)["elevation_deg"]
    counts, _ = np.histogram(elevation_deg, np.arange(found.elevation["from_deg"][0], 91))
    assert found.elevation["samples"].to_list() == counts.tolist()
    assert found.elevation["share"].sum() == pytest.approx(1)
    assert found.overall["mean_elevation_deg"][0] == pytest.approx(elevation_deg.mean())


def test_blocks_and_a_folder_change_nothing(rough, tmp_path):
    simsat.run(rough.scenario.with_settings({"simulation.block_s": 1800}), tmp_path)
    here, there = statistics(rough), statistics(simsat.open_run(tmp_path))
    for name in (*FRAMES, "overall"):
        assert_frame_equal(getattr(here, name), getattr(there, name))


@pytest.mark.parametrize(
    ("table", "filled"),
    [
        ("handovers", {"service", "stays", "jumps"}),
        ("passes", {"in_view", "pass_lengths"}),
        ("links", {"elevation", "levels"}),
        ("paths", {"elevation", "levels"}),
    ],
)
def test_tables_that_were_not_logged_leave_empty_frames(rough, table, filled):
    found = statistics(simsat.run(tiny({"output.tables": table, "channel.model": "free_space"})))
    assert {name for name in FRAMES if len(getattr(found, name))} == filled
    for name in (*FRAMES, "overall"):
        assert getattr(found, name).schema == getattr(statistics(rough), name).schema
    assert (found.overall["handovers"][0] is None) == (table != "handovers")
    assert (found.overall["snr_p50_db"][0] is None) == (table != "links")


def test_beam_switches_are_counted_apart():
    shell = {**SHELL, "radio": "set1_leo1200_s", "beams": {"tiers": 6}}
    run = simsat.run(tiny({"output.tables": "handovers"}, constellation=shell))
    found = statistics(run).overall
    assert found["beam_switches"][0] == len(run.beam_switches.collect()) > 0
    assert found["handovers"][0] == len(run.handovers.filter(event="handover").collect())


def test_a_folder_is_not_a_run():
    with pytest.raises(simsat.InputError, match="open_run"):
        statistics("outputs/drive")
