"""A delay as a matrix, from the rows of events to the rows at which they are reported.

Before the start a level stays as it began, and a flow is 0, as on the start date. Where rows are
uneven, a flow is taken to be even within its row, and a level to be straight between two.
"""

import numpy as np
import pytensor.tensor as pt
import scipy.sparse

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.compiler.sliding import SlidingSum
from bayesepi.timeline.axis import TimeAxis


def has_even_rows(axis: TimeAxis) -> bool:
    """Whether a lag of one unit is one row."""
    return np.array_equal(axis.calendar_times, np.arange(len(axis)))


def _delayed_rows(rows: int, lags: np.ndarray) -> np.ndarray:
    """Over (row, lag): the row of the events that are reported then, if rows are even."""
    return np.maximum(np.arange(rows)[:, None] - lags, 0)


def convolved(values: Array, length: int, delay: Array, lags: int) -> Array:
    """Along the last axis: `values` after a `delay`, from where all its lags lie among them."""
    latest_first = delay[..., ::-1]
    if arrays.library(values, delay) is np:
        windows = np.lib.stride_tricks.sliding_window_view(values, lags, axis=-1)
        return np.einsum("...ij,...j->...i", windows, latest_first)
    return SlidingSum()(
        pt.specify_shape(values, (length,)), pt.specify_shape(latest_first, (lags,))
    )


def delayed(amounts: Array, rows: int, series: int, delay: Array, lags: int) -> Array:
    """Over (..., row, series), if rows are even. The delay may have unknowns."""
    earlier = np.arange(1 - lags, rows).clip(0)
    each = [convolved(amounts[..., earlier, k], len(earlier), delay, lags) for k in range(series)]
    return arrays.library(*each).stack(each, axis=-1)


def delay_matrix(axis: TimeAxis, delay: np.ndarray, of_a_flow: bool) -> scipy.sparse.csr_array:
    """`delay` holds the probability of each whole number of the model's unit."""
    rows, lags = len(axis), np.flatnonzero(delay)
    if has_even_rows(axis) or not lags.any():
        places = (np.arange(rows).repeat(len(lags)), _delayed_rows(rows, lags).ravel())
        return scipy.sparse.csr_array((np.tile(delay[lags], rows), places), (rows, rows))
    moved = _flow_moved if of_a_flow else _level_moved
    parts = [delay[lag] * moved(axis.calendar_times, int(lag)) for lag in lags]
    return sum(parts[1:], parts[0])


def _flow_moved(times: np.ndarray, lag: int) -> scipy.sparse.csr_array:
    edges = np.union1d(times, times + lag)
    edges = edges[(edges >= lag) & (edges <= times[-1])]
    middles = (edges[1:] + edges[:-1]) / 2
    reported, happened = (np.searchsorted(times, x).clip(1) for x in (middles, middles - lag))
    shares = np.diff(edges) / (times[happened] - times[happened - 1])
    return scipy.sparse.csr_array((shares, (reported, happened)), (len(times),) * 2)


def _level_moved(times: np.ndarray, lag: int) -> scipy.sparse.csr_array:
    rows = np.arange(len(times))
    earlier, share = np.divmod(np.interp(times - lag, times, rows), 1)
    columns = np.r_[earlier, np.minimum(earlier + 1, rows[-1])].astype(int)
    places = (np.r_[rows, rows], columns)
    return scipy.sparse.csr_array((np.r_[1 - share, share], places), (len(times),) * 2)
