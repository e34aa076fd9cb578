"""Every sampler, by the name that users give and that a saved fit records."""

from collections.abc import Mapping
from typing import Any

from bayesepi.inference.samplers.base import Sampler
from bayesepi.inference.samplers.external import External, is_external
from bayesepi.inference.samplers.gibbs import Gibbs, RawGibbs
from bayesepi.inference.samplers.laplace import Laplace
from bayesepi.inference.samplers.nuts import Nuts
from bayesepi.inference.samplers.pmmh import Pmmh
from bayesepi.inference.samplers.tempered_smc import TemperedSmc
from bayesepi.model.structure import Structure

SAMPLERS: dict[str, Sampler] = {
    "nuts": Nuts(),
    "gibbs": Gibbs(),
    "gibbs_raw": RawGibbs(),
    "smc": TemperedSmc(),
    "laplace": Laplace(),
    "pmmh": Pmmh(),
}


class _Unnamed(str):
    """The default of `sampler=`, which a user's own "nuts" can be told from."""


DEFAULT_SAMPLER = _Unnamed("nuts")


def sampler_for(structure: Structure, given: str) -> str:
    """The one that a user named, or else the default for the model."""
    if not isinstance(given, _Unnamed):
        return given
    return "pmmh" if structure.is_stochastic else "nuts"


def sampler_of(attrs: Mapping[str, Any]) -> Sampler:
    """The one that made a fit. The draws of one that is unknown here are judged as Markov chains."""
    return External() if is_external(attrs) else SAMPLERS.get(attrs["sampler"], Sampler())
