"""What is learnt for a fold must not depend on that fold. Each fold here has its own answer."""

import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._arrays.events import Needs
from zvertex._evaluate.learners.adaptive import Examples
from zvertex._evaluate.tune.folds import N_FOLDS, draws
from zvertex._run.in_memory import events_of

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def folds_of(n):
    blank = ak.zip({"z": np.zeros((n, 1)), "pt": np.ones((n, 1))}, depth_limit=1)
    return draws(events_of(blank, Needs()), 0)[0]


def test_a_scan_cannot_see_the_fold_that_it_scores():
    """Only min_pt = k + 1 is right for fold k, so a choice made without it is always wrong."""
    folds = folds_of(500)
    places = np.arange(N_FOLDS) * 20.0
    # The softer a cluster, the more tracks it has.
    z, pt = (np.repeat(v, np.arange(N_FOLDS, 0, -1)) for v in (places, np.arange(N_FOLDS) + 1.5))
    tracks = {"z": np.tile(z, (500, 1)), "pt": np.tile(pt, (500, 1))}
    events = ak.zip(tracks | {"truth": places[folds]}, depth_limit=1)
    scan = {"min_pt": range(1, N_FOLDS + 1), "bin_width": [0.1], "power": [0]}
    record = zvertex.tune(events, methods=["histmw"], scan=scan, objective="efficiency").tuning
    assert record["histmw"]["training"]["efficiency"] == np.bincount(folds).max() / 500
    assert record["histmw"]["cross_validated"]["efficiency"] == 0


def test_the_ranking_cannot_see_the_fold_that_it_scores(vbf, monkeypatch):
    """With the events' own truth or another's in fold 1, that fold is scored by the same model."""
    folds, winners, scored = folds_of(len(vbf)), Examples.winners, []

    def spy(self, settings):
        if len(self.rows) == np.sum(folds == 1):
            scored.append(settings["coefficients"])
        return winners(self, settings)

    monkeypatch.setattr(Examples, "winners", spy)
    assert np.sum(np.bincount(folds) == np.sum(folds == 1)) == 1
    # The resolution model is fitted to all folds, but unused where tracks have errors.
    spoilt = ak.with_field(vbf, np.where(folds == 1, vbf.z[:, 0], vbf.truth), "truth")
    tunings = [zvertex.tune(events, methods=["adaptive"]) for events in (vbf, spoilt)]
    assert len(scored) == 2
    assert scored[0] == scored[1]
    assert len({str(tuning.methods["adaptive"]["coefficients"]) for tuning in tunings}) == 2
