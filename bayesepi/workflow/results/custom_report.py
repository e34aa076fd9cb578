"""A page that a user puts together from text, tables, fits, forecasts and models."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesepi._errors import InputError
from bayesepi._types import PathLike
from bayesepi.io.files import atomic_path
from bayesepi.model.model import Model
from bayesepi.model.view.page import model_html
from bayesepi.reporting import report
from bayesepi.reporting.export import with_index_as_columns
from bayesepi.reporting.report import Part, Section
from bayesepi.timeline.moments import require_span
from bayesepi.workflow.results.fit import Fit, posterior_of
from bayesepi.workflow.results.forecast import Forecast
from bayesepi.workflow.results.html_report import in_brief


class Report:
    """An HTML page of your own text, tables, fits, forecasts and models, or a section of such a page.

    Its figures are drawn when it is made, and it keeps no fit. So a job of `be.run_jobs` can make
    a fit's section in its own process, and return it.

    Args:
        title: The heading.
        *contents: What goes under it, in order. Text is a paragraph, shown as it was typed. A
            DataFrame is a table, with its index unless that is only unnamed row numbers. A `Fit`
            shows its data and forecast, Rt, estimates and findings, and a `Model` its diagram and
            equations. A `Forecast` has a plot for each column and stratum. Other Reports come last,
            and are its sections.
        days: How far to forecast each fit in `contents`; 0 for no forecast. A section has its own.

    >>> import bayesepi as be
    >>> school = be.Report("The school", fit, days=7)
    >>> page = be.Report("Influenza", "One outbreak.", school, be.Report("Model", be.models.sir()))
    >>> page.save("influenza.html").name
    'influenza.html'
    """

    def __init__(
        self,
        title: str,
        *contents: "str | pd.DataFrame | Fit | Forecast | Model | Report",
        days: float = 28,
    ) -> None:
        if not isinstance(title, str) or not title.strip():
            got = repr(title) if isinstance(title, str) else type(title).__name__
            raise InputError(f"A report's first argument is its title, as text; got {got}.")
        days = require_span("days", days, may_be_zero=True)
        self._title = title
        self._parts: list[Part] = []
        self._sections: list[Report] = []
        for content in contents:
            if isinstance(content, Report):
                self._sections.append(content)
                continue
            parts = _parts_of(content, days)
            if self._sections:
                raise InputError(
                    f"What follows the section {self._sections[-1]._title!r} would seem to be part "
                    "of it. Put it before the sections, or in a be.Report of its own."
                )
            self._parts += parts

    def __repr__(self) -> str:
        return f"<Report {self._title!r}>"

    def save(self, path: PathLike) -> Path:
        """Write one page that opens offline, and return its path. Its figures show the fits' data.

        Args:
            path: The file. One that is there is replaced.

        >>> import bayesepi as be
        >>> "<h1>SIR</h1>" in be.Report("SIR", be.models.sir()).save("sir.html").read_text("utf-8")
        True
        """
        description, parts = "", self._parts
        if (
            parts and parts[0].kind == "text"
        ):  # An opening paragraph goes above the list of sections.
            description, parts = parts[0].content, parts[1:]
        sections = [Section("", parts)] if parts else []
        sections += [Section(each._title, each._flattened()) for each in self._sections]
        with atomic_path(path) as temporary:
            page = report.page(self._title, description, None, sections)
            temporary.write_text(page, encoding="utf-8")
        return Path(path).expanduser()

    def _flattened(self) -> list[Part]:
        """Its own parts, then those of each section under a subheading."""
        parts = list(self._parts)
        for section in self._sections:
            parts += [Part("heading", section._title), *section._flattened()]
        return parts


def _parts_of(content: object, days: float) -> list[Part]:
    if isinstance(content, str):
        return [Part("text", content)]
    if isinstance(content, pd.DataFrame):
        table = with_index_as_columns(content)
        return [Part("table", table, labels=max(table.shape[1] - content.shape[1], 1))]
    if isinstance(content, Fit):
        return in_brief(posterior_of(content), content.check(), days)
    if isinstance(content, Forecast):
        return _plots(content)
    if isinstance(content, Model):
        return [Part("html", model_html(content.structure))]
    raise InputError(
        "A report holds text, DataFrames, fits, forecasts, models and other reports, each as an argument of "
        f"its own; got {type(content).__name__}."
    )


def _plots(forecast: Forecast) -> list[Part]:
    past = forecast.history() if forecast.history else None
    history = None if past is None else lambda: past  # Drawn once, and not for each figure.
    drawings = {
        name: replace(forecast, draws=draws.sel(stratum).to_dataset(), history=history).plot
        for draws in forecast.draws.data_vars.values()
        for name, stratum in report.by_stratum(draws)
    }
    return report.figures(drawings, most=None)
