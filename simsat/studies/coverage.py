"""How well a scenario's constellations cover the Earth."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from simsat._numba.threads import batch_size, batches
from simsat.analysis.statistics.in_view import count_in_view
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.links import Links, TerminalEnd
from simsat.engine.runner import Progress
from simsat.errors import InputError, warn
from simsat.geometry.earth import up_vector
from simsat.geometry.land import is_land
from simsat.link import sending
from simsat.link.network import NetworkView
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.horizon import Mask
from simsat.orbits.passes import find_passes, tracks_during
from simsat.orbits.spans import Spans, parts_in_batches
from simsat.places.casting import INSIDE
from simsat.places.plane import Z
from simsat.places.scene import Scene
from simsat.scenario.constellations import lowest_mask_deg
from simsat.scenario.loading.messages import describe
from simsat.scenario.map_setup import load_scene
from simsat.scenario.scenario import Scenario, as_scenario
from simsat.scenario.setup import build_network
from simsat.scenario.terminals import RegionSection
from simsat.studies.study_output import empty_folder, write_frame

_FINEST_DEG, _FINEST_IN_REGION_DEG = 0.25, 0.01
_MOST_PLACES = 1_100_000  # the whole Earth at the finest step
_PLACE_BYTES = 1 << 19  # one place's passes in a block, as they are counted
_FINEST_ON_MAP_DEG, _MAP_TICK_S = 1e-5, 0.5
_LONGEST_BLOCK_S = 86_400.0
_GAP_PERCENTILES = {"gap_p50_s": 0.5, "gap_p95_s": 0.95}

Region = Mapping[str, Any] | RegionSection


def coverage(
    scenario: Scenario | str | Path,
    step_deg: float = 5.0,
    grid: bool = False,
    out: str | Path | None = None,
    progress: Progress | None = None,
    region: Region | None = None,
) -> pl.DataFrame:
    """Count the satellites that may serve places all over the Earth, or in a region.

    A satellite counts while it is above its elevation mask and clear of the geostationary arc.
    With a `[map]`, it must also have a line of sight to 1.5 m above the ground.

    Args:
        scenario: A `Scenario`, a TOML file or a bundled name. It needs no terminal.
        step_deg: The spacing of the places in latitude and longitude.
        grid: Return a row for each place, not for each latitude.
        out: A new folder for coverage.csv.
        progress: Called with the work done and its total.
        region: As a terminal's, such as {"latitude_deg": [47, 55], "longitude_deg": [6, 15]}. The
            places then reach from edge to edge, at most `step_deg` apart.

    Returns:
        The share of the time that is covered, the satellites in view, and the gaps in seconds.
            docs/reference/statistics.md lists the columns.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 10})
        >>> table = simsat.coverage(scenario, step_deg=45)
        >>> table.select("latitude_deg", "covered_share").rows()[-2:]
        [(45.0, 1.0), (90.0, 0.0)]
    """
    return coverage_tables(scenario, step_deg, grid, out, progress, region)[0]


def coverage_tables(
    scenario: Scenario | str | Path,
    step_deg: float,
    grid: bool,
    out: str | Path | None,
    progress: Progress | None,
    region: Region | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table of `coverage`, and the one by latitude."""
    scenario = as_scenario(scenario)
    places, scene = _places(step_deg, region, bool(scenario.map)), load_scene(scenario.map)
    places, altitude_m = _on_map(places, scene)
    network = build_network(scenario)[1]
    folder = None if out is None else empty_folder(out)
    fleet, earth, mask = network.fleet, scenario.earth.build(), Mask(lowest_mask_deg(scenario))
    duration_s = scenario.simulation.duration_s
    block_s = min(batch_size(32 * len(fleet.satellites)) * fleet.node_interval_s, _LONGEST_BLOCK_S)
    edges_s = np.linspace(0.0, duration_s, math.ceil(duration_s / block_s) + 1)
    groups, tally = batches(len(places), _PLACE_BYTES), _Tally(len(places))
    for block in range(len(edges_s) - 1):
        ephemeris = Ephemeris(fleet, *edges_s[block : block + 2].tolist())
        for done, group in enumerate(groups, block * len(groups) + 1):
            tracks = [
                GreatCircle(earth, *place)
                for place in places[group].with_columns(altitude_m=altitude_m[group]).rows()
            ]
            view = NetworkView.of_places(tracks_during(ephemeris, tracks), network, ephemeris)
            tally.add(group, _served(view, mask, scene), ephemeris)
            if progress:
                progress(done, (len(edges_s) - 1) * len(groups))
    if tally.misses_most_of_the_gaps():
        warn(
            "Most of the time without cover is in gaps that the run's start or end cuts. The mean "
            "and the percentiles of the gaps leave those out, and so are likely too short. Raise "
            "simulation.duration_s."
        )
    by_place, gaps = places.hstack(tally.figures(duration_s)), tally.gaps()
    gaps = places[gaps["place"]].with_columns(gaps["gap_s"])
    by_latitude = _with_percentiles(_by_latitude(by_place), gaps, ["latitude_deg"])
    frame = _with_percentiles(by_place, gaps, places.columns) if grid else by_latitude
    if folder:
        write_frame(frame, folder / "coverage.csv")
    return frame, by_latitude


def _by_latitude(frame: pl.DataFrame) -> pl.DataFrame:
    """The mean of the shares and means over each circle of latitude, and the worst of the rest."""
    return frame.group_by("latitude_deg", maintain_order=True).agg(
        pl.mean("covered_share", "mean_in_view"),
        pl.min("least_in_view"),
        pl.max("longest_gap_s"),
        # Leaving out the places with no whole gap would leave out the worst ones.
        pl.when(pl.col("mean_revisit_s").null_count() == 0).then(pl.mean("mean_revisit_s")),
    )


def _with_percentiles(frame: pl.DataFrame, gaps: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Add the percentiles of each row's whole gaps. They are 0 or null where the mean is."""
    found = gaps.group_by(keys).agg(
        pl.quantile("gap_s", share, "linear").alias(name)
        for name, share in _GAP_PERCENTILES.items()
    )
    is_known = pl.col("mean_revisit_s").is_not_null()
    return frame.join(found, keys, "left", maintain_order="left").with_columns(
        pl.when(is_known).then(pl.col(name).fill_null(0.0)) for name in _GAP_PERCENTILES
    )


def _served(view: NetworkView, mask: Mask, scene: Scene | None) -> Spans:
    """Each time that a satellite may serve a place, which is the span's item."""
    passes = find_passes(view.ephemeris, view.tracks, [mask] * len(view.tracks))
    spans = Spans(np.arange(len(passes)), passes.rise_s, passes.set_s)

    def may_send(view: NetworkView, index: Ints, t_s: Floats) -> Bools:
        return sending.may_send_to_sites(view, t_s, passes.terminal[index], passes.satellite[index])

    def is_clear(scene: Scene, index: Ints, t_s: Floats) -> Bools:
        end = view.network.payloads[0].end
        links = view.tracks, TerminalEnd(), view.ephemeris, end, t_s
        geometry = Links(*links, passes.terminal[index], passes.satellite[index]).geometry
        seen = geometry.look
        rays = scene.rays(geometry.up, seen.azimuth_deg, seen.elevation_deg, geometry.height_m)
        return scene.clear(rays, scene.states(rays))

    if sending.keeps_off_arc(view.network):
        spans = parts_in_batches(may_send, view, spans, sending.TICK_S)
    if scene and scene.blocks:
        places_m = view.tracks.knots.position_m[view.tracks.first[:-1]]
        is_near = scene.is_near(view.tracks.earth.up(places_m))[passes.terminal[spans.item]]
        near, far = (Spans._make(each[rows] for each in spans) for rows in (is_near, ~is_near))
        near = parts_in_batches(is_clear, scene, near, _MAP_TICK_S)
        spans = Spans._make(map(np.concatenate, zip(near, far, strict=True)))
    return Spans(passes.terminal[spans.item], spans.start_s, spans.end_s)


def _on_map(places: pl.DataFrame, scene: Scene | None) -> tuple[pl.DataFrame, Floats]:
    """The places that are in the open air, and the altitudes of antennas there."""
    if scene is None or not scene.blocks:
        return places, np.zeros(len(places))
    up, upward = up_vector(*places.to_numpy().T), np.full(len(places), 90.0)
    rays, is_near = scene.rays(up, upward, upward, TerminalEnd().height_m), scene.is_near(up)
    beyond = scene.mapped(rays[:, :2]) < 1.0 if scene.has_edge else ~is_near
    if beyond.any():
        warn(
            f"{beyond.sum():,} of {len(places):,} places lie beyond the map's edge, and count as "
            "open ground. Give a `region` within the map, and a step to suit."
        )
    if (inside := scene.states(rays) == INSIDE).all():
        raise InputError("Every place lies inside a building. Lower step_deg, or move the region.")
    if inside.any():
        warn(f"{inside.sum():,} of {len(places):,} places are inside buildings, and are left out.")
    return places.filter(~inside), np.where(is_near, rays[:, Z], 0.0)[~inside]


def _places(step_deg: float, region: Region | None, has_map: bool) -> pl.DataFrame:
    """Latitudes are multiples of the step. Longitudes divide the circle evenly, at most as far.

    A region is divided evenly both ways, and its edges are among the places.
    """
    in_region_deg = _FINEST_ON_MAP_DEG if has_map else _FINEST_IN_REGION_DEG
    finest_deg = _FINEST_DEG if region is None else in_region_deg
    if not isinstance(step_deg, Real) or not finest_deg <= step_deg <= 90.0:
        raise InputError(f"step_deg is {step_deg!r}: give from {finest_deg} to 90 degrees")

    def across(from_deg: float, width_deg: float) -> Floats:
        return from_deg + np.linspace(0.0, width_deg, math.ceil(width_deg / step_deg - 1e-9) + 1)

    area, steps = _area(region), math.floor(90.0 / step_deg + 1e-9)
    (south, north), (west, east) = area.latitude_deg, area.longitude_deg
    latitudes_deg = across(south, north - south)
    if region is None:
        latitudes_deg = np.arange(-steps, steps + 1) * float(step_deg)
    width_deg = min(east - west, 360.0) if east >= west else (east - west) % 360.0 or 360.0
    longitudes_deg = across(west, width_deg)[: -1 if width_deg == 360.0 else None]
    if (count := len(latitudes_deg) * len(longitudes_deg)) > _MOST_PLACES:
        raise InputError(f"{count:,} places are too many. Raise step_deg, or shrink the region.")
    latitude_deg = np.repeat(latitudes_deg, len(longitudes_deg)).round(9)
    longitude_deg = np.tile(longitudes_deg, len(latitudes_deg)).round(9)
    longitude_deg = np.where(longitude_deg > 180.0, longitude_deg - 360.0, longitude_deg).round(9)
    places = pl.DataFrame({"latitude_deg": latitude_deg, "longitude_deg": longitude_deg})
    if area.land and (places := places.filter(is_land(latitude_deg, longitude_deg))).is_empty():
        raise InputError("region: none of its places is on land. Lower step_deg, or remove land.")
    return places


def _area(region: Region | None) -> RegionSection:
    if isinstance(region, RegionSection):
        region = region.model_dump()
    if not isinstance(region, Mapping | None):
        raise InputError(
            f"region is {region!r}. Give "
            '{"latitude_deg": [south, north], "longitude_deg": [west, east]}.'
        )
    try:
        area = RegionSection.model_validate(table := dict(region or {}))
    except ValidationError as error:
        raise InputError(f"region: {describe(error, table)}") from None
    south, north = area.latitude_deg
    if south > north:
        raise InputError(f"region: latitude_deg runs from south to north: write [{north}, {south}]")
    return area


class _Tally:
    """(place,) arrays of running figures. Blocks must come in time order."""

    def __init__(self, places: int) -> None:
        self._uncovered_s, self._in_view_s, self._longest_gap_s, self._covered_until_s = np.zeros(
            (4, places)
        )
        self._whole_gaps_s, self._whole_gaps = np.zeros((2, places))
        self._least = np.full(places, np.iinfo(np.int64).max)
        self._gaps: list[pl.DataFrame] = []

    def add(self, group: slice, served: Spans, block: Ephemeris) -> None:
        places = len(self._least[group])
        who, count, from_s, to_s = count_in_view(*served, places, block.start_s, block.end_s)
        place, covered = who + group.start, count > 0
        np.add.at(self._uncovered_s, place[~covered], (to_s - from_s)[~covered])
        np.add.at(self._in_view_s, place, count * (to_s - from_s))
        np.minimum.at(self._least, place, count)
        # Only a gap that begins with the block can have begun before it.
        began_s: Floats = np.where(from_s == block.start_s, self._covered_until_s[place], from_s)
        np.maximum.at(self._longest_gap_s, place[~covered], (to_s - began_s)[~covered])
        # A gap is whole once coverage returns, unless it began with the run.
        opens = from_s == block.start_s
        gap_from_s = np.where(opens, self._covered_until_s[place], np.roll(began_s, 1))
        returns = (
            covered & (opens | ~np.roll(covered, 1)) & (gap_from_s > 0) & (gap_from_s < from_s)
        )
        gap_s = (from_s - gap_from_s)[returns]
        self._gaps.append(pl.DataFrame({"place": place[returns], "gap_s": gap_s}))
        np.add.at(self._whole_gaps_s, place[returns], gap_s)
        np.add.at(self._whole_gaps, place[returns], 1)
        np.maximum.at(self._covered_until_s, place[covered], to_s[covered])

    def misses_most_of_the_gaps(self) -> bool:
        """Whether the places that have whole gaps spend longer in cut ones."""
        return bool(self._uncovered_s[self._whole_gaps > 0].sum() > 2.0 * self._whole_gaps_s.sum())

    def gaps(self) -> pl.DataFrame:
        """Each whole gap's `place` and `gap_s`."""
        return pl.concat(self._gaps)

    def figures(self, duration_s: float) -> pl.DataFrame:
        with np.errstate(invalid="ignore"):
            revisit_s = self._whole_gaps_s / self._whole_gaps
        return pl.DataFrame(
            {
                "covered_share": np.round(np.abs(1.0 - self._uncovered_s / duration_s), 12),
                "mean_in_view": np.round(self._in_view_s / duration_s, 12),
                "least_in_view": self._least,
                "longest_gap_s": self._longest_gap_s,
                "mean_revisit_s": np.where(self._least > 0, 0.0, revisit_s),
            },
            nan_to_null=True,
        )
