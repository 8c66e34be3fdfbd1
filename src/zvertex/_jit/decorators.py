"""The JIT options, in one place.

Kernels are serial and release the GIL; threads come from a plain pool above them. numba's `prange`
would abort under concurrent calls or after a fork, depending on its threading layer.
"""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from zvertex._jit.fallback import IS_CHECKED, if_numba_allows, require

IS_PLAIN: bool = bool(numba.config.DISABLE_JIT)  # everything here then runs as Python
_Function = TypeVar("_Function", bound=Callable[..., Any])

# An unsigned index spares numba's test for counting from the end: `values[at(i)]`.
at: Callable[[Any], Any] = int if IS_PLAIN else np.uint64
# numba would compile a step once more for each literal that it is called with: `step(whole(0))`.
whole: Callable[[Any], Any] = int if IS_PLAIN else np.int64


with if_numba_allows():
    from numba.core import entrypoints

    if os.environ.get("_ZVERTEX_COMMAND_LINE"):
        # No command needs other packages' extensions, which take a quarter of a short run to load.
        entrypoints.init_all = lambda: None
    # numba loads them on the first call, outside its lock. If two threads make that call, one
    # registers operators while the other compiles with them, and the compilation fails.
    entrypoints.init_all()

# These change no result, but numba does not promise them. They are left out unless it has them all.
_SHORT_CUTS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")
_left_out = {*_SHORT_CUTS, "pipeline_class"}
_kernel_compiler = _step_compiler = None
with if_numba_allows():
    from numba.core.cpu import CPUTargetOptions

    require(CPUTargetOptions, *_SHORT_CUTS)
    _left_out = {"pipeline_class"}
    if IS_CHECKED:  # a change in what the pipeline overrides might go unnoticed
        from zvertex._jit import pipeline

        _kernel_compiler, _step_compiler = pipeline.KernelCompiler, pipeline.StepCompiler
        _left_out = set()
_STEP = {"no_cpython_wrapper": True, "pipeline_class": _step_compiler}

HAS_OWN_CACHE = False
with if_numba_allows():
    from zvertex._jit.cache import KernelCache

    if not IS_PLAIN:
        require(numba.njit(lambda: None), "_cache.load_overload", "_cache.save_overload")
    HAS_OWN_CACHE = True


def _compile(function: _Function, **options: object) -> _Function:
    # error_model="numpy": division follows IEEE 754, with no test for zero to stop vectorisation.
    # fastmath is always spelt out, because numba would otherwise inherit the caller's.
    shared = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
    options = {name: value for name, value in (shared | options).items() if name not in _left_out}
    return cast(_Function, numba.njit(**options)(function))


def _as_if_compiled(function: _Function) -> _Function:
    """Give plain Python the arithmetic of compiled code: float64, and quiet infinities and NaN."""

    def widened(value: Any) -> Any:
        if isinstance(value, tuple):
            return getattr(type(value), "_make", tuple)(map(widened, value))
        if (
            isinstance(value, np.ndarray)
            and value.dtype == np.float32
            and not value.flags.writeable
        ):
            return value.astype(np.float64)
        return np.float64(value) if isinstance(value, float) else value

    @functools.wraps(function)
    def plain(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*widened(arguments))

    return cast(_Function, plain)


def kernel(function: _Function) -> _Function:
    """Compile an entry point that Python calls, and keep it on disk."""
    if IS_PLAIN:
        return _as_if_compiled(function)
    options = {"_nrt": True, "pipeline_class": _kernel_compiler}
    if not HAS_OWN_CACHE:
        with contextlib.suppress(RuntimeError):  # numba found no folder to write to
            return _compile(function, **options, cache=True)
    compiled: Any = _compile(function, **options)
    if HAS_OWN_CACHE:
        compiled._cache = KernelCache(compiled)
    return cast(_Function, compiled)


def allocating_step(function: _Function) -> _Function:
    """Compile a part of a kernel that creates or returns arrays. Python cannot call it."""
    return _compile(function, **_STEP, _nrt=True)


def step(function: _Function) -> _Function:
    """Compile a part of a kernel that allocates nothing, and so needs no reference counting."""
    return _compile(function, **_STEP, _nrt=False)


def inlined_step(function: _Function) -> _Function:
    """A `step` so short or so hot that passing its arrays in a call would show."""
    return _compile(function, **_STEP, _nrt=False, forceinline=True)


def relaxed_step(*flags: str) -> Callable[[_Function], _Function]:
    """A `step` under the named LLVM fast-math flags, which a reduction needs to be vectorised."""
    return lambda function: _compile(function, **_STEP, _nrt=False, fastmath=set(flags))


def intrinsic(typer: Callable[..., Any], twin: _Function) -> _Function:
    """A function written in LLVM's instructions. Its twin in Python serves NUMBA_DISABLE_JIT=1."""
    return twin if IS_PLAIN else cast(_Function, numba.extending.intrinsic(typer))
