"""Every vertex of each event: the parts in their order, and the results."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import at, kernel, step, whole
from zvertex._jit.simd import BLOCK
from zvertex._kernels.multivertex import ranking, vetting
from zvertex._kernels.multivertex.clustering import cluster
from zvertex._kernels.multivertex.event_data import (
    LISTED,
    KernelSettings,
    Summary,
    T,
    TrackParameters,
    V,
    table_of,
)
from zvertex._kernels.multivertex.fit import associate, fit_vertex, write_shares
from zvertex._kernels.multivertex.mixture import refit
from zvertex._kernels.multivertex.neural_network import N_UNIT_ROWS, Networks
from zvertex._kernels.multivertex.track_filter import Sorter, filter_tracks
from zvertex._kernels.reductions import longest
from zvertex._kernels.sort import sort_pairs, sort_space
from zvertex._types import Array, Doubles, Offsets


class EventInputs(NamedTuple):
    """One float64 per event in each."""

    hint_z: Doubles
    hint_z_err: Doubles


class Model(NamedTuple):
    settings: KernelSettings
    vetting: Networks
    ranking: Networks


class Outputs(NamedTuple):
    """Room for the results. All but `events` may be empty, and stages that none needs are skipped.

    The tables of vertices and of features need a row per track. Events fill them one after another.
    """

    events: Doubles  # an `EventResult` per event
    vetting_features: Doubles  # of each candidate: its z, and then `vetting.FEATURES`
    ranking_features: Doubles  # of each that the vetting kept: its z, and then `ranking.FEATURES`
    signal: Doubles  # a `VertexResult` per event, or NaN. Those below need it
    vertices: Doubles  # a `VertexResult` per vertex, best first
    association: Doubles  # per track: the signal's share of it
    track_vertex: Array  # per track: its vertex's place in the event, or -1. It needs `vertices`
    track_weight: Doubles  # per track: its weight in the last step of that vertex's fit. So does it


class EventResult(NamedTuple):
    n_candidates: float
    n_vetted: float
    n_vertices: float
    confidence: float
    tier: float  # 0 for z, 1 for angles, 2 for d0
    has_d0: float  # the filter and the vetting use d0 also without angles
    beam_is_wrong: float
    beam_width: float  # that the vertices were held to
    reach: float


class VertexResult(NamedTuple):
    x: float
    y: float
    z: float
    z_err: float
    n_tracks: float
    sum_pt2: float
    probability: float
    signal_probability: float


_N_FEATURES = max(len(vetting.FEATURES), len(ranking.FEATURES))
_N_SUMS = max(vetting.N_SUMS, ranking.N_SUMS)
_N_TRACK_ROWS, _N_VERTEX_ROWS = len(T), len(V)
_FIT_STEPS = 10  # the fit has then converged to a small part of its error
_NARROW_BEAM = 0.02  # mm: the beam is then so good a start that one step will do for pile-up


@kernel
def multivertex(
    offsets: Offsets,
    z: Doubles,
    pt: Doubles,
    parameters: TrackParameters,
    per_event: EventInputs,
    model: Model,
    out: Outputs,
) -> None:
    size, settings = longest(offsets), model.settings
    tracks, vertices = table_of(whole(_N_TRACK_ROWS), size), table_of(whole(_N_VERTEX_ROWS), size)
    sums, features = table_of(whole(_N_SUMS), size), table_of(whole(_N_FEATURES), size)
    units, ranges = table_of(whole(N_UNIT_ROWS), whole(BLOCK)), np.empty((size + 1, 2), np.int64)
    sources, order = np.empty(size + 1), np.empty(size + 1)
    sorter = Sorter(np.empty(size + 1), order, sort_space(size))
    needs_vetting = len(out.signal) + len(out.ranking_features) > 0
    needs_clustering = needs_vetting or len(out.vetting_features) > 0
    out.signal.fill(np.nan)
    out.association.fill(0.0)
    out.track_vertex.fill(-1)
    out.track_weight.fill(0.0)
    candidate_row = vetted_row = vertex_row = whole(0)
    for e in range(len(out.events)):
        event = filter_tracks(
            z, pt, parameters, (offsets[e], offsets[e + 1]), settings, tracks, sources, sorter
        )
        n_candidates = m = n_vertices = whole(0)
        confidence = np.nan
        if event.n_tracks and needs_clustering:
            event, m = cluster(tracks, event, settings, vertices, ranges)
            n_candidates = m
            vetting.describe(tracks, event, vertices, m, ranges, sums, features)
            _write_features(vertices, m, event, features, out.vetting_features, candidate_row)
        if m and needs_vetting:
            m = vetting.vet(features, event, settings, model.vetting, units, vertices, m)
            refit(tracks, event, vertices, m, ranges)
            ranking.describe(tracks, event, vertices, m, ranges, sums, features)
            _write_features(vertices, m, event, features, out.ranking_features, vetted_row)
        if m and len(out.signal):
            hint = per_event.hint_z[e], per_event.hint_z_err[e]
            best = ranking.rank(
                features, event, settings, model.ranking, hint, units, vertices, m, m
            )
            vertices[V.status, best] = LISTED
            associate(tracks, event, vertices, m, ranges)
            n_vertices = _list(vertices, m, best, sorter)
            for place in range(n_vertices if len(out.vertices) else 1):
                k = whole(order[place])
                n_steps = whole(1 if place and settings.beam_width < _NARROW_BEAM else _FIT_STEPS)
                fit_vertex(tracks, event, settings, vertices, k, ranges, n_steps)
                if place == 0:
                    _write_vertex(vertices, k, event, out.signal, e)
                if len(out.vertices):
                    _write_vertex(vertices, k, event, out.vertices, vertex_row + place)
            confidence = ranking.confidence_in(event, vertices, m, best, settings.window)
            _write_tracks(tracks, event, vertices, sources, out)
            if len(out.association):
                write_shares(tracks, event, vertices, best, ranges, sources, out.association)
        candidate_row, vetted_row = candidate_row + n_candidates, vetted_row + m
        vertex_row += n_vertices
        result = EventResult(
            n_candidates=float(n_candidates),
            n_vetted=float(m * needs_vetting),
            n_vertices=float(n_vertices),
            confidence=confidence,
            tier=float(ranking.tier_of(event)),
            has_d0=1.0 * event.has_d0,
            beam_is_wrong=1.0 * event.spread.misses_beam,
            beam_width=event.spread.beam_width,
            reach=event.reach,
        )
        for column in range(len(result)):
            out.events[e, column] = result[column]


@step
def _list(vertices: Array, m: int, signal: int, sorter: Sorter) -> int:
    """Sort the columns of the vertices that have tracks, best first, and count them."""
    n, (keys, order, space) = whole(0), sorter
    for k in range(m):
        keys[at(n)], order[at(n)] = -vertices[V.score, k], k
        n += (vertices[V.n_tracks, k] > 0) | (k == signal)
    sort_pairs(keys[:n], order[:n], space)
    for place in range(n):
        vertices[V.place, whole(order[place])] = place
    vertices[V.place, m] = -1
    return int(n)


@step
def _write_vertex(vertices: Array, k: int, event: Summary, rows: Doubles, row: int) -> None:
    result = VertexResult(
        x=np.float64(vertices[V.x, k]),
        y=np.float64(vertices[V.y, k]),
        z=event.origin + vertices[V.z, k] + vertices[V.z_shift, k],
        z_err=np.float64(vertices[V.z_err, k]),
        n_tracks=np.float64(vertices[V.n_tracks, k]),
        sum_pt2=np.float64(vertices[V.sum_pt2, k]),
        probability=np.float64(vertices[V.probability, k]),
        signal_probability=np.float64(vertices[V.signal_probability, k]),
    )
    for column in range(len(result)):
        rows[row, column] = result[column]


@step
def _write_tracks(
    tracks: Array, event: Summary, vertices: Array, sources: Doubles, out: Outputs
) -> None:
    for i in range(event.n_tracks if len(out.track_vertex) else 0):
        owner = at(whole(tracks[T.owner, i]))
        out.track_vertex[at(whole(sources[i]))] = vertices[V.place, owner]
    for i in range(event.n_tracks if len(out.track_weight) else 0):
        out.track_weight[at(whole(sources[i]))] = tracks[T.fit_weight, i]


@step
def _write_features(
    vertices: Array, m: int, event: Summary, features: Array, rows: Doubles, first: int
) -> None:
    for k in range(m if len(rows) else 0):
        rows[first + k, 0] = event.origin + vertices[V.z, k]
        for column in range(1, rows.shape[1]):
            rows[first + k, column] = features[column - 1, k]
