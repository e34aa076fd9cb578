"""Random walks and splines: B-splines of degree 0, 1 or 3 whose coefficients take normal steps."""

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.interpolate import BSpline

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.model.values import Slot
from bayesepi.parameters.resolved import Bind, FreeValues, NonCentred, constant_part
from bayesepi.parameters.spec import Walk

WEEKLY_SCALE = 0.25


class ResolvedWalk(NonCentred):
    """Its unknown `<name>_steps` holds the steps that reach into the fitted dates."""

    varies = True

    def __init__(self, slot: Slot, given: Walk, bind: Bind, dates: pd.DatetimeIndex) -> None:
        self.slot, self._given = slot, given
        first = constant_part(bind, given.first, self.named("first"))
        self.scatter(first, given.scale, WEEKLY_SCALE * (given.every / 7) ** 0.5, given.link, bind)
        # With a step or more, the posterior has the same variables however short the data.
        self._fitted = max(self._basis(len(dates)).shape[1], 1)
        centres = np.arange(1, self._fitted + 1) - given.degree // 2
        knots = dates[0] + pd.to_timedelta(given.every * centres, unit="D")
        labels = {
            f"{slot.name}_knot": knots.as_unit("ns"),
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

    def extended(
        self, steps: np.ndarray, dates: pd.DatetimeIndex, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the fitted steps, followed by new ones as far as `dates` need."""
        count = max(self._basis(len(dates)).shape[1] - self._fitted, 0)
        # Time is the leading axis, so a longer forecast begins with the same steps.
        new = np.moveaxis(rng.standard_normal((count, len(steps), self.cells)), 0, 1)
        new *= (1 - self._given.damping) ** np.arange(1.0, count + 1)[:, None]
        return np.concatenate([steps, new.reshape(len(steps), -1)], axis=1)

    def value(self, free_values: FreeValues, dates: pd.DatetimeIndex) -> Array:
        basis = self._basis(len(dates))
        count = max(basis.shape[1], 1)
        basis.resize((len(dates), count))
        steps = arrays.as_table(free_values[self.noise], self.cells)[..., :count, :]
        steps = steps * self.scale.value(free_values, dates)[..., None, :]
        coefficients = arrays.flattened(self._accumulated(steps, count))
        each_cell = scipy.sparse.kron(basis, scipy.sparse.eye_array(self.cells), format="csr")
        level = arrays.as_table(arrays.sparse_product(each_cell, coefficients), self.cells)
        first = arrays.to_link(self.centre.value(free_values, dates), self.link)
        return arrays.from_link(first[..., None, :] + level, self.link)

    def _accumulated(self, steps: Array, count: int) -> Array:
        momentum, kept = self._given.momentum, 1 - self._given.reversion
        if momentum == 0 and kept == 1:
            return steps.cumsum(axis=steps.ndim - 2)
        lags = np.arange(count)
        response = np.convolve(float(momentum) ** lags, float(kept) ** lags)[:count]
        return np.tril(response[np.abs(lags[:, None] - lags)]) @ steps
