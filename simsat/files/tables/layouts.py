"""What the tables of known programs hold, where their headers give no units or no usual names."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple


class Layout(NamedTuple):
    """Patterns match a whole header, in lower_case and less any brackets. See `spellings`.

    A table has this layout if each of `signs` matches a header. `columns` gives a reader's column
    its patterns, best first, and after a colon their unit. What the file or the user says of a unit
    comes first. `shift` is a column to add to the times, with its unit in seconds. In JSON, the
    rows are in lists under the key `rows`, and `fields` names the items of a row that is a list.
    """

    name: str
    signs: str
    columns: Mapping[str, str]
    shift: tuple[str, float] | None = None
    rows: str = ""
    fields: str = ""
    date_order: str = ""

    def find(self, header: Sequence[str], name: str) -> list[tuple[int, str]]:
        """The index and the unit of each column that may be read as `name`, best first."""
        choices = (each.partition(":") for each in self.columns.get(name, "").split())
        return [(k, unit) for pattern, _, unit in choices for k in matching(header, pattern)]


_ADS_B = {
    "altitude_m": "alt_geom:ft alt_baro:ft altitude:ft",
    "speed_m_s": "gs:knots speed:knots",
    "course_deg": "track",
    "vehicle": "hex icao",
    "name": "flight hex icao",
    "time_s": "timestamp now",
}
_E7 = {"latitude_deg": "lat:e7", "longitude_deg": "lon:e7"}
_GMAT_SCALES = {"utc": "utc", "tai": "tai", "tt": "tt", "tdb": "tdb", "a1": "usno"}

LAYOUTS = (
    Layout(
        "readsb's trace",
        "trace_offset",
        _ADS_B,
        shift=("trace_offset", 1.0),
        rows="trace",
        fields="trace_offset lat lon alt_baro gs track flags rate details source alt_geom",
    ),
    Layout("ADS-B", "alt_baro|alt_geom", _ADS_B, shift=("seen_pos", -1.0), rows="aircraft|ac"),
    Layout("ADS-B", "hex seen|seen_pos", _ADS_B, shift=("seen_pos", -1.0)),
    Layout(
        "OpenSky",
        "icao24 velocity (baro|geo)_?altitude",
        {"altitude_m": "geo_?altitude:m baro_?altitude:m", "speed_m_s": "velocity:m/s"},
    ),
    Layout(
        "MAVLink",
        "time_boot_ms lat relative_alt",
        _E7 | {"altitude_m": "alt:mm", "time_s": "timestamp time time_boot_ms:ms"},
    ),
    Layout(
        "MAVLink",
        "time_usec lat satellites_visible|eph",
        _E7 | {"altitude_m": "alt:mm", "speed_m_s": "vel:cm/s", "time_s": "timestamp time_usec:us"},
    ),
    Layout(
        "PX4",
        "time_utc_usec fix_type|eph|alt_ellipsoid",
        _E7 | {"altitude_m": "alt:mm altitude_msl_m:m", "time_s": "timestamp:us"},
    ),
    Layout("PX4", "timestamp alt_ellipsoid eph", {"altitude_m": "alt:m", "time_s": "timestamp:us"}),
    Layout(
        "u-blox",
        "itow hmsl",
        _E7 | {"altitude_m": "hmsl:mm", "speed_m_s": "gspeed:mm/s"},
    ),
    Layout(
        "DJI",
        "osd_latitude custom_update_?time(_local)?",
        {
            "latitude_deg": "osd_latitude",
            "longitude_deg": "osd_longitude",
            "altitude_m": "osd_altitude",
            "speed_m_s": "osd_h_?speed",
            "time_s": "custom_update_?time(_local)?",
            "date": "custom_date(_local)?",
        },
        date_order="mdy",
    ),
    Layout(
        "Google's Timeline",
        "point starttime",
        {"position": "point:lat,lon", "time_s": "time starttime"},
        shift=("durationminutesoffsetfromstarttime", 60.0),
        rows="timelinePath",
    ),
    Layout("Google's Records", "latitudee7", {"altitude_m": "altitude:m alt:m"}),
    Layout(
        "GTFS shapes",
        "shape_pt_lat",
        {
            "latitude_deg": "shape_pt_lat:deg",
            "longitude_deg": "shape_pt_lon:deg",
            "sequence": "shape_pt_sequence",
            "vehicle": "shape_id",
        },
    ),
    Layout(
        "GTFS stops",
        "stop_lat",
        {
            "latitude_deg": "stop_lat:deg",
            "longitude_deg": "stop_lon:deg",
            "name": "stop_name stop_id",
        },
    ),
    Layout(
        "GMAT",
        r"\w+_(utc|tai|tt|tdb|a1)(gregorian|modjulian) \w+_x",
        {
            **{f"{axis}_m": rf"\w+_{axis}:km" for axis in "xyz"},
            **{f"v{axis}_m_s": rf"\w+_v{axis}:km/s" for axis in "xyz"},
            "time_s": " ".join(
                rf"\w+_{word}{form}:{days}{scale}"
                for form, days in (("gregorian", ""), ("modjulian", "gmat,"))
                for word, scale in _GMAT_SCALES.items()
            ),
        },
    ),
    Layout("GRASS", "azimuth horizon_height", {"elevation_deg": "horizon_height"}),
)


def find_layout(header: Sequence[str]) -> Layout | None:
    """The first layout whose signs the header has."""
    text = "\n".join(each for cell in header for each in spellings(cell))
    for layout in LAYOUTS:
        if all(re.search(f"(?m)^({sign})$", text) for sign in layout.signs.split()):
            return layout
    return None


def matching(header: Sequence[str], pattern: str) -> list[int]:
    """The index of each header that the pattern matches."""
    fits = re.compile(pattern).fullmatch
    return [k for k, cell in enumerate(header) if any(map(fits, spellings(cell)))]


@lru_cache(maxsize=4096)
def spellings(cell: str) -> tuple[str, str]:
    """A header whole, and less a prefix in capitals, as in GLOBAL_POSITION_INT.lat."""
    bare = re.split(r"[(\[]", cell[:100])[0].strip()
    whole, last = (
        re.sub(r"[\W_]+", "_", each.lower()).strip("_")
        for each in (bare, re.sub(r"^[A-Z\d]+_[A-Z_\d]+\.", "", bare))
    )
    return whole, last
