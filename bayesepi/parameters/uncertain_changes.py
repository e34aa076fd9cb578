"""Changes whose size is a prior, or an expression of priors: one value for each posterior draw."""

import copy
import json
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, walk

from bayesepi._errors import InputError, warn
from bayesepi._random import stream
from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.ir import Variable
from bayesepi.parameters.priors import Prior, is_prior
from bayesepi.parameters.randomness import is_distribution
from bayesepi.parameters.scenarios import Change, Changes, Drawn, Scale


def _each(changes: Changes | None) -> Iterator[tuple[str, int, Change]]:
    for name, given in sorted((changes or {}).items()):
        for position, change in enumerate(given if isinstance(given, list | tuple) else [given]):
            yield name, position, change


def are_uncertain(changes: Changes | None) -> bool:
    return any(is_prior(change.value) for _, _, change in _each(changes))


def drawn(changes: Changes | None, count: int, seed: int) -> dict[tuple[str, int], np.ndarray]:
    """`count` values of each uncertain change, by its parameter and its position among that one's.

    A prior's random numbers go by where it first appears, so scenarios that are alike share them. One
    prior in several changes has the same value in all.
    """
    of_priors: dict[Variable, np.ndarray] = {}
    of_changes = {}
    for name, position, change in _each(changes):
        if not is_prior(change.value):
            continue
        priors = _priors_in(change.value, name)
        for number, prior in enumerate(priors):
            if prior not in of_priors:
                of_priors[prior] = _draws(prior, name, f"{position} {number}", count, seed)
        batches = {prior: pt.dvector() for prior in priors}
        given = {batches[prior]: of_priors[prior] for prior in priors}
        (values,) = evaluate([vectorize_graph(change.value, batches)], given)
        if not np.isfinite(values).all():
            raise InputError(
                f"The change of {name!r} is not finite in some draws. Narrow its prior."
            )
        if isinstance(change, Scale) and 0 < np.mean(values < 0) < 1:
            warn(
                f"In {np.mean(values < 0):.1%} of draws be.Scale reverses the sign of {name!r}. Give "
                "a prior that stays above 0, such as a Beta or a LogNormal."
            )
        of_changes[name, position] = values
    return of_changes


def with_values(
    changes: Changes | None, values: dict[tuple[str, int], np.ndarray], chosen: slice
) -> Changes | None:
    """The scenario for the `chosen` ones of what `drawn` gave."""
    if not values:
        return changes
    by_name: dict[str, list[Change]] = {}
    for name, position, change in _each(changes):
        by_name.setdefault(name, []).append(own := copy.copy(change))
        if (name, position) in values:
            own.value = Drawn(values[name, position][chosen])
    return by_name


def _priors_in(value: Variable, name: str) -> list[Variable]:
    def inputs(x: Variable) -> list[Variable]:
        return [] if is_distribution(x) or x.owner is None else x.owner.inputs

    priors = [x for x in walk([value], inputs) if is_distribution(x)]
    leaves = (x for x in ancestors([value], blockers=priors) if x.owner is None)
    if not priors or value.ndim or not all(isinstance(x, Constant) for x in leaves):
        raise InputError(
            f"The change of {name!r} must be numbers, or one number from priors, such as "
            "1 - pm.Beta.dist(2, 5). For strata that differ, list a change for each, with where=."
        )
    return priors


def _draws(dist: Variable, name: str, place: str, count: int, seed: int) -> np.ndarray:
    prior = Prior(dist, f"the change of {name}")
    if not prior.proper:
        raise InputError(f"A flat prior cannot be drawn from. Give the change of {name!r} another.")
    stored, purpose = prior.to_json(), f"change {name} {place}"
    if "arguments" in stored.get("base", stored):
        return _of_a_known_family(json.dumps(stored), prior.name, purpose, count, seed)
    return _ranked_alike(prior, purpose, count, seed)


@lru_cache(maxsize=32)
def _of_a_known_family(stored: str, name: str, purpose: str, count: int, seed: int) -> np.ndarray:
    """A search asks for the same draws hundreds of times."""
    return _ranked_alike(Prior.from_json(json.loads(stored), name), purpose, count, seed)


def _ranked_alike(prior: Prior, purpose: str, count: int, seed: int) -> np.ndarray:
    """Each draw has the same rank under any prior, so that two scenarios can be compared draw by draw."""
    rng = stream(seed, purpose)
    ranks = rng.permutation(count)
    return np.sort(prior.draw((count,), rng))[ranks]
