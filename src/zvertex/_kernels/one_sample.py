"""A weighted mode of one sample, with the least that Python has to pass and to receive."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from zvertex._jit import kernel, read_only
from zvertex._kernels.events import first_negative
from zvertex._types import Array

# A loop that has made so many calls is likely to make enough to pay for compiling its own way.
LONG_LOOP = 500


@functools.cache
def for_one_sample(mode: Any) -> Callable[..., float]:
    """`(z, weights, *options)`, which also gives NaN if a weight is negative."""

    def mode_of_one(z: Array, weights: Array, *options: Any) -> float:
        offsets, out, ws = np.empty(2, np.int64), np.empty(1), read_only(weights)
        offsets[0], offsets[1] = 0, len(z)
        mode(offsets, read_only(z), ws, *options, out)
        return float(out[0]) if first_negative(ws) < 0 else np.nan

    # The disk cache and the linker tell kernels apart by name.
    mode_of_one.__name__ = mode_of_one.__qualname__ = f"{mode.__name__}_of_one"
    return kernel(mode_of_one)
