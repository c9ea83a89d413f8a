"""The CSV file of SIB19's ephemeris and timing advance (3GPP TS 38.331, NTN-Config).

OpenAirInterface takes the fields as the standard codes them. The same values are also given in
metres and microseconds.
"""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from simsat.array_types import Floats, Ints
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError, warn
from simsat.geometry.frames import (
    ACCELERATION_STEP_S,
    Motion,
    dot,
    look,
    range_acceleration_m_s2,
)
from simsat.link.network import Terminal
from simsat.orbits.constellation import LOOK_AHEAD_S
from simsat.orbits.ephemeris import Ephemeris, Fleet
from simsat.orbits.gateways import Gateway, feeder_links
from simsat.orbits.passes import find_passes
from simsat.orbits.states import states_at, windows
from simsat.results.rebuilt import changed
from simsat.results.run import Run
from simsat.scenario.orbit_queries import STATE_COLUMNS

COLUMNS = ("range_m", "delay_s", "doppler_hz")
KOFFSET, VALIDITY = "cellSpecificKoffset-r17", "ntn-UlSyncValidityDuration-r17"
# The examples of OpenAirInterface's NTN guide: seconds for LEO, MEO and GEO, and the distances from
# the Earth's centre that part those orbits.
_VALIDITY_S, _ORBIT_RADII_M = np.array([5, 20, 240]), (8.4e6, 40e6)
_T_SERVICE_EPOCH = datetime(1900, 1, 1, tzinfo=UTC)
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


def sib19_columns(rows: pl.DataFrame, run: Run) -> pl.DataFrame:
    """The SIB19 columns for rows of one terminal's `links`; null where it has no satellite."""
    is_linked, rebuilt = rows["satellite"].is_not_null(), run._rebuilt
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
    orbit = np.searchsorted(_ORBIT_RADII_M, np.linalg.norm(now.position_m, axis=-1))
    table = coded(now, soon.velocity_m_s, fleet.gateways).with_columns(
        # In slots of 1 ms, and no less than the round trip (TS 38.213, 4.2).
        (linked["delay_s"] * 2e3).ceil().cast(pl.Int64).alias(KOFFSET),
        *linked.select("delay_s", "doppler_hz"),
        pl.Series(VALIDITY, _VALIDITY_S[orbit]),
        pl.Series("t_service_s", _sets_s(fleet, terminal, satellite, t_s), nan_to_null=True),
    )
    if run.start is not None:  # in steps of 10 ms
        since_s = pl.col("t_service_s") + (run.start - _T_SERVICE_EPOCH).total_seconds()
        table = table.with_columns((100.0 * since_s).floor().cast(pl.Int64).alias("t-Service-r17"))
    return table.select(pl.all().gather(pl.when(is_linked).then(is_linked.cum_sum() - 1)))


def _sets_s(fleet: Fleet, terminal: Terminal, satellite: Ints, t_s: Floats) -> Floats:
    """(row,): when the satellite leaves the terminal's sky, to the millisecond. NaN if not soon."""
    set_s = np.full(len(t_s), np.nan)
    for rows in windows(t_s):
        span_s = t_s[rows].min(), t_s[rows].max() + LOOK_AHEAD_S + 1.0
        ephemeris = Ephemeris(fleet, *span_s, np.unique(satellite[rows]))
        passes = find_passes(ephemeris, [terminal.track], [terminal.mask])
        # Complex numbers sort by their real part first.
        sets = np.append(np.sort(passes.satellite + 1j * passes.set_s), np.inf)
        found = sets[sets.searchsorted(satellite[rows] + 1j * (t_s[rows] - 1e-3))]
        is_soon = (found.real == satellite[rows]) & (found.imag <= t_s[rows] + LOOK_AHEAD_S)
        set_s[rows] = np.where(is_soon, found.imag.round(3), np.nan)
    return set_s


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
