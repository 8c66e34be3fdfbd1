import numba
import numpy as np

from zvertex._jit.simd import BLOCK, cosine, count, exp, largest, load, log, store, total


@numba.njit
def apply(table):
    sums, most, n_positive = 0.0, -np.inf, 0
    for i in range(0, table.shape[1], BLOCK):
        x = load(table, 0, i)
        store(table, 1, i, cosine(x))
        store(table, 2, i, exp(x))
        store(table, 3, i, log(load(table, 3, i)))
        sums, most, n_positive = sums + total(x), max(most, largest(x)), n_positive + count(x > 0)
    return sums, most, n_positive


def test_against_numpy():
    x = np.random.default_rng(0).uniform(-30, 30, 500 * BLOCK).astype(np.float32).astype(float)
    table = np.array([x, x, x, np.exp(2.8 * x)], np.float32)
    sums, most, n_positive = apply(table)
    assert (most, n_positive) == (x.max(), np.sum(x > 0))
    assert abs(sums - x.sum()) < 1e-2
    np.testing.assert_allclose(table[1], np.cos(x), atol=1e-5)
    np.testing.assert_allclose(table[2], np.exp(x), rtol=1e-5)
    np.testing.assert_allclose(table[3], 2.8 * x, atol=2e-5)
