"""The report's page, from findings, tables and draws. It holds its figures and runs no script."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from bayesepi._templates import render
from bayesepi.analysis.findings import Findings, Level
from bayesepi.reporting import bands

_MAX_FIGURES = 24

Drawing = Callable[[Axes], object]


@dataclass(frozen=True)
class Part:
    """A piece of a section. A table with a `title` is folded, and starts with `labels` columns.

    "ranges" is a table whose cells have several lines, and may wrap.
    """

    kind: Literal[
        "opening",
        "heading",
        "text",
        "findings",
        "html",
        "code",
        "figures",
        "terms",
        "table",
        "ranges",
    ]
    content: Any
    title: str = ""
    labels: int = 1
    small: bool = False


@dataclass(frozen=True)
class Opening:
    """A few paragraphs in plain words, under any `caution`, which is as grave as `level`."""

    paragraphs: Sequence[str]
    caution: str = ""
    level: Level = "passed"


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


def page(
    title: str,
    description: str,
    findings: Findings | None,
    sections: Sequence[Section],
    opening: Opening | None = None,
) -> str:
    """The whole document. One of several fits has its openings and findings within their sections."""
    return render(
        "report.html",
        title=title,
        description=description,
        findings=findings,
        sections=sections,
        opening=opening,
    )


def notebook_view(description: str, summary: pd.DataFrame, findings: Findings) -> str:
    """What a notebook shows of a `Fit`."""
    return render("fit.html", description=description, summary=summary, findings=findings)


def figures(
    drawings: Mapping[str, Drawing], small: bool = False, most: int | None = _MAX_FIGURES
) -> list[Part]:
    """A figure for each description. Each stands alone, so that a phone can stack them."""
    images = []
    for description, draw in list(drawings.items())[:most]:
        figure = Figure(figsize=(3.4, 2.4) if small else (5.4, 3.4), layout="constrained")
        draw(figure.add_subplot())
        # In an image, an SVG can neither run anything nor fetch anything.
        # Not `savefig`, which draws everything twice.
        FigureCanvasSVG(figure).print_svg(svg := io.BytesIO(), metadata={"Date": None})
        encoded = base64.b64encode(svg.getvalue()).decode()
        images.append((description, f"data:image/svg+xml;base64,{encoded}"))
    parts = [Part("figures", images, small=small)]
    if len(drawings) > len(images):
        parts.append(Part("text", f"These are the first {len(images)} of {len(drawings)} figures."))
    return parts


def by_stratum(draws: xr.DataArray) -> Iterator[tuple[str, dict[Any, list[Any]]]]:
    """Each stratum's name, and the selection that keeps it with its labels."""
    for stratum in bands.strata(draws):
        name = bands.title_for(str(draws.name), stratum) or ""
        yield name, {dim: [label] for dim, label in stratum.items()}
