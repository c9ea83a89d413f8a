"""What the page shows of a run, and in what order."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from simsat.analysis.statistics.run_statistics import Statistics, statistics
from simsat.errors import InputError
from simsat.files.atomic import require_vacant, write_texts
from simsat.report import plots
from simsat.report.figures.lsp import environments
from simsat.report.page import html_parts
from simsat.report.page.headline import headline, introduction, terminal_table
from simsat.report.page.interactive import Interactive, distributions, explorer
from simsat.report.span import NothingToPlot, Span, require_terminal
from simsat.results.run import Run

_Plots = dict[str, Callable[[], Figure]]

_OF_A_TERMINAL: dict[str, Callable[..., Figure]] = {
    "sky plot": plots.plot_sky,
    "ground tracks": plots.plot_ground_tracks,
    "Doppler spectrum": plots.plot_doppler_spectrum,
}
_MOST_TERMINALS, _MOST_ENVIRONMENTS = 2, 4
_LONGEST_SCENARIO = 20_000
_NO_SCRIPT = "The time plots and the distributions need JavaScript."


def write_report(
    run: Run,
    out: str | Path | None = None,
    *,
    terminals: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a run's report, one interactive HTML page that needs no network, and return its path.

    Args:
        run: The run.
        out: The file. By default, report.html in the run's folder.
        terminals: The terminals that get a section each. By default, a typical one and the least
            served.
        overwrite: Replace the file if it exists.
    """
    figures = statistics(run)
    path = _destination(run, out, overwrite)
    names = [terminals] if isinstance(terminals, str) else terminals or ()
    chosen = {require_terminal(run, name): "" for name in names} or _choose(run, figures)
    title = run.folder.resolve().name if run.folder else "simsat run"
    page = _Page()
    page.pieces += [html_parts.element("h1", title), *introduction(run), *headline(run, figures)]
    page.pieces.append(
        html_parts.group("noscript", [html_parts.element("p", _NO_SCRIPT, "notice")])
    )
    page.add(distributions(run, figures))
    if len(run.terminals) > 1:
        page.pieces += [html_parts.element("h2", "All terminals"), *terminal_table(figures)]
        page.draw(
            {"map": partial(plots.plot_terminals, run), "service": partial(plots.plot_service, run)}
        )
    for terminal, why in chosen.items():
        for one in run._each_connection:
            if terminal in one._connected["terminal"]:
                _add_terminal(page, one, figures if one is run else statistics(one), terminal, why)
    _add_parameters(page, run._each_connection[0])
    page.pieces += [*page.omissions(), *_ending(run)]
    # A folder's name may hold bytes that are no text.
    text = html_parts.document(title, page.pieces, page.scripts).encode(errors="replace").decode()
    write_texts({path: text}, overwrite)
    return path


class _Page:
    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.scripts: list[str] = []
        self._left_out: dict[tuple[str, str], list[str]] = {}

    def add(self, part: Interactive | None) -> None:
        if part:
            self.pieces.append(part.html)
            self.scripts.append(part.script)

    def draw(self, wanted: _Plots, lead: Sequence[str] = (), whose: str = "") -> list[str]:
        """Add the plots that can be made, after `lead` if there are any, and name them."""
        pictures = {}
        for name, plot in wanted.items():
            try:
                pictures[name] = html_parts.picture(plot())
            except NothingToPlot as error:
                self.leave_out(name, error.reason, whose)
        if pictures:
            self.pieces += [*lead, html_parts.group("div", pictures.values(), "plots")]
        return list(pictures)

    def leave_out(self, name: str, reason: str, whose: str = "") -> None:
        self._left_out.setdefault((whose, reason), []).append(name)

    def omissions(self) -> list[str]:
        lines = [
            f"{', '.join(dict.fromkeys(names))}{whose}: {reason}."
            for (whose, reason), names in self._left_out.items()
        ]
        lines = [line[0].upper() + line[1:] for line in lines]
        return [html_parts.element("h2", "Left out"), html_parts.bullets(lines)] if lines else []


def _destination(run: Run, out: str | Path | None, overwrite: bool) -> Path:
    if out is None:
        if run.folder is None:
            raise InputError("The run is in memory, so its page has no place yet. Give `out`.")
        out = run.folder / "report.html"
    path = Path(out)
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(
            f"{path}: the page is an HTML file. Give a file's name that ends in .html."
        )
    require_vacant(path, overwrite)
    return path


def _choose(run: Run, figures: Statistics) -> dict[str, str]:
    """The terminals to show, each with the reason."""
    names, count = run.terminals["terminal"], len(run.terminals)
    if count <= _MOST_TERMINALS:
        return dict.fromkeys(names, "")
    others = " To see others, name them with --terminal."
    served = figures.service.filter(pl.col("availability") > 0)
    if served.is_empty():
        return {names[0]: f"The first of {count:,} terminals.{others}"}
    ranked = served.sort("availability", maintain_order=True)
    among = f"the {len(served):,} terminals" + (
        " that are ever served" if len(served) < count else ""
    )
    typical = ranked.row(len(ranked) // 2, named=True)
    chosen = {typical["terminal"]: f"It has the median availability of {among}.{others}"}
    if ranked["availability"][0] < typical["availability"]:
        chosen[ranked["terminal"][0]] = f"It has the lowest availability of {among}."
    return chosen


def _add_terminal(page: _Page, run: Run, figures: Statistics, terminal: str, why: str) -> None:
    whose = f" of {terminal}" if len(run.terminals) > 1 else ""
    which = "" if run._connection is None else f", connection {run._connection}"
    try:
        span = Span.of(run, terminal, 0.0, None)
    except NothingToPlot as error:
        page.leave_out("plots", error.reason, whose)
        return
    page.pieces += [
        html_parts.element("h2", f"Terminal “{terminal}”{which}"),
        html_parts.element("p", why),
    ]
    page.add(explorer(span, figures, partial(page.leave_out, whose=whose)))
    whole: _Plots = {name: partial(plot, run, terminal) for name, plot in _OF_A_TERMINAL.items()}
    if run.scenario.map:
        whole = {"route": partial(plots.plot_route, run, terminal)} | whole
    drawn = page.draw(whole, [html_parts.element("h3", "Over the whole run")], whose)
    if len(run.terminals) == 1 and "ground tracks" not in drawn:
        page.draw({"map": partial(plots.plot_terminals, run)})


def _add_parameters(page: _Page, run: Run) -> None:
    name, groups = "large-scale parameters", environments(run)
    lead = [html_parts.element("h2", name.capitalize())]
    for group in groups[:_MOST_ENVIRONMENTS]:
        furthest = group["terminal"][int(group["finished_s"].to_numpy().argmax())]
        whose = f" of {Path(group['environment'][0]).stem}" if len(groups) > 1 else ""
        if page.draw({name: partial(plots.plot_lsp, run, furthest)}, lead, whose):
            lead = []
    if len(groups) > _MOST_ENVIRONMENTS:
        reason = f"the page has room for the {_MOST_ENVIRONMENTS} with the most terminals"
        page.leave_out(name, reason, " of the other environments")


def _ending(run: Run) -> list[str]:
    settings = run.scenario.model_dump_json(indent=2, exclude_defaults=True)
    if len(settings) > _LONGEST_SCENARIO:
        settings = f"{settings[:_LONGEST_SCENARIO]}\n... The run's manifest.json has the rest."
    scenario = [html_parts.element("summary", "Scenario"), html_parts.element("pre", settings)]
    credit = "Made with simsat and Bokeh. Coastlines from Natural Earth, in the public domain."
    return [
        html_parts.group(
            "footer", [html_parts.group("details", scenario), html_parts.element("p", credit)]
        )
    ]
