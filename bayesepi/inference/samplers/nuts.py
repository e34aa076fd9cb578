"""NUTS through nutpie, which calls the compiled density with no Python in the loop."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numba import types

from bayesepi import _compat
from bayesepi.inference.geometry import Geometry
from bayesepi.inference.landscape import Landscape
from bayesepi.inference.learning import improved
from bayesepi.inference.parameter_set import stream
from bayesepi.inference.samplers.common import Chains, Settings, kept_after_interrupt, status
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
# Shares of `tune`: each pilot adapts, then draws. The last run adapts for the rest.
_PILOT_TUNE, _PILOT_DRAWS = 0.06, 0.18
_LEAST_TUNE_FOR_PILOTS = 300
# With fewer leapfrog steps a draw, and less correlation between draws, another pilot gains nothing.
_FEW_STEPS, _LITTLE_CORRELATION = 9, 0.5
# A narrow direction turns back before a wide one has moved, so short paths are worth extending.
_LEAST_DEPTH = 3
# Early coordinates can be poor, and then a long trajectory buys little.
_PILOT_DEPTHS = (6, 6, 7)
_MOST_PILOT_DRAWS = 500
# A draw that diverges or accepts less than this has met a part that the step is too long for.
_STALLED_BELOW, _MOST_STALLED = 0.3, 0.02

Start = Callable[[np.random.Generator], np.ndarray]


def sample(landscape: Landscape, settings: Settings) -> Chains:
    """Part of the warm-up goes on pilot runs, from which better coordinates are learnt."""
    geometry, tune = landscape.geometry, settings.tune
    start: Start = landscape.starting_point
    pilots: list[Chains] = []

    def learn() -> tuple[Geometry, Start]:
        points = [
            pilot.points[:, :: -(-pilot.points.shape[1] // _MOST_PILOT_DRAWS)] for pilot in pilots
        ]
        pooled = np.concatenate(points, axis=1)
        better = improved(geometry, landscape.coordinates, pooled)
        # Starts drawn from the last run alone would, run by run, lose a mode by chance.
        starts = (
            _by_mode(landscape, pooled)
            if len(landscape.modes) > 1
            else [np.concatenate(points[-1])]
        )
        return better, partial(_one_of, [better.from_model(each) for each in starts])

    has_pilots = tune >= _LEAST_TUNE_FOR_PILOTS and geometry.matrix is not None
    for turn, depth in enumerate(_PILOT_DEPTHS if has_pilots else ()):
        lengths = {
            "tune": round(_PILOT_TUNE * settings.tune),
            "draws": round(_PILOT_DRAWS * settings.tune),
        }
        seed = int(stream(settings.seed, f"pilot {turn}").integers(2**32))
        with status(f"Warming up, round {turn + 1}", settings.progress):
            brief = replace(settings, **lengths, seed=seed, progress=False)
            pilots.append(_run(geometry, start, brief, maxdepth=depth))
            tune -= sum(lengths.values())
            if _mixes_freely(pilots[-1]):
                break
            geometry, start = learn()
    attempts: list[Chains] = []
    for attempt in (1, 2):
        # A bend fits worst in the tails, which a step tuned to the bulk would not survive.
        accept = 1 - (1 - settings.target_accept) * (0.4**attempt if geometry.bend else 1)
        last = replace(settings, tune=tune, target_accept=accept)
        attempts.append(
            _run(geometry, start, last, keep_if_interrupted=True, mindepth=_LEAST_DEPTH)
        )
        pilots.append(attempts[-1])
        is_last = not geometry.bend or attempt == 2 or "interrupted" in attempts[-1].attrs
        if is_last or _stalled_share(attempts[-1]) <= _MOST_STALLED:
            break
        geometry, start = learn()  # It met a region that the pilots had not seen.
    chains = (
        attempts[-1] if "interrupted" in attempts[-1].attrs else min(attempts, key=_stalled_share)
    )
    chains.failed_solves = sum(run.failed_solves for run in pilots)
    return chains


def _mixes_freely(pilot: Chains) -> bool:
    jumps = np.mean(np.diff(pilot.points, axis=1) ** 2, axis=(0, 1))
    is_loose = jumps > 2 * (1 - _LITTLE_CORRELATION) * pilot.points.var(axis=(0, 1))
    return bool(pilot.stats["n_steps"].mean() < _FEW_STEPS and is_loose.all())


def _stalled_share(chains: Chains) -> float:
    return np.mean(chains.stats["diverging"] | (chains.stats["acceptance_rate"] < _STALLED_BELOW))


def _by_mode(landscape: Landscape, points: np.ndarray) -> list[np.ndarray]:
    points = np.concatenate(points)
    z = landscape.geometry.from_model(points)
    nearest = np.argmin([np.linalg.norm(z - mode, axis=1) for mode in landscape.modes], axis=0)
    return [points[nearest == mode] for mode in np.unique(nearest)]


def _one_of(groups: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    points = groups[rng.integers(len(groups))]
    return points[rng.integers(len(points))].copy()


def _run(
    geometry: Geometry,
    start: Start,
    settings: Settings,
    keep_if_interrupted: bool = False,
    **options: Any,
) -> Chains:
    import nutpie  # It imports ArviZ, which takes seconds.

    size = len(geometry.centre)
    compiled = _compat.nutpie_model(
        compiled_logp_func=geometry.callback,
        compiled_expand_func=_copy(),
        initial_point_func=lambda seed: start(np.random.default_rng(seed)),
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
        **options,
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
    if "posterior" not in trace.children or (interrupted and not keep_if_interrupted):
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
