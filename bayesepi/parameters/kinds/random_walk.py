"""`be.RandomWalk` and `be.Spline`: B-splines of degree 0, 1 or 3 whose coefficients take normal steps.

    link(value(t)) = link(first) + sum over k of c[k] * (B[k](t) - B[k](0))

Without momentum or reversion, c[k] = c[k - 1] + scale * noise[k]: the first-order Bayesian
P-spline of Lang and Brezger (2004). Unlike theirs, it is tied to `first` on the start date, and
goes on past the data with new steps.
"""

import numpy as np
import scipy.sparse

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi._random import stream
from bayesepi.model.values import Slot
from bayesepi.parameters.kinds.non_centred import NonCentred
from bayesepi.parameters.spec import UsualDays, Walk
from bayesepi.parameters.term import FreeValues, Scope, constant_part, differs, is_labelled, resolve
from bayesepi.timeline.axis import TimeAxis
from bayesepi.timeline.moments import as_moment

WEEKLY_SCALE = 0.25


@resolve.register(Walk)
class ResolvedWalk(NonCentred):
    """Its unknown `<name>_steps` holds the steps that reach into the fitted dates."""

    varies = walks = True

    def __init__(self, given: Walk, slot: Slot, scope: Scope) -> None:
        axis, every = scope.axis, _time_between_steps(given, slot, scope.axis)
        self.slot, self._given, self.time_between_steps = slot, given, every
        first = constant_part(given.first, self.named("first"), scope)
        weeks = every / 7 if axis.clock.unit == "day" else 1.0
        self.scatter(first, given.scale, WEEKLY_SCALE * weeks**0.5, given.link, scope)
        # With a step or more, the posterior has the same variables however short the data.
        self._fitted = max(self._basis(axis).shape[1], 1)
        knots = axis.first_beat_from(every * (np.arange(1, self._fitted + 1) - given.degree // 2))
        knots = knots.rename(None)
        labels = {
            f"{slot.name}_knot": knots,
            **(slot.labels if first.cells > 1 else {}),
        }
        self.add_noise(Slot(f"{slot.name}_steps", labels))

    def _steps_taken(self, axis: TimeAxis) -> np.ndarray:
        steps = axis.beat_times / self.time_between_steps
        return np.where(np.abs(steps - steps.round()) < 1e-6, steps.round(), steps)

    def changes(self, axis: TimeAxis) -> np.ndarray:
        steps = self._steps_taken(axis)
        return differs(steps if self._given.degree else np.floor(steps))

    def _basis(self, axis: TimeAxis) -> scipy.sparse.csr_array:
        """From the coefficients after the first, which is zero, to each date's level."""
        every, degree, steps = self.time_between_steps, self._given.degree, self._steps_taken(axis)
        knots = every * np.arange(-degree, np.floor(steps[-1]) + degree + 2.0)
        times = np.where(steps % 1 == 0, every * steps, axis.beat_times)
        basis = scipy.interpolate.BSpline.design_matrix(times, knots, degree)
        basis = basis - scipy.sparse.csr_array(np.ones((len(axis), 1))) @ basis[[0]]
        basis.eliminate_zeros()
        return basis[:, 1 : basis.indices.max(initial=0) + 1]

    def continued(self, free_values: FreeValues, axis: TimeAxis, seed: int) -> FreeValues:
        steps, rng = free_values[self.noise], stream(seed, self.noise)
        count = max(self._basis(axis).shape[1] - self._fitted, 0)
        # Time is the leading axis, so a longer forecast begins with the same steps.
        new = np.moveaxis(rng.standard_normal((count, len(steps), self.cells)), 0, 1)
        new *= (1 - self._given.damping) ** np.arange(1.0, count + 1)[:, None]
        return {self.noise: np.concatenate([steps, new.reshape(len(steps), -1)], axis=1)}

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        basis = self._basis(axis)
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


def _time_between_steps(given: Walk, slot: Slot, axis: TimeAxis) -> float:
    unit, every = axis.clock.unit, given.every
    if isinstance(every, UsualDays):
        # With a step for every report, a walk could pass through them all and leave no noise.
        return (
            int(every)
            if unit == "day"
            else as_moment(round(every / 3.5 * axis.spacing, 10), "every")
        )
    if every < axis.beat_length - 1e-6:
        raise InputError(
            f"{slot.name!r} steps every {every:g} {unit}s, but can change at most every "
            f"{axis.beat_length:.6g}. Raise every=, which is in the model's unit."
        )
    return every


@is_labelled.register
def _is_labelled(given: Walk) -> bool:
    return is_labelled(given.first)
