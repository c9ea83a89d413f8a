"""`channel.cap_gain`, in runs of every family and model."""

import random
import warnings

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.link.budget import free_space_loss_db
from simsat.results.list_columns import list_matrix
from tests.scenarios import CAR, tiny

# High satellites over a fast car: where the blocked state's tail is longest, and many draws.
FAST = {"terminal.speed_m_s": 100, "simulation.duration_s": 300, "channel.atmosphere": False}
FAMILIES = [
    {},
    {"channel.parameters": "tr38811"},
    {"channel.parameters": "p681"},
    {"channel.model": "scatterer"},
    {"channel.model": "tdl"},
    {"channel.multipath": False},
]


def over_free_space(settings):
    """Each row's LOS blend, direct and scattered power, and the total that `links` logs."""
    run = simsat.run(tiny(FAST | {"channel.links": "visible"} | settings))
    paths, links = run.paths.collect(), run.links.drop_nulls("satellite").collect()
    free = 10 ** (-0.1 * free_space_loss_db(paths["range_m"].to_numpy(), 2e9))
    power = list_matrix(paths["power"]) / free[:, None]
    logged = 10 ** (0.1 * (links["shadow_fading_db"] - links["path_loss_db"]).to_numpy()) / free
    return links["los_blend"].to_numpy(), power[:, 0], power[:, 1:].sum(axis=1), logged


@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_nothing_blocked_or_scattered_exceeds_free_space(family):
    blend, direct, scattered, logged = over_free_space(family | {"channel.cap_gain": True})
    assert (blend == 0).sum() > 20
    assert scattered.max() <= 1 + 1e-5  # stored in single precision
    assert logged[blend == 0].max() <= 1 + 1e-12
    assert direct + scattered == pytest.approx(logged, rel=1e-4)


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_obstacles_add_no_power_in_a_random_scenario(seed):
    chance = random.Random(seed)
    settings = FAMILIES[seed % len(FAMILIES)] | {
        "simulation.seed": seed,
        "simulation.duration_s": 100,
        "simulation.step_s": chance.choice([1, 0.7]),
        "terminal.environment": chance.choice(["dense_urban", "urban", "suburban", "rural"]),
        "terminal.latitude_deg": chance.uniform(-60, 60),
        "terminal.speed_m_s": chance.choice([0, 14, 100]),
        "channel.frequencies_hz": chance.sample([2e9, 12e9, 20e9], 2),
        "channel.state": chance.choice(["auto", "auto", "los"]),
        "channel.links": "visible",
        "channel.cap_gain": True,
        "output.tables": "links",
    }
    links = simsat.run(tiny(settings)).links.drop_nulls("satellite").collect()
    free_db = free_space_loss_db((links["range_m"] * links["frequency_hz"]).to_numpy(), 1.0)
    excess_db = (links["shadow_fading_db"] - links["path_loss_db"]).to_numpy() + free_db
    assert len(links) > 200
    assert excess_db.max() <= 0.5 + 1e-9


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
@pytest.mark.parametrize("family", FAMILIES[:3], ids=str)
def test_the_strongest_link_in_a_city_does_not_beat_open_sky(family):
    def mean_bit_s(environment):
        settings = family | {
            "simulation.duration_s": 60,
            "terminal.environment": environment,
            "terminal.radio": "flat_panel_ku",
            "handover": {"policy": "strongest", "min_elevation_deg": 25},
            "channel.frequencies_hz": [12e9],
            "channel.cap_gain": True,
            "output.tables": "links",
        }
        starlink = {"kind": "preset", "preset": "starlink_1", "radio": "starlink_ku"}
        links = simsat.run(tiny(settings, constellation=starlink)).links.collect()
        return links["throughput_bit_s"].mean()

    assert mean_bit_s("dense_urban") < mean_bit_s("open")


def test_the_cap_cuts_the_tail_alone():
    drawn, held = (
        over_free_space({"channel.state": "nlos", "channel.cap_gain": on})[3]
        for on in (False, True)
    )
    assert drawn.max() > 10
    assert held == pytest.approx(drawn / (1 + drawn**4) ** 0.25)


def test_a_low_k_factor_does_not_drain_the_direct_path():
    (_, drained, scattered, drawn), (_, direct, _, total) = (
        over_free_space({"channel.state": "los", "channel.cap_gain": on}) for on in (False, True)
    )
    below = total < 10**0.05 - 1e-9
    assert (drained / scattered).min() < 0.5
    # At worst the scattered power is 2^−¼ of free space, and the sum is brought down to 0.5 dB.
    assert (direct / np.minimum(drawn, 1)).min() > 10**0.05 / (1 + 2**-0.25)
    assert direct[below] == pytest.approx(np.minimum(drawn, 1)[below], rel=1e-5)


def test_the_logged_k_factor_is_that_of_the_capped_paths():
    run = simsat.run(tiny(FAST | {"channel.state": "los", "channel.cap_gain": True}))
    power = list_matrix(run.paths.collect()["power"])
    logged_db = run.links.filter(pl.col("serving")).collect()["k_factor_db"].to_numpy()
    assert 10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1)) == pytest.approx(
        logged_db, abs=1e-3
    )


STRONGEST = FAST | {"handover.policy": "strongest"}


@pytest.mark.parametrize(
    ("table", "workers", "words"),
    [("links", 2, "has served"), ("paths", 1, "has served"), ("handovers", 1, "can serve")],
)
def test_serving_above_free_space_is_warned_of_and_noted(table, workers, words):
    scenario = tiny(STRONGEST | {"output.tables": table}, terminal=[CAR, CAR | {"name": "van"}])
    with pytest.warns(simsat.SimsatWarning, match=f"{words} blocked links.*cap_gain"):
        run = simsat.run(scenario.with_settings({"channel.state": "nlos"}), workers=workers)
    assert "cap_gain" in run.notes[-1]


def test_los_shadowing_above_free_space_is_warned_of_too():
    settings = {"simulation.duration_s": 20, "terminal.environment": "rural"}
    with pytest.warns(simsat.SimsatWarning, match="has served.*clear ones.*cap_gain"):
        run = simsat.run(tiny(STRONGEST | settings | {"output.tables": "links"}))
    assert run.links.collect()["los"].all()


@pytest.mark.parametrize("change", [{"channel.cap_gain": True}, {"handover.policy": "nearest"}])
def test_no_warning_with_the_cap_or_a_policy_that_ignores_power(change):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simsat.run(tiny(STRONGEST | {"output.tables": "links", "channel.state": "nlos"} | change))
