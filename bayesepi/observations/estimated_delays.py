"""`be.Delay`: a gamma, log-normal or Weibull delay whose mean and sd may be estimated.

An event falls evenly over its day, and is reported on the day in which its delay ends. So a delay of
d + f days, with f below 1, shows as d + 1 days with the chance f, and otherwise as d:

    P(lag) = the integral over x of density(x) max(0, 1 - |x - lag|)

That is taken by Gauss-Legendre quadrature and scaled to add up to 1, so the density needs no constant.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.polynomial import Polynomial
from scipy import special

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError, require_choice, require_count
from bayesepi._random import stream
from bayesepi._types import ParameterLike
from bayesepi.model.values import Slot
from bayesepi.observations.delays import COVERED, MAX_DELAY, EstimatedDelay, delay_probabilities
from bayesepi.observations.lags import convolved
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.spec import Assumed
from bayesepi.parameters.term import FreeValues, Scope, Term, constant_part, resolve
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import is_number

_NODES_A_DAY, _NODES_ON_DAY_0 = 4, 12
# Narrower than this, a delay falls between the nodes.
_MIN_SD = 0.25
# The lags cover the priors up to this quantile.
_PLAUSIBLE = 0.99
_WEIBULL_VARIATION = (0.03, 4.0)


def _gamma(x: np.ndarray, mean: Array, sd: Array) -> Array:
    xp, shape = arrays.library(mean, sd), (mean / sd) ** 2
    return (shape - 1) * (np.log(x) - xp.log(mean)) - (shape / mean) * (x - mean)


def _lognormal(x: np.ndarray, mean: Array, sd: Array) -> Array:
    xp = arrays.library(mean, sd)
    variance = xp.log1p((sd / mean) ** 2)
    distance = np.log(x) + (variance / 2 - xp.log(mean))
    return distance * distance * (-0.5 / variance) - np.log(x)


@cache
def _weibull_shape() -> Polynomial:
    """Its logarithm from that of the coefficient of variation, which has no closed form."""
    shapes = np.geomspace(0.3, 50, 400)
    ratios = special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes)
    return Polynomial.fit(np.log(np.expm1(ratios)) / 2, np.log(shapes), 12).convert()


def _weibull(x: np.ndarray, mean: Array, sd: Array) -> Array:
    xp, log_shape = arrays.library(mean, sd), 0.0
    variation = xp.log(xp.clip(sd / mean, *_WEIBULL_VARIATION))
    for coefficient in _weibull_shape().coef[::-1]:
        log_shape = log_shape * variation + coefficient
    shape = xp.exp(log_shape)
    relative = np.log(x) + (arrays.gammaln(1 + 1 / shape) - xp.log(mean))
    return (shape - 1) * relative - xp.exp(xp.minimum(shape * relative, 50.0))


# Each is a log density up to a constant, and is near 0 at the mean.
_FAMILIES = {"gamma": _gamma, "lognormal": _lognormal, "weibull": _weibull}


@cache
def _quadrature(longest: int) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """The nodes, and the matrix from the density at each to the probability of each lag."""
    (first, first_weights), (later, weights) = (
        special.roots_sh_legendre(count) for count in (_NODES_ON_DAY_0, _NODES_A_DAY)
    )
    # A density may be infinite at 0, so the first day's nodes crowd towards it.
    nodes = np.r_[first**4, (np.arange(1, longest)[:, None] + later).ravel()]
    weights = np.r_[4 * first**3 * first_weights, np.tile(weights, longest - 1)]
    shares = np.maximum(1 - np.abs(nodes - np.arange(longest + 1)[:, None]), 0)
    return nodes, scipy.sparse.csr_array(shares * weights)


def probabilities(family: str, mean: Array, sd: Array, longest: int) -> Array:
    """Over (..., lag), from a mean and an sd over (..., 1)."""
    nodes, matrix = _quadrature(longest)
    density = arrays.library(mean, sd).exp(_FAMILIES[family](nodes, mean, sd))
    by_lag = arrays.sparse_product(matrix, density)
    return by_lag / by_lag.sum(axis=-1)[..., None]


def _in_a_row(one: Array, lags: int, other: Array, other_lags: int) -> Array:
    """Over (..., lag), of two delays in a row."""
    rest = np.arange(1 - lags, lags + other_lags - 1)
    padded = other[..., rest.clip(0, other_lags - 1)] * ((rest >= 0) & (rest < other_lags))
    return convolved(padded, len(rest), one, lags)


class _Joinable(EstimatedDelay):
    # So that NumPy leaves `array + delay` to us.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Delays":
        return Delays([*_stages(self), *_stages(other)])

    def __radd__(self, other: Any) -> "Delays":
        return Delays([*_stages(other), *_stages(self)])


@dataclass(eq=False)
class Delay(_Joinable):
    """A delay with a given mean and sd, either of which may be a prior. `+` joins delays in a row.

    In the posterior they are `<column>_delay_mean` and `<column>_delay_sd`. Joined ones are
    numbered, as in `<column>_delay2_mean`.

    Args:
        family: "gamma", "lognormal" or "weibull".
        mean: In days, or the model's other unit: a number, a prior above 0, or `be.Assumed`.
        sd: Its standard deviation, likewise.
        longest: The longest lag that is counted. By default it covers 99.9% of the delay, with
            the mean and the sd at their priors' 99th percentiles, up to 365.

    >>> import pymc as pm
    >>> to_onset = Delay("gamma", mean=5.1, sd=4.4)
    >>> to_death = Delay("gamma", mean=pm.LogNormal.dist(2.9, 0.2), sd=8)
    >>> to_onset.longest, len((to_onset + to_death).stages)
    (29, 2)
    """

    family: str
    _: KW_ONLY
    mean: ParameterLike
    sd: ParameterLike
    longest: int | None = None

    def __post_init__(self) -> None:
        require_choice("A delay's family", self.family, _FAMILIES)
        (mean, high_mean), (sd, high_sd) = self._ranges
        if sd < _MIN_SD:
            raise InputError(
                f"A delay's sd must be at least {_MIN_SD} days, or of the model's unit; got {sd:.2g}. "
                "For one that hardly varies, give delay= a number."
            )
        if self.family == "weibull" and np.clip(sd / mean, *_WEIBULL_VARIATION) != sd / mean:
            raise InputError("A Weibull delay's sd must be 0.03 to 4 times its mean. Use 'gamma'.")
        if self.longest is None:
            # Beside a large sd, a small mean has the longer tail.
            means = np.array([[mean], [high_mean]])
            wide = probabilities(self.family, means, np.array([high_sd]), 4 * MAX_DELAY).cumsum(-1)
            self.longest = int(np.clip(np.argmax(wide >= COVERED, axis=-1).max(), 1, MAX_DELAY))
        if require_count("longest", self.longest) > MAX_DELAY:
            raise InputError(f"longest is at most {MAX_DELAY}; got {self.longest}.")
        usual = probabilities(self.family, np.array([mean]), np.array([sd]), 4 * MAX_DELAY)
        if not usual[: self.longest + 1].sum() > 0.95:
            raise InputError(
                f"Much of a delay of {mean:.3g} with an sd of {sd:.3g} lies beyond {self.longest} days, "
                f"or of the model's unit. Check both, and any longest=, which is at most {MAX_DELAY}."
            )

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """The median and a high value, of the mean and of the sd."""
        ranges = []
        for name in ("mean", "sd"):
            given = getattr(self, name)
            given = given.value if isinstance(given, Assumed) else given
            prior = Prior.of(given, f"the delay's {name}") if is_prior(given) else None
            if prior is None and is_number(given) and 0 < given < np.inf:
                ranges.append((float(given), float(given)))
            elif prior is None or prior.support[0] < 0 or not prior.proper:
                raise InputError(
                    f"A delay's {name} must be a number above 0, or a proper prior that stays there, "
                    "such as pm.LogNormal.dist(np.log(5), 0.2)."
                )
            elif prior.is_known:
                draws = prior.draw((2000,), stream(0, "delay"))
                ranges.append((float(np.median(draws)), float(np.quantile(draws, _PLAUSIBLE))))
            else:  # From a file that has only the prior's name, and needs no start to be chosen.
                ranges.append((max((self.longest or 1) / 10, _MIN_SD),) * 2)
        return ranges

    @cached_property
    def typical(self) -> np.ndarray:  # type: ignore[override]
        """The probability of each lag, at the priors' medians."""
        mean, sd = (np.array([median]) for median, _ in self._ranges)
        return probabilities(self.family, mean, sd, int(self.longest or 1))

    @property
    def is_fixed(self) -> bool:
        """Whether its mean and sd are plain numbers."""
        return is_number(self.mean) and is_number(self.sd)


@dataclass(eq=False)
class Delays(_Joinable):
    """Delays in a row. Each stage is a `Delay`, or the probabilities of its lags."""

    stages: Sequence[Any]

    def __post_init__(self) -> None:
        self.stages = [x if isinstance(x, Delay) else delay_probabilities(x) for x in self.stages]
        if not 0 < sum(len(getattr(x, "typical", x)) - 1 for x in self.stages) <= MAX_DELAY:
            raise InputError(
                f"Joined delays can last {MAX_DELAY} days at most. Give each a longest=."
            )

    @cached_property
    def typical(self) -> np.ndarray:  # type: ignore[override]
        joined = np.ones(1)
        for stage in self.stages:
            joined = np.convolve(joined, getattr(stage, "typical", stage))
        return joined

    @property
    def is_fixed(self) -> bool:
        return all(getattr(stage, "is_fixed", True) for stage in self.stages)


def _stages(delay: Any) -> list[Any]:
    return list(delay.stages) if isinstance(delay, Delays) else [delay]


@resolve.register(Delay)
@resolve.register(Delays)
class ResolvedDelay(Term):
    """The probability of each lag. Its parts are the mean and the sd of each stage with unknowns."""

    is_reported = False

    def __init__(self, given: Delay | Delays, slot: Slot, scope: Scope) -> None:
        self._known, parts = np.ones(1), []
        self._estimated: list[tuple[Any, Term, Term]] = []
        for number, stage in enumerate(_stages(given), 1):
            if getattr(stage, "is_fixed", True):
                self._known = np.convolve(self._known, getattr(stage, "typical", stage))
                continue
            name = f"{slot.name}{number if isinstance(given, Delays) else ''}"
            own = [
                constant_part(getattr(stage, x), Slot(f"{name}_{x}", {}), scope)
                for x in ("mean", "sd")
            ]
            self._estimated.append((stage, own[0], own[1]))
            parts += own
        super().__init__(slot, *parts)

    @property
    def cells(self) -> int:
        return self.slot.size

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        joined, lags = self._known, len(self._known)
        for stage, mean, sd in self._estimated:
            values = [each.value(free_values, axis) for each in (mean, sd)]
            own = probabilities(stage.family, values[0], values[1], stage.longest)
            joined = own if lags == 1 else _in_a_row(joined, lags, own, stage.longest + 1)
            lags += stage.longest
        return joined
