"""Weekday effects in reporting."""

import pymc as pm

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior
from bayesepi.parameters.term import FreeValues, Term, Unknown
from bayesepi.timeline.axis import TimeAxis

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
# The prior standard deviation of a factor's logarithm.
WEEKDAY_SPREAD = 0.4


class Weekdays(Term):
    """Seven factors whose mean is 1, so that they move reports within a week and add none."""

    def __init__(self, name: str) -> None:
        super().__init__(Slot(name, {"weekday": WEEKDAYS}))
        self._noise = self.named("noise")
        self.unknowns = [Unknown(self._noise, Prior(pm.Normal.dist(), name), latent=True)]

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        noise = free_values[self._noise.name]
        weights = arrays.library(noise).exp(WEEKDAY_SPREAD * noise)
        return 7.0 * weights / weights.sum(axis=-1, keepdims=True)
