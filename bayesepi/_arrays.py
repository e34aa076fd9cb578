"""Array operations that work alike on a PyTensor graph and on NumPy draws with leading axes.

Parameters and observations are written once with these, and so serve both the log density and
every prediction.
"""

from itertools import groupby
from typing import Any

import numpy as np
import pytensor.tensor as pt
import scipy.sparse
import scipy.special
from pytensor.graph.basic import Variable as GraphVariable

Array = Any
"""A PyTensor variable or a NumPy array."""


def library(*arrays: Array) -> Any:
    """`pytensor.tensor` if any of the arrays is a graph, else NumPy."""
    return pt if any(isinstance(x, GraphVariable) for x in arrays) else np


def sparse_product(matrix: scipy.sparse.sparray, x: Array) -> Array:
    """`matrix @ x` along the last axis of `x`."""
    if library(x) is np:
        return (matrix @ x.reshape(-1, x.shape[-1]).T).T.reshape(*x.shape[:-1], matrix.shape[0])
    entries = matrix.tocsr().tocoo()
    terms = x[entries.col]
    if (entries.data != 1).any():
        terms = terms * entries.data
    if np.array_equal(entries.row, np.arange(matrix.shape[0])):
        return terms
    return pt.inc_subtensor(pt.zeros(matrix.shape[0])[entries.row], terms)


def as_table(x: Array, columns: int) -> Array:
    """Split the last axis into rows of `columns`."""
    return x.reshape((*tuple(x.shape)[:-1], -1, columns))


def flattened(x: Array) -> Array:
    """Join the last two axes."""
    return x.reshape((*tuple(x.shape)[:-2], -1))


def stacked(arrays: list[Array], axis: int) -> Array:
    """Broadcast arrays against one another and join them along a new axis."""
    xp = library(*arrays)
    return xp.stack(xp.broadcast_arrays(*arrays), axis=axis)


def to_link(x: Array, link: str) -> Array:
    """Onto the whole real line."""
    xp = library(x)
    if link == "identity":
        return x
    return xp.log(x) if link == "log" else xp.log(x) - xp.log1p(-x)


def from_link(x: Array, link: str) -> Array:
    xp = library(x)
    if link == "logit":
        return pt.sigmoid(x) if xp is pt else scipy.special.expit(x)
    return xp.exp(x) if link == "log" else x


def gammaln(x: Array) -> Array:
    return pt.gammaln(x) if library(x) is pt else scipy.special.gammaln(x)


def shape(x: Array) -> tuple[int, ...]:
    """As plain numbers, which a graph must hold in its type."""
    return x.type.shape if isinstance(x, GraphVariable) else x.shape


def spread(x: Array, wanted: tuple[int, ...]) -> Array:
    """Broadcast to a shape, adding nothing to a graph that has it already."""
    return x if shape(x) == wanted else library(x).broadcast_to(x, wanted)


def joined(arrays: list[Array]) -> Array:
    """Arrays side by side along the last axis."""
    if library(*arrays) is np:
        return np.concatenate(arrays, axis=-1)
    # A graph is read one input at a time, so neighbouring constants go in as one.
    runs = [list(run) for _, run in groupby(arrays, library)]
    parts = [x for run in runs for x in ([joined(run)] if library(*run) is np else run)]
    return parts[0] if len(parts) == 1 else pt.concatenate(parts, axis=-1)
