"""Results on collisions that nothing was learnt from, and what must not change them."""

import awkward as ak
import numba
import numpy as np
import pytest
from collisions import QUANTITIES, collision, core, efficiency_and_core, overlaid, sample, tracks
from helpers import as_lists

import zvertex
from zvertex._finders.multivertex import run
from zvertex._kernels.multivertex.find import multivertex

pytestmark = pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
TIERS = [QUANTITIES[:2], QUANTITIES[:3], QUANTITIES[:5], QUANTITIES]


@pytest.fixture(scope="module")
def found():
    return zvertex.find_all(**tracks(sample()))


def partners(found_z, events):
    """The number of tracks of each vertex's true partner, or 0; closest pairs first."""
    result = []
    lists = (found_z, events.true_vertex_z, events.true_vertex_n_tracks)
    for zs, true, n_tracks in zip(*(x.tolist() for x in lists), strict=True):
        own = [0] * len(zs)
        pairs = [(abs(a - b), i, j) for i, a in enumerate(zs) for j, b in enumerate(true)]
        for _, i, j in sorted(pair for pair in pairs if pair[0] < 0.3):
            if not own[i]:
                own[i], n_tracks[j] = n_tracks[j], 0
        result += own
    return np.array(result)


def test_it_finds_more_vertices_than_amvf_and_fewer_spurious_ones(found):
    events = sample()
    ours, theirs = partners(found.vertices.z, events), partners(events.own_vertex_z, events)
    assert np.sum(ours > 1) > 1.015 * np.sum(theirs > 1)
    assert np.mean(ours == 0) < min(0.01, np.mean(theirs == 0))
    probability = ak.to_numpy(ak.flatten(found.vertices.probability))
    assert np.mean(1 - probability) == pytest.approx(np.mean(ours == 0), abs=0.005)


def test_the_signal_is_found_with_an_honest_error_and_confidence(found):
    misses = np.asarray(found.z - sample().truth)
    is_right = abs(misses) < 1
    assert is_right.mean() > 0.73  # AMVF has 0.70
    assert core(misses[is_right]) < 0.012
    assert core((misses / np.asarray(found.z_err))[is_right]) == pytest.approx(1, abs=0.15)
    for half in np.array_split(np.argsort(np.asarray(found.confidence)), 2):
        assert ak.mean(found.confidence[half]) == pytest.approx(is_right[half].mean(), abs=0.06)


@pytest.mark.parametrize("names", TIERS[1::2], ids=len)
@pytest.mark.parametrize("window", [0.002, 0.005, 0.02, 0.1, 1e30])
def test_confidence_is_of_the_window(window, names):
    found = zvertex.find_all(**tracks(sample(), names), config={"multivertex": {"window": window}})
    is_right = abs(found.z - sample().truth) < window
    if window > 1:  # only "none of these vertices" is left, which the ranking cannot place
        is_right = ak.sum(found.vertices.signal_probability, axis=1)
    assert ak.mean(found.confidence) == pytest.approx(ak.mean(is_right), abs=0.05)


def test_each_tier_adds_something():
    events = sample()
    scores = [
        efficiency_and_core(zvertex.find_all(**tracks(events, names)).z, events.truth)
        for names in TIERS
    ]
    (_, no_errors), (z_only, with_errors), _, (best, with_d0) = scores
    adaptive = efficiency_and_core(zvertex.find(**tracks(events, TIERS[1])).z, events.truth)
    assert no_errors > with_errors > with_d0
    assert best > z_only + 0.015
    assert z_only > adaptive[0] - 0.015


def test_the_lists_agree_with_each_other(found):
    vertices, events = found.vertices, sample()
    assert ak.all(ak.num(vertices) == found.n_vertices)
    for name in ("x", "y", "z", "z_err", "sum_pt2"):
        assert vertices[name][:, 0].tolist() == found[name].tolist()
    assert ak.all(vertices.signal_probability[:, :-1] >= vertices.signal_probability[:, 1:])
    assert ak.all(ak.sum(vertices.signal_probability, axis=1) < 1 + 1e-6)
    is_precise = found.z_err < 0.05  # the window of 1 mm then holds all but 5e-5 of its pulls
    assert ak.all((found.confidence > vertices.signal_probability[:, 0] - 1e-4)[is_precise])
    for event, pt in zip(found[:40], events.pt, strict=False):
        owners, pt = np.asarray(event.track_vertex) + 1, np.asarray(pt, float)
        assert np.bincount(owners)[1:].tolist() == event.vertices.n_tracks.tolist()
        np.testing.assert_allclose(np.bincount(owners, pt**2)[1:], event.vertices.sum_pt2, 1e-5)
    signal = zvertex.find(**tracks(events), method="multivertex", association=True)
    assert ak.all(found.track_vertex[signal.association > 0.5] == 0)
    assert ak.sum(signal.association) == pytest.approx(ak.sum(found.n_vertex_tracks), rel=0.03)
    alone = zvertex.find(**tracks(events), method="multivertex")
    assert all(as_lists(alone[name]) == as_lists(found[name]) for name in alone.fields)


@pytest.mark.parametrize("beam", [0.0, 0.7])
def test_tracks_go_to_their_own_collisions(beam):
    random = np.random.default_rng(0)
    parts = [(12, -20.0, 0.5), (20, 7.0, 8.0), (6, 10.0, 0.5)]
    event = overlaid(*(collision(random, n, z, beam, hardness=h) for n, z, h in parts))
    order = random.permutation(38)
    found = zvertex.find_all(**{name: event[name][order] for name in event}, beam_x=beam)
    assert found.vertices.z.tolist() == pytest.approx([7, -20, 10], abs=0.1)
    assert found.track_vertex.tolist() == np.repeat([1, 0, 2], [12, 20, 6])[order].tolist()


@pytest.mark.parametrize("names", TIERS, ids=len)
def test_a_lone_collision_is_trusted_however_soft(names):
    random = np.random.default_rng(0)
    sizes = [1, 2, 3, 5, 10, 30, 100] * 20
    events = ak.Array([collision(random, n, random.normal(0, 50), hardness=0.4) for n in sizes])
    assert ak.mean(zvertex.find_all(**tracks(events, names)).confidence > 0.9) > 0.98


def test_a_hard_fake_does_not_win():
    events, random = sample(), np.random.default_rng(0)
    fakes = ak.Array([collision(random, 1, random.normal(0, 50)) for _ in events])
    fakes["pt"] = fakes.pt * 0 + random.uniform(100, 500, len(events))
    dirty = {name: ak.concatenate([events[name], fakes[name]], axis=1) for name in QUANTITIES}
    assert efficiency_and_core(zvertex.find_all(**dirty).z, events.truth)[0] > 0.68


def test_hints(found):
    events = sample()
    truth = np.asarray(events.truth)
    hint = np.random.default_rng(0).normal(truth, 15)
    hinted = zvertex.find_all(**tracks(events), hint_z=hint, hint_z_err=15)
    gain, _ = np.subtract(*(efficiency_and_core(f.z, truth) for f in (hinted, found)))
    assert gain > 0.04
    assert ak.mean(hinted.confidence) == pytest.approx(ak.mean(abs(hinted.z - truth) < 1), abs=0.05)

    hint = np.where(np.arange(len(truth)) % 2, truth, np.nan)
    mixed = zvertex.find_all(**tracks(events), hint_z=hint, hint_z_err=0.1)
    assert as_lists(mixed[::2]) == as_lists(found[::2])
    assert efficiency_and_core(mixed.z[1::2], truth[1::2])[0] > 0.97


def two_collisions(first_hardness):
    random = np.random.default_rng(0)
    return overlaid(
        collision(random, 20, -20.0, hardness=first_hardness), collision(random, 15, 9.0)
    )


def test_a_wrong_hint_does_not_outweigh_a_clear_signal():
    found = zvertex.find_all(**two_collisions(15), hint_z=9.0, hint_z_err=1.0)
    assert found.z == pytest.approx(-20, abs=0.1)


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize("origin", [0.0, 5e3])
@pytest.mark.parametrize("hint", [-20.0, 9.0])
def test_a_hint_decides_between_like_collisions_wherever_they_are(hint, origin):
    event = two_collisions(0.6)
    event["z"] += origin
    found = zvertex.find_all(**event, hint_z=origin + hint, hint_z_err=1.0)
    assert found.z == pytest.approx(origin + hint, abs=0.1)


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize(("step", "beam_x"), [(0, 0.0), (0.25, 0.0), (0.25, 0.01)])
def test_the_order_of_tracks_leaves_no_trace(step, beam_x):
    given = tracks(sample()[:60])
    if step:  # digitised, with many ties
        given |= {name: np.rint(given[name] / step) * step for name in ("z", "pt")}
    luck = np.random.default_rng(0).random(ak.count(given["z"]))
    order = ak.argsort(ak.unflatten(luck, ak.num(given["z"])))
    found = zvertex.find_all(**given, beam_x=beam_x)
    shuffled = zvertex.find_all(**{k: v[order] for k, v in given.items()}, beam_x=beam_x)
    assert as_lists(shuffled.vertices) == as_lists(found.vertices)
    assert shuffled.track_vertex.tolist() == found.track_vertex[order].tolist()


def test_nor_do_chunks_threads_or_number_types(found, monkeypatch):
    events, expected = sample(), as_lists(found)
    assert as_lists(zvertex.find_all(**tracks(events), threads=3)) == expected
    doubles = {k: ak.values_astype(v, float) for k, v in tracks(events[100:131]).items()}
    assert as_lists(zvertex.find_all(**doubles)) == expected[100:131]
    assert as_lists(zvertex.find_all(**tracks(events[7]))) == expected[7]
    monkeypatch.setattr(run, "_BLOCK_TRACKS", 1)
    assert as_lists(zvertex.find_all(**tracks(events[:50]))) == expected[:50]


def test_compiled_for_one_event():
    finder, events = zvertex.compile_finder("multivertex"), sample()[:20]

    @numba.njit
    def loop(events):
        out = np.empty((len(events), 3))
        for i in range(len(events)):
            e = events[i]
            vertex = finder(
                e.z, e.pt, e.z_err, e.eta, e.phi, e.d0, e.d0_err, hint_z=e.truth, hint_z_err=20.0
            )
            out[i, 0], out[i, 1], out[i, 2] = vertex
        return out

    hint = {"hint_z": events.truth, "hint_z_err": 20}
    found = zvertex.find(**tracks(events, QUANTITIES[:7]), **hint, method="multivertex")
    assert loop(events).T.tolist() == [found[k].tolist() for k in ("z", "z_err", "confidence")]
    assert len(multivertex.signatures) == 1  # another would cost a whole compilation
    with pytest.raises(zvertex.DataError, match="different lengths"):
        finder(np.zeros(3), np.ones(3), eta=np.zeros(2))
