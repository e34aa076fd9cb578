"""`pm.ode.DifferentialEquation`, sampled by PyMC's NUTS in one process a chain.

The solver runs in Python, so nutpie's threads would only queue for the interpreter.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.hmc.quadpotential import QuadPotentialFullAdapt
from scipy.integrate import odeint

from ..job import Job, seconds_a_call
from ..problems import TARGET_ACCEPT, TOLERANCE, Problem, Values
from ._pymc import build, typical_point


class _Equation(pm.ode.DifferentialEquation):
    """The stock class takes no tolerance, and would be held to SciPy's 1.5e-8."""

    tolerance: float

    def _simulate(self, y0: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solution = odeint(
            self._system,
            np.concatenate([y0, self._sens_ic]),
            self._augmented_times,
            args=(np.concatenate([y0, theta]),),
            rtol=self.tolerance,
            atol=self.tolerance,
        )[1:]
        states, sensitivities = np.split(solution, [self.n_states], axis=1)
        return states.copy(), sensitivities.reshape(self.n_times, self.n_states, -1).copy()


def _slope(rates: Any, shape: tuple[int, ...], switch: float, y: Any, t: Any, p: Any) -> Any:
    return pt.stack(rates(y.reshape(shape), t, p, switch)).ravel()


def _solve(problem: Problem, values: Values, tolerance: float = TOLERANCE) -> Any:
    shape = problem.state_shape

    @cache
    def solver(first: float, last: float, switch: float) -> _Equation:
        equation = _Equation(
            partial(_slope, problem.rates, shape, switch),
            np.arange(first, last) + 1,
            n_states=int(np.prod(shape)),
            n_theta=len(problem.rate_names),
            t0=first,
        )
        equation.tolerance = tolerance
        return equation

    p = problem.rate_values(values, pt)
    pieces = [pt.stack(problem.initial(values)).reshape((1, -1))]
    for k, (days, switch) in enumerate(problem.segments):
        # A walk's weeks differ only in their rate, so they share one compiled equation.
        stretch = (0.0, days[-1] - days[0], 0.0) if problem.walk else (days[0], days[-1], switch)
        pieces.append(solver(*stretch)(pieces[-1][-1], problem.in_segment(p, k)))
    return pt.concatenate(pieces).reshape((-1, *shape)).swapaxes(0, 1)


def run(problem: Problem, job: Job) -> None:
    with build(problem, partial(_solve, problem)) as model:
        names, x = typical_point(problem, model)
        dense = QuadPotentialFullAdapt(len(x), x, np.eye(len(x)), 10, rng=job.seed)
        step = pm.NUTS(
            target_accept=TARGET_ACCEPT,
            potential=dense if problem.dense_mass else None,
            # Numba is very slow to compile 53 chained solves, so only the equation is compiled.
            compile_kwargs={"mode": "FAST_COMPILE"} if problem.walk else None,
            initial_point={
                model.rvs_to_values[model[n]].name: np.array(problem.unconstrained[n])
                for n in names
            },
        )
        call = partial(step._logp_dlogp_func._pytensor_function, x)
        _, gradient = call()  # Numba compiles on the first call
        if job.cold:
            with job.off_the_clock():
                job.report_gradient(seconds_a_call(call), problem.labelled(gradient, names))
        job.compiled()
        trace = pm.sample(
            job.draws,
            tune=job.tune,
            chains=job.chains,
            cores=job.cores,
            step=step,
            initvals=problem.typical,
            random_seed=job.seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    job.finish(trace.posterior, problem, trace.sample_stats["diverging"].values)
