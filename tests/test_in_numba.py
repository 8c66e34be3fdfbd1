import awkward as ak
import numba
import numpy as np
import pytest
from helpers import assert_close

import zvertex


@numba.njit
def modes_of(events):
    out = np.empty((4, len(events)))
    for i, event in enumerate(events):
        weights = zvertex.pt_weights(event.pt, power=2, cap=20)
        out[0, i] = zvertex.fsmw(event.z, event.pt)
        out[1, i] = zvertex.fsmw(event.z, weights, fraction=0.2, rule="count")
        out[2, i] = zvertex.histmw(event.z)
        out[3, i] = zvertex.epdfmw(event.z, weights=event.pt, bandwidth=0.1)
    return out


def test_the_public_functions_work_in_a_users_loop(toy):
    weights = zvertex.pt_weights(toy.pt, power=2, cap=20)
    expected = [
        zvertex.fsmw(toy.z, toy.pt),
        zvertex.fsmw(toy.z, weights, fraction=0.2, rule="count"),
        zvertex.histmw(toy.z),
        zvertex.epdfmw(toy.z, toy.pt, bandwidth=0.1),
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
