"""Things in a model that can be solved, but that do not do what they seem to."""

from collections.abc import Collection, Iterator

from pytensor.graph.traversal import ancestors

from bayesepi._errors import listed
from bayesepi.compiler.graphs import only_in_jumps
from bayesepi.model.structure import Structure
from bayesepi.model.symbols import warnings_about


def about_time(s: Structure) -> Iterator[str]:
    """A lookup that `lookups` cannot see, as in a pandas Series, leaves only this trace."""
    system = s.system
    is_used = s.time in ancestors([*system.changes, *system.outputs, *system.initial])
    if getattr(s.time.tag, "was_asked_for", False) and not is_used and not warnings_about([s.time]):
        yield (
            "m.t was used in writing the model, but no rate or output depends on it. A set or a dict "
            "cannot look up a symbol: write pt.switch(pt.eq(m.t // 1, 5), a, b), or give a dated Series."
        )


def about_jumps(s: Structure, estimated: Collection[str]) -> Iterator[str]:
    """For the parameters that are `estimated`."""
    system, symbols = s.system, {s.parameters[name].graph: name for name in estimated}
    graphs = [*system.changes, *system.totals, *system.outputs, *system.initial]
    if names := [symbols[x] for x in only_in_jumps(graphs, symbols)]:
        yield no_gradient(names, "m.t")


def no_gradient(names: list[str], other: str) -> str:
    return (
        f"{listed(names)} is estimated, but acts only through a comparison or a rounding, so its "
        "gradient is 0. NUTS, the Laplace approximation and least squares cannot follow it, and more "
        f"draws will not help. Make the change gradual: for pt.switch({other} < {names[0]}, a, b), "
        f"write b + (a - b) * pt.sigmoid(({names[0]} - {other}) / width), with a width such as 1."
    )
