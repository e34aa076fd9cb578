"""R0 over a whole cycle of a model whose rates are forced, as by the seasons.

It is the number by which all transmission must be divided for a few infections to be as many after
one period as before it (Bacaër and Guernaoui 2006; Wang and Zhao 2008). That is, the product of
exp((F(t) / R0 - V(t)) dt) over the period has a spectral radius of 1. For an SIR model it is the mean
of beta / gamma, but with a latent stage it is not. Unlike theirs, the disease-free state is held still.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize.elementwise import bracket_root, find_root


def periodic_r0(f: np.ndarray, v: np.ndarray, step: float, is_discrete: bool) -> np.ndarray:
    """From F and V over (point, time, cell, cell), each of which holds for `step` days."""

    def log_growth(log_r0: np.ndarray, points: np.ndarray) -> np.ndarray:
        rows = points.astype(int).ravel()
        rates = f[rows] * np.exp(-log_r0).reshape(-1, 1, 1, 1) - v[rows]
        factors = np.eye(f.shape[-1]) + rates if is_discrete else expm(step * rates)
        product, log_scale = factors[:, 0], np.zeros(len(rows))
        for time in range(1, factors.shape[1]):
            product = factors[:, time] @ product
            size = np.abs(product).max(axis=(1, 2))  # A year's growth can overflow.
            product, log_scale = product / size[:, None, None], log_scale + np.log(size)
        radius = np.abs(np.linalg.eigvals(np.nan_to_num(product))).max(axis=1)
        return (log_scale + np.log(radius)).reshape(log_r0.shape)

    # The R0 of the mean rates is near, and exact for one stage.
    guess = np.abs(np.linalg.eigvals(f.mean(axis=1) @ np.linalg.pinv(v.mean(axis=1)))).max(axis=1)
    points = np.flatnonzero(guess > 0)
    near = np.log(guess[points])
    with np.errstate(all="ignore"):
        ends = bracket_root(
            log_growth, near - 0.03, near + 0.03, args=(points,), maxiter=12
        ).bracket
        root = find_root(log_growth, ends, args=(points,), tolerances={"xatol": 1e-7})
    guess[points] = np.where(root.success, np.exp(root.x), np.nan)
    return guess
