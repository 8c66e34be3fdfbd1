"""No value may make a kernel hang, crash, read out of bounds or leave the data's range."""

import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._finders.registry import METHODS

Z = [0, -0.0, 1, -1, 1e308, -1e308, 1.79e308, 5e-324, 1e-300, 1e30, 1e9, np.nan, np.inf, -np.inf]
PT = [0, 1, 3, 1e308, 5e-324, 1e-200, 1e150, np.nan, np.inf]


def hostile_events():
    random = np.random.default_rng(0)
    counts = random.choice([0, 1, 2, 3, 4, 7, 20, 70], 400)
    columns = []
    for values in (Z, PT, [*PT, -1]):
        events = [random.choice(random.choice(values, random.integers(1, 6)), n) for n in counts]
        columns.append(ak.unflatten(np.concatenate(events), counts))
    return columns


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method):
    z, pt, z_err = hostile_events()
    found = zvertex.find(z, pt, z_err, method=method)
    usable = z[np.isfinite(z) & np.isfinite(pt) & (pt > 0)]
    assert found.n_tracks.tolist() == ak.num(usable).tolist()
    assert ak.all(np.isfinite(found.z) == (found.status == 0))
    assert ak.all((found.status == zvertex.Status.NO_TRACKS) == (found.n_tracks == 0))
    if method in ("pm", "standard_pm"):  # a fitted model's mode may lie outside the data
        return
    if method != "grenander":
        assert not ak.any(found.status == zvertex.Status.UNDEFINED)
    good = found.status == 0
    low, high, answer = ak.min(usable[good], axis=1), ak.max(usable[good], axis=1), found.z[good]
    assert ak.all(answer / 2 >= low / 2 - 1e-12 * abs(low) - 1)
    assert ak.all(answer / 2 <= high / 2 + 1e-12 * abs(high) + 1)


@pytest.mark.parametrize("scale", [5e-324, 1e-300, 1e300, 1.7e308])
def test_extreme_parameters(scale):
    z, pt, _ = hostile_events()
    expected = np.isfinite(zvertex.fsmw(z, pt)).tolist()
    assert np.isfinite(zvertex.histmw(z, pt, bin_width=scale)).tolist() == expected
    assert np.isfinite(zvertex.epdfmw(z, pt, bandwidth=scale)).tolist() == expected


@pytest.mark.parametrize("rule", ["weight", "count"])
def test_a_fraction_near_one_finishes(rule):
    z = np.random.default_rng(0).normal(size=200_000)
    assert abs(zvertex.fsmw(z, fraction=1 - 1e-9, rule=rule)) < 4


def test_scales_are_never_negative():
    z, _, _ = hostile_events()
    for scale in (
        zvertex.estimators.mad,
        zvertex.estimators.shorth_length,
        zvertex.estimators.hwhm,
    ):
        assert (scale(z) >= 0).tolist() == ak.any(np.isfinite(z), axis=1).tolist()
