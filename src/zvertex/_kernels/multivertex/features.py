"""What the ranking sees of a vertex. docs/multivertex.md describes the features."""

import math
from typing import NamedTuple

from zvertex._kernels.jit import inlined_step, step, whole
from zvertex._kernels.multivertex.functions import clipped, log
from zvertex._kernels.multivertex.lanes import (
    LANES,
    Lanes,
    counting_from,
    greater,
    greatest,
    lesser,
    load,
    magnitude,
    root,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.mixture import density_from, falloff
from zvertex._kernels.multivertex.tables import Event, T, V
from zvertex._types import Array


class Features(NamedTuple):
    """Stored settings refer to these names."""

    # From z and pT.
    tracks: Lanes
    sum_pt: Lanes
    sum_pt2: Lanes
    sum_log_pt: Lanes
    sum_pt2_without_hardest: Lanes
    tracks_above_2: Lanes
    tracks_above_5: Lanes
    halo_tracks: Lanes
    halo_pt: Lanes
    halo_pt2: Lanes
    error: Lanes
    probability: Lanes
    pt1: Lanes
    pt1_share: Lanes
    pt1_closeness: Lanes
    pt1_error: Lanes
    pt2: Lanes
    pt2_error: Lanes
    pt3: Lanes
    hard_error: Lanes
    opposite_charges: Lanes
    event_vertices: Lanes
    event_pt: Lanes
    event_mean_pt: Lanes
    event_hard_tracks: Lanes
    event_stray_tracks: Lanes
    modelled_errors: Lanes
    # With η and φ.
    jet1: Lanes
    jet2: Lanes
    jet3: Lanes
    isolation1: Lanes
    isolation2: Lanes
    jet_pt2: Lanes
    pt_outside_jets: Lanes
    jet1_eta: Lanes
    jet2_eta: Lanes
    jets_delta_eta: Lanes
    jets_cos_phi: Lanes
    jets_mass: Lanes
    missing_pt: Lanes
    missing_share: Lanes
    recoil: Lanes
    mean_abs_eta: Lanes
    eta_spread: Lanes
    # With d0.
    displaced_pt: Lanes
    pt1_d0: Lanes
    pt2_d0: Lanes


class _SumRows(NamedTuple):
    tracks: int
    pt: int
    pt2: int
    log_pt: int
    above_2: int
    above_5: int
    halo_tracks: int
    halo_pt: int
    halo_pt2: int
    hard_error: int
    px: int
    py: int
    abs_eta: int
    eta: int
    eta2: int
    displaced_pt: int


class _JetRows(NamedTuple):
    """A jet's pT, then its hardest track's values."""

    pt: int
    seed_pt: int
    weighted_pt: int
    z: int
    stiffness: int
    eta: int
    cos: int
    sin: int
    charge: int
    error_excess: int
    d0_chi2: int


FEATURES = Features._fields
# The features of each tier, in the order of the networks.
TIERS = {
    "z": FEATURES[: FEATURES.index("jet1")],
    "angles": FEATURES[: FEATURES.index("displaced_pt")],
    "d0": FEATURES,
}
_S = _SumRows(*range(len(_SumRows._fields)))
_J1, _J2, _J3 = (
    _JetRows(*range(first, first + len(_JetRows._fields)))
    for first in (len(_S) + jet * len(_JetRows._fields) for jet in range(3))
)
N_SUMS = len(_S) + 3 * len(_J1)
_JETS = (_J1, _J2, _J3)
_PT_CAP = 100.0  # GeV: no single track can say more than this
_CONE = 0.5
_WEIGHTED_PT, _LOG_PT = T.scratch, T.more_scratch


@step
def describe(
    tracks: Array, event: Event, vertices: Array, m: int, spans: Array, sums: Array, out: Array
) -> None:
    """Fill the table `out` with the features of each vertex."""
    event_pt, n_hard, n_stray = _survey(tracks, event.n_tracks)
    for row in range(N_SUMS):
        store(sums, row, m, 1.0)
    for k in range(m):
        start, stop = spans[k, 0], spans[k, 1]
        _sum_tracks(tracks, start, stop, event.reach, vertices, k, sums)
        _find_jets(tracks, start, stop, event.has_angles, k, sums)
    for k in range(0, m, LANES):
        n, pt, pt2 = load(sums, _S.tracks, k), load(sums, _S.pt, k), load(sums, _S.pt2, k)
        first, second = load(sums, _J1.weighted_pt, k), load(sums, _J2.weighted_pt, k)
        jet1, jet2, jet3 = load(sums, _J1.pt, k), load(sums, _J2.pt, k), load(sums, _J3.pt, k)
        has_second = where(second > 0.3, 1.0, 0.0)
        eta1, eta2 = load(sums, _J1.eta, k), load(sums, _J2.eta, k)
        cos1, sin1 = load(sums, _J1.cos, k), load(sums, _J1.sin, k)
        cos_between = cos1 * load(sums, _J2.cos, k) + sin1 * load(sums, _J2.sin, k)
        gap2 = (eta1 - eta2) * (eta1 - eta2)
        mass2 = (
            jet1 * jet2 * (2.0 + gap2 * (1.0 + gap2 * (1 / 12 + gap2 / 360)) - 2.0 * cos_between)
        )
        px, py = load(sums, _S.px, k), load(sums, _S.py, k)
        missing = root(px * px + py * py)
        per_pt = 1.0 / (pt + 0.1)
        mean_eta = load(sums, _S.eta, k) * per_pt
        distance = load(sums, _J1.z, k) - load(vertices, V.z, k)
        charges = load(sums, _J1.charge, k) * load(sums, _J2.charge, k)
        hardest = lesser(load(sums, _J1.seed_pt, k), _PT_CAP)
        features = Features(
            tracks=log(1.0 + n),
            sum_pt=log(1.0 + pt),
            sum_pt2=log(1.0 + pt2),
            sum_log_pt=log(1.0 + load(sums, _S.log_pt, k)),
            sum_pt2_without_hardest=log(1.0 + greater(pt2 - first * hardest, 0.0)),
            tracks_above_2=log(1.0 + load(sums, _S.above_2, k)),
            tracks_above_5=log(1.0 + load(sums, _S.above_5, k)),
            halo_tracks=log(1.0 + load(sums, _S.halo_tracks, k)),
            halo_pt=log(1.0 + load(sums, _S.halo_pt, k)),
            halo_pt2=log(1.0 + load(sums, _S.halo_pt2, k)),
            error=-0.5 * log(load(vertices, V.information, k)) - event.log_error,
            probability=log(1.01 - load(vertices, V.probability, k)),
            pt1=log(1.0 + first),
            pt1_share=first / hardest,
            pt1_closeness=1.0 / (1.0 + load(sums, _J1.stiffness, k) * distance * distance),
            pt1_error=clipped(load(sums, _J1.error_excess, k), -3.0, 3.0),
            pt2=log(1.0 + second),
            pt2_error=has_second * clipped(load(sums, _J2.error_excess, k), -3.0, 3.0),
            pt3=log(1.0 + load(sums, _J3.weighted_pt, k)),
            hard_error=clipped(load(sums, _S.hard_error, k) / (1.0 + pt2), -3.0, 3.0),
            opposite_charges=0.0 - has_second * charges,
            event_vertices=spread(math.log(min(m, 300))),
            event_pt=log(0.01 + pt / event_pt),
            event_mean_pt=spread(math.log(event_pt / event.n_tracks)),
            event_hard_tracks=log(
                0.002 + greater(n_hard - load(sums, _S.above_5, k), 0.0) / (event.n_tracks + 50)
            ),
            event_stray_tracks=spread(math.log(0.001 + n_stray / (event.n_tracks + 50))),
            modelled_errors=spread(event.modelled_share),
            jet1=log(1.0 + jet1),
            jet2=log(1.0 + jet2),
            jet3=log(1.0 + jet3),
            isolation1=log(1.0 + greater(jet1 - first, 0.0)),
            isolation2=log(1.0 + greater(jet2 - second, 0.0)),
            jet_pt2=log(1.0 + jet1 * jet1 + jet2 * jet2 + jet3 * jet3),
            pt_outside_jets=log(1.0 + greater(pt - jet1 - jet2 - jet3, 0.0)),
            jet1_eta=lesser(magnitude(eta1), 3.0),
            jet2_eta=has_second * lesser(magnitude(eta2), 3.0),
            jets_delta_eta=has_second * lesser(magnitude(eta1 - eta2), 6.0),
            jets_cos_phi=has_second * cos_between,
            jets_mass=0.5 * log(1.0 + greater(mass2, 0.0)),
            missing_pt=log(1.0 + missing),
            missing_share=missing * per_pt,
            recoil=(px * cos1 + py * sin1 - jet1) / (1.0 + greater(pt - jet1, 0.0)),
            mean_abs_eta=lesser(load(sums, _S.abs_eta, k) * per_pt, 3.0),
            eta_spread=root(
                clipped(load(sums, _S.eta2, k) * per_pt - mean_eta * mean_eta, 0.0, 9.0)
            ),
            displaced_pt=log(1.0 + load(sums, _S.displaced_pt, k)),
            pt1_d0=log(1.0 + load(sums, _J1.d0_chi2, k)),
            pt2_d0=has_second * log(1.0 + load(sums, _J2.d0_chi2, k)),
        )
        for row in range(len(features)):
            store(out, row, k, features[row])


@inlined_step
def _above(pt: Lanes, threshold: float) -> Lanes:
    """A soft step, from 0 at two thirds of the threshold to 1 at four thirds."""
    return clipped(pt * (1.5 / threshold) - 1.0, 0.0, 1.0)


@step
def _survey(tracks: Array, n: int) -> tuple[float, float, float]:
    """The event's pT, its hard tracks, and those of them that fit no vertex: a sign of fakes."""
    pts = hard = stray = spread(0.0)
    for i in range(0, n, LANES):
        pt = where(counting_from(i) < n, lesser(load(tracks, T.pt, i), _PT_CAP), 0.0)
        store(tracks, _LOG_PT, i, log(greater(pt, 1.0)))
        unclaimed = load(tracks, T.background, i) * load(tracks, T.inverse_density, i)
        pts += pt
        hard += _above(pt, 5.0)
        stray += _above(pt, 3.0) * unclaimed
    return total(pts) + 0.0, total(hard) + 0.0, total(stray) + 0.0


@inlined_step
def _sum_tracks(
    tracks: Array, start: int, stop: int, reach: float, vertices: Array, k: int, sums: Array
) -> None:
    z, size = vertices[V.z, k], vertices[V.size, k]
    n = pts = pt2 = log_pt = above_2 = above_5 = halo_n = halo_pt = halo_pt2 = spread(0.0)
    hard_error = px = py = abs_eta = etas = eta2 = displaced = spread(0.0)
    i = start
    while i < stop:
        fall = falloff(tracks, i, load(tracks, T.z, i) - z, reach)
        share = density_from(tracks, i, size, fall) * load(tracks, T.inverse_density, i)
        pt, eta = lesser(load(tracks, T.pt, i), _PT_CAP), load(tracks, T.eta, i)
        mine, is_primary = share * pt, load(tracks, T.primary, i)
        store(tracks, _WEIGHTED_PT, i, mine)
        n += share
        pts += mine
        pt2 += mine * pt
        log_pt += share * load(tracks, _LOG_PT, i)
        above_2 += share * _above(pt, 2.0)
        above_5 += share * _above(pt, 5.0)
        # The halo counts every track that fits, whichever other vertices claim it.
        halo = lesser(2.0 * fall * fall, 1.0) * is_primary
        halo_n += halo
        halo_pt += halo * pt
        halo_pt2 += halo * pt * pt
        hard_error += mine * pt * load(tracks, T.error_excess, i)
        px += mine * load(tracks, T.cos, i)
        py += mine * load(tracks, T.sin, i)
        abs_eta += mine * magnitude(eta)
        etas += mine * eta
        eta2 += mine * eta * eta
        displaced += mine * (1.0 - is_primary)
        i += LANES
    sums[_S.tracks, k], sums[_S.pt, k], sums[_S.pt2, k] = total(n), total(pts), total(pt2)
    sums[_S.log_pt, k], sums[_S.hard_error, k] = total(log_pt), total(hard_error)
    sums[_S.above_2, k], sums[_S.above_5, k] = total(above_2), total(above_5)
    sums[_S.halo_tracks, k], sums[_S.halo_pt, k] = total(halo_n), total(halo_pt)
    sums[_S.halo_pt2, k], sums[_S.displaced_pt, k] = total(halo_pt2), total(displaced)
    sums[_S.px, k], sums[_S.py, k] = total(px), total(py)
    sums[_S.abs_eta, k], sums[_S.eta, k], sums[_S.eta2, k] = (
        total(abs_eta),
        total(etas),
        total(eta2),
    )


@inlined_step
def _find_jets(tracks: Array, start: int, stop: int, has_angles: bool, k: int, sums: Array) -> None:
    """Take a cone about the hardest track that is left, three times. Without angles, only it."""
    cone2 = _CONE * _CONE if has_angles else -1.0
    for jet in _JETS:
        most, places = spread(-1.0), spread(0.0)
        i = start
        while i < stop:
            pt = load(tracks, _WEIGHTED_PT, i)
            places = where(pt > most, counting_from(i), places)
            most = greater(pt, most)
            i += LANES
        hardest = max(greatest(most), 0.0)
        seed = whole(greatest(where(most >= hardest, places, 0.0))) if hardest > 0 else whole(0)
        eta, cos, sin = tracks[T.eta, seed], tracks[T.cos, seed], tracks[T.sin, seed]
        pts = spread(0.0)
        i = start
        while i < stop:
            gap = load(tracks, T.eta, i) - eta
            turn = 2.0 - 2.0 * (cos * load(tracks, T.cos, i) + sin * load(tracks, T.sin, i))
            inside = (gap * gap + turn < cone2) | (magnitude(counting_from(i) - seed) < 0.5)
            pt = load(tracks, _WEIGHTED_PT, i)
            pts += where(inside, pt, 0.0)
            store(tracks, _WEIGHTED_PT, i, where(inside, 0.0, pt))
            i += LANES
        sums[jet.pt, k], sums[jet.weighted_pt, k] = total(pts), hardest
        sums[jet.eta, k], sums[jet.cos, k], sums[jet.sin, k] = eta, cos, sin
        sums[jet.seed_pt, k], sums[jet.z, k] = tracks[T.pt, seed], tracks[T.z, seed]
        sums[jet.stiffness, k], sums[jet.charge, k] = (
            tracks[T.stiffness, seed],
            tracks[T.charge, seed],
        )
        sums[jet.error_excess, k] = tracks[T.error_excess, seed]
        sums[jet.d0_chi2, k] = tracks[T.d0_chi2, seed]
