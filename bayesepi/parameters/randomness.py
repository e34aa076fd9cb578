"""Refusing a user's random graph where a fixed one is needed. Evaluated, it would give one draw."""

from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors

from bayesepi.compiler.ir import Variable

# These take whole distributions as arguments, and do not draw them once.
_OF_DISTRIBUTIONS = ("Mixture", "Censored", "Hurdle")


def is_random(graph: Variable) -> bool:
    return any(is_distribution(each) for each in ancestors([graph]))


def has_random_argument(distribution: Variable) -> bool:
    """Whether any argument of a distribution, or of one that it is made of, is itself random."""
    node = distribution.owner
    takes_distributions = any(word in type(node.op).__name__ for word in _OF_DISTRIBUTIONS)
    arguments = [x for x in node.inputs if hasattr(x, "dtype")]
    return any(
        has_random_argument(x) if takes_distributions and _is_component(x) else is_random(x)
        for x in arguments
    )


def _is_component(argument: Variable) -> bool:
    """A mixture's weights may be a distribution too, but over vectors."""
    return is_distribution(argument) and not getattr(argument.owner.op, "ndim_supp", 0)


def is_distribution(graph: Variable) -> bool:
    return graph.owner is not None and isinstance(graph.owner.op, MeasurableOp)
