"""Every vertex of each event in z and t, starting from those in z: the parts in their order."""

from typing import NamedTuple

import numpy as np

from zvertex._jit import kernel, step, whole
from zvertex._jit.simd import BLOCK
from zvertex._kernels.multivertex.event_data import (
    KernelSettings,
    Summary,
    TrackParameters,
    V,
    numbered,
    table_of,
)
from zvertex._kernels.multivertex.find import (
    _FIT_STEPS,
    _NARROW_BEAM,
    EventInputs,
    EventResult,
    Outputs,
    VertexResult,
    _list,
    _write_tracks,
    _write_vertex,
)
from zvertex._kernels.multivertex.fit import fit_vertex
from zvertex._kernels.multivertex.neural_network import N_UNIT_ROWS, Networks
from zvertex._kernels.multivertex.ranking import confidence_in
from zvertex._kernels.multivertex.track_filter import Sorter, filter_tracks
from zvertex._kernels.multivertex.track_model import set_backgrounds
from zvertex._kernels.reductions import longest
from zvertex._kernels.sort import sort_pairs, sort_space
from zvertex._kernels.timing import association, mixture, ranking, vetting
from zvertex._kernels.timing.event_data import (
    N_TRACK_ROWS,
    N_VERTEX_ROWS,
    TT,
    VT,
    Clock,
    TimeSettings,
    TrackTimes,
)
from zvertex._kernels.timing.scan import fill_grid, first_times, fit_time, grid_for
from zvertex._kernels.timing.track_times import read_times, set_peaks
from zvertex._types import Array, Doubles, Offsets


class TimeModel(NamedTuple):
    settings: KernelSettings
    time: TimeSettings
    vetting: Networks
    ranking: Networks


class TimeOutputs(NamedTuple):
    """Room for the results. Events fill the tables of vertices and features one after another."""

    events: Doubles  # a `TimeResult` per event
    vertices: Doubles  # t and t_err, beside the rows of `Outputs.vertices`
    # Empty, or N_ROUNDS rows per track. Of each candidate: its round, z, t and `vetting.FEATURES`.
    features: Doubles


class TimeResult(NamedTuple):
    t: float
    t_err: float
    evidence: float  # the log-likelihood ratio of a time for each vertex against none
    n_candidates: float  # of all rounds


_OLD, _EVENT = numbered(*VertexResult._fields), numbered(*EventResult._fields)
_N_FEATURES = len(vetting.FEATURES)
LEAST_EVIDENCE = -6.0  # with less, the times are not those of these vertices
_NEAR = 0.45  # of the reach: the tracks that tell two vertices apart lie within it
# Of each round, times `min_odds`. The last keeps the spurious share below that of ACTS with time.
_LEAST_ODDS = (0.25, 0.6)
N_ROUNDS = len(_LEAST_ODDS)
_HARDNESS = 0.15  # 1 / GeV²: at 2.6 GeV a track is twice as likely the signal's as a soft one is


@kernel
def in_time(
    offsets: Offsets,
    z: Doubles,
    pt: Doubles,
    parameters: TrackParameters,
    times: TrackTimes,
    per_event: EventInputs,
    model: TimeModel,
    old: Doubles,
    out: Outputs,
    timed: TimeOutputs,
) -> None:
    """Improve on the results in `out`, which has `signal`, `vertices` and `track_vertex`.

    `old` is a copy of its vertices. An event without useful times keeps its results.
    """
    size, settings = longest(offsets), model.settings
    tracks, vertices = table_of(whole(N_TRACK_ROWS), size), table_of(whole(N_VERTEX_ROWS), size)
    sums, features = table_of(whole(vetting.N_SUMS), size), table_of(whole(_N_FEATURES), size)
    units, ranges = table_of(whole(N_UNIT_ROWS), whole(BLOCK)), np.empty((size + 1, 2), np.int64)
    room, order, grid = np.empty(size + 1), np.empty(size + 1), grid_for(size)
    sorter = Sorter(np.empty(size + 1), order, sort_space(size))
    finalists = ranking.room_for_finalists()
    old_row = row = feature_row = whole(0)
    for e in range(len(out.events)):
        entries, m = (offsets[e], offsets[e + 1]), whole(out.events[e, _EVENT.n_vertices])
        before, n_vertices, first_feature_row = old[old_row : old_row + m], m, feature_row
        old_row += m
        event = filter_tracks(z, pt, parameters, entries, settings, tracks, room, sorter)
        event = Summary(*event[:-1], out.events[e, _EVENT.reach])
        n, reach, near, evidence = event.n_tracks, event.reach, _NEAR * event.reach, np.nan
        sources = room[:n]
        clock = read_times(times, sources, model.time, tracks, sorter)
        if m and clock.n_timed and not clock.are_equal:
            set_backgrounds(tracks, event, settings)
            set_peaks(tracks, n, clock)
            fill_grid(tracks, n, clock, grid)
            _take_over(before, event, vertices, sorter)
            mixture.narrow(tracks, n, (near, reach), vertices, m, ranges)
            evidence = first_times(tracks, reach, clock, vertices, m, ranges, grid)
        if not evidence > LEAST_EVIDENCE:
            for k in range(m):
                timed.vertices[row + k, 0] = timed.vertices[row + k, 1] = np.nan
                for column in range(old.shape[1]):
                    out.vertices[row + k, column] = before[k, column]
        else:
            n_rounds = N_ROUNDS if mixture.can_recluster(tracks, event, clock) else 0
            mixture.hide_coarse_times(tracks, n, near)
            mixture.sum_densities(tracks, n, near, vertices, m, ranges)
            if n_rounds:
                m = mixture.add_seeds(tracks, n, near, clock, vertices, m)
            else:
                mixture.refit(tracks, n, near, clock, vertices, m, ranges)
            for done in range(n_rounds):
                mixture.sum_densities(tracks, n, near, vertices, m, ranges)
                mixture.refit(tracks, n, near, clock, vertices, m, ranges)
                vetting.describe(tracks, event, near, clock, vertices, m, ranges, sums, features)
                if len(timed.features):
                    rows = timed.features[feature_row : feature_row + m]
                    _write_features(done, vertices, event, clock, features, rows)
                feature_row += m
                odds, is_last = settings.min_odds * _LEAST_ODDS[done], done == N_ROUNDS - 1
                m = vetting.vet(features, model.vetting, units, vertices, m, odds, is_last)
            set_peaks(tracks, n, clock)
            mixture.widen(tracks, n, reach, vertices, m, ranges)
            for k in range(m):
                vertices[VT.t, k], vertices[VT.t_err, k], vertices[VT.trust, k] = fit_time(
                    tracks, reach, clock, vertices, k, ranges, grid, whole(TT.is_timed), 0.0
                )
            chances = before[:, _OLD.signal_probability]
            ranking.share_out_credit(chances, out.track_vertex, sources, tracks, sorter.keys)
            association.associate(tracks, n, reach, vertices, m, ranges)
            hint = per_event.hint_z[e], per_event.hint_z_err[e]
            best = ranking.rank(
                tracks, event, settings, model.ranking, hint, units, vertices, m, ranges, finalists
            )
            n_vertices = _list(vertices, m, best, sorter)
            hardness = _HARDNESS * vertices[V.signal_probability, best]
            for place in range(n_vertices):
                k = whole(order[place])
                association.focus(tracks, vertices, k, ranges)
                n_steps = whole(1 if place and settings.beam_width < _NARROW_BEAM else _FIT_STEPS)
                fit_vertex(tracks, event, settings, vertices, k, ranges, n_steps)
                _write_vertex(vertices, k, event, out.vertices, row + place)
                t: float = np.float64(vertices[VT.t, k])
                error: float = np.float64(vertices[VT.t_err, k])
                if place == 0 or len(times.exclude):
                    counted, own = whole(TT.is_fitted), hardness * (place == 0)
                    t, error, _ = fit_time(
                        tracks, reach, clock, vertices, k, ranges, grid, counted, own
                    )
                missing = 0.0 if vertices[VT.n_fitted, k] else np.nan
                timed.vertices[row + place, 0] = clock.origin + t + missing
                timed.vertices[row + place, 1] = error + missing
            _write_vertex(vertices, best, event, out.signal, e)
            _write_tracks(tracks, event, vertices, room, out)
            if len(out.association):
                out.association[entries[0] : entries[1]].fill(0.0)
                association.write_shares(
                    tracks, reach, vertices, best, ranges, hardness, sources, out.association
                )
            confidence = confidence_in(event, vertices, m, best, settings.window)
            out.events[e, _EVENT.n_vertices], out.events[e, _EVENT.confidence] = (
                n_vertices,
                confidence,
            )
        result = TimeResult(
            t=timed.vertices[row, 0] if m else np.nan,
            t_err=timed.vertices[row, 1] if m else np.nan,
            evidence=evidence,
            n_candidates=float(feature_row - first_feature_row),
        )
        for column in range(len(result)):
            timed.events[e, column] = result[column]
        row += n_vertices


@step
def _take_over(before: Doubles, event: Summary, vertices: Array, sorter: Sorter) -> None:
    """The old vertices in order of z, as yet without a time."""
    m, keys, order = len(before), sorter.keys, sorter.values
    for k in range(m):
        keys[k], order[k] = before[k, _OLD.z], k
    sort_pairs(keys[:m], order[:m], sorter.space)
    for k in range(m):
        old = before[whole(order[k])]
        vertices[V.z, k] = old[_OLD.z] - event.origin
        vertices[V.size, k] = vertices[VT.old_size, k] = max(old[_OLD.n_tracks], 1.0)
        vertices[V.probability, k] = vertices[VT.old_probability, k] = old[_OLD.probability]
        vertices[VT.old_signal_probability, k] = old[_OLD.signal_probability]


@step
def _write_features(
    done: int, vertices: Array, event: Summary, clock: Clock, features: Array, rows: Doubles
) -> None:
    for k in range(len(rows)):
        rows[k, 0], rows[k, 1] = done, event.origin + vertices[V.z, k]
        rows[k, 2] = clock.origin + vertices[VT.t, k]
        for column in range(_N_FEATURES):
            rows[k, 3 + column] = features[column, k]
