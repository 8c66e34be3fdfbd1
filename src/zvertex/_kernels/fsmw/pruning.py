"""Drop the tracks that cannot be in the weight rule's first run, so that few need sorting.

If some k neighbouring bins of a histogram hold the weight of a run, the first run is mostly
narrower than k bins. It then lies within k + 1 bins that hold that weight too, and only such bins
need be kept. The bins change no result, since the run that is found is checked against that width.
"""

from typing import NamedTuple

import numpy as np

from zvertex._jit import allocating_step, at, inlined_step, relaxed_step, step, whole
from zvertex._jit.instructions import choose, greater, lesser, prefetch
from zvertex._jit.sorting import pack, unpack
from zvertex._types import Array

MIN_TRACKS = 40  # fewer are sorted faster than pruned
MAX_TRACKS = 1 << 16  # more would leave too few bits of a key to z
_LEAST_INDEX_BITS = 8  # of a key, since float32 could not count to more than the other 24
_MOST_BINS, MOST_ZOOM = 512, 6
_NARROW_SHARE, _MANY_TRACKS = 0.15, 2048  # each is worth twice the bins
_ONE_VERTEX = 48  # a run of up to so many tracks tends to be one vertex, which needs finer bins
_SAMPLE = 8  # pairs of tracks, whose scatter says which others are outliers
_WHOLE_WEIGHT = 2.0**29  # in whole numbers, running sums are fast and exact
_SURELY = 0.02  # of a bin; covers float32's rounding at the edges of the finest
_GROUP = 4  # tracks that are read before any is written, so that no read waits for a write


class Histogram(NamedTuple):
    """Its bins form a ring, which z may wind round several times. That can only add weight."""

    sums: Array  # of the bins before each, twice round the ring
    marks: Array  # 1 for a bin whose tracks stay
    spare_marks: Array
    keys: Array  # per track, as the sort takes them
    bins: Array  # per track; one beyond the last for a track without weight
    amounts: Array


class Binning(NamedTuple):
    n_bins: int  # 0 if the event cannot be pruned
    n_turns: int
    width: float
    stride: int  # a key's remainder by this is its track
    n_usable: int
    total: float
    least: int  # what the bins of a run hold, after all rounding


NO_BINS = Binning(0, 0, 0.0, 0, 0, 0.0, 0)


class FirstRound(NamedTuple):
    """What the weight rule must know of an event of which it gets only some tracks."""

    needed: float  # the weight of a run; 0 if it gets all
    rounding: float  # by how much the order of the tracks may have changed that
    widest: float  # only narrower runs are sure to have all their tracks


@allocating_step
def histogram_space(size: int) -> Histogram:
    bins = np.empty((3, 2 * _MOST_BINS + 1), np.int32)
    tracks = np.empty((3, min(size, MAX_TRACKS) + _GROUP), np.uint32)
    marks = bins[1].view(np.uint8), bins[2].view(np.uint8)
    return Histogram(bins[0], *marks, tracks[0], tracks[1], tracks[2])


@relaxed_step("reassoc")
def _add(total: float, weight: float) -> float:
    return total + weight


@inlined_step
def _bulk(z: Array, low: float, high: float) -> tuple[float, float]:
    """The range of z without far outliers, which will share the outermost bins."""
    middle = scatter = 0.0
    for i in range(_SAMPLE):
        one, other = np.float64(z[i]), np.float64(z[at(len(z) - 1 - i)])
        middle, scatter = middle + (one + other), scatter + abs(one - other)
    middle, reach = middle / (2 * _SAMPLE), scatter * (4 / _SAMPLE)
    return max(low, middle - reach), min(high, middle + reach)


@inlined_step
def guess_zoom(n_tracks: int, share: float) -> float:
    """It suits collisions with pile-up."""
    zoom = 0
    while share * (n_tracks << zoom) < _ONE_VERTEX and zoom < MOST_ZOOM / 2:
        zoom += 1
    return zoom + 0.5


@inlined_step
def fill(z: Array, weights: Array, share: float, zoom: int, space: Histogram) -> Binning:
    """For runs with this share of the weight. z winds round the ring 2^zoom times."""
    sums, _, _, keys, bins, amounts = space
    n, low, high, lightest = len(z), z[0], z[0], weights[0]
    total, zero = 0.0, z[0] - z[0]  # NaN unless all weights are numbers, and all z finite
    for i in range(n):
        total, zero = _add(total, np.float64(weights[i])), _add(zero, z[i] - z[i])
        low, high, lightest = lesser(low, z[i]), greater(high, z[i]), lesser(lightest, weights[i])
    if not total + zero > 0 or lightest < 0:
        return NO_BINS
    start, stop = _bulk(z, np.float64(low), np.float64(high))
    least = whole(share * _WHOLE_WEIGHT * (1 - 1e-6)) - n - 1
    if not (1e-20 < total < 1e30 and 1e-20 < stop - start < 1e30 and least > 0):
        return NO_BINS

    index_bits = 1
    while 1 << index_bits < n:
        index_bits += 1
    ring_bits = min(7 + (share < _NARROW_SHARE) + (n > _MANY_TRACKS), index_bits)
    index_bits = max(index_bits, _LEAST_INDEX_BITS)
    n_bins, levels = 1 << ring_bits, 1 << (32 - index_bits)
    shift, mask = np.uint32(32 - ring_bits - zoom), np.uint32(n_bins - 1)
    origin, scale = z.dtype.type(start), np.float32(levels / (stop - start))
    top, unit = np.float32(levels - 1), np.float32(_WHOLE_WEIGHT / total)
    for i in range(n):
        place = lesser(greater(np.float32(z[i] - origin) * scale, np.float32(0)), top)
        key = keys[i] = pack(np.int32(place), index_bits, i)
        bins[i] = unpack(key, shift) & mask
        amounts[i] = np.int32(np.float32(weights[i]) * unit)
    n_usable = n
    for i in range(0 if lightest > 0 else n):
        bins[i] = bins[i] if weights[i] > 0 else n_bins
        n_usable -= weights[i] == 0
    for i in range(_GROUP):
        bins[at(n + i)] = n_bins

    first_turn, second_turn = sums[1:], sums[n_bins + 1 :]
    for place in range(n_bins + 1):
        first_turn[place] = 0
    for i in range(n):
        first_turn[bins[i]] += np.int32(amounts[i])
    for ahead in range(n, 2 * n, 16):  # the next event, meanwhile
        prefetch(z, ahead)
        prefetch(weights, ahead)
    running = sums[0] = np.int32(0)
    for place in range(n_bins):
        running = first_turn[place] = np.int32(running + first_turn[place])
    for place in range(n_bins):
        second_turn[place] = running + first_turn[place]
    width = (stop - start) / (n_bins << zoom)
    return Binning(n_bins, 1 << zoom, width, 1 << index_bits, n_usable, total, least)


@inlined_step
def fewest_bins(binning: Binning, share: float, sums: Array) -> int:
    """That hold a run's weight side by side; 0 if they do only because the turns add up."""
    n_bins, least = binning.n_bins, np.int32(binning.least)
    too_few, stride = 0, n_bins >> 1
    while stride > max(share * n_bins, 1):
        stride >>= 1
    while stride:
        ends, most = sums[too_few + stride :], np.int32(0)
        for first in range(n_bins):
            most = max(most, np.int32(ends[first] - sums[first]))
        too_few, stride = choose(most >= least, too_few, too_few + stride), stride >> 1
    is_folded = binning.n_turns > 1 and too_few > share * n_bins / 2
    return 0 if is_folded or too_few + 1 == n_bins else too_few + 1


@step
def _spread(marks: Array, ahead: Array, n: int, out: Array) -> None:
    for place in range(n):
        out[place] = marks[place] | ahead[place]


@inlined_step
def prune(
    n_tracks: int, binning: Binning, share: float, span: int, space: Histogram, keys_out: Array
) -> tuple[int, FirstRound]:
    """Copy the keys of the tracks that may be in a run narrower than `span` bins; count them."""
    sums, marks, spare, keys, bins, _ = space
    n_bins, total, least = binning.n_bins, binning.total, np.int32(binning.least)
    # Mark the last bin of each heavy stretch, and spread the marks backwards, ever farther.
    starts, ends, again = sums[n_bins - span :], sums[n_bins + 1 :], marks[n_bins:]
    for last in range(n_bins):
        marks[last] = again[last] = np.int32(ends[last] - starts[last]) >= least
    reached = 0
    while reached < span:
        distance = min(reached + 1, span - reached)
        _spread(marks, marks[distance:], 2 * n_bins, spare)
        marks, spare, reached = spare, marks, reached + distance
    marks[n_bins], n = 0, whole(0)
    for first in range(0, n_tracks, _GROUP):
        i, j, k, m = at(first), at(first + 1), at(first + 2), at(first + 3)
        stay = marks[bins[i]], marks[bins[j]], marks[bins[k]], marks[bins[m]]
        group = keys[i], keys[j], keys[k], keys[m]
        for place in range(_GROUP):
            keys_out[at(n)] = group[place]
            n += whole(stay[place])
    rounding = total * 2e-15 * (1 + n_tracks / 256)
    return n, FirstRound(share * total, rounding, (span - _SURELY) * binning.width)
