"""`Run.matrix`, against the run's own tables and against a link for each beam."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import InputError
from simsat.results import on_demand
from tests.scenarios import CAR, SHELL, tiny

TIMES_S = np.arange(0, 300, 7.5)


@cache
def beamed(reuse=3, model="stochastic", **more):
    """Unlike terminals, with handovers, under satellites with beams and satellites without."""
    beams = {"tiers": 2, "interferer_tiers": 1, "reuse": reuse, "activity": 0.5}
    dish = {"kind": "dish", "diameter_m": 0.5}
    shells = [
        SHELL | {"antenna": dish, "beams": beams},
        SHELL | {"name": "plain", "altitude_km": 1400, "planes": 5},
    ]
    terminals = [
        CAR | {"environment": "urban", "antenna": "isotropic_dual"},
        CAR | {"name": "dish", "latitude_deg": 47, "environment": "rural", "antenna": dish},
    ]
    settings = {
        "simulation.duration_s": 300,
        "simulation.step_s": 7.5,
        "handover.measurement_period_s": 2.5,
        "handover.policy": "highest_elevation",
        "handover.interruption_s": 8,
        "channel.model": model,
        "channel.frequencies_hz": [2e9, 2.2e9],
        "channel.links": "visible",
    }
    settings |= {key.replace("__", "."): value for key, value in more.items()}
    return simsat.run(tiny(settings, constellation=shells, terminal=terminals))


def power(values, axis):
    return np.sum(np.abs(values).astype(float) ** 2, axis)


@pytest.mark.parametrize("cells", ["satellite", "beam"])
def test_the_serving_entries_are_the_cir_of_the_run(cells, batch_bytes):
    run = beamed(handover__cells=cells)
    assert "handover" in run.handovers.collect()["event"]
    batch_bytes(300_000)
    matrix = run.matrix(TIMES_S[::-1], frequency_hz=2.2e9)
    assert matrix.beams["serves"].to_list()[:37] == [True] * 19 + [False] * 18
    for k, name in enumerate(matrix.terminals):
        cir = run.cir(name, frequency_hz=2.2e9)
        time = np.flatnonzero(matrix.serving_satellite[:, k] >= 0)[::-1]
        link = time, k, matrix.serving_satellite[time, k]
        assert list(np.array(matrix.satellites)[link[2]]) == list(cir.satellite)
        _, rx, tx, paths = cir.coefficients.shape
        found = matrix.coefficients[*link, matrix.serving_beam[time, k]]
        np.testing.assert_array_equal(found[:, :rx, :tx, :paths], cir.coefficients)
        assert not found[:, rx:].any() and not found[..., paths:].any()
        delays_s = cir.delays_s + cir.direct_delay_s[:, None]
        np.testing.assert_allclose(matrix.delays_s[link][:, :paths], delays_s, rtol=1e-14)
        response = matrix.frequency_response(6, 1e6)[*link, matrix.serving_beam[time, k], :rx, :tx]
        error = power(response - cir.frequency_response(6, 1e6), None)
        assert error < 1e-10 * power(response, None)
    assert (matrix.serving_satellite < 0).any()  # in the interruptions


@pytest.mark.parametrize("reuse", [1, 3, "polarization"])
def test_the_sinr_in_free_space_is_the_logged_one(reuse):
    run = beamed(reuse, "free_space", link__other_satellites=True)
    matrix = run.matrix(TIMES_S, satellites=run.passes.collect()["satellite"])
    snr = power(matrix.coefficients, (4, 5, 6)) * 10 ** (0.1 * matrix.snr_offset_db[..., None])
    subband = matrix.beams.filter(constellation="leo")["subband"].to_numpy()
    has_beams = np.array([name.startswith("leo") for name in matrix.satellites])
    served = run.links.filter("serving", pl.col("beam").is_not_null(), frequency_hz=2e9).collect()
    assert len(served) > 20
    assert matrix.in_view.sum() == len(run.paths.collect()) / 2 < matrix.in_view.size
    assert not matrix.coefficients[~matrix.in_view].any()
    for t_s, name, sinr_db in served["t_s", "terminal", "sinr_db"].rows():
        at = TIMES_S.searchsorted(t_s), matrix.terminals.index(name)
        beam = matrix.serving_beam[at]
        wanted = snr[at][matrix.serving_satellite[at], beam]
        others = 0.5 * (snr[at][has_beams][:, subband == subband[beam]].sum() - wanted)
        others += snr[at][~has_beams].sum()
        assert 10 * np.log10(wanted / (1 + others)) == pytest.approx(sinr_db, abs=0.05)


def test_each_beam_is_the_link_that_a_run_would_compute_on_it():
    run, t_s = beamed(handover__cells="satellite"), np.arange(0.0, 40, 10)
    matrix = run.matrix(t_s, "car")
    satellite = matrix.serving_satellite[:, 0]
    index = run._rebuilt.indices(pl.Series(matrix.satellites))[satellite]
    ((_, view, own),) = on_demand.views(run, ["car"], np.zeros(4, int), t_s, index)
    ((_, _, links),) = view.links(t_s, own, index)
    each = [replace(links, beam=np.full(4, beam)) for beam in range(37)]
    exact = np.stack([view.equipment.channel.paths(one).coefficients[0] for one in each], axis=1)
    error = matrix.coefficients[np.arange(4), 0, satellite] - exact
    assert power(error, None) < 1e-4 * power(exact, None)


def test_compensation_keeps_the_differences_between_links():
    run = beamed(3, "free_space", link__other_satellites=True)
    seen = run.links.filter(t_s=15, terminal="car", frequency_hz=2e9).collect()
    matrix = run.matrix([15, 15 + 1e-6], satellites=seen["satellite"])
    found, reference = matrix.compensated(), seen.filter("serving")
    delay_s, doppler_hz = (seen[key] - reference[key][0] for key in ("delay_s", "doppler_hz"))
    np.testing.assert_allclose(found.delays_s[0, 0, :, 0], delay_s, atol=1e-15)
    np.testing.assert_allclose(found.doppler_hz[0, 0], doppler_hz, atol=1e-6)
    before, after = found.coefficients[:, 0, :, 0, 0, 0, 0].astype(complex)
    np.testing.assert_allclose(np.angle(after / before) / 2e-6 / np.pi, doppler_hz, atol=1)
    own = matrix.serving_satellite[0, 1]
    assert found.delays_s[0, 1, own, 0] and not matrix.compensated(each=True).delays_s[0, 1, own, 0]
    assert not matrix.compensated("dish", seen["satellite"][1]).delays_s[:, 1, 1, 0].any()


def test_it_needs_neither_paths_nor_handovers():
    run = beamed(handover__cells="satellite")
    bare = simsat.run(run.scenario.with_settings({"output.tables": ["links"]}))
    np.testing.assert_array_equal(
        bare.matrix(TIMES_S).coefficients, run.matrix(TIMES_S).coefficients
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((300,), "from 0 to below 300 s"),
        (([],), "one time or a list"),
        ((float("nan"),), "holds nan"),
        ((1, "cat"), "Did you mean 'car'"),
        ((1, []), "terminals is empty"),
        ((1, None, "moon"), "no satellite 'moon'"),
        ((np.linspace(0, 9, 10**5),), r"100,000 times and 2 terminals.* would take about .*B"),
    ],
)
def test_bad_requests_are_refused(arguments, message, monkeypatch):
    run = beamed(handover__cells="satellite")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=500e6))
    with pytest.raises(InputError, match=message):
        run.matrix(*arguments)


def test_beams_that_could_tell_scatterers_apart_are_announced():
    beams = {"tiers": 1, "interferer_tiers": 0, "spacing_deg": 0.1}
    shell = SHELL | {"antenna": {"kind": "dish", "diameter_m": 2}, "beams": beams}
    run = simsat.run(tiny({"simulation.duration_s": 1}, constellation=shell))
    with pytest.warns(simsat.SimsatWarning, match="under 10 km apart"):
        run.matrix(0.5)


def test_a_changed_input_file_is_refused(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("name,latitude_deg,longitude_deg\na,48,11\n")
    run = simsat.run(tiny({"simulation.duration_s": 2}, terminal={"path": str(sites)}))
    sites.write_text("name,latitude_deg,longitude_deg\na,49,11\n")
    with pytest.raises(InputError, match=r"sites\.csv has changed"):
        run.matrix(1)
