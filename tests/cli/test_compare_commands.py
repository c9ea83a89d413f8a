import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from simsat.cli import app
from simsat.cli.compare_text import parse_variations
from simsat.errors import InputError

SCENARIO = """
simulation.duration_s = 600
channel.model = "none"
constellation = {kind = "geo", longitude_deg = 0}
terminal = {latitude_deg = 0, longitude_deg = 0}
"""
VALUES = {
    "sticky": "sticky",
    "O'Hare": "O'Hare",
    " -2.5 ": -2.5,
    "true": True,
    '"a,b]"': "a,b]",
    "[2e9, 20e9]": [2e9, 20e9],
    "[[0,5],[180,20]]": [[0, 5], [180, 20]],
    '{kind = "dish", diameter_m = 0.6}': {"kind": "dish", "diameter_m": 0.6},
}


@given(st.lists(st.sampled_from(list(VALUES)), min_size=1))
def test_values_are_split_at_outer_commas(texts):
    assert parse_variations(["a.b=" + ",".join(texts)]) == {"a.b": [VALUES[t] for t in texts]}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["a.b=1,,2"], "empty value"),
        (["a.b="], "empty value"),
        (["a.b=[1,2"], "not valid TOML"),
        (["a.b=1", "a.b=2"], "twice"),
        (["policy=a3"], "section.key=value"),
    ],
)
def test_bad_values_are_refused(texts, message):
    with pytest.raises(InputError, match=message):
        parse_variations(texts)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "geo.toml").write_text(SCENARIO)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_compare_prints_a_table_and_writes_it_with_a_plot(command, tmp_path):
    text = command(
        "compare geo.toml --vary terminal.latitude_deg=0,85 --set simulation.duration_s=60"
    )
    assert text.splitlines()[:4] == [
        "terminal.                 HO   UHO    PP   HOF   RLF  longest    in",
        "latitude_deg  attached  /min  /min  /min  /min  /min   outage  view",
        "0                100 %     0     0     0     0     0      0 s   1.0",
        "85              0.00 %     0     0     0     0     0     60 s   0.0",
    ]
    folder = tmp_path / "outputs" / "geo-compare"
    assert pl.read_csv(folder / "compare.csv")["outage_s"].to_list() == [0, 60]
    assert (folder / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_compare_prints_an_interval_under_each_mean(command):
    lines = command("compare geo.toml --vary terminal.latitude_deg=0 --seeds 2").splitlines()
    assert lines[2].split()[:3] == ["0", "100", "%"]
    assert lines[3].split()[:2] == ["+-0.00", "%"]
    assert "Means of 2 seeds, each above its 95 % confidence interval." in lines


def test_coverage_prints_latitudes_and_writes_the_grid_with_a_plot(command, tmp_path):
    text = command("coverage geo.toml --grid --step-deg 90 --out here")
    assert text.splitlines()[2:5] == [
        "      90   0.00 %     0.00        0   10 min        -     -     -",
        "       0  25.00 %     0.25        0   10 min        -     -     -",
        "     -90   0.00 %     0.00        0   10 min        -     -     -",
    ]
    assert len(pl.read_csv(tmp_path / "here" / "coverage.csv")) == 12
    assert (tmp_path / "here" / "coverage.png").read_bytes().startswith(b"\x89PNG")


def test_constellations_are_named_and_joined_with_a_plus():
    varied = parse_variations(['constellation=a, a+b,["b"]'])
    assert varied == {"constellation": [["a"], ["a", "b"], ["b"]]}


def test_each_seed_gets_a_line_and_a_start(command, tmp_path):
    options = "--vary constellation=geo --seeds 2 --random-start --per-seed --out here"
    lines = command(f"compare geo.toml {options}").splitlines()
    assert [line.split()[:2] for line in lines[1:4]] == [
        ["constellation", "seed"],
        ["geo", "0"],
        ["geo", "1"],
    ]
    assert pl.read_csv(tmp_path / "here" / "compare_seeds.csv")["start_delay_s"].n_unique() == 2


def test_coverage_takes_a_region(command, tmp_path):
    command("coverage geo.toml --latitude-deg -5 0 --longitude-deg -10 10 --out here")
    frame = pl.read_csv(tmp_path / "here" / "coverage.csv")
    assert frame["latitude_deg", "covered_share"].rows() == [(-5, 1), (0, 1)]
