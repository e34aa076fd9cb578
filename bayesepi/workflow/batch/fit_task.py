"""What the fits of a batch share, and how each one's arguments follow from its group and data."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesepi._errors import InputError, as_names, listed, unknown_name
from bayesepi._progress import say
from bayesepi._types import DateLike, Params
from bayesepi.inference.log_density import Density
from bayesepi.inference.particles.filtering import Filter, Layout
from bayesepi.inference.samplers.base import Settings
from bayesepi.inference.samplers.registry import DEFAULT_SAMPLER, sampler_for
from bayesepi.jobs.resume import Task
from bayesepi.model.model import Model, structure_of
from bayesepi.observations.aggregation import report_columns
from bayesepi.observations.spec import Observation
from bayesepi.problem import serialization
from bayesepi.problem.problem import Problem
from bayesepi.workflow import fitting
from bayesepi.workflow.results.fit import Fit
from bayesepi.workflow.sampling import require_suitable, sample

# What `be.fit` takes, or a function that returns it for each fit of a batch.
BatchParams: TypeAlias = Params | Callable[..., Params] | None
BatchObserve: TypeAlias = (
    Mapping[str, Observation] | Callable[..., Mapping[str, Observation]] | None
)
BatchStart: TypeAlias = DateLike | Callable[..., DateLike | None] | None

_SAMPLING = ("sampler", "draws", "tune", "chains", "target_accept", "particles")


class Specification:
    """The arguments of `be.fit`, of which `params`, `observe` and `start` may be functions."""

    def __init__(
        self,
        model: Model,
        params: BatchParams,
        observe: BatchObserve,
        start: BatchStart,
        sampling: Mapping[str, Any],
    ) -> None:
        self.structure = structure_of(model)
        self._given = {"params": params, "observe": observe, "start": start}
        if "cores" in sampling:
            raise InputError("Each fit of a batch has one core. Give workers= in place of cores=.")
        for name in sampling:
            if name not in _SAMPLING:
                raise unknown_name("sampling option", name, _SAMPLING)
        self._sampler = sampler_for(self.structure, sampling.get("sampler", DEFAULT_SAMPLER))
        self._settings = fitting.checked_settings(
            **{**sampling, "sampler": self._sampler}, seed=0, cores=1
        )
        self._announced: set[str] = set()

    def task(self, context: Mapping[str, Any], finish: Callable[[Fit], Any]) -> Task:
        """Fit `context["data"]`, and return what `finish` makes of the fit."""
        arguments: list[Any] = [self.structure, context["data"]] + [
            called(given, context, name) if callable(given) else given
            for name, given in self._given.items()
        ]
        if "origin" in context and isinstance(arguments[3], Mapping):
            arguments[3] = {n: _taken_on(context["origin"], x) for n, x in arguments[3].items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The job gives them again.
            problem = Problem(*arguments)
        require_suitable(problem, self._sampler, self._settings)
        for name, prior in problem.priors().items():
            if name in problem.defaulted and name not in self._announced:
                self._announced.add(name)
                say(f"Default prior: {name} ~ {prior}")
        settings = replace(self._settings, seed=context["seed"])
        return Task(
            partial(_fitted, arguments, self._sampler, settings, finish),
            lambda: [serialization.to_json(problem), self._sampler, asdict(settings), finish],
            partial(_compile, problem),
        )


def observations_in(observe: BatchObserve) -> dict[str, Observation]:
    """Those that are known before any function is called."""
    given = observe.items() if isinstance(observe, Mapping) else ()
    return {name: each for name, each in given if isinstance(each, Observation)}


def report_columns_of(observe: BatchObserve, reported: str | None) -> list[str]:
    return list(dict.fromkeys([*as_names(reported), *report_columns(observations_in(observe))]))


def _taken_on(origin: DateLike, given: Any) -> Any:
    """A triangle may have had no new report on its last days."""
    if not isinstance(given, Observation) or given.report_column is None or given.as_of is not None:
        return given
    return replace(given, as_of=origin)


def _fitted(
    arguments: list[Any], sampler: str, settings: Settings, finish: Callable[[Fit], Any]
) -> Any:
    problem = Problem(*arguments)
    problem.check_priors()
    return finish(fitting.judged(sample(problem, sampler, settings), settings))


def _compile(problem: Problem) -> None:
    """Fill the cache on disk, so that the workers do not each compile the same model."""
    if problem.structure.is_stochastic:
        Filter(Layout(problem), 2)
        return
    density = Density(problem)
    density.with_gradient(np.zeros(density.size))


def asked_for(
    function: Callable[..., Any], context: Mapping[str, Any], what: str
) -> dict[str, Any]:
    """The entries of `context` that a user's function names as its arguments."""
    arguments = inspect.signature(function).parameters
    for name, each in arguments.items():
        optional = each.default is not each.empty or each.kind in (
            each.VAR_KEYWORD,
            each.VAR_POSITIONAL,
        )
        if name not in context and not optional:
            raise InputError(
                f"The function given as {what} has the argument {name!r}. Name its arguments from "
                f"{listed(context)}."
            )
    takes_all = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    return {
        name: value.copy() if isinstance(value, pd.DataFrame | pd.Series) else value
        for name, value in context.items()
        if takes_all or name in arguments
    }


def called(function: Callable[..., Any], context: Mapping[str, Any], what: str) -> Any:
    return function(**asked_for(function, context, what))


def grouped(table: pd.DataFrame, by: list[str]) -> dict[Hashable, pd.DataFrame]:
    """Rows by label, or by a tuple of labels. Without `by`, the one group is None."""
    if not by:
        return {None: table}
    if unlabelled := int(table[by].isna().any(axis=1).sum()):
        raise InputError(f"{unlabelled} rows have no value of {listed(by)}. Label or drop them.")
    return dict(iter(table.groupby(by if len(by) > 1 else by[0], observed=True)))
