"""Ranks of true values among posterior draws, and whether they are uniform."""

import functools

import numpy as np
import scipy

_NULL_SAMPLES = 20_000


def rank(truth: float, draws: np.ndarray, count: int, rng: np.random.Generator) -> int:
    """How many of `count` evenly spaced draws lie below the truth, with ties split at random."""
    kept = draws.ravel()[np.linspace(0, draws.size - 1, count).round().astype(int)]
    return int((kept < truth).sum() + rng.integers((kept == truth).sum() + 1))


def uniformity(ranks: np.ndarray, highest: int) -> float:
    """The p-value of ranks from 0 to `highest`, if all are equally likely.

    The statistic is the least likely point of their cumulative distribution (Säilynoja, Bürkner and
    Vehtari 2022), which notices too many extreme ranks as well as a shift.

    >>> uniformity(np.arange(100), 99) > 0.5, uniformity(np.array([0, 99] * 50), 99) < 1e-9
    (True, True)
    """
    tails, null = _null(len(ranks), highest)
    least = _least_tail(np.bincount(ranks, minlength=highest + 1), tails)
    simulated = (np.searchsorted(null, least, side="right") + 1) / (len(null) + 1)
    # Bonferroni's bound takes over where the simulated null has nothing so extreme.
    return float(min(simulated, 2 * highest * least))


def _least_tail(counts: np.ndarray, tails: np.ndarray) -> np.ndarray:
    return tails[np.arange(len(tails)), counts.cumsum(axis=-1)[..., :-1]].min(axis=-1)


@functools.lru_cache(maxsize=4)
def _null(size: int, highest: int) -> tuple[np.ndarray, np.ndarray]:
    """The binomial tail of each count below each threshold, and sorted draws of the statistic."""
    counts, shares = np.arange(size + 1), np.arange(1, highest + 1)[:, None] / (highest + 1)
    tails = np.minimum(
        scipy.stats.binom.cdf(counts, size, shares), scipy.stats.binom.sf(counts - 1, size, shares)
    )
    even = np.full(highest + 1, 1 / (highest + 1))
    uniform = np.random.default_rng(0).multinomial(size, even, _NULL_SAMPLES)
    return tails, np.sort(_least_tail(uniform, tails))
