"""A small neural network, run on a block of vertices at once."""

from typing import NamedTuple

from zvertex._jit import at, step, whole
from zvertex._jit.simd import BLOCK, broadcast, load, maximum, store
from zvertex._types import Array

MAX_UNITS = 128  # in a layer
UNIT_GROUP = 6  # layers are padded to a multiple of this: so many sums fit in AVX2's registers
N_UNIT_ROWS = MAX_UNITS + UNIT_GROUP
_NO_FLOOR = -1e4  # the outputs are not rectified, only kept finite


class Networks(NamedTuple):
    """The layers of one network for each tier, as [tier, input, unit]. The last input is 1."""

    first: Array
    second: Array
    last: Array


@step
def evaluate(networks: Networks, tier: int, features: Array, k: int, units: Array) -> None:
    """Put the outputs for the block of `features` at column k into the first block of `units`."""
    one, two = whole(BLOCK), whole(2 * BLOCK)
    _layer(networks.first[tier], features, k, units, one, 0.0)
    _layer(networks.second[tier], units, one, units, two, 0.0)
    _layer(networks.last[tier], units, two, units, whole(0), _NO_FLOOR)


@step
def _layer(
    weights: Array, inputs: Array, source: int, out: Array, target: int, least: float
) -> None:
    n = len(weights) - 1
    for group in range(weights.shape[1] // UNIT_GROUP):
        j = group * UNIT_GROUP
        j0, j1, j2, j3, j4, j5 = at(j), at(j + 1), at(j + 2), at(j + 3), at(j + 4), at(j + 5)
        s0, s1 = broadcast(weights[n, j0]), broadcast(weights[n, j1])
        s2, s3 = broadcast(weights[n, j2]), broadcast(weights[n, j3])
        s4, s5 = broadcast(weights[n, j4]), broadcast(weights[n, j5])
        for i in range(n):
            x, row = load(inputs, i, source), at(i)
            s0, s1 = s0 + x * weights[row, j0], s1 + x * weights[row, j1]
            s2, s3 = s2 + x * weights[row, j2], s3 + x * weights[row, j3]
            s4, s5 = s4 + x * weights[row, j4], s5 + x * weights[row, j5]
        sums = (s0, s1, s2, s3, s4, s5)
        for unit in range(UNIT_GROUP):
            store(out, j + unit, target, maximum(sums[unit], least))
