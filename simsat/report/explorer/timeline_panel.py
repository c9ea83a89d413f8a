"""The timeline at the top of the time plots."""

from typing import Any

import polars as pl
from bokeh.models import (
    FixedTicker,
    Range1d,
)

from simsat.report.explorer.models import SMALL_TEXT, empty_source, floats
from simsat.report.explorer.time_axis import Panel, TimeAxis
from simsat.report.explorer.timeline_lanes import Lane

_LANE_PX = 17


def timeline_panel(axis: TimeAxis, lanes: list[Lane]) -> Panel:
    """The lanes from the top down, over the axis's labels."""
    rows = max(len(lanes), 1)
    plot = axis.plot(
        "timeline", 4 + _LANE_PX * rows, Range1d(start=rows - 0.5, end=-0.5), labelled=True
    )
    plot.yaxis.update(
        ticker=FixedTicker(ticks=list(range(len(lanes)))),
        major_label_overrides={k: lane.title for k, lane in enumerate(lanes)},
        major_tick_line_color=None,
    )
    plot.ygrid.visible = False
    bars = empty_source("left", "right", "y", "colour", "alpha", name="marks")
    plot.hbar("y", 0.8, "right", "left", source=bars, color="colour", alpha="alpha", line_width=0)
    names = empty_source("x", "y", "text", name="mark names")
    centred = {"text_align": "center", "text_baseline": "middle"}
    plot.text(source=names, text_color="white", **centred, **SMALL_TEXT)
    data = {"bars": bars, "names": names, "lanes": [_lane_data(lane) for lane in lanes]}
    return Panel("timeline", "", plot, data)


def _lane_data(lane: Lane) -> dict[str, Any]:
    marks = lane.marks
    labels = marks["label"].unique(maintain_order=True)
    return {
        "title": lane.title,
        "colour": lane.colour,
        "named": lane.is_named,
        "longest": list(lane.longest),
        "start_s": marks["start_s"].to_numpy(),
        "end_s": marks["end_s"].to_numpy(),
        "total_s": floats(marks["total_s"]),
        "count": marks["count"].cast(pl.Int32).to_numpy(),
        "labels": labels.to_list(),
        "label": marks["label"].cast(pl.Enum(labels)).to_physical().cast(pl.Int32).to_numpy(),
    }
