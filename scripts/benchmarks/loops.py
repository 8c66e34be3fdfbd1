"""What a call costs in an event loop, over one call on all the same events."""

import time
from functools import partial

import awkward as ak
import numpy as np
import uproot

import zvertex
from benchmarks.timing import race, tiled

N_EVENTS = 4000
QUANTITIES = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err")


def in_python(samples, _scratch):
    events = tiled(samples.full[list(QUANTITIES)], N_EVENTS)
    edges = np.cumsum(ak.to_numpy(ak.num(events.z)))[:-1]
    events["weights"] = events.pt
    parts = {k: np.split(ak.to_numpy(ak.flatten(events[k])), edges) for k in events.fields}
    cases = {
        "`fsmw`": (zvertex.fsmw, zvertex.fsmw, ("z", "weights")),
        "`find`": (zvertex.find, zvertex.find, QUANTITIES[:3]),
        '`compile_finder("adaptive")`': (zvertex.compile_finder(), zvertex.find, QUANTITIES[:3]),
        "`find_all`": (zvertex.find_all, zvertex.find_all, QUANTITIES),
    }
    yield ["in a Python loop", "µs per event", "over one call on all events"]
    for label, (of_one, of_all, names) in cases.items():
        each = [
            dict(zip(names, row, strict=True)) for row in zip(*map(parts.get, names), strict=True)
        ]

        def loop(function=of_one, each=each):
            for tracks in each:
                function(**tracks)

        whole = partial(of_all, **{name: events[name] for name in names})
        times = race({"loop": loop, "whole": whole}, 7, time.process_time)
        yield [
            label,
            f"{1e6 * times['loop'] / N_EVENTS:.1f}",
            f"{times['loop'] / times['whole']:.2f}",
        ]


def in_rdataframe(samples, scratch):
    import ROOT

    names, path = QUANTITIES[:3], str(scratch / "frame.root")
    events = tiled(samples.full[list(names)], 5 * N_EVENTS)
    with uproot.recreate(path, compression=None) as file:
        tree = file.mktree("events", {name: events[name].type.content for name in names})
        tree.extend({name: events[name] for name in names})
    frame = ROOT.RDataFrame("events", path).Cache(list(names))
    bare = frame.Define("n", " + ".join(f"1.0 * {name}.size()" for name in names))
    yield ["`define`", "µs per event", "over `find` on all events", "without the frame's own loop"]
    for method in ("fsmw", "adaptive", "multivertex"):
        node = zvertex.define(frame, "pv", **{name: name for name in names}, method=method)
        calls = {
            "define": lambda node=node: node.Sum["double"]("pv_z").GetValue(),
            "bare": lambda: bare.Sum["double"]("n").GetValue(),
            "find": partial(zvertex.find, events.z, events.pt, events.z_err, method=method),
        }
        t = race(calls, 5, time.process_time)
        ratios = (f"{x / t['find']:.2f}" for x in (t["define"], t["define"] - t["bare"]))
        yield [f"`{method}`", f"{1e6 * t['define'] / len(events):.1f}", *ratios]
