"""Calibrate the adaptive finder's confidence: calibrate_confidence.py SIMULATED PARTICLES

The two folders of pools are those of train_multivertex.py. The result replaces `calibration` in the
package's adaptive_defaults.json. Run it after derive_defaults.py.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from training.mixing import PARAMETRIC, Mixer

import zvertex
from zvertex._arrays.tracks import Tracks
from zvertex._finders import adaptive
from zvertex._kernels.adaptive import find as kernel
from zvertex._kernels.adaptive.confidence import N_INPUTS, N_UNITS, T_SCALE

# The signals that the score was learnt on, jets, and those that resemble them.
KINDS = [PARAMETRIC[name][1] for name in ("vbfhinv", "zmumu", "ttbar", "jets")]
N_SAMPLES, N_EVENTS = 1200, 200  # each sample is one process on one detector
WITHOUT_ERRORS = 0.15  # of the samples
STIFFNESS, STEPS = 6.0, 600
BALANCE = 10.0  # of each sample's mean confidence against its efficiency; see `fit`
RANKING_WEIGHT = 0.5  # of the candidates that did not win, which `candidates` shows too


def candidates(batch, has_errors):
    """[event, rank, column], with z measured from the truth."""
    arguments = adaptive.kernel_arguments(zvertex.Config().settings("adaptive"))
    tracks = Tracks(batch.offsets, **{name: batch.tracks[name] for name in ("z", "pt", "z_err")})
    errors = tracks.columns["z_err"][: None if has_errors else 0]
    rows = np.empty((len(tracks), arguments[1], kernel.N_COLUMNS + N_INPUTS))
    kernel.adaptive(tracks.offsets, tracks.z, tracks.pt, errors, *arguments, rows)
    rows[:, :, kernel.Z] -= batch.true_z[:, None]
    return rows[~np.isnan(rows[:, 0, kernel.Z])]


def within(window, distance, error):
    """The kernel's chance, and its derivative by the logarithm of the error."""
    chance = slope = 0
    for t in ((window - distance) / (T_SCALE * error), (window + distance) / (T_SCALE * error)):
        u = t / np.sqrt(4 + t * t)
        chance, slope = chance + u * (0.75 - 0.25 * u * u), slope - 0.75 * u * (1 - u * u) ** 2
    return np.maximum(chance, 0), slope


def fit(samples, seed=0):
    """Maximum likelihood of the winner being right, in a narrow window and in a wide one.

    The likelihood alone is content if the mixture of all samples is calibrated. A user has one
    process on one detector, so each sample's squared bias is penalised too.
    """
    rows, sizes = np.concatenate(samples), np.array([len(sample) for sample in samples])
    owners = np.repeat(np.arange(len(samples)), sizes)
    random, n = np.random.default_rng(seed), len(rows)
    present = ~np.isnan(rows[:, :, kernel.Z])
    raw = rows[:, :, kernel.N_COLUMNS :][present]
    low, high = np.quantile(raw, [0.0005, 0.9995], axis=0)
    raw = np.clip(raw, low, high)
    mean, scale = raw.mean(axis=0), np.where(high > low, raw.std(axis=0), 1)
    inputs = np.column_stack([(raw - mean) / scale, np.ones(len(raw))]).astype(np.float32)
    z, errors = np.nan_to_num(rows[:, :, kernel.Z]), np.nan_to_num(rows[:, :, kernel.Z_ERR], nan=1)
    scores = np.where(present, rows[:, :, kernel.SCORE], -np.inf)
    n_members = rows[:, 0, kernel.N_VERTEX_TRACKS]
    n_tracks = 200 * np.exp(rows[:, 0, kernel.N_COLUMNS + 1])
    lone = 2 * np.log(np.maximum(n_members / (n_tracks - n_members + 2) - 1, 1e-30))
    right = present & (abs(z) < np.maximum(1, 3 * errors))
    right = np.column_stack([right, ~right.any(axis=1)])
    narrow = errors[:, :1] * np.exp(random.uniform(-1, 2, (n, 1)))
    windows = (narrow, np.exp(random.uniform(np.log(0.7), np.log(4), (n, 1))))
    n_first = (N_INPUTS + 1) * N_UNITS

    def layers(weights):
        return weights[:n_first].reshape(-1, N_UNITS), weights[n_first:].reshape(-1, 2)

    def loss_and_gradient(weights):
        first, second = layers(weights.astype(np.float32))
        units = inputs @ first
        damping = 1 / (1 + abs(units))
        active, outputs = units * damping, np.zeros((*z.shape, 2))
        outputs[present] = active @ second[:-1] + second[-1]
        logits = np.pad(scores + outputs[:, :, 0], ((0, 0), (0, 1)))
        is_lone = lone > logits[:, 0]
        logits[is_lone, 0] = lone[is_lone]
        chances = softmax(logits, axis=1)
        of_right = (chances * right).sum(axis=1, keepdims=True) + 1e-6
        loss = -RANKING_WEIGHT * np.log(of_right).sum()
        by_chance, by_widening = -RANKING_WEIGHT * right / of_right, 0
        for window in windows:
            hit, slope = within(window, abs(z - z[:, :1]), errors * np.exp(outputs[:, :, 1]))
            stated = (chances[:, :-1] * hit).sum(axis=1, keepdims=True)
            sign = np.where(abs(z[:, :1]) < window, 1, -1)
            likelihood = np.where(sign > 0, stated, 1 - stated) + 1e-4
            biases = np.bincount(owners, (stated - (sign > 0))[:, 0]) / sizes
            loss += BALANCE * sizes @ biases**2 - np.log(likelihood).sum()
            by_stated = 2 * BALANCE * biases[owners, None] - sign / likelihood
            by_chance[:, :-1] += by_stated * hit
            by_widening += by_stated * chances[:, :-1] * slope
        by_logit = chances * (by_chance - (chances * by_chance).sum(axis=1, keepdims=True))
        by_logit[is_lone, 0] = 0
        by_output = np.stack([by_logit[:, :-1], by_widening], axis=2)[present].astype(np.float32)
        by_unit = by_output @ second[:-1].T * damping**2
        parts = (inputs.T @ by_unit, active.T @ by_output, by_output.sum(axis=0))
        gradient = np.concatenate([part.ravel() for part in parts]) + STIFFNESS * weights
        return (loss + STIFFNESS * weights @ weights / 2) / n, gradient / n

    start = random.normal(0, 0.15, n_first + 2 * (N_UNITS + 1))
    options = {"maxiter": STEPS, "maxcor": 30}
    found = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
    first, second = layers(found.x)
    first[:-1] /= scale[:, None]
    first[-1] -= mean @ first[:-1]
    return [float(f"{x:.5g}") for part in (low, high, first, second) for x in part.ravel()]


if __name__ == "__main__":
    mixer, rng = Mixer(*map(Path, sys.argv[1:])), np.random.default_rng(0)
    batches = (mixer.batch(N_EVENTS, rng, blur=False) for _ in range(N_SAMPLES))
    hard = (batch for batch in batches if batch.kind in KINDS)
    samples = [candidates(batch, rng.random() > WITHOUT_ERRORS) for batch in hard]
    samples = [sample for sample in samples if len(sample)]
    defaults = json.loads(adaptive.DEFAULTS_FILE.read_text(encoding="utf-8"))
    text = json.dumps(defaults | {"calibration": "WEIGHTS"}, indent=2)
    text = text.replace('"WEIGHTS"', json.dumps(fit(samples)))
    adaptive.DEFAULTS_FILE.write_text(text + "\n", encoding="utf-8")
    print(f"Learnt from {sum(map(len, samples)):,} events.")
