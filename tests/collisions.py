"""Collisions whose vertices are known in three dimensions, and the sample with full tracks."""

import functools

import numpy as np
from helpers import DATA

import zvertex

QUANTITIES = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")


@functools.cache
def sample():
    return zvertex.read(DATA / "vbfhinv_mu60.root")


def tracks(events, names=QUANTITIES):
    return {name: events[name] for name in names}


def collision(random, n, z=0.0, x=0.0, y=0.0, hardness=0.6, correlation=0.0):
    eta, phi = random.uniform(-2.5, 2.5, n), random.uniform(-np.pi, np.pi, n)
    pt = 0.9 + random.exponential(hardness, n)
    z_err = np.hypot(0.02, 0.05 / pt * np.cosh(eta) ** 1.5)
    d0_err = np.hypot(0.012, 0.055 / pt * np.cosh(eta) ** 0.5)
    first, second = random.normal(size=(2, n))
    z_pull = correlation * first + np.sqrt(1 - correlation**2) * second
    return {
        "z": z - (x * np.cos(phi) + y * np.sin(phi)) * np.sinh(eta) + z_pull * z_err,
        "pt": pt,
        "z_err": z_err,
        "eta": eta,
        "phi": phi,
        "d0": y * np.cos(phi) - x * np.sin(phi) + first * d0_err,
        "d0_err": d0_err,
        "cov_d0_z0": correlation * z_err * d0_err,
        "charge": random.choice([-1.0, 1.0], n),
    }


def overlaid(*collisions):
    return {name: np.concatenate([each[name] for each in collisions]) for name in QUANTITIES}


def with_beam_at(events, x, y):
    cos, sin = np.cos(events.phi), np.sin(events.phi)
    z = events.z - (x * cos + y * sin) * np.sinh(events.eta)
    return tracks(events) | {"z": z, "d0": events.d0 + y * cos - x * sin}


def core(values):
    values = np.asarray(values)
    return 1.4826 * np.median(np.abs(values - np.median(values)))


def efficiency_and_core(z, truth):
    misses = np.asarray(z - truth)
    return np.mean(abs(misses) < 1), core(misses[abs(misses) < 1])
