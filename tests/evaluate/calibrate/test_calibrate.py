"""Events are made here from a known beam and known errors, which calibrate must give back."""

import json
import pickle
import re
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from collisions import core
from helpers import assert_close, vertices, write_tree

import zvertex
from zvertex._evaluate.calibrate import sample

BEAM = {"x": 0.6, "y": -1.0, "z": 5.0, "slope_x": 4e-4, "slope_y": -2e-4}
BEAM |= {"width_x": 0.02, "width_y": 0.05, "length": 40.0}
TRACKS = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err")


def made(n_events=150, seed=1, pileup=12, stated=1.0, run=1, **changes):
    random, beam = np.random.default_rng(seed), BEAM | changes
    sizes = 3 + random.geometric(0.08, (n_events, pileup))
    sizes[:, 0] += 10
    owner = np.repeat(np.arange(sizes.size), sizes.ravel())
    true_z = random.normal(beam["z"], beam["length"], sizes.size)
    x, y = (
        random.normal(beam[k] + beam[f"slope_{k}"] * true_z, beam[f"width_{k}"])[owner]
        for k in "xy"
    )
    eta, phi = random.uniform(-2.5, 2.5, len(owner)), random.uniform(-np.pi, np.pi, len(owner))
    pt = 0.5 + random.exponential(np.where(owner % pileup, 0.6, 4.0))
    z_err = np.hypot(0.03, 0.08 / pt * np.cosh(eta) ** 1.5)
    d0_err = np.hypot(0.012, 0.05 / pt * np.cosh(eta) ** 0.5)
    d0 = random.normal(y * np.cos(phi) - x * np.sin(phi), d0_err)
    d0 += (random.random(len(d0)) < 0.05) * random.normal(0, 1, len(d0))  # decays
    z = random.normal(true_z[owner] - (x * np.cos(phi) + y * np.sin(phi)) * np.sinh(eta), z_err)
    columns = zip(TRACKS, (z, pt, stated * z_err, eta, phi, d0, stated * d0_err), strict=True)
    fields = {name: ak.unflatten(values, sizes.sum(axis=1)) for name, values in columns}
    return ak.zip(fields | {"truth": true_z[::pileup], "run": np.full(n_events, run)}, 1)


def given(events, *more):
    return {name: events[name] for name in (*TRACKS, *more) if name in events.fields}


def without(events, *names):
    return events[[name for name in events.fields if name not in names]]


def as_file(events, path="data.root"):
    return write_tree(
        path, {f"track_{k}": v for k, v in given(events).items()} | {"run": events.run}
    )


@pytest.fixture(scope="module")
def events():
    return made(300, stated=0.5)


@pytest.fixture(scope="module")
def result(events):
    return zvertex.calibrate(events)


@pytest.fixture(scope="module")
def two_runs():
    events = ak.concatenate([made(60, 2, run=194115), made(60, 3, run=194116, x=0.9)])
    return events, zvertex.calibrate(events, by="run")


def assert_is(beam, true, names=tuple(BEAM)):
    for name in names:
        assert abs(getattr(beam, name) - true[name]) < 3.5 * getattr(beam, f"{name}_err"), name


def test_it_measures_the_beam_and_the_scale_of_the_errors(result):
    (beam,) = result.beams
    assert_is(beam, BEAM)
    assert max(beam.x_err, beam.y_err, beam.width_x_err, beam.width_y_err) < 0.002
    assert result.track_error_scale == pytest.approx(2, rel=0.05)
    assert not result.notes


def test_the_errors_of_the_beam_are_its_scatter():
    beams = [zvertex.calibrate(made(40, seed, pileup=8)).beams[0] for seed in range(8)]
    pulls = [(vars(b)[k] - true) / vars(b)[f"{k}_err"] for b in beams for k, true in BEAM.items()]
    assert 0.75 < np.sqrt(np.mean(np.square(pulls))) < 1.35


@pytest.mark.parametrize("method", ["multivertex", "adaptive"])
@pytest.mark.parametrize("lacking", [(), ("z_err", "d0_err")])
def test_other_events_get_pulls_of_one_and_no_warning(events, result, method, lacking):
    config = zvertex.calibrate(without(events, *lacking)) if lacking else result
    other = without(made(1000, seed=9, stated=0.5), *lacking)
    with warnings.catch_warnings(action="error"):
        found = zvertex.find(**given(other), method=method, config=config)
    assert 0.85 < core((found.z - other.truth) / found.z_err) < 1.15
    assert_close(found.used_beam_x[found.beam_source == 0], config.beams[0].x, 1e-6)


def test_tracks_without_errors_get_the_true_ones(events):
    result = zvertex.calibrate(without(events, "z_err", "d0_err"))
    assert np.isnan(result.track_error_scale)
    curves = result.calibration["z_err"]
    cosh = np.cosh(curves["eta"])
    for pt in (0.7, 2.0):
        model = np.hypot(curves["constant"], np.divide(curves["scattering"], pt))
        np.testing.assert_allclose(model, np.hypot(0.03, 0.08 / pt * cosh**1.5), rtol=0.17)


def test_split_vertices_give_the_true_resolution(events, result):
    found = zvertex.find_all(**given(events), config=result)
    rows = [row for row in result.resolutions["multivertex"] if row.n_vertices > 150]
    assert len(rows) > 3
    errors, counts = (ak.flatten(found.vertices[name]) for name in ("z_err", "n_tracks"))
    for row in rows:  # the test above shows that z_err is right
        usual = np.median(errors[(counts >= row.fewest_tracks) & (counts <= row.most_tracks)])
        assert row.resolution == pytest.approx(usual, rel=0.25)


def test_without_d0_the_line_comes_from_z(events):
    with pytest.warns(zvertex.ZvertexWarning, match="widths cannot be measured without d0"):
        (beam,) = zvertex.calibrate(without(events, "d0", "d0_err")).beams
    assert_is(beam, BEAM, ("x", "y", "slope_x", "slope_y"))
    assert beam.x_err < 0.005
    assert np.isnan(beam.width_x)


def test_d0_of_the_other_sign_is_left_out(events):
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        (beam,) = zvertex.calibrate(ak.with_field(events, -events.d0, "d0")).beams
    assert "d0 has the other sign" in str(caught[0].message)
    assert_is(beam, BEAM, "xy")


def test_z_alone_gives_what_can_be_had_also_in_steps():
    events = made(x=0, y=0, slope_x=0, slope_y=0, width_x=0, width_y=0, stated=1.5)
    events = ak.with_field(events[["z", "pt", "z_err"]], np.floor(events.z * 20) / 20, "z")
    with pytest.warns(zvertex.ZvertexWarning, match="cannot be measured without phi"):
        result = zvertex.calibrate(events)
    assert np.isnan(result.beams[0].x)
    assert_is(result.beams[0], BEAM, ("z", "length"))
    assert result.track_error_scale == pytest.approx(1 / 1.5, rel=0.08)


@pytest.mark.parametrize("n_tracks", [1, 3, 1000])
def test_one_event_says_what_it_cannot_give(events, n_tracks):
    event = ak.zip({name: values[:1, :n_tracks] for name, values in given(events).items()}, 1)
    with pytest.warns(zvertex.ZvertexWarning, match="[Tt]oo few"):
        result = zvertex.calibrate(event)
    assert np.isnan(result.beams[0].x)
    assert (
        result.settings("adaptive")["error_scale"]
        == zvertex.Config().settings("adaptive")["error_scale"]
    )


def test_bad_input_is_refused(events):
    with pytest.raises(zvertex.DataError, match="none of its 0 events"):
        zvertex.calibrate(events[:0])
    with pytest.raises(zvertex.DataError, match="degrees"):
        zvertex.calibrate(ak.with_field(events, np.degrees(events.phi), "phi"))
    with pytest.raises(zvertex.DataError, match="no field 'lumi'"):
        zvertex.calibrate(events, by="floor(lumi / 50)")


def test_each_run_gets_its_beam_and_an_unknown_one_is_fitted(two_runs):
    events, result = two_runs
    assert [(beam.by, beam.n_events) for beam in result.beams] == [(194115, 60), (194116, 60)]
    assert_is(result.beams[0], BEAM)
    assert_is(result.beams[1], BEAM | {"x": 0.9})
    runs = np.where(np.arange(120) < 100, events.run, 7)
    with pytest.warns(zvertex.ZvertexWarning, match="no beam where run is 7. So 20 of 120"):
        found = zvertex.find(**given(events), by=runs, method="fsmw", config=result)
    assert found.beam_source.tolist() == [0] * 100 + [1] * 20
    assert found.used_beam_x[[0, 60]].tolist() == [beam.x for beam in result.beams]
    assert ak.all(abs(found.used_beam_x[100:] - 0.9) < 0.1)
    with pytest.warns(zvertex.ZvertexWarning, match="each value of run, which is not given"):
        zvertex.find(**given(events), method="fsmw", config=result)


def test_a_beam_that_moves_is_noticed_and_leaves_the_errors_right(two_runs):
    with pytest.warns(zvertex.ZvertexWarning, match="The beam moves"):
        result = zvertex.calibrate(two_runs[0])
    assert result.track_error_scale == pytest.approx(1, abs=0.1)


def test_a_given_beam_is_corrected_only_if_it_was_calibrated_with(two_runs):
    events = ak.with_field(two_runs[0], np.repeat([0.55, 0.85], 60), "beam_x")
    events = ak.with_field(events, -1.0, "beam_y")
    result = zvertex.calibrate(events)
    assert_is(result.beams[0], BEAM | {"x": 0.75})
    for config, beam_x, expected in ((result, 0.55, 0.6), (two_runs[1], 0.61, 0.61)):
        some = given(events[:20]) | {"beam_x": beam_x, "beam_y": -1.0, "by": 194115}
        found = zvertex.find(**some, method="fsmw", config=config)
        assert np.median(found.used_beam_x) == pytest.approx(expected, abs=0.005)


def test_chunks_and_workers_change_nothing(two_runs, monkeypatch):
    monkeypatch.setattr(sample, "MOST_TRACKS", 12_000)  # so that the sample is a choice
    path = as_file(two_runs[0])
    results = [
        zvertex.calibrate(path, by="run", chunk_size=size, workers=workers)
        for size, workers in ((None, 1), (17, 2))
    ]
    assert results[0] == results[1]
    assert [beam.n_events for beam in results[0].beams] == [60, 60]


def test_the_command_its_page_and_those_that_take_its_file(two_runs, cli):
    events = two_runs[0]
    path = as_file(events, "<b>.root")
    out = cli("calibrate", path, "-o", "c.json", "--by", "run - 194000", "--html", "c.html").out
    assert [line.split()[:2] for line in out.splitlines()[2:4]] == [["115", "60"], ["116", "60"]]
    page = Path("c.html").read_text()
    assert "<b>.root" not in page
    assert page.count("<img") >= 11
    assert (
        "warning"
        not in cli("find", path, "-o", "v.root", "--config", "c.json", "--set", "halo=1").err
    )
    config = zvertex.Config.load("c.json")
    config = zvertex.Config(
        {"adaptive": config.settings("adaptive") | {"halo": 1}}, {}, config.calibration
    )
    direct = zvertex.find(**given(events), by=events.run - 194000, config=config)
    assert vertices("v.root")["z"].tolist() == direct.z.tolist()
    assert pickle.loads(pickle.dumps(config)) == config


def test_tune_and_compare_use_it_and_keep_it(two_runs):
    events, result = two_runs
    with pytest.warns(zvertex.ZvertexWarning, match="mostly noise"):
        tuned = zvertex.tune(events, methods=["histmw"], config=result)
    assert tuned.calibration == result.calibration
    compared = zvertex.compare(events, methods=["histmw"], config=tuned)
    found = zvertex.find(**given(events), by=events.run, method="histmw", config=tuned)
    assert_close(compared.residuals["histmw"], found.z - events.truth)


def test_a_compiled_finder_gives_what_find_does(two_runs):
    events, result = without(two_runs[0][55:65], "z_err"), two_runs[1]
    found = zvertex.find(**given(events), by=events.run, config=result)
    find = zvertex.compile_finder(config=result)
    for event, expected in zip(events, found, strict=True):
        arrays = {name: ak.to_numpy(values) for name, values in given(event).items()}
        assert find(**arrays, by=float(event.run))[:2] == (expected.z, expected.z_err)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beam": []}, "Unknown key 'beam'"),
        ({"beams": [{"x": "left"}]}, "A beam's x must be a finite number"),
        ({"beams": [{"x": 1}, {"x": 2}]}, "two beams for the same events"),
        ({"beams": 3}, "another form"),
        ({"z_err": {"eta": [0, 1]}}, "lacks 'constant'"),
        ({"z_err": {"eta": [0, 1], "constant": [1], "scattering": [1, 1]}}, "a value for each"),
        ({"d0_err": {"eta": [0, 1, 5], "constant": [1] * 3}}, "even steps"),
    ],
)
def test_a_damaged_file_is_refused(result, change, message):
    result.save("c.json")
    document = json.loads(Path("c.json").read_text())
    document["calibration"] |= change
    Path("c.json").write_text(json.dumps(document))
    with pytest.raises(zvertex.UsageError, match=f"c.json: .*{message}.*zvertex calibrate"):
        zvertex.Config.load("c.json")


@pytest.mark.parametrize(
    ("stated", "message"), [(0.5, r"2\.\d times more"), (7, r"[67]\.\d times less"), (0.8, None)]
)
def test_find_notices_wrong_errors(stated, message, cli):
    events = made(40, stated=stated, x=0, y=0, slope_x=0, slope_y=0, width_x=0, width_y=0)
    events = events[["z", "pt", "z_err", "run"]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        zvertex.find(**given(events))
    for said in (
        "".join(str(w.message) for w in caught),
        cli("find", as_file(events), "-o", "v.root").err,
    ):
        assert (
            bool(re.search(f"{message} than their errors say.*calibrate", said))
            if message
            else "scatter" not in said
        )
