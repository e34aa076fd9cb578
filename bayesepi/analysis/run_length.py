"""Whether chains that have not converged are worth running for longer. The clock plays no part."""

import xarray as xr

from bayesepi.analysis.convergence import MIN_ESS, Convergence, mixing_table, scalars

MAX_LENGTH = 16
"""How many times its first length a run may reach."""
# Where paths are long, this many leapfrog steps a chain end a run sooner.
_MAX_STEPS = 1_000_000
# New coordinates are learnt at each doubling, so the pace so far may improve by about this much.
_HOPED_FOR_GAIN = 2
_FAR_APART, _SETTLED = 1.2, 1.05

_SIMPLIFY = "Fix or narrow the priors of parameters that the data cannot tell apart."


def reason_to_stop(
    state: Convergence, unknowns: xr.Dataset, steps_per_draw: float, length: int
) -> str | None:
    """Why to give up, and what to do instead; None to double the run.

    `unknowns` holds its draws, thinned by `length`, the multiple of the first length that it has reached.
    """
    draws = unknowns.sizes["draw"] * length
    opening = f"Sampling stopped at {draws:,} draws a chain"
    if state.r_hat > _FAR_APART and _each_chain_has_settled(unknowns, state.r_hat_of):
        return (
            f"{opening}: each chain has settled, but not on the same values of {state.r_hat_of}. "
            "The posterior has separate modes, which a longer run cannot weigh. Rule out the wrong "
            "one by a prior, or fit each under a prior of its own and report both."
        )
    room = min(MAX_LENGTH / length, _MAX_STEPS / (steps_per_draw * draws))
    if length == MAX_LENGTH:
        return f"{opening}, the most that it makes unasked. {_SIMPLIFY}"
    if room < 2:
        return (
            f"{opening}: a draw takes {steps_per_draw:,.0f} gradients, which is a sign of a thin, "
            f"curved posterior. {_SIMPLIFY}"
        )
    if state.ess * room * _HOPED_FOR_GAIN < MIN_ESS:
        return (
            f"{opening}: {state.ess_of} moves so slowly that it would need over "
            f"{MIN_ESS / max(state.ess, 1):.0f} times as many. {_SIMPLIFY}"
        )
    return None


def _each_chain_has_settled(unknowns: xr.Dataset, name: str) -> bool:
    chains = (xr.Dataset({"x": (("chain", "draw"), [c])}) for c in dict(scalars(unknowns))[name])
    return all(mixing_table(chain)["r_hat"].item() < _SETTLED for chain in chains)
