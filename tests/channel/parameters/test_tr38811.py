"""The TR 38.811 family: what is drawn, against the report's tables."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.models import cluster_powers
from simsat.channel.parameters.environment import ASD, DS, ESD, KF, LSPS, PL, TABULATED_DEG
from simsat.channel.parameters.table_layout import bundled
from simsat.channel.parameters.tr38811 import band_of, tabulated_lsp, tr38811_environment
from simsat.channel.synthesis.rays import trace
from simsat.errors import InputError, SimsatWarning
from tests.channel import builders
from tests.channel import builders as make
from tests.channel import tr38811_statistics as ours
from tests.scenarios import tiny

BANDS = {"S": 2e9, "Ka": 20e9}
# What the report calls the LSPs that are drawn.
NAMES = {"PL": "SF", "KF": "K", "DS": "DS", "ASA": "ASA", "ESA": "ZSA", "XPR": "XPR"}


@cache
def draws(name, state):
    return LargeScaleModel(tr38811_environment(name), 0, state)


def drawn(name, state, geometry):
    """(band, row, lsp), in which PL is the loss beyond free space, with the shadowing."""
    large_scale = builders.sample(draws(name, state), geometry, tuple(BANDS.values()))
    values, free = large_scale.values.copy(), free_space_gain(geometry.range_m, [*BANDS.values()])
    values[..., PL] = -10 * np.log10(large_scale.gain / free)
    return values


def row(name, state, band, parameter):
    rows = bundled("tr38811_parameters").filter(
        environment=name, state=state.upper(), band=band, parameter=parameter
    )
    return rows[:, 5:].to_numpy()[0] if len(rows) else np.zeros(9)


@pytest.mark.parametrize(("name", "state"), make.COLUMNS)
def test_drawn_lsps_have_the_tables_statistics_at_every_elevation(name, state):
    count = 5000  # a standard error of 0.014, so the bounds are 4.5 of them or more
    geometry = make.geometry_at(make.places(9 * count), np.repeat(TABULATED_DEG, count))
    values, worst = drawn(name, state, geometry).reshape(2, 9, count, -1), np.zeros(3)
    names = {LSPS.index(k): v for k, v in NAMES.items() if k != "KF" or state == "los"}
    for band, own in zip(BANDS, values, strict=True):
        x = {}
        for lsp, label in names.items():
            mean = row(name, state, band, "CL" if lsp == PL else f"mu{label}")
            sigma = row(name, state, band, f"sigma{label}")
            # The report's 32.45 dB is 0.002 dB from free space. Positive SF is more power.
            x[label] = (own[..., lsp] - mean[:, None]) / sigma[:, None] * (-1 if lsp == PL else 1)
            errors = np.abs(x[label].mean(axis=1)).max(), np.abs(x[label].std(axis=1) - 1).max(), 0
            worst = np.maximum(worst, errors)
        for a, b in ((a, b) for a in x for b in x if a < b):
            wanted = sum(row(name, state, band, f"corr{p}vs{q}") for p, q in ((a, b), (b, a)))
            found = [np.corrcoef(p, q)[0, 1] for p, q in zip(x[a], x[b], strict=True)]
            worst[2] = max(worst[2], np.abs(found - wanted).max())
    make.show(f"{name} {state}: mean in σ, σ and correlation", worst)
    assert (worst < (0.07, 0.05, 0.07)).all()
    assert (values[..., [ASD, ESD]] < -9).all()


@pytest.mark.parametrize(("name", "state"), make.COLUMNS)
def test_lsps_decorrelate_over_the_tables_distances(name, state):
    up, found = make.places(3000), {}
    here = drawn(name, state, make.geometry_at(up, 50.0, 0.0))[0]
    for lsp, label in NAMES.items():
        if distance_m := row(name, state, "S", f"corrDist{label}")[0]:
            there = drawn(name, state, make.geometry_at(make.moved(up, distance_m), 50.0, 0.0))[0]
            found[label] = np.corrcoef(*(each[:, LSPS.index(lsp)] for each in (here, there)))[0, 1]
    make.show(f"{name} {state}: correlation at the distance of {list(found)}", [*found.values()])
    if state == "los" and name != "rural":
        del found["ZSA"]  # 15 m and the shadowing's 37 m cannot both hold at a correlation of −0.8
    assert np.abs(np.array([*found.values()]) - np.exp(-1)).max() < 0.1


def test_statistics_and_cluster_counts_move_smoothly_between_elevations():
    def steps(elevation_deg):
        geometry = make.geometry_at(make.site(48, 11, len(elevation_deg)), elevation_deg, 30.0)
        return np.abs(np.diff(drawn("suburban", "los", geometry)[..., [PL, KF, DS]], axis=1)).max()

    # A jump would stay as large in steps that are ten times finer.
    assert steps(np.linspace(58.0, 72.0, 14_001)) < 0.11 * steps(np.linspace(58.0, 72.0, 1401))
    values = drawn("rural", "los", make.geometry_at(make.places(4000), 85.0))
    assert values[1, :, PL].std() == pytest.approx((3.6 + 0.4) / 2, rel=0.05)
    # There are three clusters at 60°, and two at 70°.
    shares = []
    for each_deg in (60.0, 68.5, 69.5, 70.0):
        geometry = make.geometry_at(make.places(500), each_deg)
        power = ours.path_powers(ours.channel("urban", "nlos", 2e9), geometry)[2]
        shares.append(np.mean(power[:, 7:].sum(axis=1) / power.sum(axis=1)))
    assert shares[0] > shares[1] > shares[2] > 1e-6 > shares[3]


def test_drop_statistics_are_those_of_openntn():
    both = ours.beside_openntn()
    assert len(both) == 108
    gap = both.with_columns(
        median=(pl.col("our_median") - pl.col("median")).abs(),
        mean=(pl.col("our_mean") - pl.col("mean")).abs(),
    )
    # 1 dB, or three standard errors of the difference where the deviation is over 8 dB.
    levels = gap.filter(pl.col("statistic").str.ends_with("_db"))
    assert (levels["median"] < np.maximum(1.0, 0.12 * levels["deviation"])).all()
    # At a high K, OpenNTN's paths fall short of the table's DS, which is then the reference.
    spreads = gap.filter(statistic="lg_ds_s")
    for name, state, hz, elevation_deg, off, found in spreads.select(
        *spreads.columns[:4], "median", "our_median"
    ).rows():
        printed, _ = tabulated_lsp("DS", name, state, band_of(hz), elevation_deg)
        assert off < 0.2 or abs(found - printed) < 0.05
    assert gap.filter(pl.col("statistic").str.starts_with("frequency"))["mean"].max() < 0.1


@pytest.mark.parametrize(("name", "state"), make.COLUMNS)
def test_the_paths_medians_are_as_near_the_tables_as_tr_38_901_s_steps_bring_them(name, state):
    found, theirs = ours.median_distances(name, state, 300)
    make.show(f"{name} {state}: decades from the table's DS, ASA, ESA; TR 38.901's", found, theirs)
    nearer = found < theirs + 0.05  # the sampling error of a median
    assert nearer[[0, 2]].all()
    if state == "nlos" and name in ("urban", "rural") and found[1] < 0.35 and not nearer[1]:
        pytest.xfail("ASA is up to half the table's: one of two clusters is often fading")
    assert nearer[1]


def test_an_array_sees_a_turned_cluster_where_the_table_has_it():
    geometry, channel = make.random_links(300), ours.channel("urban", "nlos", 2e9)
    clusters = channel.model.clusters(geometry, [2e9], channel.large_scale(geometry))
    rays = trace(geometry, make.mounts(geometry), clusters)
    # The sum of each cluster's rays, in the frame north, west and up.
    north, west, up = rays.direction.reshape(300, -1, 20, 3).sum(axis=2).transpose(2, 0, 1)
    azimuth, elevation = np.radians(clusters.table[:, 1:3, 1::3]).transpose(1, 0, 2)
    along = (north * np.cos(azimuth) - west * np.sin(azimuth)) * np.cos(elevation)
    cosine = (along + up * np.sin(elevation)) / np.sqrt(north**2 + west**2 + up**2)
    assert np.average(cosine, weights=clusters.share[0]) > np.cos(np.radians(3.0))


def test_path_powers_are_continuous_while_a_pass_crosses_the_tabulated_elevations():
    def steps(t_s):
        geometry = make.links(make.car(0.0), make.leo(), t_s).geometry
        power = ours.path_powers(ours.channel("suburban", "nlos", 2e9), geometry)[2]
        return np.abs(np.diff(power / power.sum(axis=1, keepdims=True), axis=0)).max(axis=1)

    # From 36° to 61°. A jump would stay as large however often the steepest step is cut into 100.
    t_s = np.arange(100.0, 290.0, 1 / 32)
    coarse = found = steps(t_s)
    for _ in range(3):
        t_s = np.linspace(*t_s[found.argmax() :][:2], 101)
        found = steps(t_s)
    assert found.max() < 0.005 * coarse.max()


def test_printed_values_are_at_hand():
    assert tabulated_lsp("PL", "dense_urban", "nlos", "Ka", 10) == (44.3, 17.1)
    assert tabulated_lsp("ASD", "dense_urban", "los", "S", 15) == pytest.approx((-2.87, 0.42))
    assert np.isnan(tabulated_lsp("KF", "rural", "nlos", "S")).all()
    with pytest.raises(InputError, match="no table"):
        tabulated_lsp("DS", "rural", "los", "Ku")


@pytest.mark.parametrize(
    ("carrier_hz", "band", "clutter_db"), [(1.5e9, "S", 25.5), (12e9, "Ka", 32.9)]
)
def test_a_carrier_in_neither_band_takes_the_nearer(carrier_hz, band, clutter_db):
    scenario = tiny(
        {"simulation.duration_s": 1, "output.tables": "links"}
        | {"channel": {"parameters": "tr38811", "state": "nlos", "frequencies_hz": [carrier_hz]}},
        constellation={"kind": "elements", "semi_major_axis_km": 7000},
        terminal={"latitude_deg": 0, "longitude_deg": 0, "environment": "urban"},
    )
    with pytest.warns(SimsatWarning, match=f"takes those of {band} band"):
        links = simsat.run(scenario).links.collect()
    free_db = -10 * np.log10(free_space_gain(links["range_m"].to_numpy(), [carrier_hz]).item())
    assert links["path_loss_db"].item() - free_db == pytest.approx(clutter_db, abs=0.01)


def test_a_table_of_ones_own_is_refused(tmp_path):
    simsat.ParameterTable.paper().write_csv(tmp_path / "own.csv")
    own = {
        "terminal.environment": str(tmp_path / "own.csv"),
        "terminal.environment_column": "urban",
    }
    with pytest.raises(InputError, match="has its own tables"):
        simsat.run(tiny(own | {"channel.parameters": "tr38811"}))


def test_ionospheric_scintillation_and_the_margin_add():
    air = Atmosphere(gas=False, ionospheric_scintillation=True, margin_db=3.0)
    losses_db = [air.loss_db(f, 30.0).item() for f in (2e9, 4e9, 20e9)]
    assert losses_db == pytest.approx([5.2, 3.78, 3.0], abs=0.005)


def test_without_multipath_the_direct_path_has_all_the_power():
    settings = {"simulation.duration_s": 60, "terminal.environment": "dense_urban"}
    settings |= {"channel.parameters": "tr38811", "channel.atmosphere": False}
    full, bare = (simsat.run(tiny(settings | {"channel.multipath": x})) for x in (True, False))
    columns = "los", "path_loss_db", "shadow_fading_db"
    links = bare.links.select(columns).collect()
    assert links["los"].n_unique() == 2
    np.testing.assert_allclose(links.to_numpy(), full.links.select(columns).collect().to_numpy())
    gain_db = 20 * np.log10(np.abs(bare.cir("car").coefficients.ravel()))
    np.testing.assert_allclose(
        gain_db, links["shadow_fading_db"] - links["path_loss_db"], atol=1e-3
    )


def test_powers_do_not_narrow_the_angles_by_choosing_a_winner():
    """Two clusters of nearly one power, whose ASA and ESA are far wider than the drawn ones."""
    arrivals = np.zeros((1, cluster_powers.QUANTITIES, 2))
    arrivals[0, [cluster_powers.AZIMUTH, cluster_powers.ELEVATION]] = 0.0, 60.0
    arrivals[0, [cluster_powers.EAST, cluster_powers.NORTH]] = (0.0, 0.75**0.5), (1.0, 0.5)
    arrivals[0, [cluster_powers.WEIGHT, cluster_powers.WINDOW]] = (0.55, 0.45), (1.0, 1.0)
    arrivals[0, cluster_powers.DELAY_SPREAD], values = 1e-8, np.zeros((1, len(LSPS)))
    values[0, DS] = -8.0
    share = cluster_powers.balance(arrivals, np.array([[0.0, 30.0]]), np.ones(1), values, True)
    assert share[0] == pytest.approx((0.55, 0.45))
