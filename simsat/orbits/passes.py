"""Passes of satellites over terminals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simsat._numba.threads import chunks, expanded, thread_count, thread_map
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.frames import look
from simsat.mobility.tracks import Track, Tracks
from simsat.orbits import visibility
from simsat.orbits.constellation import Constellation
from simsat.orbits.ephemeris import ORDER, Ephemeris
from simsat.orbits.horizon import Mask, SkyMap
from simsat.orbits.spans import Spans, parts_in_batches

# A pass's peak is looked for on a grid of this many points, which closes in on the best one.
_PEAK_POINTS, _PEAK_ROUNDS = 17, 9
_SHARED_FROM = 100_000  # coordinates of nodes: a smaller search is not worth a thread


@dataclass(frozen=True)
class Passes:
    """(pass,) arrays, by terminal, then by satellite index, then by time.

    A satellite is in view on [rise_s, set_s). Passes are cut to the span that was searched.
    """

    terminal: Ints
    satellite: Ints
    rise_s: Floats
    set_s: Floats
    max_elevation_deg: Floats

    def __len__(self) -> int:
        return len(self.satellite)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Passes":
        return Passes(*(column[rows] for column in vars(self).values()))

    @staticmethod
    def joined(*parts: "Passes") -> "Passes":
        """Concatenate passes, without sorting them."""
        return Passes(
            *map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))
        )

    def of_terminals(self, span: slice) -> "Passes":
        """The passes of some terminals, which are then counted from 0."""
        own = self[slice(*self.terminal.searchsorted([span.start, span.stop]))]
        return replace(own, terminal=own.terminal - span.start)

    def holding(self, terminal: Ints, t_s: Floats) -> tuple[Ints, Ints]:
        """For rows that are sorted by terminal and time: each satellite in view, and its row.

        They come by row, and then by satellite.
        """
        keys = terminal + 1j * t_s  # complex numbers sort by their real part first
        own = self[slice(*self.terminal.searchsorted([terminal[0], terminal[-1] + 1]))]
        first, last = (keys.searchsorted(own.terminal + 1j * t) for t in (own.rise_s, own.set_s))
        held, k = expanded(last - first)
        row = first[held] + k
        order = np.argsort(row, kind="stable")
        return own.satellite[held[order]], row[order]


def tracks_during(ephemeris: Ephemeris, tracks: Sequence[Track]) -> Tracks:
    """Stack tracks over all the times that an ephemeris holds."""
    node_s = _node_times_s(ephemeris)
    return Tracks.of(tracks, node_s[0], node_s[-1])


def find_passes(
    ephemeris: Ephemeris, tracks: Tracks | Sequence[Track], masks: Sequence[Mask]
) -> Passes:
    """The terminals' passes within the ephemeris's span, with rise and set to a microsecond.

    If there are gateways, passes are cut to the times at which one of them sees the satellite.
    """
    tracks = tracks if isinstance(tracks, Tracks) else tracks_during(ephemeris, tracks)
    found = _above_floors(ephemeris, tracks, masks)
    for sky in {mask.sky for mask in set(masks) if mask.sky and mask.sky.obstructed}:
        found = _unhidden(found, ephemeris, tracks, sky, np.array([m.sky == sky for m in masks]))
    if not (gateways := ephemeris.gateways):
        return found
    sites = tracks_during(ephemeris, [each.track for each in gateways])
    fed = _above_masks(ephemeris, sites, [each.mask for each in gateways], ephemeris.leaves_s)
    return _cut(found, fed, ephemeris, tracks)


def _node_times_s(ephemeris: Ephemeris) -> Floats:
    nodes = ephemeris.nodes
    return (nodes.first + np.arange(nodes.position_m.shape[1])) * nodes.interval_s


def _above_floors(ephemeris: Ephemeris, tracks: Tracks, masks: Sequence[Mask]) -> Passes:
    """The passes above both the terminals' masks and the satellites' own floors."""
    if ephemeris.floor_deg is None or not len(ephemeris.members):
        return _above_masks(ephemeris, tracks, masks, ephemeris.leaves_s)
    parts = []
    for floor_deg in np.unique(ephemeris.floor_deg).tolist():
        raised = {mask: mask.raised_to(floor_deg) for mask in set(masks)}
        leaves_s = np.where(ephemeris.floor_deg == floor_deg, ephemeris.leaves_s, -np.inf)
        parts.append(_above_masks(ephemeris, tracks, [raised[mask] for mask in masks], leaves_s))
    passes = Passes.joined(*parts)
    return passes[np.lexsort((passes.rise_s, passes.satellite, passes.terminal))]


def _above_masks(
    ephemeris: Ephemeris, tracks: Tracks, masks: Sequence[Mask], leaves_s: Floats
) -> Passes:
    """Each of the ephemeris's satellites is searched for until its `leaves_s`."""
    nodes, node_s = ephemeris.nodes, _node_times_s(ephemeris)
    reach = visibility.node_reach(nodes.position_m)
    coarse = np.ascontiguousarray(nodes.position_m.transpose(0, 2, 1), np.float32)
    span_s = (float(ephemeris.start_s), float(ephemeris.end_s))

    def search(job: tuple[slice, Floats]) -> list[Floats]:
        """(pass, row-rise-set-peak sine) for each of some terminals, until the given `leaves_s`."""
        part, until_s = job
        terminals = np.arange(part.start, part.stop)
        at = terminals.repeat(len(node_s)), np.tile(node_s, len(terminals))
        position = tracks.motion(*at).position_m
        places = np.hstack([position, tracks.earth.up(position)]).reshape(len(terminals), -1, 6)
        rounded = np.ascontiguousarray(places.mT, np.float32)
        sky = visibility.Search(nodes, coarse, reach, until_s, *span_s, np.empty((ORDER, 3)))
        found, each = np.empty((64 + len(reach) * (2 + len(node_s) // 60), 4)), list[Floats]()
        for k, terminal in enumerate(terminals.tolist()):
            mask, speed_m_s = masks[terminal], tracks.max_speed_m_s[terminal]
            observer = visibility.describe_observer(tracks.earth, speed_m_s, mask, places[k, 0])
            given = sky, tracks.spline(terminal), rounded[k], observer, mask.horizon_deg
            while (count := visibility.scan(*given, found)) > len(found):
                found = np.empty((count, 4))
            each.append(found[:count].copy())
        return each

    jobs = [(part, leaves_s) for part in chunks(len(tracks), 1 + len(tracks) // 8)]
    if len(tracks) == 1 and coarse.size > _SHARED_FROM:  # the threads share its satellites instead
        share = np.arange(len(reach)) * thread_count() // len(reach)
        jobs = [(slice(0, 1), np.where(share == k, leaves_s, -np.inf)) for k in np.unique(share)]
    found = [own for part in thread_map(search, jobs) for own in part]
    row, rise_s, set_s, peak = np.concatenate(found).T.copy()
    # Rounded, or a geostationary satellite's last digits would tell where blocks ended.
    peak_deg = np.round(np.degrees(np.arcsin(np.clip(peak, -1.0, 1.0))), 6)
    terminal = (np.arange(len(found)) % len(tracks)).repeat(list(map(len, found)))
    passes = Passes(terminal, ephemeris.members[row.astype(int)], rise_s, set_s, peak_deg)
    return _from_entry(passes, ephemeris, tracks)


def _unhidden(
    passes: Passes, ephemeris: Ephemeris, tracks: Tracks, sky: SkyMap, has_sky: Bools
) -> Passes:
    """Cut out the times at which a sky map hides a satellite from the (terminal,) `has_sky`."""

    def is_open(_: None, k: Ints, t_s: Floats) -> Bools:
        ends = tracks.motion(passes.terminal[k], t_s), ephemeris.motion(passes.satellite[k], t_s)
        seen = look(tracks.earth, *ends)
        return ~(sky.hides(seen.azimuth_deg, seen.elevation_deg) & has_sky[passes.terminal[k]])

    whole = Spans(np.arange(len(passes)), passes.rise_s, passes.set_s)
    index, rise_s, set_s = parts_in_batches(is_open, None, whole, visibility.HORIZON_STEP_S)
    return _shortened(passes[index], rise_s, set_s, ephemeris, tracks)


def _from_entry(passes: Passes, ephemeris: Ephemeris, tracks: Tracks) -> Passes:
    """Cut off the times before a satellite joins the run."""
    entry_s = ephemeris.enters_s[ephemeris.row_of[passes.satellite]]
    if not (early := passes.rise_s < entry_s).any():
        return passes
    passes.rise_s[early] = entry_s[early]
    kept = passes.rise_s < passes.set_s
    if (shorter := early & kept).any():
        passes.max_elevation_deg[shorter] = _peak_deg(passes[shorter], ephemeris, tracks)
    return passes[kept]


def _cut(passes: Passes, fed: Passes, ephemeris: Ephemeris, tracks: Tracks) -> Passes:
    """The parts of the terminals' `passes` that any of the gateways' passes, `fed`, overlap."""
    # Complex numbers sort by their real part first. A rise counts before a set at the same time.
    edges = np.concatenate([fed.satellite + 1j * t_s for t_s in (fed.rise_s, fed.set_s)])
    order = np.argsort(edges, kind="stable")
    change = np.repeat([1, -1], len(fed))[order]
    feeding = change.cumsum()
    opens, closes = edges[order[(feeding == 1) & (change == 1)]], edges[order[feeding == 0]]
    first = closes.searchsorted(passes.satellite + 1j * passes.rise_s, "right")
    own, k = expanded(opens.searchsorted(passes.satellite + 1j * passes.set_s) - first)
    whole, span = passes[own], first[own] + k
    rise_s, set_s = (
        np.maximum(whole.rise_s, opens.imag[span]),
        np.minimum(whole.set_s, closes.imag[span]),
    )
    return _shortened(whole, rise_s, set_s, ephemeris, tracks)


def _shortened(
    whole: Passes, rise_s: Floats, set_s: Floats, ephemeris: Ephemeris, tracks: Tracks
) -> Passes:
    cut = Passes(whole.terminal, whole.satellite, rise_s, set_s, whole.max_elevation_deg)
    if (shorter := (rise_s > whole.rise_s) | (set_s < whole.set_s)).any():
        cut.max_elevation_deg[shorter] = _peak_deg(cut[shorter], ephemeris, tracks)
    return cut


def _peak_deg(passes: Passes, ephemeris: Ephemeris, tracks: Tracks) -> Floats:
    low_s, high_s, each = passes.rise_s, passes.set_s, np.arange(len(passes))
    terminal, satellite = (np.repeat(k, _PEAK_POINTS) for k in (passes.terminal, passes.satellite))
    for _ in range(_PEAK_ROUNDS):
        t_s = np.linspace(low_s, high_s, _PEAK_POINTS, axis=1)
        ends = tracks.motion(terminal, t_s.ravel()), ephemeris.motion(satellite, t_s.ravel())
        elevation_deg = look(tracks.earth, *ends).elevation_deg.reshape(t_s.shape)
        best = elevation_deg.argmax(axis=1)
        low_s, high_s = (t_s[each, np.clip(best + k, 0, _PEAK_POINTS - 1)] for k in (-1, 1))
    return np.round(elevation_deg.max(axis=1), 6)


def next_rise_s(constellation: Constellation, track: Track, mask: Mask, end_s: float) -> float:
    """The first rise of any satellite after t = 0, or infinity if there is none before `end_s`."""
    start_s, window_s, in_view = 0.0, 900.0, None
    while start_s < end_s:
        until_s = min(start_s + window_s, end_s)
        passes = find_passes(Ephemeris(constellation, start_s, until_s), [track], [mask])
        rises = passes.rise_s > start_s
        if in_view is not None:
            rises |= ~np.isin(passes.satellite, in_view)
        if rises.any():
            return float(passes.rise_s[rises].min())
        in_view = passes.satellite[passes.set_s == until_s]
        start_s, window_s = until_s, min(4 * window_s, 86_400.0)
    return np.inf


def next_set_s(
    constellation: Constellation,
    tracks: Sequence[Track],
    mask: Mask,
    pairs: tuple[Ints, Ints],
    span_s: tuple[float, float],
) -> Floats:
    """For each terminal and satellite of `pairs`, in view at the span's start: when it sets.

    That is the span's end if it does not set within the span.
    """
    (terminal, satellite), (start_s, end_s) = pairs, span_s
    set_s, window_s = np.full(len(satellite), start_s), 900.0
    while start_s < end_s and np.any(waiting := set_s == start_s):
        until_s = min(start_s + window_s, end_s)
        ephemeris = Ephemeris(constellation, start_s, until_s, np.unique(satellite[waiting]))
        asking, place = np.unique(terminal[waiting], return_inverse=True)
        passes = find_passes(ephemeris, [tracks[k] for k in asking], [mask] * len(asking))
        passes = passes[passes.rise_s == start_s]
        reached_s = np.full((len(asking), len(ephemeris.members)), start_s)
        reached_s[passes.terminal, ephemeris.row_of[passes.satellite]] = passes.set_s
        set_s[waiting] = reached_s[place, ephemeris.row_of[satellite[waiting]]]
        start_s, window_s = until_s, 4 * window_s
    return set_s
