import awkward as ak
import numpy as np
import pytest

from zvertex._arrays.samples import as_samples
from zvertex.estimators._sorted import sorted_events

SIZES = [*range(140), 255, 256, 257, 1200, 4095, 4096, 4097, 30_000]
DRAWS = {
    "normal": lambda r, n: r.normal(0, 50, n),
    "tied": lambda r, n: r.integers(0, 5, n),
    "constant": lambda r, n: np.ones(n),
    "reversed": lambda r, n: -np.arange(n),
    "outlier": lambda r, n: np.where(np.arange(n) == 3, 1e30, r.normal(0, 1, n)),
    "every magnitude": lambda r, n: r.choice([-1, 1], n) * 10 ** r.uniform(-320, 308, n),
    "huge": lambda r, n: r.uniform(-1, 1, n) * 1.7e308,
    "subnormal": lambda r, n: r.integers(-40, 40, n) * 5e-324,
    "neighbours": lambda r, n: 1 + r.integers(0, 50, n) * 2.0**-52,
}


@pytest.mark.parametrize("name", DRAWS)
def test_sort_matches_numpy(name):
    random = np.random.default_rng(1)
    z = np.concatenate([DRAWS[name](random, n) for n in SIZES]).astype(float)
    weights = random.integers(1, 1000, len(z)).astype(float)
    samples = as_samples(z=ak.unflatten(z, SIZES), weights=ak.unflatten(weights, SIZES))
    order = np.lexsort((weights, z, np.repeat(np.arange(len(SIZES)), SIZES)))
    sorted_z, sorted_weights = sorted_events(samples.offsets, *samples.columns, 1)
    np.testing.assert_array_equal(sorted_z, z[order])
    np.testing.assert_array_equal(sorted_weights, weights[order])
