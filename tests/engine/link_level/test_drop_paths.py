import numpy as np
import pytest

import simsat
from simsat.channel.spreads import rms_spread


def test_the_paths_of_drops_are_those_of_their_coefficients_and_labels():
    drops = simsat.drops(
        300, environment="urban", samples=2, terminal_antenna="isotropic_dual", atmosphere=False
    )
    paths, labels = drops.paths, drops.labels
    column = {name: paths[name].to_numpy().reshape(300, -1) for name in paths.columns}
    assert column["drop"][:, 0].tolist() == list(range(300))
    np.testing.assert_array_equal(column["delay_s"], drops.delays_s[:, 0])
    gain_db = labels["shadow_fading_db"] - labels["path_loss_db"]
    np.testing.assert_allclose(10 * np.log10(column["power"].sum(axis=1)), gain_db, atol=0.01)
    for name in ("azimuth_deg", "elevation_deg"):
        np.testing.assert_allclose(column[f"arrival_{name}"][:, 0], labels[name], atol=1e-3)
    # Two circular ports take in all of a path's power, which fades about its mean.
    received = np.sum(np.abs(drops.coefficients[:, 0]).astype(float) ** 2, axis=(1, 2))
    strong = column["power"] > 1e-25
    assert np.mean(received[strong] / column["power"][strong]) == pytest.approx(1, abs=0.05)
    spread_s = rms_spread(column["delay_s"], column["power"])
    assert np.median(spread_s / labels["delay_spread_s"].to_numpy()) == pytest.approx(1, abs=0.1)
