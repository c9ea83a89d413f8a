"""The page in headless Chromium."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Polygon
from playwright.sync_api import sync_playwright

import simsat
from tests.report.explorer.journeys import JOURNEYS, WIDTHS, Reader, failing_run, write_page
from tests.scenarios import CAR, SHELL, tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
HOSTILE = "</script><img src=x onerror=hacked=1>$$\\x$$ @y &lt;'`${hacked=1}\u2028"
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]
BEAMS = {"radio": "set1_leo1200_s", "beams": {"tiers": 4, "spacing_deg": 10, "interferer_tiers": 0}}


@pytest.fixture(scope="module")
def browser():
    """One window for all tabs, since a window takes as long to open as a page."""
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=path, args=FLAGS, chromium_sandbox=not is_root
        )
        yield chromium.new_context(offline=True, has_touch=True)


class Tab(Reader):
    """A run's report, opened. `trouble` collects errors, warnings and requests."""

    def __init__(self, browser, run, url, width=1400):
        self.run, self.trouble = run, []
        self.page = page = browser.new_page()
        page.set_viewport_size({"width": width, "height": 1000})
        page.on("pageerror", self.trouble.append)
        page.on("console", lambda m: m.type in ("error", "warning") and self.trouble.append(m.text))
        page.on("request", lambda r: r.url.startswith((url, "data:")) or self.trouble.append(r.url))
        page.goto(url)
        page.wait_for_selector(".explorer[data-ready]", timeout=120_000)
        page.evaluate("""() => {
            window.explorer = document.querySelector(".explorer").explorer;
            window.model = (name) => explorer.range.document.get_model_by_name(name);
            document.querySelector(".explorer").scrollIntoView();
        }""")

    def evaluate(self, body):
        return self.page.evaluate(f"() => {{{body}}}")

    def move(self, x, y):
        self.page.mouse.move(x, y)

    def press(self):
        self.page.mouse.down()
        self.page.mouse.up()

    def shift_wheel(self, dy):
        self.page.keyboard.down("Shift")
        self.page.mouse.wheel(0, dy)
        self.page.keyboard.up("Shift")

    def data(self, name):
        return self.page.evaluate("(name) => ({ ...model(name).data })", name)

    def point(self, plot, t_s):
        """Where a time is on the screen, halfway up a plot, by the plot's own scale."""
        return self.page.evaluate(
            """([name, t_s]) => {
                const view = Bokeh.index.get_one(model(name));
                const { x, y } = view.el.getBoundingClientRect();
                return [x + view.frame.x_scale.compute(t_s), y + view.frame.bbox.vcenter];
            }""",
            [plot, t_s],
        )

    def slide_to(self, share):
        self.page.locator("[type=range]").first.fill(f"{share:g}")


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    terminals = [CAR | {"name": HOSTILE}, CAR | {"name": f"{HOSTILE}2", "latitude_deg": 51}]
    shell = SHELL | BEAMS | {"name": HOSTILE}
    run = simsat.run(tiny({"simulation.step_s": 2}, constellation=shell, terminal=terminals))
    path = tmp_path_factory.mktemp("page") / "a.html"
    return Tab(browser, run, write_page(run, path, [HOSTILE, f"{HOSTILE}2"]))


@pytest.fixture
def tab(opened):
    opened.look("explorer.zoom(0, explorer.length_s)")
    opened.settle()
    yield opened
    assert not opened.trouble


def link_at(tab, t_s):
    return tab.run.links.filter(terminal=HOSTILE, t_s=t_s).collect().row(0, named=True)


def test_a_drag_over_one_plot_zooms_all(tab):
    mouse = tab.page.mouse
    mouse.move(*tab.point("sinr_db", 200))
    mouse.down()
    # A reader may hesitate for longer than Bokeh's long press.
    tab.page.wait_for_timeout(400)
    mouse.move(*tab.point("sinr_db", 300), steps=3)
    mouse.up()
    tab.page.wait_for_function("() => explorer.panels[1].curves[0].line.data.x.length < 70")
    left, right = (tab.point("timeline", t_s)[0] for t_s in (200, 300))
    assert right - left > 800
    for name in ("sinr_db", "load", "fading_db", "elevation_deg", "delay_s", "profile"):
        assert [tab.point(name, t)[0] for t in (200, 300)] == pytest.approx([left, right], abs=1)
    tab.slide_to(0.5)
    assert tab.page.inner_text(".clock") == "t = 0:04:10"


def test_hovering_gives_the_logged_values(tab):
    tab.page.mouse.move(*tab.point("sinr_db", 124))
    tip, link = tab.page.inner_text(".tip").replace("−", "-"), link_at(tab, 124)
    assert "t = 0:02:04" in tip
    assert f"{link['sinr_db']:.1f} dB" in tip and f"{link['doppler_hz'] / 1e3:.2f} kHz" in tip


def test_the_profile_gives_the_logged_power_of_the_direct_path(tab):
    paths = tab.run.paths.filter(terminal=HOSTILE, los=True).collect()
    row = paths.row(len(paths) // 2, named=True)
    text = tab.look(f"shadeText(explorer.panels.at(-1), {row['t_s'] + 1}, 0.01)")
    assert text == f"Direct path: {10 * np.log10(row['power'][0]):.0f} dB".replace("-", "−")


@pytest.mark.parametrize("t_s", [60, 270, 540])
def test_the_slider_moves_the_satellites_the_link_and_the_beams(tab, t_s):
    tab.slide_to(t_s / 600)
    link, sky, ground = link_at(tab, t_s), tab.data("sky link"), tab.data("map link")
    zenith_deg, azimuth = 90 - link["elevation_deg"], np.radians(link["azimuth_deg"])
    bearing = np.array([np.sin(azimuth), np.cos(azimuth)])
    assert sky["x1"] + sky["y1"] == pytest.approx(zenith_deg * bearing, abs=0.02)
    # On the map, the satellite lies that way too, as far as a spherical Earth puts it.
    here = np.array(ground["x0"] + ground["y0"])
    level_m, up_m = link["range_m"] * np.array(
        [f(np.radians(zenith_deg)) for f in (np.sin, np.cos)]
    )
    distance_km = 6371 * np.arctan2(level_m, up_m + 6371e3)
    assert ground["x1"] + ground["y1"] - here == pytest.approx(distance_km * bearing, abs=6)
    passes = tab.run.passes.filter(terminal=HOSTILE).collect()
    risen = passes.filter((passes["rise_s"] <= t_s) & (t_s < passes["set_s"]))["satellite"]
    assert sorted(tab.data("sky satellites")["name"]) == sorted(risen)
    # A track is one satellite's, which crosses the sky at under 0.5° a second.
    steps = tab.page.evaluate("""() => explorer.scene.sky.tracks.data.xs.flatMap(
        (xs) => xs.slice(1).map((x, k) => Math.abs(x - xs[k])))""")
    assert 0 < max(steps) < 1
    cells = tab.data("cells")
    outlines = (np.column_stack(xy) for xy in zip(cells["xs"], cells["ys"], strict=True))
    around = [k for k, outline in enumerate(outlines) if Polygon(outline).contains_point(here)]
    assert around == [np.argmax(cells["alpha"])] and cells["beam"][around[0]] == link["beam"]


def test_within_merged_stays_the_status_names_the_time_that_it_is_of(tab):
    """As in a run with over 10,000 stays, whose timeline does not tell which serves."""
    exact, merged = tab.evaluate("""
        const [lane, status] = [explorer.lanes.Satellite, explorer.status];
        return [lane.count, lane.count.map(() => 2), lane.count].map((count) => {
            lane.count = count;
            explorer.setTime(60.5);
            return status.textContent;
        }).slice(0, 2);""")
    name = link_at(tab, 60)["satellite"]
    assert exact.startswith(name) and merged.startswith(f"At 0:01:00: {name}")


def test_without_gaps_the_worst_moment_is_the_lowest_sinr_or_its_bin(tab):
    exact, binned = tab.evaluate("""
        const { timeText, interval_s, length_s } = explorer;
        const [curve] = explorer.panels.find(({ name }) => name === "sinr_db").curves;
        return [curve, { ...curve, last_s: curve.t_s.map((t_s) => t_s + 8) }].map((each) => {
            const panels = [{ name: "sinr_db", curves: [each] }];
            return explorer.worstMoment.call({ lanes: {}, panels, timeText, interval_s, length_s });
        });""")
    links = tab.run.links.filter(terminal=HOSTILE).collect()
    t_s = int(links["t_s"][links["sinr_db"].arg_min()])
    start, end = (f"0:{each // 60:02d}:{each % 60:02d}" for each in (t_s, t_s + 8))
    assert exact["start_s"] == t_s and exact["text"].endswith(f"dB at {start}")
    assert binned["text"].endswith(f"dB between {start} and {end}")


def test_a_hostile_name_stays_text(tab):
    page, name = tab.page, link_at(tab, 0)["satellite"]
    tab.slide_to(0)
    assert HOSTILE in name and page.text_content(".status").startswith(name)
    x, top = page.evaluate(
        "() => { const f = explorer.frameOf(model('timeline')); return [f.x, f.y] }"
    )
    row = tab.look("explorer.timeline.lanes.indexOf(explorer.lanes.Satellite)")
    page.mouse.move(x + 3, top + 17 * row + 6)
    assert name in page.text_content(".tip")
    for source, text in (("map link", name), ("other terminals", f"{HOSTILE}2")):
        columns = tab.data(source)
        place = [(columns.get(axis) or columns[f"{axis}1"])[0] for axis in "xy"]
        screen = page.evaluate(
            """([x, y]) => {
                const view = Bokeh.index.get_one(explorer.scene.map.plot);
                const { left, top } = view.el.getBoundingClientRect();
                const { x_scale, y_scale } = view.frame;
                return [left + x_scale.compute(x), top + y_scale.compute(y)];
            }""",
            place,
        )
        page.mouse.move(*screen, steps=2)
        page.locator(".bk-tooltip-row-value").filter(has_text=text).first.wait_for()
    assert all(HOSTILE in each for each in page.locator("option").all_text_contents())
    assert page.locator("option").count() == page.locator(".tall tr:has(td)").count() == 2
    assert page.evaluate("() => window.hacked") is None
    assert not page.locator("img:not([src^='data:'])").count()


@pytest.fixture(scope="module")
def failing(tmp_path_factory):
    run = failing_run()
    return run, write_page(run, tmp_path_factory.mktemp("failing") / "a.html")


@pytest.mark.parametrize("width", WIDTHS)
def test_a_reader_finds_the_failures(browser, failing, width):
    tab = Tab(browser, *failing, width)
    # The desktop's layout gets the quick ones here. The tests above use it too.
    for journey in JOURNEYS if width < 600 else JOURNEYS[:2]:
        journey(tab, tab.run)
    other = "b" if tab.terminal == "a" else "a"
    tab.page.select_option(
        "select", tab.page.locator("option", has_text=f"{other}:").get_attribute("value")
    )
    assert tab.terminal == other and not tab.trouble
    if width < 600:
        tab.point_at(".panel .plot")
        top, view_s = tab.look("scrollY"), tab.view_s()
        x, y = tab.look("centre(find('.panel .plot').getBoundingClientRect())")
        session = tab.page.context.new_cdp_session(tab.page)
        for k, kind in enumerate(("touchStart", *["touchMove"] * 5, "touchEnd")):
            points = [{"x": x + k, "y": y - 30 * k}] if kind != "touchEnd" else []
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        tab.wait(f"scrollY > {top + 100}")
        assert tab.view_s() == view_s
    # An open page keeps drawing, and would slow the later ones.
    tab.page.close()


def test_a_run_of_the_first_release_opens(browser, tmp_path):
    run = simsat.open_run(Path(__file__).parents[2] / "data" / "run_v1")
    tab = Tab(browser, run, write_page(run, tmp_path / "a.html", "car"))
    tab.slide_to(0.5)
    (serving,) = run.links.filter(terminal="car", t_s=300).collect()["satellite"]
    assert tab.data("sky link")["name"] == [serving] and not tab.trouble
