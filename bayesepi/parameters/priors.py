"""A PyMC `.dist()` as a prior: its support, its draws and its stored form."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable as GraphVariable
from pytensor.graph.traversal import ancestors
from scipy import special

from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable
from bayesepi.parameters import densities
from bayesepi.parameters.randomness import has_random_argument

WITHOUT_COMPILING = Mode(linker="py", optimizer=None)
_CIRCLE = (-np.pi, np.pi)
_MAX_BATCHES, _MAX_BATCH = 100, 2_000_000

# The `.dist` argument behind each input of a family's Op; "1/" marks a reciprocal.
_ARGUMENTS = {
    "Beta": ("alpha", "beta"),
    "Cauchy": ("alpha", "beta"),
    "Exponential": ("1/lam",),
    "Flat": (),
    "Gamma": ("alpha", "1/beta"),
    "Gumbel": ("mu", "beta"),
    "HalfCauchy": ("beta",),
    "HalfFlat": (),
    "HalfNormal": ("", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "InverseGamma": ("alpha", "beta"),
    "Kumaraswamy": ("a", "b"),
    "Laplace": ("mu", "b"),
    "Logistic": ("mu", "s"),
    "LogitNormal": ("mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "Normal": ("mu", "sigma"),
    "Pareto": ("alpha", "m"),
    "StudentT": ("nu", "mu", "sigma"),
    "Triangular": ("lower", "c", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
    "Weibull": ("alpha", "beta"),
}


def is_prior(value: Any) -> bool:
    return isinstance(value, Prior | GraphVariable)


class Prior:
    """A distribution over one real number."""

    # False if a file has only its name, so that it has neither draws nor a density.
    is_known = True
    is_angle = is_censored = _wraps = False

    def __init__(self, dist: Variable, name: str) -> None:
        self._dist, self.name = dist, name
        if not (dist.owner and isinstance(dist.owner.op, MeasurableOp)):
            raise InputError(
                f"The prior of {name!r} is an expression, not a distribution. Give a PyMC "
                ".dist(), or use be.Derived to compute it from other parameters."
            )
        if has_random_argument(dist):
            raise InputError(
                f"The prior of {name!r} has a random argument. Use be.Pooled or be.Derived for "
                "parameters that depend on one another."
            )
        if dist.dtype != "float64":
            raise InputError(f"The prior of {name!r} is discrete. Give a continuous distribution.")
        if dist.ndim:
            raise InputError(
                f"The prior of {name!r} has a shape, and strata are never matched by position. "
                "Give a prior for one number, or a dict from labels to priors."
            )
        # As a saved fit rebuilds it, in double precision, so that a rerun gives the same draws.
        if (rebuilt := _rebuild(self._described)) is not None:
            self._dist = rebuilt
        self.is_angle = self._described["family"] == "VonMises"
        self.is_censored = "Censored" in type(dist.owner.op).__name__

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "transform"}  # A closure.

    @staticmethod
    def of(value: Any, name: str) -> "Prior":
        return value if isinstance(value, Prior) else Prior(value, name)

    def dist(self, shape: tuple[int, ...] = ()) -> Variable:
        """A new variable of independent draws."""
        dist = self._dist
        if self._described.get("base", {}).get("family") in ("StudentT", "SkewStudentT"):
            # In PyMC 5 their distribution functions are NaN at infinity, so nothing can be drawn.
            dist = pm.Truncated.dist(
                densities.base_of(dist.owner), *np.clip(self.support, -1e100, 1e100)
            )
        return change_dist_size(dist, shape or ())

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random values. An improper prior has none, so it gives values spread over its support."""
        if not self.proper:
            return self.constrain(rng.normal(0.0, 3.0, shape))
        if self._is_drawn_by_rejection:
            return self._by_rejection(shape, rng)
        if self._described["family"] == "TruncatedNormal" and self.is_known:
            # PyMC's own draws import scipy.stats, which takes longer than a small fit's sampling.
            values = _truncated_normal_draws(rng, shape, **self._described["arguments"])
            if np.isfinite(values).all():  # Otherwise PyMC says what is wrong with the arguments.
                return values
        try:
            # An Op with a graph inside, as a truncation is, ignores `mode` and would compile C.
            with pytensor.config.change_flags(cxx=""):
                values = pm.draw(self.dist(shape), random_seed=rng, mode=WITHOUT_COMPILING)
        except ValueError as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"The prior of {self.name!r} is not valid ({cause}). Check its arguments."
            ) from None
        if np.isnan(values).any() or np.ptp(values) == 0 < values.size - 1:
            raise InputError(
                f"The prior of {self.name!r}, {self}, has no spread. Check its arguments, or give a number."
            )
        return values

    @property
    def _is_drawn_by_rejection(self) -> bool:
        """Whether it truncates a family without quantiles, for which PyMC's graph has a loop."""
        op = self._dist.owner.op if self.is_known else None
        return isinstance(op, pm.Truncated.rv_type) and any(
            x.owner and type(x.owner.op).__name__ == "Scan" for x in ancestors(op.inner_outputs)
        )

    def _by_rejection(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Uncompiled, PyMC's loop would take seconds and gigabytes."""
        base, (lower, upper) = Prior(densities.base_of(self._dist.owner), self.name), self.support
        count, kept = math.prod(shape), np.empty(0)
        for attempt in range(_MAX_BATCHES):
            batch = base.draw((min(count * 2 ** (attempt + 1), _MAX_BATCH),), rng)
            kept = np.r_[kept, batch[(batch >= lower) & (batch <= upper)]]
            if len(kept) >= count:
                return kept[:count].reshape(shape)
        raise InputError(
            f"The prior of {self.name!r}, {self}, has almost no probability between its bounds. "
            "Widen them, or move the distribution."
        )

    @cached_property
    def proper(self) -> bool:
        return self._described["family"] not in ("Flat", "HalfFlat")

    @cached_property
    def _described(self) -> dict[str, Any]:
        return _family_and_arguments(self._dist)

    @cached_property
    def transform(self) -> Any:
        """PyMC's map to the whole real line, mended where it overlooks a bound."""
        if self._described["family"] == "LogitNormal":
            return pm.distributions.transforms.logodds
        if self._wraps or (bounds := self._overlooked_bounds()) is None:
            return _default_transform(self._dist.owner.op, self._dist)
        if bounds == (-np.inf, np.inf):
            return None
        return pm.distributions.transforms.Interval(
            *(np.float64(x) if np.isfinite(x) else None for x in bounds)
        )

    def _overlooked_bounds(self) -> tuple[float, float] | None:
        family, node = self._described["family"], self._dist.owner
        if self.is_angle:
            return _CIRCLE
        if isinstance(node.op, pm.Truncated.rv_type):
            base, cut = (
                Prior(densities.base_of(node), self.name).support,
                self._described["arguments"],
            )
            return max(base[0], cut["lower"]), min(base[1], cut["upper"])
        if family == "Wald":
            shift = np.asarray(evaluate(node.inputs[-1:], {})[0]).item()
            return (shift, np.inf) if shift else None
        if family == "Mixture" and not any(part.ndim for part in node.inputs[2:]):
            lows, highs = zip(*(Prior(x, self.name).support for x in node.inputs[2:]), strict=True)
            return min(lows), max(highs)
        return None

    def round_the_circle(self) -> "Prior":
        """A copy of an angle's prior whose transform joins pi to -pi."""
        other = copy.copy(self)
        other._wraps, other.support = True, _CIRCLE
        return other

    def _transformed(self, direction: str, values: np.ndarray) -> np.ndarray:
        if self.transform is None:
            return values
        x = pt.tensor(shape=(None,) * values.ndim)
        return evaluate(
            [getattr(self.transform, direction)(x, *self._dist.owner.inputs)], {x: values}
        )[0]

    def on_unconstrained(self, free: Variable) -> tuple[Variable, Variable]:
        """Graphs of the value, and of its log density, for values on the scale that PyMC samples."""
        lower, upper = self.support
        family = self._described["family"]
        if family == "Uniform":  # The commonest prior, in a fifth of the general form's operations.
            share = pt.sigmoid(free)
            return lower + (upper - lower) * share, 2 * pt.log(share) - free
        if family == "LogNormal":
            return pt.exp(free), pm.logp(
                pm.Normal.dist(*self._dist.owner.op.dist_params(self._dist.owner)), free
            )
        if self.transform is None:
            return free, self._logp(free)
        inputs = self._dist.owner.inputs
        value = pt.specify_shape(self.transform.backward(free, *inputs), free.type.shape)
        return value, self._logp(value) + self.transform.log_jac_det(free, *inputs)

    def _logp(self, value: Variable) -> Variable:
        try:
            return densities.log_density(self._dist, value)
        except NotImplementedError:
            if "base" not in self._described:
                raise
            raise InputError(
                f"PyMC cannot truncate the {self._described['base']['family']} prior of "
                f"{self.name!r}, as it lacks its distribution function. Choose another family."
            ) from None

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """At values within the support, on the parameter's own scale. A flat prior's is 0."""
        x = pt.tensor(shape=(values.size,))
        return np.array(evaluate([self._logp(x)], {x: values.ravel()})[0]).reshape(values.shape)

    def constrain(self, values: np.ndarray) -> np.ndarray:
        """From the scale on which PyMC samples to the parameter's own."""
        return self._transformed("backward", values)

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        return self._transformed("forward", values)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The lowest and highest possible values."""
        if self.transform is None:
            return -np.inf, np.inf
        lower, upper = sorted(self.constrain(np.array([-1e300, 1e300])).tolist())
        return (-np.inf if lower < -1e299 else lower), (np.inf if upper > 1e299 else upper)

    def to_json(self) -> dict[str, Any]:
        """The family and, where `from_json` can rebuild it, its arguments."""
        return {**self._described, "support": list(self.support)}

    @staticmethod
    def from_json(stored: dict[str, Any], name: str) -> "Prior":
        dist = _rebuild(stored)
        return _RecordedPrior(stored, name) if dist is None else Prior(dist, name)

    def __str__(self) -> str:
        return _describe(self.to_json())


class _RecordedPrior(Prior):
    """A loaded prior of a family that is stored by name only. Forecasts do not need more."""

    is_known = False

    def __init__(self, stored: dict[str, Any], name: str) -> None:
        self._described, self.name = stored, name
        # Older files give an angle too narrow a support.
        self.support = _CIRCLE if stored["family"] == "VonMises" else tuple(stored["support"])

    def dist(self, shape: tuple[int, ...] = ()) -> Variable:
        raise InputError(
            f"The file records the prior of {self.name!r} only as {self}. Put it in params again."
        )


def _truncated_normal_draws(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    mu: float,
    sigma: float,
    lower: float,
    upper: float,
) -> np.ndarray:
    """By inverting the distribution function, in logarithms. NaN if the arguments are not valid."""
    if not (sigma > 0 and lower < upper):
        return np.full(shape, np.nan)
    sign = -1 if lower > mu else 1  # Only the lower tail keeps its digits.
    low, high = special.log_ndtr(sign * (np.array([lower, upper]) - mu) / sigma)
    u = rng.random(shape)
    scores = special.ndtri_exp(np.logaddexp(np.log1p(-u) + low, np.log(u) + high))
    return np.asarray(np.clip(mu + sign * sigma * scores, lower, upper))


def _family_and_arguments(dist: Variable) -> dict[str, Any]:
    node, kind = dist.owner, type(dist.owner.op).__name__.removesuffix("RV")
    if isinstance(node.op, pm.Truncated.rv_type):
        base, (lower, upper) = densities.base_of(node), node.inputs[-2:]
        bounds = dict(
            zip(("lower", "upper"), map(float, evaluate([lower, upper], {})), strict=True)
        )
        described = _family_and_arguments(base)
        if described["family"] in ("Flat", "HalfFlat"):
            raise InputError(
                "A flat prior cannot be truncated. Give pm.Uniform.dist(lower, upper)."
            )
        return {"family": "Truncated", "base": described, "arguments": bounds}
    for family, names in _ARGUMENTS.items():
        if type(node.op) is getattr(getattr(pm, family), "rv_type", None) or family == kind:
            inputs = list(node.op.dist_params(node))
            pairs = zip(names, (np.asarray(x).item() for x in evaluate(inputs, {})), strict=True)
            arguments = {
                n.removeprefix("1/"): 1 / x if "/" in n else float(x) for n, x in pairs if n
            }
            return {"family": family, "arguments": arguments}
    return {"family": kind}


def _rebuild(stored: dict[str, Any]) -> Variable | None:
    arguments = {k: np.float64(x) for k, x in stored.get("arguments", {}).items() if np.isfinite(x)}
    if stored["family"] == "Truncated":
        if stored["base"]["family"] == "TruncatedNormal":  # PyMC 6 draws NaN if it is cut twice.
            inner, outer = stored["base"]["arguments"], stored["arguments"]
            lower, upper = max(inner["lower"], outer["lower"]), min(inner["upper"], outer["upper"])
            return _rebuild(
                stored["base"] | {"arguments": inner | {"lower": lower, "upper": upper}}
            )
        if (
            stored["base"]["family"] == "LogitNormal"
        ):  # PyMC's distribution function is NaN outside.
            arguments = {k: np.clip(x, 0.0, 1.0) for k, x in stored["arguments"].items()}
        base = _rebuild(stored["base"])
        return None if base is None else pm.Truncated.dist(base, **arguments)
    return (
        getattr(pm, stored["family"]).dist(**arguments) if stored["family"] in _ARGUMENTS else None
    )


def _describe(stored: dict[str, Any]) -> str:
    if "arguments" not in stored:
        return stored["family"]
    parts = [_describe(stored["base"])] if "base" in stored else []
    parts += [f"{name}={x:.4g}" for name, x in stored["arguments"].items() if np.isfinite(x)]
    return f"{stored['family']}({', '.join(parts)})"
