"""How Numba compiles a function that only other compiled functions call.

Left to itself, it optimises each such function and writes its machine code, and then does both
again within every caller. Only the last copy ever runs, so this pipeline stops at LLVM's
unoptimised code and leaves the rest to the outermost caller.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Numba's passes for array expressions and inner functions. Kernels have neither.
_UNNEEDED = ("NopythonRewrites", "InlineClosureLikes")


class _OnlyLinked(JITCodeLibrary):
    # Numba would write an address into the machine code, of which there is none.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class CalleePipeline(Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for each in pipelines:
            each.passes = [step for step in each.passes if step[0].__name__ not in _UNNEEDED]
            each.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnlyLinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
