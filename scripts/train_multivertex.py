"""Train the multivertex finder's networks on the odd entries of the pools of collisions.

scripts/events/README.md says how to make the pools. This takes ten minutes on one core and 4 GB.
"""

import argparse
import json
import re
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from training.mixing import PROCESSES, Mixer

from zvertex._arrays.tracks import Tracks
from zvertex._evaluate.learners import perceptron, ranking, vetting
from zvertex._finders.multivertex.networks import DEFAULTS_FILE, RANKING, VETTING
from zvertex._finders.registry import method_named

D0 = ("d0", "d0_err", "cov_d0_z0")
# What each tier's input lacks, and how often it lacks z errors as well.
LACKS = {"z": (("phi", *D0), 0.3), "angles": (D0, 0.15), "d0": ((), 0.05)}
# The calibration sees the collisions of the training, which flatters the networks with many inputs.
CAUTION = {"z": 1.0, "angles": 0.955, "d0": 0.955}


def tracks_for(tier, batch, rng):
    lacks, without_errors = LACKS[tier]
    chances = {"z_err": without_errors, "charge": 0.3, "eta": 0.7 * (tier == "z")}
    lacks += tuple(name for name, chance in chances.items() if rng.random() < chance)
    return Tracks(batch.offsets, **{k: v for k, v in batch.tracks.items() if k not in lacks})


def placeholder(role):
    """Networks for the stages that run before there are any."""
    shapes = ((len(role.features) + 1, 1), (2, 1), (2, role.n_outputs))
    return {tier: role.as_setting([np.zeros(s) for s in shapes], tier) for tier in role.tiers}


def train_vetting(mixer, settings, effort, rng):
    parts = []
    for _ in range(round(3000 * effort)):
        batch = mixer.batch(20, rng, blur=False)
        for tier in (rng.choice(["z", "angles"]), "d0"):
            tracks = tracks_for(tier, batch, rng)
            parts.append(
                vetting.examples_of(tracks, batch.vertex_z, batch.vertex_n_tracks, settings)
            )
    features, labels, tiers, _ = map(np.concatenate, zip(*parts, strict=True))
    for number, tier in enumerate(VETTING.tiers):
        own = features[tiers == number]
        start = perceptron.random_layers(own, (48, 24, VETTING.n_outputs), rng)
        slope, steps = vetting.slope_for(labels[tiers == number]), round(25_000 * effort)
        layers = perceptron.fit(start, own, slope, steps=steps, batch=1024, rate=0.01, decay=3e-6)
        yield tier, VETTING.as_setting(layers, tier)


def ranking_examples(mixer, settings, tiers, n_batches, rng, *, blur):
    parts = {tier: [] for tier in tiers}
    for _ in range(n_batches):
        batch = mixer.batch(50, rng, blur=blur)
        for tier in tiers:
            tracks = tracks_for(tier, batch, rng)
            examples, used = ranking.examples_of(tracks, batch.true_z, settings)
            rows = examples.rows[used == list(RANKING.tiers).index(tier)]
            parts[tier].append((rows, np.full(len(rows), batch.kind)))
    for tier in tiers:
        rows, kinds = map(np.concatenate, zip(*parts.pop(tier), strict=True))
        yield ranking.Examples(rows), kinds


def calibrated(layers, examples, caution):
    """Blurred events and weight decay leave a network too modest. Two numbers put that right."""

    def adjusted(numbers):
        last = layers[-1] * np.float32(numbers[0])
        last[-1] += numbers[1]
        return [*layers[:-1], last]

    def loss(numbers):
        return examples.losses(adjusted(numbers)).mean()

    options = {"initial_simplex": [[1, 0], [1.1, 0], [1, 0.5]], "xatol": 0.01, "fatol": 1e-4}
    return adjusted(caution * minimize(loss, [1, 0], method="Nelder-Mead", options=options).x)


def train_ranking(mixer, settings, tiers, effort, rng):
    sharp = list(ranking_examples(mixer, settings, tiers, round(500 * effort), rng, blur=False))
    blurred = ranking_examples(mixer, settings, tiers, round(4000 * effort), rng, blur=True)
    for tier, (examples, kinds), (check, _) in zip(tiers, blurred, sharp, strict=True):
        start = perceptron.random_layers(examples.features, (48, 24, RANKING.n_outputs), rng)
        layers = perceptron.fit(
            start,
            examples.features,
            examples.slope(kinds, trust=0.7),
            steps=round(4000 * effort),
            batch=512,
            rate=0.006,
            decay=0.003,
            noise=0.1,
        )
        yield tier, RANKING.as_setting(calibrated(layers, check, CAUTION[tier]), tier)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("pools", type=Path, help="the folder of pool_*.root")
    add("-o", "--output", type=Path, help="a settings file to write, instead of the defaults")
    add("--without", choices=PROCESSES, help="leave this process out, to score on it afterwards")
    add("--tiers", nargs="+", choices=RANKING.tiers, help="train only these rankings")
    add("--effort", type=float, default=1.0, help="scales the events and the steps")
    add("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if (arguments.without or arguments.tiers) and not arguments.output:
        parser.error("--without and --tiers need --output")

    mixer, rng = Mixer(arguments.pools, arguments.without), np.random.default_rng(arguments.seed)
    settings, learnt = method_named("multivertex").complete({}), {}
    if not arguments.tiers:
        settings |= {role.name: placeholder(role) for role in (VETTING, RANKING)}
        learnt["vetting"] = dict(train_vetting(mixer, settings, arguments.effort, rng))
        print("trained the vetting", file=sys.stderr)
    tiers = arguments.tiers or list(RANKING.tiers)
    learnt["ranking"] = dict(train_ranking(mixer, settings | learnt, tiers, arguments.effort, rng))
    if arguments.output:
        learnt = {"format_version": 1, "methods": {"multivertex": learnt}}
    # One line for each row of numbers.
    text = re.sub(r"\[[^][{]*\]", lambda row: "".join(row[0].split()), json.dumps(learnt, indent=1))
    (arguments.output or DEFAULTS_FILE).write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
