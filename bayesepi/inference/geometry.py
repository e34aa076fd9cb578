"""The coordinates in which NUTS moves: a change of variables that leaves the posterior as it is.

An affine map makes the posterior about spherical, and a `Bend` may straighten a ridge. Each block of
noise with an unknown scale (a walk's steps, pooled offsets) is partly centred: directions that the data pin
down shrink as the scale grows, and the others stay as they are. So there is no funnel with sparse
data and no curved ridge with rich data (Gorinova, Moore and Hoffman 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import types

from bayesepi.inference import bend
from bayesepi.inference.bend import Bend
from bayesepi.solver import machine, native
from bayesepi.solver.native import DOUBLES, INTEGERS, CFunction, doubles, inner, integers, shift
from bayesepi.solver.program import Program
from bayesepi.solver.stepping import Pointer

# nutpie's callback: size, point, gradient, log density, context -> 0, or above 0 to reject
_CALLBACK = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
_PROGRAM, _CENTRE, _MATRIX, _FAILURES, _BEND, _BLOCK_COUNT, _BLOCKS = range(7)
_BLOCK_LENGTH = 4


@dataclass(frozen=True)
class Block:
    """x[cells] = basis @ (shrinkage * u[cells]), where x[scale] is the logarithm of the noise's scale.

    A weight is the share of a direction's precision that the data give at the `reference` scale.
    The shrinkage is then how that direction's width changes with the scale, if all is normal.
    """

    cells: slice
    scale: int
    reference: float
    basis: np.ndarray
    weights: np.ndarray

    def shrinkage(self, points: np.ndarray) -> np.ndarray:
        growth = np.exp(2 * (points[..., [self.scale]] - self.reference))
        return (1 - self.weights + self.weights * growth) ** -0.5


class Geometry:
    """u = centre + matrix @ z, and x is u after the bend and the blocks. None is the identity."""

    def __init__(
        self,
        density: Program,
        centre: np.ndarray,
        matrix: np.ndarray | None = None,
        blocks: Sequence[Block] = (),
        bent: Bend | None = None,
    ) -> None:
        self.program, self.blocks, self.bend = density, blocks, bent
        self.centre = np.ascontiguousarray(centre)
        self.matrix = None if matrix is None else np.ascontiguousarray(matrix)
        self._numbers = [np.r_[b.reference, b.weights, b.basis.ravel()] for b in blocks]
        context = [density.handle.ctypes.data, self.centre.ctypes.data]
        context += [0 if self.matrix is None else self.matrix.ctypes.data, 0]
        context += [0 if bent is None else bent.context.ctypes.data, len(blocks)]
        for block, numbers in zip(blocks, self._numbers, strict=True):
            context += [block.scale, block.cells.start, len(block.weights), numbers.ctypes.data]
        self.context = np.array(context, dtype=np.int64)
        self.callback = _callback()

    @property
    def failures(self) -> int:
        """How many solves have failed so far."""
        return int(self.context[_FAILURES])

    def with_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        gradient, logp = np.empty(len(z)), np.empty(1)
        rejected = self.callback(len(z), np.ascontiguousarray(z), gradient, logp, self.context)
        return (-np.inf, np.zeros(len(z))) if rejected else (logp[0], gradient)

    def to_model(self, z: np.ndarray) -> np.ndarray:
        """Points over (..., coordinate) as PyMC's unconstrained values."""
        x = self.centre + (z if self.matrix is None else z @ self.matrix.T)
        x = x if self.bend is None else self.bend.bent(x)
        for block in self.blocks:
            x[..., block.cells] = (block.shrinkage(x) * x[..., block.cells]) @ block.basis.T
        return x

    def from_model(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `to_model`, for one point or for rows of points."""
        u = self._straightened(x)[0] - self.centre
        return u if self.matrix is None else np.linalg.solve(self.matrix, u.T).T

    def log_jacobian(self, x: np.ndarray) -> np.ndarray:
        """What the callback adds to the model's log density."""
        return self._straightened(x)[1]

    def _straightened(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, log_jacobian = x.copy(), np.zeros(x.shape[:-1])
        for block in self.blocks:
            u[..., block.cells] = x[..., block.cells] @ block.basis / block.shrinkage(x)
            log_jacobian += np.log(block.shrinkage(x)).sum(axis=-1)
        if self.bend is None:
            return u, log_jacobian
        straight, more = self.bend.straightened(u)
        return straight, log_jacobian + more


def _transformed_density(
    size: int, z: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    handle, centre, matrix = (
        integers(context[_PROGRAM]),
        doubles(context[_CENTRE]),
        doubles(context[_MATRIX]),
    )
    buffer = np.empty(9 * size + 2 + handle[3])
    x = doubles(buffer.ctypes.data)
    rotated, factors, out = shift(x, size), shift(x, 2 * size), shift(x, 3 * size)
    slope, bend_room, work = shift(out, 2), shift(out, size + 2), shift(out, 6 * size + 2)
    for i in range(size):
        total = z[i]
        if context[_MATRIX]:
            total = 0.0
            for j in range(size):
                total += matrix[i * size + j] * z[j]
        x[i] = centre[i] + total
    log_jacobian = 0.0
    if context[_BEND]:
        log_jacobian = bend.bend_forward(integers(context[_BEND]), x, bend_room)
    for b in range(context[_BLOCK_COUNT]):
        block = shift(context, _BLOCKS + _BLOCK_LENGTH * b)
        first, count, numbers = block[1], block[2], doubles(block[3])
        growth = np.exp(2.0 * (x[block[0]] - numbers[0]))
        for j in range(count):
            factors[first + j] = 1.0 / np.sqrt(1.0 - numbers[1 + j] + numbers[1 + j] * growth)
            log_jacobian += np.log(factors[first + j])
            rotated[first + j] = factors[first + j] * x[first + j]
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += numbers[1 + count + i * count + j] * rotated[first + j]
            x[first + i] = total

    machine.run(handle, x, out, work)

    for b in range(context[_BLOCK_COUNT]):
        block = shift(context, _BLOCKS + _BLOCK_LENGTH * b)
        first, count, numbers = block[1], block[2], doubles(block[3])
        for j in range(count):
            x[j] = 0.0
        for i in range(count):
            for j in range(count):
                x[j] += numbers[1 + count + i * count + j] * slope[first + i]
        for j in range(count):
            slope[first + j] = factors[first + j] * x[j]
            weight = 1.0 - (1.0 - numbers[1 + j]) * factors[first + j] ** 2
            slope[block[0]] -= weight * (rotated[first + j] * x[j] + 1.0)
    if context[_BEND]:
        bend.bend_backward(integers(context[_BEND]), slope, bend_room)
    for j in range(size):
        gradient[j] = 0.0 if context[_MATRIX] else slope[j]
    for i in range(size if context[_MATRIX] else 0):
        for j in range(size):
            gradient[j] += matrix[i * size + j] * slope[i]
    logp[0] = out[0] + log_jacobian
    if out[1] != 0.0:
        native.count_one(shift(context, _FAILURES))
    finite = np.isfinite(buffer[3 * size])  # Also the buffer's last use, after which it is freed.
    for j in range(size):
        finite &= np.isfinite(gradient[j])
    return 0 if finite else 4


@cache
def _callback() -> CFunction:
    return CFunction(
        inner(_transformed_density),
        _CALLBACK,
        native.source_digest(__file__, machine.__file__, bend.__file__),
    )
