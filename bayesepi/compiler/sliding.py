"""The sums of a convolution as one operation, since a delay with unknowns needs thousands of them."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayesepi.compiler import native
from bayesepi.compiler.from_pytensor import Reader
from bayesepi.compiler.ir import Variable
from bayesepi.compiler.numba_backend import NumbaOp


class SlidingSum(NumbaOp):
    """result[i] is the sum over j of values[i + j] weights[j]. Both are vectors of a known length."""

    __props__ = ()

    def make_node(self, values: Any, weights: Any) -> Apply:
        typed = [pt.as_tensor(each).astype("float64") for each in (values, weights)]
        ((length,), (lags,)) = (each.type.shape for each in typed)
        return Apply(self, typed, [pt.tensor(shape=(length - lags + 1,))])

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        storage[0][0] = _sliding_sum(*inputs)

    def for_numba(self) -> tuple[Any, str]:
        return _sliding_sum, native.source_digest()

    def tabulate(self, reader: Reader, args: list[Any]) -> list[Any]:
        return [reader.add("sliding_sum", args, (args[0].shape[0] - args[1].shape[0] + 1,))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        (values, weights), (length,) = inputs, outputs[0].type.shape
        cotangent, (lags,) = pt.specify_shape(cotangents[0], (length,)), weights.type.shape
        padded = pt.concatenate([np.zeros(lags - 1), cotangent, np.zeros(lags - 1)])
        padded = pt.specify_shape(padded, (length + 2 * (lags - 1),))
        return [self(padded, pt.specify_shape(weights[::-1], (lags,))), self(values, cotangent)]


def _sliding_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.correlate(np.ascontiguousarray(values), np.ascontiguousarray(weights))
