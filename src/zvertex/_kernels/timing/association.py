"""Which vertex each track belongs to in z and t."""

from zvertex._jit import at, step, whole
from zvertex._jit.simd import BLOCK, load, maximum, store, where
from zvertex._kernels.multivertex.event_data import T, V
from zvertex._kernels.timing.event_data import TT, VT
from zvertex._kernels.timing.mixture import in_z, trusted_factor
from zvertex._kernels.timing.scan import hardness_factor
from zvertex._types import Array, Doubles


@step
def associate(tracks: Array, n: int, reach: float, vertices: Array, m: int, ranges: Array) -> None:
    """A track's owner is the vertex that is densest at it, or m. This sums up both, too."""
    for i in range(0, n, BLOCK):
        store(tracks, T.owner, i, m)
        store(tracks, T.fit_weight, i, 0.0)
        store(tracks, T.owner_density, i, load(tracks, T.stray, i))
        store(tracks, T.density, i, load(tracks, T.background, i))
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        t, trust = vertices[VT.t, k], vertices[VT.trust, k]
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            mine = in_z(tracks, i, z, size, reach)[0] * trusted_factor(tracks, i, t, trust)
            most = load(tracks, T.owner_density, i)
            store(tracks, T.owner, i, where(mine > most, k, load(tracks, T.owner, i)))
            store(tracks, T.owner_density, i, maximum(mine, most))
            store(tracks, T.density, i, load(tracks, T.density, i) + mine)
            i += BLOCK
    for i in range(0, n, BLOCK):
        store(tracks, T.inverse_density, i, 1.0 / load(tracks, T.density, i))
    for k in range(0, m + 1, BLOCK):
        for row in (V.n_tracks, V.sum_pt2, V.signal_probability, VT.n_fitted):
            store(vertices, row, k, 0.0)
    for i in range(n):
        owner = at(whole(tracks[T.owner, i]))
        vertices[V.n_tracks, owner] += 1
        vertices[V.sum_pt2, owner] += tracks[T.pt, i] * tracks[T.pt, i]
        vertices[V.signal_probability, owner] += tracks[TT.credit, i]
        vertices[VT.n_fitted, owner] += tracks[TT.is_fitted, i]


@step
def focus(tracks: Array, vertices: Array, k: int, ranges: Array) -> None:
    """Put vertex k's time factor into its tracks' heights, where the fit in space then sees it."""
    t, trust = vertices[VT.t, k], vertices[VT.trust, k]
    i, stop = ranges[k, 0], ranges[k, 1]
    while i < stop:
        factor = trusted_factor(tracks, i, t, trust)
        store(tracks, T.height, i, load(tracks, TT.z_height, i) * factor)
        i += BLOCK


@step
def write_shares(
    tracks: Array,
    reach: float,
    vertices: Array,
    k: int,
    ranges: Array,
    hardness: float,
    sources: Doubles,
    out: Doubles,
) -> None:
    """Write vertex k's share of each track near it to that track's place in the inputs."""
    start, stop = ranges[k, 0], min(ranges[k, 1], len(sources))
    for i in range(start, stop, BLOCK):
        mine = in_z(tracks, i, vertices[V.z, k], vertices[V.size, k], reach)[0]
        mine = mine * trusted_factor(tracks, i, vertices[VT.t, k], vertices[VT.trust, k])
        rest = maximum(load(tracks, T.density, i) - mine, load(tracks, T.background, i))
        mine = mine * hardness_factor(tracks, i, hardness)
        store(tracks, T.share, i, mine / (mine + rest))
    for i in range(start, stop):
        out[at(whole(sources[i]))] = tracks[T.share, i]
