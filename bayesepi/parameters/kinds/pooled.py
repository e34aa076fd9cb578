"""`be.Pooled`: each stratum's value scattered around a common centre."""

from bayesepi import _arrays as arrays
from bayesepi._arrays import Array
from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.parameters.kinds.non_centred import NonCentred
from bayesepi.parameters.spec import Pooled
from bayesepi.parameters.term import FreeValues, Scope, constant_part, is_labelled, resolve
from bayesepi.timeline.axis import TimeAxis

DEFAULT_SCALE = 0.5


@resolve.register(Pooled)
class PartiallyPooled(NonCentred):
    def __init__(self, given: Pooled, slot: Slot, scope: Scope) -> None:
        if not slot.labels:
            raise InputError(f"be.Pooled needs strata: declare {slot.name!r} with dims=.")
        self.slot = slot
        centre = constant_part(given.centre, self.named("centre", labelled=False), scope)
        self.scatter(centre, given.scale, DEFAULT_SCALE, given.link, scope)
        self.add_noise(self.named("offsets"))

    def value(self, free_values: FreeValues, axis: TimeAxis) -> Array:
        centre = arrays.to_link(self.centre.value(free_values, axis), self.link)
        offsets = self.scale.value(free_values, axis) * free_values[self.noise]
        return arrays.from_link(centre + offsets, self.link)

    @property
    def cells(self) -> int:
        return self.slot.size


@is_labelled.register
def _is_labelled(given: Pooled) -> bool:
    return True
