"""The manual's code, the examples and the bundled scenarios all run.

A page's blocks run in order, in one empty folder. A block whose fence says `sketch` needs things
that only its reader has, such as a cluster, and is left out.
"""

import re
import runpy
import shlex
import sys
import tomllib

import pytest

import simsat
from simsat.cli import app
from simsat.scenario.loading.bundled import descriptions
from tests.docs.manual import FENCED, PAGES, ROOT

RUNNABLE = {
    page: blocks
    for page in PAGES
    if (
        blocks := [
            (kind, text)
            for kind, note, text in FENCED.findall(page.read_text("utf-8"))
            if "sketch" not in note
        ]
    )
}
# Commands that take too long for CI run with these options added.
SHORTER = {
    "run dataset": "--set simulation.duration_s=40 --set terminal.count=3",
    "compare mobility": "--set simulation.duration_s=3 --set terminal.count=1 --seeds 2",
}


def command(line):
    """Run the line's simsat command, if it has one."""
    words = shlex.split(line.rpartition("&&")[2], comments=True)
    if words[:1] == ["simsat"] or words[:3] == ["python", "-m", "simsat"]:
        words = words[words.index("simsat") + 1 :]
        assert not app(words + SHORTER.get(" ".join(words[:2]), "").split(), standalone_mode=False)


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_page_runs(page, tmp_path, monkeypatch):
    if "exceedance_percent=" in page.read_text("utf-8"):
        pytest.importorskip("itur")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for kind, text in RUNNABLE[page]:
        if kind == "python":
            exec(compile(text, str(page), "exec"), names)
        elif kind == "sh":
            for line in text.replace("\\\n", "").splitlines():
                command(line)
        elif kind == "toml" and "simulation" in (table := tomllib.loads(text)):
            assert simsat.Scenario.from_dict(table).simulation.duration_s > 0


@pytest.mark.filterwarnings("error::simsat.SimsatWarning")
@pytest.mark.parametrize("name", descriptions())
def test_a_bundled_scenario_gives_service(name):
    scenario = simsat.Scenario.from_file(name)
    start = scenario.with_settings(
        {"simulation.duration_s": min(scenario.simulation.duration_s, 600)}
    )
    assert simsat.statistics(simsat.run(start)).overall["availability"][0] > 0.3


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def table_of(lines):
    return [list(map(float, re.findall(r"-?\d+\.\d+", line))) for line in lines]


def test_the_readme_picture_is_drawn(tmp_path, monkeypatch):
    example("readme_picture.py", monkeypatch, tmp_path / "drive.png")
    assert (tmp_path / "drive.png").read_bytes().startswith(b"\x89PNG")


def test_the_predictor_beats_holding_the_last_value(monkeypatch, capsys):
    example("train_predictor.py", monkeypatch)
    held, linear, trained, floor = table_of(capsys.readouterr().out.splitlines()[2:])
    assert trained[1] < held[1] - 3
    assert all(f < t < one for f, t, one in zip(floor, trained, linear, strict=True))


def test_zero_forcing_wins_at_high_power_until_its_knowledge_is_old(monkeypatch, capsys):
    example("zero_forcing.py", monkeypatch)
    reuse, _, *aged = (row[-1] for row in table_of(capsys.readouterr().out.splitlines()[1:]))
    assert aged[0] > reuse and aged == sorted(aged, reverse=True) and aged[-1] < 0.7 * aged[0]


def test_the_download_loses_a_stall_for_each_handover(monkeypatch, capsys):
    example("download.py", monkeypatch)
    *handovers, last = capsys.readouterr().out.splitlines()
    took_s, unbroken_s = map(float, re.findall(r"([\d.]+) s", last))
    assert len(handovers) > 2
    assert took_s == pytest.approx(unbroken_s + 2 + 2.1 * len(handovers), abs=0.06)
