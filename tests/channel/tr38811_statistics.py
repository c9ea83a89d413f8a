"""The TR 38.811 family beside the report's tables and beside OpenNTN 2.0.

`python -m tests.channel.tr38811_statistics` prints the manual's comparison with OpenNTN.
"""

from functools import cache

import numpy as np
import polars as pl

from simsat.channel.parameters.environment import DS, ESA, TABULATED_DEG
from simsat.channel.spreads import path_spreads
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.channel_setup import build_link_channel
from tests.channel import builders as make
from tests.channel import openntn_drops, tr38901_steps


@cache
def channel(name, state, *carriers_hz):
    section = ChannelSection(
        parameters="tr38811", state=state, frequencies_hz=carriers_hz, scintillation=True
    )
    return build_link_channel(section, 0, name)


def path_powers(link_channel, geometry):
    """The LSPs, the (column, drop, path) path table and the first carrier's (drop, path) power."""
    model, carriers_hz = link_channel.model, link_channel.frequencies_hz
    large_scale = link_channel.large_scale(geometry)
    clusters = model.clusters(geometry, carriers_hz, large_scale)
    power = model.path_gains(clusters, large_scale)[0]
    power[:, 0] = large_scale.direct_gain[0]
    return large_scale, np.moveaxis(clusters.table, 1, 0).astype(float), power


def beside_openntn(cases=openntn_drops.CASES, count=2000):
    """OpenNTN's mean, deviation and median of each statistic, with ours as `our_mean` and so on."""
    rows = []
    for name, state, frequency_hz, elevation_deg in cases:
        range_m = openntn_drops.slant_range_m(elevation_deg)
        geometry = make.geometry_at(make.places(count), elevation_deg, range_m=range_m)
        link_channel = channel(name, state, frequency_hz)
        _, table, power = path_powers(link_channel, geometry)
        power *= 10 ** (-0.1 * link_channel.atmosphere_db(geometry)[0, :, None])
        direct = power[:, 0] if state == "los" else None
        found = openntn_drops.statistics(power, direct, table[0], frequency_hz, elevation_deg)
        rows += [(name, state, frequency_hz, elevation_deg, s, *x) for s, x in found.items()]
    theirs = pl.read_csv(openntn_drops.FILE)
    keys = theirs.columns[:5]
    ours = pl.DataFrame(rows, [*keys, "our_mean", "our_deviation", "our_median"], orient="row")
    return theirs.join(ours, keys, maintain_order="left")


def paths_over_drawn(name, state, frequency_hz, count=1800):
    """(drop, DS-ASA-ESA): the paths' spreads over the drawn ones, in decades, from 10° to 90°."""
    geometry = make.geometry_at(make.places(count), np.resize(TABULATED_DEG, count) - 1e-3)
    large_scale, table, power = path_powers(channel(name, state, frequency_hz), geometry)
    spreads = path_spreads(table, power)[:, :3]
    return np.log10(spreads + 1e-30) - large_scale.values[0, :, DS : ESA + 1]


def medians_over_table(name, state, frequency_hz, count=400):
    """(ours and TR 38.901's, elevation, DS-ASA-ESA): the paths' median over the table's.

    That is in decades. Both have the same `count` draws at each tabulated elevation, whose
    median stands for the table.
    """
    elevation_deg = np.repeat(np.minimum(TABULATED_DEG, 89.4), count)
    geometry = make.geometry_at(make.places(len(elevation_deg)), elevation_deg)
    own = channel(name, state, frequency_hz)
    large_scale, table, power = path_powers(own, geometry)
    drawn = own.model.draws.sample(geometry, [frequency_hz], large_scale.blend).values[0]
    drawn = drawn.reshape(len(TABULATED_DEG), count, -1)
    columns = own.model.draws.states[state == "nlos"].tabulated[9 * (frequency_hz > 8e9) :]
    generator = np.random.default_rng(0)
    theirs = [
        tr38901_steps.spreads(column, values, state == "los", each_deg, generator)
        for column, values, each_deg in zip(columns, drawn, TABULATED_DEG, strict=False)
    ]
    both = np.array([path_spreads(table, power)[:, :3].reshape(-1, count, 3), theirs])
    # Some medians are a millionth of a degree, which is beyond a path table's single precision.
    least = np.log10([1e-12, 1e-3, 1e-3])
    found = np.maximum(np.median(np.log10(both + 1e-30), axis=2), least)
    return found - np.maximum(np.median(drawn[..., DS : ESA + 1], axis=1), least)


def median_distances(name, state, count):
    """(ours and TR 38.901's, DS-ASA-ESA): the RMS of `medians_over_table`, over both bands and the
    elevations up to 80°. At the zenith, an azimuth spread means nothing.
    """
    each = [medians_over_table(name, state, f, count)[:, :-1] for f in (2e9, 20e9)]
    return np.sqrt(np.mean(np.hstack(each) ** 2, axis=1))


if __name__ == "__main__":
    pl.Config(tbl_rows=200, tbl_cols=20, tbl_width_chars=200, float_precision=2)
    both = beside_openntn()
    gaps = {each: pl.col(f"our_{each}") - pl.col(each) for each in ("mean", "deviation", "median")}
    print(
        both.group_by("statistic", "state", maintain_order=True).agg(
            *(gap.mean().alias(each) for each, gap in gaps.items()),
            *(gap.abs().max().alias(f"worst_{each}") for each, gap in gaps.items()),
        )
    )
    print("Share of drops within 0.1 decades of the drawn DS, ASA and ESA; median error:")
    for name, state in make.COLUMNS:
        error = np.vstack([paths_over_drawn(name, state, f) for f in (2e9, 20e9)])
        print(name, state, np.mean(np.abs(error) < 0.1, 0).round(2), np.median(error, 0).round(2))
    print("RMS distance of the paths' medians from the table's, in decades; TR 38.901's steps:")
    for name, state in make.COLUMNS:
        print(name, state, *median_distances(name, state, 2000).round(2))
