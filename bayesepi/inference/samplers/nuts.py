"""NUTS through nutpie, which calls the compiled density with no Python in the loop."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayesepi import _compat
from bayesepi.inference.landscape import Landscape
from bayesepi.inference.samplers.common import Chains, Settings, kept_after_interrupt
from bayesepi.solver import native
from bayesepi.solver.native import DOUBLES, INTEGERS, CFunction
from bayesepi.solver.stepping import Pointer

# nutpie's names, and ArviZ's
_STATS = {
    "logp": "lp",
    "diverging": "diverging",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "energy": "energy",
    "energy_error": "energy_error",
    "mean_tree_accept": "acceptance_rate",
}
OPTIONS: dict[str, Any] = {}


def sample(landscape: Landscape, settings: Settings) -> Chains:
    import nutpie  # It imports ArviZ, which takes seconds.

    geometry, size = landscape.geometry, landscape.density.size
    compiled = _compat.nutpie_model(
        compiled_logp_func=geometry.callback,
        compiled_expand_func=_copy(),
        initial_point_func=lambda seed: landscape.starting_point(np.random.default_rng(seed)),
        user_data=geometry.context,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
    failures = geometry.failures
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,
        **OPTIONS,
    )
    interrupted = False
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        trace, interrupted = sampler.abort(), True
    except BaseException:
        sampler.cancel()
        raise
    trace = _compat.as_datatree(trace)
    if "posterior" not in trace.children:
        raise KeyboardInterrupt
    points = geometry.to_model(trace["posterior"]["z"].to_numpy())
    stats = {ours: trace["sample_stats"][theirs].to_numpy() for theirs, ours in _STATS.items()}
    stats["lp"] = stats["lp"] - geometry.log_jacobian(points)
    chains = Chains(points, stats, geometry.failures - failures)
    if interrupted:
        return kept_after_interrupt(chains, np.isfinite(stats["lp"]).sum(axis=1).tolist())
    return chains


@cache
def _copy() -> CFunction:
    """nutpie's callback from a point to what is stored: here the point itself."""

    def copy(size: int, stored_size: int, point: Pointer, stored: Pointer, context: Pointer) -> int:
        for i in range(size):
            stored[i] = point[i]
        return 0

    signature = types.int64(types.int64, types.int64, DOUBLES, DOUBLES, INTEGERS)
    return CFunction(native.inner(copy), signature, native.source_digest(__file__))
