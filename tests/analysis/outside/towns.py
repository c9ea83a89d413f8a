"""Tables of paths with known parameters, made without the simulator."""

import numpy as np
import polars as pl

LIGHT_M_S = 299_792_458.0


def clustered_paths(rng, links=300, clusters=8, delay_factor=2.5, rays=4, carriers_hz=(2e9,)):
    """Blocked links with TR 38.901's clusters: 2 ns, 2° and 1° wide, 20 dB below free space."""
    shape = (links, clusters, 1)
    late = rng.exponential(size=shape)
    power = np.exp((1 - delay_factor) * late) * 10 ** (0.3 * rng.normal(size=shape))
    power = power / power.sum(axis=1, keepdims=True) / rays
    offsets = np.linspace(-1, 1, rays) / (np.linspace(-1, 1, rays).std() or 1)
    link = (links, 1, 1)
    columns = {
        "link": np.arange(links).reshape(link),
        "range_m": 1e6,
        "elevation_deg": rng.uniform(10, 88, link),
        "direct": False,
        "delay_s": 1e6 / LIGHT_M_S + 1e-8 + 4e-7 * late + 2e-9 * offsets,
        "power_db": 10 * np.log10(power) - 20 + 4 * rng.normal(size=link),
        "arrival_azimuth_deg": (rng.uniform(0, 360, shape) + 2 * offsets) % 360,
        "arrival_elevation_deg": rng.uniform(0, 40, shape) + offsets,
    }
    size = (links, clusters, rays)
    paths = pl.DataFrame({k: np.broadcast_to(v, size).ravel() for k, v in columns.items()})
    return pl.concat(
        paths.with_columns(
            pl.col("power_db") - 20 * np.log10(4 * np.pi * 1e6 * each / LIGHT_M_S),
            frequency_hz=pl.lit(each),
        )
        for each in carriers_hz
    )
