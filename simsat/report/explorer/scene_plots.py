"""The sky plot and the map, whose moving parts the page's script fills."""

from typing import Any

import numpy as np
import polars as pl
from bokeh.models import HoverTool, PanTool, Range1d, WheelZoomTool

from simsat.geometry.land import coastlines
from simsat.report import style
from simsat.report.explorer.models import SMALL_TEXT, empty_source, floats, new_plot
from simsat.report.explorer.scene import Scene
from simsat.report.span import Span

# page.css gives the column this width.
_WIDTH_PX, _SKY_PX, _MAP_PX = 380, 300, 330
_MOST_NEIGHBOURS = 2000
_CENTRED = {"text_align": "center", "text_baseline": "middle"}
_TIPS = [
    ("Satellite", "@name"),
    ("Elevation", "@elevation_deg{0.0}°"),
    ("Azimuth", "@azimuth_deg{0.0}°"),
]


def scene_plots(span: Span, scene: Scene) -> tuple[Any, Any, dict[str, Any]]:
    """The sky plot, the map, and the data and sources that the script moves them with."""
    sky, chart = _sky(span), _map()
    under = _under_satellites(chart)
    names = scene.rows["satellite"].unique(maintain_order=True)
    frames, rows = scene.frames, scene.rows
    others = span.run.terminals.filter(pl.col("terminal") != span.terminal)
    others = others.gather_every(len(others) // _MOST_NEIGHBOURS + 1)

    def index(satellite: pl.Series) -> np.ndarray:
        codes = satellite.cast(pl.Enum(names)).to_physical()
        return codes.cast(pl.Int32).fill_null(-1).to_numpy()

    def places(table: pl.DataFrame) -> dict[str, np.ndarray]:
        return {name: floats(table[name]) for name in ("latitude_deg", "longitude_deg")}

    # In hundredths of a degree, or about a kilometre, at half the size.
    hundredths = {
        name: (100 * rows[name]).round().cast(kind).to_numpy()
        for name, kind in (
            ("azimuth_deg", pl.UInt16),
            *((name, pl.Int16) for name in ("elevation_deg", "latitude_deg", "longitude_deg")),
        )
    }
    data = {
        "names": names.to_list(),
        "t_s": frames["t_s"].to_numpy(),
        "terminal": places(frames),
        "serving": index(frames["satellite"]),
        "beam": frames["beam"].cast(pl.Int16).fill_null(-1).to_numpy(),
        "los": frames["los"].cast(pl.Int8).fill_null(-1).to_numpy(),
        "first_row": np.searchsorted(rows["frame"], np.arange(len(frames) + 1)).astype(np.int32),
        "satellite": index(rows["satellite"]),
        "hundredths": hundredths,
        "range_km": (rows["range_m"] / 1e3).round().clip(1, 65535).cast(pl.UInt16).to_numpy(),
        "beams": scene.beams,
        "others": places(others) | {"name": others["terminal"].to_list()},
        "coasts": [ring.astype(np.float32).ravel() for ring in coastlines()],
        "colours": {"clear": style.BLUE, "blocked": style.BLOCKED, "idle": style.MUTED},
        "sky": _satellites(sky, "sky") | {"plot": sky},
        "map": under | _satellites(chart, "map") | {"plot": chart},
    }
    return sky, chart, data


def _sky(span: Span) -> Any:
    """The zenith is the origin, north is up, and a degree of elevation is a unit."""
    mask = span.mask
    # Under a high mask, most of the sky would be empty.
    rim, rings = (
        (30.0, [10, 20]) if mask.lowest_deg > 60 else (90 - min(mask.lowest_deg, 0), [30, 60])
    )
    high, wide = 1.13 * rim, 1.13 * rim * _WIDTH_PX / _SKY_PX
    ranges = {"x_range": Range1d(start=-wide, end=wide), "y_range": Range1d(start=-high, end=high)}
    plot = new_plot(width=_WIDTH_PX, height=_SKY_PX, min_border=0, **ranges)
    plot.axis.visible = plot.grid.visible = False
    azimuth_deg = np.linspace(0.0, 360.0, 721)
    east, north = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    free = np.minimum(90.0 - mask.elevation_deg(azimuth_deg), rim)
    plot.circle(0, 0, radius=rim, fill_color=style.FAINT, line_color=style.RULE)
    plot.patch(free * east, free * north, fill_color="white", line_width=0)
    plot.circle(0, 0, radius=rings, fill_color=None, line_color=style.RULE)
    plot.segment([-rim, 0], [0, -rim], [rim, 0], [0, rim], color=style.RULE)
    x, y = 1.07 * rim * east[:-1:180], 1.07 * rim * north[:-1:180]
    plot.text(x, y, list("NESW"), text_color=style.INK, **_CENTRED, **SMALL_TEXT)
    labels, under = [f"{90 - each}°" for each in rings], {"x_offset": 2, "text_baseline": "top"}
    plot.text(0, -np.array(rings), labels, text_color=style.MUTED, **under, **SMALL_TEXT)
    return plot


def _map() -> Any:
    """The map, in kilometres from the terminal, as the page's script projects it."""
    plot = new_plot(
        frame_width=_WIDTH_PX - 56,
        frame_height=_MAP_PX - 30,
        min_border_left=48,
        x_range=Range1d(start=-1, end=1),
        y_range=Range1d(start=-1, end=1),
        background_fill_color=style.SEA,
    )
    plot.update(outline_line_color=style.RULE)
    plot.grid.visible = False
    for axis in plot.axis:
        axis.ticker.desired_num_ticks = 5
    plot.add_tools(PanTool(), WheelZoomTool(modifiers={"ctrl": True}, zoom_on_axis=False))
    return plot


def _under_satellites(plot: Any) -> dict[str, Any]:
    land = empty_source("xs", "ys", "colour", "shore_xs", "shore_ys")
    cells = empty_source("xs", "ys", "alpha", "beam", name="cells")
    others, way = empty_source("x", "y", "name", name="other terminals"), empty_source("x", "y")
    plot.patches(source=land, fill_color="colour", line_color=None)
    plot.multi_line("shore_xs", "shore_ys", source=land, color=style.COAST, line_width=0.6)
    beams = plot.patches(
        source=cells, color=style.GREEN, fill_alpha="alpha", line_alpha=0.6, line_width=0.7
    )
    dots = plot.scatter(source=others, size=3.5, color=style.PURPLE, line_width=0)
    plot.line(source=way, color=style.INK, line_width=1.5, alpha=0.5)
    plot.add_tools(
        HoverTool(renderers=[dots], tooltips=[("Terminal", "@name")], limit=3),
        HoverTool(renderers=[beams], tooltips=[("Beam", "@beam")], attachment="above"),
    )
    colours = {"land_colour": style.LAND, "sea_colour": style.SEA}
    return {"land": land, "cells": cells, "others": others, "way": way} | colours


def _satellites(plot: Any, where: str) -> dict[str, Any]:
    """The satellites with their tracks, and the serving link, which starts at the terminal."""
    tracks = empty_source("xs", "ys", "colour")
    link = empty_source("x0", "y0", "x1", "y1", "colour", "name", name=f"{where} link")
    columns = ("x", "y", "colour", "size", "name", "elevation_deg", "azimuth_deg")
    dots, here = empty_source(*columns, name=f"{where} satellites"), empty_source("x", "y")
    plot.multi_line(source=tracks, color="colour", alpha=0.4, line_width=1.2)
    plot.segment(source=link, color="colour", line_width=2.2)
    plot.scatter(source=here, marker="diamond", size=10, color=style.INK, line_color="white")
    drawn = plot.scatter(source=dots, size="size", color="colour", line_color="white")
    above = {"text_align": "center", "y_offset": -8, "text_color": style.INK}
    # The name hides a ring's label that it passes over, and is not mixed with it.
    above |= {"background_fill_color": "white", "background_fill_alpha": 0.85}
    plot.text("x1", "y1", "name", source=link, **above, **SMALL_TEXT)
    plot.add_tools(HoverTool(renderers=[drawn], tooltips=_TIPS))
    return {"tracks": tracks, "link": link, "dots": dots, "here": here}
