"""Work that the time loops need not repeat at every stage of every step."""

from collections.abc import Sequence
from math import prod

import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle

from bayesepi.compiler.ir import Variable

_MIN_TERMS_TO_KEEP = 4


def with_coefficients(
    moving: Sequence[Variable], parameters: Sequence[Variable], rates: Sequence[Variable]
) -> tuple[list[Variable], dict[Variable, Variable]]:
    """The rates with a new variable for each part that depends on the parameters alone.

    Also gives the definition of each such coefficient. A divisor becomes its reciprocal.
    """
    rewritten = {x: x for x in moving}
    coefficients: dict[tuple[Variable, bool], Variable] = {}
    definitions: dict[Variable, Variable] = {}
    given = set(parameters)

    def standing_for(x: Variable, inverted: bool = False) -> Variable:
        if x.owner is not None and isinstance(x.owner.op, DimShuffle):
            return x.owner.op(standing_for(x.owner.inputs[0], inverted))
        if not _is_coefficient(x, given) or (x in given and not inverted):
            return 1.0 / x if inverted else x
        if (x, inverted) not in coefficients:
            coefficients[x, inverted] = new = x.type()
            definitions[new] = 1.0 / x if inverted else x
        return coefficients[x, inverted]

    for node in toposort(rates):
        if not any(x in rewritten for x in node.inputs):
            continue
        is_division = type(getattr(node.op, "scalar_op", None)).__name__ == "TrueDiv"
        if (
            is_division
            and node.inputs[1] not in rewritten
            and _is_coefficient(node.inputs[1], given)
        ):
            outputs = [pt.mul(rewritten[node.inputs[0]], standing_for(node.inputs[1], True))]
        else:
            inputs = [rewritten[x] if x in rewritten else standing_for(x) for x in node.inputs]
            outputs = node.clone_with_new_inputs(inputs).outputs
        rewritten.update(zip(node.outputs, outputs, strict=True))
    return [rewritten.get(rate, rate) for rate in rates], definitions


def _is_coefficient(x: Variable, parameters: set[Variable]) -> bool:
    is_array = isinstance(x.type, pt.TensorType) and x.dtype == "float64"
    return is_array and None not in x.type.shape and not parameters.isdisjoint(ancestors([x]))


def worth_keeping(states: Sequence[Variable], rates: Sequence[Variable]) -> list[Variable]:
    """Products of a matrix and the state, which the adjoint reads back faster than it recomputes."""
    moving, kept = set(states), []
    for node in toposort(rates):
        if moving.isdisjoint(node.inputs):
            continue
        moving.update(node.outputs)
        if type(getattr(node.op, "core_op", node.op)).__name__ not in ("Dot", "Sum"):
            continue
        result, shapes = node.outputs[0], [x.type.shape for x in (*node.outputs, *node.inputs)]
        if result.dtype == "float64" and not any(None in shape for shape in shapes):
            size, *sizes = map(prod, shapes)
            if size > 1 and max(sizes) >= _MIN_TERMS_TO_KEEP * size:
                kept.append(result)
    return kept
