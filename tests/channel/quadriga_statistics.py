"""Our channel's statistics in the set-ups of `tests/data/quadriga_statistics.csv`.

`python -m tests.channel.quadriga_statistics` prints them beside QuaDRiGa's. The file names its
statistics but does not define them, so the definitions here are our reading of those names.
"""

from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from simsat._numba.threads import chunks
from simsat.antennas.arrays import planar_array
from simsat.antennas.elements import isotropic_dual, isotropic_rhcp
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.friis import free_space_gain
from simsat.channel.parameters.environment import DS, ESD
from simsat.channel.spreads import angular_spread_deg, path_spreads, rms_spread
from simsat.geometry.earth import WGS84
from simsat.geometry.frames import local_frame, unit
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.designs import Walker
from simsat.orbits.ephemeris import Ephemeris
from tests.channel import builders as make

CASES = [(name, state) for name in ("urban", "rural") for state in ("nlos", "los")]
DATA = Path(__file__).parents[1] / "data"
_RANGE_M, _STEP_M, _DRIVE_M = 37_403e3, 0.25, 100.0
# A path that is weaker than this share of the scattered power is not counted as the first echo.
_AUDIBLE = 1e-3


@cache
def theirs(case, name, state):
    """Statistic: QuaDRiGa's mean, p10, p50 and p90."""
    rows = pl.read_csv(DATA / "quadriga_statistics.csv")
    rows = rows.filter(case=case, environment=name, state=state)
    columns = rows.select("statistic", "mean", "p10", "p50", "p90")
    return {statistic: np.array(values, float) for statistic, *values in columns.iter_rows()}


def summary(values):
    return np.array([np.mean(values), *np.quantile(values, [0.1, 0.5, 0.9])])


def _snapshots(channel, up, rx, tx=isotropic_rhcp):
    geometry = make.geometry_at(up, 45.0, 180.0, _RANGE_M)
    return geometry, channel.snapshots(geometry, make.mounts(geometry, rx, tx))


def _covariances(h):
    """(..., rx, rx) from (..., rx, path)."""
    return h @ h.conj().mT


@cache
def drops(name, state, count=2000):
    """Statistic: its (drop,) values."""
    channel = make.channel(name, state, air=Atmosphere())
    array = planar_array(isotropic_dual, 4, 1)
    geometry, paths = _snapshots(channel, make.places(count), array, isotropic_dual)
    table, power = paths.table.astype(float), paths.power[0].astype(float)
    delay_s, azimuth_deg, elevation_deg = table[:3, :, 1:]
    share = power[:, 1:] / power[:, 1:].sum(axis=1, keepdims=True)
    clusters = share.reshape(count, -1, 3).sum(axis=-1)
    spreads = path_spreads(table, power)
    drawn = channel.large_scale(geometry).values[0, :, DS : ESD + 1]
    free_db = 10 * np.log10(free_space_gain(geometry.range_m, [2e9])[0])
    free_db += channel.atmosphere_db(geometry)[0]
    south, elevation = -np.cos(np.radians(azimuth_deg)), np.radians(elevation_deg)
    towards = (south * np.cos(elevation) + np.sin(elevation)) * 0.5**0.5

    h = paths.coefficients[0].astype(complex).reshape(count, 4, 2, 2, -1)
    hands = np.sum(np.abs(h[..., 0, 1:]) ** 2, axis=(1, 3))
    matrix = h[:, 0].sum(axis=-1)
    matrix /= np.sqrt(np.sum(np.abs(h[:, 0]) ** 2, axis=(1, 2, 3)) / 2)[:, None, None]
    across = _covariances(h[:, :, 0, 0])
    correlation = np.abs(across[:, 0]) / np.sqrt(
        np.abs(across[:, :1, 0] * across.diagonal(0, 1, 2))
    )

    def coherence(offset_hz):
        return np.abs(np.sum(power * np.exp(2j * np.pi * offset_hz * table[0]), 1)) / power.sum(1)

    values = {
        "gain_re_free_space_db": 10 * np.log10(power.sum(axis=1)) - free_db,
        "lg_ds_s": np.log10(spreads[:, 0]),
        "asa_deg": spreads[:, 1],
        "esa_deg": spreads[:, 2],
        "lg_asd_paths_over_drawn": np.log10(angular_spread_deg(table[3], power)) - drawn[:, 3],
        "lg_esd_paths_over_drawn": np.log10(spreads[:, 4]) - drawn[:, 4],
        "lg_ds_paths_over_drawn": np.log10(spreads[:, 0]) - drawn[:, 0],
        "strongest_cluster_share": clusters.max(axis=1),
        "effective_clusters": 1 / np.sum(clusters**2, axis=1),
        "scattered_mean_elevation_deg": np.sum(share * elevation_deg, axis=1),
        "scattered_share_below_horizon": np.sum(share * (elevation_deg < 0), axis=1),
        "scattered_share_within_20deg_of_satellite": np.sum(
            share * (towards > np.cos(np.radians(20))), axis=1
        ),
        "scattered_share_satellite_half_of_azimuth": np.sum(share * (south > 0), axis=1),
        "scattered_mean_delay_ns": 1e9 * np.sum(share * delay_s, axis=1),
        "first_scattered_delay_ns": 1e9 * np.where(share > _AUDIBLE, delay_s, np.inf).min(axis=1),
        "scattered_ds_ns": 1e9 * rms_spread(delay_s, share),
        "freq_corr_1mhz": coherence(1e6),
        "freq_corr_5mhz": coherence(5e6),
        "circular_co_over_cross_db": 10 * np.log10(hands[:, 0] / hands[:, 1]),
        "capacity_2x2_10db": np.log2(np.abs(np.linalg.det(np.eye(2) + 5 * _covariances(matrix)))),
        "array_corr_0.5_wavelength": correlation[:, 1],
        "array_corr_1.5_wavelength": correlation[:, 3],
        # These three are not in the file.
        "scattered_share_within_30deg_of_azimuth": np.sum(share * (south > 0.75**0.5), axis=1),
        "scattered_share_within_50ns": np.sum(share * (delay_s < 50e-9), axis=1),
        "scattered_share_steeply_below": np.sum(share * (elevation_deg < -75.0), axis=1),
    }
    if state == "los":
        values["k_db"] = 10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1))
        values["direct_re_free_space_db"] = 10 * np.log10(power[:, 0]) - free_db
    return values


def lives(path_id, share):
    """The median, by power, of the number of samples for which a path keeps its scatterer.

    The arrays are (drive, sample, path).
    """
    ids, weights = (np.moveaxis(each, 1, -1) for each in (path_id, share))
    stay = np.cumsum(np.diff(ids, prepend=-1) != 0) - 1
    samples = np.bincount(stay)[stay]
    return np.quantile(samples, 0.5, weights=weights.ravel(), method="inverted_cdf")


@cache
def drives(name, state, count=96):
    """Statistic: its value over `count` drives of 100 m due east."""
    start, east_m = make.places(count, 3), np.arange(0.0, _DRIVE_M, _STEP_M)
    up = unit(start[:, None] + local_frame(start)[:, None, 0] * east_m[:, None] / 6.371e6)
    channel, array = make.channel(name, state), planar_array(isotropic_rhcp, 4, 1)

    def measure(own):
        _, paths = _snapshots(channel, own.reshape(-1, 3), array)
        shape = *own.shape[:2], -1
        power = paths.power[0, :, 1:].astype(float)
        share = (power / power.sum(axis=1, keepdims=True)).reshape(shape)
        h = paths.coefficients[0, :, :, 0, 1:].astype(complex)
        each_metre = _covariances(h).reshape(len(own), -1, round(1 / _STEP_M), 4, 4).sum(axis=2)
        return each_metre, paths.path_id[:, 1:].reshape(shape), share

    # A few drives at a time: all at once would take gigabytes.
    parts = [measure(up[span]) for span in chunks(count, 8)]
    matrices, path_id, share = map(np.concatenate, zip(*parts, strict=True))
    gains, beams = np.linalg.eigh(matrices)
    norms = np.linalg.norm(gains, axis=-1)
    life = lives(path_id, share)
    values = {"tap_life_m_power_weighted_median": life * _STEP_M}
    for lag in (2, 5, 10):
        old, now = beams[:, :-lag, :, -1], matrices[:, lag:]
        kept = np.einsum("dsa,dsab,dsb->ds", old.conj(), now, old).real / gains[:, lag:, -1]
        overlap = np.einsum("dsab,dsba->ds", matrices[:, :-lag], now).real
        values[f"stale_beam_loss_db_at_{lag}m"] = np.mean(-10 * np.log10(kept))
        values[f"cmd_at_{lag}m"] = np.mean(1 - overlap / (norms[:, :-lag] * norms[:, lag:]))
    return values


@cache
def parked_pass(name, state, count=30):
    """Statistic: its value over `count` terminals, 1 km apart, under a satellite at 550 km."""
    shell = Walker(550, 53.0, 1, 1).build("leo", WGS84, Epoch())
    sky, t_s = Ephemeris(shell, -200.0, 200.0), np.arange(-145.0, 145.0, 2.0)
    channel, array = make.channel(name, state), planar_array(isotropic_rhcp, 4, 1)
    sites = (GreatCircle(WGS84, 1.0 + 0.01 * k, -1.5, 1.5) for k in range(count))
    each = [channel.paths(make.links(site, sky, t_s, array)) for site in sites]
    power = np.array([paths.power[0, :, 1:] for paths in each], float)
    h = np.array([paths.coefficients[0, :, :, 0, 1:] for paths in each], complex)
    matrices = _covariances(h)
    matrices /= np.linalg.norm(matrices, axis=(2, 3), keepdims=True)
    values = {
        f"cmd_at_{2 * lag}s": 1
        - np.einsum("dsab,dsba->ds", matrices[:, :-lag], matrices[:, lag:]).real.mean()
        for lag in (5, 15, 50)
    }
    ids = np.array([paths.path_id[:, 1:] for paths in each])
    return values | {"life_s": 2.0 * lives(ids, power / power.sum(axis=-1, keepdims=True))}


def main():
    np.set_printoptions(precision=3, suppress=True)
    for case, measure in (("drops", drops), ("drive", drives), ("parked_pass", parked_pass)):
        for name, state in CASES:
            print(f"\n{case}, {name} {state}: ours, then QuaDRiGa's (mean, p10, p50, p90)")
            for statistic, ours in measure(name, state).items():
                other = theirs(case, name, state).get(statistic, np.zeros(0))
                shown = (summary(ours), other) if case == "drops" else (round(ours, 3), other[:1])
                print(f"  {statistic:42}", *shown)


if __name__ == "__main__":
    main()
