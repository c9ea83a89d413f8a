"""The quick ways to the coefficients give what the general ones do."""

from dataclasses import replace

import numpy as np
import pytest

from simsat.antennas.arrays import linear_array
from simsat.antennas.dish import Dish
from simsat.antennas.elements import Isotropic, Patch, isotropic_dual, pure_pattern
from simsat.antennas.multiband import MultiBand
from simsat.channel.synthesis.ray_sums import SplitComplex
from tests.channel import builders as make
from tests.channel.builders import car, leo, links

T_S = 99.98 + np.arange(41) * 1e-3  # on a knot, and between knots
UP = np.array([[0.0, 0.0, 1.0]])


@pytest.mark.parametrize(
    "antenna",
    [isotropic_dual, Patch(polarization="dual_linear"), Dish(diameter_m=0.3, polarization="lhcp")],
    ids=["isotropic", "patch", "dish"],
)
def test_a_pure_pattern_gives_the_coefficients_of_its_field(antenna):
    wrapped, channel = MultiBand({2e9: antenna}), make.channel("urban", "nlos")
    assert pure_pattern(antenna, UP, 2e9)
    assert not pure_pattern(wrapped, UP, 2e9)
    quick, general = (
        channel.paths(links(car(), leo(), T_S, each, isotropic_dual)).coefficients
        for each in (antenna, wrapped)
    )
    # Twenty rays, each with a few roundings of float32.
    assert np.abs(quick - general).max() < 2e-6 * np.abs(general).max()


def test_an_antenna_with_a_field_of_its_own_has_no_pure_pattern():
    class Weaker(Patch):
        def field(self, *given, **named):
            return 0.5 * super().field(*given, **named)

    assert not pure_pattern(Weaker(), UP, 2e9)
    assert not pure_pattern(Isotropic(polarization="v"), UP, 2e9)


@pytest.mark.parametrize("ports", [1, 3])
@pytest.mark.parametrize("batch_bytes", [1 << 25, 1 << 12], ids=["whole", "port by port"])
def test_coefficients_are_the_same_with_their_parts_apart(ports, batch_bytes, monkeypatch):
    monkeypatch.setattr("simsat._numba.threads.BATCH_BYTES", batch_bytes)
    channel = make.channel("urban", "los", carriers=(2e9, 2.01e9, 20e9))
    link = links(car(), leo(), T_S, tx=linear_array(Patch(), ports, spacing_m=0.1))
    whole = channel.paths(link)
    parts = np.full((2, *whole.coefficients.shape), np.nan, np.float32)
    channel.paths(link, replace(whole, coefficients=SplitComplex(parts)))
    assert np.array_equal(parts, [whole.coefficients.real, whole.coefficients.imag])
