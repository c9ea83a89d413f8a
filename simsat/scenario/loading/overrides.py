"""Changes to a scenario by dotted key, as `--set` and `--vary` make them."""

import tomllib
from typing import Any

from simsat.errors import InputError
from simsat.scenario.section import known_key

_SHORTHANDS = {"antenna": "kind", "element": "kind", "pointing": "mode", "radio": "preset"}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that a name needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_setting(text: str) -> tuple[str, str]:
    """The two sides of `section.key=value`."""
    key, equals, value = text.partition("=")
    if not equals or "." not in key:
        raise InputError(f"{text!r} should look like section.key=value, as in simulation.seed=2")
    return key.strip(), value


def apply_setting(table: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key. In a list of tables, a name or an index picks one; else all change."""
    _set(table, dotted.split("."), value, dotted)


def _set(node: Any, steps: list[str], value: Any, dotted: str) -> None:
    step, *rest = steps
    if isinstance(node, list) and all(isinstance(entry, dict) for entry in node):
        chosen = [e for k, e in enumerate(node) if rest and step in (str(e.get("name")), str(k))]
        for entry in chosen or node:
            _set(entry, rest if chosen else steps, value, dotted)
        return
    if not isinstance(node, dict):
        raise InputError(f"{dotted}: {step} cannot be set, since what holds it is not a table")
    key = next((own for own in node if known_key(own) == known_key(step)), step)
    if not rest:
        node[key] = value
        return
    if isinstance(node.get(key), str) and known_key(key) in _SHORTHANDS:
        node[key] = {_SHORTHANDS[known_key(key)]: node[key]}
    if node.get(key) == []:  # no table to change, so this is the first
        del node[key]
    _set(node.setdefault(key, {}), rest, value, dotted)
