"""The words of an expression table. They are written to saved fits, so none may be renamed."""

import math
from collections.abc import Sequence

import numpy as np

from bayesepi.compiler.special import erfcx, psi

# word (a function of pytensor.tensor): (PyTensor's scalar Op, Numba source or None if there is none)
_ELEMENTWISE: dict[str, tuple[str, str | None]] = {
    "add": ("Add", " + "),
    "mul": ("Mul", " * "),
    "sub": ("Sub", "{0} - {1}"),
    "true_div": ("TrueDiv", "{0} / {1}"),
    "int_div": ("IntDiv", "{0} // {1}"),
    "mod": ("Mod", "{0} % {1}"),
    "pow": ("Pow", "{0} ** {1}"),
    "neg": ("Neg", "-{0}"),
    "abs": ("Abs", "abs({0})"),
    "sign": ("Sign", "np.sign({0})"),
    "square": ("Sqr", "{0} ** 2.0"),
    "reciprocal": ("Reciprocal", "1.0 / {0}"),
    "sigmoid": ("Sigmoid", "1.0 / (1.0 + np.exp(-{0}))"),
    "softplus": ("Softplus", "np.logaddexp(0.0, {0})"),
    "erf": ("Erf", "math.erf({0})"),
    "erfc": ("Erfc", "math.erfc({0})"),
    "gamma": ("Gamma", "math.gamma({0})"),
    "gammaln": ("GammaLn", "math.lgamma({0})"),
    "psi": ("Psi", "psi({0})"),
    "erfinv": ("Erfinv", None),
    "erfcx": ("Erfcx", "erfcx({0})"),
    "log1mexp": ("Log1mexp", "np.log(-np.expm1({0}))"),
    "gammainc": ("GammaInc", None),
    "gammaincc": ("GammaIncC", None),
    "betainc": ("BetaInc", None),
    "i0": ("I0", None),
    "i1": ("I1", None),
    "maximum": ("Maximum", "np.maximum({0}, {1})"),
    "minimum": ("Minimum", "np.minimum({0}, {1})"),
    "clip": ("Clip", "np.minimum(np.maximum({0}, {1}), {2})"),
    "arctan2": ("ArcTan2", "np.arctan2({0}, {1})"),
    "round_half_to_even": ("RoundHalfToEven", "np.rint({0})"),
    "second": ("Second", "{0}"),
    "switch": ("Switch", "{1} if {0} != 0.0 else {2}"),
    "lt": ("LT", "np.float64({0} < {1})"),
    "le": ("LE", "np.float64({0} <= {1})"),
    "gt": ("GT", "np.float64({0} > {1})"),
    "ge": ("GE", "np.float64({0} >= {1})"),
    "eq": ("EQ", "np.float64({0} == {1})"),
    "neq": ("NEQ", "np.float64({0} != {1})"),
    "and_": ("AND", "{0} * {1}"),
    "or_": ("OR", "max({0}, {1})"),
    "invert": ("Invert", "1.0 - {0}"),
    "isnan": ("IsNan", "np.float64(np.isnan({0}))"),
    "isinf": ("IsInf", "np.float64(np.isinf({0}))"),
}
for _op in (
    *("Exp", "Exp2", "Expm1", "Log", "Log2", "Log10", "Log1p", "Sqrt", "Floor", "Ceil", "Trunc"),
    *("Sin", "Cos", "Tan", "ArcSin", "ArcCos", "ArcTan", "Deg2Rad", "Rad2Deg"),
    *("Sinh", "Cosh", "Tanh", "ArcSinh", "ArcCosh", "ArcTanh"),
):
    _ELEMENTWISE[_op.lower()] = (_op, f"np.{_op.lower()}({{0}})")

ELEMENTWISE = {word: source for word, (_, source) in _ELEMENTWISE.items()}
FROM_PYTENSOR = {op: word for word, (op, _) in _ELEMENTWISE.items()}
FROM_PYTENSOR |= {"ScalarMaximum": "maximum", "ScalarMinimum": "minimum"}

# word: (starting value, how the next element is folded in)
REDUCTIONS = {
    "sum": ("0.0", "{0} + {1}"),
    "prod": ("1.0", "{0} * {1}"),
    "max": ("-np.inf", "np.maximum({0}, {1})"),
    "min": ("np.inf", "np.minimum({0}, {1})"),
}


def written(source: str, operands: Sequence[str]) -> str:
    """An operation's source with its operands. Sums and products take any number."""
    return source.format(*operands) if "{" in source else source.join(operands)


# The globals of generated source.
NAMES = {"np": np, "math": math, "psi": psi, "erfcx": erfcx, "__name__": __name__}
