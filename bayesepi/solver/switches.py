"""The times between two rows at which a rate jumps or bends, so that a step can end there.

A Runge-Kutta step looks at a rate at six moments, and misses whatever happens between them. But
every comparison, rounding or remainder of the time alone is known before the solve. Together they
are the `regime`, which is constant between switches, so bisection finds each switch exactly.
"""

from collections.abc import Sequence
from functools import partial

import pytensor.tensor as pt
from pytensor.graph.traversal import toposort

from bayesepi.compiler.functions import Function, Routine, size_of
from bayesepi.compiler.graphs import COMPARISONS, ROUNDINGS, scalar_kind
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.native import Jitted, Pointer, digest, jit_internal, shift
from bayesepi.solver.equations import Equations

# A switch this near to the end of a stretch is taken to be at it.
_NEAR = 1e-9
_HALVINGS = 42
# A regime that is made of straight lines never returns to a value that it has left, so a look at the
# row's end shows whether it changed. Any other is looked at this often: each quarter hour of a day.
_LOOKS_AT_A_CURVE = 96
_STRAIGHT = {"Add", "Sub", "Neg", "Cast", "Identity", "Second", "Switch", "AND", "OR", "Invert"}


def switch_finder(equations: Equations) -> Routine | None:
    """`(begin, end, p, work) ->` the next switch, or else `end`. None if the rates have none."""
    graphs, looks = _regime(
        equations.time, equations.states, [*equations.changes, *equations.totals]
    )
    if not graphs:
        return None
    regime, size = Function(equations.time, [], equations.parameters, graphs).value, size_of(graphs)
    key = regime.key and digest(regime.key, looks)
    return Routine(_finder(regime.function, size, looks), 2 * size + regime.workspace, key)


def _regime(
    time: Variable, states: Sequence[Variable], rates: Sequence[Variable]
) -> tuple[list[Variable], int]:
    """Graphs of time and the parameters that change only at a switch, and how often a row to look."""
    moving, of_time, curved = set(states), {time}, set[Variable]()
    graphs, looks = [], 1
    for node in toposort(rates):
        if not moving.isdisjoint(node.inputs):
            moving.update(node.outputs)
        elif timed := [x for x in node.inputs if x in of_time]:
            of_time.update(node.outputs)
            kind, marks = scalar_kind(node), _marks(node)
            is_scaled = len(timed) == 1 and (
                kind == "Mul" or (kind == "TrueDiv" and timed[0] is node.inputs[0])
            )
            is_straight = kind is None or kind in _STRAIGHT or is_scaled or bool(marks)
            if not is_straight or not curved.isdisjoint(timed):
                curved.update(node.outputs)
                looks = _LOOKS_AT_A_CURVE if marks else looks
            graphs += [x.astype("float64") for x in marks if None not in x.type.shape]
    return graphs, looks


def _marks(node: Variable) -> list[Variable]:
    """What stays constant as long as this operation is smooth."""
    kind, inputs, result = scalar_kind(node), node.inputs, node.outputs[0]
    if kind in COMPARISONS or kind in ROUNDINGS:
        return [result]
    if kind == "Mod":
        return [pt.floor(inputs[0] / inputs[1])]
    if kind == "Abs":
        return [inputs[0] > 0]
    if kind in ("Maximum", "Minimum", "Clip"):
        return [inputs[0] > other for other in inputs[1:]]
    return []


def _finder(regime: Jitted, size: int, looks: int) -> Jitted:
    # `room` holds the regime at the beginning, the one that is looked at, and the routine's workspace.
    @partial(jit_internal, inline=True)
    def has_changed(t: float, p: Pointer, room: Pointer) -> bool:
        now = shift(room, size)
        regime(t, p, p, now, shift(room, 2 * size))  # It reads no state, so any pointer will do.
        changed = False
        for i in range(size):
            changed |= abs(now[i] - room[i]) > 0.0
        return changed

    def find(begin: float, end: float, p: Pointer, room: Pointer) -> float:
        first, last = begin + _NEAR, end - _NEAR
        regime(first, p, p, room, shift(room, 2 * size))
        before = first
        for look in range(1, looks + 1 if first < last else 0):
            after = first + (last - first) * (look / looks)
            if has_changed(after, p, room):
                for _ in range(_HALVINGS):
                    middle = (before + after) / 2
                    before, after = (
                        (before, middle) if has_changed(middle, p, room) else (middle, after)
                    )
                return after
            before = after
        return end

    return jit_internal(find, inline=True)
