"""A prior from a file. A written one is tried by drawing from it, which is too slow for loading."""

from typing import Any

from bayesepi._errors import InputError, listed
from bayesepi.compiler.stored import entry, typed
from bayesepi.parameters.priors import Prior

# The arguments that are above zero in each stored family that has them, but for Cauchy's alpha.
_POSITIVE = {"a", "alpha", "b", "beta", "lam", "m", "nu", "s", "sigma"}
# PyMC builds a truncation's graph from several copies of its base's.
_MAX_TRUNCATIONS = 4


def checked_prior(stored: dict[str, Any]) -> Prior:
    support = entry(stored, "support", "A prior", list)
    if len(support) != 2 or not all(map(_is_number, support)) or support[0] > support[1]:
        raise InputError("A prior's support must be its lowest and its highest value.")
    layers = _layers(stored)
    for layer in layers:
        _require_arguments(layer)
    prior = Prior.from_json({k: v for k, v in stored.items() if k != "type"}, stored["family"])
    # PyMC would fill in a missing argument with its default.
    for given, rebuilt in zip(layers, _layers(prior.to_json()), strict=False):
        names = set(rebuilt.get("arguments", ()))
        if given["family"] == rebuilt["family"] and set(given.get("arguments", ())) != names:
            raise InputError(
                f"A {given['family']} prior needs the arguments {listed(sorted(names))}."
            )
    return prior


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _layers(stored: dict[str, Any]) -> list[dict[str, Any]]:
    """The prior, and then whatever each one truncates."""
    layers = [stored]
    while entry(layers[-1], "family", "A prior", str) == "Truncated":
        entry(layers[-1], "arguments", "A truncated prior")
        layers.append(entry(layers[-1], "base", "A truncated prior"))
    if "base" in layers[-1] or len(layers) > _MAX_TRUNCATIONS + 1:
        raise InputError(f"Only a truncated prior has a base, at most {_MAX_TRUNCATIONS} deep.")
    return layers


def _require_arguments(layer: dict[str, Any]) -> None:
    family = layer["family"]
    arguments = typed(layer.get("arguments", {}), dict, "A prior's arguments")
    if not all(map(_is_number, arguments.values())):
        raise InputError(f"The arguments of a {family} prior must be numbers.")
    for name in sorted(_POSITIVE.intersection(arguments)):
        if arguments[name] <= 0 and (family, name) != ("Cauchy", "alpha"):
            raise InputError(f"A {family} prior needs {name} above 0; got {arguments[name]}.")
    if {"lower", "upper"} <= set(arguments) and arguments["lower"] >= arguments["upper"]:
        raise InputError(f"A {family} prior needs lower below upper.")
