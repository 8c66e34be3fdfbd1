import json
from dataclasses import asdict
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import flat, write_tree
from matplotlib.figure import Figure

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def weighted(events, weights):
    return ak.with_field(events, np.asarray(weights), "weight")


def numbers(comparison):
    return {
        (name, key): value
        for name, scores in comparison.scores.items()
        for key, value in asdict(scores).items()
        if key != "seconds_per_event"
    }


def test_integer_weights_are_repeated_events(vbf):
    counts = np.random.default_rng(0).integers(0, 4, len(vbf))
    vbf = ak.with_field(vbf, vbf.z[:, 0], "first")
    once, often = (
        zvertex.compare(events, methods=["adaptive"], references=["first"])
        for events in (weighted(vbf, counts), vbf[np.repeat(np.arange(len(vbf)), counts)])
    )
    assert once.n_effective == pytest.approx(counts.sum() ** 2 / (counts**2).sum())
    assert often.n_effective == counts.sum()
    for name in ("efficiency", "core_resolution", "bias", "rmse", "pull_width"):
        mine, theirs = (getattr(c.scores["adaptive"], name) for c in (once, often))
        assert mine == pytest.approx(theirs, rel=1e-9), name
    for name in ("efficiency_difference", "core_resolution_ratio"):
        mine, theirs = (getattr(c.differences["first"]["adaptive"], name) for c in (once, often))
        assert mine == pytest.approx(theirs, rel=1e-9), name
    repeated = often.histograms()
    for name, histogram in once.histograms().items():
        assert np.array_equal(histogram.values(True), repeated[name].values(True)), name
    assert once.histograms()["adaptive/confidence"].sum().variance == (counts**2).sum()
    for draw in (zvertex.plot.efficiency_by_window, zvertex.plot.calibration):
        mine, theirs = (draw(c, ax=Figure().add_subplot()).lines[0] for c in (once, often))
        np.testing.assert_allclose(mine.get_xydata(), theirs.get_xydata())


def test_neither_chunks_nor_scale_matter(vbf):
    weights = np.random.default_rng(1).normal(1, 1, len(vbf))

    def run(scale, **options):
        return zvertex.compare(weighted(vbf, scale * weights), methods=["adaptive"], **options)

    def points(comparison):
        ax = zvertex.plot.efficiency_by_multiplicity(comparison, ax=Figure().add_subplot())
        return np.array(ax.collections[0].get_segments())

    whole, chunked = run(1), run(1, chunk_size=37)
    assert numbers(chunked) == numbers(whole)
    assert chunked.histograms() == whole.histograms()
    for scale in (3e-70, 1e70):
        assert numbers(run(scale)) == pytest.approx(numbers(whole), rel=1e-9)
        np.testing.assert_allclose(points(run(scale)), points(whole))


def test_the_option_reaches_the_table_and_every_output(vbf, cli):
    signs = np.where(np.arange(len(vbf)) % 8, 1.0, -1.0)
    path = write_tree("in.root", flat(vbf) | {"sign": signs, "weight": signs})
    outputs = "--json", "s.json", "--histograms", "h.root", "--html", "r.html"
    table = cli("compare", path, "--method", "fsmw", "--weight", "2 * sign", *outputs).out
    assert "800 weighted events (450 effective)" in table
    assert "weight = 2 * sign" in Path("r.html").read_text()
    scores = json.loads(Path("s.json").read_text())
    assert (scores["n_effective"], scores["sum_of_weights"]) == (450, 1200)
    right = ak.to_numpy(abs(zvertex.find(vbf.z, vbf.pt, method="fsmw").z - vbf.truth) <= 1)
    assert scores["methods"]["fsmw"]["efficiency"] == pytest.approx(np.average(right, None, signs))
    with uproot.open("h.root") as file:
        assert file["fsmw/tails"].variances(True).sum() == 3200
    assert "weighted" not in cli("compare", path, "--method", "fsmw").out


@pytest.mark.parametrize("command", [["compare"], ["tune", "-o", "t.json"]])
def test_bad_weights(toy, cli, command):
    weights = np.ones(len(toy))
    good = write_tree("good.root", flat(toy) | {"w": weights})
    weights[41] = np.nan
    bad = write_tree("bad.root", flat(toy) | {"w": weights})

    def run(weight, *more, status=1):
        arguments = good, bad, "--method", "fsmw", "--chunk-size", 25, "--weight", weight
        return cli(*command, *arguments, *more, status=status).err

    assert "bad.root: entry 41 has the weight nan" in run("w")
    assert "good.root: entry 0 has the weight inf" in run("w / 0")
    assert "add up to -120, but scores need a positive total" in run("0 - 1")
    assert "add up to 0," in run("0")
    assert "need a positive total" in run("where(event % 3 == 0, -0.6, 0.3)")
    assert "--weight 'track_pt'" in run("track_pt")
    run("w", "--cut", "event != 1041", status=0)


def test_a_weight_for_each_track_is_not_the_events(toy):
    with pytest.warns(zvertex.ZvertexWarning, match="'weight' is ignored"):
        comparison = zvertex.compare(ak.with_field(toy, toy.pt, "weight"), methods=["fsmw"])
    assert "weight" not in comparison.events
