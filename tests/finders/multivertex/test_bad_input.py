import json

import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, collision, overlaid, sample, tracks
from helpers import ROOT, as_lists, python

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
ODD = [np.nan, np.inf, -np.inf, 0, -1, 1e300, -1e38, 1e-40, 1e5, 7.9]


@pytest.fixture
def event():
    random = np.random.default_rng(0)
    return overlaid(collision(random, 30, 5.0, hardness=5), collision(random, 10, -9.0))


def assert_sound(found):
    for name in set(found.vertices.fields) - {"t", "t_err"}:
        assert ak.all(np.isfinite(found.vertices[name])), name
    assert ak.all(found.vertices.z_err > 0)
    assert ak.all((found.track_vertex >= -1) & (found.track_vertex < found.n_vertices))


@pytest.mark.parametrize("name", QUANTITIES[2:])
@pytest.mark.parametrize("every", [1, 5])
def test_a_track_with_a_missing_value_is_used_for_the_rest(event, name, every):
    for value in [np.nan, np.inf, -np.inf] + [0, -1] * name.endswith("err"):
        event[name][::every] = value
        found = zvertex.find_all(**event)
        assert_sound(found)
        assert found.vertices.z.tolist() == pytest.approx([5, -9], abs=0.15)
        assert np.sum(found.track_vertex >= 0) >= 38


@pytest.mark.parametrize("name", QUANTITIES[2:])
def test_a_column_of_nan_is_as_good_as_none(event, name):
    without = zvertex.find_all(**event | {name: None})
    assert as_lists(zvertex.find_all(**event | {name: np.full(40, np.nan)})) == as_lists(without)


@pytest.mark.parametrize(
    ("name", "value"), [("z", np.nan), ("z", np.inf), ("pt", 0), ("pt", np.nan)]
)
def test_a_track_without_z_or_pt_is_left_out(event, name, value):
    expected = zvertex.find_all(**{key: values[1:] for key, values in event.items()})
    event[name][0] = value
    found = zvertex.find_all(**event)
    assert as_lists(found.vertices) == as_lists(expected.vertices)
    assert found.track_vertex.tolist() == [-1, *expected.track_vertex]


def test_odd_values_anywhere_give_numbers():
    random, events = np.random.default_rng(0), []
    for n in random.choice([1, 2, 5, 16, 33, 100], 1500):
        events.append(collision(random, n))
        for name in random.choice(QUANTITIES, 3):
            values = random.choice(random.choice(ODD, 2), n)
            is_hit = random.random(n) < random.choice([0.2, 1])
            events[-1][name][is_hit] = (abs(values) if name == "pt" else values)[is_hit]
    per_event = {
        name: np.where(random.random(1500) < 0.3, random.choice(ODD, 1500), 0.01)
        for name in ("beam_x", "beam_y", "hint_z", "hint_z_err")
    }
    found = zvertex.find_all(**tracks(ak.Array(events)), **per_event)
    assert_sound(found)
    assert ak.all((found.n_vertices > 0) == (found.n_tracks > 0))
    confidence = found.confidence[found.n_tracks > 0]
    assert ak.all((confidence >= 0) & (confidence <= 1))


def test_no_event_no_track_and_one_track():
    events = ak.Array([[], [4.0], [], [2.0]]), ak.Array([[], [1.0], [], [0.4]])
    found = zvertex.find_all(*events, config={"multivertex": {"min_pt": 0.5}})
    assert found.status.tolist() == [1, 0, 1, 2]
    assert found.vertices.z.tolist() == [[], [4.0], [], []]
    assert found.track_vertex.tolist() == [[], [0], [], [-1]]
    assert np.isnan(found.z).tolist() == [True, False, True, True]
    assert zvertex.find_all(*(column[:0] for column in events)).type.content == found.type.content


def test_a_track_just_at_min_pt_counts():
    assert zvertex.find_all([1.0], [0.9], config={"multivertex": {"min_pt": 0.9}}).z == 1


@pytest.mark.parametrize("name", QUANTITIES[1:])
def test_lists_of_unequal_length(name):
    given = tracks(sample()[:3])
    with pytest.raises(zvertex.DataError, match=name):
        zvertex.find_all(**given | {name: given[name][:, 1:]})


@pytest.mark.parametrize("z", [3.0, -1e9])
def test_all_z_equal(z):
    pt = np.random.default_rng(0).uniform(0.5, 5, 200_000)
    found = zvertex.find_all(np.full(len(pt), z), pt)
    assert (found.z, found.n_vertices, found.n_vertex_tracks) == (z, 1, len(pt))


@pytest.mark.parametrize("n_quantities", [2, 3, 9])
def test_a_collision_of_20000_tracks_stays_whole(n_quantities):
    random = np.random.default_rng(0)
    event = overlaid(collision(random, 20_000, 3.0), collision(random, 10, 30.0))
    found = zvertex.find_all(**tracks(event, QUANTITIES[:n_quantities]))
    assert found.vertices.z.tolist() == pytest.approx([3, 30], abs=0.1)
    assert found.z == pytest.approx(3, abs=0.003)
    assert found.n_vertex_tracks > 19_900
    assert found.confidence > 0.9


def test_no_simd_block_leaves_its_table():
    """Only plain Python checks their bounds. A vertex per track fills the tables most."""
    script = f"""
import json, sys, warnings, numpy as np, zvertex
sys.path.insert(0, {str(ROOT / "tests")!r})
from collisions import collision, overlaid
warnings.simplefilter("ignore")
random, found = np.random.default_rng(0), []
for n in (1, 15, 16, 17, 31, 32):
    event = overlaid(*(collision(random, 1, 5.0 * i, x=0.3) for i in range(n)))
    found.append(zvertex.find_all(**event, beam_x=0.3, config={{"multivertex": {{"min_odds": 0}}}}))
print(json.dumps([z for each in found for z in sorted(each.vertices.z.tolist())]))
"""
    plain = json.loads(python("-c", script, NUMBA_DISABLE_JIT="1").stdout)
    assert len(plain) > 100
    np.testing.assert_allclose(plain, json.loads(python("-c", script).stdout), atol=1e-4)


@pytest.mark.parametrize("error", [1.0, 3.0])
def test_coarse_tracks(error):
    events = sample()
    noise = np.random.default_rng(0).normal(0, error, ak.count(events.z))
    given = (events.z + ak.unflatten(noise, ak.num(events.z)), events.pt, events.z_err * 0 + error)
    found, adaptive = zvertex.find_all(*given), zvertex.find(*given)
    ours, theirs = (ak.mean(abs(f.z - events.truth) < 2 * error) for f in (found, adaptive))
    assert ours > theirs - 0.04
    assert ak.mean(found.confidence) == pytest.approx(
        ak.mean(abs(found.z - events.truth) < 1), abs=0.15
    )
