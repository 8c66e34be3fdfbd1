import json
import pickle
from dataclasses import asdict
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from collisions import core
from helpers import DATA, flat, write_tree
from matplotlib.figure import Figure

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
METHODS = ["fsmw", "median"]


def as_data(events):
    return ak.with_field(events[["z", "pt", "z_err"]], events.truth, "theirs")


def test_agreement_is_the_plain_share(vbf):
    events = as_data(vbf[:300])
    events["theirs"] = np.where(np.arange(300) % 10, events.theirs, np.nan)
    for name in ("z", "pt", "z_err"):  # in every twentieth event nobody has a vertex
        events[name] = events[name][ak.broadcast_arrays(np.arange(300) % 20 > 0, events[name])[0]]
    found = zvertex.compare(events, methods=METHODS, references=["theirs"], window=0.5)
    z = {name: ak.to_numpy(zvertex.find(events.z, events.pt, method=name).z) for name in METHODS}
    z["theirs"] = ak.to_numpy(events.theirs)
    for first, second in (("fsmw", "theirs"), ("theirs", "fsmw"), ("median", "fsmw")):
        near = (z[first] - z[second])[abs(z[first] - z[second]) <= 0.5]
        scores = found.agreement[first][second]
        assert (scores.n_events, scores.agreement) == (285, len(near) / 285)
        assert scores.core_difference == pytest.approx(core(near), rel=1e-5)
        assert scores.median_difference == pytest.approx(np.median(near))
    assert [each.n_failed for each in found.summaries.values()] == [15, 15, 30]
    assert (found.has_truth, found.scores, found.residuals) == (False, {}, {})
    ax = zvertex.plot.agreement(found, ax=Figure().add_subplot())
    expected = np.sum(abs(z["fsmw"] - z["theirs"]) <= 1) / 2.85
    assert np.interp(1, *ax.lines[0].get_data()) == pytest.approx(expected)
    with pytest.raises(zvertex.UsageError, match="no truth"):
        zvertex.plot.residuals(found, ax=ax)


def test_weights_count_as_repeats_and_chunks_not_at_all(vbf):
    events, counts = as_data(vbf[:200]), np.random.default_rng(0).integers(0, 4, 200)
    options = {"methods": ["adaptive"], "references": ["theirs"]}
    weighted = ak.with_field(events, 0.3 * counts, "weight")
    once, chunked = (zvertex.compare(weighted, chunk_size=n, **options) for n in (200, 37))
    often = zvertex.compare(events[np.repeat(np.arange(200), counts)], **options)
    for name in ("agreement", "core_difference", "median_difference"):
        values = [getattr(c.agreement["adaptive"]["theirs"], name) for c in (once, often)]
        assert values[0] == pytest.approx(values[1])
    first, second, third = (
        c.summaries["adaptive"].split_pull_width for c in (once, chunked, often)
    )
    assert first == second == pytest.approx(third)


@pytest.mark.parametrize("understated", [1, 1.5])
def test_split_vertices_show_the_pulls_and_the_core_that_truth_does(understated):
    random = np.random.default_rng(0)
    truth, errors = random.normal(0, 50, 2000), np.full((2000, 30), 0.05)
    z = truth[:, None] + understated * random.normal(0, errors)
    fields = {"z": z, "pt": random.uniform(1, 5, z.shape), "z_err": errors}
    true, split = (
        zvertex.compare(ak.zip(each, depth_limit=1), methods=["adaptive"])
        for each in (fields | {"truth": truth}, fields)
    )
    scores, summary = true.scores["adaptive"], split.summaries["adaptive"]
    assert summary.split_pull_width == pytest.approx(scores.pull_width, rel=0.1)
    assert summary.split_resolution == pytest.approx(scores.core_resolution, rel=0.1)


def test_the_command_and_its_outputs_never_say_efficiency(toy, cli):
    branches = flat(toy) | {"amvf_z": toy.truth, "amvf_vertex_z": toy.true_vertex_z}
    del branches["true_z"]
    arguments = "compare", write_tree("data.root", branches), "--method", "multivertex"
    assert "give --reference amvf_z" in " ".join(cli(*arguments).out.split())
    outputs = "--json", "s.json", "--histograms", "h.root", "--html", "r.html"
    table = cli(*arguments, "--reference", "amvf_z", "--cut", "event < 1050", *outputs).out
    assert table.startswith("50 events without truth; 10 more, cut away,")
    for text in (table, Path("s.json").read_text(), Path("r.html").read_text()):
        assert "agreement" in text
        assert "efficiency" not in text.lower()
    with uproot.open("h.root") as file:
        assert file["multivertex"].keys(cycle=False) == ["difference", "split_pull"]

    # The experiment's list is the true one here, so the scores against truth must say the same.
    events = toy[:50][["z", "pt", "z_err", "truth", "true_vertex_z"]]
    true = zvertex.compare(events, methods=["multivertex"])
    stored = json.loads(Path("s.json").read_text(), parse_constant=pytest.fail)
    agreement = stored["agreement"]["multivertex"]["amvf_z"]["agreement"]
    assert agreement == true.scores["multivertex"].efficiency
    lists, scores = stored["list_agreement"]["multivertex"], true.vertex_scores["multivertex"]
    assert lists["own_agreement"] == scores.efficiency
    assert lists["agreement"] == 1 - scores.spurious_rate


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_chunk_that_is_cut_away_passes_quietly():
    options = {"cut": "event > 2", "entries": ":6", "chunk_size": 3, "workers": 1}
    found = zvertex.compare(DATA / "vbfhinv_mu60.root", methods=["fsmw"], truth="", **options)
    assert found.events["entry"].tolist() == [3, 4, 5]


def test_files_with_and_without_truth_do_not_mix(toy, path, cli):
    data = write_tree("data.root", {"track_z": toy.z, "track_pt": toy.pt})
    arguments = "compare", data, path, "--method", "fsmw"
    assert "data.root: it has no true vertex" in cli(*arguments, status=1).err
    assert "efficiency" in cli(*arguments, "--skip-bad-files").out
    assert cli(*arguments, "--truth", "").out.startswith("120 events without truth")
    assert "give --truth ''" in cli(*arguments, "--truth", "nan * count(track_z)", status=1).err


def test_a_comparison_from_before_these_scores_still_prints(toy):
    comparison = zvertex.compare(toy, methods=["fsmw"])
    expected = repr(comparison)
    for name in ("summaries", "vertex_classes", "time_scores", "vertex_window", "_time_sums"):
        del vars(comparison)[name]
    loaded = pickle.loads(pickle.dumps(comparison))
    assert repr(loaded) == expected
    assert asdict(loaded.scores["fsmw"])["n_events"] == 60
