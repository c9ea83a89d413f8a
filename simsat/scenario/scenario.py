"""The validated description of a run."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, model_validator

from simsat.errors import InputError
from simsat.files.text import read_text
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.gateway_section import GatewaySection
from simsat.scenario.handover_preset import PRESET_KEYS
from simsat.scenario.handover_section import HandoverSection
from simsat.scenario.link_section import LinkSection
from simsat.scenario.loading.bundled import locate
from simsat.scenario.loading.messages import describe
from simsat.scenario.loading.overrides import apply_setting
from simsat.scenario.map_section import MapSection
from simsat.scenario.section import Section, as_list
from simsat.scenario.settings import (
    EarthSection,
    OutputSection,
    SimulationSection,
)
from simsat.scenario.terminals import TerminalSection
from simsat.scenario.toml_text import short_toml

if TYPE_CHECKING:
    import polars as pl
    from numpy.typing import ArrayLike

_LIMIT_BYTES = 20_000_000


class _WithFallback(dict[str, Any]):
    """A table that also answers for some keys that it does not list."""

    fallback: Mapping[str, Any] = {}

    def __missing__(self, key: str) -> Any:
        return self.fallback[key]

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, self.fallback.get(key, default))


class Scenario(Section):
    """The checked, immutable description of a run. Input files are read only when it is run.

    Read one with `from_file` or `from_dict`, or build it from the classes of `simsat.sections`. It
    prints as the keys that differ from their defaults. docs/reference/scenario.md lists them all.

    Attributes:
        simulation: Duration, step, date and seed.
        earth: The Earth model.
        constellation: The constellations, one or more.
        terminal: The terminals or groups of terminals. All but `coverage` need one.
        gateway: The gateways, if any.
        handover: The handover policy, its timers and the elevation mask.
        channel: The carriers and the channel model.
        link: The settings of the link budget.
        output: The tables and columns to log.
        map: The files of a real place, if any.

    Examples:
        >>> import simsat
        >>> simsat.Scenario.from_file("drive", {"simulation.seed": 7}).simulation.seed
        7
    """

    simulation: SimulationSection
    earth: EarthSection = EarthSection()
    constellation: Annotated[
        tuple[ConstellationSection, ...], BeforeValidator(as_list), Field(min_length=1)
    ]
    terminal: Annotated[tuple[TerminalSection, ...], BeforeValidator(as_list)] = ()
    gateway: Annotated[tuple[GatewaySection, ...], BeforeValidator(as_list)] = ()
    handover: HandoverSection = HandoverSection()
    channel: ChannelSection = ChannelSection()
    link: LinkSection = LinkSection()
    output: OutputSection = OutputSection()
    map: MapSection | None = None

    _file: Path | None = PrivateAttr(default=None)

    @classmethod
    def from_file(cls, path: str | Path, settings: Mapping[str, Any] | None = None) -> "Scenario":
        """Read a scenario file.

        Args:
            path: A TOML file, or the name of a bundled scenario.
            settings: Values that replace the file's, by keys such as "simulation.seed".
        """
        path = locate(str(path))
        text = read_text(path, limit_bytes=_LIMIT_BYTES)
        try:
            table = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}"
            ) from None
        return cls._checked(table, settings or {}, path)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Scenario":
        """Build a scenario from plain values.

        Args:
            table: The same tables as in a file. Paths are relative to the working directory.
        """
        return cls._checked(dict(table), {}, None)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, with the defaults filled in and absolute paths.

        The keys that `handover.preset` can fill are listed only if they were given, so that a
        preset means the same in a copy. Looking one up still gives the value in force.
        """
        tables = self.model_dump(mode="json", exclude_none=True)
        tables["handover"] = _WithFallback(tables["handover"])
        tables["handover"].fallback = self.handover.given(*PRESET_KEYS)
        return tables

    def with_settings(self, settings: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some keys changed.

        Args:
            settings: The new values, such as {"handover.policy": "a3", "terminal.car.speed_m_s":
                30}.
        """
        return self._checked(self.to_dict(), settings, self._file)

    def satellite_states(
        self, t_s: "ArrayLike", satellites: str | Sequence[str] | None = None
    ) -> "pl.DataFrame":
        """Compute the satellites' positions and velocities, as a run would, without running it.

        Args:
            t_s: (time,): seconds from the scenario's start.
            satellites: The satellites' names. By default, all.

        Returns:
            A row for each time and satellite that has not decayed: `t_s`, `satellite`, and the
                Earth-fixed `x_m`, `y_m`, `z_m`, `vx_m_s`, `vy_m_s` and `vz_m_s`.
        """
        from simsat.scenario.orbit_queries import satellite_states

        return satellite_states(self, t_s, satellites)

    def __repr__(self) -> str:
        """The keys that differ from their defaults, as in a file."""
        tables = self.model_dump(mode="json", exclude_defaults=True)
        return f"# Scenario{f' {self._file.name}' if self._file else ''}\n{short_toml(tables)}"

    __str__ = __repr__

    @classmethod
    def _checked(
        cls, table: dict[str, Any], settings: Mapping[str, Any], file: Path | None
    ) -> "Scenario":
        table = copy.deepcopy(table)
        for key, value in settings.items():
            apply_setting(table, key, value)
        try:
            scenario = cls.model_validate(
                table, context={"folder": file and file.absolute().parent}
            )
        except ValidationError as error:
            raise InputError(f"{file or 'The scenario'}: {describe(error, table)}") from None
        scenario._file = file and file.absolute()
        return scenario

    @model_validator(mode="after")
    def _check(self) -> Self:
        channel, uplinks_hz = self.channel, self.link.uplink_frequencies_hz
        vars(self)["handover"] = self.handover._filled(channel.frequencies_hz[0])
        if self.handover.min_elevation_deg < 0.0 and channel.model != "none":
            raise ValueError(
                "handover.min_elevation_deg is below 0, where no channel model holds. "
                'Raise it, or set channel.model = "none".'
            )
        for each in self.constellation:
            if (each.min_elevation_deg or 0.0) < 0.0 and channel.model != "none":
                raise ValueError(
                    f"the min_elevation_deg of {each.label} is below 0, where no channel model "
                    'holds. Raise it, or set channel.model = "none".'
                )
            if lacking := [f for f in each.frequencies_hz or () if f not in channel.frequencies_hz]:
                raise ValueError(
                    f"{each.label} sends at {lacking[0] / 1e9:g} GHz, which channel.frequencies_hz "
                    "lacks. List every constellation's carriers there."
                )
        if (
            channel.burst
            and (channel.burst.samples - 1) * channel.burst.interval_s
            > self.simulation.step_s - 1e-9
        ):
            raise ValueError(
                "channel.burst reaches the next step. Shorten it, or raise simulation.step_s."
            )
        if uplinks_hz and len(uplinks_hz) != len(channel.frequencies_hz):
            raise ValueError(
                "link.uplink_frequencies_hz needs one for each of channel.frequencies_hz."
            )
        if channel.model == "none" and set(self.output.tables) <= {"paths", "service_spans"}:
            table = self.output.tables[0]
            raise ValueError(
                f'channel.model = "none" has no {table}. Add another of output.tables.'
            )
        if (
            channel.model != "scatterer"
            and channel.model != "none"
            and any(t.scatterers for t in self.terminal)
        ):
            raise ValueError('a terminal\'s scatterers need channel.model = "scatterer".')
        return self


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    """Return the scenario that was given, or read it from its file."""
    if isinstance(scenario, str | Path):
        return Scenario.from_file(scenario)
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Give a scenario file or a Scenario, not a {type(scenario).__name__}. "
            "Scenario.from_dict makes one of a dict."
        )
    return scenario


def _toml_hint(text: str, error: Exception) -> str:
    number = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    hints = {
        r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
        r'"[^"]*\\': "Write paths with / or in single quotes.",
        r"[“”„‘’]": 'Use straight quotes (").',
        r"=\s*\d+[./-]\d+[./-]\d+": "Write a date as 2026-04-27T12:00:00Z.",
        r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
        r"=\s*[^\W\d]": "Put text in quotes.",
        r"^\s*[^\s=\[#][^=]*$": "Start a title or a comment with #.",
    }
    return next((f" {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
