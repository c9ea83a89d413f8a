"""`starlink_like` beside two measured dishes: `python -m tests.handover.starlink_dishes [SEEDS]`.

The measurements are those of Ahangarpour, Zhao and Pan (LEO-NET 2024), which the project may not
hold.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import ks_2samp

import simsat

FOLDER = Path(__file__).parents[3] / "shared" / "starlink"
DISHES = {"kanazawa": (36.56, 136.66), "brisbane": (-27.47, 153.03)}


def figures(slots, latitude_deg):
    """The elevations, and the shares of the slots that are poleward and that bring a change."""
    northward = np.cos(np.radians(slots["azimuth_deg"].to_numpy()))
    changes = slots["satellite"][1:] != slots["satellite"][:-1]
    return slots["elevation_deg"].to_numpy(), np.mean(northward * latitude_deg > 0), changes.mean()


def compared(dish, draws, policy="starlink_like"):
    """The measured figures, and those of as many simulated dishes at the same place and slots."""
    measured, (latitude_deg, longitude_deg) = (
        pl.read_csv(FOLDER / f"serving_{dish}.csv"),
        DISHES[dish],
    )
    place = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    scenario = {
        "simulation": {"start": measured["time_utc"][0], "duration_s": 7500, "step_s": 15},
        "constellation": {"kind": "file", "path": FOLDER / "starlink_2024-07-17.tle.gz"},
        "terminal": [{"name": f"dish{k}", **place} for k in range(draws)],
        "handover": {"policy": policy, "min_elevation_deg": 25, "measurement_period_s": 15},
        "channel": {"model": "none"},
        "output": {"tables": ["links"]},
    }
    with warnings.catch_warnings(action="ignore"):  # of the satellites that decay
        links = simsat.run(simsat.Scenario.from_dict(scenario)).links.collect()
    simulated = [figures(own, latitude_deg) for own in links.partition_by("terminal")]
    return figures(measured, latitude_deg), simulated


def distance(measured, simulated):
    return ks_2samp(measured[0], simulated[0], method="asymp").statistic


if __name__ == "__main__":
    for name in DISHES:
        real, runs = compared(name, int(sys.argv[1]) if sys.argv[1:] else 20)
        distances = [distance(real, each) for each in runs]
        pooled = np.concatenate([each[0] for each in runs]), *np.mean([r[1:] for r in runs], 0)
        for label, (elevation_deg, poleward, change) in (("measured", real), ("simulated", pooled)):
            levels = np.percentile(elevation_deg, [10, 50, 90]).round()
            print(f"{name} {label}: {levels}, poleward {poleward:.0%}, change {change:.0%}")
        print(f"KS distance {np.mean(distances):.3f}, at most {max(distances):.3f}")
