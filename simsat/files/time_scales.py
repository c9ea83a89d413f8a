"""Time zones and atomic time scales. A time is the seconds that its calendar shows since 1970."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache, partial
from typing import Protocol
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from simsat.array_types import Bools, Floats

GPS_ORIGIN_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
# TAI less each scale. TDB stays within 1.7 ms of TT.
BEHIND_TAI_S = {
    **dict.fromkeys(("gps", "gpst", "gal", "qzs"), 19.0),
    **dict.fromkeys(("tt", "tdt", "tdb"), -32.184),
    "bdt": 33.0,
    "tai": 0.0,
    "usno": -0.0343817,  # A.1
}
# Only abbreviations with one meaning: IST, CST, BST and others have several.
_ZONE_HOURS = {
    "utc": 0,
    "ut": 0,
    "gmt": 0,
    "z": 0,
    "zulu": 0,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "sgt": 8,
    "hkt": 8,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "brt": -3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
LOCAL_WORDS = frozenset(
    {"local", "lcl", "ortszeit", "lt", "ist", "cst", "bst", "ast", "lst", "ltc"}
)
ZONE_WORDS = frozenset({*_ZONE_HOURS, *LOCAL_WORDS, *BEHIND_TAI_S})
# Three digits are no offset here: +120 may be minutes, and +530 hours and minutes.
_OFFSET = re.compile(
    r"(?:^|utc|gmt) ?([+−-]) ?(\d\d?)(?:(?:[:h]|(?<=\d\d))([0-5]\d)|(\.\d+))?(?!\d)"
)


class Zone(Protocol):
    def __call__(self, shown_s: Floats) -> Floats:
        """UTC, from the (time,) that clocks in the zone show."""


@cache
def find_zone(text: str) -> Zone | None:
    """The zone or scale that a text names: UTC+2, -05:00, Europe/Berlin, CET, GPS or TAI."""
    lower = text.lower().strip()
    if (match := _OFFSET.search(lower)) and int(match[2]) <= 14:
        offset_s = 3600.0 * (int(match[2]) + int(match[3] or 0) / 60 + float(match[4] or 0))
        return partial(_shifted, offset_s if match[1] == "+" else -offset_s)
    if name := re.search(r"[A-Z][a-z]+(/[A-Z][\w+-]+)+", text):
        try:
            return partial(_from_named_zone, ZoneInfo(name[0]))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
    for word in re.findall("[a-z]+", lower):
        if word in _ZONE_HOURS:
            return partial(_shifted, 3600.0 * _ZONE_HOURS[word])
        if word in BEHIND_TAI_S:
            return partial(_from_scale, BEHIND_TAI_S[word])
    return None


def tai_minus_utc_s(utc_s: Floats) -> Floats:
    """The leap seconds so far, by ERFA's table. Before 1972 they are taken as those of 1972."""
    import erfa

    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    from_s = [datetime(year, month, 1, tzinfo=UTC).timestamp() for year, month, _ in table]
    return table["tai_utc"][np.searchsorted(from_s[1:], utc_s, side="right")]


def tai_from_utc_s(shown_s: Floats, is_leap: Bools | bool = False) -> Floats:
    """`is_leap` marks a clock that shows second 60, which `shown_s` counts to the next minute."""
    return shown_s + tai_minus_utc_s(shown_s - is_leap)


def in_leap_second(texts: Iterable[str]) -> Bools:
    """(text,): whether each time is written with second 60."""
    return np.array(["59:60" in text for text in texts], dtype=bool)


def utc_from_tai_s(tai_s: Floats) -> Floats:
    """Convert TAI since 1970 to Unix time."""
    return tai_s - tai_minus_utc_s(tai_s - tai_minus_utc_s(tai_s))


def utc_text(unix_s: float) -> str:
    """A Unix time as text, to the second, such as 2026-04-27 12:30:00 UTC."""
    return f"{np.datetime64(round(unix_s), 's')} UTC".replace("T", " ", 1)


def _shifted(offset_s: float, shown_s: Floats) -> Floats:
    return shown_s - offset_s


def _from_scale(behind_tai_s: float, shown_s: Floats) -> Floats:
    return utc_from_tai_s(shown_s + behind_tai_s)


def _from_named_zone(zone: ZoneInfo, shown_s: Floats) -> Floats:
    """The hour that comes twice in autumn is the later one from when the clock has gone back."""
    utc_s, latest_s = shown_s.copy(), -np.inf
    for row in np.flatnonzero(~np.isnan(shown_s)):
        clock = datetime.fromtimestamp(shown_s[row], UTC)
        early_s, late_s = (clock.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        utc_s[row] = latest_s = late_s if early_s < latest_s - 60.0 else early_s
    return utc_s
