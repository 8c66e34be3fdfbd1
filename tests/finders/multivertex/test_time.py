"""What times change, as a user sees it."""

import functools

import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, collision, core, overlaid, tracks
from helpers import vertices

import zvertex

TIMED = (*QUANTITIES, "t", "t_err", "path_length")
MASSES = np.array([0.13957, 0.49368, 0.93827])


@functools.cache
def toy():
    return zvertex.simulate(40, pileup=200, seed=3, time=True)


@functools.cache
def found(names):
    return zvertex.find_all(**tracks(toy(), names))


def same(first, second):
    return ak.array_equal(first, second, equal_nan=True)


def timed(random, *collisions):
    """Each collision is (number of tracks, z, t), and all tracks are pions."""
    event = overlaid(*(collision(random, n, z) for n, z, _ in collisions))
    t = np.concatenate([random.normal(t, 0.03, n) for n, _, t in collisions])
    return event | {"t": t, "t_err": np.full(len(t), 0.03), "path_length": np.full(len(t), 1500.0)}


def n_paired(vertex_z):
    """The most pairs of a found and a true vertex within 0.3 mm, by walking along z."""
    n = 0
    for ours, true in zip(
        vertex_z, toy().true_vertex_z[toy().true_vertex_n_tracks > 0], strict=True
    ):
        ours, true = sorted(ours.tolist()), sorted(true.tolist())
        while ours and true:
            if abs(ours[-1] - true[-1]) < 0.3:
                n += 1
                ours.pop(), true.pop()
            else:
                (ours if ours[-1] > true[-1] else true).pop()
    return n


def test_collisions_at_one_z_are_parted():
    event = timed(np.random.default_rng(0), (20, 5.0, -0.15), (12, 5.0, 0.2))
    assert zvertex.find_all(**tracks(event)).n_vertices == 1
    result = zvertex.find_all(**event)
    np.testing.assert_allclose(sorted(result.vertices.t), [-0.15, 0.2], atol=0.025)
    assert (result.t, result.t_err) == (result.vertices.t[0], result.vertices.t_err[0])
    assert len(set(result.track_vertex[:20].tolist())) == 1
    assert result.track_vertex[0] not in result.track_vertex[20:].tolist()


def test_more_vertices_are_found_and_no_more_are_spurious():
    before, after = (found(names).vertices.z for names in (QUANTITIES, TIMED))
    assert n_paired(after) > 1.04 * n_paired(before)
    spurious = [1 - n_paired(z) / ak.count(z) for z in (before, after)]
    assert spurious[1] < spurious[0] + 0.005


def test_forward_times_alone_keep_the_vertices_and_give_them_times():
    given = tracks(toy(), TIMED)
    given["t"] = ak.where(abs(given["eta"]) > 1.8, given["t"], np.nan)
    before, after = found(QUANTITIES).vertices, zvertex.find_all(**given).vertices
    assert ak.all(ak.num(after) <= ak.num(before))
    assert n_paired(after.z) > 0.997 * n_paired(before.z)
    assert ak.mean(np.isfinite(after.t)) > 0.5


def test_coarse_tracks_of_one_time_part_no_vertex():
    """Their z fits the neighbour as well, so their time is no sign of a further collision."""
    random = np.random.default_rng(1)
    event = timed(random, (40, 5.0, -0.15), (3, 5.0, 0.2), (12, 5.0, 0.2))
    event["z_err"][43:] = 0.5
    event["z_err"][40:43], event["z"][43:] = 0.25, random.normal(5.0, 0.5, 12)
    assert zvertex.find_all(**event).n_vertices == 1


@pytest.mark.parametrize("names", [TIMED, TIMED[:-1], ("z", "pt", "z_err", "t", "t_err")])
def test_the_signals_time_and_its_error(names):
    events = zvertex.simulate(400, pileup=10, seed=1, time=True)
    result = zvertex.find_all(**tracks(events, names))
    miss = (result.t - events.true_t)[abs(result.z - events.truth) < 1]
    assert core(miss) < 0.012
    assert 0.85 < core(miss / result.t_err[abs(result.z - events.truth) < 1]) < 1.2


def test_slow_particles_wrong_times_and_missing_ones_neither_split_nor_shift():
    random = np.random.default_rng(1)
    for _ in range(20):
        event = timed(random, (60, 0.0, 0.1))
        p, mass = (
            event["pt"] * np.cosh(event["eta"]),
            random.choice(MASSES, 60, p=[0.6, 0.25, 0.15]),
        )
        event["t"] += 1500 / 299.79 * (np.hypot(1, mass / p) - np.hypot(1, MASSES[0] / p))
        event["t"][:4], event["t"][4:14] = random.normal(0, 0.4, 4), np.nan
        result = zvertex.find_all(**event)
        assert result.n_vertices == 1
        assert abs(result.t - 0.1) < 4 * result.t_err < 0.03


def test_a_vertex_without_timed_tracks_has_no_time():
    event = timed(np.random.default_rng(2), (20, 0.0, 0.1), (10, 20.0, 0.0))
    event["t"][20:] = np.nan
    result = zvertex.find_all(**event).vertices
    for name in ("t", "t_err"):
        assert np.isnan(result[name][np.argsort(result.z)]).tolist() == [False, True]


def test_excluded_tracks_have_no_weight_in_the_time():
    event = timed(np.random.default_rng(3), (30, 0.0, 0.1))
    whole, rest = (zvertex.find_all(**event, exclude=np.arange(30) < n) for n in (0, 15))
    event["t"][:15] += 0.04
    shifted = zvertex.find_all(**event, exclude=np.arange(30) < 15)
    assert shifted.t == pytest.approx(rest.t, abs=5e-4)
    assert zvertex.find_all(**event).t > whole.t + 0.01
    assert rest.t_err > 1.3 * whole.t_err
    assert rest.track_vertex.tolist() == whole.track_vertex.tolist()


def test_without_times_nothing_changes_and_nothing_is_compiled(monkeypatch):
    monkeypatch.setattr("zvertex._finders.multivertex.timing.in_time", None)
    given = tracks(toy(), TIMED)
    assert same(zvertex.find_all(**given | {"t": given["t"] * np.nan}), found(QUANTITIES))
    assert ak.all(np.isnan(found(QUANTITIES).t))
    assert ak.all(np.isnan(found(QUANTITIES).vertices.t))


def shuffled(values):
    flat = np.random.default_rng(0).permutation(ak.to_numpy(ak.flatten(values)))
    return ak.unflatten(flat, ak.num(values))


USELESS = {
    "equal": (lambda e: {"t": ak.zeros_like(e.t)}, "exactly 0 ns for 100%"),
    "equal in each event": (lambda e: {"t": 0 * e.t + e.true_t}, "exactly|varies far less"),
    "shuffled": (lambda e: {"t": shuffled(e.t)}, "do not agree"),
    "ps": (lambda e: {"t": e.t * 1e3, "t_err": e.t_err * 1e3}, "median of 35 ns.*--time-unit"),
    "s": (lambda e: {"t": e.t * 1e-9, "t_err": e.t_err * 1e-9}, "median of 3.5e-11 ns"),
    "mm": (lambda e: {"t": e.t * 299.8, "t_err": e.t_err * 299.8}, "median of 10.5 ns"),
    "only t in ps": (lambda e: {"t": e.t * 1e3}, "do not agree|same unit"),
    "only t in s": (lambda e: {"t": e.t * 1e-9}, "varies far less"),
    "errors of 0": (lambda e: {"t_err": 0 * e.t_err}, "no t_err is above 0"),
    "no errors": (lambda e: {"t_err": None}, "without t_err"),
}


@pytest.mark.parametrize("case", USELESS)
def test_useless_times_warn_and_change_nothing(case):
    change, words = USELESS[case]
    with pytest.warns(zvertex.ZvertexWarning, match=words):
        result = zvertex.find_all(**tracks(toy(), TIMED) | change(toy()))
    assert same(result, found(QUANTITIES))


def test_the_clocks_zero_is_arbitrary():
    late = ak.values_astype(toy().t, float) + 1e6
    result = zvertex.find_all(**tracks(toy(), TIMED) | {"t": late})
    np.testing.assert_allclose(result.t - 1e6, found(TIMED).t, atol=1e-5)


def test_order_threads_and_neighbouring_events_leave_no_trace():
    given = {name: values[::-1, ::-1] for name, values in tracks(toy(), TIMED).items()}
    result = zvertex.find_all(**given, threads=2)[::-1]
    assert same(result.vertices, found(TIMED).vertices)
    assert same(result.track_vertex[:, ::-1], found(TIMED).track_vertex)
    signal = zvertex.find(**tracks(toy()[5:9], TIMED), method="multivertex")
    assert same(signal, found(TIMED)[5:9][signal.fields])


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize("name", ["t", "t_err", "path_length", "pt", "eta", "z_err"])
def test_extreme_values_give_numbers_or_none(name):
    random, events = np.random.default_rng(4), zvertex.simulate(60, pileup=5, seed=2, time=True)
    values = ak.to_numpy(ak.flatten(events[name])).astype(float)
    odd = np.array([0, 1e-300, 1e-30, 1e-3, 999, 1e30, 1e300, np.inf, np.nan])
    odd = odd if name == "pt" else np.r_[odd, -odd]
    values = np.where(random.random(len(values)) < 0.2, random.choice(odd, len(values)), values)
    given = tracks(events, TIMED) | {name: ak.unflatten(values, ak.num(events.z))}
    result = zvertex.find_all(**given)
    found = result.vertices
    assert ak.all(np.isfinite(found.z + found.z_err + found.probability + found.signal_probability))
    assert ak.all((np.isfinite(found.t) & (found.t_err > 0)) | np.isnan(found.t + found.t_err))
    assert np.mean(abs(result.t - events.true_t) < 0.06) > 0.8


def test_files_in_another_unit(cli):
    cli("simulate", "-o", "toy.root", "--events", 40, "--pileup", 200, "--seed", 3, "--time")
    in_ps = ["--t", "track_t * 1000", "--t-err", "track_t_err * 1000", "--time-unit", "ps"]
    cli("find", "toy.root", "-o", "out.root", "--method", "multivertex", *in_ps)
    np.testing.assert_allclose(vertices("out.root")["t"], found(TIMED).t, atol=1e-4)


def test_compiled_for_one_event():
    finder = zvertex.compile_finder("multivertex", all_vertices=True)
    result = finder(**{name: toy()[name][0].to_numpy() for name in TIMED})
    for name in ("z", "t", "t_err"):
        np.testing.assert_array_equal(result.vertices[name], found(TIMED).vertices[name][0])
