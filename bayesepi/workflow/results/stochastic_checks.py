"""Whether a stochastic model's step is short enough, and whether a deterministic one should be one."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayesepi._cores import usable_cores
from bayesepi._errors import FitWarning
from bayesepi._random import stream
from bayesepi.analysis import computation, convergence
from bayesepi.analysis.findings import Finding
from bayesepi.inference.particles.filtering import Filter, Layout
from bayesepi.workflow.results.posterior import Posterior

_DRAWS, _DRAWS_COUNTED = 200, 20
_FEW_INFECTIONS = 500


def step_size(posterior: Posterior) -> Finding:
    """Filter some draws again, with their steps as they were and halved."""
    problem, draws = posterior.problem, posterior.draws(_DRAWS)
    if problem.structure.discrete:
        return Finding("step_size", "passed", "A discrete model's step is part of it.", value=0.0)
    layout, values = Layout(problem), problem.parameters.values(draws.free_values, problem.axis)
    inputs = [
        layout.inputs({n: x[k % len(x)] for n, x in values.items()}) for k in range(len(draws))
    ]

    def filtered(finer: int) -> np.ndarray:
        filter_ = Filter(layout, int(posterior.attrs["particles"]), finer=finer)
        keys = stream(posterior.seed(), f"steps {finer}").integers(2**63, size=len(inputs))
        return np.array([filter_(x, int(key)) for x, key in zip(inputs, keys, strict=True)])

    with ThreadPoolExecutor(min(usable_cores(), 2)) as pool:
        fitted, halved = pool.map(filtered, (1, 2))
    estimated = posterior.estimates.drop_vars(list(problem.assumptions())).sel(
        draw=draws.coords["draw"]
    )
    quantities = {name: x.ravel() for name, x in convergence.scalars(estimated)}
    if any(flow.infection for flow in problem.structure.flows):
        quantities["R0"] = draws.r0().to_numpy().ravel()
    with np.errstate(invalid="ignore"):
        return computation.step_size(halved - fitted, quantities, problem.structure.dt or 1.0)


def small_outbreak(posterior: Posterior) -> list[Finding]:
    """Few reports may stand for many infections, so it is the model's that are counted."""
    problem, s = posterior.problem, posterior.problem.structure
    infections = {flow.name for flow in s.flows if flow.infection}
    counts = [
        x for x in problem.observers.values() if x.family.whole and not x.reports.unit.is_part
    ]
    if s.is_stochastic or s.derivatives or not infections or None in infections:
        return []
    if not any(each.observed.max() < _FEW_INFECTIONS for each in counts):
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Another finding counts what fails.
        curves = posterior.outlook(draws=_DRAWS_COUNTED).trajectories().median(("chain", "draw"))
    total = sum(float(curves[name].sum()) for name in infections)
    if not total < _FEW_INFECTIONS:
        return []
    return [
        Finding(
            "small_outbreak",
            "note",
            f"The fit has about {total:,.0f} infections in all. With so few, chance shapes the epidemic "
            "itself, which a deterministic model leaves out, so its intervals are too narrow.",
            "Fit model.stochastic() instead.",
            value=total,
        )
    ]
