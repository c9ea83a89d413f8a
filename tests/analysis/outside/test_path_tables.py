import gzip

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.analysis.fitting.lsp_batches import LSP_COLUMNS
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.errors import InputError, SimsatWarning
from tests.analysis.outside.towns import clustered_paths

# Link a: a direct path and an echo with a quarter of its power. b: two equal echoes. c: no path.
BY_HAND = """\
link,frequency_hz,range_m,elevation_deg,direct,delay_s,power_db,arrival_azimuth_deg,arrival_elevation_deg
a,2e9,1000000,30,false,0.003335740952,-164.5206,80,-20
b,2e9,1500000,15,false,0.0050036,-180,350,10
a,2e9,1000000,30,true,0.003335640952,-158.5,80,30
b,2e9,1500000,15,false,0.0050038,-180,50,10
c,2e9,1700000,12,,,,,
d,2e9,700000,60,true,0.002334948666,-155.4,10,60
"""


@pytest.fixture
def estimate(tmp_path):
    def of(text, **options):
        (tmp_path / "paths.csv").write_text(text, "utf-8")
        return simsat.estimate_lsp(tmp_path / "paths.csv", **options)

    return of


@pytest.mark.filterwarnings("error")
def test_links_by_hand(estimate):
    found = estimate(BY_HAND)
    assert found.select("link", "los", "path_count").rows() == [
        ("a", True, 2),
        ("b", False, 2),
        ("c", False, 0),
        ("d", True, 1),
    ]
    expected = {
        "path_loss_db": [158.5 - 0.9691, 180 - 3.0103, np.inf, 155.4],
        "k_factor_db": [6.0206, np.nan, np.nan, np.inf],
        "delay_spread_s": [40e-9, 100e-9, np.nan, 0],
        "asa_deg": [0, 30, np.nan, 0],
        "esa_deg": [20, 0, np.nan, 0],
        "asd_deg": [np.nan] * 4,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name].to_numpy(), values, rtol=2e-3, atol=1e-12)


def test_a_link_survives_a_gap_in_its_place_and_a_respelled_number(estimate):
    lines = BY_HAND.replace("a,", "1,", 1).replace("a,", "1.0,").splitlines()
    cells = "lat", "", "48", "47.5", "48", "", ""
    found = estimate("".join(f"{line},{cell}\n" for line, cell in zip(lines, cells, strict=True)))
    assert found.select("link", "latitude_deg").rows()[:3] == [("1", 47.5), ("b", 48), ("c", None)]


def test_angles_are_optional(estimate):
    bare = "".join(line.rsplit(",", 2)[0] + "\n" for line in BY_HAND.splitlines())
    found, kept = estimate(bare), ["los", *LSP_COLUMNS[:3]]
    assert_frame_equal(found.select(kept), estimate(BY_HAND).select(kept))
    assert found["asa_deg"].is_null().all() and found["cluster_count"].is_null().all()


def test_the_paths_of_a_run_give_what_the_run_gives():
    run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
    columns = ["t_s", "frequency_hz", "range_m", "elevation_deg", "los", "xpr_db"]
    rows = run.paths.select(*columns, *PATH_COLUMNS, "power").explode(*PATH_COLUMNS, "power")
    found, expected = simsat.estimate_lsp(rows), simsat.estimate_lsp(run)
    assert_frame_equal(
        found.select(LSP_COLUMNS), expected.select(LSP_COLUMNS), rel_tol=1e-4, abs_tol=1e-12
    )


RESPELLINGS = (
    lambda f: f.with_columns(pl.col("delay_s") - pl.col("delay_s").min().over("link")),
    lambda f: f.with_columns(pl.col("delay_s") * 1e9).rename({"delay_s": "Delay (ns)"}),
    lambda f: (
        f.with_columns(10 ** (pl.col("power_db") / 10))
        .rename({"literal": "power"})
        .drop("power_db")
    ),
    lambda f: f.with_columns(pl.col("frequency_hz") / 1e9).rename({"frequency_hz": "freq_GHz"}),
    lambda f: f.with_columns(pl.col("range_m") / 1e3).rename({"range_m": "Range [km]"}),
    lambda f: f.with_columns(pl.col("direct").cast(int)).rename({"direct": "LOS"}),
    lambda f: f.with_columns(aoa_rad=pl.col("arrival_azimuth_deg").radians()).drop(
        "arrival_azimuth_deg"
    ),
    lambda f: f.drop("link"),
)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("error")
def test_order_units_and_format_change_nothing(seed, tmp_path):
    rng = np.random.default_rng(seed)
    paths = clustered_paths(rng, 6, rng.integers(1, 6), rays=2, carriers_hz=(2e9, 20e9))
    other = paths[rng.permutation(len(paths))]
    for respell in (each for each in RESPELLINGS if rng.random() < 0.5):
        other = respell(other)
    other = other[:, rng.permutation(other.width).tolist()]
    text = other.write_csv(separator=";", decimal_comma=True)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    other.write_parquet(tmp_path / "a.parquet")
    sources = other, other.to_dict(as_series=False), tmp_path / "a.csv.gz", tmp_path / "a.parquet"
    found, expected = (
        simsat.estimate_lsp(each).sort("frequency_hz", "elevation_deg").drop("link", strict=False)
        for each in (sources[seed % 4], paths)
    )
    assert_frame_equal(found, expected, rel_tol=1e-6, abs_tol=1e-15)


def test_headers_and_units_may_be_stated(estimate):
    text = BY_HAND.replace("delay_s", "t_p").replace("0.00", "0.0")
    text = text.replace("0.0333", "3.33").replace("0.0500", "5.00").replace("0.0233", "2.33")
    found = estimate(text, columns={"delay": "t_p"}, units={"delay": "ms"})
    assert found["delay_spread_s"][:2].to_list() == pytest.approx([40e-9, 100e-9], rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_db", "level", "no header that names the columns power_db"),
        ("power_db", "power_db (dBm)", "line 2: the powers are in dBm"),
        ("-180,50", "1e-18,50", "line 5: the power is 1e-18 in a column of dB"),
        ("power_db", "power_linear", "line 2: the power is -164.521 in a column of linear"),
        ("-180,50", "-20,50", r"line 5: the path has \+142 dB against free space"),
        ("-180,50", ",50", "line 5: the path has a delay but no power"),
        ("0.0050038", "5003800", "line 5: delay_s is 5.0038e"),
        ("0.0050038", "2e-7", "line 3: delay_s is 0.0050036, over 1 ms from"),
        ("0.0050038", "-0.0050038", "line 5: delay_s is -0.005"),
        ("0.0050038", "", "line 5: delay_s has no value"),
        ("0.003335740952", "0.003335540952", "line 4: the direct path arrives after"),
        ("d,2e9", "d,2", "line 7: frequency_hz is 2: give hertz"),
        (",700000", ",700", "line 7: range_m is 700"),
        ("700000,60", "700000,120", "line 7: elevation_deg is 120"),
        (",50,10", ",50,100", "line 5: arrival_elevation_deg is 100"),
        (",50,10", ",50,", "line 5: arrival_elevation_deg has no value"),
        ("30,false", "30,true", "line 2: its link has a second direct path"),
        ("30,false", "30,maybe", 'line 2: direct is "maybe"'),
        ("d,2e9", "a,2e9", "line 7: range_m is 700000, but another .* line 2"),
        ("d,2e9", ",2e9", "line 7: link has no value"),
    ],
)
def test_an_error_names_the_line_and_the_cause(estimate, old, new, message):
    with pytest.raises(InputError, match=message):
        estimate(BY_HAND.replace(old, new))


def test_radians_antenna_gains_and_rounded_delays_do_not_pass(estimate):
    paths = clustered_paths(np.random.default_rng(0), 30)
    with pytest.raises(InputError, match=r"The frame, row 0: elevation_deg .* elevation_rad"):
        simsat.estimate_lsp(paths.with_columns(pl.col("elevation_deg").radians()))
    with pytest.warns(SimsatWarning, match="If absolute delays were rounded"):
        simsat.estimate_lsp(paths.with_columns(pl.col("delay_s").round(7)))
    with pytest.warns(SimsatWarning, match=r"direct paths have \+30 dB against free space"):
        estimate(BY_HAND.replace("-158.5", "-128.5").replace("-155.4", "-125.4"))


@pytest.mark.filterwarnings("error")
def test_a_long_file_is_read_in_parts_that_keep_their_line_numbers(estimate):
    paths = clustered_paths(np.random.default_rng(1), 100).with_columns(
        remark=pl.lit("x\n" + "y" * 1000)
    )
    text = "A title\n" + paths.write_csv()
    assert len(text) > 3.2e6
    assert_frame_equal(estimate(text), simsat.estimate_lsp(paths), rel_tol=1e-9)
    last = text.count("\n") + 1
    with pytest.raises(InputError, match=f"line {last}: range_m"):
        estimate(f"{text}1,far,45,false,0,-180,0,0,2e9\n")


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
def test_any_damage_gives_a_result_or_an_input_error(estimate):
    rng, refused = np.random.default_rng(2), 0
    pieces = [
        "",
        ",",
        "\n",
        '"',
        "-",
        "1e400",
        "1e-400",
        "-4000",
        "nan",
        "-inf",
        "{x}",
        "0",
        "ms",
        "é",
        ";",
    ]
    for _ in range(80):
        cells = BY_HAND.split(",")
        for at in rng.integers(len(cells), size=rng.integers(1, 4)):
            cells[at] = rng.choice(pieces) + cells[at][rng.integers(4) * 4 :]
        try:
            found = estimate(",".join(cells)[: rng.integers(len(BY_HAND) * 4)])
        except InputError:
            refused += 1
        else:
            assert found["path_loss_db"].min() > 0 and not found["path_loss_db"].has_nulls()
    assert 15 < refused < 78
