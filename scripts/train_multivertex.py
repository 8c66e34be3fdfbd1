"""Train the multivertex finder's networks on one simulated detector and many parametric ones.

scripts/events/README.md and scripts/detectors/README.md say how to make the two folders of pools.
This takes a quarter of an hour on one core, and 10 GB.
"""

import argparse
import json
import re
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from training.mixing import PARAMETRIC, SIMULATED, SOFT_KIND, Mixer

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.learners import perceptron, ranking, vetting
from zvertex._finders.multivertex.networks import DEFAULTS_FILE, RANKING, VETTING
from zvertex._finders.registry import method_named

D0 = ("d0", "d0_err", "cov_d0_z0")
# What each tier's input lacks, and how often it lacks z errors as well.
LACKS = {"z": (("phi", *D0), 0.45), "angles": (D0, 0.3), "d0": ((), 0.07)}
MODEL_MISFITS = (0.4, 3.0)  # true errors over the default model's, of tracks that may lack them
METHOD = method_named("multivertex")
COLLISIONS = 700  # in a batch for the vetting, or crowded events would outweigh all others


def tracks_for(tier, batch, rng):
    lacks, without_errors = LACKS[tier]
    # Beyond these misfits, a warning asks for `calibrate`.
    bare = Tracks(batch.offsets, **{name: batch.tracks[name] for name in ("z", "pt", "eta")})
    misfit = np.median(np.r_[batch.tracks["z_err"] / METHOD.z_errors(bare, METHOD.complete({})), 1])
    without_errors *= MODEL_MISFITS[0] < misfit < MODEL_MISFITS[1]
    chances = {"z_err": without_errors, "charge": 0.3, "eta": 0.7 * (tier == "z")}
    lacks += tuple(name for name, chance in chances.items() if rng.random() < chance)
    return Tracks(batch.offsets, **{k: v for k, v in batch.tracks.items() if k not in lacks})


def placeholder(role):
    """Networks for the stages that run before there are any."""
    shapes = ((len(role.features) + 1, 1), (2, 1), (2, role.n_outputs))
    return {tier: role.as_setting([np.zeros(s) for s in shapes], tier) for tier in role.tiers}


def vetting_examples(mixer, settings, n_batches, rng):
    parts = []
    for _ in range(n_batches):
        batch = mixer.batch(100, rng, blur=False, collisions=COLLISIONS)
        truth = batch.vertex_z, batch.vertex_n_tracks
        for tier in (rng.choice(["z", "angles"], p=[0.35, 0.65]), "d0"):
            tracks = tracks_for(tier, batch, rng)
            parts.append(vetting.examples_of(tracks, *truth, settings | batch.settings))
    return map(np.concatenate, zip(*parts, strict=True))


def train_vetting(mixer, settings, effort, rng):
    features, labels, tiers, _ = vetting_examples(mixer, settings, round(6000 * effort), rng)
    for number, tier in enumerate(VETTING.tiers):
        own = features[tiers == number]
        start = perceptron.random_layers(own, (48, 24, VETTING.n_outputs), rng)
        slope, steps = vetting.slope_for(labels[tiers == number]), round(100_000 * effort)
        layers = perceptron.fit(start, own, slope, steps=steps, batch=1024, rate=0.01, decay=3e-6)
        yield tier, VETTING.as_setting(layers, tier)


def ranking_examples(mixer, settings, tiers, n_batches, rng, *, blur):
    parts = {tier: [] for tier in tiers}
    for _ in range(n_batches):
        batch = mixer.batch(60, rng, blur=blur)
        # A soft collision is recorded only for its tracks.
        n_tracks = batch.vertex_n_tracks.values[batch.vertex_n_tracks.offsets[:-1]]
        is_recorded = (n_tracks > 0) | (batch.kind != SOFT_KIND)
        for tier in tiers:
            tracks = tracks_for(tier, batch, rng)
            examples, used = ranking.examples_of(tracks, batch.true_z, settings | batch.settings)
            rows = examples.rows[is_recorded & (used == list(RANKING.tiers).index(tier))]
            parts[tier].append((rows, np.full(len(rows), batch.kind)))
    for tier in tiers:
        rows, kinds = map(np.concatenate, zip(*parts.pop(tier), strict=True))
        yield ranking.Examples(rows), kinds


def calibrated(layers, examples):
    """Two numbers make its odds true on collisions that it never saw, and that are not blurred."""

    def adjusted(numbers):
        last = layers[-1] * np.float32(numbers[0])
        last[-1] += numbers[1]
        return [*layers[:-1], last]

    def loss(numbers):
        return examples.losses(adjusted(numbers)).mean()

    options = {"initial_simplex": [[1, 0], [1.1, 0], [1, 0.5]], "xatol": 0.01, "fatol": 1e-4}
    return adjusted(minimize(loss, [1, 0], method="Nelder-Mead", options=options).x)


def train_ranking(mixer, held, settings, tiers, effort, rng):
    sharp = list(ranking_examples(held, settings, tiers, round(1000 * effort), rng, blur=False))
    blurred = ranking_examples(mixer, settings, tiers, round(8000 * effort), rng, blur=True)
    for tier, (examples, kinds), (check, _) in zip(tiers, blurred, sharp, strict=True):
        start = perceptron.random_layers(examples.features, (48, 24, RANKING.n_outputs), rng)
        layers = perceptron.fit(
            start,
            examples.features,
            examples.slope(kinds, trust=0.3),
            steps=round(18_000 * effort),
            batch=256,
            rate=0.006,
            decay=0.001,
            noise=0.1,
        )
        yield tier, RANKING.as_setting(calibrated(layers, check), tier)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("simulated", type=Path, help="the folder of pool_*.root, from scripts/events")
    add(
        "particles", type=Path, help="the folder of pool_*.npz for training, from scripts/detectors"
    )
    add("-o", "--output", type=Path, help="a settings file to write, instead of the defaults")
    add("--without", choices=SIMULATED | PARAMETRIC, help="leave this process out, to score on it")
    add("--tiers", nargs="+", choices=RANKING.tiers, help="train only these rankings")
    add("--effort", type=float, default=1.0, help="scales the events and the steps")
    add("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if (arguments.without or arguments.tiers) and not arguments.output:
        parser.error("--without and --tiers need --output")

    pools = arguments.simulated, arguments.particles, arguments.without
    mixer, held = Mixer(*pools), Mixer(*pools, is_held=True)
    first, second = np.random.default_rng(arguments.seed).spawn(2)
    settings, learnt = METHOD.complete({}), {}
    if not arguments.tiers:
        settings |= {role.name: placeholder(role) for role in (VETTING, RANKING)}
        learnt["vetting"] = dict(train_vetting(mixer, settings, arguments.effort, first))
        print("trained the vetting", file=sys.stderr)
    tiers = arguments.tiers or list(RANKING.tiers)
    settings |= learnt
    learnt["ranking"] = dict(train_ranking(mixer, held, settings, tiers, arguments.effort, second))
    if arguments.output:
        learnt = {"format_version": 1, "methods": {"multivertex": learnt}}
    # One line for each row of numbers.
    text = re.sub(r"\[[^][{]*\]", lambda row: "".join(row[0].split()), json.dumps(learnt, indent=1))
    (arguments.output or DEFAULTS_FILE).write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
