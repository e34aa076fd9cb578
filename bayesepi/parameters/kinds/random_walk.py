"""`be.RandomWalk` and `be.Spline`: B-splines of degree 0, 1 or 3 whose coefficients take normal steps.

    link(value(t)) = link(first) + sum over k of c[k] * (B[k](t) - B[k](0))

Without momentum or reversion, c[k] = c[k - 1] + scale * noise[k]: the first-order Bayesian
P-spline of Lang and Brezger (2004). Unlike theirs, it is tied to `first` on the start date, and
goes on past the data with new steps.
"""

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._random import stream
from bayesepi.model.time_axis import (
    TimeAxis,
)
from bayesepi.model.values import Slot
from bayesepi.parameters.kinds.non_centred import NonCentred
from bayesepi.parameters.spec import Walk
from bayesepi.parameters.term import FreeValues, Scope, constant_part, is_labelled, resolve

WEEKLY_SCALE = 0.25


@resolve.register(Walk)
class ResolvedWalk(NonCentred):
    """Its unknown `<name>_steps` holds the steps that reach into the fitted dates."""

    varies = walks = True

    def __init__(self, given: Walk, slot: Slot, scope: Scope) -> None:
        self.slot, self._given, self.days_between_steps = slot, given, given.every
        first = constant_part(given.first, self.named("first"), scope)
        self.scatter(first, given.scale, WEEKLY_SCALE * (given.every / 7) ** 0.5, given.link, scope)
        # With a step or more, the posterior has the same variables however short the data.
        self._fitted = max(self._basis(len(scope.axis)).shape[1], 1)
        centres = np.arange(1, self._fitted + 1) - given.degree // 2
        knots = scope.axis.at(given.every * centres)
        labels = {
            f"{slot.name}_knot": knots,
            **(slot.labels if first.cells > 1 else {}),
        }
        self.add_noise(Slot(f"{slot.name}_steps", labels))

    def _basis(self, rows: int) -> scipy.sparse.csr_array:
        """From the coefficients after the first, which is zero, to each date's level."""
        every, degree = self._given.every, self._given.degree
        knots = every * np.arange(-degree, (rows - 1) // every + degree + 2.0)
        basis = BSpline.design_matrix(np.arange(float(rows)), knots, degree)
        basis = basis - scipy.sparse.csr_array(np.ones((rows, 1))) @ basis[[0]]
        basis.eliminate_zeros()
        return basis[:, 1 : basis.indices.max(initial=0) + 1]

    def continued(self, free_values: FreeValues, axis: TimeAxis, seed: int) -> FreeValues:
        steps, rng = free_values[self.noise], stream(seed, self.noise)
        count = max(self._basis(len(axis)).shape[1] - self._fitted, 0)
        # Time is the leading axis, so a longer forecast begins with the same steps.
        new = np.moveaxis(rng.standard_normal((count, len(steps), self.cells)), 0, 1)
        new *= (1 - self._given.damping) ** np.arange(1.0, count + 1)[:, None]
        return {self.noise: np.concatenate([steps, new.reshape(len(steps), -1)], axis=1)}

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        basis = self._basis(len(axis))
        count = max(basis.shape[1], 1)
        basis.resize((len(axis), count))
        steps = arrays.as_table(free_values[self.noise], self.cells)[..., :count, :]
        steps = steps * self.scale.value(free_values, axis)[..., None, :]
        coefficients = arrays.flattened(self._accumulated(steps, count))
        each_cell = scipy.sparse.kron(basis, scipy.sparse.eye_array(self.cells), format="csr")
        level = arrays.as_table(arrays.sparse_product(each_cell, coefficients), self.cells)
        first = arrays.to_link(self.centre.value(free_values, axis), self.link)
        return arrays.from_link(first[..., None, :] + level, self.link)

    def _accumulated(self, steps: Array, count: int) -> Array:
        """The coefficients: each step convolved with the response to momentum and reversion."""
        momentum, kept = self._given.momentum, 1 - self._given.reversion
        if momentum == 0 and kept == 1:
            return steps.cumsum(axis=steps.ndim - 2)
        lags = np.arange(count)
        response = np.convolve(float(momentum) ** lags, float(kept) ** lags)[:count]
        return np.tril(response[np.abs(lags[:, None] - lags)]) @ steps


@is_labelled.register
def _is_labelled(given: Walk) -> bool:
    return is_labelled(given.first)
