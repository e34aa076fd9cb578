"""A reporting delay as the probability of each whole number of days, or of the model's other unit."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Variable as GraphVariable

from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.parameters.kinds.plain import Fixed
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.priors import WITHOUT_COMPILING
from bayesepi.parameters.randomness import has_random_argument, is_distribution
from bayesepi.parameters.term import Term

MAX_DELAY = 365
COVERED = 0.999
_MOST = 0.95
_POINTS_PER_DAY = 20


class EstimatedDelay:
    """The base of a delay that has unknowns. Its kind registers a term over lags with `resolve`.

    `typical` holds the probabilities at typical values. They set the longest lag and the start.
    """

    typical: np.ndarray

    @property
    def is_fixed(self) -> bool:
        """Whether it has no unknowns after all, so that `typical` is all there is to it."""
        return False


def checked_delay(delay: Any) -> np.ndarray | EstimatedDelay | None:
    """A user's, as its probabilities unless it has unknowns."""
    if isinstance(delay, EstimatedDelay):
        return delay.typical if delay.is_fixed else delay
    return None if delay is None else delay_probabilities(delay)


def typical_probabilities(delay: np.ndarray | EstimatedDelay | None) -> np.ndarray:
    """Of an observation's checked `delay`."""
    if isinstance(delay, EstimatedDelay):
        return delay.typical
    return np.ones(1) if delay is None else delay


def usual_lags(delay: np.ndarray | EstimatedDelay | None) -> int:
    """The lag by which 95% is reported. A model should start that long before its first report."""
    return int(np.argmax(np.cumsum(typical_probabilities(delay)) >= _MOST))


def delay_term(
    delay: np.ndarray | EstimatedDelay | None, name: str, parameters: ParameterSet
) -> Term:
    """The probability of each lag. Only an estimated delay joins the parameters, under `name`."""
    typical = typical_probabilities(delay)
    slot = Slot(name, {f"{name}_lag": range(len(typical))})
    if isinstance(delay, EstimatedDelay):
        return parameters.add(delay, slot)
    return Fixed(pd.Series(typical), slot)


def delay_probabilities(delay: Any) -> np.ndarray:
    """From a number of days, a list of probabilities, or a PyMC or SciPy distribution of days."""
    if isinstance(delay, GraphVariable) or hasattr(delay, "cdf"):
        return _discretised(delay)
    if isinstance(delay, Real) and not isinstance(delay, bool):
        if not 0 <= float(delay) <= MAX_DELAY:
            raise InputError(f"A delay must lie between 0 and {MAX_DELAY} days; got {delay!r}.")
        return np.maximum(1 - np.abs(np.arange(np.ceil(float(delay)) + 1) - float(delay)), 0.0)
    if isinstance(delay, Mapping | pd.Series):
        by_day = pd.Series(delay)
        if (
            not by_day.index.isin(range(MAX_DELAY + 1)).all()
            or by_day.index.has_duplicates
            or by_day.empty
        ):
            raise InputError(
                f"The keys of a delay must be whole days from 0 to {MAX_DELAY}, each once."
            )
        delay = by_day.reindex(range(int(by_day.index.max()) + 1), fill_value=0.0)
    try:
        probabilities = np.array(delay, dtype=float)
    except (TypeError, ValueError):
        probabilities = np.array(np.nan)
    if (
        probabilities.ndim != 1
        or not (probabilities >= 0).all()
        or probabilities.size > MAX_DELAY + 1
    ):
        raise InputError(
            "delay must be a number of days, a distribution such as pm.Gamma.dist(mu=5, sigma=2), "
            f"or the probabilities of 0, 1, 2, ... up to {MAX_DELAY} days; got {str(delay)[:40]!r}."
        )
    if abs(probabilities.sum() - 1) > 1e-3:
        raise InputError(
            f"The probabilities of the delay add up to {probabilities.sum():.4g}, not 1. Divide "
            "them by their sum, and use reporting= for cases that are never reported."
        )
    return (
        probabilities
        if abs(probabilities.sum() - 1) < 1e-12
        else probabilities / probabilities.sum()
    )


def _discretised(dist: Any) -> np.ndarray:
    """Events fall evenly over their day, so a continuous delay keeps its mean."""
    is_graph = isinstance(dist, GraphVariable)
    if is_graph and (not is_distribution(dist) or has_random_argument(dist)):
        raise InputError(
            "A delay that is given as a distribution is taken as known, so its arguments must be "
            "numbers, as in pm.Gamma.dist(mu=5, sigma=2). To estimate it, write "
            "be.Delay('gamma', mean=pm.LogNormal.dist(1.6, 0.2), sd=2)."
        )

    def cdf(x: np.ndarray) -> np.ndarray:
        if not is_graph:
            return dist.cdf(x)
        with np.errstate(all="ignore"):
            return np.exp(pm.logcdf(dist, x).eval(mode=WITHOUT_COMPILING))

    days = np.arange(MAX_DELAY + 1)
    if dist.dtype.startswith("int") if is_graph else hasattr(dist, "pmf"):
        reported, early = cdf(days), cdf(np.array([-1]))
    else:
        times = days[:, None] + (np.arange(_POINTS_PER_DAY) + 0.5) / _POINTS_PER_DAY
        reported, early = (
            cdf(times.ravel()).reshape(times.shape).mean(axis=1),
            cdf(np.array([1e-12])),
        )
    if not early[0] <= 1 - COVERED or not reported[-1] >= COVERED:
        raise InputError(
            f"The delay must lie between 0 and {MAX_DELAY} days with probability {COVERED}. Use a "
            "positive distribution with a shorter tail, such as pm.Gamma.dist(mu=5, sigma=2)."
        )
    reported = reported[: np.argmax(reported >= COVERED) + 1]
    return np.diff(reported, prepend=0.0) / reported[-1]
