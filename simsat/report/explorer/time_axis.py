"""The shared time axis. Its plots are empty until the page's script draws what is in view."""

from dataclasses import dataclass, field
from typing import Any

from bokeh.models import (
    BoxZoomTool,
    CustomJSTicker,
    CustomJSTickFormatter,
    Range1d,
    WheelZoomTool,
)

from simsat.report.explorer.models import new_plot
from simsat.report.span import Span

# The margins of every plot on the axis. page.css lines the slider up with them.
_LEFT_PX, _RIGHT_PX = 96, 12
PANEL_PX, _AXIS_PX = 96, 24


@dataclass
class Panel:
    """A plot under its `title`. `data` is what the page's script needs to fill it."""

    name: str
    title: str
    plot: Any
    data: dict[str, Any]
    remark: str = ""


@dataclass
class TimeAxis:
    """One range, in seconds, for all the plots that it makes."""

    span: Span
    range: Range1d = field(init=False)

    def __post_init__(self) -> None:
        end_s = self.span.end_s
        self.range = Range1d(
            start=0.0, end=end_s, bounds=(0.0, end_s), min_interval=1e-9 * max(end_s, 1e3)
        )
        self._ticker = CustomJSTicker(major_code="return timeTicks(cb_data.start, cb_data.end)")
        self._formatter = CustomJSTickFormatter(
            args={"length_s": end_s}, code="return timeLabel(tick, ticks, length_s)"
        )

    def plot(self, name: str, height_px: int, y_range: Range1d, labelled: bool = False) -> Any:
        plot = new_plot(
            name=name,
            x_range=self.range,
            y_range=y_range,
            height=height_px + _AXIS_PX * labelled,
            sizing_mode="stretch_width",
            min_border_left=_LEFT_PX,
            min_border_right=_RIGHT_PX,
            min_border_top=4,
            min_border_bottom=_AXIS_PX if labelled else 5,
        )
        plot.xaxis.update(ticker=self._ticker, formatter=self._formatter, visible=labelled)
        plot.xgrid.ticker = self._ticker
        plot.yaxis.ticker.desired_num_ticks = 3
        # The plain wheel is left to scroll the page. With Shift, the page's script pans.
        plot.add_tools(
            BoxZoomTool(dimensions="width"),
            WheelZoomTool(dimensions="width", modifiers={"ctrl": True}, maintain_focus=False),
        )
        return plot
