"""What every sampler is given and what it returns."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.console import Console

from bayesepi._errors import FitWarning

_FEWEST_DRAWS = 10


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    target_accept: float
    progress: bool


@dataclass
class Chains:
    """Unconstrained points over (chain, draw, coordinate), and statistics over (chain, draw)."""

    points: np.ndarray
    stats: dict[str, np.ndarray]
    failed_solves: int = 0
    attrs: dict[str, float] = field(default_factory=dict)


def status(text: str, progress: bool) -> AbstractContextManager[Any]:
    """A spinner for work of unknown length."""
    return Console(stderr=True).status(text) if progress else nullcontext()


def kept_after_interrupt(chains: Chains, finished: list[int]) -> Chains:
    """The largest block of draws that the chains share. With too few, the interrupt goes on."""
    order = np.argsort(finished)[::-1]
    count = max(range(1, len(order) + 1), key=lambda k: k * finished[order[k - 1]])
    kept, draws = np.sort(order[:count]), finished[order[count - 1]]
    if draws < _FEWEST_DRAWS:
        raise KeyboardInterrupt
    warnings.warn(
        f"Sampling was interrupted. The fit holds {draws:,} draws in each of {count} chains.",
        FitWarning,
        stacklevel=2,
    )
    stats = {name: values[kept, :draws] for name, values in chains.stats.items()}
    return Chains(chains.points[kept, :draws], stats, chains.failed_solves, {"interrupted": 1})
