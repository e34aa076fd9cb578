"""Metropolis within Gibbs: one coordinate at a time, with the sweeps compiled.

Each coordinate gets a normal proposal, accepted if the log density rises by more than the logarithm
of a uniform number. In burn-in, each scale is tuned after every 50 sweeps, as in Roberts and
Rosenthal (2009, doi:10.1198/jcgs.2009.06134), but by steps in proportion to the miss.

On a thin ridge, a move of one parameter alone must be tiny. So the burn-in learns coordinates in
which the posterior is about round, and the sweeps move those. They are frozen before the first draw
is kept, so what is kept is an ordinary Markov chain.
"""

import threading
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from numba import types

from bayesepi._progress import Work
from bayesepi._random import stream
from bayesepi.compiler import native
from bayesepi.compiler.native import DOUBLES, INTEGERS, CFunction, Pointer, shift
from bayesepi.inference.log_density import GRADIENT, LOG_DENSITY, STATUS
from bayesepi.inference.mode_search import Modes, find_modes
from bayesepi.inference.reparam.adaptation import adapt
from bayesepi.inference.reparam.transform import ROOM, Reparameterisation, forward
from bayesepi.inference.samplers.base import (
    Chains,
    Sampler,
    Settings,
    kept_after_interrupt,
    side_by_side,
)
from bayesepi.problem.problem import Problem
from bayesepi.solver.vm import interpreter

# The best rate and scale for a proposal on a standard normal (Gelman, Roberts and Gilks 1996).
_TARGET_ACCEPTANCE, _NORMAL_SCALE = 0.44, 2.4
_SWEEPS_BETWEEN_ADAPTATIONS = 50
_SWEEPS_BETWEEN_LOOKS = 200
# The share of the burn-in after which coordinates are last learnt. The rest tunes the scales in them.
_LAST_LESSON = 0.8
# Going back from there, each lesson comes this much earlier, down to the least number of sweeps.
_LESSON_RATIO, _MIN_SWEEPS_FOR_A_LESSON = 0.25, 300
_DRAWS_LEARNT_FROM = 3000
# A row of a record is the point, and then these.
_LOG_DENSITY, _ACCEPTANCE, _STATS = range(3)


class Gibbs(Sampler):
    raw = False

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        yield _sample(find_modes(problem, settings.seed, settings.progress), settings, self.raw)


class RawGibbs(Gibbs):
    """It moves the parameters themselves, as the SEIR+CAQ paper's sampler does."""

    raw = True
    remedy = (
        "Moving one parameter at a time is slow where they are correlated: use sampler='nuts' or "
        "sampler='gibbs'."
    )


def _sweep(
    handle: Pointer,
    context: Pointer,
    sweeps: int,
    size: int,
    z: Pointer,
    moves: Pointer,
    thresholds: Pointer,
    record: Pointer,
    accepted: Pointer,
    out: Pointer,
) -> int:
    """Each row of `record` gets the model's point, its log density and the share of moves accepted."""
    x, work = shift(out, GRADIENT), shift(out, GRADIENT + ROOM * size)
    failures, logp = 0, -np.inf
    for sweep in range(sweeps):
        row, taken = shift(record, sweep * (size + _STATS)), 0
        # Until a move is accepted, the row repeats the one before.
        for j in range(size + _ACCEPTANCE if sweep else 0):
            row[j] = row[j - size - _STATS]
        # Move -1 stays in place, to find the density there. A second `forward` would compile twice.
        for i in range(0 if sweep else -1, size):
            before = z[max(i, 0)]
            if i >= 0:
                z[i] += moves[sweep * size + i]
            log_jacobian = forward(context, size, z, x)
            interpreter.run(handle, x, out, work)
            failures += out[STATUS] != 0.0
            proposed = out[LOG_DENSITY] + log_jacobian
            if i < 0 or (proposed - logp > thresholds[sweep * size + i] and proposed < np.inf):
                logp, row[size + _LOG_DENSITY] = proposed, out[LOG_DENSITY]
                for j in range(size):
                    row[j] = x[j]
                if i >= 0:
                    accepted[i] += 1.0
                    taken += 1
            else:
                z[i] = before
        row[size + _ACCEPTANCE] = taken / size
    return failures


@cache
def _sweeps() -> CFunction:
    signature = types.int64(INTEGERS, INTEGERS, types.int64, types.int64, *(DOUBLES,) * 6)
    return CFunction(native.jit_internal(_sweep), signature, native.source_digest("inference"))


class Chain:
    """One chain's point, coordinates, proposal scales and random numbers.

    A `raw` one moves the parameters themselves, each on the scale on which PyMC samples it.
    """

    def __init__(
        self, modes: Modes, rng: np.random.Generator, number: int = 0, raw: bool = False
    ) -> None:
        self._density, self._rng, self._sweeps = modes.density.value_program, rng, _sweeps()
        self._reparam, self._point = modes.reparam, modes.starting_point(rng, number)
        at_mode = modes.reparam
        self.move_to(
            Reparameterisation(at_mode.program, np.zeros(len(self._point))) if raw else at_mode
        )
        if raw and at_mode.matrix is not None and not at_mode.blocks:
            self.scales = _NORMAL_SCALE / np.linalg.norm(np.linalg.inv(at_mode.matrix), axis=0)
        self.done = self.failures = 0

    def move_to(self, reparam: Reparameterisation) -> None:
        """Go on from the same point in other coordinates, and tune the scales afresh."""
        self._point = np.array(reparam.from_model(self._reparam.to_model(self._point)))
        self.scales = np.full(len(self._point), 0.1 if reparam.matrix is None else _NORMAL_SCALE)
        self._reparam, self._adaptations = reparam, 0

    def advance(self, record: np.ndarray) -> np.ndarray:
        """Fill the rows of `record`, and return each coordinate's acceptance rate."""
        shape = (len(record), len(self._point))
        moves = self._rng.standard_normal(shape) * self.scales
        thresholds = -self._rng.standard_exponential(shape)
        handle, accepted = self._density.handle, np.zeros(shape[1])
        work = np.empty(GRADIENT + ROOM * shape[1] + self._density.workspace)
        arrays = (self._point, moves, thresholds, record, accepted, work)
        self.failures += self._sweeps(handle, self._reparam.context, *shape, *arrays)
        self.done += len(record)
        return accepted / len(record)

    def burn(self, record: np.ndarray, stop: threading.Event) -> None:
        for first in range(0, len(record), _SWEEPS_BETWEEN_ADAPTATIONS):
            if stop.is_set():
                return
            rates = self.advance(record[first : first + _SWEEPS_BETWEEN_ADAPTATIONS])
            self._adaptations += 1
            self.scales *= np.exp(3 * (rates - _TARGET_ACCEPTANCE) / np.sqrt(self._adaptations))

    def draw(self, record: np.ndarray, stop: threading.Event) -> None:
        for first in range(0, len(record), _SWEEPS_BETWEEN_LOOKS):
            if stop.is_set():
                return
            self.advance(record[first : first + _SWEEPS_BETWEEN_LOOKS])


def _sample(modes: Modes, settings: Settings, raw: bool) -> Chains:
    chains = [
        Chain(modes, stream(settings.seed, f"chain {i}"), i, raw) for i in range(settings.chains)
    ]
    total = settings.chains * (settings.tune + settings.draws)
    records = np.empty((settings.chains, settings.draws, modes.density.size + _STATS))
    points, rest = np.split(records, [modes.density.size], axis=-1)
    stats = {"lp": rest[..., _LOG_DENSITY], "acceptance_rate": rest[..., _ACCEPTANCE]}
    result = Chains(points, stats)
    with Work("Burning in", settings.progress, total, lambda: sum(c.done for c in chains)) as work:
        _burn_in(modes, chains, settings, [] if raw else _lessons(settings.tune))
        work.text = "Sampling"
        try:
            _side_by_side(Chain.draw, chains, records, settings.cores)
        except KeyboardInterrupt:
            result = kept_after_interrupt(result, [each.done - settings.tune for each in chains])
    result.failed_solves = sum(each.failures for each in chains)
    return result


def _lessons(tune: int) -> list[int]:
    """The sweeps after which coordinates are learnt. Early ones are poor, and soon improved on."""
    ends, end = [], _LAST_LESSON * tune
    while end >= _MIN_SWEEPS_FOR_A_LESSON:
        ends.append(int(end))
        end *= _LESSON_RATIO
    return ends[::-1]


def _burn_in(modes: Modes, chains: list[Chain], settings: Settings, lessons: list[int]) -> None:
    reparam, size = modes.reparam, modes.density.size
    earlier = np.empty((len(chains), 0, size))
    for begin, end in zip([0, *lessons], [*lessons, settings.tune], strict=True):
        records = np.empty((len(chains), end - begin, size + _STATS))
        _side_by_side(Chain.burn, chains, records, settings.cores)
        if end in lessons:
            stride = -(-records.shape[1] * len(chains) // _DRAWS_LEARNT_FROM)
            latest = records[:, ::stride, :size]
            points = np.concatenate([earlier, latest], axis=1)
            better, earlier = adapt(reparam, modes.coordinates, points), latest
            for chain in chains if better is not reparam else ():
                chain.move_to(better)
            reparam = better


def _side_by_side(
    run: Callable[[Chain, np.ndarray, threading.Event], None],
    chains: list[Chain],
    records: np.ndarray,
    cores: int,
) -> None:
    side_by_side([partial(run, *pair) for pair in zip(chains, records, strict=True)], cores)
