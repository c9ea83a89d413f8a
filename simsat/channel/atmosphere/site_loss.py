"""Gas, cloud and rain in the climate of a place. Needs the `itu` extra.

Arrays are (row,), and `sine` is that of the elevation.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr

from simsat.array_types import Floats
from simsat.channel.atmosphere import climate
from simsat.channel.atmosphere.gas import air_mass, reference_layers
from simsat.channel.atmosphere.rain import RAREST_PERCENT, rain_loss_db
from simsat.channel.atmosphere.rain_field import rain_field

# P.618-14, section 2.5. Its total has no rain above this share of the year. Below, gas and cloud
# keep their values at this share, since the rain loss holds the rest.
RAINY_PERCENT = 5.0

# P.840 knows nothing of altitude and ends at 5° of elevation. These two are assumptions: liquid
# cloud ends above every ground station and below cruising aircraft, and has this scale height.
_CLOUD_TOP_KM = (6.0, 8.0)
_CLOUD_HEIGHT_KM = 2.0

# Grids for the gas tables. P.676's altitude term for vapour is steep at 0 and ends at 4 km.
_OXYGEN_GRID = (np.arange(-1.0, 21.0), np.linspace(220, 310, 10), np.array([0.0, 20.0, 40.0]))
_COLUMN_KG_M2 = np.geomspace(0.1, 300, 100)
_VAPOUR_ALTITUDE_KM = np.linspace(0, 2, 41) ** 2


class Place(NamedTuple):
    """Where each row's terminal is."""

    latitude_deg: Floats
    longitude_deg: Floats
    altitude_km: Floats


def gas_and_cloud_db(
    frequency_hz: float, percent: float, sine: Floats, place: Place
) -> tuple[Floats, Floats]:
    """The losses to gas (P.676) and cloud (P.840) that go with `percent` in P.618's total."""
    held_percent = max(percent, RAINY_PERCENT)
    temperature_k, cloud_kg_m2, column_kg_m2, density_g_m3 = climate.air(held_percent, *place)
    tables = _tables(frequency_hz)
    oxygen_db = np.exp(tables.log_oxygen_db((place.altitude_km, temperature_k, density_g_m3)))
    vapour_db = column_kg_m2 * np.interp(column_kg_m2, _COLUMN_KG_M2, tables.vapour_db_m2_kg)
    vapour_db *= np.interp(place.altitude_km, _VAPOUR_ALTITUDE_KM, tables.vapour_altitude_factor)
    oxygen, vapour = reference_layers(frequency_hz)
    gas_db = oxygen_db * air_mass(sine, oxygen.height_km)
    gas_db += vapour_db * air_mass(sine, vapour.height_km)
    overhead_kg_m2 = cloud_kg_m2 * np.interp(place.altitude_km, _CLOUD_TOP_KM, [1.0, 0.0])
    return gas_db, tables.cloud_db_m2_kg * overhead_kg_m2 * air_mass(sine, _CLOUD_HEIGHT_KM)


def rain_series_db(
    frequency_hz: float, tilt_deg: float, seed: int, t_s: Floats, sine: Floats, place: Place
) -> Floats:
    """The rain loss at each instant: P.618's for a percentage that is as rare as the rain field."""
    where = place.latitude_deg, place.longitude_deg
    percent = 100 * ndtr(-rain_field(seed, t_s, *where))
    rain_percent = climate.rain_percent(*where)
    wet = percent < rain_percent
    loss_db = np.zeros(len(t_s))
    if wet.any():
        # P.618's curve never reaches zero, so the lighter half of the rain is tapered to it.
        taper = np.minimum(2 * (1 - percent[wet] / rain_percent[wet]), 1.0)
        percent = np.maximum(percent[wet], RAREST_PERCENT)
        wet_place = (coordinate[wet] for coordinate in place)
        loss_db[wet] = taper * rain_loss_db(frequency_hz, tilt_deg, percent, sine[wet], *wet_place)
    return loss_db


class _Tables(NamedTuple):
    """Zenith losses on one carrier. itur computes gas a row at a time, too slowly for a run."""

    log_oxygen_db: RegularGridInterpolator
    vapour_db_m2_kg: Floats
    vapour_altitude_factor: Floats
    cloud_db_m2_kg: float


@lru_cache(maxsize=256)
def _tables(frequency_hz: float) -> _Tables:
    f_ghz = frequency_hz / 1e9
    grid = np.meshgrid(*_OXYGEN_GRID, indexing="ij")
    altitude_km, temperature_k, density_g_m3 = (axis.ravel() for axis in grid)
    air = climate.itu835.standard_pressure(altitude_km).value, density_g_m3, temperature_k
    height_km = climate.itu676.slant_inclined_path_equivalent_height(f_ghz, *air).value[:, 0]
    oxygen_db = climate.itu676.gamma0_exact(f_ghz, *air).value * height_km
    log_oxygen_db = np.log(oxygen_db).reshape(grid[0].shape)

    def vapour_db(column_kg_m2: Floats | float, altitude_km: Floats | float) -> Floats:
        zenith = climate.itu676.zenit_water_vapour_attenuation
        # Below 20 GHz itur's altitude term can overflow, and is then discarded.
        with np.errstate(over="ignore"):
            return zenith(np.zeros(1), 0.0, 1.0, f_ghz, V_t=column_kg_m2, h=altitude_km).value

    by_altitude_db = vapour_db(1.0, _VAPOUR_ALTITUDE_KM)
    return _Tables(
        RegularGridInterpolator(_OXYGEN_GRID, log_oxygen_db, bounds_error=False, fill_value=None),
        vapour_db(_COLUMN_KG_M2, 0.0) / _COLUMN_KG_M2,
        by_altitude_db / by_altitude_db[0],
        float(climate.itu840.specific_attenuation_coefficients(f_ghz, 0.0)),
    )
