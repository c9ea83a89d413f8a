"""Running a page of the manual, as a reader would.

A page's blocks run in order, in one empty folder. A block whose fence says `sketch` needs things
that only its reader has, such as a cluster, and is left out. In a guide, a `text` block is what
the code before it prints, or the part of it that a line `<!-- excerpt: REGEX -->` picks.
"""

import contextlib
import functools
import io
import re
import runpy
import shlex
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import polars as pl

import simsat
from simsat.cli import app
from tests.docs.manual import FENCED, ROOT

NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)")


@dataclass
class Output:
    """A `text` block: where it is in its page, what it shows, and what the code printed."""

    span: tuple[int, int]
    shown: str
    printed: str


def is_guide(page):
    return page.parent.name == "guides" or page.name == "tutorial.md"


def pictures(page):
    return re.findall(r"!\[[^\]]*\]\((?:\.\./)?images/([^)]+)\)", page.read_text("utf-8"))


@functools.cache
def example(name, *arguments):
    """What a script in `examples` prints."""
    with (
        mock.patch.object(sys, "argv", [name, *map(str, arguments)]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return printed.getvalue()


def command(line):
    """Run the line's simsat command or example, if it has one."""
    words = shlex.split(line.rpartition("&&")[2], comments=True)
    if words[:1] == ["simsat"] or words[:3] == ["python", "-m", "simsat"]:
        assert not app(words[words.index("simsat") + 1 :], standalone_mode=False)
    elif line.startswith("python examples/"):
        print(example(Path(words[1]).name, *words[2:]), end="")


@pl.Config(
    float_precision=3,
    tbl_hide_column_data_types=True,
    tbl_hide_dataframe_shape=True,
    apply_on_context_enter=True,
)
def run_page(page):
    """Run a page in the current folder. Return a guide's outputs."""
    whole, names = page.read_text("utf-8"), {"__name__": "manual"}
    outputs, printed = [], None
    for block in FENCED.finditer(whole):
        kind, note, text = block.groups()
        before = whole[: block.start()].rstrip().rpartition("\n")[2]
        if "sketch" in note:
            printed = None
        elif kind == "toml":
            if name := re.match(r"# (\S+\.toml)\n", text):
                Path(name[1]).write_text(text, "utf-8")
            elif "simulation" in (table := tomllib.loads(text)):
                assert simsat.Scenario.from_dict(table).simulation.duration_s > 0
        elif kind in ("python", "sh"):
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                if kind == "python":
                    exec(compile(text, str(page), "exec"), names)
                else:
                    for line in text.replace("\\\n", "").splitlines():
                        command(line)
            printed = stream.getvalue()
        elif kind == "text" and is_guide(page):
            assert printed is not None, f"{page.name}: no code that runs prints {text!r}"
            pattern = re.fullmatch(r"<!-- excerpt: (.*) -->", before)
            part = re.search(pattern[1] if pattern else ".*", printed, re.DOTALL | re.MULTILINE)
            assert part and part[0].strip(), f"{page.name}: nothing is printed for {before!r}"
            lines = part[0].strip("\n").splitlines()
            outputs.append(Output(block.span(3), text, "".join(f"{x.rstrip()}\n" for x in lines)))
    return outputs


def agree(shown, printed):
    """Whether two outputs are the same, but for spaces, a table's rules and last digits.

    A whole number below 100 is a count, and must be equal.
    """
    ours, theirs = (NUMBER.split(re.sub(r"[\s─-╿]+", " ", text)) for text in (shown, printed))
    if [part.strip() for part in ours[::2]] != [part.strip() for part in theirs[::2]]:
        return False
    for one, other in zip(ours[1::2], theirs[1::2], strict=True):
        decimals = len(one.partition(".")[2])
        a, b = (float(number.replace(",", "")) for number in (one, other))
        if abs(a - b) > (1.5 * 10.0**-decimals if decimals or abs(a) >= 100 else 0):
            return False
    return True
