"""What the interactive plots hold, against the run's tables."""

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.analysis.statistics.run_statistics import statistics
from simsat.report import plots, style
from simsat.report.explorer import resolution, timeline_lanes, traces
from simsat.report.explorer.distributions import level_cdfs
from simsat.report.explorer.resolution import Resolution
from simsat.report.explorer.scene import scene
from simsat.report.span import Span, binned
from tests.scenarios import CAR, SHELL, tiny

pytestmark = pytest.mark.filterwarnings("ignore:simulation.step_s")
GAPPY = {"handover.min_elevation_deg": 40, "simulation.duration_s": 3000, "simulation.block_s": 700}


@pytest.fixture(scope="module")
def run():
    return simsat.run(tiny(GAPPY | {"channel.frequencies_hz": [2e9, 2.2e9]}))


@pytest.fixture
def coarse(run, monkeypatch):
    """As if the run were long."""
    for name, value in {"MOST_SAMPLES": 100, "BINS": 70, "CLOSE_SAMPLES": 50}.items():
        monkeypatch.setattr(resolution, name, value)
    return Resolution.of(Span.of(run, None, 0.0, None), statistics(run))


def test_bins_keep_every_extreme_and_close_ups_every_sample(run, coarse):
    rows = pl.concat(coarse.whole.serving("links", ["sinr_db"], [2e9, 2.2e9]))
    bins = binned(coarse.bins, rows.iter_slices(333), ["sinr_db"])[2.2e9]
    rows = rows.filter(frequency_hz=2.2e9)
    assert len(bins) < 180 and bins["count"].sum() == len(rows)
    for each in bins.iter_rows(named=True):
        own = rows.filter(pl.col("t_s").is_between(each["t_s"], each["last_s"]))["sinr_db"]
        assert (each["sinr_db_low"], each["sinr_db_high"]) == (own.min(), own.max())
        assert each["sinr_db_mean"] == pytest.approx(own.mean(), abs=1e-4)
    assert set(coarse.close_ups) == {"First service", "Start of the worst"}
    for span in coarse.close_ups.values():
        assert set(np.arange(span.start_s, span.end_s)) <= set(bins.filter(count=1)["t_s"])


def test_merged_lanes_keep_every_event_and_all_the_outage(run, coarse, monkeypatch):
    monkeypatch.setattr(timeline_lanes, "MOST_MARKS", 0)
    figures = statistics(run)
    found = {lane.title: lane for lane in timeline_lanes.lanes(coarse, figures)}
    (total,) = figures.overall.to_dicts()
    assert found["Outage"].marks["total_s"].sum() == pytest.approx(total["outage_s"])
    assert found["Outage"].marks["count"].sum() == total["outages"] > 1
    assert found["Gap"].marks["total_s"].sum() == pytest.approx(total["unusable_s"])
    start_s, end_s, _ = found["Gap"].longest
    assert end_s - start_s == pytest.approx(total["longest_gap_s"])
    assert found["Satellite"].marks["total_s"].sum() == pytest.approx(total["served_s"])
    blocked = run.links.filter(~pl.col("los"), frequency_hz=2e9).collect()
    assert found["Blocked"].is_merged and found["Blocked"].marks["total_s"].sum() == len(blocked)


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
def test_the_searches_of_a_narrow_beam_are_marked_for_their_length():
    settings = {"handover.preset": "3gpp", "handover.policy": "a3", "simulation.duration_s": 30}
    settings |= {"channel.frequencies_hz": 12e9, "output.tables": ["handovers"]}
    shell, car = SHELL | {"radio": "oneweb_ku"}, CAR | {"radio": "flat_panel_ku"}
    run = simsat.run(tiny(settings, constellation=shell, terminal=car))
    figures = statistics(run)
    lanes = timeline_lanes.lanes(Resolution.of(Span.of(run, None, 0.0, None), figures), figures)
    (marks,) = (lane.marks for lane in lanes if lane.title == "Search")
    rows = run.handovers.filter(event="interruption", reason="measurement").collect()
    np.testing.assert_allclose(marks["start_s", "total_s"], rows["t_s", "interruption_s"])
    assert marks["label"][0] == f"from {rows['source'][0]}: the terminal measures other satellites"


def test_fast_fading_of_a_blocked_link_is_rayleigh_about_0_db():
    run = simsat.run(tiny({"channel.state": "nlos", "simulation.step_s": 0.2}))
    rows = pl.concat(traces.fading(Span.of(run, None, 0.0, None), [2e9]))
    power = 10 ** (rows["fading_db"].to_numpy() / 10)
    # Of 3,000 independent samples: 5 standard errors, and 4.
    assert power.mean() == pytest.approx(1.0, abs=0.1)
    assert np.mean(power < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.022)


def test_the_cdfs_are_those_of_the_links(run):
    curves = level_cdfs(run, statistics(run))
    links = run.links.filter(frequency_hz=2.2e9).collect()
    sinr_db, percents = curves["sinr_db"][2.2e9]
    expected_db = np.percentile(links["sinr_db"].drop_nulls(), percents, method="inverted_cdf")
    assert np.median(np.abs(sinr_db - expected_db)) < 0.005
    assert sinr_db[[0, -1]] == pytest.approx(expected_db[[0, -1]], abs=0.005)
    bit_s, percents = curves["throughput_bit_s"][2.2e9]
    # Samples miss each end of an outage by up to a step.
    zeros, outages = (links["throughput_bit_s"] == 0).sum(), len(statistics(run).outages)
    assert zeros > 30 and abs(zeros - percents[bit_s == 0][-1] / 100 * len(links)) <= outages
    assert bit_s[-1] == pytest.approx(links["throughput_bit_s"].max(), rel=0.002)


@pytest.mark.parametrize("connections", [1, 2])
@pytest.mark.parametrize("more_tables", [[], ["service_spans"]])
def test_the_share_of_no_throughput_does_not_move_with_the_step(connections, more_tables):
    """Each handover falls on a step of 5 s, whose sample has no throughput."""
    settings = {"handover.measurement_period_s": 5, "handover.interruption_s": 0.5}
    settings |= {"output.tables": ["links", "handovers", *more_tables]}
    settings |= {"channel.frequencies_hz": [2e9, 2.2e9]}
    ship = CAR | {"environment": "open"}
    ships = [ship, ship | {"name": "ferry", "connections": connections}]
    coarse, fine = (
        simsat.run(tiny(settings | {"simulation.step_s": step_s}, terminal=ships))
        for step_s in (5, 0.1)
    )
    sampled, expected = (
        100 * (each.links.collect()["throughput_bit_s"] == 0).mean() for each in (coarse, fine)
    )
    assert sampled > 3 * expected > 0
    for bit_s, percents in level_cdfs(coarse, statistics(coarse))["throughput_bit_s"].values():
        # An interruption that begins between the fine steps is off by one of its five samples.
        assert percents[bit_s == 0][-1] == pytest.approx(expected, rel=0.2)


def test_the_load_is_that_which_shares_the_throughput():
    settings = {"simulation.step_s": 10, "channel.model": "none"}
    crowd = {"count": 8, "region": {"latitude_deg": [40, 50], "longitude_deg": [0, 15]}}
    run = simsat.run(tiny(settings, constellation=SHELL | {"capacity": 3}, terminal=crowd))
    span = Span.of(run, run.terminals["terminal"][3], 0.0, None)
    load = pl.concat(traces.cell_load(span, statistics(run)))["load"]
    assert load.n_unique() > 1
    assert load.to_list() == run.links.filter(terminal=span.terminal).collect()["load"].to_list()


@pytest.mark.filterwarnings("ignore:The radio of")
def test_a_terminal_is_plotted_on_the_carriers_that_serve_it():
    """The first carrier is that of a shell which never serves."""
    ku = SHELL | {"radio": "oneweb_ku", "min_elevation_deg": 90}
    ka = {"name": "geo", "kind": "geo", "longitude_deg": 10, "radio": "set1_geo_ka"}
    settings = {"channel.frequencies_hz": [12e9, 20e9], "simulation.step_s": 60}
    run = simsat.run(tiny(settings, constellation=[ku, ka], terminal=CAR | {"radio": "vsat"}))
    span = Span.of(run, None, 0.0, None)
    assert span.colours == {20e9: style.CARRIER_COLOURS[1]}
    assert pl.concat(traces.fading(span, [12e9, 20e9]))["frequency_hz"].unique().to_list() == [20e9]
    rows = pl.concat(span.serving("links", ["doppler_hz"], [12e9, 20e9]))
    assert rows.drop_nulls("doppler_hz")["frequency_hz"].unique().to_list() == [20e9]
    assert plots.plot_delay_profile(run).get_suptitle().endswith("at 20 GHz")
    curves = level_cdfs(run, statistics(run))
    assert list(curves["sinr_db"]) == [20e9] and not curves["throughput_bit_s"][12e9][0].any()


def scene_of(run):
    figures = statistics(run)
    return scene(Resolution.of(Span.of(run, None, 0.0, None), figures), figures)


def test_the_scene_has_every_satellite_in_view_without_their_links():
    settings = {"channel.model": "none", "simulation.step_s": 20}
    every = simsat.run(tiny(settings | {"channel.links": "visible"})).links.collect()
    found = scene_of(simsat.run(tiny(settings | {"output.tables": ["passes", "handovers"]})))
    rows = found.rows.with_columns(t_s=20.0 * pl.col("frame")).sort("t_s", "satellite")
    columns = "azimuth_deg", "elevation_deg"
    np.testing.assert_allclose(rows[columns], every.sort("t_s", "satellite")[columns], atol=1e-3)
    assert found.frames["satellite"].to_list() == every.filter("serving")["satellite"].to_list()


def test_earth_fixed_cells_lie_about_their_beams_centres():
    beams = {"tiers": 2, "spacing_deg": 3, "mode": "earth_fixed"}
    beams |= {"latitude_deg": 48, "longitude_deg": 12}
    shell = SHELL | {"radio": "set1_leo1200_s", "beams": beams}
    run = simsat.run(tiny({"channel.model": "none", "simulation.step_s": 60}, constellation=shell))
    (layout,) = scene_of(run).beams["layouts"]
    centres_m = run._rebuilt.network.payloads[0].end.beams.cells_ecef_m[:19, None]
    corners_m = layout["corners"].reshape(19, 6, 3)
    side_m = 1200e3 * np.sin(np.radians(3)) / np.sqrt(3)
    for others_m in (centres_m, np.roll(corners_m, 1, axis=1)):
        # Towards the edge, the slant stretches a cell by a few per cent.
        np.testing.assert_allclose(np.linalg.norm(corners_m - others_m, axis=-1), side_m, rtol=0.05)


def test_without_its_input_files_the_scene_has_the_logged_satellites(tmp_path):
    route = tmp_path / "route.csv"
    route.write_text("t_s,latitude_deg,longitude_deg\n0,48,11\n600,48.1,11.1\n")
    settings = {"channel.model": "none", "simulation.step_s": 20}
    terminal = {"name": CAR["name"], "track": str(route)}
    whole = scene_of(simsat.run(tiny(settings, terminal=terminal), out=tmp_path / "run"))
    route.unlink()
    found = scene_of(simsat.open_run(tmp_path / "run"))
    assert "only the logged satellites" in found.text and "logged" not in whole.text
    both = found.rows.join(whole.rows, ["frame", "satellite"])
    assert len(both) == 30 < len(whole.rows)
    for name in ("latitude_deg", "longitude_deg"):
        np.testing.assert_allclose(both[name], both[f"{name}_right"], atol=1e-3)
