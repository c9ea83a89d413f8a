"""The page's interactive parts as HTML, with their scripts."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.report import style
from simsat.report.explorer.curve_panels import curve_panels
from simsat.report.explorer.distributions import distribution_plots
from simsat.report.explorer.models import embedded
from simsat.report.explorer.resolution import Resolution
from simsat.report.explorer.scene import scene
from simsat.report.explorer.scene_plots import scene_plots
from simsat.report.explorer.shaded_panels import profile_panel, spectrum_panel
from simsat.report.explorer.time_axis import Panel, TimeAxis
from simsat.report.explorer.timeline_lanes import HOF_LANE, RLF_LANE, lanes
from simsat.report.explorer.timeline_panel import timeline_panel
from simsat.report.page.html_parts import element, group
from simsat.report.span import NothingToPlot, Span, require_table
from simsat.results.run import Run

_HELP = (
    "Drag over a time plot to zoom, and double-click to see all. Ctrl + wheel zooms, and "
    "Shift + wheel pans. Hover or tap for values. Click, or use the slider, to set the time."
)
# Each table, what is left out without it, and the panel if it is not among the curves or lanes.
_NEEDS = (
    ("handovers", "handovers and outages", None),
    ("links", "serving link", None),
    ("paths", "fast fading", None),
    ("paths", "power-delay profile", profile_panel),
    ("paths", "Doppler spectrum", spectrum_panel),
)
_BUTTONS = {
    "earlier": ("◀", "Earlier"),
    "out": ("−", "Zoom out"),
    "in": ("+", "Zoom in"),
    "later": ("▶", "Later"),
    "all": ("Whole run", "Show the whole run"),
    "worst": ("Worst moment", "Show the worst moment"),
    "failure": ("Next failure", "Show the next handover failure or radio-link failure"),
}
_MAP_BUTTONS = {
    "out": ("−", "Zoom out"),
    "in": ("+", "Zoom in"),
    "reset": ("Reset", "Reset the map"),
}
# page.css lays these over a plot, where the script says.
_MARKS = [f'<i class="{kind}"></i>' for kind in ("worst", "now", "pointer")]


@dataclass(frozen=True)
class Interactive:
    html: str
    script: str


def distributions(run: Run, figures: Statistics) -> Interactive | None:
    if not (plots := distribution_plots(run, figures)):
        return None
    places, script = embedded(plots)
    cells = (group("div", [element("h4", title), place]) for title, place in places.items())
    return Interactive(group("div", cells, "distributions"), script)


def explorer(span: Span, figures: Statistics, leave_out: Callable[[str, str], None]) -> Interactive:
    """A terminal's time plots, sky plot and map. `leave_out` takes a name and a reason."""
    run, axis, resolution = span.run, TimeAxis(span), Resolution.of(span, figures)
    rows = lanes(resolution, figures)
    timeline, panels = timeline_panel(axis, rows), curve_panels(axis, resolution, figures)
    if not panels and "links" in run.tables:
        leave_out("serving link", span.unserved().reason)
    notes = [resolution.text()] if panels else []
    if run._connection is not None and any(lane.title == "Gap" for lane in rows):
        notes.append("Gaps are the terminal's: none of its connections is usable then.")
    if merged := [lane.title for lane in rows if lane.is_merged]:
        notes.append(
            f"Outside close-ups, the timeline merges the marks of each "
            f"{time_text(resolution.bin_s)} in these rows: {', '.join(merged)}."
        )
    for table, name, make in _NEEDS:
        try:
            require_table(run, table)
            panels += [make(axis, resolution)] if make else []
        except NothingToPlot as error:
            leave_out(name, error.reason)
    plots = {panel.name: panel.plot for panel in (timeline, *panels)}
    start: dict[str, Any] = {
        "range": axis.range,
        "step_s": run.scenario.simulation.step_s,
        "interval_s": span.interval_s,
        "utc_ms": run.start and 1e3 * run.start.timestamp(),
        "close_ups": [[each.start_s, each.end_s] for each in resolution.close_ups.values()],
        "failure_lanes": [HOF_LANE, RLF_LANE],
        "timeline": timeline.data | {"plot": timeline.plot},
        "panels": [panel.data | {"plot": panel.plot} for panel in panels],
        "scene": None,
    }
    try:
        moving = scene(resolution, figures)
        plots["sky"], plots["map"], start["scene"] = scene_plots(span, moving)
        notes.append(moving.text)
    except NothingToPlot as error:
        leave_out("moving sky plot and map", error.reason)
    places, script = embedded(plots, start)
    marked = group("div", [places["timeline"], *_MARKS], "plot")
    top = group("div", [_controls(resolution), marked], "top")
    tip = '<div class="tip" hidden></div>'
    below = [_panel(each, places[each.name]) for each in panels]
    pieces = [
        element("p", _HELP, "hint"),
        element("p", " ".join(notes), "resolution"),
        group("div", [group("div", [top, *below, tip], "stack"), _side(places)], "explorer"),
    ]
    return Interactive("\n".join(pieces), script)


def _buttons(attribute: str, wanted: dict[str, tuple[str, str]]) -> list[str]:
    return [
        f'<button data-{attribute}="{action}" title="{title}">{text}</button>'
        for action, (text, title) in wanted.items()
    ]


def _controls(resolution: Resolution) -> str:
    buttons = _buttons("do", _BUTTONS)
    buttons += [
        f'<button data-close-up="{k}" title="A close-up with every sample">{escape(name)}</button>'
        for k, name in enumerate(resolution.close_ups)
    ]
    boxes = [
        f'<label style="color:{colour};accent-color:{colour}">'
        f'<input type="checkbox" checked>{style.ghz(frequency_hz)}</label>'
        for frequency_hz, colour in resolution.whole.colours.items()
    ]
    play = '<button data-do="play">Play</button>'
    slider = '<input type="range" min="0" max="1" step="any" value="0" aria-label="Time">'
    state = group("div", [group("output", [], kind) for kind in ("status", "clock")], "state")
    bar = group("div", [*buttons, *boxes], "controls")
    return bar + element("div", "", "worst-text") + state + group("div", [play, slider], "slider")


def _panel(panel: Panel, place: str) -> str:
    words = [element("h4", panel.title), element("small", panel.remark), group("output", [])]
    return group("div", [group("header", words), group("div", [place, *_MARKS], "plot")], "panel")


def _side(places: dict[str, str]) -> str:
    if "sky" not in places:
        return ""
    sky = [element("h4", "Sky"), element("small", "grey: below the elevation mask")]
    chart = [element("h4", "Map"), group("div", _buttons("map", _MAP_BUTTONS), "controls")]
    parts = [group("header", sky), places["sky"], group("header", chart), places["map"]]
    return group("aside", [element("small", "", "stale"), *parts, element("small", "", "centre")])
