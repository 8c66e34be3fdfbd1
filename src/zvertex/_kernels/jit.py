"""The JIT options, in one place.

Kernels are serial and release the GIL; threads come from a plain pool above them. numba's `prange`
would abort under concurrent calls or after a fork, depending on its threading layer.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import entrypoints

from zvertex._kernels.cache import KernelCache

# numba loads its extensions on the first call, outside its lock. If two threads make that call,
# one registers operators while the other compiles with them, and the compilation fails.
entrypoints.init_all()

_Function = TypeVar("_Function", bound=Callable[..., Any])

# An unsigned index spares numba's test for counting from the end: `values[at(i)]`.
at: Callable[[Any], Any] = np.uint64
# numba would compile a step once more for each literal that it is called with: `step(whole(0))`.
whole: Callable[[Any], Any] = np.int64


def _compile(function: _Function, **options: object) -> _Function:
    # error_model="numpy": division follows IEEE 754, with no test for zero to stop vectorisation.
    # fastmath is always spelt out, because numba would otherwise inherit the caller's.
    shared = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
    return cast(_Function, numba.njit(**(shared | options))(function))


def kernel(function: _Function) -> _Function:
    """Compile an entry point that Python calls, and keep it on disk."""
    compiled: Any = _compile(function, _nrt=True)
    compiled._cache = KernelCache(compiled)
    return cast(_Function, compiled)


def allocating_step(function: _Function) -> _Function:
    """Compile a part of a kernel that creates or returns arrays. Python cannot call it."""
    return _compile(function, no_cpython_wrapper=True, _nrt=True)


def step(function: _Function) -> _Function:
    """Compile a part of a kernel that allocates nothing, and so needs no reference counting."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def inlined_step(function: _Function) -> _Function:
    """A `step` so short or so hot that passing its arrays in a call would show."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def relaxed_step(*flags: str) -> Callable[[_Function], _Function]:
    """A `step` under the named LLVM fast-math flags, which a reduction needs to be vectorised."""
    return lambda function: _compile(
        function, no_cpython_wrapper=True, _nrt=False, fastmath=set(flags)
    )
