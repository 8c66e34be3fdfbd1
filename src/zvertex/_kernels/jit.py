"""The JIT options, in one place.

Kernels are serial and release the GIL; threads come from a plain pool above them. numba's `prange`
would abort under concurrent calls or after a fork, depending on its threading layer.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import entrypoints

from zvertex._kernels.cache import KernelCache
from zvertex._kernels.pipeline import KernelCompiler, StepCompiler

# numba loads its extensions on the first call, outside its lock. If two threads make that call,
# one registers operators while the other compiles with them, and the compilation fails.
entrypoints.init_all()

IS_PLAIN: bool = bool(numba.config.DISABLE_JIT)  # everything here then runs as Python
_STEP = {"no_cpython_wrapper": True, "pipeline_class": StepCompiler}
_Function = TypeVar("_Function", bound=Callable[..., Any])

# An unsigned index spares numba's test for counting from the end: `values[at(i)]`.
at: Callable[[Any], Any] = int if IS_PLAIN else np.uint64
# numba would compile a step once more for each literal that it is called with: `step(whole(0))`.
whole: Callable[[Any], Any] = int if IS_PLAIN else np.int64


def _compile(function: _Function, **options: object) -> _Function:
    # error_model="numpy": division follows IEEE 754, with no test for zero to stop vectorisation.
    # fastmath is always spelt out, because numba would otherwise inherit the caller's.
    shared = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
    return cast(_Function, numba.njit(**(shared | options))(function))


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
    compiled: Any = _compile(function, _nrt=True, pipeline_class=KernelCompiler)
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
