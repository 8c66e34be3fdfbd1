"""Cut the slices in data/ from the full samples: slice_samples.py FOLDER [NAME...]"""

import sys
from pathlib import Path

import awkward as ak
import uproot

PER_EVENT = ("event", "true_z", "n_pileup", "amvf_z")
BRIEF = {"track": ("z", "pt", "z_err")}
FULL = {
    "track": ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge"),
    "true_vertex": ("z", "n_tracks"),
    "amvf_vertex": ("z",),
}
SLICES = {
    "vbfhinv_mu20": (800, BRIEF),
    "ttbar_mu20": (250, BRIEF),
    "zmumu_mu60": (150, BRIEF),
    "ttbar_mu200": (30, BRIEF),
    "vbfhinv_mu60": (400, FULL),
}


def cut(source, target, n_events, lists):
    with uproot.open(source) as file:
        events = file["events"].arrays(entry_stop=n_events)
    branches = {key: events[key] for key in PER_EVENT}
    for group, keys in lists.items():
        branches[group] = ak.zip({key: events[f"{group}_{key}"] for key in keys})
    with uproot.recreate(target, compression=uproot.ZLIB(9)) as file:
        file.mktree("events", {key: value.type.content for key, value in branches.items()})
        file["events"].extend(branches)


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    for name in names or SLICES:
        target = Path(__file__).parent.parent / "data" / f"{name}.root"
        cut(Path(folder) / target.name, target, *SLICES[name])
