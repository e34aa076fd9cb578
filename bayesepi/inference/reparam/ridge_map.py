"""A change of variables that straightens a curved ridge, learnt from warm-up draws.

Counts pin down products and ratios of rates, so a posterior is often a thin ridge that is nearly
flat in the logarithms of the parameters and sharply curved on the scale on which they are sampled.
A few pivot coordinates are therefore measured from the ridge. With f the standardised logarithms of
the parameters that have been set so far, each pivot's straight coordinate u becomes

    x = coordinate(level + f (slope + curve f)) + exp(width + widening f) u,

where `coordinate` goes from a parameter's logarithm to the scale on which it is sampled. Each
pivot reads only those before it, so the map is triangular: it inverts in one pass, and its log
Jacobian is the sum of the exponents. The noise behind walks and pooling then follows, shifted by a
quadratic in all the features, which leaves volume as it is.

This is a triangular transport map, as in Parno and Marzouk (2018, doi:10.1137/17M1134640). Theirs
is a polynomial in every coordinate, fitted by maximum likelihood while the chain runs. This one
has at most four pivots, chosen greedily and fitted by reweighted least squares, and is frozen
before any draw is kept. A poor map costs speed, and never changes the posterior.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesepi.compiler.native import Pointer, doubles, jit_internal, offsets, shift

MAX_COORDINATES = 20
_MAX_PIVOTS = 4
# A pivot that leaves more of its spread than this mostly fits noise, and misleads in the tails.
_MIN_NARROWING = 0.8
_REWEIGHTINGS = 3
# Features are held still this many standard deviations beyond the draws, where nothing is known.
_MARGIN = 6.0
# How near to a bound the ridge is followed.
_EDGE = 0.04


class _Heading(NamedTuple):
    """The start of a context. The cells follow it, then the pivots among them, then the followers.

    `numbers` is the address of a `_Feature` for each cell, then for each pivot the fields of
    `Pivot` from `level` on, then each follower's coefficients in the order of `_quadratic`.
    """

    cells: int
    pivots: int
    followers: int
    numbers: int


class _Feature(NamedTuple):
    floor: float
    mean: float
    inverse_sd: float
    lowest: float
    highest: float


_HEADING, _FEATURE = offsets(_Heading), offsets(_Feature)
_HEADING_LENGTH, _FEATURE_LENGTH = len(_HEADING), len(_FEATURE)
_LEVEL, _WIDTH, _SLOPE = range(3)
# Doubles of room that the compiled map needs for each coordinate: see `_kept`.
RIDGE_ROOM = 5


@dataclass(frozen=True)
class Pivot:
    """x[index] = its ridge + exp(width + widening @ f) * u[index], for features f.

    On the ridge, the logarithm of the parameter is level + f @ (slope + curve @ f).
    """

    index: int
    floor: float
    level: float
    width: float
    slope: np.ndarray
    widening: np.ndarray
    curve: np.ndarray

    def centre_and_log_width(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logarithm = self.level + (f * (self.slope + f @ self.curve)).sum(axis=-1)
        return _coordinate(logarithm, self.floor), self.width + f @ self.widening


def _logarithm(x: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    return np.where(floor < 0, x, np.log(np.abs(floor) + expit(x) + 1e-300))


def _coordinate(logarithm: np.ndarray, floor: float) -> np.ndarray:
    """The inverse of `_logarithm`, continued straight on where the ridge meets a bound."""
    if floor < 0:
        return logarithm
    nearest = np.clip(
        logarithm, *np.log([floor + min(floor, 1.0) * _EDGE + 1e-300, floor + 1 - _EDGE])
    )
    share = np.exp(nearest) - floor
    return logit(share) + (logarithm - nearest) * (share + floor) / (share * (1 - share))


class RidgeMap:
    """Acts on the coordinates `cells`, and is fitted to `points`.

    Where `floors` is not negative, the parameter is proportional to floor + expit(x); elsewhere x
    is already its logarithm, or has none. The pivots are those of `order`, or else chosen one by
    one from all but the `barred` one.
    """

    def __init__(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        floors: np.ndarray,
        order: list[int] | None = None,
        barred: int | None = None,
    ) -> None:
        self.cells, self._floors = cells, floors
        x = points[:, cells]
        logs = _logarithm(x, self._floors)
        self._mean, self._sd = logs.mean(axis=0), logs.std(axis=0) + 1e-12
        f = (logs - self._mean) / self._sd
        self._lowest, self._highest = f.min(axis=0) - _MARGIN, f.max(axis=0) + _MARGIN
        self.pivots: list[Pivot] = []
        rest = list(range(len(cells)))
        for turn in range(min(_MAX_PIVOTS, len(cells) - 1) if order is None else len(order)):
            indices = [i for i in rest if i != barred] if order is None else [order[turn]]
            fits = [_regress(x, f, index, rest, floors[index]) for index in indices]
            pivot, narrowing = min(fits, key=lambda fit: fit[1])
            if order is None and narrowing > np.log(_MIN_NARROWING):
                break
            rest.remove(pivot.index)
            self.pivots.insert(0, pivot)
        self._followers = np.setdiff1d(np.arange(points.shape[1]), cells)
        terms = _quadratic(f)
        if len(x) < 5 * terms.shape[1]:
            self._followers = self._followers[:0]
        self._following = _least_squares(terms, points[:, self._followers], np.ones(len(x))).T
        by_feature = np.column_stack(
            [floors, self._mean, 1 / self._sd, self._lowest, self._highest]  # as in _Feature
        )
        layers = [
            np.r_[p.level, p.width, p.slope, p.widening, p.curve.ravel()] for p in self.pivots
        ]
        self._numbers = np.concatenate([by_feature.ravel(), *layers, self._following.ravel()])
        heading = _Heading(
            len(cells), len(self.pivots), len(self._followers), self._numbers.ctypes.data
        )
        pivots = [pivot.index for pivot in self.pivots]
        self.context = np.array([*heading, *cells, *pivots, *self._followers], dtype=np.int64)

    @property
    def order(self) -> list[int]:
        """The pivots as they were chosen, to fit the same ones to other points."""
        return [pivot.index for pivot in reversed(self.pivots)]

    def _features(self, x: np.ndarray) -> np.ndarray:
        return np.clip(
            (_logarithm(x, self._floors) - self._mean) / self._sd, self._lowest, self._highest
        )

    def curved(self, straight: np.ndarray) -> np.ndarray:
        points, x = straight.copy(), straight[..., self.cells]
        for pivot in self.pivots:
            centre, log_width = pivot.centre_and_log_width(self._features(x))
            x[..., pivot.index] = centre + np.exp(log_width) * x[..., pivot.index]
        points[..., self.cells] = x
        points[..., self._followers] += _quadratic(self._features(x)) @ self._following.T
        return points

    def straightened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `curved`, and the logarithm of the Jacobian of `curved` there."""
        straight, x = points.copy(), points[..., self.cells]
        f, log_jacobian = self._features(x), np.zeros(points.shape[:-1])
        for pivot in self.pivots:
            centre, log_width = pivot.centre_and_log_width(f)
            straight[..., self.cells[pivot.index]] = (x[..., pivot.index] - centre) / np.exp(
                log_width
            )
            log_jacobian = log_jacobian + log_width
        straight[..., self._followers] -= _quadratic(f) @ self._following.T
        return straight, log_jacobian


def _quadratic(f: np.ndarray) -> np.ndarray:
    """1, then for each j: f[j] and its products with f[0] to f[j]."""
    one = np.ones((*f.shape[:-1], 1))
    terms = [
        f[..., [j]] * np.concatenate([one, f[..., : j + 1]], axis=-1) for j in range(f.shape[-1])
    ]
    return np.concatenate([one, *terms], axis=-1)


def _regress(
    x: np.ndarray, f: np.ndarray, index: int, rest: list[int], floor: float
) -> tuple[Pivot, float]:
    """One pivot, and the logarithm of its residual spread over that of a straight fit."""
    others, size, ones = [j for j in rest if j != index], x.shape[1], np.ones(len(x))
    y = x[:, index]
    rows, columns = np.triu_indices(len(others))
    if len(x) < 3 * len(rows):
        rows = columns = rows[:0]
    simple = np.column_stack([ones, f[:, others]])
    design = np.column_stack([simple, simple[:, 1 + rows] * simple[:, 1 + columns]])
    logarithm, weights = _logarithm(y, floor), ones
    for _ in range(_REWEIGHTINGS):
        mean = _least_squares(design, logarithm, weights)
        log_widths = simple @ _widths(simple, logarithm - design @ mean)
        weights = np.exp(-2 * (log_widths - log_widths.mean()))
    residuals = y - _coordinate(design @ mean, floor)
    width = _widths(simple, residuals)
    log_widths = simple @ width
    straight = np.column_stack([ones, x[:, others] - x[:, others].mean(axis=0)])
    plain = np.std(y - straight @ _least_squares(straight, y, ones)) + 1e-12
    gain = np.log(np.std(residuals / np.exp(log_widths)) / plain + 1e-12) + log_widths.mean()
    slope, widening, curve = np.zeros(size), np.zeros(size), np.zeros((size, size))
    slope[others], widening[others] = mean[1 : len(others) + 1], width[1:]
    curve[np.take(others, rows), np.take(others, columns)] = mean[len(others) + 1 :]
    return Pivot(index, floor, mean[0], width[0], slope, widening, (curve + curve.T) / 2), gain


def _widths(design: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Coefficients of the residuals' log size. The offset keeps a tiny one from dominating."""
    sizes, widths = np.abs(residuals) + 1e-12, np.ones(len(residuals))
    for _ in range(2):
        offset = 0.2 * widths * np.mean(sizes / widths)
        coefficients = _least_squares(design, np.log(sizes + offset), np.ones(len(sizes)))
        widths = np.exp(design @ coefficients)
    return coefficients


def _least_squares(design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + 1e-4 * np.eye(design.shape[1]), weighted @ y)


@jit_internal
def _set_feature(numbers: Pointer, x: float, j: int, f: Pointer, f_slope: Pointer) -> None:
    """`RidgeMap._features` for one coordinate, with its derivative in x."""
    own, value, slope = shift(numbers, _FEATURE_LENGTH * j), x, 1.0
    if own[_FEATURE.floor] >= 0.0:
        share = 1.0 / (1.0 + np.exp(-x))
        parameter = own[_FEATURE.floor] + share + 1e-300
        value, slope = np.log(parameter), share * (1.0 - share) / parameter
    value = (value - own[_FEATURE.mean]) * own[_FEATURE.inverse_sd]
    f[j] = min(max(value, own[_FEATURE.lowest]), own[_FEATURE.highest])
    f_slope[j] = slope * own[_FEATURE.inverse_sd] if f[j] == value else 0.0


@jit_internal
def _coordinate_and_slope(logarithm: float, floor: float) -> tuple[float, float]:
    if floor < 0.0:
        return logarithm, 1.0
    lowest, highest = np.log(floor + min(floor, 1.0) * _EDGE + 1e-300), np.log(floor + 1 - _EDGE)
    nearest = min(max(logarithm, lowest), highest)
    share = np.exp(nearest) - floor
    slope = (share + floor) / (share * (1.0 - share))
    return np.log(share / (1.0 - share)) + (logarithm - nearest) * slope, slope


@partial(jit_internal, inline=True)
def _kept(room: Pointer, m: int) -> tuple[Pointer, Pointer, Pointer, Pointer, Pointer]:
    """Room for the features and their slopes, and each pivot's width, distance and centre's slope."""
    return room, shift(room, m), shift(room, 2 * m), shift(room, 3 * m), shift(room, 4 * m)


@partial(jit_internal, inline=True)
def _pivot(numbers: Pointer, m: int, layer: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """A pivot's numbers, and its slope, widening and curve. The followers' come after the last."""
    own = shift(numbers, _FEATURE_LENGTH * m + layer * (_SLOPE + 2 * m + m * m))
    return own, shift(own, _SLOPE), shift(own, _SLOPE + m), shift(own, _SLOPE + 2 * m)


@jit_internal
def _forward(context: Pointer, x: Pointer, room: Pointer) -> float:
    """`RidgeMap.curved` in place; returns the log Jacobian."""
    m, layers = context[_HEADING.cells], context[_HEADING.pivots]
    numbers, cells = doubles(context[_HEADING.numbers]), shift(context, _HEADING_LENGTH)
    pivots, followers = shift(cells, m), shift(cells, m + layers)
    f, f_slope, widths, distances, centre_slopes = _kept(room, m)
    for j in range(m):
        _set_feature(numbers, x[cells[j]], j, f, f_slope)
    log_jacobian = 0.0
    for layer in range(layers):
        own, slopes, widening, curve = _pivot(numbers, m, layer)
        pivot, centre, log_width = pivots[layer], own[_LEVEL], own[_WIDTH]
        for j in range(m):
            slope = slopes[j]
            for k in range(m):
                slope += curve[j * m + k] * f[k]
            centre += slope * f[j]
            log_width += widening[j] * f[j]
        floor = numbers[_FEATURE_LENGTH * pivot + _FEATURE.floor]
        centre, centre_slopes[layer] = _coordinate_and_slope(centre, floor)
        log_jacobian += log_width
        widths[layer] = np.exp(log_width)
        distances[layer] = widths[layer] * x[cells[pivot]]
        x[cells[pivot]] = centre + distances[layer]
        _set_feature(numbers, x[cells[pivot]], pivot, f, f_slope)
    # `terms` moves along the coefficients: a constant, then for each j a slope and j + 1 products.
    terms = _pivot(numbers, m, layers)[0]
    for follower in range(context[_HEADING.followers]):
        centre, terms = terms[0], shift(terms, 1)
        for j in range(m):
            slope, products = terms[0], shift(terms, 1)
            for k in range(j + 1):
                slope += products[k] * f[k]
            centre, terms = centre + slope * f[j], shift(products, j + 1)
        x[followers[follower]] += centre
    return log_jacobian


@jit_internal
def _backward(context: Pointer, gradient: Pointer, room: Pointer) -> None:
    """Carry a gradient back through `_forward`, in place, adding that of the log Jacobian."""
    m, layers = context[_HEADING.cells], context[_HEADING.pivots]
    numbers, cells = doubles(context[_HEADING.numbers]), shift(context, _HEADING_LENGTH)
    pivots, followers = shift(cells, m), shift(cells, m + layers)
    f, f_slope, widths, distances, centre_slopes = _kept(room, m)
    terms = _pivot(numbers, m, layers)[0]
    for follower in range(context[_HEADING.followers]):
        centre_bar, terms = gradient[followers[follower]], shift(terms, 1)
        for j in range(m):
            slope, products = terms[0], shift(terms, 1)
            for k in range(j + 1):
                slope += products[k] * f[k]
                gradient[cells[k]] += centre_bar * products[k] * f[j] * f_slope[k]
            gradient[cells[j]] += centre_bar * slope * f_slope[j]
            terms = shift(products, j + 1)
    for layer in range(layers - 1, -1, -1):
        _, slopes, widening, curve = _pivot(numbers, m, layer)
        centre_bar = gradient[cells[pivots[layer]]]
        log_width_bar = centre_bar * distances[layer] + 1.0  # The 1 is the log Jacobian's.
        for j in range(m):
            slope = slopes[j]
            for k in range(m):
                slope += 2.0 * curve[j * m + k] * f[k]  # The curve is symmetric.
            f_bar = centre_bar * centre_slopes[layer] * slope + log_width_bar * widening[j]
            gradient[cells[j]] += f_bar * f_slope[j]
        gradient[cells[pivots[layer]]] = centre_bar * widths[layer]


@jit_internal
def carry(context: Pointer, size: int, vector: Pointer, room: Pointer, is_back: int) -> float:
    """Carry a point forward and return the log Jacobian, or carry a gradient back."""
    if not is_back:
        return _forward(context, vector, room)
    _backward(context, vector, room)
    return 0.0
