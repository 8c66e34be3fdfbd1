"""Pair found vertices with true ones: one to one, the closest pairs first."""

from typing import Any, NamedTuple

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._arrays.samples import offsets_of
from zvertex._evaluate.scores.bad_truth import fault
from zvertex._jit import kernel, step
from zvertex._types import Array, Doubles, Offsets

MATCH = 0.3  # mm
# Of the distance in mm to the nearest other true vertex. The last bin has no end.
NEIGHBOUR_EDGES = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10])
TRUE, PAIRED, FOUND, SPURIOUS = range(4)
_LEAST_TRACKS = 2  # for a true vertex to count towards the efficiency


class TrueVertices(NamedTuple):
    """Those with a track. Without their numbers of tracks, all are taken to have enough."""

    z: Lists
    is_wanted: Array
    pileup: Offsets  # all that were listed; 0 says that the event's truth is unknown

    @staticmethod
    def of(events: Events) -> "TrueVertices | None":
        z, n_tracks = events.lists("true_vertex_z"), events.lists("true_vertex_n_tracks")
        if z is None:
            return None
        sizes = np.full(len(z.values), _LEAST_TRACKS) if n_tracks is None else n_tracks.values
        listed = np.isfinite(z.values)
        seen = listed & (sizes > 0)
        pileup = np.diff(offsets_of(listed)[z.offsets])
        return TrueVertices(_only(z, seen), sizes[seen] >= _LEAST_TRACKS, pileup)


class Pairing(NamedTuple):
    counts: Array  # [event, bin of the neighbour's distance, TRUE to SPURIOUS]
    residuals: Doubles  # of the PAIRED, event by event
    bins: Array  # of the same


def length_fault(events: Events) -> dict[str, Any] | None:
    z, n_tracks = events.lists("true_vertex_z"), events.lists("true_vertex_n_tracks")
    if z is None or n_tracks is None or not len(bad := np.flatnonzero(z.counts != n_tracks.counts)):
        return None
    return fault(
        events,
        bad[0],
        f"has {z.counts[bad[0]]} values of true_vertex_z but {n_tracks.counts[bad[0]]} of "
        "true_vertex_n_tracks. Take both from the same vertices, or leave the second out"
        + " with --true-vertex-n-tracks ''" * events.origin.is_file
        + ".",
    )


def _only(lists: Lists, kept: Array) -> Lists:
    offsets = offsets_of(kept)[lists.offsets]
    return Lists(offsets, lists.values[kept].astype(np.float64, copy=False))


def pair(found: Lists, true: TrueVertices) -> Pairing:
    """A found vertex is in the bin of its partner or, without one, of the nearest true vertex."""
    found = _only(found, np.isfinite(found.values) & np.repeat(true.pileup > 0, found.counts))
    counts = np.zeros((len(found), len(NEIGHBOUR_EDGES), 4), np.int32)
    residuals, bins = np.empty(len(found.values)), np.empty(len(found.values), np.int8)
    lists = found.offsets, found.values, true.z.offsets, true.z.values, true.is_wanted
    n_pairs = _pair(*lists, NEIGHBOUR_EDGES, counts, residuals, bins)
    return Pairing(counts, residuals[:n_pairs], bins[:n_pairs])


@kernel
def _pair(
    found_offsets: Offsets,
    found_z: Doubles,
    true_offsets: Offsets,
    true_z: Doubles,
    is_wanted: Array,
    edges: Doubles,
    counts: Array,
    residuals: Doubles,
    bins: Array,
) -> int:
    n_pairs = 0
    for event in range(len(counts)):
        found, first = found_z[found_offsets[event] : found_offsets[event + 1]], true_offsets[event]
        order = np.argsort(true_z[first : true_offsets[event + 1]])
        n = len(order)
        true, true_bins = np.empty(n), np.empty(n, np.int64)
        for k in range(n):
            true[k] = true_z[first + order[k]]
        for k in range(n):
            below = true[k] - true[k - 1] if k else np.inf
            above = true[k + 1] - true[k] if k + 1 < n else np.inf
            true_bins[k] = _n_up_to(edges, min(below, above)) - 1
            counts[event, true_bins[k], TRUE] += is_wanted[first + order[k]]
        partners, work = np.empty(len(found), np.int64), np.empty((3, max(len(found), n)), np.int64)
        _find_partners(found, true, order, partners, work[0], work[1], work[2])
        for i in range(len(found)):
            k = partners[i] if partners[i] >= 0 else _nearest(true, found[i])
            place = true_bins[k] if n else len(edges) - 1
            counts[event, place, FOUND] += 1
            if partners[i] < 0:
                counts[event, place, SPURIOUS] += 1
            elif is_wanted[first + order[k]]:
                counts[event, place, PAIRED] += 1
                residuals[n_pairs], bins[n_pairs] = found[i] - true[k], place
                n_pairs += 1
    return n_pairs


@step
def _find_partners(
    found: Doubles,
    true: Doubles,
    order: Array,
    partners: Array,
    choices: Array,
    suitors: Array,
    taken: Array,
) -> None:
    """Two vertices that prefer each other are a pair, whatever happens elsewhere.

    So rounds of those need no sort of the distances. Ties go to the earlier in the input's lists.
    """
    for i in range(len(found)):
        partners[i], choices[i] = -1, 0
    for k in range(len(true)):
        taken[k] = 0
    is_open = True
    while is_open:
        for k in range(len(true)):
            suitors[k] = -1
        for i in range(len(found)):
            if partners[i] >= 0 or choices[i] < 0:
                continue
            z, least, choices[i] = found[i], MATCH, -1
            k = _n_up_to(true, z)
            while k > 0 and z - true[k - 1] < MATCH:
                k -= 1
            while k < len(true) and true[k] - z < MATCH:
                if not taken[k]:
                    gap = abs(z - true[k])
                    if gap < least or (gap == least and order[k] < order[choices[i]]):
                        least, choices[i] = gap, k
                    if suitors[k] < 0 or gap < abs(found[suitors[k]] - true[k]):
                        suitors[k] = i
                k += 1
        is_open = False
        for i in range(len(found)):
            if partners[i] < 0 <= choices[i]:
                if suitors[choices[i]] == i:
                    partners[i], taken[choices[i]] = choices[i], 1
                else:
                    is_open = True


@step
def _n_up_to(ordered: Doubles, value: float) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@step
def _nearest(ordered: Doubles, value: float) -> int:
    k = _n_up_to(ordered, value)
    if k == len(ordered) or (k > 0 and value - ordered[k - 1] <= ordered[k] - value):
        return k - 1
    return k
