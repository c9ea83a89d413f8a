"""The tables of a scenario as typed classes, from which a `Scenario` can be built in Python.

Their keywords are the keys of docs/reference/scenario.md, and a mistake raises `InputError`.

>>> from simsat import Scenario
>>> scenario = Scenario(
...     simulation=SimulationSection(duration_s=600),
...     constellation=[ConstellationSection(kind="preset", preset="iridium")],
...     terminal=[TerminalSection(latitude_deg=48.1, longitude_deg=11.6)],
... )
>>> scenario.terminal[0]
TerminalSection(latitude_deg=48.1, longitude_deg=11.6)
"""

from simsat.scenario.channel_section import BlockageSection, BurstSection, ChannelSection
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.equipment import (
    AntennaSection,
    BeamsSection,
    SatellitePointingSection,
    SatelliteRadioSection,
    SteeringSection,
    TerminalPointingSection,
    TerminalRadioSection,
)
from simsat.scenario.gateway_section import GatewaySection
from simsat.scenario.handover_section import HandoverSection
from simsat.scenario.link_section import LinkSection
from simsat.scenario.map_section import MapSection
from simsat.scenario.settings import EarthSection, OutputSection, SimulationSection
from simsat.scenario.terminals import (
    ConnectionSection,
    DistributionSection,
    GroundSection,
    RegionSection,
    ScatterersSection,
    TerminalSection,
)

__all__ = [
    "AntennaSection",
    "BeamsSection",
    "BlockageSection",
    "BurstSection",
    "ChannelSection",
    "ConnectionSection",
    "ConstellationSection",
    "DistributionSection",
    "EarthSection",
    "GatewaySection",
    "GroundSection",
    "HandoverSection",
    "LinkSection",
    "MapSection",
    "OutputSection",
    "RegionSection",
    "SatellitePointingSection",
    "SatelliteRadioSection",
    "ScatterersSection",
    "SimulationSection",
    "SteeringSection",
    "TerminalPointingSection",
    "TerminalRadioSection",
    "TerminalSection",
]
