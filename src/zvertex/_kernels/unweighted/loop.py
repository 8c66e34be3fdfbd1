"""Turn an estimator of one sample into a kernel over many."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zvertex._jit import kernel, step
from zvertex._types import Doubles, Offsets

SuiteKernel = Callable[[Offsets, Doubles, tuple[Any, ...], Doubles], None]


@step
def _finite_part(x: Doubles, start: int, stop: int) -> tuple[int, int]:
    while start < stop and not abs(x[stop - 1]) < np.inf:
        stop -= 1
    while start < stop and not abs(x[start]) < np.inf:
        start += 1
    return start, stop


def over_samples(estimate: Callable[..., float], *, is_location: bool = True) -> SuiteKernel:
    """The kernel takes sorted samples, and applies the one rule for awkward input.

    Values that are not finite, which sorting has put at the ends, are left out. An empty sample
    gives NaN. A constant one gives its value as a location, and otherwise 0.
    """

    def loop(offsets: Offsets, x: Doubles, options: tuple[Any, ...], out: Doubles) -> None:
        for i in range(len(out)):
            start, stop = _finite_part(x, offsets[i], offsets[i + 1])
            if start == stop:
                out[i] = np.nan
            elif x[start] == x[stop - 1]:
                out[i] = x[start] if is_location else 0.0
            else:
                out[i] = estimate(x[start:stop], *options)

    # The disk cache and the linker tell kernels apart by name.
    loop.__name__ = loop.__qualname__ = f"{estimate.__name__}_of_samples"
    return kernel(loop)
