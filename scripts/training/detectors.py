"""Parametric detectors drawn at random, and the tracks that they make of Pythia's collisions."""

from pathlib import Path

import numpy as np
from detectors import detector as model

from training.collisions import FIELDS, Pool, Tracks
from training.faults import log_uniform

ETAS = np.linspace(0, 5, 11)
# The chance of each shape, and the ranges of its |η| limit and of its pT threshold in GeV.
SHAPES = {
    "narrow": (0.08, (0.8, 1.6), (0.15, 0.8)),
    "central": (0.36, (2.0, 2.8), (0.35, 1.1)),
    "wide": (0.22, (3.0, 4.3), (0.4, 1.1)),
    "forward": (0.16, (4.0, 5.0), (0.15, 0.7)),
    "coarse": (0.18, (1.5, 2.8), (1.0, 3.0)),
}
DIRTY_SHARE = 0.3


def random_card(rng, shape=None):
    """What scripts/detectors/cards hold, without the pile-up and without time."""
    shape = shape or rng.choice(list(SHAPES), p=[chance for chance, _, _ in SHAPES.values()])
    _, etas, pts = SHAPES[shape]
    limit, min_pt = rng.uniform(*etas), log_uniform(rng, *pts)
    is_forward = shape == "forward"
    forward_pt = min_pt * rng.choice([1, rng.uniform(0.4, 1)]) if shape == "wide" else min_pt
    first_layer = rng.uniform(5, 15) if is_forward else rng.uniform(15, 45)
    return {
        "beam": {
            "x": 0,
            "y": 0,
            "sigma_xy": log_uniform(rng, 0.006, rng.choice([0.016, 0.05])),
            "sigma_z": rng.uniform(28, 62),
            "sigma_t": 0,
        },
        "acceptance": {
            "field": rng.uniform(0, 4),
            "eta_range": [rng.uniform(1.5, 2.6) if is_forward else -limit, limit],
            "eta": [1.8, 2.4],
            "min_pt": [min_pt, max(forward_pt, model.MIN_PT)],
            "max_z": np.inf,
            "max_d0": log_uniform(rng, 1, 10),
        },
        "efficiency": {
            "eta": [0, limit],
            "hadron": [rng.uniform(0.8, 0.99), rng.uniform(0.6, 0.95)],
            "muon": rng.uniform(0.93, 1),
            "turn_on": min_pt * rng.uniform(0.2, 1),
            "max_radius": log_uniform(rng, 30, 300),
        },
        "resolution": _resolution(shape, rng) | {"first_layer": first_layer},
        "material": {
            "rate": log_uniform(rng, 0.005, 0.1),
            "radii": list(first_layer * rng.uniform([0.6, 0.9, 1.3], [0.9, 1.1, 2.5])),
        },
        "faults": _faults(rng),
    }


def _resolution(shape, rng):
    cosh, scattering = np.cosh(ETAS), log_uniform(rng, 0.015, 0.1)
    d0_constant, d0_scattering = log_uniform(rng, 0.004, 0.03), scattering
    d0_scattering *= cosh ** rng.uniform(0.3, 0.6)
    z_constant = log_uniform(rng, 0.006, 0.09) * np.hypot(1, cosh / log_uniform(rng, 1.5, 8))
    z_scattering = scattering * rng.uniform(0.9, 1.8) * cosh ** rng.uniform(1.2, 1.6)
    if shape == "forward":  # discs, which a track crosses squarely
        d0_scattering = log_uniform(rng, 0.008, 0.04) * (cosh / 4) ** rng.uniform(0, 0.4)
        z_constant = d0_constant * cosh ** rng.uniform(0.7, 1.1)
        z_scattering = d0_scattering * cosh
    if shape == "coarse":
        z_constant = log_uniform(rng, 0.12, 2) * cosh ** rng.uniform(0.2, 1)
        z_scattering = z_constant * log_uniform(rng, 0.3, 2) * cosh ** rng.uniform(0, 0.7)
        d0_constant, d0_scattering = z_constant[0] * rng.uniform(0.1, 0.5), 2 * d0_scattering
    return {
        "eta": ETAS,
        "d0_constant": d0_constant,
        "d0_scattering": list(d0_scattering),
        "z_constant": list(z_constant),
        "z_scattering": list(z_scattering),
        "pt_constant": list(log_uniform(rng, 0.005, 0.02) * cosh ** rng.uniform(0, 0.7)),
        "pt_slope": log_uniform(rng, 1e-4, 1e-3),
        "jitter": rng.uniform(0, 0.3),
        "no_first_hit": rng.uniform(0, 0.12),
        "no_first_hit_factor": rng.uniform(1, 2.5),
        "z_step": 0,
    }


def _faults(rng):
    is_dirty = rng.random() < DIRTY_SHARE
    return {
        "true_over_stated": log_uniform(rng, 0.9, 1.7 if is_dirty else 1.2),
        "tail_share": rng.uniform(0, 0.18 if is_dirty else 0.07),
        "tail_factor": rng.uniform(2, 6 if is_dirty else 4),
        "duplicates": log_uniform(rng, 0.001, 0.08 if is_dirty else 0.02),
        "fakes": log_uniform(rng, *((0.015, 0.2) if is_dirty else (0.0005, 0.03))),
        "fake_pt_index": rng.uniform(1.0, 2.8),
        "fake_d0": log_uniform(rng, 0.1, 1.5),
    }


class _Dice:
    """In place of the model's own, which are repeatable one by one and slower."""

    def __init__(self, rng):
        self.rng = rng

    def uniform(self, _purpose, identity):
        return np.maximum(self.rng.random(len(identity), np.float32), 1e-8)  # never 0 or 1

    def normal(self, _purpose, identity):
        return self.rng.standard_normal(len(identity), np.float32)


def particle_pool(folder, process):
    counts, particles = model.load_pool(Path(folder), process)
    particles = {k: v.astype("f4") if v.dtype == float else v for k, v in particles.items()}
    return Pool(Tracks(particles, np.repeat(np.arange(len(counts)), counts)), len(counts))


def tracks_of(pool, n, card, rng, *, blur):
    """n collisions at the origin. Fakes lie anywhere along the beam."""
    drawn = pool.draw(n, rng)
    p, owner = drawn.columns, drawn.owner
    mirror, turn = rng.choice(np.float32([-1, 1]), n)[owner], rng.uniform(0, 2 * np.pi, n)
    p |= {"eta": p["eta"] * mirror, "z": p["z"] * mirror, "owner": owner}
    if blur:
        p = _blurred(p, n, rng)
    low, high = card["acceptance"]["eta_range"]
    is_near = (p["pt"] > 0.9 * min(card["acceptance"]["min_pt"])) & (p["eta"] > low)
    p = model.take(p, np.flatnonzero(is_near & (p["eta"] < high)))
    p |= {"id": p["owner"] << 32, "radius": np.hypot(p["x"], p["y"])}
    dice = _Dice(rng)
    p = model.to_perigee(card, model.join(p, model.secondaries(card, p, dice)))
    track, owner = model.measure(card, model.reconstruct(card, p, dice), dice)
    tracks = Tracks({}, owner).but(**{name: track[name] for name in FIELDS})
    return tracks.but(
        phi=tracks.phi + turn[owner],
        is_real=track["origin"] <= model.DECAY,
        is_adrift=track["origin"] == model.FAKE,
    )


def _blurred(p, n, rng):
    """Each collision as it might have come out instead, so that none is learnt by heart."""
    jitter = 0.15 * rng.standard_normal((3, len(p["pt"])), np.float32)
    scale, boost = rng.normal(0, [[0.08], [0.4]], (2, n)).astype("f4").take(p["owner"], axis=1)
    turn = jitter[1:] / np.maximum(p["pt"], 0.5) * (p["origin"] == model.PROMPT)
    eta = p["eta"] + turn[1] + boost
    return p | {
        "pt": p["pt"] * np.exp(scale + jitter[0]),
        "phi": p["phi"] + turn[0],
        "eta": eta,
        "z": p["z"] + np.hypot(p["x"], p["y"]) * (np.sinh(eta) - np.sinh(p["eta"])),
    }
