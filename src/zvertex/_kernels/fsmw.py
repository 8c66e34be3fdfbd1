"""The fraction-of-sample mode with weights. docs/definitions.md gives the definition."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._kernels.events import load_tracks
from zvertex._kernels.jit import allocating_step, at, inlined_step, kernel, step
from zvertex._kernels.scans import add_exactly, choose, count_below, extremes, longest
from zvertex._kernels.sort import SortSpace, sort_pairs, sort_space
from zvertex._kernels.ties import SLACK, TiedRuns, heaviest_run, tied_runs
from zvertex._types import Array, Doubles, Offsets

_TILE = 2048  # costs held at once
_ONE_BLOCK = 12  # up to this many starts, bounds cost more than they save
_LIGHT = 0.01  # runs with less of the weight than this need exact sums to tie in weight


class RunSpace(NamedTuple):
    sums: Doubles  # sums[i] + errors[i] is the weight of the first i tracks
    errors: Doubles
    costs: Doubles
    ends: Array
    tied: TiedRuns


@allocating_step
def run_space(sorting: SortSpace) -> RunSpace:
    """It borrows the sort's spare arrays: for a huge event, fresh memory is the main cost."""
    n_blocks = _TILE + len(sorting.spare_major) // 4
    costs, ends = np.empty(n_blocks), np.empty(n_blocks, np.int64)
    tied = tied_runs(len(sorting.spare_major))
    return RunSpace(sorting.spare_major, sorting.spare_minor, costs, ends, tied)


@kernel
def fsmw(
    offsets: Offsets,
    z: Array,
    weights: Array,
    fraction: float,
    by_count: bool,
    leftmost: bool,
    out: Doubles,
) -> None:
    size = longest(offsets)
    zs, ws, sorting = np.empty(size), np.empty(size), sort_space(size)
    runs = run_space(sorting)
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        n = load_tracks(z[start:stop], weights[start:stop], zs, ws)
        event_z, event_weights = zs[:n], ws[:n]
        sort_pairs(event_z, event_weights, sorting)
        if by_count:
            out[event] = mode_by_count(event_z, event_weights, fraction, leftmost, runs)
        else:
            out[event] = mode_by_weight(event_z, event_weights, fraction, leftmost, runs)


@step
def mode_by_weight(
    z: Doubles, weights: Doubles, fraction: float, leftmost: bool, space: RunSpace
) -> float:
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
            both_or_neither = (sums[2] >= sums[0] + needed) == (sums[3] >= sums[1] + needed)
            if both_or_neither:  # then both pairs are candidates, and they tie
                return float(run[1])
        n_tied, best = _shortest_runs(run, sums, needed, space), 0
        if n_tied > 1 and not leftmost:
            errors = space.errors[: m + 1 if fraction < _LIGHT else 0]
            if len(errors):
                _accumulate_exactly(weights[first : first + m], sums, errors)
                summed_total = np.inf
            best = heaviest_run(run, sums, errors, space.tied, n_tied)
        first += space.tied.starts[best]
        m = space.tied.stops[best] - space.tied.starts[best]
    return _weighted_mean(z[first : first + m], weights[first : first + m])


@inlined_step
def _accumulate(weights: Doubles, sums: Doubles) -> None:
    """Plain sums within eights, which the processor overlaps, on a compensated running total."""
    total = error = sums[0] = 0.0
    rest = len(weights) % 8
    for i in range(rest):
        total = sums[at(i + 1)] = total + weights[i]
    for first in range(rest, len(weights), 8):
        base, part = total + error, 0.0
        for i in range(8):
            part += weights[at(first + i)]
            sums[at(first + i + 1)] = base + part
        total, error = add_exactly(total, error, part)


@inlined_step
def _accumulate_exactly(weights: Doubles, sums: Doubles, errors: Doubles) -> None:
    total = error = sums[0] = errors[0] = 0.0
    for i in range(len(weights)):
        total, error = add_exactly(total, error, weights[i])
        sums[at(i + 1)], errors[at(i + 1)] = total, error


@inlined_step
def _shortest_runs(z: Doubles, sums: Doubles, needed: float, space: RunSpace) -> int:
    """List the narrowest runs of 2 to m - 1 tracks that hold the needed weight, and count them.

    A run's end never falls as its start rises. So the run from the first start of a block bounds
    the widths of the whole block from below, and only a few blocks need a closer look.
    """
    m, ends = len(z), space.ends
    n_starts = min(m - 1, count_below(sums, sums[m] - needed * SLACK) + 1)
    while n_starts and sums[at(n_starts - 1)] + needed > sums[m]:
        n_starts -= 1
    stride, n_blocks, least = n_starts, 1, np.inf
    ends[0] = 2
    if n_starts > _ONE_BLOCK:
        stride = max(4, int(0.4 * math.sqrt(m)))
        n_blocks = (n_starts + stride - 1) // stride
        least = _probe_blocks(z, sums, needed, stride, space.costs[:n_blocks], ends)
    ends[n_blocks] = m

    starts, stops, n_tied = space.tied.starts, space.tied.stops, 0
    for block in range(n_blocks if n_starts else 0):
        first, first_end = block * stride, ends[block]
        stop = min(first + stride, n_starts)
        if z[at(first_end - 1)] - z[at(stop - 1)] > least:
            continue
        # Where runs are shorter than a block that bound is void, but no run beats its first gap.
        if first_end <= stop and _least_gap(z, first, stop) > least:
            continue
        possible_ends = sums[at(first_end) : at(ends[block + 1] + 1)]
        for i in range(first, stop):
            end = max(first_end + count_below(possible_ends, sums[at(i)] + needed), i + 2)
            end = min(end, m)
            width = z[at(end - 1)] - z[at(i)]
            counts = end - i < m
            better = (width < least) & counts
            n_tied = choose(better, 0, n_tied)
            starts[at(n_tied)], stops[at(n_tied)] = i, end
            n_tied += (width <= least) & counts
            least = width if better else least
    if n_tied:
        return n_tied
    without_last, without_first = z[m - 2] - z[0], z[m - 1] - z[1]
    start = int(without_first < without_last)
    starts[0], stops[0], starts[1], stops[1] = start, start + m - 1, 1, m
    return 1 + int(without_first == without_last)


@inlined_step
def _least_gap(z: Doubles, first: int, stop: int) -> float:
    least = np.inf
    for i in range(first, stop):
        gap = z[at(i + 1)] - z[at(i)]
        least = gap if gap < least else least
    return least


@inlined_step
def _probe_blocks(
    z: Doubles, sums: Doubles, needed: float, stride: int, goals: Doubles, ends: Array
) -> float:
    """Find where the run from each block's first start ends, and return the least such width.

    The bisections advance in lockstep, so that the processor overlaps them.
    """
    for block in range(len(goals)):
        goals[block], ends[block] = sums[at(block * stride)] + needed, 0
    size = len(sums)
    while size > 1:
        half = size >> 1
        for block in range(len(goals)):
            end = ends[block]
            ends[block] = choose(sums[at(end + half - 1)] < goals[block], end + half, end)
        size -= half
    least = np.inf
    for block in range(len(goals)):
        start = block * stride
        end = ends[block] = max(ends[block], start + 2)
        width = z[at(end - 1)] - z[at(start)] if end - start < len(z) else np.inf
        least = width if width < least else least
    return least


@step
def run_length(fraction: float, m: int) -> int:
    return min(max(math.ceil(fraction * m * SLACK), 2), m - 1)


@step
def mode_by_count(
    z: Doubles, weights: Doubles, fraction: float, leftmost: bool, space: RunSpace
) -> float:
    """The count rule, on sorted tracks."""
    sums, errors = space.sums, space.errors
    _accumulate_exactly(weights, sums, errors)
    first, m = 0, len(z)
    while m >= 3:
        run, length = z[first : first + m], run_length(fraction, m)
        if run[0] == run[m - 1]:
            return float(run[0])
        tied, n_tied, least = space.tied, 0, np.inf
        for tile in range(0, m - length + 1, _TILE):
            costs = space.costs[: min(_TILE, m - length + 1 - tile)]
            _widths_per_weight(z, weights, first + tile, length, space, costs)
            cheapest, _ = extremes(costs)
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
            best = heaviest_run(run, sums[first:], errors[first:], tied, n_tied)
        first, m = first + tied.starts[best], length
    return _weighted_mean(z[first : first + m], weights[first : first + m])


@inlined_step
def _widths_per_weight(
    z: Doubles, weights: Doubles, first: int, length: int, space: RunSpace, out: Doubles
) -> None:
    sums, errors = space.sums, space.errors
    for i in range(len(out)):
        start, stop = at(first + i), at(first + i + length)
        # Rounded once from both halves of the sums, so that runs of equal weight do tie.
        rough = sums[stop] - sums[start]
        lost = (sums[stop] - rough) - sums[start]
        weight = rough + (lost + (errors[stop] - errors[start]))
        weight = weight if weight > weights[start] else weights[start]
        out[i] = (z[at(first + i + length - 1)] - z[start]) / weight


@inlined_step
def _weighted_mean(z: Doubles, weights: Doubles) -> float:
    """Of up to two tracks."""
    if len(z) < 2:
        return float(z[0]) if len(z) else np.nan
    total = weights[0] + weights[1]
    mean = (z[0] * weights[0] + z[1] * weights[1]) / total
    if not 1e-150 < abs(mean) * total < np.inf:
        mean = z[0] * (weights[0] / total) + z[1] * (weights[1] / total)
    return float(min(max(mean, z[0]), z[1]))
