"""What every sampler is given and what it returns."""

import statistics
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesepi._errors import FitWarning

_MIN_DRAWS = 10
# A stray divergence in thousands of draws moves no estimate.
MAX_DIVERGING = 0.005


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    target_accept: float
    progress: bool
    # Whether `draws` is only the least number, and the chains may go on.
    until_converged: bool = False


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


def kept_after_interrupt(chains: Chains, finished: list[int]) -> Chains:
    """The largest block of draws that the chains share. With too few, the interrupt goes on."""
    order = np.argsort(finished)[::-1]
    count = max(range(1, len(order) + 1), key=lambda k: k * finished[order[k - 1]])
    kept, draws = np.sort(order[:count]), finished[order[count - 1]]
    if draws < _MIN_DRAWS:
        raise KeyboardInterrupt
    warnings.warn(
        f"Sampling was interrupted. The fit holds {draws:,} draws in each of {count} chains.",
        FitWarning,
        stacklevel=2,
    )
    stats = {name: values[kept, :draws] for name, values in chains.stats.items()}
    return Chains(chains.points[kept, :draws], stats, chains.failed_solves, {"interrupted": 1})
