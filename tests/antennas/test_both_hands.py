"""Patterns that give the right-hand and the left-hand component."""

import numpy as np
import pytest

from simsat.antennas.elements import Isotropic
from simsat.antennas.pattern_files import read_pattern
from simsat.errors import SimsatWarning
from tests.antennas.test_pattern_formats import assert_is_the_lobe
from tests.inputs import INPUTS

pytestmark = pytest.mark.filterwarnings("error::simsat.errors.SimsatWarning")

_, PHI, THETA, LEFT, RIGHT, LEFT_DEG, RIGHT_DEG = np.loadtxt(
    INPUTS / "both_hands.csv", delimiter=",", skiprows=1
).T
TOTAL = 10 * np.log10(10 ** (LEFT / 10) + 10 ** (RIGHT / 10))
CUTS = {"Theta [deg]": THETA[PHI == 0]} | {
    f"{name} - Freq='2GHz' Phi='{phi:g}deg'": values[phi == PHI]
    for name, values in {
        "dB(GainRHCP) []": RIGHT,
        "dB(GainLHCP) []": LEFT,
        "ang_deg(rERHCP) [deg]": RIGHT_DEG,
        "ang_deg(rELHCP) [deg]": LEFT_DEG,
    }.items()
    for phi in np.unique(PHI)
}
GRID = {"theta": THETA, "phi": PHI}
TABLES = {
    "a column for each cut": CUTS,
    "cst": GRID | {"Abs(Gain)[dBi]": TOTAL, "Abs(Left)[dBi]": LEFT, "Phase(Left)[deg]": 0 * PHI,
                   "Abs(Right)[dBi]": RIGHT, "Phase(Right)[deg]": 0 * PHI},
    "no phases": GRID | {"RHCP (dBi)": RIGHT, "LHCP (dBi)": LEFT},
    "no phases, total and weak hand": GRID | {"dB(GainTotal) []": TOTAL, "dB(GainLHCP) []": LEFT},
}  # fmt: skip


def read(folder, columns):
    header = ",".join(f'"{name}"' for name in columns)
    np.savetxt(folder / "a", np.c_[*columns.values()], "%.6f", ",", header=header, comments="")
    return read_pattern(folder / "a")


def assert_has_both_hands(antenna):
    assert_is_the_lobe(antenna)
    theta = np.radians([0, 60, 90])
    for phi in np.radians([0, 40, 90, 225]):
        direction = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        for hand, dbi in {"rhcp": [6.98, 3.39, -2.03], "lhcp": [-16.01, -1.98, -2.03]}.items():
            pure = Isotropic(polarization=hand).field(direction, 2e9).conj()
            part = np.sum(antenna.field(direction, 2e9) * pure, axis=(1, 2))
            assert 20 * np.log10(np.abs(part)) == pytest.approx(dbi, abs=0.01)


def test_hfss():
    assert_has_both_hands(read_pattern(INPUTS / "both_hands.csv"))


@pytest.mark.parametrize("name", TABLES)
def test_other_tables(tmp_path, name):
    if "no phases" in name:
        with pytest.warns(SimsatWarning, match="lacks the phases"):
            assert_has_both_hands(read(tmp_path, TABLES[name]))
    else:
        assert_has_both_hands(read(tmp_path, TABLES[name]))


def test_a_cross_polar_column_that_is_not_read_is_named(tmp_path):
    with pytest.warns(SimsatWarning, match="cross_pol.* is not read"):
        read(tmp_path, GRID | {"gain": RIGHT, "cross_pol": LEFT})
