"""Any method as a compiled function of one event."""

import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from zvertex._errors import DataError
from zvertex._finders.adaptive import kernel_arguments
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.method import Settings, SuiteMethod, WeightedMethod, weight_arguments
from zvertex._finders.registry import METHODS
from zvertex._kernels.adaptive.find import CONFIDENCE, N_COLUMNS, Z_ERR, Z, adaptive
from zvertex._kernels.presort import sort_events
from zvertex._kernels.weights import weigh
from zvertex._types import Doubles
from zvertex.estimators._in_numba import as_doubles, can_raise, one_event

_ADDRESSED: list[Doubles] = []  # compiled code may outlive the finder that it came from


class Vertex(NamedTuple):
    z: float
    z_err: float
    confidence: float


def compile_finder(method: str = "adaptive", config: ConfigLike = None) -> Callable[..., Vertex]:
    """A function `(z, pt, z_err=None)` of one event, for event loops. Make it once, outside them.

    It returns a named tuple of `z`, `z_err` and `confidence`, the last two NaN unless the method is
    adaptive. It can be called inside `numba.njit`, on arrays or on the fields of an awkward event,
    and from Python on numpy arrays, where it costs far less per call than `find`.
    """
    return _compiled(method, json.dumps(Finder.of(method, config).settings))


@functools.lru_cache(maxsize=64)
def _compiled(method: str, settings_text: str) -> Callable[..., Vertex]:
    entry, settings = METHODS[method], json.loads(settings_text)
    if isinstance(entry, WeightedMethod):
        function = _weighted(entry, settings)
    elif isinstance(entry, SuiteMethod):
        function = _unweighted(entry, settings)
    else:
        function = _adaptive(settings)
    finder: Any = numba.njit(function)
    # Pickled by its settings. numba would send the code, which loses the cache of the kernels and
    # the stride of `_uncacheable`.
    finder.__reduce_ex__ = lambda _: (compile_finder, (method, {method: settings}))
    return cast(Callable[..., Vertex], finder)


def _uncacheable(*values: float) -> Doubles:
    """The values in an array that compiled code reaches by its address, because it is strided.

    numba refuses to cache such code, with a warning. Otherwise a user's loop with `cache=True`
    would silently keep the settings of its first run.
    """
    array = np.repeat(np.array([*values, 0.0]), 2)[::2]
    _ADDRESSED.append(array)
    return array


def _weighted(method: WeightedMethod, settings: Settings) -> Callable[..., Vertex]:
    kernel, arguments = method.call(settings)
    weighting = _uncacheable(*weight_arguments(settings))

    def find_vertex(z: Any, pt: Any, z_err: Any = None) -> Vertex:
        offsets, zs, pts = one_event(z, pt, True)
        weights, out = np.empty(len(pts)), np.empty(1)
        weigh(pts, weighting[0], weighting[1], weighting[2], weights)
        kernel(offsets, zs, weights, *arguments, out)
        return Vertex(out[0], np.nan, np.nan)

    return find_vertex


def _unweighted(method: SuiteMethod, settings: Settings) -> Callable[..., Vertex]:
    kernel, options = method.call(settings)
    weighting = _uncacheable(*weight_arguments(settings))

    def find_vertex(z: Any, pt: Any, z_err: Any = None) -> Vertex:
        offsets, zs, pts = one_event(z, pt, True)
        weights, ordered, out = np.empty(len(pts)), np.empty(len(pts)), np.empty(1)
        weigh(pts, weighting[0], weighting[1], weighting[2], weights)
        sort_events(offsets, zs, weights, ordered, pts)
        kernel(offsets, ordered, options, out)
        return Vertex(out[0], np.nan, np.nan)

    return find_vertex


def _adaptive(settings: Settings) -> Callable[..., Vertex]:
    numbers, n_candidates, coefficients = kernel_arguments(settings)
    count = _uncacheable(n_candidates)

    def find_vertex(z: Any, pt: Any, z_err: Any = None) -> Vertex:
        errors = np.empty(0) if z_err is None else as_doubles(z_err)
        fits = z_err is None or len(errors) == len(z)
        if not fits and can_raise():
            raise DataError("z and z_err have different lengths.")
        offsets, zs, pts = one_event(z, pt, fits)
        out = np.empty((1, 1, N_COLUMNS))
        adaptive(offsets, zs, pts, errors, numbers, int(count[0]), coefficients, out)
        return Vertex(out[0, 0, Z], out[0, 0, Z_ERR], out[0, 0, CONFIDENCE])

    return find_vertex
