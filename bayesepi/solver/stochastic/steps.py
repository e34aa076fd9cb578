"""Euler-multinomial steps (Bretó et al. 2009, doi:10.1214/08-AOAS201), compiled once for all models.

All draws of a step use the state at its start. Of n people whose exits have the total rate R, the
number who leave is Binomial(n, 1 - exp(-R dt / n)), and they choose among the exits in proportion to
the rates. Arrivals from outside are Poisson. Noise multiplies a rate by a gamma draw with mean 1.

A block holds `LANES` particles: a row of them for each state, named flow and output in turn.
"""

import math
from functools import cache
from typing import Any, NamedTuple

from numba import types

from bayesepi.compiler import native
from bayesepi.compiler.blocks import LANES
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, jit_internal, shift
from bayesepi.solver.stochastic import variates
from bayesepi.solver.stochastic.elementary import inlined, log, substream
from bayesepi.solver.stochastic.variates import DRAWN, FIRST, SECOND

# A model's own function: (which results, lanes, t, y, p, out, work).
MODEL = types.int64(types.int64, types.int64, types.float64, DOUBLES, DOUBLES, DOUBLES, DOUBLES)
RATES, INITIAL, OUTPUTS = range(3)
NONE = -1
_call_model = native.caller(MODEL)
# Beyond this a count of people is no longer held exactly, and below its inverse noise is none.
_HUGE = 2.0**52
_MAX_SHAPE = 1e12


class Plan(NamedTuple):
    """Of one model. Its `routes` follow, each a `Route`, with those of one source together."""

    model: int
    states: int
    width: int
    row: int
    rate_rows: int
    is_discrete: int
    routes: int


class Route(NamedTuple):
    """Rows of the block, or for `rate` and `noise` of the model's results. Any may be `NONE`."""

    source: int
    target: int
    total: int
    rate: int
    noise: int


PLAN, _ROUTE = native.offsets(Plan), native.offsets(Route)
_ROUTES_AT, _ROUTE_LENGTH = len(PLAN), len(_ROUTE)


@inlined
def _route(plan: Pointer, number: int) -> Pointer:
    return shift(plan, _ROUTES_AT + number * _ROUTE_LENGTH)


@inlined
def _row(pointer: Pointer, number: int) -> Pointer:
    return shift(pointer, number * LANES)


@inlined
def _is_sound(lanes: int, route: Pointer, y: Pointer, rate: Pointer) -> bool:
    """A rate out of an empty compartment becomes 0, whatever it was."""
    if route[_ROUTE.source] != NONE:
        people = _row(y, route[_ROUTE.source])
        for i in range(lanes):
            rate[i] = rate[i] if people[i] > 0.0 else 0.0
    sound = 0
    for i in range(lanes):
        sound += (rate[i] >= 0.0) & (rate[i] < _HUGE)
    return sound == lanes


@inlined
def _add_noise(
    lanes: int, stream: Any, particle: int, dt: float, rate: Pointer, noise: Pointer, work: Pointer
) -> None:
    for i in range(lanes):
        shape = dt / (noise[i] * noise[i])
        shape = shape if shape < _MAX_SHAPE else _MAX_SHAPE
        work[FIRST + i] = shape if shape > 1 / _MAX_SHAPE else 1 / _MAX_SHAPE
    variates.gamma(lanes, stream, particle, work)
    for i in range(lanes):
        rate[i] *= work[DRAWN + i]


def _exits(
    plan: Pointer,
    first: int,
    last: int,
    lanes: int,
    stream: Any,
    particle: int,
    dt: float,
    people: Pointer,
    rates: Pointer,
    work: Pointer,
) -> bool:
    """Replace the rates of one source's routes, `first` to `last`, by the numbers who take them."""
    summed = _row(rates, _route(plan, first)[_ROUTE.rate])
    for k in range(first + 1, last + 1):
        before, summed = summed, _row(rates, _route(plan, k)[_ROUTE.rate])
        for i in range(lanes):
            summed[i] += before[i]
    for i in range(lanes):
        work[FIRST + i] = people[i]
        work[SECOND + i] = summed[i] * dt / (people[i] if people[i] > 0.0 else 1.0)
    if plan[PLAN.is_discrete]:  # Its rates are the shares that leave.
        for i in range(lanes):
            if work[SECOND + i] > 1.0 + 1e-12:
                return False
            work[SECOND + i] = -log(max(1.0 - work[SECOND + i], 0.0))
    variates.binomial(lanes, substream(stream, 2 * first), particle, work)
    for k in range(last, first, -1):
        before = _row(rates, _route(plan, k - 1)[_ROUTE.rate])
        for i in range(lanes):
            work[FIRST + i] = work[DRAWN + i]
            hazard = -log(before[i] / summed[i])
            work[SECOND + i] = hazard if summed[i] > 0.0 else 0.0
        variates.binomial(lanes, substream(stream, 2 * k), particle, work)
        for i in range(lanes):
            summed[i] = work[DRAWN + i]
            work[DRAWN + i] = work[FIRST + i] - work[DRAWN + i]
        summed = before
    for i in range(lanes):
        summed[i] = work[DRAWN + i]
    return True


_drawn_exits = jit_internal(_exits, reorder=False)


@inlined
def _move(lanes: int, y: Pointer, row: int, sign: float, moved: Pointer) -> None:
    if row != NONE:
        people = _row(y, row)
        for i in range(lanes):
            people[i] += sign * moved[i]


def _advance(
    plan: Pointer,
    lanes: int,
    key: int,
    particle: int,
    steps: int,
    begin: float,
    end: float,
    y: Pointer,
    p: Pointer,
    work: Pointer,
) -> int:
    """From `begin` to `end`, adding up the named flows. It returns a route with a bad rate, or `NONE`."""
    rates, count, dt = shift(work, variates.ROOM), plan[PLAN.routes], (end - begin) / steps
    workspace = _row(rates, plan[PLAN.rate_rows])
    for row in range(plan[PLAN.states], plan[PLAN.width]):
        for i in range(lanes):
            y[row * LANES + i] = 0.0
    for step in range(steps):
        _call_model(plan[PLAN.model], (RATES, lanes, begin + step * dt, y, p, rates, workspace))
        stream, first = substream(key, step), 0
        for k in range(count):
            route = _route(plan, k)
            source, rate = route[_ROUTE.source], _row(rates, route[_ROUTE.rate])
            if not _is_sound(lanes, route, y, rate):
                return k
            if route[_ROUTE.noise] != NONE:
                noise = _row(rates, route[_ROUTE.noise])
                _add_noise(lanes, substream(stream, 2 * k + 1), particle, dt, rate, noise, work)
            if source == NONE:
                for i in range(lanes):
                    work[FIRST + i] = rate[i] * dt
                variates.poisson(lanes, substream(stream, 2 * k), particle, work)
                for i in range(lanes):
                    rate[i] = work[DRAWN + i]
                first = k + 1
            elif k + 1 == count or _route(plan, k + 1)[_ROUTE.source] != source:
                people = _row(y, source)
                if not _drawn_exits(
                    plan, first, k, lanes, stream, particle, dt, people, rates, work
                ):
                    return k
                first = k + 1
        for k in range(count):
            route = _route(plan, k)
            moved = _row(rates, route[_ROUTE.rate])
            _move(lanes, y, route[_ROUTE.source], -1.0, moved)
            _move(lanes, y, route[_ROUTE.target], 1.0, moved)
            _move(lanes, y, route[_ROUTE.total], 1.0, moved)
    return NONE


@cache
def advance() -> CFunction:
    """`key` decides the random numbers, and `particle` is the number of the first lane's."""
    integer, real = types.int64, types.float64
    signature = integer(INTEGERS, *(integer,) * 4, real, real, DOUBLES, DOUBLES, DOUBLES)
    key = native.digest("advance", native.source_digest())
    return CFunction(jit_internal(_advance, reorder=False), signature, key)


@inlined
def begin(plan: Pointer, lanes: int, y: Pointer, p: Pointer, work: Pointer) -> int:
    """Fill a block with the initial state, in whole people. It returns a bad state, or `NONE`."""
    _call_model(plan[PLAN.model], (INITIAL, lanes, 0.0, y, p, y, work))
    for row in range(plan[PLAN.width]):
        people = y[row * LANES] if row < plan[PLAN.states] else 0.0
        if not 0.0 <= people < _HUGE:
            return row
        for i in range(lanes):
            y[row * LANES + i] = math.floor(people + 0.5)
    return NONE


@inlined
def add_outputs(plan: Pointer, lanes: int, t: float, y: Pointer, p: Pointer, work: Pointer) -> None:
    _call_model(plan[PLAN.model], (OUTPUTS, lanes, t, y, p, _row(y, plan[PLAN.width]), work))
