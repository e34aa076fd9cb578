"""Source for an expression of many particles' states at once.

Whatever depends on the states gains a last axis of `LANES`, of which the first `lanes` are in use.
The innermost loop then runs along it, and vectorises. The rest is worked out once for all particles.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pytensor.link.numba.cache import compile_numba_function_src

from bayesepi.compiler import native
from bayesepi.compiler.codegen import Place, Value, Writer
from bayesepi.compiler.from_pytensor import tabulate
from bayesepi.compiler.functions import Routine, end_to_end
from bayesepi.compiler.ir import Expression, Node, Variable
from bayesepi.compiler.operations import ELEMENTWISE, NAMES


class _Lanes(int):
    """The length of the particles' axis, which a loop can tell from any other."""


LANES = 256
_LANES = _Lanes(LANES)


def _has_lanes(shape: Sequence[int]) -> bool:
    return len(shape) > 0 and isinstance(shape[-1], _Lanes)


def _with_lanes(table: Expression, states: range) -> Expression:
    """`states` are the positions of the inputs that differ between particles."""
    nodes: list[Node] = []

    def added(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def lined_up(arg: int) -> int:
        shape = nodes[arg].shape
        if _has_lanes(shape):
            return arg
        return added(Node("shuffle", (arg,), (*shape, 1), (*range(len(shape)), -1)))

    places: list[int] = []
    for node in table.nodes:
        node = replace(node, args=tuple(places[arg] for arg in node.args))
        is_state = node.op == "input" and node.detail[0] in states
        if is_state or any(_has_lanes(nodes[arg].shape) for arg in node.args):
            node = replace(node, shape=(*node.shape, _LANES))
            if node.op == "shuffle":
                node = replace(node, detail=(*node.detail, len(nodes[node.args[0]].shape) - 1))
            elif node.op in ELEMENTWISE:
                node = replace(node, args=tuple(map(lined_up, node.args)))
        places.append(added(node))
    results = []
    for result in (places[each] for each in table.results):
        if not _has_lanes(shape := nodes[result].shape):
            result = added(Node("second", (result, lined_up(result)), (*shape, _LANES)))
        results.append(result)
    return Expression(nodes, results)


class _BlockWriter(Writer):
    @contextmanager
    def _loops(self, shape: Sequence[int]) -> Iterator[list[str]]:
        lengths: list[Any] = ["lanes" if isinstance(each, _Lanes) else each for each in shape]
        with super()._loops(lengths) as index:
            yield index

    def _matrix_times_vector(self, node: Node, arg: Value) -> Value | None:
        return None if _has_lanes(node.shape) else super()._matrix_times_vector(node, arg)

    def _gather(self, node: Node, args: list[Value]) -> Value:
        if not _has_lanes(node.shape):
            return super()._gather(node, args)
        result = self._filled((node.size // LANES, _LANES), "0.0")
        for arg, (targets, sources) in zip(args, node.detail, strict=True):
            if not targets or arg.number == 0:
                continue
            is_shared = not _has_lanes(arg.shape)
            flat = self._flat(arg) if is_shared else self._reshaped(arg, (-1, _LANES))
            target, source = self._positions(targets), self._positions(sources)
            with self._loops([len(targets), _LANES]) as (k, lane):
                element = flat.at([source.at([k]), lane][: 2 - is_shared])
                self._emit(f"{result.at([target.at([k]), lane])} += {element}")
        return self._reshaped(result, node.shape)


def _in_rows(places: list[Place]) -> list[Place]:
    return [replace(each, offset=(each.offset or 0) * LANES) for each in places]


def source(
    time: Variable,
    states: Sequence[Variable],
    parameters: Sequence[Variable],
    results: Sequence[Variable],
) -> tuple[str, Writer]:
    """It raises `UnsupportedGraph`, and compiles nothing."""
    table = _with_lanes(tabulate([time, *states, *parameters], results), range(1, len(states) + 1))
    inputs = [Place("t", None), *_in_rows(end_to_end("y", states)), *end_to_end("p", parameters)]
    writer = _BlockWriter()
    body = writer.body(table, inputs, _in_rows(end_to_end("out", results)))
    return f"def routine(lanes, t, y, p, out, work):\n{body}", writer


def routine(
    time: Variable,
    states: Sequence[Variable],
    parameters: Sequence[Variable],
    results: Sequence[Variable],
) -> Routine:
    """`f(lanes, t, y, p, out, work)`, where `y` and `out` have a row of `LANES` for each number."""
    text, writer = source(time, states, parameters, results)
    function = compile_numba_function_src(text, "routine", global_env=NAMES | writer.names)
    key = native.digest(text, [values.tobytes() for values in writer.constants.values()])
    return Routine(native.jit_internal(function), writer.workspace, key)
