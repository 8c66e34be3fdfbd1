import json
from functools import partial

import awkward as ak
import numpy as np
import pytest
import reference
from helpers import EXPECTED, assert_close

import zvertex
from zvertex import estimators as e

EQUIVARIANT = {
    "mean": e.mean,
    "median": e.median,
    "hsm": e.hsm,
    "fsm": partial(e.fsm, fraction=0.3),
    "shorth": e.shorth,
    "lms": e.lms,
    "hrm": e.hrm,
    "epdfm": e.epdfm,
    "grenander": e.grenander,
    "huber": e.huber,
}
LOCATIONS = EQUIVARIANT | {
    "modal_interval": partial(e.modal_interval, width=0.5),
    "pm": e.pm,
    "standard_pm": partial(e.pm, robust=False),
}
SCALES = {"mad": e.mad, "shorth_length": e.shorth_length, "hwhm": e.hwhm}
EVERYTHING = LOCATIONS | SCALES | {"modal_skewness": e.modal_skewness}


def samples(seed, count=25):
    random = np.random.default_rng(seed)
    for _ in range(count):
        x = random.lognormal(1, random.uniform(0.3, 1), random.integers(15, 90))
        x[: random.integers(0, len(x) // 4)] += 40
        yield x


def r_function(key):
    name, *options = key.split("_")
    if name == "fsm":
        return partial(e.fsm, fraction=float(options[0]), ties="left")
    if name == "grenander":
        return partial(e.grenander, p=int(options[0][1:]), k=int(options[1][1:]))
    ties = {"ties": "left"} if name in ("hsm", "shorth", "lms") else {}
    return partial(getattr(e, name), **dict.fromkeys(options, True), **ties)


def test_every_value_from_r():
    cases = json.loads((EXPECTED / "r_estimators.json").read_text())
    assert sum(len(case["expected"]) for case in cases) == 953
    for case in cases:
        for key, value in case["expected"].items():
            found = [r_function(key)(case["x"])]
            if key == "hsm" or key.startswith("fsm"):  # with unit weights, both rules are these
                fraction = float(key[4:] or 0.5)
                found += [
                    zvertex.fsmw(case["x"], fraction=fraction, rule=r, ties="left")
                    for r in ("weight", "count")
                ]
            assert found == pytest.approx([value] * len(found), rel=1e-12, abs=1e-12), (
                case["name"],
                key,
            )


@pytest.mark.parametrize(
    ("estimator", "expected", "tolerance"),
    [
        (e.mean, np.mean, 1e-12),
        (partial(e.mad, normal=False), reference.mad, 1e-12),
        (e.epdfm, reference.epdfm, 1e-5),
        (e.hwhm, lambda x: reference.hwhm(x, e.hsm(x)), 1e-5),
        (partial(e.hwhm, about="median"), lambda x: reference.hwhm(x, np.median(x)), 1e-5),
        (partial(e.modal_interval, width=0.7), partial(reference.modal_interval, width=0.7), 1e-12),
        (e.pm, partial(reference.pm, robust=True), 1e-6),
        (partial(e.pm, robust=False), partial(reference.pm, robust=False), 1e-6),
    ],
)
def test_against_brute_force(estimator, expected, tolerance):
    for x in samples(1):
        assert estimator(x) == pytest.approx(expected(x), rel=tolerance)


def test_hrm_with_ties():
    random = np.random.default_rng(2)
    for _ in range(300):
        x = random.integers(0, random.integers(2, 30), random.integers(1, 25)) / 2
        for sample in (x, np.append(x, -x), np.arange(len(x))):
            assert e.hrm(sample) == reference.hrm(sample)
    assert e.hrm(1.7e9 + np.arange(1_000_000)) == 1.7e9 + 499_999.5
    assert e.hrm(np.repeat([0.1, 0.2], 500_000)) == pytest.approx(0.15)
    for values in ([1.1, 2.2, 3.3, 4.4], [1, 2, 4, 5], [0.1, 0.2, 0.3]):
        assert e.hrm(np.repeat(values, 20)) == reference.hrm(np.repeat(values, 20))


@pytest.mark.parametrize(
    ("start", "scale"),
    [
        ("mean", "sd"),
        ("median", "mad"),
        ("median", "raw_mad"),
        ("median", "shorth_length"),
        ("hsm", "shorth_length"),
        ("median", "hwhm"),
        ("hsm", "hwhm"),
    ],
)
def test_huber_is_where_reweighting_settles(start, scale):
    scales = SCALES | {
        "sd": partial(np.std, ddof=1),
        "raw_mad": reference.mad,
        "hwhm": partial(e.hwhm, about=start),
    }
    for x in [*samples(3, 10), np.array([0, 0.1, 0.3, 50, 50.2, 50.5])]:
        expected = reference.huber(x, getattr(e, start)(x), scales[scale](x))
        assert e.huber(x, start=start, scale=scale) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("n", [2, 3, 4, 7, 19, 20, 21, 100])
def test_shorth_length_is_unbiased_for_normal_samples(n):
    lengths = e.shorth_length(np.random.default_rng(n).normal(0, 3, (20_000, n)))
    assert lengths.mean() == pytest.approx(3, rel=0.025)


@pytest.mark.parametrize("name", EVERYTHING)
def test_containers_order_and_unusable_values(name):
    estimator, random = EVERYTHING[name], np.random.default_rng(4)
    rows = random.lognormal(size=(6, 31))
    expected = [estimator(row) for row in rows]
    spoilt = random.permuted(np.hstack([rows, np.tile([np.nan, np.inf, -np.inf], (6, 1))]), axis=1)
    assert estimator(spoilt).tolist() == expected
    assert estimator(ak.from_regular(ak.Array(spoilt)), threads=2).tolist() == expected
    constant = 4.5 if name in LOCATIONS else 0
    odd = ak.Array([[], [None, np.nan], None, [4.5], [4.5] * 9])
    assert_close(estimator(odd), [np.nan] * 3 + [constant] * 2)


def test_threads_change_nothing():
    rows = np.random.default_rng(5).normal(size=(1000, 100))
    np.testing.assert_array_equal(e.hsm(rows, threads=3), e.hsm(rows))


@pytest.mark.parametrize("name", [*EQUIVARIANT, *SCALES])
def test_affine_equivariance(name):
    for x in samples(6):
        for a, b in ((2.5, -7), (-0.01, 3)):
            value = EVERYTHING[name](x)
            expected = abs(a) * value if name in SCALES else a * value + b
            assert EVERYTHING[name](a * x + b) == pytest.approx(expected, rel=1e-6)


def test_pm_is_scale_equivariant():
    for x in samples(7):
        assert e.pm(1e6 * x) == pytest.approx(1e6 * e.pm(x), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "breaks_at"),
    [
        ("median", 51),
        ("hsm", 51),
        ("shorth", 51),
        ("lms", 51),
        ("hrm", 51),
        ("pm", 51),
        ("grenander", 4),
        ("mean", 1),
    ],
)
def test_breakdown(name, breaks_at):
    """Of 101 values, the paper's number of far outliers carries it off, and one fewer does not."""
    rows = np.random.default_rng(8).normal(6, 1, (10, 101))
    for count in (breaks_at - 1, breaks_at):
        rows[:, :count] = 1e9 + np.arange(count) * 2e-7
        assert np.all((np.abs(LOCATIONS[name](rows)) > 1e5) == (count == breaks_at))


def test_undefined_estimates_are_nan_and_say_why():
    with pytest.warns(zvertex.ZvertexWarning, match="positive values.* 1 of 2 samples"):
        assert np.isnan(e.pm(np.array([[1, 2, 3.5], [0, 1, 2]]))).tolist() == [False, True]
    for x in ([1, 2, 3], [1, 1, 1, 1, 2]):
        with pytest.warns(zvertex.ZvertexWarning, match="grenander needs"):
            assert np.isnan(e.grenander(x))
    with pytest.raises(zvertex.UsageError, match="below 3"):
        e.grenander([1, 2], p=3, k=3)


def test_mostly_equal_values_give_that_value():
    for estimator in (e.epdfm, e.pm, e.huber):
        assert estimator([2, 2, 2, 2, 1, 9]) == 2


def test_modal_skewness_about_a_given_mode():
    assert e.modal_skewness([1, 2, 2, 3, 4], 2) == pytest.approx(1 - (2 * 1 + 2) / 5)
    assert e.modal_skewness(ak.Array([[1, 2], [1, 2]]), [0, 9]).tolist() == [1, -1]


def test_bootstrap_of_the_mean_matches_theory():
    x = np.random.default_rng(9).normal(size=400)
    result = e.bootstrap(e.mean, x, n_resamples=6000, levels=[0.158655, 0.5], seed=1)
    error = x.std() / 20
    assert result.standard_error == pytest.approx(error, rel=0.04)
    assert result.quantiles[0.158655] == pytest.approx(x.mean() - error, abs=0.12 * error)
    again = e.bootstrap(e.mean, x[::-1], n_resamples=6000, levels=[0.158655, 0.5], seed=1)
    assert again.quantiles == result.quantiles
    assert e.bootstrap(e.mean, x, seed=2).replicates[0] != result.replicates[0]


def test_bootstrap_corrects_a_bias():
    x = np.random.default_rng(10).normal(size=12)
    result = e.bootstrap(lambda rows: rows.std(axis=1), x, levels=[0.5])
    assert np.median(result.replicates) < result.estimate < result.quantiles[0.5]


def test_bootstrap_counts_undefined_replicates():
    with pytest.warns(zvertex.ZvertexWarning):
        result = e.bootstrap(e.grenander, next(samples(11)), k=3)
    assert 0 < result.n_failed == np.isnan(result.replicates).sum() < 2000
    assert np.isfinite(result.standard_error)
