"""The specular ray off the sea or the ground, on a curved Earth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simsat._numba.threads import batches
from simsat.array_types import Complexes, Floats
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.cir import phasor
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_channel import LinkChannel, Losses, Paths
from simsat.channel.link_geometry import Geometry
from simsat.channel.links import Links, Mounts
from simsat.channel.models.channel_model import ChannelModel
from simsat.channel.spreads import path_spreads
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.frames import dot, into_frame

PATH_ID = 2**31 - 1
_VACUUM_F_M = 8.8541878e-12
# ITU-R P.2040, Table 3, wet and very dry ground: the permittivity is a·f^b and the conductivity
# c·f^d S/m, for f in GHz.
SOILS = {"wet": (30.0, -0.4, 0.15, 1.30), "dry": (3.0, 0.0, 0.00015, 2.52)}
SOIL_RANGE_HZ = (1e9, 10e9)
# Klein and Swift's Debye model (1977), at 20 °C and a salinity of 35 ‰: the permittivity at low
# and at high frequencies, the relaxation time in seconds and the conductivity in S/m.
_SEA = (72.5, 4.9, 9.1e-12, 4.79)
# Newton's steps for the grazing angle, enough for a nanometre from an aircraft at its horizon.
_STEPS = 12
# Lower antennas count as this high, and lower rays as this steep, so that the geometry is defined.
_LOWEST_M, _LOWEST_RAD = 1e-3, 1e-9
_ROW_BYTES = 512


@dataclass(frozen=True)
class Ground:
    """A surface of a named `kind`, or else of a relative `permittivity` and a conductivity.

    `roughness_m` is the RMS of its height. It lies at `altitude_m`, or if that is None, right under
    the terminal's antenna mast.
    """

    kind: str | None = None
    permittivity: float = 1.0
    conductivity_s_m: float = 0.0
    roughness_m: float = 0.0
    altitude_m: float | None = None

    def complex_permittivity(self, frequency_hz: float) -> complex:
        omega, ghz = math.tau * frequency_hz, frequency_hz / 1e9
        relative: complex = self.permittivity
        conductivity_s_m = self.conductivity_s_m
        if self.kind == "sea":
            low, high, relaxation_s, conductivity_s_m = _SEA
            relative = high + (low - high) / (1.0 + 1j * omega * relaxation_s)
        elif self.kind:
            a, b, c, d = SOILS[self.kind]
            relative, conductivity_s_m = a * ghz**b, c * ghz**d
        return relative - 1j * conductivity_s_m / (omega * _VACUUM_F_M)

    def reflection(self, sine: Floats, frequency_hz: float) -> Complexes:
        """(vertical-horizontal, row): Fresnel's coefficients at the grazing angle's `sine`, times
        what a rough surface leaves of the specular ray (Ament, 1953).
        """
        relative = self.complex_permittivity(frequency_hz)
        root, leaning = np.sqrt(relative - 1.0 + sine**2), np.array([relative * sine, sine])
        phase = math.tau * frequency_hz / SPEED_OF_LIGHT_M_S * self.roughness_m * sine
        return (leaning - root) / (leaning + root) * np.exp(-2.0 * phase**2)


class Bounce(NamedTuple):
    """(row,) arrays and (row, xyz) Earth-fixed unit vectors."""

    sine: Floats  # of the grazing angle
    spreading: Floats  # the amplitude over the direct path's: the longer way, and the divergence
    excess_m: Floats
    departure: Floats  # from the satellite
    arrival: Floats  # from the terminal
    side: Floats  # horizontal, across the plane of incidence
    table: Floats  # (path column, row)


def bounce(geometry: Geometry, ground: Ground) -> Bounce:
    """Find the reflection on the sphere that touches the surface under the terminal."""
    height_m = np.full(len(geometry), max(geometry.height_m, _LOWEST_M))
    if ground.altitude_m is not None:
        height_m = np.maximum(geometry.altitude_m - ground.altitude_m, height_m)
    position_m, look, frame = geometry.terminal.position_m, geometry.look, geometry.local_frame
    radius_m = np.sqrt(dot(position_m, position_m)) - height_m
    azimuth, range_m = np.radians(look.azimuth_deg)[:, None], geometry.range_m
    ahead, up = np.sin(azimuth) * frame[:, 0] + np.cos(azimuth) * frame[:, 1], geometry.up
    level_m, rise_m = dot(geometry.offset_m, ahead), dot(geometry.offset_m, up)
    elevation = np.arctan2(rise_m, level_m)
    above_m = radius_m + height_m + rise_m
    heights_m = np.array([height_m, np.maximum(np.hypot(level_m, above_m) - radius_m, _LOWEST_M)])
    apart, grazing = np.arctan2(level_m, above_m), np.maximum(elevation, _LOWEST_RAD)
    for _ in range(_STEPS):
        # Both legs at this grazing angle, and the angles that they span at the Earth's centre.
        sine, cosine = np.sin(grazing), np.cos(grazing)
        squares = heights_m * (heights_m + 2.0 * radius_m)
        legs_m = squares / (np.sqrt((radius_m * sine) ** 2 + squares) + radius_m * sine)
        spans = np.arctan2(legs_m * cosine, radius_m + legs_m * sine)
        slope = np.sum(legs_m / (legs_m + radius_m * sine), axis=0)
        grazing = np.maximum(grazing + (spans.sum(axis=0) - apart) / slope, _LOWEST_RAD)
    length_m = legs_m.sum(axis=0)
    curved = 2.0 * legs_m.prod(axis=0) / (radius_m * length_m)
    spreading = range_m / length_m / np.sqrt((1.0 + curved / sine) * (1.0 + curved * sine))
    down, out, excess_m = grazing + spans[0], grazing - spans[0], np.maximum(length_m - range_m, 0)
    angles_deg = np.degrees([-down, 0.0 * down, elevation - out])
    return Bounce(
        sine,
        spreading,
        excess_m,
        -np.cos(out)[:, None] * ahead - np.sin(out)[:, None] * up,
        np.cos(down)[:, None] * ahead - np.sin(down)[:, None] * up,
        np.cross(up, ahead),
        np.array([excess_m / SPEED_OF_LIGHT_M_S, look.azimuth_deg, *angles_deg]),
    )


class GroundChannel(LinkChannel):
    """A channel with one more path, which is the last. It is exact at every sample.

    Whatever weakens the direct path weakens the reflected one as much. Mean figures count it as
    they do a scattered path: by its power, for an unpolarised wave.
    """

    def __init__(
        self,
        model: ChannelModel,
        frequencies_hz: Sequence[float],
        atmosphere: Atmosphere,
        obstruction: Obstruction,
        ground: Ground,
    ) -> None:
        super().__init__(model, frequencies_hz, atmosphere, obstruction)
        self.ground = ground

    @property
    def path_count(self) -> int:
        return self.model.path_count + 1

    def losses(self, links: Links, spreads: bool = False) -> Losses:
        own, ray = super().losses(links, spreads), bounce(links.geometry, self.ground)
        levels, received = own.large_scale, np.empty_like(own.antenna_gain)
        ports = links.terminal_end.antenna.ports + links.satellite_end.antenna.ports
        for rows in batches(len(links), _ROW_BYTES + 128 * ports):
            part = links.at(rows)
            seen = Bounce._make([*(each[rows] for each in ray[:-1]), ray.table[:, rows]])
            for c, frequency_hz in enumerate(self.frequencies_hz):
                response = self._response(part.geometry, part.mounts, seen, frequency_hz, 1)
                received[c, rows] = np.sum(np.abs(response) ** 2, axis=(1, 2))
        reflected = levels.direct_gain * self._power(ray)
        both = replace(levels, scattered_gain=levels.scattered_gain + reflected)
        gain = (own.antenna_gain * levels.gain + received * levels.direct_gain) / both.gain
        return replace(own, large_scale=both, antenna_gain=gain)

    def spreads(self, links: Links, large_scale: LargeScale) -> Floats:
        """Those of clutter stay as they are drawn. Without any, they are the two rays'."""
        if self.model.cluster_count:
            return super().spreads(links, self.large_scale(links.geometry))
        ray, look = bounce(links.geometry, self.ground), links.geometry.look
        table = np.stack([np.zeros_like(ray.table), ray.table], axis=-1)
        table[1:3, :, 0] = look.azimuth_deg, look.elevation_deg
        power = self._power(ray)
        return path_spreads(table, np.stack([np.ones_like(power), power], axis=-1))

    def paths(self, links: Links, out: Paths | None = None) -> Paths:
        paths = out or self._with_room(links.geometry, links.mounts)
        ports = links.terminal_end.antenna.ports * links.satellite_end.antenna.ports
        for rows in batches(len(links), _ROW_BYTES + 64 * ports * self.path_count):
            part = links.at(rows)
            self._add(super().paths(part), part.geometry, part.mounts, paths, rows)
        return paths

    def snapshots(self, geometry: Geometry, mounts: Mounts) -> Paths:
        paths = self._with_room(geometry, mounts)
        self._add(super().snapshots(geometry, mounts), geometry, mounts, paths, slice(None))
        return paths

    def _with_room(self, geometry: Geometry, mounts: Mounts) -> Paths:
        ports = mounts.terminal_antenna.ports, mounts.satellite_antenna.ports
        return self._empty(len(geometry), *ports, more_paths=1)

    def _add(self, own: Paths, geometry: Geometry, mounts: Mounts, out: Paths, rows: slice) -> None:
        """Fill those `rows` of `out` with the model's `own` paths, and then the reflected one."""
        ray, columns = bounce(geometry, self.ground), len(out.table)
        out.xpr_db[:, rows], out.blend[rows] = own.xpr_db, own.blend
        out.table[:, rows, :-1], out.table[:, rows, -1] = own.table[:columns], ray.table[:columns]
        out.path_id[rows, :-1], out.path_id[rows, -1] = own.path_id, PATH_ID
        direct = own.power[..., 0].astype(float)
        out.power[:, rows, :-1], out.power[:, rows, -1] = own.power, direct * self._power(ray)
        out.coefficients[:, rows, ..., :-1] = own.coefficients
        amplitude = np.sqrt(direct * 10.0 ** (-0.1 * self.atmosphere_db(geometry)))
        for c, frequency_hz in enumerate(self.frequencies_hz):
            turns = (geometry.range_m + ray.excess_m) * (-frequency_hz / SPEED_OF_LIGHT_M_S)
            response = self._response(geometry, mounts, ray, frequency_hz, None)
            wave = amplitude[c] * phasor(turns)
            out.coefficients[c, rows, ..., -1] = response * wave[:, None, None]

    def _power(self, ray: Bounce) -> Floats:
        """(carrier, row): over the direct path's, as the mean of both polarisations."""
        each = np.array([self.ground.reflection(ray.sine, f) for f in self.frequencies_hz])
        return np.mean(np.abs(each) ** 2, axis=1) * ray.spreading**2

    def _response(
        self, geometry: Geometry, mounts: Mounts, ray: Bounce, frequency_hz: float, tx: int | None
    ) -> Complexes:
        """(row, rx, tx), for the first `tx` ports: as `rays.direct_response` is for its path."""
        down = -geometry.direction
        ends = (
            (mounts.terminal_antenna, mounts.terminal_frame, ray.arrival, mounts.aim, -1.0),
            (mounts.satellite_antenna, mounts.satellite_frame, ray.departure, down, 1.0),
        )
        parts = []
        for antenna, frame, outward, aim, sense in ends:
            field = antenna.field(
                into_frame(frame, outward), frequency_hz, steer=into_frame(frame, aim)
            )
            # The vertical polarisation is across both `side` and the way that the wave travels.
            axes = np.cross(ray.side, sense * outward), ray.side
            parts.append(
                np.array([np.sum(field * into_frame(frame, a)[:, None], -1) for a in axes])
            )
        factor = self.ground.reflection(ray.sine, frequency_hz) * ray.spreading
        receiving, sending = parts[0] * factor[..., None], parts[1][..., :tx]
        return np.sum(receiving[..., None] * sending[:, :, None], axis=0)
