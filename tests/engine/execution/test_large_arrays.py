"""Memory is bounded by the output, however many ports and carriers there are."""

import tracemalloc

import numpy as np
import pytest

import simsat
from simsat import InputError
from simsat.engine.sample import Sampler
from tests.engine.execution.long_runs import assert_same_tables
from tests.scenarios import CAR, SHELL, tiny


def between_arrays(side, settings):
    antenna = {"antenna": {"kind": "planar_array", "count_x": side, "count_y": side}}
    return tiny(settings, constellation=SHELL | antenna, terminal=CAR | antenna)


def peak_bytes(scenario):
    """Of numpy's arrays, and the run."""
    tracemalloc.start()
    try:
        run = simsat.run(scenario)
        return tracemalloc.get_traced_memory()[1], run
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("channel", [{}, {"model": "tdl", "profile": "A", "delay_spread_s": 1e-7}])
def test_batches_of_ports_change_no_bit(batch_bytes, channel):
    times = {"simulation.duration_s": 0.1, "simulation.step_s": 0.01}
    scenario = between_arrays(2, times | {"channel": channel | {"frequencies_hz": [2e9, 3e9]}})
    whole = simsat.run(scenario)
    batch_bytes(1)
    assert_same_tables(simsat.run(scenario), whole)


def test_links_between_arrays_of_4096_ports_take_little_memory(monkeypatch):
    """The gains of all pairs of ports would take 160 GiB."""
    monkeypatch.setenv("SIMSAT_THREADS", "1")
    peak, run = peak_bytes(
        between_arrays(64, {"simulation.duration_s": 10, "output.tables": ["links"]})
    )
    assert peak < 200e6 and np.isfinite(run.links.collect()["snr_db"].to_numpy()).all()


def test_paths_between_large_arrays_take_a_few_times_their_output():
    """The rays' gains of one snapshot, all at once, would take 20 times its size."""
    peak, run = peak_bytes(between_arrays(24, {"simulation.duration_s": 1}))
    assert peak < 4 * run.paths.collect().estimated_size()


def test_more_coefficients_than_a_row_holds_are_refused():
    with pytest.raises(InputError, match=r"4,096 × 4,096 ports .* at most 100,000,000"):
        simsat.run(between_arrays(64, {"simulation.duration_s": 1}))


def test_many_carriers_are_sampled_a_few_steps_at_a_time(monkeypatch):
    """Every satellite in view is computed for the interference, though one is logged."""
    steps, sample = [], Sampler.sample
    monkeypatch.setattr(Sampler, "sample", lambda *a: steps.append(len(a[4])) or sample(*a))
    settings = {
        "simulation.duration_s": 300,
        "channel": {"model": "free_space", "frequencies_hz": list(np.linspace(2e9, 3e9, 256))},
        "link.other_satellites": True,
        "output.tables": ["links"],
    }
    simsat.run(tiny(settings))
    assert sum(steps) == 300 and 256 * max(steps) <= 32_768
