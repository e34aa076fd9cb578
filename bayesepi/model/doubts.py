"""Things in a model that can be solved, but that do not do what they seem to."""

from collections.abc import Iterator

from pytensor.graph.traversal import ancestors

from bayesepi._errors import listed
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


def no_gradient(names: list[str], other: str) -> str:
    return (
        f"{listed(names)} is estimated, but acts only through a comparison or a rounding, so its "
        "gradient is 0. NUTS, the Laplace approximation and least squares cannot follow it, and more "
        f"draws will not help. {_gradual(names[0], other)}"
    )


def missed_jump(names: list[str], other: str) -> str:
    return (
        f"{listed(names)} is estimated, and sets where a value jumps. Its gradient misses the jump, "
        "so NUTS, the Laplace approximation and least squares can stall or settle in the wrong "
        f"place. {_gradual(names[0], other)}"
    )


def _gradual(name: str, other: str) -> str:
    return (
        f"Make the change gradual: for pt.switch({other} < {name}, a, b), write "
        f"b + (a - b) * pt.sigmoid(({name} - {other}) / width), with a width such as 1."
    )
