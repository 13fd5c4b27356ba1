"""Numba's compiler, without the work that these kernels do not need.

Numba optimises every function together with all that it calls, and makes machine code of it. A part
that lies four calls deep would go through that five times, although only the kernel is ever run.
"""

import gc
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Numba's passes for what a part may not hold: closures, `with`, `raise` and whole-array arithmetic.
_NEEDLESS = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "Rewrite dynamic raises",
    "rewrite_semantic_constants",
    "nopython_rewrites",
}


class KernelCompiler(Compiler):
    """Compiles a kernel with the garbage collector paused, which would scan its code many times."""

    def compile_extra(self, func: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


class _InlineLibrary(JITCodeLibrary):
    """Holds LLVM's intermediate code, for the kernel that calls it to finish."""

    @property
    def codegen(self) -> Any:
        # Numba would write to a variable in the machine code, which only Python objects need.
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CompactLibrary(_InlineLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" in function.attributes:
                function.attributes.remove("alwaysinline")
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)


class InlineCompiler(Compiler):
    """Compiles a part that its callers inline."""

    library_class = _InlineLibrary

    def define_pipelines(self) -> Any:
        codegen, name = self.state.targetctx.codegen(), self.state.func_id.func_qualname
        self.state.library = self.library_class(codegen, name)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


class CompactCompiler(InlineCompiler):
    """Compiles a part that stays out of line, and is optimised for size."""

    library_class = _CompactLibrary
