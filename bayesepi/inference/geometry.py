"""The coordinates in which NUTS moves: a change of variables that leaves the posterior as it is.

An affine map makes the posterior about spherical at its mode. Behind it, each block of noise with
an unknown scale (a walk's steps, pooled offsets) is partly centred: directions that the data pin
down shrink as the scale grows, and the others stay as they are. So there is no funnel with sparse
data and no curved ridge with rich data (Gorinova, Moore and Hoffman 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import types

from bayesepi.solver import machine, native
from bayesepi.solver.native import DOUBLES, INTEGERS, CFunction, doubles, inner, integers, shift
from bayesepi.solver.program import Program
from bayesepi.solver.stepping import Pointer

# nutpie's callback: size, point, gradient, log density, context -> 0, or above 0 to reject
_CALLBACK = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
_PROGRAM, _CENTRE, _MATRIX, _FAILURES, _BLOCK_COUNT, _BLOCKS = range(6)
_BLOCK_LENGTH = 4


@dataclass(frozen=True)
class Block:
    """x[cells] = basis @ (exp(-weights * (x[scale] - reference)) * u[cells])"""

    cells: slice
    scale: int
    reference: float
    basis: np.ndarray
    weights: np.ndarray

    def shrinkage(self, points: np.ndarray) -> np.ndarray:
        return np.exp(-self.weights * (points[..., [self.scale]] - self.reference))


class Geometry:
    """u = centre + matrix @ z, and x is u with the blocks applied. No matrix means the identity."""

    def __init__(
        self,
        density: Program,
        centre: np.ndarray,
        matrix: np.ndarray | None = None,
        blocks: Sequence[Block] = (),
    ) -> None:
        self.program, self.blocks = density, blocks
        self.centre = np.ascontiguousarray(centre)
        self.matrix = None if matrix is None else np.ascontiguousarray(matrix)
        self._numbers = [np.r_[b.reference, b.weights, b.basis.ravel()] for b in blocks]
        context = [density.handle.ctypes.data, self.centre.ctypes.data]
        context += [0 if self.matrix is None else self.matrix.ctypes.data, 0, len(blocks)]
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
        for block in self.blocks:
            x[..., block.cells] = (block.shrinkage(x) * x[..., block.cells]) @ block.basis.T
        return x

    def from_model(self, x: np.ndarray) -> np.ndarray:
        u = x.copy()
        for block in self.blocks:
            u[block.cells] = x[block.cells] @ block.basis / block.shrinkage(x)
        return (
            u - self.centre
            if self.matrix is None
            else np.linalg.solve(self.matrix, u - self.centre)
        )

    def log_jacobian(self, x: np.ndarray) -> np.ndarray:
        """What the callback adds to the model's log density."""
        return sum(
            (np.log(b.shrinkage(x)).sum(axis=-1) for b in self.blocks), np.zeros(x.shape[:-1])
        )


def _transformed_density(
    size: int, z: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    handle, centre, matrix = (
        integers(context[_PROGRAM]),
        doubles(context[_CENTRE]),
        doubles(context[_MATRIX]),
    )
    buffer = np.empty(4 * size + 2 + handle[3])
    x = doubles(buffer.ctypes.data)
    rotated, factors, out = shift(x, size), shift(x, 2 * size), shift(x, 3 * size)
    slope = shift(out, 2)
    for i in range(size):
        total = z[i]
        if context[_MATRIX]:
            total = 0.0
            for j in range(size):
                total += matrix[i * size + j] * z[j]
        x[i] = centre[i] + total
    log_jacobian = 0.0
    for b in range(context[_BLOCK_COUNT]):
        block = shift(context, _BLOCKS + _BLOCK_LENGTH * b)
        first, count, numbers = block[1], block[2], doubles(block[3])
        for j in range(count):
            exponent = -numbers[1 + j] * (x[block[0]] - numbers[0])
            log_jacobian += exponent
            factors[first + j] = np.exp(exponent)
            rotated[first + j] = factors[first + j] * x[first + j]
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += numbers[1 + count + i * count + j] * rotated[first + j]
            x[first + i] = total

    machine.run(handle, x, out, shift(out, size + 2))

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
            slope[block[0]] -= numbers[1 + j] * (rotated[first + j] * x[j] + 1.0)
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
        inner(_transformed_density), _CALLBACK, native.source_digest(__file__, machine.__file__)
    )
