"""FSMW drops tracks before it sorts, and skips runs by bounds. Neither may change a result."""

import awkward as ak
import numpy as np
import pytest
import reference
from helpers import assert_close

import zvertex


def crowded_events(seed, n_events, n_tracks):
    """Collisions of a few tracks each, in turn as they are and spoilt in one way."""
    random = np.random.default_rng(seed)
    for event in range(n_events):
        n = random.integers(n_tracks // 2, n_tracks)
        z = random.choice(random.normal(0, 50, n // 8), n) + random.normal(0, 0.03, n)
        weights = (1 + random.pareto(1.5, n)).astype(np.float32).astype(float)
        match event % 12:
            case 1:
                z = z.round(2)
            case 2:
                weights[:] = 0.1
            case 3:
                weights[random.random(n) < 0.5] = 0
            case 4:
                z[n // 2], weights[n // 3] = 1e30, 1e5
            case 5:
                z[n // 2], weights[n // 3] = np.nan, np.inf
            case 6:
                z += 1e9
            case 7:
                z *= 10.0 ** random.integers(-3, 3)
            case 8:
                weights = weights**2.5
        yield z, weights


def jagged(events):
    return (ak.Array([event[column] for event in events]) for column in (0, 1))


@pytest.mark.parametrize(
    ("rule", "fraction", "n_tracks"),
    [("weight", 0.005, 90), ("weight", 0.06, 90), ("weight", 0.2, 90), ("count", 0.3, 400)],
)
def test_against_brute_force(rule, fraction, n_tracks):
    events = list(crowded_events(0, 120, n_tracks))
    expected = [reference.fsmw(z, w, fraction, rule) for z, w in events]
    assert_close(zvertex.fsmw(*jagged(events), fraction=fraction, rule=rule), expected)


@pytest.mark.parametrize("rule", ["weight", "count"])
@pytest.mark.parametrize("fraction", [0.06, 0.2, 0.6])
def test_few_tracks_against_brute_force(rule, fraction):
    events = [(z[: i % 26], w[: i % 26]) for i, (z, w) in enumerate(crowded_events(3, 400, 60))]
    expected = [reference.fsmw(z, w, fraction, rule) for z, w in events]
    assert_close(zvertex.fsmw(*jagged(events), fraction=fraction, rule=rule), expected)


@pytest.mark.parametrize("fraction", [0.02, 0.06, 0.3])
def test_neither_earlier_events_nor_pruning_leave_a_trace(fraction):
    events = list(crowded_events(1, 600, 700))
    found = zvertex.fsmw(*jagged(events), fraction=fraction).tolist()
    assert found == [zvertex.fsmw(z, w, fraction=fraction) for z, w in events]
    # A first track without z stops the pruning.
    whole = [(np.append(np.nan, z), np.append(1, w)) for z, w in events]
    assert found == zvertex.fsmw(*jagged(whole), fraction=fraction).tolist()


def test_a_run_on_the_brink_of_its_weight_does_not_depend_on_order():
    random = np.random.default_rng(2)
    z, weights = random.uniform(-100, 100, 500), random.uniform(0.5, 1, 500)
    z[:6], weights[:6] = [1, 1.001, 1.002, 7, 7.002, 7.004], [9.1, 9.2, 9.3, 10, 10, 10]
    orders = np.array([random.permutation(500) for _ in range(60)])
    brink, found = weights[:3].sum() / weights.sum() / reference.SLACK, set()
    for fraction in brink * (1 + np.arange(-20, 20) * 2e-16):
        (mode,) = set(zvertex.fsmw(z[orders], weights[orders], fraction=fraction))
        found.add(round(mode))
    assert found == {1, 7}


def test_a_negative_weight_is_refused_in_an_event_that_would_be_pruned(ttbar):
    weights = ak.where(ak.local_index(ttbar.pt) == 20, -1e-3, ttbar.pt)
    for rule in ("weight", "count"):
        with pytest.raises(zvertex.DataError, match="negative weight"):
            zvertex.fsmw(ttbar.z, weights, rule=rule)
