"""The logarithm and gamma functions of a likelihood, without branches so that loops vectorise.

The C library's take most of a log density's time. Each `ordinary_` function holds for arguments
between `MIN_ORDINARY` and `MAX_ORDINARY`, to within a few roundings.
"""

import math
from functools import partial

import numpy as np

from bayesepi.compiler.native import jit_internal

MIN_ORDINARY, MAX_ORDINARY = 1e-300, 1e300
_HALF_ROOT_TWO = np.float64(math.sqrt(0.5)).view(np.int64)
_SHIFT = 10.0

# Reordering would cancel the terms that correct for rounding.
_in_order = partial(jit_internal, inline=True, reorder=False)


@_in_order
def ordinary_log(x: float) -> float:
    """x = 2^k (1 + s) / (1 - s) with |s| < 0.172, and the series of 2 artanh(s)."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _HALF_ROOT_TWO) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    w = z * z
    odd = 1 / 3 + w * (1 / 7 + w * (1 / 11 + w * (1 / 15 + w * (1 / 19))))
    even = 1 / 5 + w * (1 / 9 + w * (1 / 13 + w * (1 / 17)))
    return np.float64(np.int32(power)) * math.log(2.0) + 2.0 * (s + s * z * (odd + z * even))


@_in_order
def ordinary_log1p(x: float) -> float:
    rounded = 1.0 + x
    return ordinary_log(rounded) + (x - (rounded - 1.0)) / rounded


@_in_order
def _shifted(x: float) -> tuple[float, float, float]:
    """An argument of at least 10, the product x (x + 1) ... that got it there, and its derivative."""
    is_small = x < _SHIFT
    low = min(x, _SHIFT)
    # Paired from both ends, the factors are u, u + 8, u + 14, u + 18 and u + 20.
    u = low * (low + 9.0)
    a, b = u * (u + 8.0), (u + 14.0) * (u + 18.0)
    slope = ((2.0 * u + 8.0) * b + a * (2.0 * u + 32.0)) * (u + 20.0) + a * b
    product = a * b * (u + 20.0) if is_small else 1.0
    return (x + _SHIFT if is_small else x), product, slope * (2.0 * low + 9.0) if is_small else 0.0


@_in_order
def ordinary_gammaln(x: float) -> float:
    """By recurrence, then Stirling's series."""
    x, product, _ = _shifted(x)
    inverse = 1.0 / x
    z = inverse * inverse
    series = 1 / 12 - z * (
        1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188 - z * (691 / 360360))))
    )
    stirling = (x - 0.5) * ordinary_log(x) - x + 0.5 * math.log(2 * math.pi) + series * inverse
    return stirling - ordinary_log(product)


@_in_order
def ordinary_psi(x: float) -> float:
    """By recurrence, then the asymptotic series."""
    x, product, slope = _shifted(x)
    inverse = 1.0 / x
    z = inverse * inverse
    series = 1 / 12 - z * (
        1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132 - z * (691 / 32760))))
    )
    return ordinary_log(x) - 0.5 * inverse - z * series - slope / product


@jit_internal
def psi(x: float) -> float:
    """The digamma function anywhere, which the C library lacks."""
    if x <= 0.0:
        return ordinary_psi(1.0 - x) - math.pi / math.tan(math.pi * x)
    return ordinary_psi(x) if x < math.inf else x


@partial(jit_internal, reorder=False)
def erfcx(x: float) -> float:
    """exp(x^2) erfc(x). Laplace's continued fraction takes over before either leaves the range."""
    if x < 10.0:
        return math.exp(x * x) * math.erfc(x)
    fraction = x
    for k in range(12, 0, -1):
        fraction = x + 0.5 * k / fraction
    return 1.0 / (math.sqrt(math.pi) * fraction)


ORDINARY = {
    "log": ordinary_log,
    "log1p": ordinary_log1p,
    "gammaln": ordinary_gammaln,
    "psi": ordinary_psi,
}
