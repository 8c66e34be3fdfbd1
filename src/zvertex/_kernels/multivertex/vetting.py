"""Which candidates are real collisions. docs/reference/multivertex.md describes the features."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import at, step, whole
from zvertex._jit.simd import (
    BLOCK,
    Block,
    Mask,
    arange,
    broadcast,
    clip,
    exp,
    fabs,
    load,
    log,
    maximum,
    minimum,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import (
    CARRIED_ROWS,
    DOUBTFUL,
    DROPPED,
    FAR,
    LISTED,
    KernelSettings,
    Summary,
    T,
    V,
    numbered,
)
from zvertex._kernels.multivertex.mixture import density_from, falloff
from zvertex._kernels.multivertex.neural_network import Networks, evaluate
from zvertex._types import Array


class Features(NamedTuple):
    """Stored settings refer to these names."""

    size: Block
    error: Block
    purity: Block
    gain: Block
    closeness: Block
    displaced_share: Block
    d0_chi2: Block
    mean_pt: Block
    displaced_nearby: Block
    rival_gain: Block
    rival_distance: Block
    rival_size: Block
    rival_error: Block
    rival_sum_pt: Block
    other_gain: Block
    other_distance: Block
    other_size: Block
    other_error: Block
    crowding: Block
    event_vertices: Block
    event_error: Block
    event_displaced_tracks: Block
    modelled_errors: Block
    modelled_without_eta: Block
    effective_tracks: Block
    collimation: Block
    beam_lever: Block
    nearby: Block
    background_share: Block
    event_coarseness: Block
    event_fine_error: Block
    event_pulls: Block
    event_closeness: Block
    event_lone_tracks: Block
    event_size: Block
    event_angles: Block


FEATURES = Features._fields
ADDED = FEATURES[FEATURES.index("effective_tracks") :]  # the first release's networks lack them
TIERS = {"z": FEATURES, "d0": FEATURES}  # in the order of the networks
_S = numbered(
    *("z", "size", "information", "split_gain"),
    *("squared_shares", "gain", "closeness", "primary", "d0_chi2", "pt", "displaced"),
    *("squared_weights", "direction", "lever", "nearby", "background"),
)
N_SUMS = len(_S)
_PURITY, _MEAN_PT, _FINE_ERROR = map(FEATURES.index, ("purity", "mean_pt", "event_fine_error"))
ONE_TRACK, MORE_TRACKS = 0, 1  # the network's outputs: log odds against being spurious

# These limits keep the features within what the networks have seen. Like the small numbers that
# keep each logarithm finite, they define the features: stored networks depend on them.
MAX_VERTICES = 300
_MAX_GAIN = 50.0  # log-likelihood that leaves no doubt
_MAX_GAP, _MAX_EXTENT = 5.0, 100.0  # mm, to the next candidate and to the last of the crowd
_CROWD = 6  # neighbours on each side that measure the density of vertices
_MAX_SHARE, _MAX_D0_CHI2, _MAX_PT = 0.999, 12.0, 20.0  # 1, 1, GeV: no one track decides
LOG_ERRORS, _MAX_LOG_COARSENESS = (-4.0, 2.0), 3.5  # ln(mm), 1
_MAX_SIZE, _LONE_SIZE = 100.0, 1.5  # tracks
USUAL_CLOSENESS, _CLOSENESS_PRIOR = 0.88, 30.0  # what right errors give, and its weight in tracks

_MAX_LOG_ODDS = 20.0  # beyond it float32 cannot tell a probability from 1
_ONE_TRACK_WORTH = 0.05  # of a vertex with more: few users want those
# A crowd, or a lack of d0, makes more doubtful candidates. These keep the spurious share level.
_SPARSE, _CROWDED = 40, 200  # candidates
_CROWD_POWER, _WITHOUT_D0 = 0.5, 1.25
_FIRST_CROWD_POWER, _FIRST_WITHOUT_D0 = 0.4, 1.6  # for the first release's networks
_FIRST_LENIENCY = 2.0  # they knew a lower background, so with coarse tracks they doubt too much
# With poor tracks even real vertices are doubtful, and one limit for all would lose too many.
_FOR_GOOD_TRACKS = 1.15
_POOR_ERROR, _ERROR_POWER = 0.23, 3  # mm: where the limit is halved, and how fast it falls
_POOR_PULLS, _PULLS_POWER, _MOST_FOR_PULLS = 1.45, 12, 5.0  # likewise, and by how much at most
_HARD_PT, _LEAST_PURITY = 4.0, 0.7  # GeV, 1: a lone lepton is doubtful, and yet may be the signal


@step
def describe(
    tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array, sums: Array, out: Array
) -> None:
    """Fill the table `out` with the features of each candidate."""
    _sum_tracks(tracks, event, vertices, m, ranges, sums)
    closeness, lone_share = _survey(sums, m)
    for k in range(0, m, BLOCK):
        here = k + BLOCK
        z, size = load(sums, _S.z, here), load(sums, _S.size, here)
        # The rival is the neighbour that it is more easily merged with.
        before, after = load(sums, _S.split_gain, here - 1), load(sums, _S.split_gain, here)
        left = minimum(z - load(sums, _S.z, here - 1), _MAX_GAP)
        right = minimum(load(sums, _S.z, here + 1) - z, _MAX_GAP)
        rival_is_left, other_is_left = before + left < after + right, before + left >= after + right
        inverse = 1.0 / size
        extent = minimum(z - load(sums, _S.z, here - _CROWD), _MAX_EXTENT)
        extent = minimum(extent, minimum(load(sums, _S.z, here + _CROWD) - z, _MAX_EXTENT))
        features = Features(
            size=log(size),
            error=-0.5 * log(load(sums, _S.information, here)),
            purity=load(sums, _S.squared_shares, here) * inverse,
            gain=log(0.1 + load(sums, _S.gain, here)),
            closeness=load(sums, _S.closeness, here) * inverse,
            displaced_share=log(0.01 + maximum(1.0 - load(sums, _S.primary, here) * inverse, 0.0)),
            d0_chi2=log(0.5 + load(sums, _S.d0_chi2, here) * inverse),
            mean_pt=log(0.5 + load(sums, _S.pt, here) * inverse),
            displaced_nearby=log(1.0 + load(sums, _S.displaced, here)),
            rival_gain=log(1.0 + where(rival_is_left, before, after)),
            rival_distance=log(0.02 + fabs(where(rival_is_left, left, right))),
            rival_size=log(_neighbour(sums, _S.size, here, rival_is_left)),
            rival_error=-0.5 * log(_neighbour(sums, _S.information, here, rival_is_left)),
            rival_sum_pt=log(1.0 + _neighbour(sums, _S.pt, here, rival_is_left)),
            other_gain=log(1.0 + where(rival_is_left, after, before)),
            other_distance=log(0.02 + fabs(where(rival_is_left, right, left))),
            other_size=log(_neighbour(sums, _S.size, here, other_is_left)),
            other_error=-0.5 * log(_neighbour(sums, _S.information, here, other_is_left)),
            crowding=log(1.0 + fabs(extent)),
            event_vertices=broadcast(math.log(min(m, MAX_VERTICES))),
            event_error=broadcast(
                max(event.errors.mean_log - math.log(event.coarseness), LOG_ERRORS[0])
            ),
            event_displaced_tracks=broadcast(math.log(0.005 + event.displaced_share)),
            modelled_errors=broadcast(event.errors.modelled_share),
            modelled_without_eta=broadcast(event.errors.modelled_share * (not event.has_angles)),
            effective_tracks=0.0 - log(load(sums, _S.squared_weights, here) + 1e-3),
            collimation=log(0.3 + load(sums, _S.direction, here) * inverse),
            beam_lever=log(0.3 + load(sums, _S.lever, here)),
            nearby=log(0.1 + load(sums, _S.nearby, here) * inverse * event.coarseness),
            background_share=log(0.003 + load(sums, _S.background, here) * inverse),
            event_coarseness=broadcast(min(math.log(event.coarseness), _MAX_LOG_COARSENESS)),
            event_fine_error=clip(broadcast(math.log(event.errors.fine)), *LOG_ERRORS),
            event_pulls=broadcast(3 * math.log(event.spread.pulls)),
            event_closeness=broadcast(closeness * 20),
            event_lone_tracks=broadcast(math.log(0.05 + lone_share)),
            event_size=broadcast(math.log(min(event.n_tracks / m, _MAX_SIZE))),
            event_angles=broadcast(1.0 * event.has_angles),
        )
        for row in range(len(features)):
            store(out, row, k, features[row])


@step
def _survey(sums: Array, m: int) -> tuple[float, float]:
    """How much better than usual the tracks fit, and the share of candidates with only one."""
    sizes = closeness = lone = broadcast(0.0)
    for k in range(0, m, BLOCK):
        exists, size = arange(k) < m, load(sums, _S.size, k + BLOCK)
        sizes += where(exists, size, 0.0)
        closeness += where(exists, load(sums, _S.closeness, k + BLOCK), 0.0)
        lone += where(exists & (size < _LONE_SIZE), 1.0, 0.0)
    surplus = total(closeness) - USUAL_CLOSENESS * total(sizes)
    return surplus / (total(sizes) + _CLOSENESS_PRIOR), total(lone) / (m + 3)


@step
def _neighbour(sums: Array, row: int, here: int, is_left: Mask) -> Block:
    return where(is_left, load(sums, whole(row), here - 1), load(sums, whole(row), here + 1))


@step
def _sum_tracks(
    tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array, sums: Array
) -> None:
    """Candidate k goes to column k + BLOCK, between blocks of far and feeble neighbours."""
    for row in range(N_SUMS):
        store(sums, row, 0, 1.0)
        store(sums, row, m + BLOCK, 1.0)
        store(sums, row, m + 2 * BLOCK, 1.0)
    store(sums, _S.z, 0, -FAR)
    store(sums, _S.z, m + BLOCK, FAR)
    store(sums, _S.split_gain, 0, _MAX_GAIN)
    for k in range(m):
        z, size = vertices[V.z, k], vertices[V.size, k]
        squares = gains = closeness = primary = d0_chi2 = pt = displaced = broadcast(0.0)
        weights = squared_weights = cos = sin = lever_x = lever_y = broadcast(0.0)
        nearby = background = broadcast(0.0)
        i, stop = ranges[k, 0], ranges[k, 1]
        while i < stop:
            fall = falloff(tracks, i, load(tracks, T.z, i) - z, event.reach)
            share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
            is_primary = load(tracks, T.primary, i)
            squares += share * share
            gains -= log(1.0 - _MAX_SHARE * share)
            closeness += share * fall
            primary += share * is_primary
            d0_chi2 += share * minimum(load(tracks, T.d0_chi2, i), _MAX_D0_CHI2)
            pt += share * minimum(load(tracks, T.pt, i), _MAX_PT)
            displaced += where(fall > 0.0, 1.0 - is_primary, 0.0)
            weight = share * fall * load(tracks, T.stiffness, i)
            weights, squared_weights = weights + weight, squared_weights + weight * weight
            cos += share * load(tracks, T.cos, i)
            sin += share * load(tracks, T.sin, i)
            lever_x += weight * load(tracks, T.sinh, i) * load(tracks, T.cos, i)
            lever_y += weight * load(tracks, T.sinh, i) * load(tracks, T.sin, i)
            nearby += share * load(tracks, T.nearby, i)
            stray_share = load(tracks, T.background, i) * load(tracks, T.inverse_density, i)
            background += share * stray_share
            i += BLOCK
        here = k + BLOCK
        sums[_S.z, here], sums[_S.size, here] = z / event.coarseness, size
        sums[_S.information, here] = vertices[V.information, k] * event.coarseness**2
        sums[_S.split_gain, here] = min(max(vertices[V.split_gain, k], 0.0), _MAX_GAIN)
        sums[_S.squared_shares, here], sums[_S.gain, here] = total(squares), max(total(gains), 0.0)
        sums[_S.closeness, here], sums[_S.primary, here] = total(closeness), total(primary)
        sums[_S.d0_chi2, here], sums[_S.pt, here] = total(d0_chi2), total(pt)
        sums[_S.displaced, here], sums[_S.nearby, here] = total(displaced), total(nearby)
        each = 1 / (total(weights) + 1e-12)
        sums[_S.squared_weights, here] = total(squared_weights) * each * each
        sums[_S.direction, here] = total(cos) ** 2 + total(sin) ** 2
        sums[_S.lever, here] = math.sqrt(total(lever_x) ** 2 + total(lever_y) ** 2) * each
        sums[_S.background, here] = total(background)


@step
def _strictness(event: Summary, networks: Networks, m: int) -> float:
    """The factor on `min_odds`."""
    crowd = min(max(m, _SPARSE), _CROWDED) / _SPARSE
    # The first release's networks do not see how poor the tracks are, and doubt no more for it.
    if not np.any(networks.first[whole(event.has_d0), _FINE_ERROR]):
        factor = 1.0 if event.has_d0 else _FIRST_WITHOUT_D0
        return float(factor * crowd**_FIRST_CROWD_POWER / min(event.coarseness, _FIRST_LENIENCY))
    factor = _FOR_GOOD_TRACKS * (1.0 if event.has_d0 else _WITHOUT_D0)
    factor /= 1 + (event.errors.fine / _POOR_ERROR) ** _ERROR_POWER
    factor /= min(1 + (event.spread.pulls / _POOR_PULLS) ** _PULLS_POWER, _MOST_FOR_PULLS)
    return float(factor * crowd**_CROWD_POWER)


@step
def vet(
    features: Array,
    event: Summary,
    settings: KernelSettings,
    networks: Networks,
    units: Array,
    vertices: Array,
    m: int,
) -> int:
    """Set the candidates' probabilities, drop the unlikely ones, and return how many are left."""
    min_odds = settings.min_odds * _strictness(event, networks, m)
    for k in range(0, m, BLOCK):
        evaluate(networks, whole(event.has_d0), features, k, units)
        one = exp(clip(load(units, ONE_TRACK, 0), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        more = exp(clip(load(units, MORE_TRACKS, 0), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
        store(vertices, V.probability, k, (one + more) / (1.0 + one + more))
        is_listed = more + _ONE_TRACK_WORTH * one >= min_odds
        is_hard = load(features, _MEAN_PT, k) > math.log(_HARD_PT)
        may_be_signal = is_hard & (load(features, _PURITY, k) > _LEAST_PURITY)
        store(
            vertices, V.status, k, where(is_listed, LISTED, where(may_be_signal, DOUBTFUL, DROPPED))
        )
    likeliest, any_listed = 0, False
    for k in range(m):
        any_listed |= vertices[V.status, k] == LISTED
    if not any_listed:
        for k in range(m):
            if vertices[V.probability, k] > vertices[V.probability, likeliest]:
                likeliest = k
        vertices[V.status, likeliest] = DOUBTFUL
    kept = whole(0)
    for k in range(m):
        stays = vertices[V.status, k] != DROPPED
        for row in CARRIED_ROWS:
            vertices[row, at(kept)] = vertices[row, k]
        kept += stays
    return int(kept)
