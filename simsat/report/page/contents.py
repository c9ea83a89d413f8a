"""What the page shows of a run, and in what order."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from simsat.analysis.statistics.run_statistics import Statistics, statistics
from simsat.errors import InputError
from simsat.files.atomic import require_vacant, write_texts
from simsat.report import plots
from simsat.report.figures.lsp import environments
from simsat.report.page import html_parts
from simsat.report.page.headline import headline, introduction, level_table
from simsat.report.page.interactive import Interactive, distributions, explorer, page_data
from simsat.report.page.terminals import choose, gap_table, picker, terminal_table
from simsat.report.span import NothingToPlot, Span, require_terminal
from simsat.results.run import Run

_Plots = dict[str, Callable[[], Figure]]

_OF_A_TERMINAL: dict[str, Callable[..., Figure]] = {
    "sky plot": plots.plot_sky,
    "ground tracks": plots.plot_ground_tracks,
    "Doppler spectrum": plots.plot_doppler_spectrum,
}
# Pictures take most of the time, so only the first of the terminals that the page chose have them.
_MOST_PICTURED, _MOST_NAMED, _MOST_ENVIRONMENTS = 2, 2, 4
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
        terminals: The terminals to hold plots of. By default, as many as there is room for, the
            worst first.
        overwrite: Replace the file if it exists.
    """
    figures = statistics(run)
    path = _destination(run, out, overwrite)
    names = [terminals] if isinstance(terminals, str) else terminals or ()
    chosen = {require_terminal(run, name): "" for name in names} or choose(run, figures)
    title = run.folder.resolve().name if run.folder else "simsat run"
    page = _Page()
    page.pieces += [html_parts.element("h1", title), *introduction(run), *headline(run, figures)]
    page.pieces.append(
        html_parts.group("noscript", [html_parts.element("p", _NO_SCRIPT, "notice")])
    )
    finished = set(run.terminals.filter(run.terminals["finished_s"] > 0)["terminal"])
    held = [name for name in chosen if name in finished]
    for name in chosen:
        if name not in finished:
            page.leave_out("plots", "none of it is finished", name)
    page.pieces += [*terminal_table(run, figures, held, path), *gap_table(run, figures, held)]
    page.pieces += picker(figures, held)
    connections = [
        (one, figures if one is run else statistics(one)) for one in run._each_connection
    ]
    for k, terminal in enumerate(held):
        page.pieces.append("<section hidden>" if k else "<section>")
        for one, own in connections:
            if terminal in one._connected["terminal"]:
                span = Span.of(one, terminal, 0.0, None)
                _add_terminal(page, span, own, chosen[terminal])
                if names or k < _MOST_PICTURED:
                    _add_pictures(page, span)
        page.pieces.append("</section>")
    _add_overview(page, run, figures)
    _add_parameters(page, run._each_connection[0])
    page.pieces += [*page.omissions(), *_ending(run)]
    text = html_parts.document(title, page.pieces, page_data(run, page.parts))
    # A folder's name may hold bytes that are no text.
    text = text.encode(errors="replace").decode()
    write_texts({path: text}, overwrite)
    return path


class _Page:
    def __init__(self) -> None:
        self.pieces: list[str] = []
        self.parts: list[dict[str, Any]] = []
        self._left_out: dict[tuple[str, str], list[str]] = {}

    def add(self, part: Interactive) -> None:
        self.pieces.append(part.html)
        self.parts.append(part.data)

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
        owners: dict[tuple[str, str], list[str]] = {}
        for (whose, reason), names in self._left_out.items():
            owners.setdefault((", ".join(dict.fromkeys(names)), reason), []).append(whose)
        lines = []
        for (what, reason), every in owners.items():
            whose = " and ".join(filter(None, every))
            whose = whose if len(every) <= _MOST_NAMED else f"{every[0]} and {len(every) - 1} more"
            lines.append(f"{what} of {whose}: {reason}." if whose else f"{what}: {reason}.")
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


def _whose(span: Span) -> str:
    return span.terminal if len(span.run.terminals) > 1 else ""


def _add_terminal(page: _Page, span: Span, figures: Statistics, why: str) -> None:
    run, which = span.run, ""
    if run._connection is not None:
        entry = run.scenario.terminal[run.terminals.filter(terminal=span.terminal)["entry"].item()]
        names = entry.per_connection()[run._connection][0].constellation
        which = f", connection {run._connection}" + (f" ({', '.join(names)})" if names else "")
    page.pieces += [
        html_parts.element("h2", f"Terminal “{span.terminal}”{which}"),
        html_parts.element("p", why),
    ]
    page.add(explorer(span, figures, partial(page.leave_out, whose=_whose(span))))


def _add_pictures(page: _Page, span: Span) -> None:
    run, terminal = span.run, span.terminal
    whole: _Plots = {name: partial(plot, run, terminal) for name, plot in _OF_A_TERMINAL.items()}
    if run.scenario.map:
        whole = {"route": partial(plots.plot_route, run, terminal)} | whole
    drawn = page.draw(whole, [html_parts.element("h3", "Over the whole run")], _whose(span))
    if len(run.terminals) == 1 and "ground tracks" not in drawn:
        page.draw({"map": partial(plots.plot_terminals, run)})


def _add_overview(page: _Page, run: Run, figures: Statistics) -> None:
    levels, curves = level_table(figures), distributions(run, figures)
    if levels or curves:
        page.pieces += [html_parts.element("h2", "Distributions"), *levels]
    if curves:
        page.add(curves)
    if len(run.terminals) > 1:
        wanted = {"service": plots.plot_service, "map": plots.plot_terminals}
        lead = [html_parts.element("h2", "All terminals")]
        page.draw({name: partial(plot, run) for name, plot in wanted.items()}, lead)


def _add_parameters(page: _Page, run: Run) -> None:
    name, groups = "large-scale parameters", environments(run)
    which = "" if run._connection is None else f", connection {run._connection}"
    lead = [html_parts.element("h2", name.capitalize() + which)]
    for group in groups[:_MOST_ENVIRONMENTS]:
        furthest = group["terminal"][int(group["finished_s"].to_numpy().argmax())]
        whose = Path(group["environment"][0]).stem if len(groups) > 1 else ""
        if page.draw({name: partial(plots.plot_lsp, run, furthest)}, lead, whose):
            lead = []
    if len(groups) > _MOST_ENVIRONMENTS:
        reason = f"the page has room for the {_MOST_ENVIRONMENTS} with the most terminals"
        page.leave_out(name, reason, "the other environments")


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
