"""The fits of each event's vertices, and its tracks' impact parameters."""

import numpy as np

from zvertex._jit import at, kernel, step, whole
from zvertex._kernels.multivertex.event_data import numbered, table_of
from zvertex._kernels.reductions import longest
from zvertex._kernels.vertex_fit.impacts import leave_each_out, write_impact
from zvertex._kernels.vertex_fit.tracks import (
    LIMIT,
    FitEvent,
    FitSettings,
    FitTracks,
    R,
    gather,
    prepare,
)
from zvertex._kernels.vertex_fit.vertex import F, vertex_of, write_vertex
from zvertex._types import Array, Doubles, Offsets

# The rows of `events`, which has a column for each event.
E = numbered(*FitEvent._fields)

_N_ROWS = len(R)
_IN_REACH = 5.0  # z errors: a coarse track weighs in the finder's fit beyond the setting `reach`


@kernel
def fit_vertices(
    offsets: Offsets,
    z: Doubles,
    pt: Doubles,
    given: FitTracks,
    owners: Array,
    events: Doubles,
    found: Doubles,
    settings: FitSettings,
    fits: Doubles,
    impacts: Doubles,
) -> None:
    """`found` has rows that begin with x, y, z and z_err. Without a finder's fit z_err is NaN.

    It has `n_fits` rows for each event, and `owners` each track's place among them. Tracks
    with other places are left out. `impacts` may have no rows.
    """
    size = longest(offsets)
    table = table_of(whole(_N_ROWS), size)
    every_track = table_of(whole(_N_ROWS), size * (len(impacts) > 0))
    kept, sources = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    starts, excluded = np.empty(size + 3, np.int64), np.empty(size + 1, np.int64)
    impacts.fill(np.nan)
    row = whole(0)
    for e in range(len(offsets) - 1):
        first, last, m = offsets[e], offsets[e + 1], whole(events[E.n_fits, e])
        event = _event_of(events, e)
        n = _group(owners, first, last, m, kept, sources, starts)
        for i in range(n):
            source = at(sources[i])
            table[R.z, i] = z[source] - found[at(row + owners[source]), F.z]
        gather(pt, given, sources[:n], table)
        prepare(table, n, event, settings)
        n_excluded = whole(0)
        for i in range(first, last if len(given.exclude) else first):
            excluded[n_excluded] = i
            n_excluded += abs(given.exclude[i]) > 0
        for k in range(m):
            start, stop = starts[k], starts[k + 1]
            loses = n_excluded > 0 and _feels(
                z, given, owners, excluded[:n_excluded], k, found[row + k, F.z], settings.reach
            )
            vertex = vertex_of(table, start, stop, found[row + k], loses, event, settings)
            write_vertex(vertex, event, settings, fits, row + k)
            if k == 0 and len(impacts):
                for i in range(first, last):
                    kept[i - first], every_track[R.z, i - first] = i, 0.0
                gather(pt, given, kept[: last - first], every_track)
                prepare(every_track, last - first, event, settings)
                for i in range(first, last):
                    write_impact(every_track, i - first, z, i, vertex, event, settings, impacts)
                leave_each_out(table, stop, z, sources, vertex, event, settings, impacts)
        row += m


@step
def _event_of(events: Doubles, e: int) -> FitEvent:
    x, y = events[E.beam_slope_x, e], events[E.beam_slope_y, e]
    x, y = x if abs(x) < 1 else 0.0, y if abs(y) < 1 else 0.0  # NaN is none
    counts = events[E.n_fits, e], events[E.n_vertices, e]
    return FitEvent(*counts, events[E.has_d0, e], events[E.found_width, e], x, y)


@step
def _group(
    owners: Array, first: int, last: int, m: int, kept: Offsets, sources: Offsets, starts: Offsets
) -> int:
    """List and count the tracks of m vertices. Vertex k has `sources[starts[k]:starts[k + 1]]`."""
    n = whole(0)
    for i in range(first, last):
        kept[at(n)] = i
        n += (owners[at(i)] >= 0) & (owners[at(i)] < m)
    for k in range(m + 2):
        starts[k] = 0
    for i in range(n):
        starts[at(owners[at(kept[i])] + 2)] += 1
    for k in range(m):
        starts[k + 2] += starts[k + 1]
    for i in range(n):
        slot = at(owners[at(kept[i])] + 1)
        sources[at(starts[slot])] = kept[i]
        starts[slot] += 1
    return int(n)


@step
def _feels(
    z: Doubles, given: FitTracks, owners: Array, tracks: Offsets, k: int, own: float, reach: float
) -> bool:
    """Whether any of the tracks may weigh in the finder's fit of vertex k, which is at `own`."""
    is_felt = False
    for i in tracks:
        distance = abs(z[i] - own)
        is_felt |= owners[i] == k or distance < reach
        is_felt |= len(given.z_err) > 0 and distance < _IN_REACH * given.z_err[i] < LIMIT
    return is_felt
