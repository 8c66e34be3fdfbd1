"""Checks that need real ROOT, which test_define.py runs in a process of their own.

ROOT installs signal handlers and threads, and takes seconds to start, so they share one process.
Each prints its name when it has passed.
"""

import ctypes
import gc
import sys
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import ROOT
import uproot

sys.path.insert(0, str(Path(__file__).parents[2]))
from helpers import DATA, write_tree

import zvertex
from zvertex._arrays.cpp import viewed

FILE = str(DATA / "ttbar_mu20.root")
ROOT.gInterpreter.ProcessLine("1 + 1;")  # so that its LLVM is at work before numba's
EVENTS = zvertex.read(FILE)
COLUMNS = {"z": "track_z", "pt": "track_pt", "z_err": "track_z_err"}


def snapshot(frame):
    frame.Snapshot("events", "out.root")
    with uproot.open("out.root") as file:
        written = file["events"].arrays()
    return written[np.argsort(written.event)]


def assert_holds(written, prefix, found):
    stems = {"candidates": "candidate", "vertices": "vertex"}
    for name in found.fields:
        parts = {f"{stems[name]}_{k}": found[name][k] for k in found[name].fields}
        for column, values in (parts or {name: found[name]}).items():
            actual = written[f"{prefix}_{column}"]
            assert ak.ravel(actual).type == ak.ravel(values).type, column
            assert ak.array_equal(actual, values, equal_nan=True), column


def several_finders_on_threads():
    """C arrays, a vector and an RVec of doubles; empty events; other units."""
    events = ak.concatenate([EVENTS] * 4)
    tracks = events[["z", "pt", "z_err"]][ak.local_index(events.z) < np.arange(len(events)) % 500]
    branches = {f"track_{name}": tracks[name] for name in tracks.fields}
    write_tree("in.root", branches | {"event": np.arange(len(events))}, basket=50)
    ROOT.EnableImplicitMT(3)
    frame = ROOT.RDataFrame("events", "in.root")
    frame = frame.Define("cm", "ROOT::RVecD(track_z) / 10")
    code = "auto v = track_pt * 1000.; return std::vector<double>(v.begin(), v.end());"
    frame = frame.Define("mev", code)
    lists = {"candidates": True, "association": True}
    config = {"fsmw": {"fraction": 0.2, "power": 2}}
    units = {"length_unit": "cm", "momentum_unit": "MeV"}
    frame = zvertex.define(frame, "pv", **COLUMNS, **lists)
    frame = zvertex.define(frame, "mode", z="cm", pt="mev", method="fsmw", config=config, **units)
    gc.collect()
    written = snapshot(frame)
    ROOT.DisableImplicitMT()
    assert_holds(written, "pv", zvertex.find(tracks.z, tracks.pt, tracks.z_err, **lists))
    scaled = written.cm * 10.0, written.mev * 1e-3
    assert_holds(written, "mode", zvertex.find(*scaled, method="fsmw", config=config))
    assert set(written.pv_status) == {0, 1}
    assert not [name for name in written.fields if "rdf" in name or "zvertex" in name]


def every_vertex_from_every_quantity():
    file = str(DATA / "vbfhinv_mu60.root")
    events = zvertex.read(file)
    names = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
    columns, arrays = {k: f"track_{k}" for k in names}, {k: events[k] for k in names}
    others = {"hint_z_err": 15, "beam_x": 0.001}
    frame = ROOT.RDataFrame("events", file)
    lists = {"method": "multivertex", "all_vertices": True}
    frame = zvertex.define(frame, "pv", **columns, hint_z="true_z", **others, **lists)
    frame = frame.Redefine("event", "Long64_t(rdfentry_)")
    found = zvertex.find_all(**arrays, hint_z=events.truth, **others)
    frame = frame.Define("is_hard", "track_pt > 5").Define("refit_vertex_ndf", "7")
    options = {"config": {"multivertex": {"beam_width": 1}}, "impact_parameters": True}
    options["beam_slope_x"] = 1e-4
    frame = zvertex.define(frame, "refit", **columns, exclude="is_hard", **options, **lists)
    written = snapshot(frame)
    assert_holds(written, "pv", found)
    assert set(written.refit_vertex_ndf) == {7}  # the user's own column stays
    refitted = zvertex.find_all(**arrays, exclude=events.pt > 5, **options)
    assert_holds(written, "refit", ak.without_field(refitted, ("vertices", "ndf")))


def a_calibration_by_run():
    events = zvertex.read(DATA / "vbfhinv_mu60.root")[:60]
    run = 1 + np.arange(len(events)) % 2
    shift, tracks = 0.5 * run, {k: events[k] for k in ("pt", "z_err", "eta", "phi", "d0_err")}
    tracks["z"] = events.z - shift * np.cos(events.phi) * np.sinh(events.eta)
    tracks["d0"] = events.d0 - shift * np.sin(events.phi)
    columns = {name: f"track_{name}" for name in tracks}
    branches = {columns[name]: values for name, values in tracks.items()}
    write_tree("runs.root", branches | {"run": run, "event": np.arange(len(run))})
    config = zvertex.calibrate("runs.root", by="run")
    options = {"config": config, "method": "multivertex"}
    frame = zvertex.define(
        ROOT.RDataFrame("events", "runs.root"), "pv", **columns, by="run", **options
    )
    written = snapshot(frame)
    assert_holds(written, "pv", zvertex.find(**tracks, by=run, **options))
    np.testing.assert_allclose(written.pv_used_beam_x, shift, atol=0.005)
    # The calibration's two beams, and not each event's own fit.
    assert len(set(written.pv_used_beam_x.tolist())) == 2


def no_gil_is_taken():
    """ctypes.PYFUNCTYPE keeps the GIL, so a thread that wanted it would hang the loop."""
    ROOT.EnableImplicitMT(3)
    frame = ROOT.RDataFrame(5000).Define("track_z", "ROOT::RVecF{1.f * rdfentry_}")
    frame = frame.Define("track_pt", "ROOT::RVecF{2}").Alias("track_z_err", "track_pt")
    total = zvertex.define(frame, "pv", **COLUMNS).Sum["double"]("pv_z")
    ROOT.gInterpreter.Declare("""
        double valueOf(ROOT::RDF::RResultPtr<double> *result) { return **result; }
        std::uintptr_t addressOfValueOf() { return reinterpret_cast<std::uintptr_t>(&valueOf); }
    """)
    run = ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(ROOT.addressOfValueOf())
    assert run(ROOT.addressof(total)) == sum(range(5000))
    ROOT.DisableImplicitMT()


def bad_events_stop_the_loop():
    for threads, (pt, words) in enumerate(
        {
            "rdfentry_ == 7 ? -track_pt : track_pt": r"rdfentry_ 7: bad has a negative pT \(-",
            "Take(track_pt, 3)": r"track_z and bad have different lengths: \d+ and 3",
        }.items()
    ):
        if threads:
            ROOT.EnableImplicitMT(2)
        frame = ROOT.RDataFrame("events", FILE).Define("bad", pt)
        frame = zvertex.define(frame, "pv", **COLUMNS | {"pt": "bad"})
        with pytest.raises(ROOT.std.runtime_error, match=words):
            frame.Sum["double"]("pv_z").GetValue()
    ROOT.DisableImplicitMT()


def wrong_units_are_noticed_at_the_line_of_define():
    for switch in (ROOT.EnableImplicitMT, ROOT.DisableImplicitMT):
        switch()
        frame = ROOT.RDataFrame("events", FILE)
        frame = zvertex.define(frame, "clean", **COLUMNS)
        line = sys._getframe().f_lineno + 1
        frame = zvertex.define(frame, "pv", **COLUMNS, momentum_unit="TeV")
        with pytest.warns(zvertex.ZvertexWarning, match="read as TeV.*momentum_unit") as caught:
            _ = [frame.Sum["double"](name).GetValue() for name in ("clean_z", "pv_z")]
        assert [(warning.filename, warning.lineno) for warning in caught] == [(__file__, line)]
    total = zvertex.define(frame, "strict", **COLUMNS, momentum_unit="TeV").Sum["double"](
        "strict_z"
    )
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(zvertex.ZvertexWarning, match="TeV"),
    ):
        total.GetValue()


def wrong_arguments_are_refused_and_names_stay_text():
    frame = ROOT.RDataFrame("events", FILE)
    for changes, words in [
        ({"z": "track_zz"}, "Did you mean 'track_z'"),
        ({"z": "2 * track_z"}, "For an expression, Define a column first"),
        ({"z": "track_z\0"}, "not a column"),
        ({"eta": "absent"}, "eta='absent' is not a column"),
        ({"pt": None}, "pt must be the name of a column"),
        ({"pt": "true_z"}, "must be an RVec, std::vector or array"),
        ({"hint_z": "track_z"}, "must be one number per event"),
        ({"length_unit": "inch"}, "Unknown length unit"),
        ({"method": "fsmw", "candidates": True}, "Only the adaptive method"),
        ({"prefix": "p v"}, "The prefix must be"),
        ({"prefix": "pv\n"}, "The prefix must be"),
        ({"prefix": "track"}, "has a column track_z already"),
        ({"frame": EVENTS}, "takes a local ROOT.RDataFrame"),
    ]:
        with pytest.raises(zvertex.ZvertexError, match=words):
            zvertex.define(**{"frame": frame, "prefix": "pv", **COLUMNS, **changes})
    odd = 'z"of"(tracks);'
    write_tree("odd.root", {odd: EVENTS.z, "track_pt": EVENTS.pt}, kind="rntuple")
    frame = zvertex.define(ROOT.RDataFrame("events", "odd.root"), "pv", z=odd, pt="track_pt")
    found = frame.Take["double"]("pv_z").GetValue()
    assert list(found) == zvertex.find(EVENTS.z, EVENTS.pt).z.tolist()


def vectors_are_taken_like_arrays():
    import matplotlib.figure

    calls = [
        lambda z, pt: zvertex.find(z, pt, association=True).tolist(),
        zvertex.fsmw,
        zvertex.histmw,
        zvertex.epdfmw,
        lambda _, pt: zvertex.pt_weights(pt, power=2),
        lambda z, _: zvertex.estimators.hsm(z),
        lambda z, pt: tuple(zvertex.compile_finder("histmw")(z, pt=pt)),
    ]
    for kind, dtype in (("float", np.float32), ("double", np.float64)):
        for container in (ROOT.std.vector[kind], ROOT.RVec[kind]):
            for size in (0, 1, 100):
                arrays = [np.array(c[0][:size], dtype) for c in (EVENTS.z, EVENTS.pt)]
                vectors = [container(array.tolist()) if size else container() for array in arrays]
                for call in calls:
                    np.testing.assert_equal(call(*vectors), call(*arrays))
            view, vectors[0][0] = viewed(vectors[0]), 5
            assert (view[0], view.dtype, len(view)) == (5, dtype, 100)
    axes = zvertex.plot.event(*vectors, ax=matplotlib.figure.Figure().subplots())
    assert axes.patches[0].get_data().values.sum() == pytest.approx(arrays[1].sum())


def loops_over_a_tree():
    """With C arrays, and with a std::vector that the tree refills."""
    kept = ak.local_index(EVENTS.z[:40]) < 5 * np.arange(40)
    z, pt = EVENTS.z[:40][kept], EVENTS.pt[:40][kept]
    file = ROOT.TFile(write_tree("loop.root", {"z": z, "pt": pt}))
    find_vertex, vector = zvertex.compile_finder("histmw"), ROOT.std.vector["float"]()
    ROOT.gROOT.cd()
    tree = ROOT.TTree("vectors", "")
    tree.Branch("z", vector)
    for event in z.tolist():
        vector.clear()
        for value in event:
            vector.push_back(value)
        tree.Fill()
    found = [(zvertex.histmw(e.z, e.pt), find_vertex(e.z, e.pt).z) for e in file["events"]]
    np.testing.assert_array_equal(np.transpose(found), [zvertex.histmw(z, pt).tolist()] * 2)
    np.testing.assert_array_equal([zvertex.fsmw(e.z) for e in tree], zvertex.fsmw(z).tolist())


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
        print(name, flush=True)
