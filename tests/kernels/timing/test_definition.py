"""The stage in time against the manual's definition, on seeded events."""

import json

import numpy as np
import pytest
import timing_reference as reference
from collisions import QUANTITIES

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._finders.multivertex.networks import DEFAULTS_FILE
from zvertex._finders.multivertex.run import run
from zvertex._finders.multivertex.timing import NETWORK_FILE
from zvertex._kernels.timing.vetting import FEATURES


def crowded(seed):
    """The toy's collisions, moved together until many overlap."""
    event = zvertex.simulate(1, pileup=25, seed=seed, time=True)[0]
    names = {*QUANTITIES, "t", "t_err", "path_length"} & set(event.fields)
    given = {name: np.array(event[name], float) for name in names}
    true_z = np.array(event.true_vertex_z)
    given["z"] -= 0.96 * true_z[abs(given["z"] - true_z[:, None]).argmin(axis=0)]
    return given


CASES = {
    "plain": (0, lambda t: t, {}),
    "hint": (1, lambda t: t, {}),
    "no path": (2, lambda t: {k: v for k, v in t.items() if k != "path_length"}, {}),
    "forward": (3, lambda t: t | {"t": np.where(abs(t["eta"]) > 1.5, t["t"], np.nan)}, {}),
    "barrel": (6, lambda t: t | {"t": np.where(abs(t["eta"]) < 1.2, t["t"], np.nan)}, {}),
    "late": (4, lambda t: t | {"t": t["t"] + 25}, {}),
    "settings": (5, lambda t: t, {"beam_duration": 0.05, "time_error_scale": 1.3, "min_odds": 1}),
}


@pytest.fixture(scope="module", params=CASES)
def both(request):
    seed, change, own = CASES[request.param]
    given = {k: x.astype(np.float32).astype(float) for k, x in change(crowded(seed)).items()}
    hint = {"hint_z": 1.0, "hint_z_err": 0.5} if request.param == "hint" else {}
    settings = zvertex.Config({"multivertex": own}).settings("multivertex")
    networks = (json.loads(path.read_text()) for path in (DEFAULTS_FILE, NETWORK_FILE))
    expected = reference.stages(given, settings | next(networks), next(networks), **hint)
    wanted = ("signal", "vertices", "association", "track_vertex", "time_features")
    return run(tracks_of(**given, **hint)[0], settings, wanted), expected


def test_evidence_and_candidates(both):
    found, expected = both
    assert found.of_times("evidence") == pytest.approx(expected.evidence, rel=2e-3)
    assert found.of_times("n_candidates") == len(expected.features)
    assert all(set(features) == set(FEATURES) for features in expected.features)
    for name, column in zip(FEATURES, found.timed.features.T[3:], strict=True):
        wanted = [features[name] for features in expected.features]
        np.testing.assert_allclose(column, wanted, atol=0.02, err_msg=name)


def test_vertices_and_their_tracks(both):
    found, expected = both
    assert found.of_events("n_vertices") == len(expected.vertices)
    for v in expected.vertices:
        (place,) = set(found.out.track_vertex[v.tracks])
        assert (place == 0) == (v is expected.signal)
        assert found.of_vertices("n_tracks")[place] == len(v.tracks)
        chances = {"probability": v.odds / (1 + v.odds), "signal_probability": v.signal_probability}
        for name, value in chances.items():
            assert found.of_vertices(name)[place] == pytest.approx(value, abs=5e-3)
        t, error = found.timed.vertices[place]
        if expected.tracks.timed[np.isin(expected.tracks.source, v.tracks)].any():
            assert t == pytest.approx(expected.tracks.origin + v.t, abs=0.02 * v.t_err)
            assert error == pytest.approx(v.t_err, rel=0.02)
        else:
            assert np.isnan(t)
    shares = found.out.association[expected.tracks.source]
    np.testing.assert_allclose(shares, expected.association, atol=0.01)
