import sys

import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, core, efficiency_and_core, sample, tracks
from helpers import DATA, ROOT, write_tree

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._evaluate.learners import multivertex, track_errors
from zvertex._evaluate.learners.resolution import fit_resolution

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def tune(source, **options):
    tuning = zvertex.tune(source, methods=["multivertex"], **options)
    return tuning, tuning.methods["multivertex"], tuning.tuning["multivertex"]


def two_vertices(n, first_pt, second_pt):
    """The first is the signal."""
    random = np.random.default_rng(0)
    pt = np.hstack([first_pt(random, n), second_pt(random, n)])
    truth = random.uniform(-80, 80, (n, 1))
    z = truth + random.choice([-30, 30], (n, 1)) * (np.arange(pt.shape[1]) >= 6)
    columns = {"z": z + random.normal(0, 0.05, z.shape), "pt": pt, "z_err": z * 0 + 0.05}
    return ak.zip(columns | {"truth": truth[:, 0]}, depth_limit=1)


def test_held_out_events_do_not_leak_in(monkeypatch):
    """The two vertices are alike, so whatever beats a coin was learnt by heart."""

    def spectrum(random, n):
        return np.exp(random.uniform(0, 4, (n, 6)))

    fit = multivertex.perceptron.fit
    by_heart = {"steps": 600, "rate": 0.02, "decay": 0, "batch": 64}
    monkeypatch.setattr(multivertex.perceptron, "fit", lambda *a, **k: fit(*a, **k | by_heart))
    monkeypatch.setattr(multivertex, "_ranks_better", lambda *_: True)  # or it would be dropped
    *_, record = tune(two_vertices(120, spectrum, spectrum))
    assert record["training"]["efficiency"] > 0.85
    assert record["cross_validated"]["efficiency"] < 0.63


def test_an_unusual_signal_is_learnt_from_a_bounded_sample(monkeypatch):
    monkeypatch.setattr(multivertex, "_RANKING_EVENTS", 400)
    sizes, fit = [], multivertex.perceptron.fit
    monkeypatch.setattr(
        multivertex.perceptron, "fit", lambda *a, **k: sizes.append(len(a[1])) or fit(*a, **k)
    )
    events = two_vertices(
        2000, lambda r, n: r.uniform(1, 2, (n, 6)), lambda r, n: r.uniform(5, 20, (n, 4))
    )
    tuning, settings, record = tune(events)
    assert 300 < max(sizes) < 500
    assert record["before_tuning"]["efficiency"] < 0.1
    assert record["cross_validated"]["efficiency"] > 0.98
    assert list(settings["ranking"]) == ["z"]
    tuning.save("tuned.json")
    found = zvertex.find_all(**tracks(events, QUANTITIES[:3]), config="tuned.json")
    assert ak.mean(abs(found.z - events.truth) < 1) == record["training"]["efficiency"]


def test_a_small_sample_does_no_harm():
    tuning, settings, _ = tune(sample()[:60])
    assert settings["track_error_scale"] == 1
    events = sample()[60:]
    before, after = (zvertex.find_all(**tracks(events), config=c) for c in (None, tuning))
    assert efficiency_and_core(after.z, events.truth)[0] > (
        efficiency_and_core(before.z, events.truth)[0] - 0.015
    )
    assert ak.sum(after.n_vertices) == pytest.approx(ak.sum(before.n_vertices), rel=0.02)
    assert ak.mean(after.confidence) == pytest.approx(ak.mean(before.confidence), abs=0.08)


def test_chunks_do_not_matter():
    options = {"cut": "event < 30"}
    whole, _, _ = tune(DATA / "vbfhinv_mu60.root", **options)
    chunked, _, _ = tune(DATA / "vbfhinv_mu60.root", chunk_size=17, **options)
    assert (chunked.methods, chunked.tuning) == (whole.methods, whole.tuning)


def test_errors_that_are_too_small_are_scaled():
    events = sample()[:150]
    for name in ("z_err", "d0_err"):
        events[name] = events[name] / 3
    tuning, settings, _ = tune(events[[*QUANTITIES[:7], "truth"]])
    assert settings["track_error_scale"] == pytest.approx(3, rel=0.12)
    found = zvertex.find_all(**tracks(events, QUANTITIES[:7]), config=tuning)
    pulls = (found.z - events.truth) / found.z_err
    assert core(pulls[abs(pulls) < 10]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("names", [("z", "pt"), ("z", "pt", "eta")], ids=len)
def test_the_resolution_model_is_learnt_without_errors(names, monkeypatch):
    monkeypatch.setattr(multivertex, "_LEAST_EXAMPLES", 1000)  # the networks are beside the point
    start = {"resolution_constant": 0.1, "resolution_scattering": 0.2}
    _, settings, _ = tune(sample()[[*names, "truth"]], config={"multivertex": start})
    assert settings["resolution_constant"] == pytest.approx(0.0224, rel=0.3)
    assert settings["resolution_scattering"] == pytest.approx(0.047, rel=0.2)


@pytest.mark.parametrize("stated", [1, 0.2, np.nan])
def test_tracks_wider_than_the_reach_get_their_true_errors(stated):
    random, n = np.random.default_rng(0), 1500
    truth, pt = random.normal(0, 45, n), 2 + random.exponential(3, (n, 200))
    errors = np.hypot(1.2, 4 / pt)
    z = np.where(np.arange(200) < 12, truth[:, None], random.normal(0, 45, pt.shape))
    z += errors * random.standard_t(12, pt.shape)
    events, _ = tracks_of(z=z, pt=pt, z_err=stated * errors)
    settings = zvertex.Config().settings("multivertex")
    rows = track_errors.tracks_near_truth(events, truth, settings["reach"], np.ones(n))
    if np.isnan(stated):
        constant, scattering = fit_resolution(rows[:, [0, 1, 4]], settings["reach"])
        assert np.hypot(constant, scattering / 4) == pytest.approx(np.hypot(1.2, 1), rel=0.1)
    else:
        scale = track_errors.learn(rows, settings).get("track_error_scale", 1)
        assert scale == pytest.approx(1 / stated, rel=0.12)


@pytest.fixture
def harmful(monkeypatch):
    """Learning blurs the networks' weights."""
    random = np.random.default_rng(0)
    monkeypatch.setattr(
        multivertex.perceptron,
        "fit",
        lambda layers, *_, **__: [x * random.uniform(0, 2, x.shape) for x in layers],
    )


def test_what_gains_nothing_is_kept_and_said_to_be(harmful):
    tuning, settings, record = tune(sample()[:60])
    assert set(record["tuned"]) <= {"error_scale"}
    assert settings["vetting"] == settings["ranking"] == {}
    assert record["all_vertices"]["cross_validated"] == record["all_vertices"]["before_tuning"]
    assert "keeps its vetting and ranking" in repr(tuning)


def test_a_wanted_spurious_rate_is_what_compare_then_finds(harmful):
    events = sample()[:100]
    before = zvertex.compare(events, methods=["multivertex"]).vertex_scores["multivertex"]
    tuning, _, record = tune(events, spurious_rate=2 * before.spurious_rate)
    after = zvertex.compare(events, methods=["multivertex"], config=tuning).vertex_scores
    assert after["multivertex"].spurious_rate == pytest.approx(2 * before.spurious_rate, rel=0.15)
    for stage, scores in (("before_tuning", before), ("cross_validated", after["multivertex"])):
        for name in ("efficiency", "spurious_rate"):
            value = getattr(scores, name)
            assert record["all_vertices"][stage][name] == pytest.approx(value, abs=1e-6)
            assert f"{100 * value:.2f} ±" in repr(tuning)
    with pytest.warns(zvertex.ZvertexWarning, match="no min_odds gives 90%"):
        tune(events[:10], spurious_rate=0.9)
    with pytest.raises(zvertex.DataError, match="true z of every collision"):
        tune(events[["z", "pt", "truth"]][:10], spurious_rate=0.02)
    with pytest.raises(zvertex.UsageError, match="Tune multivertex"):
        zvertex.tune(events, spurious_rate=0.02)


def test_a_better_vetting_is_taken_at_the_spurious_rate_there_was():
    """Here every soft vertex is made of fakes, which the shipped vetting cannot know."""
    random, n = np.random.default_rng(0), 200
    places, is_real = random.uniform(-100, 100, (n, 16)), np.arange(16) < 12
    z = np.repeat(places, 2, axis=1) + random.normal(0, 0.05, (n, 32))
    pt = np.repeat(np.where(is_real, 5, 0.6), 2) * random.uniform(1, 1.5, z.shape)
    fields = {"z": z, "pt": pt, "z_err": z * 0 + 0.05, "truth": places[:, 0]}
    fields |= {"true_vertex_z": places[:, is_real], "true_vertex_n_tracks": np.full((n, 12), 2)}
    start = {"multivertex": {"min_odds": 10}}
    _, settings, record = tune(ak.zip(fields, depth_limit=1), config=start)
    before, after = (record["all_vertices"][k] for k in ("before_tuning", "cross_validated"))
    assert settings["vetting"]
    assert after["efficiency"] > before["efficiency"]
    assert after["spurious_rate"] < 1.15 * before["spurious_rate"]


def test_plain_settings_are_scanned_and_then_held(harmful):
    events = sample()[:60]
    scan = {"min_pt": [0, 30], "track_error_scale": [2]}
    tuning, settings, record = tune(events, scan=scan, objective="efficiency")
    assert (settings["min_pt"], settings["track_error_scale"]) == (0, 2)
    for value, efficiency in zip(
        scan["min_pt"], record["curves"]["min_pt"]["efficiency"], strict=True
    ):
        config = {"multivertex": {"min_pt": value, "track_error_scale": 2}}
        found = zvertex.find_all(**tracks(events), config=config)
        assert efficiency == pytest.approx(ak.mean(abs(found.z - events.truth) <= 1), abs=1e-6)
    assert "min_pt=0 track_error_scale=2" in repr(tuning)
    with pytest.raises(zvertex.UsageError, match="learns its ranking"):
        tune(events, scan={"ranking": [1]})
    with pytest.raises(zvertex.UsageError, match="adaptive is not scanned"):
        zvertex.tune(events, methods=["adaptive"], scan={"halo": [1]})


def test_true_vertices_without_the_pile_up_teach_nothing():
    events = sample()[:40]
    for name in ("true_vertex_z", "true_vertex_n_tracks"):
        events[name] = events[name][:, :1]
    with pytest.warns(zvertex.ZvertexWarning, match="lists every collision"):
        _, settings, _ = tune(events)
    assert settings["vetting"] == {}


def test_the_defaults_are_trained_on_odd_collisions_only(monkeypatch):
    """Even ones, which the scored samples are made of, are marked here by their d0 error."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from training import mixing

    monkeypatch.setattr(mixing, "FAULTY_SHARE", 0)
    toy = zvertex.simulate(200, pileup=0, fakes=0)
    toy["d0_err"] = toy.d0_err + 100 * (np.arange(200) % 2 == 0)
    branches = {f"track_{name}": toy[name] for name in QUANTITIES}
    branches |= {"vertex_x": np.zeros(200), "vertex_y": np.zeros(200), "vertex_z": toy.truth}
    for name in ("minbias", *mixing.SIMULATED):
        write_tree(f"pool_{name}.root", branches, "interactions")
    monkeypatch.setattr(mixing, "SIMULATED_SHARE", 1)
    monkeypatch.setattr(
        mixing.detectors, "particle_pool", lambda *_: mixing.training_pool(".", "minbias")
    )
    mixer, random = mixing.Mixer(".", "."), np.random.default_rng(0)
    assert max(mixer.batch(5, random, blur=True).tracks["d0_err"].max() for _ in range(60)) < 100


def test_parametric_detectors_train_on_other_collisions_than_they_score(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    monkeypatch.syspath_prepend(ROOT / "scripts" / "detectors")
    monkeypatch.setitem(sys.modules, "pythia8mc", object())
    import generate

    first, second = (
        range(seed, seed + len(generate.PROCESSES)) for seed in generate.SEEDS.values()
    )
    assert not set(first) & set(second)
