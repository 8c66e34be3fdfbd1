"""Among a few tracks the first run is mostly a pair, and trying all pairs beats sorting."""

import numpy as np

from zvertex._jit import at, inlined_step
from zvertex._jit.instructions import choose, greater, lesser
from zvertex._kernels.events import is_ordinary
from zvertex._kernels.fsmw.runs import mean_of_two
from zvertex._types import Array

FEW = 22
_UNPREDICTABLE = 7  # among the first tracks, too many pairs are the best so far to skip any
_CLEARLY = 1 + 1e-9


@inlined_step
def mode_of_few(z: Array, weights: Array, fraction: float, by_count: bool) -> float:
    """Of unsorted tracks; NaN unless all are usable and one pair is clearly the best run.

    Under either rule, two tracks with a third between them are worse than one of them with it.
    """
    n, total = len(z), 0.0
    if n == 0 or (by_count and fraction * n > 2):
        return np.nan
    one = other = 0
    least = second = np.inf
    for i in range(n):
        position, weight = np.float64(z[i]), np.float64(weights[i])
        if not is_ordinary(position, weight):
            return np.nan
        total += weight
        for j in range(i):
            gap, held = abs(position - z[at(j)]), weight + weights[at(j)] if by_count else 1.0
            if i > _UNPREDICTABLE and gap > second * held:
                continue
            cost = gap / held
            one, other = choose(cost < least, i, one), choose(cost < least, j, other)
            least, second = lesser(least, cost), lesser(second, greater(least, cost))
    a, b = np.float64(z[at(one)]) + 0.0, np.float64(z[at(other)]) + 0.0
    weight_a, weight_b = np.float64(weights[at(one)]), np.float64(weights[at(other)])
    if n == 1:
        return float(a)
    if second > least * _CLEARLY and (by_count or weight_a + weight_b >= fraction * total):
        return mean_of_two(a, weight_a, b, weight_b)
    return np.nan
