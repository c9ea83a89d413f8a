"""The CSV file of SIB19's ephemeris and timing advance (3GPP TS 38.331, NTN-Config).

OpenAirInterface takes the fields as the standard codes them. The same values are also given in
metres and microseconds.
"""

import numpy as np
import polars as pl

from simsat.array_types import Floats
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError, warn
from simsat.geometry.frames import (
    ACCELERATION_STEP_S,
    Motion,
    dot,
    look,
    range_acceleration_m_s2,
)
from simsat.orbits.gateways import Gateway, feeder_links
from simsat.orbits.states import states_at
from simsat.results.rebuilt import Rebuilt, changed
from simsat.scenario.orbit_queries import STATE_COLUMNS

COLUMNS = ("range_m", "delay_s", "doppler_hz")
# Each field's quantity, its step, and its least and greatest value.
_FIELDS = {
    **{f"position{a}-r17": (f"{a.lower()}_m", 1.3, -(2**25), 2**25 - 1) for a in "XYZ"},
    **{f"velocityV{a}-r17": (f"v{a.lower()}_m_s", 0.06, -(2**17), 2**17 - 1) for a in "XYZ"},
    "ta-Common-r17": ("ta_common_us", 4.072e-3, 0, 66_485_757),
    "ta-CommonDrift-r17": ("ta_common_drift_us_s", 2e-4, -257_303, 257_303),
    "ta-CommonDriftVariant-r17": ("ta_common_drift_variant_us_s2", 2e-5, 0, 28_949),
}
_ROUND_TRIP_US_PER_M = 2e6 / SPEED_OF_LIGHT_M_S
_SAME_RANGE_M = 1.3  # the step of a position


def sib19_columns(rows: pl.DataFrame, rebuilt: Rebuilt) -> pl.DataFrame:
    """The SIB19 columns for rows of one terminal's `links`; null where it has no satellite."""
    is_linked = rows["satellite"].is_not_null()
    linked, fleet = rows.filter(is_linked), rebuilt.network.fleet
    t_s, satellite = linked["t_s"].to_numpy(), rebuilt.indices(linked["satellite"])
    now, soon = (states_at(fleet, satellite, t_s + lead_s) for lead_s in (0.0, ACCELERATION_STEP_S))
    terminal = rebuilt.terminals.get(rows["terminal"][0])
    if terminal is None or not np.allclose(
        look(terminal.track.earth, terminal.track.motion(t_s), now).range_m,
        linked["range_m"].to_numpy(),
        rtol=0.0,
        atol=_SAME_RANGE_M,
    ):
        raise InputError(changed("its orbits and tracks"))
    table = coded(now, soon.velocity_m_s, fleet.gateways).with_columns(
        # In slots of 1 ms, and no less than the round trip (TS 38.213, 4.2).
        (linked["delay_s"] * 2e3).ceil().cast(pl.Int64).alias("cellSpecificKoffset-r17"),
        *linked.select("delay_s", "doppler_hz"),
    )
    return table.select(pl.all().gather(pl.when(is_linked).then(is_linked.cum_sum() - 1)))


def coded(satellite: Motion, later_m_s: Floats, gateways: tuple[Gateway, ...]) -> pl.DataFrame:
    """The quantities and their fields. `later_m_s` is the velocity `ACCELERATION_STEP_S` later.

    The timing reference point is the gateway or, where there is none, the satellite.
    """
    states = (*satellite.position_m.T, *satellite.velocity_m_s.T)
    values = dict(zip(STATE_COLUMNS, states, strict=True))
    zeros: Floats = np.zeros(len(later_m_s))
    range_m = rate_m_s = acceleration_m_s2 = zeros
    if gateways:
        gateway, range_m = feeder_links(gateways, satellite)
        places_m = np.vstack([each.track.motion(np.zeros(1)).position_m for each in gateways])
        offset_m = satellite.position_m - places_m[gateway]
        rate_m_s = dot(offset_m, satellite.velocity_m_s) / range_m
        acceleration_m_s2 = range_acceleration_m_s2(offset_m, satellite.velocity_m_s, later_m_s)
    values |= {
        "ta_common_us": range_m * _ROUND_TRIP_US_PER_M,
        "ta_common_drift_us_s": rate_m_s * _ROUND_TRIP_US_PER_M,
        # It multiplies the square of the time (TS 38.213, 4.2), and its field has no sign.
        "ta_common_drift_variant_us_s2": (acceleration_m_s2 / 2.0).clip(0.0) * _ROUND_TRIP_US_PER_M,
    }
    fields = []
    for name, (quantity, step, least, most) in _FIELDS.items():
        field = np.rint(values[quantity] / step)
        if (beyond := (field < least) | (field > most)).any():
            warn(f"{quantity} passes what SIB19 can hold, so {name} is empty in those rows.")
        fields.append(pl.Series(name, np.where(beyond, np.nan, field), nan_to_null=True))
    return pl.DataFrame(fields).cast(pl.Int64).hstack(pl.DataFrame(values))
