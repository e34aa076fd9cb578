"""On SEIR+CAQ: a gradient against `pytensor.scan`, `pm.ode` and a solve; Gibbs against PyMC's.

python -m benchmarks.engine
"""

import warnings
from collections.abc import Callable
from itertools import takewhile

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import bayesepi as be
from bayesepi.inference.mode_search import Modes, find_modes
from bayesepi.inference.samplers.gibbs import Chain
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm import interpreter
from bayesepi.solver.vm.assembler import Program

from .peers import problems
from .peers.tools import _pymc, with_bayesepi, with_pm_ode, with_scan
from .timing import best_times, native_call

REFERENCE = problems.seir_caq()
SCIPYS_TOLERANCE = 1.49012e-8


def inputs() -> tuple:
    priors = {name: _pymc.distribution(prior) for name, prior in REFERENCE.priors.items()}
    return with_bayesepi.INPUTS["seir_caq"](REFERENCE, priors)


def typical(modes: Modes) -> np.ndarray:
    return np.array([REFERENCE.priors[name].unconstrained for name in modes.coordinates.unknowns])


def rk4(steps: int) -> np.ndarray:
    """The expected counts at the typical values."""
    rates = [REFERENCE.typical[name] for name in REFERENCE.rate_names]
    path = [list(REFERENCE.initial(REFERENCE.typical))]
    for _ in range(REFERENCE.days * steps):
        path.append(with_scan._rk4_step(REFERENCE, path[-1], rates, 0.0, 1 / steps))
    return REFERENCE.series[0].mean(np.array(path[::steps]).T)


def pm_ode(tolerance: float) -> np.ndarray:
    values = {name: np.float64(value) for name, value in REFERENCE.typical.items()}
    path = with_pm_ode._solve(REFERENCE, values, tolerance).eval(mode="FAST_COMPILE")
    return REFERENCE.series[0].mean(path)


def of_equal_accuracy(problem: Problem) -> tuple[int, float]:
    """RK4's steps a day and `pm.ode`'s tolerance: the last that leave each less accurate than ours."""
    params = {name: x for name, x in REFERENCE.typical.items() if name in problem.params}
    exact = rk4(512)

    def error(counts: np.ndarray) -> float:
        return np.abs(counts / exact - 1).max()

    ours = error(be.simulate(be.models.seir_caq(), params, REFERENCE.days)["confirmed"].values[1:])
    *_, steps = takewhile(lambda n: error(rk4(n)) >= ours, range(1, 40))
    *_, tolerance = takewhile(lambda x: error(pm_ode(x)) >= ours, np.logspace(-4, -10, 13))
    print(
        f"Relative error: ours {ours:.1e}; RK4 at {steps} steps a day {error(rk4(steps)):.1e}; "
        f"pm.ode at {tolerance:.1e} {error(pm_ode(tolerance)):.1e}, and as it ships "
        f"{error(pm_ode(SCIPYS_TOLERANCE)):.1e}"
    )
    return steps, tolerance


def pm_ode_gradient(tolerance: float, x: np.ndarray) -> Callable:
    model = _pymc.build(REFERENCE, lambda values: with_pm_ode._solve(REFERENCE, values, tolerance))
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return lambda: function(x)


def gradients(modes: Modes) -> None:
    steps, tolerance = of_equal_accuracy(modes.problem)
    model = _pymc.build(REFERENCE, lambda values: with_scan._solve(REFERENCE, values, steps))
    compiled = nutpie.compile_pymc_model(model)
    names, x = _pymc.typical_point(REFERENCE, model)
    theirs, point, density = np.empty_like(x), typical(modes), modes.density
    seconds = best_times(
        {
            "bayesepi": native_call(density.gradient_program, point),
            "bayesepi, no gradient": native_call(density.value_program, point),
            "scan, as accurate": with_scan._gradient_call(compiled, x, theirs),
            "pm.ode, as accurate": pm_ode_gradient(tolerance, x),
            "pm.ode, as it ships": pm_ode_gradient(SCIPYS_TOLERANCE, x),
        },
        rounds=200,
    )
    ours = dict(zip(modes.coordinates.unknowns, density.with_gradient(point)[1], strict=True))
    np.testing.assert_allclose([ours[name] for name in names], theirs, rtol=1e-3, atol=1e-3)
    for name, time_ in seconds.items():
        print(f"{name:26}{1e6 * time_:10.1f} µs{time_ / seconds['bayesepi']:9.2f} x")


def profile(modes: Modes) -> None:
    """Where a gradient's time goes, from runs that leave out less and less of it."""

    def without(*kinds: int) -> Callable:
        def blank(rows: np.ndarray) -> None:
            rows[np.isin(rows[:, interpreter.KIND], kinds), :2] = interpreter.RETURN, 0

        return native_call(modes.density.gradient_program.edited(blank), typical(modes))

    x = pt.tensor(shape=(1,))
    parts = {
        "the call from Python": native_call(Program([x], [x]), np.zeros(1)),
        "priors and likelihood": without(interpreter.SOLVE, interpreter.SOLVE_BACK),
        "the solve": without(interpreter.SOLVE_BACK),
        "the adjoint": without(),
    }
    seconds = np.diff(list(best_times(parts, rounds=200).values()), prepend=0)
    print("; ".join(f"{name} {1e6 * x:.1f} µs" for name, x in zip(parts, seconds, strict=True)))


def sweeps(modes: Modes) -> None:
    chain, record = (
        Chain(modes, np.random.default_rng(1), raw=True),
        np.empty((200, modes.density.size + 2)),
    )
    *arguments, start = inputs()
    with be.build(*arguments, start) as model:
        step = pm.step_methods.CompoundStep(
            [pm.Metropolis([rv], tune=False) for rv in model.free_RVs]
        )
    point = dict(
        zip((v.name for v in model.value_vars), map(np.array, typical(modes)), strict=True)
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
    warnings.filterwarnings("ignore", module="pytensor")  # About pm.ode's old interface.
    model, *rest = inputs()
    found = find_modes(Problem(model.structure, *rest), seed=1)
    gradients(found)
    profile(found)
    sweeps(found)
