"""`throughput = "nr"`."""

import numpy as np
import pytest

from simsat.link.throughput import Throughput


def test_the_peak_is_that_of_ts_38_306():
    """One layer of 256QAM on the 264 resource blocks of 400 MHz, at 120 kHz."""
    peak_bit_s = 8 * 948 / 1024 * 264 * 12 * 14 * 8000 * (1 - 0.18)
    assert Throughput("nr", overhead=0.18).bit_s(40, 400e6) == pytest.approx(peak_bit_s, rel=1e-3)


def test_an_mcs_is_reached_at_its_gap_to_shannon():
    """MCS 9 of the first table carries 1.3262 bit/symbol, MCS 8 1.1758, and the least 0.0586."""
    model, needs_db = Throughput("nr", -30, shannon_gap_db=3), 10 * np.log10(2**1.3262 - 1) + 3
    below, above = model.bit_s([needs_db - 0.001, needs_db + 0.001], 1.0)
    assert above / below == pytest.approx(1.3262 / 1.1758, abs=1e-4)
    assert model.usable_sinr_db == pytest.approx(10 * np.log10(2**0.0586 - 1) + 3, abs=1e-3)
    sinr_db = np.linspace(-30, 40, 1000)
    rates = model.bit_s(sinr_db, 1.0)
    assert (np.diff(rates) >= 0).all()
    assert (rates < np.log2(1 + 10 ** ((sinr_db - 3) / 10))).all()
    assert ((rates > 0) == (sinr_db >= model.usable_sinr_db)).all()
