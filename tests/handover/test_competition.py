"""Terminals that compete for cells, and policies that decide."""

import math
import random
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import DecidingPolicy, InputError
from simsat.scenario.setup import set_up
from tests.handover.handover_cases import Scripted, at, equator, half_pass_s, rate_rad_s
from tests.scenarios import SHELL, tiny

TOWN = {
    "name": "u",
    "count": 12,
    "region": {"latitude_deg": [48, 48.2], "longitude_deg": [11, 11.3]},
}


def three(satellites, duration_s, **handover):
    """Terminals x, y and z in one place. Each satellite is its time overhead and its capacity."""
    table = equator({name: t_s for name, (t_s, _) in satellites.items()}, duration_s, **handover)
    table = table.to_dict()
    table["terminal"] = [table["terminal"][0] | {"name": name} for name in "xyz"]
    for section in table["constellation"]:
        section["capacity"] = satellites[section["name"]][1]
    return simsat.Scenario.from_dict(table)


def rows(run):
    columns = "t_s", "terminal", "event", "target", "reason"
    return (
        run.handovers.select(columns).sort("t_s", "terminal", maintain_order=True).collect().rows()
    )


def test_the_blocking_rate_matches_a_case_solved_by_hand():
    """Satellite a admits two, and b, which rises at 90 s, admits one."""
    scenario = three(
        {"a": (0.0, 2), "b": (90 + half_pass_s(), 1)}, 420, policy="sticky", retry_s=40
    )
    run, set_s = simsat.run(scenario), at(half_pass_s())
    assert rows(run) == [
        (0.0, "x", "attach", "a", "start"),
        (0.0, "y", "attach", "a", "start"),
        *((t_s, "z", "rejected", "a", "attach") for t_s in (0.0, 40.0, 80.0, 120.0)),
        (120.0, "z", "attach", "b", "usable"),
        (set_s, "x", "rejected", "b", "handover"),
        (set_s, "x", "loss", None, "set"),
        (set_s, "y", "rejected", "b", "handover"),
        (set_s, "y", "loss", None, "set"),
    ]
    figures = simsat.statistics(run)
    assert figures.service["rejections"].to_list() == [1, 1, 4]
    # Three attachments, and three first refusals: z's retries at a are no new requests.
    assert figures.overall["blocking_rate", "peak_load"].row(0) == (3 / 6, 2)
    assert figures.load.rows() == [
        (0.0, "a", None, 2),
        (120.0, "b", None, 1),
        (set_s, "a", None, 0),
    ]


@pytest.mark.parametrize("retry_s", [1, 50])
def test_the_blocking_rate_depends_on_neither_retries_nor_batches(retry_s, batch_bytes):
    """x and y attach to a. All of z's tries, until a sets, are one request."""
    batch_bytes(1600)
    scenario = three({"a": (0.0, 2)}, 200, retry_s=retry_s)
    run = simsat.run(scenario.with_settings({"simulation.block_s": 70}))
    service = simsat.statistics(run).service
    assert service["rejections", "blocking_rate"].rows() == [(0, 0), (0, 0), (200 / retry_s, 1)]


def test_a_prepared_cell_that_is_never_used_counts_as_an_admission():
    """All attach to a. Satellite b is nearly as strong, and has a place for one of them."""
    scenario = three({"a": (0.0, 3), "b": (60.0, 1)}, 5, policy="cho_a3")
    run = simsat.run(scenario)
    assert rows(run)[3:6] == [
        (1.0, "x", "prepared", "b", "handover"),
        (1.0, "y", "rejected", "b", "handover"),
        (1.0, "z", "rejected", "b", "handover"),
    ]
    figures = simsat.statistics(run)
    assert figures.overall["blocking_rate"][0] == 2 / 6 and len(figures.stays) == 3


def erlang_b(traffic, places):
    terms = [traffic**k / math.factorial(k) for k in range(places + 1)]
    return terms[-1] / sum(terms)


def test_blocking_follows_erlangs_formula():
    """A satellite passes over terminals strewn at random along the equator, which do not retry.

    They come into view as a Poisson process, and each holds its place for one pass: M/D/c/c.
    """
    count, places, mask_deg, arc_deg = 1000, 4, 85.0, 350.0
    duration_s = math.radians(arc_deg + 2) / rate_rad_s()
    strip = {"latitude_deg": [-1e-6, 1e-6], "longitude_deg": [1, 1 + arc_deg - 360]}
    settings = {
        "terminal": [{"name": "u", "count": count, "region": strip, "height_m": 0}],
        "constellation.capacity": places,
        "output.tables": ["handovers"],
    }
    handover = {"min_elevation_deg": mask_deg, "retry_s": 1000, "measurement_period_s": 1000}
    run = simsat.run(equator({"a": 0.0}, duration_s, settings, **handover))
    traffic = count * math.degrees(2 * half_pass_s(mask_deg) * rate_rad_s()) / arc_deg
    # Three standard deviations of 1,000 calls, as a simulation of this queue alone gives them.
    blocking = simsat.statistics(run).overall["blocking_rate"][0]
    assert blocking == pytest.approx(erlang_b(traffic, places), abs=0.025)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"handover.cells": "satellite", "constellation.capacity": 5}, "throughput of one beam"),
        ({"handover.policy": "least_loaded"}, "No constellation has a capacity"),
        ({"handover.ping_pong_s": 10}, "count as unnecessary"),
    ],
)
def test_settings_that_would_mislead_are_warned_of(settings, message):
    with pytest.warns(simsat.SimsatWarning, match=message):
        set_up(simsat.Scenario.from_file("mobility", settings))


def test_a_preparation_holds_its_place_and_the_first_listed_asks_first():
    scenario = three({"a": (0.0, 3), "b": (100.0, 1)}, 40, preparation_s=5, retry_s=100)
    found = rows(simsat.run(scenario, policy=Scripted(b={10: 1})))
    assert found[3:] == [
        (10.0, "y", "rejected", "b", "handover"),
        (10.0, "z", "rejected", "b", "handover"),
        (pytest.approx(15.0067, abs=1e-4), "x", "handover", "b", "policy"),
    ]


def test_a_full_target_gives_way_to_the_next_that_meets_the_condition():
    scenario = three({"a": (0.0, 3), "b": (100.0, 1), "c": (50.0, 1)}, 11, retry_s=100)
    found = rows(simsat.run(scenario, policy=Scripted(b={10: 2}, c={10: 1})))
    assert [row[1:4] for row in found[3:]] == [
        ("x", "handover", "b"),
        ("y", "rejected", "b"),
        ("y", "handover", "c"),
        ("z", "rejected", "b"),
    ]


def test_terminals_share_a_cells_throughput_equally():
    shared = three({"a": (0.0, 2), "b": (100.0, 5)}, 5).with_settings(
        {"channel.model": "free_space"}
    )
    run = simsat.run(shared)
    links = run.links.filter(t_s=2.0).collect()
    assert links["load"].to_list() == [2, 2, 1]
    whole_bit_s = 0.6 * 30e6 * np.log2(1 + 10 ** (links["sinr_db"].to_numpy() / 10))
    np.testing.assert_allclose(links["throughput_bit_s"], whole_bit_s / [2, 2, 1])
    rates = simsat.statistics(run).service["mean_throughput_bit_s"].to_numpy()
    fairness = simsat.statistics(run).overall["fairness"][0]
    assert fairness == pytest.approx(rates.sum() ** 2 / (3 * np.sum(rates**2))) and fairness < 0.95


def town(settings=None, capacity=3):
    base = {"simulation.duration_s": 200, "output.tables": ["links", "handovers"]}
    shell = SHELL | ({"capacity": capacity} if capacity else {})
    return tiny(base | (settings or {}), constellation=shell, terminal=TOWN)


def assert_same_tables(run, other):
    for table in ("links", "handovers"):
        frames = (
            getattr(each, table).sort("terminal", "t_s", maintain_order=True)
            for each in (run, other)
        )
        assert_frame_equal(*frames, check_exact=True)


@pytest.mark.parametrize("seed", range(8))
def test_no_cell_is_ever_above_its_capacity(seed):
    pick = random.Random(seed).choice
    handover = {
        "policy": ("cho_a3", "least_loaded", "strongest", "t1")[seed % 4],
        "preparation_s": pick([None, 0.5, 4]),
        "interruption_s": pick([0, 2]),
        "measurement_error_db": 3,
        "failure_snr_db": pick([None, -3]),
        "retry_s": pick([1, 7]),
    }
    capacity = pick([1, 2, 3])
    scenario = town({"handover": handover, "simulation.seed": seed}, capacity)
    if seed >= 6:
        settings = {"terminal.ue.count": 8, "constellation.leo.capacity": capacity}
        settings |= {
            "simulation.duration_s": 8,
            "handover.policy": ("cho_a3", "least_loaded")[seed % 2],
        }
        scenario = simsat.Scenario.from_file("mobility", settings)
    run = simsat.run(scenario)
    cells, most = {}, 0
    for _, group in (
        run.handovers.collect()
        .sort("t_s", maintain_order=True)
        .group_by("t_s", maintain_order=True)
    ):
        cells |= {name: (s, b) for name, s, b in group["terminal", "satellite", "beam"].rows()}
        taken = [cell for cell in cells.values() if cell[0]]
        most = max([most, *map(taken.count, taken)])
    assert most == capacity == simsat.statistics(run).overall["peak_load"][0]
    served = run.links.filter("serving").collect()
    assert served["load"].is_between(1, capacity).all()


def test_a_capacity_that_is_never_reached_changes_no_event():
    settings = {
        "handover.policy": "a3",
        "handover.preparation_s": 0.3,
        "output.tables": "handovers",
    }
    limited, free = (simsat.run(town(settings, capacity)) for capacity in (100, None))
    assert_frame_equal(limited.handovers, free.handovers, check_exact=True)


def test_least_loaded_spreads_what_highest_elevation_piles_up():
    def peak(policy):
        run = simsat.run(town({"handover.policy": policy, "simulation.duration_s": 5}, 100))
        in_view = simsat.run(run.scenario.with_settings({"output.tables": "passes"})).passes
        return simsat.statistics(run).overall["peak_load"][0], in_view.collect()[
            "satellite"
        ].n_unique()

    assert peak("highest_elevation")[0] == 12
    most, satellites = peak("least_loaded")
    assert most == -(-12 // satellites)


class Restless(DecidingPolicy):
    """Its choices depend on every earlier call, for any terminal."""

    def __init__(self):
        self.random, self.calls, self.rule = (
            np.random.default_rng(3),
            defaultdict(int),
            lambda n: n % 9 == 0,
        )

    def decide(self, candidates):
        self.calls[candidates.terminal] += 1
        if self.rule(self.calls[candidates.terminal]):
            return np.argmin(candidates.load + self.random.random(len(candidates)))
        return None


class Stop(Exception):
    pass


def interrupted(scenario, folder, policy, after):
    def progress(done, total):
        if done == after:
            raise Stop

    with pytest.raises(Stop):
        simsat.run(scenario, folder, policy=policy, progress=progress)


@pytest.mark.filterwarnings("error:The stored decisions")
def test_state_survives_blocks_workers_and_a_resume(tmp_path):
    policy, scenario = Restless(), town({"handover.preparation_s": 2.5})
    whole = simsat.run(scenario, policy=policy)
    assert not policy.calls and whole.handovers.filter(event="handover").collect().height > 50
    cut = scenario.with_settings({"simulation.block_s": 46})
    assert_same_tables(simsat.run(cut, policy=policy, workers=2), whole)
    for after in (2, 7):  # while it decides, and while it samples
        interrupted(cut, tmp_path / str(after), policy, after)
        steps = []
        resumed = simsat.run(
            cut,
            tmp_path / str(after),
            policy=policy,
            resume=True,
            progress=lambda done, _, steps=steps: steps.append(done),
        )
        assert steps[0] >= after
        assert_same_tables(resumed, whole)


def test_state_that_cannot_be_stored_is_decided_again(tmp_path):
    class Boxed(DecidingPolicy):
        def __init__(self):
            self.box = SimpleNamespace(calls=0)

        def decide(self, candidates):
            self.box.calls += 1
            return self.box.calls // 50 % len(candidates)

    scenario = town({"simulation.block_s": 20, "simulation.duration_s": 60})
    interrupted(scenario, tmp_path, Boxed(), 2)
    with pytest.warns(simsat.SimsatWarning, match="SimpleNamespace.*made again"):
        resumed = simsat.run(scenario, tmp_path, policy=Boxed(), resume=True)
    assert_same_tables(resumed, simsat.run(scenario, policy=Boxed()))


def test_a_policy_is_asked_at_its_times_and_when_its_satellite_sets():
    asked = []

    class Spy(DecidingPolicy):
        decision_period_s = 200

        def decide(self, seen):
            if seen.terminal == "y":
                asked.append(
                    (
                        seen.t_s,
                        seen.is_due,
                        seen.serving,
                        seen.satellite.tolist(),
                        seen.load.tolist(),
                    )
                )

    simsat.run(three({"a": (0.0, 3), "b": (500.0, 3)}, 420), policy=Spy())
    assert asked == [
        (0.0, True, None, ["a"], [1]),
        (200.0, True, 0, ["a", "b"], [3, 0]),
        (400.0, True, 0, ["a", "b"], [3, 0]),
        (at(half_pass_s()), False, None, ["b"], [1]),
    ]


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (DecidingPolicy.decide, "needs a method decide"),
        (lambda self, seen: "a", "returned 'a': return None, or the index"),
        (lambda self, seen: len(seen), "returned 1"),
        (lambda self, seen: seen.elevation, "Mine.decide failed at .*elevation_deg"),
    ],
)
def test_mistakes_in_a_deciding_policy(decide, message):
    with pytest.raises(InputError, match=message):
        simsat.run(
            equator({"a": 0.0}, 3), policy=type("Mine", (DecidingPolicy,), {"decide": decide})()
        )
