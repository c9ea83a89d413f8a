"""Multi-beam satellites: the hexagonal layouts of TR 38.821, Table 6.1.1.1-4."""

import math
from dataclasses import dataclass, field

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.threads import batches
from simsat.antennas.antenna import Antenna, require_choice, require_hertz, require_within
from simsat.antennas.pointing import TerminalPointing, ground_point, turned_towards
from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.earth import WGS84, Earth
from simsat.geometry.frames import dot, into_frame, unit

_BAND_SHARES: dict[int | str, float] = {1: 1.0, 3: 1 / 3, "polarization": 1 / 2}
_MOST_TIERS = 40


@dataclass(frozen=True, eq=False)
class BeamLayout:
    """A satellite's spot beams: copies of one antenna on a hexagonal grid in the UV plane.

    Beam 0 is the centre. Each tier around it starts on +u and runs towards +v.

    Attributes:
        antenna: The antenna of each beam.
        design_frequency_hz: The carrier whose beamwidth sets the default spacing.
        tiers: The number of rings of beams that serve terminals.
        interferer_tiers: Further rings that only interfere: by default 2 with reuse 1, else 4.
            Those of their beams that have nowhere to point are left out.
        reuse: 1, 3, or "polarization": two halves of the band in two isolated polarisations.
        spacing_deg: The angle from the centre beam to its neighbours. By default, the cells'
            corners lie 3 dB down.
        centre_ecef_m: The centre of Earth-fixed beams. Without it, beams move with the satellite.
        altitude_m: Each Earth-fixed beam stays on the ground point that it meets from this altitude
            above the centre, with u north.
        earth: The Earth model.
        activity: The share of the time that an interfering beam sends.
        spacing_uv: The distance between neighbouring beams in the UV plane.
    """

    antenna: Antenna
    design_frequency_hz: float
    tiers: int = 2
    interferer_tiers: int | None = None
    reuse: int | str = 1
    spacing_deg: float | None = None
    centre_ecef_m: tuple[float, float, float] | None = None
    altitude_m: float | None = None
    earth: Earth = WGS84
    activity: float = 1.0

    spacing_uv: float = field(init=False)
    uv: Floats = field(init=False, repr=False)
    """(beam, uv): the boresights' x and y in the frame that they are laid out in."""
    colours: Ints = field(init=False, repr=False)
    """(beam,): beams of one colour share band and polarisation."""
    cells_ecef_m: Floats | None = field(init=False, repr=False)
    """(beam, xyz): where Earth-fixed beams point."""

    def __post_init__(self) -> None:
        self._check()
        if self.spacing_deg is None:
            width_deg = beamwidth_deg(self.antenna, self.design_frequency_hz)
            spacing = math.sqrt(3.0) * math.sin(math.radians(width_deg / 2))
        else:
            spacing = math.sin(math.radians(self.spacing_deg))
        extra = self.interferer_tiers
        if extra is None:
            extra = 2 if self.reuse == 1 else 4
        q, r = _hexagonal_grid(int(self.tiers + extra))
        uv = spacing * np.stack([q + r / 2, r * math.sqrt(0.75)], axis=-1)
        colours = {1: 0 * q, 3: (q - r) % 3, "polarization": q % 2 + 2 * (r % 2)}[self.reuse]
        cells = None if self.centre_ecef_m is None else self._ground_cells(uv)
        kept = np.isfinite((uv_direction(uv) if cells is None else cells)[:, 2])
        if not kept[: self.serving_beams].all():
            raise InputError(
                f"{self.tiers} tiers of beams, {spacing:.3g} apart in the UV plane, reach past "
                f"{'90° from the boresight' if cells is None else 'the edge of the Earth'}: "
                "use fewer tiers, a narrower antenna or a smaller spacing_deg"
            )
        object.__setattr__(self, "spacing_uv", spacing)
        object.__setattr__(self, "uv", uv[kept])
        object.__setattr__(self, "colours", colours[kept])
        object.__setattr__(self, "cells_ecef_m", None if cells is None else cells[kept])

    @property
    def serving_beams(self) -> int:
        """How many beams serve: they are the first ones."""
        return int(1 + 3 * self.tiers * (self.tiers + 1))

    @property
    def band_share(self) -> float:
        """Each beam's part of the satellite's bandwidth."""
        return _BAND_SHARES[self.reuse]

    def gains(
        self,
        frame: Floats,
        satellite_m: Floats,
        terminal_m: Floats,
        frequency_hz: float,
        antenna: Antenna | None = None,
    ) -> Floats:
        """Return each beam's linear gain towards a terminal: (row, beam).

        Args:
            frame: (row, axis, xyz): the satellite's axes, from `SatellitePointing.frame`.
            satellite_m: (row, xyz): the satellite's Earth-fixed positions.
            terminal_m: (row, xyz): the terminal's.
            frequency_hz: The carrier.
            antenna: Replaces the layout's own, as for the uplink.
        """
        gains = np.empty((len(frame), len(self.uv)))
        for rows in batches(len(frame), 32 * len(self.uv), in_cache=True):
            direction = into_frame(frame[rows], unit(terminal_m[rows] - satellite_m[rows]))
            if self.cells_ecef_m is None:
                boresights = uv_direction(self.uv)[None]
            else:
                boresights = _towards_cells(frame[rows], satellite_m[rows], self.cells_ecef_m)
            gains[rows] = (antenna or self.antenna).gain(
                _into_beams(direction, boresights), frequency_hz
            )
        return gains

    def strongest(self, gains: Floats) -> Ints:
        """Return (row,): the serving beam with the highest gain, or the first of equals.

        Args:
            gains: (row, beam): the linear gains.
        """
        return np.argmax(gains[..., : self.serving_beams], axis=-1)

    def beam_frame(self, frame: Floats, satellite_m: Floats, beam: Ints) -> Floats:
        """Return the axes of one beam's antenna for each row: (row, axis, xyz).

        Args:
            frame: (row, axis, xyz): the satellite's axes.
            satellite_m: (row, xyz): its Earth-fixed positions.
            beam: (row,): the beam.
        """
        if self.cells_ecef_m is not None:
            return turned_towards(frame, self.cells_ecef_m[beam] - satellite_m)
        return turned_towards(frame, into_frame(frame.mT, uv_direction(self.uv)[beam]))

    def place_in_cell(
        self, frame: Floats, satellite_m: Floats, beam: Ints, draws: Floats
    ) -> Floats:
        """Return (row, xyz) ground points, uniform over each beam's hexagon in the UV plane.

        A point past the edge of the Earth is NaN.

        Args:
            frame: (row, axis, xyz): the satellite's axes.
            satellite_m: (row, xyz): its Earth-fixed positions.
            beam: (row,): the beam.
            draws: (row, 3): random numbers, uniform from 0 to 1.
        """
        # A hexagon is three rhombi, each spanned by two corners that are 120° apart.
        corner = np.radians(30.0 + 120.0 * (np.floor(3.0 * draws[:, :1]) + np.arange(2)))
        offset = np.sum(draws[:, 1:] * np.exp(1j * corner), axis=-1) / math.sqrt(3.0)
        uv = self.uv[beam] + self.spacing_uv * np.stack([offset.real, offset.imag], axis=-1)
        if self.cells_ecef_m is not None:
            return self._ground_cells(uv)
        return ground_hit(self.earth, satellite_m, into_frame(frame.mT, uv_direction(uv)))

    def co_channel(self, gains: Floats, colour: Ints, without: Ints | None = None) -> Floats:
        """Return (row,): the summed linear gain of the beams that share a colour.

        Args:
            gains: (row, beam): the linear gains.
            colour: (row,): the colour, as in `colours`.
            without: (row,): a beam to leave out.
        """
        counted = self.colours == np.asarray(colour)[..., None]
        if without is not None:
            counted = counted & (np.arange(len(self.uv)) != np.asarray(without)[..., None])
        return np.sum(gains * counted, axis=-1)

    def _check(self) -> None:
        require_hertz(design_frequency_hz=self.design_frequency_hz)
        require_choice("reuse", self.reuse, tuple(_BAND_SHARES))
        require_within(1e-3, 89.0, spacing_deg=self.spacing_deg)
        require_within(0, _MOST_TIERS, tiers=self.tiers, interferer_tiers=self.interferer_tiers)
        require_within(0.0, 1.0, activity=self.activity)
        require_within(1e3, 1e9, altitude_m=self.altitude_m)
        if self.tiers % 1 or (self.interferer_tiers or 0) % 1:
            raise InputError("tiers and interferer_tiers count rings of beams: give whole numbers")
        if (self.centre_ecef_m is None) != (self.altitude_m is None):
            raise InputError(
                "Earth-fixed beams need a centre and an altitude: give both or neither"
            )
        ahead, aside = np.array([0.0, 0.0, 1.0]), unit(np.array([0.3, 0.2, 1.0]))
        steered = self.antenna.gain(ahead, self.design_frequency_hz, aside)
        if steered != self.antenna.gain(ahead, self.design_frequency_hz, ahead):
            raise InputError(
                "An array that tracks the terminal has no fixed beams: steer it to its "
                "boresight, or remove the beams"
            )

    def _ground_cells(self, uv: Floats) -> Floats:
        assert self.centre_ecef_m is not None and self.altitude_m is not None
        centre = np.array(ground_point(self.centre_ecef_m))
        up = self.earth.up(centre)
        north, west, _ = TerminalPointing().frame(up, up, up)
        direction = uv_direction(uv) @ np.array([north, -west, -up])
        return ground_hit(self.earth, centre + self.altitude_m * up, direction)


def beamwidth_deg(antenna: Antenna, frequency_hz: float) -> float:
    """The main lobe's full width at −3.0 dB, in the body's xz plane."""
    angle = np.geomspace(1e-6, math.pi / 2, 20_000)
    direction = np.stack([np.sin(angle), 0.0 * angle, np.cos(angle)], axis=-1)
    level = antenna.gain(direction, frequency_hz) / antenna.peak_gain(frequency_hz)
    below = int(np.argmax(level < 10.0**-0.3))
    if below == 0:
        raise InputError(
            "The antenna has no main lobe on its boresight to space beams by: "
            "give it one (such as a dish), or give spacing_deg"
        )
    pair = [below, below - 1]
    return 2.0 * math.degrees(np.interp(10.0**-0.3, level[pair], angle[pair]))


def uv_direction(uv: Floats) -> Floats:
    """(..., xyz): unit vectors in front of the antenna. z is NaN outside the unit circle."""
    with np.errstate(invalid="ignore"):
        return np.concatenate([uv, np.sqrt(1.0 - np.sum(uv**2, axis=-1, keepdims=True))], axis=-1)


def ground_hit(earth: Earth, origin_m: Floats, direction: Floats) -> Floats:
    """(..., xyz): where rays from above first meet the Earth; NaN for those that miss it."""
    axes = np.array([earth.radius_m, earth.radius_m, earth.polar_radius_m])
    start, step = origin_m / axes, direction / axes
    approach, outside = -dot(start, step), dot(start, start) - 1.0
    with np.errstate(invalid="ignore"):
        length = outside / (approach + np.sqrt(approach**2 - dot(step, step) * outside))
    return origin_m + np.where(length > 0.0, length, np.nan)[..., None] * direction


def _hexagonal_grid(tiers: int) -> tuple[Ints, Ints]:
    """(beam,) each: steps along two axes 60° apart, tier by tier."""
    corners = np.array([(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1), (1, 0)])
    cells = [
        (tier - step) * corners[side] + step * corners[side + 1]
        for tier in range(1, tiers + 1)
        for side in range(6)
        for step in range(tier)
    ]
    q, r = np.array([(0, 0), *cells]).T
    return q, r


@kernel
def _towards_cells(frame: Floats, satellite_m: Floats, cells_m: Floats) -> Floats:
    """(row, beam, xyz): unit vectors to the cells, in the satellite's frame."""
    boresights = np.empty((len(frame), len(cells_m), 3))
    for i in range(len(frame)):
        for k in range(len(cells_m)):
            x, y = cells_m[k, 0] - satellite_m[i, 0], cells_m[k, 1] - satellite_m[i, 1]
            z = cells_m[k, 2] - satellite_m[i, 2]
            scale = 1.0 / math.sqrt(x * x + y * y + z * z)
            for axis in range(3):
                along = frame[i, axis, 0] * x + frame[i, axis, 1] * y + frame[i, axis, 2] * z
                boresights[i, k, axis] = along * scale
    return boresights


@kernel
def _into_beams(direction: Floats, boresights: Floats) -> Floats:
    """(row, beam, xyz): each direction in the frames that `turned_towards` gives the beams.

    Both are in the satellite's frame. `boresights` (row, beam, xyz) may have one row for all.
    """
    local = np.empty((len(direction), boresights.shape[1], 3))
    step = int(len(boresights) > 1)
    for i in range(len(direction)):
        x, y, z = direction[i, 0], direction[i, 1], direction[i, 2]
        for k in range(boresights.shape[1]):
            u, v, w = (
                boresights[i * step, k, 0],
                boresights[i * step, k, 1],
                boresights[i * step, k, 2],
            )
            along = u * x + v * y + w * z
            mirror = (along + z) / max(1.0 + w, 1e-12)
            local[i, k, 0], local[i, k, 1], local[i, k, 2] = x - mirror * u, y - mirror * v, along
    return local
