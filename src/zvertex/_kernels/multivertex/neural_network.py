"""A small neural network, run on a block of vertices at once."""

from typing import NamedTuple

from zvertex._jit import step, whole
from zvertex._jit.simd import BLOCK, broadcast, load, maximum, store
from zvertex._types import Array

MAX_UNITS = 128  # in a layer
UNIT_GROUP = 8  # layers are padded to a multiple of this, and that many sums stay in registers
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
        w = weights[n, j:]
        s0, s1, s2, s3 = broadcast(w[0]), broadcast(w[1]), broadcast(w[2]), broadcast(w[3])
        s4, s5, s6, s7 = broadcast(w[4]), broadcast(w[5]), broadcast(w[6]), broadcast(w[7])
        for i in range(n):
            x, w = load(inputs, i, source), weights[i, j:]
            s0, s1, s2, s3 = s0 + x * w[0], s1 + x * w[1], s2 + x * w[2], s3 + x * w[3]
            s4, s5, s6, s7 = s4 + x * w[4], s5 + x * w[5], s6 + x * w[6], s7 + x * w[7]
        sums = (s0, s1, s2, s3, s4, s5, s6, s7)
        for unit in range(UNIT_GROUP):
            store(out, j + unit, target, maximum(sums[unit], least))
