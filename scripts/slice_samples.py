"""Cut the slices in data/ from the full samples: python scripts/slice_samples.py FOLDER"""

import sys
from pathlib import Path

import awkward as ak
import uproot

EVENTS = {"vbfhinv_mu20": 800, "ttbar_mu20": 250, "zmumu_mu60": 150, "ttbar_mu200": 30}
PER_TRACK = ("z", "pt", "z_err")
PER_EVENT = ("event", "true_z", "n_pileup", "amvf_z")


def main(folder):
    for name, n_events in EVENTS.items():
        with uproot.open(Path(folder) / f"{name}.root") as source:
            events = source["events"].arrays(entry_stop=n_events)
        branches = {key: events[key] for key in PER_EVENT}
        branches["track"] = ak.zip({key: events[f"track_{key}"] for key in PER_TRACK})
        target = Path(__file__).parent.parent / "data" / f"{name}.root"
        with uproot.recreate(target, compression=uproot.ZLIB(9)) as file:
            file.mktree("events", {key: value.type.content for key, value in branches.items()})
            file["events"].extend(branches)


if __name__ == "__main__":
    main(sys.argv[1])
