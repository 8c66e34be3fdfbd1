"""Pair found vertices with true ones: one to one, the closest pairs first."""

from typing import Any, NamedTuple

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import flag_of
from zvertex._arrays.samples import offsets_of
from zvertex._base import checks
from zvertex._evaluate.scores.bad_truth import fault
from zvertex._jit import kernel, step
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles, Offsets

MATCH = 0.3  # mm
# Of the distance in mm to the nearest other true vertex. The last bin has no end.
NEIGHBOUR_EDGES = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10])
TRUE, PAIRED, FOUND, SPURIOUS = range(4)
LEAST_TRACKS = 2  # for a true vertex to count towards the efficiency

_TIMES_OF = {"true_vertex_z": "true_vertex_t", "own_vertex_z": "own_vertex_t"}


class Match(NamedTuple):
    """How close two vertices must be to pair, in mm and ns."""

    z: float = MATCH
    t: float | None = None

    @staticmethod
    def of(z: object, t: object = None) -> "Match":
        return Match(
            checks.number("vertex_window", z, at_least=1e-6, at_most=1e6),
            None if t is None else checks.number("time_window", t, at_least=1e-6, at_most=1e6),
        )


_IN_Z = Match()


class TrueVertices(NamedTuple):
    """Those with a track. Without their numbers of tracks, all are taken to have enough."""

    z: Lists
    is_wanted: Array
    pileup: Offsets  # all that were listed; 0 says that the event's truth is unknown
    t: Doubles | None = None  # in step with `z.values`

    @staticmethod
    def of(events: Events) -> "TrueVertices | None":
        return _listed(*timed_list(events, "true_vertex_z"), events.lists("true_vertex_n_tracks"))

    @staticmethod
    def taken_from_own(events: Events) -> "TrueVertices | None":
        """The experiment's list in their place."""
        return _listed(*timed_list(events, "own_vertex_z"), None)


def timed_list(events: Events, name: str) -> tuple[Lists | None, Lists | None]:
    """The z of a list of vertices, and their t if that fits them."""
    z, t = events.lists(name), events.lists(_TIMES_OF[name])
    return z, None if _misfit(events, name, _TIMES_OF[name]) else t


def _listed(z: Lists | None, t: Lists | None, n_tracks: Lists | None) -> TrueVertices | None:
    if z is None:
        return None
    sizes = np.full(len(z.values), LEAST_TRACKS) if n_tracks is None else n_tracks.values
    listed = np.isfinite(z.values)
    seen = listed & (sizes > 0)
    pileup = np.diff(offsets_of(listed)[z.offsets])
    times = None if t is None else t.values[seen]
    return TrueVertices(_only(z, seen), sizes[seen] >= LEAST_TRACKS, pileup, times)


class Pairing(NamedTuple):
    counts: Array  # [event, bin of the neighbour's distance, TRUE to SPURIOUS]
    residuals: Doubles  # of the PAIRED, event by event
    bins: Array  # of the same
    rows: Array  # [found or true, pair]: where the same stand among their lists' values


def length_fault(events: Events, match: Match = _IN_Z) -> dict[str, Any] | None:
    times = () if match.t is None else _TIMES_OF.items()
    for names in (("true_vertex_z", "true_vertex_n_tracks"), *times):
        if misfit := _misfit(events, *names):
            return fault(events, *misfit)
    return None


def time_problems(events: Events) -> list[Problem]:
    """Times that do not fit their list stop nothing, unless vertices are paired by them."""
    return [
        Problem(t, f"{t} is ignored, since entry {events.entries[misfit[0]]} {misfit[1]}")
        for z, t in _TIMES_OF.items()
        if (misfit := _misfit(events, z, t))
    ]


def _misfit(events: Events, main: str, name: str) -> tuple[int, str] | None:
    """The first event in which two lists differ in length, and what to say of it."""
    z, other = events.lists(main), events.lists(name)
    if z is None or other is None or not len(bad := np.flatnonzero(z.counts != other.counts)):
        return None
    return int(bad[0]), (
        f"has {z.counts[bad[0]]} values of {main} but {other.counts[bad[0]]} of {name}. Take both "
        "from the same vertices, or leave the second out"
        + f" with {flag_of(name)} ''" * events.origin.is_file
        + "."
    )


def _only(lists: Lists, kept: Array) -> Lists:
    offsets = offsets_of(kept)[lists.offsets]
    return Lists(offsets, lists.values[kept].astype(np.float64, copy=False))


def pair(
    found: Lists, true: TrueVertices, match: Match = _IN_Z, t: Doubles | None = None
) -> Pairing:
    """A found vertex is in the bin of its partner or, without one, of the nearest true vertex.

    `t` is the time of each found vertex. Two vertices of which one has none are paired by z alone.
    """
    kept = np.isfinite(found.values) & np.repeat(true.pileup > 0, found.counts)
    found = _only(found, kept)
    n, n_true = len(found.values), len(true.z.values)
    found_t, true_t = np.zeros(n), np.zeros(n_true)
    if match.t is not None and t is not None and true.t is not None:
        found_t, true_t = (each * (match.z / match.t) for each in (t[kept], true.t))  # as lengths
    counts = np.zeros((len(found), len(NEIGHBOUR_EDGES), 4), np.int32)
    bins, rows = np.empty(n, np.int8), np.empty((2, n), np.int64)
    lists = found.offsets, found.values, found_t, true.z.offsets, true.z.values, true_t
    n_pairs = _pair(*lists, true.is_wanted, match.z, NEIGHBOUR_EDGES, counts, bins, rows)
    mine, partners = rows[:, :n_pairs]
    residuals = found.values[mine] - true.z.values[partners]
    return Pairing(
        counts, residuals, bins[:n_pairs], np.array([np.flatnonzero(kept)[mine], partners])
    )


@kernel
def _pair(
    found_offsets: Offsets,
    found_z: Doubles,
    found_t: Doubles,
    true_offsets: Offsets,
    true_z: Doubles,
    true_t: Doubles,
    is_wanted: Array,
    window: float,
    edges: Doubles,
    counts: Array,
    bins: Array,
    rows: Array,
) -> int:
    n_pairs = 0
    for event in range(len(counts)):
        start, stop, first = found_offsets[event], found_offsets[event + 1], true_offsets[event]
        found = found_z[start:stop]
        order = np.argsort(true_z[first : true_offsets[event + 1]])
        n = len(order)
        true, times, true_bins = np.empty(n), np.empty(n), np.empty(n, np.int64)
        for k in range(n):
            true[k], times[k] = true_z[first + order[k]], true_t[first + order[k]]
        for k in range(n):
            below = true[k] - true[k - 1] if k else np.inf
            above = true[k + 1] - true[k] if k + 1 < n else np.inf
            true_bins[k] = _n_up_to(edges, min(below, above)) - 1
            counts[event, true_bins[k], TRUE] += is_wanted[first + order[k]]
        partners, work = np.empty(len(found), np.int64), np.empty((3, max(len(found), n)), np.int64)
        lists = found, found_t[start:stop], true, times
        _find_partners(lists, window, order, partners, work[0], work[1], work[2])
        for i in range(len(found)):
            k = partners[i] if partners[i] >= 0 else _nearest(true, found[i])
            place = true_bins[k] if n else len(edges) - 1
            counts[event, place, FOUND] += 1
            if partners[i] < 0:
                counts[event, place, SPURIOUS] += 1
            elif is_wanted[first + order[k]]:
                counts[event, place, PAIRED] += 1
                rows[0, n_pairs], rows[1, n_pairs] = start + i, first + order[k]
                bins[n_pairs] = place
                n_pairs += 1
    return n_pairs


@step
def _find_partners(
    lists: tuple[Doubles, Doubles, Doubles, Doubles],
    window: float,
    order: Array,
    partners: Array,
    choices: Array,
    suitors: Array,
    taken: Array,
) -> None:
    """Two vertices that prefer each other are a pair, whatever happens elsewhere.

    So rounds of those need no sort of the distances. Ties go to the earlier in the input's lists.
    """
    found, found_t, true, true_t = lists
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
            z, least, choices[i] = found[i], np.inf, -1
            k = _n_up_to(true, z)
            while k > 0 and z - true[k - 1] < window:
                k -= 1
            while k < len(true) and true[k] - z < window:
                if not (taken[k] or abs(found_t[i] - true_t[k]) >= window):
                    gap, rival = _gap(z - true[k], found_t[i] - true_t[k]), suitors[k]
                    if gap < least or (gap == least and order[k] < order[choices[i]]):
                        least, choices[i] = gap, k
                    if rival < 0 or gap < _gap(found[rival] - true[k], found_t[rival] - true_t[k]):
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
def _gap(in_z: float, in_time: float) -> float:
    return float(np.sqrt(in_z * in_z + in_time * in_time)) if abs(in_time) > 0 else abs(in_z)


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
