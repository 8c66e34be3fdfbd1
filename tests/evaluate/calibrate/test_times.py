"""The toy's collisions have a spread of 180 ps, and its tracks an error of 35 ps."""

import awkward as ak
import numpy as np
import pytest
from collisions import core

import zvertex

TRACKS = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "t", "t_err", "path_length")


def toy(seed=1, **changes):
    events = zvertex.simulate(120, pileup=40, seed=seed, time=True)
    given = {name: events[name] for name in TRACKS}
    given |= {name: change(given.get(name)) for name, change in changes.items()}
    return {name: values for name, values in given.items() if values is not None}, events.true_t


@pytest.mark.parametrize("stated", [0.5, 1, 2])
@pytest.mark.parametrize("path", [lambda x: x, lambda x: None], ids=["path", "no path"])
def test_the_scale_of_the_errors_and_the_beam(stated, path):
    changes = {"t": lambda t: t + 3, "t_err": lambda x: x * stated, "path_length": path}
    result = zvertex.calibrate(ak.zip(toy(**changes)[0], 1))
    settings, (beam,) = result.settings("multivertex"), result.beams
    assert settings["time_error_scale"] == pytest.approx(1 / stated, rel=0.06)
    assert beam.t == pytest.approx(3, abs=0.015)
    assert beam.duration == settings["beam_duration"] == pytest.approx(0.18, abs=0.012)
    assert "Tracks scatter in t" in str(result)
    assert "duration ps" in str(result)
    other, true_t = toy(2, **changes)
    found = zvertex.find_all(**other, config=result)
    assert 0.75 < core((found.t - 3 - true_t) / found.t_err) < 1.3


def test_each_run_has_its_own_time():
    run = np.arange(120) // 60
    given, _ = toy(t=lambda t: t + 0.5 * run, run=lambda _: run)
    result = zvertex.calibrate(ak.zip(given, 1), by="run")
    np.testing.assert_allclose([beam.t for beam in result.beams], [0, 0.5], atol=0.02)
    assert result.settings("multivertex")["beam_duration"] == pytest.approx(0.18, abs=0.012)


def shuffled(t):
    return ak.unflatten(np.random.default_rng(0).permutation(ak.flatten(t).to_numpy()), ak.num(t))


@pytest.mark.parametrize(
    "change",
    [
        {"t": shuffled},
        {"t": ak.zeros_like},
        {"t_err": lambda x: None},
        {"t_err": lambda x: 1e3 * x},
    ],
    ids=["shuffled", "equal", "no errors", "ps"],
)
def test_useless_times_are_named_and_change_no_setting(change):
    with pytest.warns(zvertex.ZvertexWarning, match="The times cannot be calibrated"):
        result = zvertex.calibrate(ak.zip(toy(**change)[0], 1))
    assert result.settings("multivertex")["time_error_scale"] == 1
    assert np.isnan(result.beams[0].t)
