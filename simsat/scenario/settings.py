"""The tables of a scenario that hold for the whole run."""

from dataclasses import replace
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from simsat.files.dates import parse_time
from simsat.geometry.earth import SPHERE, WGS84, Earth
from simsat.scenario.section import Section, as_list

Table = Literal["links", "passes", "handovers", "paths", "service_spans"]
Extra = Literal["utc", "position", "satellite_position", "attitude"]
# Times are kept to the nanosecond.
Interval = Annotated[float, Field(ge=1e-8)]


class SimulationSection(Section):
    """The table `[simulation]`: the run's duration, step, date and seed."""

    heading = "[simulation]"

    duration_s: Annotated[float, Field(gt=0, le=1e9)]
    step_s: Interval = 1.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    start: datetime | None = None
    start_at_pass: bool = False
    orbit_lead_s: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    ut1_minus_utc_s: Annotated[float, Field(ge=-1, le=1)] = 0.0
    block_s: Interval | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _in_utc(cls, value: Any) -> Any:
        if isinstance(value, str):
            return parse_time(value)
        if isinstance(value, datetime):
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day, tzinfo=UTC)
        if value is not None:
            raise ValueError(f"{value} is no date. Write it as 2026-04-27T12:00:00Z.")
        return None


class EarthSection(Section):
    """The table `[earth]`: the model of the Earth's shape and gravity."""

    heading = "[earth]"

    model: Literal["wgs84", "sphere"] = "wgs84"
    radius_km: Annotated[float, Field(ge=6000, le=7000)] | None = None
    gm_km3_s2: Annotated[float, Field(ge=3e5, le=5e5)] | None = None
    j2: Annotated[float, Field(ge=0, le=0.01)] | None = None

    def build(self) -> Earth:
        earth = WGS84 if self.model == "wgs84" else SPHERE
        return replace(
            earth,
            radius_m=self.radius_km * 1e3 if self.radius_km else earth.radius_m,
            gm_m3_s2=self.gm_km3_s2 * 1e9 if self.gm_km3_s2 else earth.gm_m3_s2,
            **self.given("j2"),
        )


class OutputSection(Section):
    """The table `[output]`: which tables and optional columns are logged."""

    heading = "[output]"

    tables: Annotated[tuple[Table, ...], BeforeValidator(as_list), Field(min_length=1)] = (
        "links",
        "passes",
        "handovers",
        "paths",
        "service_spans",
    )
    extra_columns: Annotated[tuple[Extra, ...], BeforeValidator(as_list)] = ()
