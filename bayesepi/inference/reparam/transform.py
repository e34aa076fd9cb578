"""The coordinates in which a sampler moves: a change of variables that leaves the posterior as it is.

    z  --affine-->  --ridge map-->  --linear scale-->  --partial centring-->  x

The sampler moves z, and the model's density takes x. The affine map makes the posterior about
spherical, a `RidgeMap` may straighten a ridge, and a `LinearScale` may ease parameters that reach
down to zero. The sampler's log density is the model's plus the log Jacobian of the whole.

Partial centring is for noise with an unknown scale s: a walk's steps, or pooled offsets. Left as
standard normal noise, it suits sparse data, but rich data fix noise * s and so make a curved ridge.
Centred, it suits rich data, and makes a funnel with sparse ones. Take a direction of the noise in
which the data give the share w of the precision at the scale s0. If all is normal, its precision at
another scale is in proportion to 1 - w + w (s / s0)^2, so

    noise = u / sqrt(1 - w + w (s / s0)^2)

leaves u equally wide at every scale. Gorinova, Moore and Hoffman (2020, arXiv:1906.03028) also mix
the two forms, but by a power of s for each variable, learnt variationally. Here the weights come
from the curvature at the mode, along its eigenvectors: data fix a walk's slow trends, not its steps.

Each map is written twice: in NumPy with its inverse, and compiled with its gradient. A test holds
the two equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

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
from bayesepi.inference.log_density import GRADIENT, LOG_DENSITY, STATUS
from bayesepi.inference.reparam import linear_scale, ridge_map
from bayesepi.inference.reparam.linear_scale import LinearScale
from bayesepi.inference.reparam.ridge_map import RidgeMap
from bayesepi.solver.vm import interpreter
from bayesepi.solver.vm.assembler import Program

# nutpie's callback: size, point, gradient, log density, context -> 0, or above 0 to reject
_CALLBACK = types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
_REJECT = 4
# A ridge map or a linear scale: its context, size, a point or a gradient, room, whether to go back
_MAP = types.float64(INTEGERS, types.int64, DOUBLES, DOUBLES, types.int64)
_call_map = native.caller(_MAP)


class _Context(NamedTuple):
    """What the compiled callback is handed. A `_Block` for each block of noise follows it."""

    # Addresses, which are 0 for a part that is absent.
    program: int
    centre: int
    matrix: int
    ridge: int
    linear: int
    ridge_function: int
    linear_function: int
    # The model's gradient, where it is known and so need not be solved for.
    given_gradient: int
    draw_counter: int
    # Counts.
    failures: int
    blocks: int


class _Block(NamedTuple):
    """`numbers` is the address of the reference, then the weights, then the basis by rows."""

    scale: int
    first: int
    length: int
    numbers: int


_CONTEXT, _BLOCK = native.offsets(_Context), native.offsets(_Block)
_CONTEXT_LENGTH, _BLOCK_LENGTH = len(_CONTEXT), len(_BLOCK)
DRAW_COUNTER = _CONTEXT.draw_counter
# Doubles of room for each coordinate: the point, two for the blocks, one for the linear scale.
ROOM = 4 + ridge_map.RIDGE_ROOM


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
        parts += [each.context if each else None for each in (ridge, linear)]
        addresses = [0 if part is None else part.ctypes.data for part in parts]
        addresses += [
            _compiled_map(function).address if part else 0
            for part, function in ((ridge, ridge_map.carry), (linear, linear_scale.carry))
        ]
        context = [*_Context._make([*addresses, 0, 0, 0, len(blocks)])]
        for block, numbers in zip(blocks, self._numbers, strict=True):
            context += _Block(
                block.scale, block.cells.start, len(block.weights), numbers.ctypes.data
            )
        self.context = np.array(context, dtype=np.int64)
        self.callback = _callback()

    @property
    def failures(self) -> int:
        """How many solves have failed so far."""
        return int(self.context[_CONTEXT.failures])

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
            context[_CONTEXT.given_gradient] = gradient + offset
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
def _block(context: Pointer, number: int) -> tuple[int, int, int, float, Pointer, Pointer]:
    """The fields of a `PartialCentring`: scale, first cell, length, reference, weights and basis."""
    block = shift(context, _CONTEXT_LENGTH + _BLOCK_LENGTH * number)
    length, numbers = block[_BLOCK.length], doubles(block[_BLOCK.numbers])
    weights, basis = shift(numbers, 1), shift(numbers, 1 + length)
    return block[_BLOCK.scale], block[_BLOCK.first], length, numbers[0], weights, basis


@partial(jit_internal, inline=True)
def forward(context: Pointer, size: int, z: Pointer, x: Pointer) -> float:
    """`to_model`, into the start of `x`, which is `ROOM` points long. Returns the log Jacobian."""
    centre, matrix = doubles(context[_CONTEXT.centre]), doubles(context[_CONTEXT.matrix])
    rotated, factors, linear_room, ridge_room = _parts(x, size)
    for i in range(size):
        total = z[i]
        if context[_CONTEXT.matrix]:
            total = 0.0
            for j in range(size):
                total += matrix[i * size + j] * z[j]
        x[i] = centre[i] + total
    log_jacobian = 0.0
    if context[_CONTEXT.ridge]:
        ridge = integers(context[_CONTEXT.ridge])
        log_jacobian = _call_map(context[_CONTEXT.ridge_function], (ridge, size, x, ridge_room, 0))
    if context[_CONTEXT.linear]:
        linear = integers(context[_CONTEXT.linear])
        log_jacobian += _call_map(
            context[_CONTEXT.linear_function], (linear, size, x, linear_room, 0)
        )
    for b in range(context[_CONTEXT.blocks]):
        scale, first, count, reference, weights, basis = _block(context, b)
        growth = np.exp(2.0 * (x[scale] - reference))
        for j in range(count):
            factors[first + j] = 1.0 / np.sqrt(1.0 - weights[j] + weights[j] * growth)
            log_jacobian += np.log(factors[first + j])
            rotated[first + j] = factors[first + j] * x[first + j]
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += basis[i * count + j] * rotated[first + j]
            x[first + i] = total
    return log_jacobian


def _transformed_density(
    size: int, z: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    """The log density at z, and its gradient, by carrying the model's back through `forward`."""
    handle, matrix = integers(context[_CONTEXT.program]), doubles(context[_CONTEXT.matrix])
    buffer = np.empty((ROOM + 1) * size + GRADIENT + handle[interpreter.HANDLE.workspace])
    x = doubles(buffer.ctypes.data)
    rotated, factors, linear_room, ridge_room = _parts(x, size)
    out = shift(x, ROOM * size)
    slope, work = shift(out, GRADIENT), shift(out, GRADIENT + size)
    log_jacobian = forward(context, size, z, x)
    if context[_CONTEXT.given_gradient]:
        out[LOG_DENSITY], out[STATUS] = 0.0, 0.0
        for j in range(size):
            slope[j] = doubles(context[_CONTEXT.given_gradient])[j]
    else:
        interpreter.run(handle, x, out, work)
    for b in range(context[_CONTEXT.blocks]):
        scale, first, count, _, weights, basis = _block(context, b)
        for j in range(count):  # The point is no longer needed, so x holds the rotated gradient.
            x[j] = 0.0
        for i in range(count):
            for j in range(count):
                x[j] += basis[i * count + j] * slope[first + i]
        for j in range(count):
            slope[first + j] = factors[first + j] * x[j]
            # Minus the derivative of log(factor) in the logarithm of the scale.
            weight = 1.0 - (1.0 - weights[j]) * factors[first + j] ** 2
            slope[scale] -= weight * (rotated[first + j] * x[j] + 1.0)
    if context[_CONTEXT.linear]:
        linear = integers(context[_CONTEXT.linear])
        _call_map(context[_CONTEXT.linear_function], (linear, size, slope, linear_room, 1))
    if context[_CONTEXT.ridge]:
        ridge = integers(context[_CONTEXT.ridge])
        _call_map(context[_CONTEXT.ridge_function], (ridge, size, slope, ridge_room, 1))
    for j in range(size):
        gradient[j] = 0.0 if context[_CONTEXT.matrix] else slope[j]
    for i in range(size if context[_CONTEXT.matrix] else 0):
        for j in range(size):
            gradient[j] += matrix[i * size + j] * slope[i]
    logp[0] = out[LOG_DENSITY] + log_jacobian
    if out[STATUS] != 0.0:
        native.count_one(shift(context, _CONTEXT.failures))
    finite = np.isfinite(buffer[ROOM * size])  # The buffer's last use, after which it is freed.
    for j in range(size):
        finite &= np.isfinite(gradient[j])
    return 0 if finite else _REJECT


@cache
def _compiled_map(carry: native.Jitted) -> CFunction:
    """Apart from the callback, so that a fit which needs no such map does not wait for it."""
    key = native.digest(carry.py_func.__module__, native.source_digest("inference"))
    return CFunction(carry, _MAP, key)


@cache
def _callback() -> CFunction:
    return CFunction(
        jit_internal(_transformed_density), _CALLBACK, native.source_digest("inference")
    )
