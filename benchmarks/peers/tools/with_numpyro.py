"""NumPyro with diffrax's Tsit5, in double precision, one XLA device a chain."""

from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import potential_energy

from ..job import Job, seconds_a_call
from ..problems import TARGET_ACCEPT, TOLERANCE, Prior, Problem, Values

# The fewest that keep the walk's expected counts within the tolerance, at the typical values.
WALK_STEPS_A_DAY = 2


def _distribution(prior: Prior) -> dist.Distribution:
    if prior.family == "PositiveNormal":
        return dist.TruncatedNormal(*prior.arguments, low=0.0)
    return getattr(dist, prior.family)(*prior.arguments)


def _solve(problem: Problem, values: Values) -> jax.Array:
    def slope(t: Any, y: jax.Array, p: jax.Array) -> jax.Array:
        switch = sum((-1.0) ** k * (t >= day) for k, day in enumerate(problem.switch_days))
        return jnp.stack(problem.rates(y, t, p, switch))

    jumps = jnp.array(problem.switch_days, float) if problem.switch_days else None
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Tsit5(scan_kind="lax"),
        t0=0.0,
        t1=float(problem.days),
        dt0=0.1,
        y0=jnp.array(problem.initial(values)),
        args=problem.rate_values(values, jnp),
        saveat=diffrax.SaveAt(ts=jnp.arange(problem.days + 1.0)),
        stepsize_controller=diffrax.PIDController(TOLERANCE, TOLERANCE, jump_ts=jumps),
        # With so few parameters this is about as fast as the reverse mode, and quicker to compile.
        adjoint=diffrax.ForwardMode(),
        max_steps=1024,
        throw=False,  # a failed solve is a rejected step
    )
    return solution.ys.swapaxes(0, 1)


def _solve_walk(problem: Problem, values: Values) -> jax.Array:
    """Tsit5 with fixed steps, which end on the weekly jumps.

    In reverse mode this is several times as fast as `diffeqsolve`, by the year or by the week.
    """

    @partial(jax.checkpoint, prevent_cse=False)  # repeating the stages is quicker than storing them
    def step(y: jax.Array, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        stage, slopes = y, []
        for row in diffrax.Tsit5.tableau.a_lower:  # its last row gives the step's end
            slopes.append(jnp.stack(problem.rates(stage, 0.0, [beta], 0.0)))
            stage = y + sum(a * k for a, k in zip(row, slopes, strict=True)) / WALK_STEPS_A_DAY
        return stage, stage

    first = jnp.array(problem.initial(values))
    rates = problem.rate_values(values, jnp)[problem.segment_by_step(WALK_STEPS_A_DAY)]
    _, later = jax.lax.scan(step, first, rates)
    return jnp.concatenate([first[None], later])[::WALK_STEPS_A_DAY].T


def _model(problem: Problem) -> None:
    values = {n: numpyro.sample(n, _distribution(prior)) for n, prior in problem.priors.items()}
    if problem.walk:
        shape = problem.walk.typical.shape
        log_beta = numpyro.sample(
            "log_beta", dist.ImproperUniform(dist.constraints.real, (), shape)
        )
        steps = dist.Normal(0.0, values["beta_scale"]).log_prob(jnp.diff(log_beta))
        numpyro.factor("walk", dist.Normal(*problem.walk.first).log_prob(log_beta[0]) + steps.sum())
        path = _solve_walk(problem, values | {"log_beta": log_beta})
    else:
        path = _solve(problem, values)
    for series in problem.series:
        shape = 1 / values[series.overdispersion]
        noise = dist.NegativeBinomial2(series.mean(path), shape, validate_args=False)
        numpyro.sample(series.column, noise, obs=series.counts)


def _time_gradient(problem: Problem, job: Job) -> None:
    x, unravel = ravel_pytree(problem.unconstrained)

    def log_density(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        value = -potential_energy(_model, (problem,), {}, unravel(x))
        return value, value

    differentiate = jax.grad if problem.walk else jax.jacfwd
    both = jax.jit(differentiate(log_density, has_aux=True))
    seconds = seconds_a_call(lambda: both(x)[0].block_until_ready())
    job.report_gradient(seconds, problem.by_scalar(unravel(both(x)[0])))


def run(problem: Problem, job: Job) -> None:
    numpyro.set_host_device_count(job.chains)
    numpyro.enable_x64()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if problem.walk:
        job.tell("note", text=f"{WALK_STEPS_A_DAY} fixed steps a day")
    if job.cold:
        with job.off_the_clock():
            _time_gradient(problem, job)

    def in_parallel(chain: Callable) -> Callable:
        def run_chains(starts: Any) -> Any:
            # NumPyro's own "parallel" leaves the axis unnamed. JAX then names it by a memory
            # address, and the persistent cache never hits.
            program = jax.pmap(chain, axis_name="chain").lower(starts).compile()
            job.compiled()
            return program(starts)

        return run_chains

    kernel = NUTS(
        partial(_model, problem),
        target_accept_prob=TARGET_ACCEPT,
        dense_mass=problem.dense_mass,
        init_strategy=init_to_value(values=problem.typical),
        forward_mode_differentiation=not problem.walk,
    )
    mcmc = MCMC(
        kernel,
        num_warmup=job.tune,
        num_samples=job.draws,
        num_chains=job.chains,
        chain_method=in_parallel,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(job.seed))
    draws = jax.block_until_ready(mcmc.get_samples(group_by_chain=True))
    job.finish(draws, problem, mcmc.get_extra_fields()["diverging"])
