"""The tables of docs/accuracy.md: python scripts/accuracy.py FOLDER

FOLDER holds the four full samples. Every event is scored by settings made without it: in each of
five folds even the adaptive finder's defaults are derived afresh from the other four.
"""

import sys
import warnings
from collections import defaultdict

import awkward as ak
import numpy as np
from derive_defaults import derive
from samples import NAMES, load, with_fakes

import zvertex
from zvertex._evaluate.scores.core_width import core_width
from zvertex._evaluate.scores.signal import difference

FOLDS = 5
FAKED = "ttbar_mu20 + fake"
MODES = ("fsmw", "histmw", "epdfmw", "fasthisto")
CONFIDENCE_EDGES = [0, 0.2, 0.4, 0.6, 0.8, 0.95, 1.01]


def split(events, fold):
    held_out = np.arange(len(events)) % FOLDS == fold
    return events[~held_out], events[held_out]


def cross_validate(samples):
    """Held-out vertices by row label and sample, each with its residual."""
    found = defaultdict(lambda: defaultdict(list))
    for fold in range(FOLDS):
        defaults = {"adaptive": derive([split(samples[name], fold)[0] for name in NAMES])}
        for name, events in samples.items():
            train, test = split(events, fold)
            bare = train[["z", "pt", "truth"]]
            modes = zvertex.tune(train, methods=MODES, objective="efficiency", tune_weights=True)
            runs = {
                "adaptive, tuned": zvertex.tune(train, methods=["adaptive"], config=defaults),
                "adaptive, untuned": defaults,
                "adaptive, no z errors, tuned": zvertex.tune(
                    bare, methods=["adaptive"], config=defaults
                ),
                "adaptive, no z errors, untuned": defaults,
                **{f"{mode}, tuned": modes for mode in MODES},
                **{f"{mode}, untuned": None for mode in MODES},
                "fasthisto, untuned, pT²": {"fasthisto": {"power": 2}},
            }
            for label, config in runs.items():
                z_err = None if "no z errors" in label else test.z_err
                method = label.partition(",")[0]
                vertices = zvertex.find(test.z, test.pt, z_err, method=method, config=config)
                found[label][name].append(ak.with_field(vertices, vertices.z - test.truth, "miss"))
            found["AMVF"][name].append(ak.zip({"miss": test.amvf_z - test.truth}))
    return {
        label: {name: ak.concatenate(parts) for name, parts in by_sample.items()}
        for label, by_sample in found.items()
    }


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def report(found):
    misses = {
        label: {name: ak.to_numpy(v.miss).astype(float) for name, v in by_sample.items()}
        for label, by_sample in found.items()
    }
    rows, cores = [], []
    for label in sorted(misses, key=lambda label: label != "AMVF"):
        shares = {name: 100 * np.mean(np.abs(m) <= 1) for name, m in misses[label].items()}
        pairs = [difference(misses[label][name], misses["AMVF"][name], 1.0) for name in NAMES]
        gain = 100 * np.mean([pair.efficiency_difference for pair in pairs])
        error = 100 * np.linalg.norm([pair.efficiency_difference_error for pair in pairs]) / 4
        mean = np.mean([shares[name] for name in NAMES])
        cells = [f"{shares[name]:.2f}" for name in NAMES]
        fake = "" if label == "AMVF" else f"{shares[FAKED]:.2f}"
        rows.append([label, *cells, f"{mean:.2f}", f"{gain:+.2f} ± {error:.2f}", fake])
        cores.append([label, *(f"{pair.core_resolution_ratio:.2f}" for pair in pairs)])
    table("Efficiency, %", ["method", *NAMES, "mean", "less AMVF", FAKED], rows)
    table("Core resolution over AMVF's", ["method", *NAMES], cores[1:])

    adaptive = [label for label in found if label.startswith("adaptive")]
    rows = []
    for label in adaptive:
        right = [found[label][name][abs(found[label][name].miss) <= 1] for name in NAMES]
        rows.append(
            [label, *(f"{core_width(ak.to_numpy(v.miss / v.z_err))[0]:.2f}" for v in right)]
        )
    table("Core width of the pulls", ["method", *NAMES], rows)

    rows = []
    for label in adaptive[:2]:
        pooled = {"all four": ak.concatenate([found[label][name] for name in NAMES])}
        for name, vertices in (pooled | {n: found[label][n] for n in NAMES[1:3]}).items():
            bins = np.digitize(vertices.confidence, CONFIDENCE_EDGES) - 1
            parts = [vertices[bins == at] for at in range(len(CONFIDENCE_EDGES) - 1)]
            rows.append([label, name, *map(calibration, parts)])
    edges = [f"from {100 * low:.0f}%" for low in CONFIDENCE_EDGES[:-1]]
    table("Mean confidence / share right (events)", ["method", "sample", *edges], rows)


def calibration(vertices):
    if len(vertices) < 30:
        return "-"
    stated, observed = ak.mean(vertices.confidence), ak.mean(abs(vertices.miss) <= 1)
    return f"{100 * stated:.1f} / {100 * observed:.1f} ({len(vertices)})"


if __name__ == "__main__":
    warnings.simplefilter("ignore", zvertex.ZvertexWarning)
    full = {name: load(sys.argv[1], name) for name in NAMES}
    report(cross_validate(full | {FAKED: with_fakes(full["ttbar_mu20"], seed=100)}))
