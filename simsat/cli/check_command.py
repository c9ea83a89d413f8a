"""`simsat check`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from simsat.cli.console import compile_notice
from simsat.cli.run_command import load_scenario
from simsat.errors import InputError


class Kind(StrEnum):
    TRACK = "track"
    SITES = "sites"
    ORBITS = "orbits"
    PATTERN = "pattern"
    HORIZON = "horizon"
    BUILDINGS = "buildings"
    TERRAIN = "terrain"
    BRIDGES = "bridges"
    ZONES = "zones"


def check(
    scenario_or_file: Annotated[
        str,
        typer.Argument(help="A scenario, or a track, sites, orbits, pattern, horizon or map file."),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a scenario's key or, for a file, give one such as units.altitude=ft.",
        ),
    ] = None,
    kind: Annotated[
        Kind | None,
        typer.Option("--as", case_sensitive=False, help="The file's kind, if it is told wrongly."),
    ] = None,
) -> None:
    """Show how each input file is understood, and the run's size, without running."""
    from simsat.scenario.loading.overrides import parse_value
    from simsat.studies.check import check_file, check_scenario, guess_kind

    keys = {}
    for text in settings or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{text!r} should look like key=value, as in units.altitude=ft")
        keys[key.strip()] = parse_value(value)
    path, found = Path(scenario_or_file), str(kind or "scenario")
    if kind is None and path.is_file() and path.suffix.lower() != ".toml":
        found = guess_kind(path, keys.get("encoding"))
    with compile_notice():
        if found == "scenario":
            print(check_scenario(load_scenario(scenario_or_file, settings)))
        else:
            print(check_file(path, found, keys))
