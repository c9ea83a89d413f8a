"""The Gymnasium environment, and an agent that goes back in as a policy."""

import copy
import pickle
import re
import runpy
import sys

import numpy as np
import pytest

import simsat
from simsat import InputError
from tests.docs.manual import ROOT
from tests.scenarios import CAR, SHELL, tiny

gymnasium = pytest.importorskip("gymnasium")

SETTINGS = {
    "handover.interruption_s": 0.25,
    "output.tables": ["links", "handovers"],
    "channel.cap_gain": True,
}
SCENARIO = tiny(SETTINGS | {"simulation.duration_s": 300}, terminal=CAR | {"environment": "urban"})


def strongest(observation, mask):
    sinr = np.where(observation[:, 0] > 0, observation[:, simsat.rl.FEATURES.index("sinr_db")], -2)
    return int(np.where(mask, sinr, -3).argmax())


def episode(env, agent, **reset):
    (observation, info), steps, over = env.reset(**reset), [], False
    while not over:
        observation, reward, _, over, info = env.step(agent(observation, info["action_mask"]))
        steps.append((info["t_s"], info["handovers"], reward))
    return steps


def test_the_environment_passes_gymnasiums_checks():
    from gymnasium.utils.env_checker import check_env

    check_env(simsat.rl.HandoverEnv(SCENARIO, episode_s=20), skip_render_check=True)


def test_an_agent_that_could_exploit_unbounded_shadowing_is_warned_of():
    with pytest.warns(simsat.SimsatWarning, match="can learn.*cap_gain"):
        simsat.rl.HandoverEnv(SCENARIO.with_settings({"channel.cap_gain": False}))


@pytest.mark.parametrize("wrong", [{"episode_s": 301}, {"reward": 1.0}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        simsat.rl.HandoverEnv(SCENARIO, **wrong)


def test_a_seed_fixes_an_episode():
    env = simsat.rl.HandoverEnv(SCENARIO, episode_s=20)
    first, other, again = (episode(env, strongest, seed=seed) for seed in (1, 2, 1))
    assert first == again and len(first) == len(other) == 20 and first[0][0] != other[0][0]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_an_agent_decides_in_a_run_as_it_did_in_the_environment():
    env = simsat.rl.HandoverEnv(SCENARIO, slots=4)
    steps = episode(env, strongest, options={"seed": 0})
    run = simsat.run(SCENARIO, policy=env.policy(strongest))
    handovers_s = [t_s - 1 for t_s, handovers, _ in steps if handovers]
    logged_s = run.handovers.filter(event="handover").collect()["t_s"]
    assert len(handovers_s) > 5 and handovers_s == logged_s.filter(logged_s < 299).floor().to_list()

    sinr_db = dict(run.links.select("t_s", "sinr_db").drop_nulls().collect().rows())
    for t_s, handovers, reward in steps:
        if t_s in sinr_db:
            rate = np.log2(1 + 10 ** (sinr_db[t_s] / 10))
            assert reward == pytest.approx((1 - 0.25 * handovers) * rate - 2 * handovers)

    table = simsat.compare(SCENARIO, {"handover.policy": ["sticky", env.policy(strongest)]})
    assert table["handover.policy", "handovers"].row(1) == ("AgentPolicy", len(logged_s))


def test_a_full_cell_is_masked_and_the_reward_can_be_replaced():
    terminals = [CAR | {"name": "other"}, CAR]
    scenario = tiny(SETTINGS, constellation=SHELL | {"capacity": 1}, terminal=terminals)
    env = simsat.rl.HandoverEnv(
        scenario, "car", slots=20, reward=lambda outcome, seen: seen.load.sum()
    )
    env.reset(options={"seed": 0})
    observation, reward, *_ = env.step(0)
    assert reward == 2 and observation[1, -1] == 1
    assert env.action_masks()[:3].tolist() == [True, False, True] and not env.action_masks()[-1]
    assert env.step(1)[-1]["rejections"] == 0 and env.step(2)[-1]["handovers"] == 1
    with pytest.raises(InputError, match="give a slot, 0 to 19"):
        env.step(20)


def test_the_example_learns_to_beat_the_highest_satellite(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["learn_handover.py", "1"])
    runpy.run_path(str(ROOT / "examples" / "learn_handover.py"), run_name="__main__")
    highest, learned = map(float, re.findall(r": (-?[\d.]+)\n", capsys.readouterr().out))
    assert learned > highest


def test_gymnasium_makes_it_and_samples_with_its_mask():
    env = gymnasium.make(
        "simsat.rl:simsat/Handover-v0", scenario=SCENARIO, slots=20, render_mode=None
    )
    with pytest.raises(gymnasium.error.ResetNeeded, match="before action_masks"):
        env.unwrapped.action_masks()
    mask = env.reset(seed=0)[1]["action_mask"]
    env.action_space.seed(0)
    assert {env.action_space.sample(mask) for _ in range(300)} == set(np.flatnonzero(mask))
    assert mask.dtype == bool and not mask.all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_each_gives_its_run(clone):
    env = clone(simsat.rl.HandoverEnv(SCENARIO.with_settings({"simulation.duration_s": 12})))
    env.reset(seed=3)
    for action in (1, 0, 2):
        env.step(action)
    envs = env, clone(env)
    steps = [[each.step(k % 3) for k in range(8)] for each in envs]
    np.testing.assert_equal(*steps)
    first, second = (each.simulation.result().handovers.collect() for each in envs)
    assert steps[0][-1][3] and first.equals(second) and len(first) > 5
    np.testing.assert_equal(*(each.reset() for each in envs))
