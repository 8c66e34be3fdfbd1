"""A shorter way through numba's compiler for steps, which only ever run inside a kernel.

numba optimises each function together with all that it calls and turns it into machine code. A step
five calls deep would go through that six times, where only the last, in the kernel, is ever run.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These are private parts of numba, so a release that they were not checked against goes without.
_LAST_CHECKED = (0, 68)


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


class _StepCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


STEP_COMPILER: Any = _StepCompiler if numba.version_info.short <= _LAST_CHECKED else Compiler
