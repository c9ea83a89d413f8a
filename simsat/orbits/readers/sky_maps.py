"""A Starlink dish's obstruction map: its gRPC answer as JSON, or the PNG that users' tools save."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.archives import read_members
from simsat.files.json_files import json_values
from simsat.files.readings import record_reading
from simsat.orbits.horizon import SkyMap

SKY_JSON = re.compile(r'(?i)"(snr"\s*:\s*\[|num_?rows"|\w*obstruction_?map")')

_LIMIT_BYTES, _MOST_PIXELS = 20_000_000, 2048
_MAX_ZENITH_DEG = 80.0
# A pixel's value is the share of the time that it was clear. Below this it counts as obstructed.
_LEAST_CLEAR = 0.5
_NO_FRAME = (
    "does not say how it is turned, so north is taken to be up. That is wrong for a dish whose "
    "map follows its own tilt (FRAME_UT): check mapReferenceFrame in its JSON."
)


def is_png(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(4) == b"\x89PNG"
    except OSError:
        return False


def sky_from_json(path: Path, text: str) -> SkyMap:
    """Of several maps in one file, the last counts."""
    maps: list[dict[str, Any]] = []

    def note(value: dict[str, Any]) -> dict[str, Any]:
        keys = {key.replace("_", "").lower(): each for key, each in value.items()}
        maps.extend([keys] if isinstance(keys.get("snr"), list) else [])
        return value

    json_values(text, path, object_hook=note, parse_int=float)
    if not maps:
        raise InputError(f"{path} has no list `snr`: save the answer to dish_get_obstruction_map")
    keys = maps[-1]
    try:
        clear = np.array(keys["snr"], float).ravel()
        size = math.isqrt(len(clear))
        shape = [float(keys.get(key, size)) for key in ("numrows", "numcols")]
        max_zenith_deg = float(keys.get("maxthetadeg") or _MAX_ZENITH_DEG)
    except (TypeError, ValueError):
        raise InputError(f"{path}: its `snr`, sizes and angle must be numbers") from None
    if size**2 != len(clear) or shape != [size, size]:
        raise InputError(
            f"{path} has {len(clear):,} values, which is no square of numRows by numCols: fetch it "
            "again"
        )
    if (clear > 1.001).any():
        raise InputError(f"{path} has values above 1: an obstruction map's run from 0 to 1, or -1")
    frame = str(keys.get("mapreferenceframe", "")).upper()
    if frame in ("FRAME_UT", "2.0"):
        raise InputError(
            f"{path} follows the dish's own tilt and turn (FRAME_UT), and does not record them: "
            "give a map in FRAME_EARTH, or the horizon as azimuths and elevations"
        )
    if frame not in ("FRAME_EARTH", "1.0"):
        warn(f"{path} {_NO_FRAME}")
    return _sky(path, clear.reshape(size, size), max_zenith_deg)


def sky_from_png(path: Path) -> SkyMap:
    """Black or transparent is no data, and the rest runs from red (obstructed) to white (clear)."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(read_members(path, _LIMIT_BYTES)[0][1])) as image:
            if image.width != image.height or image.width > _MOST_PIXELS:
                raise InputError(
                    f"{path} has {image.width:,} × {image.height:,} pixels: an obstruction map is "
                    "square, and usually 123 wide. A screenshot will not do."
                )
            red, green, blue, alpha = np.array(image.convert("RGBA"), float).transpose(2, 0, 1)
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} is a broken PNG ({error}): save it again") from None
    is_known = (alpha > 0.0) & (np.maximum(red, np.maximum(green, blue)) > 5.0)
    if (is_known & ((red < 250.0) | (np.abs(green - blue) > 5.0))).any():
        raise InputError(
            f"{path} has other colours than black (no data) and red (obstructed) to white (clear): "
            "save it unscaled in those colours, or give the dish's JSON"
        )
    warn(f"{path} {_NO_FRAME}")
    return _sky(path, np.where(is_known, green / 255.0, -1.0), _MAX_ZENITH_DEG)


def _sky(path: Path, clear: Floats, max_zenith_deg: float) -> SkyMap:
    """`clear` is (row, column). A pixel with no data is negative, and is no obstruction."""
    is_known = clear >= 0.0
    obstructed = np.flatnonzero(is_known & (clear < _LEAST_CLEAR))
    try:
        sky = SkyMap(len(clear), max_zenith_deg, tuple(obstructed.tolist()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not is_known.any():
        warn(f"{path} has no data, so it hides nothing. A dish needs hours to fill its map.")
    counts = f"{len(obstructed):,} obstructed, {is_known.sum() - len(obstructed):,} clear"
    record_reading(
        path,
        [
            f"obstruction map of {len(clear)} × {len(clear)} pixels",
            f"{counts}, and {(~is_known).sum():,} with no data, which count as clear",
        ],
        [f"north is up, and the edge is {max_zenith_deg:g}° from the zenith"],
    )
    return sky
