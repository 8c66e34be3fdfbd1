import awkward as ak
import numpy as np
import pytest
from helpers import DATA, SAMPLES, flat, vertices, write_tree

import zvertex
from zvertex._evaluate.tune import fold_sums
from zvertex._evaluate.tune.scan import broad_minimum

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def test_curves_are_what_separate_passes_give(vbf):
    tuning = zvertex.tune(
        vbf, methods=["fsmw"], tune_weights=True, objective="efficiency", window=0.5
    )
    settings, record = tuning.methods["fsmw"], tuning.tuning["fsmw"]
    assert list(record["curves"]) == ["fraction", "power", "cap"]
    for name, curve in record["curves"].items():
        for value, efficiency, rmse, *errors in zip(*curve.values(), strict=True):
            config = {"fsmw": settings | {name: value}}
            misses = zvertex.find(vbf.z, vbf.pt, method="fsmw", config=config).z - vbf.truth
            assert efficiency == pytest.approx(ak.mean(abs(misses) <= 0.5), abs=1e-6)
            assert rmse == pytest.approx(np.sqrt(ak.mean(misses**2)), abs=1e-6)
            squares = ak.to_numpy(misses) ** 2
            plain = np.std(squares <= 0.25), np.std(squares) / (2 * rmse)
            assert errors == pytest.approx(np.array(plain) / len(vbf) ** 0.5, rel=0.1)
    assert record["cross_validated"]["efficiency"] > record["before_tuning"]["efficiency"] + 0.03


def test_the_objective_decides():
    """Narrow bins are precise but let a lone far track win now and then; wide ones do neither."""
    z = np.tile([0.01, 1.5, 2.5, 100], (300, 1))
    pt = np.tile([3.0, 2, 2, 1], (300, 1))
    pt[::10, 3] = 4
    events = ak.zip({"z": z, "pt": pt, "truth": np.zeros(300)}, depth_limit=1)
    for objective, width in (("efficiency", 0.1), ("rmse", 4)):
        tuning = zvertex.tune(
            events, methods=["histmw"], objective=objective, scan={"bin_width": [0.1, 4]}
        )
        assert tuning.methods["histmw"]["bin_width"] == width


def test_cross_validation_is_not_flattered_by_noise(vbf):
    """With another event's truth nothing can be learnt, but the best of many trials looks good."""
    noise = ak.with_field(vbf, np.roll(ak.to_numpy(vbf.truth), 1), "truth")
    options = {"methods": ["histmw"], "objective": "efficiency", "tune_weights": True, "window": 20}
    records = [zvertex.tune(noise, seed=s, **options).tuning["histmw"] for s in (0, 0, 1, 2)]
    assert records[0] == records[1]
    held_out = [record["cross_validated"]["efficiency"] for record in records]
    assert len(set(held_out)) > 1
    assert np.mean(held_out) < records[0]["training"]["efficiency"]


def test_a_broad_optimum_beats_a_lucky_spike():
    loss = np.array([9, 9, 1, 9, 9, 4, 3, 3, 3, 4, 9.0])
    assert broad_minimum(loss, loss) == 7
    assert broad_minimum(few := np.array([2.0, 1, 60]), few) == 1
    plateau = np.array([5, 0, 0, 0, 0, 0, 0, 0, 5.0])
    assert broad_minimum(plateau, plateau) == 4


def test_failing_on_a_hard_event_does_not_pay():
    residuals = np.array([[0.1, 30, np.nan], [0.1, np.nan, np.nan]])
    sums = fold_sums.sums_by_fold(residuals, np.array([5, 80, np.nan]), np.arange(3), 1.0).sum(
        axis=0
    )
    assert fold_sums.mean_square(sums) == pytest.approx([(0.01 + 900) / 2, (0.01 + 6400) / 2])
    assert fold_sums.efficiency(sums) == pytest.approx([1 / 3, 1 / 3])


def test_warnings(vbf):
    with pytest.warns(zvertex.ZvertexWarning, match="power, 1, is at the edge"):
        zvertex.tune(vbf, methods=["fsmw"], scan={"power": [1, 0, 0.5]})
    with pytest.warns(zvertex.ZvertexWarning, match="points of efficiency"):
        zvertex.tune(vbf, methods=["histmw"], scan={"bin_width": [5]})
    with pytest.warns(zvertex.ZvertexWarning, match="only 30 events"):
        zvertex.tune(vbf[:30], methods=["fsmw"])


def test_what_cannot_be_tuned(toy, cli):
    path = write_tree("data.root", {"track_z": toy.z, "track_pt": toy.pt})
    assert "data.root: it has no true vertex" in cli("tune", path, "-o", "t.json", status=1).err
    path = write_tree("nan.root", flat(toy) | {"true_z": toy.truth * np.nan})
    assert "of 60 events 0 have truth" in cli("tune", path, "-o", "t.json", status=1).err
    assert "nothing to tune" in cli("tune", path, "-o", "t.json", "--method", "mean", status=2).err
    assert (
        "no setting" not in cli("tune", path, "-o", "t.json", "--scan", "fraction=2", status=2).err
    )
    assert "'fractio'" in cli("tune", path, "-o", "t.json", "--scan", "fractio=0.1", status=2).err


def test_find_uses_the_saved_settings(vbf, cli):
    path = DATA / "vbfhinv_mu20.root"
    table = cli(
        "tune",
        path,
        "-o",
        "t.json",
        "--method",
        "fsmw",
        "--method",
        "adaptive",
        "--set",
        "min_pt=1",
    ).out
    assert "cross-validated" in table
    config = zvertex.Config.load("t.json")
    for method in config.methods:
        assert config.methods[method]["min_pt"] == 1
        cli("find", path, "-o", "out.root", "--config", "t.json", "--method", method, "--force")
        efficiency = np.mean(np.abs(vertices("out.root")["z"] - ak.to_numpy(vbf.truth)) <= 1)
        assert efficiency == pytest.approx(config.tuning[method]["training"]["efficiency"])


def test_tuned_fsmw_is_within_a_point_of_amvf(shared):
    losses = []
    for name in SAMPLES:
        path = shared / "samples" / f"{name}.root"
        tuning = zvertex.tune(path, methods=["fsmw"], tune_weights=True, objective="efficiency")
        scores = zvertex.compare(path, methods=["fsmw"], references=["amvf_z"]).scores
        losses.append(
            scores["amvf_z"].efficiency - tuning.tuning["fsmw"]["cross_validated"]["efficiency"]
        )
        if paper := {"ttbar_mu20": 0.9895, "vbfhinv_mu20": 0.7665}.get(name):
            assert scores["fsmw"].efficiency == paper
    assert np.mean(losses) < 0.01


def test_a_setting_is_held_by_a_scan_of_one_value_and_not_by_set(cli, vbf):
    held = zvertex.tune(vbf, methods=["fsmw"], scan={"fraction": 0.2, "power": [1, 2]})
    assert held.settings("fsmw")["fraction"] == 0.2
    command = "tune", DATA / "vbfhinv_mu20.root", "-o", "t.json", "--method", "fsmw", "--force"
    assert "--scan fraction=" in cli(*command, "--set", "fraction=0.2").err
    assert "To hold it" not in cli(*command, "--set", "power=2").err
