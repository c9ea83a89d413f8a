import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from simsat.analysis.fitting import reservoirs
from simsat.analysis.fitting.fitter import fit_lsp
from simsat.analysis.surfaces import surface_distance
from simsat.channel.parameters.environment import ASD, KF, PL
from simsat.channel.parameters.parameter_table import ParameterTable, load_environment
from simsat.channel.parameters.table_layout import LAMBDA_ROWS, LOS_ROWS, TERM_ROWS, column_cells
from simsat.errors import InputError, SimsatWarning
from tests.analysis.fitting.error_coverage import coverage, deviations
from tests.analysis.fitting.synthetic import drive, fields, observed, scattered_links

pytestmark = pytest.mark.filterwarnings("error")

DENSE = load_environment("dense_urban")
KNOTS_DEG = np.arange(10, 100, 10)
# Of some hundred estimates, none should lie further out than this many standard errors.
BOUND = 4.0


def independent(rng, count, environment=DENSE):
    links = scattered_links(rng, count)
    los = rng.random(count) < np.interp(links["elevation_deg"], KNOTS_DEG, DENSE.los_probability)
    parts = []
    for state, is_los in ((environment.los, True), (environment.nlos, False)):
        part = links.filter(los == is_los)
        x = rng.normal(size=(len(part), 8)) @ np.linalg.cholesky(state.correlation).T
        parts.append(observed(part, x, state.terms, los=is_los))
    return pl.concat(parts)


def series(seed, carriers_hz=(2e9, 20e9), state=DENSE.nlos, lsps=1, **motion):
    rng = np.random.default_rng(seed)
    links = drive(rng, **motion)
    x = fields(rng, links, [50.0] * lsps)
    return observed(links, x, state.terms, carriers_hz, los=state is DENSE.los)


def cells(table, column, rows):
    """Values and errors, NaN where a cell is empty."""
    frames = (table.parameters, table.standard_errors)
    found = [column_cells(frame, column) for frame in frames]
    return [np.array([part.get(row, np.nan) for row in rows]) for part in found]


@pytest.fixture(scope="module")
def samples():
    return independent(np.random.default_rng(1), 40_000)


@pytest.fixture(scope="module")
def table(samples):
    return fit_lsp(samples)


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_all_seven_terms_and_the_correlations_come_back(table, state):
    truth = getattr(DENSE, state)
    for lsp in (lsp for lsp in range(8) if state == "los" or lsp != KF):
        values, errors = cells(table, f"fitted_{state}", TERM_ROWS[lsp])
        assert np.all(np.abs(values - truth.terms[lsp]) < BOUND * errors)
    # 18,000 samples give a correlation to 0.0075.
    fitted = getattr(table.environment(), state).correlation
    np.testing.assert_allclose(fitted, truth.correlation, atol=BOUND * 0.0075)


def test_errors_of_independent_samples_are_the_textbooks(samples, table):
    rows = samples.filter(~pl.col("los"))
    logs = np.log10([rows["range_m"], rows["frequency_hz"] / 1e9])
    elevation = np.log10(np.radians(rows["elevation_deg"].clip(5).to_numpy()))
    design = np.column_stack([np.ones(len(rows)), *logs, elevation])
    expected = 0.15 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    # The jackknife's 128 groups scatter by 6 %, and the larger of two errors is taken.
    ratio = cells(table, "fitted_nlos", TERM_ROWS[2][:4])[1] / expected
    assert np.all((ratio > 0.97) & (ratio < 1.2))


def test_los_probability_comes_back(table):
    values, errors = cells(table, "fitted_los", LOS_ROWS)
    assert np.all(np.abs(values - DENSE.los_probability) < BOUND * errors)


def test_los_probability_at_unseen_elevations_follows_the_seen_ones(samples):
    table = fit_lsp(
        samples.filter(pl.col("elevation_deg") < 30).select(*samples.columns[:4], "los")
    )
    values, errors = cells(table, "fitted_los", LOS_ROWS)
    assert np.isnan(errors).tolist() == [False] * 3 + [True] * 6
    assert np.all(values[3:8] < 0.7)  # the suburban curve, unmoved, is above 0.92


def test_a_fitted_table_survives_its_files(table, tmp_path):
    table.write_csv(tmp_path / "fit.csv")
    again = ParameterTable.read_csv(tmp_path / "fit.csv")
    assert_frame_equal(again.parameters, table.parameters, check_exact=True)
    assert_frame_equal(again.standard_errors, table.standard_errors, check_exact=True)
    assert again.notes == table.notes
    assert load_environment(tmp_path / "fit.csv").nlos.clusters == 8
    assert any("clusters count = 8" in note for note in table.notes)


def test_sigma_is_fitted_through_its_floor_and_exact_data_exactly():
    rng = np.random.default_rng(2)
    terms = np.array([[30, 20, 20, -3, 4, 0, 8.0], [9, 1, 2, 3, 0, 0, 0]])  # σ is 0 below 18°
    links = scattered_links(rng, 10_000)
    table = fit_lsp(observed(links, rng.normal(size=(len(links), 2)), terms))
    values, errors = cells(table, "fitted_los", TERM_ROWS[PL])
    assert np.all(np.abs(values - terms[PL]) < BOUND * errors)
    np.testing.assert_allclose(table.environment().los.terms[KF], terms[KF], atol=1e-6)


def test_shadow_fading_transitions_outages_and_saturation(samples):
    clean = samples.filter("los").head(3000).select(*samples.columns[:4], "asd_deg", "los")
    zenith = pl.col("elevation_deg") > 88
    logged = clean.with_columns(
        path_loss_db=150.0,
        shadow_fading_db=150 - pl.col("path_loss_db"),
        asd_deg=pl.when(zenith).then(100.0).otherwise("asd_deg"),
        los_blend=1.0,
    )
    blended = logged.head(500).with_columns(path_loss_db=180.0, los_blend=0.7)
    result = fit_lsp(pl.concat([logged, blended, logged.clear(9)]))
    assert_frame_equal(result.parameters, fit_lsp(clean).parameters, abs_tol=2e-6)


def test_batches_and_their_order_change_nothing_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(reservoirs, "KEPT_ROWS", 2000)
    monkeypatch.setattr(reservoirs, "KEPT_SERIES_ROWS", 1500)
    frame = series(3, steps=1500, speed_m_s=15, terminals=3)
    whole = fit_lsp(frame)
    assert any("2,000 of 9,000 rows" in note for note in whole.notes)
    assert np.isfinite(cells(whole, "fitted_nlos", LAMBDA_ROWS[:1])[1]).all()
    for source in (
        frame.lazy(),
        lambda: frame.iter_slices(701),
        lambda: frame.partition_by("terminal"),
    ):
        table = fit_lsp(source)
        assert_frame_equal(table.parameters, whole.parameters, check_exact=True)
        assert_frame_equal(table.standard_errors, whole.standard_errors, check_exact=True)


def test_one_carrier_and_one_height_are_held_and_named():
    frame = series(4, [20e9], steps=3000, speed_m_s=30, lsps=6)
    named = frame.with_columns(environment=pl.lit("Dense Urban"))
    table = fit_lsp(pl.concat([named, frame.with_columns(environment=pl.lit("=my town"))]))
    for name, gamma in (("dense_urban", 27.9), ("my_town", 20)):
        values, errors = cells(table, f"{name}_nlos", TERM_ROWS[PL])
        assert values[1:3].tolist() == [20, gamma]
        assert np.isnan(errors[[1, 2, 5]]).all()
        environment = table.environment(name)
        assert environment.los is None and not environment.los_probability.any()
        assert environment.nlos.terms[ASD, 1] == -1
    notes = "\n".join(table.notes)
    assert "carrier frequency does not vary enough: PL gamma = 27.9" in notes
    assert "apart from the elevation: PL epsilon = 20" in notes
    assert "all of XPR as in suburban" in notes
    paper = ParameterTable.paper().parameters
    error_db = 13 / np.sqrt(1000)  # σ over 90 km of track, in stretches of 2λ
    assert surface_distance(table.parameters, paper, "dense_urban_nlos", "PL", frame) < 3 * error_db


@pytest.mark.parametrize("without", [(), ("latitude_deg",), ("latitude_deg", "t_s", "terminal")])
def test_a_parked_terminal_under_geo_is_one_sample(without):
    frame = series(5, steps=500, speed_m_s=0, geo=True).drop(without)
    with pytest.warns(SimsatWarning, match="too few independent samples to fit PL"):
        table = fit_lsp(frame)
    assert table.standard_errors["fitted_nlos"].is_null().all()
    np.testing.assert_equal(table.environment().nlos.terms, load_environment("suburban").nlos.terms)


def test_a_time_series_without_positions_is_warned_of():
    with pytest.warns(SimsatWarning, match="no positions.*errors are too small"):
        fit_lsp(series(5, steps=300, speed_m_s=0, step_s=15.0).drop("latitude_deg"))


def test_one_parked_terminal_is_few_samples_at_a_wide_angle_and_one_for_a_spread():
    frame = series(5, steps=1200, speed_m_s=0, step_s=15.0, lsps=3)
    with pytest.warns(SimsatWarning, match="to fit DS, so"):
        fit_lsp(frame)
    with pytest.warns(SimsatWarning, match="to fit PL, DS, so"):
        fit_lsp(frame.with_columns(decorrelation_angle_deg=90.0))
    rng = np.random.default_rng(5)
    wide = observed(frame, fields(rng, frame, [50.0], 90.0), DENSE.nlos.terms, los=False)
    with pytest.warns(SimsatWarning, match="to fit PL, so"):
        fit_lsp(wide.drop("k_factor_db", "delay_spread_s"))


def test_errors_follow_a_given_distance():
    frame = series(5, steps=40, speed_m_s=300, geo=True)  # 12 km, too coarse to show λ
    assert np.isfinite(cells(fit_lsp(frame), "fitted_nlos", TERM_ROWS[PL])[1][0])
    with pytest.warns(SimsatWarning, match="too few independent samples to fit PL"):
        fit_lsp(frame.with_columns(decorrelation_distance_m=5000.0))


def test_the_printed_table_counts_its_held_values_first_and_marks_each(table):
    values, errors = (
        f.count().sum_horizontal()[0] for f in (table.parameters, table.standard_errors)
    )
    values, held = values - 2 * len(table.parameters), values - errors
    first, *rest = str(table).splitlines()
    assert first.startswith(f"{held} of {values} values were not fitted, but held at a prior.")
    assert sum(line.count(" held") for line in rest if not line.startswith("- ")) == held > 0
    assert table.notes[0] in first and table.notes[0] in repr(table)
    assert "held" not in str(ParameterTable.paper())


def test_one_sample_gives_a_level_that_scatters_little():
    frame = series(6, state=DENSE.los, steps=50, speed_m_s=0, geo=True)
    table = fit_lsp(frame.with_columns(pl.col("path_loss_db") + 3, environment=pl.lit("urban")))
    values, errors = cells(table, "urban_los", TERM_ROWS[PL])
    assert values[0] == pytest.approx(35.45, abs=1.0)  # σ is 0.28 dB
    assert np.isfinite(errors).tolist() == [True] + [False] * 6


def test_a_handful_of_nlos_samples_is_not_fitted(samples):
    frame = pl.concat([samples.head(300), samples.tail(3)]).select(*samples.columns[:4], "los")
    with pytest.warns(SimsatWarning, match="dense_urban_nlos: too few"):
        table = fit_lsp(frame.with_columns(environment=pl.lit("dense_urban")))
    np.testing.assert_equal(vars(table.environment().nlos), vars(DENSE.nlos))


def test_a_long_halt_does_not_outweigh_a_drive():
    moving = series(7, steps=1000, speed_m_s=15, geo=True)
    halt = pl.concat([moving.tail(2)] * 5000).with_columns(t_s=1000.0 + pl.int_range(10_000) // 2)
    assert_frame_equal(fit_lsp(pl.concat([moving, halt])).parameters, fit_lsp(moving).parameters)


@pytest.mark.parametrize(
    ("speed_m_s", "step_s", "length_m", "shape"),
    [
        (15, 1, 120, {}),
        (1.4, 3, 50, {}),  # the satellite decorrelates as much as the walk
        (1.4, 3, 50, {"sky_deg": 1e6}),
        (10, 1, 30, {"sky_deg": 1e6, "exponential": True}),
    ],
)
def test_the_decorrelation_distance_is_recovered_within_its_error(
    speed_m_s, step_s, length_m, shape
):
    rng = np.random.default_rng(8)
    links = drive(rng, 5000, speed_m_s, terminals=2, step_s=step_s)
    frame = observed(links, fields(rng, links, [length_m], **shape), DENSE.nlos.terms, [2e9])
    (value,), (error,) = cells(table := fit_lsp(frame), "fitted_los", LAMBDA_ROWS[:1])
    assert abs(value - length_m) < 3 * error < 0.25 * length_m
    assert any("SF is clearly smoother" in note for note in table.notes) != ("exponential" in shape)


@pytest.mark.parametrize(("speed_m_s", "without"), [(250, ()), (0, ()), (3, ("azimuth_deg",))])
def test_a_distance_that_the_series_cannot_show_is_held(speed_m_s, without):
    table = fit_lsp(series(9, steps=1000, speed_m_s=speed_m_s, terminals=3).drop(without))
    (value,), (error,) = cells(table, "fitted_nlos", LAMBDA_ROWS[:1])
    assert value == 50 and np.isnan(error)


@pytest.mark.parametrize(
    ("case", "without"),
    [
        ("car, 200 s", ()),
        ("one parked terminal, 10 h", ()),
        ("six parked terminals, 1 h, at an angle of 90° that is not given", ()),
        ("car, 1 h", ("latitude_deg",)),
    ],
)
def test_errors_cover_the_truth_in_correlated_series(case, without):
    deviation, error = (part[:, :7] for part in deviations(case, 30, without))
    # A run gives two independent estimates or more, so 95 % is measured to 3 points, and the
    # RMS to 9 %. Errors that took rows as independent would be several times too small.
    assert coverage(deviation, error) > 0.86
    assert 0.7 < np.sqrt(np.nanmean((deviation / error) ** 2)) < 1.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop("los").lazy(), "no column los"),
        (lambda frame: frame.select(*frame.columns[:3], "los"), "nothing to fit"),
        (lambda frame: frame.clear(3), "nothing to fit"),
        (lambda frame: frame.with_columns(frequency_hz=2.0), "Give hertz"),
        (lambda frame: frame.with_columns(delay_spread_s=-7.0), "no logarithm"),
        (lambda frame: frame.with_columns(los=pl.lit("yes")), "los holds String"),
        (lambda frame: frame.to_dict(), "Give a polars DataFrame"),
    ],
)
def test_bad_samples_are_refused(samples, change, message):
    with pytest.raises(InputError, match=message):
        fit_lsp(change(samples.head(20)))


def test_zero_spreads_are_left_out_and_counted(samples):
    frame = samples.head(500).select(*samples.columns[:3], "los", "asa_deg")
    table = fit_lsp(pl.concat([frame, frame.head(7).with_columns(asa_deg=0.0)]))
    assert any("left out 7 values of asa_deg" in note for note in table.notes)
    assert np.isfinite(table.environment().los.terms).all()


def test_surface_distance_by_hand():
    a = pl.DataFrame({"parameter": ["PL", "ASD"], "term": "mu", "x_los": [3.0, 0.0]})
    b = pl.DataFrame(
        [("PL", "mu", 0.0), ("PL", "gamma", 7.0), ("ASD", "mu", 0.0), ("ASD", "epsilon", 1.0)],
        schema=a.columns,
        orient="row",
    )
    samples = pl.DataFrame({"frequency_hz": [1e9, 1e10], "range_m": 2e6, "elevation_deg": 60})
    assert surface_distance(a, b, "x_los", "PL", samples) == pytest.approx(np.sqrt((9 + 16) / 2))
    assert surface_distance(a, b, "x_los", "ASD", samples) == pytest.approx(6.0)
    with pytest.raises(InputError, match="first table has no KF"):
        surface_distance(a, b, "x_los", "KF", samples)
