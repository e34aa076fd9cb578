"""What is to be solved, as PyTensor graphs: who moves where, and what is added up or reported."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesepi.compiler.ir import Variable


@dataclass(frozen=True, eq=False)
class Routes:
    """A transition cell by cell: each of the `rates` moves from one flat cell to another.

    `sources` and `targets` broadcast against `rates`, and are None for the outside world.
    """

    rates: Variable
    sources: np.ndarray | None
    targets: np.ndarray | None


@dataclass(frozen=True)
class Transition:
    """An amount a day from one state to another; None is the outside world.

    `leaving` and `arriving` are the sums of its `routes` in the shapes of the two states. A saved
    fit holds only those sums, so a loaded model's routes are None.
    """

    source: Variable | None
    target: Variable | None
    leaving: Variable
    arriving: Variable
    routes: Routes | None


@dataclass(frozen=True, eq=False)
class Equations:
    """Graphs over `time`, `states` and `parameters`, all of static shape.

    `initial` and `derivatives` have an entry for each state. A derivative adds to the transitions,
    and lets its state fall below zero. `totals` are rates that are added up over each day.
    """

    time: Variable
    states: Sequence[Variable]
    parameters: Sequence[Variable]
    initial: Sequence[Variable]
    transitions: Sequence[Transition]
    derivatives: Sequence[Variable | None]
    totals: Sequence[Variable]
    outputs: Sequence[Variable]
    # Whether to start at the steady state that `initial` leads to.
    equilibrium: bool = field(default=False, kw_only=True)

    @cached_property
    def changes(self) -> list[Variable]:
        """Each state's net rate of change."""
        changes = []
        for state, derivative in zip(self.states, self.derivatives, strict=True):
            terms = [each.arriving for each in self.transitions if each.target is state]
            terms += [-each.leaving for each in self.transitions if each.source is state]
            changes.append(added_up(state, terms + ([] if derivative is None else [derivative])))
        return changes

    @cached_property
    def withdrawals(self) -> list[Variable]:
        """The rate of all that leaves each state."""
        return [
            added_up(state, (each.leaving for each in self.transitions if each.source is state))
            for state in self.states
        ]

    @property
    def uses_time(self) -> bool:
        return self.time in ancestors([*self.changes, *self.totals])

    def continued(self) -> Self:
        """The same equations, for a solve that goes on from a given state.

        The parameters gain the time of the first row, and then each state's value at that time.
        """
        began, given = pt.dscalar("began"), [state.type() for state in self.states]
        later = self._with_graphs(
            lambda graph: graph_replace(graph, {self.time: self.time + began}, strict=False)
        )
        parameters = [*self.parameters, began, *given]
        return replace(later, parameters=parameters, initial=given, equilibrium=False)

    def _with_graphs(self, change: Callable[[Variable], Variable]) -> Self:
        transitions = [
            replace(
                each,
                leaving=change(each.leaving),
                arriving=change(each.arriving),
                routes=each.routes and replace(each.routes, rates=change(each.routes.rates)),
            )
            for each in self.transitions
        ]
        return replace(
            self,
            transitions=transitions,
            derivatives=[None if each is None else change(each) for each in self.derivatives],
            totals=[change(each) for each in self.totals],
            outputs=[change(each) for each in self.outputs],
        )


def added_up(state: Variable, terms: Iterable[Variable]) -> Variable:
    """A sum with the shape of `state`."""
    shape, terms = state.type.shape, list(terms)
    return pt.specify_shape(sum(terms[1:], terms[0]) if terms else pt.zeros(shape), shape)
