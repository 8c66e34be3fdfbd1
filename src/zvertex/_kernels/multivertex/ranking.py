"""Each vertex's probability of being the signal. See docs/reference/multivertex.md."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import inlined_step, step, whole
from zvertex._jit.simd import (
    BLOCK,
    Block,
    arange,
    broadcast,
    clip,
    exp,
    fabs,
    largest,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.event_data import (
    DOF,
    FAR,
    KernelSettings,
    Summary,
    T,
    V,
    numbered,
)
from zvertex._kernels.multivertex.mixture import density_from, falloff
from zvertex._kernels.multivertex.neural_network import Networks, evaluate
from zvertex._kernels.multivertex.vetting import LOG_ERRORS, MAX_VERTICES, USUAL_CLOSENESS
from zvertex._types import Array


class Features(NamedTuple):
    """Stored settings refer to these names."""

    # From z and pT.
    tracks: Block
    sum_pt: Block
    sum_pt2: Block
    sum_log_pt: Block
    sum_pt2_without_hardest: Block
    tracks_above_2: Block
    tracks_above_5: Block
    halo_tracks: Block
    halo_pt: Block
    halo_pt2: Block
    error: Block
    probability: Block
    pt1: Block
    pt1_share: Block
    pt1_closeness: Block
    pt1_error: Block
    pt2: Block
    pt2_error: Block
    pt3: Block
    hard_error: Block
    opposite_charges: Block
    event_vertices: Block
    event_pt: Block
    event_mean_pt: Block
    event_hard_tracks: Block
    event_stray_tracks: Block
    modelled_errors: Block
    pt1_misfit: Block
    pt2_misfit: Block
    hard_misfit: Block
    pt1_beyond_cap: Block
    pt1_precision: Block
    blending: Block
    event_error: Block
    event_error_slope: Block
    event_error_scatter: Block
    event_hardest_tracks: Block
    evidence: Block
    hard_evidence: Block
    pt2_share: Block
    closeness: Block
    hard_closeness: Block
    # With η and φ.
    jet1: Block
    jet2: Block
    jet3: Block
    isolation1: Block
    isolation2: Block
    jet_pt2: Block
    pt_outside_jets: Block
    jet1_eta: Block
    jet2_eta: Block
    jets_delta_eta: Block
    jets_cos_phi: Block
    jets_mass: Block
    missing_pt: Block
    missing_share: Block
    recoil: Block
    mean_abs_eta: Block
    eta_spread: Block
    jet1_forward: Block
    jet2_forward: Block
    event_eta: Block
    # With d0.
    displaced_pt: Block
    pt1_d0: Block
    pt2_d0: Block
    halo_displaced_pt: Block
    event_pulls: Block
    event_displaced_tracks: Block


FEATURES = Features._fields
# The features of each tier, in the order of the networks.
TIERS = {
    "z": FEATURES[: FEATURES.index("jet1")],
    "angles": FEATURES[: FEATURES.index("displaced_pt")],
    "d0": FEATURES,
}
ADDED = (  # the first release's networks lack them
    *FEATURES[FEATURES.index("pt1_misfit") : FEATURES.index("jet1")],
    *FEATURES[FEATURES.index("jet1_forward") : FEATURES.index("displaced_pt")],
    *FEATURES[FEATURES.index("halo_displaced_pt") :],
)
_S = numbered(
    *("tracks", "pt", "pt2", "log_pt", "above_2", "above_5", "halo_tracks", "halo_pt", "halo_pt2"),
    *("hard_error", "px", "py", "abs_eta", "eta", "eta2", "displaced_pt"),
    *("hard_misfit", "hardest_tracks", "nearby", "halo_displaced_pt"),
    *("evidence", "hard_evidence", "closeness", "hard_closeness"),
)
_OF_SEED = (
    *("z", "stiffness", "eta", "cos", "sin", "charge"),
    *("error_excess", "error_misfit", "d0_chi2"),
)
_OF_JET = ("pt", "seed_pt", "weighted_pt", *_OF_SEED)  # the seed is its hardest track
_J1 = numbered(*_OF_JET, first=len(_S))
_J2, _J3 = (_J1._make(row + jet * len(_J1) for row in _J1) for jet in (1, 2))
_JETS = (_J1, _J2, _J3)
N_SUMS = len(_S) + len(_JETS) * len(_OF_JET)
N_KINDS = 8  # of signal, each with one of the network's outputs

# Like the small numbers that keep each logarithm and ratio finite, these define the features:
# stored networks depend on them.
_PT_CAP = 100.0  # GeV: no single track can say more than this
_CONE = 0.5  # of a jet, in η and φ
_LEAST_JET = 0.3  # GeV: a softer second seed is only a share of a neighbour's track
_HARD_PT, _STRAY_PT = 5.0, 3.0  # GeV: pile-up has few such tracks, and fakes have many
_HARDEST_PT = 20.0  # GeV: pile-up has hardly any such tracks
_JET_TRACKS, _LEPTONS = (2.5, 10.0), (7.0, 50.0)  # GeV: where they begin to tell, and tell no more
_MAX_ODDS = 1e30  # float32 has room for one more track's
_CLOSENESS_SPREAD = 1 / 6  # about that of one track's
_FEW_TRACKS = 50  # added to the event's, so that a small event's shares say little
_MAX_EXCESS, _MAX_ETA = 3.0, 3.0  # of ln(error) and |η|: the networks have seen no more

_BLENDING = 4.0  # on the variance of a vertex, which may hold an unresolved neighbour
_LEAST_HINT_VARIANCE, _MAX_HINT_VARIANCE = 0.01, 1e12  # mm²: for that too, and for float32
_PULL_SCALE = 0.9106  # gives a Student-t with 4 degrees of freedom a core (1.4826 MAD) of 1
_LONE_ODDS = 10.0  # a factor: an event with one vertex was most likely recorded for that one
_WRONG_HINTS = 0.01  # the share of hints taken to say nothing


@step
def describe(
    tracks: Array, event: Summary, vertices: Array, m: int, ranges: Array, sums: Array, out: Array
) -> None:
    """Fill the table `out` with the features of each vertex."""
    totals = survey(tracks, event.n_tracks)
    for k in range(m):
        sum_up(tracks, (ranges[k, 0], ranges[k, 1]), event, vertices, k, sums)
    describe_sums(event, totals, m, vertices, m, sums, out)


@inlined_step
def sum_up(
    tracks: Array, blocks: tuple[int, int], event: Summary, vertices: Array, k: int, sums: Array
) -> None:
    """After `survey`."""
    _sum_tracks(tracks, blocks[0], blocks[1], event.reach, vertices, k, sums)
    _find_jets(tracks, blocks[0], blocks[1], event.has_angles, k, sums)


@step
def describe_sums(
    event: Summary,
    totals: tuple[float, float, float, float, float],
    n_in_event: int,
    vertices: Array,
    m: int,
    sums: Array,
    out: Array,
) -> None:
    """The m vertices may be only some of the event's."""
    event_pt, n_hard, n_hardest, n_stray, event_eta = totals
    errors, per_track = event.errors, 1 / (event.n_tracks + _FEW_TRACKS)
    for row in range(N_SUMS):
        store(sums, row, m, 1.0)
    for k in range(0, m, BLOCK):
        n, pt, pt2 = load(sums, _S.tracks, k), load(sums, _S.pt, k), load(sums, _S.pt2, k)
        first, second = load(sums, _J1.weighted_pt, k), load(sums, _J2.weighted_pt, k)
        jet1, jet2, jet3 = load(sums, _J1.pt, k), load(sums, _J2.pt, k), load(sums, _J3.pt, k)
        has_second = where(second > _LEAST_JET, 1.0, 0.0)
        eta1, eta2 = load(sums, _J1.eta, k), load(sums, _J2.eta, k)
        cos1, sin1 = load(sums, _J1.cos, k), load(sums, _J1.sin, k)
        cos_between = cos1 * load(sums, _J2.cos, k) + sin1 * load(sums, _J2.sin, k)
        gap2 = (eta1 - eta2) * (eta1 - eta2)
        twice_cosh = 2.0 + gap2 * (1.0 + gap2 * (1 / 12 + gap2 / 360))  # its series
        mass2 = jet1 * jet2 * (twice_cosh - 2.0 * cos_between)
        px, py = load(sums, _S.px, k), load(sums, _S.py, k)
        missing = sqrt(px * px + py * py)
        per_pt = 1.0 / (pt + 0.1)
        mean_eta = load(sums, _S.eta, k) * per_pt
        distance = load(sums, _J1.z, k) - load(vertices, V.z, k)
        charges = load(sums, _J1.charge, k) * load(sums, _J2.charge, k)
        hardest = minimum(load(sums, _J1.seed_pt, k), _PT_CAP)
        others_hard = maximum(n_hard - load(sums, _S.above_5, k), 0.0)
        eta_variance = load(sums, _S.eta2, k) * per_pt - mean_eta * mean_eta
        others_hardest = maximum(n_hardest - load(sums, _S.hardest_tracks, k), 0.0)
        information = load(vertices, V.information, k)
        features = Features(
            tracks=log(1.0 + n),
            sum_pt=log(1.0 + pt),
            sum_pt2=log(1.0 + pt2),
            sum_log_pt=log(1.0 + load(sums, _S.log_pt, k)),
            sum_pt2_without_hardest=log(1.0 + maximum(pt2 - first * hardest, 0.0)),
            tracks_above_2=log(1.0 + load(sums, _S.above_2, k)),
            tracks_above_5=log(1.0 + load(sums, _S.above_5, k)),
            halo_tracks=log(1.0 + load(sums, _S.halo_tracks, k)),
            halo_pt=log(1.0 + load(sums, _S.halo_pt, k)),
            halo_pt2=log(1.0 + load(sums, _S.halo_pt2, k)),
            error=-0.5 * log(information) - errors.mean_log,
            probability=log(1.01 - load(vertices, V.probability, k)),
            pt1=log(1.0 + first),
            pt1_share=first / hardest,
            pt1_closeness=1.0 / (1.0 + load(sums, _J1.stiffness, k) * distance * distance),
            pt1_error=_bounded(load(sums, _J1.error_excess, k)),
            pt2=log(1.0 + second),
            pt2_error=has_second * _bounded(load(sums, _J2.error_excess, k)),
            pt3=log(1.0 + load(sums, _J3.weighted_pt, k)),
            hard_error=_bounded(load(sums, _S.hard_error, k) / (1.0 + pt2)),
            opposite_charges=0.0 - has_second * charges,
            event_vertices=broadcast(math.log(min(n_in_event, MAX_VERTICES))),
            event_pt=log(0.01 + pt / event_pt),
            event_mean_pt=broadcast(math.log(event_pt / event.n_tracks)),
            event_hard_tracks=log(0.002 + others_hard * per_track),
            event_stray_tracks=broadcast(math.log(0.001 + n_stray * per_track)),
            modelled_errors=broadcast(errors.modelled_share),
            pt1_misfit=_bounded(load(sums, _J1.error_misfit, k)),
            pt2_misfit=has_second * _bounded(load(sums, _J2.error_misfit, k)),
            hard_misfit=_bounded(load(sums, _S.hard_misfit, k) / (1.0 + pt2)),
            pt1_beyond_cap=_bounded(log(load(sums, _J1.seed_pt, k) / hardest)),
            pt1_precision=_bounded(0.5 * log(DOF * load(sums, _J1.stiffness, k) / information)),
            blending=_bounded(
                log(0.05 + load(sums, _S.nearby, k) / (n + 0.1) * math.exp(errors.mean_log))
            ),
            event_error=clip(broadcast(errors.mean_log), *LOG_ERRORS),
            event_error_slope=clip(broadcast(errors.slope), -0.5, 2.0),
            event_error_scatter=broadcast(3 * min(errors.scatter, 0.5)),
            event_hardest_tracks=log(0.0003 + others_hardest * per_track),
            evidence=log(1.0 + load(sums, _S.evidence, k)),
            hard_evidence=log(1.0 + load(sums, _S.hard_evidence, k)),
            pt2_share=has_second * second / minimum(load(sums, _J2.seed_pt, k), _PT_CAP),
            closeness=_bounded(load(sums, _S.closeness, k) / (_CLOSENESS_SPREAD * sqrt(1.0 + n))),
            hard_closeness=_bounded(
                load(sums, _S.hard_closeness, k) / (_CLOSENESS_SPREAD * (1.0 + pt2))
            ),
            jet1=log(1.0 + jet1),
            jet2=log(1.0 + jet2),
            jet3=log(1.0 + jet3),
            isolation1=log(1.0 + maximum(jet1 - first, 0.0)),
            isolation2=log(1.0 + maximum(jet2 - second, 0.0)),
            jet_pt2=log(1.0 + jet1 * jet1 + jet2 * jet2 + jet3 * jet3),
            pt_outside_jets=log(1.0 + maximum(pt - jet1 - jet2 - jet3, 0.0)),
            jet1_eta=minimum(fabs(eta1), _MAX_ETA),
            jet2_eta=has_second * minimum(fabs(eta2), _MAX_ETA),
            jets_delta_eta=has_second * minimum(fabs(eta1 - eta2), 2 * _MAX_ETA),
            jets_cos_phi=has_second * cos_between,
            jets_mass=0.5 * log(1.0 + maximum(mass2, 0.0)),
            missing_pt=log(1.0 + missing),
            missing_share=missing * per_pt,
            recoil=(px * cos1 + py * sin1 - jet1) / (1.0 + maximum(pt - jet1, 0.0)),
            mean_abs_eta=minimum(load(sums, _S.abs_eta, k) * per_pt, _MAX_ETA),
            eta_spread=sqrt(clip(eta_variance, 0.0, _MAX_ETA**2)),
            jet1_forward=_bounded(fabs(eta1) - event_eta),
            jet2_forward=has_second * _bounded(fabs(eta2) - event_eta),
            event_eta=broadcast(min(event_eta, _MAX_ETA + 1)),
            displaced_pt=log(1.0 + load(sums, _S.displaced_pt, k)),
            pt1_d0=log(1.0 + load(sums, _J1.d0_chi2, k)),
            pt2_d0=has_second * log(1.0 + load(sums, _J2.d0_chi2, k)),
            halo_displaced_pt=log(1.0 + load(sums, _S.halo_displaced_pt, k)),
            event_pulls=broadcast(3 * math.log(event.spread.pulls)),
            event_displaced_tracks=broadcast(math.log(0.005 + event.displaced_share)),
        )
        for row in range(len(features)):
            store(out, row, k, features[row])


@inlined_step
def _bounded(value: Block) -> Block:
    return clip(value, -_MAX_EXCESS, _MAX_EXCESS)


@inlined_step
def _above(pt: Block, threshold: float) -> Block:
    """A soft step, from 0 at two thirds of the threshold to 1 at four thirds."""
    return clip(pt * (1.5 / threshold) - 1.0, 0.0, 1.0)


@step
def survey(tracks: Array, n: int) -> tuple[float, float, float, float, float]:
    """The event's pT, its hard and hardest tracks, those that fit no vertex, and its mean |η|."""
    pts = hard = hardest = stray = etas = broadcast(0.0)
    for i in range(0, n, BLOCK):
        pt = where(arange(i) < n, minimum(load(tracks, T.pt, i), _PT_CAP), 0.0)
        store(tracks, T.log_pt, i, log(maximum(pt, 1.0)))
        stray_share = load(tracks, T.background, i) * load(tracks, T.inverse_density, i)
        pts += pt
        hard += _above(pt, _HARD_PT)
        stray += _above(pt, _STRAY_PT) * stray_share
        hardest += _above(pt, _HARDEST_PT)
        etas += fabs(load(tracks, T.eta, i))
    return total(pts), total(hard), total(hardest), total(stray), total(etas) / n


@inlined_step
def _sum_tracks(
    tracks: Array, start: int, stop: int, reach: float, vertices: Array, k: int, sums: Array
) -> None:
    z, size = vertices[V.z, k], vertices[V.size, k]
    n = pts = pt2 = log_pt = above_2 = above_5 = halo_n = halo_pt = halo_pt2 = broadcast(0.0)
    hard_error = px = py = abs_eta = etas = eta2 = displaced = broadcast(0.0)
    hard_misfit = hardest = nearby = halo_displaced = broadcast(0.0)
    closeness = hard_closeness = broadcast(0.0)
    odds = hard_odds = broadcast(1.0)
    i = start
    while i < stop:
        fall = falloff(tracks, i, load(tracks, T.z, i) - z, reach)
        share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
        pt, eta = minimum(load(tracks, T.pt, i), _PT_CAP), load(tracks, T.eta, i)
        mine, is_primary = share * pt, load(tracks, T.primary, i)
        store(tracks, T.unclustered_pt, i, mine)
        n += share
        pts += mine
        pt2 += mine * pt
        log_pt += share * load(tracks, T.log_pt, i)
        above_2 += share * _above(pt, 2.0)
        above_5 += share * _above(pt, _HARD_PT)
        # The halo counts every track that fits, whichever other vertices share it.
        halo = minimum(2.0 * fall * fall, 1.0) * is_primary
        halo_n += halo
        halo_pt += halo * pt
        halo_pt2 += halo * pt * pt
        hard_error += mine * pt * load(tracks, T.error_excess, i)
        px += mine * load(tracks, T.cos, i)
        py += mine * load(tracks, T.sin, i)
        abs_eta += mine * fabs(eta)
        etas += mine * eta
        eta2 += mine * eta * eta
        displaced += mine * (1.0 - is_primary)
        hard_misfit += mine * pt * load(tracks, T.error_misfit, i)
        hardest += share * _above(pt, _HARDEST_PT)
        nearby += share * load(tracks, T.nearby, i)
        halo_displaced += fall * minimum(pt, _HARDEST_PT) * (1.0 - is_primary)
        closeness += share * (fall - USUAL_CLOSENESS)
        hard_closeness += mine * pt * (fall - USUAL_CLOSENESS)
        odds = _with_track(odds, share, pt, _JET_TRACKS)
        hard_odds = _with_track(hard_odds, share * is_primary, pt, _LEPTONS)
        i += BLOCK
    sums[_S.tracks, k], sums[_S.pt, k], sums[_S.pt2, k] = total(n), total(pts), total(pt2)
    sums[_S.log_pt, k], sums[_S.hard_error, k] = total(log_pt), total(hard_error)
    sums[_S.above_2, k], sums[_S.above_5, k] = total(above_2), total(above_5)
    sums[_S.halo_tracks, k], sums[_S.halo_pt, k] = total(halo_n), total(halo_pt)
    sums[_S.halo_pt2, k], sums[_S.displaced_pt, k] = total(halo_pt2), total(displaced)
    sums[_S.px, k], sums[_S.py, k] = total(px), total(py)
    sums[_S.eta, k], sums[_S.eta2, k] = total(etas), total(eta2)
    sums[_S.abs_eta, k], sums[_S.hard_misfit, k] = total(abs_eta), total(hard_misfit)
    sums[_S.hardest_tracks, k], sums[_S.nearby, k] = total(hardest), total(nearby)
    sums[_S.halo_displaced_pt, k] = total(halo_displaced)
    sums[_S.evidence, k], sums[_S.hard_evidence, k] = total(log(odds)), total(log(hard_odds))
    sums[_S.closeness, k], sums[_S.hard_closeness, k] = total(closeness), total(hard_closeness)


@inlined_step
def _with_track(odds: Block, share: Block, pt: Block, pts: tuple[float, float]) -> Block:
    """A signal has more tracks of a pT than pile-up has, by about its cube."""
    hardness = minimum(pt, pts[1]) * (1 / pts[0])
    return minimum(odds * (1.0 + share * hardness * hardness * hardness), _MAX_ODDS)


@inlined_step
def _find_jets(tracks: Array, start: int, stop: int, has_angles: bool, k: int, sums: Array) -> None:
    """Take a cone about the hardest track that is left, three times. Without angles, only it."""
    cone2 = _CONE * _CONE if has_angles else -1.0
    for jet in _JETS:
        most, places = broadcast(-1.0), broadcast(0.0)
        i = start
        while i < stop:
            pt = load(tracks, T.unclustered_pt, i)
            places = where(pt > most, arange(i), places)
            most = maximum(pt, most)
            i += BLOCK
        hardest = max(largest(most), 0.0)
        seed = whole(largest(where(most >= hardest, places, 0.0))) if hardest > 0 else whole(0)
        eta, cos, sin = tracks[T.eta, seed], tracks[T.cos, seed], tracks[T.sin, seed]
        pts = broadcast(0.0)
        i = start
        while i < stop:
            gap = load(tracks, T.eta, i) - eta
            turn = 2.0 - 2.0 * (cos * load(tracks, T.cos, i) + sin * load(tracks, T.sin, i))
            inside = (gap * gap + turn < cone2) | (fabs(arange(i) - seed) < 0.5)
            pt = load(tracks, T.unclustered_pt, i)
            pts += where(inside, pt, 0.0)
            store(tracks, T.unclustered_pt, i, where(inside, 0.0, pt))
            i += BLOCK
        sums[jet.pt, k], sums[jet.weighted_pt, k] = total(pts), hardest
        sums[jet.eta, k], sums[jet.cos, k], sums[jet.sin, k] = eta, cos, sin
        sums[jet.seed_pt, k], sums[jet.z, k] = tracks[T.pt, seed], tracks[T.z, seed]
        sums[jet.stiffness, k] = tracks[T.stiffness, seed]
        sums[jet.charge, k] = tracks[T.charge, seed]
        sums[jet.error_excess, k] = tracks[T.error_excess, seed]
        sums[jet.error_misfit, k] = tracks[T.error_misfit, seed]
        sums[jet.d0_chi2, k] = tracks[T.d0_chi2, seed]


@inlined_step
def tier_of(event: Summary) -> int:
    return int(event.has_angles) + int(event.has_angles and event.has_d0)


@step
def rank(
    features: Array,
    event: Summary,
    settings: KernelSettings,
    networks: Networks,
    hint: tuple[float, float],
    units: Array,
    vertices: Array,
    m: int,
    n_in_event: int,
) -> int:
    """Set the scores, which are log odds against "none of them", and return the best vertex."""
    hint_z, hint_z_err = hint[0] - event.origin, hint[1]
    has_hint = abs(hint_z) < np.inf and 0 < hint_z_err < np.inf
    tops, length2 = broadcast(0.0), settings.beam_length**2
    for k in range(0, m, BLOCK):
        evaluate(networks, tier_of(event), features, k, units)
        score = _either(units) + math.log(_LONE_ODDS) * (n_in_event == 1)
        if has_hint:
            # The hint's density if this is the signal, over its usual density along the beam.
            own = _BLENDING / load(vertices, V.information, k) + _LEAST_HINT_VARIANCE
            variance = minimum(own + hint_z_err**2, _MAX_HINT_VARIANCE)
            distance = clip(load(vertices, V.z, k) - hint_z, -FAR, FAR)
            gain = log(1.0 + length2 / variance) - distance * distance / variance
            score += log(_WRONG_HINTS + exp(0.5 * (gain + length2 / (length2 + variance))))
        score = where(arange(k) < m, score, -np.inf)
        store(vertices, V.score, k, score)
        tops = maximum(score, tops)
    top, odds = largest(tops), broadcast(0.0)
    for k in range(0, m, BLOCK):
        store(vertices, V.signal_probability, k, exp(load(vertices, V.score, k) - top))
        odds += load(vertices, V.signal_probability, k)
    scale = 1 / (total(odds) + math.exp(-top))
    for k in range(m):
        vertices[V.signal_probability, k] *= scale
    return best_of(vertices, m)


@step
def best_of(vertices: Array, m: int) -> int:
    best = 0
    for k in range(m):
        if vertices[V.score, k] > vertices[V.score, best]:
            best = k
    return best


@step
def _either(units: Array) -> Block:
    """The log odds of being a signal of any kind, from those of each kind."""
    top, odds = load(units, 0, 0), broadcast(0.0)
    for kind in range(1, N_KINDS):
        top = maximum(load(units, kind, 0), top)
    for kind in range(N_KINDS):
        odds += exp(load(units, kind, 0) - top)
    return top + log(odds)


@step
def confidence_in(event: Summary, vertices: Array, m: int, best: int, window: float) -> float:
    """The probability that the signal, whichever vertex it is, lies in the window about `best`."""
    z = vertices[V.z, best] + vertices[V.z_shift, best]
    blending = _BLENDING if event.coarseness > 1 and m > 1 else 0.0
    own_error = max(vertices[V.z_err, best], math.sqrt(blending / vertices[V.information, best]))
    window, inside = min(window, FAR), broadcast(0.0)
    for k in range(0, m, BLOCK):
        is_best = fabs(arange(k) - best) < 0.5
        error = where(is_best, own_error, sqrt(max(blending, 1) / load(vertices, V.information, k)))
        distance = where(is_best, 0.0, load(vertices, V.z, k) - z)
        chance = _pull_cdf((window - distance) / error) + _pull_cdf((window + distance) / error)
        inside += where(arange(k) < m, (chance - 1.0) * load(vertices, V.signal_probability, k), 0)
    return min(max(total(inside), 0.0), 1.0)


@inlined_step
def _pull_cdf(pull: Block) -> Block:
    """Vertices' pulls follow a Student-t with 4 degrees of freedom and a core of 1."""
    sine = pull / sqrt(4 * _PULL_SCALE**2 + pull * pull)
    return 0.5 + sine * (0.75 - 0.25 * sine * sine)
