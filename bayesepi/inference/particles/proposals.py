"""Proposals for a sampler that has no gradient, learnt from its own warm-up.

In coordinates z in which the posterior is about a standard normal, the move is Crank-Nicolson's for
Student's t (Kamatani 2018, doi:10.3150/17-BEJ976, there with a heavier tail still):

    z' = sqrt(1 - step^2) z + step sqrt(w) noise,    w ~ InverseGamma((nu + d) / 2, (nu + |z|^2) / 2).

It leaves that t as it is, so only the posterior's ratio to it decides. A step of 1 is an independent
draw, which makes the most of a costly likelihood; a small one is a random walk.
"""

from dataclasses import dataclass

import numpy as np

from bayesepi.inference.reparam import ridge_map
from bayesepi.inference.reparam.adaptation import plain_coordinates
from bayesepi.inference.reparam.ridge_map import RidgeMap
from bayesepi.inference.unconstrained import Coordinates

STEPS = np.array([1.0, 0.7, 0.4, 0.2, 0.08])
_DEGREES = 6.0
# The shape that came before counts as this many accepted moves for each coordinate.
_MEMORY = 3
_MOVES_FOR_A_RIDGE, _ENDS = 40, 0.1


@dataclass(frozen=True)
class Shape:
    """The map from z to the unconstrained scale: an affine one, and then any `ridge`."""

    centre: np.ndarray
    root: np.ndarray
    ridge: RidgeMap | None = None

    @classmethod
    def of(cls, points: np.ndarray, ridge: RidgeMap | None = None) -> "Shape":
        straight = points if ridge is None else ridge.straightened(points)[0]
        covariance = np.atleast_2d(np.cov(straight.T))
        covariance += np.diag(1e-8 * covariance.diagonal() + 1e-20)
        return cls(straight.mean(axis=0), np.linalg.cholesky(covariance), ridge)

    def to_model(self, z: np.ndarray) -> np.ndarray:
        straight = self.centre + z @ self.root.T
        return straight if self.ridge is None else self.ridge.curved(straight)

    def from_model(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, and the log density of the t at those points of the model, up to a constant."""
        straight, log_jacobian = (
            (points, 0.0) if self.ridge is None else self.ridge.straightened(points)
        )
        z = np.linalg.solve(self.root, (straight - self.centre).T).T
        of_z = -(_DEGREES + z.shape[-1]) / 2 * np.log1p((z * z).sum(axis=-1) / _DEGREES)
        return z, of_z - log_jacobian - np.log(self.root.diagonal()).sum()


def moved(z: np.ndarray, step: float, rng: np.random.Generator) -> np.ndarray:
    spread = np.sqrt((_DEGREES + z @ z) / rng.chisquare(_DEGREES + len(z)))
    return np.sqrt(1 - step**2) * z + step * spread * rng.standard_normal(len(z))


def learnt(
    old: Shape, coordinates: Coordinates, draws: np.ndarray, rng: np.random.Generator
) -> Shape:
    """From draws over (chain, draw, x). A ridge is taken only if it does better on draws held out."""
    size, points = draws.shape[-1], draws.reshape(-1, draws.shape[-1])
    moves = np.count_nonzero(np.diff(draws, axis=1).any(axis=-1))
    if not moves:
        return Shape(np.median(points, axis=0), 0.3 * Shape.of(_typical(old, 50 * size, rng)).root)
    # A few draws span too few directions, so some of the old shape's join them, moved to their centre.
    before = _typical(old, int(len(points) * min(_MEMORY * size / moves, 1)) + size + 1, rng)
    plain = Shape.of(np.r_[points, before - before.mean(axis=0) + points.mean(axis=0)])
    cells, floors, _ = plain_coordinates(coordinates)
    if not 2 <= len(cells) <= ridge_map.MAX_COORDINATES or moves < _MOVES_FOR_A_RIDGE * size:
        return plain
    # A map must carry the chains beyond where they have been, so it is judged at the ends of the ridge.
    standard = (points - points.mean(axis=0))[:, cells] / points[:, cells].std(axis=0)
    along = standard @ np.linalg.svd(standard, full_matrices=False)[2][0]
    low, high = np.quantile(along, [_ENDS, 1 - _ENDS])
    is_held = (along < low) | (along > high)
    seen, held = points[~is_held], points[is_held]
    greedy = RidgeMap(seen, cells, floors)
    others = [RidgeMap(seen, cells, floors, barred=first) for first in greedy.order[:1]]
    ridges = [None, *(each for each in (greedy, *others) if each.pivots)]
    best = max(ridges, key=lambda ridge: Shape.of(seen, ridge).from_model(held)[1].mean())
    if best is None or not is_held.any():
        return plain
    return Shape.of(points, RidgeMap(points, cells, floors, order=best.order))


def _typical(shape: Shape, count: int, rng: np.random.Generator) -> np.ndarray:
    return shape.to_model(rng.standard_normal((count, len(shape.centre))))


def chances_of_steps(taken: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Mostly for those `STEPS` that moved furthest on average. Each keeps some, for the tails' sake."""
    tried = np.bincount(taken, minlength=len(STEPS))
    merit = (np.bincount(taken, jumps, len(STEPS)) / np.maximum(tried, 1) + 1e-12) ** 3
    return 0.6 * merit / merit.sum() + 0.4 / len(STEPS)
