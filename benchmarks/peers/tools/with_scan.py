"""Fixed-step RK4 in `pytensor.scan`, compiled by Numba and sampled by nutpie."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
from scipy.integrate import solve_ivp

from ..job import Job, seconds_a_call
from ..problems import TARGET_ACCEPT, TOLERANCE, Problem, Values
from ._pymc import build, typical_point


def _rk4_step(problem: Problem, y: Any, p: Any, switch: Any, h: float) -> list:
    def slope(k: tuple, part: float) -> tuple:
        return problem.rates([a + part * h * b for a, b in zip(y, k, strict=True)], 0, p, switch)

    k1 = problem.rates(y, 0, p, switch)
    k2 = slope(k1, 0.5)
    k3 = slope(k2, 0.5)
    k4 = slope(k3, 1.0)
    stages = zip(y, k1, k2, k3, k4, strict=True)
    return [y0 + h / 6 * (a + 2 * (b + c) + d) for y0, a, b, c, d in stages]


def steps_a_day(problem: Problem) -> int:
    """The fewest with which RK4's expected counts are as accurate as SciPy's RK45's.

    Both are compared with a far tighter solve, at the typical values only: that is kind to RK4.
    """
    p, segments = problem.rate_values(problem.typical), problem.segments
    start = np.array(problem.initial(problem.typical))

    def means(path: Any) -> np.ndarray:
        by_state = np.reshape(path, (-1, *start.shape)).swapaxes(0, 1)
        return np.concatenate([series.mean(by_state).ravel() for series in problem.series])

    def adaptive(tolerance: float) -> np.ndarray:
        def slope(t: float, y: np.ndarray, *args: Any) -> np.ndarray:
            return np.ravel(problem.rates(y.reshape(start.shape), t, *args))

        path = [start.ravel()]
        for k, (days, on) in enumerate(segments):
            args = (problem.in_segment(p, k), on)
            options = {"t_eval": days[1:], "args": args, "rtol": tolerance, "atol": tolerance}
            path.extend(solve_ivp(slope, days[[0, -1]], path[-1], **options).y.T)
        return means(path)

    def fixed(steps: int) -> np.ndarray:
        path = [list(start)]
        for k in problem.segment_by_step(steps):
            args = (problem.in_segment(p, k), segments[k][1])
            path.append(_rk4_step(problem, path[-1], *args, 1 / steps))
        return means(path[::steps])

    exact = adaptive(1e-11)

    def error(found: np.ndarray) -> float:
        return np.max(np.abs(found - exact) / (1 + exact))

    allowed = max(error(adaptive(TOLERANCE)), TOLERANCE)
    with np.errstate(all="ignore"):  # too few steps may overflow
        return next(steps for steps in range(1, 200) if error(fixed(steps)) <= allowed)


def _solve(problem: Problem, values: Values, steps: int) -> list:
    initial = [pt.as_tensor(state).astype("float64") for state in problem.initial(values)]
    count, h, segment = len(initial), np.float64(1 / steps), problem.segment_by_step(steps)
    if problem.walk:
        varying, constant = problem.rate_values(values, pt)[segment], []
    else:
        varying = pt.as_tensor(np.array([on for _, on in problem.segments])[segment])
        constant = [values[name] for name in problem.rate_names]

    def step(now: Any, *rest: Any) -> list:
        p, switch = ([now], 0.0) if problem.walk else (rest[count:], now)
        return _rk4_step(problem, rest[:count], p, switch, h)

    # One recurrence a compartment lets PyTensor fuse a whole step into one loop body.
    path = pytensor.scan(
        step,
        sequences=[varying],
        outputs_info=initial,
        non_sequences=constant,
        return_updates=False,
    )
    return [
        pt.concatenate([first[None], later[steps - 1 :: steps]])
        for first, later in zip(initial, path, strict=True)
    ]


def _gradient_call(compiled: Any, x: np.ndarray, gradient: np.ndarray) -> Callable[[], int]:
    """The very function that nutpie samples with, so that nothing is compiled twice."""
    function = compiled.compiled_logp_func.ctypes
    pointer = ctypes.POINTER(ctypes.c_double)
    arrays = [array.ctypes.data_as(pointer) for array in (x, gradient, np.zeros(1))]
    user_data = compiled.user_data.ctypes.data
    return lambda: function(len(x), *arrays, user_data)


def run(problem: Problem, job: Job) -> None:
    with job.off_the_clock():
        steps = steps_a_day(problem)
    job.tell("note", text=f"{steps} steps a day")
    model = build(problem, lambda values: _solve(problem, values, steps))
    compiled = nutpie.compile_pymc_model(model, initial_points=problem.typical, jitter_rvs=set())
    if job.cold:
        with job.off_the_clock():
            names, x = typical_point(problem, model)
            gradient = np.full_like(x, np.nan)
            seconds = seconds_a_call(_gradient_call(compiled, x, gradient))
            job.report_gradient(seconds, problem.labelled(gradient, names))
    job.compiled()
    trace = nutpie.sample(
        compiled,
        draws=job.draws,
        tune=job.tune,
        chains=job.chains,
        cores=job.cores,
        seed=job.seed,
        target_accept=TARGET_ACCEPT,
        adaptation="low_rank" if problem.dense_mass else "diag",
        save_warmup=False,
        progress_bar=False,
    )
    job.finish(trace.posterior, problem, trace.sample_stats["diverging"].values)
