"""A page's scenarios, each beside the forecast with no change."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import InputError, listed
from bayesepi.analysis.findings import in_words
from bayesepi.model import values
from bayesepi.parameters.held_values import held_values
from bayesepi.parameters.priors import is_prior
from bayesepi.parameters.scenarios import Change, Changes, Scale, Set
from bayesepi.prediction.draws import warn_of_undated
from bayesepi.reporting import report, scenario_plots, wording
from bayesepi.reporting.report import Drawing, Opening, Part
from bayesepi.timeline.clock import Clock
from bayesepi.timeline.moments import (
    elapsed,
    is_number,
    moments_of,
    nudged,
    shifted,
    time_dim,
)
from bayesepi.workflow.results.forecast import Forecast
from bayesepi.workflow.results.page.as_typed import as_typed
from bayesepi.workflow.results.page.horizon import Horizon, Series, is_solved, series_of
from bayesepi.workflow.results.page.trust import Trust

NO_CHANGE = "No change"
_MOST_SERIES, _MIN_REPORTS_BEFORE = 8, 5
_EXAMPLE = "scenarios={'Closure': {'beta': be.Scale(0.5, start=date)}}"


@dataclass(frozen=True)
class Scenario:
    name: str
    changes: Mapping[str, list[Change]]
    forecast: Forecast


def checked(horizon: Horizon, scenarios: Mapping[str, Changes] | None) -> list[Scenario]:
    """A user's scenarios with their forecasts. One that cannot be run stops the page."""
    if scenarios is None:
        return []
    if not isinstance(scenarios, Mapping):
        raise InputError(
            f"scenarios must be a dict by name, as in {_EXAMPLE}; got {type(scenarios).__name__}."
        )
    for name, changes in scenarios.items():
        if not isinstance(changes, Mapping) or not changes:
            got = "none" if isinstance(changes, Mapping) else type(changes).__name__
            raise InputError(
                f"Each scenario needs a name and a dict of changes, as in {_EXAMPLE}; under "
                f"{name!r} got {got}. The forecast with no change is always shown."
            )
        if not isinstance(name, str) or name.strip().casefold() in ("", NO_CHANGE.casefold()):
            raise InputError(
                f"A scenario's name must be text other than {NO_CHANGE!r}; got {name!r}."
            )
    if scenarios and not horizon.span:
        raise InputError(
            "Scenarios are set beside the forecast, so give days= above 0, or reports=."
        )
    problem, steps = horizon.posterior.problem, {}
    try:
        for name, changes in scenarios.items():
            steps[name] = problem.parameters.checked(changes, problem.axis.longer(horizon.span))
            if empty := [parameter for parameter, each in steps[name].items() if not each]:
                raise InputError(f"It has no change for {listed(empty)}.")
            warn_of_undated(problem, changes, horizon.span)
        results = []
        for name, changes in scenarios.items():
            results.append(Scenario(name, steps[name], horizon.under(changes)))
    except InputError as error:
        raise InputError(f"The scenario {name!r} cannot be shown. {error}") from None
    return results


def section(horizon: Horizon, scenarios: list[Scenario], trust: Trust) -> list[Part]:
    posterior, usual = horizon.posterior, horizon.forecast
    problem = posterior.problem
    text = (
        f"What the model expects after {wording.date(usual.origin, problem.clock)} if each change "
        "has exactly the effect that is stated. Those effects are assumed, and not estimated from the "
        "data. Every scenario shares its random numbers with the forecast with no change, so a "
        "difference is known better than the overlap of two bands suggests."
    )
    how_to_read = (
        "The tables give medians and 90% ranges without the noise of reporting, which the bands "
        "include. They cover the forecast's dates only: a change that delays cases beyond those "
        "counts as preventing them."
    )
    parts = [Part("opening", Opening([], trust.caution, trust.level))] if trust.caution else []
    parts += [
        Part("text", text),
        Part("terms", {each.name: _in_words(horizon, each) for each in scenarios}),
        Part("text", how_to_read),
    ]
    every = [x for column in usual.columns for x in series_of(posterior, usual, column)]
    forecasts = {each.name: each.forecast for each in scenarios}
    for series in every[:_MOST_SERIES]:
        parts += [
            Part("heading", series.name),
            *report.figures(_drawings(series, usual, forecasts)),
            *_tables(series, usual, forecasts, problem.clock),
        ]
    if len(every) > _MOST_SERIES:
        parts.append(Part("text", f"These are the first {_MOST_SERIES} of {len(every)} series."))
    return parts


def _in_words(horizon: Horizon, scenario: Scenario) -> str:
    problem = horizon.posterior.problem
    said, first = [], problem.end
    for name, steps in scenario.changes.items():
        for change in steps:
            begins = change.begins(problem.parameters.full_slot(name), problem.start)
            first = min(first, begins)
            when = f"from {wording.date(begins, problem.clock)}"
            if change.end is not None:
                when += f" until {wording.date(change.end, problem.clock)}"
            said.append(f"{wording.quoted(name)} is {_action(change)}{_where(change)} {when}.")
    if nudged(first) < problem.end:
        said.append("This begins before the data end, so it also rewrites the past.")
        if problem.structure.is_stochastic:
            said.append("The outbreak is run afresh from there, and so differs by chance too.")
    usual, own = (
        held_values(problem.parameters, problem.axis.longer(horizon.span), x, of_reports=True)
        for x in (None, scenario.changes)
    )
    return " ".join([*said, *(each for each in own if each not in usual)])


def _action(change: Change) -> str:
    if not isinstance(change, Scale | Set):
        return f"changed by {change!r}"
    value = change.value
    if values.is_dated(value):
        amount = "values that are given by date"
    elif is_prior(value):
        amount = "an uncertain number"
        with suppress(InputError):  # An expression of priors has no name.
            amount += f", {as_typed(value)},"
    else:
        amount = as_typed(value)
    if isinstance(change, Set):
        return f"set to {amount}"
    if is_number(value) and 0 < (factor := float(np.asarray(value))) < 2 and factor != 1:
        amount += f" ({100 * abs(factor - 1):.6g}% {'lower' if factor < 1 else 'higher'})"
    return f"multiplied by {amount}"


def _where(change: Change) -> str:
    strata = [
        f"{dim} {in_words(map(wording.quoted, np.atleast_1d(np.array(labels, dtype=object))))}"
        for dim, labels in (change.where or {}).items()
    ]
    return f" for {in_words(strata)}" * bool(strata)


def _drawings(
    series: Series, usual: Forecast, forecasts: Mapping[str, Forecast]
) -> dict[str, Drawing]:
    baseline, observed = series.of(usual.draws), series.of(usual.observed)
    changed = {name: series.of(each.draws) for name, each in forecasts.items()}
    dim, dates = time_dim(observed), moments_of(observed)
    since = shifted(usual.origin, -float(elapsed(moments_of(baseline)[-1], usual.origin)))
    observed = observed.sel({dim: slice(min(since, dates[-_MIN_REPORTS_BEFORE:][0]), None)})
    if series.is_by_row:
        observed = observed.isel({dim: slice(0)})
    scale = scenario_plots.shared_scale([baseline, *changed.values()], observed)
    return {
        f"{series.name} under {name}, beside no change": partial(
            scenario_plots.plot_scenario,
            {NO_CHANGE: baseline, name: draws},
            observed,
            origin=usual.origin,
            title=name,
            ylabel=series.label,
            scale=scale,
        )
        for name, draws in changed.items()
    }


def _measures(series: Series, forecast: Forecast, clock: Clock) -> dict[str, xr.DataArray]:
    """For each draw, what a table gives. Only counts have a total, and a running total has no peak."""
    curve, rules = series.of(forecast.expected), series.kind.rules
    dim, end = time_dim(curve), moments_of(curve)[-1]
    last, highest = curve.isel({dim: -1}, drop=True), curve.max(dim, skipna=False)
    if rules.per_period:
        return {
            f"Total of the forecast, to {wording.date(end, clock)}": curve.sum(dim, skipna=False),
            f"Highest {series.label.lower()}": highest,
        }
    if rules.accumulates:
        return {f"Running total {wording.on(end, clock)}": last}
    noun = "share" if rules.is_part else "level"
    return {f"Highest {noun}": highest, f"{noun.capitalize()} {wording.on(end, clock)}": last}


def _tables(
    series: Series, usual: Forecast, forecasts: Mapping[str, Forecast], clock: Clock
) -> Iterator[Part]:
    def cell(draws: xr.DataArray, is_difference: bool = False) -> str:
        if not is_solved(draws):
            return "no solution"
        median, spread = series.estimate(draws, is_difference)
        return f"{median}\n({spread})"

    changed = {name: _measures(series, each, clock) for name, each in forecasts.items()}
    for title, baseline in _measures(series, usual, clock).items():
        rows = [[NO_CHANGE, cell(baseline), ""]]
        rows += [[n, cell(x[title]), cell(x[title] - baseline, True)] for n, x in changed.items()]
        columns = ["Scenario", title, "Difference from no change"]
        yield Part("ranges", pd.DataFrame(rows, columns=columns))
