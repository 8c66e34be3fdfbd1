"""Which candidates are real collisions. docs/multivertex.md describes the features."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._kernels.jit import at, step, whole
from zvertex._kernels.multivertex.clusters import MAX_GAIN
from zvertex._kernels.multivertex.functions import clipped, exp, log
from zvertex._kernels.multivertex.lanes import (
    LANES,
    Lanes,
    greater,
    lesser,
    load,
    magnitude,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.mixture import density_from, falloff
from zvertex._kernels.multivertex.network import Networks, evaluate
from zvertex._kernels.multivertex.tables import FAR, N_MOVING_ROWS, Event, Settings, T, V
from zvertex._types import Array


class Features(NamedTuple):
    """Stored settings refer to these names."""

    size: Lanes
    error: Lanes
    purity: Lanes
    gain: Lanes
    closeness: Lanes
    displaced_share: Lanes
    d0_chi2: Lanes
    mean_pt: Lanes
    displaced_nearby: Lanes
    rival_gain: Lanes
    rival_distance: Lanes
    rival_size: Lanes
    rival_error: Lanes
    rival_sum_pt: Lanes
    other_gain: Lanes
    other_distance: Lanes
    other_size: Lanes
    other_error: Lanes
    crowding: Lanes
    event_vertices: Lanes
    event_error: Lanes
    event_displaced_tracks: Lanes
    modelled_errors: Lanes
    modelled_without_eta: Lanes


class _SumRows(NamedTuple):
    z: int
    size: int
    information: int
    split_gain: int
    squared_shares: int
    gain: int
    closeness: int
    primary: int
    d0_chi2: int
    pt: int
    displaced: int


FEATURES = Features._fields
TIERS = {"z": FEATURES, "d0": FEATURES}  # in the order of the networks
_S = _SumRows(*range(len(_SumRows._fields)))
N_SUMS = len(_S)
# The network's outputs: log odds against being spurious.
ONE_TRACK, MORE_TRACKS = 0, 1
_ONE_TRACK_WORTH = 0.05
_HARD_PT = 4.0  # GeV
_CROWD = 6  # neighbours on each side that measure the density of vertices


@step
def describe(
    tracks: Array, event: Event, vertices: Array, m: int, spans: Array, sums: Array, out: Array
) -> None:
    """Fill the table `out` with the features of each candidate."""
    _sum_tracks(tracks, event, vertices, m, spans, sums)
    for k in range(0, m, LANES):
        here = k + LANES
        z, size = load(sums, _S.z, here), load(sums, _S.size, here)
        # The rival is the neighbour that it is more easily merged with.
        before, after = load(sums, _S.split_gain, here - 1), load(sums, _S.split_gain, here)
        left = lesser(z - load(sums, _S.z, here - 1), 5.0)
        right = lesser(load(sums, _S.z, here + 1) - z, 5.0)
        side = where(before + left < after + right, 1.0, 0.0)
        inverse = 1.0 / size
        extent = lesser(z - load(sums, _S.z, here - _CROWD), 100.0)
        extent = lesser(extent, lesser(load(sums, _S.z, here + _CROWD) - z, 100.0))
        features = Features(
            size=log(size),
            error=-0.5 * log(load(sums, _S.information, here)),
            purity=load(sums, _S.squared_shares, here) * inverse,
            gain=log(0.1 + load(sums, _S.gain, here)),
            closeness=load(sums, _S.closeness, here) * inverse,
            displaced_share=log(0.01 + greater(1.0 - load(sums, _S.primary, here) * inverse, 0.0)),
            d0_chi2=log(0.5 + load(sums, _S.d0_chi2, here) * inverse),
            mean_pt=log(0.5 + load(sums, _S.pt, here) * inverse),
            displaced_nearby=log(1.0 + load(sums, _S.displaced, here)),
            rival_gain=log(1.0 + where(side > 0.5, before, after)),
            rival_distance=log(0.02 + magnitude(where(side > 0.5, left, right))),
            rival_size=log(_neighbour(sums, _S.size, here, side)),
            rival_error=-0.5 * log(_neighbour(sums, _S.information, here, side)),
            rival_sum_pt=log(1.0 + _neighbour(sums, _S.pt, here, side)),
            other_gain=log(1.0 + where(side > 0.5, after, before)),
            other_distance=log(0.02 + magnitude(where(side > 0.5, right, left))),
            other_size=log(_neighbour(sums, _S.size, here, 1.0 - side)),
            other_error=-0.5 * log(_neighbour(sums, _S.information, here, 1.0 - side)),
            crowding=log(1.0 + magnitude(extent)),
            event_vertices=spread(math.log(min(m, 300))),
            event_error=spread(max(event.log_error - math.log(event.coarseness), -4.0)),
            event_displaced_tracks=spread(math.log(0.005 + event.displaced_share)),
            modelled_errors=spread(event.modelled_share),
            modelled_without_eta=spread(event.modelled_share * (not event.has_angles)),
        )
        for row in range(len(features)):
            store(out, row, k, features[row])


@step
def _neighbour(sums: Array, row: int, here: int, is_left: Lanes) -> Lanes:
    return where(is_left > 0.5, load(sums, whole(row), here - 1), load(sums, whole(row), here + 1))


@step
def _sum_tracks(
    tracks: Array, event: Event, vertices: Array, m: int, spans: Array, sums: Array
) -> None:
    """Candidate k goes to column k + LANES, between blocks of far and feeble neighbours."""
    for row in range(N_SUMS):
        store(sums, row, 0, 1.0)
        store(sums, row, m + LANES, 1.0)
        store(sums, row, m + 2 * LANES, 1.0)
    store(sums, _S.z, 0, -FAR)
    store(sums, _S.z, m + LANES, FAR)
    store(sums, _S.split_gain, 0, MAX_GAIN)
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        squares = gains = closeness = primary = d0_chi2 = pt = displaced = spread(0.0)
        i, stop = spans[k, 0], spans[k, 1]
        while i < stop:
            fall = falloff(tracks, i, load(tracks, T.z, i) - z, event.reach)
            share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
            is_primary = load(tracks, T.primary, i)
            squares += share * share
            gains -= log(1.0 - 0.999 * share)
            closeness += share * fall
            primary += share * is_primary
            d0_chi2 += share * lesser(load(tracks, T.d0_chi2, i), 12.0)
            pt += share * lesser(load(tracks, T.pt, i), 20.0)
            displaced += where(fall > 0.0, 1.0 - is_primary, 0.0)
            i += LANES
        here = k + LANES
        sums[_S.z, here], sums[_S.size, here] = z / event.coarseness, size
        sums[_S.information, here] = vertices[V.information, k] * event.coarseness**2
        sums[_S.split_gain, here] = min(max(vertices[V.split_gain, k], 0.0), MAX_GAIN)
        sums[_S.squared_shares, here], sums[_S.gain, here] = total(squares), max(total(gains), 0.0)
        sums[_S.closeness, here], sums[_S.primary, here] = total(closeness), total(primary)
        sums[_S.d0_chi2, here], sums[_S.pt, here] = total(d0_chi2), total(pt)
        sums[_S.displaced, here] = total(displaced)


_PURITY, _MEAN_PT = FEATURES.index("purity"), FEATURES.index("mean_pt")


@step
def vet(
    features: Array,
    event: Event,
    settings: Settings,
    networks: Networks,
    units: Array,
    vertices: Array,
    m: int,
) -> int:
    """Set the candidates' probabilities, drop the unlikely ones, and return how many are left."""
    # A crowd, or a lack of d0, makes more doubtful candidates; this keeps the spurious share level.
    min_odds = (
        settings.min_odds * (min(max(m, 40), 200) / 40) ** 0.4 * (1.0 if event.has_d0 else 1.6)
    )
    for k in range(0, m, LANES):
        evaluate(networks, whole(event.has_d0), features, k, units)
        one = exp(clipped(load(units, ONE_TRACK, 0), -20.0, 20.0))
        more = exp(clipped(load(units, MORE_TRACKS, 0), -20.0, 20.0))
        store(vertices, V.probability, k, (one + more) / (1.0 + one + more))
        is_listed = more + _ONE_TRACK_WORTH * one >= min_odds
        # A lone lepton makes a doubtful vertex, and yet may be the signal.
        is_hard = load(features, _MEAN_PT, k) > math.log(_HARD_PT)
        may_be_signal = is_hard & (load(features, _PURITY, k) > 0.7)
        store(vertices, V.listed, k, where(is_listed, 1.0, where(may_be_signal, 0.0, -1.0)))
    likeliest, any_listed = 0, False
    for k in range(m):
        any_listed |= vertices[V.listed, k] > 0
    if not any_listed:
        for k in range(m):
            if vertices[V.probability, k] > vertices[V.probability, likeliest]:
                likeliest = k
        vertices[V.listed, likeliest] = 0.0
    kept = whole(0)
    for k in range(m):
        stays = vertices[V.listed, k] >= np.float32(0)
        for row in range(N_MOVING_ROWS):
            vertices[row, at(kept)] = vertices[row, k]
        kept += stays
    return int(kept)
