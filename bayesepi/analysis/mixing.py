"""R-hat and effective sample sizes, after Vehtari et al. 2021, doi:10.1214/20-BA1221.

A test holds them equal to ArviZ's. ArviZ takes longer to import than a small model takes to sample,
and it loops over the unknowns in Python. Each function here takes draws over (unknown, chain, draw).
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

_TAILS = (0.05, 0.95)


def diagnostics(draws: np.ndarray) -> np.ndarray:
    """Over (unknown, 3): the bulk and the tail effective sample size, and the rank-normalised R-hat."""
    halves = _split(draws)
    scores = _normal_scores(halves)
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    limits = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    with np.errstate(
        invalid="ignore", divide="ignore"
    ):  # A chain that never moved has no variance.
        tail = np.minimum(*(_effective_size((halves <= limit).astype(float)) for limit in limits))
        r_hat = np.fmax(_r_hat(scores), _r_hat(_normal_scores(distances)))
        table = np.stack([_effective_size(scores), tail, r_hat], axis=1)
    return np.where(np.isnan(draws).any(axis=(1, 2))[:, None], np.nan, table)


def _split(draws: np.ndarray) -> np.ndarray:
    """Each half of a chain as a chain of its own, so that a drift shows as disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(draws.reshape(len(draws), -1).T).rank().to_numpy().T
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within a chain, and the posterior's variance as all chains estimate it."""
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """The draws over their autocorrelation time, by Geyer's (1992) initial monotone sequence."""
    count, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, pooled = _variances(draws)
    correlations = 1 - (within[:, None] - covariances) / pooled[:, None]
    correlations[:, 0] = 1.0
    # Sums of neighbouring lags are positive and fall, until noise takes over.
    pairs = correlations[:, : (length - 1) // 2 * 2].reshape(count, -1, 2)
    sums = pairs.sum(axis=2)
    is_kept = np.logical_and.accumulate(sums > 0, axis=1)
    is_kept[:, -1] = False
    first_cut = np.arange(count), is_kept.sum(axis=1)
    time = 2 * (np.minimum.accumulate(sums, axis=1) * is_kept).sum(axis=1) - 1
    # One more even lag steadies the estimate where draws alternate.
    even = pairs[..., 0][first_cut]
    time += np.where(sums[first_cut] >= 0, even, even.clip(0))
    size = chains * length
    is_constant = np.ptp(draws, axis=(1, 2)) == 0
    return np.where(is_constant, size, size / np.maximum(time, 1 / np.log10(size)))
