"""The observation model of a `be.Proportion`: a ratio, an imperfect test, and the number tested."""

from collections.abc import Mapping

import numpy as np
from pytensor.graph.traversal import toposort

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.compiler.graphs import scalar_kind
from bayesepi.observations.aggregation import Grouping
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.observations.proportions import Proportion, ShareReports
from bayesepi.observations.share_families import scattered_share
from bayesepi.observations.windows import Spans
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.term import ParameterValues
from bayesepi.timeline.axis import TimeAxis

# Keeps 0 of 0 finite, as on the start date of a flow. Its square is still a number.
_TINY = 1e-150


class ShareModel(ObservationModel):
    """`among` has the cells of the whole for each series, unless the source is a share already."""

    reports: ShareReports
    observation: Proportion

    def __init__(
        self,
        reports: ShareReports,
        grouping: Grouping,
        among: Grouping | None,
        parameters: ParameterSet,
    ) -> None:
        super().__init__(reports, grouping, parameters)
        self._among = among
        if among is None and grouping.members.sum(axis=1).max() > 1:
            raise InputError(
                f"{self.column!r} covers several strata, whose shares do not add up. Give the people "
                "and what they are a part of, as in be.Proportion('R', among='everyone'), with "
                "m.output('everyone', S + I + R)."
            )
        self._accuracy = {}
        for argument in ("sensitivity", "specificity"):
            if (given := getattr(self.observation, argument)) is not None:
                self._accuracy[argument] = self._add(parameters, argument, given, most=1)

    def share(
        self, solution: Array, parameter_values: ParameterValues, axis: TimeAxis, spans: Spans
    ) -> Array:
        """That of each entry's tests which are positive."""
        share = super().expected(solution, parameter_values, axis, spans)
        if self._among is not None:
            cells = (str(self.observation.among), self._among)
            whole = self._measured(cells, solution, parameter_values, axis, spans, False)
            share = share / (arrays.library(whole).maximum(whole, 0.0) + _TINY)
        if not self._accuracy:
            return share
        accuracy = {
            argument: self._by_entry(parameter_values[name], axis, spans)
            for argument, name in self._accuracy.items()
        }
        false_positives = (1 - accuracy.get("specificity", 1)) * (1 - share)
        return accuracy.get("sensitivity", 1) * share + false_positives

    def expected(
        self,
        solution: Array,
        parameter_values: ParameterValues,
        axis: TimeAxis,
        spans: Spans,
        complete: bool = False,
    ) -> Array:
        return self.share(solution, parameter_values, axis, spans) * self.reports.wholes_at(spans)

    @property
    def is_counted(self) -> bool:
        """Whether its entries are counts in a sample, and not shares."""
        return self.observation.of is not None

    def untested(
        self, predictive: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Shares that scatter by any overdispersion, but not by the luck of a sample."""
        _, v = self._uniforms(predictive["mean"], rng)
        return scattered_share(predictive["mean"], 1.0, v, predictive.get("overdispersion"))

    def require_a_share(self, initial: list[np.ndarray]) -> None:
        """Refuse a source that only adds up people. `initial` has each compartment's first values."""
        source = self._structure.results[self.observation.source]
        only_adds = all(
            scalar_kind(node) in (None, "Add", "Sub", "Cast") for node in toposort([source.graph])
        )
        if self._among is None and only_adds and max(each.max() for each in initial) > 1.5:
            raise InputError(
                f"{source.name!r} counts people, and is no share. Observe an output such as "
                f"m.output('share', {source.name} / N), or give among=."
            )
