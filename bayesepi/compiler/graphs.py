"""Questions about PyTensor graphs: where they jump, and how they depend on time."""

from collections.abc import Iterable, Sequence

from pytensor.graph.traversal import ancestors, toposort

from bayesepi.compiler.ir import Variable

COMPARISONS = {"LT", "LE", "GT", "GE", "EQ", "NEQ"}
ROUNDINGS = {
    "Floor",
    "Ceil",
    "Trunc",
    "RoundHalfToEven",
    "RoundHalfAwayFromZero",
    "IntDiv",
    "Sign",
    "ToInteger",
}


def scalar_kind(node: Variable) -> str | None:
    """The name of an elementwise operation, the same under each PyTensor; None for any other."""
    scalar_op = getattr(node.op, "scalar_op", None)
    if scalar_op is None or not hasattr(node.op, "inplace_pattern"):  # A reduction has one too.
        return None
    kind = type(scalar_op).__name__.removeprefix("Scalar")
    is_to_integer = (
        kind == "Cast" and "float" in node.inputs[0].dtype and "float" not in node.outputs[0].dtype
    )
    return "ToInteger" if is_to_integer else kind


def only_in_jumps(results: Sequence[Variable], inputs: Iterable[Variable]) -> list[Variable]:
    """Those of the `inputs` that the results depend on, though their gradient is zero everywhere."""
    smooth = set(results)
    for node in reversed(list(toposort(results))):
        kind = scalar_kind(node)
        if smooth.isdisjoint(node.outputs) or kind in COMPARISONS or kind in ROUNDINGS:
            continue
        # These read only the truth, or the shape, of their first input.
        smooth.update(node.inputs[1:] if kind in ("Switch", "Second") else node.inputs)
    used = set(ancestors(results))
    return [x for x in inputs if x in used and x not in smooth]


def is_periodic_in(results: Sequence[Variable], time: Variable) -> bool:
    """Whether time enters through a sine, a cosine or a remainder."""
    return any(
        scalar_kind(node) in ("Sin", "Cos", "Mod") and time in ancestors(node.inputs)
        for node in toposort(results)
    )


def tests_for_an_instant(results: Sequence[Variable], time: Variable) -> bool:
    """Whether time, shifted, scaled or wrapped but not rounded, is tested for equality."""
    flowing, of_time = {time}, {time}
    for node in toposort(results):
        if not (timed := [x for x in node.inputs if x in of_time]):
            continue
        of_time.update(node.outputs)
        if len(timed) > 1 or timed[0] not in flowing:
            continue
        kind = scalar_kind(node) or type(node.op).__name__
        if kind in ("EQ", "NEQ"):
            return True
        if kind in ("Add", "Sub", "Neg", "Mul", "TrueDiv", "Mod", "Cast", "DimShuffle"):
            flowing.update(node.outputs)
    return False
