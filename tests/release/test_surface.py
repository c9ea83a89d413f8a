"""All that a release made public still exists, in a form that its users' programs can call."""

import json
from pathlib import Path

import pytest

from tests.release import surface

FILES = sorted((Path(__file__).parents[1] / "data").glob("surface_*.json"))
# Programs are handed these. The manual gives them no constructor, and theirs take private objects.
MADE_BY_SIMSAT = ("simsat.Sky", "simsat.Candidates")


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def test_released_names_take_their_released_arguments(released):
    today = surface.library(released["names"])
    assert not set(released["library"]) - set(today)
    for name, old in released["library"].items():
        if name in MADE_BY_SIMSAT:
            continue
        new = today[name]
        by_position = [argument for argument, positional, _ in old if positional]
        leading = [argument for argument, positional, _ in new if positional][: len(by_position)]
        assert leading == by_position, name
        assert {each[0] for each in old} <= {each[0] for each in new}, name
        assert {each[0] for each in new if each[2]} <= {each[0] for each in old if each[2]}, name


def test_released_commands_keep_their_flags(released):
    today = surface.commands()
    for name, flags in released["commands"].items():
        assert {flag for flag in flags if flag.startswith("-")} <= set(today[name]), name


def test_released_scenario_keys_and_values_remain(released):
    assert not set(released["keys"]) - set(surface.scenario_keys())


def test_released_columns_keep_their_names_and_types(released):
    assert not set(released["columns"]) - set(surface.columns())
