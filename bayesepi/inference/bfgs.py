"""Climbing a log density, and measuring its curvature.

The climb is BFGS with a backtracking line search under Armijo's condition, and L-BFGS above
`MAX_DENSE` unknowns (Nocedal and Wright, Numerical Optimization, 2006, chapters 6 and 7). It does not
enforce their curvature condition: an update that would break it is skipped.
"""

from collections.abc import Callable

import numpy as np

Target = Callable[[np.ndarray], tuple[float, np.ndarray]]
_MEMORY = 10
# Above this many unknowns, no dense matrix over them is formed.
MAX_DENSE = 500


def maximise(target: Target, point: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
    """BFGS from a point of finite density. A coordinate whose scale is 0 stays where it is.

    SciPy's line searches give up on meeting minus infinity, which a failed solve gives; this one
    backs off. No move is longer than one scale, so a steep start cannot fling it into a tail.
    """
    size = len(point)
    inverse = np.eye(size) if size <= MAX_DENSE else None
    history: list[tuple[np.ndarray, np.ndarray]] = []
    logp, gradient = target(point)
    gradient, stalled = gradient * scales, 0
    for iteration in range(min(300 + 10 * size, 2000)):
        direction = _limited_memory(gradient, history) if inverse is None else inverse @ gradient
        direction = direction / max(1.0, np.abs(direction).max())
        for _ in range(30):
            new_logp, new_gradient = target(point + direction * scales)
            if new_logp >= logp + 1e-4 * (gradient @ direction):
                break
            direction = direction * 0.3
        else:
            break
        new_gradient = new_gradient * scales
        slope_change = gradient - new_gradient
        curvature = slope_change @ direction
        if curvature > 1e-12 and inverse is None:
            history = [*history[1 - _MEMORY :], (direction, slope_change)]
        elif curvature > 1e-12 and inverse is not None:
            moved = inverse @ slope_change / curvature
            half = np.outer(
                direction, 0.5 * (1 + slope_change @ moved) / curvature * direction - moved
            )
            inverse += half + half.T
        stalled = stalled + 1 if new_logp - logp < 1e-6 and iteration else 0
        point, logp, gradient = point + direction * scales, new_logp, new_gradient
        if stalled == 4:
            break
    return logp, point


def _limited_memory(
    gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    direction, weights = gradient.copy(), []
    for move, slope_change in reversed(history):
        weights.append(move @ direction / (move @ slope_change))
        direction -= weights[-1] * slope_change
    if history:
        move, slope_change = history[-1]
        direction *= move @ slope_change / (slope_change @ slope_change)
    for (move, slope_change), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - slope_change @ direction / (move @ slope_change)) * move
    return direction


def covariance_root(target: Target, point: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """L with L @ L.T the inverse curvature, and no direction wider than twice the `scales`.

    The second pass measures along the axes that the first found, at a step that suits each.
    """
    free = np.flatnonzero(scales)
    root = np.diag(scales)[:, free]
    _, gradient = target(point)
    for step in (1e-5, 1e-2):
        slopes = []
        for axis in root.T:
            sides = [(sign, *target(point + sign * step * axis)) for sign in (1, -1)]
            usable = [
                sign * (gradient - g) / step for sign, value, g in sides if np.isfinite(value)
            ]
            slopes.append(np.mean(usable, axis=0) if usable else np.zeros(len(point)))
        curvature = np.array(slopes) @ root
        eigenvalues, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        root = root @ (axes / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-12)))
        axes, widths, _ = np.linalg.svd(root[free] / scales[free, None])
        root[free] = scales[free, None] * axes * np.minimum(widths, 2.0)
    return root
