"""The link budgets of TR 38.821, Table 6.1.3.3-1, term by term."""

import math
from dataclasses import replace

from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links
from simsat.link.budget import decibels
from simsat.link.levels import Levels, UplinkLevels
from simsat.studies.calibration.beam_drops import ReferenceLink
from simsat.studies.calibration.cases import DIRECTIONS, Case

# Zenith gas losses that were fitted to the published CNRs. Only one column uses them.
_IMPLIED_ZENITH_GAS_DB = {2e9: 0.04, 20e9: 0.26, 30e9: 0.24}


def link_budgets(case: Case) -> list[dict[str, float | str]]:
    """The downlink's and the uplink's row of link_budgets.csv."""
    site = ReferenceLink.of(case.budget_scenario())
    _, downlink, uplink = site.levels(site.link)
    terminal, payload = uplink.terminal, uplink.payload
    beam_hz = payload.radio.bandwidth_hz * payload.band_share
    ways: tuple[tuple[Levels | UplinkLevels, LinkChannel, Links, float, float], ...] = (
        (downlink, terminal.channel, site.link, beam_hz, case.downlink_cnr_db),
        (
            uplink,
            uplink.channel,
            uplink.links,
            terminal.radio.uplink_bandwidth_hz or beam_hz,
            case.uplink_cnr_db,
        ),
    )
    rows: list[dict[str, float | str]] = []
    for direction, (way, channel, link, bandwidth_hz, reference_db) in zip(
        DIRECTIONS, ways, strict=True
    ):
        (frequency_hz,), losses, air = (
            channel.frequencies_hz,
            channel.losses(link),
            channel.atmosphere,
        )
        elevation_deg, cnr_db = link.geometry.look.elevation_deg.item(), way.snr_db.item()
        only_gas = replace(air, scintillation=False, ionospheric_scintillation=False, margin_db=0.0)
        gas_db = only_gas.loss_db(
            frequency_hz, elevation_deg, altitude_m=link.geometry.altitude_m
        ).item()
        implied_db = _IMPLIED_ZENITH_GAS_DB[frequency_hz] / math.sin(math.radians(elevation_deg))
        satellite_db = decibels(link.satellite_end.antenna.peak_gain(frequency_hz)).item()
        rows.append(
            {
                "case": case.case,
                "direction": direction,
                "satellite": case.satellite,
                "terminal": case.terminal,
                "reuse": case.reuse,
                "frequency_hz": frequency_hz,
                "bandwidth_hz": bandwidth_hz,
                "elevation_deg": elevation_deg,
                "range_m": link.geometry.range_m.item(),
                "free_space_loss_db": losses.path_loss_db.item(),
                "gas_loss_db": gas_db,
                "scintillation_loss_db": losses.atmospheric_loss_db.item() - gas_db - air.margin_db,
                "shadow_margin_db": air.margin_db,
                "satellite_gain_dbi": satellite_db,
                "terminal_gain_dbi": losses.antenna_gain_db.item() - satellite_db,
                "coupling_loss_db": losses.coupling_loss_db.item(),
                "cnr_db": cnr_db,
                "reference_cnr_db": reference_db,
                "difference_db": cnr_db - reference_db,
                "cnr_with_implied_gas_db": cnr_db + gas_db - implied_db,
            }
        )
    return rows
