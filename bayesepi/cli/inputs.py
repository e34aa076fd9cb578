"""The arguments of `be.fit`, put together from the model, the columns and the other options."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, listed
from bayesepi.cli import columns, doses, hospital, models, parameters, timing


def for_fit(
    choice: models.Choice,
    named: Sequence[columns.Column],
    table: Any,
    *,
    since: str | None,
    until: str | None,
    start: str | None,
    population: float | None,
    every: float | None,
    param: list[str] | None,
    assume: list[str] | None,
    doses_in: str | None,
    days: int | None,
) -> tuple[Any, Any, dict[str, Any], dict[str, Any], Any]:
    """The model, the data, `params`, `observe` and `start`, checked as far as they can be unfitted."""
    model = choice.model
    when = timing.Timing(table.index, model.structure.unit)
    rows = table.loc[when.between(since, until)]
    for column in named:
        columns.require_enough(column, choice, table, rows, population)
    observe = {each.name: columns.observation(each, choice, rows, when) for each in named}
    first = when.moment("--start", start)
    if doses_in is not None and choice.name != "seir_vaccination":
        raise InputError("--doses is for --model seir_vaccination. Leave it out.")
    if choice.file:
        every = when.between_steps(rows.index, every or 0)
        params = parameters.for_a_file(choice, population, every, param, assume)
        parameters.require_all(choice, params)
        _say_what_the_file_gives(choice, bool(observe), first is not None)
        observe, first = observe or dict(choice.observe), choice.start if first is None else first
        _require_saveable(_checked_problem(model, rows, params, observe, first, days))
        return model, rows, params, observe, first

    assert population is not None
    is_stochastic = model.structure.is_stochastic
    if is_stochastic and first is None and choice.name == "host_vector":
        raise InputError(
            "No vector is infected when host_vector starts, so it must start well before the first "
            "local case. Give --start, the date when infectious people first arrived."
        )
    dates = [columns.values(each, rows).dropna().index.unique() for each in named]
    every = when.between_steps(max(dates, key=len), 0 if is_stochastic and every is None else every)
    params = parameters.chosen(model, population, every, param, assume)
    if doses_in is not None and "doses" in params:
        raise InputError("doses is given by both --doses and --param or --assume. Leave one out.")
    params |= {} if doses_in is None else {"doses": 0.0}  # Until the start is known.
    parameters.require_all(choice, params)
    problem = _checked_problem(model, rows, params, observe, first, days)
    if choice.name == "seir_hospital":
        hospital.require_a_size(problem, population)
    reported = {each.name: each.most_reported for each in named}
    parameters.scale_the_default_i0(model, problem, reported, population)
    # A chain of cases would have to last through the lead-in.
    if first is None and not is_stochastic:
        first = when.with_lead_in(problem)
    begins = problem.start if first is None else first
    if doses_in is not None:
        so_far = table.loc[: rows.index[-1]]
        rates = doses.from_column(so_far, doses_in, model.structure.unit, population)
        doses.require_none_lost(table, doses_in, begins, params)
        params["doses"] = doses.since(rates, begins)
    elif "doses" in params and start is None and not is_stochastic:
        params["doses"] = doses.held_back(params["doses"], _first_covered(problem))
    return model, rows, params, observe, first


def _first_covered(problem: Any) -> Any:
    """Where the first report's period begins. A delay puts the problem's own start earlier."""
    every = problem.observers.values()
    return min((x.spans.after if x.reports.cover_periods else x.spans.until).min() for x in every)


def _say_what_the_file_gives(choice: models.Choice, has_columns: bool, has_start: bool) -> None:
    """A script may have a `params` or a `start` for another purpose, such as a simulation."""
    parts = [f"the model {choice.model.name!r}"]
    parts += [f"params for {listed(choice.params)}"] * bool(choice.params)
    parts += [f"observe for {listed(choice.observe)}"] * bool(choice.observe and not has_columns)
    parts += ["start"] * (choice.start is not None and not has_start)
    print(f"From {choice.file}: {'; '.join(parts)}.")
    if choice.observe and has_columns:
        print(f"The options' columns replace the whole of observe in {choice.file}.")
    if choice.start is not None and has_start:
        print(f"--start replaces start in {choice.file}.")


def _checked_problem(
    model: Any,
    rows: Any,
    params: Mapping[str, Any],
    observe: Mapping[str, Any],
    start: Any,
    days: int | None,
) -> Any:
    """The problem, once it is known that there will be something to forecast."""
    from bayesepi.problem.problem import Problem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", be.FitWarning)  # The fit itself repeats them.
        problem = Problem(model.structure, rows, params, observe, start)
    period = max(each.reports.period or 1 for each in problem.observers.values())
    if days is not None and days < period and problem.axis.is_daily:
        raise InputError(
            f"Reports come every {period} days. Give --days {period} or more, or --reports."
        )
    return problem


def _require_saveable(problem: Any) -> None:
    """Before the sampling, and not after. The saved fit holds the equations, and not the file."""
    from bayesepi.problem.serialization import to_json

    to_json(problem)
