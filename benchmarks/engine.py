"""On SEIR+CAQ: a gradient against `pytensor.scan`, `pm.ode` and a solve; Gibbs against PyMC's.

python -m benchmarks.engine
"""

import numpy as np
import nutpie
import pymc as pm

import bayesepi as be
from bayesepi.inference.landscape import Landscape, explore
from bayesepi.inference.problem import Problem
from bayesepi.inference.samplers.gibbs import Chain

from .peers import problems
from .peers.tools import _pymc, with_bayesepi, with_pm_ode, with_scan
from .timing import best_times, native_call

REFERENCE = problems.seir_caq()


def inputs() -> tuple:
    priors = {name: _pymc.distribution(prior) for name, prior in REFERENCE.priors.items()}
    return with_bayesepi.INPUTS["seir_caq"](REFERENCE, priors)


def typical(landscape: Landscape) -> np.ndarray:
    return np.array(
        [REFERENCE.priors[name].unconstrained for name in landscape.coordinates.unknowns]
    )


def errors(problem: Problem) -> tuple[float, dict[int, float]]:
    """The largest relative error of the expected counts: ours, and RK4's by its steps a day."""
    params = {name: x for name, x in REFERENCE.typical.items() if name in problem.params}
    ours = be.simulate(be.models.seir_caq(), params, REFERENCE.days)["confirmed"].values[1:]
    rates = [REFERENCE.typical[name] for name in REFERENCE.rate_names]

    def rk4(steps: int) -> np.ndarray:
        path = [list(REFERENCE.initial(REFERENCE.typical))]
        for _ in range(REFERENCE.days * steps):
            path.append(with_scan._rk4_step(REFERENCE, path[-1], rates, 0.0, 1 / steps))
        return REFERENCE.series[0].mean(np.array(path[::steps]).T)

    exact = rk4(512)
    return np.abs(ours / exact - 1).max(), {
        n: np.abs(rk4(n) / exact - 1).max() for n in range(1, 40)
    }


def gradients(landscape: Landscape) -> None:
    error, by_steps = errors(landscape.problem)
    # The most steps that are still less accurate than ours: any doubt goes to scan.
    steps = max(n for n, theirs in by_steps.items() if theirs >= error)
    print(f"Relative error: ours {error:.1e}; RK4 at {steps} steps a day {by_steps[steps]:.1e}")
    model = _pymc.build(REFERENCE, lambda values: with_scan._solve(REFERENCE, values, steps))
    compiled = nutpie.compile_pymc_model(model)
    names, x = _pymc.typical_point(REFERENCE, model)
    theirs, point, density = np.empty_like(x), typical(landscape), landscape.density
    ode = _pymc.build(REFERENCE, lambda values: with_pm_ode._solve(REFERENCE, values))
    ode_function = ode.logp_dlogp_function(ravel_inputs=True)
    ode_function.set_extra_values({})
    seconds = best_times(
        {
            "bayesepi, log density": native_call(density.value_program, point),
            "bayesepi, with gradient": native_call(density.gradient_program, point),
            "scan, with gradient": with_scan._gradient_call(compiled, x, theirs),
            "pm.ode, with gradient": lambda: ode_function(x),
        }
    )
    ours = dict(zip(landscape.coordinates.unknowns, density.with_gradient(point)[1], strict=True))
    np.testing.assert_allclose([ours[name] for name in names], theirs, rtol=1e-3, atol=1e-3)
    for name, time_ in seconds.items():
        print(f"{name:26}{1e6 * time_:10.1f} µs{time_ / seconds['bayesepi, with gradient']:9.2f} x")


def sweeps(landscape: Landscape) -> None:
    chain, record = (
        Chain(landscape, np.random.default_rng(1)),
        np.empty((200, landscape.density.size + 2)),
    )
    *arguments, start = inputs()
    with be.build(*arguments, start) as model:
        step = pm.step_methods.CompoundStep(
            [pm.Metropolis([rv], tune=False) for rv in model.free_RVs]
        )
    point = dict(
        zip((v.name for v in model.value_vars), map(np.array, typical(landscape)), strict=True)
    )
    for method, scale in zip(step.methods, chain.scales, strict=True):
        method.scaling = np.array([scale])

    def metropolis() -> None:
        point.update(step.step(point)[0])

    seconds = best_times({"gibbs": lambda: chain.advance(record), "pm.Metropolis": metropolis}, 100)
    ours, theirs = seconds["gibbs"] / len(record), seconds["pm.Metropolis"]
    print(
        f"A sweep: gibbs {1e6 * ours:.0f} µs, pm.Metropolis {1e6 * theirs:.0f} µs, {theirs / ours:.1f} x"
    )


if __name__ == "__main__":
    model, *rest = inputs()
    found = explore(Problem(model.structure, *rest), seed=1)
    gradients(found)
    sweeps(found)
