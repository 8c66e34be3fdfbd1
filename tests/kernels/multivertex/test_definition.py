"""The kernel against the manual's definition, stage by stage, on seeded events."""

import json
from types import SimpleNamespace

import multivertex_reference as reference
import numpy as np
import pytest
from collisions import QUANTITIES, collision, overlaid, sample
from helpers import EXPECTED

import zvertex
from zvertex._finders.multivertex.networks import DEFAULTS_FILE
from zvertex._finders.multivertex.settings import model_of
from zvertex._jit import kernel, whole
from zvertex._kernels.multivertex import ranking, vetting
from zvertex._kernels.multivertex.event_data import Summary, T, TrackParameters, table_of
from zvertex._kernels.multivertex.find import (
    EventInputs,
    EventResult,
    Outputs,
    VertexResult,
    multivertex,
)
from zvertex._kernels.multivertex.track_filter import Sorter, filter_tracks
from zvertex._kernels.multivertex.track_model import set_backgrounds
from zvertex._kernels.sort import sort_space

N_ROWS = len(T)


def simulated(number, names=QUANTITIES):
    return {name: np.array(sample()[number][name], float) for name in names}


def toy(seed, n_collisions=8, length=3.0, x=0.0):
    """Close collisions with correlated errors, decay products, and a few very hard tracks."""
    random = np.random.default_rng(seed)
    sizes, zs = random.integers(1, 25, n_collisions), random.normal(0, length, n_collisions)
    t = overlaid(
        *(collision(random, n, z, x, correlation=0.5) for n, z in zip(sizes, zs, strict=True))
    )
    t["d0"][::13] += random.normal(0, 0.3, len(t["d0"][::13]))
    t["pt"][::17] *= random.uniform(2, 90, len(t["d0"][::17]))
    t["cov_d0_z0"][::7] *= 3
    return t


def huge():
    """A collision with tails, which seed many candidates, beside many that need no merging."""
    random = np.random.default_rng(0)
    t = collision(random, 1200)
    t["z"] += t["z_err"] * random.standard_t(2, 1200)
    return overlaid(t, *(collision(random, 2, 10.0 + 4 * k) for k in range(40)))


def changed(t, **changes):
    return t | {name: change(t[name]) for name, change in changes.items()}


def with_holes(t):
    random = np.random.default_rng(0)
    return {name: np.where(random.random(len(x)) < 0.1, np.nan, x) for name, x in t.items()}


OTHER_SETTINGS = {"min_pt": 1.0, "beam_width": 0.03, "track_error_scale": 1.3, "error_floor": 0.01}
OTHER_SETTINGS |= {"displaced_significance": 3, "background": 0.5, "reach": 2, "window": 0.03}
OTHER_SETTINGS |= {"seed_separation": 2, "split_gain": 2.5, "min_odds": 1, "error_scale": 1.2}
# Each is a function that makes the tracks, the tier that they allow, and settings or a hint.
CASES = {
    "d0": (lambda: simulated(0), "d0", {}),
    "angles": (lambda: simulated(1, QUANTITIES[:5]), "angles", {}),
    "z": (lambda: simulated(2, QUANTITIES[:3]), "z", {}),
    "no errors": (lambda: simulated(3, QUANTITIES[:2]), "z", {}),
    "d0 without angles": (lambda: simulated(4, ("z", "pt", "z_err", "d0", "d0_err")), "z", {}),
    "holes": (lambda: with_holes(simulated(5)), "d0", {}),
    "hint": (lambda: toy(0, length=30), "d0", {"hint_z": 10.0, "hint_z_err": 5.0}),
    "sharp hint": (lambda: toy(1, length=1), "d0", {"hint_z": 0.3, "hint_z_err": 0.02}),
    "settings": (lambda: toy(2), "d0", OTHER_SETTINGS),
    "beam elsewhere": (lambda: toy(3, x=0.3), "angles", {}),
    "wide beam": (lambda: toy(3, x=0.06), "d0", {}),
    "understated": (lambda: changed(toy(4, 20), d0_err=lambda x: x / 2), "d0", {}),
    "collapsed": (
        lambda: changed(toy(11), z_err=lambda x: x * np.resize([1e-9, 0.05, *[1] * 30], len(x))),
        "d0",
        {},
    ),
    "errors too small": (lambda: changed(toy(4), d0=lambda x: 6 * x), "angles", {}),
    "coarse": (
        lambda: changed(toy(5), z=lambda x: 8 * x, z_err=lambda x: 8 * x),
        "d0",
        {"window": 0.3},
    ),
    "first networks": (
        lambda: changed(toy(5, 20), z=lambda x: 3 * x, z_err=lambda x: 3 * x),
        "d0",
        json.loads((EXPECTED / "settings_v1_networks.json").read_text())["methods"]["multivertex"],
    ),
    "crowd": (lambda: toy(6, 110, 12), "d0", {}),
    "nothing listed": (lambda: toy(7), "d0", {"min_odds": 1e6}),
    "mostly decays": (
        lambda: changed(toy(9), d0=lambda x: x + np.resize([0, 3, -3], len(x))),
        "angles",
        {},
    ),
    "precise": (lambda: changed(toy(10), z_err=lambda x: x / 20), "d0", {}),
    "huge": (huge, "d0", {}),
    "one collision": (lambda: toy(8, 1), "d0", {}),
}


@kernel
def filtered(z, pt, parameters, settings, last_reach):
    n = len(z)
    tracks, sources = table_of(whole(N_ROWS), n), np.empty(n + 1)
    sorter = Sorter(np.empty(n + 1), np.empty(n + 1), sort_space(n))
    event = filter_tracks(z, pt, parameters, (whole(0), n), settings, tracks, sources, sorter)
    set_backgrounds(tracks, Summary(*event[:-1], last_reach), settings)
    return tracks[:, : event.n_tracks], sources[: event.n_tracks], event.reach


def frozen(values, kind=float):
    values = np.array(values, kind)
    values.flags.writeable = False
    return values


@pytest.fixture(scope="module", params=CASES)
def both(request):
    make, tier, options = CASES[request.param]
    given = {name: x.astype(np.float32).astype(float) for name, x in make().items()}
    hint = {name: options[name] for name in options if name.startswith("hint")}
    own = {name: options[name] for name in options if name not in hint}
    settings = zvertex.Config({"multivertex": own}).settings("multivertex")
    defaults = json.loads(DEFAULTS_FILE.read_text())
    networks = {role: defaults[role] | settings[role] for role in defaults}
    expected = reference.stages(given, settings | networks, **hint)
    assert expected.tracks.tier == tier

    n, model = len(given["z"]), model_of(settings)
    parameters = TrackParameters(
        *(frozen(given.get(x, []), np.float32) for x in TrackParameters._fields)
    )
    tracks = frozen(given["z"]), frozen(given["pt"]), parameters
    out = Outputs(
        events=np.empty((1, len(EventResult._fields))),
        vetting_features=np.empty((n, 1 + len(vetting.FEATURES))),
        ranking_features=np.empty((n, 1 + len(ranking.FEATURES))),
        signal=np.empty((1, len(VertexResult._fields))),
        vertices=np.empty((n, len(VertexResult._fields))),
        association=np.empty(n),
        track_vertex=np.empty(n, np.int32),
        track_weight=np.empty(n),
    )
    per_event = EventInputs(*(frozen([hint.get(x, np.nan)]) for x in EventInputs._fields))
    multivertex(np.array([0, n]), *tracks, per_event, model, out)
    event = EventResult(*out.events[0])
    found = SimpleNamespace(
        **out._asdict(),
        event=event,
        filtered=filtered(*tracks, model.settings, expected.tracks.reach),
    )
    found.vetting_features = out.vetting_features[: int(event.n_candidates)].T
    found.ranking_features = out.ranking_features[: int(event.n_vetted)].T
    found.vertices = VertexResult(*out.vertices[: int(event.n_vertices)].T)
    return found, expected


def close(found, expected, name="", atol=0.0, rtol=0.0):
    expected = np.broadcast_to(expected, np.shape(found))
    np.testing.assert_allclose(found, expected, rtol, atol, equal_nan=False, err_msg=name)


def test_filter(both):
    found, t = both[0], both[1].tracks
    rows, sources, reach = found.filtered
    assert sources.tolist() == t.source.tolist()
    assert (("z", "angles", "d0")[int(found.event.tier)], found.event.has_d0) == (t.tier, t.has_d0)
    close(reach, t.first_reach, rtol=1e-4)
    for name in "z_err", "d0_chi2", "primary", "background", "error_excess", "error_misfit":
        close(rows[getattr(T, name)], getattr(t, name), name, atol=3e-5, rtol=1e-4)
    close((7 * rows[T.stiffness]) ** -0.5, t.width, rtol=1e-4)


def test_clustering(both):
    found, expected = both
    close(found.vetting_features[0], expected.candidates.z, atol=3e-4)


@pytest.mark.parametrize("stage", [vetting, ranking], ids=["vetting", "ranking"])
def test_features(both, stage):
    rows, expected = (getattr(x, f"{stage.__name__.split('.')[-1]}_features") for x in both)
    assert set(expected) == set(stage.FEATURES)
    for name, row in zip(stage.FEATURES, rows[1:], strict=True):
        close(row, expected[name], name, atol=5e-3)


def test_vetting(both):
    found, expected = both
    close(found.ranking_features[0], expected.vetted.z, atol=3e-4)
    close(found.vertices.probability, expected.vetted.probability[expected.listed], atol=1e-3)


def test_ranking(both):
    found, expected = both
    probability = expected.signal_probability[expected.listed]
    close(found.vertices.signal_probability, probability, atol=1e-20, rtol=0.01)
    close(found.event.confidence, expected.confidence, atol=1e-3)


def test_association(both):
    found, expected = both
    t, owns = expected.tracks, expected.owners == np.c_[expected.listed]
    places = np.full(len(found.track_vertex), -1)
    places[t.source] = np.where(owns.any(axis=0), owns.argmax(axis=0), -1)
    assert found.track_vertex.tolist() == places.tolist()
    assert found.vertices.n_tracks.tolist() == owns.sum(axis=1).tolist()
    close(found.vertices.sum_pt2, owns @ t.pt**2, rtol=1e-5)
    close(found.association[t.source], expected.vetted.share[expected.listed[0]], atol=2e-3)


def test_fit(both):
    found, expected = both
    errors = np.array([fit.z_err for fit in expected.fits])
    close(found.vertices.z_err, errors, rtol=2e-3)
    for axis in "xyz":
        misses = getattr(found.vertices, axis) - [getattr(fit, axis) for fit in expected.fits]
        close(misses / errors, 0, axis, atol=3e-3)
    owns = expected.owners == np.c_[expected.listed]
    weights = np.sum(owns * [fit.weight for fit in expected.fits], axis=0)
    close(found.track_weight[expected.tracks.source], weights, atol=3e-3)
    assert found.signal[0].tolist() == [column[0] for column in found.vertices]
