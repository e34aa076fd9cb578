"""The parameters of `bayesepi fit`: what the options give, and what it chooses for the rest."""

import math
from collections.abc import Mapping
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, listed, unknown_name
from bayesepi.cli import hospital, models, options

# Under a walk, counts cannot tell these, so they are held at the medians of their default priors.
STAGE_RATES = ("sigma", "gamma", "sigma_v", "mu_v", "beta_v")
_SHARES = ("p_admit", "p_die", "efficacy", "share0")
_MAY_BE_ZERO = ("doses", "V0", *_SHARES)
_REQUIRED = {
    "p_admit": "the share of infections that are admitted, as with --assume p_admit=0.02:0.05",
    "efficacy": "the share by which it cuts infection, as with --assume efficacy=0.6:0.9",
    "doses": "those vaccinated, with --doses COLUMN or a rate such as --param doses=1000",
    "vectors": "their number for each person, as with --assume vectors=2",
}
# The targets that show how many are ill, each with the parameters whose product is its share of them.
_SHARE_OF_CASES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("infections", "onsets", "recoveries", "E", "I", "infected"), ()),
    **dict.fromkeys(("infectious_share", "recovered_share"), ()),
    **{name: hospital.SHARES[name] for name in ("admissions", "H", "deaths")},
}
_UNLIKE_THE_DEFAULT = 6


def chosen(
    model: Any,
    population: float | None,
    every: float,
    param: list[str] | None,
    assume: list[str] | None,
) -> dict[str, Any]:
    """`params` for a built-in model. It prints what a user may not expect."""
    from bayesepi.model.library import MEDIANS_AND_SPREADS
    from bayesepi.timeline.moments import DAYS_IN

    params = _given(model, param, assume, own=None)
    if "gamma" in params and "vectors" not in model.structure.parameters:
        _scale_the_default_beta(model, getattr(params["gamma"], "value", params["gamma"]))
    if every:
        for name in filter(model.structure.parameters.__contains__, STAGE_RATES):
            median, _ = MEDIANS_AND_SPREADS[name]
            params.setdefault(name, be.Assumed(median * DAYS_IN[model.structure.unit]))
            if not isinstance(params[name], be.Assumed):
                _say_that_counts_cannot_tell(name)
        params["beta"] = be.RandomWalk(_first_beta(model, params), every, smooth=True, damping=0.1)
    return {"N": population, **params}


def for_a_file(
    choice: models.Choice,
    population: float | None,
    every: float,
    param: list[str] | None,
    assume: list[str] | None,
) -> dict[str, Any]:
    """`params` for a user's model: the file's, under the options. Nothing is chosen for it."""
    from bayesepi.model.doubts import stage_rates
    from bayesepi.parameters.priors import is_prior

    model, s = choice.model, choice.model.structure
    given = _given(model, param, assume, own=s.with_defaults(choice.params))
    if population is not None:
        if "N" not in s.parameters or s.parameters["N"].dims or "N" in given:
            raise InputError(
                f"--population sets a single parameter N, but {choice.file} has "
                f"{'none' if 'N' not in s.parameters else 'strata of it, or --param sets it'}. "
                "Leave it out."
            )
        given["N"] = population
    if replaced := [name for name in given if name in choice.params]:
        print(f"The options replace {listed(replaced)} in the params of {choice.file}.")
    params = {**choice.params, **given}
    if every:
        values = s.with_defaults(params)
        if not (is_prior(first := values.get("beta")) or isinstance(first, int | float)):
            raise InputError(
                "--every makes a walk of the parameter beta, from its number or prior, and "
                f"{choice.file} has no such beta. Leave it out, and give be.RandomWalk in its params."
            )
        for name in stage_rates(s):
            if is_prior(values.get(name)):
                _say_that_counts_cannot_tell(name, "Its prior")
        params["beta"] = be.RandomWalk(_first_beta(model, params), every, smooth=True, damping=0.1)
    return params


def require_all(choice: models.Choice, params: Mapping[str, Any]) -> None:
    """Refuse parameters with no value, and name the options that give one."""
    s = choice.model.structure
    if not (missing := [name for name in s.parameters if name not in {**s.defaults, **params}]):
        return
    if choice.name is not None:
        wanted = "; and ".join(f"{name}, {_REQUIRED[name]}" for name in missing)
        raise InputError(f"No default suits every epidemic, so give {wanted}.")
    option = "--population" if missing == ["N"] else f"--param {missing[0]}=VALUE or LOW:HIGH"
    raise InputError(
        f"The model has no value or prior for {listed(missing)}. Give {option}, or use m.defaults "
        f"or params in {choice.file}."
    )


def _given(
    model: Any, param: list[str] | None, assume: list[str] | None, own: Mapping[str, Any] | None
) -> dict[str, Any]:
    """What the options set. `own` is what a user's file does, and None for a built-in model."""
    given, assumed = _parsed(model, "--param", param, own), _parsed(model, "--assume", assume, own)
    if both := sorted(given.keys() & assumed.keys()):
        raise InputError(f"{both[0]} is given by both --param and --assume. Leave one out.")
    params = {n: be.Assumed(x) if isinstance(x, float) else x for n, x in given.items()}
    return params | {name: be.Assumed(value) for name, value in assumed.items()}


def _say_that_counts_cannot_tell(name: str, by: str = "--param") -> None:
    print(
        f"{by} lets the counts move {name}, which they cannot tell while transmission "
        "walks. To carry its range into the results, give it with --assume."
    )


def _scale_the_default_beta(model: Any, gamma: Any) -> None:
    """The default suits an infection of days. Beside one of years, it would mean an R0 in the thousands."""
    import numpy as np
    import pymc as pm

    from bayesepi._random import stream
    from bayesepi.model.library import MEDIANS_AND_SPREADS
    from bayesepi.parameters.priors import Prior
    from bayesepi.timeline.moments import DAYS_IN

    if not isinstance(gamma, float):
        gamma = float(np.median(Prior(gamma, "gamma").draw((1001,), stream(0, "gamma"))))
    (beta, spread), (usual, _) = MEDIANS_AND_SPREADS["beta"], MEDIANS_AND_SPREADS["gamma"]
    if abs(math.log(gamma / (usual * DAYS_IN[model.structure.unit]))) > math.log(
        _UNLIKE_THE_DEFAULT
    ):
        model.defaults(beta=pm.LogNormal.dist(math.log(gamma * beta / usual), spread))


def scale_the_default_i0(
    model: Any, problem: Any, reported: Mapping[str, float], population: float
) -> None:
    """A series may begin in mid-epidemic, where a prior around ten infectious would distort Rt.

    `reported` is the greatest share of each column that may be.
    """
    import pymc as pm

    from bayesepi.model.library import MEDIANS_AND_SPREADS
    from bayesepi.timeline.moments import DAYS_IN, elapsed

    telling = {
        name: each.spans.until.min()
        for name, each in problem.observers.items()
        if each.observation.source in _SHARE_OF_CASES
        and not getattr(each.observation, "among", None)
    }
    # A column that begins later, such as a survey, says nothing of the start.
    week = 7 / DAYS_IN[problem.clock.span_unit]
    early = [x for x, first in telling.items() if elapsed(first, min(telling.values())) < week]
    levels = [_first_cases_a_day(problem, name, population) / reported[name] for name in early]
    usual, spread = MEDIANS_AND_SPREADS["I0"]
    median = max(usual, min(max(levels, default=0), population / 100))
    model.defaults(I0=pm.LogNormal.dist(math.log(median), spread))


def _first_cases_a_day(problem: Any, column: str, population: float) -> float:
    """Over a column's first week; for a prevalence, its level."""
    import numpy as np

    from bayesepi.timeline.moments import DAYS_IN, elapsed

    observer = problem.observers[column]
    source, spans = observer.observation.source, observer.spans
    days_in_a_span = DAYS_IN[observer.axis.clock.span_unit]
    early = days_in_a_span * elapsed(spans.until, spans.until[0]) < 7
    days = days_in_a_span * elapsed(spans.until, spans.after)
    level = (observer.observed / (days if observer.reports.cover_periods else 1))[early]
    if observer.reports.unit.is_part:
        level = level * population / observer.reports.wholes_at(spans)[early]
    share = 1.0
    if names := _SHARE_OF_CASES[source]:
        drawn = problem.parameters.values(problem.parameters.draw(101, seed=0), problem.axis)
        share = math.prod(float(np.median(drawn[name])) for name in names)
    return float(level.mean()) / share if share else 0.0


def _parsed(
    model: Any, option: str, given: list[str] | None, own: Mapping[str, Any] | None
) -> dict[str, Any]:
    names = [name for name in model.structure.parameters if own is not None or name != "N"]
    values: dict[str, Any] = {}
    for name, text in options.pairs(option, given):
        if name not in names:
            raise unknown_name("parameter", name, names)
        is_share = name in _SHARES if own is None else _is_a_share(own.get(name), name)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        # Only the user knows which of their own parameters may be 0 or less.
        is_free = own is not None and not is_share and math.isfinite(number)
        if is_free or (number == 0 and (is_share or name in _MAY_BE_ZERO)):
            values[name] = number
        else:
            values[name] = _value(f"{option} {name}", text, is_share)
    return values


def _is_a_share(value: Any, name: str) -> bool:
    from bayesepi.parameters.priors import Prior, is_prior

    return is_prior(value) and Prior(value, name).support == (0, 1)


def _value(option: str, text: str, is_share: bool) -> Any:
    """A number, or a prior with the 95% range LOW:HIGH. That of a share stays under 1."""
    import pymc as pm

    low, *rest = options.positive(option, text)
    if rest and rest[0] <= low:
        raise InputError(f"{option} needs LOW below HIGH, as in 1/7:1/3; got {text!r}.")
    if is_share and (rest[0] >= 1 if rest else low > 1):
        raise InputError(
            f"{option} is a share: give up to 1, or a range that ends under 1; got {text!r}. For "
            "30%, give 0.3."
        )
    if not rest:
        return low
    low, high = (x / (1 - x) if is_share else x for x in (low, rest[0]))
    family = pm.LogitNormal if is_share else pm.LogNormal
    return family.dist(math.log(low * high) / 2, math.log(high / low) / 3.92)


def _first_beta(model: Any, params: dict[str, Any]) -> Any:
    from bayesepi.parameters.priors import Prior

    if "beta" not in params:
        print(f"Default prior: beta_first ~ {Prior(model.structure.defaults['beta'], 'beta')}")
    elif isinstance(params["beta"], float):
        print("That fixes only the first value of beta. To hold it constant, give --every 0.")
    return model.structure.with_defaults(params)["beta"]
