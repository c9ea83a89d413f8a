"""Large-scale parameters of snapshots, from their paths, coefficients or impulse responses."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from simsat.analysis.arrivals import DirectionFinder
from simsat.analysis.fitting.lsp_batches import LSP_COLUMNS
from simsat.analysis.outside.sounder import Found, sounded_paths
from simsat.antennas.antenna import Antenna, require_choice, require_hertz
from simsat.antennas.pointing import TerminalPointing
from simsat.array_types import Bools, Complexes, Floats
from simsat.channel.models.channel_model import ARRIVAL_AZIMUTH, ARRIVAL_ELEVATION, PATH_COLUMNS
from simsat.channel.spreads import path_spreads
from simsat.errors import InputError, warn
from simsat.geometry.frames import compass_deg, unit

_HANDS = {"rhcp": 1, "lhcp": -1, None: 0}
_UPRIGHT = TerminalPointing()
_FEWEST_BINS = 16
# The direct path is the first pulse with this share of the strongest one's power. Pulses within
# this many bins of it cannot be told from it.
_DIRECT_SHARE, _RESOLUTION_BINS = 0.1, 0.75
# Echoes count down to 25 dB below the strongest (TR 38.901, 7.5, step 6).
_ENOUGH_RANGE_DB = 25.0
# Noise in ten bins then moves K by 1 dB.
_ENOUGH_ECHO_DB = 15.0


def estimate_from_coefficients(
    coefficients: ArrayLike,
    delays_s: ArrayLike,
    antenna: Antenna,
    frequency_hz: float,
    *,
    los: ArrayLike,
    transmitted: str | None = None,
    pointing: TerminalPointing = _UPRIGHT,
) -> pl.DataFrame:
    """Estimate large-scale parameters (LSPs) from measured paths, without the departure spreads.

    An antenna that cannot resolve directions, such as one port or a flat array, gives the loss, K
    and the delay spread. Its pattern then stays in the powers.

    Args:
        coefficients: (snapshot, port, path) complex, with the transmitter's power and gain divided
            out, and 0 for absent paths.
        delays_s: (snapshot, path), from any origin.
        antenna: The receiving antenna.
        frequency_hz: The carrier.
        los: One value, or (snapshot,): whether path 0 is the direct path.
        transmitted: The transmitted polarisation, "rhcp" or "lhcp". The XPR needs it.
        pointing: The antenna's fixed mount. By default, it looks straight up.

    Returns:
        A row for each snapshot. Add `range_m` and `elevation_deg` to fit it with `fit_lsp`.
    """
    require_choice("transmitted", transmitted, tuple(_HANDS))
    if pointing.mode == "track":
        raise InputError('pointing is "track": give the azimuth and elevation of a fixed mount')
    values, delays = np.asarray(coefficients), np.asarray(delays_s, float)
    if values.ndim != 3 or values.shape[1] != antenna.ports or not np.iscomplexobj(values):
        raise InputError(
            f"The coefficients are {values.dtype} of the shape {values.shape}. Give complex ones "
            f"as (snapshot, port, path), with the antenna's {antenna.ports} ports."
        )
    if delays.shape != values.shape[::2] or not delays.shape[1]:
        raise InputError(
            f"delays_s has the shape {delays.shape}. Give one for each snapshot and path, "
            f"{values.shape[::2]}, and at least one path."
        )
    clear = _checked_los(los, len(values))
    delays = np.where(values.any(axis=1), delays, 0.0)
    if not np.all(np.abs(delays) < 2.0):
        raise InputError("delays_s holds NaN, or a delay of 2 s or more. Give seconds.")
    table = np.zeros((len(PATH_COLUMNS), *delays.shape))
    table[0] = delays
    frame = local_mount(pointing, np.zeros(1), np.zeros(1))
    require_hertz(frequency_hz=frequency_hz)
    if not np.isfinite(values).all():
        raise InputError("The coefficients hold NaN or infinity. Set absent paths to 0.")
    try:
        finder = DirectionFinder(antenna, frequency_hz)
    except InputError:
        power = np.sum(np.abs(values.astype(complex)) ** 2, axis=1) / _like_ports(
            antenna, frequency_hz
        )
        lsps = lsp_of_paths(table, power, clear, np.full(len(values), np.nan))
        lsps = lsps.with_columns(pl.lit(None, pl.Float64).alias(n) for n in ("asa_deg", "esa_deg"))
    else:
        lsps = lsp_of_coefficients(finder, values, table, frame, clear, _HANDS[transmitted])
    known = pl.DataFrame({"frequency_hz": np.full(len(values), float(frequency_hz)), "los": clear})
    return known.hstack(lsps.drop("asd_deg", "esd_deg"))


def _like_ports(antenna: Antenna, frequency_hz: float) -> float:
    """How many ports receive one polarisation. It warns if their gain is not 0 dBi all round."""
    field = antenna.field(unit(np.random.default_rng(0).normal(size=(64, 3))), frequency_hz)
    gain = np.sum(np.abs(field) ** 2, axis=-1)
    if not np.allclose(gain, 1.0, atol=0.05):
        peak_dbi = 10.0 * np.log10(antenna.peak_gain(frequency_hz))
        warn(
            "The antenna cannot resolve directions, so its pattern stays in the path loss, K and "
            f"the delay spread. Its peak gain is {peak_dbi:.1f} dBi. Add the gain towards the "
            "satellite to path_loss_db."
        )
    best = gain.sum(axis=1).argmax()
    return float(np.linalg.norm(field[best] / np.sqrt(gain[best] + 1e-30)[:, None], 2) ** 2)


def estimate_from_cir(
    cir: ArrayLike,
    interval_s: float,
    frequency_hz: float,
    *,
    los: ArrayLike | None = None,
    pulse: ArrayLike | None = None,
) -> pl.DataFrame:
    """Estimate the loss, K-factor and delay spread from a channel sounder's impulse responses.

    The noise floor is estimated in each snapshot, and only what stands above it counts. The direct
    path may lie in any bin or between two. At least half of the bins must hold only noise.

    Args:
        cir: (snapshot, bin) or (snapshot, port, bin) complex, with the transmitter's power and the
            antennas' gains divided out. The ports' powers are averaged.
        interval_s: The delay from one bin to the next.
        frequency_hz: The carrier.
        los: One value, or (snapshot,): whether there is a direct path. By default there is one if
            the first path has half of the power, as it also has in some blocked links.
        pulse: (bin,): the sounder's back-to-back response, at any scale and delay. By default, that
            of an even band, or of the window that the responses show.

    Returns:
        A row for each snapshot, with `los`, `path_loss_db`, `k_factor_db`, `delay_spread_s`,
            `direct_delay_s` from bin 0, `noise_floor_db` in one bin, and `dynamic_range_db` from
            there to the strongest path. The loss is infinite if only noise was found, and K if only
            the direct path. Add `range_m` and `elevation_deg` to fit it with `fit_lsp`.

    Examples:
        >>> import numpy as np
        >>> cir = np.random.default_rng(0).normal(size=(1, 256, 2)) @ [1e-11, 1e-11j]
        >>> cir[0, [10, 30]] += 1e-8, 1e-9
        >>> found = estimate_from_cir(cir, 10e-9, 2e9)
        >>> round(found["k_factor_db"][0]), round(found["dynamic_range_db"][0])
        (20, 57)
    """
    require_hertz(frequency_hz=frequency_hz)
    if not 1e-13 <= interval_s <= 1e-4:
        raise InputError(f"interval_s is {interval_s}. Give the bins' spacing in seconds, as 1e-8.")
    values = _checked_cir(cir)
    clear = None if los is None else _checked_los(los, len(values))
    if pulse is not None:
        pulse = np.asarray(pulse, complex)
        if pulse.ndim != 1 or len(pulse) > values.shape[2] or not 0 < np.abs(pulse).sum() < np.inf:
            raise InputError(
                "pulse must be one response, of finite values and no longer than cir's."
            )
        pulse = np.pad(pulse, (0, values.shape[2] - len(pulse)))
    found = pl.concat(
        _lsp_of_pulses(paths, None if clear is None else clear[span])
        for span, paths in sounded_paths(values, pulse)
    )
    if poor := found.select((pl.col("dynamic_range_db") < _ENOUGH_RANGE_DB).sum()).item():
        warn(
            f"{poor:,} of {len(found):,} snapshots have a dynamic range below "
            f"{_ENOUGH_RANGE_DB:g} dB. Noise hides their weak echoes, so the delay spread is too "
            "low and K too high."
        )
    if faint := (found["dynamic_range_db"] - found["k_factor_db"] < _ENOUGH_ECHO_DB).sum():
        warn(
            f"In {faint:,} of {len(found):,} snapshots, the echoes together are less than "
            f"{_ENOUGH_ECHO_DB:g} dB above the noise floor. There K and the delay spread are very "
            "noisy, and are infinite and 0 if no echo shows. Quote only medians of many snapshots."
        )
    return found.select(pl.lit(float(frequency_hz)).alias("frequency_hz"), pl.all()).with_columns(
        pl.col("delay_spread_s") * interval_s,
        pl.col("direct_delay_s") * interval_s,
    )


def _checked_cir(cir: ArrayLike) -> Complexes:
    values = np.asarray(cir)
    if values.ndim not in (2, 3) or values.dtype.kind != "c" or not values.size:
        raise InputError(
            f"cir is {values.dtype} of the shape {values.shape}. Give complex amplitudes, as "
            "(snapshot, bin) or (snapshot, port, bin)."
        )
    if values.shape[-1] < _FEWEST_BINS:
        raise InputError(
            f"cir has {values.shape[-1]} bins on its last axis. The noise floor needs "
            f"{_FEWEST_BINS}. For separate paths, use estimate_from_coefficients."
        )
    values = values.reshape(len(values), -1, values.shape[-1])
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))):
        raise InputError(f"Snapshot {bad[0]} of cir holds NaN or infinity. Leave it out.")
    return values


def _checked_los(los: ArrayLike, count: int) -> Bools:
    clear = np.asarray(los)
    if clear.shape not in ((), (count,)) or not np.isin(clear, (0, 1)).all():
        raise InputError(f"los needs one true or false, or one for each of {count} snapshots")
    return np.broadcast_to(clear.astype(bool), count)


def _lsp_of_pulses(found: Found, los: Bools | None) -> pl.DataFrame:
    """The columns of `estimate_from_cir`, with delays in bins."""
    delay, power = found.delay, found.power
    peak, total = power.max(axis=1), power.sum(axis=1)
    strong = found.is_pulse & (power >= _DIRECT_SHARE * peak[:, None])
    first = np.where(strong, delay, np.inf).min(axis=1)
    is_direct = found.is_pulse & (np.abs(delay - first[:, None]) < _RESOLUTION_BINS)
    direct = np.sum(power * is_direct, axis=1)
    los = (direct > 0.0) & (2.0 * direct >= total if los is None else los)
    scattered = np.maximum(np.sum(power * ~is_direct, axis=1), 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = delay - np.sum(power * delay, axis=1, keepdims=True) / total[:, None]
        variance = np.maximum(np.sum(power * offset**2, axis=1), 0.0) / total
        columns = {
            "los": los,
            "path_loss_db": -10.0 * np.log10(np.maximum(total, peak)),
            "k_factor_db": np.where(los, 10.0 * np.log10(direct / scattered), np.nan),
            "delay_spread_s": np.sqrt(variance * (scattered > 0.0)),
            "direct_delay_s": np.where(los, first, np.nan),
            "noise_floor_db": 10.0 * np.log10(found.noise),
            "dynamic_range_db": np.where(peak > 0.0, 10.0 * np.log10(peak / found.noise), 0.0),
        }
    return pl.DataFrame(columns, nan_to_null=True)


def local_mount(pointing: TerminalPointing, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """(row, axis, east-north-up) of a mount, for a satellite at those (row,) angles.

    A terminal's heading is taken as north: it turns all azimuths alike, so no spread shows it.
    """
    # At latitude and longitude 0, x is up, y east and z north.
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    satellite = np.stack([np.sin(elevation), level * np.sin(azimuth), level * np.cos(azimuth)], -1)
    up, _, north = np.eye(3)[:, None]
    return pointing.frame(up, north, satellite)[..., [1, 2, 0]]


def lsp_of_paths(
    table: Floats,
    power: Floats,
    los: Bools,
    xpr_db: Floats,
    satellite_elevation_deg: Floats | None = None,
) -> pl.DataFrame:
    """`LSP_COLUMNS` from a table (path column, row, path) and power gains (row, path).

    What does not exist is null, such as the K-factor where there is no direct or no other path.
    The satellite's (row,) elevation is by default that of path 0.
    """
    power = power.astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        loss_db = -10.0 * np.log10(power.sum(axis=1))
        k_factor_db = 10.0 * np.log10(np.where(los, power[:, 0], 0.0) / power[:, 1:].sum(axis=1))
        spreads = path_spreads(table, power, satellite_elevation_deg)
        # A lone path has no spread. Its rounding error would be fitted as one of 1e-14°.
        spreads[np.count_nonzero(power, axis=1) == 1] = 0.0
        values = np.array([loss_db, k_factor_db, *spreads.T, xpr_db])
    values[~np.isfinite(values)] = np.nan
    return pl.DataFrame(dict(zip(LSP_COLUMNS, values, strict=True)), nan_to_null=True)


def lsp_of_coefficients(
    finder: DirectionFinder,
    coefficients: Complexes,
    table: Floats,
    frame: Floats,
    los: Bools,
    handedness: int,
) -> pl.DataFrame:
    """`LSP_COLUMNS` from coefficients (row, port, path).

    Of `table`, only the delays, the departure angles and the direct path's elevation are read.
    `frame` is the antenna's, as (row, axis, east-north-up). `handedness` is the transmitter's:
    +1 right, −1 left, 0 unknown.
    """
    arrivals = finder.find(coefficients.mT)
    east, north, up = np.moveaxis(arrivals.direction @ frame, -1, 0)
    satellite_elevation_deg, table = table[ARRIVAL_ELEVATION, :, 0], table.astype(float)
    table[ARRIVAL_AZIMUTH] = compass_deg(east, north)
    table[ARRIVAL_ELEVATION] = np.degrees(np.arctan2(up, np.hypot(east, north)))
    right, left = (
        power[:, 1:].sum(axis=1) + np.where(los, 0.0, power[:, 0])
        for power in (arrivals.right_power, arrivals.left_power)
    )
    sign = handedness if handedness and finder.polarimetric else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        xpr_db = sign * 10.0 * np.log10(right / left)
    return lsp_of_paths(table, arrivals.power, los, xpr_db, satellite_elevation_deg)
