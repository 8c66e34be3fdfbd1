"""The Definition in docs/reference/time.md, in float64. It shares no code with the package.

It goes on from `multivertex_reference.stages`. A vertex is a namespace of numbers.
"""

from types import SimpleNamespace as Table

import multivertex_reference as space
import numpy as np
from scipy import special, stats

ln = np.log
MASSES, MASS_SHARES = np.c_[[0.13957, 0.49368, 0.93827]], 0.94 * np.c_[[0.74, 0.16, 0.1]]


# 1. The time factor


def set_times(t, given, s):
    time, error = given["t"][t.source], given["t_err"][t.source] * s.time_error_scale
    t.timed = np.isfinite(time) & (error >= 1e-3) & (error <= 1)
    stride = 1 + t.timed.sum() // 100
    some = np.sort(time[t.timed][::stride][: t.timed.sum() // stride])
    quartiles = some[3 * len(some) // 4] - some[len(some) // 4]
    t.origin, t.mean_error = some[len(some) // 2], error[t.timed].mean()
    t.duration = max(s.beam_duration, 0.6 * quartiles * (len(some) >= 6))
    time, error = np.where(t.timed, [time - t.origin, error], [[0], [1]])

    path = given.get("path_length", np.nan * given["z"])[t.source]
    guess = np.cosh(t.eta) / np.maximum(abs(np.sinh(t.eta)) / 3000, 1 / 1160)
    slowness = np.hypot(1, MASSES / (t.pt * np.cosh(t.eta)))
    delay = np.where(path > 0, path, guess) / 299.792458 * (slowness - slowness[0])
    t.start, t.sigma = time - delay, np.hypot(error, np.where(path > 0, 0.03, 0.25) * delay)
    wrong = 0.06 * stats.t.pdf(time, 3, 0, 1.6 * t.duration)
    usual = wrong + np.sum(
        MASS_SHARES * stats.norm.pdf(t.start, 0, np.hypot(t.sigma, t.duration)), 0
    )
    top = MASS_SHARES / (special.beta(0.5, 17) * np.sqrt(35) * t.sigma)
    t.top, t.floor = np.minimum(top / usual, 300) * t.timed, np.where(t.timed, wrong / usual, 1)
    t.grid = (np.arange(32) - 15.5) * 0.24 * t.duration
    on_grid = np.maximum(t.sigma, 0.6 * 0.24 * t.duration)
    t.factors = np.array([t.floor + peaks(t, time, on_grid).sum(axis=0) for time in t.grid])


def peaks(t, time, sigma=None):
    """[mass, track]"""
    sigma = t.sigma if sigma is None else sigma
    bell = np.maximum(1 - ((t.start - time) / sigma) ** 2 / 35, 0.2) ** 16
    return t.top * t.sigma / sigma * bell


def factor(t, v):
    return 1 - v.trust + v.trust * (t.floor + peaks(t, v.t).sum(axis=0))


def in_z(t, v):
    return space.density(t, v.z, v.size)


def total_of(t, vertices):
    return t.background + sum(in_z(t, v) * factor(t, v) for v in vertices)


def scanned(t, share, power=1):
    """The logarithm of the likelihood times the prior, on the grid."""
    likelihood = ln(1 + share * (share > 0.06) * (t.factors - 1)).sum(axis=1)
    return power * likelihood + stats.norm.logpdf(t.grid, 0, t.duration) + ln(t.grid[1] - t.grid[0])


# 2. Clustering


def move(t, v, total):
    parts, own = peaks(t, v.t), in_z(t, v) / total
    share = own * (t.floor + parts.sum(axis=0))
    weight = share * space.closeness(t, v.z) / t.width**2 * 8 / 7
    v.information, v.t_information = weight.sum() + 8e-6, t.duration**-2
    v.t_information += np.sum(own * parts / t.sigma**2)
    v.z += weight @ (t.z - v.z) / v.information
    pull = np.sum(own * parts * (t.start - v.t) / t.sigma**2) - v.t / t.duration**2
    v.t, v.size = v.t + pull / v.t_information, share.sum() + 0.02


def add_seeds(t, vertices):
    total, peak = total_of(t, vertices), stats.t.pdf(0, 7) / t.width * t.top[0] * t.primary
    for i in np.flatnonzero(t.width < t.reach / 2):
        if peak[i] <= total[i]:
            continue
        v = Table(z=t.z[i], t=t.start[0, i], size=2.0, trust=1, old=None)
        for _ in range(2):
            if v.size >= 1.4:
                move(t, v, total + in_z(t, v) * factor(t, v))
        own = in_z(t, v) * factor(t, v)
        if v.size >= 1.4 and ln(1 + own / total).sum() - v.size > 3:
            vertices.append(v)
            total = total + own


# 3. Vetting


def rival_of(v, others):
    """And the χ² of their distance in z and in t."""
    best = v, 400, 400
    for other in others:
        in_space = (other.z - v.z) ** 2 / (1 / other.information + 1 / v.information)
        in_time = (other.t - v.t) ** 2 / (1 / other.t_information + 1 / v.t_information)
        if in_space < 400 and in_space + min(in_time, 400) < best[1] + best[2]:
            best = other, in_space, min(in_time, 400)
    return best


def features_of(t, vertices, k, total):
    v, others = vertices[k], vertices[max(k - 3, 0) : k] + vertices[k + 1 : k + 4]
    share = in_z(t, v) * factor(t, v) / total
    gain, is_fine = -ln(1 - 0.999 * share), 1 / (1 + (t.width / t.coarseness / 0.3) ** 2)
    v.rival, in_space, in_time = rival_of(v, others)
    gaps = np.array([abs(other.z - v.z) / t.coarseness for other in others])
    crowd = np.sum([other.size for other in others] / (1 + (gaps / 0.3) ** 2))
    return {
        "size": ln(min(v.size, 200)),
        "z_error": -ln(0.1 + v.information * t.coarseness**2) / 2,
        "timed_tracks": ln(0.3 + min(v.t_information * t.mean_error**2, 200)),
        "gain": ln(0.3 + np.clip(gain.sum() - v.size, 0, 400)),
        "fine_gain": ln(0.3 + np.clip((gain - share) @ is_fine, 0, 400)),
        "purity": share @ share / v.size,
        "closeness": share @ space.closeness(t, v.z) / v.size,
        "pions": in_z(t, v) / total @ peaks(t, v.t)[0] / (share @ t.timed + 0.3),
        "untimed": 1 - share @ t.timed / v.size,
        "displaced": ln(0.01 + max(1 - share @ t.primary / v.size, 0)),
        "lateness": np.clip(v.t / t.duration, -4, 4),
        "is_old": float(bool(v.old)),
        "old_odds": ln((v.old.probability + 0.001) / (1.001 - v.old.probability)) if v.old else 0,
        "growth": ln((v.size + 1) / (v.old.size + 1)) if v.old else 0,
        "rival_z": ln(1 + in_space),
        "rival_t": ln(1 + in_time),
        "rival_delay": np.clip((v.t - v.rival.t) / t.mean_error, -8, 8),
        "rival_size": 0 if v.rival is v else ln(min(v.rival.size, 200)),
        "rival_is_old": float(bool(v.rival.old)),
        "nearest": ln(0.05 + min([3, *gaps])),
        "neighbours": ln(1 + min(crowd, 200)),
        "event_resolution": np.clip(ln(t.mean_error / t.duration), -3, 0),
    }


def vetted(t, vertices, weights, least_odds, is_last):
    total = total_of(t, vertices)
    for v in vertices:
        move(t, v, total)
    vertices, total = sorted(vertices, key=lambda v: v.z), total_of(t, vertices)
    features = [features_of(t, vertices, k, total) for k in range(len(vertices))]
    for v, own in zip(vertices, features, strict=True):
        v.odds = np.exp(space.network(weights, own)[0, 0])

    def stays(v):
        waits = not is_last and v.rival.odds < v.odds
        return v.odds >= least_odds or waits or (v.old and v.old.signal_probability > 0.01)

    return list(filter(stays, vertices)) or vertices[-1:], features


# 4. The time of a vertex


def fitted_time(t, v, total, untimed_total, hardness=0):
    """The time, its error and its trust."""
    own = in_z(t, v)
    rest = np.maximum(total - own * factor(t, v), t.background)
    rest += 0.75 * np.maximum(untimed_total - own, 0)
    own = own * (1 + hardness * np.minimum(t.pt, 100) ** 2 * t.primary)
    share, step = t.timed * own / (own + rest), 0.24 * t.duration
    chances = special.softmax(scanned(t, share, share @ share / (share.sum() + 1e-6)))
    time = t.grid[chances.argmax()]
    for _ in range(2):
        parts, slopes = peaks(t, time), (t.start - time) / t.sigma**2
        parts = parts * share / (1 + share * (t.floor + parts.sum(axis=0) - 1))
        pulls, weight = np.sum(parts * slopes, axis=0), np.sum(parts / t.sigma**2)
        curvature = max(weight - np.sum(parts * slopes**2) + pulls @ pulls, weight / 4)
        curvature += t.duration**-2
        time += np.clip((pulls.sum() - time / t.duration**2) / curvature, -step, step)
    error, distance = curvature**-0.5, t.grid - time
    far = chances * (abs(distance) > 3 * error + step)
    if (doubt := far.sum() + 1e-9) > 0.5:
        mean = chances @ t.grid
        return mean, max(np.sqrt(chances @ (t.grid - mean) ** 2), error), 0
    return time, error * max(far @ distance**2 / doubt / error**2, 1) ** doubt, 1 - doubt


# 5. Ranking


def rank(t, vertices, densities, total, s, hint):
    order = np.argsort([-v.score for v in vertices])[:16]
    order = [k for k in order if k == order[0] or vertices[k].score >= 0.003]
    finalists, others = [vertices[k] for k in order], np.delete(vertices, order)
    z, information, odds = np.transpose([(v.z, v.information, v.odds) for v in finalists])
    table = Table(z=z, information=information, probability=odds / (1 + odds), total=total)
    table.share = densities[order] / total
    features = space.ranking_features(t, table) | {"event_vertices": ln(min(len(vertices), 300))}
    chances = special.softmax(np.r_[0, space.scores(t, table, features, s, **hint)])[1:]
    for v, chance in zip(finalists, chances, strict=True):
        v.score = v.signal_probability = chance * (1 - sum(o.signal_probability for o in others))


def stages(given, settings, weights, **hint):
    """All that the stages in time make of one event."""
    before, s = space.stages(given, settings, **hint), Table(**settings)
    t, r = before.tracks, Table(features=[])
    set_times(t, given, s)
    vertices, credit = [], np.zeros(t.n)
    for k, fit in zip(before.listed, before.fits, strict=True):
        is_own, chance = before.owners == k, before.signal_probability[k]
        credit[is_own] = chance * special.softmax(2 * ln(np.minimum(t.pt[is_own], 100)))
        old = Table(probability=before.vetted.probability[k], signal_probability=chance)
        old.size = max(is_own.sum(), 1)
        vertices.append(Table(z=fit.z, size=old.size, trust=1, old=old))
    untimed = np.array([in_z(t, v) for v in vertices])
    untimed_total, r.evidence = t.background + untimed.sum(axis=0), 0
    for v, own in zip(vertices, untimed, strict=True):
        scan = scanned(t, t.timed * own / untimed_total)
        v.t, r.evidence = t.grid[scan.argmax()], r.evidence + special.logsumexp(scan)

    near = Table(**vars(t) | {"reach": 0.45 * t.reach})
    near.background = untimed_total - sum(in_z(near, v) for v in vertices)
    is_fine = t.width < near.reach / 2
    near.top, near.floor = t.top * is_fine, np.where(is_fine, t.floor, 1)
    precision = 1 / (1 + (t.width / t.coarseness / 0.1) ** 2)
    if precision[t.timed].mean() > 0.6 * precision.mean():
        add_seeds(near, vertices)
        for share in 0.25, 0.6:
            vertices, features = vetted(near, vertices, weights, share * s.min_odds, share == 0.6)
            r.features += features
    else:
        total = total_of(near, vertices)
        for v in vertices:
            move(near, v, total)
            v.odds = v.old.probability / max(1 - v.old.probability, 1e-12)

    total = total_of(t, vertices)
    for v in vertices:
        v.t, v.t_err, v.trust = fitted_time(t, v, total, untimed_total)
    densities, total = [in_z(t, v) * factor(t, v) for v in vertices], total_of(t, vertices)
    owners = np.argmax([t.stray, *densities], axis=0) - 1
    for k, v in enumerate(vertices):
        v.tracks, v.signal_probability = t.source[owners == k], credit[owners == k].sum()
        v.score = v.signal_probability + (1e-6 * v.old.signal_probability if v.old else 0)
    rank(t, vertices, np.array(densities), total, s, hint)
    signal = max(vertices, key=lambda v: v.score)
    hardness, own = 0.15 * signal.signal_probability, in_z(t, signal) * factor(t, signal)
    hard = own * (1 + hardness * np.minimum(t.pt, 100) ** 2 * t.primary)
    r.association = hard / (hard + total - own)
    signal.t, signal.t_err, _ = fitted_time(t, signal, total, untimed_total, hardness)
    r.tracks, r.signal = t, signal
    r.vertices = [v for v in vertices if len(v.tracks) or v is signal]
    return r
