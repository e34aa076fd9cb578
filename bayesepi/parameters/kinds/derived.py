"""`be.Derived`: a user's function of other terms, applied element by element."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.model.values import Slot
from bayesepi.parameters.kinds.plain import Dated
from bayesepi.parameters.spec import Derived, warnings_while_writing
from bayesepi.parameters.term import FreeValues, Scope, Term, map_values, resolve
from bayesepi.timeline.axis import TimeAxis


@resolve.register(Derived)
class ResolvedDerived(Term):
    """Its parts are the names that it declares. Its other arguments belong to other parameters."""

    support_is_known = False

    def __init__(self, given: Derived, slot: Slot, scope: Scope) -> None:
        own = {name: resolve(x, Slot(name, slot.labels), scope) for name, x in given.own.items()}
        super().__init__(slot, *own.values())
        self._arguments = [own[n] if n in own else scope.term(n) for n in given.arguments]
        for argument in self._arguments:
            if argument.slot.labels and argument.slot.labels != slot.labels:
                raise InputError(
                    f"{slot.name!r} is derived from {argument.slot.name!r}, which has other strata. "
                    "If one value holds in all of them, give that as be.Shared(...)."
                )
        self._warnings = warnings_while_writing(given)
        self.varies = any(argument.varies for argument in self._arguments)
        self._inputs = [pt.dscalar() for _ in self._arguments]
        (self._result,) = given.table.to_graph(self._inputs)

    def sources(self) -> list[Term]:
        return [self, *(term for argument in self._arguments for term in argument.sources())]

    @property
    def declared(self) -> tuple[Term, ...]:
        return self.parts

    def reading(self, changed: Callable[[Term], Term]) -> Term:
        arguments = list(map(changed, self._arguments))
        if arguments == self._arguments:
            return self
        for argument in arguments:
            if argument.slot.labels and argument.slot.labels != self.slot.labels:
                raise InputError(
                    f"{self.slot.name!r} reads {argument.slot.name!r} and lacks its strata, so that "
                    "cannot change by stratum. Change it in all, or change one parameter that reads it."
                )
        other = copy.copy(self)
        other.parts, other._arguments = tuple(map(changed, self.parts)), arguments
        other.varies = any(argument.varies for argument in arguments)
        return other

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        given = [
            term.by_date(free_values, axis) if self.varies else term.value(free_values, axis)
            for term in self._arguments
        ]
        if arrays.library(*given) is pt:
            graphs = [pt.as_tensor(x) for x in given]
            result = self._applied_to(graphs)
            uses_all = set(self._inputs) <= set(ancestors([self._result]))
            # An argument that cancels, as in `0 * a`, still gives the result its shape.
            return result if uses_all else pt.broadcast_arrays(result, *graphs)[0]
        given = list(np.broadcast_arrays(*given))
        batches = [pt.tensor(shape=(None,) * x.ndim) for x in given]
        (value,) = evaluate([self._applied_to(batches)], dict(zip(batches, given, strict=True)))
        return np.broadcast_to(value, given[0].shape).astype(float)

    def changes(self, axis: TimeAxis) -> np.ndarray:
        return np.logical_or.reduce([argument.changes(axis) for argument in self._arguments])

    def _applied_to(self, graphs: list[Array]) -> Array:
        return vectorize_graph(self._result, dict(zip(self._inputs, graphs, strict=True)))

    @property
    def cells(self) -> int:
        return max(argument.cells for argument in self._arguments)

    def likely_mistakes(self, axis: TimeAxis) -> Iterator[str]:
        yield from self._warnings
        for part in self.parts:  # A series speaks for itself, wherever it is given.
            if isinstance(part, Dated) and not part.is_a_series:
                yield from part.early_end(axis)

    @property
    def formula(self) -> tuple[Array, dict[Array, Term]]:
        return self._result, dict(zip(self._inputs, self._arguments, strict=True))

    def fixed_at(self, given: Any, value_of: Callable[[Term], Any]) -> Any:
        return value_of(self)  # Even if it is not random: `Model.r0` takes numbers only.


@map_values.register
def _map_values(given: Derived, change: Callable[[Any], Any]) -> Derived:
    changed = copy.copy(given)
    changed.own = change(given.own)  # As a whole, so that each value keeps its name.
    return changed
