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
) -> None:
    """Run a scenario under several settings, with the same random channel."""
    from simsat.cli.compare_text import comparison_table, parse_variations
    from simsat.report.plots import plot_comparison
    from simsat.studies import compare as study

    base, variations = load_scenario(scenario, settings), parse_variations(vary)
    folder = out or new_folder(f"{Path(scenario).stem}-compare")
    with progress_bar("Comparing") as progress:
        frame = study.compare(base, variations, folder, workers, progress, seeds)
    print(comparison_table(frame))
    plot_comparison(frame).savefig(folder / "compare.png", dpi=110)
    each_run = " compare_seeds.csv" if seeds > 1 else ""
    print(f"\nWrote compare.csv, which has more columns,{each_run} and compare.png to {folder}")


def coverage(
    scenario: ScenarioArgument,
    grid: Annotated[
        bool, typer.Option("--grid", help="A row for each place, not for each latitude.")
    ] = False,
    step_deg: Annotated[float, typer.Option(help="Degrees from one place to the next.")] = 5.0,
    out: Folder = None,
    settings: Settings = None,
) -> None:
    """Find where on Earth, and how much of the time, satellites are in view."""
    from simsat.cli.compare_text import coverage_table
    from simsat.report.plots import plot_coverage
    from simsat.studies import coverage as study

    folder = out or new_folder(f"{Path(scenario).stem}-coverage")
    with progress_bar("Finding passes") as progress:
        frame = study.coverage(load_scenario(scenario, settings), step_deg, grid, folder, progress)
    print(coverage_table(study.by_latitude(frame)))
    plot_coverage(frame).savefig(folder / "coverage.png", dpi=110)
    print(f"\nWrote coverage.csv and coverage.png to {folder}")
