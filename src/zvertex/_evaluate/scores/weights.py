"""Event weights. Only their ratios matter, and they may be negative. None stands for all equal."""

from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.events import Events
from zvertex._base.errors import DataError, warn
from zvertex._evaluate.scores.bad_truth import fault
from zvertex._types import Doubles

_EXTREME = 1e100  # squares of weights, times fourth powers of misses, must stay in range
_CANCELLED = 1e-9  # of the root of the sum of squares; a smaller total is rounding
_STEADY_BITS = 32


def weight_if_any(source: Any) -> tuple[str, ...]:
    """The quantity to ask a source for. In records, a list of that name belongs to the tracks."""
    if isinstance(source, ak.Array) and "weight" in source.fields and source["weight"].ndim > 1:
        warn("The field 'weight' is ignored, since it holds a list and not one number per event.")
        return ()
    return ("weight",)


def weight_fault(events: Events) -> dict[str, Any] | None:
    weights = events.numbers("weight")
    if weights is None or not len(bad := np.flatnonzero(~(np.abs(weights) <= _EXTREME))):
        return None
    remedy = "Mend --weight, or drop such events with --cut"
    return fault(
        events,
        bad[0],
        f"has the weight {weights[bad[0]]:g}, but a weight must be finite and within "
        f"±{_EXTREME:g}. {remedy if events.origin.is_file else 'Mend it, or drop such events'}.",
    )


def check_total(total: float, squares: float, source: str) -> None:
    """Given the sum of the weights and that of their squares."""
    if total <= _CANCELLED * squares**0.5:
        raise DataError(
            f"{source}: the weights of the events with truth add up to {total:.3g}, but scores "
            "need a positive total. Check the weights and their sign, or give more events."
        )
    if total < 1 / _EXTREME:
        raise DataError(f"{source}: the weights add up to only {total:.3g}. Scale them up.")


def ratio(above: Any, below: Any) -> Doubles:
    """NaN unless `below`, a sum of weights, is positive."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(above / np.where(below > 0, below, np.nan))


def square_sum(weights: Doubles) -> float:
    return float(np.einsum("i,i", weights, weights))


def effective_count(weights: Doubles) -> float:
    """(Σw)² / Σw²: as many unweighted events would give the same precision."""
    return float(ratio(max(weights.sum(), 0) ** 2, square_sum(weights)))


def unless_equal(weights: Doubles | None) -> Doubles | None:
    is_equal = weights is None or not len(weights) or 0 < weights.min() == weights.max()
    return None if is_equal else weights


def steady(values: Doubles) -> Doubles:
    """Without the last bits, which depend on the order of a sum and on the weights' scale."""
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(mantissas * 2.0**_STEADY_BITS), exponents - _STEADY_BITS))


def for_likelihood(weights: Doubles) -> Doubles:
    """Scaled to add up to the effective count, so that a prior holds as it would without weights.

    All are 0 if their sum is not positive.
    """
    return steady(weights * np.nan_to_num(ratio(max(weights.sum(), 0), square_sum(weights))))
