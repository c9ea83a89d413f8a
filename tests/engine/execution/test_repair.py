"""Damaged and moved run folders."""

import json
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsat
from simsat import InputError
from simsat.antennas.spherical import spherical_array
from simsat.results import part_files
from simsat.results.input_files import find_inputs
from simsat.results.stores import FolderStore
from simsat.scenario import equipment
from tests.engine.execution.long_runs import CARS, assert_same_tables, interrupt
from tests.scenarios import CAR, SHELL, tiny

SHORT = tiny({"simulation.block_s": 200, "channel.model": "none"})
PART, CHECKPOINT = "links/0000001-00000.parquet", ".progress/shard-00000/0000002"


def flip(path, offset=None):
    data = bytearray(path.read_bytes())
    data[len(data) // 3 if offset is None else offset] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "lost": Path.unlink,
    "emptied": lambda path: os.truncate(path, 0),
    "cut": lambda path: os.truncate(path, 100),
    "a bit flipped": flip,
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return simsat.run(SHORT, tmp_path_factory.mktemp("whole"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.mark.parametrize("name", [PART, CHECKPOINT])
@pytest.mark.parametrize("damage", DAMAGE)
def test_resuming_makes_good_an_unfinished_run(tmp_path, whole, name, damage):
    interrupt(SHORT, tmp_path, 2)
    DAMAGE[damage](tmp_path / name)
    assert_same_tables(simsat.run(SHORT, tmp_path, resume=True), whole)


@pytest.mark.parametrize(("name", "table"), [(PART, "links"), ("tracks.parquet", "tracks")])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_finished_run_refuses_a_damaged_file_until_it_is_recomputed(
    tmp_path, whole, name, table, damage
):
    folder = shutil.copytree(whole.folder, tmp_path / "run")
    DAMAGE[damage](folder / name)
    with pytest.raises(InputError, match=r"\.parquet is (missing|cut short|damaged).*--resume"):
        getattr(simsat.open_run(folder), table)
    assert simsat.run(SHORT, folder, resume=True).complete
    assert contents(folder) == contents(whole.folder)


def test_only_the_damaged_part_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr("simsat.engine.execution.planning.SHARD_TERMINALS", 2)
    scenario = tiny({"simulation.block_s": 200, "channel.model": "none"}, terminal=CARS)
    simsat.run(scenario, tmp_path)
    before = contents(tmp_path)
    shutil.copy(tmp_path / "links/0000000-00000.parquet", tmp_path / PART)  # whole, but another
    for path in tmp_path.glob("*/*.parquet"):
        os.utime(path, (0, 0))
    simsat.run(scenario, tmp_path, resume=True)
    written = {path.name for path in tmp_path.glob("*/*.parquet") if path.stat().st_mtime}
    assert written == {Path(PART).name} and contents(tmp_path) == before


@given(share=st.floats(0, 1, exclude_max=True))
def test_any_flipped_bit_of_a_part_is_noticed(whole, share):
    spoilt = Path(shutil.copy(whole.folder / PART, whole.folder.parent / "spoilt"))
    assert part_files.fault(spoilt, PART, verify=True, needs_checksum=True) is None
    flip(spoilt, int(share * spoilt.stat().st_size))
    assert part_files.fault(spoilt, PART, verify=True, needs_checksum=True)


@pytest.mark.parametrize("count", ["0000001", "0000003", "0000099"])
def test_a_checkpoint_under_a_wrong_count_restarts_its_shard(tmp_path, whole, count):
    interrupt(SHORT, tmp_path, 2)
    (tmp_path / CHECKPOINT).rename((tmp_path / CHECKPOINT).with_name(count))
    assert_same_tables(simsat.run(SHORT, tmp_path, resume=True), whole)


@pytest.mark.parametrize("state", [b"\x80\x04", b"\x80\x04K\x01.", b"cnumpy\ndtype\n)R."])
def test_a_checkpoint_that_cannot_be_loaded_restarts_its_shard(tmp_path, whole, state):
    interrupt(SHORT, tmp_path, 2)
    FolderStore(tmp_path).write_part((1, 0), {}, state)
    with pytest.warns(simsat.SimsatWarning, match="starts again"):
        assert_same_tables(simsat.run(SHORT, tmp_path, resume=True), whole)


def test_following_the_progress_opens_no_checkpoint(tmp_path, monkeypatch):
    """Windows cannot replace or remove a file that another process has open."""
    interrupt(SHORT, tmp_path, 2)
    monkeypatch.setattr(Path, "open", None)
    assert FolderStore(tmp_path).blocks_done(0) == 2


STUDY = {
    "s.toml": """
[simulation]
duration_s = 60
block_s = 20
[[constellation]]
kind = "preset"
preset = "iridium"
[[terminal]]
path = "data/sites.csv"
environment = "data/table.csv"
[handover]
policy = "rule.py:Low"
""",
    "data/sites.csv": "name,lat,lon\na,48,11\n",
    "rule.py": "import simsat\nclass Low(simsat.Policy):\n"
    "    def score(self, sky): return -sky.elevation_deg\n",
}


def test_a_run_that_moved_with_its_input_files_resumes(tmp_path):
    old, new = tmp_path / "old", tmp_path / "deeper" / "new"
    (old / "data").mkdir(parents=True)
    for name, text in STUDY.items():
        (old / name).write_text(text)
    simsat.ParameterTable.paper().write_csv(old / "data/table.csv")
    column = {"terminal.0.environment_column": "urban"}
    scenario = simsat.Scenario.from_file(old / "s.toml", column)
    unbroken = simsat.run(scenario)
    for name in ("a", "b"):
        interrupt(scenario, old / "outputs" / name, 1)
    shutil.move(old, new)

    scenario = simsat.Scenario.from_file(new / "s.toml", column)
    with pytest.warns(simsat.SimsatWarning, match="incomplete"):
        assert simsat.open_run(new / "outputs/a").scenario.to_dict() == scenario.to_dict()
    assert_same_tables(simsat.run(scenario, new / "outputs/a", resume=True), unbroken)
    stored = json.loads((new / "outputs/a/manifest.json").read_text())
    assert all(Path(path).is_file() for path in stored["inputs"])
    (new / "data/sites.csv").write_text("name,lat,lon\na,48,12\n")
    with pytest.raises(InputError, match=r"sites\.csv has changed"):
        simsat.run(scenario, new / "outputs/b", resume=True)


def test_an_input_file_is_found_by_its_content_from_a_windows_path(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "p.csv").write_bytes(b"abc")
    (tmp_path / "p.csv").write_bytes(b"another")
    of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # FIPS 180-2
    inputs = {r"C:\Users\me\study\data\p.csv": of_abc, "/elsewhere/p.csv": of_abc}
    found = find_inputs(inputs, tmp_path / "outputs" / "run")
    assert found == {r"C:\Users\me\study\data\p.csv": str(tmp_path / "data" / "p.csv")}


def test_an_estimate_from_coefficients_finds_a_pattern_file_that_moved(tmp_path, monkeypatch):
    """The spherical array stands in for the file's pattern, since it can tell directions."""
    read = []
    monkeypatch.setitem(
        equipment._BUILDERS, "pattern", lambda path: read.append(path) or spherical_array()
    )
    (old := tmp_path / "old").mkdir()
    (old / "p.csv").write_text("as measured")
    shell = SHELL | {"antenna": "isotropic_lhcp"}
    car = CAR | {"antenna": {"kind": "pattern", "path": old / "p.csv"}}
    scenario = tiny({"simulation.duration_s": 2}, constellation=shell, terminal=car)
    before = simsat.estimate_lsp(simsat.run(scenario, old / "out"), "coefficients")
    new = old.rename(tmp_path / "new")
    assert simsat.estimate_lsp(simsat.open_run(new / "out"), "coefficients").equals(before)
    assert read[-1] == new / "p.csv"
    (new / "p.csv").write_text("another")
    with pytest.raises(InputError, match=r"p\.csv is gone since the run"):
        simsat.estimate_lsp(simsat.open_run(new / "out"), "coefficients")


def test_small_parts_are_read_together(whole):
    (joined,) = whole.batches("links", join_small_parts=True)
    assert joined.equals(whole.links.collect()) and len(list(whole.batches("links"))) == 3


@pytest.mark.parametrize("name", [PART, "tracks.parquet"])
def test_a_file_of_another_run_is_refused_and_then_recomputed(tmp_path, whole, name):
    folder = shutil.copytree(whole.folder, tmp_path / "run")
    other = simsat.run(SHORT.with_settings({"simulation.seed": 1}), tmp_path / "other")
    shutil.copy(other.folder / name, folder / name)
    with pytest.raises(InputError, match="belongs to another run"):
        _ = simsat.open_run(folder).links, simsat.open_run(folder).tracks
    run_id = json.loads((folder / "manifest.json").read_text())["run_id"]
    assert part_files.fault(folder / name, name, verify=False, run_id=run_id)  # as in a large table
    simsat.run(SHORT, folder, resume=True)
    assert contents(folder) == contents(whole.folder)


def test_a_checkpoint_of_another_run_restarts_its_shard(tmp_path, whole):
    interrupt(SHORT, tmp_path / "run", 2)
    interrupt(SHORT.with_settings({"terminal.latitude_deg": 10}), tmp_path / "other", 2)
    shutil.copy(tmp_path / "other" / CHECKPOINT, tmp_path / "run" / CHECKPOINT)
    assert_same_tables(simsat.run(SHORT, tmp_path / "run", resume=True), whole)


@pytest.mark.parametrize(
    "change", [{"block_s": 300}, {"tables": ["links"]}, {"format_version": 2, "block_s": 300}]
)
def test_an_edited_manifest_is_refused_but_may_be_saved_anew(tmp_path, whole, change):
    path = shutil.copytree(whole.folder, tmp_path / "run") / "manifest.json"
    fields = json.loads(path.read_text()) | {"comment": "mine", "block_s": 200}
    path.write_text(json.dumps(fields, sort_keys=True), encoding="utf-8-sig")
    assert_same_tables(simsat.open_run(path.parent), whole)
    path.write_text(json.dumps(fields | change))
    with pytest.raises(InputError, match=r"changed after the run|more parts than"):
        simsat.open_run(path.parent)
