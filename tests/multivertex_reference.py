"""The Definition in docs/reference/multivertex.md, in float64. It shares no code with the package.

Tracks and vertices are namespaces of arrays in order of z; matrices are [vertex, track].
"""

from types import SimpleNamespace as Table

import numpy as np
from scipy import optimize, special, stats

ln = np.log


# 1. Filter


def filtered(given, s):
    z, pt = given["z"], given["pt"]
    names = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
    values = np.array([given.get(name, z * np.nan) for name in names])
    is_first = np.isin(np.arange(len(z)), np.unique(values.astype(str), True, axis=1)[1])
    is_copy = ~is_first & np.isfinite(values[names.index("phi")])
    used = np.flatnonzero(np.isfinite(z + pt) & (pt > 0) & (pt >= s.min_pt) & ~is_copy)
    t = Table(source=used[np.argsort(z[used])], n=len(used))
    t.z, t.pt, z_err, eta, phi, d0, d0_err, cov, charge = values[:, t.source]
    z_err, d0_err = z_err * s.track_error_scale, d0_err * s.track_error_scale
    t.cov, t.charge = cov * s.track_error_scale**2, np.sign(np.nan_to_num(charge))
    directed, has_d0 = np.isfinite(eta + phi), np.isfinite(d0) & (d0_err > 0)
    t.cos, t.sin = np.where(directed, [np.cos(phi), np.sin(phi)], 0)
    t.eta, cosh = np.nan_to_num(eta), np.nan_to_num(np.cosh(eta), nan=2.5)
    t.d0, t.d0_weight = np.where(has_d0, [d0, np.maximum(d0_err, 1e-3) ** -2], 0)
    t.has_angles = directed.mean() > 0.5
    t.has_d0, t.pulls, t.beam_width = spread(t, has_d0, s.beam_width)
    t.tier = ("z", "angles", "d0")[int(t.has_angles) * (1 + int(t.has_d0))]
    has_d0, t.d0_weight = has_d0 & t.has_d0, t.d0_weight * t.has_d0

    modelled = s.resolution_constant**2 + (s.resolution_scattering / t.pt) ** 2 * cosh**3
    variance = np.where(z_err > 0, z_err**2, modelled) + s.error_floor**2
    stated = 0.5 * ln(variance + ~directed * s.beam_width**2)
    trend, t.error_slope = trend_of(stated, ln(cosh), ln(np.hypot(1, 2 * cosh**0.75 / t.pt)))
    t.error_scatter = np.std(stated - trend)
    leeway = np.where((z_err > 0) & (z_err < 1e-3), 0, 1 + ln(np.hypot(1, t.pt / 2)))
    t.z_err = np.exp(np.where(trend - stated > leeway + 2 * t.error_scatter, trend, stated))
    t.modelled, t.error_misfit = np.mean(~(z_err > 0)), ln(t.z_err) - trend
    t.usual_error, t.fine_error = stats.gmean(t.z_err), stats.hmean(t.z_err)
    excess = ln(t.z_err) - 1.5 * ln(cosh) * directed
    t.error_excess, t.coarseness = excess - excess.mean(), max(t.usual_error / 0.2, 1)

    understated, b = max(t.pulls / 1.35, 1) ** 2, t.beam_width
    t.d0_chi2 = np.minimum(t.d0**2 * t.d0_weight / (understated + b**2 * t.d0_weight), 1e4)
    odds = np.where(has_d0, 0.005 + (t.d0_chi2 / s.displaced_significance**2) ** 3, 0.04)
    t.primary = 1 / (1 + odds)
    widening = np.where(has_d0, 0.9 + 0.1 * np.minimum(t.d0_chi2, 9), 1) * understated
    flight = 0.5 * (1 - t.primary) * (t.d0 * has_d0 * cosh) ** 2
    t.width = np.sqrt(t.z_err**2 * widening + (b * np.sinh(t.eta)) ** 2 + flight)

    middle_half = t.z[3 * t.n // 4] - t.z[t.n // 4]
    in_crowd = 80 * middle_half / t.n if middle_half > 10 * s.reach else np.inf
    t.reach = t.first_reach = max(min(s.reach, in_crowd), 6 * t.usual_error)
    return t


def trend_of(log_error, *causes):
    """Least squares, with slopes held to 1. The fitted values, and the last slope."""
    design = np.column_stack([np.ones(len(log_error)), *causes])
    prior = np.diag([0, 0.3, 0.3])
    fitted = np.linalg.solve(design.T @ design + prior, design.T @ log_error + prior.sum(axis=1))
    return design @ fitted, fitted[-1]


def spread(t, has_d0, width):
    """Whether d0 is used, the width of its pulls, and that of the beam."""
    weight = (t.d0_weight / (1 + width**2 * t.d0_weight))[has_d0]
    chi2 = t.d0[has_d0] ** 2 * weight

    def expected(pulls):
        return np.sqrt((1 + pulls**2 / 25) / (1 + pulls**2))

    ratio = (np.exp(-chi2 / 2).sum() + 30 * expected(1.1)) / (np.exp(-chi2 / 50).sum() + 30)
    if has_d0.mean() <= 0.5 or ratio < expected(2.5) or np.mean(chi2 < 9) < 0.4:
        return False, 1.1, width
    pulls = optimize.brentq(lambda x: expected(x) - ratio, 0, 2.5)
    wider = np.sqrt(width**2 + max(pulls**2 - 1.2**2, 0) / weight.mean())
    return True, pulls, max(min(wider, 0.03), width)


def set_background(t, s):
    places = abs(np.arange(t.n) - np.arange(t.n)[:, None])
    stands_for = places / np.sqrt(2) * np.isin(places, 2 ** np.arange(4, 30))
    gap = t.z - t.z[:, None]
    t.nearby = (stands_for * stats.cauchy.pdf(gap, 0, np.sqrt(0.25 + 7 * t.width**2))).sum(axis=0)
    hidden = (stands_for * stats.t.pdf(gap, 7, 0, t.width) * (abs(gap) > t.reach)).sum(axis=0)
    t.stray = s.background * (1.01 - t.primary) / t.coarseness
    t.background = t.stray + t.nearby * (0.005 + 0.2 * (1 - t.primary)) + hidden


# 2. Clustering


def closeness(t, z):
    distance = t.z - np.asarray(z)[..., None]
    return (abs(distance) < t.reach) / (1 + (distance / t.width) ** 2 / 7)


def density(t, z, size):
    return np.asarray(size)[..., None] * stats.t.pdf(0, 7) / t.width * closeness(t, z) ** 4


def mixture(t, z, size):
    v = Table(z=z, size=size, density=density(t, z, size))
    v.total = t.background + v.density.sum(axis=0)
    v.share = v.density / v.total
    return v


def refitted(t, z, size):
    share = mixture(t, z, size).share
    weight = share * closeness(t, z) / t.width**2 * 8 / 7
    information = weight.sum(axis=1) + 8e-9
    z = z + (weight * (t.z - z[:, None])).sum(axis=1) / information
    order = np.argsort(z)
    v = mixture(t, z[order], share.sum(axis=1)[order] + 0.02)
    v.information, v.order = information[order], order
    return v


def seeds(t, separation2):
    variance = t.width**2 * (1 + 0.01 * (161.803 * t.z % 1))
    place, is_primary = np.arange(t.n), t.primary > 0.5
    is_close = (t.z - t.z[:, None]) ** 2 < separation2 * (variance + variance[:, None])
    is_better = is_primary & (variance < variance[:, None]) & (abs(place - place[:, None]) <= 8)
    kept = []
    for z in t.z[is_primary & ~np.any(is_close & is_better, axis=1)]:
        if not kept or z - kept[-1] > t.reach / 64:
            kept.append(z)
    return np.array(kept or [t.z[t.n // 2]])


def candidates(t, s):
    leniency = np.clip(0.5 / t.fine_error, 0.4, 1)
    z, least_gain = seeds(t, s.seed_separation**2 * leniency), s.split_gain * leniency
    t.reach = max(t.reach, min(6 * np.sqrt(np.mean(t.z_err**2)), 100 / len(z)))
    set_background(t, s)
    size = np.ones(len(z))
    for done in range(40):
        v = refitted(t, z, size)
        pair_size, weights = v.size[:-1] + v.size[1:], v.information
        pair_z = v.z[:-1] + np.diff(v.z) * weights[1:] / (weights[:-1] + weights[1:])
        merged = v.total - v.density[:-1] - v.density[1:] + density(t, pair_z, pair_size)
        is_huge = pair_size > 500
        v.gain = np.where(
            np.diff(v.z) > t.reach * (1 + is_huge), np.inf, ln(v.total / merged).sum(1)
        )
        needed = least_gain + 0.025 * pair_size
        is_plain = np.diff(v.z) ** 2 / (1 / weights[:-1] + 1 / weights[1:]) > 12 * needed
        surplus = np.r_[np.where(is_plain & ~is_huge, np.inf, v.gain - needed), np.inf]
        is_weak = surplus[:-1] < 0
        are_few = is_weak.sum() < len(z) / 4 and not np.any(is_weak & is_huge)
        if (done >= 3 and are_few) or (done >= 1 and not is_weak.any()):
            break
        kept, k = [], 0
        while k < len(z):
            merges = surplus[k] < 0 and surplus[k] <= max(surplus[k + 1], -0.95 * least_gain)
            kept.append((pair_z[k], pair_size[k]) if merges else (v.z[k], v.size[k]))
            k += 1 + merges
        z, size = np.transpose(kept)
    return v


# 3. Vetting


def network(weights, features):
    inputs, hidden, outputs = (
        weights["inputs"],
        *map(np.array, (weights["hidden"], weights["outputs"])),
    )
    first = sum(np.outer((features | {"bias": 1})[name], row) for name, row in inputs.items())
    second = np.maximum(first, 0) @ hidden[:-1] + hidden[-1]
    return np.maximum(second, 0) @ outputs[:-1] + outputs[-1]


def vetting_features(t, v):
    m, close = len(v.z), closeness(t, v.z)
    z, error = v.z / t.coarseness, v.information**-0.5 / t.coarseness
    sum_pt, weight = v.share @ np.minimum(t.pt, 20), v.share * close / t.width**2
    weight, direction = weight / (weight.sum(axis=1)[:, None] + 7e-12), t.cos + 1j * t.sin

    def sides(values, missing, step=1):
        padded = np.pad(values, step, constant_values=missing)
        return np.array([padded[:m], padded[-m:]])

    def distances(step, limit):
        return np.minimum(abs(sides(z, np.inf, step) - z), limit)

    gain, gap = sides(v.gain.clip(0, 50), 50), distances(1, 5)
    rival = (gain[0] + gap[0] >= gain[1] + gap[1]).astype(int)
    f = {
        "size": ln(v.size),
        "error": ln(error),
        "purity": (v.share**2).sum(axis=1) / v.size,
        "gain": ln(0.1 - ln(1 - 0.999 * v.share).sum(axis=1)),
        "closeness": (v.share * close).sum(axis=1) / v.size,
        "displaced_share": ln(0.01 + np.maximum(1 - v.share @ t.primary / v.size, 0)),
        "d0_chi2": ln(0.5 + v.share @ np.minimum(t.d0_chi2, 12) / v.size),
        "mean_pt": ln(0.5 + sum_pt / v.size),
        "displaced_nearby": ln(1 + (close > 0) @ (1 - t.primary)),
        "rival_sum_pt": ln(1 + rival.choose(sides(sum_pt, 1))),
        "crowding": ln(1 + distances(6, 100).min(axis=0)),
        "event_vertices": ln(min(m, 300)),
        "event_error": max(ln(t.usual_error / t.coarseness), -4),
        "event_displaced_tracks": ln(1.005 - t.primary.mean()),
        "modelled_errors": t.modelled,
        "modelled_without_eta": t.modelled * (not t.has_angles),
        "effective_tracks": -ln(0.001 + (weight**2).sum(axis=1)),
        "collimation": ln(0.3 + abs(v.share @ direction) ** 2 / v.size),
        "beam_lever": ln(0.3 + abs(weight @ (np.sinh(t.eta) * direction))),
        "nearby": ln(0.1 + v.share @ t.nearby / v.size * t.coarseness),
        "background_share": ln(0.003 + v.share @ (t.background / v.total) / v.size),
        "event_coarseness": min(ln(t.coarseness), 3.5),
        "event_fine_error": np.clip(ln(t.fine_error), -4, 2),
        "event_pulls": 3 * ln(t.pulls),
        "event_closeness": 20 * (np.sum(v.share * close) - 0.88 * sum(v.size)) / (sum(v.size) + 30),
        "event_lone_tracks": ln(0.05 + np.sum(v.size < 1.5) / (m + 3)),
        "event_size": ln(min(t.n / m, 100)),
        "event_angles": float(t.has_angles),
    }
    for name, side in ("rival", rival), ("other", 1 - rival):
        f[f"{name}_gain"] = ln(1 + side.choose(gain))
        f[f"{name}_distance"] = ln(0.02 + side.choose(gap))
        f[f"{name}_size"] = ln(side.choose(sides(v.size, 1)))
        f[f"{name}_error"] = ln(side.choose(sides(error, 1)))
    return f


def vetted(t, v, f, s):
    weights = s.vetting["d0" if t.has_d0 else "z"]
    one, more = np.exp(network(weights, f)).T
    probability = (one + more) / (1 + one + more)
    limit, crowd = s.min_odds, np.clip(len(v.z), 40, 200) / 40
    if "event_fine_error" in weights["inputs"]:
        poorness = (1 + (t.fine_error / 0.23) ** 3) * min(1 + (t.pulls / 1.45) ** 12, 5)
        limit *= 1.15 * (1 if t.has_d0 else 1.25) * crowd**0.5 / poorness
    else:
        limit *= (1 if t.has_d0 else 1.6) * crowd**0.4 / min(t.coarseness, 2)
    listed = more + one / 20 >= limit
    stays = listed | ((f["mean_pt"] > ln(4)) & (f["purity"] > 0.7))
    stays[np.argmax(probability)] |= not listed.any()
    v = refitted(t, v.z[stays], v.size[stays])
    v.probability, v.listed = probability[stays][v.order], listed[stays][v.order]
    return v


# 4. Ranking


def jets(t, left):
    """Three times: each vertex's seed track, that track's weighted pT, and the jet's."""
    turn = 2 - 2 * (np.outer(t.cos, t.cos) + np.outer(t.sin, t.sin))
    cones = ((t.eta - t.eta[:, None]) ** 2 + turn < 0.5**2) & t.has_angles | np.eye(t.n, dtype=bool)
    for _ in range(3):
        seed = left.argmax(axis=1)
        yield seed, left.max(axis=1), (left * cones[seed]).sum(axis=1)
        left = left * ~cones[seed]


def ranking_features(t, v):
    pt, close = np.minimum(t.pt, 100), closeness(t, v.z)
    mine, halo = v.share * pt, np.minimum(2 * close**2, 1) * t.primary
    above = {limit: np.clip(1.5 * pt / limit - 1, 0, 1) for limit in (2, 3, 5, 20)}
    sum_pt, sum_pt2, px, py = mine.sum(axis=1), mine @ pt, mine @ t.cos, mine @ t.sin
    (a, pt1, jet1), (b, pt2, jet2), (_, pt3, jet3) = jets(t, mine)
    second, mean = pt2 > 0.3, mine / (sum_pt[:, None] + 0.1)
    gap, cos = abs(t.eta[a] - t.eta[b]), t.cos[a] * t.cos[b] + t.sin[a] * t.sin[b]
    mass2 = 2 * jet1 * jet2 * (1 + gap**2 / 2 + gap**4 / 24 + gap**6 / 720 - cos)
    sums = {
        "tracks": v.share.sum(axis=1),
        "sum_pt": sum_pt,
        "sum_pt2": sum_pt2,
        "sum_log_pt": v.share @ ln(np.maximum(pt, 1)),
        "sum_pt2_without_hardest": sum_pt2 - pt1 * pt[a],
        "tracks_above_2": v.share @ above[2],
        "tracks_above_5": v.share @ above[5],
        "halo_tracks": halo.sum(axis=1),
        "halo_pt": halo @ pt,
        "halo_pt2": halo @ pt**2,
        "pt1": pt1,
        "pt2": pt2,
        "pt3": pt3,
        "jet1": jet1,
        "jet2": jet2,
        "jet3": jet3,
        "isolation1": jet1 - pt1,
        "isolation2": jet2 - pt2,
        "jet_pt2": jet1**2 + jet2**2 + jet3**2,
        "pt_outside_jets": sum_pt - jet1 - jet2 - jet3,
        "missing_pt": np.hypot(px, py),
        "displaced_pt": mine @ (1 - t.primary),
        "pt1_d0": t.d0_chi2[a],
        "pt2_d0": second * t.d0_chi2[b],
        "halo_displaced_pt": close @ (np.minimum(pt, 20) * (1 - t.primary)),
        "evidence": ln(1 + v.share * (pt.clip(max=10) / 2.5) ** 3).sum(axis=1),
        "hard_evidence": ln(1 + v.share * t.primary * (pt.clip(max=50) / 7) ** 3).sum(axis=1),
    }
    bounded = {
        "closeness": 6 * (v.share * (close - 0.88)).sum(axis=1) / np.sqrt(1 + sums["tracks"]),
        "hard_closeness": 6 * (mine * (close - 0.88)) @ pt / (1 + sum_pt2),
        "pt1_error": t.error_excess[a],
        "pt2_error": second * t.error_excess[b],
        "hard_error": mine @ (pt * t.error_excess) / (1 + sum_pt2),
        "pt1_misfit": t.error_misfit[a],
        "pt2_misfit": second * t.error_misfit[b],
        "hard_misfit": mine @ (pt * t.error_misfit) / (1 + sum_pt2),
        "pt1_beyond_cap": ln(t.pt[a] / pt[a]),
        "pt1_precision": ln(v.information**-0.5 / t.width[a]),
        "blending": ln(0.05 + v.share @ t.nearby / (sums["tracks"] + 0.1) * t.usual_error),
        "jet1_forward": abs(t.eta[a]) - abs(t.eta).mean(),
        "jet2_forward": second * (abs(t.eta[b]) - abs(t.eta).mean()),
    }
    f = {name: ln(1 + value) for name, value in sums.items()}
    f |= {name: value.clip(-3, 3) for name, value in bounded.items()}
    return f | {
        "error": ln(v.information**-0.5 / t.usual_error),
        "probability": ln(1.01 - v.probability),
        "pt1_share": pt1 / pt[a],
        "pt2_share": second * pt2 / pt[b],
        "pt1_closeness": close[np.arange(len(a)), a],
        "opposite_charges": -t.charge[a] * t.charge[b] * second,
        "event_vertices": ln(min(len(v.z), 300)),
        "event_pt": ln(0.01 + sum_pt / pt.sum()),
        "event_mean_pt": ln(pt.mean()),
        "event_hard_tracks": ln(0.002 + (1 - v.share) @ above[5] / (t.n + 50)),
        "event_stray_tracks": ln(0.001 + t.background / v.total @ above[3] / (t.n + 50)),
        "modelled_errors": t.modelled,
        "event_error": np.clip(ln(t.usual_error), -4, 2),
        "event_error_slope": np.clip(t.error_slope, -0.5, 2),
        "event_error_scatter": 3 * min(t.error_scatter, 0.5),
        "event_hardest_tracks": ln(0.0003 + (1 - v.share) @ above[20] / (t.n + 50)),
        "event_eta": min(abs(t.eta).mean(), 4),
        "event_pulls": 3 * ln(t.pulls),
        "event_displaced_tracks": ln(1.005 - t.primary.mean()),
        "jet1_eta": abs(t.eta[a]).clip(max=3),
        "jet2_eta": second * abs(t.eta[b]).clip(max=3),
        "jets_delta_eta": second * gap.clip(max=6),
        "jets_cos_phi": second * cos,
        "jets_mass": ln(1 + mass2) / 2,
        "missing_share": np.hypot(px, py) / (sum_pt + 0.1),
        "recoil": (px * t.cos[a] + py * t.sin[a] - jet1) / (1 + sum_pt - jet1),
        "mean_abs_eta": np.minimum(mean @ abs(t.eta), 3),
        "eta_spread": np.sqrt(np.clip(mean @ t.eta**2 - (mean @ t.eta) ** 2, 0, 9)),
    }


def scores(t, v, f, s, hint_z=np.nan, hint_z_err=np.nan):
    score = special.logsumexp(network(s.ranking[t.tier], f), axis=1)
    score += ln(10) * (f["event_vertices"] == 0)
    if np.isfinite(hint_z + hint_z_err):
        variance, length2 = hint_z_err**2 + 4 / v.information + 0.01, s.beam_length**2
        ratio = stats.norm.pdf(hint_z, v.z, np.sqrt(variance))
        ratio /= stats.norm.pdf(s.beam_length, 0, np.sqrt(variance + length2))
        score += ln(0.01 + ratio)
    return score


def confidence(t, v, best, fitted, probability, s):
    is_best, blending = np.arange(len(v.z)) == best, 4 * (t.coarseness > 1 and len(v.z) > 1)
    error = np.sqrt(max(blending, 1) / v.information)
    error[best] = max(fitted.z_err, np.sqrt(blending / v.information[best]))
    true_z = stats.t(
        4, (v.z - fitted.z) * ~is_best, error * stats.norm.ppf(0.75) / stats.t.ppf(0.75, 4)
    )
    return probability @ (true_z.cdf(s.window) - true_z.cdf(-s.window))


# 5. Association


def owners(t, v, best):
    """Each track's vertex, or -1."""
    listed = v.listed | (np.arange(len(v.z)) == best)
    return np.vstack([t.stray, v.density * listed[:, None]]).argmax(axis=0) - 1


# 6. Fit


def fitted(t, v, k, n_steps, s):
    sinh, zero = np.sinh(t.eta), np.zeros(t.n)
    design = np.array([[-t.sin, t.cos, zero], [-t.cos * sinh, -t.sin * sinh, zero + 1]])
    measured, d0_variance = np.array([t.d0, t.z]), 1 / np.maximum(t.d0_weight, 1e-30)
    cov = np.where(t.cov**2 < 0.95**2 * d0_variance * t.z_err**2, t.cov, 0)
    inverse = np.linalg.inv(np.array([[d0_variance, cov], [cov, t.z_err**2]]).T)
    prior, vertex = np.diag([t.beam_width**-2] * 2 + [1e-6]), np.array([0, 0, v.z[k]])
    for done in range(n_steps):
        residuals = measured - np.einsum("iat,a->it", design, vertex)
        chi2 = np.einsum("it,tij,jt->t", residuals, inverse, residuals)
        own = density(t, vertex[2], v.size[k])
        share = own / (own + (v.total - v.density[k]) / 2) * (abs(t.z - v.z[k]) < t.reach)
        weight = share * t.primary * 9 / (7 + chi2) / (1 + (chi2 / 25) ** 3 * (done >= 3))
        weighted = np.einsum("t,iat,tij->ajt", weight, design, inverse)
        covariance = np.linalg.inv(prior + np.einsum("ajt,jbt->ab", weighted, design))
        pull = np.einsum("ajt,jt->a", weighted, residuals) - prior @ (vertex * [1, 1, 0])
        vertex = vertex + covariance @ pull
    in_z = weight * inverse[:, 1, 1]
    variance = covariance[2, 2] * (1 + in_z @ (1 - share) / (in_z.sum() + 1e-6))
    variance += (s.beam_width / 2) ** 2 * (not t.has_angles)
    x, y, z = vertex
    return Table(x=x, y=y, z=z, z_err=np.sqrt(variance) * s.error_scale, weight=weight)


def stages(given, settings, **hint):
    """All that each stage makes of one event."""
    s = Table(**settings)
    t = filtered(given, s)
    r = Table(tracks=t, candidates=candidates(t, s))
    r.vetting_features = vetting_features(t, r.candidates)
    v = r.vetted = vetted(t, r.candidates, r.vetting_features, s)
    r.ranking_features = ranking_features(t, v)
    score = scores(t, v, r.ranking_features, s, **hint)
    r.signal_probability, best = special.softmax(np.r_[0, score])[1:], score.argmax()
    r.owners = owners(t, v, best)
    r.listed = [k for k in np.argsort(-score) if k == best or k in r.owners]
    r.fits = [fitted(t, v, k, 10 if k == best or s.beam_width >= 0.02 else 1, s) for k in r.listed]
    r.confidence = confidence(t, v, best, r.fits[0], r.signal_probability, s)
    return r
