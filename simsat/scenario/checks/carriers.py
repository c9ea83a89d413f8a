"""The uplink's carriers, and warnings of equipment that does not fit a carrier."""

from simsat.channel.parameters.environment import FREQUENCY_RANGE_HZ
from simsat.channel.parameters.p681 import LOWEST_MEASURED_DEG
from simsat.channel.parameters.tr38811 import warn_outside_bands
from simsat.errors import warn
from simsat.scenario.constellations import ConstellationSection, fits_band, lowest_mask_deg
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import TerminalSection


def check_carriers(scenario: Scenario) -> tuple[float, ...]:
    """Warn of carriers that the model or a preset is not meant for, and return the uplink's."""
    carriers_hz = scenario.channel.frequencies_hz
    paired_hz: dict[float, float] = {}
    for section in equipped(scenario):
        presets = section.radio_presets
        meant_hz = [each.downlink_hz for each in presets.values()]
        paired_hz |= {each.downlink_hz: each.uplink_hz for each in presets.values()}
        chosen_hz = section.frequencies_hz if isinstance(section, ConstellationSection) else None
        key = f"the frequencies_hz of {section.name or 'its constellation'}"
        if not any(fits_band(f, own_hz) for f in chosen_hz or carriers_hz for own_hz in meant_hz):
            for name, own_hz in zip(presets, meant_hz, strict=True):
                warn(
                    f"The radio preset {name} is meant for {own_hz / 1e9:g} GHz, "
                    f"which {key if chosen_hz else 'channel.frequencies_hz'} lacks."
                )
    uplinks_hz = scenario.link.uplink_frequencies_hz or tuple(
        paired_hz.get(f, f) for f in carriers_hz
    )
    low, high = FREQUENCY_RANGE_HZ
    for frequency_hz in dict.fromkeys((*carriers_hz, *uplinks_hz)):
        if not scenario.channel.draws_lsps:
            break
        if scenario.channel.parameters == "tr38811":
            warn_outside_bands(frequency_hz)
        elif not low <= frequency_hz <= high:
            warn(
                f"The parameter tables hold for {low / 1e9:g}–{high / 1e9:g} GHz, "
                f"and are extrapolated to {frequency_hz / 1e9:g} GHz."
            )
    is_p681 = scenario.channel.parameters == "p681" and scenario.channel.draws_lsps
    if is_p681 and lowest_mask_deg(scenario) < LOWEST_MEASURED_DEG:
        warn(
            f"P.681 was measured from {LOWEST_MEASURED_DEG:g}° of elevation up. Lower satellites "
            "take those values, and are blocked too seldom. To leave them out, raise "
            "handover.min_elevation_deg."
        )
    return uplinks_hz


def equipped(scenario: Scenario) -> list[ConstellationSection | TerminalSection]:
    terminals = [own for each in scenario.terminal for _, own in each.per_connection()]
    return [*scenario.constellation, *terminals]
