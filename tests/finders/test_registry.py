"""No value may make a kernel hang, crash, read out of bounds or leave the data's range."""

import ast
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hostile import hostile_events

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._finders.registry import METHOD_NAMES, all_methods

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_method(method):
    z, pt, z_err = hostile_events()
    found = zvertex.find(z, pt, z_err, method=method)
    usable = z[np.isfinite(z) & np.isfinite(pt) & (pt > 0)]
    assert found.n_tracks.tolist() == ak.num(usable).tolist()
    assert ak.all(np.isfinite(found.z) == (found.status == 0))
    assert ak.all((found.status == zvertex.Status.NO_TRACKS) == (found.n_tracks == 0))
    if method in ("pm", "standard_pm"):  # a fitted model's mode may lie outside the data
        return
    if method != "grenander":
        assert not ak.any(found.status == zvertex.Status.UNDEFINED)
    good = found.status == 0
    low, high, answer = ak.min(usable[good], axis=1), ak.max(usable[good], axis=1), found.z[good]
    assert ak.all(answer / 2 >= low / 2 - 1e-12 * abs(low) - 1)
    assert ak.all(answer / 2 <= high / 2 + 1e-12 * abs(high) + 1)


@pytest.mark.parametrize("scale", [5e-324, 1e-300, 1e300, 1.7e308])
def test_extreme_parameters(scale):
    z, pt, _ = hostile_events()
    expected = np.isfinite(zvertex.fsmw(z, pt)).tolist()
    assert np.isfinite(zvertex.histmw(z, pt, bin_width=scale)).tolist() == expected
    assert np.isfinite(zvertex.epdfmw(z, pt, bandwidth=scale)).tolist() == expected


@pytest.mark.parametrize("rule", ["weight", "count"])
def test_a_fraction_near_one_finishes(rule):
    z = np.random.default_rng(0).normal(size=200_000)
    assert abs(zvertex.fsmw(z, fraction=1 - 1e-9, rule=rule)) < 4


def test_scales_are_never_negative():
    z, _, _ = hostile_events()
    for scale in (
        zvertex.estimators.mad,
        zvertex.estimators.shorth_length,
        zvertex.estimators.hwhm,
    ):
        assert (scale(z) >= 0).tolist() == ak.any(np.isfinite(z), axis=1).tolist()


@pytest.mark.parametrize("method", list(all_methods()), ids=lambda method: method.name)
def test_an_entry_gives_what_it_says(toy, method):
    tracks, _ = tracks_of(z=toy.z, pt=toy.pt)
    settings = method.complete({})
    assert tuple(method.run(tracks, settings)) == method.columns
    for extra in method.extras:
        added = method.run(tracks, settings, 1, [extra]).keys() - set(method.columns)
        assert {name.partition(".")[0] for name in added} == {extra}


def test_no_code_outside_the_registry_names_a_finder():
    package = Path(zvertex.__file__).parent
    finders = [method.name for method in all_methods() if method.learner]
    for path in package.rglob("*.py"):
        if path.stem not in ("registry", *finders) and path.parent.name not in finders:
            tree = ast.parse(path.read_text())
            texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
            assert not texts & set(finders), path
