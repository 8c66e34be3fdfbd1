import json

import awkward as ak
import numpy as np
import pytest
import reference
from helpers import EXPECTED, assert_close

import zvertex

MODES = (zvertex.fsmw, zvertex.histmw, zvertex.epdfmw)
ORACLE = json.loads((EXPECTED / "weighted_modes.json").read_text())["expected"]


def random_events(seed, n_events=250, most=45):
    """Smooth, clustered and heavily tied events, some with unusable tracks."""
    random = np.random.default_rng(seed)
    for _ in range(n_events):
        n = random.integers(0, random.choice([6, most]))
        z = [
            random.normal(0, 3, n),
            random.integers(-4, 5, n) / 4,
            random.integers(-30, 30, n).astype(float),
            random.choice([-7, 0.3, 9], n) + random.normal(0, 0.05, n),
            random.normal(0, 0.5, n).round(1),
        ][random.integers(5)]
        weights = [
            np.ones(n),
            np.full(n, 0.1),
            random.integers(0, 4, n).astype(float),
            random.pareto(0.7, n),
            random.uniform(0.5, 2, n),
        ][random.integers(5)]
        if n and random.random() < 0.2:
            [z, weights][random.integers(2)][random.integers(n)] = random.choice([np.nan, np.inf])
        yield z, weights


def jagged(events):
    counts = [len(z) for z, _ in events]
    return (ak.unflatten(np.concatenate(column), counts) for column in zip(*events, strict=True))


@pytest.mark.parametrize(
    ("key", "mode", "options", "tolerance"),
    [
        ("fsmw weight 0.06", zvertex.fsmw, {}, 1e-12),
        ("fsmw weight 0.5", zvertex.fsmw, {"fraction": 0.5}, 1e-12),
        ("fsmw count 0.06", zvertex.fsmw, {"rule": "count"}, 1e-12),
        ("histmw 0.08", zvertex.histmw, {}, 1e-12),
        ("epdfmw 0.18", zvertex.epdfmw, {}, 0.001 * 0.18),
    ],
)
def test_oracle(vbf, key, mode, options, tolerance):
    found = mode(vbf.z[:200], vbf.pt[:200], **options)
    assert np.abs(ak.to_numpy(found) - ORACLE[key]).max() <= tolerance


@pytest.mark.parametrize("rule", ["weight", "count"])
@pytest.mark.parametrize("fraction", [1e-9, 0.06, 0.1, 0.3, 0.5, 0.9, 0.9999])
@pytest.mark.parametrize("ties", ["heaviest", "left"])
def test_fsmw_against_brute_force(rule, fraction, ties):
    events = list(random_events(int(fraction * 100), most=45 if fraction < 0.6 else 25))
    expected = [reference.fsmw(z, w, fraction, rule, ties) for z, w in events]
    assert_close(zvertex.fsmw(*jagged(events), fraction=fraction, rule=rule, ties=ties), expected)


@pytest.mark.parametrize(("rule", "n", "fraction"), [("count", 5000, 0.02), ("weight", 700, 0.02)])
def test_fsmw_of_large_events(rule, n, fraction):
    random = np.random.default_rng(n)
    for z in (random.normal(0, 50, n), random.integers(0, n, n), np.arange(n)):
        weights = random.integers(1, 4, n) if z[1] != 1 else np.full(n, 0.1)
        expected = reference.fsmw(z, weights, fraction, rule)
        assert_close(zvertex.fsmw(z, weights, fraction=fraction, rule=rule), expected)


@pytest.mark.parametrize("width", [1e-4, 0.08, 0.25, 1, 100])
def test_histmw_against_brute_force(width):
    events = list(random_events(7, 600, most=200))
    expected = [reference.histmw(z, w, width) for z, w in events]
    assert_close(zvertex.histmw(*jagged(events), bin_width=width), expected)


def test_histmw_is_not_misled_by_bins_that_share_a_slot():
    z = [0.5 + 8192 * k for k in range(1, 9)] + [3.5, 1e9, -1e18]
    assert zvertex.histmw(z, [1] * 8 + [1.5, 1, 1], bin_width=1) == 3.5


@pytest.mark.parametrize("h", [0.02, 0.18, 0.5, 3])
def test_epdfmw_finds_the_global_maximum(h):
    events = [(z, w) for z, w in random_events(11, 150) if reference.usable(z, w)]
    for (z, w), found in zip(events, zvertex.epdfmw(*jagged(events), bandwidth=h), strict=True):
        places, heights = reference.peaks(z, w, h)
        highest = places[heights >= heights.max() * (1 - 1e-10)]
        assert np.abs(highest - found).min() < 0.001 * h, (z, w)


@pytest.mark.parametrize("gap", [1.99, 2.001, 2.01, 2.5])
@pytest.mark.parametrize("heavier", [0, 1])
def test_epdfmw_resolves_a_nearly_flat_top(gap, heavier):
    weights = np.ones(2)
    weights[heavier] += 1e-6
    places, heights = reference.peaks([0, gap], weights, 1)
    found = zvertex.epdfmw([0, gap], weights, bandwidth=1)
    assert found == pytest.approx(places[heights.argmax()], abs=0.001)


def test_epdfmw_of_many_tracks_within_one_bandwidth():
    z = np.random.default_rng(0).uniform(0, 0.01, 200_000)
    assert zvertex.epdfmw(z, bandwidth=1) == pytest.approx(z.mean(), abs=1e-6)


def test_epdfmw_on_a_plateau_stays_on_it():
    assert 5 < zvertex.epdfmw(np.arange(0, 100, 0.01), bandwidth=1) < 95


@pytest.mark.parametrize("power", [1, 2])
def test_fasthisto_against_brute_force(vbf, power):
    z, pt = vbf.z[:60], vbf.pt[:60]
    found = zvertex.find(z, pt, method="fasthisto", config={"fasthisto": {"power": power}})
    assert_close(
        found.z,
        [reference.fasthisto(a, b, power) for a, b in zip(z.tolist(), pt.tolist(), strict=True)],
    )


@pytest.mark.parametrize("mode", MODES)
def test_order_chunking_and_threads_leave_no_trace(mode):
    events = list(random_events(5, 3000))
    random = np.random.default_rng(0)
    shuffled = [(z[order], w[order]) for z, w in events for order in [random.permutation(len(z))]]
    z, w = jagged(events)
    expected = ak.to_numpy(mode(z, w))
    np.testing.assert_array_equal(mode(*jagged(shuffled), threads=3), expected)
    np.testing.assert_array_equal([mode(*event) for event in events[:300]], expected[:300])


@pytest.mark.parametrize("mode", MODES)
def test_only_ratios_of_weights_matter(mode):
    z, weights = np.array([0, 1, 1.01, 1.02, 5, 5.01]), np.array([1.0, 1, 1, 1, 4, 3])
    for scale in (2.0**1020, 2.0**-1060):
        assert mode(z, weights * scale) == mode(z, weights)


@pytest.mark.parametrize("power", [0, 0.5, 1, 1.7, 2, 3.5, 8, 9])
def test_pt_weights(power):
    pt = np.array([0, 0.5, 1, 3, 20, 400, np.nan, np.inf])
    expected = [0, 0, 1, 3**power, 20**power, 25**power, 0, 0]
    assert_close(zvertex.pt_weights(pt, power=power, cap=25, min_pt=1), expected)


def test_pt_weights_keep_the_shape():
    assert zvertex.pt_weights(ak.Array([[2, None], []]), power=2).tolist() == [[4, 0], []]
    assert zvertex.pt_weights(ak.Array([None, [2]])).tolist() == [None, [2]]
    assert zvertex.pt_weights(np.array([[2, 3]])).tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        *((zvertex.fsmw, {"fraction": bad}) for bad in (0, 1, np.nan, "0.5", True)),
        (zvertex.fsmw, {"rule": "weights"}),
        (zvertex.fsmw, {"ties": "right"}),
        (zvertex.fsmw, {"threads": 0}),
        (zvertex.histmw, {"bin_width": -1}),
        (zvertex.epdfmw, {"bandwidth": np.inf}),
    ],
)
def test_parameters_out_of_range(mode, options):
    with pytest.raises(zvertex.UsageError, match=next(iter(options))):
        mode([1, 2, 3], **options)
