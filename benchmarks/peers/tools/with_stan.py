"""Stan through PyStan, which offers a diagonal mass matrix only.

A program's equations and likelihood are in `stan/`; its parameters and priors are written here,
from the problem's own.
"""

from pathlib import Path
from typing import Any

import httpstan.models
import numpy as np
import stan

from ..job import Job, seconds_a_call
from ..problems import (
    CONTACT,
    MEAN_FLOOR,
    POPULATION,
    TARGET_ACCEPT,
    TOLERANCE,
    WALK_FIXED,
    Problem,
)


def _program(problem: Problem) -> str:
    declarations, priors = [], []
    for name, prior in problem.priors.items():
        bounds = "lower={}, upper={}".format(*prior.bounds) if prior.bounds else "lower=0"
        family = prior.family.removeprefix("Positive").lower()
        declarations.append(f"real<{bounds}> {name};")
        priors.append(f"{name} ~ {family}({', '.join(map(str, prior.arguments))});")
    text = (Path(__file__).parents[1] / "stan" / f"{problem.name}.stan").read_text()
    text = text.replace("// PARAMETERS", "\n".join(declarations))
    return text.replace("// PRIORS", "\n".join(priors))


def _data(problem: Problem) -> dict[str, Any]:
    data: dict[str, Any] = {"days": problem.days, "tol": TOLERANCE, "mean_floor": MEAN_FLOOR}
    data["y0"] = np.ravel(problem.initial(problem.typical)).tolist()
    for series in problem.series:
        data[f"n_{series.column}"] = series.counts.size
        data[f"{series.column}_days"] = series.days.tolist()
        data[series.column] = series.counts.ravel().tolist()
    if problem.walk:
        data |= WALK_FIXED | {"weeks": len(problem.segments)}
        data["first_mean"], data["first_sd"] = problem.walk.first
    elif problem.switch_days:
        data["first"], data["last"] = problem.switch_days
    if problem.name == "strata":
        data["mixing"] = (CONTACT / POPULATION).tolist()
    return data


def _time_gradient(problem: Problem, job: Job, posterior: Any) -> None:
    # PyStan's own call goes over HTTP. The compiled one still reads the data afresh each time,
    # which sampling does not, so the time of a call that only reads them is taken off.
    module = httpstan.models.import_services_extension_module(posterior.model_name)
    x = np.hstack(list(problem.unconstrained.values())).tolist()
    data = posterior.data
    seconds = seconds_a_call(lambda: module.log_prob_grad(data, x, True))
    reading = seconds_a_call(lambda: module.get_param_names(data))
    gradient = module.log_prob_grad(data, x, True)
    job.report_gradient(seconds - reading, problem.labelled(gradient, problem.typical))


def run(problem: Problem, job: Job) -> None:
    posterior = stan.build(_program(problem), _data(problem), random_seed=job.seed)
    if job.cold:
        with job.off_the_clock():
            _time_gradient(problem, job, posterior)
    job.compiled()
    fit = posterior.sample(
        num_chains=job.chains,
        num_warmup=job.tune,
        num_samples=job.draws,
        delta=TARGET_ACCEPT,
        init=[{name: np.asarray(x).tolist() for name, x in problem.typical.items()}] * job.chains,
    )
    # PyStan interleaves the chains.
    draws = {
        name: fit[name].reshape(*np.shape(typical), job.draws, job.chains).T
        for name, typical in problem.typical.items()
    }
    job.finish(draws, problem, fit["divergent__"])
