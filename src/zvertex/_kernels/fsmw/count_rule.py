"""FSMW's count rule: of all runs of a given length, keep that of least width per weight."""

import numpy as np

from zvertex._jit import at, inlined_step, step, whole
from zvertex._jit.instructions import lesser
from zvertex._kernels.fsmw.runs import TILE, RunSpace, accumulate_exactly, run_length, weighted_mean
from zvertex._kernels.ties import heaviest_run
from zvertex._types import Doubles

_UNDERFLOW = 1e-190  # narrower runs may have costs that round to the same
_SMALL_TILE = 16  # starts that are bounded together
_ROUNDING = 1 + 1e-6  # covers a plain sum of more tracks than an event may have


@step
def mode_by_count(
    z: Doubles, weights: Doubles, fraction: float, leftmost: bool, space: RunSpace
) -> float:
    """Of sorted tracks."""
    first, m, tied = 0, len(z), space.tied
    sums, errors = space.sums, space.errors
    if m < 3 or z[0] == z[m - 1] or _plain_sums_are_exact(weights, sums):
        errors = errors[:0]
    else:
        accumulate_exactly(weights, sums, errors)
    while m >= 3:
        run, length = z[first : first + m], run_length(fraction, m)
        if run[0] == run[m - 1]:
            return float(run[0])
        n_starts, n_tied = m - length + 1, 0
        size, least = TILE, np.inf
        if length >= 3 * _SMALL_TILE:
            size, least = _SMALL_TILE, _assured_cost(run, sums[first:], length)
        for tile in range(0, n_starts, size):
            last = min(tile + size, n_starts) - 1
            # Every run of the tile spans what they all share, and weighs less than they all cover.
            shared = run[at(tile + length - 1)] - run[at(last)]
            covered = sums[at(first + last + length)] * _ROUNDING - sums[at(first + tile)]
            if shared > least * covered + _UNDERFLOW:
                continue
            costs = space.costs[: last + 1 - tile]
            cheapest = _widths_per_weight(z, weights, sums, errors, first + tile, length, costs)
            if cheapest > least:
                continue
            if cheapest < least:
                n_tied, least = 0, cheapest
            n_equal = sum_of_places = 0
            for i in range(len(costs)):
                n_equal += costs[i] == least
                sum_of_places += i if costs[i] == least else 0
            i = sum_of_places if n_equal == 1 else 0
            while n_equal:
                if costs[at(i)] == least:
                    tied.starts[at(n_tied)], tied.stops[at(n_tied)] = tile + i, tile + i + length
                    n_tied, n_equal = n_tied + 1, n_equal - 1
                i += 1
        if m == 3 and n_tied == 2:
            return float(run[1])
        best = 0
        if n_tied > 1 and not leftmost:
            best = heaviest_run(run, sums[first:], errors[first:], tied, whole(n_tied))
        first, m = first + tied.starts[best], length
    return weighted_mean(z[first : first + m], weights[first : first + m])


@inlined_step
def _plain_sums_are_exact(weights: Doubles, sums: Doubles) -> bool:
    """Try them. They are if no weight has finer bits than the total, as is usual for float32."""
    if np.float32(weights[0]) != weights[0]:
        return False
    odd = len(weights) & 1
    sums[0] = 0.0
    total = sums[odd] = weights[0] * odd
    for i in range(odd, len(weights), 2):  # in pairs, which halves the chain of additions
        one, other = weights[at(i)], weights[at(i + 1)]
        sums[at(i + 1)] = total + one
        total = sums[at(i + 2)] = total + (one + other)
    rounded = False
    for i in range(len(weights)):
        rounded |= (weights[i] + 2 * total) - 2 * total != weights[i]
    return not rounded


@inlined_step
def _assured_cost(z: Doubles, sums: Doubles, length: int) -> float:
    """A width per weight that some run reaches, from a sample of the runs."""
    least = np.inf
    for start in range(0, len(z) - length + 1, length // 3):
        weight = sums[at(start + length)] / _ROUNDING - sums[at(start)]
        cost = (z[at(start + length - 1)] - z[at(start)]) / weight
        least = cost if (weight > 0) & (cost < least) else least
    return least


@inlined_step
def _widths_per_weight(
    z: Doubles,
    weights: Doubles,
    sums: Doubles,
    errors: Doubles,
    first: int,
    length: int,
    out: Doubles,
) -> float:
    """Fill `out` for the runs from `first` on, and return the least. `errors` may be empty."""
    least = np.inf
    for i in range(len(out)):
        start, stop = at(first + i), at(first + i + length)
        weight = sums[stop] - sums[start]
        if len(errors):
            # Rounded once from both halves of the sums, so that runs of equal weight do tie.
            lost = (sums[stop] - weight) - sums[start]
            weight += lost + (errors[stop] - errors[start])
            weight = weight if weight > weights[start] else weights[start]
        cost = out[i] = (z[at(first + i + length - 1)] - z[start]) / weight
        least = lesser(least, cost)
    return least
