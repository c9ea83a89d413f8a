import json
import math
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import InputError
from simsat.results.list_columns import list_column, list_matrix
from tests.scenarios import tiny

VERSION_1 = Path(__file__).parents[1] / "data" / "run_v1"
SHAPES = {
    "links": (12, 40),
    "passes": (31, 7),
    "handovers": (7, 10),
    "paths": (12, 26),
    "beam_switches": (149, 5),
}
LAST_ROWS = {
    "links": ("t_s satellite range_m sinr_db beam", (500.0, "leo-8-3", 1301456.4, -19.949912, 50)),
    "passes": ("satellite rise_s cut_by_end", ("leo-11-0", 438.78372, True)),
    "handovers": ("t_s event target delay_jump_s", (390.0, "handover", "leo-8-3", -3.1759761e-05)),
    "paths": ("terminal doppler_hz xpr_db", ("mast", -14080.82, 8.5899987)),
    "beam_switches": ("t_s source_beam target_beam", (597.71484, 48, 51)),
}
SHORT = tiny({"simulation.duration_s": 20, "simulation.block_s": 10})


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(VERSION_1, tmp_path / "run"))


def test_a_run_of_format_version_1_opens_whole():
    run = simsat.open_run(VERSION_1)
    assert run.complete and run.start.isoformat() == "2026-04-27T12:00:00+00:00"
    assert run.scenario.constellation[0].beams.tiers == 4
    assert run.terminals["terminal"].to_list() == ["car", "mast"]
    assert (len(run.satellites), len(run.tracks)) == (144, 8)
    tables = {name: getattr(run, name).collect() for name in run.tables}
    assert {name: table.shape for name, table in tables.items()} == SHAPES
    for name, (columns, values) in LAST_ROWS.items():
        stored = [pytest.approx(v, rel=1e-6) if isinstance(v, float) else v for v in values]
        assert list(tables[name].select(columns.split()).row(-1)) == stored
        assert_frame_equal(pl.concat(run.batches(name)), tables[name])
    cir = run.cir("car")
    assert cir.coefficients.shape == (6, 1, 1, 25)
    assert cir.coefficients[-1, 0, 0, :2] == pytest.approx(
        [(7.057572e-09 + 2.673637e-10j), (7.219083e-10 - 4.869368e-10j)], rel=1e-5, abs=0
    )


def test_plain_polars_reads_the_tables_as_the_manual_does_beside_files_of_macos(copy):
    manual = (Path(__file__).parents[2] / "docs/reference/long-runs.md").read_text(encoding="utf-8")
    pattern = re.search(r'scan_parquet\("outputs/sites/links/(.*?)"', manual)[1]
    run = simsat.open_run(copy)
    for table in run.tables:
        for name in (".DS_Store", "._0000000-00000.parquet"):
            (copy / table / name).write_bytes(b"\0\5\26\7")
        assert_frame_equal(pl.scan_parquet(copy / table / pattern), getattr(run, table))


@pytest.mark.parametrize("tool", ["pandas", "duckdb"])
def test_other_tools_read_a_new_folder(tmp_path, tool):
    module = pytest.importorskip(tool)
    run = simsat.run(simsat.open_run(VERSION_1).scenario, tmp_path)
    for table in run.tables:
        if tool == "pandas":
            pytest.importorskip("pyarrow")
            theirs = module.read_parquet(tmp_path / table)
        else:
            theirs = module.read_parquet(f"{tmp_path}/{table}/*.parquet").fetchnumpy()
        ours = getattr(run, table).collect()
        assert list(theirs) == ours.columns
        last = "coefficient_re" if table == "paths" else "terminal"
        assert [np.asarray(value).tolist() for value in theirs[last]] == ours[last].to_list()


@pytest.mark.parametrize(
    "name", ["a b", "run[1]*?", "seed=3", "50%20", "München 北京", "x.parquet"]
)
def test_a_run_opens_from_a_folder_with_an_odd_name(tmp_path, name):
    if sys.platform == "win32":
        name = name.replace("*?", "")
    simsat.run(SHORT, tmp_path / name / "new")
    (tmp_path / name / "new").rename(tmp_path / name / name)
    assert_frame_equal(simsat.open_run(tmp_path / name / name).links, simsat.run(SHORT).links)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such names")
def test_a_name_that_polars_cannot_read_is_refused_before_the_run(tmp_path):
    with pytest.raises(InputError, match="not UTF-8"):
        simsat.run(SHORT, tmp_path / os.fsdecode(b"M\xfcnchen"))
    assert not any(tmp_path.iterdir())


def test_home_and_relative_folders(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    simsat.run(SHORT, "~/a")
    assert simsat.open_run("~/a").folder == tmp_path / "a"
    run = simsat.open_run("a")
    monkeypatch.chdir(tmp_path / "a")
    assert len(run.links.collect()) == 20


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json", "terminals.parquet"])
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, resume):
    (tmp_path / name).write_text('{"name": "mine"}')
    for out in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=r"not an empty folder|not simsat's"):
            simsat.run(SHORT, out, resume=resume)
        with pytest.raises(InputError, match=r"is not a run|not simsat's"):
            simsat.open_run(out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"name": "mine"}']


def test_a_run_is_never_overwritten(copy):
    with pytest.raises(InputError, match=r"already holds a run\. Choose another folder\.$"):
        simsat.run(SHORT, copy)
    with pytest.raises(InputError, match="cannot be resumed"):
        simsat.run(SHORT, copy, resume=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99, "shards": None}, "format version 99, .* Upgrade"),
        ({"format_version": "one"}, "damaged"),
        ({"block_s": 0}, "block_s does not fit"),
        ({"shards": [0, 2, 1]}, "shards do not rise"),
        ({"tables": "links"}, "tables: input should be a valid list"),
        ({"scenario": {}}, "it has no 'simulation'"),
        ("", "damaged"),
        ("[1]", "damaged"),
        ('{"format_version": 1, "simsat_ver', "damaged"),
    ],
)
def test_a_damaged_or_newer_manifest(copy, change, message):
    path = copy / "manifest.json"
    is_text = isinstance(change, str)
    path.write_text(change if is_text else json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        simsat.open_run(copy)


def test_a_manifest_saved_by_an_editor_and_stray_files_do_no_harm(copy):
    path = copy / "manifest.json"
    fields = json.loads(path.read_text()) | {"comment": "mine"}
    path.write_text(json.dumps(fields, indent=1), encoding="utf-8-sig", newline="\r\n")
    shutil.copy(next((copy / "links").iterdir()), copy / "links" / "copy.parquet")
    assert_frame_equal(simsat.open_run(copy).links, simsat.open_run(VERSION_1).links)


def test_a_part_that_is_missing_cut_or_damaged(copy):
    run, part = simsat.open_run(copy), copy / "paths" / "0000001-00000.parquet"
    whole = part.read_bytes()
    for data, message in [(whole[:-9], "cut short"), (whole[:900] + whole[-4:], "damaged")]:
        part.write_bytes(data)
        for read in (lambda: run.cir("car"), lambda: list(run.batches("paths"))):
            with pytest.raises(InputError, match=message):
                read()
    part.unlink()
    with pytest.raises(InputError, match=r"0000001-00000\.parquet is missing"):
        _ = run.paths
    assert len(run.links.collect())


@pytest.mark.parametrize(
    ("start_s", "end_s"), [(300, 301), (-math.inf, 300), (299.9, math.inf), (math.inf, -math.inf)]
)
def test_batches_equal_a_filter(start_s, end_s):
    run = simsat.open_run(VERSION_1)
    inside = pl.col("t_s").is_between(start_s, end_s, "left")
    expected = run.links.filter(inside, terminal="mast").collect()["range_m"].to_list()
    batches = run.batches("links", ["range_m"], ["mast"], start_s, end_s)
    assert [value for frame in batches for value in frame["range_m"]] == expected


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda run: run.batches("link"), "did not log link"),
        (lambda run: run.batches("links", ["snr"]), "no column 'snr'"),
        (lambda run: run.batches("links", start_s=math.nan), "NaN"),
        (lambda run: run.cir("cat"), "Did you mean 'car'"),
        (lambda run: run.cir("car", frequency_hz=2.0), "no downlink carrier at 2 Hz"),
        (lambda run: run.cir("car", "nobody"), "no logged link with 'nobody'"),
        (lambda run: run.cir("car", start_s=1e4), "was not served"),
    ],
)
def test_asking_for_what_a_run_lacks(read, message):
    with pytest.raises(InputError, match=message):
        read(simsat.open_run(VERSION_1))


def test_arrays_survive_the_round_trip_through_list_columns():
    values = np.arange(24, dtype=np.float32).reshape(4, 2, 3)
    column = pl.concat([list_column("a", values[:1, :1]), *[list_column("a", values)] * 2])
    assert np.array_equal(list_matrix(column[3:7]), values[[2, 3, 0, 1]].reshape(4, 6))
