"""Training, validation and test sets that share no place.

The channel belongs to the place, so terminals that pass near each other, at any two times, see
the same obstacles and scatterers. Such terminals form a group, and a group goes into one set.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from simsat.array_types import Floats, Ints
from simsat.channel.parameters.parameter_table import load_environment
from simsat.channel.parameters.table_layout import ENVIRONMENTS, OPEN
from simsat.errors import InputError
from simsat.geometry.earth import WGS84, up_vector
from simsat.geometry.frames import unit
from simsat.results.export.selection import Selection
from simsat.results.run import Run

# An exponential correlation has then fallen below 1 %.
DECORRELATION_DISTANCES = 5
_POINTS_PER_REACH = 8
# Longer tracks are sampled more coarsely, and the reach grows to make up for that.
_MOST_POINTS = 200_000
_NOTABLE_RATIO = 1.5


class Split:
    """The sets of a selection's terminals. `notes` says where the last `members` fell short."""

    def __init__(
        self, selection: Selection, test_share: float, validation_share: float, seed: int
    ) -> None:
        shares = {"test": float(test_share), "validation": float(validation_share)}
        for name, share in shares.items():
            if not 0.0 <= share < 1.0:
                raise InputError(f"{name}_share is {share:g}. Give a share from 0 to below 1.")
        if sum(shares.values()) >= 1.0:
            raise InputError("test_share and validation_share leave nothing to train on.")
        self._selection, self._seed, self.notes = selection, seed, list[str]()
        self.settings = {f"{name}_share": share for name, share in shares.items()}
        self.shares = {name: share for name, share in shares.items() if share}

    @cached_property
    def reach_m(self) -> float:
        """Terminals that come this near each other go in one set."""
        return DECORRELATION_DISTANCES * _longest_decorrelation_m(self._selection.run)

    def members(self, usable: Sequence[int]) -> dict[str, tuple[int, ...]]:
        """Each set's terminals, of those that have windows."""
        names, sets = self._selection.terminals, 1 + len(self.shares)
        self.notes = []
        if sets == 1:
            return {"train": tuple(usable)}
        if len(usable) < sets:
            have = " and ".join(repr(names[k]) for k in usable)
            have += " have" if usable[1:] else " has"
            raise InputError(
                f"The {sets} sets share no terminal, and only {have} windows. Export more "
                f"terminals, or set {list(self.shares)[-1]}_share to 0."
            )
        # Drawn over the whole run, so that the order in which terminals are named has no say.
        every = self._selection.run.terminals["terminal"]
        draws = dict(zip(every, np.random.default_rng(self._seed).random(len(every)), strict=True))
        place = {name: k for k, name in enumerate(every)}
        by_place: dict[int, list[int]] = {}
        for k in sorted(usable, key=lambda k: place[names[k]]):
            by_place.setdefault(self._groups[k], []).append(k)
        groups = list(by_place.values())
        if len(groups) < sets:
            first, second = (names[k] for k in max(groups, key=len)[:2])
            self.notes.append(
                f"The sets cannot be split by place: terminals such as {first!r} and {second!r} "
                f"come within about {self.reach_m:,.0f} m of each other, and see the same channel. "
                "The split is by terminal, so a test error will be too good. Move the terminals "
                "apart, or test on a run with another simulation.seed."
            )
            groups = [[k] for k in usable]
        groups.sort(key=lambda group: draws[names[group[0]]])
        found = {}
        for done, (name, share) in enumerate(self.shares.items()):
            wanted = max(round(share * len(usable)), 1)
            found[name], groups = _take(groups, wanted, spare=sets - 1 - done)
            if not 1.0 / _NOTABLE_RATIO <= len(found[name]) / wanted <= _NOTABLE_RATIO:
                self.notes.append(
                    f"The {name} set has {len(found[name]):,} of {len(usable):,} terminals, not "
                    f"{wanted:,}. No set may be empty, and terminals that come within about "
                    f"{self.reach_m:,.0f} m of each other stay together."
                )
        found["train"] = [k for group in groups for k in group]
        return {name: tuple(sorted(found[name])) for name in reversed(found)}

    @cached_property
    def _groups(self) -> Ints:
        """(terminal,): one number for all that are linked by a chain of near approaches."""
        owner, place_m, spacing_m = _ground_points(
            self._selection, self.reach_m / _POINTS_PER_REACH
        )
        # Points are merged in cubes, so that a busy road has no more neighbours than an empty one.
        cubes, first, cube = np.unique(
            np.rint(place_m / spacing_m).astype(np.int32), True, True, axis=0
        )
        radius = self.reach_m / spacing_m + 1.0 + math.sqrt(3.0)
        near = KDTree(cubes).query_pairs(radius, output_type="ndarray")
        one, other = owner[first].take(near).T
        differ = one != other
        ends = np.append(one[differ], owner), np.append(other[differ], owner[first][cube.ravel()])
        count = len(self._selection.terminals)
        graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
        return connected_components(graph, directed=False)[1]


def _take(groups: list[list[int]], wanted: int, spare: int) -> tuple[list[int], list[list[int]]]:
    """The terminals of the first groups that fit, or else of the smallest; and the other groups."""
    taken, count = set[int](), 0
    for k, group in enumerate(groups):
        if count + len(group) <= wanted and len(taken) + spare < len(groups):
            taken.add(k)
            count += len(group)
    taken = taken or {min(range(len(groups)), key=lambda k: len(groups[k]))}
    rest = [group for k, group in enumerate(groups) if k not in taken]
    return [terminal for k in taken for terminal in groups[k]], rest


def _ground_points(selection: Selection, spacing_m: float) -> tuple[Ints, Floats, float]:
    """Points under the tracks: each one's terminal, its (point, xyz) place, and their spacing."""
    run, names = selection.run, selection.terminals
    duration_s = run.scenario.simulation.duration_s
    start_s = max(selection.start_s or 0.0, 0.0)
    end_s = duration_s if selection.end_s is None else min(selection.end_s, duration_s)
    speeds_m_s = dict(run.terminals["terminal", "max_speed_m_s"].rows())
    lengths_m = np.array([speeds_m_s[name] for name in names]) * (end_s - start_s)
    spacing_m = max(spacing_m, lengths_m.sum() / _MOST_POINTS)
    counts = np.ceil(lengths_m / spacing_m).astype(int) + 1
    times_s = [np.linspace(start_s, end_s, count) for count in counts]
    try:
        tracks = [run._rebuilt.terminals[name].track for name in names]
        ups = [t.earth.up(t.motion(t_s).position_m) for t, t_s in zip(tracks, times_s, strict=True)]
    except (InputError, KeyError):  # the run has left its input files behind
        outlines = run.tracks.partition_by("terminal", as_dict=True)
        ups = []
        for name, t_s in zip(names, times_s, strict=True):
            known_s, *place = outlines[(name,)]["t_s", "latitude_deg", "longitude_deg"].to_numpy().T
            ups.append(np.stack([np.interp(t_s, known_s, x) for x in up_vector(*place).T], axis=-1))
    owner = np.arange(len(names), dtype=np.int32).repeat(counts)
    return owner, WGS84.position_above(unit(np.vstack(ups))), spacing_m


def _longest_decorrelation_m(run: Run) -> float:
    """Of the LSPs, of blockage and of the clusters, in any of the run's environments."""
    channel, tables = run.scenario.channel, []
    for name, entry in run.terminals["environment", "entry"].unique().rows():
        section = run.scenario.terminal[entry]
        column = section.environment_column if name == section.environment else None
        with suppress(InputError):  # a table of the user's may be gone
            tables += [] if name == OPEN else [load_environment(name, column)]
    tables = tables or [load_environment(name) for name in ENVIRONMENTS]
    distances_m = [channel.cluster_life_m or 0.0]
    for table in tables:
        states = filter(None, (table.los, table.nlos))
        distances_m += [float(state.decorrelation_m.max()) for state in states]
        blockage_m = table.blockage_scales.distance_m
        distances_m.append(channel.blockage_scales.get("distance_m", blockage_m))
    return max(distances_m)
