"""The four full samples, as the other scripts use them. data/README.md describes them."""

from pathlib import Path

import awkward as ak
import numpy as np
import uproot

NAMES = ("ttbar_mu20", "vbfhinv_mu20", "zmumu_mu60", "ttbar_mu200")
_BRANCHES = {"z": "track_z", "pt": "track_pt", "z_err": "track_z_err", "truth": "true_z"}


def load(folder, name):
    with uproot.open(Path(folder) / f"{name}.root") as file:
        events = file["events"].arrays()
    fields = {field: events[branch] for field, branch in _BRANCHES.items()}
    return ak.zip(fields | {"amvf_z": events["amvf_z"]}, depth_limit=1)


def with_fakes(events, seed):
    """One fake per event: pT uniform in 50 to 500 GeV, z uniform in ±150 mm, error 0.02 mm."""
    random, n = np.random.default_rng(seed), len(events)
    fakes = {
        "z": random.uniform(-150, 150, n),
        "pt": random.uniform(50, 500, n),
        "z_err": np.full(n, 0.02),
    }
    for field, values in fakes.items():
        joined = ak.concatenate([events[field], values.astype(np.float32)[:, None]], axis=1)
        events = ak.with_field(events, joined, field)
    return events
