"""Better coordinates for NUTS, from the draws of its own warm-up."""

import numpy as np

from bayesepi.inference import bend
from bayesepi.inference.bend import Bend
from bayesepi.inference.geometry import Geometry
from bayesepi.inference.landscape import Coordinates

# New coordinates must be this much rounder, on draws that they have not seen, to be taken.
_LEAST_GAIN = 0.85


def improved(geometry: Geometry, coordinates: Coordinates, points: np.ndarray) -> Geometry:
    """The best of `geometry`, a new affine map, and a bend, for `points` over (chain, draw, x)."""
    size = points.shape[-1]
    # Alternate stretches of each chain, so that both parts cover all of a long ridge.
    held_out = np.tile(np.arange(points.shape[1]) // 15 % 3 == 2, len(points))
    points = points.reshape(-1, size)
    if geometry.matrix is None or held_out.sum() < 2 * size + 20:
        return geometry
    unbent = Geometry(geometry.program, np.zeros(size), blocks=geometry.blocks).from_model(points)
    cells, floors = _plain_coordinates(coordinates)
    bends: list[Bend | None] = [None]
    if 2 <= len(cells) <= bend.MOST_COORDINATES:
        bends.append(Bend(unbent[~held_out], cells, floors))
    candidates = [_whitened(geometry, each, points[~held_out]) for each in bends]
    scores = [_stiffness(each, points[held_out]) for each in candidates]
    if min(scores) > _LEAST_GAIN * _stiffness(geometry, points[held_out]):
        return geometry
    best = bends[int(np.argmin(scores))]
    return _whitened(geometry, best and Bend(unbent, cells, floors, best.order), points)


def _plain_coordinates(coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
    cells: list[int] = []
    floors: list[float] = []
    for name, unknown in coordinates.unknowns.items():
        if not unknown.latent:
            lower, upper = unknown.prior.support
            own = range(coordinates.cells[name].start, coordinates.cells[name].stop)
            cells += own
            floors += [lower / (upper - lower) if lower >= 0 and upper < np.inf else -1.0] * len(
                own
            )
    return np.array(cells, dtype=int), np.array(floors)


def _with_gradients(geometry: Geometry, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    z = geometry.from_model(points)
    return z, np.array([geometry.with_gradient(point)[1] for point in z])


def _whitened(old: Geometry, bent: Bend | None, points: np.ndarray) -> Geometry:
    """The affine map under which draws and gradients have one covariance (Seyboldt et al., nutpie)."""
    size = points.shape[-1]
    u, gradients = _with_gradients(
        Geometry(old.program, np.zeros(size), None, old.blocks, bent), points
    )
    scales = u.std(axis=0) + 1e-12
    root = (
        np.linalg.cholesky(np.cov((u / scales).T).reshape(size, size) + 1e-12 * np.eye(size))
        * scales[:, None]
    )
    stiffness, axes = np.linalg.eigh(np.cov((gradients @ root).T).reshape(size, size))
    matrix = root @ (axes * np.maximum(stiffness, 0.05) ** -0.25)
    return Geometry(old.program, u.mean(axis=0), matrix, old.blocks, bent)


def _stiffness(geometry: Geometry, points: np.ndarray) -> float:
    """The widest spread over the narrowest width: about the leapfrog steps that a draw needs."""
    z, gradients = _with_gradients(geometry, points)
    spreads = [
        np.linalg.norm(x - x.mean(axis=0), 2) for x in (z, gradients) if np.isfinite(x).all()
    ]
    return spreads[0] * spreads[1] / len(z) if len(spreads) == 2 else np.inf
