"""Covariances, refits and impact parameters, against plain numpy and against the truth."""

import awkward as ak
import numpy as np
import pytest
import uproot
from collisions import QUANTITIES, collision, core, overlaid, sample, tracks
from helpers import as_lists, write_tree

import zvertex
from zvertex._finders.method import FIT_COLUMNS, IMPACT_PARAMETERS

FITTED = ("x", "y", "z", "z_err", *FIT_COLUMNS)
BEAM = {"beam_x": 0.6, "beam_y": -1.0, "beam_slope_x": 2e-3, "beam_slope_y": -1e-3}


def settings(**changes):
    return {"multivertex": changes}


def on_beam(z):
    return BEAM["beam_x"] + BEAM["beam_slope_x"] * z, BEAM["beam_y"] + BEAM["beam_slope_y"] * z


def position(vertex):
    return np.array([vertex.x, vertex.y, vertex.z])


def covariance(v):
    return np.array(
        [
            [v.x_err**2, v.cov_xy, v.cov_xz],
            [v.cov_xy, v.y_err**2, v.cov_yz],
            [v.cov_xz, v.cov_yz, v.z_err**2],
        ]
    )


def design(t):
    """[track, (d0, z), (x, y, z)]"""
    cos, sin, sinh = np.cos(t["phi"]), np.sin(t["phi"]), np.sinh(t["eta"])
    return np.moveaxis([[-sin, cos, 0 * cos], [-cos * sinh, -sin * sinh, 1 + 0 * cos]], 2, 0)


def least_squares(t, widths=None):
    """In the detector's frame, with the beam as two more measurements."""
    errors = [[t["d0_err"] ** 2, t["cov_d0_z0"]], [t["cov_d0_z0"], t["z_err"] ** 2]]
    whitening = np.linalg.inv(np.linalg.cholesky(np.moveaxis(errors, 2, 0)))
    rows = (whitening @ design(t)).reshape(-1, 3)
    values = (whitening @ np.column_stack([t["d0"], t["z"]])[..., None]).ravel()
    if widths:
        beam = np.array([[1, 0, -BEAM["beam_slope_x"]], [0, 1, -BEAM["beam_slope_y"]]])
        rows = np.vstack([rows, beam / np.c_[list(widths)]])
        values = np.r_[values, np.divide(on_beam(0), widths)]
    best = np.linalg.lstsq(rows, values)[0]
    return best, np.linalg.inv(rows.T @ rows), np.sum((values - rows @ best) ** 2), len(rows) - 3


def assert_alike(vertex, best, matrix, within):
    """`within` is in errors."""
    errors = np.sqrt(np.diag(matrix))
    assert (position(vertex) - best) / errors == pytest.approx(0, abs=within)
    assert (covariance(vertex) - matrix) / np.outer(errors, errors) == pytest.approx(0, abs=within)


def jet(random, n, z, x, y, correlation=0.0):
    """Tracks in one corner of the detector, which correlate x, y and z."""
    t = collision(random, 20 * n, z, x, y, correlation=correlation)
    chosen = np.flatnonzero((t["eta"] > 0) & (abs(t["phi"] - 0.8) < 1.2))[:n]
    return {name: values[chosen] for name, values in t.items()}


@pytest.mark.parametrize("widths", [None, (0.0125, 0.0125), (0.02, 0.2)])
@pytest.mark.parametrize("correlation", [0, -0.6])
def test_fit_vertex_is_least_squares(widths, correlation):
    random = np.random.default_rng(0)
    config = widths and settings(beam_width_x=widths[0], beam_width_y=widths[1])
    for n in (2, 3, 15, 16, 17, 100):
        z = random.normal(0, 50)
        t = jet(random, n, z, *random.normal(on_beam(z), widths or 0.3), correlation)
        t["d0"][0] += 0.3  # it has its full weight, however badly it fits
        beam = BEAM if widths else {}
        vertex = zvertex.fit_vertex(**t, **beam, beam_constraint=bool(widths), config=config)
        best, matrix, chi2, ndf = least_squares(t, widths)
        assert_alike(vertex, best, matrix, 0.01 if widths else 1e-3)
        assert vertex.chi2 == pytest.approx(chi2, rel=0.01, abs=0.01)
        assert (vertex.ndf, vertex.n_tracks, vertex.status) == (ndf, n, 0)


def test_a_decay_is_not_taken_for_a_wrong_beam():
    t = collision(np.random.default_rng(0), 40, 5.0, 2.0, -1.0)
    free = zvertex.fit_vertex(**t, beam_x=0.1, beam_constraint=False, origin_x=10)
    best, matrix, _, _ = least_squares(t)
    assert_alike(free, best + np.array([10, 0, 0]), matrix, 0.01)
    with pytest.warns(zvertex.ZvertexWarning, match="beam_constraint=False for decays"):
        held = zvertex.fit_vertex(**tracks(ak.Array([t] * 10)))
    assert ak.all(held.chi2 > 100 * held.ndf)


def test_a_robust_fit_ignores_strays():
    random = np.random.default_rng(0)
    own = collision(random, 20, 3.0, 0.5, 0.2)
    t = overlaid(own, collision(random, 4, 9.0, hardness=20), collision(random, 2, 3.5, 2.0, 2.0))
    robust = zvertex.fit_vertex(**t, beam_constraint=False, robust=True)
    best, matrix, _, ndf = least_squares(own)
    assert (position(robust) - best) / np.sqrt(np.diag(matrix)) == pytest.approx(0, abs=0.3)
    assert robust.ndf == pytest.approx(ndf, abs=2)


@pytest.mark.filterwarnings("ignore:Without the beam constraint")
def test_what_tracks_cannot_fix_is_nan():
    t = collision(np.random.default_rng(0), 3, 4.0)
    one = {name: values[:1] for name, values in t.items()}
    parallel = t | {"phi": np.full(3, 0.7), "eta": np.full(3, 1.1)}
    two_without_d0 = {name: t[name][:2] for name in QUANTITIES[:5]}
    for given in one, parallel, two_without_d0, tracks(t, QUANTITIES[:3]), tracks(t, ["z", "pt"]):
        held, free = (zvertex.fit_vertex(**given, beam_constraint=c) for c in (True, False))
        assert np.isfinite([held[name] for name in FITTED]).all()
        assert 0.008 < held.x_err <= np.float32(0.0125)
        assert np.isnan([free[name] for name in ("x", "y", *FIT_COLUMNS[:5])]).all()
        assert (free.z, free.z_err, free.chi2, free.ndf) == (
            held.z,
            held.z_err,
            held.chi2,
            held.ndf,
        )
    events = ak.Array([t, {name: [] for name in t}, t, t])
    found = zvertex.fit_vertex(**tracks(events), exclude=[[0, 0, 0], [], [1, 1, 1], [0, 1, 1]])
    assert (found.status.tolist(), found.n_tracks.tolist()) == ([0, 1, 1, 0], [3, 0, 0, 1])
    assert (np.isnan(found.z).tolist(), found.ndf.tolist()) == ([0, 1, 1, 0], [5, 0, 0, 1])
    assert found[3].tolist() == zvertex.fit_vertex(**one).tolist()
    assert len(zvertex.fit_vertex(**tracks(events[:0]))) == 0


def test_what_is_ignored_is_said():
    t = collision(np.random.default_rng(0), 9)
    with pytest.warns(zvertex.ZvertexWarning, match="d0 is ignored without d0_err"):
        zvertex.fit_vertex(**t | {"d0_err": None})
    with pytest.warns(zvertex.ZvertexWarning, match="x and y are NaN"):
        zvertex.find_all(t["z"], t["pt"], config=settings(beam_constraint=False))
    with pytest.warns(zvertex.ZvertexWarning, match="adaptive ignores exclude"):
        zvertex.find(t["z"], t["pt"], exclude=t["pt"] > 1)
    with pytest.raises(zvertex.UsageError, match="has impact parameters, not adaptive"):
        zvertex.find(t["z"], t["pt"], impact_parameters=True)


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("width", [0.01, 0.08])
def test_pulls(width, held):
    random = np.random.default_rng(0)
    z = random.normal(0, 50, 1500)
    truth = np.column_stack([*random.normal(on_beam(z), width), z])
    parts = [collision(random, 12, z, x, y) for x, y, z in truth]
    given = {name: np.array([part[name] for part in parts]) for name in QUANTITIES}
    config = settings(beam_width=width, beam_constraint=held, error_scale=1)
    found = zvertex.find_all(**given, **BEAM, config=config, impact_parameters=True)
    pulls = [(found[axis] - truth[:, i]) / found[f"{axis}_err"] for i, axis in enumerate("xy")]
    assert 0.9 < core(pulls) < 1.15  # the two together, which measures it to 2%
    for name in IMPACT_PARAMETERS[:2]:
        assert core(ak.ravel(found[name] / found[f"{name}_err"])) == pytest.approx(1, abs=0.04)
    assert ak.sum(found.chi2) / ak.sum(found.ndf) == pytest.approx(1, abs=0.08)


def test_the_finders_covariance_is_that_of_least_squares():
    t = jet(np.random.default_rng(1), 30, 40.0, *on_beam(40.0))
    config = settings(error_scale=1, error_floor=0, beam_width=0.03, beam_width_x=0.005)
    found = zvertex.find_all(**t, **BEAM, config=config)
    best, matrix, chi2, ndf = least_squares(t, (0.005, 0.03))
    assert_alike(found, best, matrix, 0.35)
    assert [found.chi2, found.ndf] == pytest.approx([chi2, ndf], rel=0.15)


@pytest.fixture(scope="module")
def events():
    return sample()[:60]


@pytest.fixture(scope="module")
def found(events):
    return zvertex.find_all(**tracks(events))


def assert_same_finding(found, other):
    for name in "track_vertex", "confidence", "n_vertex_tracks", "sum_pt2":
        assert other[name].tolist() == found[name].tolist()
    assert other.vertices.signal_probability.tolist() == found.vertices.signal_probability.tolist()


def test_without_the_constraint_only_the_fit_changes(events, found):
    free = zvertex.find_all(**tracks(events), config=settings(beam_constraint=False))
    assert_same_finding(found, free)
    assert ak.mean(free.x_err > found.x_err) > 0.95
    assert ak.all(np.isnan(free.vertices.x[free.vertices.n_tracks == 1]))
    assert ak.all(np.isfinite(free.vertices.z))


@pytest.mark.parametrize("width", [0.3, 10])
def test_a_wide_beam_does_not_merge_vertices(events, found, width):
    config = settings(beam_width=width)
    wide = zvertex.find_all(**tracks(events), config=config)
    assert ak.sum(wide.n_vertices) == pytest.approx(ak.sum(found.n_vertices), rel=0.02)
    assert ak.max(wide.vertices.x_err) > width / 2
    assert as_lists(zvertex.find_all(**tracks(events[7]), config=config)) == as_lists(wide[7])


def test_a_beam_that_is_that_wide_keeps_its_collisions_whole():
    random = np.random.default_rng(0)
    events = [
        overlaid(*(collision(random, 20, 20.0 * k, *random.normal(0, 0.5, 2)) for k in range(8)))
        for _ in range(20)
    ]
    found = zvertex.find_all(**tracks(ak.Array(events)), config=settings(beam_width=0.5))
    assert ak.mean(found.n_vertices) == pytest.approx(8, abs=0.5)
    assert ak.all(found.tier == 2)


def test_excluded_tracks_count_in_the_finding_and_not_in_the_fit(events, found):
    is_own = found.track_vertex == 0
    mask = is_own & (events.pt > 2)
    refitted = zvertex.find_all(**tracks(events), exclude=mask)
    assert_same_finding(found, refitted)
    rest = zvertex.fit_vertex(**tracks(events), exclude=mask | ~is_own, robust=True)
    is_refitted = ak.any(mask, axis=1) & (rest.n_tracks > 3)
    assert ak.sum(is_refitted) > 40
    for axis in "xyz":
        pulls = (refitted[axis] - rest[axis]) / rest[f"{axis}_err"]
        assert ak.max(abs(pulls[is_refitted])) < 0.05
    assert ak.all((refitted.z_err > found.z_err)[is_refitted])
    is_far = abs(found.vertices.z - found.z) > 10
    assert as_lists(refitted.vertices[is_far]) == as_lists(found.vertices[is_far])
    assert as_lists(zvertex.find_all(**tracks(events), exclude=events.pt < 0)) == as_lists(found)


def test_a_vertex_with_all_its_tracks_excluded_has_no_place():
    random = np.random.default_rng(0)
    t = overlaid(collision(random, 20, 5.0, hardness=8), collision(random, 10, -9.0))
    found = zvertex.find_all(**t, exclude=t["z"] > 0, impact_parameters=True)
    assert (found.status, found.n_vertices, found.ndf) == (zvertex.Status.UNDEFINED, 2, 0)
    assert np.isnan([found[name] for name in FITTED[:-1]]).all()
    assert ak.all(np.isnan(found.track_dz))
    assert found.vertices.z[1] == pytest.approx(-9, abs=0.1)


@pytest.mark.parametrize("held", [True, False])
def test_impact_parameters_are_about_the_fit_without_the_track(held):
    random = np.random.default_rng(0)
    own = collision(random, 7, 30.0, *on_beam(30.0), hardness=8)
    t = overlaid(own, collision(random, 5, -60.0, *on_beam(-60.0)))
    given = {**t, **BEAM, "config": settings(beam_constraint=held, error_floor=0)}
    found = zvertex.find_all(**given, impact_parameters=True)
    assert found.track_vertex.tolist() == [0] * 7 + [1] * 5
    for i, rows in enumerate(design(t)):
        without = zvertex.find_all(**given, exclude=np.arange(12) == i)
        misses = [t["d0"][i], t["z"][i]] - rows @ position(without)
        variances = np.diag(rows @ covariance(without) @ rows.T)
        errors = np.sqrt(variances + np.square([t["d0_err"][i], t["z_err"][i]]))
        ours = np.array([found[name][i] for name in IMPACT_PARAMETERS])
        assert (ours[:2] - misses) / errors == pytest.approx(0, abs=0.06)
        assert ours[2:] == pytest.approx(errors, rel=0.01)


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
def test_impact_parameters_take_what_a_track_has():
    t = collision(np.random.default_rng(0), 12, 2.0)
    for i, name in enumerate(("z", "phi", "d0", "d0_err", "z_err")):
        t[name][i] = np.nan
    t["pt"][5] = 0.1
    found = zvertex.find_all(**t, impact_parameters=True, config=settings(min_pt=0.5))
    missing = [np.flatnonzero(np.isnan(found[name])).tolist() for name in IMPACT_PARAMETERS]
    assert missing == [[0, 1, 2], [0], [0, 1, 2, 3], [0]]
    alone = zvertex.find_all(**{k: v[6:7] for k, v in t.items()}, impact_parameters=True)
    assert alone.track_d0[0] == pytest.approx(t["d0"][6], rel=1e-5)
    assert alone.track_d0_err[0] == pytest.approx(np.hypot(t["d0_err"][6], 0.0125), rel=1e-5)
    assert np.isnan(alone.track_dz[0])


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize("held", [True, False])
def test_odd_values_give_numbers_or_nan(held):
    random, config = np.random.default_rng(0), settings(beam_constraint=held)
    t = collision(random, 6000) | {"exclude": 1.0 * (random.random(6000) < 0.2)}
    for name, values in t.items():
        odd = random.choice([np.nan, np.inf, 0, -1, 1e300, -1e38, 1e-40, 1e5, 7.9], 6000)
        t[name] = np.where(random.random(6000) < 0.1, abs(odd) if name == "pt" else odd, values)
    given = {name: values.reshape(-1, 6) for name, values in t.items()}
    found = zvertex.find_all(**given, config=config, impact_parameters=True)
    whole = [zvertex.fit_vertex(**given, config=config, robust=robust) for robust in (True, False)]
    for fits in found, *whole:
        assert ak.all((fits.status == 0) == np.isfinite(fits.z))
        assert ak.all(((fits.z_err > 0) & (fits.chi2 >= 0)) == (fits.status == 0))
        assert ak.all((fits.x_err > 0) == np.isfinite(fits.x))
        assert not ak.any(abs(fits.cov_xz) > 1.0001 * fits.x_err * fits.z_err)
        assert not any(ak.any(np.isinf(fits[name])) for name in FITTED)
    assert not any(ak.any(np.isinf(found[name])) for name in IMPACT_PARAMETERS)


@pytest.mark.parametrize("kind", ["ttree", "rntuple", "parquet"])
def test_in_files(events, cli, kind):
    events = events[:12]
    branches = {f"track_{name}": events[name] for name in QUANTITIES}
    path = write_tree("in.root", branches | {"chi2": np.arange(12)})
    output = "out.parquet" if kind == "parquet" else "out.root"
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    cli(
        *("find", path, "-o", output, "--format", kind, "--method", "multivertex", "--workers", 1),
        *("--all-vertices", "--impact-parameters", "--set", "beam_constraint=false"),
        *("--exclude", "track_pt > 5", "--cut", "abs(track_eta) < 2", "--keep", "chi2"),
    )
    if kind == "parquet":
        written = ak.from_parquet(output)
    else:
        with uproot.open(output) as file:
            written = file["vertices"].arrays()
    passed = abs(events.eta) < 2
    expected = zvertex.find_all(
        **{name: values[passed] for name, values in tracks(events).items()},
        exclude=events.pt[passed] > 5,
        config=settings(beam_constraint=False),
        impact_parameters=True,
    )
    pairs = [(written[name], expected[name]) for name in FITTED if name != "chi2"]
    pairs += [(written[f"vertex_{name}"], expected.vertices[name]) for name in FITTED]
    pairs += [(written[name][passed], expected[name]) for name in IMPACT_PARAMETERS]
    for ours, theirs in pairs:
        np.testing.assert_array_equal(*(ak.to_numpy(ak.ravel(x)) for x in (ours, theirs)))
    assert ak.all(np.isnan(written.track_d0[~passed]))
    assert written.chi2.tolist() == list(range(12))  # the user's own
    assert "track_vertex" not in written.fields


def test_fit_vertex_in_other_units_and_lazily(events):
    given = tracks(events, QUANTITIES[:7])
    in_cm = {k: v / 10 if k.startswith(("z", "d0")) else v for k, v in given.items()}
    whole = zvertex.fit_vertex(**given, beam_constraint=False)
    converted = zvertex.fit_vertex(**in_cm, beam_constraint=False, length_unit="cm", threads=2)
    np.testing.assert_allclose(converted.z, whole.z, atol=1e-3)
    tracers = {name: ak.to_backend(values, "typetracer") for name, values in given.items()}
    assert zvertex.fit_vertex(**tracers).type == whole.type
