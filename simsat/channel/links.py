"""Links with their antennas: which terminal, which satellite, when, and how both ends point."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from simsat._numba.threads import cached_property
from simsat.antennas.antenna import Antenna
from simsat.antennas.beams import BeamLayout
from simsat.antennas.elements import isotropic_rhcp
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.array_types import Floats, Ints
from simsat.channel.link_geometry import Geometry
from simsat.geometry.frames import Motion, unit
from simsat.mobility.tracks import Tracks

# 10 dBi: a beam about 60° wide.
_NARROW_GAIN = 10.0


class Orbits(Protocol):
    """Where satellites are: an `Ephemeris`, or the orbits of drops, or positions that are given."""

    def motion(self, satellite: Ints, t_s: Floats, /) -> Motion: ...


@dataclass(frozen=True)
class Mounts:
    """Both antennas, with their (row, axis, xyz) frames.

    `aim` is (row, xyz): the Earth-fixed direction to which a terminal's tracking array steers.
    """

    terminal_antenna: Antenna
    terminal_frame: Floats
    aim: Floats
    satellite_antenna: Antenna
    satellite_frame: Floats


@dataclass(frozen=True)
class TerminalEnd:
    """What like terminals carry. The antenna is `height_m` above the ground."""

    antenna: Antenna = isotropic_rhcp
    pointing: TerminalPointing = TerminalPointing()  # noqa: RUF009 (it is frozen)
    height_m: float = 1.5

    def follows_satellites(self, carrier_hz: float) -> bool:
        """Whether the pattern depends on the satellite that the terminal aims at."""
        ahead, aside = np.array([0.0, 0.0, 1.0]), np.array([0.36, 0.48, 0.8])
        steered, unsteered = (self.antenna.gain(ahead, carrier_hz, aim) for aim in (aside, ahead))
        return self.pointing.mode == "track" or bool(steered != unsteered)

    def is_narrow(self, carrier_hz: float) -> bool:
        """Whether it turns a beam to one satellite, and so away from the others."""
        is_directive = self.antenna.peak_gain(carrier_hz) >= _NARROW_GAIN
        return self.pointing.takes_time or (is_directive and self.follows_satellites(carrier_hz))


@dataclass(frozen=True)
class SatelliteEnd:
    """What all satellites of a constellation carry."""

    antenna: Antenna = isotropic_rhcp
    pointing: SatellitePointing = SatellitePointing()  # noqa: RUF009 (it is frozen)
    beams: BeamLayout | None = None


@dataclass(frozen=True, eq=False)
class Links:
    """Links between like terminals and satellites of one kind. The arrays are (row,).

    `terminal` is an index into `tracks`, and `satellite` and `aimed` are indices into `orbits`.
    `aimed` is the satellite that a tracking terminal looks at, if that is not the link's own.
    `beam` is needed if there are beams.
    """

    tracks: Tracks
    terminal_end: TerminalEnd
    orbits: Orbits
    satellite_end: SatelliteEnd
    t_s: Floats
    terminal: Ints
    satellite: Ints
    aimed: Ints | None = None
    beam: Ints | None = None

    def __len__(self) -> int:
        return len(self.t_s)

    def at(self, rows: Ints | slice, t_s: Floats | None = None) -> "Links":
        """Some of the links, at their own times or at others."""
        return replace(
            self,
            t_s=self.t_s[rows] if t_s is None else t_s,
            terminal=self.terminal[rows],
            satellite=self.satellite[rows],
            aimed=None if self.aimed is None else self.aimed[rows],
            beam=None if self.beam is None else self.beam[rows],
        )

    @cached_property
    def geometry(self) -> Geometry:
        tracks, t_s, height_m = self.tracks, self.t_s, self.terminal_end.height_m
        ends = tracks.motion(self.terminal, t_s), self.orbits.motion(self.satellite, t_s)
        course_at = partial(tracks.course_ecef, self.terminal)
        draw = None if tracks.draws is None else tracks.draws[self.terminal]
        return Geometry(tracks.earth, t_s, *ends, height_m, course_at, self.satellite, draw)

    @property
    def forward(self) -> Floats:
        """(row, xyz): the horizontal unit vector that the terminal faces."""
        return self.tracks.forward_ecef(self.terminal, self.t_s)

    def parked_at(self, rows: Ints, position_m: Floats, beam: Ints | None) -> "Links":
        """Some of the links, each with a new terminal that rests at its (row, xyz) position."""
        tracks = Tracks.at_rest(self.tracks.earth, position_m, self.at(rows).forward)
        ends = tracks, self.terminal_end, self.orbits, self.satellite_end
        return Links(*ends, self.t_s[rows], np.arange(len(rows)), self.satellite[rows], None, beam)

    @cached_property
    def platform_frame(self) -> Floats:
        """(row, axis, xyz): the satellite's antenna frame, before a beam turns it."""
        geometry = self.geometry
        return self.satellite_end.pointing.frame(geometry.satellite, geometry.terminal.position_m)

    @cached_property
    def mounts(self) -> Mounts:
        geometry, terminal, beams = self.geometry, self.terminal_end, self.satellite_end.beams
        aim = geometry.direction
        if self.aimed is not None:
            target = self.orbits.motion(self.aimed, self.t_s)
            aim = unit(target.position_m - geometry.terminal.position_m)
        turns = terminal.pointing.mode == "heading"
        forward = self.forward if turns else geometry.up
        frame = self.platform_frame
        if beams is not None:
            assert self.beam is not None
            frame = beams.beam_frame(frame, geometry.satellite.position_m, self.beam)
        terminal_frame = terminal.pointing.frame(geometry.up, forward, aim)
        return Mounts(terminal.antenna, terminal_frame, aim, self.satellite_end.antenna, frame)
