"""`simsat export`"""

from pathlib import Path
from typing import Annotated

import typer

from simsat.cli.console import progress_bar


def export(
    run: Annotated[Path, typer.Argument(help="A run's folder.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A .h5, .mat, .npz, .csv or .down file.")
    ],
    layout: Annotated[
        str | None,
        typer.Option(
            help="cir, links, sionna, windows or series; emulator, sib19 or network for CSV; "
            "or mahimahi. By default "
            "cir, or links for a run without paths."
        ),
    ] = None,
    terminals: Annotated[
        list[str] | None,
        typer.Option("--terminal", metavar="NAME", help="Only this one. May be repeated."),
    ] = None,
    start_s: Annotated[float | None, typer.Option(help="From this time of the run.")] = None,
    end_s: Annotated[float | None, typer.Option(help="Up to this time, but not at it.")] = None,
    frequency_hz: Annotated[float | None, typer.Option(help="Only this carrier.")] = None,
    satellite: Annotated[
        str | None, typer.Option(help="This satellite, not the serving one.")
    ] = None,
    compensate: Annotated[
        bool, typer.Option("--compensate", help="Take out the direct path's Doppler and delay.")
    ] = False,
    window: Annotated[
        int | None, typer.Option(help="sionna, windows, series: samples in each.")
    ] = None,
    subcarriers: Annotated[int | None, typer.Option(help="windows: 64 by default.")] = None,
    spacing_hz: Annotated[
        float | None, typer.Option(help="windows: between subcarriers, 15e3 by default.")
    ] = None,
    test_share: Annotated[
        float | None, typer.Option(help="windows, series: of the terminals, 0.2 by default.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Of the split, the balance and the noise, 0 by default.")
    ] = None,
    normalize: Annotated[
        bool, typer.Option("--normalize", help="Unit mean power for each window, or terminal.")
    ] = False,
    balance: Annotated[
        bool, typer.Option("--balance", help="sionna, windows: keep as many LOS windows as NLOS.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing file.")
    ] = False,
    validation_share: Annotated[
        float | None, typer.Option(help="windows, series: of the terminals, 0 by default.")
    ] = None,
    snr_db: Annotated[
        float | None, typer.Option(help="windows, series: add a noisy copy, with this SNR.")
    ] = None,
    frequency_error_hz: Annotated[
        float | None, typer.Option(help="windows, series: the largest frequency error of a window.")
    ] = None,
    shard_mb: Annotated[
        float | None, typer.Option(help="windows, series: write files of at most this size.")
    ] = None,
    candidates: Annotated[
        int | None, typer.Option(help="series: satellites in each window, 8 by default.")
    ] = None,
    events: Annotated[
        bool,
        typer.Option("--events", help="emulator, sib19: add a row at each change of the link."),
    ] = False,
    testbed: Annotated[
        str | None, typer.Option(help="sib19: oai or srsran, for that program's names and units.")
    ] = None,
    connection: Annotated[
        int | None, typer.Option(help="Of several connections, this one, from 0.")
    ] = None,
) -> None:
    """Write a run as a dataset for other tools."""
    from simsat.results.export import exporter
    from simsat.results.run import open_run

    with progress_bar("Exporting") as progress:
        exporter.export(
            run if connection is None else open_run(run).connection(connection),
            out,
            layout=layout,
            terminals=terminals or None,
            start_s=start_s,
            end_s=end_s,
            frequency_hz=frequency_hz,
            satellite=satellite,
            compensate=compensate,
            window=window,
            subcarriers=subcarriers,
            spacing_hz=spacing_hz,
            test_share=test_share,
            seed=seed,
            normalize=normalize,
            balance=balance,
            overwrite=overwrite,
            progress=progress,
            validation_share=validation_share,
            snr_db=snr_db,
            frequency_error_hz=frequency_error_hz,
            shard_mb=shard_mb,
            candidates=candidates,
            events=events,
            testbed=testbed,
        )
    print(f"Wrote {out}")
