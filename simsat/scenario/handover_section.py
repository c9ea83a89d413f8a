"""A scenario's handover policy and procedure."""

import importlib
import inspect
import runpy
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from simsat.errors import InputError, suggestion, warn
from simsat.handover import policies
from simsat.handover.cells.cell_view import CellSettings
from simsat.handover.deciding import DecidingPolicy, LeastLoaded, checked_period_s
from simsat.handover.policies import Policy
from simsat.handover.policy_checks import checked, explained
from simsat.handover.procedure import EarlyPreparation, PowerCondition, Procedure, SinrLimits
from simsat.handover.starlink_like import StarlinkLike
from simsat.scenario import handover_preset
from simsat.scenario.handover_preset import PRESET_KEYS
from simsat.scenario.section import NotNegative, Positive, Section, beside_scenario
from simsat.scenario.settings import Interval

POLICIES = (
    "highest_elevation",
    "nearest",
    "longest_visible",
    "sticky",
    "strongest",
    "a3",
    "d2",
    "t1",
    "cho_a3",
    "slotted",
    "starlink_like",
    "least_loaded",
)
# However dense the samples, a terminal measures at most once in a 5G frame, unless told to.
_RADIO_FRAME_S = 0.01
# From Qout to Qin: mobility studies commonly take −8 dB and −6 dB.
_RECOVERY_DB = 2.0


class HandoverSection(Section):
    """The table `[handover]`: the policy, the measurements, the timers and the elevation mask.

    A key that the chosen policy does not use is kept, so that policies can be compared.

    In a `Scenario`, a key that was not given reads as the `preset`'s value.
    """

    heading = "[handover]"

    policy: str = "highest_elevation"
    min_elevation_deg: Annotated[float, Field(ge=-90, le=90)] = 10.0
    hysteresis: NotNegative = 0.0
    time_to_trigger_s: NotNegative = 0.0
    interruption_s: NotNegative = 0.0
    measurement_period_s: Interval | None = None
    preparation_s: NotNegative | None = None
    failure_snr_db: float | None = None
    failure_timer_s: NotNegative = 1.0
    reattach_s: NotNegative = 0.0
    ping_pong_s: NotNegative = 10.0
    offset_db: float = 3.0
    filter_coefficient: Annotated[float, Field(ge=0, le=19)] = 4.0
    serving_distance_km: Positive | None = None
    candidate_distance_km: Positive | None = None
    lead_s: Positive = 10.0
    cells: Literal["satellite", "beam"] = "satellite"
    geo_arc_deg: Annotated[float, Field(ge=0, le=60)] = 0.0
    measurement_error_db: Annotated[float, Field(ge=0, le=30)] = 0.0
    failure_sinr_db: float | None = None
    recovery_sinr_db: float | None = None
    failure_uplink_snr_db: float | None = None
    retry_s: Interval = 1.0
    preparation_offset_db: float = -3.0
    max_prepared: Annotated[int, Field(ge=1, le=8)] = 3
    power_condition: Literal["none", "a3", "a4"] = "none"
    threshold_dbm: float | None = None
    slot_s: Interval = 15.0
    slot_offset_s: float = 0.0
    decision_period_s: Interval | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    preset: Literal["3gpp", "none"] | None = None
    rach_less: bool = False
    access_timer_s: NotNegative | None = None
    measuring_share: Annotated[float, Field(gt=0, lt=1)] = 0.15

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        """None is how a program leaves a key out, and a stored scenario could not keep it."""
        if not isinstance(given, dict):
            return given
        return {k: v for k, v in given.items() if v is not None or k not in PRESET_KEYS}

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A key that a preset can fill is written only if it was given, so a copy is the same."""
        table = {key: value for key, value in dump(self).items() if not self._is_absent(key)}
        given = (key for key in PRESET_KEYS if self.has_preset and not self._is_absent(key))
        return table | self.given(*given)

    def _is_absent(self, key: str) -> bool:
        return key in PRESET_KEYS and key not in self.model_fields_set

    @property
    def has_preset(self) -> bool:
        """Whether the preset "3gpp" is chosen."""
        return self.preset == "3gpp"

    def _filled(self, carrier_hz: float) -> Self:
        """A copy with the preset's values in the absent keys, which stay marked as absent."""
        if not self.has_preset:
            return self
        values = handover_preset.preset_values(carrier_hz, self.rach_less)
        if (out_db := self.failure_sinr_db) is not None and out_db > values["recovery_sinr_db"]:
            values["recovery_sinr_db"] = out_db + _RECOVERY_DB
        filled = self.model_copy()
        vars(filled).update({key: value for key, value in values.items() if self._is_absent(key)})
        filled._check_limits()
        return filled

    @field_validator("policy")
    @classmethod
    def _check_policy(cls, value: str, info: ValidationInfo) -> str:
        source, colon, name = value.rpartition(":")
        if colon:
            return f"{beside_scenario(source, info)}:{name}" if source.endswith(".py") else value
        if value.lower() not in POLICIES:
            raise ValueError(
                f"{value!r} is unknown.{suggestion(value, POLICIES)} "
                f"Give one of {', '.join(POLICIES)}, "
                'or your own as "file.py:ClassName".'
            )
        return value.lower()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.has_preset:
            self._check_limits()
        if self.power_condition == "a4" and self.threshold_dbm is None:
            raise ValueError('power_condition = "a4" needs threshold_dbm.')
        return self

    def _check_limits(self) -> None:
        if self.failure_sinr_db is None:
            for key in self.given("recovery_sinr_db", "failure_uplink_snr_db"):
                raise ValueError(f"{key} needs failure_sinr_db.")
        elif self.recovery_sinr_db is not None and self.recovery_sinr_db < self.failure_sinr_db:
            raise ValueError("recovery_sinr_db is below failure_sinr_db. Raise it.")

    @property
    def files(self) -> list[Path]:
        source = self.policy.rpartition(":")[0]
        return [Path(source)] if source.endswith(".py") else []

    def procedure(self, step_s: float, cells: CellSettings, policy: Policy | None) -> Procedure:
        """`policy` replaces the named one."""
        period_s = self.measurement_period_s or max(step_s, _RADIO_FRAME_S)
        settings = self.given("hysteresis", "time_to_trigger_s", "preparation_s", "interruption_s")
        settings |= self.given("failure_snr_db", "failure_timer_s", "reattach_s", "retry_s")
        settings |= self.given("access_timer_s", "measuring_share")
        if self.has_preset and self._is_absent("interruption_s"):
            settings["round_trips"] = handover_preset.round_trips(self.rach_less)
        elif self.rach_less:
            warn(
                'handover.rach_less shortens only the interruption of handover.preset = "3gpp". '
                "Set that preset, and remove handover.interruption_s."
            )
        if self.has_preset and self._is_absent("reattach_s"):
            settings["other_carrier_s"] = handover_preset.OTHER_CARRIER_S
        if policy is None:
            policy = self._built_in(period_s) if self.policy in POLICIES else self._load()
            if self.policy == "cho_a3":
                margin = self.preparation_offset_db
                settings["early_preparation"] = EarlyPreparation(margin, self.max_prepared)
        is_joined = isinstance(policy, policies.ByLocation | policies.ByTime)
        if is_joined and self.power_condition != "none":
            settings["power_condition"] = self._power_condition()
        elif isinstance(policy, policies.ByTime | policies.Slotted):
            del settings["time_to_trigger_s"]  # TS 38.331's condEventT1 has none, nor has a slot
        if isinstance(policy, DecidingPolicy):
            own_s = checked_period_s(policy)
            settings["decision_period_s"] = self.decision_period_s or own_s or period_s
            del settings["time_to_trigger_s"]
        limits = self._sinr_limits()
        return Procedure(checked(policy), period_s, **settings, sinr_limits=limits, cells=cells)

    def _power_condition(self) -> PowerCondition:
        if self.power_condition == "a4" and self.threshold_dbm is not None:
            return PowerCondition(self.filter_coefficient, threshold_dbm=self.threshold_dbm)
        return PowerCondition(self.filter_coefficient, offset_db=self.offset_db)

    def _sinr_limits(self) -> SinrLimits | None:
        out_db, in_db, up_db = (
            self.failure_sinr_db,
            self.recovery_sinr_db,
            self.failure_uplink_snr_db,
        )
        if out_db is None:
            return None
        in_db = out_db + _RECOVERY_DB if in_db is None else in_db
        return SinrLimits(out_db, in_db, out_db if up_db is None else up_db)

    def _built_in(self, period_s: float) -> Policy:
        if self.policy == "d2":
            return policies.ByLocation(self._thresholds_km(), self.hysteresis)
        return {
            "highest_elevation": policies.HighestElevation(),
            "nearest": policies.Nearest(),
            "longest_visible": policies.LongestVisible(),
            "sticky": policies.Sticky(),
            "strongest": policies.Strongest(),
            "a3": policies.Strongest(self.offset_db, self.filter_coefficient),
            "cho_a3": policies.Strongest(self.offset_db, self.filter_coefficient),
            "least_loaded": LeastLoaded(self.hysteresis),
            "slotted": policies.Slotted(self.slot_s, self.slot_offset_s, period_s),
            "starlink_like": StarlinkLike(self.slot_s, self.slot_offset_s, period_s),
            # A shorter window could fall between two measurements.
            "t1": policies.ByTime(max(self.lead_s, period_s)),
        }[self.policy]

    def _thresholds_km(self) -> tuple[float, float] | None:
        """One that is not given follows from the other, so that the two conditions stay apart."""
        ratio = policies.CANDIDATE_SHARE / policies.SERVING_SHARE
        serving_km = self.serving_distance_km or (self.candidate_distance_km or 0.0) / ratio
        candidate_km = self.candidate_distance_km or serving_km * ratio
        if candidate_km - self.hysteresis > serving_km + self.hysteresis:
            warn(
                "handover.candidate_distance_km is above serving_distance_km, so a terminal with "
                "two satellites between the two distances changes at every measurement."
            )
        return (serving_km, candidate_km) if serving_km else None

    def _load(self) -> Policy:
        source, _, name = self.policy.rpartition(":")
        if self.files and not self.files[0].is_file():
            raise InputError(f"there is no file {source}. Its path counts from the scenario's.")
        if not self.files and (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)  # as under python -m simsat
        try:
            names = runpy.run_path(source) if self.files else vars(importlib.import_module(source))
        except (Exception, SystemExit) as error:
            raise InputError(f"{source} cannot be loaded{explained(error)}") from error
        classes = {
            key: value
            for key, value in names.items()
            if inspect.isclass(value)
            and issubclass(value, Policy)
            and value not in (Policy, DecidingPolicy)
        }
        if name not in classes:
            others = f" It has {', '.join(classes)}." if classes else ""
            raise InputError(f"{source} has no subclass of simsat.Policy called {name!r}.{others}")
        try:
            inspect.signature(classes[name]).bind(**self.options)
        except TypeError as error:
            takes = ", ".join(inspect.signature(classes[name]).parameters) or "none"
            raise InputError(f"the options do not fit {name}: {error}. It takes {takes}.") from None
        try:
            return classes[name](**self.options)
        except (Exception, SystemExit) as error:
            raise InputError(f"{name} cannot be made{explained(error)}") from error
