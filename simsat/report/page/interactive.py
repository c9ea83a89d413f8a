"""The page's interactive parts as HTML, with the data that its script draws them from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.report import style
from simsat.report.explorer.curve_panels import Panel, curve_panels
from simsat.report.explorer.distributions import distribution_plots
from simsat.report.explorer.resolution import Resolution
from simsat.report.explorer.scene import scene
from simsat.report.explorer.scene_data import scene_data, world_data
from simsat.report.explorer.shaded_panels import PALETTE, profile_panel, spectrum_panel
from simsat.report.explorer.timeline_lanes import HOF_LANE, RLF_LANE, Lane, lanes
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
# The script draws a plot in its place. page.css lays the marks over it, where the script says.
_PLACE = '<div class="place"></div>'
_MARKED = group(
    "div", [_PLACE, *(element("i", "", kind) for kind in ("worst", "now", "pointer"))], "plot"
)
# On a phone, time_plots.js shades a row of the timeline from about this many marks.
_CROWDED_MARKS = 140
_COLOURS = ("BLUE", "GREEN", "PURPLE", "BLOCKED", "INK", "MUTED", "RULE", "FAINT")
_COLOURS_OF_MAPS = ("LAND", "COAST", "SEA")


@dataclass(frozen=True)
class Interactive:
    """`html` has one element with the attribute `data-part`, in which the script draws `data`."""

    html: str
    data: dict[str, Any]


def page_data(run: Run, parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The `data` of the page's interactive parts, in their order, with what they share."""
    colours = {name.lower(): getattr(style, name) for name in (*_COLOURS, *_COLOURS_OF_MAPS)}
    return {"parts": parts, "colours": colours, "palette": PALETTE, "world": world_data(run)}


def distributions(run: Run, figures: Statistics) -> Interactive | None:
    if not (plots := distribution_plots(run, figures)):
        return None
    cells = (group("div", [element("h4", title), _PLACE]) for title in plots)
    return Interactive(_part("distributions", cells), {"plots": list(plots.values())})


def _part(kind: str, pieces: Iterable[str]) -> str:
    return f'<div class="{kind}" data-part>{"".join(pieces)}</div>'


def explorer(span: Span, figures: Statistics, leave_out: Callable[[str, str], None]) -> Interactive:
    """A terminal's time plots, sky plot and map. `leave_out` takes a name and a reason."""
    run, resolution = span.run, Resolution.of(span, figures)
    rows, panels = lanes(resolution, figures), curve_panels(resolution, figures)
    if not panels and "links" in run.tables:
        leave_out("serving link", span.unserved().reason)
    notes = [resolution.text()] if panels else []
    if run._connection is not None and any(lane.title == "Gap" for lane in rows):
        notes.append("Gaps are the terminal's: none of its connections is usable then.")
    notes += _marks_notes(span, figures, rows)
    if merged := [lane.title for lane in rows if lane.is_merged]:
        notes.append(
            f"Outside close-ups, the timeline merges the marks of each "
            f"{time_text(resolution.bin_s)} in these rows: {', '.join(merged)}."
        )
    for table, name, make in _NEEDS:
        try:
            require_table(run, table)
            panels += [make(resolution)] if make else []
        except NothingToPlot as error:
            leave_out(name, error.reason)
    data: dict[str, Any] = {
        "length_s": span.end_s,
        "step_s": run.scenario.simulation.step_s,
        "interval_s": span.interval_s,
        "utc_ms": run.start and 1e3 * run.start.timestamp(),
        "close_ups": [[each.start_s, each.end_s] for each in resolution.close_ups.values()],
        "failure_lanes": [HOF_LANE, RLF_LANE],
        "timeline": {"lanes": [lane.data for lane in rows]},
        "panels": [panel.data for panel in panels],
        "scene": None,
    }
    try:
        moving = scene(resolution, figures)
        data["scene"] = scene_data(span, moving)
        notes.append(moving.text)
    except NothingToPlot as error:
        leave_out("moving sky plot and map", error.reason)
    top = group("div", [_controls(resolution), _MARKED], "top")
    stack = group("div", [top, *map(_panel, panels), '<div class="tip" hidden></div>'], "stack")
    pieces = [
        element("p", _HELP, "hint"),
        element("p", " ".join(notes), "resolution"),
        _part("explorer", [stack, _side() if data["scene"] else ""]),
    ]
    return Interactive("\n".join(pieces), data)


def _marks_notes(span: Span, figures: Statistics, rows: list[Lane]) -> Iterator[str]:
    """Why the timeline may seem to differ from the tables."""
    counts = {lane.title: lane.marks["count"].sum() for lane in rows}
    hofs = figures.service.filter(terminal=span.terminal)["handover_failures"].sum()
    if counts.get(HOF_LANE, 0) > hofs:
        yield f"“{HOF_LANE}” marks each failure of an attempt, while a HOF counts the attempt once."
    if max(counts.values(), default=0) > _CROWDED_MARKS:
        yield "Crowded marks become a shade, which is darker for more. Zoom in to part them."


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


def _panel(panel: Panel) -> str:
    words = [element("h4", panel.title), element("small", panel.remark), group("output", [])]
    kind = "panel" if "curves" in panel.data else "panel shaded"
    return group("div", [group("header", words), _MARKED], kind)


def _side() -> str:
    sky = [element("h4", "Sky"), element("small", "grey: below the elevation mask")]
    chart = [element("h4", "Map"), group("div", _buttons("map", _MAP_BUTTONS), "controls")]
    parts = [group("header", sky), _PLACE, group("header", chart), _PLACE]
    return group("aside", [element("small", "", "stale"), *parts, element("small", "", "centre")])
