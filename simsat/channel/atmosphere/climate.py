"""The ITU-R's climate maps, read through itur and cached on a lattice. Needs the `itu` extra."""

import threading
import warnings
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import SimsatWarning

# Importing itur would silence numpy's division warnings for the whole program.
with np.errstate():
    from itur.models import itu676, itu835, itu836, itu837, itu838, itu839, itu840, itu1510

_EDITIONS = {itu676: 12, itu835: 6, itu836: 6, itu837: 7, itu838: 3, itu839: 4, itu840: 7}

# The finest map's grid. Those of rain height, cloud, vapour and temperature are multiples of it,
# so interpolating between nodes gives what interpolating the map gives.
_STEP_DEG = 0.125
_COLUMNS = round(360 / _STEP_DEG)
_ROWS = round(180 / _STEP_DEG)
# The maps of cloud and vapour have a gap at 88.875° N, which reaches results from 86.625°.
_CAP_DEG = 86.5
CACHED_CELLS = 50_000
_LEVELS_KM = np.array([0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0])

# itur loads its maps on first use, and another thread could see one half loaded.
_LOCK = threading.Lock()


class Lattice:
    """A smooth function of place, interpolated bilinearly between nodes that are read on demand.

    `read` takes latitudes and longitudes (node,) and gives (field, node).
    """

    def __init__(self, read: Callable[[Floats, Floats], Floats]) -> None:
        self._read = read
        self._cells: dict[int, Floats] = {}

    def at(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """(field, row) at places (row,)."""
        y = (latitude_deg + 90) / _STEP_DEG
        x = longitude_deg / _STEP_DEG
        south, west = np.minimum(np.floor(y), _ROWS - 1), np.floor(x)
        cells, which = np.unique(south * _COLUMNS + west % _COLUMNS, return_inverse=True)
        sw, se, nw, ne = self._corners(cells.astype(int).tolist())[:, :, which]
        x, y = x - west, y - south
        return (1 - y) * ((1 - x) * sw + x * se) + y * ((1 - x) * nw + x * ne)

    def _corners(self, cells: list[int]) -> Floats:
        """(corner, field, cell)."""
        with _LOCK:
            if len(self._cells) > CACHED_CELLS:
                self._cells.clear()
            missing = [cell for cell in cells if cell not in self._cells]
            if missing:
                row, column = np.divmod(np.array(missing)[:, None], _COLUMNS)
                row, column = row + np.array([0, 0, 1, 1]), column + np.array([0, 1, 0, 1])
                values = self._nodes(row.ravel(), column.ravel() % _COLUMNS)
                self._cells.update(zip(missing, np.split(values.T, len(missing)), strict=True))
            return np.stack([self._cells[cell] for cell in cells], axis=-1)

    def _nodes(self, row: Ints, column: Ints) -> Floats:
        """(field, node). Inside a polar cap, values run from its rim's to the rim's mean."""
        latitude_deg = row * _STEP_DEG - 90
        values = self._read(np.clip(latitude_deg, -_CAP_DEG, _CAP_DEG), column * _STEP_DEG)
        for rim_deg in (-_CAP_DEG, _CAP_DEG):
            share = (latitude_deg * np.sign(rim_deg) - _CAP_DEG) / (90 - _CAP_DEG)
            inside = share > 0
            if inside.any():
                rim = self._read(np.full(36, rim_deg), np.arange(0.0, 360.0, 10.0))
                pole = rim.mean(axis=1, keepdims=True)
                values[:, inside] += share[inside] * (pole - values[:, inside])
        return values.astype(np.float32)


def warn_of_other_editions() -> None:
    """itur's editions are global settings, which a program or a later release may change."""
    for module, edition in _EDITIONS.items():
        if module.get_version() != edition:
            name = "P." + module.__name__.rpartition("itu")[2]
            warnings.warn(
                f"itur is set to ITU-R {name}-{module.get_version()}, but simsat is validated "
                f"with {name}-{edition}. To use that, call {module.__name__}.change_version"
                f"({edition}).",
                SimsatWarning,
                stacklevel=2,
            )


def rain_rate_and_height(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """(2, row): mm/h exceeded for 0.01 % of the year (P.837), and rain height in km (P.839)."""
    return _RAIN.at(latitude_deg, longitude_deg)


def rain_percent(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """(row,): how much of the year it rains (P.837)."""
    return _RAIN_PERCENT.at(latitude_deg, longitude_deg)[0]


def air(
    percent: float, latitude_deg: Floats, longitude_deg: Floats, altitude_km: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The air above each place, each (row,).

    Mean temperature in K (P.1510), then what is exceeded for `percent` of the year: cloud water in
    kg/m² (P.840), and vapour in kg/m² overhead and in g/m³ at the altitude (P.836).
    """
    fields = _air_lattice(percent).at(latitude_deg, longitude_deg)
    profiles = fields[2:].reshape(2, len(_LEVELS_KM), -1)
    level = np.searchsorted(_LEVELS_KM[1:-1], altitude_km)
    rows = np.arange(len(level))
    below, above = profiles[:, level, rows], profiles[:, level + 1, rows]
    share = (altitude_km - _LEVELS_KM[level]) / np.diff(_LEVELS_KM)[level]
    column_kg_m2, density_g_m3 = below * np.exp(share * np.log(above / below))
    return fields[0], fields[1], column_kg_m2, density_g_m3


def _read_rain(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    rate = itu837.rainfall_rate(latitude_deg, longitude_deg, 0.01)
    return np.stack([rate.value, itu839.rain_height(latitude_deg, longitude_deg).value])


def _read_rain_percent(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    return itu837.rainfall_probability(latitude_deg, longitude_deg).value[None]


def _read_air(percent: float, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    temperature = itu1510.surface_mean_temperature(latitude_deg, longitude_deg)
    cloud = itu840.columnar_content_reduced_liquid(latitude_deg, longitude_deg, percent)
    grid = np.broadcast_arrays(latitude_deg, longitude_deg, _LEVELS_KM[:, None])
    latitudes, longitudes, levels = (axis.ravel() for axis in grid)
    profiles = [
        vapour(latitudes, longitudes, percent, levels).value.reshape(len(_LEVELS_KM), -1)
        for vapour in (itu836.total_water_vapour_content, itu836.surface_water_vapour_density)
    ]
    return np.vstack([temperature.value, cloud.value, *profiles])


@lru_cache(maxsize=4)
def _air_lattice(percent: float) -> Lattice:
    return Lattice(partial(_read_air, percent))


_RAIN = Lattice(_read_rain)
_RAIN_PERCENT = Lattice(_read_rain_percent)
