"""A function of time, state and parameters, and its vector-Jacobian product, as Numba functions."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.cache import compile_numba_function_src

from bayesepi.compiler import native, numba_backend
from bayesepi.compiler.codegen import Place, Writer
from bayesepi.compiler.from_pytensor import require_declared_shapes, tabulate
from bayesepi.compiler.ir import UnsupportedGraph, Variable
from bayesepi.compiler.native import CFunction
from bayesepi.compiler.operations import NAMES

_VALUE_ARGUMENTS = "t, y, p, out, work"
_PULLBACK_ARGUMENTS = "t, y, p, bar, y_bar, p_bar, wanted, work"


@dataclass(frozen=True)
class Routine:
    """A Numba function, the workspace it needs, and its cache key if it has one."""

    function: Any
    workspace: int
    key: str | None


_kernels: dict[str, CFunction] = {}


def kernel(
    name: str,
    routines: Sequence[Routine],
    settings: object,
    build: Callable[[], Any],
    signature: Any,
) -> CFunction:
    """The C function that `build` defines, compiled once for each distinct set of graphs."""
    if any(routine.key is None for routine in routines):
        return CFunction(build(), signature, None)
    sources = native.source_digest()
    key = native.digest(name, sources, settings, [routine.key for routine in routines])
    if key not in _kernels:
        _kernels[key] = CFunction(build(), signature, key)
    return _kernels[key]


def size_of(variables: Sequence[Variable]) -> int:
    """How many numbers the variables hold in all."""
    return sum(math.prod(x.type.shape) for x in variables)


def end_to_end(pointer: str, variables: Sequence[Variable], assign: str = "=") -> list[Place]:
    """Places for the variables, one after another from `pointer`."""
    offsets = accumulate((size_of([x]) for x in variables), initial=0)
    return [Place(pointer, offset, assign) for offset, _ in zip(offsets, variables, strict=False)]


@dataclass(frozen=True)
class Function:
    """`results` as a function of the other fields. Every variable has a static shape.

    `kept` are parts of the results that the value also writes, and that the pullback reads after the
    states. `sources` gives the positions of the parameters that a coefficient is made from.
    """

    time: Variable
    states: Sequence[Variable]
    parameters: Sequence[Variable]
    results: Sequence[Variable]
    kept: Sequence[Variable] = ()
    sources: Mapping[Variable, list[int]] = field(default_factory=dict)

    @cached_property
    def value(self) -> Routine:
        """`f(t, y, p, out, work)` fills `out` with the results, end to end."""
        results, groups = [*self.results, *self.kept], {"y": self.states, "p": self.parameters}
        return self._routine(_VALUE_ARGUMENTS, groups, results, end_to_end("out", results))

    @cached_property
    def pullback(self) -> Routine:
        """`f(t, y, p, bar, y_bar, p_bar, wanted, work)` sets `y_bar` and adds to `p_bar`.

        An array parameter k is skipped unless `wanted[k]`: a contact matrix is usually fixed.
        """
        bars = [pt.tensor(shape=result.type.shape) for result in self.results]
        inputs = [*self.states, *self.parameters]
        gradients = [pt.zeros(x.type.shape) for x in inputs]
        if bars:
            pairs = zip(bars, self.results, strict=True)
            cost = pt.add(0.0, *((bar * result).sum() for bar, result in pairs))
            gradients = pytensor.grad(cost, inputs, disconnected_inputs="ignore")
        places = end_to_end("y_bar", self.states)
        for k, place in enumerate(end_to_end("p_bar", self.parameters, "+=")):
            x = self.parameters[k]
            condition = " or ".join(f"wanted[{j}] != 0" for j in self.sources.get(x, [k]))
            places.append(
                Place(place.pointer, place.offset, place.assign, condition if x.ndim else None)
            )
        gradients = [
            pt.specify_shape(g, x.type.shape) for g, x in zip(gradients, inputs, strict=True)
        ]
        groups = {"y": [*self.states, *self.kept], "p": self.parameters, "bar": bars}
        return self._routine(_PULLBACK_ARGUMENTS, groups, gradients, places)

    def _routine(
        self,
        arguments: str,
        groups: Mapping[str, Sequence[Variable]],
        results: Sequence[Variable],
        places: list[Place],
    ) -> Routine:
        inputs = [self.time, *(x for group in groups.values() for x in group)]
        sources = [Place("t", None)]
        sources += [place for name, group in groups.items() for place in end_to_end(name, group)]
        writer = Writer()
        try:
            body = writer.body(tabulate(inputs, results), sources, places)
        except UnsupportedGraph:
            return through_pytensor(arguments, inputs, sources, results, places)
        text = f"def routine({arguments}):\n{body}"
        function = compile_numba_function_src(text, "routine", global_env=NAMES | writer.names)
        key = native.digest(text, [values.tobytes() for values in writer.constants.values()])
        return Routine(
            native.jit_internal(function, inline=writer.is_scalar), writer.workspace, key
        )


def through_pytensor(
    arguments: str,
    inputs: Sequence[Variable],
    sources: Sequence[Place],
    results: Sequence[Variable],
    places: Sequence[Place],
) -> Routine:
    """The general path: PyTensor's own lowering, which allocates, for any Op that it can compile."""
    from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

    numba_backend.register()
    # PyTensor would raise at run time, which a C function can only ignore.
    require_declared_shapes(results)
    vector = pt.dvector()
    pieces = {
        x: pt.specify_shape(
            vector[place.offset :][: size_of([x])].reshape(x.type.shape), x.type.shape
        )
        for x, place in zip(inputs, end_to_end("", inputs), strict=True)
    }
    flat = pt.concatenate([result.ravel() for result in results]).astype("float64")
    flat = graph_replace(flat, pieces, strict=False)
    compiled = pytensor.function([vector], flat, mode="NUMBA", on_unused_input="ignore")
    graph, graph_key = numba_funcify_ensure_cache(compiled.maker.fgraph)
    lines = [f"def routine({arguments}):", f"    vector = np.empty({size_of(inputs)})"]

    def copy(
        variables: Sequence[Variable], origins: Sequence[Place], targets: Sequence[Place]
    ) -> None:
        for x, origin, target in zip(variables, origins, targets, strict=True):
            element = origin.pointer + ("" if origin.offset is None else f"[{origin.offset} + i]")
            lines.append(f"    for i in range({size_of([x])}):")
            lines.append(f"        {target.pointer}[{target.offset} + i] {target.assign} {element}")

    copy(inputs, sources, end_to_end("vector", inputs))
    # An index that is out of range, say, would otherwise leave the results as they were.
    lines += ["    try:", "        (flat,) = graph(vector)", "    except Exception:"]
    lines.append(f"        flat = np.full({size_of(results)}, np.nan)")
    copy(results, end_to_end("flat", results), places)
    text = "\n".join([*lines, "    return 0"])
    function = compile_numba_function_src(text, "routine", global_env=NAMES | {"graph": graph})
    return Routine(native.jit_internal(function), 0, graph_key and native.digest(text, graph_key))
