"""Digitised and tied values, on which the leftmost of equal runs is the wrong one."""

from functools import partial

import awkward as ak
import numpy as np
import pytest
import reference

import zvertex
from zvertex import estimators as e


@pytest.mark.parametrize("rule", ["weight", "count"])
def test_the_heaviest_of_runs_without_width_wins(rule):
    z, weights = [-80] * 3 + [10] * 20 + [50] * 4, [1] * 3 + [2] * 20 + [9] * 4
    assert zvertex.fsmw(z, weights, rule=rule, fraction=0.02) == 10
    assert zvertex.fsmw(z, weights, rule=rule, fraction=0.02, ties="left") == -80


@pytest.mark.parametrize("rule", ["weight", "count"])
@pytest.mark.parametrize("fraction", [1e-9, 0.005, 0.011, 0.06])
def test_rounding_in_long_sums_does_not_break_a_tie(rule, fraction):
    """All places hold the same weight, so the middle one wins."""
    n_places = 100_001 if fraction < 1e-6 else 11
    z = np.repeat(np.arange(n_places), 200_002 // n_places)
    assert zvertex.fsmw(z, np.full(len(z), 0.1), rule=rule, fraction=fraction) == n_places // 2


@pytest.mark.parametrize("ties", ["heaviest", "left"])
def test_windows_against_brute_force(ties):
    random = np.random.default_rng(0)
    for _ in range(300):
        x = random.integers(0, random.integers(2, 30), random.integers(2, 40)) * 0.1
        half = reference.shortest_half(x, ties)
        assert e.shorth(x, ties=ties) == pytest.approx(np.mean(half))
        assert e.lms(x, ties=ties) == pytest.approx((half[0] + half[-1]) / 2)
        for estimator, fraction in ((e.hsm, 0.5), (partial(e.fsm, fraction=0.2), 0.2)):
            expected = reference.fsmw(x, np.ones(len(x)), fraction, "count", ties)
            assert estimator(x, ties=ties) == pytest.approx(expected)


@pytest.mark.parametrize("method", ["fsmw", "hsm", "fsm", "shorth", "lms"])
def test_the_pull_to_the_left_on_a_grid(method):
    random = np.random.default_rng(1)
    z, pt = random.normal(0, 40, (4000, 60)).round(-1), 2 + random.exponential(3, (4000, 60))

    def bias(**settings):
        return ak.mean(zvertex.find(z, pt, method=method, config={method: settings}).z)

    # What is left comes from the lower of two middles, where weights cannot tell runs apart.
    assert abs(bias()) < (1 if method == "fsmw" else 4)
    assert bias(ties="left") < -2 * abs(bias())


def test_efficiency_on_a_grid(ttbar):
    def efficiency(method, **settings):
        z = np.rint(ttbar.z * 10) / 10
        found = zvertex.find(z, ttbar.pt, ttbar.z_err, method=method, config={method: settings})
        return ak.mean(abs(found.z - ttbar.truth) < 1)

    assert efficiency("fsmw") > 0.97
    assert efficiency("fsmw", ties="left") < 0.9


def test_adaptive_seeds_by_the_same_rule():
    z, pt = [-80] * 12 + [10] * 20, [2] * 32
    for ties, expected in (("heaviest", 10), ("left", -80)):
        config = {"adaptive": {"n_candidates": 1, "ties": ties}}
        assert zvertex.find(z, pt, config=config).z == expected


@pytest.mark.parametrize("fraction", [1e-9, 0.5, 1 - 1e-9])
def test_heavily_tied_input_finishes(fraction):
    for z in (np.arange(200_000), np.arange(200_000) // 2, np.arange(200_000) % 3):
        found = [zvertex.fsmw(z, fraction=fraction, rule=rule) for rule in ("weight", "count")]
        assert found == [e.fsm(z, fraction=fraction)] * 2
