"""A shorter way through numba's compiler.

numba optimises each function together with all that it calls and turns it into machine code. A step
five calls deep would go through that six times, where only the last, in the kernel, is ever run.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from zvertex._jit.fallback import require

require(JITCodeLibrary, "_optimize_final_module", "_finalize_final_module")
require(JITCodeLibrary, "_finalize_dynamic_globals", "enable_object_caching")
require(Compiler, "compile_extra")


class _NoMachineCode:
    def set_env(self, _name: str, _environment: object) -> None:
        """Only code that makes Python objects needs its environment, and no step does."""


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    codegen = _NoMachineCode()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        return 0


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Once steps are private, LLVM passes them only the parts of an array that they use.

        "internal" would leave their names in the linker's table, where the copy of a kernel that
        this one calls would replace the original.
        """
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and "zvertex" in function.name:
                function.linkage = "private"
        super()._optimize_final_module()


class KernelCompiler(Compiler):  # type: ignore[misc]
    library_class: type[JITCodeLibrary] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self.library_class(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        # The garbage collector would spend a tenth of the time on objects that all stay.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class StepCompiler(KernelCompiler):
    library_class = _StepLibrary
