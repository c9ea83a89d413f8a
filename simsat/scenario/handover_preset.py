"""The values of `handover.preset = "3gpp"`. docs/model/handover.md gives each one's source."""

from dataclasses import replace

from simsat.antennas.pointing import TerminalPointing

# An assumption: the Ku band counts as FR2.
_FR2_FROM_HZ = 10e9
# TS 38.133, A.14.2.2.1.2: re-establishment in an unknown cell on another carrier.
OTHER_CARRIER_S = 2.945
# TS 38.133, A.14.2.2.7.
_SLEW_DEG_S, _REPOINTING_S = 22.5, 0.06


def averaging_s(carrier_hz: float) -> float:
    """The time of a layer-1 measurement (TS 38.133, 9.2.5.2)."""
    return 0.4 if carrier_hz >= _FR2_FROM_HZ else 0.2


def preset_values(carrier_hz: float, rach_less: bool) -> dict[str, float]:
    """The keys of `[handover]`. Round trips come on top of this `interruption_s`."""
    return {
        "measurement_period_s": averaging_s(carrier_hz),
        "measurement_error_db": 1.22,  # TR 36.777, Table A.2.1-1
        "preparation_s": 0.05,  # TR 36.839, Table 5.2.4.1
        "interruption_s": 0.052 if rach_less else 0.072,  # TS 38.133, A.14.2.1.8 and A.14.2.1.1
        "failure_sinr_db": -8.0,  # TR 36.839, 5.2.1.3
        "recovery_sinr_db": -6.0,
        "failure_timer_s": 1.0,  # assumed
        "access_timer_s": 1.0,  # assumed
        "reattach_s": 1.545,  # TS 38.133, A.14.2.2.1.1
        "ping_pong_s": 1.0,  # TR 36.839, 5.2.2
    }


PRESET_KEYS = tuple(preset_values(_FR2_FROM_HZ, False))


def round_trips(rach_less: bool) -> int:
    """TR 38.821, 7.3.2.1.1. That RACH-less needs one is an assumption."""
    return 1 if rach_less else 2


def with_turn_time(pointing: TerminalPointing) -> TerminalPointing:
    """The mount of a narrow beam, with the preset's time to turn unless the user gave one."""
    if pointing.slew_deg_s is not None or pointing.repointing_s is not None:
        return pointing
    if pointing.mode == "track":
        return replace(pointing, slew_deg_s=_SLEW_DEG_S)
    return replace(pointing, repointing_s=_REPOINTING_S)
