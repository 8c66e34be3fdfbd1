"""The mode of a weighted histogram, and CMS' sliding window over one."""

import numpy as np

from zvertex._jit import at, inlined_step, kernel, step
from zvertex._kernels.events import load_sorted, load_tracks
from zvertex._kernels.reductions import add_exactly, longest
from zvertex._kernels.sort import SortSpace, sort_pairs, sort_space
from zvertex._types import Array, Doubles, Offsets

_MAX_SLOTS = 8192
_FARTHEST_BIN = 2.0**30
_ROUNDING = 1 - 1e-7  # covers a plain sum of more tracks than an event may have


@kernel
def histmw(offsets: Offsets, z: Array, weights: Array, bin_width: float, out: Doubles) -> None:
    """Bins share the slots of a small table, so a slot's weight bounds each of its bins' weights.

    Only tracks in the heaviest slots can matter, and only when those hold several bins are they
    sorted and summed with care. Nothing depends on the range of z.
    """
    size = longest(offsets)
    n_slots = 64
    while n_slots < min(_MAX_SLOTS, 32 * size):
        n_slots *= 2
    table, slots = np.zeros(n_slots), np.empty(size, np.uint32)
    zs, ws, sorting = np.empty(size), np.empty(size), sort_space(size)
    picked_z, picked_weights = np.empty(size + 1), np.empty(size + 1)
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        n = load_tracks(z[start:stop], weights[start:stop], zs, ws)
        floor = _fill(zs[:n], ws, bin_width, slots, table)
        centre = np.nan
        while n:
            m = _pick(zs[:n], ws, slots, table, floor * _ROUNDING, picked_z, picked_weights)
            centre, weight = _heaviest_bin(picked_z[:m], picked_weights[:m], bin_width, sorting)
            if weight >= floor * (1 + _ROUNDING) / 2:
                break
            floor = weight  # the slot was heavy only because bins shared it
        out[event] = centre
        for i in range(n):
            table[slots[i]] = 0.0


@step
def _fill(z: Doubles, weights: Doubles, bin_width: float, slots: Array, table: Doubles) -> float:
    """Add the weights to their slots and return the heaviest slot's."""
    for i in range(len(z)):
        index = np.floor(z[i] / bin_width)
        index = index if abs(index) < _FARTHEST_BIN else 0.0
        slots[i] = np.int32(index) & (len(table) - 1)
    heaviest = 0.0
    for i in range(len(z)):
        total = table[slots[i]] = table[slots[i]] + weights[i]
        heaviest = total if total > heaviest else heaviest
    return heaviest


@step
def _pick(
    z: Doubles,
    weights: Doubles,
    slots: Array,
    table: Doubles,
    floor: float,
    picked_z: Doubles,
    picked_weights: Doubles,
) -> int:
    m = 0
    for i in range(len(z)):
        if table[slots[i]] >= floor:
            picked_z[at(m)], picked_weights[at(m)] = z[i], weights[i]
            m += 1
    return m


@inlined_step
def _centre(z: float, bin_width: float) -> float:
    """The centre of the bin of z; z itself where bins are finer than float64 can count."""
    centre = (np.floor(z / bin_width) + 0.5) * bin_width
    return float(centre) if abs(centre) < np.inf else z


@step
def _heaviest_bin(
    z: Doubles, weights: Doubles, bin_width: float, sorting: SortSpace
) -> tuple[float, float]:
    """Its centre and weight."""
    first_centre, total, n_elsewhere = _centre(z[0], bin_width), 0.0, 0
    for i in range(len(z)):
        total += weights[i]
        n_elsewhere += _centre(z[i], bin_width) != first_centre
    if n_elsewhere == 0:
        return first_centre, total
    sort_pairs(z, weights, sorting)
    n_bins = _merge_into_bins(z, weights, bin_width)
    best = 0
    for i in range(n_bins):
        if weights[i] > weights[best]:
            best = i
    return z[best], weights[best]


@step
def _merge_into_bins(z: Doubles, weights: Doubles, bin_width: float) -> int:
    """Overwrite sorted tracks with the centres and weights of the bins that they fill."""
    n_bins, i = 0, 0
    while i < len(z):
        centre, total, error = _centre(z[i], bin_width), 0.0, 0.0
        while i < len(z) and _centre(z[i], bin_width) == centre:
            total, error = add_exactly(total, error, weights[i])
            i += 1
        z[n_bins], weights[n_bins] = centre, total + error
        n_bins += 1
    return n_bins


@kernel
def fasthisto(
    offsets: Offsets, z: Array, weights: Array, bin_width: float, window_bins: int, out: Doubles
) -> None:
    """The weighted mean of the bin centres in the heaviest window, the lowest on a tie."""
    size = longest(offsets)
    zs, ws, sorting = np.empty(size), np.empty(size), sort_space(size)
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        n = load_sorted(z[start:stop], weights[start:stop], zs, ws, sorting)
        heaviest, out[event] = 0.0, np.nan
        # Every window holds no more than the one that ends on its last filled bin.
        for last in range(_merge_into_bins(zs[:n], ws[:n], bin_width)):
            total = error = moment = 0.0
            for i in range(last, -1, -1):
                bins_below = (zs[last] - zs[i]) / bin_width
                if bins_below > window_bins - 0.5:
                    break
                total, error = add_exactly(total, error, ws[i])
                moment += ws[i] * bins_below
            if total + error > heaviest:
                heaviest = total + error
                out[event] = zs[last] - moment / heaviest * bin_width
