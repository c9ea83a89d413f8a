"""Terminals and their serving satellites on the map."""

from itertools import product

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from simsat.array_types import Floats
from simsat.geometry.earth import coordinates_deg
from simsat.report import style
from simsat.report.figures.maps import Map
from simsat.report.figures.serving_tracks import broken, serving_tracks
from simsat.report.outline import Outline
from simsat.report.span import Span, require_run, require_table
from simsat.results.run import Run

_LATITUDES_DEG, _LONGITUDES_DEG = np.arange(-90.0, 91.0), np.arange(-180.0, 181.0)
_MOST_NAMED = 24
_MOST_TRACK_POINTS = 100_000


def plot_terminals(run: Run) -> Figure:
    """Map where every terminal starts, and the routes of those that move.

    Args:
        run: The run.
    """
    require_run(run)
    terminals, tracks = run.terminals, run.tracks
    every = -(-len(tracks) // _MOST_TRACK_POINTS)
    tracks = tracks.join(
        terminals.select("terminal", "finished_s"), "terminal", maintain_order="left"
    )
    tracks = tracks.filter(pl.col("t_s") <= pl.col("finished_s")).filter(
        (pl.int_range(pl.len()).over("terminal") % every == 0)
        | pl.col("terminal").is_last_distinct()
    )
    figure = style.new_figure("Terminals", 5.0)
    chart, few = Map(figure.add_subplot(), *_places(tracks), 2.15), len(terminals) <= _MOST_NAMED
    owner = tracks["terminal"].rle_id()
    ways = chart.line(*(broken(each, owner) for each in _places(tracks)))
    chart.axes.plot(*ways, color=style.BLUE, lw=1.4 if few else 0.5, gid="ways")
    x, y = chart.xy(*_places(terminals))
    size = 5.0 if few else float(np.clip(100 / len(terminals) ** 0.5, 1.0, 4.0))
    chart.axes.plot(x, y, "o", color=style.BLUE, ms=size, mew=0, gid="terminals")
    if few:
        figure.draw_without_rendering()
        _name_places(chart, terminals["terminal"].to_list(), x, y)
    return figure


def _name_places(chart: Map, names: list[str], x: Floats, y: Floats) -> None:
    """Put each name at the first corner of its place where it covers no other, if there is one."""
    taken: list[Bbox] = []
    for name, *place in zip(names, x, y, strict=True):
        label = chart.axes.annotate(
            style.short(name), tuple(place), textcoords="offset points", xytext=(0, 0)
        )
        label.set(color=style.INK, in_layout=False, fontsize=8.5)
        style.literal(label)
        for (across, dx), (up, dy) in product(
            (("left", 4), ("right", -4)), (("bottom", 2), ("top", -2))
        ):
            label.set(ha=across, va=up, position=(dx, dy))
            if not (box := label.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
        else:
            label.remove()


def plot_ground_tracks(
    run: Run, terminal: str | None = None, *, start_s: float = 0.0, end_s: float | None = None
) -> Figure:
    """Map a terminal's route and its serving satellites' ground tracks, or else their density.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
    """
    require_table(run, "links")
    span = Span.of(run, terminal, start_s, end_s)
    outline = Outline(run, span.terminal)
    counts = np.zeros((len(_LATITUDES_DEG) - 1, len(_LONGITUDES_DEG) - 1))

    def under(rows: pl.DataFrame) -> tuple[Floats, Floats]:
        return coordinates_deg(outline.earth.up(outline.satellite_m(rows)))

    def tally(rows: pl.DataFrame) -> None:
        latitude_deg, longitude_deg = under(rows)
        row, column = (latitude_deg + 90.0).astype(int), (longitude_deg + 180.0).astype(int)
        np.add.at(counts, (np.minimum(row, 179), column % 360), 1.0)

    tracks = serving_tracks(span, tally)
    way_s = np.unique(np.clip([*outline.t_s, span.end_s], span.start_s, span.end_s))
    way = coordinates_deg(outline.earth.up(outline.terminal_m(way_s)))
    row, column = np.nonzero(counts)
    corners = np.append(row - 90.0, row - 89.0), np.append(column - 180.0, column - 179.0)
    latitude_deg, longitude_deg = map(np.append, way, corners if tracks is None else under(tracks))
    figure = style.new_figure(span.title("ground tracks"), 5.0, 6.5)
    chart = Map(figure.add_subplot(), latitude_deg, longitude_deg, 1.45)
    entries: dict[str, Artist] = {}
    if tracks is None:
        share = np.where(counts > 0, 100.0 * counts / counts.sum(), np.nan)
        mesh = chart.shade(_LATITUDES_DEG, _LONGITUDES_DEG, share)
        label = "Serving satellite overhead (% of served time per 1° × 1°)"
        style.colour_bar(mesh, chart.axes, label, location="bottom", shrink=0.7, pad=0.03)
    else:
        entries = _tracks(chart, *under(tracks), tracks["track"])
    (entries["Terminal"],) = chart.axes.plot(
        *chart.line(*way), "-D", color=style.INK, lw=1.6, ms=4.5, markevery=[0], gid="terminal"
    )
    style.legend(figure, entries)
    return figure


def _tracks(
    chart: Map, latitude_deg: Floats, longitude_deg: Floats, track: pl.Series
) -> dict[str, Artist]:
    line = chart.line(broken(latitude_deg, track), broken(longitude_deg, track))
    first = track.is_first_distinct().to_numpy()
    starts = chart.xy(latitude_deg[first], longitude_deg[first])
    return {
        "Serving satellite": chart.axes.plot(*line, color=style.BLUE, lw=1.1, gid="tracks")[0],
        "Start": chart.axes.plot(*starts, "o", color=style.BLUE, ms=3.2, mew=0)[0],
    }


def _places(rows: pl.DataFrame) -> tuple[Floats, Floats]:
    return rows["latitude_deg"].to_numpy(), rows["longitude_deg"].to_numpy()
