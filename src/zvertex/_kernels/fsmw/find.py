"""A kernel for each rule, so that only the one in use is compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zvertex._jit import allocating_step, kernel, step, whole
from zvertex._kernels.events import load_sorted, load_tracks
from zvertex._kernels.fsmw.count_rule import mode_by_count
from zvertex._kernels.fsmw.few import FEW, mode_of_few
from zvertex._kernels.fsmw.pruning import (
    MAX_TRACKS,
    MIN_TRACKS,
    MOST_ZOOM,
    NO_BINS,
    Histogram,
    fewest_bins,
    fill,
    guess_zoom,
    histogram_space,
    prune,
)
from zvertex._kernels.fsmw.runs import RunSpace, run_space
from zvertex._kernels.fsmw.weight_rule import ALL_TRACKS, mode_by_weight
from zvertex._kernels.reductions import longest
from zvertex._kernels.sort import SortSpace, sort_by_keys, sort_pairs, sort_space
from zvertex._kernels.ties import SLACK
from zvertex._types import Array, Doubles, Offsets

_ZOOM_IN, _ZOOM_OUT = 0.05, 0.3
_Space = tuple[Doubles, Doubles, SortSpace, RunSpace]


@allocating_step
def _space(size: int) -> _Space:
    sorting, tracks = sort_space(size), np.empty((2, size))
    return tracks[0], tracks[1], sorting, run_space(sorting)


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

    The zoom of the pruning is carried from event to event. It rises while one bin holds a run, and
    settles where about one event in ten needs a second try.
    """
    (zs, ws, sorting, runs), share, all_usable = space, fraction * SLACK, True
    zoom = -1.0
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        event_z, event_weights = z[start:stop], weights[start:stop]
        if stop - start <= FEW:
            mode = out[event] = mode_of_few(event_z, event_weights, fraction, False)
            if mode == mode or start == stop:
                continue
        binning, span, first_round = NO_BINS, 0, ALL_TRACKS
        if MIN_TRACKS <= stop - start <= MAX_TRACKS:
            zoom = guess_zoom(stop - start, share) if zoom < 0 else zoom
            binning = fill(event_z, event_weights, share, whole(zoom), histogram)
        if binning.n_bins:
            span = fewest_bins(binning, share, histogram.sums)
            change = _ZOOM_IN if span == 1 else -_ZOOM_IN if span else -_ZOOM_OUT
            zoom = min(max(zoom + change, 0.0), MOST_ZOOM)
        while True:
            if span:
                n, first_round = prune(stop - start, binning, share, span, histogram, sorting.keys)
                n_usable = binning.n_usable
                sort_by_keys(event_z, event_weights, binning.stride, zs[:n], ws[:n], sorting)
            else:
                n = n_usable = load_tracks(event_z, event_weights, zs, ws)
                sort_pairs(zs[:n], ws[:n], sorting)
            if n == n_usable:
                first_round = ALL_TRACKS
            out[event] = mode_by_weight(zs[:n], ws[:n], fraction, leftmost, first_round, runs)
            if n == n_usable or out[event] == out[event]:
                break
            # One track held the weight alone, or the bins held tracks from elsewhere.
            span, zoom = 2 * span if 4 * span < binning.n_bins else 0, max(zoom - _ZOOM_OUT, 0.0)
        all_usable &= n_usable == stop - start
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
