"""Sort many events once, for the kernels that want them sorted and for tuning's many trials."""

import numpy as np

from zvertex._jit import kernel
from zvertex._kernels.scans import longest
from zvertex._kernels.sort import sort_pairs, sort_space
from zvertex._types import Array, Doubles, Offsets


@kernel
def sort_events(
    offsets: Offsets, z: Array, weights: Array, z_out: Doubles, weights_out: Doubles
) -> None:
    """Keep the offsets: each event's usable tracks come first, in order, and NaN fills the rest."""
    sorting = sort_space(longest(offsets))
    for event in range(len(offsets) - 1):
        start, stop = offsets[event], offsets[event + 1]
        end = start
        for i in range(start, stop):
            z_out[end], weights_out[end] = z[i] + 0.0, weights[i]
            end += (abs(z[i]) < np.inf) & (weights[i] > 0) & (weights[i] < np.inf)
        for i in range(end, stop):
            z_out[i] = weights_out[i] = np.nan
        sort_pairs(z_out[start:end], weights_out[start:end], sorting)
