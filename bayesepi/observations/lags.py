"""A delay as a matrix, from the rows of events to the rows at which they are reported.

Before the start a level stays as it began, and a flow is 0, as on the start date. Where rows are
uneven, a flow is taken to be even within its row, and a level to be straight between two.
"""

import numpy as np
import scipy.sparse

from bayesepi.timeline.axis import TimeAxis


def has_even_rows(axis: TimeAxis) -> bool:
    """Whether a lag of one unit is one row."""
    return np.array_equal(axis.calendar_times, np.arange(len(axis)))


def delayed_rows(rows: int, lags: np.ndarray) -> np.ndarray:
    """Over (row, lag): the row of the events that are reported then, if rows are even."""
    return np.maximum(np.arange(rows)[:, None] - lags, 0)


def delay_matrix(axis: TimeAxis, delay: np.ndarray, of_a_flow: bool) -> scipy.sparse.csr_array:
    """`delay` holds the probability of each whole number of the model's unit."""
    rows, lags = len(axis), np.flatnonzero(delay)
    if has_even_rows(axis) or not lags.any():
        places = (np.arange(rows).repeat(len(lags)), delayed_rows(rows, lags).ravel())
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
