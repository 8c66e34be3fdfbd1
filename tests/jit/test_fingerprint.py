"""The cache of compiled kernels follows the code that a process has loaded, and no other."""

import shutil
from pathlib import Path

import pytest
from helpers import python

import zvertex

HALFWAY = """
from zvertex._jit import kernel
from zvertex._kernels.reductions import midpoint

@kernel
def halfway(x):
    return midpoint(x, 4.0)
"""
IMPORT = "from zvertex._kernels.halfway import halfway"
UPGRADE = """
import pathlib
path = pathlib.Path("site/zvertex/_kernels/reductions.py")
path.write_text(path.read_text().replace("(low + high) / 2", "(low + high) / 4.0"))
"""


@pytest.fixture
def run(tmp_path):
    """Run lines on a copy of the package, and return `halfway(0)` and whether it was compiled."""
    package = shutil.copytree(
        Path(zvertex.__file__).parent,
        tmp_path / "site" / "zvertex",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (package / "_kernels" / "halfway.py").write_text(HALFWAY)

    def run(*lines):
        start = "import logging; logging.basicConfig(level=logging.INFO)"
        code = "\n".join([start, *lines, "print(halfway(0.0))"])
        done = python("-c", code, PYTHONPATH="site", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return float(done.stdout), "compiling" in done.stderr

    return run


@pytest.mark.parametrize("first", [IMPORT, "import zvertex._kernels.reductions"])
def test_an_upgrade_during_a_run_does_not_reach_later_runs(run, first):
    assert run(first, UPGRADE, IMPORT) == (2, True)
    assert run(IMPORT) == (1, True)


def test_an_edit_elsewhere_compiles_nothing(run):
    assert run(IMPORT) == (2, True)
    path = Path("site/zvertex/_kernels/reductions.py")
    path.write_text(path.read_text().replace("most = 0", "most = -1"))
    assert run(IMPORT) == (2, False)


def test_every_kernel_has_the_same_fingerprint_in_every_process():
    code = """
import gc, importlib, pkgutil, zvertex._kernels as package
from zvertex._jit.cache import KernelCache
for module in pkgutil.walk_packages(package.__path__, "zvertex._kernels."):
    importlib.import_module(module.name)
caches = [thing for thing in gc.get_objects() if type(thing) is KernelCache]
print(*sorted(f"{cache._name}:{cache._code}" for cache in caches))
"""
    first, second = (python("-c", code, PYTHONHASHSEED=seed).stdout.split() for seed in "12")
    assert len(first) > 20
    assert first == second


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        ("_jit.sorting", "_WIDE_LANES", 4),
        ("_kernels.sort", "_BUCKETS", 512),
        ("_kernels.reductions", "at", int),
    ],
)
def test_a_fingerprint_follows_constants_into_steps_and_intrinsics(
    monkeypatch, module, name, value
):
    from zvertex._jit.fingerprint import fingerprint
    from zvertex._kernels.fsmw.find import fsmw_by_weight

    before = fingerprint(fsmw_by_weight)
    monkeypatch.setattr(f"zvertex.{module}.{name}", value)
    assert fingerprint(fsmw_by_weight) != before
