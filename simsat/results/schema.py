"""The columns of a run's tables. docs/reference/tables.md says what each one means."""

import polars as pl

from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.scenario.connections import most_connections
from simsat.scenario.scenario import Scenario

Schema = dict[str, pl.DataType]

_NUMBER, _TEXT, _FLAG, _COUNT = pl.Float64(), pl.String(), pl.Boolean(), pl.Int32()
_PER_PATH = pl.List(pl.Float32)


def _numbers(names: str) -> Schema:
    return dict.fromkeys(names.split(), _NUMBER)


_SNAPSHOT = {
    "t_s": _NUMBER,
    "terminal": _TEXT,
    "satellite": _TEXT,
    "serving": _FLAG,
    **_numbers("frequency_hz elevation_deg azimuth_deg range_m"),
}
LINKS = {**_SNAPSHOT, **_numbers("range_rate_m_s delay_s doppler_hz doppler_rate_hz_s")}
SPREADS = ("delay_spread_s", "asa_deg", "esa_deg", "asd_deg", "esd_deg")
CHANNEL_COLUMNS = {
    "los": _FLAG,
    **_numbers("los_blend path_loss_db shadow_fading_db atmospheric_loss_db k_factor_db"),
    **dict.fromkeys(SPREADS, _NUMBER),
    **_numbers("xpr_db antenna_gain_db rx_power_dbm rsrp_dbm snr_db sinr_db uplink_snr_db"),
    **_numbers("throughput_bit_s uplink_throughput_bit_s"),
}
UPLINK_COLUMNS = _numbers("uplink_sinr_db")
LOAD_COLUMNS: Schema = {"load": _COUNT}
CONNECTION_COLUMNS: Schema = {"connection": _COUNT}
BEAM_COLUMNS: Schema = {"beam": _COUNT}
ZONE_COLUMNS: Schema = {"environment": _TEXT}
FEEDER_COLUMNS: Schema = {"gateway": _TEXT, "feeder_delay_s": _NUMBER}
EXTRA_COLUMNS: dict[str, Schema] = {
    "utc": {"utc": pl.Datetime("ns", "UTC")},
    "position": _numbers("latitude_deg longitude_deg altitude_m"),
    "satellite_position": _numbers("satellite_east_m satellite_north_m satellite_up_m"),
    "attitude": _numbers("satellite_bank_deg satellite_tilt_deg satellite_heading_deg"),
}
PATHS = {
    **_SNAPSHOT,
    **_numbers("doppler_hz latitude_deg longitude_deg heading_deg"),
    "los": _FLAG,
    **_numbers("los_blend atmospheric_loss_db xpr_db"),
    "rx_ports": _COUNT,
    "tx_ports": _COUNT,
    **dict.fromkeys(("power", *PATH_COLUMNS, "coefficient_re", "coefficient_im"), _PER_PATH),
    "path_id": pl.List(pl.Int32),
}
PASSES = {
    "terminal": _TEXT,
    "satellite": _TEXT,
    **_numbers("rise_s set_s max_elevation_deg"),
    "cut_by_start": _FLAG,
    "cut_by_end": _FLAG,
}
HANDOVERS = {
    "t_s": _NUMBER,
    **dict.fromkeys(("terminal", "event", "source", "target", "reason", "satellite"), _TEXT),
    **_numbers("interruption_s delay_jump_s doppler_jump_hz"),
    **dict.fromkeys(("source_beam", "target_beam", "beam"), _COUNT),
}
BEAM_SWITCHES = {
    "t_s": _NUMBER,
    "terminal": _TEXT,
    "satellite": _TEXT,
    "source_beam": _COUNT,
    "target_beam": _COUNT,
}
SERVICE_STATES = ("usable", "weak", "interrupted", "outage")
SERVICE_SPANS = {
    "terminal": _TEXT,
    **_numbers("start_s end_s"),
    "state": _TEXT,
    "two_way": _FLAG,
    **dict.fromkeys(("bits", "uplink_bits"), pl.Int64()),
}

# These three are written once, before the run.
TERMINALS = {
    "terminal": _TEXT,
    "environment": _TEXT,
    "entry": _COUNT,
    **_numbers("latitude_deg longitude_deg altitude_m max_speed_m_s"),
}
SATELLITES = {
    **dict.fromkeys(("satellite", "name", "constellation"), _TEXT),
    "removed_s": _NUMBER,
    "reason": _TEXT,
}
TRACKS = {"t_s": _NUMBER, "terminal": _TEXT, **_numbers("latitude_deg longitude_deg altitude_m")}


def table_schemas(scenario: Scenario) -> dict[str, Schema]:
    """The tables that a scenario logs, each with its columns."""
    has_channel = scenario.channel.model != "none"
    has_beams = any(section.beams for section in scenario.constellation)
    links = {
        **LINKS,
        **(CHANNEL_COLUMNS if has_channel else {}),
        **(UPLINK_COLUMNS if has_channel and scenario.link.uplink_interference else {}),
        **(BEAM_COLUMNS if has_beams else {}),
        **(LOAD_COLUMNS if any(section.capacity for section in scenario.constellation) else {}),
        **(FEEDER_COLUMNS if scenario.gateway else {}),
        **(ZONE_COLUMNS if scenario.map and scenario.map.zones else {}),
    }
    for group, columns in EXTRA_COLUMNS.items():
        links |= columns if group in scenario.output.extra_columns else {}
    every = {"links": links, "passes": PASSES, "handovers": HANDOVERS}
    every |= {"paths": PATHS, "service_spans": SERVICE_SPANS} if has_channel else {}
    schemas: dict[str, Schema] = {
        n: each for n, each in every.items() if n in scenario.output.tables
    }
    schemas |= {"beam_switches": BEAM_SWITCHES} if has_beams and "handovers" in schemas else {}
    own = CONNECTION_COLUMNS if most_connections(scenario) > 1 else {}
    return {name: each | own if "t_s" in each else each for name, each in schemas.items()}
