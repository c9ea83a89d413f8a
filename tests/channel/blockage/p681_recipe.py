"""A plain generator of ITU-R P.681's two-state model for one satellite, and simsat beside it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.stats import norm

import simsat
from simsat.channel.parameters.table_layout import bundled
from simsat.scenario.setup import build_terminals
from tests.channel import builders
from tests.channel.blockage.drives import stretches

SETS = bundled("p681_two_state")
PERCENTS = (1, 10, 50)


class Figures(NamedTuple):
    """The levels that `PERCENTS` of the road are below, and the states."""

    levels_db: np.ndarray
    good_share: float
    good_m: float
    bad_m: float


def recipe(row, states=100_000, seed=0, percents=PERCENTS):
    """Draw the states' lengths and Loo parameters in turn, and join them with transitions.

    A level's distribution does not depend on its correlation, so each place is drawn by itself.
    """
    generator = np.random.default_rng(seed)
    lengths_m, loo = np.empty(2 * states), np.empty((3, 2 * states))
    for k, (state, quantiles) in enumerate(
        [("good", (0.05, 0.95)), ("bad", (row["p_bad_min"], row["p_bad_max"]))]
    ):
        own = {key.removeprefix(f"{state}_"): value for key, value in row.items()}
        drawn_m = generator.lognormal(own["mu_ln_m"], own["sigma_ln_m"], 16 * states)
        lengths_m[k::2] = drawn_m[drawn_m >= own["min_length_m"]][:states]
        mean = own["ma_mean_db"] + own["ma_sd_db"] * norm.ppf(generator.uniform(*quantiles, states))
        loo[:, k::2] = mean, own["g1"] * mean + own["g2"], own["h1"] * mean + own["h2"]
    transitions_m = row["f1"] * np.abs(np.diff(loo[0], append=loo[0, 0])) + row["f2"]
    ends_m = np.cumsum(np.column_stack([lengths_m, np.maximum(transitions_m, 0.0)]))
    corners_m = np.append(0.0, ends_m[:-1])
    road_m = np.sort(generator.uniform(0.0, corners_m[-1], 2 * states))
    mean, deviation, multipath = (np.interp(road_m, corners_m, np.repeat(x, 2)) for x in loo)
    slow, real, imaginary = generator.normal(size=(3, len(road_m)))
    direct = 10 ** ((mean + np.maximum(deviation, 0.0) * slow) / 20)
    signal = direct + 10 ** (multipath / 20) * (real + 1j * imaginary) / np.sqrt(2)
    good_m, bad_m = lengths_m[::2].mean(), lengths_m[1::2].mean()
    levels_db = np.percentile(20 * np.log10(np.abs(signal)), percents)
    return Figures(levels_db, good_m / (good_m + bad_m), good_m, bad_m)


def scenario(row, samples, seed=0, antenna="isotropic_rhcp", **channel):
    """A car that crosses the equator, with a geostationary satellite at the row's elevation."""

    def too_high_deg(apart):
        height = np.arctan2(np.cos(apart) - 6378.137 / 42164.17, np.sin(apart))
        return np.degrees(height) - row["elevation_deg"]

    speed_m_s, step_s = 16.0, 1.0
    car = {"latitude_deg": -samples * speed_m_s * step_s / 2 / 110.6e3, "longitude_deg": 0.0}
    channel = {"frequencies_hz": row["frequency_ghz"] * 1e9, "atmosphere": False, **channel}
    return simsat.Scenario.from_dict(
        {
            "simulation": {"duration_s": samples * step_s, "step_s": step_s, "seed": seed},
            "constellation": {
                "kind": "geo",
                "longitude_deg": np.degrees(brentq(too_high_deg, 0, 1.5)),
            },
            "terminal": {**car, "speed_m_s": speed_m_s, "antenna": antenna},
            "channel": {"parameters": "p681", "p681_environment": row["environment"], **channel},
            "handover": {"min_elevation_deg": 15},
            "output": {"tables": ["paths"]},
        }
    )


def levels_db(scenario):
    """The narrowband level of each row of a run's `paths`, relative to free space."""
    real, imaginary = (pl.col(f"coefficient_{part}").list.sum() for part in ("re", "im"))
    free = 299_792_458 / (4 * np.pi * pl.col("frequency_hz") * pl.col("range_m"))
    level = 10 * ((real.cast(pl.Float64) ** 2 + imaginary.cast(pl.Float64) ** 2) / free**2).log10()
    return simsat.run(scenario).paths.select(level).collect().to_series().to_numpy()


def states(scenario, elevation_deg, step_m, samples):
    """The good state's share and the two mean lengths, on 40 roads in all directions."""
    model = build_terminals(scenario)[0].channel.obstruction
    starts = builders.places(40)
    ahead = builders.moved(starts, 1.0) - starts
    up = starts[:, None] + ahead[:, None] * (step_m * np.arange(samples // 40))[:, None]
    azimuth_deg = np.repeat(np.arange(40) * 9.0, samples // 40)
    geometry = builders.geometry_at(builders.unit(up.reshape(-1, 3)), elevation_deg, azimuth_deg)
    course = np.repeat(builders.unit(ahead), samples // 40, axis=0)
    geometry = replace(geometry, course_at=lambda t_s: course)
    clear = (model.blend(geometry) > 0).reshape(40, -1).T.astype(float)
    cycle_m = 2e3 / stretches(clear, step_m)[0]
    return clear.mean(), clear.mean() * cycle_m, (1 - clear.mean()) * cycle_m


def simulated(row, samples, seed=0):
    made = scenario(row, samples, seed)
    step_m = min(np.exp(row["bad_mu_ln_m"]) / 2, 2.0)
    found = states(made, row["elevation_deg"], step_m, 40 * samples)
    return Figures(np.percentile(levels_db(made), PERCENTS), *found)
