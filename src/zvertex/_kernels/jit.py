"""The JIT options, in one place.

Kernels are serial and release the GIL; threads come from a plain pool above them. numba's `prange`
would abort under concurrent calls or after a fork, depending on its threading layer.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from zvertex._kernels.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# error_model="numpy": division follows IEEE 754, with no test for zero to stop vectorisation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile an entry point that Python calls, and keep it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function.__name__)
    return cast(_Function, compiled)


def step(function: _Function) -> _Function:
    """Compile a part of a kernel. Only compiled code can call it."""
    return cast(_Function, numba.extending.register_jitable(**_OPTIONS)(function))


def hot_step(function: _Function) -> _Function:
    """A `step` that allocates nothing and returns no array, and so skips reference counting."""
    return cast(_Function, numba.extending.register_jitable(**_OPTIONS, _nrt=False)(function))
