"""Co-channel interference. Interferers add in mean power, each beam's times its activity."""

import numpy as np

from simsat.antennas.beams import BeamLayout
from simsat.array_types import Floats, Ints
from simsat.link.budget import decibels

_COLOURS: dict[int | str, int] = {1: 1, 3: 3, "polarization": 4}


def beam_sir_db(layout: BeamLayout, gains: Floats, beam: Ints) -> Floats:
    """Return the (row,) SIR in dB of a beam against its satellite's co-channel beams.

    All beams of a satellite reach a terminal by the same paths, so only their gains differ. With no
    co-channel beam, the SIR is +inf.

    Args:
        layout: The satellite's beams.
        gains: (row, beam): the linear gains, from `BeamLayout.gains`.
        beam: (row,): the serving beam.
    """
    return shared_beam_sir_db(layout, gains, np.arange(len(gains)), beam)


def shared_beam_sir_db(layout: BeamLayout, gains: Floats, link: Ints, beam: Ints) -> Floats:
    """`beam_sir_db` for (row,) beams that may share a `link`, which is their row of `gains`."""
    own, total = gains[link, beam], colour_gains(layout, gains)[link, layout.colours[beam]]
    others = layout.activity * np.maximum(total - own, 0.0)
    return _ratio_db(decibels(np.maximum(own, 1e-30)), others)


def colour_gains(layout: BeamLayout, gains: Floats) -> Floats:
    """(row, colour): the sums of the (row, beam) gains over each of the reuse scheme's colours."""
    colours = range(_COLOURS[layout.reuse])
    return np.stack([layout.co_channel(gains, np.array(k)) for k in colours], axis=-1)


def sir_db(signal_db: Floats, interferer_db: Floats, victim: Ints) -> Floats:
    """Return the (row,) SIR in dB of each signal against the sum of its interferers, or +inf.

    Args:
        signal_db: (row,): the wanted powers, such as RSRP.
        interferer_db: (interferer,): the interfering powers, on the same scale.
        victim: (interferer,): the row that each one disturbs.
    """
    total = np.bincount(victim, 10.0 ** (interferer_db / 10.0), minlength=len(signal_db))
    return _ratio_db(signal_db, total.astype(float))


def sinr_db(snr_db: Floats, *sirs_db: Floats) -> Floats:
    """Return the SINR in dB. The arguments broadcast against each other.

    Args:
        snr_db: The SNR.
        *sirs_db: The SIR against each kind of interference.
    """
    with np.errstate(over="ignore"):
        return (
            snr_db if not sirs_db else -decibels(sum(10.0 ** (-x / 10) for x in (snr_db, *sirs_db)))
        )


def _ratio_db(signal_db: Floats, interference: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(interference == 0.0, np.inf, signal_db - decibels(interference))
