"""Which tracks belong to which vertex."""

from zvertex._kernels.jit import at, step, whole
from zvertex._kernels.multivertex.lanes import LANES, greater, load, store, where
from zvertex._kernels.multivertex.mixture import claim
from zvertex._kernels.multivertex.tables import Event, T, V
from zvertex._types import Array, Doubles


@step
def associate(tracks: Array, event: Event, vertices: Array, m: int, spans: Array) -> None:
    """Give each track to the listed vertex with most claim on it, unless the background has more.

    The tracks' `scratch` row gets the vertex's column, or m for none.
    """
    owners, best = T.scratch, T.more_scratch
    for i in range(0, event.n_tracks, LANES):
        store(tracks, owners, i, m)
        store(tracks, best, i, load(tracks, T.background, i))
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k] * vertices[V.listed, k]
        i, stop = spans[k, 0], spans[k, 1]
        while i < stop:
            mine, most = claim(tracks, i, z, size, event.reach), load(tracks, best, i)
            store(tracks, owners, i, where(mine > most, k, load(tracks, owners, i)))
            store(tracks, best, i, greater(mine, most))
            i += LANES
    for k in range(0, m + 1, LANES):
        store(vertices, V.n_tracks, k, 0.0)
        store(vertices, V.sum_pt2, k, 0.0)
    for i in range(event.n_tracks):
        owner = at(whole(tracks[owners, i]))
        vertices[V.n_tracks, owner] += 1
        vertices[V.sum_pt2, owner] += tracks[T.pt, i] * tracks[T.pt, i]


@step
def share_out(
    tracks: Array,
    event: Event,
    vertices: Array,
    k: int,
    spans: Array,
    sources: Doubles,
    out: Doubles,
) -> None:
    """Write vertex k's share of each track near it to that track's place in the inputs."""
    start, stop = spans[k, 0], min(spans[k, 1], event.n_tracks)
    for i in range(start, stop, LANES):
        mine = claim(tracks, i, vertices[V.z, k], vertices[V.size, k], event.reach)
        store(tracks, T.more_scratch, i, mine * load(tracks, T.inverse_density, i))
    for i in range(start, stop):
        out[at(whole(sources[i]))] = min(tracks[T.more_scratch, i], 1.0)
