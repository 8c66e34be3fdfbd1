import awkward as ak
import numpy as np
import pytest
from helpers import flat, write_tree

import zvertex
from zvertex._evaluate.learners import adaptive

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def test_the_resolution_model_is_recovered_without_errors():
    random, n = np.random.default_rng(0), 1500
    truth, pt = random.normal(0, 50, n), 1 + random.exponential(3, (n, 60))
    z = truth[:, None] + random.standard_t(5, (n, 60)) * np.hypot(0.1, 0.4 / pt)
    z[:, 20:] = truth[:, None] + random.uniform(-20, 20, (n, 40))
    events = ak.zip(
        {"z": ak.from_regular(z), "pt": ak.from_regular(pt), "truth": truth}, depth_limit=1
    )
    tuning = zvertex.tune(events, methods=["adaptive"])
    assert tuning.methods["adaptive"]["resolution_constant"] == pytest.approx(0.1, rel=0.1)
    assert tuning.methods["adaptive"]["resolution_scattering"] == pytest.approx(0.4, rel=0.1)
    found = zvertex.find(events.z, events.pt, config=tuning)
    assert 1.4826 * np.median(np.abs((found.z - truth) / found.z_err)) == pytest.approx(1, abs=0.1)


def test_a_narrow_window_does_not_shrink_the_uncertainty(vbf):
    tunings = (zvertex.tune(vbf, methods=["adaptive"], window=window) for window in (1, 0.01))
    wide, narrow = (tuning.methods["adaptive"]["error_scale"] for tuning in tunings)
    assert narrow == pytest.approx(wide, rel=0.07)


def test_the_score_is_learnt_from_a_bounded_sample(monkeypatch):
    """Here the signal is the vertex with many soft tracks, which the defaults would not pick."""
    monkeypatch.setattr(adaptive, "_RANKING_EVENTS", 500)
    random, n = np.random.default_rng(0), 2000
    truth, decoy = random.normal(0, 50, (2, n, 1))
    z = np.hstack([np.tile(truth, 15), np.tile(decoy, 4)]) + random.normal(0, 0.05, (n, 19))
    pt = np.hstack([random.uniform(1, 2, (n, 15)), random.uniform(10, 20, (n, 4))])
    events = ak.zip({"z": z, "pt": pt, "z_err": z * 0 + 0.05, "truth": truth[:, 0]}, depth_limit=1)
    record = zvertex.tune(events, methods=["adaptive"]).tuning["adaptive"]
    assert 400 < record["cross_validated"]["n_events"] < 600
    assert record["before_tuning"]["efficiency"] < 0.1
    assert record["cross_validated"]["efficiency"] > 0.98


def test_coarse_tracks_get_a_warning_whose_remedy_works(recwarn):
    toy = zvertex.simulate(600, pileup=5, seed=1)
    noise = np.random.default_rng(1).normal(0, 3, ak.count(toy.z))
    z = toy.z + ak.unflatten(noise, ak.num(toy.z))
    coarse = ak.zip({"z": z, "pt": toy.pt, "truth": toy.truth}, depth_limit=1)
    wide = zvertex.tune(coarse, methods=["adaptive"], window=6, config={"adaptive": {"reach": 15}})
    assert wide.settings("adaptive")["resolution_constant"] == pytest.approx(3, rel=0.2)
    assert not recwarn.list
    with pytest.warns(zvertex.ZvertexWarning, match="--set reach"):
        zvertex.tune(coarse, methods=["adaptive"])


def test_the_sample_is_sized_after_the_cuts(vbf, monkeypatch):
    monkeypatch.setattr(adaptive, "_RANKING_EVENTS", 200)
    monkeypatch.setattr(adaptive.Learner, "least_sample", 200)
    path = write_tree("in.root", flat(vbf))
    record = zvertex.tune(path, methods=["adaptive"], cut="event % 4 == 0").tuning["adaptive"]
    assert record["cross_validated"]["n_events"] == 200
