import pickle
from pathlib import Path

import awkward as ak
import numba
import numpy as np
import pytest
from helpers import assert_close, python

import zvertex


@numba.njit
def modes_of(events):
    out = np.empty((6, len(events)))
    for i, event in enumerate(events):
        weights = zvertex.pt_weights(event.pt, power=2, cap=20)
        out[0, i] = zvertex.fsmw(event.z, event.pt)
        out[1, i] = zvertex.fsmw(event.z, weights, fraction=0.2, rule="count")
        out[2, i] = zvertex.histmw(event.z)
        out[3, i] = zvertex.epdfmw(event.z, weights=event.pt, bandwidth=0.1)
        out[4, i] = zvertex.fsmw(np.rint(np.asarray(event.z)), event.pt, ties="left")
        out[5, i] = zvertex.fsmw(np.rint(np.asarray(event.z)), event.pt)
    return out


def test_the_public_functions_work_in_a_users_loop(toy):
    weights = zvertex.pt_weights(toy.pt, power=2, cap=20)
    expected = [
        zvertex.fsmw(toy.z, toy.pt),
        zvertex.fsmw(toy.z, weights, fraction=0.2, rule="count"),
        zvertex.histmw(toy.z),
        zvertex.epdfmw(toy.z, toy.pt, bandwidth=0.1),
        zvertex.fsmw(np.rint(toy.z), toy.pt, ties="left"),
        zvertex.fsmw(np.rint(toy.z), toy.pt),
    ]
    assert modes_of(toy).tolist() == [column.tolist() for column in expected]


def test_bad_input_in_a_users_loop():
    @numba.njit
    def mode(events, fraction):
        return zvertex.fsmw(events[0].z, events[0].pt, fraction=fraction)

    def event(pt):
        return ak.Array([{"z": [None, 1.0, 3.0], "pt": pt}])

    assert mode(event([1.0, 1.0, 3.0]), 0.5) == 2.5
    with pytest.raises(zvertex.DataError, match="different lengths"):
        mode(event([1.0]), 0.5)
    with pytest.raises(zvertex.DataError, match="negative"):
        mode(event([1.0, -1.0, 1.0]), 0.5)
    with pytest.raises(zvertex.UsageError, match="fraction"):
        mode(event([1.0, 1.0, 1.0]), 2.0)


@pytest.mark.parametrize("method", ["adaptive", "fasthisto", "hsm"])
def test_a_compiled_finder_agrees_with_find(toy, method):
    config = {method: {"min_pt": 1.1}}
    finder = zvertex.compile_finder(method, config)

    @numba.njit
    def loop(events):
        return [finder(event.z, event.pt, event.z_err).z for event in events]

    assert_close(loop(toy), zvertex.find(toy.z, toy.pt, toy.z_err, method=method, config=config).z)
    z, pt = ak.to_numpy(toy.z[0]), ak.to_numpy(toy.pt[0])
    assert_close(finder(z, pt).z, zvertex.find(z, pt, method=method, config=config).z)


@pytest.mark.parametrize(("layer", "threads"), [("workqueue", 2), ("default", 2), ("default", 1)])
def test_bad_input_under_prange_spoils_only_its_own_event(layer, threads):
    """In a process of its own, since numba's threads would break the tests that fork.

    With OpenMP, the usual default, the first events run on the calling thread.
    """
    code = """
import numba, numpy as np, zvertex
finder = zvertex.compile_finder("histmw", {"histmw": {"bin_width": 1}})
@numba.njit(parallel=True)
def loop(z, pt):
    out = np.zeros((len(z), 2))
    for i in numba.prange(len(z)):
        out[i, 0] = zvertex.histmw(z[i], zvertex.pt_weights(pt[i]), bin_width=1)
        out[i, 1] = finder(z[i], pt[i]).z
    return out
pt = np.ones((6, 2))
pt[[1, 4], 0] = -1
for column in loop(np.ones((6, 2)), pt).T:
    print(*column)
"""
    output = python("-c", code, NUMBA_NUM_THREADS=str(threads), NUMBA_THREADING_LAYER=layer).stdout
    assert output == 2 * "1.5 nan 1.5 1.5 nan 1.5\n"


def test_a_compiled_finder_refuses_bad_input_from_python():
    with pytest.raises(zvertex.DataError, match="z_err have different lengths"):
        zvertex.compile_finder()(np.ones(2), np.ones(2), np.ones(3))
    with pytest.raises(zvertex.DataError, match="z and pt have different lengths"):
        zvertex.compile_finder()(np.ones(2), np.ones(3), np.ones(2))


def test_a_cached_loop_follows_a_pickled_finder():
    Path("loop.py").write_text("""
import pickle, sys, numba, numpy as np
finder = pickle.loads(bytes.fromhex(sys.argv[1]))
@numba.njit(cache=True)
def loop(z):
    return finder(z, z).z
print(loop(np.ones(1)))
""")
    finders = [zvertex.compile_finder("histmw", {"histmw": {"bin_width": b}}) for b in (4, 8)]
    assert [python("loop.py", pickle.dumps(f).hex()).stdout for f in finders] == ["2.0\n", "4.0\n"]
    assert pickle.loads(pickle.dumps(finders[0])) is finders[0]


def test_a_cached_loop_follows_new_settings():
    Path("loop.py").write_text("""
import sys, numba, numpy as np, zvertex
finder = zvertex.compile_finder("histmw", {"histmw": {"bin_width": float(sys.argv[1])}})
@numba.njit(cache=True)
def loop(z):
    return finder(z, z).z
print(loop(np.ones(1)))
""")
    assert [python("loop.py", width).stdout for width in (4, 8)] == ["2.0\n", "4.0\n"]


@pytest.mark.parametrize("name", ["fsmw", "histmw", "epdfmw", "pt_weights"])
def test_a_users_loop_may_hold_the_first_mention(name):
    script = (
        "import numba, numpy, zvertex\n"
        f"print(numba.njit(lambda x: zvertex.{name}(x))(numpy.array([1.0, 2.0, 2.05, 5.0])))"
    )
    assert python("-c", script).stdout.strip() == str(getattr(zvertex, name)([1.0, 2.0, 2.05, 5.0]))
