"""Which candidates in z and t are real collisions. See docs/reference/time.md."""

import math
from typing import NamedTuple

from zvertex._jit import at, step, whole
from zvertex._jit.simd import (
    BLOCK,
    Block,
    broadcast,
    clip,
    exp,
    load,
    log,
    maximum,
    minimum,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import (
    Summary,
    T,
    V,
    numbered,
)
from zvertex._kernels.multivertex.neural_network import Networks, evaluate
from zvertex._kernels.timing.event_data import CARRIED_ROWS, KAON, PION, PROTON, TT, VT, Clock
from zvertex._kernels.timing.mixture import in_z, stiffness_of
from zvertex._kernels.timing.track_times import peak_at
from zvertex._types import Array


class Features(NamedTuple):
    size: Block
    z_error: Block
    timed_tracks: Block
    gain: Block
    fine_gain: Block
    purity: Block
    closeness: Block
    pions: Block
    untimed: Block
    displaced: Block
    lateness: Block
    is_old: Block
    old_odds: Block
    growth: Block
    rival_z: Block
    rival_t: Block
    rival_delay: Block
    rival_size: Block
    rival_is_old: Block
    nearest: Block
    neighbours: Block
    event_resolution: Block


FEATURES = Features._fields
_S = numbered(
    *("gain", "fine_gain", "squared_shares", "closeness", "pions", "timed", "primary"),
    *("rival_z", "rival_t", "rival_delay", "rival_size", "rival_is_old", "nearest", "neighbours"),
)
N_SUMS = len(_S)

# These define the features, and keep them within what the network has seen.
_MAX_SHARE, _MAX_CHI2, _MAX_GAP, _MAX_SIZE = 0.999, 400.0, 3.0, 200.0  # 1, 1, mm, tracks
_NEIGHBOURS = 3  # on each side in z, among which the rival is sought
_FINE = 0.3  # mm: a track with a greater error says little about which collision it is from
_MAX_LOG_ODDS = 20.0  # beyond it float32 cannot tell a probability from 1
_MAY_BE_SIGNAL = 0.01  # a vertex with this signal probability stays, whatever its odds


@step
def describe(
    tracks: Array,
    event: Summary,
    reach: float,
    clock: Clock,
    vertices: Array,
    m: int,
    ranges: Array,
    sums: Array,
    out: Array,
) -> None:
    """Fill the table `out` with the features of each candidate."""
    for k in range(m):
        _sum_tracks(tracks, event, reach, vertices, k, ranges, sums)
        _find_rival(vertices, m, k, event.coarseness, sums)
    for row in range(N_SUMS):
        store(sums, row, m, 1.0)
    for row in CARRIED_ROWS:
        store(vertices, row, m, 0.5)
    for k in range(0, m, BLOCK):
        size, old = load(vertices, V.size, k), load(vertices, VT.old_probability, k)
        inverse, is_old = 1.0 / size, where(load(vertices, VT.old_size, k) > 0.0, 1.0, 0.0)
        timed = load(sums, _S.timed, k)
        features = Features(
            size=log(minimum(size, _MAX_SIZE)),
            z_error=-0.5 * log(0.1 + load(vertices, V.information, k) * event.coarseness**2),
            timed_tracks=log(
                0.3 + minimum(load(vertices, VT.t_information, k) * clock.error**2, _MAX_SIZE)
            ),
            gain=log(0.3 + clip(load(sums, _S.gain, k) - size, 0.0, _MAX_CHI2)),
            fine_gain=log(0.3 + clip(load(sums, _S.fine_gain, k), 0.0, _MAX_CHI2)),
            purity=load(sums, _S.squared_shares, k) * inverse,
            closeness=load(sums, _S.closeness, k) * inverse,
            pions=load(sums, _S.pions, k) / (timed + 0.3),
            untimed=1.0 - timed * inverse,
            displaced=log(0.01 + maximum(1.0 - load(sums, _S.primary, k) * inverse, 0.0)),
            lateness=clip(load(vertices, VT.t, k) * (1 / clock.duration), -4.0, 4.0),
            is_old=is_old,
            old_odds=is_old * log((old + 0.001) / (1.001 - old)),
            growth=is_old * log((size + 1.0) / (load(vertices, VT.old_size, k) + 1.0)),
            rival_z=log(1.0 + load(sums, _S.rival_z, k)),
            rival_t=log(1.0 + load(sums, _S.rival_t, k)),
            rival_delay=clip(load(sums, _S.rival_delay, k) * (1 / clock.error), -8.0, 8.0),
            rival_size=log(minimum(load(sums, _S.rival_size, k), _MAX_SIZE)),
            rival_is_old=load(sums, _S.rival_is_old, k),
            nearest=log(0.05 + load(sums, _S.nearest, k)),
            neighbours=log(1.0 + minimum(load(sums, _S.neighbours, k), _MAX_SIZE)),
            event_resolution=broadcast(min(max(math.log(clock.error / clock.duration), -3.0), 0.0)),
        )
        for row in range(len(features)):
            store(out, row, k, features[row])


@step
def _sum_tracks(
    tracks: Array, event: Summary, reach: float, vertices: Array, k: int, ranges: Array, sums: Array
) -> None:
    z, t, size = vertices[V.z, k], vertices[VT.t, k], vertices[V.size, k]
    gains = fine_gains = squares = closeness = pions = timed = primary = broadcast(0.0)
    blur = stiffness_of(_FINE * event.coarseness)
    i, stop = ranges[k, 0], ranges[k, 1]
    while i < stop:
        mine, fall = in_z(tracks, i, z, size, reach)
        mine = mine / load(tracks, T.density, i)
        pion = peak_at(tracks, PION, i, t)[0]
        slow = peak_at(tracks, KAON, i, t)[0] + peak_at(tracks, PROTON, i, t)[0]
        share = minimum(mine * (load(tracks, TT.floor, i) + pion + slow), 1.0)
        gain, stiffness = log(1.0 - _MAX_SHARE * share), load(tracks, T.stiffness, i)
        gains -= gain
        fine_gains -= (gain + share) * stiffness / (stiffness + blur)
        squares += share * share
        closeness += share * fall
        pions += mine * pion
        timed += share * load(tracks, TT.is_timed, i)
        primary += share * load(tracks, T.primary, i)
        i += BLOCK
    sums[_S.gain, k], sums[_S.fine_gain, k] = total(gains), total(fine_gains)
    sums[_S.squared_shares, k], sums[_S.closeness, k] = total(squares), total(closeness)
    sums[_S.pions, k], sums[_S.timed, k] = total(pions), total(timed)
    sums[_S.primary, k] = total(primary)


@step
def _find_rival(vertices: Array, m: int, k: int, coarseness: float, sums: Array) -> None:
    """The rival is the neighbour from which it differs least significantly."""
    rival, least_z, least_t, nearest, neighbours = k, _MAX_CHI2, _MAX_CHI2, _MAX_GAP, 0.0
    for j in range(max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, m)):
        if j != k:
            gap, delay = (
                vertices[V.z, at(j)] - vertices[V.z, k],
                vertices[VT.t, at(j)] - vertices[VT.t, k],
            )
            by_z = gap * gap / (1 / vertices[V.information, at(j)] + 1 / vertices[V.information, k])
            by_t = (
                delay
                * delay
                / (1 / vertices[VT.t_information, at(j)] + 1 / vertices[VT.t_information, k])
            )
            by_t = min(by_t, _MAX_CHI2)
            if by_z < _MAX_CHI2 and by_z + by_t < least_z + least_t:
                rival, least_z, least_t = j, by_z, by_t
            gap = abs(gap) / coarseness
            nearest = min(nearest, gap)
            neighbours += vertices[V.size, at(j)] / (1 + (gap / _FINE) ** 2)
    vertices[VT.rival, k] = rival
    sums[_S.rival_z, k], sums[_S.rival_t, k] = least_z, least_t
    sums[_S.rival_delay, k] = vertices[VT.t, k] - vertices[VT.t, rival]
    sums[_S.rival_size, k] = vertices[V.size, rival] if rival != k else 1.0
    sums[_S.rival_is_old, k] = vertices[VT.old_size, rival] > 0
    sums[_S.nearest, k], sums[_S.neighbours, k] = nearest, neighbours


@step
def vet(
    features: Array,
    network: Networks,
    units: Array,
    vertices: Array,
    m: int,
    min_odds: float,
    is_last: bool,
) -> int:
    """Set the candidates' probabilities, drop the unlikely ones, and return how many are left.

    Until the last round, one whose rival is less likely still may gain by that one's going.
    """
    for k in range(0, m, BLOCK):
        evaluate(network, whole(0), features, k, units)
        odds = exp(clip(load(units, 0, 0), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        store(vertices, VT.odds, k, odds)
        store(vertices, V.probability, k, odds / (1.0 + odds))
    kept = whole(0)
    for k in range(m):
        odds = vertices[VT.odds, k]
        waits = not is_last and vertices[VT.odds, whole(vertices[VT.rival, k])] < odds
        stays = waits or vertices[VT.old_signal_probability, k] > _MAY_BE_SIGNAL
        for row in CARRIED_ROWS:
            vertices[row, at(kept)] = vertices[row, k]
        kept += stays or odds >= min_odds or (kept == 0 and k == m - 1)
    return int(kept)
