"""Redraw the manual's pictures from its own code: `python docs/pictures.py [PAGE ...]`.

An image link that directly follows a Python block shows the last figure that the block drew. Other
images are left alone. tests/test_manual.py runs the pages with `run`, too.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

from bayesepi.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/howto/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```(?:\s*!\[[^]]*\]\(([^)]+)\))?", re.M | re.S)
# The studies of `bayesepi reproduce` have tests of their own.
COMMANDS = ("bayesepi fit", "bayesepi forecast", "bayesepi report")


class Example(NamedTuple):
    """Python source or a command's arguments, and the file of the picture that follows it."""

    code: str | list[str]
    picture: Path | None = None


def examples(page: Path) -> Iterator[Example]:
    """A page's Python blocks, and its shell lines that fit, forecast or report."""
    for language, block, link in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield Example(block, page.parent / link if link else None)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith(COMMANDS):
                    yield Example(shlex.split(line, comments=True)[1:])


def run(page: Path, folder: Path) -> dict[Path, Figure]:
    """Run a page in `folder`, which gets `data/` as in a clone. Returns each picture's figure."""
    shutil.copytree(ROOT / "data", folder / "data")
    names, figures = {"__name__": "example"}, {}
    with contextlib.chdir(folder):
        for code, picture in examples(page):
            if isinstance(code, list):
                main(code)
                continue
            plt.close("all")
            exec(compile(code, page.name, "exec"), names)
            if picture:
                if not plt.get_fignums():
                    raise ValueError(f"{page.name}: the block before {picture.name} draws nothing.")
                figures[picture] = plt.gcf()
    return figures


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is about a third of the size of one in full colour."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110)
    image = Image.open(drawn).convert("RGB")
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or [p for p in PAGES if any(each.picture for each in examples(p))]:
        with tempfile.TemporaryDirectory() as folder:
            for path, figure in run(page, Path(folder)).items():
                save(figure, path)
                print(f"Wrote {path.name}, {path.stat().st_size / 1000:.0f} kB")
