"""Better coordinates for a sampler, from the draws of its own warm-up.

Each candidate map ends in an affine one, M. With C the covariance of the draws and G that of their
gradients, M M' solves (M M') G (M M') = C, so that both have one covariance in the new coordinates.
That is nutpie's mass matrix (Seyboldt, Carlson and Carpenter 2026, arXiv:2603.18845), in full.
Unlike theirs, it is taken only if it does better on draws that it was not fitted to.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.inference.log_density import GRADIENT
from bayesepi.inference.reparam import ridge_map
from bayesepi.inference.reparam.linear_scale import LinearScale
from bayesepi.inference.reparam.ridge_map import RidgeMap
from bayesepi.inference.reparam.transform import Reparameterisation
from bayesepi.inference.unconstrained import Coordinates

# New coordinates must be this much rounder, on draws that they have not seen, to be taken.
_MIN_GAIN = 0.85


@dataclass(frozen=True)
class _Cloud:
    """Points over (draw, coordinate), and the gradient of the model's log density at each."""

    points: np.ndarray
    gradients: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Cloud":
        return _Cloud(self.points[rows], self.gradients[rows])

    def within(self, reparam: Reparameterisation) -> tuple[np.ndarray, np.ndarray]:
        z = reparam.from_model(self.points)
        return z, reparam.pulled_back(z, self.gradients)


def adapt(
    reparam: Reparameterisation, coordinates: Coordinates, points: np.ndarray
) -> Reparameterisation:
    """The best of `reparam` and some maps fitted to `points`, which lie over (chain, draw, x).

    Each of those is an affine map, with or without a linear scale, and with or without a ridge map.
    """
    size = points.shape[-1]
    # Alternate stretches of each chain, so that both parts cover all of a long ridge.
    held_out = np.tile(np.arange(points.shape[1]) // 15 % 3 == 2, len(points))
    points = points.reshape(-1, size)
    if reparam.matrix is None or held_out.sum() < 2 * size + 20:
        return reparam
    cloud = _Cloud(points, np.array([reparam.program(point)[GRADIENT:] for point in points]))
    centred = Reparameterisation(reparam.program, np.zeros(size), blocks=reparam.blocks).from_model(
        points
    )
    cells, floors, logarithms = plain_coordinates(coordinates)

    def ridge_after(linear: LinearScale | None, u: np.ndarray, **pivots: Any) -> RidgeMap:
        return RidgeMap(
            u if linear is None else linear.from_logarithms(u)[0], cells, floors, **pivots
        )

    seen = centred[~held_out]
    scales = dict.fromkeys([None, LinearScale.chosen(seen, logarithms)])
    maps: list[tuple[LinearScale | None, RidgeMap | None]] = [(each, None) for each in scales]
    for linear in scales if 2 <= len(cells) <= ridge_map.MAX_COORDINATES else ():
        greedy = ridge_after(linear, seen)
        # The pivot that narrows the bulk most can fit the tails worst, so one without it competes.
        others = [ridge_after(linear, seen, barred=first) for first in greedy.order[:1]]
        maps += [(linear, each) for each in (greedy, *others)]
    scores = [
        _stiffness(_whitened(reparam, *each, cloud[~held_out]), cloud[held_out]) for each in maps
    ]
    if min(scores) > _MIN_GAIN * _stiffness(reparam, cloud[held_out]):
        return reparam
    # The winner's form is kept, and its numbers are fitted again to all the draws.
    linear, ridge = maps[int(np.argmin(scores))]
    linear = linear and LinearScale(centred, linear.cells, linear.log_knees)
    return _whitened(
        reparam, linear, ridge and ridge_after(linear, centred, order=ridge.order), cloud
    )


def plain_coordinates(coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The cells that are not noise, each one's floor for `RidgeMap`, and those that are logarithms."""
    cells: list[int] = []
    floors: list[float] = []
    logarithms: list[int] = []
    for name, unknown in coordinates.unknowns.items():
        if not unknown.latent:
            lower, upper = unknown.prior.support
            own = range(coordinates.cells[name].start, coordinates.cells[name].stop)
            floor = lower / (upper - lower) if lower >= 0 and upper < np.inf else -1.0
            cells += own
            floors += [floor] * len(own)
            logarithms += own if np.isfinite(lower) != np.isfinite(upper) else []
    return np.array(cells, dtype=int), np.array(floors), logarithms


def _whitened(
    old: Reparameterisation, linear: LinearScale | None, ridge: RidgeMap | None, cloud: _Cloud
) -> Reparameterisation:
    """The affine map under which draws and gradients have one covariance."""
    size = cloud.points.shape[-1]
    u, gradients = cloud.within(
        Reparameterisation(old.program, np.zeros(size), None, old.blocks, ridge, linear)
    )
    scales = u.std(axis=0) + 1e-12
    root = (
        np.linalg.cholesky(np.cov((u / scales).T).reshape(size, size) + 1e-12 * np.eye(size))
        * scales[:, None]
    )
    stiffness, axes = np.linalg.eigh(np.cov((gradients @ root).T).reshape(size, size))
    matrix = root @ (axes * np.maximum(stiffness, 0.05) ** -0.25)
    return Reparameterisation(old.program, u.mean(axis=0), matrix, old.blocks, ridge, linear)


def _stiffness(reparam: Reparameterisation, cloud: _Cloud) -> float:
    """The widest spread over the narrowest width: about the leapfrog steps that a draw needs."""
    z, gradients = cloud.within(reparam)
    spreads = [
        np.linalg.norm(x - x.mean(axis=0), 2) for x in (z, gradients) if np.isfinite(x).all()
    ]
    return spreads[0] * spreads[1] / len(z) if len(spreads) == 2 else np.inf
