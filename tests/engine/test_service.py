"""The figures that users quote do not move with the log, and agree with a very fine one."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import SimsatWarning
from simsat.analysis.statistics.summary import summarize
from tests.scenarios import CAR, SHELL, tiny

FIGURES = [
    *("usable_share", "two_way_share", "gaps", "longest_gap_s", "availability"),
    *("mean_throughput_bit_s", "mean_uplink_throughput_bit_s"),
]
FINE_S = 0.01


def drawn(seed, duration_s=120):
    """A random drive whose link is often near its threshold, which is where probes miss most."""
    chance = np.random.default_rng([26, seed])

    def any_of(*choices):
        return choices[chance.integers(len(choices))]

    terminal = CAR | {
        "environment": any_of("dense_urban", "urban", "suburban"),
        "speed_m_s": [25, 1.4, 14, 0, 80, 33][seed % 6],
        "heading_deg": float(chance.uniform(0, 360)),
        "radio": "handheld",
    }
    settings = {
        "simulation": {"duration_s": duration_s, "seed": seed},
        "handover": {
            "policy": any_of("strongest", "a3", "highest_elevation"),
            "measurement_period_s": any_of(0.2, 1.0),
            "interruption_s": any_of(0.0, 0.07, 0.4),
            "min_elevation_deg": any_of(10, 25, 40),
        },
        "channel": {"cap_gain": True, "parameters": any_of("jaeckel", "tr38811", "p681")},
        "link.min_sinr_db": any_of(-10, 0, 8),
        "output.tables": ["handovers", "service_spans"],
    }
    return tiny(settings, constellation=SHELL | {"radio": "set1_leo1200_s"}, terminal=terminal)


def against_fine_log(scenario):
    """Errors in points of usable and two-way time and in % of bits; long gaps, and those found."""
    spans = simsat.run(scenario).service_spans.collect()
    fine = scenario.with_settings({"simulation.step_s": FINE_S, "output.tables": ["links"]})
    down, up = (
        simsat.run(fine)
        .links.select("throughput_bit_s", "uplink_throughput_bit_s")
        .collect()
        .to_numpy()
        .T
    )
    share = (spans["end_s"] - spans["start_s"]) / scenario.simulation.duration_s
    edges = np.flatnonzero(np.diff(down == 0, prepend=False, append=False)).reshape(-1, 2)
    lost = spans.filter(pl.col("state") != "usable")
    found = [
        ((lost["start_s"] < end * FINE_S) & (lost["end_s"] > start * FINE_S)).any()
        for start, end in edges
        if (end - start) * FINE_S > 0.1
    ]
    return (
        100 * (share.filter(spans["state"] == "usable").sum() - np.mean(down > 0)),
        100 * (share.filter(spans["two_way"]).sum() - np.mean(up > 0)),
        100 * (spans["bits"].sum() / max(down.sum() * FINE_S, 1) - bool(down.any())),
        len(found),
        sum(found),
    )


def test_spans_agree_with_a_log_at_10_ms():
    rows = np.array([against_fine_log(drawn(seed)) for seed in (*range(6), 22, 29)])
    assert np.all(np.abs(rows[:, :3]) < [0.5, 0.5, 1.0]), rows
    assert rows[:, 3].sum() > 30 and rows[:, 4].sum() >= 0.9 * rows[:, 3].sum()


@pytest.mark.parametrize("seed", range(6))
def test_how_a_run_is_logged_changes_no_figure(seed, batch_bytes):
    scenario = drawn(seed, 60).with_settings({"link.other_satellites": seed % 2 == 0})
    first = simsat.statistics(simsat.run(scenario))
    batch_bytes(200_000)
    logged = {
        "simulation.step_s": 7.3,
        "simulation.block_s": 11.1,
        "output.tables": ["service_spans", "links"],
    }
    second = simsat.statistics(simsat.run(scenario.with_settings(logged)))
    assert_frame_equal(
        first.service.select(FIGURES), second.service.select(FIGURES), check_exact=True
    )
    assert_frame_equal(first.gaps, second.gaps, check_exact=True)


def test_workers_change_no_span(tmp_path):
    cars = [CAR | {"name": name, "heading_deg": k * 100} for k, name in enumerate("abc")]
    scenario = tiny(
        {"simulation.duration_s": 60, "output.tables": ["service_spans"]}, terminal=cars
    )
    alone, shared = simsat.run(scenario), simsat.run(scenario, tmp_path, workers=2)
    assert_frame_equal(
        alone.service_spans.collect(), shared.service_spans.collect(), check_exact=True
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_worse_world_gives_less_service(seed):
    def figures(settings):
        overall = simsat.statistics(simsat.run(drawn(seed).with_settings(settings))).overall
        return np.array(overall.select("usable_share", "mean_throughput_bit_s").row(0))

    blind = {"handover.policy": "highest_elevation", "handover.min_elevation_deg": 10}
    usual = figures(blind)
    for worse in (
        {"channel.margin_db": 10},
        {"handover.interruption_s": 3},
        {"link.other_satellites": True},
    ):
        assert np.all(figures(blind | worse) <= usual), worse
    assert np.all(figures(blind | {"channel.margin_db": 25}) < usual)


def test_spans_and_gaps_of_a_link_solved_by_hand():
    """Two terminals share a geostationary satellite's cell, until a weak one is left out."""
    sites = [
        {"name": n, "latitude_deg": 0, "longitude_deg": 0, "environment": "open"} for n in "abc"
    ]
    geo = {"kind": "geo", "longitude_deg": 0, "radio": "set1_geo_s", "capacity": 2}
    run = simsat.run(tiny({"simulation.duration_s": 100}, constellation=geo, terminal=sites))
    sinr_db = run.links.filter(terminal="a").collect()["sinr_db"][0]
    spans = run.service_spans.collect()
    assert spans.select("terminal", "start_s", "end_s", "state").rows() == [
        ("a", 0, 100, "usable"),
        ("b", 0, 100, "usable"),
        ("c", 0, 100, "outage"),
    ]
    alone = 0.6 * 30e6 * np.log2(1 + 10 ** (sinr_db / 10))
    assert spans["bits"].to_list() == pytest.approx([50 * alone, 50 * alone, 0], rel=1e-6)
    assert simsat.statistics(run).gaps.rows() == [("c", 0, 100, 100, "outage")]


def test_bits_follow_a_load_that_changes():
    crowd = {"terminal.count": 12, "constellation.capacity": 3, "simulation.duration_s": 10}
    tables = {"output.tables": ["links", "service_spans"], "simulation.step_s": FINE_S}
    run = simsat.run(
        simsat.Scenario.from_file("mobility", crowd | tables | {"simulation.block_s": 3})
    )
    links, spans = run.links.collect(), run.service_spans.collect()
    assert links["load"].n_unique() > 3
    for rate, bits in (("throughput_bit_s", "bits"), ("uplink_throughput_bit_s", "uplink_bits")):
        assert spans[bits].sum() == pytest.approx(links[rate].sum() * FINE_S, rel=0.01)


@pytest.mark.parametrize("table", ["service_spans", "links"])
@pytest.mark.parametrize(("tx_power_dbm", "share"), [(23, 1), (-30, 0)])
def test_a_terminal_that_the_satellite_cannot_hear_is_not_usable_both_ways(
    table, tx_power_dbm, share
):
    terminal = CAR | {
        "environment": "open",
        "radio": {"preset": "handheld", "tx_power_dbm": tx_power_dbm},
    }
    settings = {"simulation.duration_s": 60, "output.tables": ["handovers", table]}
    run = simsat.run(
        tiny(settings, constellation=SHELL | {"radio": "set1_leo1200_s"}, terminal=terminal)
    )
    row = simsat.statistics(run).overall.row(0, named=True)
    assert (row["usable_share"], row["two_way_share"]) == (1, share)
    assert (row["mean_uplink_throughput_bit_s"] > 0) == share
    assert ("both ways only 0.00 %" in summarize(run)) != share


def test_the_uplinks_interferers_hold_for_a_second_whatever_the_step():
    settings = {
        "link.uplink_interference": True,
        "simulation.duration_s": 3,
        "channel.model": "free_space",
    }
    run = simsat.run(simsat.Scenario.from_file("beams", settings | {"simulation.step_s": 0.05}))
    links = run.links.filter(terminal=run.terminals["terminal"][0]).collect()
    change_db = links["uplink_sinr_db"].diff().abs()
    is_new = links["t_s"] % 1 == 0
    assert change_db.filter(~is_new).median() < 0.1 < change_db.filter(is_new).max()


def test_an_estimate_from_biased_samples_warns():
    scenario = drawn(0, 20).with_settings(
        {"handover.policy": "strongest", "output.tables": ["links", "handovers"]}
    )
    with pytest.warns(SimsatWarning, match=r"may be too high.*service_spans"):
        assert simsat.statistics(simsat.run(scenario)).overall["gaps"][0] is None


if __name__ == "__main__":
    found = np.array([against_fine_log(drawn(seed, 600)) for seed in range(36)])
    print(
        "worst error in usable and two-way points, and in % of bits:", np.abs(found[:, :3]).max(0)
    )
    print("gaps longer than 0.1 s, and those found:", found[:, 3:].sum(0))
