"""The unknowns of a triangle's delay: its shape, and how its speed differs by date and stratum."""

from typing import Any

import numpy as np
import pymc as pm

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior
from bayesepi.parameters.term import FreeValues, Scope, Term, Unknown, constant_part
from bayesepi.timeline.axis import TimeAxis

# The prior standard deviations, each on the log scale: of the change in a lag's probability from one
# knot to the next, of a step in the speed of reporting, and of the speed between strata.
_SHAPE_SPREAD, DRIFT_SPREAD, _STRATA_SPREAD = 1.5, 0.1, 0.3
# Likewise of the rate at a knot, around that of a delay's family.
_DEPARTURE_SPREAD = 0.3
# The first lags, on which a nowcast hangs, each have a probability of their own.
OWN_LAGS = 8


def _standard_normal(slot: Slot, scaled_by: str | None = None) -> Unknown:
    return Unknown(slot, Prior(pm.Normal.dist(), slot.name), latent=True, scaled_by=scaled_by)


def _joined_up(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Over (x, step): the straight lines between knots, from the step to each knot after the first."""
    return ((x[:, None] - knots[:-1]) / np.diff(knots)).clip(0, 1)


def _knots(lags: int) -> np.ndarray:
    far = 14 * 2 ** np.arange(12) - 1
    return np.unique(np.r_[np.arange(min(lags, OWN_LAGS)), far[far < 0.75 * (lags - 1)], lags - 1])


def _product(matrix: np.ndarray, x: Array) -> Array:
    return (x[..., None, :] * matrix).sum(axis=-1)


class FreeDelay(Term):
    """The probability of each lag, of no set family: its logarithm takes a random walk over knots."""

    is_reported, needs_prior = False, True

    def __init__(self, name: str, lags: np.ndarray) -> None:
        super().__init__(Slot(name, {f"{name}_lag": lags.tolist()}))
        knots = _knots(len(lags))
        self._basis = _SHAPE_SPREAD * _joined_up(np.arange(len(lags)), knots)
        # A lag holds all that came since the one before.
        self._widths = np.r_[lags[1] - lags[0], np.diff(lags)].astype(float)
        self._steps = Slot(f"{name}_steps", {f"{name}_knot": lags[knots[1:]].tolist()})
        self.unknowns = [_standard_normal(self._steps)]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        logs = _product(self._basis, free_values[self._steps.name])
        weights = self._widths * arrays.library(logs).exp(logs)
        return weights / weights.sum(axis=-1, keepdims=True)


class Departure(Term):
    """Factors on the rate of reporting at each lag, as no real delay keeps to its family.

    Without them, the first lags of a large table would fix the family's tail, and wrongly.
    """

    is_reported, needs_prior = False, True

    def __init__(self, name: str, lags: np.ndarray) -> None:
        super().__init__(Slot(name, {f"{name}_lag": lags.tolist()}))
        knots, places = _knots(len(lags)), np.arange(len(lags))
        hats = [np.interp(places, knots, each) for each in np.eye(len(knots))]
        self._basis = _DEPARTURE_SPREAD * np.column_stack(hats)
        self._noise = Slot(f"{name}_noise", {f"{name}_knot": lags[knots].tolist()})
        self.unknowns = [_standard_normal(self._noise)]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        logs = _product(self._basis, free_values[self._noise.name])
        return arrays.library(logs).exp(logs)


class MeanDelay(Term):
    """For the summary."""

    def __init__(self, delay: FreeDelay, lags: np.ndarray) -> None:
        super().__init__(Slot(f"{delay.slot.name}_mean", {}))
        self._delay, self._lags = delay, lags

    def sources(self) -> list[Term]:
        return [self, self._delay]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        return (self._delay.value(free_values, axis) * self._lags).sum(axis=-1, keepdims=True)


class Drift(Term):
    """The logarithm of the rate of reporting, flat over (age of a date, band of lags).

    Each band takes its own random walk, with mean 0 over the `ages`. With one walk for all lags, a
    change among the first few would be taken to tell how much is still to come, which it need not.
    """

    is_reported, needs_prior = False, True

    def __init__(
        self, name: str, scale: Any, ages: np.ndarray, every: float, bands: np.ndarray, scope: Scope
    ) -> None:
        self._scale = constant_part(scale, Slot(f"{name}_drift", {}), scope)
        self._scale.require_within(0, np.inf)
        self._bands, by_band = len(bands), {f"{name}_band": bands.tolist()}
        super().__init__(
            Slot(f"{name}_rate", {f"{name}_age": ages.tolist(), **by_band}), self._scale
        )
        knots = every * np.arange(max(np.ceil(ages.max() / every), 1) + 1)
        basis = _joined_up(ages, knots)
        self._basis = basis - basis.mean(axis=0)
        labels = {f"{name}_drift_age": knots[1:].tolist(), **by_band}
        self._steps = Slot(f"{name}_drift_steps", labels)
        is_estimated = self._scale.is_sampled and not self._scale.assumed
        self.unknowns.append(
            _standard_normal(self._steps, self._scale.slot.name if is_estimated else None)
        )

    @property
    def cells(self) -> int:
        return self.slot.size

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        steps = free_values[self._steps.name] * self._scale.value(free_values, axis)
        return arrays.flattened(self._basis @ arrays.as_table(steps, self._bands))


class SpeedByStratum(Term):
    """A factor for each, whose geometric mean is 1."""

    needs_prior = True

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot)
        self._noise = self.named("noise")
        self.unknowns = [_standard_normal(self._noise)]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        noise = free_values[self._noise.name]
        centred = noise - noise.sum(axis=-1, keepdims=True) / self.slot.size
        return arrays.library(noise).exp(_STRATA_SPREAD * centred)
