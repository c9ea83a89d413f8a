"""`simsat compare` and `simsat coverage`"""

from pathlib import Path
from typing import Annotated

import typer

from simsat.cli.console import new_folder, progress_bar
from simsat.cli.run_command import Folder, ScenarioArgument, Settings, Workers, load_scenario


def compare(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(metavar="SECTION.KEY=A,B,C", help="Values to try. Repeat it to combine keys."),
    ],
    out: Folder = None,
    settings: Settings = None,
    workers: Workers = 1,
    seeds: Annotated[
        int,
        typer.Option(help="Run each setting with N seeds: means with 95 % intervals.", metavar="N"),
    ] = 1,
    random_start: Annotated[
        bool, typer.Option("--random-start", help="Begin each seed at a random time of the day.")
    ] = False,
    per_seed: Annotated[
        bool, typer.Option("--per-seed", help="Show each seed's figures, not their means.")
    ] = False,
) -> None:
    """Run a scenario under several settings, with the same random channel."""
    from simsat.cli.compare_text import comparison_table, parse_variations
    from simsat.report.plots import plot_comparison
    from simsat.studies import compare as study

    base, variations = load_scenario(scenario, settings), parse_variations(vary)
    folder = out or new_folder(f"{Path(scenario).stem}-compare")
    with progress_bar("Comparing") as progress:
        frame = study.compare(
            base, variations, folder, workers, progress, seeds, random_start, per_seed
        )
    print(comparison_table(frame))
    plot_comparison(frame).savefig(folder / "compare.png", dpi=110)
    each_run = " compare_seeds.csv" if (folder / "compare_seeds.csv").exists() else ""
    print(f"\nWrote compare.csv, which has more columns,{each_run} and compare.png to {folder}")


def coverage(
    scenario: ScenarioArgument,
    grid: Annotated[
        bool, typer.Option("--grid", help="A row for each place, not for each latitude.")
    ] = False,
    step_deg: Annotated[float, typer.Option(help="Degrees from one place to the next.")] = 5.0,
    out: Folder = None,
    settings: Settings = None,
    latitude_deg: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="SOUTH NORTH", help="The latitudes of a region."),
    ] = None,
    longitude_deg: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="WEST EAST", help="The longitudes of a region."),
    ] = None,
    land: Annotated[bool, typer.Option("--land", help="Leave out the places at sea.")] = False,
) -> None:
    """Find where on Earth, and how much of the time, satellites are in view."""
    from simsat.cli.compare_text import coverage_table
    from simsat.report.plots import plot_coverage
    from simsat.studies import coverage as study

    folder = out or new_folder(f"{Path(scenario).stem}-coverage")
    limits = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "land": land}
    region = {key: value for key, value in limits.items() if value} or None
    with progress_bar("Finding passes") as progress:
        frame, by_latitude = study.coverage_tables(
            load_scenario(scenario, settings), step_deg, grid, folder, progress, region
        )
    print(coverage_table(by_latitude))
    plot_coverage(frame).savefig(folder / "coverage.png", dpi=110)
    print(f"\nWrote coverage.csv and coverage.png to {folder}")
