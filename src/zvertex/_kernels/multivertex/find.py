"""Every vertex of each event: the parts in their order, and the results."""

from typing import NamedTuple

import numpy as np

from zvertex._kernels.jit import at, kernel, step, whole
from zvertex._kernels.multivertex import features as ranking_features
from zvertex._kernels.multivertex import vetting
from zvertex._kernels.multivertex.association import associate, share_out
from zvertex._kernels.multivertex.clusters import cluster
from zvertex._kernels.multivertex.fit import fit_vertex
from zvertex._kernels.multivertex.lanes import LANES
from zvertex._kernels.multivertex.mixture import find_spans, sum_densities, update_vertices
from zvertex._kernels.multivertex.network import MAX_UNITS, Networks
from zvertex._kernels.multivertex.ranking import confidence_in, rank, tier_of
from zvertex._kernels.multivertex.tables import Inputs, Settings, T, V, table_of
from zvertex._kernels.multivertex.tracks import filter_tracks
from zvertex._kernels.scans import longest
from zvertex._kernels.sort import SortSpace, sort_pairs, sort_space
from zvertex._types import Array, Doubles, Offsets


class EventInputs(NamedTuple):
    """One float64 per event in each."""

    beam_x: Doubles
    beam_y: Doubles
    hint_z: Doubles
    hint_z_err: Doubles


class EventResult(NamedTuple):
    n_vertices: float
    confidence: float
    tier: float
    beam_is_wrong: float
    suggested_beam_x: float  # NaN without d0
    suggested_beam_y: float


class VertexResult(NamedTuple):
    x: float
    y: float
    z: float
    z_err: float
    n_tracks: float
    sum_pt2: float
    probability: float
    signal_probability: float


# What `rows` gets: the results, or for a learner each vertex's z and then its features.
BEAM_ONLY, SIGNAL, ALL_VERTICES, VETTING_FEATURES, RANKING_FEATURES = range(5)
_N_FEATURES = max(len(vetting.FEATURES), len(ranking_features.FEATURES))
_N_SUMS = max(vetting.N_SUMS, ranking_features.N_SUMS)
_N_TRACK_ROWS, _N_VERTEX_ROWS = len(T), len(V)
_SIGNAL_STEPS = 10
_NARROW_BEAM = 0.02  # mm: the beam is then so good a start that one step of the fit will do
_FARTHEST_BEAM = 1e3  # mm


@kernel
def multivertex(
    offsets: Offsets,
    z: Doubles,
    pt: Doubles,
    inputs: Inputs,
    per_event: EventInputs,
    settings: Settings,
    vetting_networks: Networks,
    ranking_networks: Networks,
    wanted: int,
    events: Doubles,
    rows: Doubles,
    track_vertex: Array,
    association: Doubles,
) -> int:
    """Fill `events[event]` and consecutive `rows`, and return how many rows that took.

    SIGNAL takes one row per event, NaN if there is no vertex. All else takes at most one per track.
    `track_vertex` is filled for ALL_VERTICES only. `association`, unless it is empty, must be 0 and
    gets the signal's share of each track.
    """
    size = longest(offsets)
    tracks, vertices = table_of(whole(_N_TRACK_ROWS), size), table_of(whole(_N_VERTEX_ROWS), size)
    sums, features = table_of(whole(_N_SUMS), size), table_of(whole(_N_FEATURES), size)
    units, spans = table_of(whole(MAX_UNITS), whole(LANES)), np.empty((size + 1, 2), np.int64)
    keys, sources, order = np.empty(size + 1), np.empty(size + 1), np.empty(size + 1)
    sorting, n_rows = sort_space(size), whole(0)
    for e in range(len(events)):
        start, stop = offsets[e], offsets[e + 1]
        beam_x, beam_y = _or_zero(per_event.beam_x[e]), _or_zero(per_event.beam_y[e])
        event, beam = filter_tracks(
            z, pt, inputs, start, stop, beam_x, beam_y, settings, tracks, keys, sources, sorting
        )
        if wanted == ALL_VERTICES:
            for i in range(start, stop):
                track_vertex[at(i)] = -1
        m, confidence = whole(0), np.nan
        if event.n_tracks and wanted != BEAM_ONLY:
            m = cluster(tracks, event, settings, vertices, spans)
            vetting.describe(tracks, event, vertices, m, spans, sums, features)
        if m and wanted != VETTING_FEATURES:
            m = vetting.vet(features, event, settings, vetting_networks, units, vertices, m)
            find_spans(tracks, event, vertices, m, spans)
            sum_densities(tracks, event, vertices, m, spans)
            update_vertices(tracks, event, vertices, m, spans)
            sum_densities(tracks, event, vertices, m, spans)
            ranking_features.describe(tracks, event, vertices, m, spans, sums, features)
        if wanted >= VETTING_FEATURES:
            _write_features(vertices, m, event.origin, features, rows[n_rows:])
        elif m:
            hint_z, hint_z_err = per_event.hint_z[e] - event.origin, per_event.hint_z_err[e]
            signal = rank(
                features, event, settings, ranking_networks, hint_z, hint_z_err, units, vertices, m
            )
            confidence = confidence_in(event, vertices, m, signal, settings.window)
            vertices[V.listed, signal] = 1.0
            associate(tracks, event, vertices, m, spans)
            m = _list(vertices, m, signal, keys, order, sorting)
            for place in range(m if wanted == ALL_VERTICES else 1):
                k = whole(order[place])
                n_steps = whole(
                    1 if place and settings.beam_width < _NARROW_BEAM else _SIGNAL_STEPS
                )
                fit_vertex(tracks, event, settings, vertices, k, spans, n_steps)
                _write_vertex(vertices, k, (beam_x, beam_y, event.origin), rows[n_rows + place])
            if wanted == ALL_VERTICES:
                for i in range(event.n_tracks):
                    owner = at(whole(tracks[T.scratch, i]))
                    track_vertex[at(whole(sources[i]))] = vertices[V.place, owner]
            if len(association):
                share_out(tracks, event, vertices, signal, spans, sources, association)
        elif wanted == SIGNAL:
            for column in range(rows.shape[1]):
                rows[n_rows, column] = np.nan
        n_rows += 1 if wanted == SIGNAL else m
        result = EventResult(
            n_vertices=float(m),
            confidence=confidence,
            tier=float(event.has_d0 if wanted == VETTING_FEATURES else tier_of(event)),
            beam_is_wrong=1.0 * beam.is_wrong,
            suggested_beam_x=beam_x + beam.shift_x,
            suggested_beam_y=beam_y + beam.shift_y,
        )
        for column in range(len(result)):
            events[e, column] = result[column]
    return int(n_rows)


@step
def _or_zero(place: float) -> float:
    return place if abs(place) < _FARTHEST_BEAM else 0.0


@step
def _list(
    vertices: Array, m: int, signal: int, keys: Doubles, order: Doubles, sorting: SortSpace
) -> int:
    """Put the columns of the vertices that have tracks into `order`, best first; count them."""
    n = whole(0)
    for k in range(m):
        keys[at(n)], order[at(n)] = -vertices[V.score, k], k
        n += (vertices[V.n_tracks, k] > 0) | (k == signal)
    sort_pairs(keys[:n], order[:n], sorting)
    for place in range(n):
        vertices[V.place, whole(order[place])] = place
    vertices[V.place, m] = -1
    return int(n)


@step
def _write_vertex(
    vertices: Array, k: int, origin: tuple[float, float, float], row: Doubles
) -> None:
    result = VertexResult(
        x=origin[0] + vertices[V.x, k],
        y=origin[1] + vertices[V.y, k],
        z=origin[2] + vertices[V.z, k] + vertices[V.fitted_z, k],
        z_err=np.float64(vertices[V.z_err, k]),
        n_tracks=np.float64(vertices[V.n_tracks, k]),
        sum_pt2=np.float64(vertices[V.sum_pt2, k]),
        probability=np.float64(vertices[V.probability, k]),
        signal_probability=np.float64(vertices[V.signal_probability, k]),
    )
    for column in range(len(result)):
        row[column] = result[column]


@step
def _write_features(vertices: Array, m: int, origin: float, features: Array, rows: Doubles) -> None:
    for k in range(m):
        rows[k, 0] = origin + vertices[V.z, k]
        for column in range(1, rows.shape[1]):
            rows[k, column] = features[column - 1, k]
