"""Teach numba to compile calls of the weighted modes on one sample, to the same kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from zvertex._errors import DataError, UsageError
from zvertex._kernels import epdfmw, fsmw, histmw
from zvertex._kernels.events import first_negative
from zvertex._kernels.jit import allocating_step
from zvertex._kernels.weights import MAX_POWER, weigh
from zvertex._types import Doubles, Offsets

_python_thread = types.ExternalFunction("PyGILState_GetThisThreadState", types.intp())


# On a thread of numba's `prange` these only return false. numba would drop an exception there, and
# with it the thread's remaining events.
@allocating_step
def check_data(condition: bool, message: str) -> bool:
    if not condition and _python_thread():
        raise DataError(message)
    return condition


@allocating_step
def _check_usage(condition: bool, message: str) -> bool:
    if not condition and _python_thread():
        raise UsageError(message)
    return condition


@allocating_step
def as_doubles(values: Any) -> Doubles:
    """Copy anything indexable: an array, a list, or one event of an awkward array."""
    out = np.empty(len(values))
    for i in range(len(values)):
        value = values[i]
        out[i] = np.nan if value is None else value
    return out


@allocating_step
def one_event(z: Any, weights: Any, is_valid: bool) -> tuple[Offsets, Doubles, Doubles]:
    """Offsets, z and weights. The offsets span nothing, which gives NaN, if anything is wrong."""
    zs = as_doubles(z)
    ws = np.ones(len(zs)) if weights is None else as_doubles(weights)
    offsets = np.zeros(2, np.int64)
    if (
        is_valid
        and check_data(len(ws) == len(zs), "z and its weights or pT have different lengths.")
        and check_data(first_negative(ws) < 0, "A weight or pT is negative. Cut it away.")
    ):
        offsets[1] = len(zs)
    return offsets, zs, ws


# numba matches keywords to plain parameters, so these twins have no keyword-only ones.
def _fsmw(
    z: Any, weights: Any = None, fraction: float = 0.06, rule: str = "weight", threads: int = 1
) -> float:
    is_valid = _check_usage(
        0 < fraction < 1 and (rule == "weight" or rule == "count"),
        "fraction must be above 0 and below 1, and rule 'weight' or 'count'.",
    )
    (offsets, zs, ws), out = one_event(z, weights, is_valid), np.empty(1)
    fsmw.fsmw(offsets, zs, ws, float(fraction), rule == "count", out)
    return float(out[0])


def _histmw(z: Any, weights: Any = None, bin_width: float = 0.08, threads: int = 1) -> float:
    is_valid = _check_usage(0 < bin_width < np.inf, "bin_width must be finite and above 0.")
    (offsets, zs, ws), out = one_event(z, weights, is_valid), np.empty(1)
    histmw.histmw(offsets, zs, ws, float(bin_width), out)
    return float(out[0])


def _epdfmw(z: Any, weights: Any = None, bandwidth: float = 0.18, threads: int = 1) -> float:
    is_valid = _check_usage(0 < bandwidth < np.inf, "bandwidth must be finite and above 0.")
    (offsets, zs, ws), out = one_event(z, weights, is_valid), np.empty(1)
    epdfmw.epdfmw(offsets, zs, ws, float(bandwidth), out)
    return float(out[0])


def _pt_weights(pt: Any, power: float = 1.0, cap: Any = None, min_pt: float = 0.0) -> Doubles:
    limit = _or_infinite(cap)
    is_valid = _check_usage(
        0 <= power <= MAX_POWER and limit > 0 and min_pt >= 0,
        "power must be from 0 to 16, cap above 0, and min_pt at least 0.",
    )
    offsets, _, pts = one_event(pt, pt, is_valid)
    out = np.full(len(pts), np.nan)
    weigh(pts[: offsets[1]], float(power), limit, float(min_pt), out)
    return out


@allocating_step
def _or_infinite(cap: Any) -> float:
    if cap is None:
        return np.inf
    return float(cap)


def register(*public: Callable[..., Any]) -> None:
    """Takes fsmw, histmw, epdfmw and pt_weights."""
    twins: tuple[Callable[..., Any], ...] = (_fsmw, _histmw, _epdfmw, _pt_weights)
    for function, twin in zip(public, twins, strict=True):
        overload(function, strict=False)(_always(twin))


def _always(twin: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **kwargs: twin
