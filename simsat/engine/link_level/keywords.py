"""From the keywords of `Channel` and `drops` to a run's `Setup`, by way of a scenario."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from simsat.antennas.antenna import Antenna
from simsat.antennas.dish import Dish
from simsat.antennas.pointing import SatellitePointing, TerminalPointing
from simsat.engine.execution.precompile import channel_features, precompile
from simsat.errors import InputError, SimsatWarning, suggestion
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import Setup, set_up

# Each keyword that is no key of [channel], with the table and the key that it stands for.
_HOMES = {
    "seed": ("simulation", "seed"),
    "uplink_frequencies_hz": ("link", "uplink_frequencies_hz"),
    **{key: ("terminal", key) for key in ("environment", "environment_column", "scatterers")},
    **{key: ("terminal", key) for key in ("height_m", "ground")},
    **{f"terminal_{key}": ("terminal", key) for key in ("antenna", "pointing", "radio")},
    **{f"satellite_{key}": ("constellation", key) for key in ("antenna", "pointing", "radio")},
}
# These say when and which links a run samples.
_RUN_KEYS = ("links", "burst")
_OBJECTS = (Antenna, TerminalPointing, SatellitePointing)


def set_up_link(keywords: dict[str, Any], settings: dict[str, Any], is_fine: bool = False) -> Setup:
    """One terminal and one satellite, whose places are left to the caller.

    A keyword of None is not given. `settings` are scenario keys for what the caller knows of the
    geometry, so that it is warned of as in a run. It `is_fine` if time series will be sampled.
    """
    channel_keys = [key for key in ChannelSection.model_fields if key not in _RUN_KEYS]
    known = [*_HOMES, "earth", *channel_keys]
    if unknown := [key for key in keywords if key not in known]:
        hint = suggestion(unknown[0], known, 0.6) or f" They are {', '.join(known)}."
        raise InputError(f"There is no keyword {unknown[0]!r}.{hint}")
    given = {key: value for key, value in keywords.items() if value is not None}
    if given.get("model") == "none":
        raise InputError('model = "none" has no channel. The least that has one is "free_space".')
    if isinstance(given.get("terminal_antenna"), Dish):
        given.setdefault("terminal_pointing", "track")
    objects = {key: given.pop(key) for key in list(given) if isinstance(given[key], _OBJECTS)}
    earth = given.pop("earth", {})
    tables: dict[str, Any] = {
        "simulation": {"duration_s": 1.0},
        "earth": {"model": earth} if isinstance(earth, str) else earth,
        "constellation": {
            "name": "satellite",
            "kind": "walker_delta",
            "altitude_km": 600.0,
            "inclination_deg": 0.0,
            "planes": 1,
            "satellites_per_plane": 1,
        },
        "terminal": {"latitude_deg": 0.0, "longitude_deg": 0.0},
        "channel": {},
        "link": {},
        "output": {"tables": ["paths"]},
    }
    for keyword, value in given.items():
        table, key = _HOMES.get(keyword, ("channel", keyword))
        tables[table][key] = value
    with worded_in_keywords():
        scenario = Scenario.from_dict(tables).with_settings(settings)
        precompile(channel_features(scenario, has_paths=True, is_fine=is_fine))
        return _with_objects(set_up(scenario), objects)


@contextmanager
def worded_in_keywords(warned: set[str] | None = None) -> Iterator[None]:
    """A scenario's errors and warnings call each key by its keyword. `warned` are not repeated."""
    warned = set() if warned is None else warned
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SimsatWarning)
        try:
            yield
        except InputError as error:
            raise InputError(_in_keywords(str(error))) from None
    for each in caught:
        if (message := _in_keywords(str(each.message))) not in warned:
            warned.add(message)
            warnings.warn(message, each.category, stacklevel=5)


def _with_objects(setup: Setup, objects: dict[str, Any]) -> Setup:
    """Put in the antennas and pointings that were given as objects, which a scenario
    cannot hold.
    """
    ends: dict[str, Any] = {"terminal": setup.terminals[0], "satellite": setup.network.payloads[0]}
    for keyword, value in objects.items():
        side, _, key = keyword.partition("_")
        kind = Antenna if key == "antenna" else side in ends and type(ends[side].end.pointing)
        if key not in ("antenna", "pointing") or not kind or not isinstance(value, kind):
            raise InputError(f"{keyword} cannot be a {type(value).__name__}.")
        uplink = {"uplink_antenna": value} if key == "antenna" else {}
        ends[side] = replace(ends[side], end=replace(ends[side].end, **{key: value}), **uplink)
    network = replace(setup.network, payloads=(ends["satellite"],))
    return replace(setup, terminals=(ends["terminal"],), network=network)


def _in_keywords(message: str) -> str:
    message = message.replace("handover.min_elevation_deg", "the elevation")
    message = message.replace("it a radio preset", "satellite_radio or terminal_radio a preset")
    message = re.sub(
        r"^The scenario: ((terminal|constellation)\[[^]]*\]: |channel: )?", "", message
    )
    for keyword, (table, key) in _HOMES.items():
        message = re.sub(rf"\b{table}(\[[^]]*\])?\.{key}\b", keyword, message)
    return re.sub(r"\bchannel\.(?=[a-z])", "", message)
