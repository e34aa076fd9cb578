"""The separate parts of an infection, such as strains or regions with no travel between them.

The next-generation matrix's spectral radius is that of its fittest part, even if nobody has it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

# From F, V and the infections, to some numbers for each point.
Measure = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# A link this much weaker than a matrix's strongest is rounding error.
_NO_LINK = 1e-10


def weighted(
    measure: Measure, f: np.ndarray, v: np.ndarray, infections: np.ndarray, infected: np.ndarray
) -> np.ndarray:
    """The `measure` of each part, weighted by its infections, or if there are none by its infected.

    `infections` and `infected` are over (point, cell). Where nobody is infected, as for R0, it is
    the measure of the whole.
    """
    linked = links(f, v)
    patterns = np.packbits(np.hstack([linked.reshape(len(f), -1), infected > 0]), axis=1)
    groups, results = _alike(patterns), []
    for points in groups:
        parts = _parts(linked[points[0]], infected[points[0]] > 0)
        if not parts or len(parts[0]) == f.shape[1]:
            results.append(measure(f[points], v[points], infections[points]))
            continue
        squares = [np.ix_(points, cells, cells) for cells in parts]
        values = [
            measure(f[square], v[square], infections[np.ix_(points, cells)])
            for square, cells in zip(squares, parts, strict=True)
        ]
        new, present = (
            np.array([x[np.ix_(points, cells)].clip(0).sum(axis=1) for cells in parts])
            for x in (infections, infected)
        )
        weights = np.where(new.any(axis=0), new, present)[..., None]
        total = np.sum(weights * np.where(weights > 0, values, 0.0), axis=0)
        results.append(total / weights.sum(axis=0))
    return np.concatenate(results)[np.argsort(np.concatenate(groups))]


def links(f: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Over (point, cell, cell): whether those in the second cell lead to more in the first."""
    strength = np.abs(f) + np.abs(v)
    return strength > _NO_LINK * strength.max(axis=(1, 2), keepdims=True)


def _alike(rows: np.ndarray) -> list[np.ndarray]:
    """The positions of each distinct row."""
    keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()
    groups = np.unique(keys, return_inverse=True)[1]
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _parts(linked: np.ndarray, occupied: np.ndarray) -> list[np.ndarray]:
    """The cells of each part. `linked` is one point of `links`."""
    reached = occupied
    while (more := linked[:, reached].any(axis=1) & ~reached).any():
        reached = reached | more
    cells = np.flatnonzero(reached)
    count, labels = connected_components(linked[np.ix_(cells, cells)], connection="weak")
    return [cells[labels == part] for part in range(count)]
