"""The loss that the atmosphere adds to a link."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.threads import chunks
from simsat.array_types import Floats
from simsat.channel.atmosphere.gas import FLAT_SINE, reference_gas_loss_db, share_above
from simsat.errors import InputError

# 3GPP TR 38.811, Table 6.6.6.2.1-1.
_SCINTILLATION_ELEVATION_DEG = np.arange(10.0, 91.0, 10.0)
_SCINTILLATION_DB = np.array([1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12])
_SCINTILLATION_FROM_HZ = 6e9
# An assumption: above a terminal, turbulence thins as water vapour does in ITU-R P.835.
_TURBULENCE_HEIGHT_KM = 2.0
# TR 38.811, 6.6.6.1.4: the peak-to-peak fluctuation at 4 GHz that is exceeded 1 % of the time.
_IONOSPHERE_AT_4_GHZ_DB = 1.1

# ITU-R P.618-13, section 3: the atmosphere's mean radiating temperature, and the cosmic background.
_RADIATING_K, _COSMIC_K = 275.0, 2.7

_CHUNK_ROWS = 8192


def scintillation_loss_db(frequency_hz: float, elevation_deg: ArrayLike) -> Floats:
    """Return TR 38.811's tropospheric scintillation loss in dB.

    Its Ka-band table serves every carrier from 6 GHz up; below that the loss is zero. The table is
    interpolated linearly, extended from 10° to 5° by P.618's law sin(elevation)^-1.2, and held
    below 5°.

    Args:
        frequency_hz: The carrier.
        elevation_deg: The satellite's elevation, in any shape.
    """
    elevation = np.asarray(elevation_deg, dtype=float)
    if frequency_hz < _SCINTILLATION_FROM_HZ:
        return np.zeros(elevation.shape)
    lowest_sine = _sine(_SCINTILLATION_ELEVATION_DEG[0])
    growth = (lowest_sine / np.clip(_sine(elevation), FLAT_SINE, lowest_sine)) ** 1.2
    return np.interp(elevation, _SCINTILLATION_ELEVATION_DEG, _SCINTILLATION_DB) * growth


def ionospheric_loss_db(frequency_hz: float) -> float:
    """TR 38.811's ionospheric scintillation fade: 2.2 dB at 2 GHz, and zero from 6 GHz up."""
    if frequency_hz >= _SCINTILLATION_FROM_HZ:
        return 0.0
    return _IONOSPHERE_AT_4_GHZ_DB * (frequency_hz / 4e9) ** -1.5 / 2.0**0.5


@dataclass(frozen=True)
class Atmosphere:
    """The atmospheric losses of a link. docs/model/atmosphere.md describes the models.

    Attributes:
        gas: Include gaseous absorption.
        scintillation: Include tropospheric scintillation.
        exceedance_percent: Use the gas, cloud and rain loss that the terminal's place exceeds for
            this share of an average year. It needs the itur package.
        rain_series: Make rain come and go over time instead. It needs the itur package too.
        seed: The seed of that rain.
        polarization_tilt_deg: The tilt from the horizontal, for rain. 45° stands for circular.
        ionospheric_scintillation: Include ionospheric scintillation.
        margin_db: A fixed loss that adds no noise.
        from_altitude: Count gas and scintillation from the terminal's altitude, not sea level.
        nearest_elevation: Take scintillation at the nearest tabulated elevation.
    """

    gas: bool = True
    scintillation: bool = False
    exceedance_percent: float | None = None
    rain_series: bool = False
    seed: int = 0
    polarization_tilt_deg: float = 45.0
    ionospheric_scintillation: bool = False
    margin_db: float = 0.0
    from_altitude: bool = False
    nearest_elevation: bool = False

    def __post_init__(self) -> None:
        if self.exceedance_percent is not None and not 0.001 <= self.exceedance_percent <= 50:
            raise InputError(
                f"exceedance_percent is {self.exceedance_percent:g}, but ITU-R P.618 holds from "
                "0.001 to 50. Give the share of the year in which the loss is exceeded: "
                "0.1 for an availability of 99.9 %."
            )
        if not np.isfinite(self.polarization_tilt_deg):
            raise InputError(
                f"polarization_tilt_deg is {self.polarization_tilt_deg}. Give an angle: "
                "0 for horizontal, 90 for vertical or 45 for circular polarisation."
            )
        if not 0.0 <= self.margin_db <= 100.0:
            raise InputError(f"margin_db is {self.margin_db:g}. Give a loss from 0 to 100 dB.")
        if self.needs_site:
            self._require_itur()

    @property
    def needs_site(self) -> bool:
        """Whether `loss_db` needs each row's time and place."""
        return self.exceedance_percent is not None or self.rain_series

    def loss_db(
        self,
        frequency_hz: float,
        elevation_deg: ArrayLike,
        t_s: ArrayLike | None = None,
        latitude_deg: ArrayLike | None = None,
        longitude_deg: ArrayLike | None = None,
        altitude_m: ArrayLike | None = None,
    ) -> Floats:
        """Return the (row,) loss in dB. Each array is (row,) or broadcasts to it.

        A row's value does not depend on other rows.

        Args:
            frequency_hz: The carrier.
            elevation_deg: The satellite's elevation.
            t_s: The time in seconds, for `rain_series`.
            latitude_deg: The terminal's latitude, if `needs_site`.
            longitude_deg: Its longitude, if `needs_site`.
            altitude_m: Its altitude, if `needs_site` or `from_altitude`.
        """
        place = latitude_deg, longitude_deg, altitude_m
        return self.loss_and_noise(frequency_hz, elevation_deg, t_s, *place)[0]

    def loss_and_noise(
        self,
        frequency_hz: float,
        elevation_deg: ArrayLike,
        t_s: ArrayLike | None = None,
        latitude_deg: ArrayLike | None = None,
        longitude_deg: ArrayLike | None = None,
        altitude_m: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Return `loss_db`, and the (row,) rise of the sky's noise temperature in kelvin.

        The rise is that of cloud and rain over the clear sky, whose gas is part of a terminal's
        antenna temperature. Scintillation absorbs nothing, and so adds no noise.

        Args:
            frequency_hz: The carrier.
            elevation_deg: The satellite's elevation.
            t_s: As in `loss_db`.
            latitude_deg: As in `loss_db`.
            longitude_deg: As in `loss_db`.
            altitude_m: As in `loss_db`.
        """
        frequency_hz = float(frequency_hz)
        sine = _sine(elevation_deg)
        gas_db: Floats | float = 0.0
        fade_db = np.zeros(sine.shape)
        if self.needs_site:
            columns = _site_columns(
                t_s=t_s if self.rain_series else 0.0,
                latitude_deg=latitude_deg,
                longitude_deg=longitude_deg,
                altitude_m=altitude_m,
            )
            gas_db, fade_db = self._site_db(frequency_hz, np.broadcast_arrays(sine, *columns))
        start_m = _finite("altitude_m", altitude_m) if self.from_altitude else None
        if self.gas and self.exceedance_percent is None:
            gas_db = reference_gas_loss_db(frequency_hz, sine, start_m)
        gas_db = gas_db if self.gas else 0.0
        noise_k = np.zeros(fade_db.shape)
        if self.needs_site:
            noise_k = _sky_temperature_k(gas_db + fade_db) - _sky_temperature_k(gas_db)
        if self.scintillation:
            above = 1.0 if start_m is None else share_above(start_m, _TURBULENCE_HEIGHT_KM)
            # ITU-R P.618-14, section 2.5.
            if self.nearest_elevation:
                elevation_deg = 10.0 * np.maximum(np.floor(np.divide(elevation_deg, 10) + 0.5), 1)
            fade_db = np.hypot(fade_db, above * scintillation_loss_db(frequency_hz, elevation_deg))
        if self.ionospheric_scintillation:
            fade_db = fade_db + ionospheric_loss_db(frequency_hz)
        return fade_db + gas_db + self.margin_db, noise_k

    def _site_db(self, frequency_hz: float, columns: Sequence[Floats]) -> Floats:
        """(2, row): the site's gas loss, and that of its cloud and rain."""
        from simsat.channel.atmosphere import rain, site_loss

        if not 1e9 <= frequency_hz <= 55e9:
            raise InputError(
                f"Rain loss is modelled from 1 to 55 GHz, and a carrier is at {frequency_hz:g} Hz. "
                "Give frequencies in Hz, or leave out exceedance_percent and rain_series."
            )
        percent, carrier = self.exceedance_percent, (frequency_hz, self.polarization_tilt_deg)
        flat = [column.ravel() for column in columns]
        loss_db = np.zeros((2, columns[0].size))
        for rows in chunks(columns[0].size, _CHUNK_ROWS):
            sine, t_s, latitude_deg, longitude_deg, altitude_m = (column[rows] for column in flat)
            place = site_loss.Place(latitude_deg, longitude_deg, altitude_m / 1000)
            if percent is not None:
                loss_db[:, rows] = site_loss.gas_and_cloud_db(frequency_hz, percent, sine, place)
            if self.rain_series:
                loss_db[1, rows] += site_loss.rain_series_db(*carrier, self.seed, t_s, sine, place)
            elif percent is not None and percent <= site_loss.RAINY_PERCENT:
                loss_db[1, rows] += rain.rain_loss_db(*carrier, percent, sine, *place)
        return loss_db.reshape(2, *columns[0].shape)

    def _require_itur(self) -> None:
        try:
            import_module("simsat.channel.atmosphere.climate").warn_of_other_editions()
        except ImportError as error:
            key = "rain_series" if self.rain_series else "exceedance_percent"
            raise InputError(
                f"{key} needs the ITU-R's maps from the itur package (the `itu` extra), which "
                f"could not be imported: {error}. Install it with `pip install itur`."
            ) from error


def _sky_temperature_k(absorption_db: Floats | float) -> Floats:
    """ITU-R P.618-13, section 3."""
    through = 10.0 ** (-0.1 * np.asarray(absorption_db))
    return _RADIATING_K * (1.0 - through) + _COSMIC_K * through


def _finite(name: str, value: ArrayLike | None) -> Floats:
    column = np.asarray(value, dtype=float)  # None becomes NaN
    if not np.isfinite(column).all():
        raise InputError(f"Loss at a site needs {name}: give a finite value for every row.")
    return column


def _site_columns(**given: ArrayLike | None) -> list[Floats]:
    columns = {name: _finite(name, value) for name, value in given.items()}
    if np.any(np.abs(columns["latitude_deg"]) > 90):
        raise InputError("latitude_deg is outside -90 to 90. Is it swapped with longitude_deg?")
    return list(columns.values())


def _sine(elevation_deg: ArrayLike) -> Floats:
    """The elevation's sine, held at the horizon's value below it."""
    return np.sin(np.radians(np.maximum(np.asarray(elevation_deg, dtype=float), 0.0)))
