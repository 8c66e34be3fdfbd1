"""The figures of docs/analyses.md: CPU time per event from PyROOT and in RDataFrame."""

import tempfile
import time
from pathlib import Path

import awkward as ak
import numpy as np
import ROOT
import uproot

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"
NAMES = ("z", "pt", "z_err")
N_COPIES = 40


def best_times(calls, n_events, rounds=7):
    """In µs per event. The calls take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds + 1):
        for name, call in calls.items():
            began = time.process_time()
            call()
            best[name] = min(best[name], 1e6 * (time.process_time() - began) / n_events)
    return "  ".join(f"{name} {value:.1f}" for name, value in best.items())


def loops(events):
    lists = [[event[name].tolist() for name in NAMES] for event in events]
    makers = {
        "numpy": lambda values: np.array(values, np.float32),
        "std::vector": ROOT.std.vector["float"],
        "RVec": ROOT.RVecF,
    }
    inputs = {k: [[make(v) for v in event] for event in lists] for k, make in makers.items()}
    functions = {
        "compile_finder": zvertex.compile_finder(),
        "fsmw": lambda z, pt, _: zvertex.fsmw(z, pt),
        "find": zvertex.find,
    }
    for name, function in functions.items():
        calls = {k: lambda f=function, v=v: [f(*e) for e in v] for k, v in inputs.items()}
        print(f"{name}: {best_times(calls, len(events))}", flush=True)


def frames(events, path):
    many = ak.to_packed(ak.concatenate([events[list(NAMES)]] * N_COPIES))
    with uproot.recreate(path, compression=None) as file:
        file.mktree("events", {k: many[k].type.content for k in NAMES}).extend(
            {k: many[k] for k in NAMES}
        )
    frame = ROOT.RDataFrame("events", path).Cache(list(NAMES))
    for method in ("fsmw", "adaptive", "multivertex"):
        node = zvertex.define(frame, "pv", **{name: name for name in NAMES}, method=method)
        calls = {
            "define": lambda node=node: node.Sum["double"]("pv_z").GetValue(),
            "find": lambda m=method: zvertex.find(many.z, many.pt, many.z_err, method=m),
        }
        print(f"{method}: {best_times(calls, len(many), 3)}", flush=True)


if __name__ == "__main__":
    sample = zvertex.read(FILE)
    loops(sample)
    with tempfile.TemporaryDirectory() as folder:
        frames(sample, f"{folder}/events.root")
