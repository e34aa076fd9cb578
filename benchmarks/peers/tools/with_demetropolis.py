"""SciPy's `odeint` on a Numba right-hand side, sampled without gradients by DEMetropolisZ."""

from functools import partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy.integrate import odeint

from ..job import Job, seconds_a_call
from ..problems import TOLERANCE, Problem, Values
from ._pymc import build, typical_point

# A Metropolis step is far cheaper than a NUTS draw and worth far less, so nobody runs as few.
STEPS_A_DRAW = 10


class _Solve(Op):
    def __init__(self, problem: Problem) -> None:
        self.rates = numba.njit(cache=True)(problem.rates)
        self.shape, self.segments = problem.state_shape, problem.segments
        self.in_segment = problem.in_segment

    def make_node(self, initial: Any, p: Any) -> Apply:
        return Apply(self, [initial, p], [pt.dmatrix()])

    def _stratified(self, y: np.ndarray, *rest: Any) -> np.ndarray:
        return np.concatenate(self.rates(y.reshape(self.shape), *rest))

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        initial, p = inputs
        slope = self.rates if len(self.shape) == 1 else self._stratified
        pieces = [initial[None]]
        for k, (days, on) in enumerate(self.segments):
            args = (self.in_segment(p, k), on)
            path = odeint(slope, pieces[-1][-1], days, args, rtol=TOLERANCE, atol=TOLERANCE)
            pieces.append(path[1:])
        outputs[0][0] = np.concatenate(pieces)


def _solve(problem: Problem, values: Values) -> Any:
    initial = pt.stack(problem.initial(values)).astype("float64").ravel()
    path = _Solve(problem)(initial, problem.rate_values(values, pt))
    return path.reshape((-1, *problem.state_shape)).swapaxes(0, 1)


def run(problem: Problem, job: Job) -> None:
    job.tell("note", text=f"{STEPS_A_DRAW} steps a draw; timed without a gradient")
    with build(problem, partial(_solve, problem)) as model:
        _, x = typical_point(problem, model)
        step = pm.DEMetropolisZ(tune="scaling")
        # The step's own function solves twice, at the proposal and at the present point.
        call = partial(step.delta_logp, x, x)
        call()  # Numba compiles on the first call
        if job.cold:
            with job.off_the_clock():
                job.report_gradient(seconds_a_call(call) / 2, None, 2 * STEPS_A_DRAW)
        job.compiled()
        trace = pm.sample(
            job.draws * STEPS_A_DRAW,
            tune=job.tune * STEPS_A_DRAW,
            chains=job.chains,
            cores=job.cores,
            step=step,
            initvals=problem.typical,
            random_seed=job.seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    job.finish(trace.posterior.isel(draw=slice(None, None, STEPS_A_DRAW)), problem)
