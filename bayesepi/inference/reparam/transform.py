"""The coordinates in which a sampler moves: a change of variables that leaves the posterior as it is.

An affine map makes the posterior about spherical, a `RidgeMap` may straighten a ridge, and a
`LinearScale` may ease parameters that reach down to zero. Each block of noise with an unknown scale
(a walk's steps, pooled offsets) is partly centred: directions that the data pin down shrink as the
scale grows, and the others stay as they are. So there is no funnel with sparse data and no curved
ridge with rich data (Gorinova, Moore and Hoffman 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numba import types

from bayesepi.compiler import native
from bayesepi.compiler.native import (
    DOUBLES,
    INTEGERS,
    CFunction,
    Pointer,
    doubles,
    integers,
    jit_internal,
    shift,
)
from bayesepi.inference.reparam import linear_scale, ridge_map
from bayesepi.inference.reparam.linear_scale import LinearScale
from bayesepi.inference.reparam.ridge_map import RidgeMap
from bayesepi.solver.vm import interpreter
from bayesepi.solver.vm.assembler import Program

# nutpie's callback: size, point, gradient, log density, context -> 0, or above 0 to reject
_CALLBACK = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
# A context holds addresses (0 for a part that is absent), two counts, and then the blocks.
_PROGRAM, _CENTRE, _MATRIX, _RIDGE, _LINEAR, _GIVEN_GRADIENT, DRAW_COUNTER = range(7)
_FAILURES, _BLOCK_COUNT, _BLOCKS = range(7, 10)
_BLOCK_LENGTH = 4
# Doubles of room for each coordinate: the point, two for the blocks, one for the linear scale and
# five for the ridge map.
ROOM = 9


@dataclass(frozen=True)
class PartialCentring:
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


class Reparameterisation:
    """u = centre + matrix @ z, and x is u after the ridge map, the linear scale and the blocks.

    A part that is None changes nothing.
    """

    def __init__(
        self,
        density: Program,
        centre: np.ndarray,
        matrix: np.ndarray | None = None,
        blocks: Sequence[PartialCentring] = (),
        ridge: RidgeMap | None = None,
        linear: LinearScale | None = None,
    ) -> None:
        self.program, self.blocks, self.ridge, self.linear = density, blocks, ridge, linear
        self.centre = np.ascontiguousarray(centre)
        self.matrix = None if matrix is None else np.ascontiguousarray(matrix)
        self._numbers = [np.r_[b.reference, b.weights, b.basis.ravel()] for b in blocks]
        parts = [density.handle, self.centre, self.matrix]
        parts += [each.context if each else None for each in (ridge, linear)] + [None, None]
        context = [0 if part is None else part.ctypes.data for part in parts] + [0, len(blocks)]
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

    def pulled_back(self, z: np.ndarray, model_gradients: np.ndarray) -> np.ndarray:
        """The gradient at each row of `z`, from the model's own gradient there, with no solve."""
        context, logp = self.context.copy(), np.empty(1)
        z, gradients = np.ascontiguousarray(z), np.array(model_gradients, order="C")
        # Looking up an array's address takes longer than the call, so each is looked up once.
        point, gradient, *rest = (each.ctypes.data for each in (z, gradients, logp, context))
        for offset in range(0, z.nbytes, z[0].nbytes):
            context[_GIVEN_GRADIENT] = gradient + offset
            self.callback(z.shape[1], point + offset, gradient + offset, *rest)
        return gradients

    def to_model(self, z: np.ndarray) -> np.ndarray:
        """Points over (..., coordinate) as PyMC's unconstrained values."""
        x = self.centre + (z if self.matrix is None else z @ self.matrix.T)
        x = x if self.ridge is None else self.ridge.curved(x)
        x = x if self.linear is None else self.linear.to_logarithms(x)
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
        if self.linear is not None:
            u, more = self.linear.from_logarithms(u)
            log_jacobian += more
        if self.ridge is not None:
            u, more = self.ridge.straightened(u)
            log_jacobian += more
        return u, log_jacobian


@partial(jit_internal, inline=True)
def _parts(room: Pointer, size: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    """What `forward` keeps after the point, for the gradient's way back."""
    return shift(room, size), shift(room, 2 * size), shift(room, 3 * size), shift(room, 4 * size)


@partial(jit_internal, inline=True)
def forward(context: Pointer, size: int, z: Pointer, x: Pointer) -> float:
    """`to_model`, into the start of `x`, which is `ROOM` points long. Returns the log Jacobian."""
    centre, matrix = doubles(context[_CENTRE]), doubles(context[_MATRIX])
    rotated, factors, linear_room, ridge_room = _parts(x, size)
    for i in range(size):
        total = z[i]
        if context[_MATRIX]:
            total = 0.0
            for j in range(size):
                total += matrix[i * size + j] * z[j]
        x[i] = centre[i] + total
    log_jacobian = 0.0
    if context[_RIDGE]:
        log_jacobian = ridge_map.ridge_forward(integers(context[_RIDGE]), x, ridge_room)
    if context[_LINEAR]:
        log_jacobian += linear_scale.linear_forward(
            integers(context[_LINEAR]), size, x, linear_room
        )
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
    return log_jacobian


def _transformed_density(
    size: int, z: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    handle, matrix = integers(context[_PROGRAM]), doubles(context[_MATRIX])
    buffer = np.empty((ROOM + 1) * size + 2 + handle[3])
    x = doubles(buffer.ctypes.data)
    rotated, factors, linear_room, ridge_room = _parts(x, size)
    out = shift(x, ROOM * size)
    slope, work = shift(out, 2), shift(out, size + 2)
    log_jacobian = forward(context, size, z, x)
    if context[_GIVEN_GRADIENT]:
        out[0], out[1] = 0.0, 0.0
        for j in range(size):
            slope[j] = doubles(context[_GIVEN_GRADIENT])[j]
    else:
        interpreter.run(handle, x, out, work)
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
    if context[_LINEAR]:
        linear_scale.linear_backward(integers(context[_LINEAR]), size, slope, linear_room)
    if context[_RIDGE]:
        ridge_map.ridge_backward(integers(context[_RIDGE]), slope, ridge_room)
    for j in range(size):
        gradient[j] = 0.0 if context[_MATRIX] else slope[j]
    for i in range(size if context[_MATRIX] else 0):
        for j in range(size):
            gradient[j] += matrix[i * size + j] * slope[i]
    logp[0] = out[0] + log_jacobian
    if out[1] != 0.0:
        native.count_one(shift(context, _FAILURES))
    finite = np.isfinite(buffer[ROOM * size])  # The buffer's last use, after which it is freed.
    for j in range(size):
        finite &= np.isfinite(gradient[j])
    return 0 if finite else 4


@cache
def _callback() -> CFunction:
    return CFunction(
        jit_internal(_transformed_density), _CALLBACK, native.source_digest("inference")
    )
