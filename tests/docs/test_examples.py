"""The manual's code, the examples and the bundled scenarios all run."""

import re

import pytest

import simsat
from simsat.scenario.loading.bundled import descriptions
from tests.docs.manual import FENCED, PAGES
from tests.docs.pages import agree, example, is_guide, pictures, run_page

EXTRAS = {"exceedance_percent=": "itur", "from simsat.rl import": "gymnasium"}


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if FENCED.search(page.read_text("utf-8"))],
    ids=lambda page: f"{page.parent.name}/{page.name}" if page.stem != "README" else page.name,
)
def test_a_page_runs_and_a_guide_shows_what_its_code_gives(page, tmp_path, monkeypatch):
    for sign, module in EXTRAS.items():
        if sign in page.read_text("utf-8"):
            pytest.importorskip(module)
    monkeypatch.chdir(tmp_path)
    for output in run_page(page):
        assert agree(output.shown, output.printed), (
            f"Run `python -m tests.docs.refresh {page.stem}`. It now prints:\n{output.printed}"
        )
    if is_guide(page):
        assert all(any(tmp_path.rglob(name)) for name in pictures(page))


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("usable  97.24 %; 14 gaps, -1,159 Hz", True),
        ("usable 97.25 %; 14 gaps, -1,158 Hz", False),
        ("usable 97.23 %; 15 gaps, -1,158 Hz", False),
        ("usable 97.23 %; 14 gaps, 1,158 Hz", False),
        ("served 97.23 %; 14 gaps, -1,158 Hz", False),
        ("usable 97.23 %; 14 gaps", False),
    ],
)
def test_an_output_may_differ_only_in_last_digits(printed, agrees):
    assert agree("usable 97.23 %; 14 gaps, -1,158 Hz", printed) == agrees


@pytest.mark.filterwarnings("error::simsat.SimsatWarning")
@pytest.mark.parametrize("name", descriptions())
def test_a_bundled_scenario_gives_service(name):
    scenario = simsat.Scenario.from_file(name)
    start = scenario.with_settings(
        {"simulation.duration_s": min(scenario.simulation.duration_s, 600)}
    )
    assert simsat.statistics(simsat.run(start)).overall["availability"][0] > 0.3


def table_of(lines):
    return [list(map(float, re.findall(r"-?\d+\.\d+", line))) for line in lines]


def test_the_readme_picture_is_drawn(tmp_path):
    example("readme_picture.py", tmp_path / "drive.png")
    assert (tmp_path / "drive.png").read_bytes().startswith(b"\x89PNG")


def test_the_predictor_beats_holding_the_last_value(monkeypatch):
    # The floor costs most of the time, and lies over 10 dB below the rest: a few windows show that.
    monkeypatch.setattr("simsat.results.export.baselines._FLOOR_WINDOWS", 8)
    held, linear, trained, floor = table_of(example("train_predictor.py").splitlines()[2:])
    assert trained[1] < held[1] - 3
    assert all(f < t < one for f, t, one in zip(floor, trained, linear, strict=True))


def test_zero_forcing_wins_at_high_power_until_its_knowledge_is_old():
    reuse, _, *aged = (row[-1] for row in table_of(example("zero_forcing.py").splitlines()[1:]))
    assert aged[0] > reuse and aged == sorted(aged, reverse=True) and aged[-1] < 0.7 * aged[0]


def test_the_download_loses_a_stall_for_each_handover():
    *handovers, last = example("download.py").splitlines()
    took_s, unbroken_s = map(float, re.findall(r"([\d.]+) s", last))
    assert len(handovers) > 2
    assert took_s == pytest.approx(unbroken_s + 2 + 2.1 * len(handovers), abs=0.06)
