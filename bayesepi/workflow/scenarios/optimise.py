"""`be.optimise`: the cheapest intervention that is likely enough to work."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi._errors import FitWarning, InputError, require_fraction, warn
from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.analysis.convergence import mixing_table
from bayesepi.parameters.scenarios import Changes
from bayesepi.prediction.draws import warn_of_undated
from bayesepi.reporting.wording import chance
from bayesepi.timeline.moments import as_argument, nudged
from bayesepi.workflow.results.fit import Fit, posterior_of
from bayesepi.workflow.scenarios import search
from bayesepi.workflow.scenarios.levers import in_words
from bayesepi.workflow.scenarios.plan import Plan
from bayesepi.workflow.scenarios.trials import Decision, Outcome, Range, Trials

# How many draws should fail a plan that just meets the requirement: to explore, and at the least.
_FAILURES_TO_EXPLORE, _FEWEST_FAILURES = 25, 5
_FEWEST_TO_EXPLORE = 250
_STANDARD_ERRORS = 3
# The chosen plan is also followed for this many times as long.
_FURTHER = 3
# A cost that grows by more than this share after the last day has not been counted whole.
_COST_LEFT_OUT = 0.1


def optimise(
    fit: Fit,
    days: float,
    choose: Mapping[str, Range],
    changes: Callable[..., Changes],
    cost: Callable[..., Any],
    require: Callable[..., Any] | None = None,
    probability: float = 0.9,
    *,
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Plan:
    """The cheapest plan that meets a requirement with a given posterior probability.

    It searches on half of the draws, and reports how the plan fares on the other half. If no plan
    within the ranges is enough, it raises an `InputError` that gives the nearest.

    Args:
        fit: What `be.fit` returned.
        days: How many days past the data to look; with no calendar, how many of the model's unit.
        choose: Each lever's range by its name: (low, high), or a `range` for whole numbers.
        changes: A function from the levers, by name, to a scenario.
        cost: A function of the levers that it names. It may also name `curves`, which is what
            `fit.trajectories` gives under the plan, the past included, and `rt`. Its mean over
            the draws is minimised.
        require: A function of `curves` that gives True or False for each chain and draw. It may also
            name `rt` and levers.
        probability: The share of draws that must meet the requirement.
        draws: The most draws to use, both halves together; 4,000 by default.
        seed: For the search and the future's random numbers; by default the fit's own.
        progress: Whether to show how far the search is.

    >>> import bayesepi as be
    >>> plan = optimise(
    ...     fit, days=30, choose={"cut": (0, 0.9)},
    ...     changes=lambda cut: {"beta": be.Scale(1 - cut, start="1978-01-23")},
    ...     cost=lambda cut: cut,
    ...     require=lambda curves: curves["I"].max("date") < 150, progress=False)
    >>> 0.85 < plan.probability < 0.95
    True
    """
    posterior, decision = posterior_of(fit), Decision(choose, changes, cost, require)
    require_fraction("probability", probability)
    days, seed = fit.problem.clock.span(days), posterior.seed(seed)
    seen, unseen = posterior.draws(draws).halves()
    risk = 1 - probability if decision.has_requirement else 1
    if round(len(seen) * risk, 6) < _FEWEST_FAILURES:
        raise InputError(
            f"{len(seen) + len(unseen):,} draws are too few to find and test such a plan. Fit at least "
            f"{2 * math.ceil(round(_FEWEST_FAILURES / risk, 6)):,} and give that many as draws=, or ask "
            "for a lower probability."
        )
    few = seen.thinned(max(_FEWEST_TO_EXPLORE, round(_FAILURES_TO_EXPLORE / risk)))
    explored, searched = (Trials(decision, each, days, seed) for each in (few, seen))
    held_out = Trials(decision, unseen, days, int(stream(seed, "held out").integers(2**31)))
    total = search.most_trials(len(choose))
    with (
        Work("Searching for a plan", progress, total, lambda: len(explored.tried)) as work,
        # Only those about the chosen plan are of use, and they come when it is tested.
        warnings.catch_warnings(action="ignore", category=FitWarning),
    ):
        search.explore(explored, probability)
        work.text = "Refining the plan"
        best = search.refine(explored, searched, probability)
        if not math.isfinite(best.cost):
            searched.results(best.values)  # It raises, with the reason, if nothing can be solved.
            raise InputError("The cost is infinite for every plan that was tried. Check it.")
        if decision.has_requirement and best.probability < probability:
            raise InputError(_no_plan(explored, searched, best, probability))
    tested = held_out(best.point)
    scenario, later = decision.changes(best.values), _further_ahead(held_out, best.point)
    warn_of_undated(fit.problem, scenario, days)
    doubts = [
        *_about_the_fit(fit),
        *_about_unsolved(explored),
        *_about_the_cost(held_out, tested, later),
    ]
    tried = pd.DataFrame({**x.values, "cost": x.cost} for x in explored.tried.values())
    reached = error = required = met = None
    if decision.has_requirement:
        reached, required, met = (
            tested.probability,
            probability,
            unseen.labelled(tested.met, {}, "met"),
        )
        error = _standard_error(met)
        tried["risk"] = [1 - x.probability for x in explored.tried.values()]
        doubts += _about_the_probability(held_out, tested, later, probability, error)
    for message in doubts:
        warn(message)
    return Plan(
        best.values, scenario, tested.cost, reached, error, required, met, tried, tuple(doubts)
    )


def _standard_error(met: xr.DataArray) -> float:
    """Neighbouring draws of a chain are alike, so they count as fewer."""
    share = chance(met)  # Never quite 0 or 1, which would claim no error.
    effective = mixing_table(xr.Dataset({"met": met.astype(float)}))["ess_bulk"].iloc[0]
    return math.sqrt(share * (1 - share) / np.fmin(effective, met.size))


def _no_plan(explored: Trials, trials: Trials, safest: Outcome, probability: float) -> str:
    nearest = f"The nearest, {in_words(safest.values)}, reaches {safest.probability:.1%}."
    if not safest.probability:
        nearest = f"None of the {len(explored.tried):,} that were tried met it in any draw."
    message = (
        f"No plan within these ranges was found that meets the requirement with probability "
        f"{100 * probability:g}%. {nearest} Widen the ranges, act sooner, add a lever or ask for less."
    )
    problem, dim = trials.draws.problem, trials.draws.problem.clock.dim
    solved = (each for each in explored.tried.values() if math.isfinite(each.cost))
    for values in (safest.values, max(solved, key=lambda x: x.cost).values):
        results = trials.results(values)
        is_later = results["curves"].indexes[dim] > nudged(problem.end)
        later = {name: each.isel({dim: is_later}) for name, each in results.items()}
        # The requirement may read a date that is then missing.
        with suppress(KeyError, IndexError, ValueError):
            if trials.decision.is_met(values, later).mean() >= probability:
                first = as_argument(later["curves"].indexes[dim][0])
                return (
                    f"{message} The curves include the past, and a plan would do if only the future "
                    f"counted. For that, use curves.sel({dim}=slice({first}, None))."
                )
    return message


def _about_the_fit(fit: Fit) -> Iterator[str]:
    if not fit.convergence.converged:
        yield "The fit's chains have not converged, so neither plan nor probability can be trusted."


def _about_unsolved(trials: Trials) -> Iterator[str]:
    if unsolved := [each for each in trials.tried.values() if not each.is_solved]:
        yield (
            f"In {len(unsolved):,} of the {len(trials.tried):,} plans tried, such as "
            f"{in_words(unsolved[0].values)}, some draws had no solution, and counted as failing. "
            "Give that scenario to fit.trajectories to see why."
        )


def _further_ahead(trials: Trials, point: np.ndarray) -> Outcome:
    """The cheapest way to keep a peak out of sight is to put it off until after the last day."""
    # The user's functions may be written for just those dates.
    with warnings.catch_warnings(action="ignore"), suppress(KeyError, IndexError, ValueError):
        return replace(trials, days=_FURTHER * trials.days)(point)
    return trials(point)


def _about_the_cost(trials: Trials, tested: Outcome, later: Outcome) -> Iterator[str]:
    if later.cost - tested.cost > _COST_LEFT_OUT * abs(tested.cost):
        yield (
            f"The cost is {tested.cost:,.5g} over {trials.days:g} {trials.draws.problem.clock.span_unit}s, "
            f"but {later.cost:,.5g} over {_FURTHER * trials.days:g}. If later dates matter, another plan "
            "may be cheaper: raise days=."
        )


def _about_the_probability(
    trials: Trials, tested: Outcome, later: Outcome, probability: float, error: float
) -> Iterator[str]:
    # The search's half has as large an error as the test's.
    lowest = probability - _STANDARD_ERRORS * math.sqrt(2) * error
    if tested.probability < lowest:
        yield (
            f"On draws that the search did not see, the plan reaches only {tested.probability:.0%}. "
            "The two halves of the chains disagree: check the fit, and run it for longer."
        )
    elif later.probability < lowest:
        yield (
            f"The plan meets the requirement for {trials.days:g} {trials.draws.problem.clock.span_unit}s, "
            f"but over {_FURTHER * trials.days:g} only with probability {later.probability:.0%}. It may "
            "just put the problem off: if later dates matter, raise days=."
        )
