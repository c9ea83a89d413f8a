"""Where in a terminal's sky its serving satellites were."""

from typing import Any, cast

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.projections.polar import PolarAxes

from simsat.array_types import Floats
from simsat.orbits.horizon import Mask
from simsat.report import style
from simsat.report.figures.route import Route
from simsat.report.figures.serving_tracks import broken, serving_tracks
from simsat.report.span import NothingToPlot, Span, require_table
from simsat.results.run import Run

# Rings of elevation, each cut into cells about as wide as they are high.
_RINGS_DEG = np.linspace(-90.0, 90.0, 61)
_CELLS = np.rint(120 * np.cos(np.radians(_RINGS_DEG[:-1] + 1.5))).astype(int)
_FIRST_CELL = np.append(0, np.cumsum(_CELLS))
# A ring's cells are drawn in pieces, so that their edges curve.
_PIECES = 360


def plot_sky(
    run: Run, terminal: str | None = None, *, start_s: float = 0.0, end_s: float | None = None
) -> Figure:
    """Plot the serving satellites' tracks in the sky with their blockages, or else their density.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
    """
    require_table(run, "links")
    span, counts = Span.of(run, terminal, start_s, end_s), np.zeros(_FIRST_CELL[-1])

    def tally(rows: pl.DataFrame) -> None:
        ring = np.digitize(rows["elevation_deg"].to_numpy(), _RINGS_DEG[1:-1])
        cell = (rows["azimuth_deg"].to_numpy() / 360.0 * _CELLS[ring]).astype(int)
        np.add.at(counts, _FIRST_CELL[ring] + cell % _CELLS[ring], 1.0)

    tracks = serving_tracks(span, tally)
    figure = style.new_figure(span.title("sky plot"), 5.0, 5.0)
    axes = cast(PolarAxes, style.dress(figure.add_subplot(projection="polar")))
    entries = _density(axes, counts) if tracks is None else _tracks(axes, tracks)
    style.legend(figure, entries | _compass(axes, span.mask) | _skyline(axes, span), 3)
    return figure


def _tracks(axes: PolarAxes, rows: pl.DataFrame) -> dict[str, Artist]:
    def place(points: pl.DataFrame) -> tuple[Floats, Floats]:
        return np.radians(points["azimuth_deg"].to_numpy()), points["elevation_deg"].to_numpy()

    entries: dict[str, Artist] = {}
    line = (broken(values, rows["track"]) for values in place(rows))
    (entries["Serving"],) = axes.plot(*line, color=style.BLUE, lw=1.1, gid="tracks")
    starts = place(rows.unique("track", keep="first", maintain_order=True))
    (entries["Start"],) = axes.plot(*starts, "o", color=style.BLUE, ms=3.2, mew=0, gid="starts")
    if len(blocked := rows.filter("blocked")):
        (entries["Blocked"],) = axes.plot(
            *place(blocked), "o", color=style.BLOCKED, ms=2.8, mew=0, gid="blocked"
        )
    return entries


def _density(axes: PolarAxes, counts: Floats) -> dict[str, Artist]:
    ring_deg2 = 360.0 * np.degrees(np.diff(np.sin(np.radians(_RINGS_DEG))))
    density = 100.0 * counts / counts.sum() / np.repeat(ring_deg2 / _CELLS, _CELLS) * 100.0
    middles = (np.arange(_PIECES) + 0.5) / _PIECES
    cells = _FIRST_CELL[:-1, None] + (middles * _CELLS[:, None]).astype(int)
    shown = slice(np.flatnonzero(density[cells].any(axis=1))[0], None)
    mesh = axes.pcolormesh(
        np.linspace(0.0, 2 * np.pi, _PIECES + 1),
        _RINGS_DEG[shown],
        np.ma.masked_equal(density[cells][shown], 0.0),
        cmap=style.SHADES,
        norm=Normalize(0.0, density.max()),
        gid="density",
        zorder=0.4,
    )
    label = "Served time (% per 100 square degrees)"
    style.colour_bar(mesh, axes, label, shrink=0.7, pad=0.04)
    return {}


def _skyline(axes: PolarAxes, span: Span) -> dict[str, Artist]:
    """The map's skyline: for a terminal that moves, its median along the route."""
    try:
        route = Route.of(span)
    except NothingToPlot:
        return {}
    azimuth_deg, places = np.linspace(0.0, 360.0, 721), route.up[:: 1 + len(route.up) // 100]
    up, around_deg = places.repeat(len(azimuth_deg), axis=0), np.tile(azimuth_deg, len(places))
    rays = route.scene.rays(up, around_deg, np.zeros(len(up)), route.height_m)
    skylines_deg = route.scene.skyline_deg(rays, route.indoors).reshape(len(places), -1)
    shape = axes.fill_between(
        np.radians(azimuth_deg),
        0.0,
        np.median(skylines_deg, axis=0),
        color="#b39b78",
        alpha=0.6,
        lw=0,
        zorder=0.35,
        gid="skyline",
    )
    return {"Median skyline" if route.moves else "Skyline": shape}


def _compass(axes: PolarAxes, mask: Mask) -> dict[str, Artist]:
    azimuth_deg = np.linspace(0.0, 360.0, 721)
    # Under a high mask, most of the sky would be empty.
    is_high = mask.lowest_deg > 60
    rim_deg = 60.0 if is_high else min(mask.lowest_deg, 0.0)
    hidden = axes.fill_between(
        np.radians(azimuth_deg),
        rim_deg,
        mask.elevation_deg(azimuth_deg),
        color=style.FAINT,
        lw=0,
        zorder=0.3,
    )
    if mask.sky:
        around_deg, up_deg = np.meshgrid(azimuth_deg, np.linspace(0.0, 90.0, 181))
        patches = mask.sky.hides(around_deg, up_deg).astype(float)
        look: dict[str, Any] = {"colors": [style.RULE], "zorder": 0.3}
        axes.contourf(np.radians(around_deg), up_deg, patches, [0.5, 1.5], **look).set_gid("sky")
        hidden.set_color(style.RULE)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 45), ["N", "45°", "E", "135°", "S", "225°", "W", "315°"])
    circles_deg = [each for each in range(-60, 90, 10 if is_high else 30) if each > rim_deg]
    axes.set_yticks(circles_deg, [""] * len(circles_deg))
    for each in circles_deg:
        label = axes.text(np.radians(202.0), each, f"{each}°", ha="center", va="center")
        label.set(
            fontsize=8, color=style.INK, path_effects=[withStroke(linewidth=2.5, foreground="w")]
        )
    axes.set_ylim(90.0, rim_deg)
    axes.grid(True, color=style.RULE, linewidth=0.6)
    axes.set_xlabel("Azimuth (°) around, elevation (°) inwards")
    return {"Below the mask": hidden}
