"""Better coordinates for a sampler, from the draws of its own warm-up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.inference.reparam import ridge_map
from bayesepi.inference.reparam.linear_scale import LinearScale
from bayesepi.inference.reparam.ridge_map import Bend
from bayesepi.inference.reparam.transform import Geometry
from bayesepi.inference.unconstrained import Coordinates

# New coordinates must be this much rounder, on draws that they have not seen, to be taken.
_LEAST_GAIN = 0.85


@dataclass(frozen=True)
class _Cloud:
    """Points over (draw, coordinate), and the gradient of the model's log density at each."""

    points: np.ndarray
    gradients: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Cloud":
        return _Cloud(self.points[rows], self.gradients[rows])

    def within(self, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
        z = geometry.from_model(self.points)
        return z, geometry.pulled_back(z, self.gradients)


def improved(geometry: Geometry, coordinates: Coordinates, points: np.ndarray) -> Geometry:
    """The best of `geometry` and some maps fitted to `points`, which lie over (chain, draw, x).

    Each of those is an affine map, with or without a linear scale, and with or without a bend.
    """
    size = points.shape[-1]
    # Alternate stretches of each chain, so that both parts cover all of a long ridge.
    held_out = np.tile(np.arange(points.shape[1]) // 15 % 3 == 2, len(points))
    points = points.reshape(-1, size)
    if geometry.matrix is None or held_out.sum() < 2 * size + 20:
        return geometry
    cloud = _Cloud(points, np.array([geometry.program(point)[2:] for point in points]))
    centred = Geometry(geometry.program, np.zeros(size), blocks=geometry.blocks).from_model(points)
    cells, floors, logarithms = _plain_coordinates(coordinates)

    def bend_after(linear: LinearScale | None, u: np.ndarray, **pivots: Any) -> Bend:
        return Bend(u if linear is None else linear.from_logarithms(u)[0], cells, floors, **pivots)

    seen = centred[~held_out]
    scales = dict.fromkeys([None, LinearScale.chosen(seen, logarithms)])
    maps: list[tuple[LinearScale | None, Bend | None]] = [(each, None) for each in scales]
    for linear in scales if 2 <= len(cells) <= ridge_map.MOST_COORDINATES else ():
        greedy = bend_after(linear, seen)
        # The pivot that narrows the bulk most can fit the tails worst, so one without it competes.
        others = [bend_after(linear, seen, barred=first) for first in greedy.order[:1]]
        maps += [(linear, each) for each in (greedy, *others)]
    scores = [
        _stiffness(_whitened(geometry, *each, cloud[~held_out]), cloud[held_out]) for each in maps
    ]
    if min(scores) > _LEAST_GAIN * _stiffness(geometry, cloud[held_out]):
        return geometry
    # The winner's form is kept, and its numbers are fitted again to all the draws.
    linear, bent = maps[int(np.argmin(scores))]
    linear = linear and LinearScale(centred, linear.cells, linear.log_knees)
    return _whitened(
        geometry, linear, bent and bend_after(linear, centred, order=bent.order), cloud
    )


def _plain_coordinates(coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The cells that are not noise, each one's floor for `Bend`, and those that are logarithms."""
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
    old: Geometry, linear: LinearScale | None, bent: Bend | None, cloud: _Cloud
) -> Geometry:
    """The affine map under which draws and gradients have one covariance (Seyboldt et al., nutpie)."""
    size = cloud.points.shape[-1]
    u, gradients = cloud.within(
        Geometry(old.program, np.zeros(size), None, old.blocks, bent, linear)
    )
    scales = u.std(axis=0) + 1e-12
    root = (
        np.linalg.cholesky(np.cov((u / scales).T).reshape(size, size) + 1e-12 * np.eye(size))
        * scales[:, None]
    )
    stiffness, axes = np.linalg.eigh(np.cov((gradients @ root).T).reshape(size, size))
    matrix = root @ (axes * np.maximum(stiffness, 0.05) ** -0.25)
    return Geometry(old.program, u.mean(axis=0), matrix, old.blocks, bent, linear)


def _stiffness(geometry: Geometry, cloud: _Cloud) -> float:
    """The widest spread over the narrowest width: about the leapfrog steps that a draw needs."""
    z, gradients = cloud.within(geometry)
    spreads = [
        np.linalg.norm(x - x.mean(axis=0), 2) for x in (z, gradients) if np.isfinite(x).all()
    ]
    return spreads[0] * spreads[1] / len(z) if len(spreads) == 2 else np.inf
