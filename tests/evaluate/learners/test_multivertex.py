import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, core, efficiency_and_core, sample, tracks
from helpers import DATA, ROOT, write_tree

import zvertex
from zvertex._evaluate.learners import multivertex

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
    assert list(settings["ranking"]) == list(settings["vetting"]) == ["d0"]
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
    for name in ("minbias", *mixing.PROCESSES):
        write_tree(f"pool_{name}.root", branches, "interactions")
    mixer, random = mixing.Mixer("."), np.random.default_rng(0)
    assert max(mixer.batch(5, random, blur=True).tracks["d0_err"].max() for _ in range(60)) < 100
