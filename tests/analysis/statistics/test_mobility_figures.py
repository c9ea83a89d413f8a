"""Usable time, throughput and the handover figures, on timelines solved by hand."""

from pathlib import Path

import pytest

import simsat
from simsat.analysis.statistics.run_statistics import statistics
from simsat.analysis.statistics.summary import summarize
from tests.analysis.statistics.made_runs import event, made_run


def sample(t_s, sinr_db, terminal="a", frequency_hz=2e9):
    """The throughput is 1 Mbit/s wherever the SINR is positive."""
    levels = {"snr_db": sinr_db, "sinr_db": sinr_db, "throughput_bit_s": 1e6 * (sinr_db > 0)}
    levels["uplink_throughput_bit_s"] = 1e3 * (sinr_db >= -10)
    link = {"serving": True, "frequency_hz": frequency_hz, "elevation_deg": 50.0, "los": True}
    return {"t_s": t_s, "terminal": terminal, **link, **levels}


def between_cells(t_s, kind, source, cell, interruption_s=0.0, reason="policy"):
    """A cell is a satellite's letter and a beam's digit."""
    beams = {"source_beam": source and int(source[1]), "beam": cell and int(cell[1])}
    return event(t_s, kind, source and source[0], cell and cell[0], interruption_s, reason, **beams)


def test_usable_time_is_the_time_served_times_the_usable_share_of_its_samples():
    events = [event(20, "attach", None, "A"), event(0, "attach", None, "A", terminal="unsampled")]
    links = [sample(30 + k, sinr_db) for k, sinr_db in enumerate([-29, -10.01, -10, 5])]
    run = made_run(["a", "never", "unsampled"], handovers=events, links=links)
    figures = "availability", "usable_share", "unusable_s", "mean_throughput_bit_s"
    found = statistics(run)
    assert found.service[figures].rows() == [
        (0.8, 0.4, 60, 0.2e6),
        (0, 0, 100, 0),
        (1, None, None, None),
    ]
    assert found.overall[figures].row(0) == (0.6, 0.2, 160, 0.1e6)
    assert summarize(run).splitlines()[1:4] == [
        "Service     usable 20.00 % of the time (SINR >= -10 dB), by the logged samples",
        "            from 0.00 % (never) to 40.00 % (a)",
        "            mean throughput 100 kbit/s down, 200 bit/s up",
    ]


def test_each_carrier_has_its_usable_share_and_dvb_s2_its_own_floor():
    settings = {"channel.frequencies_hz": [2e9, 20e9], "link.throughput": "dvb_s2"}
    links = [sample(0, 3), sample(0, -5, "a", 20e9), sample(1, -2), sample(1, 1, "a", 20e9)]
    run = made_run(settings=settings, handovers=[event(0, "attach", None, "A")], links=links)
    assert statistics(run).levels["usable_while_served"].to_list() == [1, 0.5]
    assert statistics(run).overall["usable_share"][0] == 1


def test_beams_count_as_cells():
    events = [
        between_cells(0, "attach", None, "A0"),
        between_cells(20, "handover", "A0", "A1"),
        between_cells(22, "handover", "A1", "A2"),  # unnecessary, but not back
        between_cells(25, "handover", "A2", "A1"),  # a ping-pong
        between_cells(40, "failure", "A1", "A1", reason="command"),  # the source serves on
        between_cells(41, "rejected", "A1", "A1", reason="handover"),
        between_cells(50, "handover", "A1", "B1", 1.0),
        between_cells(51, "failure", None, None, reason="access"),
        between_cells(53, "rejected", None, None, reason="attach"),
        between_cells(55, "attach", None, "A1"),
        between_cells(60, "failure", "A1", None, reason="radio_link"),
        between_cells(60, "attach", None, "B3"),
    ]
    found = statistics(made_run(block_s=10.0, handovers=events))
    row = found.overall.row(0, named=True)
    counts = {"handovers": 4, "ping_pongs": 1, "unnecessary_handovers": 2}
    # The lost command and the failed access are one attempt to leave A1.
    counts |= {"handover_failures": 1, "radio_link_failures": 1}
    assert (row["handover_failure_ratio"], row["ping_pong_ratio"]) == (1 / 4, 1 / 3)
    for name, count in counts.items():
        assert (row[name], row[f"{name}_per_minute"]) == (count, pytest.approx(0.6 * count))
    assert (row["intra_satellite_handovers"], row["outages"], row["outage_s"]) == (3, 1, 4)
    assert found.stays["beam"].to_list() == [0, 1, 2, 1, 1, 3]
    assert found.time_of_stay.rows() == [(2, 1, 0.25), (3, 1, 0.5), (5, 1, 0.75), (25, 1, 1)]
    assert (row["stay_p5_s"], row["stay_p50_s"], row["stay_p95_s"]) == (2, 3, 25)


def test_a_run_of_release_0_1_has_a_usable_share_but_no_throughput():
    run = simsat.open_run(Path(__file__).parents[2] / "data" / "run_v1")
    row = statistics(run).overall.row(0, named=True)
    assert 0 < row["usable_share"] <= row["availability"]
    assert row["mean_throughput_bit_s"] is None
    assert "usable" in summarize(run)
