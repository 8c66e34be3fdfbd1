import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import DATA, SAMPLES, assert_close
from scipy.stats import median_abs_deviation

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._evaluate.learners.adaptive import Examples, examples_of
from zvertex._finders import adaptive


def core(values):
    return median_abs_deviation(ak.to_numpy(values), scale="normal")


def find(events, **options):
    return zvertex.find(events.z, events.pt, events.z_err, **options)


def amvf_misses(path):
    with uproot.open(path) as file:
        return file["events"]["amvf_z"].array() - file["events"]["true_z"].array()


@pytest.mark.parametrize("name", ["vbfhinv_mu20", "ttbar_mu20"])
def test_beside_amvf_on_the_slices(name):
    events, theirs = zvertex.read(DATA / f"{name}.root"), amvf_misses(DATA / f"{name}.root")
    found = find(events)
    mine = found.z - events.truth
    assert ak.mean(abs(mine) < 1) > ak.mean(abs(theirs) < 1) - 0.01
    both = (abs(mine) < 1) & (abs(theirs) < 1)
    assert core(mine[both]) < 1.5 * core(theirs[both])
    assert 0.8 < core((mine / found.z_err)[both]) < 1.25


def test_beside_amvf_on_the_full_samples(shared):
    gains = []
    for name in SAMPLES:
        path = shared / "samples" / f"{name}.root"
        events, theirs = zvertex.read(path), amvf_misses(path)
        mine = find(events).z - events.truth
        gains.append(ak.mean(abs(mine) < 1) - ak.mean(abs(theirs) < 1))
        both = (abs(mine) < 1) & (abs(theirs) < 1)
        assert core(mine[both]) < 1.5 * core(theirs[both])
    assert np.mean(gains) > -0.007


def test_confidence_matches_the_share_that_is_right(vbf):
    found = find(vbf)
    right = abs(found.z - vbf.truth) < 1
    for part in (found.confidence < 0.9, found.confidence >= 0.9):
        assert ak.sum(part) > 200
        assert ak.mean(found.confidence[part]) == pytest.approx(ak.mean(right[part]), abs=0.05)


def soft_collisions(n_tracks, mean_pt=0.5):
    random = np.random.default_rng(n_tracks)
    truth, pt = random.normal(0, 50, 20), 0.15 + random.exponential(mean_pt, (20, n_tracks))
    errors = np.hypot(0.02, 0.06 / pt)
    return truth, truth[:, None] + errors * random.normal(size=pt.shape), pt, errors


@pytest.mark.parametrize("n_tracks", [20, 200, 2000, 20_000])
@pytest.mark.parametrize("mean_pt", [0.15, 0.5])
def test_a_lone_soft_collision_is_trusted(n_tracks, mean_pt):
    truth, z, pt, errors = soft_collisions(n_tracks, mean_pt)
    z[:, : n_tracks // 20] += np.linspace(5, 60, n_tracks // 20)  # decays and fakes
    for found in (zvertex.find(z, pt, errors), zvertex.find(z, pt)):
        assert ak.all(abs(found.z - truth) < 1)
        assert ak.min(found.confidence) > 0.9


def test_one_of_two_like_soft_collisions_is_not_trusted():
    _, z, pt, errors = soft_collisions(2000)
    z[:, ::2] += 30
    assert ak.max(zvertex.find(z, pt, errors).confidence) < 0.5


def test_a_fake_of_huge_pt_does_not_win(ttbar):
    random, n = np.random.default_rng(0), len(ttbar)
    for pt in (random.uniform(50, 500, n), np.full(n, 1e5)):
        extras = random.uniform(-150, 150, n), pt, np.full(n, 0.02)
        columns = zip((ttbar.z, ttbar.pt, ttbar.z_err), extras, strict=True)
        found = zvertex.find(*(ak.concatenate([a, b[:, None]], axis=1) for a, b in columns))
        assert ak.mean(abs(found.z - ttbar.truth) < 1) >= 0.97


def test_the_fit_follows_precise_tracks_and_ignores_an_outlier():
    found = zvertex.find([1.0, 1.0, 1.1, 1.9], [5, 5, 5, 5], [0.01, 0.01, 0.3, 0.02])
    assert found.z == pytest.approx(1.0, abs=0.001)
    assert (found.n_tracks, found.n_vertex_tracks, found.sum_pt2) == (4, 3, 75)


def test_unusable_errors_fall_back_on_the_resolution_model(ttbar):
    without = zvertex.find(ttbar.z, ttbar.pt)
    for bad in (0.0, np.nan, -1.0):
        assert (
            zvertex.find(ttbar.z, ttbar.pt, ak.full_like(ttbar.z, bad)).tolist() == without.tolist()
        )
    model = zvertex.Config().settings("adaptive")
    pt = ak.values_astype(ttbar.pt, np.float64)
    errors = np.hypot(model["resolution_constant"], model["resolution_scattering"] / pt)
    assert_close(zvertex.find(ttbar.z, ttbar.pt, errors).z, without.z, 1e-9)


def test_candidates_and_association_agree_with_the_vertex(vbf):
    found = find(vbf, candidates=True, association=True)
    for field in ("z", "z_err", "n_vertex_tracks", "sum_pt2", "confidence"):
        assert found.candidates[field][:, 0].tolist() == found[field].tolist()
    assert ak.all(found.candidates.score[:, :-1] >= found.candidates.score[:, 1:])
    assert ak.all((found.association >= 0) & (found.association <= 1))
    members = ak.values_astype(vbf.pt, np.float64)[found.association > 0.5]
    assert ak.num(members).tolist() == found.n_vertex_tracks.tolist()
    assert_close(ak.sum(members**2, axis=1), found.sum_pt2)
    pulls = abs(vbf.z - found.z) / vbf.z_err
    assert ak.all(found.association[pulls < 1] > 0.99)
    assert ak.all(found.association[pulls > 20] < 0.01)
    assert ak.mean(ak.any(abs(found.candidates.z - vbf.truth) < 1, axis=1)) > 0.95


def test_track_order_and_threads_leave_no_trace(vbf):
    tied = ak.with_field(vbf, np.rint(vbf.z * 20) / 20, "z")
    backwards = ak.zip({name: tied[name][:, ::-1] for name in ("z", "pt", "z_err")}, depth_limit=1)
    assert find(backwards, threads=2).tolist() == find(tied).tolist()


def test_events_without_a_vertex_keep_their_place():
    z, pt = ak.Array([[], [1.0], [np.nan], [2.0]]), ak.Array([[], [5.0], [1.0], [0.1]])
    found = zvertex.find(
        z, pt, config={"adaptive": {"min_pt": 1}}, candidates=True, association=True
    )
    assert_close(found.z, [np.nan, 1, np.nan, np.nan])
    assert found.status.tolist() == [1, 0, 1, 2]
    assert ak.num(found.candidates).tolist() == [0, 1, 0, 0]
    assert found.association.tolist() == [[], [1], [0], [0]]


def test_only_adaptive_has_candidates():
    with pytest.raises(zvertex.UsageError, match="Only the adaptive"):
        zvertex.find([1], [1], method="fsmw", candidates=True)


def test_one_pass_gives_everything(toy, monkeypatch):
    calls, kernel = [], adaptive.adaptive
    monkeypatch.setattr(adaptive, "adaptive", lambda *given: calls.append(kernel(*given)))
    find(toy, candidates=True, association=True)
    assert len(calls) == 1


def stored_settings():
    return zvertex.Config.load(Path(__file__).parents[1] / "data" / "settings_v1.json")


def heavy_ions(n_tracks):
    """A tenth of the tracks are fakes around the collision, and twelve of those are hard."""
    truth, z, pt, errors = soft_collisions(n_tracks)
    random, n_fakes = np.random.default_rng(1), n_tracks // 10
    z[:, :n_fakes] += random.normal(0, 3, (20, n_fakes))
    pt[:, :12], errors[:, :12] = 5 / random.uniform(0.005, 1, (20, 12)), 0.03
    return truth, z, pt, errors


@pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
@pytest.mark.parametrize("n_tracks", [500, 2500, 20_000])
def test_hard_fakes_do_not_outrank_a_heavy_ion_collision(n_tracks):
    truth, z, pt, errors = heavy_ions(n_tracks)
    for config in (None, stored_settings()):
        for given in (errors, None):
            found = zvertex.find(z, pt, given, config=config)
            assert ak.all(abs(found.z - truth) < 0.05)
            assert ak.min(found.confidence) > 0.95


def test_tuning_scores_heavy_ions_as_the_finder_ranks_them():
    truth, z, pt, errors = heavy_ions(2500)
    settings = zvertex.Config().settings("adaptive")
    rows = examples_of(tracks_of(z=z, pt=pt, z_err=errors)[0], truth, settings)
    assert np.all(abs(Examples(rows).winners(settings)[:, 0]) < 0.05)


@pytest.mark.parametrize("window", [0.1, 0.02, 0.005])
def test_confidence_follows_the_window(vbf, window):
    for settings in ({}, stored_settings().settings("adaptive")):
        found = find(vbf, config={"adaptive": settings | {"window": window}})
        right = ak.mean(abs(found.z - vbf.truth) < window)
        assert ak.mean(found.confidence) == pytest.approx(right, abs=0.05)


def test_a_score_tuned_for_a_small_window_counts_its_misses_once(vbf):
    zvertex.tune(vbf, methods=["adaptive"], window=0.02).save("new.json")
    old = json.loads(Path("new.json").read_text())
    del old["methods"]["adaptive"]["tuned_window"]
    found = find(vbf, config="new.json")
    right = ak.mean(abs(found.z - vbf.truth) < 0.02)
    assert ak.mean(found.confidence) == pytest.approx(right, abs=0.04)
    assert find(vbf, config=old).tolist() == found.tolist()


def test_the_calibration_moves_only_the_confidence(vbf, monkeypatch):
    calibrated = find(vbf)
    monkeypatch.setattr(adaptive, "_CALIBRATION", np.empty(0))
    plain = find(vbf)
    assert plain[["z", "z_err"]].tolist() == calibrated[["z", "z_err"]].tolist()
    assert plain.confidence.tolist() != calibrated.confidence.tolist()


@pytest.mark.parametrize(("smearing", "min_pt"), [(0.0, 2.0), (0.3, 0.0)])
def test_confidence_holds_on_a_worse_detector(vbf, smearing, min_pt):
    noise = ak.unflatten(np.random.default_rng(0).normal(size=ak.count(vbf.z)), ak.num(vbf.z))
    columns = (vbf.z + smearing * noise, vbf.pt, np.hypot(vbf.z_err, smearing))
    found = zvertex.find(*(column[vbf.pt > min_pt] for column in columns))
    right = ak.mean(abs(found.z - vbf.truth) < 1)
    assert np.nanmean(found.confidence.to_numpy()) == pytest.approx(right, abs=0.06)
