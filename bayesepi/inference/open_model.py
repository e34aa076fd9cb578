"""The `pm.Model` that `be.build` hands out: it knows its problem, and gives trajectories by name.

A trajectory is a graph made on request, and no variable of the model. So it takes no name from the
user, adds nothing to a trace, and is solved only if a term of the user's depends on it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable

from bayesepi.compiler.ir import Variable
from bayesepi.problem.graphs import graph_free_values, graph_trajectories
from bayesepi.problem.problem import Problem


class OpenModel(pm.Model):
    """Fill it as any other model, then `bind` it. What comes after that is the user's."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._problem: Problem | None = None
        self._built: frozenset[str] = frozenset()
        # Dimensions declared for the trajectories alone. Until used, their names are free to take.
        self._spare_dims: set[str] = set()
        self._graphs: dict[str, Variable] = {}
        self._handed_out: dict[str, Variable] = {}
        super().__init__(*arguments, **options)

    def bind(self, problem: Problem) -> None:
        self._problem, self._built = problem, frozenset(self.named_vars)
        before = set(self.coords)
        for result in problem.structure.shown:
            self._dims_of(result)
        self._spare_dims = set(self.coords) - before

    @property
    def bound_problem(self) -> Problem:
        assert self._problem is not None
        return self._problem

    @property
    def built_names(self) -> frozenset[str]:
        """The variables that `be.build` made."""
        return self._built

    # Trajectories by name.

    def __getitem__(self, key: str) -> Variable:
        if (result := self._results_by_key().get(key)) is None:
            return super().__getitem__(key)
        if key not in self._handed_out:
            self._graphs = self._graphs or self._solved()
            dims = self._dims_of(result)
            self._spare_dims -= set(dims)
            self.named_vars_to_dims[key] = dims
            self._handed_out[key] = self._graphs[result].copy(name=key)
        return self._handed_out[key]

    def __contains__(self, key: str) -> bool:
        return super().__contains__(key) or key in self._results_by_key()

    def _results_by_key(self) -> dict[str, str]:
        """A variable keeps its name, and a trajectory of that name gains an underscore."""
        results = self._problem.structure.shown if self._problem else {}
        keys = {name: name for name in results if name not in self.named_vars}
        for name in results:
            if name in self.named_vars:
                key = name
                while key in self.named_vars or key in keys:
                    key += "_"
                keys[key] = name
        return keys

    def _solved(self) -> dict[str, Variable]:
        problem = self.bound_problem
        return graph_trajectories(problem, graph_free_values(problem, self.named_vars))

    def _dims_of(self, result: str) -> tuple[str, ...]:
        """Declare its dimensions. One whose name has other labels already gains an underscore."""
        axis, structure = self.bound_problem.axis, self.bound_problem.structure
        strata = structure.results[result].labels(structure.coords)
        every: Mapping[str, Any] = {axis.dim: axis.dates[axis.shown], **strata}
        dims = []
        for dim, labels in every.items():
            while dim in self.named_vars or self.coords.get(dim, tuple(labels)) != tuple(labels):
                dim += "_"
            if dim not in self.coords:
                self.add_coord(dim, tuple(labels))
            dims.append(dim)
        return tuple(dims)

    # Whatever the user names comes first.

    def add_coord(self, name: str, *arguments: Any, **options: Any) -> None:
        self._give_up(name)
        super().add_coord(name, *arguments, **options)

    def add_named_variable(self, var: Variable, dims: Any = None) -> None:
        self._give_up(var.name)
        if (trajectory := self._handed_out.pop(var.name, None)) is not None:
            its_dims = self.named_vars_to_dims.pop(var.name)
            if dims is None and var.owner and var.owner.inputs == [trajectory]:
                dims = its_dims  # pm.Deterministic("I", model["I"])
        shape = np.shape(var.get_value()) if isinstance(var, SharedVariable) else var.type.shape
        for dim, length in zip(
            [dims] if isinstance(dims, str) else dims or (), shape, strict=False
        ):
            if dim in self._spare_dims and length not in (None, len(self.coords[dim])):
                self.add_coord(
                    dim, length=length
                )  # As PyMC does for a dimension that is new to it.
            self._spare_dims.discard(dim)
        super().add_named_variable(var, dims)

    def _give_up(self, dim: str) -> None:
        if dim in self._spare_dims:
            self._spare_dims.remove(dim)
            del self._coords[dim], self._dim_lengths[dim]

    # A failed solve makes the trajectories NaN, and the density must be minus infinity all the same.

    def logp(self, *arguments: Any, **options: Any) -> Any:
        total = super().logp(*arguments, **options)
        return list(map(self._no_nan, total)) if isinstance(total, list) else self._no_nan(total)

    @property
    def potentiallogp(self) -> Variable:
        return self._no_nan(super().potentiallogp)

    def _no_nan(self, logp: Variable) -> Variable:
        if not self._graphs or not isinstance(logp, pt.TensorVariable):
            return logp
        guarded = pt.switch(pt.isnan(logp), -np.inf, logp)
        guarded.name = logp.name
        return guarded

    def copy(self) -> "OpenModel":
        """PyMC's own copy is a plain model, which would have lost the problem."""
        other = super().copy()
        other.__class__ = type(self)
        other._problem, other._built = self._problem, self._built
        other._spare_dims, other._handed_out = set(self._spare_dims), {}
        other._graphs = other._solved() if self._graphs else {}
        return other
