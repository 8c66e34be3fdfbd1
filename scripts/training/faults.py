"""What real tracking does wrong. Each fault draws its own strength and shape for a batch of events.

A fault takes and returns tracks that are still about their own vertex. A fake track's owner only
names its event; its `is_real` column is 0.
"""

import numpy as np


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _with_pt(tracks, pt, errors_follow, offsets_follow):
    """Tracks of another pT. Errors that follow it give away nothing about the change."""
    ratio = np.sqrt((1 / pt**2 + 1 / 5**2) / (1 / tracks.pt**2 + 1 / 5**2))
    errors, offsets = np.where(errors_follow, ratio, 1), np.where(offsets_follow, ratio, 1)
    return tracks.but(
        pt=pt,
        z=tracks.z * offsets,
        d0=tracks.d0 * offsets,
        z_err=tracks.z_err * errors,
        d0_err=tracks.d0_err * errors,
        cov_d0_z0=tracks.cov_d0_z0 * errors**2,
    )


def _some(tracks, share, rng):
    return rng.random(len(tracks)) < share


def fakes(tracks, rng):
    """Random combinations of hits: anywhere along the beam, with a hard spectrum."""
    donors = tracks[_some(tracks, log_uniform(rng, 0.003, 0.05), rng)]
    n = len(donors)
    pt = np.minimum(0.9 * rng.random(n) ** (-1 / rng.uniform(0.7, 2.0)), 2000)
    fake = _with_pt(donors, pt, rng.random() < 0.5, False)
    return tracks + fake.but(
        z=rng.normal(0, 70, n),
        d0=rng.normal(0, log_uniform(rng, 0.1, 3.0), n),
        phi=rng.uniform(0, 2 * np.pi, n),
        is_real=np.zeros(n),
    )


def pt_tails(tracks, rng):
    """Tracks that look straighter than they are."""
    is_hit = _some(tracks, log_uniform(rng, 0.0005, 0.008), rng)
    hit = tracks[is_hit]
    factor = log_uniform(rng, 1.5, log_uniform(rng, 10, 300), len(hit))
    errors_follow = _some(hit, rng.choice([0.0, 0.3, 1.0], p=[0.4, 0.3, 0.3]), rng)
    offsets_follow = errors_follow & (rng.random() < 0.3)
    return tracks[~is_hit] + _with_pt(hit, hit.pt * factor, errors_follow, offsets_follow)


def duplicates(tracks, rng):
    copies = tracks[_some(tracks, rng.uniform(0, 0.03), rng)]
    blur = rng.normal(0, 0.5, (3, len(copies)))
    return tracks + copies.but(
        z=copies.z + blur[0] * copies.z_err,
        d0=copies.d0 + blur[1] * copies.d0_err,
        pt=copies.pt * np.exp(0.1 * blur[2]),
        is_real=np.zeros(len(copies)),
    )


def lost_tracks(tracks, rng):
    return tracks[~_some(tracks, rng.uniform(0, 0.2), rng)]


def wrong_errors(tracks, rng):
    of_z, of_d0 = log_uniform(rng, 0.55, 2.0) * log_uniform(rng, 0.85, 1.18, 2)
    return tracks.but(
        z_err=tracks.z_err * of_z,
        d0_err=tracks.d0_err * of_d0,
        cov_d0_z0=tracks.cov_d0_z0 * of_z * of_d0,
    )


def collapsed_errors(tracks, rng):
    is_hit = _some(tracks, rng.uniform(0, 0.03), rng)
    factor = np.where(is_hit, log_uniform(rng, 1e-4, 0.5, len(tracks)), 1)
    return tracks.but(z_err=tracks.z_err * factor, cov_d0_z0=tracks.cov_d0_z0 * factor)


def other_resolution(tracks, rng):
    scale = log_uniform(rng, 0.5, 3.0)
    scaled = {name: tracks.columns[name] * scale for name in ("z", "d0", "z_err", "d0_err")}
    return tracks.but(**scaled, cov_d0_z0=tracks.cov_d0_z0 * scale**2)


def higher_threshold(tracks, rng):
    return tracks[tracks.pt > rng.uniform(1.0, 2.0)]


def lower_threshold(tracks, rng):
    """The pools stop at 0.9 GeV, so softer tracks are made from those just above."""
    least = rng.uniform(0.3, 0.7)
    soft = tracks[np.repeat(np.flatnonzero(tracks.pt < 1.5), 4)]
    soft = soft[_some(soft, 0.9 - least, rng)]
    n = len(soft)
    soft = soft.but(z=rng.normal(0, soft.z_err), d0=rng.normal(0, soft.d0_err))
    soft = _with_pt(soft, rng.uniform(least, 0.9, n), True, True)
    return tracks + soft.but(phi=rng.uniform(0, 2 * np.pi, n))


# Each with its chance in a batch that has faults at all. A parametric detector has its own as well.
OF_SIMULATED = (
    (lower_threshold, 0.12),
    (higher_threshold, 0.12),
    (lost_tracks, 0.25),
    (other_resolution, 0.25),
    (pt_tails, 0.7),
    (fakes, 0.7),
    (duplicates, 0.2),
    (wrong_errors, 0.2),
)
OF_PARAMETRIC = ((pt_tails, 0.12), (wrong_errors, 0.1), (collapsed_errors, 0.05))


def with_some(faults, tracks, rng):
    for fault, chance in faults:
        if rng.random() < chance:
            tracks = fault(tracks, rng)
    return tracks
