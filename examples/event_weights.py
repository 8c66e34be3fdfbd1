"""Tune and compare on weighted events, a part of them with negative weights as at NLO."""

from pathlib import Path

import awkward as ak
import numpy as np

import zvertex

FILE = Path(__file__).parent.parent / "data" / "vbfhinv_mu20.root"

# From a file, the weight is an expression, such as "genWeight * puWeight".
tuned = zvertex.tune(
    FILE,
    methods=["adaptive"],
    weight="where(event % 16 == 0, -1, 1) * n_pileup",
    cut="event % 2 == 0",
)
print(tuned)

# In records, it is the field `weight`.
events = zvertex.read(FILE, cut="event % 2 == 1")
signs = np.random.default_rng(0).choice([-1.0, 1.0], len(events), p=[0.1, 0.9])
comparison = zvertex.compare(
    ak.with_field(events, signs, "weight"), methods=["adaptive", "fsmw"], config=tuned
)
print(comparison)
scores = comparison.scores["adaptive"]
print(f"efficiency {scores.efficiency:.3f} on {comparison.n_effective:.0f} effective events")
