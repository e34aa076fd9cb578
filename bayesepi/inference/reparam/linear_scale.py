"""A change of variables for positive parameters that the data cannot tell from zero.

Such a parameter is sampled as x, its logarithm. There its posterior has a long tail towards zero,
and a steep wall where the data begin to object. No one step size suits both. The coordinate

    v = y + exp(y),  where y = x - log(knee),

is the logarithm below the knee and the value itself above it, which makes the wall a gentle slope.
Its inverse is exp(y) = omega(v), the Wright omega function.

Other unknowns make up for the parameter's value, not for its logarithm: all values near zero are
alike to them. So each is measured from a straight line in that value. This shear is triangular, and
leaves volume as it is.
"""

from typing import Self

import numpy as np
from scipy.special import wrightomega

from bayesepi.compiler.native import Pointer, doubles, jit_internal, shift

# The knees to try, over the parameter's mean. A lower one would squeeze the tail into a spike.
_KNEES = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
# How much nearer to normal a knee must bring the draws, in log-likelihood a draw.
_MIN_GAIN = 0.02
# With less spread than this, a logarithm is as good as linear already.
_MIN_SPREAD = 0.15
# A context is the number of parameters, the address of the numbers, then each one's cell.
# The numbers are, for each parameter in turn, the logarithm of its knee and its row of the shear.
_COUNT, _NUMBERS, _CELLS = range(3)
_LOG_KNEE, _SHEAR = range(2)


class LinearScale:
    """Acts on the coordinates `cells` in turn, with a knee for each, and is fitted to `points`."""

    def __init__(self, points: np.ndarray, cells: list[int], log_knees: list[float]) -> None:
        self.cells, self.log_knees = cells, log_knees
        values = np.exp(points[:, cells] - log_knees)
        v = points.copy()
        v[:, cells] += values - log_knees
        centred = values - values.mean(axis=0)
        self._shear = np.linalg.lstsq(centred, v)[0]
        for turn, cell in enumerate(cells):  # Each follows only those before it.
            self._shear[:, cell] = 0.0
            self._shear[:turn, cell] = np.linalg.lstsq(centred[:, :turn], v[:, cell])[0]
        self._numbers = np.column_stack([log_knees, self._shear]).ravel()
        self.context = np.array([len(cells), self._numbers.ctypes.data, *cells], dtype=np.int64)

    @classmethod
    def chosen(cls, points: np.ndarray, logarithms: list[int]) -> Self | None:
        """For those of the coordinates `logarithms` that a knee makes more nearly normal, if any."""
        knees = {}
        # The widest logarithm is the one most often near zero, and the others should follow it.
        for cell in sorted(logarithms, key=lambda cell: -points[:, cell].std()):
            x = points[:, cell]
            if x.std() < _MIN_SPREAD:
                break
            log_knees = np.logaddexp.reduce(x) + np.log(np.array(_KNEES) / len(x))
            values = np.exp(x[:, None] - log_knees)
            # The likelihood of the draws if v were normal, as in the choice of a Box-Cox power.
            spreads = (x[:, None] + values).std(axis=0)
            gains = np.log1p(values).mean(axis=0) - np.log(spreads / x.std())
            if gains.max() > _MIN_GAIN:
                knees[cell] = float(log_knees[gains.argmax()])
        return cls(points, list(knees), list(knees.values())) if knees else None

    def to_logarithms(self, linear: np.ndarray) -> np.ndarray:
        points = linear.copy()
        for cell, log_knee, row in zip(self.cells, self.log_knees, self._shear, strict=True):
            v = points[..., cell]
            value = wrightomega(v)
            points[..., cell] = log_knee + v - value
            points += value[..., None] * row
        return points

    def from_logarithms(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `to_logarithms`, and the logarithm of that map's Jacobian there."""
        values = np.exp(points[..., self.cells] - self.log_knees)
        linear = points - values @ self._shear
        linear[..., self.cells] += values - self.log_knees
        return linear, -np.log1p(values).sum(axis=-1)


@jit_internal
def _forward(context: Pointer, size: int, x: Pointer, values: Pointer) -> float:
    """`to_logarithms` in place; returns the log Jacobian, and keeps each omega(v) in `values`."""
    log_jacobian = 0.0
    for turn in range(context[_COUNT]):
        cell, own = (
            context[_CELLS + turn],
            shift(doubles(context[_NUMBERS]), turn * (_SHEAR + size)),
        )
        v = x[cell]
        y = v if v < 1.0 else np.log(v)
        for _ in range(6):  # Newton's method, which from this start reaches rounding error in five.
            value = np.exp(y)
            y -= (y + value - v) / (1.0 + value)
        values[turn] = value
        x[cell] = own[_LOG_KNEE] + y
        log_jacobian -= np.log1p(value)
        for j in range(size):
            x[j] += own[_SHEAR + j] * value
    return log_jacobian


@jit_internal
def _backward(context: Pointer, size: int, gradient: Pointer, values: Pointer) -> None:
    """Carry a gradient back through `_forward`, in place, adding that of the log Jacobian."""
    for turn in range(context[_COUNT] - 1, -1, -1):
        cell, own = (
            context[_CELLS + turn],
            shift(doubles(context[_NUMBERS]), turn * (_SHEAR + size)),
        )
        value = values[turn]
        value_bar = -1.0 / (1.0 + value)
        for j in range(size):
            value_bar += own[_SHEAR + j] * gradient[j]
        gradient[cell] = (gradient[cell] + value_bar * value) / (1.0 + value)


@jit_internal
def carry(context: Pointer, size: int, vector: Pointer, room: Pointer, is_back: int) -> float:
    """Carry a point forward and return the log Jacobian, or carry a gradient back."""
    if not is_back:
        return _forward(context, size, vector, room)
    _backward(context, size, vector, room)
    return 0.0
