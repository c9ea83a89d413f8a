"""Steps 5 to 7 of TR 38.901 (7.5) for TR 38.811's tables: the spreads that its clusters have."""

import numpy as np

from simsat.channel.parameters.environment import ASA, DS, ESA, KF
from simsat.channel.spreads import angular_spread_deg, rms_spread

# TR 38.811, Tables 6.7.2-1aa and 6.7.2-1ab, by the number of clusters, as ns-3 has them.
C_AZIMUTH, C_ZENITH = {2: 0.501, 3: 0.680, 4: 0.779}, {2: 0.430, 3: 0.594, 4: 0.697}
SUB_DELAYS, SUB_SHARES = np.array([0.0, 1.28, 2.56]), np.array([0.5, 0.3, 0.2])


def spreads(column, values, is_los, elevation_deg, generator):
    """(drop, DS-ASA-ESA) for the (drop, lsp) drawn values of one column of a table.

    As on our paths, a spread is over clusters and sub-clusters, without the rays' offsets.
    """
    shape, factor = (len(values), column.clusters), column.delay_factor
    ds, asa, esa = (10 ** values[:, lsp, None] for lsp in (DS, ASA, ESA))
    delay_s = np.sort(-factor * ds * np.log(generator.random(shape)))
    delay_s -= delay_s[:, :1]
    power = np.exp(-delay_s * (factor - 1) / (factor * ds)) * 10 ** generator.normal(0, 0.3, shape)
    power /= power.sum(axis=1, keepdims=True)
    power[power < 10**-2.5 * power.max(axis=1, keepdims=True)] = 1e-30
    c_azimuth, c_zenith, direct = C_AZIMUTH[shape[1]], C_ZENITH[shape[1]], np.zeros_like(ds)
    if is_los:
        k = values[:, KF, None]
        delay_s /= np.polyval([0.000017, 0.0002, -0.0433, 0.7705], k)
        c_azimuth *= np.polyval([0.0001, -0.002, -0.028, 1.1035], k)
        c_zenith *= np.polyval([0.0002, -0.0077, 0.0339, 1.3086], k)
        direct = 1 / (1 + 10 ** (-k / 10))
    power *= 1 - direct
    whole = power + direct * (np.arange(shape[1]) == 0)
    depth = -np.log(whole / whole.max(axis=1, keepdims=True))
    azimuth, zenith = (
        generator.choice([-1, 1], shape) * offset + generator.normal(size=shape) * spread / 7
        for offset, spread in (
            (2 * np.minimum(asa, 104) / 1.4 * np.sqrt(depth) / c_azimuth, np.minimum(asa, 104)),
            (np.minimum(esa, 52) * depth / c_zenith, np.minimum(esa, 52)),
        )
    )
    if is_los:
        azimuth, zenith = azimuth - azimuth[:, :1], zenith - zenith[:, :1]
    zenith = np.abs((zenith + 90 - elevation_deg + 180) % 360 - 180)
    # Step 11 splits the two strongest clusters.
    is_split = power >= np.sort(power)[:, -2, None]
    late_s = delay_s[..., None] + is_split[..., None] * SUB_DELAYS * (
        column.cluster_delay_spread_ns[0] * 1e-9
    )
    paths = np.hstack([direct, (power[..., None] * SUB_SHARES).reshape(len(ds), -1)])
    late_s = np.hstack([0 * ds, late_s.reshape(len(ds), -1)])
    return np.column_stack(
        [rms_spread(late_s, paths), angular_spread_deg(azimuth, whole), rms_spread(zenith, whole)]
    )
