"""The cheapest choice that meets a requirement in enough draws.

On fixed draws the share that meets it is a staircase, with no gradient, and there may be several
separate good plans. So SciPy's differential evolution (Storn and Price 1997) searches the whole box,
with the constraint handled as by Lampinen (2002). It runs on a few of the draws. All of them then say
how far along the best plans found, from cheap to safe, the requirement is first met.
"""

import itertools
from bisect import bisect_left
from collections.abc import Iterable

import numpy as np
from scipy import optimize, stats

from bayesepi._random import stream
from bayesepi.workflow.scenarios.trials import Outcome, Trials

# The box is widened by this much and its points clipped, so that a lever can end exactly on a bound.
_MARGIN = 0.1
_MEMBERS_PER_LEVER = 8
_GENERATIONS_PER_LEVER = 12
_SPREAD_AT_THE_END = 0.002
_MAX_LEVERS_WITH_CORNERS = 3
_HALVINGS = 10
_FINALISTS = 5


def most_trials(levers: int) -> int:
    return _members(levers) * (_generations(levers) + 1)


def _members(levers: int) -> int:
    return max(_MEMBERS_PER_LEVER * levers, 12)


def _generations(levers: int) -> int:
    return _GENERATIONS_PER_LEVER * levers


def explore(trials: Trials, probability: float) -> None:
    """Fill `trials.tried`, most densely near the best plan."""
    levers, rng = len(trials.decision.ranges), stream(trials.seed, "search")
    corners = [np.zeros(levers), np.ones(levers)]
    if levers <= _MAX_LEVERS_WITH_CORNERS:
        corners = [np.array(each) for each in itertools.product([0.0, 1.0], repeat=levers)]
    spread = stats.qmc.LatinHypercube(levers, rng=rng).random(_members(levers) - len(corners))
    is_enough = optimize.NonlinearConstraint(lambda x: trials(x).probability, probability, np.inf)
    optimize.differential_evolution(
        lambda x: trials(x).cost,
        [(-_MARGIN, 1 + _MARGIN)] * levers,
        maxiter=_generations(levers),
        tol=0,
        recombination=0.9,
        rng=rng,
        callback=_has_gathered,
        polish=False,
        init=np.vstack([*corners, spread]),
        constraints=is_enough if trials.decision.has_requirement else (),
    )


def _has_gathered(intermediate_result: optimize.OptimizeResult) -> bool:
    """SciPy's own test is on the costs, and so would depend on what is added to all of them."""
    spread = np.ptp(np.clip(intermediate_result.population, 0, 1), axis=0)
    return bool(spread.max() < _SPREAD_AT_THE_END)


def front(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """From cheap to safe, those that no other beats in both cost and probability."""
    best: list[Outcome] = []
    for each in sorted(outcomes, key=lambda x: (x.cost, -x.probability)):
        if not best or each.probability > best[-1].probability:
            best.append(each)
    return best


def refine(explored: Trials, trials: Trials, probability: float) -> Outcome:
    """The best plan on all the search's draws; the safest, if none meets the requirement."""
    by_cost = sorted(explored.tried.values(), key=lambda x: x.cost)
    if not trials.decision.has_requirement:
        return min((trials(each.point) for each in by_cost[:_FINALISTS]), key=lambda x: x.cost)

    def is_enough(point: np.ndarray) -> bool:
        return trials(point).probability >= probability

    # Plans that pass in every one of a few draws may still differ in more, so the dearer ones follow.
    best = front(by_cost)
    dearer = [
        x for x in by_cost if x.probability == best[-1].probability and x.cost > best[-1].cost
    ]
    points = [each.point for each in best + dearer]
    first = bisect_left(points, True, key=is_enough)
    if 0 < first < len(points):
        short, enough = points[first - 1], points[first]
        for _ in range(_HALVINGS):
            middle = (short + enough) / 2
            short, enough = (short, middle) if is_enough(middle) else (middle, enough)
    return min(trials.tried.values(), key=lambda x: (-min(x.probability, probability), x.cost))
