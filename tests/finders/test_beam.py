"""Every method works on tracks that are moved to the beam: the given one, or else a fitted one."""

import re
import warnings

import awkward as ak
import numba
import numpy as np
import pytest
from collisions import QUANTITIES, collision, core, overlaid, sample, tracks, with_beam_at
from helpers import vertices, write_tree

import zvertex
from zvertex._io.files.trees import StoredTree

pytestmark = pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
METHODS = ("fsmw", "hsm", "adaptive", "multivertex")
ANGLES = QUANTITIES[:5]


def heard(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [str(each.message) for each in caught]


def advised(text):
    pairs = re.findall(r"(beam[-_][-_a-z]+)=([-+\d.e]*\d)", text)
    return {name.replace("-", "_"): float(value) for name, value in pairs}


def packed(events):
    return {name: ak.Array([event[name] for event in events]) for name in QUANTITIES}


def file_of(given, name="in.root", **more):
    return write_tree(name, {f"track_{key}": values for key, values in given.items()} | more)


def share_within(found, expected, distance):
    return ak.mean(abs(found.z - expected.z) < distance)


@pytest.mark.parametrize("method", METHODS)
def test_a_given_beam_is_used(method):
    events = sample()[:100]
    x, y = np.random.default_rng(0).normal(0, 1, (2, len(events)))
    moved = zvertex.find(**with_beam_at(events, x, y), beam_x=x, beam_y=y, method=method)
    found = zvertex.find(**tracks(events), method=method)
    assert share_within(moved, found, 1e-3) > 0.97
    assert (moved.used_beam_x.tolist(), moved.used_beam_y.tolist()) == (x.tolist(), y.tolist())
    assert not ak.any(moved.beam_source)
    if method == "multivertex":
        assert np.median(abs(moved.x - x - found.x)) < 1e-4


def test_a_tilted_beam_is_taken_where_the_track_meets_it():
    random, slopes = np.random.default_rng(1), {"beam_slope_x": 0.004, "beam_slope_y": -0.002}
    exact = collision(random, 200)
    x, y, z = 0.5 + 0.004 * 80, -0.002 * 80, 80.0
    lever = (x * np.cos(exact["phi"]) + y * np.sin(exact["phi"])) * np.sinh(exact["eta"])
    given = {"z": z - lever, "pt": exact["pt"], "eta": exact["eta"], "phi": exact["phi"]}
    found = zvertex.find(**given, beam_x=0.5, **slopes, method="mean")
    assert found.z == pytest.approx(z, abs=1e-4)
    given = collision(random, 200, z, x, y)
    found = zvertex.find_all(**given, beam_x=0.5, **slopes, origin_x=2.0, origin_y=-1.0)
    assert (found.x, found.y, found.z) == pytest.approx((x + 2, y - 1, z), abs=0.012)
    assert (found.vertices.x[0], found.used_beam_x, found.beam_source) == (found.x, 2.5, 0)


@pytest.mark.parametrize("method", METHODS)
def test_on_the_axis_nothing_changes(method):
    plain = zvertex.find(**tracks(sample(), QUANTITIES[:3]), method=method)
    found = zvertex.find(**tracks(sample()), method=method)
    assert not ak.any(found.beam_source)
    assert method == "multivertex" or found.tolist() == plain.tolist()


@pytest.mark.parametrize("names", [QUANTITIES, (*ANGLES, "d0")], ids=["errors", "no d0_err"])
@pytest.mark.parametrize("beam", [(0.024, -0.032), (-0.1, -0.2), (0.6, 1.0), (8.0, -3.0)])
def test_a_beam_that_is_elsewhere_is_fitted(beam, names):
    found, (text,) = heard(zvertex.find, **tracks(with_beam_at(sample(), *beam), names))
    assert list(advised(text).values()) == pytest.approx(beam, abs=0.005)
    centred = zvertex.find(**tracks(sample()))
    assert share_within(found, centred, 1) > 0.95
    if np.hypot(*beam) > 0.1:
        assert ak.all(found.beam_source == 1)
        assert core(found.used_beam_x - beam[0]) < 0.01
        assert core(found.z - centred.z) < 0.008


def test_a_wrong_beam_is_replaced():
    found, (text,) = heard(zvertex.find_all, **tracks(sample()), beam_x=0.7, beam_y=0.3)
    assert list(advised(text).values()) == pytest.approx([0, 0], abs=0.005)
    assert share_within(found, zvertex.find_all(**tracks(sample())), 0.03) > 0.93
    assert ak.mean(found.tier == 2) > 0.97


def test_neither_order_nor_types_nor_neighbours_matter():
    given = {k: ak.values_astype(v, "f4") for k, v in with_beam_at(sample()[:60], 0.4, 0.7).items()}
    expected = heard(zvertex.find, **given)[0].tolist()
    other = {k: ak.values_astype(v[20:50, ::-1], float) for k, v in given.items()}
    assert heard(zvertex.find, **other, threads=2)[0].tolist() == expected[20:50]


def test_a_decay_vertex_is_not_taken_for_the_beam():
    random = np.random.default_rng(2)
    events = [overlaid(collision(random, 8), collision(random, 30, 1, 2.0, 1.0)) for _ in range(50)]
    assert not ak.any(heard(zvertex.find, **packed(events))[0].beam_source)


@pytest.mark.parametrize("fault", ["d0 has the other sign", "z is from the beam"])
def test_z_overrules_a_d0_from_another_frame(fault):
    events = sample()[:100]
    given = with_beam_at(events, 0.6, 0.3)
    given |= {"d0": -given["d0"]} if "sign" in fault else {"z": events.z}
    found, (text,) = heard(zvertex.find, **given)
    assert "disagree" in text
    assert ak.mean(found.beam_source == 3) > 0.95
    assert share_within(found, zvertex.find(**tracks(events)), 0.03) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_beam_without_angles_is_not_used(method):
    events = sample()[:40]
    found, (text,) = heard(zvertex.find, events.z, events.pt, beam_x=0.5, method=method)
    assert "cannot be used" in text
    assert found.beam_source.tolist() == [2] * 40
    assert found.z.tolist() == zvertex.find(events.z, events.pt, method=method).z.tolist()


def test_without_d0_z_against_phi_names_the_beam():
    given = tracks(with_beam_at(sample(), 0.3, -0.5), ANGLES)
    _, (text,) = heard(zvertex.find, **given)
    assert advised(text) == pytest.approx({"beam_x": 0.3, "beam_y": -0.5}, abs=0.02)
    assert not heard(zvertex.find, **given, **advised(text))[1]
    assert not heard(zvertex.find, **tracks(sample(), ANGLES))[1]


@pytest.mark.parametrize("n_collisions", [1, 10])
@pytest.mark.parametrize(
    ("width", "slope", "expected"),
    [(0.15, 0, {"beam_width": 0.15}), (0.01, 0.01, {"beam_slope_x": 0.01, "beam_slope_y": 0})],
)
def test_a_wide_or_tilted_beam_is_named(width, slope, expected, n_collisions):
    random = np.random.default_rng(3)

    def at(z):
        return collision(random, 25, z, random.normal(slope * z, width), random.normal(0, width))

    places = random.normal(0, 40, (200 // n_collisions, n_collisions))
    path = file_of(packed([overlaid(*map(at, row)) for row in places]))
    _, (text,) = heard(zvertex.find_files, path, "1.root", method="multivertex")
    options = advised(text)
    assert options == pytest.approx(expected, rel=0.2, abs=3e-4)
    config = {"multivertex": {"beam_width": options.pop("beam_width", 0.0125)}}
    zvertex.find_files(path, "2.root", method="multivertex", config=config, **options)


def test_advice_is_in_the_files_unit():
    given = tracks(with_beam_at(sample()[:50], 0.7, -0.7), QUANTITIES[:7])
    path = file_of({k: v / 10 if k[0] in "zd" else v for k, v in given.items()})
    _, (text,) = heard(zvertex.find_files, path, "1.root", length_unit="cm")
    assert advised(text) == pytest.approx({"beam_x": 0.07, "beam_y": -0.07}, abs=1e-3)
    zvertex.find_files(path, "2.root", length_unit="cm", **advised(text))


def test_a_beam_that_moves_within_a_file_whatever_the_chunks():
    events, late = sample(), np.arange(len(sample())) >= 350
    path = file_of(with_beam_at(events, 0.4 * late, 0.0))
    for size in (None, 7):
        _, texts = heard(zvertex.find_files, path, f"{size}.root", method="fsmw", chunk_size=size)
        assert len(texts) == 1
    found = vertices("None.root")
    assert found["beam_source"].tolist() == late.tolist()
    assert found["z"].tolist() == vertices("7.root")["z"].tolist()


def test_events_with_few_tracks_take_their_files_beam():
    random = np.random.default_rng(4)
    sizes, true = random.integers(2, 14, 300), random.normal(0, 40, 300)
    given = packed([collision(random, n, z, 0.6, -0.3) for n, z in zip(sizes, true, strict=True)])
    _, (text,) = heard(zvertex.find_files, file_of(given), "out.root")
    found = vertices("out.root")
    assert "sample" in text
    assert (found["beam_source"] == 1).all()
    assert core((found["z"] - true)[sizes < 5]) < 0.06


def test_a_file_on_the_axis_is_spared_its_angles(monkeypatch):
    path, entries, read = file_of(tracks(sample()[:300])), {}, StoredTree.read

    def counted(tree, name, start, stop):
        entries[name] = max(entries.get(name, 0), stop - start)
        return read(tree, name, start, stop)

    monkeypatch.setattr(StoredTree, "read", counted)
    zvertex.find_files(path, "out.root", method="fsmw")
    assert (entries["track_z"], entries["track_phi"], entries["track_eta"]) == (300, 32, 0)


def test_a_broken_phi_does_not_stop_a_method_that_never_needed_it():
    events = sample()[:40]
    given = tracks(events) | {"phi": events.phi[:, 1:]}
    expected = zvertex.find(events.z, events.pt, events.z_err).z.tolist()
    found, texts = heard(zvertex.find, **given)
    assert found.z.tolist() == expected
    texts += heard(zvertex.find_files, file_of(given), "out.root")[1]
    assert vertices("out.root")["z"].tolist() == expected
    assert ["different lengths" in text for text in texts] == [True, True]


def test_a_kept_column_may_have_the_name_of_a_newer_one():
    path = file_of(tracks(sample()[:5]), beam_source=np.arange(5) + 10)
    zvertex.find_files(path, "out.root", keep=["beam_source"])
    assert vertices("out.root")["beam_source"].tolist() == [10, 11, 12, 13, 14]


def test_compare_and_tune_use_the_beam():
    events = sample()[:250]
    moved = ak.zip(with_beam_at(events, 0.6, 1.0) | {"truth": events.truth}, depth_limit=1)
    expected = zvertex.compare(events, methods=["fsmw"]).scores["fsmw"]
    result, (text,) = heard(zvertex.compare, moved, methods=["fsmw"])
    assert "fitted" in text
    assert result.scores["fsmw"].core_resolution < 1.2 * expected.core_resolution
    tuned, texts = heard(zvertex.tune, moved, methods=["fsmw"], scan={"fraction": [0.06]})
    assert any("fitted" in text for text in texts)
    assert tuned.tuning["fsmw"]["training"]["efficiency"] > expected.efficiency - 0.03


def test_a_compiled_finder_fits_the_beam_and_says_so():
    events = ak.zip(with_beam_at(sample()[:40], 0.6, 1.0), depth_limit=1)
    finder = zvertex.compile_finder("fsmw")

    @numba.njit
    def loop(events):
        return [finder(e.z, e.pt, eta=e.eta, phi=e.phi, d0=e.d0).z for e in events]

    expected = heard(zvertex.find, **tracks(events, (*ANGLES, "d0")), method="fsmw")[0]
    found, (text,) = heard(loop, events)
    assert found == expected.z.tolist()
    assert advised(text) == pytest.approx({"beam_x": 0.6, "beam_y": 1.0}, abs=0.02)


@pytest.mark.parametrize("method", ["fsmw", "adaptive", "multivertex"])
@pytest.mark.parametrize("options", [{}, {"beam_x": "", "beam_y": ""}], ids=["told", "not told"])
def test_real_cms_data(shared, method, options):
    path = shared / "public" / "cms_2012_ispy.root"
    keep = ["first(own_vertex_z)"]
    heard(zvertex.find_files, path, "out.root", method=method, keep=keep, **options)
    found = vertices("out.root")
    own = next(values for name, values in found.items() if "own_vertex" in name)
    assert np.count_nonzero(abs(found["z"] - own) < 1) >= 153


@pytest.mark.parametrize(
    ("name", "branch", "mm"),
    [("PHYSLITE_example", "first(PrimaryVerticesAuxDyn.y)", 1), ("pfnano", "PV_y", 10)],
)
def test_x_and_y_are_in_the_detectors_frame(shared, name, branch, mm):
    path = shared / "public" / f"{name}.root"
    heard(zvertex.find_files, path, "out.root", method="multivertex", keep=[branch])
    found = vertices("out.root")
    own = mm * list(found.values())[-1]
    assert np.median(abs(own)) > 0.3
    assert np.nanmedian(abs(found["y"] - own)) < 0.02
