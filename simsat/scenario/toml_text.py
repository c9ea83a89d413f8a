"""A scenario's plain values as TOML."""

import json
import re
from collections.abc import Iterator
from typing import Any

_MOST_ITEMS = 4


def full_toml(tables: dict[str, Any]) -> str:
    """Plain tables as TOML."""
    return "\n\n".join(_blocks(tables, None))


def short_toml(tables: dict[str, Any]) -> str:
    """Plain tables as TOML. Long lists are cut, and then it is TOML no longer."""
    return "\n\n".join(_blocks(tables, _MOST_ITEMS))


def _blocks(tables: dict[str, Any], most: int | None) -> Iterator[str]:
    for name, table in tables.items():
        if isinstance(table, list):
            yield from (_block(f"[[{name}]]", each, most) for each in table[:most])
            if most and len(table) > most:
                yield f"# and {len(table) - most:,} more of [[{name}]]"
        else:
            yield _block(f"[{name}]", table, most)


def _block(heading: str, table: dict[str, Any], most: int | None) -> str:
    return "\n".join([heading, *_pairs(table, most)])


def _pairs(table: dict[str, Any], most: int | None) -> Iterator[str]:
    for key, value in table.items():
        is_bare = re.fullmatch(r"[\w-]+", key, re.ASCII)
        yield f"{key if is_bare else _value(key, most)} = {_value(value, most)}"


def _value(value: Any, most: int | None) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value, most))} }}"
    if isinstance(value, list):
        more = [f"... {len(value) - most:,} more"] if most and len(value) > most else []
        return f"[{', '.join([*(_value(each, most) for each in value[:most]), *more])}]"
    if isinstance(value, float):
        short = f"{value:g}".replace("e+0", "e").replace("e+", "e")
        return short if float(short) == value else repr(value)
    return json.dumps(value, ensure_ascii=False)
