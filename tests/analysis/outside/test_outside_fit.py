"""The robust fit, the clusters and the LOS probability, through to the table's simulation."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import simsat
from simsat.analysis.goodness import goodness_of_fit
from simsat.channel.parameters.table_layout import CLUSTER_ROWS, column_cells
from simsat.cli import app
from simsat.errors import SimsatWarning
from tests.analysis.outside.towns import clustered_paths

MUNICH = Path(__file__).parents[4] / "shared" / "ray-traced" / "munich_paths.csv.gz"
FREE_DB = 158.46  # over 1,000 km at 2 GHz


def links(rng, count, **columns):
    geometry = {"frequency_hz": 2e9, "range_m": 1e6, "elevation_deg": rng.uniform(10, 88, count)}
    return pl.DataFrame(geometry | {"los": False} | columns)


def at_45_deg(table, name):
    cells = column_cells(table.parameters, "fitted_nlos")
    return cells[name, "mu"] + cells[name, "alpha"] * np.log10(np.pi / 4)


def test_skewed_samples_keep_their_median_and_runs_keep_least_squares():
    rng = np.random.default_rng(0)
    samples = links(rng, 3000, asa_deg=100 * rng.random(3000) ** 2)
    # The median is 25°, and the geometric mean 100/e². Either is known to 0.02 decades.
    robust = simsat.fit_lsp(samples)
    assert at_45_deg(robust, "ASA") == pytest.approx(np.log10(25), abs=0.06)
    assert any("robust fit" in note for note in robust.notes)
    for table in (
        simsat.fit_lsp(samples, False),
        simsat.fit_lsp(samples.with_columns(los_blend=0)),
    ):
        assert at_45_deg(table, "ASA") == pytest.approx(np.log10(100 / np.e**2), abs=0.06)


def test_the_robust_errors_cover_the_truth():
    scores = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        table = simsat.fit_lsp(links(rng, 400, xpr_db=10 + 3 * rng.normal(size=400)), robust=True)
        values, errors = (
            column_cells(f, "fitted_nlos") for f in (table.parameters, table.standard_errors)
        )
        truth = {("XPR", "mu"): 10, ("XPR", "alpha"): 0, ("XPR", "sigma"): 3}
        scores += [(values[row] - truth[row]) / errors[row] for row in truth if row in errors]
    assert len(scores) > 44 and 0.7 < np.std(scores) < 1.3


@pytest.mark.parametrize("share", [0.15, 0.4])
def test_censored_links_count_towards_the_loss(share):
    rng = np.random.default_rng(1)
    loss_db = FREE_DB + 30 + 8 * rng.normal(size=4000)
    censored = np.where(loss_db > np.quantile(loss_db, 1 - share), np.inf, loss_db)
    table = simsat.fit_lsp(links(rng, 4000, path_loss_db=censored))
    # Three errors. Leaving them out would take 1.5 and 4.2 dB off the median.
    assert at_45_deg(table, "PL") + 126.02 == pytest.approx(FREE_DB + 30, abs=0.5)
    assert column_cells(table.parameters, "fitted_nlos")["SF", "sigma"] == pytest.approx(8, abs=0.6)


def test_a_median_that_is_censored_and_a_tail_above_free_space_are_warned_of():
    rng = np.random.default_rng(2)
    loss_db = FREE_DB + 25 * rng.exponential(size=600)
    with pytest.warns(SimsatWarning, match="stronger than free space.*cap_gain"):
        simsat.fit_lsp(links(rng, 600, path_loss_db=loss_db))
    with pytest.warns(SimsatWarning, match="its median is a guess"):
        simsat.fit_lsp(links(rng, 600, path_loss_db=np.where(loss_db > 170, np.inf, loss_db + 30)))


@pytest.mark.parametrize(("clusters", "delay_factor"), [(6, 1.6), (12, 2.3)])
def test_the_clusters_come_back(clusters, delay_factor):
    paths = clustered_paths(np.random.default_rng(3), 300, clusters, delay_factor)
    cells = column_cells(simsat.fit_lsp(simsat.estimate_lsp(paths)).parameters, "fitted_nlos")
    count, *rest = (cells[row] for row in CLUSTER_ROWS)
    assert count == clusters
    assert rest == pytest.approx([delay_factor, 2, 0, 2, 1], rel=0.1)


def test_clusters_that_the_paths_do_not_show_are_held():
    paths = clustered_paths(np.random.default_rng(4), 100, 3, rays=1)
    errors = column_cells(simsat.fit_lsp(simsat.estimate_lsp(paths)).standard_errors, "fitted_nlos")
    assert [row for row in CLUSTER_ROWS if row in errors] == [("clusters", "count"), ("cDS", "mu")]


@pytest.mark.parametrize(
    "shares", [{15: 0.2, 35: 0.5, 55: 0.7}, {12: 0.05, 27: 0.6, 43: 0.55, 84: 0.9}]
)
def test_los_shares_come_back_between_the_knots(shares, tmp_path):
    elevation_deg = np.repeat(list(shares), 1000).astype(float)
    los = np.tile(np.arange(1000), len(shares)) < 1000 * np.repeat(list(shares.values()), 1000)
    rng = np.random.default_rng(5)
    loss_db = FREE_DB + 15 * ~los + rng.normal(0, 3, los.size)
    samples = links(rng, los.size, elevation_deg=elevation_deg, los=los, path_loss_db=loss_db)
    simsat.fit_lsp(samples).write_csv(tmp_path / "town.csv")
    for elevation, share in shares.items():
        drops = simsat.drops(1500, environment=str(tmp_path / "town.csv"), elevation_deg=elevation)
        assert drops.labels["los"].mean() == pytest.approx(share, abs=0.05)


def test_the_goodness_tells_the_samples_table_from_another():
    samples = simsat.estimate_lsp(clustered_paths(np.random.default_rng(6)))
    own = goodness_of_fit(simsat.fit_lsp(samples), samples).summary
    assert own["quantity"].to_list() == ["excess_loss_db", "delay_spread_s", "asa_deg", "esa_deg"]
    assert own["samples_p50"][0] == pytest.approx(20, abs=1)
    assert not own["miss"].any() and own["distance"].max() < 0.15
    rural = samples.with_columns(environment=pl.lit("rural"))
    other = goodness_of_fit(simsat.ParameterTable.paper(), rural)
    assert other.summary["miss"][-1] and "  miss" in str(other)


@pytest.mark.skipif(not MUNICH.exists(), reason="The ray-traced paths of Munich are not here")
def test_munich_comes_back_on_the_paths():
    samples = simsat.estimate_lsp(MUNICH)
    with pytest.warns(SimsatWarning, match="cap_gain"):
        found = goodness_of_fit(simsat.fit_lsp(samples), samples)
    missed = found.summary.filter("miss").select("state", "quantity").unique().rows()
    assert len(found.summary) == 18 and set(missed) <= {("los", "asa_deg")}
    assert not found.los_shares["miss"].any()


def test_the_command_fits_a_file_and_draws_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = clustered_paths(np.random.default_rng(7), 60)
    paths.with_columns(t_p=pl.col("delay_s") * 1e9).drop("delay_s").write_csv("paths.csv")
    options = ["fit", "paths.csv", "--columns", "delay=t_p", "--units", "delay=ns"]
    result = CliRunner().invoke(app, [*options, "--out", "town.csv"], catch_exceptions=False)
    assert "robust fit" in result.stdout and "Simulated" in result.stdout
    assert Path("town_fit.png").read_bytes().startswith(b"\x89PNG")
    assert len(simsat.drops(2, environment="town.csv", state="nlos")) == 2
    with pytest.raises(simsat.InputError, match="is what is being fitted"):
        app([*options, "--out", "paths.csv", "--overwrite"], standalone_mode=False)
