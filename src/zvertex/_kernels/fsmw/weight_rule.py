"""FSMW's weight rule: of all runs that hold a given weight, keep the narrowest."""

import math

import numpy as np

from zvertex._jit import at, inlined_step, whole
from zvertex._jit.instructions import choose
from zvertex._kernels.fsmw.pruning import FirstRound
from zvertex._kernels.fsmw.runs import RunSpace, accumulate_exactly, weighted_mean
from zvertex._kernels.reductions import add_exactly, count_below
from zvertex._kernels.ties import SLACK, heaviest_run
from zvertex._types import Array, Doubles

ALL_TRACKS = FirstRound(0.0, 0.0, np.inf)
_ONE_BLOCK = 12  # up to this many starts, bounds cost more than they save
_LIGHT = 0.01  # runs with less of the weight than this need exact sums to tie in weight


@inlined_step
def mode_by_weight(
    z: Doubles,
    weights: Doubles,
    fraction: float,
    leftmost: bool,
    given: FirstRound,
    space: RunSpace,
) -> float:
    """Of sorted tracks. If they were pruned and their first run is in doubt, it is NaN."""
    first, m, tied = 0, len(z), space.tied
    summed_total, is_pruned, is_first = np.inf, given.needed > 0, True
    while m >= 3 or is_pruned:
        run, sums = z[first : first + m], space.sums[first : first + m + 1]
        if is_pruned and m < 2:
            return np.nan
        if run[0] == run[m - 1] and not is_pruned:
            return float(run[0])
        # Sum afresh before rounding in the old sums could outgrow the slack, but not in every
        # round, which would be quadratic for a fraction near 1. The first round's sums depend on
        # the pruning, and so are never used again.
        if summed_total == np.inf or sums[m] - sums[0] < summed_total / 2:
            _accumulate(weights[first : first + m], sums)
            summed_total = np.inf if is_first else sums[m]
        needed = fraction * (sums[m] - sums[0]) * SLACK
        if is_pruned:
            needed = given.needed - given.rounding
        elif m == 3 and run[1] - run[0] == run[2] - run[1]:
            both_or_neither = (sums[2] >= sums[0] + needed) == (sums[3] >= sums[1] + needed)
            if both_or_neither:  # then both pairs are candidates, and they tie
                return float(run[1])
        n_tied, best = _shortest_runs(run, sums, needed, m - 1 + is_pruned, space), 0
        for i in range(n_tied if is_pruned else 0):
            start, stop = tied.starts[i], tied.stops[i]
            is_light = sums[stop] - sums[start] < given.needed + given.rounding
            if is_light or run[stop - 1] - run[start] >= given.widest:
                return np.nan
        if n_tied > 1 and not leftmost:
            errors = space.errors[: m + 1 if fraction < _LIGHT else 0]
            if len(errors):
                accumulate_exactly(weights[first : first + m], sums, errors)
                summed_total = np.inf
            best = heaviest_run(run, sums, errors, tied, whole(n_tied))
        first, m = first + tied.starts[best], tied.stops[best] - tied.starts[best]
        is_pruned = is_first = False
    return weighted_mean(z[first : first + m], weights[first : first + m])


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
def _shortest_runs(z: Doubles, sums: Doubles, needed: float, most: int, space: RunSpace) -> int:
    """List the narrowest runs of 2 to `most` tracks that hold the needed weight, and count them.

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
        least = _probe_blocks(z, sums, needed, most, stride, space.costs[:n_blocks], ends)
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
            counts = end - i <= most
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
    z: Doubles, sums: Doubles, needed: float, most: int, stride: int, goals: Doubles, ends: Array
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
        width = z[at(end - 1)] - z[at(start)] if end - start <= most else np.inf
        least = width if width < least else least
    return least
