"""Which vertex in z and t is the signal. The likeliest are ranked again, with their new tracks."""

from typing import NamedTuple

from zvertex._jit import allocating_step, at, step, whole
from zvertex._jit.simd import BLOCK, store
from zvertex._kernels.multivertex import ranking
from zvertex._kernels.multivertex.event_data import KernelSettings, Summary, T, V, table_of
from zvertex._kernels.multivertex.neural_network import Networks
from zvertex._kernels.timing.association import focus
from zvertex._kernels.timing.event_data import TT, VT
from zvertex._types import Array, Doubles

_PT_CAP = 100.0  # GeV: no single track can say more than this
_TIE_BREAK = 1e-6  # of the old probability: the tracks with credit may all fit no vertex
_LEAST_CREDIT = 3e-3  # a vertex with less will not become the signal
_N_ROWS, _N_SUMS, _N_FEATURES = len(V), ranking.N_SUMS, len(ranking.FEATURES)


class Finalists(NamedTuple):
    """Tables for one block of vertices, which costs the network no more than one vertex does."""

    vertices: Array
    sums: Array
    features: Array


@allocating_step
def room_for_finalists() -> Finalists:
    size = whole(BLOCK)
    return Finalists(
        table_of(whole(_N_ROWS), size),
        table_of(whole(_N_SUMS), size),
        table_of(whole(_N_FEATURES), size),
    )


@step
def share_out_credit(
    signal_probabilities: Doubles,
    track_vertex: Array,
    sources: Doubles,
    tracks: Array,
    sums: Doubles,
) -> None:
    """Hand each old vertex's signal probability to its tracks, in proportion to their pT²."""
    for k in range(len(signal_probabilities) + 1):
        sums[k] = 0.0
    for i in range(len(sources)):
        tracks[T.owner, i] = place = track_vertex[at(whole(sources[i]))] + 1
        tracks[TT.credit, i] = weight = min(tracks[T.pt, i], _PT_CAP) ** 2
        sums[at(place)] += weight
    sums[0] = 0.0
    for k in range(len(signal_probabilities)):
        sums[k + 1] = signal_probabilities[k] / sums[k + 1]
    for i in range(len(sources)):
        tracks[TT.credit, i] *= sums[at(whole(tracks[T.owner, i]))]


@step
def rank(
    tracks: Array,
    event: Summary,
    settings: KernelSettings,
    networks: Networks,
    hint: tuple[float, float],
    units: Array,
    vertices: Array,
    m: int,
    ranges: Array,
    finalists: Finalists,
) -> int:
    """Replace the credit of the vertices with most by their probabilities. Return the best."""
    chosen, sums, features = finalists
    for k in range(m):
        tie_break = _TIE_BREAK * vertices[VT.old_signal_probability, k]
        vertices[V.score, k] = vertices[V.signal_probability, k] + tie_break
    for row in (V.z, V.information, V.probability):
        store(chosen, row, 0, 0.5)
    totals, n = ranking.survey(tracks, event.n_tracks), whole(0)
    while n < min(m, BLOCK):
        k = ranking.best_of(vertices, m)
        if n and vertices[V.score, k] < _LEAST_CREDIT:
            break
        for row in (V.z, V.size, V.information, V.probability):
            chosen[row, n] = vertices[row, k]
        chosen[V.place, n], vertices[V.score, k], vertices[V.signal_probability, k] = k, -1.0, 0.0
        focus(tracks, vertices, k, ranges)
        ranking.sum_up(tracks, (ranges[k, 0], ranges[k, 1]), event, chosen, n, sums)
        n += 1
    ranking.describe_sums(event, totals, m, chosen, n, sums, features)
    ranking.rank(features, event, settings, networks, hint, units, chosen, n, m)
    left = 1.0
    for k in range(m):
        left -= vertices[V.signal_probability, k]
    for j in range(n):
        k, chance = whole(chosen[V.place, j]), max(left, 0.0) * chosen[V.signal_probability, j]
        vertices[V.score, k] = vertices[V.signal_probability, k] = chance
    return ranking.best_of(vertices, m)
