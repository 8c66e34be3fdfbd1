import awkward as ak
import numpy as np
import pytest
from helpers import assert_close

import zvertex

Z = [[1, 2, 2, 9], [], [5], [7, 3, 4, 30, 8]]
W = [[1, 2, 3, 1], [], [2], [1, 5, 5, 1, 2]]
ONE_BY_ONE = [2, np.nan, 5, 3.5]


def virtual(array):
    form, length, buffers = ak.to_buffers(array)
    return ak.from_buffers(form, length, {key: (lambda v=v: v) for key, v in buffers.items()})


def test_one_sample_gives_a_float():
    for z in (Z[0], tuple(Z[0]), np.array(Z[0]), ak.Array(Z[0]), ak.Array(Z)[0], range(1, 4)):
        found = zvertex.fsmw(z)
        assert type(found) is float
        assert found == 2


@pytest.mark.parametrize("dtype", ["<f2", "<f4", ">f4", ">f8", "i1", ">i4", "u8", np.longdouble])
def test_rows_of_any_number_type(dtype):
    z = np.array([[1, 2, 2, 9], [7, 3, 4, 30]], dtype)
    for layout in (z, np.asfortranarray(z), np.repeat(z, 2, axis=1)[:, ::2]):
        before = layout.copy()
        found = zvertex.fsmw(layout, np.ones((2, 4), dtype))
        assert type(found) is np.ndarray
        assert found.tolist() == [2, 3.5]
        assert zvertex.estimators.hsm(layout).tolist() == [2, 3.5]
        assert np.array_equal(layout, before)
        assert layout.flags.writeable


@pytest.mark.parametrize(
    ("change", "order"),
    [
        (lambda a: a, [0, 1, 2, 3]),
        (lambda a: a[2:], [2, 3]),
        (lambda a: a[::-1], [3, 2, 1, 0]),
        (lambda a: a[[3, 0, 3]], [3, 0, 3]),
        (lambda a: a[:, ::-1], [0, 1, 2, 3]),
        (lambda a: a[:0], []),
        (lambda a: ak.mask(a, [True, True, False, True]), [0, 1, 1, 3]),
        (lambda a: ak.pad_none(a, 6), [0, 1, 2, 3]),
        (lambda a: ak.pad_none(a, 6, clip=True), [0, 1, 2, 3]),
        (lambda a: ak.concatenate([a[:1], a[1:] * 1.0]), [0, 1, 2, 3]),
        (lambda a: ak.values_astype(a, np.float32), [0, 1, 2, 3]),
        (lambda a: ak.Array(ak.contents.IndexedArray(ak.index.Index64([2, 0]), a.layout)), [2, 0]),
        (virtual, [0, 1, 2, 3]),
        (lambda a: virtual(a)[2:], [2, 3]),
    ],
)
def test_jagged_arrays_of_any_layout(change, order):
    found = zvertex.fsmw(change(ak.Array(Z)), change(ak.Array(W)))
    assert isinstance(found, ak.Array)
    assert_close(found, [ONE_BY_ONE[i] for i in order])


def test_missing_values_are_left_out():
    assert zvertex.fsmw([None, 1, 1.5, 9]) == 1.25
    assert zvertex.fsmw(np.ma.array([1, 1, 5, 6], mask=[1, 0, 0, 0])) == 5.5
    assert zvertex.fsmw([1, 1, 5, 6], ak.Array([None, 1, 1, 1])) == 5.5
    assert_close(zvertex.fsmw(ak.Array([None, [1]]), ak.Array([[1, 2], [1]])), [np.nan, 1])
    assert_close(zvertex.fsmw(ak.Array([[], []])), [np.nan, np.nan])
    assert np.isnan(zvertex.fsmw([]))


def test_ragged_lists_and_uproots_object_arrays():
    assert_close(zvertex.fsmw(Z, W), ONE_BY_ONE)
    assert_close(zvertex.fsmw(np.array([np.array(z) for z in Z], object), W), ONE_BY_ONE)


@pytest.mark.parametrize(
    ("z", "weights", "message"),
    [
        ([1, 2], [1], "different lengths: 2 and 1"),
        (ak.Array([[1], [2, 3]]), ak.Array([[1, 2], [3]]), "different lengths in event 0"),
        (ak.Array([[1], [2]]), ak.Array([[1]]), "2 events but weights has 1"),
        ([1, 2], np.ones((1, 2)), "both be one sample"),
        (
            ak.Array([[1], [], [2, 3]]),
            ak.Array([[1], [], [1, -2]]),
            "Event 2 has a negative weight",
        ),
        (np.ones((2, 2, 2)), None, "3 dimensions"),
        (3.0, None, "0 dimensions"),
        (["a", "b"], None, "real numbers"),
        (ak.Array([[1.0, True]]), None, "mixes types"),
        ([1, 10**30], None, "real numbers"),
        ([1j], None, "real numbers"),
        (ak.Array([[{"z": 1}]]), None, "real numbers"),
    ],
)
def test_bad_arrays(z, weights, message):
    with pytest.raises(zvertex.DataError, match=message):
        zvertex.fsmw(z, weights)


def test_an_error_on_any_thread_is_raised():
    for row in (0, 450, 999):
        weights = np.ones((1000, 200))
        weights[row, 3] = -1
        with pytest.raises(zvertex.DataError, match=f"Event {row} has"):
            zvertex.fsmw(np.ones((1000, 200)), weights, threads=3)
