"""Ways to give a parameter beyond a number or a prior. `kinds/` turns them into values."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import pandas as pd
import pytensor.tensor as pt

from bayesepi._errors import InputError, listed, require_choice, require_count
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.ir import Expression, UnsupportedGraph
from bayesepi.model.time_axis import as_date, format_date

LINKS = ("log", "logit", "identity")


def _require_share(argument: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{argument} must be a number from 0 to 1; got {value!r}.")


@dataclass(eq=False)
class Step:
    """A parameter that starts at `first` and takes each new value from its date onward.

    Values are numbers or priors. In the posterior they are `<name>_first` and `<name>_<date>`.

    >>> import bayesepi as be
    >>> beta = be.Step(0.5, {"2020-01-03": 0.0})
    >>> params = {"beta": beta, "gamma": 0.2, "N": 1000, "I0": 10}
    >>> run = be.simulate(be.models.sir(), params, days=4, start="2020-01-01")
    >>> run["infections"].values.round().tolist()
    [0.0, 6.0, 8.0, 0.0, 0.0]
    """

    first: Any
    changes: Mapping[Any, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.changes, Mapping):
            raise InputError(f"be.Step takes a dict from dates to values; got {self.changes!r}.")
        by_date: dict[pd.Timestamp, Any] = {}
        for when, value in self.changes.items():
            date = as_date(when, "The date of a change")
            if date in by_date:
                raise InputError(f"be.Step has two values for {format_date(date)}. Keep one.")
            by_date[date] = value
        self.changes = dict(sorted(by_date.items()))


@dataclass(eq=False)
class Walk:
    first: Any
    every: int
    _: KW_ONLY
    scale: Any = None
    link: str | None = None
    damping: float = 0.0
    momentum: float = 0.0
    reversion: float = 0.0

    def __post_init__(self) -> None:
        self.every = require_count("every", self.every)
        for argument in ("damping", "momentum", "reversion"):
            _require_share(argument, getattr(self, argument))
        if self.link is not None:
            require_choice("link", self.link, LINKS)

    @property
    def degree(self) -> int:
        raise NotImplementedError


@dataclass(eq=False)
class RandomWalk(Walk):
    """A parameter that starts at `first` and takes a normal step `every` so many days.

    `scale` is the steps' standard deviation, a number or a prior; the default is HalfNormal(0.25)
    a week. The walk is on the `link` scale: by default "logit" if the prior of `first` lies within
    0 to 1, "log" if it is positive, and otherwise "identity". `smooth` joins the steps by straight
    lines. Each step keeps the share `momentum` of the one before, and the level moves the share
    `reversion` of the way back to `first`. The walk goes on in a forecast, each new random step
    smaller than the last by the share `damping`.

    >>> import pymc as pm
    >>> RandomWalk(pm.LogNormal.dist(-1, 0.5), every=7, damping=0.2).every
    7
    """

    every: int = 7
    _: KW_ONLY
    smooth: bool = False

    @property
    def degree(self) -> int:
        return int(self.smooth)


@dataclass(eq=False)
class Spline(Walk):
    """A smooth curve from `first`: a cubic B-spline with a knot `every` so many days.

    Its coefficients follow a `RandomWalk`, whose other arguments it shares, so the data decide how
    much it bends and it goes on in a forecast.

    >>> import pymc as pm
    >>> Spline(pm.LogNormal.dist(-1, 0.5)).every
    14
    """

    every: int = 14

    @property
    def degree(self) -> int:
        return 3


@dataclass(eq=False)
class Shared:
    """One unknown for all strata. A plain prior gives each stratum its own.

    >>> import pymc as pm
    >>> params = {"gamma": Shared(pm.LogNormal.dist(-1.6, 0.3))}
    """

    prior: Any


@dataclass(eq=False)
class Pooled:
    """A value for each stratum, scattered around a common `centre` by an estimated `scale`.

    The scatter is normal on the `link` scale, chosen as for `RandomWalk`; `scale` is a number or a
    prior, HalfNormal(0.5) by default. The posterior holds the values, `<name>_centre` and
    `<name>_scale`.

    >>> import pymc as pm
    >>> params = {"beta": Pooled(pm.LogNormal.dist(-1, 0.5), scale=pm.HalfNormal.dist(0.3))}
    """

    centre: Any
    scale: Any = None
    link: str | None = None

    def __post_init__(self) -> None:
        if self.link is not None:
            require_choice("link", self.link, LINKS)


class Assumed:
    """A value or a prior that is an assumption: the data do not move it, and the results say so.

    A number is fitted like any fixed value, but keeps its row in `fit.summary()`, its variable in
    the posterior and its place in the report. With a prior, the other parameters are fitted at each
    of 20 values spread over it, and the draws are pooled, so the results carry its uncertainty.
    That takes several times as long. Use it for what the data cannot tell, such as the generation
    time when transmission is a random walk.

    >>> import pymc as pm
    >>> params = {"sigma": Assumed(1 / 3), "gamma": Assumed(pm.LogNormal.dist(-1.6, 0.2))}
    >>> 1 / params["sigma"]
    3.0
    """

    def __new__(cls, value: Any = None) -> "Assumed":
        return _AssumedNumber(float(value)) if isinstance(value, Real) else super().__new__(cls)

    def __init__(self, value: Any) -> None:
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

    Each argument of `function` names another parameter, or a keyword given here with its own value
    or prior. Use it to put a prior on R0, to keep an order, or to straighten a ridge.

    >>> import pymc as pm
    >>> beta = Derived(lambda R0, gamma: R0 * gamma, R0=pm.LogNormal.dist(1, 0.3))
    >>> beta.arguments
    ('R0', 'gamma')
    """

    def __init__(self, function: Callable[..., Any], /, **own: Any) -> None:
        self.arguments = tuple(inspect.signature(function).parameters)
        self.own = own
        if unused := [name for name in own if name not in self.arguments]:
            raise InputError(
                f"The function of be.Derived has no argument {listed(unused)}. Add it."
            )
        inputs = [pt.dscalar(name) for name in self.arguments]
        try:
            result = pt.as_tensor(function(*inputs))
            self.table = tabulate(inputs, [result])
        except (UnsupportedGraph, TypeError) as error:
            raise InputError(
                f"be.Derived cannot follow its function ({error}). Use arithmetic and the "
                "elementwise functions of pytensor.tensor, such as pt.exp and pt.switch."
            ) from error
        if not inputs or any(node.shape for node in self.table.nodes):
            raise InputError("The function of be.Derived must turn single numbers into one number.")


def derived_from_table(arguments: list[str], table: Expression, own: dict[str, Any]) -> Derived:
    """A `Derived` as a saved fit holds it, where the function is a table and not Python."""
    derived = Derived.__new__(Derived)
    derived.arguments, derived.table, derived.own = tuple(arguments), table, own
    return derived
