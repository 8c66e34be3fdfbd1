"""What both rules need."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, step
from zvertex._kernels.reductions import add_exactly
from zvertex._kernels.sort import SortSpace
from zvertex._kernels.ties import SLACK, TiedRuns, tied_runs
from zvertex._types import Array, Doubles

TILE = 2048  # costs held at once


class RunSpace(NamedTuple):
    sums: Doubles  # sums[i] + errors[i] is the weight of the first i tracks
    errors: Doubles
    costs: Doubles
    ends: Array
    tied: TiedRuns


@allocating_step
def run_space(sorting: SortSpace) -> RunSpace:
    """It borrows the sort's spare arrays: for a huge event, fresh memory is the main cost."""
    n_blocks = TILE + len(sorting.spare_major) // 4
    room = np.empty((2, n_blocks))
    costs, ends = room[0], room[1].view(np.int64)
    tied = tied_runs(len(sorting.spare_major))
    return RunSpace(sorting.spare_major, sorting.spare_minor, costs, ends, tied)


@step
def run_length(fraction: float, m: int) -> int:
    return min(max(math.ceil(fraction * m * SLACK), 2), m - 1)


@inlined_step
def accumulate_exactly(weights: Doubles, sums: Doubles, errors: Doubles) -> None:
    total = error = sums[0] = errors[0] = 0.0
    for i in range(len(weights)):
        total, error = add_exactly(total, error, weights[i])
        sums[at(i + 1)], errors[at(i + 1)] = total, error


@inlined_step
def weighted_mean(z: Doubles, weights: Doubles) -> float:
    """Of up to two tracks."""
    if len(z) < 2:
        return float(z[0]) if len(z) else np.nan
    return mean_of_two(z[0], weights[0], z[1], weights[1])


@inlined_step
def mean_of_two(a: float, weight_a: float, b: float, weight_b: float) -> float:
    total = weight_a + weight_b
    mean = (a * weight_a + b * weight_b) / total
    if not 1e-150 < abs(mean) * total < np.inf:
        mean = a * (weight_a / total) + b * (weight_b / total)
    return min(max(mean, min(a, b)), max(a, b))
