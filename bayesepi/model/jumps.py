"""The inputs in which a graph jumps, as against only bending, found by trying values.

`switch(t < tau, 1, 0.5 * exp(tau - t))` jumps in `tau`, and without the 0.5 it does not. No look at
the graph tells the two apart. So each comparison is followed to where it flips, and the results are
compared on either side.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors, toposort

from bayesepi.compiler.from_pytensor import evaluate
from bayesepi.compiler.graphs import COMPARISONS, ROUNDINGS, scalar_kind
from bayesepi.compiler.ir import Variable

Point = Mapping[Variable, np.ndarray]

# A flip may change nothing where another condition is false, so several are tried.
_FLIPS = 6
# Across a kink the gap shrinks a thousandfold from the wide bracket to the narrow one.
_WIDE, _NARROW = 20, 30
_ROUNDING_ERROR = 1e-9


def jumping(
    results: Sequence[Variable], inputs: Collection[Variable], points: Callable[[], list[Point]]
) -> list[Variable]:
    """Those of the `inputs` in which a result jumps, among plausible values of all its symbols."""
    found, points = set[Variable](), cache(points)
    for mark in _marks(results):
        used = set(ancestors([mark]))
        for x in inputs:
            # Trial values may lie outside a table that the model indexes.
            with suppress(IndexError, np.linalg.LinAlgError):
                if x in used and x not in found and _jumps(results, mark, x, points()):
                    found.add(x)
    return [x for x in inputs if x in found]


def _marks(results: Sequence[Variable]) -> Iterator[Variable]:
    """Graphs that change only where an operation jumps."""
    for node in toposort(results):
        kind = scalar_kind(node)
        if kind in COMPARISONS or kind in ROUNDINGS:
            yield node.outputs[0]
        elif kind == "Mod":
            yield pt.floor(node.inputs[0] / node.inputs[1])


def _jumps(results: Sequence[Variable], mark: Variable, x: Variable, points: list[Point]) -> bool:
    ends = [extreme([point[x] for point in points], axis=0) for extreme in (np.min, np.max)]
    # First to the edge by moving everything, which a narrow prior needs; then across it by `x` alone.
    edges = (_narrowed(mark, *pair, _WIDE)[0] for pair in pairwise(points) if _differ(mark, *pair))
    for edge in islice(edges, _FLIPS):
        whole = [{**edge, x: end} for end in ends]
        if not _differ(mark, *whole):
            continue
        wide = _narrowed(mark, whole[0], whole[1], _WIDE)
        narrow = _narrowed(mark, *wide, _NARROW - _WIDE)
        values = np.array([_flat(results, point) for point in (*whole, *wide, *narrow)])
        with np.errstate(all="ignore"):
            _, wide_gap, gap = np.abs(values[::2] - values[1::2])
            size = np.abs(values).max(axis=0, where=np.isfinite(values), initial=0.0)
            if ((gap > wide_gap / 2) & (gap > _ROUNDING_ERROR * size)).any():
                return True
    return False


def _flat(results: Sequence[Variable], point: Point) -> np.ndarray:
    return np.concatenate([np.ravel(each) for each in evaluate(results, point)]).astype(float)


def _differ(mark: Variable, one: Point, other: Point) -> bool:
    return not np.array_equal(_flat([mark], one), _flat([mark], other), equal_nan=True)


def _narrowed(mark: Variable, one: Point, other: Point, halvings: int) -> tuple[Point, Point]:
    """Two nearer points on the line between these, which the mark still tells apart."""
    first = _flat([mark], one)
    for _ in range(halvings):
        middle = {x: np.asarray((one[x] + other[x]) / 2) for x in one}
        is_same = np.array_equal(_flat([mark], middle), first, equal_nan=True)
        one, other = (middle, other) if is_same else (one, middle)
    return one, other
