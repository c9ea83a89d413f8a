"""Print the figures of docs/validation/places.md, from data that the project may not hold.

python -m tests.places.measured [FOLDER]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import simsat
from tests.engine import autobahn_drive

FOLDER = Path(__file__).parents[3] / "shared"
# The agreement in % of a separate ray caster, on shapely.
REFERENCE = {"de_berlin_potsdamer_platz": 78.5, "hk_mongkok": 87.1, "hk_whampoa": 81.5}
RAY = "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"
HEIGHT_M, GNSS_HZ = 1.8, 1.575e9
CLEARANCES_DEG = [-20, -10, -5, -2, 0, 2]
BRIDGE_DISTANCES_M = [20, 50, 200]


def drive(name):
    """A drive with its `loss_db`: below the 90th percentile of like satellites and elevations."""
    rows = pl.read_csv(FOLDER / "blockage" / f"{name}.csv", infer_schema_length=None)
    like = pl.col("satellite").str.head(1), pl.col("elevation_deg") // 10
    clear_sky = pl.col("cn0_dbhz").quantile(0.9, "linear").over(like)
    buildings = FOLDER / "places" / f"{name}.geojson"
    return rows.with_columns(loss_db=clear_sky - pl.col("cn0_dbhz")), buildings


def agreement(name):
    rows, buildings = drive(name)
    clear = simsat.Map(buildings).clear(*rows[RAY], HEIGHT_M)
    return 100 * np.mean(clear == (rows["loss_db"] <= 8).fill_null(False).to_numpy())


def horizon_errors_deg():
    rows = pl.read_csv(FOLDER / "places" / "terrain_horizons.csv")
    alps = simsat.Map(terrain=FOLDER / "places" / "terrain.tif")
    return alps.horizon_deg(*rows[RAY[:3]], rows["antenna_m"]) - rows["elevation_deg"].to_numpy()


def clearance_deg(city, rows):
    """The least turn up, down or sideways that changes a ray's state. Negative if it is blocked."""
    latitude, longitude, azimuth, elevation = rows[RAY].to_numpy().T
    clear = city.clear(latitude, longitude, azimuth, elevation, HEIGHT_M)
    angle = np.abs(elevation - city.horizon_deg(latitude, longitude, azimuth, HEIGHT_M))
    for turn in np.arange(0.25, 20.5, 0.5):
        for side in (-1, 1):
            aside = (azimuth + side * turn / np.cos(np.radians(np.minimum(elevation, 85)))) % 360
            changes = city.clear(latitude, longitude, aside, elevation, HEIGHT_M) != clear
            angle = np.where(changes, np.minimum(angle, turn), angle)
    return np.where(clear, angle, -angle)


def channel_loss_db(rows, buildings, **keys):
    """All paths' loss below free space, from the channel that a run with this map would use."""
    from simsat.channel.friis import friis_gain
    from simsat.channel.link_geometry import Geometry
    from simsat.geometry.earth import WGS84
    from simsat.geometry.frames import Motion, local_frame
    from simsat.scenario.setup import build_terminals

    latitude, longitude, azimuth, elevation = rows[RAY].to_numpy().T
    scenario = simsat.Scenario.from_file("town").to_dict()
    scenario["map"], scenario["channel"] = (
        {"buildings": buildings},
        {"frequencies_hz": GNSS_HZ, **keys},
    )
    scenario["terminal"] = {"latitude_deg": 0, "longitude_deg": 0, "environment": "dense_urban"}
    (terminal,) = build_terminals(simsat.Scenario.from_dict(scenario))
    place_m, (a, e) = (
        WGS84.position_ecef_m(latitude, longitude, HEIGHT_M),
        np.radians([azimuth, elevation]),
    )
    local = np.array([np.cos(e) * np.sin(a), np.cos(e) * np.cos(a), np.sin(e)])
    satellite_m = place_m + 22e6 * np.einsum("ar,rax->rx", local, local_frame(WGS84.up(place_m)))
    ends = (Motion(each, 0 * each) for each in (place_m, satellite_m))
    gain = terminal.channel.large_scale(Geometry(WGS84, 0 * a, *ends, HEIGHT_M)).gain[0]
    return 10 * np.log10(friis_gain(22e6, GNSS_HZ) / gain)


def band_of(column, edges):
    return pl.sum_horizontal(pl.col(column) > edge for edge in edges).alias("band")


def losses_by_clearance():
    frames = []
    for name in REFERENCE:
        rows, buildings = drive(name)
        city = simsat.Map(buildings)
        frames.append(
            rows.select(
                "loss_db",
                clearance=clearance_deg(city, rows),
                direct=city.loss_db(*rows[RAY], GNSS_HZ, HEIGHT_M),
                **{
                    family: channel_loss_db(rows, buildings, parameters=family)
                    for family in ("jaeckel", "tr38811", "p681")
                },
            )
        )
    band = band_of("clearance", CLEARANCES_DEG)
    medians = pl.exclude("band").median().round(1)
    tracked = pl.col("loss_db").is_not_null().mean().round(2).alias("tracked")
    return pl.concat(frames).group_by(band).agg(medians, tracked).sort("clearance", descending=True)


def autobahn():
    """Throughput in whole seconds, by the measurers' distance from a bridge, above 5 m/s."""
    rows = pl.read_csv(FOLDER / "starlink" / "autobahn.csv", try_parse_dates=True)
    t_s = (rows["time_utc"] - rows["time_utc"][0]).dt.total_seconds().to_numpy()
    settings = {
        "map.bridges": FOLDER / "starlink" / "autobahn_bridges.geojson",
        "terminal.environment": "open",
        "terminal.height_m": 2.5,
        "simulation.step_s": 0.1,
        "output.tables": ["links"],
    }
    autobahn_drive.FOLDER = FOLDER / "starlink"
    run = simsat.run(autobahn_drive.scenario(float(t_s[-1]) + 1).with_settings(settings))
    bit_s = run.links.collect()["throughput_bit_s"]
    around = np.clip(10 * t_s[:, None] + np.arange(-5, 5), 0, len(bit_s) - 1)
    rows = rows.with_columns(simulated=bit_s.to_numpy()[around].mean(axis=1) / 1e6)
    both = pl.col("download_mbit_s", "simulated")
    return (
        rows.filter(pl.col("speed_m_s") > 5)
        .group_by(band_of("bridge_distance_m", BRIDGE_DISTANCES_M))
        .agg(pl.len(), pl.min("bridge_distance_m"), both.median(), both.mean().name.suffix("_mean"))
        .sort("bridge_distance_m")
    )


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1]) if sys.argv[1:] else FOLDER
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    pl.Config(tbl_cols=-1, tbl_width_chars=140)
    for name, reference in REFERENCE.items():
        print(f"{name}: {agreement(name):.1f} % agree; the reference has {reference}")
    errors = np.abs(horizon_errors_deg())
    print(
        f"horizons: {np.mean(errors <= 0.3):.1%} within 0.3°; median and largest error",
        np.quantile(errors, [0.5, 1]).round(2),
    )
    print(losses_by_clearance())
    print(autobahn())
