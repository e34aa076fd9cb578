"""Shocks to a smooth series: single values, runs of values, an end that falls away, and steps.

The series is taken to be a cubic smoothing spline, an integrated random walk, plus noise of known
variance. If P is the precision of the values y under that model, a shock of the shape x has the size
x'Py / x'Px and adds (x'Py)^2 / 2x'Px to the log likelihood (de Jong and Penzer 1998). A stiff spline
takes a peak for a shock and a limp one takes a shock for a peak, so the stiffness is estimated both
with each shock and without it. The plainest shock is taken out, and the rest are searched again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import null_space

Shape = Literal["run", "end", "step"]

MIN_VALUES = 8
_MAX_RUN, _MAX_RUN_DAYS = 14, 21
_MAX_SHOCKS = 8
# A step has this many values on each side. With fewer after it, it is a run at the end.
_BESIDE_A_STEP = 8
# In standard deviations.
PLAIN = 4.0
# A longer shape must gain this much log likelihood over a single value, as there are more to try.
_COST_OF_A_RUN = 1.0
# The variance that the walk gains from one value to the next, over the noise's.
_LIMPNESS = np.geomspace(1e-6, 100, 17)
# Late reports are nearly all in after a while, so the logarithm of their share falls ever faster.
_DEEPENING = 1.5


@dataclass(frozen=True)
class Shock:
    """The values at `positions` lie `size` off the trend, by `distance` standard deviations.

    An "end" is a run that the series ends with. A "step" lasts, and gives its first position.
    """

    shape: Shape
    positions: tuple[int, ...]
    size: float
    distance: float


def shocks(
    times: np.ndarray, y: np.ndarray, variance: np.ndarray, least: float, plain_at_the_end: float
) -> Iterator[Shock]:
    """Those of at least the size `least`, the plainest first. `times` are in days.

    A shock must lie `PLAIN` standard deviations out, or `plain_at_the_end` if it is an end.
    """
    left, steps = np.arange(len(y)), np.empty((len(y), 0))
    for _ in range(_MAX_SHOCKS):
        if len(left) < max(MIN_VALUES, 2 * len(y) / 3):
            return
        shapes, x = _shapes(times[left], ends_here=left[-1] == len(y) - 1)
        sizes, distances = _effects(times[left], y[left], variance[left], x, steps[left])
        is_end = (x[-1] > 0) & (shapes != "step") & (left[-1] == len(y) - 1)
        is_plain = distances > np.where(is_end, plain_at_the_end, PLAIN)
        # Steps of any size compete, or a small one would be taken for a run.
        is_plain &= (shapes == "step") | (np.abs(sizes) > least) & ((sizes < 0) | (shapes != "end"))
        if not is_plain.any():
            return
        gains = distances**2 / 2 - _COST_OF_A_RUN * (np.count_nonzero(x, axis=0) > 1)
        best = int(np.argmax(np.where(is_plain, gains, -np.inf)))
        positions, size, distance = left[x[:, best] > 0], float(sizes[best]), float(distances[best])
        if shapes[best] == "step":
            steps = np.column_stack([steps, np.arange(len(y)) >= positions[0]])
            if abs(size) > least and _lasts(y, positions[0], size):
                yield Shock("step", (int(positions[0]),), size, distance)
        else:
            left = np.setdiff1d(left, positions)
            yield Shock("end" if is_end[best] else "run", tuple(positions.tolist()), size, distance)


def _lasts(y: np.ndarray, first: int, size: float) -> bool:
    """Whether a step shows in the weeks around it too. The edge of a holiday's dip does not."""
    length = min(7, first // 2, (len(y) - first) // 2)
    blocks = y[first - 2 * length : first + 2 * length].reshape(4, length)
    before, across, after = np.diff(blocks.mean(axis=1))
    # Growth before and after must be alike, and the step stand out from both by about its size.
    stands_out = all(0.5 < (across - trend) / size < 1.5 for trend in (before, after))
    return stands_out and abs(before - after) < abs(size) / 2


def _shapes(times: np.ndarray, ends_here: bool) -> tuple[np.ndarray, np.ndarray]:
    """The name of each shape to try, and its weights over (value, shape)."""
    count = len(times)
    rows = np.arange(count)[:, None]
    first, last = np.triu_indices(count)
    is_short = last - first < min(_MAX_RUN, count // 3)
    is_short &= times[last] - times[first] < _MAX_RUN_DAYS
    first, last = first[is_short], last[is_short]
    begins = first[(last == count - 1) & (first < last) & ends_here]
    columns = {
        "run": (first <= rows) & (rows <= last),
        "end": ((rows - begins + 1).clip(0) / (count - begins)) ** _DEEPENING,
        "step": rows >= np.arange(_BESIDE_A_STEP, count - _BESIDE_A_STEP),
    }
    names = np.repeat(list(columns), [each.shape[1] for each in columns.values()])
    return names, np.hstack(list(columns.values()))


def _effects(
    times: np.ndarray, y: np.ndarray, variance: np.ndarray, x: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The size of each shock, and the root of twice its gain in log likelihood."""
    t = (times - times[0]) / np.median(np.diff(times))
    earlier, later = np.minimum.outer(t, t), np.maximum.outer(t, t)
    walk = np.median(variance) * earlier**2 * (3 * later - earlier) / 6
    # In this basis the line and the known steps vanish, and noise and walk are both diagonal.
    scale = 1 / np.sqrt(variance)[:, None]
    basis = scale * null_space((scale * np.column_stack([np.ones_like(t), t, steps])).T)
    spectrum, rotation = np.linalg.eigh(basis.T @ walk @ basis)
    basis = basis @ rotation
    precision = 1 / (1 + _LIMPNESS[:, None] * spectrum.clip(0))
    values, shapes = y @ basis, basis.T @ x
    without = (np.log(precision) - precision * values**2).sum(axis=1)
    scores, information = (precision * values) @ shapes, (precision @ shapes**2).clip(1e-9)
    with_each = without[:, None] + scores**2 / information
    best, each = with_each.argmax(axis=0), np.arange(x.shape[1])
    distances = np.sqrt((with_each[best, each] - without.max()).clip(0))
    return (scores / information)[best, each], distances
