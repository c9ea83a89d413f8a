"""What a reader does with the page, in any browser: test_browser.py and firefox.py run these.

A `Reader` has a real pointer and wheel. Scripts only look at the page, and scroll it.
"""

from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.report import write_report
from simsat.report.page import contents
from tests.scenarios import CAR, tiny

WIDTHS = (420, 1400)
_PRELUDE = """
    const section = document.querySelector("section:not([hidden])");
    const explorer = section.querySelector(".explorer").explorer;
    const find = (selector) => section.querySelector(selector) ?? document.querySelector(selector);
    const centre = (box) => [box.x + box.width / 2, box.y + box.height / 2];
"""


def write_page(run, path, terminals=None):
    """The page without its pictures, which take most of the time."""
    with patch.object(contents._Page, "draw", lambda *_: []):
        return write_report(run, path, terminals=terminals).as_uri()


def failing_run():
    """Two cars in town, whose links fail in blockages, with a handover between few logged steps."""
    settings = {"simulation.step_s": 20, "channel.frequencies_hz": [2e9, 2.2e9, 2.4e9]}
    settings |= {"handover.measurement_period_s": 1, "handover.failure_sinr_db": 0}
    settings |= {"output.tables": ["links", "passes", "handovers", "service_spans"]}
    cars = [CAR | {"name": name, "latitude_deg": at} for name, at in (("a", 48), ("b", 40))]
    return simsat.run(tiny(settings, terminal=cars))


class Reader:
    """A browser's driver adds `evaluate(body)`, `move(x, y)`, `press()` and `shift_wheel(dy)`."""

    def look(self, expression):
        return self.evaluate(f"{_PRELUDE} return {expression};")

    def wait(self, expression):
        """Look after each frame that the browser paints, for up to two minutes."""
        assert self.evaluate(f"""return (async () => {{
            for (const end_ms = Date.now() + 120e3; Date.now() < end_ms; ) {{
                await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
                {_PRELUDE} if ({expression}) return true;
            }}
        }})();"""), expression

    def settle(self):
        self.wait("explorer && !explorer.due")

    def point_at(self, selector):
        self.look(f"find({selector!r}).scrollIntoView({{block: 'center', inline: 'center'}})")
        self.settle()
        self.move(*self.look(f"centre(find({selector!r}).getBoundingClientRect())"))

    def click(self, selector):
        self.point_at(selector)
        self.press()
        self.settle()

    def go(self, selector):
        """Follow a link, and wait for its terminal's plots."""
        address = self.look(f"find({selector!r}).hash")
        self.point_at(selector)
        self.press()
        self.wait(f"'#' + new URLSearchParams(section.goal) === {address!r}")
        self.settle()

    def slide(self, t_s):
        """Click on the slider, whose knob is about 16 px wide, and return the time that is set."""
        self.point_at("[type=range]")
        left, y, width = self.look(
            "(({x, y, width, height}) => [x, y + height / 2, width])"
            "(explorer.slider.getBoundingClientRect())"
        )
        start_s, end_s = self.view_s()
        self.move(left + 8 + (width - 16) * (t_s - start_s) / (end_s - start_s), y)
        self.press()
        self.settle()
        return self.look("explorer.t_s")

    def view_s(self):
        return self.look("[explorer.range.start, explorer.range.end]")

    def text(self, selector):
        return self.look(f"find({selector!r}).textContent")

    @property
    def terminal(self):
        return self.text("h2").removeprefix("Terminal “").rpartition("”")[0]


def _events(reader, run, **which):
    return run.handovers.filter(terminal=reader.terminal, **which).collect()


def the_longest_gap_leads_to_its_plots(reader, run):
    gap = simsat.statistics(run).gaps.sort("duration_s", descending=True).row(0, named=True)
    reader.go("a[href*=start_s]")
    start_s, end_s = reader.view_s()
    assert reader.terminal == gap["terminal"] and "in a gap" in reader.text(".status")
    assert start_s <= gap["start_s"] < gap["end_s"] <= end_s
    assert reader.look("explorer.t_s") == gap["start_s"]
    # The worst moment's band lies on the gap, by the plot's own scale.
    band, edges = reader.look(
        """[(({left, right}) => [left, right])(find('.worst').getBoundingClientRect()),
        [explorer.worst.start_s, explorer.worst.end_s].map((t_s) => {
            const view = Bokeh.index.get_one(explorer.timeline.plot);
            return view.el.getBoundingClientRect().x + view.frame.x_scale.compute(t_s)})]"""
    )
    assert reader.look("explorer.worst.end_s") == gap["end_s"]
    assert band == pytest.approx(edges, abs=3.1)


def each_terminal_leads_to_its_failures(reader, run):
    failing = simsat.statistics(run).service.filter(pl.col("radio_link_failures") > 0)
    links = reader.look("[...document.querySelectorAll('a[href*=RLF]')].map((a) => a.hash)")
    found = set()
    for address in links:
        reader.go(f'a[href="{address}"]')
        failures_s = _events(reader, run, event="failure")["t_s"].unique().sort()
        first_s = _events(reader, run, event="failure", reason="radio_link")["t_s"][0]
        assert reader.look("explorer.t_s") == first_s
        assert reader.look("find('select').selectedOptions[0].text").startswith(reader.terminal)
        reader.click("[data-do=failure]")
        assert (
            reader.look("explorer.t_s")
            == [*failures_s.filter(failures_s > first_s), *failures_s][0]
        )
        found.add(reader.terminal)
    assert found == set(failing["terminal"]) and len(found) > 1


def the_slider_follows_a_handover_between_steps(reader, run):
    stays = simsat.statistics(run).stays.filter(terminal=reader.terminal)
    pairs = stays.with_columns(
        after=pl.col("satellite").shift(-1), next=pl.col("duration_s").shift(-1)
    )
    old = pairs.filter(pl.col("duration_s") > 3, pl.col("next") > 3, ended_by="handover")
    old = old.row(len(old) // 2, named=True)
    reader.look(f"explorer.zoom({old['end_s'] - 3}, 6)")
    for offset_s, name in ((-2, old["satellite"]), (2, old["after"])):
        t_s = reader.slide(old["end_s"] + offset_s)
        assert t_s == pytest.approx(old["end_s"] + offset_s, abs=0.3)
        link = reader.look("({...explorer.scene.sky.link.data})")
        assert link["name"] == [name] and reader.text(".status").startswith(name)
        # The nearest logged direction is a step away at most, and moves under 0.6° a second.
        rows = run.links.filter(terminal=reader.terminal, satellite=name).collect()
        row = rows.row(int(np.argmin(np.abs(rows["t_s"].to_numpy() - t_s))), named=True)
        elevation_deg = 90 - np.hypot(link["x1"][0], link["y1"][0])
        assert abs(elevation_deg - row["elevation_deg"]) < 0.6 * abs(row["t_s"] - t_s) + 0.5

    reader.point_at(".plot")
    reader.move(
        *reader.look(
            """(({x, y, width, height}, {lanes}) => [x + width / 2,
            y + (lanes.indexOf(explorer.lanes.Handover) + 0.5) * height / lanes.length])
            (explorer.frameOf(explorer.timeline.plot), explorer.timeline)"""
        )
    )
    reader.wait("!find('.tip').hidden")
    assert f"from {old['satellite']} to {old['after']}: " in reader.text(".tip")
    assert "_" not in reader.text(".tip").rpartition(": ")[2]


def the_buttons_and_the_wheel_move_the_view(reader, run):
    length_s = run.scenario.simulation.duration_s
    reader.click("[data-do=all]")
    t_s = reader.slide(0.4 * length_s)
    reader.click("[data-do=in]")
    assert reader.view_s() == pytest.approx([t_s - length_s / 4, t_s + length_s / 4])
    reader.point_at(".panel .plot")
    top, (start_s, end_s) = reader.look("scrollY"), reader.view_s()
    reader.shift_wheel(120)
    reader.wait(f"explorer.range.start > {start_s}")
    assert np.diff(reader.view_s()) == pytest.approx(end_s - start_s)
    assert reader.look("scrollY") == top

    extent = "(({x_range: x, y_range: y}) => [x.start, x.end, y.end])(explorer.scene.map.plot)"
    whole = reader.look(extent)
    reader.click("[data-map=in]")
    assert reader.look(extent) == pytest.approx(np.divide(whole, 2))
    reader.click("[data-map=reset]")
    assert reader.look(extent) == whole


def a_first_zoom_keeps_to_the_middle(reader, run):
    length_s = run.scenario.simulation.duration_s
    reader.click("[data-do=in]")
    assert reader.view_s() == pytest.approx([length_s / 4, 3 * length_s / 4])


def nothing_is_cut_off(reader, run):
    reader.point_at(".panel .plot")
    reader.wait("!find('.tip').hidden")
    reader.look("scrollBy(0, -1)")  # as Firefox may do by itself, with the mouse on the plot
    reader.settle()
    assert not reader.look("find('.tip').hidden")
    assert "SNR" in reader.text(".tip") and " 1 terminals" not in reader.text(".tip")
    width = reader.look("document.documentElement.clientWidth")
    assert reader.look("document.documentElement.scrollWidth") <= width
    cut = reader.look(
        f"""[...section.querySelectorAll('output, h4, small, button, .tip, aside')].filter((each) =>
        each.getBoundingClientRect().right > {width} || each.scrollWidth > each.clientWidth + 1
        && each.clientWidth).map((each) => each.textContent)"""
    )
    assert not cut
    touch = "getComputedStyle(view.canvas_view.events_el).touchAction"
    actions = reader.look(f"Bokeh.index.roots.filter((v) => v.canvas_view).map((view) => {touch})")
    assert set(actions) == {"pan-y pinch-zoom"}


# The first needs a page that was just opened.
JOURNEYS = (
    a_first_zoom_keeps_to_the_middle,
    nothing_is_cut_off,
    the_longest_gap_leads_to_its_plots,
    each_terminal_leads_to_its_failures,
    the_slider_follows_a_handover_between_steps,
    the_buttons_and_the_wheel_move_the_view,
)
