"""Findings about the computation: whether the sampler and the solver did their work."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesepi.analysis.convergence import MAX_R_HAT, MIN_ESS, Convergence
from bayesepi.analysis.findings import Finding, Level

_UNUSABLE_R_HAT = 1.05
_UNUSABLE_ESS = 100
_MAX_FAILURES_PER_STEP = 0.01
# An error of this sd in the log-likelihood moves no posterior mean by more than this many sds.
_MAX_SOLVER_ERROR = 0.1
_MAX_LIKELIHOOD_VARIANCE = 3.0
# In posterior sds.
_MAX_SHIFT = 0.5


def convergence(state: Convergence) -> Finding:
    """R-hat and the effective sample size, against the usual limits."""
    if state.converged:
        message = (
            f"The chains have converged: R-hat is at most {state.r_hat:.3f}, with at least "
            f"{state.ess:,.0f} effective draws."
        )
        return Finding("convergence", "passed", message, value=state.r_hat)
    faults, subjects = [], []
    if state.r_hat > MAX_R_HAT:
        faults.append(
            f"R-hat is {state.cited_r_hat} for {state.r_hat_of} (the limit is {MAX_R_HAT})"
        )
        subjects.append(state.r_hat_of)
    if state.ess < MIN_ESS:
        faults.append(f"{state.ess_of} has {state.ess:,.0f} effective draws ({MIN_ESS} are needed)")
        subjects.append(state.ess_of)
    unusable = state.r_hat > _UNUSABLE_R_HAT or state.ess < _UNUSABLE_ESS
    effect = "Any estimate may be far off." if unusable else "The ends of intervals are rough."
    return Finding(
        "convergence",
        "problem" if unusable else "warning",
        f"The chains have not converged: {', and '.join(faults)}. {effect}{state.where_to_look}",
        state.advice,
        tuple(dict.fromkeys(subjects)),
        state.r_hat,
    )


def approximation(share: float) -> Finding:
    """A Laplace fit's draws are independent, so what matters is how near the posterior they are."""
    level: Level = "note" if share >= 0.5 else "warning" if share >= 0.1 else "problem"
    quality = {"note": "close to", "warning": "a rough guide to", "problem": "far from"}[level]
    message = (
        f"This is a normal approximation, {quality} the posterior: importance weights would keep "
        f"{share:.0%} of its draws."
    )
    return Finding("convergence", level, message, "Confirm results with sampler='nuts'.", (), share)


def divergences(state: Convergence, attrs: Mapping[str, Any]) -> Finding:
    """Steps of NUTS that went astray."""
    share = state.divergences / state.draws
    if not share:
        return Finding("divergences", "passed", "No draw diverged.", value=0.0)
    # The sampler may have aimed higher than it was asked to.
    tried = attrs.get("target_accept_used", attrs["target_accept"])
    higher = next((x for x in (0.95, 0.99, 0.999) if x > tried), None)
    advice = f"Fit again with target_accept={higher}." if higher else "Narrow the widest priors."
    if state.diverges_often:
        return Finding("divergences", "warning", state.diverged, advice, (), share)
    advice = (
        f"So few matter only for the far tails. To be rid of them, {advice[0].lower()}{advice[1:]}"
    )
    return Finding("divergences", "note", state.diverged, advice, (), share)


def failed_solves(count: int, steps: int) -> Finding:
    """The `count` of proposals for which the model had no solution, in a sampler's `steps`."""
    if not (count := int(count)):
        return Finding("failed_solves", "passed", "No solve failed.", value=0.0)
    advice = "Narrow the priors so as to rule it out. If none is flat, be.prior_predictive names the cause."
    many = count > _MAX_FAILURES_PER_STEP * steps
    effect = (
        "The posterior may end where the model fails, not where the data or priors put it."
        if many
        else "A few are usual while a sampler tunes."
    )
    return Finding(
        "failed_solves",
        "warning" if many else "note",
        f"The model had no solution at {count:,} proposed point{'s' * (count > 1)} in {steps:,} "
        f"steps. {effect}",
        advice if many else "",
        value=count,
    )


def solver_error(fitted: np.ndarray, tighter: np.ndarray, tolerance: float) -> Finding:
    """Compare some draws' log-likelihoods at the fit's `tolerance` and at a tighter one."""
    errors = fitted - tighter
    advice = f"In Python, set model.tolerance = {tolerance / 100:g} and fit again."
    if lost := np.count_nonzero(~np.isfinite(errors)):
        message = (
            f"{lost} of {errors.size} draws have no solution at a tighter tolerance, so the "
            "solver's error is unknown."
        )
        return Finding("solver_error", "warning", message, advice)
    size = float(np.sqrt(np.mean(errors**2)))
    message = (
        f"Solving {errors.size} draws again at a tighter tolerance moves their log-likelihood by "
        f"{size:.1g}"
    )
    if size <= _MAX_SOLVER_ERROR:
        return Finding("solver_error", "passed", f"{message}, which is harmless.", value=size)
    message += ", enough to shift the posterior."
    return Finding("solver_error", "problem" if size > 1 else "warning", message, advice, (), size)


def particles(count: int, variance: float) -> Finding:
    """How noisy the filter's estimate of the log likelihood was, at typical draws."""
    message = f"With {count:,} particles, the log likelihood has an sd of {variance**0.5:.1f}"
    if variance <= _MAX_LIKELIHOOD_VARIANCE:
        return Finding("particles", "passed", f"{message}, which is low enough.", value=variance)
    return Finding(
        "particles",
        "warning",
        f"{message}. Chains then stick at lucky estimates, and may miss part of the posterior.",
        "Raise particles=. If that is too slow, see with be.particle_filter which reports are hard to "
        "explain, and allow them more noise. Large counts are better fitted by the deterministic model.",
        value=variance,
    )


def step_size(gains: np.ndarray, quantities: Mapping[str, np.ndarray], dt: float) -> Finding:
    """`gains` has what halving the step adds to each draw's log likelihood.

    A small change g in the log likelihood moves a posterior mean by its covariance with g. The error
    falls in proportion to the step, so no step at all would move it twice as far as half of one.
    """
    is_known = np.isfinite(gains)
    if is_known.sum() < max(len(gains) / 2, 10):
        message = "The filter fails too often, or there are too few draws, to test the step size."
        return Finding("step_size", "note", message, f"Compare with a fit at dt={dt / 4:.4g}.")
    gains, shifts = gains[is_known] - gains[is_known].mean(), {}
    for name, draws in quantities.items():
        if np.isfinite(draws).all() and (sd := draws[is_known].std()) > 0:
            terms = 2 * gains * (draws[is_known] - draws[is_known].mean()) / sd
            if abs(terms.mean()) > max(_MAX_SHIFT, 3 * terms.std() / np.sqrt(len(terms))):
                shifts[name] = terms.mean()
    if not shifts:
        message = f"Halving the step of {dt:.4g} moves no estimate by much."
        return Finding("step_size", "passed", message, value=0.0)
    worst = max(shifts, key=lambda name: abs(shifts[name]))
    return Finding(
        "step_size",
        "warning",
        f"The step of {dt:.4g} is long enough to matter: with very short ones, {worst} would be "
        f"{'higher' if shifts[worst] > 0 else 'lower'} by about {abs(shifts[worst]):.1f} of its sd. Each "
        "stage lasts about half a step longer than its rate says.",
        f"Fit again with m.stochastic(dt={dt / 4:.4g}), unless the step is part of your model.",
        tuple(shifts),
        abs(shifts[worst]),
    )
