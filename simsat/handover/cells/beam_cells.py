"""The beams of one constellation as cells: their centres, their cover and their reach.

A beam covers the circle through the corners of its hexagon in the layout's UV plane. With the
default spacing, that is its 3 dB contour. Offsets from its centre are in radii of this circle.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from simsat._numba.threads import batches
from simsat.antennas.beams import BeamLayout, beamwidth_deg, ground_hit
from simsat.antennas.pointing import TerminalPointing
from simsat.array_types import Floats, Ints
from simsat.channel.links import SatelliteEnd
from simsat.errors import InputError
from simsat.geometry.frames import dot, into_frame, unit
from simsat.link.network import NetworkView
from simsat.orbits.constellation import Constellation
from simsat.orbits.spans import Spans, clipped, ticks_across

# A beam is a candidate up to this many 3 dB radii from its centre. A dish's first null is at 2.37.
_REACH = 2.6
_FAR_UV = 1e3
_FASTEST_TERMINAL_M_S = 300.0
_LONGEST_TICK_S = 8.0


@dataclass(frozen=True)
class BeamCells:
    """`tick_s` is the grid of searches in time, in which no cell moves by more than half its
    radius. Beams further than `reach_uv` from a terminal are pruned.
    """

    end: SatelliteEnd
    layout: BeamLayout
    tick_s: float
    reach_uv: float

    @classmethod
    def of(cls, end: SatelliteEnd, orbits: Constellation) -> "BeamCells":
        layout = end.beams
        assert layout is not None
        radius_uv, width_uv = layout.spacing_uv / math.sqrt(3.0), 1.0
        with suppress(InputError):  # with no main lobe, no beam is pruned
            width_deg = beamwidth_deg(layout.antenna, layout.design_frequency_hz)
            width_uv = math.sin(math.radians(width_deg / 2.0))
        now_m, next_m = np.moveaxis(orbits.positions_ecef_m(np.array([0.0, 1.0])), 1, 0)
        speed_m_s = np.linalg.norm(next_m - now_m, axis=-1) + _FASTEST_TERMINAL_M_S
        height_m = np.linalg.norm(now_m, axis=-1) - layout.earth.polar_radius_m
        half_radius_s = 0.5 * radius_uv / float(np.nanmax(speed_m_s / height_m))
        tick_s = min(2.0 ** math.floor(math.log2(half_radius_s)), _LONGEST_TICK_S)
        return cls(end, layout, tick_s, _REACH * max(radius_uv, width_uv))

    @property
    def radius_uv(self) -> float:
        return self.layout.spacing_uv / math.sqrt(3.0)

    @property
    def candidates(self) -> float:
        """About how many beams of one satellite are within a terminal's reach, at most."""
        share = math.pi * (self.reach_uv / self.layout.spacing_uv + 0.15) ** 2 / math.sqrt(0.75)
        return min(share, self.layout.serving_beams)

    def terminal_uv(
        self, view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints
    ) -> Floats:
        """(row, uv): where the terminal lies in each satellite's layout."""
        links, layout = view.links_to(self.end, t_s, terminal, satellite), self.layout
        geometry = links.geometry
        if layout.centre_ecef_m is None or layout.altitude_m is None:
            direction = into_frame(links.platform_frame, -geometry.direction)
            is_ahead = direction[:, 2] > 0.0
        else:
            # An aircraft is in the beam whose cell lies behind it, as seen from the satellite.
            ground_m = ground_hit(layout.earth, geometry.satellite.position_m, -geometry.direction)
            centre_m = np.array(layout.centre_ecef_m)
            up = layout.earth.up(centre_m)
            north, west, _ = TerminalPointing().frame(up, up, up)
            sight = unit(ground_m - (centre_m + layout.altitude_m * up))
            direction = np.stack([dot(sight, north), -dot(sight, west)], axis=-1)
            is_ahead = dot(sight, ground_m) < 0.0
        return np.where(is_ahead[:, None], direction[:, :2], _FAR_UV)

    def offset(self, uv: Floats, beam: Ints) -> Floats:
        """(row,): from each beam's centre to a place (row, uv), in cell radii."""
        return np.hypot(*(uv - self.layout.uv[beam]).T) / self.radius_uv

    def centre_m(
        self, view: NetworkView, t_s: Floats, terminal: Ints, satellite: Ints, beam: Ints
    ) -> Floats:
        """(row, xyz): where each beam's axis meets the Earth; NaN if it does not."""
        if self.layout.cells_ecef_m is not None:
            return self.layout.cells_ecef_m[beam]
        links = view.links_to(self.end, t_s, terminal, satellite)
        origin_m = links.geometry.satellite.position_m
        axis = self.layout.beam_frame(links.platform_frame, origin_m, beam)[:, 2]
        return ground_hit(self.layout.earth, origin_m, axis)

    def within_reach(
        self, view: NetworkView, passes: Spans, terminal: Ints, satellite: Ints
    ) -> tuple[Spans, Ints]:
        """The parts of `passes` in which each beam is a candidate, and the beam of each.

        That is from the tick before it comes within reach to the tick after it leaves.
        """
        span, tick = ticks_across(passes, self.tick_s)
        uv = self.terminal_uv(view, tick * self.tick_s, terminal[span], satellite[span])
        centres = self.layout.uv[: self.layout.serving_beams]
        near = np.flatnonzero(np.hypot(*uv.T) <= np.hypot(*centres.T).max() + self.reach_uv)
        pairs = [np.empty((0, 2), int)]
        for part in batches(len(near), 32 * len(centres)):
            u, v = (uv[near[part], axis, None] - centres[:, axis] for axis in range(2))
            pairs.append(np.argwhere(u * u + v * v <= self.reach_uv**2) + np.array([part.start, 0]))
        row, beam = np.concatenate(pairs).T
        order = np.lexsort((row, beam, span[near[row]]))
        span, tick, beam = span[near[row[order]]], tick[near[row[order]]], beam[order]
        opens = np.ones(len(span), bool)
        opens[1:] = (np.diff(span) != 0) | (np.diff(beam) != 0) | (np.diff(tick) > 2)
        start_s, end_s = (tick[opens] - 1) * self.tick_s, tick[np.roll(opens, -1)] + 1.0
        found, kept = clipped(passes, span[opens], start_s, end_s * self.tick_s)
        return found, beam[opens][kept]
