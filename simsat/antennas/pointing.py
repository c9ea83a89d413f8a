"""Where antennas look. A frame is (row, axis, xyz): the body's axes in Earth-fixed coordinates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.compiler import kernel
from simsat.antennas.antenna import direction_rows, require_choice, require_positive, require_within
from simsat.array_types import Floats
from simsat.errors import InputError
from simsat.geometry.frames import Motion, local_frame, travel_direction


@dataclass(frozen=True)
class TerminalPointing:
    """A terminal's antenna mount.

    - "fixed": the boresight has that compass azimuth and elevation. x lies in its vertical plane,
      towards lower elevations: north, for the default of straight up at azimuth 0.
    - "heading": the same, with the azimuth counted clockwise from the direction of travel.
    - "track": the boresight is on the satellite, by the least rotation from straight up with x
      north, so that nothing spins at the zenith.

    Attributes:
        mode: One of those three.
        azimuth_deg: The boresight's azimuth.
        elevation_deg: The boresight's elevation.
        roll_deg: A turn about the boresight, from x towards y.
        slew_deg_s: How fast a tracking mount turns to another satellite. If None, at once.
        repointing_s: The time to point the beam at another satellite, beside that of any slew.
    """

    mode: str = "fixed"
    azimuth_deg: float = 0.0
    elevation_deg: float = 90.0
    roll_deg: float = 0.0
    slew_deg_s: float | None = None
    repointing_s: float | None = None

    def __post_init__(self) -> None:
        require_choice("A terminal's pointing", self.mode, ("fixed", "heading", "track"))
        require_within(-360.0, 360.0, azimuth_deg=self.azimuth_deg, roll_deg=self.roll_deg)
        require_within(-90.0, 90.0, elevation_deg=self.elevation_deg)
        if self.mode == "track" and (self.azimuth_deg, self.elevation_deg) != (0.0, 90.0):
            raise InputError(
                "An antenna that tracks the satellite has no azimuth_deg or elevation_deg: "
                'remove them, or use the pointing "fixed" or "heading"'
            )
        require_positive(slew_deg_s=self.slew_deg_s)
        require_within(0.0, 3600.0, repointing_s=self.repointing_s)
        if self.slew_deg_s is not None and self.mode != "track":
            raise InputError(
                f'slew_deg_s is for a mount that tracks, and this one is "{self.mode}": use the '
                'pointing "track", or repointing_s for the beam of a panel'
            )

    @property
    def takes_time(self) -> bool:
        """Whether turning to another satellite takes any time."""
        return bool(self.slew_deg_s or self.repointing_s)

    def turn_s(self, angle_deg: float) -> float:
        """Return the time to turn from one satellite to another.

        Args:
            angle_deg: The angle between the two, as the terminal sees them.
        """
        return (self.repointing_s or 0.0) + angle_deg / (self.slew_deg_s or math.inf)

    def frame(self, up: Floats, forward: Floats, to_satellite: Floats) -> Floats:
        """Return the antenna's axes, (row, axis, xyz). Vectors are Earth-fixed, of any length but
        0.

        Args:
            up: (row, xyz): the local vertical.
            forward: (row, xyz): the direction of travel. Only its horizontal part counts.
            to_satellite: (row, xyz): the direction to the satellite.
        """
        reference = forward if self.mode == "heading" else local_frame(up)[..., 1, :]
        frame = _frame(up, reference, self._mount())
        return turned_towards(frame, to_satellite) if self.mode == "track" else frame

    def _mount(self) -> Floats:
        """(axis, reference-left-up)."""
        azimuth, elevation, roll = np.radians([self.azimuth_deg, self.elevation_deg, self.roll_deg])
        level = np.array([math.cos(azimuth), -math.sin(azimuth), 0.0])
        y = np.array([math.sin(azimuth), math.cos(azimuth), 0.0])
        up = np.array([0.0, 0.0, 1.0])
        x = math.sin(elevation) * level - math.cos(elevation) * up
        z = math.cos(elevation) * level + math.sin(elevation) * up
        cosine, sine = math.cos(roll), math.sin(roll)
        return np.array([cosine * x + sine * y, cosine * y - sine * x, z])


@dataclass(frozen=True)
class SatellitePointing:
    """A satellite's antenna mount.

    Attributes:
        mode: "nadir" has z to the Earth's centre, and x along the horizontal part of the inertial
            velocity. "place" and "terminal" turn that frame by the least rotation towards
            `place_ecef_m` or the link's terminal.
        place_ecef_m: The Earth-fixed point that "place" aims at.
    """

    mode: str = "nadir"
    place_ecef_m: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        require_choice("A satellite's pointing", self.mode, ("nadir", "place", "terminal"))
        if (self.mode == "place") != (self.place_ecef_m is not None):
            raise InputError('The pointing "place" needs a place, and no other pointing takes one')
        if self.place_ecef_m is not None:
            object.__setattr__(self, "place_ecef_m", ground_point(self.place_ecef_m))

    def frame(self, satellite: Motion, terminal_m: Floats) -> Floats:
        """Return the antenna's Earth-fixed axes, (row, axis, xyz).

        Args:
            satellite: The satellite's positions and velocities.
            terminal_m: (row, xyz): the terminal's Earth-fixed positions.
        """
        frame = _frame(-satellite.position_m, travel_direction(satellite), np.eye(3))
        if self.mode == "nadir":
            return frame
        target_m = terminal_m if self.mode == "terminal" else np.array(self.place_ecef_m)
        return turned_towards(frame, target_m - satellite.position_m)


def ground_point(position_ecef_m: ArrayLike) -> tuple[float, float, float]:
    """A place as a hashable tuple, checked."""
    place = np.asarray(position_ecef_m, dtype=float)
    if place.shape != (3,) or not 1e6 < np.linalg.norm(place) < math.inf:
        raise InputError(f"{place.tolist()} is no place: give Earth-fixed x, y and z in metres")
    x, y, z = place.tolist()
    return x, y, z


def turned_towards(frame: Floats, target: Floats) -> Floats:
    """(..., axis, xyz): each frame after the least rotation that lays its z along `target`."""
    shape = np.broadcast_shapes(frame.shape[:-1], target.shape)
    frames = np.array(np.broadcast_to(frame, (*shape, 3)), dtype=float, order="C")
    _turn(frames.reshape(-1, 3, 3), _rows(target, shape))
    return frames


def _frame(z: Floats, towards_x: Floats, mount: Floats) -> Floats:
    """`mount` (axis, axis) applied to the frames with that z, and x nearest to `towards_x`."""
    shape = np.broadcast_shapes(z.shape, towards_x.shape)
    return _mounted(_rows(z, shape), _rows(towards_x, shape), mount).reshape(*shape, 3)


def _rows(vector: Floats, shape: tuple[int, ...]) -> Floats:
    return direction_rows(vector if vector.shape == shape else np.broadcast_to(vector, shape))


@kernel
def _unit(x: float, y: float, z: float) -> tuple[float, float, float]:
    scale = 1.0 / math.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@kernel
def _mounted(along_z: Floats, towards_x: Floats, mount: Floats) -> Floats:
    frame = np.empty((len(along_z), 3, 3))
    for i in range(len(along_z)):
        z = _unit(along_z[i, 0], along_z[i, 1], along_z[i, 2])
        a, b, c = towards_x[i, 0], towards_x[i, 1], towards_x[i, 2]
        y = _unit(z[1] * c - z[2] * b, z[2] * a - z[0] * c, z[0] * b - z[1] * a)
        x = (y[1] * z[2] - y[2] * z[1], y[2] * z[0] - y[0] * z[2], y[0] * z[1] - y[1] * z[0])
        for axis in range(3):
            p, q, r = mount[axis, 0], mount[axis, 1], mount[axis, 2]
            frame[i, axis, 0] = p * x[0] + q * y[0] + r * z[0]
            frame[i, axis, 1] = p * x[1] + q * y[1] + r * z[1]
            frame[i, axis, 2] = p * x[2] + q * y[2] + r * z[2]
    return frame


@kernel
def _turn(frame: Floats, target: Floats) -> None:
    """In place: x and y are mirrored in the plane normal to the sum of the old and the new z."""
    for i in range(len(frame)):
        x, y, z = _unit(target[i, 0], target[i, 1], target[i, 2])
        a, b, c = x + frame[i, 2, 0], y + frame[i, 2, 1], z + frame[i, 2, 2]
        if a * a + b * b + c * c < 1e-16:  # straight behind: half a turn about x
            a, b, c = frame[i, 1, 0], frame[i, 1, 1], frame[i, 1, 2]
        scale = 2.0 / (a * a + b * b + c * c)
        for axis in range(2):
            along = scale * (frame[i, axis, 0] * a + frame[i, axis, 1] * b + frame[i, axis, 2] * c)
            frame[i, axis, 0] -= along * a
            frame[i, axis, 1] -= along * b
            frame[i, axis, 2] -= along * c
        frame[i, 2, 0], frame[i, 2, 1], frame[i, 2, 2] = x, y, z
