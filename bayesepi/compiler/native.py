"""Compiled C functions: pointers, the disk cache, and calls between them.

Kernels take plain pointers and are reached by address or by symbol. Numba optimises a callee
again inside every caller, so this boundary is what lets each piece compile once.
"""

import ctypes
import hashlib
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src

from bayesepi._startup import collector_paused
from bayesepi.compiler.callees import CalleePipeline

T = TypeVar("T")

# In compiled code, the address of some doubles or integers. It is indexed like an array, unchecked.
Pointer = Any
# A function that only compiled code can call.
Jitted = Any

DOUBLES = types.CPointer(types.float64)
INTEGERS = types.CPointer(types.int64)
# NaN and infinity keep their meaning: they are how a failure is noticed.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_IMPORTED_AT = time.time()
_compiling = threading.RLock()


def jit_internal(
    function: Callable[..., Any], inline: bool = False, reorder: bool = True
) -> Jitted:
    """Compile a function that only other compiled functions call."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    fastmath = _FAST_MATH if reorder else {"contract"}
    options = {"forceinline": inline, "error_model": "numpy", "fastmath": fastmath}
    return numba.njit(function, pipeline_class=CalleePipeline, **options, **wrappers)


def offsets(layout: type[T]) -> T:
    """The position of each field of a NamedTuple, for compiled code to index a buffer by name.

    Python writes `np.array(Layout(a=..., b=...))`, and compiled code reads `buffer[OFFSETS.b]`.
    """
    return layout(*range(len(layout.__annotations__)))


def digest(*parts: object) -> str:
    """A cache key."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


@cache
def source_digest(*packages: str) -> str:
    """A cache key that changes with any source file of the compiler, the solver or `packages`.

    A file replaced since the import, as by an upgrade under a running notebook, no longer shows
    what is running, so the key is then one that no other process will have.
    """
    folders = (Path(__file__).parents[1] / name for name in ("compiler", "solver", *packages))
    paths = sorted(path for folder in folders for path in folder.rglob("*.py"))
    is_stale = any(path.stat().st_ctime > _IMPORTED_AT for path in paths)
    return digest(*(path.read_bytes() for path in paths), is_stale and uuid.uuid4())


def _cpu() -> tuple[str, str, str]:
    """The platform, and the name and features of the CPU that Numba writes code for."""
    return cpu_target.target_context.codegen().magic_tuple()


def retry_on_bad_cache(compile_: Callable[[], T]) -> T:
    """Run a compilation; if it trips over a damaged cache entry, remove that and try again."""
    while True:
        try:
            with _compiling, collector_paused():
                return compile_()
        except Exception as error:
            if not _remove_damaged_entry(error):
                raise


def _remove_damaged_entry(error: Exception) -> bool:
    for frame, _ in traceback.walk_tb(error.__traceback__):
        entry = getattr(frame.f_locals.get("self"), "_cache_file", None)
        if frame.f_globals.get("__name__") == "numba.core.caching" and entry is not None:
            index = Path(entry._index_path)
            if index.exists():
                index.unlink(missing_ok=True)
                return True
    return False


@intrinsic
def _keep_callees_private(context: Any) -> Any:
    """Make the function that is being compiled call its own copy of each of our functions.

    Numba leaves those copies as weak symbols. A process that has just compiled a callee by itself
    would run that version, which rounds differently from the copy in the disk cache. One seed
    would then give one result on the first run, and another ever after.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        library = context.active_code_library
        optimise = library._optimize_final_module

        def make_private_and_optimise() -> None:
            for function in library._final_module.functions:
                # Not "internal": that leaves a symbol, by which later code would reach a function
                # whose arguments the optimiser has changed.
                if function.linkage.name == "linkonce_odr" and "bayesepi" in function.name:
                    function.linkage = "private"
            optimise()

        library._optimize_final_module = make_private_and_optimise
        return context.get_dummy_value()

    return types.none(), generate


class _QuickCache(FunctionCache):
    """Loads machine code without first importing all of Numba's compiler, as its own cache does."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # The functions that allocate memory.
        return super().load_overload(signature, context.subtarget(refresh=lambda: None))


class CFunction:
    """`body` compiled with a C signature, kept on disk under `key` unless that is None.

    Called from Python it takes NumPy arrays or addresses for its pointers, and releases the GIL.
    """

    def __init__(self, body: Any, signature: Any, key: str | None) -> None:
        # Numba tells CPUs apart only within an entry's index, which machines that share a home
        # folder can overwrite for each other.
        key = key and digest(key, _cpu())
        names = ", ".join(f"a{i}" for i in range(len(signature.args)))
        # A shell without a closure: Numba would count closure variables into its cache key.
        shell = compile_numba_function_src(
            f"def entry({names}): keep_callees_private(); return body({names})",
            "entry",
            global_env={
                "body": body,
                "keep_callees_private": _keep_callees_private,
                "__name__": __name__,
            },
            cache_key=key,
        )
        self._compiled = CFunc(shell, (signature.args, signature.return_type), {}, {})
        if key is not None:
            self._compiled._cache = _QuickCache(shell)
        retry_on_bad_cache(self._compiled.compile)
        self.key = key
        self.address: int = self._compiled.address
        self._signature = signature
        scalars: dict[Any, Any] = {types.float64: ctypes.c_double, types.int64: ctypes.c_int64}
        arguments = [scalars.get(kind, ctypes.c_void_p) for kind in signature.args]
        self._call = ctypes.CFUNCTYPE(ctypes.c_int64, *arguments)(self.address)

    def __call__(self, *args: Any) -> int:
        return self._call(*(x.ctypes.data if isinstance(x, np.ndarray) else x for x in args))

    def linked(self) -> Any:
        """The function for compiled callers. A symbol, unlike an address, can be cached."""
        symbol = f"bayesepi_{self.key or self.address}"
        llvmlite.binding.add_symbol(symbol, self.address)
        return types.ExternalFunction(symbol, self._signature)


@intrinsic
def shift(context: Any, pointer: Any, count: Any) -> Any:
    """`pointer + count`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], inbounds=True)

    return pointer(pointer, types.int64), generate


@intrinsic(prefer_literal=True)
def on_stack(context: Any, length: Any) -> Any:
    """Room for a constant number of doubles in the caller's frame, which LLVM can keep in registers."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=max(length.literal_value, 1))

    return DOUBLES(length), generate


def _pointer_cast(kind: Any) -> Any:
    @intrinsic
    def cast(context: Any, source: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            target = context.get_value_type(kind)
            if isinstance(source, types.Integer):
                return builder.inttoptr(args[0], target)
            return builder.bitcast(args[0], target)

        return kind(source), generate

    return cast


# Each takes an address or another pointer.
doubles = _pointer_cast(DOUBLES)
integers = _pointer_cast(INTEGERS)


@intrinsic
def count_one(context: Any, counter: Any) -> Any:
    """Add one to an integer that several threads share."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], ir.Constant(ir.IntType(64), 1), "monotonic")

    return types.int64(INTEGERS), generate


def caller(signature: Any) -> Any:
    """An intrinsic `call(address, (arguments))` for C functions of one signature."""

    @intrinsic
    def call(context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kinds = [context.get_value_type(kind) for kind in signature.args]
            function = ir.FunctionType(context.get_value_type(signature.return_type), kinds)
            target = builder.inttoptr(args[0], function.as_pointer())
            return builder.call(target, cgutils.unpack_tuple(builder, args[1]))

        return signature.return_type(types.int64, types.Tuple(signature.args)), generate

    return call
