"""Numbers, angles and units as people write them. Failures are `ValueError`s with advice."""

import math
import re

# For each suffix of a column's name: the units that convert to it, and their factors.
UNITS: dict[str, dict[str, float]] = {
    suffix: {unit: factor for names, factor in units.items() for unit in names.split()}
    for suffix, units in {
        "m_s": {
            "m_s ms mps m_sec m_s_1 ms_1 meters_second meters_per_second": 1.0,
            "km_h kmh kph kmph km_hr kmhr": 1 / 3.6,
            "kn kt kts knot knots": 1852 / 3600,
            "mph mi_h": 0.44704,
            "km_s km_sec kmps": 1e3,
            "cm_s": 0.01,
            "mm_s": 1e-3,
            "ft_s fps": 0.3048,
        },
        "m": {
            "m metres meters metre meter masl": 1.0,
            "km kilometres kilometers": 1e3,
            "ft feet foot fuß fuss pies pieds": 0.3048,
            "fl": 30.48,
            "cm": 0.01,
            "mm": 1e-3,
        },
        "s": {
            "s sec secs second seconds": 1.0,
            "ms msec millis millisecond milliseconds": 1e-3,
            "us µs μs usec micros microsecond microseconds": 1e-6,
            "ns nanos nanosecond nanoseconds": 1e-9,
            "min minute minutes": 60.0,
            "h hour hours": 3600.0,
        },
        "deg": {
            "deg degree degrees d dd dms decimal decimal_degrees wgs84 wgs_84": 1.0,
            "n e deg_n deg_e north east degrees_north degrees_east n_s e_w": 1.0,
            "west w deg_w degrees_west": -1.0,
            "south s deg_s degrees_south": -1.0,
            "rad radians": 180 / math.pi,
            "e7 dege7 1e_7": 1e-7,
            "e6 microdegrees 1e_6": 1e-6,
            "semicircles": 180 / 2**31,
        },
        "hz": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
        "db": {"db dbi dbic": 1.0},
        "dbi": {"dbi db dbic": 1.0},
    }.items()
}

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{others} '’])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, others in ((".", ","), (",", "."))
}
# Minus signs, and the full-width digits and signs of East Asian keyboards.
_TO_ASCII = {ord("−"): "-", ord("–"): "-"} | {0xFEE0 + k: chr(k) for k in range(0x21, 0x7F)}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FRACTION = r"^[+-]?(?![1-9]\d{0,2}[.,]\d{3}$)\d*[%s]\d+(?:[eE][+-]?\d+)?$"
_ANGLE = re.compile(
    r"(?P<before>[NSEW])? ?(?P<sign>[+-])?(?P<degrees>[\d.,]+) ?(?:[°º]|[:-](?=\d))?"
    r"(?:(?<=[°º :-]) ?(?P<minutes>[\d.,]+) ?(?:['′’]|[:-](?=\d))?"
    r"(?:(?<=['′’ :-]) ?(?P<seconds>[\d.,]+) ?(?:[\"″”]|'')?)?)? ?(?P<after>[NSEW])?"
)


def decimal_marks(cells: str) -> str:
    """Which of "." and "," are beyond doubt decimal marks in some line of `cells`."""
    return "".join(m for m in ".," if m in cells and re.search(_FRACTION % m, cells, re.MULTILINE))


def parse_number(text: str, marks: str = ".") -> float:
    """A finite number. `marks`, the decimal marks seen around it, settle 1,234 and 1.234."""
    if _PLAIN.fullmatch(text) and marks == "." and math.isfinite(value := float(text)):
        return value
    digits = " ".join(text.translate(_TO_ASCII).split())
    if _EITHER.fullmatch(digits):
        if "," in digits and marks == ".":
            digits = digits.replace(",", "")
        elif (marks != ",") if "," in digits else (marks == ","):
            raise ValueError(
                f'"{text}" may have a decimal mark or a thousands separator: '
                "write all numbers with a decimal point and no separator"
            )
    elif not _PLAIN.fullmatch(digits.replace(",", ".")):
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(digits):
                digits = re.sub(rf"[^\d{mark}+-]", "", digits)
                break
    digits = digits.replace(",", ".")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(value := float(digits)):
        raise ValueError(f'"{text[:40]}" is not a number: write it like 12.5, with no unit')
    return value


def parse_degrees(text: str, hemispheres: str = "") -> float:
    """An angle such as -11.5, 11.5°W or 11°30'0"W. `hemispheres` is "NS", "EW" or empty."""
    match = _ANGLE.fullmatch(" ".join(text.translate(_TO_ASCII).upper().split()))
    if match is None or match["degrees"] == match[0].lstrip("+-"):
        # No angle reaches a thousand degrees, so either mark is a decimal one.
        return parse_number(text.replace(",", ".") if _EITHER.fullmatch(text) else text)
    side = (match["before"] or "") + (match["after"] or "")
    if side and (len(side) > 1 or side not in hemispheres or match["sign"]):
        raise ValueError(
            f'"{text}" has a hemisphere that does not fit this column or its sign: '
            "check whether latitude and longitude are swapped"
        )
    degrees, minutes, seconds = (
        parse_number((match[part] or "0").replace(",", "."))
        for part in ("degrees", "minutes", "seconds")
    )
    if max(minutes, seconds) > 60.0 or (match["minutes"] and degrees % 1.0):
        raise ValueError(f'"{text}" is not an angle: write it in decimal degrees, like 48.137')
    sign = -1.0 if match["sign"] == "-" or side in ("S", "W") else 1.0
    return sign * (degrees + minutes / 60.0 + seconds / 3600.0)
