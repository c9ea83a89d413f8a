import io
import json
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import parse_qs

import matplotlib
import polars as pl
import pytest
from typer.testing import CliRunner

import simsat
from simsat.analysis.statistics.run_statistics import statistics
from simsat.analysis.statistics.summary import time_text
from simsat.cli import app
from simsat.engine.runner import Job
from simsat.report import plots, write_report
from simsat.report.page import contents, html_parts, terminals
from simsat.report.page.interactive import Interactive
from tests.report.drawn import drawn, points
from tests.scenarios import CAR, SHELL, tiny

ODD = '_$\\x$ <script>"&\U0010fffd'
EVENTS = {"channel.model": "none", "output.tables": ["handovers"]}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.pictures = [attributes["alt"] for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.words.append(data.replace("\xa0", " "))

    def after(self, label):
        return self.words[self.words.index(label) + 1]

    @property
    def held(self):
        return [words[10:-1] for words in self.words if words.startswith("Terminal “")]

    @property
    def linked_gaps(self):
        """The terminal and the start of each."""
        goals = (parse_qs(each["href"][1:]) for tag, each in self.tags if tag == "a")
        return [
            (self.held[int(goal["terminal"][0])], float(goal["start_s"][0]))
            for goal in goals
            if "start_s" in goal
        ]


def rc_params():
    """Asking for the backend would load pyplot."""
    return {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}


@pytest.fixture
def undrawn(monkeypatch):
    """Rendering takes most of a page's time."""
    monkeypatch.setattr(html_parts.Figure, "savefig", lambda *_, **__: None)


@pytest.mark.filterwarnings("error")
def test_a_page_stands_alone_and_keeps_names_as_text(tmp_path, monkeypatch):
    cars = [CAR | {"name": name} for name in (ODD, "<iframe>")]
    run = simsat.run(tiny(constellation=SHELL | {"name": "$\\y$"}, terminal=cars))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    before = rc_params()
    path = write_report(run, tmp_path / "a.html", terminals=[ODD])
    assert rc_params() == before
    page = Page(path)
    assert path.stat().st_size < 3e6
    assert len(page.pictures) == 5
    assert '_$\\x$ <script>"&[U+10FFFD]: sky plot' in page.pictures
    assert f"Terminal “{ODD}”" in page.words
    assert any("terminals=['<iframe>']" in words for words in page.words)
    assert not {"link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(each["href"].startswith("#") for _, each in page.tags if "href" in each)
    assert all(each["src"].startswith("data:") for _, each in page.tags if "src" in each)
    assert page.after("Handovers") == str(len(run.handovers.filter(event="handover").collect()))
    assert any(words.startswith(f"Doppler spectrum of {ODD}: shifts") for words in page.words)


@pytest.mark.filterwarnings("error")
def test_a_long_name_leaves_room_for_the_plot():
    cars = [CAR | {"name": "\U0010fffd" * 60}, CAR | {"latitude_deg": 90}]
    figure = plots.plot_service(simsat.run(tiny(EVENTS, terminal=cars)))
    figure.savefig(io.BytesIO(), dpi=30)
    assert drawn(figure, "outage")[0].axes.get_position().width > 0.5


def test_a_long_run_keeps_a_small_page_and_says_what_it_holds(tmp_path, undrawn):
    settings = {"channel.model": "none", "simulation.duration_s": 50_000, "simulation.step_s": 1}
    run = simsat.run(tiny(settings | {"handover.measurement_period_s": 60}))
    path = write_report(run, tmp_path / "a.html")
    words = Page(path).words
    assert "First service" in words and path.stat().st_size < 2.5e6
    assert any("in bins of 13 s" in each and "close-ups of 16.7 min" in each for each in words)


@pytest.mark.filterwarnings("ignore:The run in")
@pytest.mark.parametrize("name", ["run_v1", "run_v1_unfinished"])
def test_a_run_of_the_first_release_gets_every_part(tmp_path, undrawn, name):
    run = simsat.open_run(Path(__file__).parents[1] / "data" / name)
    words = Page(write_report(run, tmp_path / "a.html", terminals="car")).words
    assert {"SINR, while served", "SINR (dB)", "Fast fading (dB)", "Sky"} <= set(words)


def test_of_many_terminals_each_that_is_listed_leads_to_its_plots(tmp_path, monkeypatch):
    monkeypatch.setattr(contents._Page, "draw", lambda *_: [])
    monkeypatch.setattr(terminals, "_MOST_TERMINALS", 5)
    settings = {"handover.min_elevation_deg": 35, "simulation.step_s": 60}
    settings |= {"handover.measurement_period_s": 10, "output.tables": ["service_spans"]}
    run = simsat.run(tiny(settings, terminal={"count": 30, "region": {}}), out=tmp_path / "a run")
    path, figures = write_report(run, tmp_path / "it's.html"), statistics(run)
    page, ranked = Page(path), figures.service.sort("usable_share", "availability")
    served = ranked.filter(pl.col("availability") > 0)["terminal"].to_list()
    assert page.held[:2] == [served[0], served[len(served) // 2]]
    assert len(set(page.held) - set(served)) == 1 and "It is never served." in page.words
    assert set(page.words) & set(ranked["terminal"]) == set(page.held)
    gaps = figures.gaps.sort("duration_s", descending=True, maintain_order=True)
    gaps = gaps.select("terminal", "start_s").rows()
    assert page.linked_gaps == [gap for gap in gaps if gap[0] in served][:5]

    # The command works as it stands, and gives the worst terminal that was left out.
    (command,) = (words for words in page.words if words.startswith("simsat report "))
    assert CliRunner().invoke(app, shlex.split(command)[1:]).exit_code == 0
    other, name = Page(path), next(each for each in served if each not in page.held)
    assert other.held == [name]
    assert other.linked_gaps == [gap for gap in gaps if gap[0] == name][:5]
    assert "Of the terminals that this page holds." in other.words


def test_the_cards_account_for_all_the_lost_time(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(contents, "explorer", lambda *_: Interactive("", {}))
    settings = {"simulation.duration_s": 3000, "simulation.step_s": 30}
    run = simsat.run(simsat.Scenario.from_file("leo_geo", settings))
    words, (total,) = (
        Page(write_report(run, tmp_path / "a.html")).words,
        statistics(run).overall.to_dicts(),
    )
    remarks = {
        label: words[words.index(label) + 2] for label in ("Availability", "Gaps", "Throughput")
    }
    assert total["outage_s"] > 100 * total["interrupted_s"] > 0
    assert remarks["Availability"].startswith(f"{time_text(total['outage_s'])} in outage, ")
    assert remarks["Gaps"].startswith(f"{time_text(total['unusable_s'])} in all")
    assert remarks["Throughput"].endswith("at 2 GHz")
    assert words.index("Usable") < words.index("Gaps") < words.index("Availability")


@pytest.mark.parametrize("table", ["links", "passes", "handovers", "paths"])
@pytest.mark.parametrize("latitude_deg", [48, 90])
def test_any_one_table_makes_a_page_with_or_without_service(tmp_path, undrawn, table, latitude_deg):
    settings = {"output.tables": [table], "terminal.latitude_deg": latitude_deg}
    run = simsat.run(tiny(settings | {"simulation.duration_s": 1}))
    page = Page(write_report(run, tmp_path / "a.html"))
    text = " ".join(page.words)
    assert ("Availability" in page.words) == (table == "handovers")
    assert ("did not log links" in text) == (table != "links")
    assert ("car: sky plot" in page.pictures) == (table == "links" and latitude_deg == 48)
    assert page.pictures and not {"nan", "None", "inf"} & set(text.split())


@pytest.mark.parametrize("blocks", [0, 2])
def test_an_incomplete_run_shows_what_is_finished(tmp_path, undrawn, blocks):
    def stop(done, total):
        if done >= total * blocks / 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Job(tiny({"channel.model": "none", "simulation.block_s": 100}), tmp_path).run(stop)
    with pytest.warns(simsat.SimsatWarning, match="incomplete"):
        run = simsat.open_run(tmp_path)
    assert any("This run is incomplete" in words for words in Page(write_report(run)).words)
    if finished_s := run.terminals["finished_s"][0]:
        (line,) = drawn(plots.plot_link(run), "delay_s")
        assert points(line).shape[1] == finished_s == line.axes.get_xlim()[1] < 600


def test_the_command_writes_into_the_run_and_replaces_nothing_unasked(tmp_path, undrawn):
    simsat.run(tiny(EVENTS), out=tmp_path / "run")
    page = tmp_path / "run" / "report.html"

    def report(*options):
        return CliRunner().invoke(app, ["report", str(tmp_path / "run"), *options])

    page.write_text("mine")
    assert "--overwrite" in str(report().exception)
    assert "Did you mean 'car'" in str(report("--terminal", "cat", "--overwrite").exception)
    manifest = tmp_path / "run" / "manifest.json"
    assert "ends in .html" in str(report("--out", str(manifest), "--overwrite").exception)
    assert page.read_text() == "mine" and json.loads(manifest.read_text())
    assert report("--terminal", "car", "--overwrite").exit_code == 0
    assert Page(page).after("Availability") == "100 %"


@pytest.fixture(scope="module")
def plain():
    return simsat.run(tiny({"channel.model": "none"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_s": 700}, "no part of the run"),
        ({"end_s": float("nan")}, "no part of the run"),
        ({"frequency_hz": 2.0}, "no downlink carrier"),
        ({"terminal": "bus"}, "no terminal"),
    ],
)
def test_bad_arguments_are_named(plain, options, message):
    with pytest.raises(simsat.InputError, match=message):
        plots.plot_link(plain, **options)
