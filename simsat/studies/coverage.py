"""How well a scenario's constellations cover the Earth."""

import math
from numbers import Real
from pathlib import Path

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, batches
from simsat.analysis.statistics.in_view import count_in_view
from simsat.array_types import Floats
from simsat.engine.runner import Progress
from simsat.errors import InputError
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.ephemeris import Ephemeris, Fleet
from simsat.orbits.horizon import Mask
from simsat.orbits.passes import Passes, find_passes
from simsat.scenario.scenario import Scenario, as_scenario
from simsat.scenario.setup import build_network
from simsat.studies.study_output import empty_folder, write_frame

_FINEST_DEG = 0.25
_PLACE_BYTES = 1 << 19  # one place's passes in a block, as they are counted
_LONGEST_BLOCK_S = 86_400.0


def coverage(
    scenario: Scenario | str | Path,
    step_deg: float = 5.0,
    grid: bool = False,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Count the satellites above `handover.min_elevation_deg` at places all over the Earth.

    Args:
        scenario: A `Scenario`, a TOML file or a bundled name. Its terminals play no part.
        step_deg: The spacing of the places in latitude and longitude.
        grid: Return a row for each place, not for each latitude.
        out: A new folder for coverage.csv.
        progress: Called with the work done and its total.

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
    places, scenario = _places(step_deg), as_scenario(scenario)
    fleet = _fleet(scenario)
    folder = None if out is None else empty_folder(out)
    earth, mask = scenario.earth.build(), Mask(scenario.handover.min_elevation_deg)
    duration_s = scenario.simulation.duration_s
    block_s = min(batch_size(32 * len(fleet.satellites)) * fleet.node_interval_s, _LONGEST_BLOCK_S)
    edges_s = np.linspace(0.0, duration_s, math.ceil(duration_s / block_s) + 1)
    groups, tally = batches(len(places), _PLACE_BYTES), _Tally(len(places))
    for block in range(len(edges_s) - 1):
        ephemeris = Ephemeris(fleet, *edges_s[block : block + 2].tolist())
        for done, group in enumerate(groups, block * len(groups) + 1):
            tracks = [GreatCircle(earth, *place) for place in places[group].rows()]
            tally.add(group, find_passes(ephemeris, tracks, [mask] * len(tracks)), ephemeris)
            if progress:
                progress(done, (len(edges_s) - 1) * len(groups))
    frame = places.hstack(tally.figures(duration_s))
    frame = frame if grid else by_latitude(frame)
    if folder:
        write_frame(frame, folder / "coverage.csv")
    return frame


def by_latitude(frame: pl.DataFrame) -> pl.DataFrame:
    """The mean of the shares and means over each circle of latitude, and the worst of the rest."""
    return frame.group_by("latitude_deg", maintain_order=True).agg(
        pl.mean("covered_share", "mean_in_view"),
        pl.min("least_in_view"),
        pl.max("longest_gap_s"),
        # Leaving out the places with no whole gap would leave out the worst ones.
        pl.when(pl.col("mean_revisit_s").null_count() == 0).then(pl.mean("mean_revisit_s")),
    )


def _places(step_deg: float) -> pl.DataFrame:
    """Latitudes are multiples of the step. Longitudes divide the circle evenly, at most as far."""
    if not isinstance(step_deg, Real) or not _FINEST_DEG <= step_deg <= 90.0:
        raise InputError(f"step_deg is {step_deg!r}: give from {_FINEST_DEG} to 90 degrees")
    north, around = math.floor(90.0 / step_deg + 1e-9), math.ceil(360.0 / step_deg - 1e-9)
    latitudes_deg = np.round(np.arange(-north, north + 1) * float(step_deg), 9)
    longitudes_deg = np.round(np.arange(around) * 360.0 / around - 180.0, 9)
    return pl.DataFrame(
        {
            "latitude_deg": np.repeat(latitudes_deg, around),
            "longitude_deg": np.tile(longitudes_deg, len(latitudes_deg)),
        }
    )


def _fleet(scenario: Scenario) -> Fleet:
    """The scenario's satellites, without reading or checking its terminals and channel."""
    return build_network(scenario)[1].fleet


class _Tally:
    """(place,) arrays of running figures. Blocks must come in time order."""

    def __init__(self, places: int) -> None:
        self._uncovered_s, self._in_view_s, self._longest_gap_s, self._covered_until_s = np.zeros(
            (4, places)
        )
        self._whole_gaps_s, self._whole_gaps = np.zeros((2, places))
        self._least = np.full(places, np.iinfo(np.int64).max)

    def add(self, group: slice, passes: Passes, block: Ephemeris) -> None:
        places = len(self._least[group])
        who, count, from_s, to_s = count_in_view(
            passes.terminal, passes.rise_s, passes.set_s, places, block.start_s, block.end_s
        )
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
        np.add.at(self._whole_gaps_s, place[returns], (from_s - gap_from_s)[returns])
        np.add.at(self._whole_gaps, place[returns], 1)
        np.maximum.at(self._covered_until_s, place[covered], to_s[covered])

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
