import csv
import errno
import json
import shutil
import subprocess
import tracemalloc
from datetime import datetime, timedelta
from types import SimpleNamespace

import h5py
import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import simsat
from simsat import InputError, Scenario, SimsatWarning
from simsat.cli import app
from simsat.results.export.exporter import export
from tests.results.export.exported import NAMES, mixed_run, read
from tests.scenarios import tiny

HERE = "simsat.results.export"


def work_in_pieces_of(size_bytes, monkeypatch):
    monkeypatch.setattr("simsat._numba.threads.BATCH_BYTES", 2 * size_bytes)


def test_the_mixed_run_has_every_awkward_case():
    run = mixed_run()
    assert {"handover", "loss"} <= set(run.handovers.collect()["event"])
    paths = run.paths.collect()
    assert set(paths["terminal"]) == set(NAMES[:4])
    assert paths["delay_s"].list.len().n_unique() > 1
    assert paths.filter(terminal=NAMES[0])["tx_ports"].n_unique() == 2


@pytest.mark.parametrize("compensate", [False, True])
def test_cir_layout_holds_what_the_run_gives(tmp_path, compensate):
    run = mixed_run()
    data = read(export(run, tmp_path / "a.npz", compensate=compensate))
    assert data["terminal_names"] == NAMES
    assert Scenario.from_dict(json.loads(data["scenario"])) == run.scenario
    assert data["terminal_4/t_s"].shape == (0,)
    for k, name in enumerate(NAMES[:4]):
        own = {key.split("/")[1]: data[key] for key in data if key.startswith(f"terminal_{k}/")}
        for c, frequency_hz in enumerate(data["frequencies_hz"]):
            cir = run.cir(name, frequency_hz=frequency_hz)
            cir = cir.compensated() if compensate else cir
            np.testing.assert_array_equal(own["coefficients"][:, c], cir.coefficients)
            for key in ("t_s", "delays_s", "direct_delay_s"):
                np.testing.assert_array_equal(own[key], getattr(cir, key))
            rows = run.paths.filter(terminal=name, frequency_hz=frequency_hz).collect()
            assert own["power"][:, c].tolist() == rows["power"].to_list()
            assert own["arrival_azimuth_deg"].tolist() == rows["arrival_azimuth_deg"].to_list()
            assert own["doppler_hz"][:, c].tolist() == rows["doppler_hz"].to_list()
        assert list(np.array(data["satellite_names"])[own["satellite_index"]]) == list(
            cir.satellite
        )
        assert list(own["handover"]) == [False, *(cir.satellite[1:] != cir.satellite[:-1])]


@pytest.mark.parametrize("layout", ["cir", "links", "sionna", "windows"])
def test_formats_agree_whatever_the_blocks_groups_and_pieces(tmp_path, monkeypatch, layout):
    options = {"layout": layout}
    if layout in ("sionna", "windows"):
        options |= {"window": 7, "frequency_hz": 20e9}
    whole = read(export(mixed_run(900), tmp_path / "whole.npz", **options))
    work_in_pieces_of(30_000, monkeypatch)
    del whole["scenario"]
    for suffix in ("npz", "h5", "mat"):
        data = read(export(mixed_run(), tmp_path / f"a.{suffix}", **options))
        assert set(data) == {*whole, "scenario"}
        for name, expected in whole.items():
            if suffix == "mat" and isinstance(expected, np.ndarray):
                expected = expected[:, None] if expected.ndim == 1 else expected
                expected = expected.view(np.uint8) if expected.dtype == bool else expected
            np.testing.assert_array_equal(data[name], expected, err_msg=name, strict=True)


def test_axes_and_units_are_named(tmp_path):
    with h5py.File(export(mixed_run(), tmp_path / "a.h5")) as file:
        about, group = json.loads(file["about"][()]), file["terminal_0"]
        for name, dataset in group.items():
            labels = [axis.label for axis in dataset.dims]
            assert about["arrays"][name] == {"axes": labels, "units": dataset.attrs["units"]}
    assert about["arrays"]["coefficients"]["axes"] == ["time", "carrier", "rx", "tx", "path"]
    assert about["arrays"]["delays_s"] == {"axes": ["time", "path"], "units": "s"}
    assert about["start_utc"] == "2026-12-31T23:55:00+00:00"


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_values_and_names(tmp_path):
    export(mixed_run(), tmp_path / "a.mat")
    script = (
        "load a.mat; c = terminal_0.coefficients; printf('%s\\n', terminal_names{:});"
        "printf('%d ', size(c), islogical(terminal_0.los));"
        "printf('%.9g ', real(c(9, 2, 2, 1, 3)), imag(c(9, 2, 2, 1, 3)))"
    )
    done = subprocess.run(["octave-cli", "--eval", script], cwd=tmp_path, capture_output=True)
    *names, numbers = done.stdout.decode().splitlines()
    gains = mixed_run().cir(NAMES[0], frequency_hz=20e9).coefficients
    assert names == NAMES
    expected = [len(gains), 2, *gains.shape[1:], 1, gains[8, 1, 0, 2].real, gains[8, 1, 0, 2].imag]
    assert list(np.array(numbers.split(), np.float32)) == expected


def test_links_layout_keeps_every_value_and_the_outages(tmp_path):
    run = mixed_run()
    data = read(export(run, tmp_path / "a.npz", layout="links", terminals=NAMES[0]))
    for c, frequency_hz in enumerate((2e9, 20e9)):
        rows = run.links.filter(terminal=NAMES[0], frequency_hz=frequency_hz).collect()
        assert 0 < rows["satellite"].null_count() < len(rows) == 180
        assert list(data["terminal_0/satellite_index"] == -1) == list(rows["satellite"].is_null())
        for column in rows.drop("frequency_hz").select(pl.col(pl.Float64)):
            values = data[f"terminal_0/{column.name}"]
            np.testing.assert_array_equal(values[:, c] if values.ndim > 1 else values, column)


def test_a_choice_of_terminals_span_carrier_and_satellite(tmp_path):
    run = mixed_run(links="visible")
    satellite = run.paths.filter(terminal=NAMES[0], serving=False).collect()["satellite"][0]
    cir = run.cir(NAMES[0], satellite, 20e9)
    span = {"start_s": cir.t_s[1], "end_s": cir.t_s[4]}
    chosen = {"terminals": [NAMES[3], NAMES[0]], "satellite": satellite, "frequency_hz": 20e9}
    data = read(export(run, tmp_path / "a.h5", **chosen, **span))
    assert data["terminal_names"] == chosen["terminals"]
    np.testing.assert_array_equal(data["terminal_1/coefficients"][:, 0], cir.coefficients[1:4])
    for layout in ("cir", "links"):
        seen, served = (
            read(export(each, tmp_path / "b.npz", layout=layout, overwrite=True))
            for each in (run, mixed_run())
        )
        for name in ("t_s", "satellite_index", "handover"):
            np.testing.assert_array_equal(seen[f"terminal_0/{name}"], served[f"terminal_0/{name}"])


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_has_utc_outages_losses_and_inert_names(tmp_path):
    run = mixed_run()
    rows = rows_of(export(run, tmp_path / "a.csv"))
    links = pl.concat([run.links.filter(terminal=name) for name in NAMES]).collect()
    assert rows[120]["utc"] == "2027-01-01T00:00:00.000000000Z"
    assert list(dict.fromkeys(row["terminal"] for row in rows))[:3] == [
        "a/b c",
        "'=SUM(1,2)",
        "東京 🛰",
    ]
    budgets = []
    for row, link in zip(rows, links.iter_rows(named=True), strict=True):
        assert datetime.fromisoformat(row["utc"]) == run.start + timedelta(seconds=link["t_s"])
        if link["satellite"] is None:
            assert row["link_up"] == "0"
            assert {row[key] for key in list(row)[7:]} == {""}
            continue
        assert (row["link_up"], row["satellite"]) == ("1", link["satellite"])
        assert float(row["delay_s"]) == link["delay_s"]
        assert float(row["doppler_hz"]) == link["doppler_hz"]
        friis_db = 20 * np.log10(4 * np.pi * link["delay_s"] * link["frequency_hz"])
        assert float(row["free_space_loss_db"]) == pytest.approx(friis_db)
        budgets.append(link["rx_power_dbm"] + float(row["coupling_loss_db"]))
    # 34 dBW/MHz over 30 MHz, from an isotropic antenna.
    assert budgets == pytest.approx([64 + 10 * np.log10(30)] * len(budgets))


def test_a_run_with_no_date_and_no_channel(tmp_path):
    run = simsat.run(tiny({"channel.model": "none", "simulation.duration_s": 10}))
    with pytest.warns(SimsatWarning, match="no date"):
        rows = rows_of(export(run, tmp_path / "a.csv"))
    assert len(rows) == 10
    assert not {"utc", "loss_db"} & set(rows[0])
    assert json.loads(read(export(run, tmp_path / "a.mat"))["about"])["layout"] == "links"
    with pytest.raises(InputError, match="did not log paths"):
        export(run, tmp_path / "b.h5", layout="cir")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.txt", {}, "ends in .h5"),
        ("a.h5", {"layout": "siona"}, "Choose from"),
        ("a.csv", {"layout": "cir"}, "cannot hold"),
        ("a.h5", {"layout": "emulator"}, "cannot hold"),
        ("a.h5", {"subcarriers": 12}, "set layout to windows"),
        ("a.csv", {"compensate": True}, "no use for compensate"),
        ("a.h5", {"terminals": ["Zoe"]}, "Did you mean 'Zoë'"),
        ("a.h5", {"terminals": []}, "empty"),
        ("a.h5", {"terminals": ["pole"]}, "nothing to export"),
        ("a.h5", {"satellite": "leo"}, "no satellite 'leo'"),
        ("a.h5", {"frequency_hz": 20}, "no downlink carrier at 20 Hz"),
        ("a.h5", {"start_s": 900}, "from 0 to 900 s"),
        ("a.h5", {"start_s": 9, "end_s": 8}, "leave no time"),
        ("a.h5", {"end_s": float("nan")}, "end_s is nan"),
    ],
)
def test_bad_options_are_refused(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        export(mixed_run(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path, monkeypatch):
    path = tmp_path / "a.h5"
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export(mixed_run(), path)
    with pytest.raises(InputError, match="cannot be written"):
        export(mixed_run(), path / "b.h5")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(f"{HERE}.spool.Spool.read", full)
        export(mixed_run(), path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "mine")
    assert read(export(mixed_run(), path, overwrite=True))["terminal_names"] == NAMES


@pytest.mark.parametrize("name", ["a.npz", "a.csv"])
def test_what_cannot_fit_is_refused_before_any_work(tmp_path, monkeypatch, name):
    size = export(mixed_run(), tmp_path / name).stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1.9 * size))
    with pytest.raises(InputError, match="Choose fewer terminals"):
        export(mixed_run(), tmp_path / name, overwrite=True, progress=lambda *_: pytest.fail())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=8 * size))
    export(mixed_run(), tmp_path / name, overwrite=True)


def test_a_variable_too_large_for_matlab_is_refused_before_any_work(tmp_path):
    options = {"layout": "windows", "frequency_hz": 2e9, "subcarriers": 2**20}
    with pytest.raises(InputError, match=r"train needs .* GB\. Write a \.h5"):
        export(mixed_run(), tmp_path / "a.mat", progress=lambda *_: pytest.fail(), **options)


@pytest.mark.parametrize("suffix", ["npz", "h5", "mat"])
def test_no_array_is_held_whole(tmp_path, monkeypatch, suffix):
    work_in_pieces_of(1_000_000, monkeypatch)
    run = simsat.run(tiny({"channel.model": "free_space", "simulation.step_s": 0.25}))
    tracemalloc.start()
    path = export(run, tmp_path / f"a.{suffix}", layout="windows", test_share=0, subcarriers=1500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3


def test_the_export_command_writes_the_same_file_as_the_function(tmp_path):
    simsat.run(mixed_run().scenario, out=tmp_path / "run")
    options = "--layout windows --window 4 --subcarriers 3 --spacing-hz 1e6 --test-share 0.5 "
    options += "--seed 2 --compensate --frequency-hz 2e10 --start-s 100 --end-s 700"
    out = tmp_path / "new" / "a.npz"
    arguments = ["export", str(tmp_path / "run"), "--out", str(out), *options.split()]
    result = CliRunner().invoke(app, [*arguments, "--terminal", NAMES[2], "--terminal", NAMES[0]])
    assert result.exit_code == 0, result.output
    same = {"window": 4, "subcarriers": 3, "spacing_hz": 1e6, "test_share": 0.5, "seed": 2}
    same |= {"compensate": True, "frequency_hz": 2e10, "start_s": 100, "end_s": 700}
    path = export(mixed_run(), tmp_path / "b.npz", layout="windows", terminals=NAMES[2::-2], **same)
    np.testing.assert_equal(read(out), read(path))
