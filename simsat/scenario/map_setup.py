"""From a `[map]` table to its scene, and the terminals' places on it."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from simsat.array_types import Floats
from simsat.channel.blockage.entry_loss import BUILDINGS
from simsat.channel.blockage.mapped import FLYING_M, HIGHEST_GROUND_M
from simsat.channel.parameters.table_layout import OPEN
from simsat.errors import SimsatWarning, warn
from simsat.files.readings import Reading, collect_readings, record_reading
from simsat.geometry.earth import up_vector
from simsat.link.network import Terminal
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.tracks import Track
from simsat.places.casting import INSIDE
from simsat.places.draped import DrapedTrack
from simsat.places.scene import Scene
from simsat.scenario.map_section import MapSection
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import Placement

# A route is checked this often, within a limit for one terminal and another for all.
_SPACING_M, _MOST_EACH, _MOST_IN_ALL = 1.0, 100_000, 1_000_000
# More than GPS and the geoid explain, in Europe or America.
_SUSPECT_M = 60.0


def load_scene(section: MapSection | None) -> Scene | None:
    """Read a map. The last one is kept, since a study or a report asks for it many times."""
    if section is None:
        return None
    states = [path.stat() for path in section.all_files if path.is_file()]
    stamps = tuple((each.st_mtime_ns, each.st_ctime_ns, each.st_size) for each in states)
    scene, notes, readings = _read(tuple(section.files.items()), stamps)
    for note in notes:
        warn(note)
    for each in readings:
        record_reading(each.path, [each.summary], each.details)
    return scene


@lru_cache(maxsize=1)
def _read(files: tuple[tuple[str, Path], ...], _: object) -> tuple[Scene, list[str], list[Reading]]:
    with warnings.catch_warnings(record=True) as caught, collect_readings() as readings:
        warnings.simplefilter("always", SimsatWarning)
        scene = Scene.read(dict(files))
    return scene, [str(each.message) for each in caught if each.category is SimsatWarning], readings


def _route(track: Track, duration_s: float, most: int) -> tuple[Floats, Floats]:
    """(instant, xyz) verticals and (instant,) altitudes, evenly in time until the track ends."""
    if isinstance(track, GreatCircle) and track.max_speed_m_s == 0.0:
        return up_vector(*track.start[:2])[None], np.array([track.altitude_m])
    moving_s = float(np.clip(getattr(track, "end_s", duration_s), 0.0, duration_s))
    count = min(math.ceil(moving_s * track.max_speed_m_s / _SPACING_M), most, _MOST_EACH) + 1
    position_m = track.motion(np.linspace(0.0, moving_s, count)).position_m
    return track.earth.up(position_m), track.earth.geodetic(position_m)[2]


def on_terrain(
    scene: Scene | None, placements: list[Placement], duration_s: float
) -> list[Placement]:
    """Stand each terminal on the terrain, unless it flies or never comes there."""
    if scene is None or scene.terrain is None:
        return placements
    standing, lowered = [], []
    for each in placements:
        up, altitude_m = _route(each.track, duration_s, max(_MOST_EACH // len(placements), 50))
        xy_m, track = scene.plane.xy_m(up), each.track
        ground_m, is_on = scene.ground_m(xy_m), scene.off_terrain_m(xy_m) == 0.0
        above_m = (altitude_m - ground_m - each.height_m)[is_on]
        if is_on.any() and np.quantile(above_m, 0.9) < FLYING_M:
            lowered += [each.name] if np.median(above_m) > _SUSPECT_M else []
            if isinstance(track, GreatCircle) and track.max_speed_m_s == 0.0:
                heading_deg = (
                    math.degrees(math.atan2(*track.start[2:])) if track.has_course else None
                )
                place = *track.start[:2], float(ground_m[0]) + each.height_m
                track = GreatCircle(track.earth, *place, 0.0, heading_deg)
            else:
                track = DrapedTrack(track, scene, each.height_m)
        elif is_on.any():
            warn(
                f"Terminals with an altitude over {FLYING_M:g} m above the terrain are taken to "
                "fly. If they are on the ground, set altitude_m = 0."
            )
        standing.append(replace(each, track=track))
    if lowered:
        warn(
            f"The altitude of {_who(lowered)} is over {_SUSPECT_M:g} m above the terrain, but it "
            "is put on the ground. For an antenna in the air, give height_m."
        )
    return standing


def check_map(scene: Scene | None, scenario: Scenario, terminals: Sequence[Terminal]) -> None:
    """Refuse a map that is far from all terminals, and warn of those that it does not suit."""
    if scene is None:
        return
    duration_s, most = scenario.simulation.duration_s, max(_MOST_IN_ALL // len(terminals), 50)
    routes = [_route(each.track, duration_s, most) for each in terminals]
    up, altitude_m = (np.concatenate(each) for each in zip(*routes, strict=True))
    scene.require_near(up, "the terminals")
    counts = np.array([len(each[0]) for each in routes])
    names, first = np.array([each.name for each in terminals]), counts.cumsum() - counts

    def warn_of(flags: np.ndarray, problem: str, result: str) -> None:
        share = np.add.reduceat(flags.astype(float), first) / counts
        if share.any():
            worst = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
            amount = f"{100 * share.max():.3g} % of its way" + (
                ", the most of any" if len(worst) > 1 else ""
            )
            warn(f"{_who(names[worst].tolist())}: {problem} for {amount}. {result}")

    height_m = np.repeat([each.end.height_m for each in terminals], counts)
    rays = scene.rays(up, np.zeros(len(up)), np.full(len(up), 90.0), height_m)
    if scene.has_edge:
        result = "There the environment's statistics decide the LOS state."
        warn_of(scene.mapped(rays[:, :2]) < 1.0, "beyond the map's edge", result)
    if scene.terrain and scene.building_count:
        result = "There the ground has the height of the terrain's edge."
        warn_of(scene.off_terrain_m(rays[:, :2]) > 0.0, "beyond the terrain", result)
    if scene.solids and not scene.terrain:
        climb_m = np.maximum.reduceat(altitude_m, first) - np.minimum.reduceat(altitude_m, first)
        if len(climbing := names[climb_m > _SUSPECT_M]):
            warn(
                f"The altitude of {_who(climbing.tolist())} varies by {climb_m.max():,.0f} m, but "
                "without map.terrain the ground is flat, and an antenna stays height_m above it."
            )
    outdoors = [scenario.terminal[each.entry].entry_loss not in BUILDINGS for each in terminals]
    ground_m = rays[:, 2] if scene.terrain else HIGHEST_GROUND_M + height_m
    is_inside = (scene.states(rays) == INSIDE) & (altitude_m < ground_m + FLYING_M)
    warn_of(
        is_inside & np.repeat(outdoors, counts) & (scene.in_tunnel(rays[:, :2]) < 0.5),
        "inside a building",
        "There every link is blocked. If that is GPS error, correct the track. For a roof, raise "
        'height_m, and for a room, set entry_loss = "traditional".',
    )
    if scene.terrain and not scene.building_count and any(t.environment != OPEN for t in terminals):
        warn(
            "The map has terrain but no buildings, and within it nothing else blocks a link: the "
            "environment's houses and trees do not. In a town, add map.buildings."
        )
    if scenario.channel.model == "none":
        warn('With channel.model = "none" the map blocks nothing. Use "free_space" or another.')


def _who(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
