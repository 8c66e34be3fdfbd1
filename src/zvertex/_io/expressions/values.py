"""What an expression computes with: a numpy scalar, or an awkward array with an item per entry.

Whatever is missing, such as the first item of an empty list, is NaN among real numbers and None
among integers and conditions. So a value's type follows from the expression, never from the data.
"""

from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError


def depth(value: Any) -> int:
    """0 for a constant, 1 for a value per entry, 2 for a list per entry, and so on."""
    return int(value.ndim)


def _innermost(value: Any) -> tuple[Any, bool]:
    layout, is_option = value.layout, False
    while not (layout.is_numpy or layout.is_unknown):
        layout, is_option = layout.content, layout.is_option
    return layout, is_option


def kind_of(value: Any) -> str:
    """numpy's letter for the numbers inside: b, i, u or f."""
    if not isinstance(value, ak.Array):
        return str(value.dtype.kind)
    layout, _ = _innermost(value)
    return str(layout.dtype.kind) if layout.is_numpy else "f"


def may_be_missing(value: Any) -> bool:
    return isinstance(value, ak.Array) and _innermost(value)[1]


def filled(value: Any, stand_in: Any) -> Any:
    return ak.fill_none(value, stand_in, axis=-1) if may_be_missing(value) else value


def cast(value: Any, dtype: type) -> Any:
    return ak.values_astype(value, dtype) if isinstance(value, ak.Array) else dtype(value)


def as_doubles(value: Any) -> Any:
    return filled(cast(value, np.float64), np.nan)


def truth_values(value: Any) -> Any:
    """What is missing is false."""
    if kind_of(value) == "f":
        raise DataError("a real number stands where a condition should. Compare it, as in x > 0.")
    return filled(value if kind_of(value) == "b" else value != 0, False)
