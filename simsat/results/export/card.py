"""A dataset's card, in Markdown.

Whatever a user wrote, such as a name, stands in a fenced block, where it is only text.
"""

import hashlib
import platform
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from simsat.results.export.baselines import LONGEST_FLOOR_S
from simsat.results.export.selection import Selection
from simsat.results.export.split import DECORRELATION_DISTANCES
from simsat.results.export.spool import Contents
from simsat.results.export.windows import Windowed
from simsat.results.input_files import file_name, with_paths
from simsat.results.run import Run
from simsat.scenario.toml_text import full_toml

_SEAL = "<!-- SHA-256 of the text above: {} -->\n"
_LIBRARIES = ("simsat", "numpy", "numba", "scipy", "polars", "sgp4", "h5py")
_CONTENT = {
    "windows": "frequency responses of satellite links, in windows of evenly spaced samples",
    "sionna": "path gains and delays of satellite links, in Sionna's axis order",
    "series": "windows of the serving link and its candidates, labelled with the time to the next "
    "blockage and handover",
}
_SOURCES = {
    "jaeckel": 'S. Jaeckel, L. Raschkowski and L. Thiele, "A 5G-NR Satellite Extension for the '
    'QuaDRiGa Channel Model", arXiv:2010.01002, for the large-scale model.',
    "tr38811": "3GPP TR 38.811, for its tables and the LOS probability.",
    "p681": "Recommendation ITU-R P.681-11, for the states and their levels.",
}


def is_unedited_card(path: Path) -> bool:
    """Whether the file is a card, just as it was written."""
    if not path.is_file():
        return False
    text = path.read_bytes().decode(errors="replace")
    return text == _sealed(text[: -len(_SEAL.format(64 * "0"))])


def card_text(
    layout: Windowed,
    contents: Contents,
    about: dict[str, Any],
    options: dict[str, Any],
    checksums: dict[str, str],
) -> str:
    """`about` is the file's own, and `options` are those of `export`."""
    run, arrays = layout.selection.run, next(iter(contents.groups.values()))
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    shapes = (
        (f"`{a.name}`", ", ".join([a.axes[0], *map("{} ({})".format, a.axes[1:], a.shape[1:])]))
        for a in arrays
    )
    parts = [
        "# Dataset card",
        f"Simulated {_CONTENT[about['layout']]}. The carrier is "
        f"{layout.selection.carriers_hz[0] / 1e9:g} GHz, and samples are {about['interval_s']:g} s "
        f"apart. simsat's manual describes each array under Exports, `{about['layout']}`.",
        "## Sets and classes",
        *_sets(layout, contents),
        "## Arrays",
        _table(
            ("Array", "Axes", "Type", "Unit"),
            ((*row, a.dtype.name, a.unit) for row, a in zip(shapes, arrays, strict=True)),
        ),
        *_baselines(about.get("baselines")),
        "## Limits",
        _list(_limits(run, about)),
        *_warnings([*layout.notes, *run.notes], run),
        "## Making it again",
        f"simsat {run._manifest.simsat_version} made the run. It was exported with {libraries}, on "
        f"Python {platform.python_version()} and {platform.machine()}. Other versions and "
        "processors may give other last bits, and so other checksums.",
        *_recipe(layout.selection, next(iter(checksums)), options),
        "## Checksums",
        "SHA-256, as `sha256sum -c` reads them:",
        _fenced(f"{digest}  {name}" for name, digest in checksums.items()),
        "## What to cite",
        _list(_citations(run)),
    ]
    return _sealed("\n\n".join(parts) + "\n\n")


def _sealed(text: str) -> str:
    return text + _SEAL.format(hashlib.sha256(text.encode()).hexdigest())


def _sets(layout: Windowed, contents: Contents) -> Iterator[str]:
    classes, columns = layout.classes(), []
    for arrays in contents.groups.values():
        named, count = {array.name: array for array in arrays}, arrays[0].shape[0]
        pieces = named["terminal_index"].pieces(contents.spool)
        terminals = {k for _, values in pieces for k in np.unique(values)}
        column = [f"{count:,}", f"{len(terminals):,}"]
        for name, test in classes.values():
            found = sum(int(test(values).sum()) for _, values in named[name].pieces(contents.spool))
            column.append(f"{100.0 * found / count:.1f} %")
        columns.append(column)
    header = ("", *(f"`{name}`" if name else "All" for name in contents.groups))
    yield _table(header, zip(("Windows", "Terminals", *classes), *columns, strict=True))
    if (split := layout.split) and split.shares:
        yield (
            "No terminal is in two sets. The split by place fell short: see the warnings below."
            if split.notes
            else f"The split is by place. Terminals of different sets never come within "
            f"{split.reach_m:,.0f} m of each other, which is {DECORRELATION_DISTANCES} times the "
            "longest decorrelation distance."
        )


def _baselines(found: dict[str, Any] | None) -> Iterator[str]:
    if not found:
        return
    names = {"hold_db": "Last value held", "linear_db": "Linear predictor", "floor_db": "Floor"}
    names = {key: text for key, text in names.items() if key in found}
    yield "## Baselines"
    yield (
        f"The NMSE of `response` on the test set, in dB, predicted from the first "
        f"{found['history']} samples of `{found['input']}`. Each window's error is divided by that "
        "window's mean power. The linear predictor has one least-squares filter for each horizon, "
        "fitted to the training set and applied to each subcarrier and port."
    )
    horizons = [f"{1e3 * each:g} ms" for each in found["horizon_s"]]
    rows = ((text, *(f"{x:.1f}" for x in found[key])) for key, text in names.items())
    yield _table(("Horizon", *horizons), rows)
    yield (
        "The floor is the error of a Wiener predictor that is told each ray's power, delay and "
        "Doppler shift, and not its phase. It sees all subcarriers and ports together. The figure "
        f"is the mean over {found['floor_windows']} windows of the test set."
        if "floor_db" in found
        else f"A floor needs `snr_db`, windows of at most {LONGEST_FLOOR_S:g} s, the run's input "
        "files, and no `ground`. Without noise, a sum of rays has no floor."
    )


def _limits(run: Run, about: dict[str, Any]) -> Iterator[str]:
    channel = run.scenario.channel
    yield (
        "The data are simulated. A result holds for this channel model, and is no evidence about "
        "measured channels."
    )
    if channel.draws_lsps:
        if channel.parameters == "jaeckel":
            yield (
                "The default large-scale parameters come from simulation. They make blocked links "
                "weaker than measured ones, and NLOS has no direct path."
            )
        yield (
            "Statistical blockage is fitted to 9 km of city drives at 1.6 GHz. The decorrelation "
            "of shadowing across the sky is an assumption."
        )
    if about["layout"] == "series":
        yield (
            "Levels are mean powers, without small-scale fading. `los`, `los_blend` and the LSPs "
            "are true values that no terminal knows."
        )
        yield "Handovers follow the scenario's policy. A NaN label is censored: the run ended."
    elif channel.has_multipath:
        yield (
            "The channel is a finite sum of rays, and scatterers do not move. So without noise it "
            "is more predictable than a measured channel."
        )
        yield (
            "A few clusters cannot reach every drawn spread. The labels that begin with "
            "`measured_` are those of the paths."
        )
    if about.get("compensate"):
        yield (
            "The direct path's delay and Doppler shift are removed exactly, so there is no timing "
            "error. Each window has a random phase."
        )
    if about["layout"] == "windows":
        yield "There is no inter-carrier interference, phase noise or co-channel interference."
    if about["layout"] == "windows" and about["snr_db"] is not None:
        yield "Every window has the same SNR, though a blocked link's would be much lower."
    if about.get("normalize"):
        yield "A window's scale comes from all its samples, the later ones too."
    if about.get("balance"):
        yield "The sets are balanced, so their class shares are not those of the scenario."
    yield "There is no ionospheric delay, Faraday rotation or refraction."


def _warnings(notes: Sequence[str], run: Run) -> Iterator[str]:
    notes = [*notes, *([] if run.complete else ["The run was not finished."])]
    for path in run._manifest.inputs:
        notes = [note.replace(path, file_name(path)) for note in notes]
    if notes:
        yield "The run and the export gave these warnings:"
        yield _fenced(notes)


def _recipe(selection: Selection, name: str, options: dict[str, Any]) -> Iterator[str]:
    """The scenario, with its input files beside it, and the commands."""
    run, manifest = selection.run, selection.run._manifest
    names = {path: file_name(path) for path in manifest.inputs}
    if len(set(names.values())) < len(names):
        names = {path: f"{k}/{own}" for k, (path, own) in enumerate(names.items())}
    now = {run._inputs.get(path, path): own for path, own in names.items()}
    yield "Save this scenario as `scenario.toml`:"
    yield _fenced([full_toml(with_paths(run.scenario.to_dict(), now))], "toml")
    if names:
        yield "Put these input files beside it:"
        yield _fenced(f"{manifest.inputs[path]}  {own}" for path, own in names.items())
    if manifest.policy and not run.scenario.handover.files:
        yield "The run's handovers were decided in Python. Give `simsat.run` the same policy."
    words = ["simsat", "export", "run", f"--out={name}"]
    if list(selection.terminals) != run._connected["terminal"].to_list():
        words += [f"--terminal={each}" for each in selection.terminals]
    chosen = {key: getattr(selection, key) for key in ("start_s", "end_s", "satellite")}
    chosen |= {"frequency_hz": selection.carriers_hz[0], "connection": run._connection}
    for key, value in (options | chosen).items():
        if value is not None:
            flag = f"--{key.replace('_', '-')}"
            words.append(flag if value is True else f"{flag}={value}")
    yield "Then run:"
    yield _fenced(["simsat run scenario.toml --out run", shlex.join(words)], "sh")


def _citations(run: Run) -> Iterator[str]:
    channel = run.scenario.channel
    yield f"simsat {run._manifest.simsat_version}, with this card."
    if channel.draws_lsps:
        yield from (
            _SOURCES[key] for key in dict.fromkeys([*list(_SOURCES)[:2], channel.parameters])
        )
    elif channel.model in ("tdl", "cdl"):
        yield f"3GPP TR 38.811, for the NTN-{channel.model.upper()} profiles."
    if run._manifest.inputs:
        yield "The sources of the input files, under their own licences."


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _list(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _fenced(lines: Iterable[str], language: str = "text") -> str:
    """A block whose fence is longer than any run of backticks in it."""
    text = "\n".join(lines)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}\n{fence}"
