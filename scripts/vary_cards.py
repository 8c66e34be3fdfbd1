"""Write events of randomly varied detectors, for calibrate_confidence.py: vary_cards.py MODEL OUT

MODEL holds the parametric tracker's detector.py, and its cards and pools in dev/. The events use
only the odd entries of the pools, and the samples for scoring only the even ones.
"""

import importlib
import sys
from pathlib import Path

import numpy as np

N_DETECTORS = 200
CARDS = {"atlas-run3": 0.35, "cms-phase2": 0.3, "l1-trigger": 0.25, "alice-like": 0.1}
MIN_PT = {"l1-trigger": (1.2, 3), "alice-like": (0.2, 0.6)}
BLOCKS = (("vbfhinv", 0), ("vbfhinv", 50), ("zmumu", 0), ("zmumu", 50), ("ttbar", 0))


def vary(card, random):
    def log_uniform(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def scale(section, key, factor):
        card[section][key] = (np.array(card[section][key]) * factor).tolist()

    name = card["name"]
    card.pop("timing", None)
    min_pt = log_uniform(*MIN_PT.get(name, (0.4, 1.5)))
    usual = (2.4, 4) if name == "cms-phase2" else (2.2, 2.7)
    eta = random.uniform(*((0.9, 4) if random.random() < 0.3 else usual))
    eta_range = [random.uniform(1.5, 2.2), 4] if random.random() < 0.12 else [-eta, eta]
    card["acceptance"].update(min_pt=min_pt, eta_range=eta_range)
    pileup = log_uniform(2, 60) if random.random() < 0.3 else random.uniform(30, 250)
    card["beam"].update(pileup=min(pileup, 400 * min_pt), sigma_z=random.uniform(28, 62))
    coarseness = log_uniform(*((0.4, 1.6) if name == "l1-trigger" else (0.5, 3)))
    for key in ("z_constant", "z_scattering"):
        scale("resolution", key, coarseness * log_uniform(0.6, 1.6))
    card["faults"].update(
        fakes=0 if random.random() < 0.15 else log_uniform(0.002, 0.12),
        fake_pt_index=random.uniform(1, 2.6),
        tail_share=log_uniform(0.01, 0.12),
        true_over_stated=log_uniform(0.95, 1.35),
        duplicates=log_uniform(0.001, 0.03),
    )
    scale("efficiency", "hadron", random.uniform(0.8, 1.04))


if __name__ == "__main__":
    model, out = map(Path, sys.argv[1:])
    sys.path.insert(0, str(model))
    detector = importlib.import_module("detector")
    for seed in range(N_DETECTORS):
        random = np.random.default_rng(seed)
        name = list(CARDS)[random.choice(len(CARDS), p=list(CARDS.values()))]
        card = detector.load_card(model / "dev" / "cards" / f"{name}.toml")
        vary(card, random)
        events = 50 * int(random.integers(10)) + np.arange(50)
        parts = (detector.build(card, process, events + at, seed, 1) for process, at in BLOCKS)
        detector.write(out / f"{seed}.root", card, parts)
