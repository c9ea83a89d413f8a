"""The gain of a second link by the angle between the two: `python -m tests.engine.diversity`."""

import numpy as np
import polars as pl

import simsat

EDGES_DEG = np.array([5, 10, 20, 40, 60, 180])


def samples(environment):
    """Both links of 20 cars for an hour: the angle between them, and whether each is usable."""
    tables = simsat.Scenario.from_file("two_operators").to_dict()
    car = {key: tables["terminal"][0][key] for key in ("radio", "connections", "speed_m_s")}
    region = {"latitude_deg": [47, 53], "longitude_deg": [-180, 180]}
    tables["terminal"] = car | {"count": 20, "region": region, "environment": environment}
    settings = {"simulation.duration_s": 3600, "output.tables": ["links"]}
    settings |= {"handover.interruption_s": 0}
    links = simsat.run(simsat.Scenario.from_dict(tables).with_settings(settings)).links.collect()
    first, second = links.partition_by("connection")
    (up, around), (other_up, other_around) = (
        np.radians(each["elevation_deg", "azimuth_deg"].to_numpy().T) for each in (first, second)
    )
    cosine = np.sin(up) * np.sin(other_up)
    cosine += np.cos(up) * np.cos(other_up) * np.cos(around - other_around)
    lost = {"first": first["throughput_bit_s"] == 0, "second": second["throughput_bit_s"] == 0}
    return pl.DataFrame({"angle_deg": np.degrees(np.arccos(cosine)), **lost}).drop_nans()


if __name__ == "__main__":
    first, second = pl.col("first"), pl.col("second")
    rows = samples("urban")
    bins = pl.Series("up_to_deg", EDGES_DEG[EDGES_DEG.searchsorted(rows["angle_deg"].to_numpy())])
    shares = rows.group_by(bins).agg(
        pl.len(),
        first_lost=first.mean(),
        both_lost=(first & second).mean(),
        if_independent=first.mean() * second.mean(),
    )
    print(shares.sort("up_to_deg"))
