"""Any method as a compiled function of one event."""

import functools
import json
import sys
from collections.abc import Callable
from typing import Any, cast

from numba.core.registry import CPUDispatcher

from zvertex._arrays.cpp import viewed
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.one_event import Vertex
from zvertex._finders.registry import DEFAULT_METHOD, method_named
from zvertex._kernels.jit import IS_PLAIN


def compile_finder(
    method: str = DEFAULT_METHOD, config: ConfigLike = None
) -> Callable[..., Vertex]:
    """A function `(z, pt, z_err=None)` of one event, for event loops. Make it once, outside them.

    It returns a named tuple of `z`, `z_err` and `confidence`, the last two NaN if the method has
    none. It can be called inside `numba.njit`, on arrays or on the fields of an awkward event,
    and from Python on numpy arrays or PyROOT's vectors, where it costs far less than `find`.
    """
    return _compiled(method, json.dumps(Finder.of(method, config).settings))


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """What `numba.njit` makes, but from Python it takes PyROOT's vectors too."""

    def __call__(self, /, *arrays: Any, **named: Any) -> Any:
        if "ROOT" in sys.modules:
            arrays = tuple(map(viewed, arrays))
            named = named and {name: viewed(values) for name, values in named.items()}
        return CPUDispatcher.__call__(self, *arrays, **named)


@functools.lru_cache(maxsize=64)
def _compiled(method: str, settings_text: str) -> Callable[..., Vertex]:
    settings = json.loads(settings_text)
    function = method_named(method).for_one_event(settings)
    finder: Any = function if IS_PLAIN else _Dispatcher(function, targetoptions={"nopython": True})
    # Pickled by its settings. numba would send the code, which loses the cache of the kernels and
    # the stride of `uncacheable`.
    finder.__reduce_ex__ = lambda _: (compile_finder, (method, {method: settings}))
    return cast(Callable[..., Vertex], finder)
