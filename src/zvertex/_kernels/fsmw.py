"""The fraction-of-sample mode with weights. docs/definitions.md gives the definition."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._kernels.events import load_tracks
from zvertex._kernels.jit import allocating_step, at, kernel, step
from zvertex._kernels.scans import add_exactly, count_below, first_least, longest
from zvertex._kernels.sort import sort_pairs, sort_space
from zvertex._types import Array, Doubles, Offsets

SLACK = 1 - 1e-12  # so that 0.1 * 30 means 3


class RunSpace(NamedTuple):
    sums: Doubles  # sums[i] + errors[i] is the weight of the first i tracks
    errors: Doubles
    costs: Doubles
    ends: Array


@allocating_step
def run_space(size: int) -> RunSpace:
    return RunSpace(
        np.empty(size + 1), np.empty(size + 1), np.empty(size), np.empty(size + 1, np.int64)
    )


@kernel
def fsmw(
    offsets: Offsets, z: Array, weights: Array, fraction: float, by_count: bool, out: Doubles
) -> None:
    size = longest(offsets)
    zs, ws, sorting, runs = np.empty(size), np.empty(size), sort_space(size), run_space(size)
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        n = load_tracks(z[start:stop], weights[start:stop], zs, ws)
        event_z, event_weights = zs[:n], ws[:n]
        sort_pairs(event_z, event_weights, sorting)
        if by_count:
            out[event] = mode_by_count(event_z, event_weights, fraction, runs)
        else:
            out[event] = mode_by_weight(event_z, event_weights, fraction, runs)


@step
def mode_by_weight(z: Doubles, weights: Doubles, fraction: float, space: RunSpace) -> float:
    """The weight rule, on sorted tracks."""
    first, m = 0, len(z)
    summed_total = np.inf
    while m >= 3:
        run, sums = z[first : first + m], space.sums[first : first + m + 1]
        if run[0] == run[m - 1]:
            return float(run[0])
        # Sum afresh before rounding in the old sums could outgrow the slack, but not in every
        # round, which would be quadratic for a fraction near 1.
        if summed_total == np.inf or sums[m] - sums[0] < summed_total / 2:
            _accumulate(weights[first : first + m], sums)
            summed_total = sums[m]
        needed = fraction * (sums[m] - sums[0]) * SLACK
        if m == 3 and run[1] - run[0] == run[2] - run[1]:
            if (sums[2] >= sums[0] + needed) == (sums[3] >= sums[1] + needed):
                return float(run[1])
        start, m = shortest_run(run, sums, needed, space.ends)
        first += start
    return _weighted_mean(z[first : first + m], weights[first : first + m])


@step
def _accumulate(weights: Doubles, sums: Doubles) -> None:
    total = error = sums[0] = 0.0
    later_sums = sums[1:]
    for i in range(len(weights)):
        total, error = add_exactly(total, error, weights[i])
        later_sums[i] = total + error


@step
def shortest_run(z: Doubles, sums: Doubles, needed: float, ends: Array) -> tuple[int, int]:
    """Start and length of the narrowest run of 2 to m - 1 tracks that holds the needed weight.

    A run's end never falls as its start rises. So the run from the first start of a block bounds
    the widths of the whole block from below, and only a few blocks need a closer look.
    """
    m = len(z)
    n_starts = m - 1 if m < 8 else min(m - 1, count_below(sums, sums[m] - needed * SLACK) + 1)
    while n_starts and sums[at(n_starts - 1)] + needed > sums[m]:
        n_starts -= 1
    stride = 8 if m < 400 else 16 if m < 4000 else 64
    least = np.inf
    for i in range(0, n_starts, stride):
        end = ends[at(i)] = max(count_below(sums, sums[at(i)] + needed), i + 2)
        if end - i < m:
            least = min(least, z[at(end - 1)] - z[at(i)])

    best_start, best_length = 0, 0
    for block in range(0, n_starts, stride):
        end, block_stop = ends[at(block)], min(block + stride, n_starts)
        if z[at(end - 1)] - z[at(block_stop - 1)] > least:
            continue
        for i in range(block, block_stop):
            goal = sums[at(i)] + needed
            end = max(end, i + 2)
            while sums[at(end)] < goal:
                end += 1
            width = z[at(end - 1)] - z[at(i)]
            if (width < least or (width == least and best_length == 0)) and end - i < m:
                least, best_start, best_length = width, i, end - i
        if least == 0 and best_length:
            break
    if best_length == 0:
        return int(z[m - 1] - z[1] < z[m - 2] - z[0]), m - 1
    return best_start, best_length


@step
def run_length(fraction: float, m: int) -> int:
    return min(max(math.ceil(fraction * m * SLACK), 2), m - 1)


@step
def mode_by_count(z: Doubles, weights: Doubles, fraction: float, space: RunSpace) -> float:
    """The count rule, on sorted tracks."""
    sums, errors = space.sums, space.errors
    total = error = sums[0] = errors[0] = 0.0
    for i in range(len(z)):
        total, error = add_exactly(total, error, weights[i])
        sums[at(i + 1)], errors[at(i + 1)] = total, error
    first, m = 0, len(z)
    while m >= 3:
        length = run_length(fraction, m)
        costs = space.costs[: m - length + 1]
        for i in range(len(costs)):
            start, stop = at(first + i), at(first + i + length)
            # Rounded once from both halves of the sums, so that runs of equal weight do tie.
            rough = sums[stop] - sums[start]
            lost = (sums[stop] - rough) - sums[start]
            weight = rough + (lost + (errors[stop] - errors[start]))
            weight = weight if weight > weights[start] else weights[start]
            costs[i] = (z[at(first + i + length - 1)] - z[start]) / weight
        if m == 3 and costs[0] == costs[1]:
            return float(z[first + 1])
        first += first_least(costs)
        m = length
    return _weighted_mean(z[first : first + m], weights[first : first + m])


@step
def _weighted_mean(z: Doubles, weights: Doubles) -> float:
    """Of up to two tracks."""
    if len(z) < 2:
        return float(z[0]) if len(z) else np.nan
    total = weights[0] + weights[1]
    mean = (z[0] * weights[0] + z[1] * weights[1]) / total
    if not 1e-150 < abs(mean) * total < np.inf:
        mean = z[0] * (weights[0] / total) + z[1] * (weights[1] / total)
    return float(min(max(mean, z[0]), z[1]))
