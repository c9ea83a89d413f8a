"""Messages between measurements are judged ahead and together. That must change no event."""

import pytest

import simsat

CROWD = {
    "terminal.ue.count": 6,
    "simulation.duration_s": 15,
    "handover.offset_db": 5,
    "output.tables": "handovers",
}


@pytest.mark.parametrize(("policy", "event"), [("a3", "failure"), ("cho_a3", "handover")])
def test_events_are_the_same_in_small_tables_as_in_a_shared_one(policy, event, batch_bytes):
    scenario = simsat.Scenario.from_file("mobility", CROWD | {"handover.policy": policy})
    together = simsat.run(scenario).handovers.collect()
    assert event in together["event"]
    batch_bytes(1 << 20)
    assert simsat.run(scenario).handovers.collect().equals(together)
