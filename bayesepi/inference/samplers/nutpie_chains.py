"""One run of nutpie's NUTS, which calls the compiled density with no Python in the loop."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numba import types

from bayesepi import _compat
from bayesepi._random import stream
from bayesepi._startup import import_deferring
from bayesepi.compiler import native
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, integers
from bayesepi.inference.reparam.transform import DRAW_COUNTER, Reparameterisation
from bayesepi.inference.samplers.base import Chains, Settings, kept_after_interrupt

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
_SECONDS_BETWEEN_LOOKS = 0.005


def run(
    reparam: Reparameterisation,
    starts: Sequence[np.ndarray],
    settings: Settings,
    counter: np.ndarray,
    keep_if_interrupted: bool = False,
    **options: Any,
) -> Chains:
    """A chain from each of `starts`, which are in the coordinates of `reparam`.

    Each has a sampler of its own, since nutpie does not say which chain it wants a start for.
    Every draw, in tuning too, adds one to `counter`.
    """
    reparam.context[DRAW_COUNTER] = counter.ctypes.data
    waiting, failures = list(enumerate(starts)), reparam.failures
    running: dict[int, Any] = {}
    traces: dict[int, Any] = {}
    interrupted = False
    try:
        while waiting or running:
            while waiting and len(running) < settings.cores:
                chain, start = waiting.pop(0)
                seed = int(stream(settings.seed, f"chain {chain}").integers(2**32))
                running[chain] = _started(reparam, start, settings, seed, options)
            for chain in list(running):
                with suppress(TimeoutError):
                    traces[chain] = running[chain].wait(timeout=_SECONDS_BETWEEN_LOOKS)
                    del running[chain]
    except KeyboardInterrupt:
        if not keep_if_interrupted:
            raise
        interrupted = True
    finally:
        traces |= {chain: sampler.abort() for chain, sampler in running.items()}
    size = len(reparam.centre)
    tuned_chains = [
        each for chain in sorted(traces) if (each := _after_tuning(traces[chain], size))
    ]
    if not tuned_chains:
        raise KeyboardInterrupt
    lengths = [len(each["z"]) for each in tuned_chains]
    # Only an interrupt leaves chains of unequal length, and what pads them is cut off again.
    stats = {
        name: np.stack(
            [
                each[name][np.minimum(np.arange(max(lengths)), len(each[name]) - 1)]
                for each in tuned_chains
            ]
        )
        for name in tuned_chains[0]
    }
    points = reparam.to_model(stats.pop("z"))
    stats["lp"] = stats["lp"] - reparam.log_jacobian(points)
    chains = Chains(points, stats, reparam.failures - failures)
    return kept_after_interrupt(chains, lengths) if interrupted else chains


def _started(
    reparam: Reparameterisation,
    start: np.ndarray,
    settings: Settings,
    seed: int,
    options: dict[str, Any],
) -> Any:
    # nutpie needs ArviZ only for a form of its result that is not asked for here.
    nutpie = import_deferring("nutpie", "arviz")
    size = len(start)
    compiled = _compat.nutpie_model(
        compiled_logp_func=reparam.callback,
        compiled_expand_func=_store(),
        initial_point_func=lambda _: np.array(start),
        user_data=reparam.context,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
    return nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=1,
        cores=1,
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
        **options,
    )


def _after_tuning(trace: Any, size: int) -> dict[str, np.ndarray]:
    """One chain's points, as "z", and its statistics. Empty if it was stopped before it had any."""
    import pyarrow

    def column(table: Any, name: str) -> Any:
        return pyarrow.array(table.column(name))

    for points, stats in zip(*trace.get_arrow_trace(), strict=True):
        kept = ~column(stats, "tuning").to_numpy(False)
        if kept.any():
            by_name = {
                ours: column(stats, theirs).to_numpy(False) for theirs, ours in _STATS.items()
            }
            by_name["z"] = column(points, "z").flatten().to_numpy(False).reshape(-1, size)
            return {name: values[kept] for name, values in by_name.items()}
    return {}


@cache
def _store() -> CFunction:
    """nutpie's callback from each draw to what is stored: here the point itself. It counts them."""

    def store(size: int, _: int, point: Pointer, stored: Pointer, context: Pointer) -> int:
        for i in range(size):
            stored[i] = point[i]
        native.count_one(integers(context[DRAW_COUNTER]))
        return 0

    signature = types.int64(types.int64, types.int64, DOUBLES, DOUBLES, INTEGERS)
    return CFunction(native.jit_internal(store), signature, native.source_digest("inference"))
