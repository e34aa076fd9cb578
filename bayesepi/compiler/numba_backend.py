"""Our Ops in PyTensor's Numba backend, which PyMC may use on the graphs that we hand to it.

`be.fit` does without that backend, and it is slow to import. So whatever hands out a graph calls
`register` first. Without that, PyTensor would warn and run the Ops in Python.
"""

from functools import cache
from typing import Any

from bayesepi._compat import Op


class NumbaOp(Op):
    def for_numba(self) -> tuple[Any, str | None]:
        """A function that Numba can compile, and its cache key if it has one."""
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        register()  # The graph has come to another process.
        self.__dict__.update(state)


@cache
def register() -> None:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(NumbaOp)
    def funcify(op: NumbaOp, node: Any = None, **kwargs: Any) -> tuple[Any, str | None]:
        function, key = op.for_numba()
        return numba_njit(function), key
