"""Metropolis within Gibbs: one parameter at a time, with the sweeps compiled."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numpy as np
from numba import types
from rich.console import Console
from rich.progress import Progress

from bayesepi.inference.landscape import Landscape
from bayesepi.inference.parameter_set import stream
from bayesepi.inference.samplers.common import Chains, Settings, kept_after_interrupt
from bayesepi.solver import machine, native
from bayesepi.solver.native import DOUBLES, INTEGERS, CFunction, shift
from bayesepi.solver.stepping import Pointer

# The best rate for a one-dimensional normal proposal (Gelman, Roberts and Gilks 1996).
_TARGET_ACCEPTANCE = 0.44
_SWEEPS_BETWEEN_ADAPTATIONS = 50
_SWEEPS_BETWEEN_LOOKS = 200


def _sweep(
    handle: Pointer,
    sweeps: int,
    size: int,
    x: Pointer,
    moves: Pointer,
    thresholds: Pointer,
    record: Pointer,
    accepted: Pointer,
    out: Pointer,
) -> int:
    """Each row of `record` gets the point, its log density and the share of moves accepted."""
    work, failures = shift(out, 2), 0
    machine.run(handle, x, out, work)
    logp = out[0]
    for sweep in range(sweeps):
        row, taken = shift(record, sweep * (size + 2)), 0
        for i in range(size):
            before = x[i]
            x[i] += moves[sweep * size + i]
            machine.run(handle, x, out, work)
            failures += out[1] != 0.0
            if out[0] - logp > thresholds[sweep * size + i] and out[0] < np.inf:
                logp = out[0]
                accepted[i] += 1.0
                taken += 1
            else:
                x[i] = before
            row[i] = x[i]
        row[size], row[size + 1] = logp, taken / size
    return failures


@cache
def _sweeps() -> CFunction:
    signature = types.int64(INTEGERS, types.int64, types.int64, *(DOUBLES,) * 6)
    return CFunction(
        native.inner(_sweep), signature, native.source_digest(__file__, machine.__file__)
    )


class Chain:
    """One chain's point, proposal scales and random numbers."""

    def __init__(self, landscape: Landscape, rng: np.random.Generator) -> None:
        self._density, self._rng, self._sweeps = landscape.density.value_program, rng, _sweeps()
        geometry = landscape.geometry
        self.point = geometry.to_model(landscape.starting_point(rng))
        self.scales = np.full(len(self.point), 0.1)
        if geometry.matrix is not None and not geometry.blocks:
            self.scales = 2.4 / np.linalg.norm(np.linalg.inv(geometry.matrix), axis=0)
        self.done = self.failures = 0

    def advance(self, record: np.ndarray) -> np.ndarray:
        """Fill the rows of `record`, and return each parameter's acceptance rate."""
        shape = (len(record), len(self.point))
        moves = self._rng.standard_normal(shape) * self.scales
        thresholds = -self._rng.standard_exponential(shape)
        handle, accepted = self._density.handle, np.zeros(shape[1])
        work = np.empty(2 + handle[3])
        self.failures += self._sweeps(
            handle, *shape, self.point, moves, thresholds, record, accepted, work
        )
        self.done += len(record)
        return accepted / len(record)

    def run(self, tune: int, record: np.ndarray, stop: threading.Event) -> None:
        scratch = np.empty((_SWEEPS_BETWEEN_ADAPTATIONS, record.shape[1]))
        for round_, first in enumerate(range(0, tune, len(scratch)), start=1):
            if stop.is_set():
                return
            rates = self.advance(scratch[: tune - first])
            self.scales *= np.exp(3 * (rates - _TARGET_ACCEPTANCE) / np.sqrt(round_))
        for first in range(0, len(record), _SWEEPS_BETWEEN_LOOKS):
            if stop.is_set():
                return
            self.advance(record[first : first + _SWEEPS_BETWEEN_LOOKS])


def sample(landscape: Landscape, settings: Settings) -> Chains:
    chains = [Chain(landscape, stream(settings.seed, f"chain {i}")) for i in range(settings.chains)]
    records = np.empty((settings.chains, settings.draws, landscape.density.size + 2))
    stop, interrupted = threading.Event(), False
    total = settings.chains * (settings.tune + settings.draws)
    bar = Progress(console=Console(stderr=True), transient=True, disable=not settings.progress)
    with bar, ThreadPoolExecutor(settings.cores) as pool:
        task = bar.add_task(f"Sweeping {settings.chains} chains", total=total)
        try:
            pairs = zip(chains, records, strict=True)
            running = [
                pool.submit(chain.run, settings.tune, record, stop) for chain, record in pairs
            ]
            while wait(running, timeout=0.1).not_done:
                bar.update(task, completed=sum(chain.done for chain in chains))
        except KeyboardInterrupt:
            interrupted, running = True, []
        finally:
            stop.set()
    for future in running:
        future.result()
    stats = {"lp": records[..., -2], "acceptance_rate": records[..., -1]}
    result = Chains(records[..., :-2], stats, sum(chain.failures for chain in chains))
    if interrupted:
        return kept_after_interrupt(
            result, [max(chain.done - settings.tune, 0) for chain in chains]
        )
    return result
