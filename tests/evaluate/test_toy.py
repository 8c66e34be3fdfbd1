import awkward as ak
import numpy as np
import pytest

import zvertex


@pytest.mark.parametrize("kind", ["ttree", "rntuple"])
def test_files_hold_the_seeded_events(cli, kind):
    cli(
        "simulate",
        "-o",
        "toy.root",
        "--events",
        900,
        "--pileup",
        200,
        "--seed",
        4,
        "--format",
        kind,
    )
    events, stored = zvertex.simulate(900, pileup=200, seed=4), zvertex.read("toy.root")
    for field in ("z", "pt", "z_err", "truth"):
        assert ak.array_equal(stored[field], events[field], dtype_exact=False)
    assert len(set(events.truth.tolist())) == 900  # over several blocks


def test_more_events_extend_a_sample_and_seeds_differ():
    assert zvertex.simulate(5).tolist() == zvertex.simulate(9)[:5].tolist()
    assert zvertex.simulate(5).tolist() != zvertex.simulate(5, seed=1).tolist()
    assert len(zvertex.simulate(0)) == 0


def test_the_documented_model():
    alone = zvertex.simulate(5000, pileup=0, fakes=0)
    pulls = np.abs(ak.to_numpy(ak.flatten((alone.z - alone.truth) / alone.z_err)))
    assert np.std(alone.truth) == pytest.approx(50, rel=0.04)
    assert 1.4826 * np.median(pulls) == pytest.approx(1.04, abs=0.02)
    assert np.mean(pulls > 4) == pytest.approx(0.05 * 0.317, rel=0.1)
    assert ak.mean(alone.z_err[alone.pt < 1.5]) > 2 * ak.mean(alone.z_err[alone.pt > 10])
    busy = zvertex.simulate(5000, pileup=10, fakes=3)
    assert ak.mean(ak.num(busy.z)) == pytest.approx(22 + 10 * 5.5 + 3, rel=0.02)
    assert ak.min(busy.pt) >= np.float32(0.9)


def test_bad_arguments(cli):
    assert "pileup must be" in cli("simulate", "-o", "toy.root", "--pileup", -1, status=2).err


def test_time_is_added_and_changes_nothing_else(cli):
    cli("simulate", "-o", "toy.root", "--events", 300, "--time")
    plain, timed = zvertex.simulate(300), zvertex.simulate(300, time=True)
    stored = zvertex.read("toy.root")
    assert all(ak.array_equal(plain[name], timed[name]) for name in plain.fields)
    for name in ("t", "t_err", "path_length", "true_t", "true_vertex_t"):
        assert ak.array_equal(stored[name], timed[name], dtype_exact=False, equal_nan=True)
    assert ak.all(timed.true_vertex_t[:, 0] == timed.true_t)


def test_the_documented_times():
    alone = zvertex.simulate(3000, pileup=0, fakes=0, time=True)
    late, p = (ak.to_numpy(ak.flatten(x)) for x in (alone.t - alone.true_t, alone.pt))
    assert np.std(alone.true_t) == pytest.approx(0.18, rel=0.05)
    assert np.mean(np.isnan(late)) == pytest.approx(0.15, abs=0.01)
    assert 1.4826 * np.nanmedian(abs(late[p > 10])) == pytest.approx(0.037, rel=0.05)
    assert np.nanmean(late[p < 1.2]) > 0.08
