"""The log density of one report for a block of particles: `observations.families`, in vector loops."""

import math

from bayesepi.compiler.native import Pointer, jit_internal
from bayesepi.observations.families import EXACT_WITHIN, STUDENT_T_DEGREES
from bayesepi.solver.stochastic.elementary import inlined, log

NOISES = (
    "exact",
    "poisson",
    "negative_binomial",
    "rounded_normal",
    "normal",
    "student_t",
    "lognormal",
    "gamma",
)
_EXACT, _POISSON, _NEGATIVE_BINOMIAL, _ROUNDED_NORMAL, _NORMAL, _STUDENT_T, _LOGNORMAL, _GAMMA = (
    range(len(NOISES))
)
# It stands for minus infinity, and can be added to itself.
IMPOSSIBLE = -1e200
_LOG_ROOT_OF_2_PI, _NU = math.log(2 * math.pi) / 2, STUDENT_T_DEGREES


@inlined
def _log_upper_tail(z: float) -> float:
    """Of a standard normal. Far out, erfc would underflow, and its asymptotic series is exact enough."""
    if z < 30.0:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    return -0.5 * z * z - math.log(z) - _LOG_ROOT_OF_2_PI + math.log1p((3 / (z * z) - 1) / (z * z))


@inlined
def _rounded_normal(y: float, mean: float, overdispersion: float, reporting: float) -> float:
    sd = math.sqrt(mean * (max(1.0 - reporting, 0.0) + overdispersion * mean))
    if y == 0.0:
        return _log_upper_tail((mean - 0.5) / sd)
    near, far = (
        _log_upper_tail((abs(y - mean) - 0.5) / sd),
        _log_upper_tail((abs(y - mean) + 0.5) / sd),
    )
    return near + math.log(-math.expm1(far - near))


def _weigh(
    noise: int, y: float, first: float, second: float, lanes: int, means: Pointer, out: Pointer
) -> None:
    """Add to each of `out`. `first` and `second` are the family's arguments, in its order."""
    # With nobody to report, only 0 can be.
    of_nobody = 0.0 if y == 0.0 else IMPOSSIBLE
    if noise == _EXACT:
        for i in range(lanes):
            out[i] += 0.0 if abs(means[i] - y) < EXACT_WITHIN else IMPOSSIBLE
    elif noise == _POISSON:
        constant = -math.lgamma(y + 1.0)
        for i in range(lanes):
            out[i] += constant + y * log(means[i]) - means[i] if means[i] > 0.0 else of_nobody
    elif noise == _NEGATIVE_BINOMIAL:
        size = 1.0 / max(first, 1e-10)
        constant = math.lgamma(y + size) - math.lgamma(size) - math.lgamma(y + 1.0)
        for i in range(lanes):
            excess = means[i] / size
            own = constant + y * log(excess) - (y + size) * log(1.0 + excess)
            out[i] += own if means[i] > 0.0 else of_nobody
    elif noise == _ROUNDED_NORMAL:
        for i in range(lanes):
            out[i] += _rounded_normal(y, means[i], first, second) if means[i] > 0.0 else of_nobody
    elif noise == _NORMAL:
        constant = -math.log(first) - _LOG_ROOT_OF_2_PI
        for i in range(lanes):
            out[i] += constant - 0.5 * ((y - means[i]) / first) ** 2
    elif noise == _STUDENT_T:
        constant = math.lgamma((_NU + 1) / 2) - math.lgamma(_NU / 2)
        constant -= math.log(first * math.sqrt(_NU * math.pi))
        for i in range(lanes):
            out[i] += constant - (_NU + 1) / 2 * log(1.0 + ((y - means[i]) / first) ** 2 / _NU)
    elif noise == _LOGNORMAL:
        constant = -math.log(first * y) - _LOG_ROOT_OF_2_PI
        for i in range(lanes):
            own = constant - 0.5 * (log(y / means[i]) / first) ** 2
            out[i] += own if means[i] > 0.0 else IMPOSSIBLE
    else:
        shape = 1.0 / (first * first)
        constant = -math.lgamma(shape) - math.log(y)
        for i in range(lanes):
            ratio = shape * y / means[i]
            out[i] += constant + shape * log(ratio) - ratio if means[i] > 0.0 else IMPOSSIBLE


weigh = jit_internal(_weigh, reorder=False)
