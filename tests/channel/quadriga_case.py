"""A small case of rays and antennas, for simsat and for quadriga-lib as a black box.

To write its values again, with the `bench` extra: python -m tests.channel.quadriga_case
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simsat.antennas.arrays import linear_array
from simsat.antennas.elements import Dipole, Patch
from simsat.antennas.pointing import TerminalPointing
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_channel import LinkChannel
from simsat.channel.models.channel_model import ChannelModel, Clusters, direct_table
from simsat.channel.parameters.environment import LSPS, XPR
from simsat.channel.synthesis.rays import trace
from simsat.geometry.frames import unit
from tests.channel import builders as make

VALUES = Path(__file__).parents[1] / "data" / "quadriga_coefficients.csv"
FREQUENCY_HZ, XPR_DB = 2e9, 4.0
# East, north and up from the terminal.
SCATTERERS_M = np.array([[300, 120, 40], [-150, 260, 90], [-220, -310, -15], [80, -190, 160.0]])
SHARES = np.array([0.4, 0.3, 0.2, 0.1])
RX_ELEMENT, RX_SPACING_M = Patch(polarization="dual_circular", beamwidth_deg=150), 0.075
TX_ELEMENT, TX_SPACING_M = Dipole(polarization="dual_linear"), 0.3


class FixedScatterers(ChannelModel):
    """A direct path of gain 1, and as much again in four rays."""

    rays_per_path, cluster_count, spreads_are_drawn = (1,), len(SHARES), False

    def large_scale(self, geometry, frequencies_hz, blend):
        values = np.zeros((1, 1, len(LSPS)))
        values[..., XPR] = XPR_DB
        return LargeScale(np.ones(1), values, np.ones((1, 1)), np.ones((1, 1)))

    def clusters(self, geometry, frequencies_hz, large_scale):
        near_m = SCATTERERS_M @ geometry.local_frame
        return Clusters(
            np.arange(4, dtype=np.uint64)[None],
            np.ascontiguousarray(near_m.mT),
            unit(near_m - geometry.offset_m),
            np.tile(geometry.up, (1, 4, 1)),
            direct_table(geometry, 5),
            SHARES[None, None],
        )


def link():
    """An inclined orbit, and a terminal's antenna that is turned about all three axes."""
    rx = linear_array(RX_ELEMENT, 2, spacing_m=RX_SPACING_M)
    tx = linear_array(TX_ELEMENT, 2, spacing_m=TX_SPACING_M)
    plain = make.links(make.car(), make.leo(53.0), [120.0], rx, tx)
    pointing = TerminalPointing("heading", azimuth_deg=40.0, elevation_deg=55.0, roll_deg=25.0)
    return replace(plain, terminal_end=replace(plain.terminal_end, pointing=pointing))


def ours():
    """(rx, tx, path)"""
    return (
        LinkChannel(FixedScatterers(), [FREQUENCY_HZ], make.VACUUM).paths(link()).coefficients[0, 0]
    )


def _theta_phi(direction):
    """(..., 2, xyz): the spherical unit vectors, with θ counted from the z axis."""
    phi = unit(np.cross([0.0, 0.0, 1.0], direction))
    return np.stack([np.cross(phi, direction), phi], axis=-2)


def _sampled(element, spacing_m):
    """Two elements in quadriga-lib's form: it places, turns and interpolates them itself."""
    azimuth, elevation = np.linspace(-np.pi, np.pi, 721), np.linspace(-np.pi / 2, np.pi / 2, 361)
    a, e = np.meshgrid(azimuth, elevation)
    direction = np.stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)], axis=-1)
    field = element.field(direction, FREQUENCY_HZ)
    theta, phi = np.tile(np.einsum("eabx,eapx->beap", _theta_phi(direction), field), 2)
    return {
        "e_theta_re": theta.real.copy(),
        "e_theta_im": theta.imag.copy(),
        "e_phi_re": phi.real.copy(),
        "e_phi_im": phi.imag.copy(),
        "azimuth_grid": azimuth,
        "elevation_grid": elevation,
        "element_pos": np.outer([spacing_m / 2, 0, 0], [-1, -1, 1, 1]),
        "coupling_re": np.eye(4),
        "coupling_im": np.zeros((4, 4)),
        "center_freq": FREQUENCY_HZ,
    }


def _bank_tilt_heading(axes):
    x, y, z = axes
    return np.array([np.arctan2(y[2], z[2]), np.arcsin(x[2]), np.arctan2(x[1], x[0])])


def theirs():
    """(rx, tx, path), worked out in the terminal's local frame."""
    from quadriga_lib import arrayant

    case = link()
    geometry, mounts, model = case.geometry, case.mounts, FixedScatterers()
    local, satellite_m, up = geometry.local_frame[0], geometry.look.local_m[0], np.eye(3)[2]
    random_phases = trace(geometry, mounts, model.clusters(geometry, None, None)).random_phase[0]
    matrices = [np.diag([1.0, -1.0])]
    for random_phase, near_m in zip(random_phases.tolist(), SCATTERERS_M, strict=True):
        arrival, departure = unit(near_m), unit(near_m - satellite_m)
        dyad = make.ray_dyad(random_phase, XPR_DB, up, arrival, up, departure)
        matrices.append(_theta_phi(arrival) @ dyad @ _theta_phi(departure).T)
    columns = np.array([matrix.T.ravel() for matrix in matrices], complex)
    bounces_m = np.vstack([satellite_m / 2, SCATTERERS_M]).T
    coefficients, _ = arrayant.get_channels_spherical(
        _sampled(TX_ELEMENT, TX_SPACING_M),
        _sampled(RX_ELEMENT, RX_SPACING_M),
        bounces_m,
        bounces_m,
        np.append(1.0, SHARES),
        np.zeros(5),
        columns.view(float).T,
        satellite_m,
        _bank_tilt_heading(mounts.satellite_frame[0] @ local.T),
        np.zeros(3),
        _bank_tilt_heading(mounts.terminal_frame[0] @ local.T),
        FREQUENCY_HZ,
        complex=True,
    )
    return coefficients


if __name__ == "__main__":
    values = theirs()
    rows = [(*index, value.real, value.imag) for index, value in np.ndenumerate(values)]
    np.savetxt(VALUES, rows, "%d,%d,%d,%.6f,%.6f", header="rx,tx,path,real,imaginary", comments="")
    print("largest difference over the RMS:", abs(ours() - values).max() / np.std(values))
