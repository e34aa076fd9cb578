"""Ways to give a parameter beyond a number or a prior. `kinds/` turns them into values."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import pytensor.tensor as pt

from bayesepi._docstrings import inherits_args
from bayesepi._errors import InputError, listed, require_choice
from bayesepi._types import GraphLike, ParameterLike
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.ir import Expression, UnsupportedGraph
from bayesepi.model.lookups import watched
from bayesepi.model.symbols import guarded, warnings_about
from bayesepi.parameters.randomness import is_random
from bayesepi.timeline.moments import Moment, as_moment, format_date, require_one_kind, require_span

LINKS = ("log", "logit", "identity")


def _require_share(argument: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{argument} must be a number from 0 to 1; got {value!r}.")


@dataclass(eq=False)
class Step:
    """A parameter that starts at `first` and takes each new value from its date onward.

    In the posterior the values are `<name>_first` and `<name>_<date>`.

    Args:
        first: The value before the first change: a number or a prior.
        changes: By date or time, each new value or prior.

    >>> import bayesepi as be
    >>> beta = be.Step(0.5, {"2020-01-03": 0.0})
    >>> params = {"beta": beta, "gamma": 0.2, "N": 1000, "I0": 10}
    >>> run = be.simulate(be.models.sir(), params, days=4, start="2020-01-01")
    >>> run["infections"].values.round().tolist()
    [0.0, 6.0, 8.0, 0.0, 0.0]
    """

    first: ParameterLike
    # Keys are dates. A Mapping's key type is invariant, so `DateLike` would refuse a dict of texts.
    changes: Mapping[Any, ParameterLike]

    def __post_init__(self) -> None:
        if not isinstance(self.changes, Mapping):
            raise InputError(f"be.Step takes a dict from dates to values; got {self.changes!r}.")
        by_date: dict[Moment, Any] = {}
        for when, value in self.changes.items():
            date = as_moment(when, "The date of a change")
            if date in by_date:
                raise InputError(f"be.Step has two values for {format_date(date)}. Keep one.")
            by_date[date] = value
        require_one_kind(by_date, "The changes of be.Step")
        self.changes = dict(sorted(by_date.items()))


class UsualDays(int):
    """A default that suits a model in days. In any other, the reports' spacing sets it."""


@dataclass(eq=False)
class Walk:
    """What `RandomWalk` and `Spline` share.

    Args:
        first: The value on the start date: a number or a prior.
        every: The time between steps, in the model's unit. By default 7 days or, in another unit,
            twice the time between reports.
        scale: The steps' standard deviation, a number or a prior. The default is HalfNormal(0.25) a
            week, growing as the square root of `every`, or in another unit than days that much a step.
            The "identity" link has no default.
        link: The scale that the walk is on. By default "logit" if the prior of `first` lies within
            0 to 1, "log" if it is positive, and otherwise "identity".
        damping: In a forecast, each new random step is smaller than the last by this share.
        momentum: The share of the step before that each step keeps.
        reversion: The share of the way back to `first` that the level moves at each step.
    """

    first: ParameterLike
    every: float
    _: KW_ONLY
    scale: ParameterLike | None = None
    link: str | None = None
    damping: float = 0.0
    momentum: float = 0.0
    reversion: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.every, UsualDays):
            self.every = require_span("every", self.every)
        for argument in ("damping", "momentum", "reversion"):
            _require_share(argument, getattr(self, argument))
        if self.link is not None:
            require_choice("link", self.link, LINKS)

    @property
    def degree(self) -> int:
        raise NotImplementedError


@inherits_args
@dataclass(eq=False)
class RandomWalk(Walk):
    """A parameter that starts at `first` and takes a normal step `every` so often.

    The walk goes on in a forecast.

    Args:
        smooth: Join the steps by straight lines.

    >>> import pymc as pm
    >>> RandomWalk(pm.LogNormal.dist(-1, 0.5), every=7, damping=0.2).every
    7
    """

    every: float = UsualDays(7)
    _: KW_ONLY
    smooth: bool = False

    @property
    def degree(self) -> int:
        return int(self.smooth)


@inherits_args
@dataclass(eq=False)
class Spline(Walk):
    """A smooth curve from `first`: a cubic B-spline with a knot `every` so often.

    Its coefficients follow a `RandomWalk`, so the data decide how much it bends and it goes on in a
    forecast.

    Args:
        every: The time between knots, in the model's unit. By default 14 days or, in another unit,
            four times that between reports.

    >>> import pymc as pm
    >>> Spline(pm.LogNormal.dist(-1, 0.5)).every
    14
    """

    every: float = UsualDays(14)

    @property
    def degree(self) -> int:
        return 3


@dataclass(eq=False)
class Shared:
    """One unknown for all strata. A plain prior gives each stratum its own.

    Args:
        prior: Its prior, such as `pm.LogNormal.dist(-1.6, 0.3)`; for `be.grid_search`, a list of
            values will do.

    >>> import pymc as pm
    >>> params = {"gamma": Shared(pm.LogNormal.dist(-1.6, 0.3))}
    """

    prior: ParameterLike


@dataclass(eq=False)
class Pooled:
    """A value for each stratum, scattered around a common `centre` by an estimated `scale`.

    The posterior holds the values, `<name>_centre` and `<name>_scale`.

    Args:
        centre: The common value: a number or a prior.
        scale: The standard deviation of the scatter, a number or a prior. The default is
            HalfNormal(0.5); the "identity" link has no default.
        link: The scale on which the scatter is normal: "log", "logit" or "identity". By default it
            is chosen from `centre`, as for `RandomWalk`.

    >>> import pymc as pm
    >>> params = {"beta": Pooled(pm.LogNormal.dist(-1, 0.5), scale=pm.HalfNormal.dist(0.3))}
    """

    centre: ParameterLike
    scale: ParameterLike | None = None
    link: str | None = None

    def __post_init__(self) -> None:
        if self.link is not None:
            require_choice("link", self.link, LINKS)


class Assumed:
    """A value or a prior that is an assumption: the data do not move it, and the results say so.

    Use it for what the data cannot tell, such as the generation time when transmission is a random
    walk.

    Args:
        value: A number is fitted like any fixed value, but keeps its row in `fit.summary()`, its
            variable in the posterior and its place in the report. With a prior, the other
            parameters are fitted at each of 20 values spread over it, and the draws are pooled, so
            the results carry its uncertainty. That takes several times as long.

    >>> import pymc as pm
    >>> params = {"sigma": Assumed(1 / 3), "gamma": Assumed(pm.LogNormal.dist(-1.6, 0.2))}
    >>> 1 / params["sigma"]
    3.0
    """

    def __new__(cls, value: ParameterLike = None) -> "Assumed":
        return _AssumedNumber(float(value)) if isinstance(value, Real) else super().__new__(cls)

    def __init__(self, value: ParameterLike) -> None:
        self.value = value

    def __repr__(self) -> str:
        return f"Assumed({self.value!r})"


class _AssumedNumber(Assumed, float):
    """An assumed number is a number too, so it goes wherever one does."""

    def __new__(cls, value: Any = 0.0) -> "_AssumedNumber":
        return float.__new__(cls, value)

    def __init__(self, value: Any) -> None:
        self.value = float(value)


class Derived:
    """A parameter computed from others, element by element, with arithmetic and `pytensor.tensor`.

    Use it to put a prior on R0, to keep an order, or to straighten a ridge. A scenario can change
    a keyword of `own`, and that reaches every parameter which reads it.

    Args:
        function: From single numbers to one number. Each of its arguments names a keyword of `own`,
            another parameter, or a keyword of another `Derived`. In an observation it may also name
            another column's parameter, such as `cases_reporting`.
        **own: The value or prior of each argument that is not a parameter of the model.

    >>> import pymc as pm
    >>> beta = Derived(lambda R0, gamma: R0 * gamma, R0=pm.LogNormal.dist(1, 0.3))
    >>> beta.arguments
    ('R0', 'gamma')
    """

    def __init__(self, function: Callable[..., GraphLike], /, **own: ParameterLike) -> None:
        self.arguments = tuple(inspect.signature(function).parameters)
        self.own = own
        if unused := [name for name in own if name not in self.arguments]:
            raise InputError(
                f"The function of be.Derived has no argument {listed(unused)}. Add it."
            )
        inputs = [watched(guarded(pt.dscalar(name))) for name in self.arguments]
        try:
            result = pt.as_tensor(function(*inputs))
            if is_random(result):
                raise InputError(
                    "The function of be.Derived uses a distribution, which would be drawn once and "
                    "then held. Make it an argument, as in be.Derived(lambda x: 2 * x, x=prior)."
                )
            self.table = tabulate(inputs, [result])
        except (UnsupportedGraph, TypeError) as error:
            raise InputError(
                f"be.Derived cannot follow its function ({error}). Use arithmetic and the "
                "elementwise functions of pytensor.tensor, such as pt.exp and pt.switch."
            ) from error
        self._warnings = warnings_about(inputs)
        if not inputs or any(node.shape for node in self.table.nodes):
            raise InputError("The function of be.Derived must turn single numbers into one number.")


def warnings_while_writing(derived: Derived) -> list[str]:
    """What was said of its function. One that was loaded has kept them in its fit."""
    return getattr(derived, "_warnings", [])


def derived_from_table(arguments: list[str], table: Expression, own: dict[str, Any]) -> Derived:
    """A `Derived` as a saved fit holds it, where the function is a table and not Python."""
    derived = Derived.__new__(Derived)
    derived.arguments, derived.table, derived.own = tuple(arguments), table, own
    return derived
