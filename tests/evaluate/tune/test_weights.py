import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._evaluate.tune import fold_sums
from zvertex._finders.registry import all_methods

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
LEARNERS = [method.name for method in all_methods() if method.learner]


def weighted(events, weights):
    return ak.with_field(events, np.asarray(weights), "weight")


@pytest.mark.parametrize("objective", ["rmse", "efficiency"])
def test_a_scan_takes_integer_weights_as_repeated_events(vbf, objective):
    counts = np.random.default_rng(0).integers(0, 4, len(vbf))
    once, often = (
        zvertex.tune(events, methods=["fsmw"], objective=objective)
        for events in (weighted(vbf, counts), vbf[np.repeat(np.arange(len(vbf)), counts)])
    )
    assert once.methods == often.methods
    mine, theirs = (tuning.tuning["fsmw"]["curves"]["fraction"] for tuning in (once, often))
    for name in ("efficiency", "rmse"):
        assert mine[name] == pytest.approx(theirs[name], abs=1.1e-6)
    effective = counts.sum() ** 2 / (counts**2).sum()
    assert once.tuning["fsmw"]["training"]["n_effective"] == round(effective, 1)
    assert repr(once).splitlines()[2].split()[-1] == f"{effective:.0f}"


def test_neither_chunks_nor_scale_matter(vbf):
    weights = np.random.default_rng(1).normal(1, 0.8, len(vbf))
    first, *others = (
        zvertex.tune(weighted(vbf, scale * weights), methods=[*LEARNERS, "fsmw"], chunk_size=size)
        for scale, size in ((1, None), (3e-70, 61), (1e70, None))
    )
    assert "resolution_constant" in first.tuning["adaptive"]["tuned"]
    for other in others:
        assert (other.methods, other.tuning) == (first.methods, first.tuning)


def test_equal_weights_change_no_setting(vbf):
    plain, equal = (
        zvertex.tune(events, methods=[*LEARNERS, "fsmw"])
        for events in (vbf, weighted(vbf, np.full(len(vbf), 0.3)))
    )
    assert equal.methods == plain.methods


@pytest.mark.parametrize("method", LEARNERS)
def test_a_learner_ranks_as_the_weights_say(method):
    """Every event has a soft and a hard vertex, and nothing shows which is the signal."""
    random, n = np.random.default_rng(0), 1500
    soft, hard = random.normal(0, 50, (2, n, 1))
    z = np.hstack([np.tile(soft, 15), np.tile(hard, 6)]) + random.normal(0, 0.05, (n, 21))
    pt = np.hstack([random.uniform(1, 2, (n, 15)), random.uniform(10, 20, (n, 6))])
    is_soft = np.arange(n) % 4 == 0
    fields = {
        "z": z,
        "pt": pt,
        "z_err": z * 0 + 0.05,
        "truth": np.where(is_soft, *np.squeeze([soft, hard])),
    }
    events = ak.zip(fields, depth_limit=1)
    # The weights of the three hard signals nearly cancel.
    for source, wanted in ((events, hard), (weighted(events, np.resize([4, 2, 2, -3.5], n)), soft)):
        tuning = zvertex.tune(source, methods=[method])
        found = zvertex.find(events.z, events.pt, events.z_err, method=method, config=tuning).z
        assert ak.mean(abs(found - wanted[:, 0]) < 1) > 0.7
        assert tuning.tuning[method]["cross_validated"]["efficiency"] > 0.6


@pytest.mark.parametrize("method", LEARNERS)
def test_a_learner_takes_resolution_and_errors_from_the_events_that_weigh(method):
    random, n = np.random.default_rng(0), 1200
    truth, is_coarse = random.normal(0, 50, n), np.arange(n) % 3 == 0
    z = truth[:, None] + random.standard_t(5, (n, 20)) * np.where(is_coarse, 0.15, 0.03)[:, None]
    events = ak.zip(
        {"z": z, "pt": 1 + random.exponential(5, z.shape), "truth": truth}, depth_limit=1
    )
    alone, among = (
        zvertex.tune(source, methods=[method]).settings(method)
        for source in (events[is_coarse], weighted(events, is_coarse * 1e-3))
    )
    for name in ("resolution_constant", "error_scale"):
        assert among[name] == pytest.approx(alone[name], rel=0.03)


def test_bands_match_the_scatter_of_repeats():
    random = np.random.default_rng(0)
    misses = random.normal(0, 1, (300, 3000)) * random.choice([0.02, 50], (300, 3000), p=[0.8, 0.2])
    weights = random.normal(1, 1, misses.shape) * np.where(abs(misses) > 1, 2, 1)
    worst, folds = np.full(3000, 200.0), np.arange(3000) % 5
    sums = np.concatenate(
        [
            fold_sums.sums_by_fold(m[None], worst, folds, 1.0, w).sum(0)
            for m, w in zip(misses, weights, strict=True)
        ]
    )
    assert fold_sums.efficiency_error(sums).mean() == pytest.approx(
        fold_sums.efficiency(sums).std(), rel=0.12
    )
    assert fold_sums.rmse_error(sums).mean() == pytest.approx(fold_sums.rmse(sums).std(), rel=0.12)


def test_warnings(vbf):
    with pytest.warns(zvertex.ZvertexWarning, match="only 10 effective events"):
        zvertex.tune(weighted(vbf, np.where(np.arange(800) < 10, 1e6, 1)), methods=["fsmw"])
    wrong = abs(zvertex.find(vbf.z, vbf.pt, method="fsmw").z - vbf.truth) > 1
    with pytest.warns(zvertex.ZvertexWarning, match="mean squared error negative"):
        zvertex.tune(weighted(vbf, np.where(wrong, -1, 1)), methods=["fsmw"]).save("t.json")
