"""Which of several equally good runs to keep. docs/reference/modes.md gives the rule."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, step, whole
from zvertex._kernels.reductions import count_below, count_up_to
from zvertex._types import Array, Doubles

TIES = ("heaviest", "left")
SLACK = 1 - 1e-12  # so that 0.1 * 30 means 3, and sums that differ by rounding are equal


class TiedRuns(NamedTuple):
    starts: Array
    stops: Array
    held: Doubles


@allocating_step
def tied_runs(size: int) -> TiedRuns:
    room = np.empty((3, size), np.int64)
    return TiedRuns(room[0], room[1], room[2].view(np.float64))


@inlined_step
def widen(z: Doubles, start: int, stop: int, low: int, high: int) -> tuple[int, int]:
    """The index range of all values between the ends of a run, both included.

    `low` and `high` are those of an earlier run, which spare the search within a block of equals.
    """
    first, last = z[at(start)], z[at(stop - 1)]
    if z[at(low)] != first:
        low = start if z[at(start - 1)] != first else count_below(z, first)
    if high == 0 or z[at(high - 1)] != last:
        high = stop if stop == len(z) or z[at(stop)] != last else count_up_to(z, last)
    return low, high


@step
def heaviest_run(z: Doubles, sums: Doubles, errors: Doubles, tied: TiedRuns, n_tied: int) -> int:
    """Its place among the tied runs. `errors` refines the prefix sums, and may be empty."""
    held, most = tied.held, 0.0
    low = high = whole(0)
    for i in range(n_tied):
        low, high = widen(z, tied.starts[i], tied.stops[i], low, high)
        weight = sums[at(high)] - sums[at(low)]
        held[i] = weight + (errors[at(high)] - errors[at(low)] if len(errors) else 0.0)
        most = max(most, held[i])
    n_heaviest = 0
    for i in range(n_tied):
        n_heaviest += held[i] >= most * SLACK
    to_pass = (n_heaviest - 1) // 2
    for i in range(n_tied):
        to_pass -= held[i] >= most * SLACK
        if to_pass < 0:
            return i
    return 0
