"""Whether the latest reports go the way that the fitted model does.

A model that missed a turn, as at a lockdown, is sure of the wrong direction. `Fit.check` judges all
the dates together, and so finds at most a pattern in the residuals.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesepi.observations.likelihood import ObservationModel
from bayesepi.prediction.draws import Draws
from bayesepi.workflow.results.posterior import Posterior

_WINDOWS, _DRAWS = (4, 7, 14), 100
_CHANCE = 0.002
# Reports that keep this share of the model's slope at least go the same way.
_FOLLOWS = 0.25


def departing(posterior: Posterior) -> list[str]:
    """The columns whose last reports clearly do not rise or fall with the model."""
    draws = posterior.draws(_DRAWS)
    return [name for name, each in posterior.problem.observers.items() if _departs(draws, each)]


def _departs(draws: Draws, observer: ObservationModel) -> bool:
    expected = np.nanmedian(draws.expected(observer, observer.spans), axis=0)
    table = pd.DataFrame({"observed": observer.observed, "expected": expected})
    if observer.reports.are_totals:
        table = table.groupby(observer.spans.series).diff()
    table = table.groupby(observer.spans.until).sum(min_count=1).dropna()
    observed, expected = table.to_numpy(float).T
    return any(
        goes_another_way(observed[-size:], expected[-size:], observer.family.whole)
        for size in _WINDOWS
        if size <= len(table)
    )


def goes_another_way(observed: np.ndarray, expected: np.ndarray, are_counts: bool) -> bool:
    """Judged by the reports' own scatter, as a model that misses a turn takes it for more noise."""
    least = 0.0
    if are_counts:
        observed, expected = np.maximum(observed, 0) + 0.5, np.maximum(expected, 0) + 0.5
        least = float(np.mean(1 / observed))  # Poisson's variance: a few counts line up by luck.
    if min(observed.min(), expected.min()) > 0:
        observed, expected = np.log(observed), np.log(expected)
    steps = np.arange(len(observed)) - (len(observed) - 1) / 2
    spread, freedom = steps @ steps, len(steps) - 2
    reported, modelled = steps @ observed / spread, steps @ expected / spread
    if reported * np.sign(modelled) > _FOLLOWS * abs(modelled):
        return False
    rest = observed - expected - (reported - modelled) * steps
    error = np.sqrt(max(rest.var(ddof=2), least) / spread)
    is_exact = np.allclose(observed, expected)
    return not is_exact and bool(abs(reported - modelled) > stdtrit(freedom, 1 - _CHANCE) * error)
