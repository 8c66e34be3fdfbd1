import platform
from pathlib import Path

import pytest
from helpers import DATA, python

JOB = """
import logging, zvertex
logging.basicConfig(level=logging.INFO)
print(zvertex.find([1.0, 2.0, 6.0], [1.0] * 3, method="mean").z)
"""

# As plain Python, where a call costs no compilation, note the types that each kernel is given.
SIGNATURES = """
import warnings, awkward as ak, numba, numpy as np
from zvertex._jit import decorators as jit
names, calls, as_if_compiled = set(), set(), jit._as_if_compiled
def noting(function):
    names.add(function.__name__)
    plain = as_if_compiled(function)
    def kernel(*arguments):
        calls.add((function.__name__, *(str(numba.typeof(a)) for a in arguments)))
        return plain(*arguments)
    return kernel
jit._as_if_compiled = noting

import zvertex
from helpers import DATA, EXPECTED, flat, write_tree
from zvertex._cli.precompile import exercise, exercise_beam_check, exercise_calibration
from zvertex._cli.precompile import exercise_readers
from zvertex._finders.registry import all_methods
from zvertex._finders.multivertex import networks
def least(n_outputs):  # the package's networks would take a minute as plain Python
    return {"inputs": {"bias": [0.0]}, "hidden": [[0.0]] * 2, "outputs": [[1.0] * n_outputs] * 2}
roles = networks.VETTING, networks.RANKING
networks._defaults = lambda: {r.name: dict.fromkeys(r.tiers, least(r.n_outputs)) for r in roles}
warnings.simplefilter("ignore")
methods = ["adaptive", "fsmw", "multivertex", "hsm", "huber"]
exercise_readers()
exercise_beam_check()
exercise_calibration()
for method in all_methods():
    exercise(method)
compiled = set(calls)
calls.clear()
config = {"fsmw": {"rule": "count", "power": 2}, "huber": {"start": "hsm", "scale": "sd"}}
for z_type, pt_type in ("ff", "fd", "df", "dd"):
    events = zvertex.simulate(5, pileup=0, seed=5)[["z", "pt", "z_err", "truth"]]
    events["z_err"] = events.z_err[:, :8]
    for name, kind in (("z", z_type), ("pt", pt_type)):
        events[name] = ak.values_astype(events[name][:, :8], np.dtype(kind))
    path = write_tree(z_type + pt_type + ".root", flat(events))
    for source in (events, path):
        for settings in (None, config):
            zvertex.compare(source, methods=methods, config=settings)
        zvertex.tune(source, methods=methods[:2], scan={"fraction": [0.1], "power": [1, 2]})
    zvertex.find(events.z, events.pt, candidates=True, association=True, threads=2)
    zvertex.find(events.z[0].tolist(), events.pt[0].tolist(), method="fsmw")
    zvertex.find_files(path, "out.root", cut="event > 1002", force=True)
events = zvertex.read(DATA / "vbfhinv_mu60.root")[:3]
zvertex.find(events.z, events.pt, eta=events.eta, phi=events.phi, d0=events.d0, method="fsmw")
zvertex.read(EXPECTED / "acts_fitted_phi_order.root")
zvertex.find_files(write_tree("pages.root", flat(events), kind="rntuple"), "out.root", force=True)
# The estimators of scale are no methods.
scales = {f"{name}_of_samples" for name in ("hwhm", "mad", "shorth_scale")}
idle = names - {call[0] for call in compiled} - scales
print(len(calls), [*sorted(calls - compiled), *idle])
"""


@pytest.mark.recompiles
def test_every_signature_of_find_tune_and_compare_is_covered():
    tests = str(DATA.parent / "tests")
    script = f"import sys; sys.path.insert(0, {tests!r})\n{SIGNATURES}"
    count, missed = python("-c", script, NUMBA_DISABLE_JIT="1").stdout.split(maxsplit=1)
    assert int(count) > 20
    assert missed == "[]\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.recompiles
def test_portable_kernels_serve_any_processor_and_give_way_to_its_own(cli, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(Path("cache").resolve()))
    assert "any x86_64 processor" in cli("compile", "--method", "mean", "--portable").out
    portable = set(Path("cache/zvertex").iterdir())
    old = {"NUMBA_CPU_NAME": "core2", "NUMBA_CPU_FEATURES": ""}
    for processor in ({}, old):
        done = python("-c", JOB, **processor)
        assert (done.stdout, done.stderr) == ("3.0\n", "")
    assert set(Path("cache/zvertex").iterdir()) == portable

    # Filling ignores the portable kernels, and a job then opens only the processor's own.
    call = "import zvertex; zvertex.estimators.mean([1, 2])"
    fill = "from zvertex._jit.cache import *; KernelCache.being_filled = lasting_folders()[0]"
    python("-c", f"{fill}; {call}")
    spy = "import sys; sys.addaudithook(lambda e, a: e == 'open' and print(a[0]))"
    opened = [n for n in python("-c", f"{spy}; {call}").stdout.split() if n.endswith(".kernel")]
    (own,) = set(Path("cache/zvertex").iterdir()) - portable
    assert opened == [str(own.resolve())]


def test_a_cache_that_cannot_be_written_is_an_error(cli, monkeypatch):
    Path("blocked").touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", "blocked")
    assert "Set NUMBA_CACHE_DIR" in cli("compile", status=1).err


def test_an_unknown_method_is_refused(cli):
    assert "fsmw" in cli("compile", "--method", "fsmv", status=2).err
