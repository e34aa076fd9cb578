"""Binomial, Poisson and gamma draws for a block of particles, in loops that vectorise.

Small means are drawn by inversion, all lanes in step. Large ones are gathered into a list and drawn
by transformed rejection (Hörmann 1993: BTRS, doi:10.1080/00949659308811496, and PTRS,
doi:10.1016/0167-6687(93)90997-4); the list shrinks with each attempt. Gamma draws are by Cheng's
method GB (1977, doi:10.2307/2346871). None is an approximation.

A lane's draw depends only on its own arguments, the stream and its particle's number, so that one
particle can be stepped again without the others.

Each function works on `work`, in rows of `LANES`: it reads `FIRST` and `SECOND`, and writes `DRAWN`.
"""

import math
from typing import Any

import numpy as np

from bayesepi.compiler.blocks import LANES
from bayesepi.compiler.native import Jitted, Pointer, integers, jit_internal
from bayesepi.solver.stochastic.elementary import (
    exp,
    expm1,
    inlined,
    log,
    position,
    small_expm1,
    substream,
    two_uniforms,
    uniform,
)

# A list is padded to whole vectors. Rows are a little longer, so as not to share a cache set.
_ROW, _VECTOR = LANES + 8, 4
FIRST, SECOND, DRAWN, _LEFT, _TERM, _ODDS, _SLOPE, _A, _B, _TRIED, _LANE, _FLIPPED, ROOM = (
    _ROW * k for k in range(13)
)
# Rejection is right from a mean of 10, and quicker from about here.
_LARGE = 20.0
_TERMS_AT_ONCE, _MAX_TERMS = 8, 120
_REJECTED, _UNDECIDED = -1.0, -2.0


@inlined
def _stirling_tail(x: float) -> float:
    """log((x - 1)!) less Stirling's formula, for a whole x from 1."""
    r = 1.0 / x
    z = r * r
    series = r * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188)))))
    series = 0.0413406959554093 if x == 2.0 else series
    return 0.0810614667953273 if x == 1.0 else series


@inlined
def binomial_proposal(n: float, p: float, u: float, v: float) -> tuple[float, float]:
    """A count, and the height under the hat that its probability, over the mode's, must reach."""
    spread = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * spread
    a, u = -0.0873 + 0.0248 * b + 0.01 * p, u - 0.5
    near = 1.0 / (0.5 - abs(u))
    k = np.floor((2.0 * a * near + b) * u + n * p + 0.5)
    return k, v * (2.83 * b + 5.1) * spread / (b * (a * near * near + b))


@inlined
def _log_ratio(s: float) -> tuple[float, float]:
    """log((1 + s) / (1 - s)) by five terms; and s^10, which bounds the error over |s| up to 0.8."""
    z = s * s
    z2 = z * z
    return s * ((2.0 + z * (2 / 3)) + z2 * ((2 / 5 + z * (2 / 7)) + z2 * (2 / 9))), z2 * z2 * z


@inlined
def binomial_guess(n: float, p: float, k: float, log_height: float) -> float:
    """`binomial_test` by short series, or `_UNDECIDED` if their error could change the outcome."""
    mode = np.floor((n + 1.0) * p)
    k1, m1, rest_k, rest_m, gap = k + 1.0, mode + 1.0, n - k + 1.0, n - mode + 1.0, k - mode
    own, own_error = _log_ratio(gap / (k1 + m1))
    rest, rest_error = _log_ratio(gap / (rest_k + rest_m))
    up, down, owns, rests = p * rest_m, (1.0 - p) * m1, k1 * m1, rest_k * rest_m
    s = (up - down) / (up + down)
    at_the_mode = s * (2.0 + s * s * (2 / 3)) + (rests - owns) / (12.0 * owns * rests)
    margin = gap * at_the_mode - (k + 0.5) * own + (rest_k - 0.5) * rest - log_height
    error = own_error + rest_error
    is_sure = (error < 0.1) & (abs(margin) > 1e-3 + abs(gap) * error)
    verdict = (k if margin > 0.0 else _REJECTED) if is_sure else _UNDECIDED
    return verdict if (k >= 0.0) & (k <= n) else _REJECTED


@inlined
def binomial_test(n: float, p: float, k: float, log_height: float) -> float:
    mode, odds = np.floor((n + 1.0) * p), p / (1.0 - p)
    # The logarithm of the probability of k over that of the mode, by Stirling's series.
    k1, m1, rest_k, rest_m = k + 1.0, mode + 1.0, n - k + 1.0, n - mode + 1.0
    ratio = (
        (mode + 0.5) * log(m1 / (odds * rest_m))
        + (n + 1.0) * log(rest_m / rest_k)
        + (k + 0.5) * log(odds * rest_k / k1)
        + (_stirling_tail(m1) + _stirling_tail(rest_m))
        - (_stirling_tail(k1) + _stirling_tail(rest_k))
    )
    return k if (k >= 0.0) & (k <= n) & (log_height <= ratio) else _REJECTED


@inlined
def _poisson_proposal(mean: float, unused: float, u: float, v: float) -> tuple[float, float]:
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, u = -0.059 + 0.02483 * b, u - 0.5
    near = 1.0 / (0.5 - abs(u))
    k = np.floor((2.0 * a * near + b) * u + mean + 0.43)
    height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a * near * near + b)
    return k, height * math.sqrt(2 * math.pi * abs(k + 1.0))


@inlined
def _poisson_test(mean: float, unused: float, k: float, log_height: float) -> float:
    k1 = k + 1.0
    bound = k * log(mean / k1) + (k1 - mean) - _stirling_tail(k1)
    return k if (k >= 0.0) & (log_height <= bound) else _REJECTED


@inlined
def _gamma_proposal(shape: float, unused: float, u: float, v: float) -> tuple[float, float]:
    return log(u / (1.0 - u)), 4.0 * u * u * v


@inlined
def _gamma_test(shape: float, unused: float, logit: float, log_height: float) -> float:
    """For a shape from 1, and over that shape."""
    x = logit / math.sqrt(2.0 * shape - 1.0)
    excess = expm1(x)
    return 1.0 + excess if shape * (x - excess) + logit >= log_height else _REJECTED


def _by_rejection(propose: Jitted, test: Jitted, settle: Jitted) -> Jitted:
    """A test returns the draw or `_REJECTED`. `settle` decides, one at a time, what `test` cannot."""

    def draw(count: int, stream: Any, particle: int, work: Pointer) -> None:
        """For the `count` lanes listed in `_LANE`, with their arguments in `_A` and `_B`."""
        lanes, round_ = integers(work), 0
        while count:
            round_ += 1
            own = substream(stream, round_) + position(particle)
            padded = (count + _VECTOR - 1) & -_VECTOR
            for j in range(count, padded):
                work[_A + j], work[_B + j] = work[_A], work[_B]
            # Short loops keep more lanes in flight than one long one would.
            for j in range(padded):
                work[_LEFT + j], work[_TERM + j] = two_uniforms(own, position(lanes[_LANE + j]))
            for j in range(padded):
                u, v = work[_LEFT + j], work[_TERM + j]
                work[_LEFT + j], work[_TERM + j] = propose(work[_A + j], work[_B + j], u, v)
            for j in range(padded):
                work[_TERM + j] = log(work[_TERM + j])
            for j in range(padded):
                work[_TRIED + j] = test(
                    work[_A + j], work[_B + j], work[_LEFT + j], work[_TERM + j]
                )
            left = 0
            for j in range(count):
                lane, tried = lanes[_LANE + j], work[_TRIED + j]
                if tried == _UNDECIDED:
                    tried = settle(work[_A + j], work[_B + j], work[_LEFT + j], work[_TERM + j])
                work[DRAWN + lane] = tried
                lanes[_LANE + left], work[_A + left] = lane, work[_A + j]
                work[_B + left] = work[_B + j]
                left += tried < 0.0
            count = left

    return jit_internal(draw, reorder=False)


_binomials = _by_rejection(binomial_proposal, binomial_guess, binomial_test)
_poissons = _by_rejection(_poisson_proposal, _poisson_test, _poisson_test)
_gammas = _by_rejection(_gamma_proposal, _gamma_test, _gamma_test)


@jit_internal
def _inverted(lanes: int, work: Pointer) -> None:
    """Count how many terms it takes to use up `_LEFT`. Term k + 1 is term k (odds - k slope) / (k + 1)."""
    for first in range(0, _MAX_TERMS, _TERMS_AT_ONCE):
        busy = 0
        for i in range(lanes):
            left, term, drawn = work[_LEFT + i], work[_TERM + i], work[DRAWN + i]
            odds, slope = work[_ODDS + i], work[_SLOPE + i]
            for k in range(_TERMS_AT_ONCE):
                drawn += 1.0 if left > 0.0 else 0.0
                term *= (odds - (first + k) * slope) * (1.0 / (first + k + 1))
                left -= term
            work[_LEFT + i], work[_TERM + i], work[DRAWN + i] = left, term, drawn
            busy += left > 0.0
        if not busy:
            return


@inlined
def _listed(lanes: int, large: int, work: Pointer) -> int:
    """List the `large` lanes, whose `_TRIED` is above 0, with that as their second argument."""
    count, numbers = 0, integers(work)
    if large == lanes:
        for i in range(lanes):
            numbers[_LANE + i], work[_A + i], work[_B + i] = i, work[FIRST + i], work[_TRIED + i]
        return lanes
    for i in range(lanes):
        second = work[_TRIED + i]
        numbers[_LANE + count], work[_A + count], work[_B + count] = i, work[FIRST + i], second
        count += second > 0.0
    return count


def _binomial(lanes: int, stream: Any, particle: int, work: Pointer) -> None:
    """Of `FIRST` people, each of whom stays with probability exp(-`SECOND`), those who leave."""
    flipped = 0
    for i in range(lanes):
        flipped += work[SECOND + i] > math.log(2)
    if flipped:  # Where most leave, draw those who stay.
        for i in range(lanes):
            hazard = work[SECOND + i]
            work[_FLIPPED + i] = hazard
            work[SECOND + i] = -log(-expm1(-hazard)) if hazard > math.log(2) else hazard
    large = 0
    for i in range(lanes):
        odds = small_expm1(work[SECOND + i])
        p = odds / (1.0 + odds)
        is_large = work[FIRST + i] * p >= _LARGE
        work[_SLOPE + i], work[_TRIED + i] = odds, p if is_large else 0.0
        large += is_large
    if large < lanes:
        own = stream + position(particle)
        for i in range(lanes):
            work[_LEFT + i] = uniform(own, position(i))
        for i in range(lanes):
            n = 0.0 if work[_TRIED + i] > 0.0 else work[FIRST + i]
            none = exp(-n * work[SECOND + i])
            work[_LEFT + i], work[_TERM + i] = work[_LEFT + i] - none, none
            work[_ODDS + i], work[DRAWN + i] = n * work[_SLOPE + i], 0.0
        _inverted(lanes, work)
    if large:
        _binomials(_listed(lanes, large, work), stream, particle, work)
    for i in range(lanes):
        # Rounding can leave a hair of the uniform number when the terms have run out.
        n, drawn = work[FIRST + i], work[DRAWN + i]
        drawn = drawn if drawn < n else n
        work[DRAWN + i] = n - drawn if (flipped > 0) & (work[_FLIPPED + i] > math.log(2)) else drawn


def _poisson(lanes: int, stream: Any, particle: int, work: Pointer) -> None:
    """With the mean `FIRST`."""
    large, own = 0, stream + position(particle)
    for i in range(lanes):
        is_large = work[FIRST + i] >= _LARGE
        mean = 0.0 if is_large else work[FIRST + i]
        none = exp(-mean)
        work[_LEFT + i], work[_TERM + i] = uniform(own, position(i)) - none, none
        work[_ODDS + i], work[_SLOPE + i], work[DRAWN + i] = mean, 0.0, 0.0
        work[_TRIED + i] = 1.0 if is_large else 0.0
        large += is_large
    if large < lanes:
        _inverted(lanes, work)
    if large:
        _poissons(_listed(lanes, large, work), stream, particle, work)


def _gamma(lanes: int, stream: Any, particle: int, work: Pointer) -> None:
    """With mean 1 and the shape `FIRST`. A shape under 1 is a larger one times U^(1 / shape)."""
    small, numbers = 0, integers(work)
    for i in range(lanes):
        shape = work[FIRST + i]
        work[_A + i], numbers[_LANE + i] = shape + 1.0 if shape < 1.0 else shape, i
        small += shape < 1.0
    _gammas(lanes, stream, particle, work)
    if small:
        own = stream + position(particle)
        for i in range(lanes):
            inverse = 1.0 / work[FIRST + i]
            factor = (1.0 + inverse) * exp(log(uniform(own, position(i))) * inverse)
            work[DRAWN + i] *= factor if inverse > 1.0 else 1.0


binomial, poisson, gamma = (jit_internal(x, reorder=False) for x in (_binomial, _poisson, _gamma))
