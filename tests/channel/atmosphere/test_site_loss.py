import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from simsat.channel.atmosphere import Atmosphere, scintillation_loss_db, zenith_gas_loss_db
from simsat.errors import InputError, SimsatWarning

itur = pytest.importorskip("itur")

from simsat.channel.atmosphere import climate, rain  # noqa: E402

# itur warns outside the percentages and elevations that it recommends.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:itur")

LONDON = (51.5, -0.14, 31.0)
KUALA_LUMPUR = (3.133, 101.7, 51.0)


def sine(elevation_deg):
    return np.sin(np.radians(elevation_deg))


def random_rows(count):
    """Elevation, time, latitude, longitude and altitude: (5, row)."""
    low, high = [5, 0, -86.5, -180, 0], [89.9, 2.6e6, 86.5, 180, 5000]
    return np.random.default_rng(0).uniform(low, high, (count, 5)).T


def vectors(path):
    names = path.read_text(encoding="latin-1").splitlines()[0].split(",")
    values = np.loadtxt(path, delimiter=",", skiprows=2, encoding="latin-1")
    return [dict(zip(names, row[:, None], strict=True)) for row in values]


def test_rain_matches_the_itu_vectors_of_p618(real_files):
    cases = vectors(real_files / "ITURP618-13_A_rain.csv")
    assert len(cases) == 64
    for v in cases:
        path = v["p"], sine(v["el"]), v["lat"], v["lon"], v["hs"]
        loss_db = rain.rain_loss_db(v["f"][0] * 1e9, v["tau"][0], *path)
        # The vectors take the rain rate from P.837's monthly method, and not from its map.
        assert loss_db == pytest.approx(v["A_rain"], rel=1e-3)
        assert climate.rain_percent(v["lat"], v["lon"]) == pytest.approx(100 * v["P0"], rel=1e-3)


def test_specific_loss_matches_the_itu_vectors_of_p838(real_files):
    cases = vectors(real_files / "ITURP838-3_rain_specific_attenuation.csv")
    assert len(cases) == 64
    for v in cases:
        gamma = rain.specific_loss_db_km(v["f"][0] * 1e9, v["tau"][0], v["R"], sine(v["el"]))
        assert gamma == pytest.approx(v["gamma_r"], abs=1e-7)


def test_zenith_gas_loss_is_that_of_itur():
    f_ghz = np.linspace(1, 100, 199)
    expected_db = itur.gaseous_attenuation_slant_path(f_ghz, 90, 7.5, 1013.25, 288.15).value
    assert [zenith_gas_loss_db(f * 1e9) for f in f_ghz] == pytest.approx(expected_db, rel=1e-9)


@pytest.mark.parametrize("elevation_deg", [0, 2])
def test_gas_loss_near_the_horizon_is_close_to_ray_tracing(elevation_deg):
    air = 7.5, 1013.25, 288.15
    traced_db = itur.gaseous_attenuation_slant_path(20, elevation_deg, *air, mode="exact").value
    # Annex 2 is itself 3.4 % below ray tracing at the zenith.
    assert Atmosphere().loss_db(20e9, elevation_deg) == pytest.approx(traced_db, rel=0.05)


@pytest.mark.parametrize(("f_ghz", "percent", "tilt"), [(2, 50, 45), (20, 0.01, 0), (30, 2.5, 90)])
def test_the_total_is_that_of_itur_all_over_the_world(f_ghz, percent, tilt):
    elevation, _, latitude, longitude, altitude = random_rows(300)

    def parts(percent):
        return itur.atmospheric_attenuation_slant_path(
            *(latitude, longitude, f_ghz, elevation, percent, 1.0),
            hs=altitude / 1000,
            tau=tilt,
            include_scintillation=False,
            return_contributions=True,
        )

    # itur follows edition 13, so its terms are joined here by section 2.5 of edition 14.
    (gas, cloud, *_), wet = parts(max(percent, 5)), parts(percent)[2] * (percent <= 5)
    total = gas + cloud + wet

    def loss_db(**settings):
        atmosphere = Atmosphere(exceedance_percent=percent, polarization_tilt_deg=tilt, **settings)
        return atmosphere.loss_db(f_ghz * 1e9, elevation, None, latitude, longitude, altitude)

    # The error of the gas tables.
    assert loss_db() == pytest.approx(total.value, rel=0.005)
    fade_db = (cloud + wet).value
    assert loss_db(gas=False) == pytest.approx(fade_db, rel=1e-5, abs=1e-5)
    expected_db = gas.value + np.hypot(fade_db, scintillation_loss_db(f_ghz * 1e9, elevation))
    assert loss_db(scintillation=True) == pytest.approx(expected_db, rel=0.005)


@pytest.mark.parametrize(
    ("site", "percent", "loss_db"), [((51.5, -0.14, 31), 1, 4.64), ((1.35, 103.8, 15), 10, 5.22)]
)
def test_the_total_follows_edition_14_in_london_and_singapore(site, percent, loss_db):
    """Edition 13 gives 5.83 and 7.82 dB."""
    found_db = Atmosphere(exceedance_percent=percent).loss_db(30e9, 25.0, None, *site)
    assert found_db == pytest.approx(loss_db, abs=0.05)


def test_the_lattice_keeps_the_probability_of_rain():
    _, _, latitude, longitude, _ = random_rows(2000)
    expected = climate.itu837.rainfall_probability(latitude, longitude).value
    error = np.abs(climate.rain_percent(latitude, longitude) - expected)
    assert np.percentile(error, 99) < 0.005
    assert error.max() < 0.2


@pytest.mark.parametrize(("site", "elevation_deg"), [(LONDON, 31.0), (KUALA_LUMPUR, 15.0)])
def test_the_series_exceeds_p618s_losses_as_often_as_it_says(site, elevation_deg):
    count = 1_000_000
    t_s = np.arange(count) * 86_400.0
    loss_db = Atmosphere(gas=False, rain_series=True).loss_db(20e9, elevation_deg, t_s, *site)
    for percent in (1, 0.1, 0.01):
        level_db = itur.rain_attenuation(*site[:2], 20, elevation_deg, site[2] / 1000, percent)
        expected = count * percent / 100
        assert np.sum(loss_db > level_db.value) == pytest.approx(expected, abs=4 * expected**0.5)
    wet = count * climate.itu837.rainfall_probability(*site[:2]).value / 100
    assert np.sum(loss_db > 0) == pytest.approx(wet, abs=4 * wet**0.5)


def test_all_links_of_a_terminal_see_one_shower_and_it_has_no_jump():
    series, t_s = Atmosphere(gas=False, rain_series=True), np.arange(0, 2.6e6, 60)
    high, low, ku = (
        series.loss_db(frequency_hz, elevation_deg, t_s, *LONDON)
        for frequency_hz, elevation_deg in [(20e9, 60), (20e9, 15), (12e9, 60)]
    )
    wet = high > 0
    assert wet.any()
    assert np.array_equal(wet, low > 0)
    assert np.all((low > high)[wet] & (high > ku)[wet])
    onset_s = t_s[np.argmax(wet[1:] & ~wet[:-1])]
    fine_db = series.loss_db(20e9, 60, onset_s + np.linspace(0, 60, 6001), *LONDON)
    assert fine_db[0] == 0 < fine_db[-1]
    assert np.abs(np.diff(fine_db)).max() < 0.005


def test_with_both_settings_the_series_replaces_only_the_rain():
    rows = 40.0, np.arange(0, 2.6e6, 600), *LONDON
    both_db = Atmosphere(exceedance_percent=1, rain_series=True).loss_db(20e9, *rows)
    rain_db = Atmosphere(gas=False, rain_series=True).loss_db(20e9, *rows)
    dry_db = itur.atmospheric_attenuation_slant_path(
        *LONDON[:2], 20, 40, 5, 1.0, hs=0.031, include_rain=False, include_scintillation=False
    )
    assert both_db - rain_db == pytest.approx(dry_db.value, rel=0.005)
    alone_db = Atmosphere(rain_series=True).loss_db(20e9, *rows)
    assert alone_db - rain_db == pytest.approx(float(Atmosphere().loss_db(20e9, 40.0)))


def test_order_batches_threads_and_the_cache_do_not_change_a_bit(monkeypatch):
    rows = random_rows(600)
    rows[2] = 50 + rows[2] / 10
    for atmosphere in (Atmosphere(exceedance_percent=0.1), Atmosphere(rain_series=True, seed=5)):
        expected_db = atmosphere.loss_db(20e9, *rows)
        monkeypatch.setattr(climate, "CACHED_CELLS", 50)
        batches = np.split(np.random.default_rng(1).permutation(600), [0, 1, 2, 9, 100, 333])
        with ThreadPoolExecutor(4) as pool:
            parts = [pool.submit(atmosphere.loss_db, 20e9, *rows[:, batch]) for batch in batches]
        for batch, part in zip(batches, parts, strict=True):
            assert np.array_equal(part.result(), expected_db[batch])


def test_another_process_gets_the_same_rain_and_opens_no_socket():
    job = Atmosphere(exceedance_percent=1, rain_series=True, seed=5), random_rows(500)
    script = (
        "import pickle, sys; events = [];"
        "sys.addaudithook(lambda event, _: event.startswith('socket.') and events.append(event));"
        "atmosphere, rows = pickle.load(sys.stdin.buffer);"
        "pickle.dump((atmosphere.loss_db(2e10, *rows), events), sys.stdout.buffer)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(job))
    loss_db, events = pickle.loads(output)
    assert np.array_equal(loss_db, job[0].loss_db(20e9, *job[1]))
    assert events == []


SWEEP = np.linspace(0, 1, 4001)


@pytest.mark.parametrize(
    ("elevation_deg", "latitude_deg", "longitude_deg", "altitude_m"),
    [
        pytest.param(6 * SWEEP**2, 3, 101, 0, id="horizon"),
        pytest.param(24 + 2 * SWEEP, 3, 101, 0, id="25 degrees of elevation"),
        pytest.param(12, 35 + 2 * SWEEP, 139, 0, id="36 degrees of latitude"),
        pytest.param(30, -17, (359 + 2 * SWEEP) % 360 - 180, 0, id="date line"),
        pytest.param(30, 51, 2 * SWEEP - 1, 0, id="prime meridian"),
        pytest.param(30, 90 - abs(8 * SWEEP - 4), 70 - 180 * (SWEEP > 0.5), 0, id="north pole"),
        pytest.param(30, abs(8 * SWEEP - 4) - 90, 70 - 180 * (SWEEP > 0.5), 0, id="south pole"),
        pytest.param(30, 48, 11, 15_000 * SWEEP - 400, id="climb"),
    ],
)
def test_the_loss_has_no_jump(elevation_deg, latitude_deg, longitude_deg, altitude_m):
    rows = elevation_deg, None, latitude_deg, longitude_deg, altitude_m
    loss_db = Atmosphere(exceedance_percent=0.3).loss_db(20e9, *rows)
    assert loss_db.min() > 0
    assert np.abs(np.diff(loss_db)).max() < 0.005 * loss_db.max()


def test_an_airliner_is_above_the_weather():
    loss_db = Atmosphere(exceedance_percent=0.01).loss_db(20e9, 30, None, 3, 101, [0, 11_000])
    assert loss_db[0] > 30
    assert 0 < loss_db[1] < 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((20e9, [30]), "needs t_s"),
        ((20e9, [30], [0], [np.nan], [0], [0]), "needs latitude_deg"),
        ((20e9, [30], [0], [139], [35], [0]), "swapped"),
        ((60e9, [30], [0], [35], [139], [0]), "1 to 55 GHz"),
    ],
)
def test_bad_rows_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Atmosphere(rain_series=True).loss_db(*arguments)


def test_another_edition_is_pointed_out(monkeypatch):
    monkeypatch.setattr(climate.itu837, "get_version", lambda: 6)
    with pytest.warns(SimsatWarning, match=r"P\.837-6.*P\.837-7"):
        Atmosphere(rain_series=True)
