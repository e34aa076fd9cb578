"""bayesepi, through its public API and with its defaults: it finds its own starting point."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import bayesepi as be

from ...strata import seir
from ...timing import native_call
from ..job import Job, seconds_a_call
from ..problems import (
    AGES,
    AWARENESS_MASK,
    CONTACT,
    POPULATION,
    SEEDED,
    TARGET_ACCEPT,
    WALK_FIXED,
    Problem,
    by_name,
)
from ._pymc import distribution, unknowns

# A model, its data, parameters and observations, and the date of its initial state.
Inputs = tuple[Any, pd.DataFrame, dict[str, Any], dict[str, Any], str]


def _school(problem: Problem, priors: dict[str, Any]) -> Inputs:
    observe = {"in_bed": be.Prevalence("I", overdispersion=priors.pop("in_bed_overdispersion"))}
    params = {**priors, "N": 763, "I0": 1}
    return be.models.sir(), be.datasets.boarding_school(), params, observe, "1978-01-21"


def _seir_caq(problem: Problem, priors: dict[str, Any]) -> Inputs:
    regions = be.datasets.china_regions()
    data = regions[regions["region"] == "china_ex_hubei"].loc[:"2020-02-07", ["cumulative"]]
    noise = priors.pop("cumulative_overdispersion")
    observe = {"cumulative": be.Cumulative("confirmed", fit="increments", overdispersion=noise)}
    return be.models.seir_caq(), data, priors, observe, "2020-01-20"


def _awareness(problem: Problem, priors: dict[str, Any]) -> Inputs:
    data = be.datasets.china_national().loc[:"2020-06-29"]
    data = data.assign(active=data["confirmed"] - data["recovered"] - data["deaths"])
    observe = {
        "confirmed": be.Cumulative(
            "detected",
            fit="increments",
            mask=list(AWARENESS_MASK),
            negative="mask",
            overdispersion=priors.pop("confirmed_overdispersion"),
        ),
        "active": be.Prevalence("active", overdispersion=priors.pop("active_overdispersion")),
    }
    priors["alpha_m"] = be.Derived(
        lambda alpha_r, extra: alpha_r + extra, extra=priors.pop("extra")
    )
    priors["intense"] = be.Step(0, {"2020-02-12": 1, "2020-02-19": 0})
    return be.models.awareness(), data, priors, observe, "2019-12-08"


def _strata(problem: Problem, priors: dict[str, Any]) -> Inputs:
    dates = pd.date_range("2020-03-02", periods=problem.days)
    index = pd.MultiIndex.from_product([dates, AGES], names=["date", "age"])
    data = pd.DataFrame({"cases": problem.series[0].counts.ravel()}, index).reset_index("age")
    noise = priors.pop("cases_overdispersion")
    params = {
        **priors,
        "N": pd.Series(POPULATION, AGES),
        "I0": pd.Series(SEEDED, AGES),
        "contact": pd.DataFrame(CONTACT, AGES, AGES),
    }
    observe = {"cases": be.Incidence("onsets", by="age", overdispersion=noise)}
    return seir(AGES), data, params, observe, "2020-03-01"


def _walk(problem: Problem, priors: dict[str, Any]) -> Inputs:
    dates = pd.date_range("2021-01-01", periods=problem.days)
    data = pd.DataFrame({"cases": problem.series[0].counts}, dates)
    first = pm.LogNormal.dist(*problem.walk.first)
    beta = be.RandomWalk(first, every=7, scale=priors.pop("beta_scale"))
    observe = {"cases": be.Incidence("onsets", overdispersion=priors.pop("cases_overdispersion"))}
    return be.models.seir(), data, {**priors, **WALK_FIXED, "beta": beta}, observe, "2020-12-31"


INPUTS = {
    "school": _school,
    "seir_caq": _seir_caq,
    "awareness": _awareness,
    "strata": _strata,
    "walk": _walk,
}


def _non_centred(point: dict[str, Any]) -> dict[str, Any]:
    """bayesepi states a walk by its first value and its standardised steps."""
    steps = np.diff(point["log_beta"]) / np.exp(point["beta_scale"])
    return point | {"beta_first": point["log_beta"][0], "beta_steps": steps}


def _centred_gradient(gradient: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
    """The gradient in the peers' coordinates, by the chain rule through `_non_centred`."""
    steps, by_step = point["beta_steps"], gradient["beta_steps"]
    by_change = by_step / np.exp(point["beta_scale"])
    return gradient | {
        "log_beta": -np.diff(by_change, prepend=gradient["beta_first"], append=0.0),
        # The last term is the Jacobian's: each step's density is divided by the sd.
        "beta_scale": gradient["beta_scale"] - steps @ by_step - len(steps),
    }


def _time_gradient(problem: Problem, job: Job, fit: be.Fit, names: list[str]) -> None:
    from bayesepi.inference.log_density import Density

    density = Density(fit.problem)
    point = _non_centred(problem.unconstrained) if problem.walk else problem.unconstrained
    point = {name: point[name] for name in names}
    x = np.hstack(list(point.values()))
    seconds = seconds_a_call(native_call(density.gradient_program, x))
    gradient = by_name(density.with_gradient(x)[1], point)
    if problem.walk:
        gradient = _centred_gradient(gradient, point)
    job.report_gradient(seconds, problem.by_scalar(gradient), calls_a_draw=0)


def run(problem: Problem, job: Job) -> None:
    priors = {name: distribution(prior) for name, prior in problem.priors.items()}
    *inputs, start = INPUTS[problem.name](problem, priors)
    fit = be.fit(
        *inputs,
        start=start,
        draws=job.draws,
        tune=job.tune,
        chains=job.chains,
        seed=job.seed,
        progress=False,
        target_accept=TARGET_ACCEPT,
    )
    draws = {name: fit.posterior[name] for name in problem.priors}
    if problem.walk:
        draws["log_beta"] = np.log(fit.posterior["beta"].values[..., [0, *problem.switch_days]])
    job.finish(draws, problem, fit.sample_stats["diverging"].values)
    job.tell("effort", gradients_a_draw=float(fit.sample_stats["n_steps"].mean()))
    # Timed after the warm fit, so that it can fill no cache that a timed fit would read.
    if not job.cold:
        _time_gradient(problem, job, fit, unknowns(be.build(*inputs, start=start)))
