"""Drop the tracks that cannot be in the weight rule's first run, so that few need sorting.

A run narrower than a bin lies within two neighbouring bins, which then hold at least its weight.
Bins share the slots of a small table, which can only add to that, so nothing depends on the range
of z. The bin width is a guess, but one that changes no result: it is checked against the run found.
"""

from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, relaxed_step, whole
from zvertex._jit.instructions import lesser, prefetch
from zvertex._types import Array, Doubles

MIN_TRACKS = 40  # fewer are sorted faster than pruned
MAX_TRACKS = 1 << 21  # more would lose too much in float32 sums
_MAX_SLOTS = 1024
_FARTHEST_BIN = 2.0**30
_SURELY = 1 - 1e-5  # covers rounding at the bins' edges


class Histogram(NamedTuple):
    table: Array  # slot s is at s + 1, between copies of the last and the first
    marks: Array  # 1 for a slot whose tracks stay
    slots: Array  # per track
    amounts: Array


class FirstRound(NamedTuple):
    """What the weight rule must know of an event of which it gets only some tracks."""

    needed: float  # the weight of a run; 0 if it gets all
    rounding: float  # by how much the order of the tracks may have changed that
    widest: float  # only narrower runs are sure to have all their tracks


@allocating_step
def histogram_space(size: int) -> Histogram:
    return Histogram(
        np.empty(_MAX_SLOTS + 2, np.float32),
        np.empty(_MAX_SLOTS, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size, np.float32),
    )


@inlined_step
def guess_width(z: Array, fraction: float) -> float:
    """A first bin width, from the scatter of a few tracks. It suits collisions with pile-up."""
    scatter = 0.0
    for i in range(4):
        scatter += abs(np.float64(z[i]) - z[at(len(z) - 1 - i)])
    return scatter * fraction * lesser(len(z), 2000) * 2e-5


@relaxed_step("reassoc")
def _add(total: float, weight: float) -> float:
    return total + weight


@inlined_step
def prune(
    z: Array,
    weights: Array,
    share: float,
    width: float,
    space: Histogram,
    z_out: Doubles,
    weights_out: Doubles,
) -> tuple[int, int, FirstRound]:
    """Copy the usable tracks that may be in a run narrower than `width` with this share of weight.

    Returns their number and that of all usable ones, or two zeros if pruning does not pay.
    """
    table, marks, slots, amounts = space
    n_slots = _MAX_SLOTS if len(z) > 256 else _MAX_SLOTS // 2
    scale, total, n_usable, is_odd = 1 / width, 0.0, np.int32(0), False
    for i in range(len(z)):
        weight = amounts[i] = weights[i]
        total, n_usable = _add(total, np.float64(weight)), np.int32(n_usable + (weight > 0))
        is_odd |= not weight >= z[i] - z[i]  # a negative or missing weight, or no finite z
        place = z[i] * scale + _FARTHEST_BIN / 2
        place = place if place > 0 else 0.0
        slots[i] = np.int32(lesser(place, _FARTHEST_BIN)) & (n_slots - 1)
    needed = share * total
    first_round = FirstRound(needed, total * 2e-15 * (1 + len(z) / 256), width * _SURELY)
    if is_odd or not (
        1e-30 < total < 1e30 and needed > 1e3 * first_round.rounding and needed > 1e-30
    ):
        return 0, 0, first_round

    for slot in range(n_slots + 2):
        table[slot] = 0
    middle, above = table[1:], table[2:]
    for i in range(len(z)):
        middle[slots[i]] += amounts[i]
    table[0], middle[n_slots] = table[n_slots], middle[0]
    for ahead in range(len(z), 2 * len(z), 16):  # the next event, meanwhile
        prefetch(z, ahead)
        prefetch(weights, ahead)

    least = np.float32(needed * (1 - 1.2e-7 * (len(z) + 4)))
    for slot in range(n_slots):
        neighbour = table[slot] if table[slot] > above[slot] else above[slot]
        marks[slot] = middle[slot] + neighbour >= least
    rows, n_rows = slots, whole(0)
    for i in range(len(z)):
        is_marked = marks[slots[i]]
        rows[at(n_rows)] = i
        n_rows += is_marked
    if 5 * n_rows > 3 * n_usable:
        return 0, 0, first_round
    n = whole(0)
    for i in range(n_rows):
        z_out[at(n)], weights_out[at(n)] = np.float64(z[rows[i]]) + 0.0, weights[rows[i]]
        n += weights[rows[i]] > 0
    return n, int(n_usable), first_round
