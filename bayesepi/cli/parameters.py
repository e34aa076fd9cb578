"""The parameters of `bayesepi fit`: what the options give, and what it chooses for the rest."""

import math
from typing import Any

import bayesepi as be
from bayesepi._errors import InputError, unknown_name
from bayesepi.cli import options

# Under a walk, counts cannot tell these, so they are held at the medians of their default priors.
STAGE_RATES = ("sigma", "gamma")
_UNLIKE_THE_DEFAULT = 6


def chosen(
    model: Any, population: float, every: float, param: list[str] | None, assume: list[str] | None
) -> dict[str, Any]:
    """`params` for `be.fit`. It prints what a user may not expect."""
    from bayesepi.model.library import MEDIANS_AND_SPREADS
    from bayesepi.timeline.moments import DAYS_IN

    given, assumed = _parsed(model, "--param", param), _parsed(model, "--assume", assume)
    if both := sorted(given.keys() & assumed.keys()):
        raise InputError(f"{both[0]} is given by both --param and --assume. Leave one out.")
    params = {n: be.Assumed(x) if isinstance(x, float) else x for n, x in given.items()}
    params |= {name: be.Assumed(value) for name, value in assumed.items()}
    if "gamma" in params:
        _scale_the_default_beta(model, (given | assumed)["gamma"])
    if every:
        for name in filter(model.structure.parameters.__contains__, STAGE_RATES):
            median, _ = MEDIANS_AND_SPREADS[name]
            params.setdefault(name, be.Assumed(median * DAYS_IN[model.structure.unit]))
            if not isinstance(params[name], be.Assumed):
                print(
                    f"--param lets the counts move {name}, which they cannot tell while transmission "
                    "walks. To carry its range into the results, give it with --assume."
                )
        params["beta"] = be.RandomWalk(_first_beta(model, params), every, smooth=True, damping=0.1)
    return {"N": population, **params}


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


def scale_the_default_i0(model: Any, cases_a_day: float, population: float) -> None:
    """A series may begin in mid-epidemic, where a prior around ten infectious would distort Rt."""
    import pymc as pm

    from bayesepi.model.library import MEDIANS_AND_SPREADS

    usual, spread = MEDIANS_AND_SPREADS["I0"]
    median = max(usual, min(cases_a_day, population / 100))
    model.defaults(I0=pm.LogNormal.dist(math.log(median), spread))


def _parsed(model: Any, option: str, given: list[str] | None) -> dict[str, Any]:
    import pymc as pm

    values: dict[str, Any] = {}
    for name, text in options.pairs(option, given):
        if name not in model.structure.defaults:
            raise unknown_name("parameter", name, model.structure.defaults)
        low, *high = options.positive(f"{option} {name}", text)
        if high and high[0] <= low:
            raise InputError(f"{option} {name} needs LOW below HIGH, as in 1/7:1/3; got {text!r}.")
        values[name] = (
            pm.LogNormal.dist(math.log(low * high[0]) / 2, math.log(high[0] / low) / 3.92)
            if high
            else low
        )
    return values


def _first_beta(model: Any, params: dict[str, Any]) -> Any:
    from bayesepi.parameters.priors import Prior

    if "beta" not in params:
        print(f"Default prior: beta_first ~ {Prior(model.structure.defaults['beta'], 'beta')}")
    elif isinstance(params["beta"], float):
        print("That fixes only the first value of beta. To hold it constant, give --every 0.")
    return params.get("beta", model.structure.defaults["beta"])
