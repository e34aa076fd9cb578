"""The steady state that a given state leads to, at the rates of time 0, and its gradient.

Pseudo-transient continuation (Kelley and Keyes 1998) takes linearly implicit Euler steps,

    (1 / h - J) d = f(y),    y += d,

with h growing until they are Newton's. Newton's method alone would as readily find the disease-free
state, and fails where a population is conserved, since J is then singular. These steps conserve it.
They depart from the paper in how h is chosen: a step is tried again, shorter, if it takes a state
through zero, outruns an unstable mode, or is far from linear.

Write M = (1 - h J)^-1 at the steady state. Its powers tend to P, the projection on what is conserved.
A change of the given state moves the steady state by P, and a change of the rates by h (M + M^2 + ...).
If P (steady - given) is not 0, the end depends on the path, as after one epidemic in a closed SIR.
These steps do not follow the path closely, so that is a failure.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesepi.compiler.functions import Function, Routine, size_of
from bayesepi.compiler.native import Jitted, Pointer, integers, jit_internal, shift
from bayesepi.solver.buffers import EMPTIED, NO_STEADY_STATE, PATH_DEPENDENT, REPORT, SOLVED
from bayesepi.solver.equations import Equations
from bayesepi.solver.linear import factorise, solve, solve_transposed

# Each step factorises a dense matrix.
MAX_STATES = 500
_MAX_TRIES = 3000
# Steps, in units of the quickest state's time. Rounding errors grow with the longest.
_FIRST_STEP, _LONGEST_STEP = 0.25, 1e7
# The most that the rates' curvature may alter a state, as a share of it.
_MAX_CURVATURE = 0.2
_SETTLED = 1e-7
# As a share of its peak: a state that is below this and still falling is on its way to 0.
_GONE = 1e-30
# A state that may be negative can settle at 0 by cancellation, which leaves this share of its peak.
_CANCELLED = 1e-7
_POWERS = 30
_MAX_DRIFT = 1e-5
_VECTORS = 8


def counters(equations: Equations) -> list[bool]:
    """For each state, whether it only counts arrivals, as deaths do: it would never settle."""
    left = {each.source for each in equations.transitions}
    read = set(ancestors(equations.changes))
    return [state not in left and state not in read for state in equations.states]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """Builds the compiled functions. Their workspace holds J, its factors, vectors and the rates' own."""

    equations: Equations

    @cached_property
    def _changes(self) -> Function:
        e = self.equations
        return Function(e.time, e.states, e.parameters, e.changes)

    def _by_cell(self, marks: list[bool]) -> np.ndarray:
        return np.repeat(marks, [size_of([x]) for x in self.equations.states])

    @cached_property
    def _marks(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that only count, and those that may be negative."""
        signed = [each is not None for each in self.equations.derivatives]
        return self._by_cell(counters(self.equations)), self._by_cell(signed)

    @cached_property
    def _layout(self) -> tuple[int, int, int]:
        """The number of states, and where the spare gradient and the rates' workspace begin."""
        n = size_of(self.equations.states)
        spare_at = 2 * n * n + _VECTORS * n
        return n, spare_at, spare_at + 2 * size_of(self.equations.parameters)

    def _routine(self, function: Jitted, *more: Routine) -> Routine:
        parts = [self._changes.value, self._changes.pullback, *more]
        keys = [each.key for each in parts]
        key = None if None in keys else repr([keys, *(each.tobytes() for each in self._marks)])
        workspace = self._layout[2] + max(each.workspace for each in parts)
        return Routine(jit_internal(function), workspace, key)

    @cached_property
    def _linearise(self) -> Jitted:
        """It fills J, and returns the quickest state's rate."""
        (n, spare_at, own_at), counts = self._layout, self._marks[0]
        pullback = self._changes.pullback.function

        def linearise(y: Pointer, p: Pointer, unit: Pointer, work: Pointer) -> float:
            for i in range(n * n):
                work[i] = 0.0
            for i in range(spare_at, own_at):
                work[i] = 0.0
            p_bar, unwanted = shift(work, (spare_at + own_at) // 2), integers(shift(work, spare_at))
            quickest = 0.0
            for i in range(n):
                if not counts[i]:
                    for j in range(n):
                        unit[j] = i == j
                    row = shift(work, i * n)
                    pullback(0.0, y, p, unit, row, p_bar, unwanted, shift(work, own_at))
                    quickest = max(quickest, abs(row[i]))
            return quickest if quickest > 0.0 else 1.0

        return jit_internal(linearise)

    @cached_property
    def settle(self) -> Routine:
        """`f(y, p, work, report)` replaces `y` with its steady state, and returns a status."""
        (n, _, own_at), (counts, signed) = self._layout, self._marks
        changes, linearise = self._changes.value.function, self._linearise

        @jit_internal
        def rates(y: Pointer, p: Pointer, f: Pointer, work: Pointer) -> None:
            changes(0.0, y, p, f, shift(work, own_at))
            for i in range(n):
                f[i] = 0.0 if counts[i] else f[i]

        @jit_internal
        def misfit(y: Pointer, p: Pointer, h: float, work: Pointer) -> float:
            """Try a step. This is its curvature as a share of the most allowed, or infinity."""
            factors, swaps, e, f, d, trial, peaks, _ = _parts(n, work)
            if _factorise_step(n, h, y, work) <= 0:
                return math.inf
            for i in range(n):
                d[i] = f[i]
            solve(n, factors, swaps, d)
            for i in range(n):
                if (y[i] + d[i] < 0.0) != (y[i] < 0.0):
                    for j in range(n):
                        trial[j] = 0.0 if j == i else y[j]
                    rates(trial, p, e, work)
                    if not (signed[i] and e[i] * d[i] > 0.0):  # The rates would stop it at 0.
                        return math.inf
            for i in range(n):
                trial[i] = y[i] + d[i]
            rates(trial, p, e, work)
            for i in range(n):
                e[i] -= d[i] / h
            solve(n, factors, swaps, e)
            worst = 0.0
            for i in range(n):
                size = max(abs(y[i]), abs(trial[i])) + signed[i] * _CANCELLED * peaks[i]
                if not abs(e[i]) < math.inf:
                    return math.inf
                if size > 0.0:
                    worst = max(worst, abs(e[i]) / size)
            return worst / _MAX_CURVATURE

        def settle(y: Pointer, p: Pointer, work: Pointer, report: Pointer) -> int:
            factors, swaps, e, f, d, trial, peaks, given = _parts(n, work)
            for i in range(n):
                given[i], peaks[i] = y[i], abs(y[i])
            h, longest, has_moved, is_settled = 0.0, 0.0, True, False
            for tried in range(_MAX_TRIES):
                if has_moved:
                    rates(y, p, f, work)
                    quickest = linearise(y, p, e, work)
                    _leave_out_the_absent(n, y, f, e, work)
                    longest = _LONGEST_STEP / quickest
                    h = min(h, longest) if tried else _FIRST_STEP / quickest
                curvature = misfit(y, p, h, work)
                has_moved = curvature <= 1.0
                if not has_moved:
                    h /= 3.0
                    continue
                is_settled, fastest = h == longest, 0.0
                for i in range(n):
                    is_gone = trial[i] < y[i] and 0.0 <= trial[i] < _GONE * peaks[i]
                    size = max(abs(y[i]), abs(trial[i])) + signed[i] * _CANCELLED * peaks[i]
                    if not is_gone and abs(d[i]) > max(_SETTLED, fastest) * size:
                        is_settled, fastest, report[REPORT.state] = False, abs(d[i]) / size, i
                    y[i], peaks[i] = trial[i], max(peaks[i], abs(trial[i]))
                if is_settled:
                    break
                h *= 4.0 if curvature < 0.05 else 1.5
            if not is_settled:
                return NO_STEADY_STATE
            left, were = 0.0, 0.0
            for i in range(n):
                y[i] = 0.0 if abs(y[i]) < _GONE * peaks[i] else y[i]
                left, were = left + abs(y[i]) * (not counts[i]), were + peaks[i] * (not counts[i])
                d[i] = y[i] - given[i]
            if left == 0.0 < were:
                return EMPTIED
            h = _LONGEST_STEP / linearise(y, p, e, work)
            _factorise_step(n, h, y, work)
            for _ in range(_POWERS):
                solve(n, factors, swaps, d)
                for i in range(n):
                    d[i] /= h
            for i in range(n):
                if not abs(d[i]) <= _MAX_DRIFT * peaks[i] + _GONE * were:
                    report[REPORT.state] = i
                    return PATH_DEPENDENT
            return SOLVED

        return self._routine(settle)

    def pullback(self, of_given: Routine) -> Routine:
        """That of the steady state `y`, in place of the given state's."""
        (n, _, own_at), counts, linearise = self._layout, self._marks[0], self._linearise
        changes_back, given_back = self._changes.pullback.function, of_given.function

        def pullback(
            t: float,
            y: Pointer,
            p: Pointer,
            bar: Pointer,
            y_bar: Pointer,
            p_bar: Pointer,
            wanted: Pointer,
            work: Pointer,
        ) -> int:
            factors, swaps, unit, _, power, total, _, _ = _parts(n, work)
            h = _LONGEST_STEP / linearise(y, p, unit, work)
            _factorise_step(n, h, y, work)
            for i in range(n):
                power[i], total[i] = bar[i], 0.0
            for _k in range(_POWERS):
                solve_transposed(n, factors, swaps, power)
                for i in range(n):
                    total[i] += 0.0 if counts[i] else power[i]
                    power[i] /= h
            changes_back(t, y, p, total, y_bar, p_bar, wanted, shift(work, own_at))
            given_back(t, y, p, power, y_bar, p_bar, wanted, shift(work, own_at))
            return 0

        return self._routine(pullback, of_given)


@jit_internal
def _parts(n: int, work: Pointer) -> tuple[Pointer, ...]:
    """After J: its factors, their swaps, and six vectors. The pivots' scales come last."""
    at = shift(work, 2 * n * n)
    return (
        shift(work, n * n),
        integers(at),
        shift(at, n),
        shift(at, 2 * n),
        shift(at, 3 * n),
        shift(at, 4 * n),
        shift(at, 5 * n),
        shift(at, 6 * n),
    )


@jit_internal
def _factorise_step(n: int, h: float, y: Pointer, work: Pointer) -> int:
    """Factorise 1 / h - J. Its determinant is negative once the step outruns an unstable mode."""
    factors, swaps = _parts(n, work)[:2]
    scales = shift(work, 2 * n * n + (_VECTORS - 1) * n)
    for i in range(n):
        scales[i] = abs(y[i]) + 1e-150
        for j in range(n):
            factors[i * n + j] = (i == j) / h - work[i * n + j]
    return factorise(n, factors, scales, swaps)


@jit_internal
def _leave_out_the_absent(
    n: int, y: Pointer, f: Pointer, present: Pointer, jacobian: Pointer
) -> None:
    """A strain that nobody has stays absent, however fast it would grow. It must not limit the step."""
    for i in range(n):
        present[i] = y[i] != 0.0 or f[i] != 0.0
    has_spread = True
    while has_spread:
        has_spread = False
        for i in range(n):
            for j in range(0 if present[i] else n):
                if present[j] and jacobian[i * n + j] != 0.0:
                    present[i], has_spread = 1.0, True
    for i in range(n):
        for j in range(n):
            if not (present[i] and present[j]):
                jacobian[i * n + j] = 0.0
