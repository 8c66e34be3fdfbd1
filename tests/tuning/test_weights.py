import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._tuning import tally

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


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
        zvertex.tune(weighted(vbf, scale * weights), methods=["adaptive", "fsmw"], chunk_size=size)
        for scale, size in ((1, None), (1, 61), (3e-70, 200), (1e70, None))
    )
    assert "resolution_constant" in first.tuning["adaptive"]["tuned"]
    for other in others:
        assert (other.methods, other.tuning) == (first.methods, first.tuning)


def test_equal_weights_change_no_setting(vbf):
    plain, equal = (
        zvertex.tune(events, methods=["adaptive", "fsmw"])
        for events in (vbf, weighted(vbf, np.full(len(vbf), 0.3)))
    )
    assert equal.methods == plain.methods


def test_the_learner_follows_the_weights():
    """In one kind of event the signal is soft and coarse, and in the other hard and precise."""
    random, n = np.random.default_rng(0), 3000
    soft, hard = random.normal(0, 50, (2, n, 1))
    is_soft = np.arange(n) < n // 3
    z = np.hstack([np.tile(soft, 15), np.tile(hard, 6)])
    z += random.standard_t(5, z.shape) * np.where(is_soft, 0.1, 0.03)[:, None]
    pt = np.hstack([random.uniform(1, 2, (n, 15)), random.uniform(10, 20, (n, 6))])
    truth = np.where(is_soft, soft[:, 0], hard[:, 0])
    events = ak.zip({"z": z, "pt": pt, "truth": truth}, depth_limit=1)
    events = ak.with_field(events, events.z * 0 + 0.05, "z_err")
    # Negative weights take out all but a little of the second kind.
    weights = np.where(is_soft, 1, np.resize([0.3, -0.28], n))
    plain, tuned = (
        zvertex.tune(e, methods=["adaptive"]) for e in (events, weighted(events, weights))
    )
    for tuning, wanted in ((plain, hard), (tuned, soft)):
        found = zvertex.find(events.z, events.pt, events.z_err, config=tuning).z
        assert ak.mean(abs(found - wanted[:, 0]) < 1) > 0.85
    assert tuned.tuning["adaptive"]["cross_validated"]["efficiency"] > 0.9
    assert plain.settings("adaptive")["resolution_constant"] < 0.05
    assert tuned.settings("adaptive")["resolution_constant"] > 0.06


def test_bands_match_the_scatter_of_repeats():
    random = np.random.default_rng(0)
    misses = random.normal(0, 1, (300, 3000)) * random.choice([0.02, 50], (300, 3000), p=[0.8, 0.2])
    weights = random.normal(1, 1, misses.shape) * np.where(abs(misses) > 1, 2, 1)
    worst, folds = np.full(3000, 200.0), np.arange(3000) % 5
    sums = np.concatenate(
        [
            tally.tally(m[None], worst, folds, 1.0, w).sum(0)
            for m, w in zip(misses, weights, strict=True)
        ]
    )
    assert tally.efficiency_error(sums).mean() == pytest.approx(
        tally.efficiency(sums).std(), rel=0.12
    )
    assert tally.rmse_error(sums).mean() == pytest.approx(tally.rmse(sums).std(), rel=0.12)


def test_warnings(vbf):
    with pytest.warns(zvertex.ZvertexWarning, match="only 10 effective events"):
        zvertex.tune(weighted(vbf, np.where(np.arange(800) < 10, 1e6, 1)), methods=["fsmw"])
    wrong = abs(zvertex.find(vbf.z, vbf.pt, method="fsmw").z - vbf.truth) > 1
    with pytest.warns(zvertex.ZvertexWarning, match="mean squared error negative"):
        zvertex.tune(weighted(vbf, np.where(wrong, -1, 1)), methods=["fsmw"]).save("t.json")
