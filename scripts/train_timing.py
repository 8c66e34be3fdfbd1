"""Train the network that vets vertices in z and t, and write it into the package.

It learns from the training pools, in detectors and timing layers that are drawn at random.
Each pass finds candidates with the last pass's network, which decides what later rounds see.
"""

import argparse
import json
from pathlib import Path

import awkward as ak
import numpy as np
from detectors import detector as model
from training import detectors

from zvertex._arrays.tracks import tracks_of
from zvertex._evaluate.learners import perceptron
from zvertex._finders.finder import Finder
from zvertex._finders.multivertex import timing
from zvertex._finders.multivertex.run import run
from zvertex._kernels.timing.vetting import FEATURES

SHAPES = {"wide": 0.7, "central": 0.3}  # the chances of the detectors that get timing layers
PROCESSES = ("vbfhinv", "zmumu", "ttbar")
COLLISIONS = 1500  # in each detector
WINDOW = 0.3  # mm: a candidate this near to a collision may be that collision
WIDTHS, STEPS, PASSES = (18, 12), 20000, 2
TIMED_TRACKS, SIZE = FEATURES.index("timed_tracks"), FEATURES.index("size")


def random_card(folder, rng):
    card = detectors.random_card(rng, rng.choice(list(SHAPES), p=list(SHAPES.values())))
    card |= {"name": "timed", "folder": folder}
    limit = card["acceptance"]["eta_range"][1]
    ranges = ([0, limit], [0, 0.75 * limit], [0, 1.5], [0.15 * limit, limit])
    card["beam"] |= {
        "pileup": float(rng.choice([rng.uniform(0, 30), rng.uniform(30, 250)], p=[0.15, 0.85])),
        "sigma_t": rng.uniform(0.12, 0.25),
        "slope_x": 0,
        "slope_y": 0,
    }
    card["timing"] = {
        "abs_eta_range": ranges[rng.choice(4, p=[0.35, 0.4, 0.15, 0.1])],
        "resolution": np.exp(rng.uniform(np.log(0.018), np.log(0.07))),
        "share": rng.uniform(0.5, 1),
        "wrong": rng.uniform(0, 0.12),
        "wrong_sigma": rng.uniform(0.2, 0.5),
        "wrong_mass": rng.random() < 0.9,
        "radius": rng.uniform(900, 1300),
        "half_length": rng.uniform(2700, 3600),
    }
    return card


def random_sample(folder, rng):
    """Tracks, some of their quantities missing or misstated, and the true vertices."""
    card = random_card(folder, rng)
    n_events = min(int(COLLISIONS / (1 + card["beam"]["pileup"])), 100)
    first, seed = rng.integers(400), rng.integers(2**31)
    events = model.build(card, rng.choice(PROCESSES), first + np.arange(n_events), seed, seed % 2)
    names = ["z", "pt", "z_err", "eta", "phi", "charge", "t", "t_err"]
    names += ["d0", "d0_err"] * (rng.random() < 0.85) + ["path_length"] * (rng.random() < 0.8)
    given = {name: events["track"][name] for name in names}
    given["t_err"] = given["t_err"] / rng.uniform(0.85, 1.25)
    return tracks_of(**given)[0], events["true_vertex"]


def are_real(rows, true):
    """Pair one round's candidates with collisions, best fitting first, by z, t and size."""
    true_z, true_t, n = (ak.to_numpy(true[name]) for name in ("z", "t", "n_tracks"))
    i, j = np.nonzero((abs(rows[:, 1:2] - true_z) < WINDOW) & (n > 0))
    features, log_n = rows[i, 3:], np.log(n[j])
    weight = np.minimum(np.exp(features[:, TIMED_TRACKS]) - 0.3, 4) / 2
    in_z = ((rows[i, 1] - true_z[j]) / (WINDOW / 3)) ** 2
    in_t = np.minimum(weight * ((rows[i, 2] - true_t[j]) / 0.04) ** 2, 12)
    cost = in_z + in_t - log_n - 2 * np.minimum(features[:, SIZE], log_n)
    is_real, is_taken = np.zeros(len(rows), bool), np.zeros(len(n), bool)
    for pair in np.argsort(cost):
        if not is_real[i[pair]] and not is_taken[j[pair]]:
            is_real[i[pair]] = is_taken[j[pair]] = True
    return is_real


def examples(tracks, true):
    found = run(tracks, Finder.of("multivertex", None).settings, ("signal", "time_features"))
    ends = np.cumsum(found.of_times("n_candidates").astype(int))
    for rows, collisions in zip(np.split(found.timed.features, ends[:-1]), true, strict=True):
        for done in np.unique(rows[:, 0]):
            own = rows[rows[:, 0] == done]
            yield own[:, 3:].astype(np.float32), are_real(own, collisions)


def install(layers):
    network = timing.TIME_VETTING.as_setting(layers, "time")
    rows = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in network.items()]
    timing.NETWORK_FILE.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
    timing.time_network.cache_clear()


def by_gain():
    """A network to start from, whose odds are the cube of a quarter of the gain."""
    first = np.zeros((len(FEATURES) + 1, 1))
    first[FEATURES.index("gain")], first[-1] = 3, 10 - 3 * np.log(4)
    return [first, np.array([[1], [0]]), np.array([[1], [-10]])]


def fit(features, is_real, rng):
    def slope(outputs, chosen):
        return 1 / (1 + np.exp(-outputs)) - is_real[chosen, None]

    start = perceptron.random_layers(features, (*WIDTHS, 1), rng)
    return perceptron.fit(start, features, slope, steps=STEPS, batch=512, rate=0.01, decay=1e-4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the training pools")
    parser.add_argument("--detectors", type=int, default=600)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    samples = [random_sample(arguments.folder, rng) for _ in range(arguments.detectors)]
    install(by_gain())
    for _ in range(PASSES):
        parts = [part for sample in samples for part in examples(*sample)]
        features, is_real = map(np.concatenate, zip(*parts, strict=True))
        install(fit(features, is_real, rng))
        print(f"{len(is_real):,} candidates, {is_real.mean():.1%} of them real")


if __name__ == "__main__":
    main()
