"""The columns of `links` and `paths` for one constellation's links.

A function that gives two dicts has first the (row, ...) arrays that all carriers share, and then
the (carrier, row, ...) ones. NaN stands for null.
"""

from typing import Any, cast

import numpy as np

from simsat.array_types import Floats
from simsat.channel.link_channel import LinkChannel, Losses
from simsat.channel.links import Links
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.channel.parameters.environment import XPR
from simsat.channel.synthesis.ray_sums import SplitComplex
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.earth import coordinates_deg
from simsat.geometry.frames import (
    ACCELERATION_STEP_S,
    attitude_deg,
    compass_deg,
    into_frame,
    range_acceleration_m_s2,
)
from simsat.link.levels import Levels, UplinkLevels
from simsat.link.network import Network, NetworkView, Payload
from simsat.link.uplink import slot_keys
from simsat.orbits.gateways import feeder_links
from simsat.results.schema import EXTRA_COLUMNS, SPREADS, Schema

Columns = dict[str, Any]


def link_columns(
    links: Links, frequencies_hz: tuple[float, ...], network: Network, schema: Schema
) -> tuple[Columns, Columns]:
    """The geometry."""
    geometry, look = links.geometry, links.geometry.look
    shared, own = _look_columns(links, frequencies_hz)
    shared |= {"range_rate_m_s": look.range_rate_m_s, "delay_s": look.delay_s}
    per_metre = np.array(frequencies_hz)[:, None] / SPEED_OF_LIGHT_M_S
    own["doppler_rate_hz_s"] = -per_metre * _range_acceleration_m_s2(links)
    if "gateway" in schema:
        gateways = network.fleet.gateways
        feeder = feeder_links(gateways, geometry.satellite)
        shared["gateway"] = np.array([each.name for each in gateways])[feeder.gateway]
        shared["feeder_delay_s"] = feeder.range_m / SPEED_OF_LIGHT_M_S
        shared["delay_s"] = look.delay_s + shared["feeder_delay_s"]
    if links.beam is not None:
        shared["beam"] = links.beam
    if "satellite_east_m" in schema:
        shared |= zip(EXTRA_COLUMNS["satellite_position"], look.local_m.T, strict=True)
    if "satellite_bank_deg" in schema:
        attitude = attitude_deg(geometry.up, geometry.satellite)
        shared |= zip(EXTRA_COLUMNS["attitude"], attitude, strict=True)
    return shared, own


def channel_columns(
    view: NetworkView,
    payload: Payload,
    links: Links,
    uplink_frequencies_hz: tuple[float, ...],
    others: Floats | None,
    interferer_seed: int | None = None,
) -> Columns:
    """(carrier, row): the LSPs and the budget. `others` is as in `Levels.sinr_db`.

    With an `interferer_seed`, the terminals of other beams disturb the uplink.
    """
    channel = view.equipment.channel
    losses = channel.losses(links, spreads=True)
    downlink = Levels.of(view.equipment, payload, links, losses)
    uplink = UplinkLevels.of(view.equipment, payload, links, losses, uplink_frequencies_hz)
    uplink_db = {"uplink_snr_db": uplink.snr_db}
    if interferer_seed is not None:
        sir_db = uplink.sir_db(slot_keys(interferer_seed, view.terminals, links))
        uplink_db["uplink_sinr_db"] = uplink.sinr_db(sir_db)
    levels = {
        "rx_power_dbm": downlink.rx_power_dbm,
        "rsrp_dbm": downlink.rsrp_dbm,
        "snr_db": downlink.snr_db,
        "sinr_db": downlink.sinr_db(others),
        **uplink_db,
    }
    if not (sends := payload.sends_on(channel.frequencies_hz)).all():
        levels = {name: np.where(sends[:, None], each, np.nan) for name, each in levels.items()}
    return propagation_columns(channel, links, losses) | levels


def propagation_columns(channel: LinkChannel, links: Links, losses: Losses) -> Columns:
    """(carrier, row): what the radios have no part in."""
    large_scale = losses.large_scale
    with np.errstate(divide="ignore"):
        k_factor_db = 10.0 * np.log10(large_scale.direct_gain / large_scale.scattered_gain)
    return {
        **_los_columns(channel, links, large_scale.blend),
        "path_loss_db": losses.path_loss_db,
        "shadow_fading_db": losses.shadow_fading_db,
        "atmospheric_loss_db": losses.atmospheric_loss_db,
        "k_factor_db": np.where(np.isfinite(k_factor_db), k_factor_db, np.nan),
        **dict(zip(SPREADS, np.moveaxis(channel.spreads(links, large_scale), -1, 0), strict=True)),
        "xpr_db": large_scale.values[..., XPR],
        "antenna_gain_db": losses.antenna_gain_db,
    }


def path_columns(channel: LinkChannel, links: Links) -> tuple[Columns, Columns]:
    geometry, end = links.geometry, links.terminal_end
    ports = end.antenna.ports, links.satellite_end.antenna.ports
    paths = channel.paths(links, channel.empty(len(links), *ports, split=True))
    shared, own = _look_columns(links, channel.frequencies_hz)
    shared |= zip(PATH_COLUMNS, paths.table, strict=True)
    shared["path_id"] = paths.path_id
    shared["latitude_deg"], shared["longitude_deg"] = coordinates_deg(geometry.up)
    if end.pointing.mode == "heading":
        east, north, _ = into_frame(geometry.local_frame, links.forward).T
        shared["heading_deg"] = compass_deg(east, north)
    real, imaginary = cast(SplitComplex, paths.coefficients).parts
    shared["rx_ports"], shared["tx_ports"] = (np.full(len(links), n) for n in ports)
    return shared, own | {
        **_los_columns(channel, links, paths.blend),
        "atmospheric_loss_db": channel.atmosphere_db(geometry),
        "xpr_db": paths.xpr_db,
        "power": paths.power,
        "coefficient_re": real,
        "coefficient_im": imaginary,
    }


def _range_acceleration_m_s2(links: Links) -> Floats:
    now, soon = links.geometry, links.at(slice(None), links.t_s + ACCELERATION_STEP_S).geometry
    closing, later = (g.satellite.velocity_m_s - g.terminal.velocity_m_s for g in (now, soon))
    return range_acceleration_m_s2(now.offset_m, closing, later)


def _los_columns(channel: LinkChannel, links: Links, blend: Floats) -> Columns:
    blends = channel.obstruction.carrier_blends(links.geometry, channel.frequencies_hz, blend)
    return {"los": blends > 0.0, "los_blend": blends}


def _look_columns(links: Links, frequencies_hz: tuple[float, ...]) -> tuple[Columns, Columns]:
    look = links.geometry.look
    shared = {
        "elevation_deg": look.elevation_deg,
        "azimuth_deg": look.azimuth_deg,
        "range_m": look.range_m,
    }
    return shared, {"doppler_hz": np.array([look.doppler_hz(f) for f in frequencies_hz])}
