"""What holds for any settings: the engine against its twin, and against its own tables."""

import random
from collections import Counter
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.orbits.horizon import Mask
from tests.handover.handover_cases import events
from tests.handover.handover_twin import assert_equals_twin
from tests.scenarios import CAR, SHELL, tiny

GEO = {"name": "geo", "kind": "geo", "longitude_deg": 10}
WALLS = [[0, 5], [80, 5], [80, 50], [130, 35], [130, 0], [300, 25]]
POLICIES = "highest_elevation nearest longest_visible sticky strongest a3 d2 t1".split()  # noqa: SIM905
pytestmark = pytest.mark.filterwarnings("ignore:handover.time_to_trigger_s")
SEEDS = [*range(40), 53, 61, 81]  # the last three lose a target that sets, which is rare


def drawn(seed):
    """Timers are long, and often multiples of the period, so that events overlap and coincide."""
    pick = random.Random(seed).choice
    handover = {
        "policy": POLICIES[seed % len(POLICIES)],
        "min_elevation_deg": pick([5, 15, 30]),
        "measurement_period_s": pick([1.0, 2.0, 2.0, 3.3]),
        "hysteresis": pick([0, 0, 1.5]),
        "time_to_trigger_s": pick([0, 0, 0.64, 2, 6.6]),
        "preparation_s": pick([None, 0, 3, 200]),
        "interruption_s": pick([0, 0.05, 2, 50]),
        "failure_snr_db": pick([None, None, -4, 0, 10]),
        "failure_timer_s": pick([0, 1, 2, 6.6]),
        "reattach_s": pick([0, 2, 12.5]),
        "offset_db": pick([-1, 0, 3]),
        "filter_coefficient": pick([0, 4, 19]),
        "lead_s": pick([1, 30]),
    }
    terminal = CAR | {"speed_m_s": pick([0, 2, 20]), "horizon": pick([[], [], WALLS])}
    terminal["latitude_deg"], terminal["longitude_deg"] = (
        pick([0, 35, 48, 66]),
        pick(range(-30, 50)),
    )
    settings = {f"handover.{key}": value for key, value in handover.items()} | {
        "simulation.duration_s": 900,
        "simulation.seed": seed,
        "channel.model": pick(["none", "stochastic", "stochastic"]),
        "output.tables": ["links", "passes", "handovers"],
    }
    return tiny(settings, constellation=pick([SHELL, SHELL, [SHELL, GEO]]), terminal=terminal)


@cache
def run_of(seed):
    return simsat.run(drawn(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engine_equals_its_twin(seed):
    assert_equals_twin(run_of(seed))


def test_the_drawn_settings_meet_every_kind_of_event():
    kinds = Counter(
        (event, reason, source is None)
        for seed in SEEDS
        for _, event, source, _, reason in events(run_of(seed))
    )
    assert set(kinds) == {
        *(("attach", reason, True) for reason in ("start", "rise", "usable", "failure")),
        ("handover", "policy", False),
        ("handover", "set", False),
        ("failure", "radio_link", False),
        ("failure", "target_set", False),
        ("failure", "target_set", True),
        ("loss", "set", False),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_neither_blocks_nor_steps_change_an_event(seed):
    pick = random.Random(seed).choice
    # Blocks that are shorter than a measurement period are slow, so those runs end early.
    block_s, duration_s = pick([(0.7, 15), (2, 40), (6.6, 120), (47, 900), (300, 900)])
    settings = {
        "simulation.block_s": block_s,
        "simulation.duration_s": duration_s,
        "simulation.step_s": pick([0.37, 1, 60]),
        "output.tables": ["handovers", "passes"],
    }
    whole, cut = run_of(seed), simsat.run(drawn(seed).with_settings(settings))
    expected = whole.handovers.filter(pl.col("t_s") < duration_s)
    assert_frame_equal(cut.handovers, expected, check_exact=True)
    assert_frame_equal(
        cut.passes.filter(~pl.col("cut_by_end")),
        whole.passes.filter(pl.col("set_s") < duration_s),
        check_exact=True,
    )


def spans(run):
    """From each event to the next, with the time from which its satellite serves."""
    end_s = pl.col("t_s").shift(-1, fill_value=run.scenario.simulation.duration_s)
    ready_s = (pl.col("t_s") + pl.col("interruption_s")).round(9)
    return run.handovers.with_columns(
        end_s=end_s, ready_s=ready_s.clip(upper_bound=end_s)
    ).collect()


@pytest.mark.parametrize("seed", SEEDS)
def test_service_is_from_one_satellite_above_the_mask_and_the_times_add_up(seed):
    run, duration_s = run_of(seed), 900
    links, table = run.links.collect(), spans(run)
    assert links["t_s"].to_list() == list(range(duration_s))
    served = links.filter("serving")
    mask = Mask(run.scenario.handover.min_elevation_deg, run.scenario.terminal[0].horizon)
    assert (
        served["elevation_deg"].to_numpy() >= mask.elevation_deg(served["azimuth_deg"].to_numpy())
    ).all()

    held = table.drop_nulls("satellite")
    within = held.join(run.passes.collect(), on="satellite").filter(
        pl.col("rise_s") <= pl.col("t_s"), pl.col("end_s") <= pl.col("set_s")
    )
    assert len(within) == len(held)
    expected = [None] * duration_s
    for satellite, ready_s, end_s in held.select("satellite", "ready_s", "end_s").rows():
        for step in range(int(np.ceil(ready_s)), int(np.ceil(end_s))):
            expected[step] = satellite
    assert links["satellite"].to_list() == expected

    lengths_s = table["end_s"] - table["t_s"]
    assert (lengths_s >= 0).all()
    outage_s = lengths_s.filter(table["satellite"].is_null()).sum()
    outage_s += table["t_s"][0] if len(table) else duration_s
    served_s = (held["end_s"] - held["ready_s"]).sum()
    interrupted_s = (held["ready_s"] - held["t_s"]).sum()
    assert served_s + interrupted_s + outage_s == pytest.approx(duration_s, abs=1e-6)
