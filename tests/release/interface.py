"""A description of all that a program may use of the bayesepi that is imported.

To record a new release, run this from its checkout: python tests/release/interface.py > FILE
"""

import inspect
import json
import types
from functools import cached_property
from importlib import import_module

import typer

import bayesepi as be
from bayesepi import cli

# Classes that users are handed, but that have no name in `be`, and a function that returns each.
RETURNED = {
    "Findings": be.Fit.check,
    "Calibration": be.calibration,
    "Convergence": be.Fit.convergence.func,
}
# The notebooks build on these modules.
STUDIES = ("seir_caq", "isir", "awareness", "national")


def arguments(function):
    """Each argument's name, kind and default. An argument with no default has None there."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("bayesepi")


def described(name, thing):
    """Pairs of a dotted name and its arguments, which are None for what is not called."""
    if isinstance(thing, types.ModuleType):
        for member in thing.__all__:
            yield from described(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        yield name, arguments(thing)
        for owner in filter(is_ours, thing.__mro__):
            for member in [*vars(owner), *vars(owner).get("__annotations__", ())]:
                if not member.startswith("_") or member in ("__getitem__", "__iter__", "__len__"):
                    static = inspect.getattr_static(thing, member, None)
                    is_data = static is None or isinstance(static, property | cached_property)
                    yield from described(
                        f"{name}.{member}", None if is_data else getattr(thing, member)
                    )
    else:
        yield name, arguments(thing) if inspect.isroutine(thing) else None


def interface():
    names = dict(described("be", be))
    for name, maker in RETURNED.items():
        returned = inspect.signature(maker).return_annotation
        names |= {n: x for n, x in described(name, returned) if n != name}
    for study in STUDIES:
        module = import_module(f"bayesepi.studies.{study}")
        for member, thing in vars(module).items():
            is_own = inspect.isfunction(thing) and thing.__module__.startswith(module.__name__)
            if not member.startswith("_") and (is_own or member.isupper()):
                names |= dict(described(f"{study}.{member}", thing))
    group = typer.main.get_command(cli.app)
    flags = {
        f"{title} {flag}": [each.required, each.multiple, repr(each.default)]
        for title, command in {"bayesepi": group, **group.commands}.items()
        for each in command.params
        for flag in [*each.opts, *each.secondary_opts]
    }
    return {"names": names, "flags": flags}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(x)}' for k, x in rows.items()) + "\n}"
        for part, rows in interface().items()
    )
    print("{" + ",\n".join(parts) + "}")
