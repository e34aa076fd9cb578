"""The groups of ArviZ's schema, from a problem and its draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesepi._random import stream
from bayesepi.observations.likelihood import ObservationModel
from bayesepi.parameters.parameter_set import Values
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem

# Beyond this, a parameter's daily values are left to `trajectories`; its unknowns are all kept.
_MAX_DAILY_NUMBERS = 20_000_000
_PRIOR_DRAWS = 2000


def parameter_group(
    problem: Problem, free_values: Mapping[str, np.ndarray], shape: tuple[int, int]
) -> xr.Dataset:
    """The unknowns, and the parameters made from them, over `shape` = (chains, draws)."""
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    draws = Draws(problem, free_values, coords)
    variables = [
        draws.labelled(free_values[name], each.slot.labels, name)
        for name, each in problem.parameters.unknowns.items()
    ]
    for term, slot in problem.parameters.reported_terms():
        if not term.varies or slot.size * len(draws) <= _MAX_DAILY_NUMBERS:
            with np.errstate(all="ignore"):
                value = term.value(free_values, problem.axis)
            if value.size != slot.size * len(draws):  # An assumed number is the same in every draw.
                value = np.tile(value, (len(draws), 1))
            variables.append(draws.labelled(value, slot.labels, slot.name))
    group = xr.Dataset({each.name: each.drop_attrs() for each in variables})
    for name in problem.assumptions():
        group[name].attrs["assumed"] = 1
    return group


def prior_group(problem: Problem, seed: int) -> xr.Dataset:
    """Draws of the proper priors, without daily values."""
    group = parameter_group(problem, problem.parameters.draw(_PRIOR_DRAWS, seed), (1, _PRIOR_DRAWS))
    group = group.drop_dims(problem.clock.dim, errors="ignore")
    unknowns = problem.parameters.unknowns
    if all(each.prior.proper for each in unknowns.values()):
        return group
    return group[[name for name, each in unknowns.items() if each.prior.proper]]


def log_prior_group(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """Each unknown's log prior density at every draw, on its own scale and with no Jacobian."""
    return xr.Dataset(
        {
            name: posterior[name].copy(data=each.prior.log_density(posterior[name].to_numpy()))
            for name, each in problem.parameters.unknowns.items()
            if each.prior.is_known
        }
    ).drop_attrs()


def observation_groups(draws: Draws, seed: int) -> dict[str, xr.Dataset]:
    """What the likelihood sees, its pointwise log density and its posterior predictive."""
    problem = draws.problem

    def measure(
        observer: ObservationModel, parameter_values: Values, solutions: np.ndarray
    ) -> dict[str, np.ndarray]:
        results = observer.predictive(solutions, parameter_values, problem.axis, observer.spans)
        pointwise = observer.log_likelihood(results["mean"], parameter_values, problem.axis)
        return {**results, "log_likelihood": pointwise}

    measured = draws.by_column(measure, problem.axis)
    dim = problem.clock.dim
    layouts = {column: _layout(observer) for column, observer in problem.observers.items()}
    # Columns share the dimension `date` only if they share its labels: a gap may not be a NaN here.
    calendars = {tuple(layout.indexes[dim]) for layout in layouts.values() if dim in layout.dims}
    groups: dict[str, dict[str, xr.DataArray]] = {}
    for column, observer in problem.observers.items():
        layout = layouts[column]
        if len(calendars) > 1 or dim not in layout.dims:
            layout = layout.rename({name: f"{observer.name}_{name}" for name in layout.coords})
        noisy = observer.noisy(measured[column], stream(seed, f"fitted {column}"))
        noisy = np.maximum(noisy, observer.limits)  # As the data hold them.
        groups.setdefault("observed_data", {})[observer.name] = layout
        for group, numbers in (
            ("posterior_predictive", noisy),
            ("log_likelihood", measured[column]["log_likelihood"]),
        ):
            labelled = draws.labelled(numbers, layout.indexes).assign_coords(layout.coords)
            groups.setdefault(group, {})[observer.name] = labelled
    datasets = {group: xr.Dataset(variables) for group, variables in groups.items()}
    for group in ("posterior_predictive", "log_likelihood"):
        datasets[group].attrs["thinned_by"] = draws.thinned_by
    return datasets


def _layout(observer: ObservationModel) -> xr.DataArray:
    """The fitted values over date and strata if none is missing, else along one list of reports."""
    spans, labels = observer.spans, observer.grouping.labels
    dates = spans.until.unique()
    shape = [len(each) for each in labels.values()]
    if len(observer.observed) == len(dates) * observer.series:
        return xr.DataArray(
            observer.observed.reshape(-1, *shape), [(observer.axis.dim, dates), *labels.items()]
        )
    cells = np.unravel_index(spans.series, shape)
    coords: dict[str, Any] = {
        "report": np.arange(len(spans.series)),
        observer.axis.dim: ("report", spans.until),
    }
    coords |= {
        dim: ("report", np.array(labels[dim])[i]) for dim, i in zip(labels, cells, strict=True)
    }
    return xr.DataArray(observer.observed, coords, ["report"])
