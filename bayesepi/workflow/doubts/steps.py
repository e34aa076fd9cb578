"""Reports that jump to a new level and stay there, as when testing or a case definition changes."""

import warnings

import numpy as np

from bayesepi._errors import FitWarning
from bayesepi.analysis.findings import Finding
from bayesepi.observations.shocks import Shock
from bayesepi.timeline.moments import as_argument, format_date, shifted
from bayesepi.workflow.results.posterior import Posterior

_DRAWS = 40
# In standard deviations.
_PLAIN = 5.0
# The reports on each side by which the fit is judged.
_BESIDE = 3
# A walk bends to make some of any jump, but leaves at least this share of it.
_LEFT_UNEXPLAINED = 1 / 3


def finding(posterior: Posterior, column: str, step: Shock) -> Finding | None:
    """A jump to a new level, unless the fitted model makes it too."""
    observer = posterior.problem.observers[column]
    if step.distance < _PLAIN or not observer.family.positive:
        return None
    (first,), spans = step.positions, observer.spans
    own = np.flatnonzero(spans.series == spans.series[first])
    around = np.r_[own[own < first][-_BESIDE:], own[own >= first][:_BESIDE]]
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        expected = np.nanmedian(posterior.draws(_DRAWS).expected(observer, spans[around]), axis=0)
    before, after = np.split(np.log1p(observer.observed[around]) - np.log1p(expected), 2)
    if (after.mean() - before.mean()) / step.size < _LEFT_UNEXPLAINED:
        return None
    is_daily_count = observer.reports.cover_periods and observer.axis.clock.kind == "dates"
    date = shifted(spans.after[first], 1) if is_daily_count else spans.until[first]
    stratum = observer.grouping.describe(spans.series[first])
    message = (
        f"{column!r}{stratum} jumps to {np.exp(step.size):.2g} times its level on "
        f"{format_date(date)}, and stays there. The model has no such jump, so it takes it for a "
        "change in transmission, and Rt is wrong in the weeks around that date."
    )
    remedy = (
        f"give reporting=be.Step(1, {{{as_argument(date)}: pm.LogNormal.dist(0, 1)}})"
        if observer.observation.reporting is None
        else "let the share that is reported change on that date, with be.Step"
    )
    advice = (
        "If testing, a definition or the places that report changed then, fit the reports from "
        f"that date on, or {remedy}."
    )
    return Finding("outliers", "warning", message, advice, (column,), float(np.exp(step.size)))
