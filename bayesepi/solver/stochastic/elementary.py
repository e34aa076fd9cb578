"""exp, log and uniform random numbers with no branch and no call, so that loops over them vectorise."""

import math
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayesepi.compiler.native import jit_internal

# Reordering would undo the splitting of log(2) into two parts.
inlined = partial(jit_internal, inline=True, reorder=False)

_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_MAX_EXPONENT = 700.0
_U64 = np.uint64
_ONE, _ROOT_OF_HALF = (_U64(np.float64(x).view(_U64)) for x in (1.0, math.sqrt(0.5)))
_TWO_TO_52 = _U64(np.float64(2.0**52).view(_U64))
_FRACTION = _U64(2**52 - 1)
_GOLDEN, _MIX_1, _MIX_2 = map(_U64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
# The terms of the two series: 1/2! to 1/13!, and 2/3 to 2/21.
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2 / k for k in range(3, 23, 2))


def _cast(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return cast


_bits, _number = _cast(types.float64, types.uint64), _cast(types.uint64, types.float64)


@inlined
def small_expm1(r: float) -> float:
    """To 13 digits for |r| up to log 2, and 16 up to half that. Estrin's form has short chains."""
    c, r2 = _EXP, r * r
    r4 = r2 * r2
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    return r + r2 * (low + (middle + high * r4) * r4)


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """2^k and e^r - 1, where x = k log 2 + r."""
    x = x if x > -_MAX_EXPONENT else -_MAX_EXPONENT
    x = x if x < _MAX_EXPONENT else _MAX_EXPONENT
    k = np.rint(x * (1 / math.log(2)))
    power = _number(_bits(k + (2.0**52 + 1023)) << _U64(52))
    return power, small_expm1(x - k * _LOG_2_HIGH - k * _LOG_2_LOW)


@inlined
def exp(x: float) -> float:
    """Of x held within -700 to 700."""
    power, rest = _reduced(x)
    return power + power * rest


@inlined
def expm1(x: float) -> float:
    power, rest = _reduced(x)
    return (power - 1.0) + power * rest


@inlined
def log(x: float) -> float:
    """Of a finite x above 0. That of 0 is about -709."""
    moved = _bits(x) + (_ONE - _ROOT_OF_HALF)
    k = _number((moved >> _U64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    m = _number((moved & _FRACTION) + _ROOT_OF_HALF)
    s = (m - 1.0) / (m + 1.0)
    c, z = _ATANH, s * s
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z) + (c[2] + c[3] * z) * z2
    high = (c[4] + c[5] * z) + (c[6] + c[7] * z) * z2 + (c[8] + c[9] * z) * z4
    return k * math.log(2) + s * (2.0 + z * (low + high * z4))


@inlined
def position(counter: int) -> Any:
    """How far along any stream the number `counter` lies."""
    return _U64(counter) * _GOLDEN


@inlined
def _mixed(z: Any) -> Any:
    """SplitMix64's output function (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> _U64(30))) * _MIX_1
    z = (z ^ (z >> _U64(27))) * _MIX_2
    return z ^ (z >> _U64(31))


@inlined
def substream(stream: Any, counter: int) -> Any:
    """A stream is one 64-bit number, and has no state: any of its numbers can be had at any time."""
    return _mixed(_U64(stream) + position(counter + 1))


@inlined
def uniform(stream: Any, place: Any) -> float:
    """Strictly between 0 and 1. `place` is from `position`."""
    return _number((_mixed(stream + place) >> _U64(12)) | _ONE) - (1.0 - 2.0**-53)


@inlined
def two_uniforms(stream: Any, place: Any) -> tuple[float, float]:
    """Likewise, of 32 bits each."""
    bits, half, middle = _mixed(stream + place), _U64(32), 1.0 - 2.0**-33
    high, low = (bits >> half) << _U64(20), (bits << half) >> _U64(12)
    return _number(high | _ONE) - middle, _number(low | _ONE) - middle
