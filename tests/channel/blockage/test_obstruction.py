"""An obstruction's loss reaches every channel model."""

import numpy as np
import pytest

from simsat.channel.blockage.obstruction import FixedState
from simsat.channel.link_channel import LinkChannel
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.channel_setup import build_link_channel
from tests.channel import builders as make


class Screen(FixedState):
    def loss_db(self, geometry, frequencies_hz):
        return np.full((len(frequencies_hz), len(geometry)), 20.0)


@pytest.mark.parametrize(
    ("environment", "keys"),
    [
        ("open", {}),
        ("urban", {}),
        ("urban", {"cap_gain": True}),
        ("urban", {"model": "free_space"}),
        ("urban", {"model": "scatterer"}),
        ("urban", {"model": "tdl", "profile": "C"}),
        ("urban", {"parameters": "tr38811"}),
        ("urban", {"parameters": "p681"}),
    ],
)
def test_a_screen_takes_its_loss_from_the_direct_path(environment, keys):
    clear = build_link_channel(ChannelSection(state="los", **keys), 0, environment)
    behind = LinkChannel(clear.model, clear.frequencies_hz, clear.atmosphere, Screen(True))
    links = make.links(make.car_in_europe(), make.geo(), np.arange(0, 1, 0.013))
    direct = [np.abs(each.paths(links).coefficients[0, :, 0, 0, 0]) for each in (clear, behind)]
    assert direct[1] == pytest.approx(direct[0] / 10, rel=1e-4)
    assert np.all(behind.losses(links).coupling_loss_db > clear.losses(links).coupling_loss_db)
