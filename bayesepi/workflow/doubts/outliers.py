"""Reports that the model cannot explain, such as a backlog, and how far they move Rt.

A fit bends towards such a report and widens its noise, so its own residuals understate the trouble.
The suspects that `observations.screening` finds are therefore left out of a quick second fit, a
Laplace approximation, and judged by what that predicts for them.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from bayesepi._errors import FitWarning, InputError
from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.analysis.findings import Finding, Level, in_words
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.inference.samplers.base import Settings
from bayesepi.inference.samplers.laplace import Laplace
from bayesepi.inference.unconstrained import Coordinates
from bayesepi.observations.screening import suspects
from bayesepi.observations.shocks import Shock
from bayesepi.observations.spec import masked_dates
from bayesepi.prediction.draws import Draws
from bayesepi.problem.problem import Problem
from bayesepi.timeline.moments import Moment, as_argument, format_date, moments_of
from bayesepi.workflow.doubts import steps
from bayesepi.workflow.results.posterior import Posterior

_DRAWS = 400
_MAX_SUSPECTS = 12
# The chance that any report of a fit is called an outlier though the model is right.
_FALSE_ALARM = 0.001
# Reports often come late, and a short end that is missed turns the whole forecast.
_FALSE_ALARM_AT_THE_END = 0.005
# An end that is likelier than that, but no likelier than this, gets a note.
_WORTH_A_NOTE = 0.05
_SHORT_ENDS_PER_HIGH = 5
# The second fit is only an approximation, and too sure of itself to judge a smaller factor.
_LARGE = 1.5
# An outlier is a warning if it moves Rt by this share on any date, or is among the last reports.
_MOVES_RT, _LAST_REPORTS = 0.1, 7
# Even one that may be chance is, if it takes the last Rt across 1 by this factor.
_TURN = 1.3
_MAX_DEVIATIONS, _MIN_SPARE_REPORTS = 10.0, 5
# A report that is this many times too high is no noise, however little is known of that.
_BEYOND_NOISE = 4.0
# A fit follows reports that it misses by under this many times its usual error.
_AS_NEAR = 2.0
# Noise does not lie this many standard deviations from its neighbours.
_PLAIN_SHOCK = 6.0
# With no second fit to ask, only a suspect this many standard deviations out is named.
_BEYOND_DOUBT = 8.0
_PLAIN_IN_CHANCE = 3.0

# A column, and a shock to those of its entries that are judged together.
_Key = tuple[str, Shock]


@dataclass(frozen=True)
class _Outlier:
    column: str
    date: Moment
    value: float
    stratum: str
    verb: str
    # The 90% interval that the other reports give it, where that is known.
    expected: tuple[float, float] | None = None
    is_of_a_short_end: bool = False
    is_sure: bool = True
    # The fit passes through it, by a change in transmission that may be real.
    is_followed: bool = False

    def __str__(self) -> str:
        text = f"{self.column!r}{self.stratum} {self.verb} {_number(self.value)} on {format_date(self.date)}"
        if self.expected is None:
            return text
        return f"{text} (the rest imply {' to '.join(map(_number, self.expected))})"


def findings(posterior: Posterior, settings: Settings) -> list[Finding]:
    problem = posterior.problem
    every = [
        (column, shock)
        for column, observer in problem.observers.items()
        # Days without a report have a warning of their own, and a better remedy.
        if not observer.reports.has_unreported_days
        for shock in suspects(observer)
    ]
    every.sort(key=lambda key: (key[1].shape != "end", -key[1].distance))
    lasting = [key for key in every if key[1].shape == "step"]
    worst = [key for key in every if key[1].shape != "step"][:_MAX_SUSPECTS]
    outliers: list[_Outlier] = []
    rts = None
    is_stochastic = problem.structure.is_stochastic
    can_refit = not (posterior.further_terms or is_stochastic)
    if worst and can_refit:
        try:
            with Work("Fitting again without the reports that stand out", settings.progress):
                outliers, rts = _confirmed(posterior, settings, worst)
        except InputError:  # Too many unknowns for a Laplace fit, or a mode on an edge.
            sure = [key for key in worst if key[1].distance > _BEYOND_DOUBT]
            outliers = [each for key in sure for each in _outliers(problem, *key)]
    found = [_described(problem, outliers, rts)] if outliers else []
    if found and not any(each.is_sure for each in outliers) and found[0].value < _MOVES_RT:
        found = []
    if is_stochastic:  # Chance makes runs and steps of its own, so only the plainest are named.
        worst, lasting = [key for key in worst if key[1].distance > _PLAIN_IN_CHANCE], []
    if worst and not can_refit:
        found = [_unjudged(problem, worst)]
    found += filter(None, (steps.finding(posterior, *key) for key in lasting[:_MAX_SUSPECTS]))
    passed = Finding("outliers", "passed", "No report lies far outside what the others imply.")
    return found or [passed]


def _unjudged(problem: Problem, keys: list[_Key]) -> Finding:
    """A second fit would lack any terms that the user added in PyMC, and a stochastic model's chance."""
    lacking = (
        "the model's chance"
        if problem.structure.is_stochastic
        else "the PyMC model's further terms"
    )
    named = [each for key in keys for each in _outliers(problem, *key)]
    message = (
        f"Some reports stand out from their neighbours: {in_words(map(str, named), 4)}. They were "
        f"not judged, as a second fit without them would also lack {lacking}."
    )
    level: Level = "warning" if any(key[1].distance > _BEYOND_DOUBT for key in keys) else "note"
    advice = "To see what they do, leave them out with mask=, and sample the model again."
    return Finding("outliers", level, message, advice, tuple(dict.fromkeys(key[0] for key in keys)))


def _confirmed(
    posterior: Posterior, settings: Settings, keys: list[_Key]
) -> tuple[list[_Outlier], tuple[pd.DataFrame, pd.DataFrame] | None]:
    """Those of the suspects that the other reports rule out, and Rt with and without them."""
    problem = posterior.problem
    with warnings.catch_warnings(), threadpool_limits(1, "blas"):
        warnings.simplefilter("ignore", FitWarning)  # The fit itself has given them.
        draws = _refitted(posterior, settings, keys)
        judged = {key: _judged(problem, draws, *key, settings.seed) for key in keys}
        kept = [key for key in keys if judged[key][0] < _limits(problem, *key)[0]]
        is_sure = {key: judged[key][0] < _limits(problem, *key)[1] for key in kept}
        is_followed = {key: _is_followed(posterior, *key) for key in kept}
        outliers = [
            replace(each, expected=expected, is_sure=is_sure[key], is_followed=is_followed[key])
            for key in kept
            for each, expected in zip(_outliers(problem, *key), judged[key][1], strict=True)
        ]
        if not kept or not any(flow.infection for flow in problem.structure.flows):
            return outliers, None
        if kept != keys:  # What is said must hold for the dates that are named.
            draws = _refitted(posterior, settings, kept)
        return outliers, (_rt_quantiles(posterior.draws(_DRAWS)), _rt_quantiles(draws))


def _is_followed(posterior: Posterior, column: str, shock: Shock) -> bool:
    """Whether the fit is about as near to the last reports as to the others."""
    observer = posterior.problem.observers[column]
    if shock.shape != "end" or not observer.family.positive:
        return False
    means = np.nanmedian(posterior.draws(_DRAWS).expected(observer, observer.spans), axis=0)
    errors = np.log((observer.observed + 0.5) / (means + 0.5)) ** 2
    own = list(shock.positions)
    return bool(errors[own].mean() < _AS_NEAR**2 * np.delete(errors, own).mean())


def _refitted(posterior: Posterior, settings: Settings, keys: list[_Key]) -> Draws:
    problem, observe = posterior.problem, dict(posterior.problem.observe)
    for column, shock in keys:
        dates = problem.observers[column].spans.until[list(shock.positions)]
        observe[column] = replace(
            observe[column], mask=[*masked_dates(observe[column], problem.clock), *dates]
        )
    without = Problem(
        problem.structure,
        problem.data,
        problem.params,
        observe,
        problem.start,
        as_saved=True,
        by_calendar=problem.by_calendar,
    )
    fitted = posterior.draws(_DRAWS).free_values
    held = {name: np.median(fitted[name], axis=0) for name in problem.parameters.assumed_priors}
    without.parameters = without.parameters.holding(held)
    quick = replace(settings, chains=1, draws=_DRAWS, progress=False)
    (points,) = next(Laplace().runs(without, quick)).points
    coords = {"chain": np.arange(1), "draw": np.arange(_DRAWS)}
    return Draws(without, Coordinates(without).to_free_values(points), coords)


def _limits(problem: Problem, column: str, shock: Shock) -> tuple[float, float]:
    """The log probabilities below which a suspect is named, and below which that is beyond chance.

    Each is shared among all the suspects that there could have been.
    """
    observers = problem.observers.values()
    is_large = abs(shock.size) > np.log(_LARGE) or not problem.observers[column].family.positive
    if is_large and shock.distance > _PLAIN_SHOCK:
        # Across a long gap the second fit is vague. It need only show that the model has no such shock.
        return np.log(_WORTH_A_NOTE / 2), np.log(_WORTH_A_NOTE / 2)
    if shock.shape != "end":
        limit = np.log(_FALSE_ALARM / 2 / sum(len(each.observed) for each in observers))
        return (limit, limit) if is_large else (-np.inf, -np.inf)
    tries = sum(each.series for each in observers) * len(shock.positions)
    tries *= 1 if shock.size < 0 else _SHORT_ENDS_PER_HIGH
    sure = np.log(_FALSE_ALARM_AT_THE_END / tries) if is_large else -np.inf
    return np.log(_WORTH_A_NOTE / tries), sure


def _judged(
    problem: Problem, draws: Draws, column: str, shock: Shock, seed: int
) -> tuple[float, list[tuple[float, float]]]:
    """The log probability of reports at least as far out, and their 90% intervals, under `draws`."""
    fitted, observer = problem.observers[column], draws.problem.observers[column]
    entries = np.array(shock.positions)
    spans, values = fitted.spans[entries], fitted.observed[entries].astype(float)
    predictive = draws.measured(
        lambda given, solutions: observer.predictive(solutions, given, problem.axis, spans),
        problem.axis,
    )
    solved = np.isfinite(predictive["mean"]).all(axis=1)
    predictive = {name: numbers[solved] for name, numbers in predictive.items()}
    reports = observer.noisy(predictive, stream(seed, "outliers"))
    low, high = np.quantile(reports, [0.05, 0.95], axis=0)
    family, arguments = observer.family, dict(predictive)
    mean = family.centre(arguments.pop("mean"))
    is_high = shock.size > 0
    graph = family.log_cdf(values - (is_high and family.whole), mean, **arguments)
    with np.errstate(divide="ignore"):
        (log_tails,) = evaluate([graph], {})
        log_tails = np.log(-np.expm1(log_tails)) if is_high else log_tails
        # Given a draw the reports are independent, so Fisher's method joins them.
        joint = scipy.stats.chi2.logsf(-2 * log_tails.sum(axis=1), 2 * len(entries))
    log_tail = logsumexp(joint) - np.log(joint.size)
    if not (family.positive and shock.size > np.log(_BEYOND_NOISE)):
        log_tail = _with_unknown_noise(log_tail, draws.problem)
    return log_tail, list(zip(low, high, strict=True))


def _with_unknown_noise(log_tail: float, problem: Problem) -> float:
    """Student's tail in place of the normal's.

    A walk with about a step for each report can pass through them all. The Laplace fit then takes
    the noise for next to none, though so few spare reports cannot show that.
    """
    reports = sum(len(each.observed) for each in problem.observers.values())
    unknowns = sum(each.slot.size for each in problem.parameters.estimated.values())
    deviations = min(scipy.stats.norm.isf(np.exp(log_tail)), _MAX_DEVIATIONS)
    return float(scipy.stats.t.logsf(deviations, max(reports - unknowns, _MIN_SPARE_REPORTS)))


def _outliers(problem: Problem, column: str, shock: Shock) -> list[_Outlier]:
    observer, spans = problem.observers[column], problem.observers[column].spans
    stratum = observer.grouping.describe(spans.series[shock.positions[0]])
    verb = "rises by" if observer.reports.are_increments else "is"
    return [
        _Outlier(
            column,
            spans.until[i],
            float(observer.observed[i]),
            stratum,
            verb,
            None,
            shock.shape == "end" and shock.size < 0,
        )
        for i in shock.positions
    ]


def _rt_quantiles(draws: Draws) -> pd.DataFrame:
    """From the first report on: before it, Rt is mostly the priors'."""
    rt = draws.reproduction("rt", 0, None, 0).quantile([0.05, 0.5, 0.95], ("chain", "draw"))
    first = min(each.reports.dates[0] for each in draws.problem.observers.values())
    return pd.DataFrame(rt.T.to_numpy(), moments_of(rt), ["lower", "median", "upper"]).loc[first:]


def _effect_on_rt(fitted: pd.DataFrame, without: pd.DataFrame) -> tuple[float, str]:
    """The largest relative move, of any date's median or of the last date's interval; and in words."""
    moves = (fitted / without - 1).abs().fillna(0.0)
    last, medians = moves.index[-1], moves["median"]
    # The last date's Rt is the one that is quoted, so it is given even if another moves more.
    dates = (
        [last] if medians.max() < max(2 * medians[last], _MOVES_RT) else [medians.idxmax(), last]
    )

    def written(table: pd.DataFrame, date: Moment) -> str:
        return "{1:.2f} ({0:.2f} to {2:.2f})".format(*table.loc[date])

    shifts = (
        f"Rt on {format_date(date)} would be about {written(without, date)}, not {written(fitted, date)}"
        for date in dates
    )
    return float(max(medians.max(), moves.iloc[-1].max())), ", and ".join(shifts)


def _turns_the_trend(fitted: pd.DataFrame, without: pd.DataFrame) -> bool:
    """Whether those reports alone decide between clear growth and clear decline."""
    low, high = sorted(each["median"].iloc[-1] for each in (fitted, without))
    return bool(low < 1 < high and high > _TURN * low)


def _described(
    problem: Problem, outliers: list[_Outlier], rts: tuple[pd.DataFrame, pd.DataFrame] | None
) -> Finding:
    it = "it" if len(outliers) == 1 else "them"
    # Only a few are spelt out, and the last of a short end is its plainest.
    ends = sorted((x for x in outliers if x.is_of_a_short_end), key=lambda x: x.date, reverse=True)
    named = [*ends, *(x for x in outliers if not x.is_of_a_short_end)]
    is_sure = any(each.is_sure for each in outliers)
    opening = "The model cannot explain" if is_sure else "It may be chance"
    message = f"{opening} that {in_words(map(str, named), 4)}."
    if is_followed := all(each.is_followed for each in outliers):
        message = (
            f"The last reports turn sharply: {in_words(map(str, named), 4)}. The fit takes that for a "
            "change in transmission, and the counts alone cannot tell whether it is one."
        )
    move = np.nan
    if rts is not None:
        move, shifts = _effect_on_rt(*rts)
        message += f" Without {it}, {shifts}."
    is_recent = any(
        each.date >= problem.observers[each.column].spans.until.unique()[-_LAST_REPORTS:][0]
        for each in outliers
    )
    level: Level = "warning" if is_sure and (is_recent or not move < _MOVES_RT) else "note"
    if rts is not None and _turns_the_trend(*rts):
        level = "warning"
    columns = tuple(dict.fromkeys(each.column for each in outliers))
    masks = []
    for column in columns:
        dates = [
            *masked_dates(problem.observe[column], problem.clock),
            *(x.date for x in outliers if x.column == column),
        ]
        texts = ", ".join(map(as_argument, sorted(set(dates))))
        masks.append(f"mask=[{texts}]" + f" for {column!r}" * (len(problem.observers) > 1))
    advice = (
        f"If that is a backlog, an incomplete report or a slip, leave {it} out with {in_words(masks)}."
    ) + " If it is real, the model lacks its cause." * (is_sure and not is_followed)
    if is_followed:
        advice = f"If transmission did change then, as in a lockdown, keep {it}. {advice}"
    if any(
        x.is_of_a_short_end and not problem.observe[x.column].is_dated_by_event for x in outliers
    ):
        advice += (
            " If the last reports are always incomplete, describe that with delay= and as_of=."
        )
    return Finding("outliers", level, message, advice, columns, move)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
