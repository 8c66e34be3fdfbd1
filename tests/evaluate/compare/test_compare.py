import json
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from helpers import DATA, flat, write_tree
from scipy import stats

import zvertex
from zvertex._finders.registry import METHOD_NAMES


def strict_load(path):
    return json.loads(Path(path).read_text(), parse_constant=pytest.fail)


def test_scores_by_hand():
    z = ak.Array([[0.5], [-2.0], [10.0], [], [3.0], [0.0]])
    truth, other = [0, 0, 0, 0, np.nan, 0], [0.0, 0.0, 0.0, 0.0, 0.0, 7.0]
    events = ak.zip({"z": z, "pt": ak.ones_like(z), "truth": truth, "other": other}, depth_limit=1)
    comparison = zvertex.compare(events, methods=["fsmw"], references=["other"])
    found, scores = np.array([0.5, -2, 10, 0]), comparison.scores["fsmw"]
    assert (scores.n_events, scores.n_failed, comparison.n_without_truth) == (5, 1, 1)
    assert scores.efficiency == 2 / 5
    assert scores.bias == found.mean()
    assert scores.std == pytest.approx(found.std(ddof=1))
    assert scores.rmse == pytest.approx(np.sqrt(np.mean(found**2)))
    assert scores.core_resolution == pytest.approx(
        stats.median_abs_deviation(found, scale="normal")
    )
    interval = stats.binomtest(2, 5).proportion_ci(0.682689492)
    assert (scores.efficiency_low, scores.efficiency_high) == pytest.approx(interval)
    paired = comparison.differences["other"]["fsmw"]
    assert paired.efficiency_difference == pytest.approx(-2 / 5)
    assert paired.efficiency_difference_error == pytest.approx(stats.sem([0, -1, -1, -1, 1]))
    assert zvertex.compare(events, methods=["fsmw"], window=2).scores["fsmw"].efficiency == 3 / 5


def test_every_method_in_the_table_and_the_json(cli):
    table = cli(
        "compare", DATA / "zmumu_mu60.root", "--reference", "amvf_z", "--json", "s.json"
    ).out
    methods = strict_load("s.json")["methods"]
    assert list(methods) == [*METHOD_NAMES, "amvf_z"]
    for name, scores in methods.items():
        assert f"\n{name} " in table
        assert (scores["n_events"], scores["n_failed"]) == (150, 0)
        assert (scores["seconds_per_event"] is None) == (name == "amvf_z")
    assert "z + 1000 mm" in table
    assert "z + 1000 mm" in methods["pm"]["note"]
    gain = methods["adaptive"]["efficiency"] - methods["amvf_z"]["efficiency"]
    assert methods["adaptive"]["versus"]["amvf_z"]["efficiency_difference"] == pytest.approx(gain)


def test_every_location_estimator_is_a_method_with_the_same_values(toy):
    e = zvertex.estimators
    z = ak.values_astype(toy.z, np.float64)
    expected = {
        name: getattr(e, name)(z)
        for name in ("hsm", "shorth", "lms", "hrm", "epdfm", "grenander", "huber", "median", "mean")
    } | {
        "fsm": e.fsm(z, fraction=0.06),
        "modal_interval": e.modal_interval(z, width=0.5),
        "pm": e.pm(z + 1000) - 1000,
        "standard_pm": e.pm(z + 1000, robust=False) - 1000,
    }
    for name, values in expected.items():
        assert zvertex.find(toy.z, toy.pt, method=name).z.tolist() == values.tolist()


def test_a_method_that_always_fails_gives_nulls(toy, cli):
    path = write_tree("in.root", flat(toy))
    cli(
        "compare",
        path,
        "--method",
        "fsmw",
        "--set",
        "min_pt=1e9",
        "--json",
        "s.json",
        "--html",
        "r.html",
    )
    scores = strict_load("s.json")["methods"]["fsmw"]
    assert (scores["efficiency"], scores["n_failed"], scores["rmse"]) == (0, 60, None)


def test_nothing_to_compare(toy, cli):
    path = write_tree("in.root", flat(toy[:0]))
    assert "in.root: none of its 0 events" in cli("compare", path, status=1).err


def test_histograms_add_and_reach_a_root_file(vbf):
    whole, first, second = (
        zvertex.compare(e, methods=["fsmw"]) for e in (vbf, vbf[:300], vbf[300:])
    )
    whole.save_histograms("h.root")
    for name, histogram in whole.histograms().items():
        assert isinstance(histogram, hist.Hist)
        assert first.histograms()[name] + second.histograms()[name] == histogram
        assert np.array_equal(uproot.open("h.root")[name].values(True), histogram.values(True))
        assert histogram.sum(flow=True) == round(
            800 * whole.scores["fsmw"].efficiency if "right" in name else 800
        )


def test_rows_name_their_file_and_entry(toy):
    paths = [write_tree(f"{name}.root", flat(toy)) for name in "ab"]
    rows = zvertex.compare(paths, methods=["fsmw"], cut="event % 5 > 1", chunk_size=7).events
    entries = [entry for entry in range(60) if entry % 5 > 1]
    assert rows["entry"].tolist() == entries * 2
    assert rows["file_index"].tolist() == [0] * len(entries) + [1] * len(entries)
    assert rows["truth"].tolist() == toy.truth[entries].tolist() * 2
    assert set(rows) == {"truth", "n_tracks", "file_index", "entry"}
