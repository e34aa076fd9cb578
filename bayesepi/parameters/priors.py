"""A PyMC `.dist()` as a prior: its support, its draws and its stored form."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable as GraphVariable

from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable
from bayesepi.parameters.randomness import has_random_argument

WITHOUT_COMPILING = Mode(linker="py", optimizer=None)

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

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "transform"}  # A closure.

    @staticmethod
    def of(value: Any, name: str) -> "Prior":
        return value if isinstance(value, Prior) else Prior(value, name)

    def dist(self, shape: tuple[int, ...] = ()) -> Variable:
        """A new variable of independent draws."""
        return change_dist_size(self._dist, shape or ())

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Random values. An improper prior has none, so it gives values spread over its support."""
        if not self.proper:
            return self.constrain(rng.normal(0.0, 3.0, shape))
        try:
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
        if self._described["family"] == "Truncated":
            base = Prior(_base_of(self._dist.owner), self.name).support
            cut = self._described["arguments"]
            bounds = [max(base[0], cut["lower"]), min(base[1], cut["upper"])]
            return pm.distributions.transforms.Interval(
                *(x if np.isfinite(x) else None for x in bounds)
            )
        return _default_transform(self._dist.owner.op, self._dist)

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
            return free, pm.logp(self._dist, free)
        inputs = self._dist.owner.inputs
        value = pt.specify_shape(self.transform.backward(free, *inputs), free.type.shape)
        return value, pm.logp(self._dist, value) + self.transform.log_jac_det(free, *inputs)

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

    def __init__(self, stored: dict[str, Any], name: str) -> None:
        self._described, self.name = stored, name
        self.support = tuple(stored["support"])

    def dist(self, shape: tuple[int, ...] = ()) -> Variable:
        raise InputError(
            f"The file records the prior of {self.name!r} only as {self}. Put it in params again."
        )


def _base_of(truncated: Any) -> Variable:
    return truncated.op.base_rv_op.make_node(*truncated.inputs[:-2]).outputs[-1]


def _family_and_arguments(dist: Variable) -> dict[str, Any]:
    node, kind = dist.owner, type(dist.owner.op).__name__.removesuffix("RV")
    if isinstance(node.op, pm.Truncated.rv_type):
        base, (lower, upper) = _base_of(node), node.inputs[-2:]
        bounds = dict(
            zip(("lower", "upper"), map(float, evaluate([lower, upper], {})), strict=True)
        )
        return {"family": "Truncated", "base": _family_and_arguments(base), "arguments": bounds}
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
