"""A kernel for each rule, so that only the one in use is compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zvertex._jit import allocating_step, kernel, step
from zvertex._kernels.events import load_sorted, load_tracks
from zvertex._kernels.fsmw.count_rule import mode_by_count
from zvertex._kernels.fsmw.few import FEW, mode_of_few
from zvertex._kernels.fsmw.pruning import (
    MAX_TRACKS,
    MIN_TRACKS,
    Histogram,
    guess_width,
    histogram_space,
    prune,
)
from zvertex._kernels.fsmw.runs import RunSpace, run_space
from zvertex._kernels.fsmw.weight_rule import ALL_TRACKS, mode_by_weight
from zvertex._kernels.reductions import longest
from zvertex._kernels.sort import SortSpace, sort_pairs, sort_space
from zvertex._kernels.ties import SLACK
from zvertex._types import Array, Doubles, Offsets

_TRIES = 3
_LONGEST_REST = 100  # events
_Space = tuple[Doubles, Doubles, SortSpace, RunSpace]


@allocating_step
def _space(size: int) -> _Space:
    sorting = sort_space(size)
    return np.empty(size), np.empty(size), sorting, run_space(sorting)


@kernel
def fsmw_by_weight(
    offsets: Offsets, z: Array, weights: Array, fraction: float, leftmost: bool, out: Doubles
) -> bool:
    """Returns whether all tracks were usable."""
    size = longest(offsets)
    return _each_by_weight(
        offsets, z, weights, fraction, leftmost, _space(size), histogram_space(size), out
    )


@step
def _each_by_weight(
    offsets: Offsets,
    z: Array,
    weights: Array,
    fraction: float,
    leftmost: bool,
    space: _Space,
    histogram: Histogram,
    out: Doubles,
) -> bool:
    """A step, since counting the references to each event's slices would show.

    The bin width for pruning is carried from event to event, and settles where one event in ten
    needs a second try with wider bins. Where pruning keeps failing, it rests for ever longer.
    """
    zs, ws, sorting, runs = space
    all_usable, usual_width, rest, prunes_from = True, 0.0, 0, 0
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        event_z, event_weights, tries = z[start:stop], weights[start:stop], 0
        if stop - start <= FEW:
            mode = out[event] = mode_of_few(event_z, event_weights, fraction, False)
            if mode == mode or start == stop:
                continue
        if event >= prunes_from and MIN_TRACKS <= stop - start <= MAX_TRACKS:
            guess = guess_width(event_z, fraction)
            if 1e-100 < guess < 1e100:
                usual_width = usual_width if 1e-3 < usual_width / guess < 1e3 else guess
                tries = _TRIES
        width, tried = usual_width, tries > 0
        while True:
            n = n_usable = 0
            if tries:
                n, n_usable, first_round = prune(
                    event_z, event_weights, fraction * SLACK, width, histogram, zs, ws
                )
            if n == n_usable:
                usual_width *= 0.7 if tries == _TRIES else 1.0
                n = n_usable = load_tracks(event_z, event_weights, zs, ws)
                first_round = ALL_TRACKS
            sort_pairs(zs[:n], ws[:n], sorting)
            out[event] = mode_by_weight(zs[:n], ws[:n], fraction, leftmost, first_round, runs)
            if n == n_usable or out[event] == out[event]:
                break
            tries, width, usual_width = tries - 1, 4 * width, 1.2 * usual_width
        all_usable &= n_usable == stop - start
        if n < n_usable:
            usual_width, rest = 0.98 * usual_width, rest >> 1
        elif tried:
            prunes_from, rest = event + rest, min(2 * rest + 1, _LONGEST_REST)
    return all_usable


@kernel
def fsmw_by_count(
    offsets: Offsets, z: Array, weights: Array, fraction: float, leftmost: bool, out: Doubles
) -> bool:
    """Returns whether all tracks were usable."""
    return _each_by_count(offsets, z, weights, fraction, leftmost, _space(longest(offsets)), out)


@step
def _each_by_count(
    offsets: Offsets,
    z: Array,
    weights: Array,
    fraction: float,
    leftmost: bool,
    space: _Space,
    out: Doubles,
) -> bool:
    (zs, ws, sorting, runs), all_usable = space, True
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        event_z, event_weights = z[start:stop], weights[start:stop]
        if stop - start <= FEW:
            mode = out[event] = mode_of_few(event_z, event_weights, fraction, True)
            if mode == mode or start == stop:
                continue
        n = load_sorted(event_z, event_weights, zs, ws, sorting)
        out[event] = mode_by_count(zs[:n], ws[:n], fraction, leftmost, runs)
        all_usable &= n == stop - start
    return all_usable


KERNELS: dict[str, Callable[..., Any]] = {"weight": fsmw_by_weight, "count": fsmw_by_count}
