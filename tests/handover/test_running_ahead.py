"""A terminal that runs ahead of the clock has the events of one that waits for each."""

import random

import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.handover.terminal_process import TerminalProcess
from tests.scenarios import CAR, tiny

POLICIES = "highest_elevation nearest strongest a3 d2 t1 slotted longest_visible".split()  # noqa: SIM905
SHELL = {"name": "shell", "kind": "preset", "preset": "starlink_1"}


def drawn(seed):
    """Timers are often multiples of the period, so that events fall on measurements."""
    pick = random.Random(seed).choice
    settings = {
        "handover.policy": POLICIES[seed % len(POLICIES)],
        "handover.min_elevation_deg": pick([10, 25, 40]),
        "handover.measurement_period_s": pick([1.0, 2.0, 3.3]),
        "handover.hysteresis": pick([0, 0, 1.5]),
        "handover.time_to_trigger_s": pick([0, 0, 2, 6.6]),
        "handover.interruption_s": pick([0, 0.05, 2, 20]),
        "simulation.duration_s": 900,
        "simulation.block_s": pick([900, 330, 198]),
        "simulation.seed": seed,
        "channel.cap_gain": True,
        "output.tables": ["handovers"],
    }
    return tiny(settings, constellation=SHELL, terminal=CAR)


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
def test_the_events_are_the_same(monkeypatch):
    run_ahead, jumps_s = TerminalProcess._run_ahead, []

    def counted(process):
        before_s = process._now_s
        run_ahead(process)
        jumps_s.append(process._now_s - before_s)

    for seed in range(2 * len(POLICIES)):
        monkeypatch.setattr(TerminalProcess, "_run_ahead", counted)
        ahead = simsat.run(drawn(seed)).handovers.collect()
        monkeypatch.setattr(TerminalProcess, "_run_ahead", lambda _: None)
        assert_frame_equal(ahead, simsat.run(drawn(seed)).handovers.collect(), check_exact=True)
    assert sum(jumps_s) > 3600
