"""Run folders of format versions 2 and 3, and fitted tables of version 2, open whole.

Version 1 is checked in tests/results/test_folder.py and tests/channel/parameters.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat

DATA = Path(__file__).parents[1] / "data"
SHAPES = {
    "links": (8, 36),
    "passes": (2, 7),
    "handovers": (46, 13),
    "paths": (8, 27),
    "beam_switches": (9, 5),
}


def test_a_run_of_format_version_2_opens_whole():
    run = simsat.open_run(DATA / "run_v2")
    assert run.complete and run.scenario.constellation[0].capacity == 1
    tables = {name: getattr(run, name).collect() for name in run.tables}
    assert {name: table.shape for name, table in tables.items()} == SHAPES
    for name, table in tables.items():
        assert_frame_equal(table, pl.read_parquet(DATA / "run_v2" / name))
    assert tables["links"]["throughput_bit_s"][1] == pytest.approx(20_657_721.0)
    assert (tables["handovers"]["event"] == "rejected").sum() == 33
    assert run.cir("car").path_id[-1, :3].tolist() == [0, 34953622, 34953623]
    assert simsat.statistics(run).service["terminal"].to_list() == ["car", "ship"]


def test_a_run_of_format_version_3_opens_whole():
    run = simsat.open_run(DATA / "run_v3")
    assert run.complete and run.scenario.terminal[1].connections == 2
    tables = {name: getattr(run, name).collect() for name in run.tables}
    assert {name: table.shape for name, table in tables.items()} == {
        "links": (12, 38),
        "passes": (2, 7),
        "handovers": (21, 14),
        "paths": (12, 28),
        "service_spans": (18, 7),
        "beam_switches": (15, 6),
    }
    for name in tables:
        assert_frame_equal(pl.concat(run.batches(name)), pl.read_parquet(DATA / "run_v3" / name))
    assert tables["service_spans"]["bits"][0] == 15_751_556
    assert run.connection(0).cir("car").coefficients.shape == (4, 1, 1, 19)
    assert simsat.statistics(run).service["terminal"].to_list() == ["car", "ship"]


def test_a_part_of_format_version_2_is_no_part_of_a_later_run(tmp_path):
    folder, part = shutil.copytree(DATA / "run_v3", tmp_path / "run"), "links/0000000-00000.parquet"
    shutil.copy(DATA / "run_v2" / part, folder / part)
    with pytest.raises(simsat.InputError, match="belongs to another run"):
        _ = simsat.open_run(folder).links


def test_a_table_of_format_version_2_loads_whole():
    folder = DATA / "table_v2"
    table = simsat.ParameterTable.read_csv(folder / "fitted.csv")
    assert_frame_equal(table.parameters, pl.read_csv(folder / "fitted.csv"))
    assert_frame_equal(table.correlations, pl.read_csv(folder / "fitted_correlations.csv"))
    assert table.notes[0] == "68 of 144 values were not fitted, but held at a prior."
    assert table.environment().given_scales == {"distance_m": 40, "angle_deg": 27, "street": 2.3}
