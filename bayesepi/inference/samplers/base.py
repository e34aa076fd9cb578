"""What every sampler is given, what it returns, and how its draws are judged."""

import statistics
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import xarray as xr

from bayesepi._errors import warn
from bayesepi.analysis import computation
from bayesepi.analysis.convergence import RUN_LONGER, Convergence
from bayesepi.analysis.findings import Finding
from bayesepi.problem.problem import Problem

_MIN_DRAWS = 10


@dataclass(frozen=True)
class Settings:
    """The sampling arguments of `be.fit`, checked."""

    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    target_accept: float
    progress: bool
    # Whether `draws` is only the least number, and the chains may go on.
    until_converged: bool = False
    particles: int | None = None


@dataclass
class Chains:
    """Unconstrained points over (chain, draw, coordinate), and statistics over (chain, draw)."""

    points: np.ndarray
    stats: dict[str, np.ndarray]
    failed_solves: int = 0
    attrs: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def joined(parts: Sequence["Chains"]) -> "Chains":
        """The draws of each part after those of the one before, and the mean of their attributes."""
        points = np.concatenate([part.points for part in parts], axis=1)
        stats = {
            n: np.concatenate([part.stats[n] for part in parts], axis=1) for n in parts[0].stats
        }
        attrs = {n: statistics.mean(part.attrs[n] for part in parts) for n in parts[0].attrs}
        return Chains(points, stats, sum(part.failed_solves for part in parts), attrs)

    def thinned(self, stride: int) -> "Chains":
        stats = {name: values[:, ::stride] for name, values in self.stats.items()}
        return Chains(self.points[:, ::stride], stats, self.failed_solves, self.attrs)


class Sampled(Protocol):
    """What a sampler may look at to judge its own draws, fresh or from a saved file."""

    @property
    def attrs(self) -> dict[str, Any]:
        """The settings, and the `attrs` of its `Chains`."""

    @property
    def sample_stats(self) -> xr.Dataset:
        """The `stats` of its `Chains`."""

    @property
    def convergence(self) -> Convergence: ...


class Sampler:
    """A way to draw from a posterior. docs/development.md shows how to add one.

    A subclass must write `runs`. The rest suits Markov chains, and is overridden where it does not.
    """

    min_tune = 0
    # Whether `runs` yields again and again, so that a fit can go on until it has converged.
    can_go_on = False
    # False if the draws are independent whatever their worth, so that R-hat would only flatter them.
    has_chains = True
    is_for_stochastic_models = False
    # What to do if the chains have not converged.
    remedy = RUN_LONGER

    def require_suitable(self, problem: Problem) -> None:
        """Raise an InputError for a problem that it cannot sample. Nothing has compiled yet."""

    def runs(self, problem: Problem, settings: Settings) -> Iterator[Chains]:
        """Choose a start, and yield the chains: once, or at twice the length each time."""
        raise NotImplementedError

    def paths(self, problem: Problem, chains: Chains) -> np.ndarray | None:
        """A stochastic model's, over (chain, draw, row, column). It takes what it needs out of `stats`."""
        return None

    def steps_per_draw(self, sampled: Sampled) -> float:
        """The evaluations of the density that a draw costs, which limits how long a run goes on."""
        return 1.0

    def advice(self, attrs: Mapping[str, Any]) -> str:
        """What to do about this run, should it not have converged."""
        if "interrupted" in attrs:
            return "It was interrupted: run it again, to the end."
        return attrs.get("stopped_because") or self.remedy

    def findings(self, sampled: Sampled) -> list[Finding]:
        """Its part of `fit.check()`."""
        return [computation.convergence(sampled.convergence), self.failed_solves(sampled.attrs)]

    def failed_solves(self, attrs: Mapping[str, Any]) -> Finding:
        iterations = attrs["tune"] + attrs["draws"] * attrs.get("thinned_by", 1)
        return computation.failed_solves(attrs["failed_solves"], attrs["chains"] * iterations)

    def is_doubtful(self, sampled: Sampled) -> bool:
        """Whether `be.fit` should warn, with the `verdict`."""
        return not sampled.convergence.converged

    def verdict(self, sampled: Sampled) -> str:
        """In plain words, whether the draws can stand for the posterior."""
        return str(sampled.convergence)


def side_by_side(jobs: Sequence[Callable[[threading.Event], None]], cores: int) -> None:
    """Run each job in a thread. It must return soon after its event is set, as on Ctrl-C."""
    stop = threading.Event()
    with ThreadPoolExecutor(cores) as pool:
        try:
            running = [pool.submit(job, stop) for job in jobs]
            while wait(running, timeout=0.1).not_done:  # Without a timeout, Ctrl-C can go unseen.
                pass
        finally:
            stop.set()
    for future in running:
        future.result()


def kept_after_interrupt(chains: Chains, finished: list[int]) -> Chains:
    """The largest block of draws that the chains share. With too few, the interrupt goes on."""
    order = np.argsort(finished)[::-1]
    count = max(range(1, len(order) + 1), key=lambda k: k * finished[order[k - 1]])
    kept, draws = np.sort(order[:count]), finished[order[count - 1]]
    if draws < _MIN_DRAWS:
        raise KeyboardInterrupt
    warn(f"Sampling was interrupted. The fit holds {draws:,} draws in each of {count} chains.")
    stats = {name: values[kept, :draws] for name, values in chains.stats.items()}
    return Chains(chains.points[kept, :draws], stats, chains.failed_solves, {"interrupted": 1})
