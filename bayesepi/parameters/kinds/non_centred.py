"""What walks and pooling share: link(value) = link(centre) + scale * noise.

The unknown is the standard normal noise and not the value, so that its prior does not depend on
the scale. `inference.reparam` centres it again as far as the data warrant.
"""

from typing import Any

import numpy as np
import pymc as pm

from bayesepi._errors import InputError
from bayesepi.model.values import Slot
from bayesepi.parameters.priors import Prior
from bayesepi.parameters.term import Scope, Term, Unknown, constant_part


class NonCentred(Term):
    """A subclass calls `scatter` and then `add_noise`, and writes `value`."""

    needs_prior = True

    def scatter(
        self, centre: Term, scale: Any, default_scale: float, link: str | None, scope: Scope
    ) -> None:
        """Choose the link, and take the centre and the scale as parts."""
        lowest, highest = centre.support
        is_share = lowest >= 0 and highest <= 1 and bool(centre.unknowns)
        self.link = link or ("logit" if is_share else "log" if lowest >= 0 else "identity")
        low, high = self.support
        touches = not centre.unknowns and (lowest == low or highest == high)
        if touches or (
            centre.support != (-np.inf, np.inf) and not low <= lowest <= highest <= high
        ):
            raise InputError(
                f"{centre.slot.name!r} must lie strictly between {low} and {high} for the "
                f"{self.link} link. Change it, or give link='identity'."
            )
        if scale is None and self.link == "identity":
            raise InputError(
                f"{self.slot.name!r} can be negative, so it varies in its own units. Give scale=, "
                "or a positive prior such as pm.LogNormal.dist."
            )
        scale = pm.HalfNormal.dist(default_scale) if scale is None else scale
        scale = constant_part(scale, self.named("scale", labelled=False), scope)
        scale.require_within(0, np.inf)
        Term.__init__(self, self.slot, centre, scale)

    @property
    def centre(self) -> Term:
        return self.parts[0]

    @property
    def scale(self) -> Term:
        return self.parts[1]

    def add_noise(self, slot: Slot) -> None:
        is_estimated = self.scale.is_sampled and not self.scale.assumed
        scaled_by = self.scale.slot.name if is_estimated else None
        self.noise = slot.name
        prior = Prior(pm.Normal.dist(), slot.name)
        self.unknowns.append(Unknown(slot, prior, latent=True, scaled_by=scaled_by))

    @property
    def support(self) -> tuple[float, float]:
        return {"log": (0.0, np.inf), "logit": (0.0, 1.0)}.get(self.link, (-np.inf, np.inf))
