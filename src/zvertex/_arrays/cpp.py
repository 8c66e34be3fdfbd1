"""PyROOT's arrays of numbers as numpy views. ROOT's own conversion takes ten to fifty µs."""

import functools
import re
from typing import Any

import numpy as np

_VECTOR = re.compile(r"(?:std::vector|ROOT::VecOps::RVec)<([\w ]+)>")
_DTYPES = {
    **dict.fromkeys(("float", "Float16_t"), np.float32),
    **dict.fromkeys(("double", "Double32_t"), np.float64),
    "short": np.short,
    "int": np.intc,
}


@functools.lru_cache(maxsize=256)
def _dtype_of(kind: type) -> Any:
    match = _VECTOR.fullmatch(str(getattr(kind, "__cpp_name__", "")))
    return match and _DTYPES.get(match[1])


def viewed(values: Any) -> Any:
    """A view of a std::vector, an RVec or a tree's C array, and anything else as it is.

    The view does not keep its vector alive, so it must not outlast the call that it is made for.
    """
    kind: Any = type(values)
    if kind is np.ndarray:
        return values
    if dtype := _dtype_of(kind):
        size = len(values)
        return np.frombuffer(values.data(), dtype, size) if size else np.empty(0, dtype)
    return np.asarray(values) if kind.__name__ == "LowLevelView" else values
