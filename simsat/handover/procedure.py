"""The timers and thresholds of a handover."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from simsat.handover.cells.cell_view import CellSettings
from simsat.handover.policies import Policy
from simsat.handover.triggers import Condition


class SinrLimits(NamedTuple):
    """Qout and Qin of the downlink's SINR, and the least SNR at which the uplink is heard."""

    out_of_sync_db: float
    in_sync_db: float
    uplink_db: float


class PowerCondition(NamedTuple):
    """Event A3 (an offset) or A4 (a threshold) on filtered RSRP, beside the policy's condition."""

    filter_coefficient: float
    offset_db: float = -math.inf
    threshold_dbm: float = -math.inf


class EarlyPreparation(NamedTuple):
    """Early preparation in CHO: the margin at which a cell is prepared, and how many may be."""

    margin: float
    most_cells: int


@dataclass(frozen=True)
class Procedure:
    """The settings of the handover procedure. With no `preparation_s`, a trigger acts at once.

    With no `sinr_limits`, no message is lost; with no `failure_snr_db` either, no link fails.
    `decision_period_s` is set where a deciding policy or a program takes the condition's place.

    An interruption lasts `interruption_s`, `round_trips` to the target, and the antenna's turn.
    `other_carrier_s` takes the place of `reattach_s` for a cell on another carrier, if it is
    longer. A measurement's error is that of an average over `averaging_s`.
    """

    policy: Policy
    measurement_period_s: float
    hysteresis: float = 0.0
    time_to_trigger_s: float = 0.0
    preparation_s: float | None = None
    interruption_s: float = 0.0
    failure_snr_db: float | None = None
    failure_timer_s: float = 1.0
    reattach_s: float = 0.0
    retry_s: float = 1.0
    sinr_limits: SinrLimits | None = None
    power_condition: PowerCondition | None = None
    early_preparation: EarlyPreparation | None = None
    decision_period_s: float | None = None
    cells: CellSettings = CellSettings()  # noqa: RUF009 (it is frozen)
    round_trips: int = 0
    access_timer_s: float | None = None
    other_carrier_s: float = 0.0
    measuring_share: float = 0.15
    averaging_s: float = 0.2

    @cached_property
    def trigger(self) -> Condition:
        power = self.power_condition or PowerCondition(0.0)
        margin, hold_s = self.policy.margin + self.hysteresis, self.time_to_trigger_s
        return Condition(*map(float, (margin, hold_s, power.offset_db, power.threshold_dbm)))

    @cached_property
    def is_ideal(self) -> bool:
        """Whether a handover needs no preparation, cannot fail, and always takes the same time."""
        delays = self.preparation_s, self.early_preparation
        failures = self.sinr_limits, self.failure_snr_db
        return not self.round_trips and all(each is None for each in (*delays, *failures))
