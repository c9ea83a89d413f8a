"""Checking the times and positions that a user gives, and finding the handovers in them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.compiler import kernel
from simsat._numba.vectors import combine, inner, vector_at
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.synthesis.knots import knot_rate_hz
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError, warn
from simsat.geometry.earth import Earth
from simsat.mobility.tracks import Spline, Track, sample_spline

# No orbit about the Earth passes these, so a step that does is a change of satellite.
_FASTEST_M_S, _HARDEST_M_S2 = 12_000.0, 15.0
_ROUNDING_M = 2.0
_TERMINAL_ALTITUDES_M = (-1000.0, 100_000.0)
# A departure from a smooth track that turns a scattered ray's phase by 0.1 rad.
_SHAKE_WAVELENGTHS = 0.016
# From the lowest platform of TR 38.811 to beyond the Moon.
_SATELLITE_ALTITUDES_M = (8e3, 500e6)
# Between these altitudes, every orbit is several times faster than the speed.
_LOW_ORBITS_M, _SLOWEST_M_S = (100e3, 3000e3), 1000.0
# Shorter than any pass, so that a step follows the orbit.
_WITHIN_A_PASS_S = 300.0
# An orbit is a cubic for this long, to a micrometre.
_CUBIC_S = 0.5
# From here on, float64 rounds a time by more than a low satellite takes to go 0.05 mm.
_LATEST_S = 1e8


def stays(t_s: Floats, satellite_m: Floats, index: Ints) -> list[slice]:
    """The rows of each satellite in turn."""
    jumps, kinks = _jumps_and_kinks(t_s, satellite_m)
    if len(kinks) > 1:
        # A jump has a kink at both its ends. The first step and the last have but one end.
        jumps |= np.append(not kinks[1], kinks) & np.append(kinks, not kinks[-2])
    cuts = [0, *(np.flatnonzero(jumps | (np.diff(index) != 0)) + 1).tolist(), len(t_s)]
    return list(map(slice, cuts, cuts[1:]))


@kernel
def _jumps_and_kinks(t_s: Floats, position_m: Floats) -> tuple[Bools, Bools]:
    """Whether each step is too fast for an orbit, and whether the next differs too much from it."""
    steps = len(t_s) - 1
    jumps, kinks = np.empty(steps, np.bool_), np.empty(max(steps - 1, 0), np.bool_)
    before, slack_before_m_s = (0.0, 0.0, 0.0), 0.0
    for i in range(steps):
        per_s = 1.0 / (t_s[i + 1] - t_s[i])
        x, y, z = combine(1.0, vector_at(position_m, i + 1), -1.0, vector_at(position_m, i))
        velocity, slack_m_s = (x * per_s, y * per_s, z * per_s), _ROUNDING_M * per_s
        jumps[i] = inner(velocity, velocity) > (_FASTEST_M_S + slack_m_s) ** 2
        if i > 0:
            change = combine(1.0, velocity, -1.0, before)
            most_m_s = (
                _HARDEST_M_S2 * (t_s[i + 1] - t_s[i - 1]) / 2.0 + slack_m_s + slack_before_m_s
            )
            kinks[i - 1] = inner(change, change) > most_m_s**2
        before, slack_before_m_s = velocity, slack_m_s
    return jumps, kinks


def checked_times(t_s: ArrayLike) -> Floats:
    times_s = np.atleast_1d(_numbers("t_s", t_s))
    if times_s.ndim > 1 or not len(times_s) or np.any(np.diff(times_s) <= 0.0):
        raise InputError("t_s must be one or more times in seconds, each later than the last.")
    if np.abs(times_s).max() > _LATEST_S:
        warn("t_s is so large that its rounding spoils the phase. Count it from your first time.")
    return times_s


def checked_positions(name: str, position_m: ArrayLike, times: int) -> Floats:
    values = _numbers(name, position_m)
    if values.shape not in ((3,), (1, 3), (times, 3)):
        raise InputError(
            f"{name} has the shape {values.shape}. Give x, y and z for each time, ({times}, 3), "
            "or once for all."
        )
    return (
        np.ascontiguousarray(values) if values.shape == (times, 3) else np.tile(values, (times, 1))
    )


def checked_indices(satellite_index: ArrayLike, times: int) -> Ints:
    index = np.asarray(satellite_index)
    if index.dtype.kind not in "iu" or index.shape not in ((), (times,)) or index.min() < 0:
        raise InputError("satellite_index must be a whole number from 0, or one for each time.")
    return np.broadcast_to(index, times).astype(np.int64)


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"{name} must hold finite numbers only.")
    if values.dtype.kind == "f" and values.dtype.itemsize < 8 and name != "t_s":
        warn(f"{name} is {values.dtype}, whose steps of half a metre spoil the phase. Use float64.")
    return np.array(values, float)


def checked_extremes(
    earth: Earth, t_s: Floats, terminal_m: Floats, satellite_m: Floats
) -> tuple[float, float]:
    """The terminal's highest altitude in metres, and the satellite's lowest elevation."""
    low_m, high_m = _TERMINAL_ALTITUDES_M
    ends = terminal_m, earth.up(terminal_m), satellite_m
    altitude_m, sine = _altitudes_and_sines(*ends, earth.radius_m, earth.polar_radius_m)
    if len(bad := np.flatnonzero((altitude_m < low_m) | (altitude_m > high_m))):
        raise InputError(
            f"At t = {t_s[bad[0]]:g} s the terminal's altitude is {altitude_m[bad[0]] / 1e3:,.0f} "
            "km. Give Earth-fixed x, y and z in metres, as WGS84.position_ecef_m does, and the "
            'terminal before the satellite. For a spherical Earth, give earth="sphere".'
        )
    if len(bad := np.flatnonzero(~(sine > 0.0))):
        raise InputError(
            f"At t = {t_s[bad[0]]:g} s the satellite is below the terminal's horizon, where no "
            "channel model holds. Give Earth-fixed metres, and only times at which it is in view."
        )
    return float(altitude_m.max()), math.degrees(math.asin(min(sine.min(), 1.0)))


@kernel
def _altitudes_and_sines(
    terminal_m: Floats, up: Floats, satellite_m: Floats, equator_m: float, pole_m: float
) -> tuple[Floats, Floats]:
    """The terminal's rough altitude, and the sine of the satellite's elevation."""
    altitude_m, sine = np.empty(len(up)), np.empty(len(up))
    for i in range(len(up)):
        here = vector_at(terminal_m, i)
        radius_m, offset = (
            math.sqrt(inner(here, here)),
            combine(1.0, vector_at(satellite_m, i), -1.0, here),
        )
        # Between the polar radius and the equator's, by the square of the latitude's sine.
        flattened_m = (equator_m - pole_m) * here[2] ** 2 / max(radius_m, 1.0) ** 2
        altitude_m[i] = radius_m - equator_m + flattened_m
        sine[i] = inner(offset, vector_at(up, i)) / math.sqrt(inner(offset, offset))
    return altitude_m, sine


def warn_of_units(earth: Earth, t_s: Floats, satellite_m: Floats, jumps: int) -> None:
    """Warn of an impossible satellite altitude or speed, which suggests wrong units.

    `jumps` counts the changes of satellite that `satellite_index` did not mark.
    """
    height_m = earth.geodetic(satellite_m[:1])[2][0]
    cure = "Check that t_s is in seconds, and that satellite_ecef_m is in metres."
    if not _SATELLITE_ALTITUDES_M[0] <= height_m <= _SATELLITE_ALTITUDES_M[1]:
        warn(f"The satellite's altitude is {height_m / 1e3:,.6g} km. {cure}")
    elif jumps > max(len(t_s) / 2, 2):
        warn(
            f"The satellite moves as no orbit does, so {jumps:,} steps count as handovers. {cure} "
            "For unrelated positions, give each its own satellite_index."
        )
    elif len(t_s) > 1 and _LOW_ORBITS_M[0] < height_m < _LOW_ORBITS_M[1]:
        step_s, step_m = t_s[1] - t_s[0], np.linalg.norm(satellite_m[1] - satellite_m[0])
        if step_s <= _WITHIN_A_PASS_S and 0.0 < step_m < _SLOWEST_M_S * step_s:
            warn(
                f"The satellite moves at {step_m / step_s:.3g} m/s, far too slowly for its "
                f"altitude, so its Doppler shift is too small. {cure}"
            )


def warn_of_rough_orbit(t_s: Floats, satellite_m: Floats, frequency_hz: float) -> None:
    """Warn if a satellite's first positions are not smooth on the scale of a wavelength."""
    count = np.searchsorted(t_s, t_s[0] + _CUBIC_S)
    if count < 6:
        return
    basis = np.vander((t_s[:count] - t_s[0]) / (t_s[count - 1] - t_s[0]), 4)
    moved_m = satellite_m[:count] - satellite_m[0]
    error_m = np.abs(basis @ np.linalg.lstsq(basis, moved_m)[0] - moved_m).max()
    if error_m > _SHAKE_WAVELENGTHS * SPEED_OF_LIGHT_M_S / frequency_hz:
        warn(
            f"The satellite's positions shake by {error_m * 1e3:,.3g} mm, and the phase of every "
            "path follows that. Give them, and the times that they were worked out for, unrounded."
        )


def shaking(track: Track, t_s: Floats, position_m: Floats, spacing_m: float) -> tuple[float, float]:
    """How far the scattered rays stray from a track, in metres, and the seconds between knots.

    They follow it at knots up to `spacing_m` apart, and along a cubic in between.
    """
    interval_s = 1.0 / float(knot_rate_hz(track.max_speed_m_s, spacing_m))
    whole = np.floor(t_s / interval_s)
    whole = whole[np.append(True, whole[1:] != whole[:-1])]
    knot_s = np.union1d(whole, whole + 1.0) * interval_s
    at_knots = track.motion(knot_s)
    smooth = sample_spline(Spline(knot_s, at_knots.position_m, at_knots.velocity_m_s), t_s)
    return float(np.abs(smooth.position_m - position_m).max()), interval_s


def warn_of_shaking(error_m: float, interval_s: float, frequency_hz: float) -> None:
    """Warn if a track's `shaking` is too much for the scattered rays to follow."""
    if error_m > _SHAKE_WAVELENGTHS * SPEED_OF_LIGHT_M_S / frequency_hz:
        warn(
            f"The terminal's positions shake by {error_m * 1e3:.2g} mm within {interval_s * 1e3:g} "
            "ms. The direct path follows that, but the scattered paths follow a smooth track."
        )
