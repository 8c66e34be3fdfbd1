"""Seed, fit and rank the candidates of each event."""

import math

import numpy as np

from zvertex._jit import inlined_step, kernel, step
from zvertex._kernels.adaptive.confidence import (
    N_INPUTS,
    N_UNITS,
    Detector,
    calibrate,
    confidence_at,
    describe_detector,
    to_chances,
)
from zvertex._kernels.adaptive.features import N_FEATURES, describe
from zvertex._kernels.adaptive.fit import count_members, fit_vertex
from zvertex._kernels.adaptive.tracks import KernelSettings, Pool, fill, peel, pool_of
from zvertex._kernels.density import near
from zvertex._kernels.fsmw.runs import RunSpace, run_space
from zvertex._kernels.fsmw.weight_rule import ALL_TRACKS, mode_by_weight
from zvertex._kernels.reductions import copy, count_below, longest
from zvertex._kernels.sort import sort_space
from zvertex._kernels.weights import weigh_into
from zvertex._types import Array, Doubles, Offsets

# The last axis of the output. The features and the other inputs of the calibration follow, if
# it has room for them.
COLUMNS = ("z", "z_err", "n_vertex_tracks", "sum_pt2", "confidence", "score")
Z, Z_ERR, N_VERTEX_TRACKS, SUM_PT2, CONFIDENCE, SCORE = range(len(COLUMNS))
N_COLUMNS = len(COLUMNS)
_PEEL_CHI2, _PEEL_RADIUS = 9.0, 0.1
_HOPELESS_IN_A_ROW = 2
_NO_ERROR = 1e-30
_STRAY_TRACKS = 2  # so that a handful of tracks does not pass for a whole collision
# Few pp collisions have over 100 tracks, and their share falls by e with about every 20 more.
_PILEUP_TRACKS, _PILEUP_TAIL = 100, 20.0


@kernel
def adaptive(
    offsets: Offsets,
    z: Array,
    pt: Array,
    z_err: Array,
    settings: KernelSettings,
    n_candidates: int,
    coefficients: Doubles,
    out: Doubles,
) -> None:
    """Fill `out[event, rank]` with the best candidates, and with NaN where they run out.

    The weights of the calibration, if there is one, follow the score's `coefficients`.
    """
    size = longest(offsets)
    pool, sorting = pool_of(size), sort_space(size)
    runs, shares = run_space(sorting), pool.rows  # the rows are needed only to fill the pool
    found = np.empty((n_candidates, N_COLUMNS + N_INPUTS))
    space = np.empty((4, max(n_candidates, N_UNITS)))
    order = np.empty(n_candidates, np.int64)
    for event in range(len(out)):
        start, stop = offsets[event], offsets[event + 1]
        zs, pts, errors = z[start:stop], pt[start:stop], z_err[start:stop]
        n = fill(pool, zs, pts, errors, settings, sorting)
        detector = describe_detector(pool, n)
        n_found = _find_candidates(pool, n, settings, coefficients, runs, shares, found)
        _rank(found[:n_found], order)
        _weigh_up(found[:n_found], order[0], detector, coefficients[N_FEATURES:], space)
        places, widths, chances = space[0, :n_found], space[1, :n_found], space[2, :n_found]
        if settings.window == settings.tuned_window:  # the score has learnt just these misses
            widths[:] = _NO_ERROR
        for rank in range(out.shape[1]):
            row = out[event, rank]
            if rank >= n_found:
                row[:] = np.nan
                continue
            candidate = found[order[rank]]
            n_members, sum_pt2 = count_members(zs, pts, errors, settings, candidate[Z], shares)
            candidate[N_VERTEX_TRACKS], candidate[SUM_PT2] = n_members, sum_pt2
            if rank == 0:
                lone_score = _lone_score(float(n_members), float(n - n_members))
                chances[order[0]] = max(chances[order[0]], lone_score)
                to_chances(chances, widths, settings.tuned_window)
            candidate[CONFIDENCE] = confidence_at(
                candidate[Z], places, widths, chances, settings.window
            )
            copy(candidate[: len(row)], row)


@step
def _find_candidates(
    pool: Pool,
    n_tracks: int,
    settings: KernelSettings,
    coefficients: Doubles,
    runs: RunSpace,
    shares: Doubles,
    found: Doubles,
) -> int:
    weigh_into(pool.pt[:n_tracks], settings.power, settings.cap, 0.0, pool.weights)
    for i in range(n_tracks):
        pool.weights[i] = min(max(pool.weights[i], 1e-100), 1e100)
    # In a crowded event a fixed fraction would span many vertices.
    fraction = min(settings.fraction, settings.seed_tracks / max(n_tracks, 1))
    n, best, n_beaten = n_tracks, -np.inf, 0
    for candidate in range(len(found)):
        if n == 0:
            return candidate
        # A crowd holds the median, and goes first lest hard fakes use up the seeds or its tracks.
        mode = pool.z[n // 2]
        crowd_score = _crowd_score(pool.z[:n], mode, settings) if candidate == 0 else 0.0
        if crowd_score <= 0:
            mode = mode_by_weight(
                pool.z[:n], pool.weights[:n], fraction, settings.leftmost, ALL_TRACKS, runs
            )
        seed = _nearest(pool.z[:n], mode)  # the mode of two distant tracks lies in the void between
        start, stop = near(pool.z[:n], pool.z[seed] - settings.reach, pool.z[seed] + settings.reach)
        z, variances = pool.z[start:stop], pool.variances[start:stop]
        position, variance = fit_vertex(z, variances, pool.z[seed], pool.variances[seed])
        row = found[candidate]
        row[Z], row[Z_ERR] = position, math.sqrt(variance) * settings.error_scale
        features = describe(
            z,
            variances,
            pool.pt[start:stop],
            position,
            settings.halo,
            n_tracks,
            candidate == 0,
            shares,
        )
        score = 0.0
        for feature in range(N_FEATURES):
            row[N_COLUMNS + feature] = features[feature]
            score += coefficients[feature] * features[feature]
        row[SCORE], best = score, max(best, score)
        # Most of the event's tracks beat a few strays, but never a candidate that is likely right.
        if score < 0 and 2 * len(z) > n_tracks:
            n_members = math.expm1(features.tracks)
            row[SCORE] = max(score, min(_lone_score(n_members, n_tracks - n_members), 0.0))
        if crowd_score > 0:
            row[SCORE] = max(score, crowd_score)
        # Seeds come roughly in order of weight, so after a few hopeless ones the rest are too.
        n_beaten = n_beaten + 1 if score < best - settings.decisive_lead else 0
        if n_beaten == _HOPELESS_IN_A_ROW:
            return candidate + 1
        for i in range(len(z)):
            shares[i] = (z[i] - position) ** 2 < _PEEL_CHI2 * variances[i] + _PEEL_RADIUS**2
        shares[seed - start] = 1.0
        n = peel(pool, n, start, stop, shares)
    return len(found)


@inlined_step
def _nearest(z: Doubles, target: float) -> int:
    i = min(count_below(z, target), len(z) - 1)
    return i - 1 if i > 0 and target - z[i - 1] <= z[i] - target else i


@step
def _rank(found: Doubles, order: Array) -> None:
    for i in range(len(found)):
        place = i
        while place > 0 and found[order[place - 1], SCORE] < found[i, SCORE]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i


@inlined_step
def _lone_score(n_members: float, n_others: float) -> float:
    """The log odds of a candidate whose tracks leave little room for another collision.

    The learnt score tells hard collisions from soft pile-up, and so distrusts any soft one.
    """
    excess = n_members / (n_others + _STRAY_TRACKS) - 1
    return 2 * math.log(excess) if excess > 0 else -np.inf


@inlined_step
def _crowd_score(z: Doubles, position: float, settings: KernelSettings) -> float:
    """The log odds of a place with more tracks than pile-up could give it, as in heavy ions.

    The learnt score takes the logarithm of their number, so a few hard fakes would outrank it.
    """
    start, stop = near(z, position - settings.reach / 2, position + settings.reach / 2)
    excess = (stop - start) - (len(z) - (stop - start))
    return (excess - _PILEUP_TRACKS) / _PILEUP_TAIL


@step
def _weigh_up(
    found: Doubles, winner: int, detector: Detector, calibration: Doubles, space: Doubles
) -> None:
    """Fill `space` with the z, z errors and scores from which the confidence comes."""
    for i in range(len(found)):
        row = found[i]
        inputs = row[N_COLUMNS:]
        for place in range(len(detector)):
            inputs[N_FEATURES + place] = detector[place]
        inputs[-3], inputs[-2] = row[SCORE], found[winner, SCORE] - row[SCORE]
        inputs[-1] = math.log(row[Z_ERR])
        shift, widening = 0.0, 1.0
        if len(calibration):
            shift, widening = calibrate(inputs, calibration, space[3])
        space[0, i], space[1, i], space[2, i] = row[Z], row[Z_ERR] * widening, row[SCORE] + shift
