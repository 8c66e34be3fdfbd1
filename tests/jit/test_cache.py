"""Cold caches, unwritable folders, forks and other processors, each in a new interpreter."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, python

import zvertex

SMALL = """
import logging, sys, numpy, zvertex
logging.basicConfig(level=logging.INFO)
pt = numpy.array([3, 50], sys.argv[1])
print(zvertex.pt_weights(pt, power=2, cap=10).tolist(), zvertex.__file__)
"""


def test_processes_share_a_cold_cache(tmp_path):
    def run(dtype):
        done = python("-c", SMALL, dtype, NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout.startswith("[9.0, 100.0]")
        return done.stderr

    with ThreadPoolExecutor(4) as pool:
        assert any("compiling weigh" in log for log in pool.map(run, ["f4", "f8"] * 2))
    assert run("f4") == run("f8") == ""
    assert {path.name.partition("-")[0] for path in tmp_path.glob("zvertex/*")} == {
        "weigh",
        "first_negative",
    }
    for path in tmp_path.glob("zvertex/*"):
        path.write_bytes(path.read_bytes()[:-10])
    assert "compiling" in run("f4")


def test_no_writable_install_or_home(tmp_path):
    """Files stand where the folders would go, since permissions do not stop the superuser."""
    package = shutil.copytree(
        Path(zvertex.__file__).parent,
        tmp_path / "site" / "zvertex",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for blocked in (package / "_jit" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    scratch = tmp_path / "tmp"
    scratch.mkdir()
    environment = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""}
    environment |= {"PYTHONPATH": str(package.parent), "TMPDIR": str(scratch)}

    def compiles():
        done = python("-c", SMALL, "f8", **environment)
        assert done.stdout.split() == ["[9.0,", "100.0]", str(package / "__init__.py")]
        return "compiling" in done.stderr

    assert compiles()
    assert not compiles()
    next(scratch.glob("zvertex-*")).chmod(0o777)  # others could plant code there, so it is shunned
    assert compiles()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_fork():
    code = f"""
import multiprocessing, zvertex
def work(_):
    events = zvertex.read({str(DATA / "ttbar_mu20.root")!r}, chunk_size=100)
    return zvertex.fsmw(events.z, events.pt, threads=2).tolist()
before = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(work, range(4)) == [before] * 4)
"""
    assert python("-c", code).stdout == "True\n"


@pytest.mark.recompiles
def test_a_generic_processor_with_bounds_checks(tmp_path):
    """The vector code without AVX, and every index checked, on real and on hostile events."""
    code = f"""
import json, sys, awkward as ak, zvertex
sys.path.insert(0, {str(ROOT / "tests")!r})
from hostile import hostile_events
events = zvertex.read({str(DATA / "ttbar_mu200.root")!r})
columns = [
    ak.concatenate([real, ak.ravel(real)[None], hostile])
    for real, hostile in zip((events.z, events.pt, events.z_err), hostile_events())
]
runs = [(method, {{}}) for method in ("adaptive", "histmw", "epdfmw", "fsmw")]
runs.append(("fsmw", {{"rule": "count"}}))
print(json.dumps([zvertex.find(*columns, method=m, config={{m: s}}).z.tolist() for m, s in runs]))
"""
    native = json.loads(python("-c", code).stdout)
    generic = python(
        "-c", code, NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path)
    )
    np.testing.assert_allclose(json.loads(generic.stdout), native, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(json.loads(generic.stdout)[3:], native[3:])


def test_numba_extensions_are_loaded_before_any_thread_compiles():
    code = (
        "import sys, zvertex.estimators; print('awkward._connect.numba.arrayview' in sys.modules)"
    )
    assert python("-c", code).stdout == "True\n"


def test_the_command_line_loads_no_extensions_of_numba():
    find = ["find", DATA / "ttbar_mu20.root", "-o", "out.root", "--method", "fsmw"]
    imports = python("-X", "importtime", "-m", "zvertex", *find).stderr
    assert "numba.core" in imports
    assert "awkward._connect.numba" not in imports
