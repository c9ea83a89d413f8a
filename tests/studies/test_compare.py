import tempfile
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.analysis.statistics.run_statistics import statistics
from simsat.studies import compare as study
from simsat.studies.compare import compare
from tests.scenarios import CAR, SHELL, tiny

GEOMETRY = {"channel.model": "none", "output.tables": "handovers"}
URBAN = {**CAR, "environment": "urban"}


@pytest.fixture
def runs(monkeypatch):
    """The scenarios that get run."""
    seen = []

    def run(scenario, *args, **options):
        seen.append(scenario)
        return simsat.run(scenario, *args, **options)

    monkeypatch.setattr(study, "run", run)
    return seen


def test_each_row_is_that_of_a_run_of_its_own(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    scenario, steps = tiny({"channel.links": "visible", "simulation.step_s": 5}, terminal=URBAN), []
    vary = {"handover.policy": ["sticky", "a3"], "handover.min_elevation_deg": np.array([10, 25])}
    frame = compare(scenario, vary, progress=lambda done, total: steps.append(done / total))
    assert frame.select(*vary).rows() == [("sticky", 10), ("sticky", 25), ("a3", 10), ("a3", 25)]
    for k, setting in enumerate(frame.select(*vary).iter_rows(named=True)):
        alone = statistics(simsat.run(scenario.with_settings(setting))).overall
        assert_frame_equal(frame.drop(*vary)[k], alone)
    assert {each.output.tables for each in runs} == {
        ("handovers", "passes", "service_spans", "links")
    }
    assert steps == sorted(steps) and steps[-1] == 1
    assert not any(tmp_path.iterdir())


def test_other_carriers_leave_the_channel_as_it_is_and_another_seed_does_not():
    vary = {"simulation.seed": [1, 2], "channel.frequencies_hz": [[2e9], [2e9, 20e9]]}
    frame = compare(tiny({"handover.policy": "strongest"}, terminal=URBAN), vary)
    assert frame["channel.frequencies_hz"][:2].to_list() == ["[2e+09]", "[2e+09, 2e+10]"]
    first, second, reseeded, _ = frame.drop(*vary).rows()
    assert first == second != reseeded


def test_a_scenario_without_samples_gets_none(runs):
    frame = compare(tiny(GEOMETRY), {"handover.hysteresis": [0, 2.5]})
    assert runs[0].output.tables == ("handovers", "passes", "service_spans")
    assert frame["usable_share"].count() == 0
    assert frame["handover.hysteresis"].to_list() == [0.0, 2.5]
    assert frame["mean_elevation_deg"].to_list() == [None, None]


def test_element_files_share_one_start(runs, tmp_path):
    orbit = "15.1,0.001,53,0,0,0,0"
    (tmp_path / "orbits.csv").write_text(
        "NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
        "ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR\n"
        f"1,2026-01-01T00:00:00,{orbit}\n2,2026-01-02T00:00:00,{orbit}\n"
    )
    real = {"kind": "file", "path": str(tmp_path / "orbits.csv")}
    compare(tiny(GEOMETRY, constellation=real), {"constellation.numbers": [["1"], ["1", "2"]]})
    assert [each.simulation.start.day for each in runs] == [2, 2]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"handover.policy": ["sticky", "stiky"]}, "With handover.policy=stiky: .*'sticky'"),
        ({"terminal.environment": ["urban", "absent.csv"]}, "absent.csv"),
        ({"simulation.step_s": [1, 1e-8], "simulation.duration_s": [1e8]}, "The run needs"),
        ({"handover.policy": "sticky"}, "list of one or more"),
        ({"handover.policy": []}, "list of one or more"),
        ({"policy": ["sticky"]}, "its section"),
        ({"constellation": [["lea"]]}, "no constellation 'lea'.*'leo'"),
        ({"constellation": [[]]}, "no list of constellations"),
        ({"constellation": [["leo", "leo"]]}, "two are called"),
        ({}, "nothing to vary"),
        ({"simulation.seed": range(200), "handover.hysteresis": range(200)}, "40,000 settings"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_runs(runs, tmp_path, vary, message):
    with pytest.raises(simsat.InputError, match=message):
        compare(tiny(), vary, tmp_path / "out")
    assert not runs and not any(tmp_path.iterdir())


def test_a_warning_is_given_once():
    scenario = tiny({"channel.frequencies_hz": 1.5e9, "output.tables": "handovers"})
    with pytest.warns(simsat.SimsatWarning) as caught:
        compare(scenario, {"simulation.seed": [1, 2]})
    messages = [str(each.message) for each in caught]
    assert len(set(messages)) == len(messages)
    assert sum("extrapolated" in message for message in messages) == 1


def test_the_file_keeps_text_as_text_and_is_never_replaced(tmp_path):
    vary = {"terminal.name": ["=1+1", "car"], "terminal.latitude_deg": [-5]}
    frame = compare(tiny(GEOMETRY), vary, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["compare.csv"]
    written = pl.read_csv(tmp_path / "compare.csv", schema=frame.schema)
    assert written.select(*vary).rows() == [("'=1+1", -5), ("car", -5)]
    assert_frame_equal(written.drop(*vary), frame.drop(*vary))
    with pytest.raises(simsat.InputError, match="not an empty folder"):
        compare(tiny(GEOMETRY), vary, tmp_path)


def test_seeds_give_means_with_students_intervals(tmp_path):
    settings = {"simulation.step_s": 10, "simulation.seed": 7, "output.tables": "links"}
    scenario = tiny(settings, terminal=URBAN)
    frame = compare(scenario, {"handover.policy": ["sticky", "nearest"]}, tmp_path / "c", seeds=3)
    each = pl.read_csv(tmp_path / "c" / "compare_seeds.csv").filter(
        pl.col("handover.policy") == "nearest"
    )
    alone = compare(
        scenario.with_settings({"handover.policy": "nearest"}), {"simulation.seed": [7, 8, 9]}
    )["mean_throughput_bit_s"].to_numpy()
    assert each["seed"].to_list() == [7, 8, 9]
    assert each["mean_throughput_bit_s"].to_numpy() == pytest.approx(alone)
    assert alone.std() > 0
    row = frame.row(1, named=True)
    assert row["mean_throughput_bit_s"] == pytest.approx(alone.mean())
    half_width = 4.3027 * alone.std(ddof=1) / np.sqrt(3)  # from a table of t, to its digits
    assert row["mean_throughput_bit_s_ci95"] == pytest.approx(half_width, rel=2e-5)
    assert (row["seeds"], row["handovers_ci95"], row["beam_switches_ci95"]) == (3, 0, None)


@pytest.mark.parametrize(("key", "seeds"), [("simulation.step_s", 0), ("simulation.seed", 2)])
def test_bad_seeds_are_refused(key, seeds):
    with pytest.raises(simsat.InputError, match="seeds"):
        compare(tiny(), {key: [1, 2]}, seeds=seeds)


def test_usable_time_is_measured_unasked_and_whatever_the_step():
    settings = {"simulation.duration_s": 60, "handover.measurement_period_s": 1}
    scenario = tiny(settings | {"output.tables": "handovers"}, terminal=URBAN)
    frame = compare(scenario, {"simulation.step_s": [0.1, 20]})
    fine, coarse = frame["usable_share", "gaps", "longest_gap_s", "mean_throughput_bit_s"].rows()
    assert fine == coarse
    assert 0 < fine[0] < 1 <= fine[1]


SPARSE = GEOMETRY | {"handover.min_elevation_deg": 40, "simulation.duration_s": 900}
ONE = {"handover.policy": ["sticky"]}


def test_seeds_that_leave_the_orbits_alone_are_warned_of():
    with pytest.warns(simsat.SimsatWarning, match="did not move availability.*random_start"):
        compare(tiny(SPARSE), ONE, seeds=2)
    with warnings.catch_warnings(action="error"):
        compare(tiny(SPARSE), ONE, seeds=2, random_start=True)
        compare(tiny(SPARSE, constellation={"kind": "geo", "longitude_deg": 10}), ONE, seeds=2)


def test_with_random_starts_the_interval_holds_the_mean_of_a_whole_day():
    row = compare(tiny(SPARSE), ONE, seeds=12, random_start=True).row(0, named=True)
    parked = {"terminal.speed_m_s": 0, "simulation.duration_s": 86_400}
    day = compare(tiny(SPARSE | parked), ONE)["availability"].item()
    assert abs(row["availability"] - day) < row["availability_ci95"] < 0.2


def test_each_seeds_row_is_the_run_begun_that_much_later(runs):
    scenario = tiny(SPARSE | {"simulation.start": "2026-01-01T00:00:00Z"})
    vary = {"handover.policy": ["sticky", "nearest"]}
    frame = compare(scenario, vary, seeds=2, random_start=True, per_seed=True)
    assert frame["seed"].to_list() == [0, 1, 0, 1]
    delays_s = frame["start_delay_s"].to_list()
    assert delays_s[0] == delays_s[2] != delays_s[1] == delays_s[3]
    assert (runs[1].simulation.start - scenario.simulation.start).total_seconds() == delays_s[1]
    later, first = runs[1].satellite_states(0), scenario.satellite_states(delays_s[1])
    assert_frame_equal(later.drop("t_s"), first.drop("t_s"))
    alone = statistics(simsat.run(runs[1])).overall
    assert_frame_equal(frame[1].select(alone.columns), alone)


def test_a_dated_track_cannot_start_at_random():
    dated = tiny(GEOMETRY, terminal={"track": "absent.gpx", "track_time": "utc"})
    with pytest.raises(simsat.InputError, match="random_start cannot move a track"):
        compare(dated, ONE, random_start=True)


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
def test_constellations_are_varied_by_name_or_table_and_keep_their_bands(runs):
    leo = SHELL | {"radio": "oneweb_ku"}
    geo = {"name": "geo", "kind": "geo", "longitude_deg": 10, "radio": "set1_geo_ka"}
    settings = GEOMETRY | {"channel.frequencies_hz": [12e9, 20e9]}
    other = geo | {"name": "far", "longitude_deg": 170}
    vary = {"constellation.capacity": [5], "constellation": ["geo", ["leo", "geo"], [other]]}
    frame = compare(tiny(settings, constellation=[leo, geo]), vary)
    assert frame["constellation"].to_list() == ["geo", "leo + geo", "far"]
    assert frame["availability"].to_list() == [1, 1, 0]
    assert [(c.frequencies_hz, c.capacity) for c in runs[0].constellation] == [((20e9,), 5)]
    assert "capacity" not in other
