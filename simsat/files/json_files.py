"""JSON from users' files: one value, or one on each line. Comments and trailing commas pass."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from simsat.errors import InputError

# Strings are matched too, so that what they hold is left alone.
_STRING = r'("(?:[^"\\\n]|\\.)*+"?)'
_COMMENT = r"(?://|#)[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)"


def is_json(text: str) -> bool:
    """Whether it opens as an object, or as a list of objects."""
    gap = rf"(?:\s|{_COMMENT})*+"
    return re.match(rf"{gap}(\[{gap})*+(\{{{gap}[\"'}}]|\]\s*\Z)", text) is not None


def json_values(text: str, path: Path, **decoding: Any) -> list[Any]:
    """Each top-level value. `decoding` are the options of `json.JSONDecoder`."""
    with suppress(InputError):
        return _decoded(text, path, decoding)
    for extra in (_COMMENT, r",(?=\s*+[\]}])"):
        text = re.sub(f"{_STRING}|{extra}", lambda m: m[1] or re.sub(".", " ", m[0]), text)
    return _decoded(text, path, decoding)


def _decoded(text: str, path: Path, decoding: dict[str, Any]) -> list[Any]:
    decoder, values = json.JSONDecoder(**decoding), []
    content, end = re.compile(r"\S"), 0
    try:
        while start := content.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: broken JSON ({error.msg}): "
            "correct it, or fetch the file again if it was cut short"
        ) from None
    except ValueError:
        raise InputError(f"{path} has a number of thousands of digits: correct it") from None
    except RecursionError:
        raise InputError(f"{path} nests JSON too deeply: give a plain list of objects") from None
    return values
