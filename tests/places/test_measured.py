"""The figures of docs/validation/places.md that have a bound."""

import pytest

from tests.places import measured

pytestmark = [
    pytest.mark.skipif(not measured.FOLDER.is_dir(), reason="the real places are not at hand"),
    pytest.mark.filterwarnings("ignore::simsat.SimsatWarning"),
]


@pytest.mark.parametrize("name", measured.REFERENCE)
def test_the_line_of_sight_agrees_with_a_drive_as_a_separate_ray_caster_does(name):
    assert measured.agreement(name) == pytest.approx(measured.REFERENCE[name], abs=1)


def test_horizons_agree_with_grass():
    pytest.importorskip("rasterio")
    assert (abs(measured.horizon_errors_deg()) <= 0.3).mean() >= 0.95
