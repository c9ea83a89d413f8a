"""A terminal's route on its map, coloured by the service that it had."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from simsat.array_types import Floats, Ints
from simsat.channel.blockage.entry_loss import BUILDINGS
from simsat.errors import InputError, SimsatWarning
from simsat.mobility.tracks import Track
from simsat.places.prisms import RADIUS, TOP, Prisms
from simsat.places.scene import Scene
from simsat.report import style
from simsat.report.span import NothingToPlot, Span, require_table
from simsat.results.run import Run
from simsat.scenario.map_setup import load_scene

_STATES = {
    "usable": style.BLUE,
    "weak": style.BLOCKED,
    "interrupted": style.PURPLE,
    "outage": style.OUTAGE,
}
_GREYS = LinearSegmentedColormap.from_list("heights", ["#dfe3e7", "#4a5561"])
_POINTS, _MOST_SPANS, _MOST_SHAPES, _MARGIN_M = 3000, 20_000, 20_000, 120.0


@dataclass(frozen=True)
class Route:
    """A terminal on its map. `up` is (time, xyz): its verticals at even times in the span."""

    scene: Scene
    track: Track
    up: Floats
    height_m: float
    indoors: bool

    @staticmethod
    def of(span: Span) -> "Route":
        scenario = span.run.scenario
        if scenario.map is None:
            raise NothingToPlot("the run has no map", "Give the scenario a [map].")
        try:
            with warnings.catch_warnings(action="ignore", category=SimsatWarning):
                scene, terminal = (
                    load_scene(scenario.map),
                    span.run._rebuilt.terminals[span.terminal],
                )
        except (InputError, KeyError):
            raise NothingToPlot("the run's map or track files cannot be read again") from None
        assert scene is not None
        track = terminal.track
        t_s = np.linspace(span.start_s, span.end_s, _POINTS if track.max_speed_m_s else 1)
        up = track.earth.up(track.motion(t_s).position_m)
        indoors = scenario.terminal[terminal.entry].entry_loss in BUILDINGS
        return Route(scene, track, up, terminal.end.height_m, indoors)

    @property
    def moves(self) -> bool:
        return len(self.up) > 1

    def xy_m(self, t_s: Floats) -> Floats:
        return self.scene.plane.xy_m(self.track.earth.up(self.track.motion(t_s).position_m))


def plot_route(
    run: Run, terminal: str | None = None, *, start_s: float = 0.0, end_s: float | None = None
) -> Figure:
    """Draw a terminal's route on the scenario's map, coloured by its state of service.

    Args:
        run: The run. The files of its map are read again.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
    """
    require_table(run, "service_spans")
    span = Span.of(run, terminal, start_s, end_s)
    route = Route.of(span)
    scene, way_m = route.scene, route.scene.plane.xy_m(route.up)
    if not len(way_m := way_m[scene.is_near(route.up)]):
        raise NothingToPlot("the terminal is not on the map")
    margin_m = _MARGIN_M if scene.building_count or not scene.terrain else 25 * _MARGIN_M
    middle_m, half_m = (way_m.min(0) + way_m.max(0)) / 2, 0.53 * np.ptp(way_m, axis=0) + margin_m
    half_m = np.maximum(half_m, half_m[::-1] * (1.4, 1 / 1.4))
    box_m = np.array([middle_m - half_m, middle_m + half_m])
    figure = style.new_figure(span.title("route and service"), 5.0, 6.5)
    axes = style.dress(figure.add_subplot(), "East (m)", "North (m)")
    entries = _service(axes, span, route) | _draw_map(axes, scene, box_m)
    axes.set(xlim=box_m[:, 0], ylim=box_m[:, 1], aspect="equal")
    axes.grid(False)
    style.legend(figure, entries, 4)
    return figure


def _service(axes: Axes, span: Span, route: Route) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    if route.moves:
        spans = span.run.service_spans.filter(
            pl.col("end_s") > span.start_s, pl.col("start_s") < span.end_s, terminal=span.terminal
        )
        rows = spans.select("start_s", "state").sort("start_s").collect()
        edges_s = np.maximum(rows["start_s"].to_numpy(), span.start_s)
        even_s = np.linspace(span.start_s, span.end_s, _POINTS)
        t_s = np.union1d(even_s, edges_s[:: 1 + len(edges_s) // _MOST_SPANS])
        xy_m, states = route.xy_m(t_s), rows["state"].cast(pl.String).to_numpy()
        state = states[edges_s.searchsorted((t_s[1:] + t_s[:-1]) / 2) - 1]
        for order, (name, colour) in enumerate(_STATES.items()):
            if len(own := np.flatnonzero(state == name)):
                lines = np.stack([xy_m[own], xy_m[own + 1], np.full((len(own), 2), np.nan)], axis=1)
                (entries[name.capitalize()],) = axes.plot(
                    *lines.reshape(-1, 2).T, color=colour, lw=2.4, zorder=4 + order, gid=name
                )
    start_m = route.xy_m(np.array([span.start_s]))[0]
    (entries["Start" if route.moves else "Terminal"],) = axes.plot(
        *start_m, "D", color=style.INK, ms=5, zorder=9, gid="terminal"
    )
    return entries


def _draw_map(axes: Axes, scene: Scene, box_m: Floats) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    if scene.terrain:
        x, y = np.meshgrid(*np.linspace(box_m[0], box_m[1], 150).T)
        xy_m = np.column_stack([x.ravel(), y.ravel()])
        ground_m = np.ma.masked_where(scene.off_terrain_m(xy_m) > 0.0, scene.ground_m(xy_m))
        if ground_m.count() and np.ptp(ground_m) > 1.0:
            lines = axes.contour(
                x, y, ground_m.reshape(x.shape), 10, colors=style.COAST, linewidths=0.6
            )
            axes.clabel(lines, fmt="%g m", fontsize=7)
    if scene.zones:
        dashes: dict[str, Any] = {"color": style.GREEN, "linewidth": 0.9, "linestyle": "--"}
        walls = scene.zones.walls[:_MOST_SHAPES].reshape(-1, 2, 2)
        axes.add_collection(LineCollection(list(walls), gid="zones", **dashes))
        entries["Zone"] = Line2D([], [], **dashes)
    count, solids = scene.building_count, scene.solids
    if solids and len(buildings := (shown := _within(solids, box_m))[shown < count]):
        bounds = solids.bounds[buildings]
        height_m = bounds[:, TOP] - scene.ground_m(bounds[:, :2])
        order = np.argsort(height_m, kind="stable")
        shapes = PathCollection(_outlines(solids, buildings[order]), cmap=_GREYS, gid="buildings")
        shapes.set(array=height_m[order], clim=(0.0, height_m.max()), linewidth=0, zorder=2)
        axes.add_collection(shapes)
        style.colour_bar(shapes, axes, "Building height (m)", shrink=0.7)
    for name, prisms, first, colour in (
        ("Bridge", solids, count, "#8a6a4a"),
        ("Tunnel", scene.tunnels, 0, style.INK),
    ):
        if prisms and len(own := (shown := _within(prisms, box_m))[shown >= first]):
            look: dict[str, Any] = {
                "facecolor": colour,
                "edgecolor": colour,
                "alpha": 0.55,
                "linewidth": 0.8,
            }
            axes.add_collection(PathCollection(_outlines(prisms, own), zorder=3, gid=name, **look))
            entries[name] = Patch(**look)
    return entries


def _within(prisms: Prisms, box_m: Floats) -> Ints:
    """The prisms that may reach into a box. Of too many, the largest."""
    centre_m, radius_m = prisms.bounds[:, :2], prisms.bounds[:, RADIUS]
    found = np.flatnonzero(np.hypot(*(centre_m - np.clip(centre_m, *box_m)).T) <= radius_m)
    return found[np.argsort(-radius_m[found], kind="stable")[:_MOST_SHAPES]]


def _outlines(prisms: Prisms, chosen: Ints) -> list[Path]:
    """Matplotlib leaves a hole open only if it winds the other way than the outer ring."""
    paths = []
    for k in chosen:
        walls = prisms.walls[prisms.first[k] : prisms.first[k + 1]]
        ends = np.flatnonzero((walls[1:, :2] != walls[:-1, 2:]).any(axis=1)) + 1
        rings = []
        for number, ring in enumerate(np.split(walls, ends)):
            points = np.vstack([ring[:, :2], ring[:1, :2]])
            is_anticlockwise = np.sum(ring[:, 0] * ring[:, 3] - ring[:, 2] * ring[:, 1]) > 0.0
            rings.append(
                Path(points[:: 1 if is_anticlockwise == (number == 0) else -1], closed=True)
            )
        paths.append(Path.make_compound_path(*rings))
    return paths
