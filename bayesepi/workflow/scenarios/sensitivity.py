"""How a summary of the epidemic depends on the parameters: sweeps and Sobol indices."""

import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

from bayesepi._errors import InputError, listed, require_count, unknown_name, warn
from bayesepi._types import AxesArgument, Panels
from bayesepi.parameters.parameter_set import ParameterSet
from bayesepi.parameters.references import written_out
from bayesepi.parameters.scenarios import Changes
from bayesepi.parameters.spec import Derived, Shared
from bayesepi.parameters.term import map_values
from bayesepi.parameters.uncertain_changes import are_uncertain
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.workflow.results.fit import Fit, posterior_of
from bayesepi.workflow.scenarios.levers import at_these_values, called, names_taken

Summary = Callable[[xr.Dataset], xr.DataArray]

_SOLVES_AT_ONCE = 1024


def sweep(
    fit: Fit,
    values: Mapping[str, Iterable[float]],
    summary: Summary,
    days: float = 0,
    changes: Changes | Callable[..., Changes] | None = None,
    draws: int = 200,
    *,
    seed: int | None = None,
) -> xr.DataArray:
    """A summary of the epidemic at each value of one or two parameters, for each posterior draw.

    A swept parameter holds its value on all dates and in all strata, `be.Derived` ones follow it,
    and `changes` act on top. The other parameters keep their fitted draws, so this asks "what if"
    and refits nothing. To leave the past alone, sweep a number that a dated change is made from.

    Args:
        fit: What `be.fit` returned.
        values: The values to try, by name, for one or two parameters, covariates or arguments of
            `changes`. The result has one more dimension for each.
        summary: A function that turns what `fit.trajectories(days, changes)` gives into a DataArray
            over chain and draw.
        days: How many days past the data to go on for.
        changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes. Or a function
            from swept values, by name, to a scenario.
        draws: The most posterior draws to use.
        seed: For a random walk's future steps; by default the fit's own.

    >>> peaks = sweep(fit, {"beta": [1.0, 1.5, 2.0]}, lambda curves: curves["I"].max("date"))
    >>> peaks.dims
    ('chain', 'draw', 'beta')
    >>> import bayesepi as be
    >>> closure = lambda cut: {"beta": be.Scale(1 - cut, start="1978-01-24")}
    >>> sweep(fit, {"cut": [0, 0.5]}, lambda curves: curves["I"].max("date"), changes=closure).dims
    ('chain', 'draw', 'cut')
    """
    posterior = posterior_of(fit)
    if not isinstance(values, Mapping) or len(values) not in (1, 2):
        raise InputError(
            "A sweep takes one or two parameters, as in {'beta': [0.2, 0.3, 0.4]}. For more, use be.sobol."
        )
    grids = {name: _grid(name, given) for name, given in values.items()}
    levers = names_taken(changes, "changes", grids) if callable(changes) else []
    if parameters := [name for name in grids if name not in levers]:
        _require_no_chance(fit)
    problem = _freed(fit.problem, parameters) if parameters else fit.problem
    fitted, results = dataclasses.replace(posterior.draws(draws), problem=problem), []
    for point in itertools.product(*grids.values()):
        chosen = dict(zip(grids, map(float, point), strict=True))
        varied = _with_values(fitted, {name: chosen[name] for name in parameters})
        try:
            scenario = called(changes, levers, chosen) if callable(changes) else changes
            curves = varied.trajectories(days, scenario, posterior.seed(seed))
        except InputError as error:
            raise at_these_values(chosen, error) from None
        results.append(_summarised(summary, curves))
    first = results[0]
    if levers and len(results) > 1 and all(each.equals(first) for each in results):
        warn("The summary is the same at every value. To see what a change does later, give days=.")
    numbers = np.stack([each.to_numpy() for each in xr.align(*results, join="exact")], axis=-1)
    # The mark is on the coordinates, where it outlives arithmetic, for `plot_sweep` to find.
    swept = {name: (name, grid, {"swept": 1}) for name, grid in grids.items()}
    return xr.DataArray(
        numbers.reshape(*first.shape, *map(len, grids.values())),
        {**{dim: first[dim] for dim in first.indexes}, **swept},
        [*first.dims, *grids],
        first.name,
    )


def plot_sweep(
    result: xr.DataArray, ax: AxesArgument = None, *, log: bool = False, label: str | None = None
) -> Panels:
    """Draw what `be.sweep` gave, with a panel for each stratum. Returns the Axes.

    One parameter gives the median with its bands, or a curve for each value if `date` is left in.
    Two give a map of the median.

    Args:
        result: What `be.sweep` returned.
        ax: Axes to draw on, one for each panel. By default it makes a figure.
        log: Show the summary on a logarithmic scale.
        label: The name of the summary and its unit; by default the name of `result`.

    >>> peaks = sweep(fit, {"beta": [1.0, 1.5, 2.0]}, lambda curves: curves["I"].max("date"))
    >>> plot_sweep(peaks, label="Peak (people)").get_xlabel()
    'beta'
    """
    from bayesepi.reporting import sweep_plots

    return sweep_plots.plot_sweep(result, ax, log=log, label=label)


def sobol(
    fit: Fit,
    ranges: Mapping[str, tuple[float, float]] | Iterable[str],
    summary: Summary,
    days: float = 0,
    changes: Changes | None = None,
    samples: int = 1024,
    *,
    seed: int | None = None,
) -> pd.DataFrame:
    """The share of a summary's variance that each parameter causes, alone and in all, by SALib.

    The other parameters stay at the most central posterior draw, and a random walk takes no further
    steps. The errors are half the width of a 95% bootstrap interval.

    Args:
        fit: What `be.fit` returned.
        ranges: (low, high) by name, or only names, for their 95% posterior intervals. The
            parameters vary independently and uniformly over them.
        summary: A function that turns what `fit.trajectories(days, changes)` gives into a DataArray
            over chain and draw.
        days: How many days past the data to go on for.
        changes: A scenario: `be.Scale` or `be.Set` for each parameter that changes.
        samples: A power of 2. More shrink the errors. The model is solved this many times for each
            parameter, and twice as many besides.
        seed: For the samples and the bootstrap; by default the fit's own.

    >>> ranges = {"beta": (1.5, 2.0), "gamma": (0.3, 0.7)}
    >>> indices = sobol(fit, ranges, lambda curves: curves["I"].max("date"), samples=256)
    >>> indices["total"].idxmax()
    'gamma'
    """
    posterior = posterior_of(fit)
    _require_no_chance(fit)
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise ImportError("be.sobol needs SALib: pip install 'bayesepi[sobol]'.") from None
    if require_count("samples", samples, 2) & (samples - 1):
        raise InputError(f"samples must be a power of 2, such as 1024; got {samples}.")
    if are_uncertain(fit.problem.parameters.checked(changes, fit.problem.axis.longer(days))):
        raise InputError(
            "The chance in a change that is a prior would be taken for the effect of the parameters. "
            "Give the change a number."
        )
    bounds = _bounds(fit, ranges)
    problem = _freed(fit.problem, bounds)
    design = {"num_vars": len(bounds), "names": list(bounds), "bounds": list(bounds.values())}
    points = sample(design, samples, calc_second_order=False, seed=posterior.seed(seed))
    centre, parts = _central_draw(posterior.draws(), days), []
    for first in range(0, len(points), _SOLVES_AT_ONCE):
        batch = points[first : first + _SOLVES_AT_ONCE]
        free_values = {name: value.repeat(len(batch), axis=0) for name, value in centre.items()}
        held = Draws(
            problem, free_values, {"chain": np.arange(1), "draw": first + np.arange(len(batch))}
        )
        varied = _with_values(held, dict(zip(bounds, batch.T, strict=True)))
        curves = varied.trajectories(days, changes, 0)
        solved = curves[next(iter(problem.structure.wholes))].notnull().all()
        parts.append(_summarised(summary, curves).isel(chain=0, drop=True))
        if not solved or parts[-1].isnull().any():
            raise InputError(
                "The summary has no value in part of the ranges, so its variance is unknown. Narrow them."
            )
    outcomes = xr.concat(parts, "draw", coords="minimal", compat="override")
    numbers = outcomes.to_numpy().reshape(len(points), -1)
    if numbers.dtype.kind in "mM":
        numbers = (numbers - numbers.min()) / np.timedelta64(1, "D")
    rows = []
    for outcome in numbers.astype(float).T:
        if np.ptp(outcome) == 0:  # There is no variance to share out.
            rows.append(np.full((len(bounds), 4), np.nan))
            continue
        # SALib takes a seed of 0 for none.
        indices = analyze(
            design, outcome, calc_second_order=False, seed=posterior.seed(seed) % 2**31 + 1
        )
        rows.append(np.column_stack([indices[key] for key in ("S1", "S1_conf", "ST", "ST_conf")]))
    axes = [outcomes.get_index(dim) for dim in outcomes.dims[1:]]
    names = pd.Index(list(bounds), name="parameter")
    return pd.DataFrame(
        np.concatenate(rows),
        pd.MultiIndex.from_product([*axes, names]) if axes else names,
        ["first_order", "first_order_error", "total", "total_error"],
    )


def _grid(name: str, given: Any) -> np.ndarray:
    try:
        grid = np.array(list(given) if not isinstance(given, str) else [], dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not 0 < len(grid) == len(set(grid)) or not np.isfinite(grid).all():
        raise InputError(
            f"The values of {name!r} must be a list of distinct numbers, such as np.linspace(0.1, 0.9, 9)."
        )
    return grid


def _bounds(fit: Fit, ranges: Any) -> dict[str, list[float]]:
    if isinstance(ranges, str) or not isinstance(ranges, Iterable) or not (names := list(ranges)):
        raise InputError(
            "ranges must be a list of fitted parameters, or a dict such as {'beta': (0.2, 0.4)}."
        )
    bounds = {}
    for name in names:
        if isinstance(ranges, Mapping):
            ends = ranges[name]
            if np.shape(ends) != (2,) or not (ends[0] != ends[1] and _grid(name, ends).argmax()):
                raise InputError(f"The range of {name!r} must be (low, high); got {ends!r}.")
        elif name in fit.posterior.data_vars and _is_one_varying_number(fit.posterior[name]):
            ends = np.quantile(fit.posterior[name], [0.025, 0.975])
        else:
            _freed(fit.problem, [name])
            raise InputError(
                f"{name!r} is not a single fitted number. Give its range, as in {{{name!r}: (low, high)}}."
            )
        bounds[name] = [float(end) for end in ends]
    return bounds


def _is_one_varying_number(draws: xr.DataArray) -> bool:
    return draws.ndim == 2 and bool(draws.max() > draws.min())


def _freed(problem: Problem, names: Iterable[str]) -> Problem:
    """The model without its observations, with each of `names` an unknown that can be set."""
    params = {name: written_out(given, name) for name, given in problem.params.items()}
    fitted = ParameterSet(problem.structure, params, problem.axis)
    settable = [name for name, each in fitted.unknowns.items() if not each.latent]
    for name in names:
        if name not in (known := [*params, *settable, *fitted.declared]):
            raise unknown_name("parameter of the model called", name, known)
        if name not in settable:
            params = _with_unknown(params, name)
    freed = copy.copy(problem)
    freed.parameters = ParameterSet(problem.structure, params, problem.axis)
    if lost := [name for name in names if name not in freed.parameters.unknowns]:
        raise InputError(
            f"{listed(lost)} is part of another parameter that is varied. Vary only one of them."
        )
    return freed


def _with_unknown(params: dict[str, Any], name: str) -> dict[str, Any]:
    """With a parameter, or a name that a `be.Derived` declares, as one unknown for all strata."""
    unknown = [Shared(pm.Flat.dist())]

    def replaced(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {key: replaced(each) for key, each in given.items()}
        given = map_values(given, replaced)
        if isinstance(given, Derived) and name in given.own:
            del given.own[name]  # Of several that declare one table, the others read the first's.
            given.own.update({name: unknown.pop()} if unknown else {})
        return given

    return {**params, name: unknown[0]} if name in params else replaced(params)


def _with_values(draws: Draws, chosen: Mapping[str, Any]) -> Draws:
    """The draws with some unknowns replaced, by one number or by one for each draw."""
    free_values = dict(draws.free_values)
    for name, value in chosen.items():
        cells = draws.problem.parameters.unknowns[name].slot.size
        free_values[name] = np.reshape(value, (-1, 1)) + np.zeros((len(draws), cells))
    return dataclasses.replace(draws, free_values=free_values)


def _central_draw(draws: Draws, days: float) -> dict[str, np.ndarray]:
    """A real draw near the medians, which can themselves lie off a curved posterior."""
    ranks = stats.rankdata(np.concatenate(list(draws.free_values.values()), axis=1), axis=0)
    nearest = np.square(ranks - ranks.mean(axis=0)).sum(axis=1).argmin()
    centre = {name: values[[nearest]] for name, values in draws.free_values.items()}
    longer = draws.problem.parameters.extended(centre, draws.axis(days), 0)
    return {
        name: np.pad(value, [(0, 0), (0, longer[name].shape[1] - value.shape[1])])
        for name, value in centre.items()
    }


def _summarised(summary: Summary, curves: xr.Dataset) -> xr.DataArray:
    result = summary(curves) if callable(summary) else None
    if not isinstance(result, xr.DataArray) or not {"chain", "draw"} <= set(result.dims):
        raise InputError(
            "summary must be a function from the trajectories to a DataArray that keeps 'chain' and "
            "'draw', as in lambda curves: curves['I'].max('date')."
        )
    return result.transpose("chain", "draw", ...)


def _require_no_chance(fit: Fit) -> None:
    if fit.problem.structure.is_stochastic:
        raise InputError(
            "A stochastic model's own chance would be taken for the effect of its parameters. Compare "
            "scenarios with be.effect, sweep an argument of changes=, or fit the deterministic model."
        )
