"""Teach numba to compile calls of the weighted modes on one sample, to the same kernels."""

from typing import Any

import numpy as np

from zvertex._base.errors import DataError, UsageError
from zvertex._jit import allocating_step, can_raise, compile_as, read_only
from zvertex._kernels import epdfmw, histmw
from zvertex._kernels.events import first_negative
from zvertex._kernels.fsmw.find import fsmw_by_count, fsmw_by_weight
from zvertex._kernels.weights import MAX_POWER, weigh
from zvertex._types import Doubles, Offsets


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
    zs = read_only(as_doubles(z))
    ws = read_only(np.ones(len(zs)) if weights is None else as_doubles(weights))
    offsets = np.zeros(2, np.int64)
    fits, has_negative = len(ws) == len(zs), first_negative(ws) >= 0
    if not fits and can_raise():
        raise DataError("z and its weights or pT have different lengths.")
    if has_negative and can_raise():
        raise DataError("A weight or pT is negative. Cut it away.")
    if is_valid and fits and not has_negative:
        offsets[1] = len(zs)
    return offsets, zs, ws


# numba matches keywords to plain parameters, so these twins have no keyword-only ones.
@allocating_step
def _fsmw(
    z: Any,
    weights: Any = None,
    fraction: float = 0.06,
    rule: str = "weight",
    threads: int = 1,
    ties: str = "heaviest",
) -> float:
    is_valid = 0 < fraction < 1 and (rule == "weight" or rule == "count")
    if not is_valid and can_raise():
        raise UsageError("fraction must be above 0 and below 1, and rule 'weight' or 'count'.")
    knows_ties = ties == "heaviest" or ties == "left"
    if not knows_ties and can_raise():
        raise UsageError("ties must be 'heaviest' or 'left'.")
    (offsets, zs, ws), out = one_event(z, weights, is_valid and knows_ties), np.empty(1)
    if rule == "count":
        fsmw_by_count(offsets, zs, ws, float(fraction), ties == "left", out)
    else:
        fsmw_by_weight(offsets, zs, ws, float(fraction), ties == "left", out)
    return float(out[0])


@allocating_step
def _histmw(z: Any, weights: Any = None, bin_width: float = 0.08, threads: int = 1) -> float:
    is_valid = 0 < bin_width < np.inf
    if not is_valid and can_raise():
        raise UsageError("bin_width must be finite and above 0.")
    (offsets, zs, ws), out = one_event(z, weights, is_valid), np.empty(1)
    histmw.histmw(offsets, zs, ws, float(bin_width), out)
    return float(out[0])


@allocating_step
def _epdfmw(z: Any, weights: Any = None, bandwidth: float = 0.18, threads: int = 1) -> float:
    is_valid = 0 < bandwidth < np.inf
    if not is_valid and can_raise():
        raise UsageError("bandwidth must be finite and above 0.")
    (offsets, zs, ws), out = one_event(z, weights, is_valid), np.empty(1)
    epdfmw.epdfmw(offsets, zs, ws, float(bandwidth), out)
    return float(out[0])


@allocating_step
def _pt_weights(pt: Any, power: float = 1.0, cap: Any = None, min_pt: float = 0.0) -> Doubles:
    limit = _or_infinite(cap)
    is_valid = 0 <= power <= MAX_POWER and limit > 0 and min_pt >= 0
    if not is_valid and can_raise():
        raise UsageError("power must be from 0 to 16, cap above 0, and min_pt at least 0.")
    offsets, _, pts = one_event(pt, pt, is_valid)
    out = np.full(len(pts), np.nan)
    weigh(pts[: offsets[1]], float(power), limit, float(min_pt), out)
    return out


@allocating_step
def _or_infinite(cap: Any) -> float:
    if cap is None:
        return np.inf
    return float(cap)


def register(*public: Any) -> None:
    """Make numba take fsmw, histmw, epdfmw and pt_weights for their compiled twins."""
    for function, twin in zip(public, (_fsmw, _histmw, _epdfmw, _pt_weights), strict=True):
        compile_as(function, twin)
