"""A numba whose private parts have moved or changed costs time, and gives one note."""

from pathlib import Path

import pytest
from helpers import python

NEWER = "numba.version_info = numba.version_info._replace(short=(0, 99))"
# numba has loaded all that it needs itself by the time that these go.
MOVED = """
del core.codegen.JITCodeLibrary, core.caching.NullCache, core.cpu.CPUTargetOptions
sys.modules["numba.core.imputils"] = type(sys)("empty")
core.typing.typeof.typeof_impl.register(type(lambda: 0))(lambda *_: None)  # deaf to _numba_type_
"""
CHANGED = f"""
{NEWER}
core.compiler.CompileResult._reduce = lambda self, protocol: None
core.cgutils = types.SimpleNamespace(**vars(core.cgutils) | {{"unpack_tuple": lambda values: 0}})
"""
JOB = """
import pickle, sys, types, numba, numpy as np
from numba import core
assert numba.njit(lambda x: x + 1)(1) == 2
{}
import zvertex
from zvertex._jit import by_address, dispatcher, read_only
from zvertex._kernels.weights import weigh
pt_weights, call = zvertex.pt_weights, by_address(weigh)
def squares(pt):
    out = np.empty(2)
    call((read_only(pt), 2.0, 10.0, 0.0, out))
    return out
pt, compiled = np.array([3.0, 50.0]), dispatcher(squares, np.asarray, (int, ("7",)))
in_a_loop = numba.njit(lambda pt: pt_weights(pt, power=2.0, cap=10.0))
print(*pt_weights(pt, power=2, cap=10), *compiled(pt), *in_a_loop(pt))
print(pickle.loads(pickle.dumps(compiled)))
"""


@pytest.mark.parametrize(
    ("change", "kept"), [(MOVED, {".nbi", ".nbc"}), (CHANGED, set())], ids=["moved", "changed"]
)
def test_results_stay_and_there_is_one_note(change, kept):
    done = python("-c", JOB.format(change), NUMBA_CACHE_DIR="cache")
    assert done.stdout.split() == ["9.0", "100.0"] * 3 + ["7"]
    (note,) = done.stderr.splitlines()
    assert "pip install 'numba<0." in note
    assert {path.suffix for path in Path("cache").rglob("*") if path.is_file()} == kept


def test_a_newer_numba_with_the_same_parts_gives_no_note():
    done = python("-c", JOB.format(NEWER))
    assert (done.stdout.split(), done.stderr) == (["9.0", "100.0"] * 3 + ["7"], "")


def test_compiling_ahead_without_the_cache_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr("zvertex._cli.precompile.HAS_OWN_CACHE", False)
    assert "pip install 'numba<0." in cli("compile", status=1).err
