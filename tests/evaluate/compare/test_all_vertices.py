import json
import runpy
from dataclasses import asdict
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import write_tree
from matplotlib.figure import Figure

import zvertex
from zvertex._arrays.lists import Lists
from zvertex._evaluate.scores import vertices
from zvertex._evaluate.scores.pairing import TrueVertices, pair
from zvertex._finders.registry import all_methods

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
OWN = "own_vertex_z"
SCORES = ("efficiency", "spurious_rate", "core_resolution")


def crowded(n_events, seed=0, step=None):
    """Collisions with their tracks, and a list of them that is smeared, short and padded."""
    random = np.random.default_rng(seed)
    counts = random.integers(1, 30, n_events)
    true = random.normal(0, 8, counts.sum())
    n_tracks = random.integers(0, 7, len(true))
    copies = random.choice([0, 1, 2], len(true), p=[0.15, 0.75, 0.1])
    own = np.repeat(true, copies) + random.normal(0, 0.1, copies.sum())
    if step:
        true, own = (np.rint(values / step) * step for values in (true, own))

    def grouped(values, each):
        return ak.unflatten(values, ak.sum(ak.unflatten(each, counts), axis=1))

    z = grouped(np.repeat(true, n_tracks) + random.normal(0, 0.03, n_tracks.sum()), n_tracks)
    fields = {
        "z": z,
        "pt": grouped(1 + random.exponential(2, n_tracks.sum()), n_tracks),
        "z_err": z * 0 + 0.03,
        "truth": ak.unflatten(true, counts)[:, 0],
        "true_vertex_z": ak.unflatten(true, counts),
        "true_vertex_n_tracks": ak.unflatten(n_tracks, counts),
        OWN: grouped(own, copies),
    }
    return ak.zip(fields, depth_limit=1)


def plain_rows(found_z, events):
    """For each true vertex that counts and each found one: pile-up, neighbour, and the outcome."""
    true_rows, found_rows = [], []
    lists = found_z, events.true_vertex_z, events.true_vertex_n_tracks
    for found, listed, sizes in zip(*(each.tolist() for each in lists), strict=True):
        true = [(z, n) for z, n in zip(listed, sizes, strict=True) if n > 0]
        gaps = [(abs(f - t), i, j) for i, f in enumerate(found) for j, (t, _) in enumerate(true)]
        partner = {}
        for gap, i, j in sorted(gaps):
            if gap < 0.3 and i not in partner and j not in partner.values():
                partner[i] = j
        apart = [sorted([np.inf, *(abs(z - other) for other, _ in true)])[1] for z, _ in true]
        misses = {j: found[i] - true[j][0] for i, j in partner.items()}
        true_rows += [
            (len(listed), apart[j], misses.get(j, np.nan)) for j, t in enumerate(true) if t[1] > 1
        ]
        for i, z in enumerate(found):
            j = partner.get(i, min(range(len(true)), key=lambda j: abs(true[j][0] - z), default=-1))
            found_rows.append((len(listed), apart[j] if true else np.inf, i not in partner))
    return np.array(true_rows), np.array(found_rows)


def plain_scores(true, found):
    misses = true[~np.isnan(true[:, 2]), 2]
    core = 1.4826 * np.median(np.abs(misses - np.median(misses)))
    return len(misses) / len(true), found[:, 2].mean(), core


def scored(events, **options):
    return zvertex.compare(events, methods=["fsmw"], **options)


def three(scores):
    return [getattr(scores, name) for name in SCORES]


@pytest.mark.parametrize("step", [None, 0.125, 0.1])
def test_scores_are_the_plain_ones_even_with_ties(step):
    events = crowded(300, step=step)
    scores, rows = scored(events).vertex_scores[OWN], plain_rows(events[OWN], events)
    assert (scores.n_events, scores.n_true, scores.n_found) == (300, *map(len, rows))
    assert three(scores)[:2] == list(plain_scores(*rows)[:2])
    assert scores.core_resolution == pytest.approx(plain_scores(*rows)[2], rel=2e-6)


def test_each_bin_is_the_plain_one():
    events = crowded(1000)
    scores, rows = scored(events).vertex_scores[OWN], plain_rows(events[OWN], events)
    for column, table in enumerate((scores.by_pileup, scores.by_neighbour)):
        assert sum(table["n_true"]) == scores.n_true
        for i, (low, high) in enumerate(zip(table["low"][:-1], table["high"], strict=False)):
            inside = [r[(low <= r[:, column]) & (r[:, column] < high)] for r in rows]
            expected = plain_scores(*inside)
            assert (table["efficiency"][i], table["spurious_rate"][i]) == expected[:2]
            assert table["core_resolution"][i] == pytest.approx(expected[2], abs=2e-4)


def test_the_scorer_of_the_shared_events_agrees(shared):
    scorer = runpy.run_path(str(shared / "events" / "score.py"))["all_vertices"]
    events = crowded(200, step=1 / 64)
    expected = scorer(events[OWN], events.true_vertex_z, events.true_vertex_n_tracks)
    assert three(scored(events).vertex_scores[OWN]) == pytest.approx(expected, rel=2e-6)


def test_beyond_a_fixed_number_of_pairs_the_core_comes_from_bins(monkeypatch):
    events = crowded(300)
    exact = scored(events).vertex_scores[OWN].core_resolution
    monkeypatch.setattr(vertices, "_HELD_PAIRS", 500)
    binned = {scored(events, chunk_size=n).vertex_scores[OWN].core_resolution for n in (7, 300)}
    assert len(binned) == 1
    assert 0 < abs(binned.pop() - exact) < 2e-6


def test_weights_chunks_and_histograms():
    events = crowded(300)
    counts = np.random.default_rng(0).integers(0, 4, 300)
    weighted = ak.with_field(events, 0.37 * counts, "weight")
    once, chunked = scored(weighted), scored(weighted, chunk_size=11)
    often = scored(events[np.repeat(np.arange(300), counts)])
    assert three(once.vertex_scores[OWN]) == pytest.approx(three(often.vertex_scores[OWN]))
    np.testing.assert_equal(asdict(once.vertex_scores[OWN]), asdict(chunked.vertex_scores[OWN]))
    halves, repeated = (
        [scored(e).histograms() for e in (weighted[:99], weighted[99:])],
        often.histograms(),
    )
    for name, histogram in once.histograms().items():
        added = halves[0][name] + halves[1][name]
        np.testing.assert_allclose(added.variances(True), histogram.variances(True))
        np.testing.assert_allclose(histogram.values(True), 0.37 * repeated[name].values(True))
    for variable in ("pileup", "neighbour"):
        true, paired, residual = (
            repeated[f"{OWN}/{variable}_{kind}"].sum(True)
            for kind in ("true", "paired", "residual")
        )
        assert residual == paired == pytest.approx(true * often.vertex_scores[OWN].efficiency)


@pytest.mark.parametrize("spread", [0, 1])
def test_uncertainties_match_the_scatter_of_repeats(spread):
    """Some events are bad throughout, so their vertices are not independent trials."""
    random, n, repeats = np.random.default_rng(0), 300, []
    z = Lists(np.arange(n + 1) * 12, np.tile(np.arange(12.0), n))
    true = TrueVertices(z, np.ones(12 * n, bool), z.counts)
    for _ in range(250):
        lost = np.repeat(random.choice([0.05, 0.6], n, p=[0.8, 0.2]), 12)
        mine, own = (
            pair(Lists(z.offsets, z.values + random.normal(0, 0.04, 12 * n) + 0.5 * is_lost), true)
            for is_lost in random.random((2, 12 * n)) < lost
        )
        sums = vertices.VertexSums()
        sums.add(mine, true.pileup, random.normal(1, spread, n), own)
        repeats.append(sums.scores())
    for name in (*SCORES, "efficiency_difference"):
        stated = np.mean([getattr(scores, f"{name}_error") for scores in repeats])
        assert stated == pytest.approx(np.std([getattr(s, name) for s in repeats]), rel=0.15), name


def test_missing_truth():
    fields = {
        "z": [[0.0]] * 3,
        "pt": [[1.0]] * 3,
        "truth": [0.0, 0.0, np.nan],
        "true_vertex_z": [[0.0, 5.0, np.nan], [], [0.0]],
        OWN: [[0.1, np.nan, 9.0, 9.0], [1.0], [0.0]],
    }
    comparison = scored(ak.Array(fields))
    scores = comparison.vertex_scores[OWN]
    assert (scores.n_events, scores.efficiency, scores.spurious_rate) == (1, 1 / 2, 2 / 3)
    assert "Without true_vertex_n_tracks" in repr(comparison)
    assert not scored(
        ak.Array(fields | {"true_vertex_z": ak.Array(fields[OWN])[:, :0]})
    ).vertex_scores
    with pytest.raises(zvertex.DataError, match="entry 1 has 0 values of true_vertex_z but 1"):
        scored(ak.Array(fields | {"true_vertex_n_tracks": [[2, 2, 2], [2], [2]]}))


def test_methods_that_find_every_vertex_are_set_beside_the_experiments_list(cli):
    (method,) = (method.name for method in all_methods() if "vertices" in method.extras)
    events = crowded(200)
    names = {"truth": "true_z", OWN: "amvf_vertex_z"} | {
        n: f"track_{n}" for n in ("z", "pt", "z_err")
    }
    path = write_tree("in.root", {names.get(name, name): events[name] for name in events.fields})
    outputs = "--json", "s.json", "--histograms", "h.root", "--html", "r.html"
    table = cli("compare", path, "--method", method, "--chunk-size", 70, *outputs).out
    found = zvertex.find_all(events.z, events.pt, events.z_err).vertices.z
    expected = plain_scores(*plain_rows(found, events))
    stored = json.loads(Path("s.json").read_text(), parse_constant=pytest.fail)["all_vertices"]
    assert [stored[method][name] for name in SCORES] == pytest.approx(expected, rel=2e-6)
    gain = expected[0] - stored[OWN]["efficiency"]
    assert stored[method]["efficiency_difference"] == pytest.approx(gain)
    assert f"{100 * expected[0]:.1f}"[:3] in table.partition("all vertices")[2]
    with uproot.open("h.root") as file:
        assert file[f"{method}/pileup_found"].values(True).sum() == ak.count(found)
        assert file[f"{OWN}/neighbour_residual"].values().shape == (14, 120)
    page = Path("r.html").read_text()
    assert "<h2>All vertices</h2>" in page
    assert "the experiment&#x27;s own list by" in page

    for source in (events, ak.without_field(events, "true_vertex_z")):
        for display in zvertex.compare(source, methods=[method], chunk_size=2)._displays:
            event = events[display.entry]
            assert display.vertices[method].tolist() == found[display.entry].tolist()
            assert display.vertices[OWN].tolist() == event[OWN].tolist()
            if source is events:
                true = event.true_vertex_z[event.true_vertex_n_tracks > 0]
                assert display.true_vertices.tolist() == true.tolist()


def test_the_plot_shows_the_bins():
    comparison = scored(crowded(300))
    ax = Figure().add_subplot()
    zvertex.plot.all_vertices(comparison, "spurious_rate", against="neighbour", ax=ax)
    rates = comparison.vertex_scores[OWN].by_neighbour["spurious_rate"]
    assert ax.lines[0].get_ydata().tolist() == [100 * rate for rate in rates]
