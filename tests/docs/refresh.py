"""Run the guides, and renew their printed outputs and their pictures.

    python -m tests.docs.refresh                      # all, and the README's picture
    python -m tests.docs.refresh tutorial coverage    # some pages

Then read the sentences that discuss an output that has changed.
"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from tests.docs.manual import PAGES, ROOT
from tests.docs.pages import example, is_guide, pictures, run_page

MOST_PIXELS_ACROSS = 1400


def store(drawn, across=MOST_PIXELS_ACROSS):
    """Put a picture in the manual, with a palette, which makes it a third of the size."""
    picture = Image.open(drawn).convert("RGB")
    picture.thumbnail((across, 10 * across), Image.Resampling.LANCZOS)
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "images" / drawn.name, optimize=True)


def refresh(page):
    text = page.read_text("utf-8")
    for output in reversed(run_page(page)):
        text = text[: output.span[0]] + output.printed + text[output.span[1] :]
    page.write_text(text, "utf-8")
    for name in pictures(page):
        store(next(Path().rglob(name)))


def main(names):
    for page in PAGES:
        if (is_guide(page) or page.stem == "README") and (page.stem in names or not names):
            started_s = time.process_time()
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                if is_guide(page):
                    refresh(page)
                else:
                    example("readme_picture.py", "drive.png")
                    store(Path("drive.png"), across=1800)
            print(f"{page.name}: {time.process_time() - started_s:.1f} CPU seconds")


if __name__ == "__main__":
    main(sys.argv[1:])
