"""`simsat fit`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simsat.cli.console import compile_notice
from simsat.errors import InputError
from simsat.files.atomic import drafting, require_vacant

if TYPE_CHECKING:
    import polars as pl

_PICTURES = (".png", ".pdf", ".svg")


def fit(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Run folders, or files with a row for each path."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the table here.")
    ] = None,
    from_coefficients: Annotated[
        bool,
        typer.Option(
            "--from-coefficients", help="Estimate as from measurements, not from the paths."
        ),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing table.")
    ] = False,
    robust: Annotated[
        bool | None,
        typer.Option("--robust/--least-squares", help="By default, files get the robust fit."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the fit here. By default, beside the table."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADER", help="A file's column, such as delay=t_p."),
    ] = None,
    units: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=UNIT", help="A column's unit, such as delay=ns."),
    ] = None,
) -> None:
    """Estimate large-scale parameters, fit the paper's model, and check it by simulation."""
    from simsat.analysis.estimate import Method, estimate_lsp, lsp_batches
    from simsat.analysis.fitting.fitter import fit_collected
    from simsat.analysis.fitting.reservoirs import collect
    from simsat.analysis.fitting.run_facts import fit_caveats
    from simsat.analysis.goodness import goodness_of_collected
    from simsat.channel.parameters.table_files import table_paths
    from simsat.results.run import open_run

    if out and out.suffix.lower() != ".csv":
        raise InputError(f"{out}: a table is written as CSV. Give a name that ends in .csv.")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"{plot}: give the picture a name that ends in {', '.join(_PICTURES)}.")
    plot = plot or (out and out.with_name(f"{out.stem}_fit.png"))
    outputs = [*(table_paths(out) if out else ()), *([plot] if plot else ())]
    for path in outputs:
        if any(path.resolve() == each.resolve() for each in runs):
            raise InputError(f"{path} is what is being fitted. Write to another name.")
        require_vacant(path, overwrite)

    files = [path for path in runs if path.is_file() or (path.suffix and not path.is_dir())]
    opened = [open_run(folder) for folder in runs if folder not in files]
    if (columns or units) and not files:
        raise InputError("--columns and --units describe a file of paths. A run needs neither.")
    headers = {k: int(v) if v.isdecimal() else v for k, v in _pairs("columns", columns).items()}
    method: Method = "coefficients" if from_coefficients else "paths"

    def frames() -> Iterator["pl.DataFrame"]:
        # Files share one world: where their places are near, so are their channels.
        for path in files:
            yield estimate_lsp(path, method, columns=headers, units=_pairs("units", units))
        yield from lsp_batches(opened, method)()

    with compile_notice():
        samples = collect(frames)
        table = fit_collected(samples, robust)
        table.notes[1:1] = [caveat for run in opened for caveat in fit_caveats(run)]
        print(table)
        if out:
            table.write_csv(out, overwrite=overwrite)
        goodness = goodness_of_collected(table, samples)
    print(f"\n{goodness}")
    if plot:
        from simsat.report.figures.fit_plot import plot_fit

        with drafting(plot, overwrite) as file:
            plot_fit(goodness).savefig(file, format=plot.suffix[1:].lower(), dpi=130)
        print(f"\nWrote {', '.join(str(path) for path in outputs if path.exists())}")
    else:
        print("\nGive --out to write the table, or --plot to draw these distributions.")


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    if not all(sign for _, sign, _ in pairs):
        raise InputError(
            f"--{option} takes a name and a value, joined by =. See simsat fit --help."
        )
    return {name.strip(): value.strip() for name, _, value in pairs}
