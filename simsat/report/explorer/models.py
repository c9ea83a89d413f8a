"""What all Bokeh plots share: their look, and how they enter the page.

No user's name is put into a Bokeh title, label or tooltip template, where `$$` would be read as
TeX and `<` as HTML. Names travel as data, and are drawn by text glyphs or set as DOM text.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from bokeh.document import Document
from bokeh.embed import components
from bokeh.events import DocumentReady
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.plotting import figure

from simsat.report import style

FONT = "system-ui, sans-serif"
_NO_FOCUS_RING = ":host, * { --outline: none; --outline-width: 0; outline: none; }"
SMALL_TEXT = {"text_font": {"value": FONT}, "text_font_size": "11px"}


def new_plot(**options: Any) -> Any:
    """A Bokeh figure with no toolbar. Its attributes are made at run time, so it has no type."""
    plot: Any = figure(**{"tools": "", "toolbar_location": None, **options})
    plot.update(outline_line_color=None, lod_threshold=None, stylesheets=[_NO_FOCUS_RING])
    plot.grid.grid_line_color = style.FAINT
    for axis in plot.axis:
        axis.update(
            axis_line_color=style.RULE,
            major_tick_line_color=style.RULE,
            major_tick_in=0,
            major_tick_out=3,
            minor_tick_line_color=None,
            major_label_text_color=style.MUTED,
            major_label_text_font=FONT,
            axis_label_text_color=style.INK,
            axis_label_text_font=FONT,
            axis_label_text_font_size="12px",
            axis_label_text_font_style="normal",
        )
    return plot


def empty_source(*columns: str, name: str | None = None) -> ColumnDataSource:
    """One that the page's script fills."""
    return ColumnDataSource({column: [] for column in columns}, name=name)


def floats(values: pl.Series) -> np.ndarray:
    """Values as float32, with NaN for null."""
    return values.cast(pl.Float32).to_numpy()


def embedded(
    plots: Mapping[str, Any], start: Mapping[str, Any] | None = None
) -> tuple[dict[str, str], str]:
    """The HTML of each plot's place, and the script that draws them and calls `explore(start)`."""
    document = Document()
    # Bokeh would walk all the models again for each plot.
    with document.models.freeze():
        for plot in plots.values():
            # Nothing is ever selected or muted, and these glyphs are a third of the models.
            for renderer in plot.renderers:
                renderer.update(nonselection_glyph=None, muted_glyph=None)
            document.add_root(plot)
    code = "freeTouch(); if (start) explore(start)"
    document.js_on_event(DocumentReady, CustomJS(args={"start": start}, code=code))
    script, places = components(dict(plots), wrap_script=False)
    return dict(places), script
