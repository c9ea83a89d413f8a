"""The pieces of the page as HTML. Each function escapes the plain text that it is given."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files
from typing import Any

from bokeh.util.paths import static_path
from matplotlib.figure import Figure

from simsat.report.explorer.packing import packed

_DOTS_PER_INCH = 140
# The page may fetch nothing, and run only its own scripts. Bokeh's callbacks need eval.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-eval'"
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")
_SCRIPTS = ("time_text.js", "plots.js", "time_plots.js", "scene.js", "explorer.js", "navigation.js")


def element(tag: str, text: str, kind: str = "") -> str:
    return group(tag, [escape(text)], kind)


def group(tag: str, pieces: Iterable[str], kind: str = "") -> str:
    """An element around pieces that are HTML already."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{''.join(pieces)}</{tag}>"


def bullets(lines: Iterable[str]) -> str:
    return group("ul", (element("li", line) for line in lines))


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """A row of cards, from each figure's label, value and remark."""
    each = []
    for label, value, remark in figures:
        # A line does not break between a number and its unit.
        remark = re.sub(r"(?<=\d) (?=(?:[mµ]?s|min|h|dB|GHz)\b|%)", "\xa0", remark)
        parts = [element("dt", label), element("dd", value), element("dd", remark, "remark")]
        each.append(group("div", parts))
    return group("dl", each, "cards")


def link(text: str, address: str | None) -> str:
    return f'<a href="{escape(address)}">{escape(text)}</a>' if address else escape(text)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells of `rows` are HTML already."""
    lines = [group("tr", (element("th", cell) for cell in head))]
    lines += [group("tr", (group("td", [cell]) for cell in row)) for row in rows]
    return group("div", [group("table", lines)], "scroll")


def picture(figure: Figure) -> str:
    """Embed a figure as lossless WebP, whose size, unlike SVG's, does not grow with the data."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="webp", dpi=_DOTS_PER_INCH, pil_kwargs={"lossless": True})
    width, height = (round(100 * each) for each in figure.get_size_inches())
    image = (
        f'<img alt="{escape(figure.get_suptitle())}" width="{width}" height="{height}" '
        f'src="data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
    )
    kind = "wide scroll" if width > 700 else "half"
    return f'<figure class="{kind}" style="flex-grow:{width}">{image}</figure>\n'


def document(title: str, pieces: Iterable[str], data: Any) -> str:
    """The page's script draws the interactive plots from `data`."""
    scripts = [(static_path() / "js" / name).read_text(encoding="utf-8") for name in _BOKEH]
    scripts.append("\n".join(map(_data, _SCRIPTS)))
    digests = (base64.b64encode(sha256(each.encode()).digest()).decode() for each in scripts)
    policy = _POLICY + "".join(f" 'sha256-{digest}'" for digest in digests)
    body = "\n".join(pieces)
    code = f'<script type="application/json" id="data">{packed(data)}</script>\n'
    code += "".join(f"<script>{each}</script>\n" for each in scripts)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}\n<style>\n{_data('page.css')}</style>\n</head>\n"
        f"<body>\n<main>\n{body}\n</main>\n{code}</body>\n</html>\n"
    )


def _data(name: str) -> str:
    return files("simsat.report").joinpath("data", name).read_text(encoding="utf-8")
