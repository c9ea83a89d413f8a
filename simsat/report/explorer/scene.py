"""Where the terminal, its satellites and their beams are at each position of the time slider.

The corners of every cell in every frame would take too much room. So the page gets each beam layout
once, and for Earth-moving beams the satellite's position and antenna frame, to cast the rays with.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import time_text
from simsat.antennas.beams import BeamLayout, uv_direction
from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.earth import Earth, coordinates_deg
from simsat.geometry.frames import Motion, look
from simsat.link.network import Network
from simsat.orbits.states import states_at
from simsat.report.explorer.resolution import Resolution
from simsat.report.outline import Outline
from simsat.report.span import NothingToPlot, Span, carrier_hz

_MOST_FRAMES, _FEWEST_FRAMES, _MOST_ROWS = 4000, 300, 80_000
_LOOK = ("azimuth_deg", "elevation_deg", "range_m")
# Orbits that are worked out again must give the logged directions this closely.
_SAME_DEG = 0.01
_LOGGED = {"t_s": float, "satellite": str, "serving": bool, "beam": pl.Int32, "los": bool}
_LOGGED |= dict.fromkeys(_LOOK, float)
# For `place_in_cell`: the two outer corners of each of a hexagon's three rhombi, in order.
_CORNER_DRAWS = np.array([[(k + 0.5) / 3, 1.0, far] for k in range(3) for far in (0.0, 1.0)])


@dataclass(frozen=True)
class Scene:
    """`frames` has a row per position of the slider: `t_s`, the terminal's coordinates, and the
    serving `satellite`, `beam` and `los`. `rows` has one for each satellite in each `frame`, with
    its direction and the coordinates of the point under it. `text` says what is held.
    """

    frames: pl.DataFrame
    rows: pl.DataFrame
    text: str
    beams: dict[str, Any] | None = None


def scene(resolution: Resolution, figures: Statistics) -> Scene:
    """Build the scene from the run's orbits if they can be recomputed, or else from its links."""
    span, passes = resolution.whole, _passes(resolution.whole)
    in_view = float((passes["set_s"] - passes["rise_s"]).sum()) / span.length_s
    most = int(np.clip(_MOST_ROWS / max(in_view, 1.0), _FEWEST_FRAMES, _MOST_FRAMES))
    t_s, apart_s, close_s = resolution.frames_s(most)
    text = f"Positions are held in steps of {time_text(apart_s)}"
    text += f", and of {time_text(close_s)} in close-ups." if close_s < apart_s else "."
    frames = pl.DataFrame({"t_s": t_s}).with_row_index("frame")
    logged = frames.join(_logged(span, t_s), "t_s", maintain_order="left")
    frames = _with_service(frames, logged, span, figures)
    try:
        rest = "" if "passes" in span.run.tables else " Without passes, it lacks other satellites."
        return replace(_from_orbits(span, frames, logged, passes), text=text + rest)
    except InputError:
        reason = "the run's orbits cannot be worked out again, as an input file is gone or changed"
    if logged.is_empty():
        raise NothingToPlot(reason)
    outline = Outline(span.run, span.terminal)
    return Scene(
        _placed(frames, outline.earth, outline.terminal_m(t_s)),
        _placed(logged, outline.earth, outline.satellite_m(logged)),
        f"{text} It shows only the logged satellites, and no beams: {reason}.",
    )


def _from_orbits(
    span: Span, frames: pl.DataFrame, logged: pl.DataFrame, passes: pl.DataFrame
) -> Scene:
    run, t_s = span.run, frames["t_s"].to_numpy()
    # A policy's source has no bearing on where things are.
    run._require_unchanged(Path(each) for each in run._manifest.inputs if not each.endswith(".py"))
    rebuilt, earth = run._rebuilt, run.scenario.earth.build()
    if span.terminal not in rebuilt.terminals:
        raise InputError("The scenario no longer has the terminal.")
    first, last = (np.searchsorted(t_s, passes[name].to_numpy()) for name in ("rise_s", "set_s"))
    risen = passes.with_columns(first=first, last=last).filter(pl.col("first") < pl.col("last"))
    risen = risen.select("satellite", frame=pl.int_ranges("first", "last", dtype=pl.UInt32))
    key = ["frame", "satellite"]
    every = (risen.explode("frame"), logged, frames.drop_nulls("satellite"))
    rows = pl.concat(each.select(key) for each in every).unique().sort(key)
    at, index = rows["frame"].to_numpy(), rebuilt.indices(rows["satellite"])
    terminal = rebuilt.terminals[span.terminal].track.motion(t_s.copy())
    satellites = states_at(rebuilt.network.fleet, index, t_s[at])
    seen = look(earth, terminal[at], satellites)
    rows = rows.with_columns(**{name: getattr(seen, name) for name in _LOOK})
    both = rows.join(logged, key)
    allowed = math.radians(_SAME_DEG) * both["range_m"]
    moved = ((both["elevation_deg"] - both["elevation_deg_right"]).abs() > _SAME_DEG) | (
        (both["range_m"] - both["range_m_right"]).abs() > allowed
    )
    if moved.any():
        raise InputError("The scenario no longer gives the logged links.")
    rows = _placed(rows, earth, satellites.position_m)
    beams = footprints(rebuilt.network, frames, rows, index, satellites, terminal.position_m)
    return Scene(_placed(frames, earth, terminal.position_m), rows, "", beams)


def _passes(span: Span) -> pl.DataFrame:
    schema = {"satellite": str, "rise_s": float, "set_s": float}
    logged = "passes" in span.run.tables
    batches = span.run.batches("passes", list(schema), [span.terminal]) if logged else ()
    return pl.concat([pl.DataFrame(schema=schema), *batches])


def _logged(span: Span, t_s: Floats) -> pl.DataFrame:
    """The links at those times, on the first carrier. What the run did not log is null."""
    run, parts = span.run, [pl.DataFrame(schema=_LOGGED)]
    if table := next((name for name in ("links", "paths") if name in run.tables), None):
        names = [name for name in _LOGGED if name in run._schemas[table]]
        keep = pl.col("t_s").is_in(pl.Series(t_s).implode()) & pl.col("satellite").is_not_null()
        keep &= pl.col("frequency_hz") == carrier_hz(run, None)
        columns, only = [*names, "frequency_hz"], [span.terminal]
        batches = run.batches(table, columns, only, join_small_parts=True)
        parts += [batch.filter(keep).select(names) for batch in batches]
    return pl.concat(parts, how="diagonal_relaxed")


def _with_service(
    frames: pl.DataFrame, logged: pl.DataFrame, span: Span, figures: Statistics
) -> pl.DataFrame:
    serving = logged.filter("serving").select("frame", "satellite", "beam", "los")
    if len(serving):
        return frames.join(serving, "frame", "left", maintain_order="left")
    stays = figures.stays.filter(terminal=span.terminal)
    return frames.join_asof(stays, left_on="t_s", right_on="start_s").select(
        "frame",
        "t_s",
        pl.when(pl.col("t_s") < pl.col("end_s")).then(pl.col("satellite", "beam")),
        los=pl.lit(None, pl.Boolean),
    )


def _placed(rows: pl.DataFrame, earth: Earth, position_m: Floats) -> pl.DataFrame:
    latitude_deg, longitude_deg = coordinates_deg(earth.up(position_m))
    return rows.with_columns(latitude_deg=latitude_deg, longitude_deg=longitude_deg)


def footprints(
    network: Network,
    frames: pl.DataFrame,
    rows: pl.DataFrame,
    index: Ints,
    satellites: Motion,
    terminal_m: Floats,
) -> dict[str, Any] | None:
    """The cells in each frame, of the satellite that serves, served last, or else is highest.

    `index` (into the fleet) and `satellites` go with `rows`, and `terminal_m` with `frames`.
    """
    layouts = [payload.end.beams for payload in network.payloads]
    if not any(layouts):
        return None
    latest = frames.select("frame", latest=pl.col("satellite").forward_fill())
    shown = (
        rows.with_row_index("row")
        .join(latest, "frame")
        .sort(pl.col("satellite").eq_missing(pl.col("latest")), "elevation_deg")
        .unique("frame", keep="last")
    )
    row, frame = shown["row"].to_numpy(), shown["frame"].to_numpy()
    kind = network.fleet.constellation_of[index[row]]
    layout, pose = np.full(len(frames), -1, np.int16), np.zeros((len(frames), 4, 3), np.float32)
    for k, payload in enumerate(network.payloads):
        if payload.end.beams and (own := kind == k).any():
            motion, at = satellites[row[own]], frame[own]
            layout[at], pose[at, 0] = k, motion.position_m
            pose[at, 1:] = payload.end.pointing.frame(motion, terminal_m[at])
    layouts_data = [each and _layout(each) for each in layouts]
    return {"layouts": layouts_data, "layout": layout, "pose": pose.ravel()}


def _layout(beams: BeamLayout) -> dict[str, Any]:
    """`corners` is (beam, corner, xyz), flat: Earth-fixed places, or rays in the antenna frame."""
    count, earth = beams.serving_beams, beams.earth
    if is_fixed := beams.cells_ecef_m is not None:
        beam, unused = np.repeat(np.arange(count), 6), np.empty(0)
        corners = beams.place_in_cell(unused, unused, beam, np.tile(_CORNER_DRAWS, (count, 1)))
    else:
        angle = np.radians(np.arange(30.0, 360.0, 60.0))
        offset = beams.spacing_uv / np.sqrt(3.0) * np.column_stack([np.cos(angle), np.sin(angle)])
        corners = uv_direction(beams.uv[:count, None] + offset)
    return {
        "fixed": is_fixed,
        "corners": corners.astype(np.float32).ravel(),
        "axes_m": [earth.radius_m, earth.radius_m, earth.polar_radius_m],
    }
