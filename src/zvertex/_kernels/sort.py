"""An exact sort of pairs of float64, built on the network for 32-bit keys.

Each value is scaled to an integer and packed with its index into one key. Values that share an
integer form a segment, which is sorted again on its own, much narrower range. So a far outlier
or a tight cluster costs one more pass, and never a quadratic one.
"""

from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, kernel, step, whole
from zvertex._jit.instructions import prefetch
from zvertex._jit.sorting import BLOCK, pack
from zvertex._kernels.reductions import copy, extremes, longest
from zvertex._kernels.sorting_network import next_shared, sort_keys
from zvertex._types import Array, Doubles, Offsets

_INSERTION_MAX = 12
_NETWORK_MAX = 4096  # beyond it the index would leave too few bits of the key to the value
_BUCKETS = 1024


class SortSpace(NamedTuple):
    keys: Array
    spare_major: Doubles  # free between sorts, and one longer than an event to fit prefix sums
    spare_minor: Doubles
    pending: Array  # start and stop of each segment that is still to be sorted


@allocating_step
def sort_space(size: int) -> SortSpace:
    """In one allocation, since each would show in a call on one event."""
    n_pending = 2 * (size // _INSERTION_MAX + 1)
    room = np.empty(2 * (size + 1) + n_pending + size // 2 + BLOCK)
    whole_numbers = room[2 * (size + 1) :]
    keys = whole_numbers[n_pending:].view(np.uint32)
    return SortSpace(
        keys[-np.int64(keys.ctypes.data) % 64 // 4 :],  # no vector then straddles cache lines
        room[: size + 1],
        room[size + 1 : 2 * (size + 1)],
        whole_numbers[:n_pending].view(np.int64),
    )


@step
def sort_pairs(major: Doubles, minor: Doubles, space: SortSpace) -> None:
    """Order both arrays in place by `major`, and equal ones by `minor`. All must be finite."""
    if _in_order(major, minor):
        return
    top = _defer(major, minor, whole(0), len(major), whole(0), space.pending, whole(0))
    _sort_pending(major, minor, space, top)


@inlined_step
def suits_sort_into(major: Array) -> bool:
    """Whether the length is right, and the values do not look sorted already."""
    if not _INSERTION_MAX < len(major) <= _NETWORK_MAX:
        return False
    descends = False
    for i in range(1, 6):
        descends |= major[at(i - 1)] > major[at(i)]
    return descends


@step
def sort_into(
    source_major: Array,
    source_minor: Array,
    low: float,
    high: float,
    major: Doubles,
    minor: Doubles,
    space: SortSpace,
) -> None:
    """Like a copy and `sort_pairs`, in fewer passes. `low` and `high` are the major extremes."""
    n, keys = len(major), space.keys
    stride = _make_keys(source_major, low, high, keys)
    for ahead in range(n, 2 * n, 16):  # the next event, while this sorts
        prefetch(source_major, ahead)
        prefetch(source_minor, ahead)
    sort_by_keys(source_major, source_minor, stride, major, minor, space)


@step
def sort_by_keys(
    source_major: Array,
    source_minor: Array,
    stride: int,
    major: Doubles,
    minor: Doubles,
    space: SortSpace,
) -> None:
    """Fill `major` and `minor` in order, with the rows that as many of the space's keys name."""
    n, keys = len(major), space.keys
    sort_keys(keys, n)
    for i in range(n):
        row = keys[i] & stride - 1
        major[i], minor[i] = np.float64(source_major[at(row)]) + 0.0, source_minor[at(row)]
    top = _defer_shared(major, minor, stride, whole(0), space, whole(0))
    if top:
        _sort_pending(major, minor, space, top)


@step
def _sort_pending(major: Doubles, minor: Doubles, space: SortSpace, top: int) -> None:
    pending = space.pending
    while top:
        top -= 2
        start, stop = pending[top], pending[top + 1]
        leading, trailing = major[start:stop], minor[start:stop]
        low, high = extremes(leading)
        if low == high:
            leading, trailing = trailing, leading
            low, high = extremes(leading)
        if low == high:
            continue
        copy(leading, space.spare_major)
        copy(trailing, space.spare_minor)
        if stop - start <= _NETWORK_MAX:
            top = _sort_by_network(leading, trailing, low, high, start, space, top)
        else:
            top = _split_into_buckets(leading, trailing, low, high, start, space, top)


@step
def _in_order(major: Doubles, minor: Doubles) -> bool:
    """Tuning sorts each event once and then runs many trials, which this check keeps cheap."""
    for i in range(1, min(len(major), 6)):
        if major[at(i - 1)] > major[at(i)]:
            return False
    next_major, next_minor = major[1:], minor[1:]
    descents = 0
    for i in range(len(next_major)):
        tied = (major[i] == next_major[i]) & (minor[i] > next_minor[i])
        descents += (major[i] > next_major[i]) | tied
    return descents == 0


@inlined_step
def _defer(
    major: Doubles, minor: Doubles, start: int, stop: int, origin: int, pending: Array, top: int
) -> int:
    """Sort a short segment at once; put a long one on the stack and return the new top."""
    if stop - start > _INSERTION_MAX:
        pending[top], pending[top + 1] = origin + start, origin + stop
        return top + 2
    for i in range(start + 1, stop):
        a, b = major[at(i)], minor[at(i)]
        j = i
        while j > start and (
            major[at(j - 1)] > a or (major[at(j - 1)] == a and minor[at(j - 1)] > b)
        ):
            major[at(j)], minor[at(j)] = major[at(j - 1)], minor[at(j - 1)]
            j -= 1
        major[at(j)], minor[at(j)] = a, b
    return top


@inlined_step
def _ruler(low: float, high: float, levels: int) -> tuple[float, float, float]:
    """Numbers such that (x * unit - zero) * scale rises from 0 to just below `levels`."""
    span = high - low
    # A power of two keeps huge and subnormal spans from overflowing.
    unit = 0.25 if span > 1e300 else 2.0**600 if span < 1e-280 else 1.0
    return unit, low * unit, (levels - 0.5) / (high * unit - low * unit)


@inlined_step
def _make_keys(values: Array, low: float, high: float, keys: Array) -> int:
    """A key is the scaled value times the stride, which is returned, plus the index."""
    index_bits = 4
    while 1 << index_bits < len(values):
        index_bits += 1
    unit, zero, scale = _ruler(low, high, 1 << (32 - index_bits))
    for i in range(len(values)):
        keys[i] = pack(np.int32((values[i] * unit - zero) * scale), index_bits, i)
    return 1 << index_bits


@step
def _sort_by_network(
    major: Doubles, minor: Doubles, low: float, high: float, origin: int, space: SortSpace, top: int
) -> int:
    n, keys = len(major), space.keys
    stride = _make_keys(major, low, high, keys)
    sort_keys(keys, n)
    for i in range(n):
        source = at(keys[i] & stride - 1)
        major[i], minor[i] = space.spare_major[source], space.spare_minor[source]
    return _defer_shared(major, minor, stride, origin, space, top)


@step
def _defer_shared(
    major: Doubles, minor: Doubles, stride: int, origin: int, space: SortSpace, top: int
) -> int:
    """Pass on each segment whose keys share their scaled value."""
    n, keys, start = len(major), space.keys, whole(0)
    while True:
        start = next_shared(keys, start, n, stride)
        if start >= n - 1:
            return top
        stop = start + 2
        while stop < n and keys[at(start)] ^ keys[at(stop)] < stride:
            stop += 1
        top = _defer(major, minor, start, stop, origin, space.pending, top)
        start = stop


@step
def _split_into_buckets(
    major: Doubles, minor: Doubles, low: float, high: float, origin: int, space: SortSpace, top: int
) -> int:
    n_buckets = min(_BUCKETS, len(major) // 64)
    unit, zero, scale = _ruler(low, high, n_buckets)
    ends = space.keys
    for bucket in range(n_buckets + 1):
        ends[bucket] = 0
    for i in range(len(major)):
        ends[at(int((major[i] * unit - zero) * scale) + 1)] += 1
    for bucket in range(n_buckets):
        ends[bucket + 1] += ends[bucket]
    for i in range(len(major)):
        value = space.spare_major[i]
        bucket = int((value * unit - zero) * scale)
        place = ends[at(bucket)]
        major[place], minor[place] = value, space.spare_minor[i]
        ends[at(bucket)] = place + 1
    start = whole(0)
    for bucket in range(n_buckets):
        stop = whole(ends[bucket])
        top = _defer(major, minor, start, stop, origin, space.pending, top)
        start = stop
    return top


# Sort many events once, for the kernels that want them sorted and for tuning's many trials.
@kernel
def sort_events(
    offsets: Offsets, z: Array, weights: Array, z_out: Doubles, weights_out: Doubles
) -> None:
    """Keep the offsets: each event's usable tracks come first, in order, and NaN fills the rest."""
    sorting = sort_space(longest(offsets))
    for event in range(len(offsets) - 1):
        start, stop = offsets[event], offsets[event + 1]
        end = start
        for i in range(start, stop):
            z_out[end], weights_out[end] = z[i] + 0.0, weights[i]
            end += (abs(z[i]) < np.inf) & (weights[i] > 0) & (weights[i] < np.inf)
        for i in range(end, stop):
            z_out[i] = weights_out[i] = np.nan
        sort_pairs(z_out[start:end], weights_out[start:end], sorting)
