"""A wrong frame or sign is named, and does little harm."""

import re
import warnings

import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, core, sample, tracks, with_beam_at

import zvertex

pytestmark = [
    pytest.mark.filterwarnings("error::zvertex.ZvertexWarning"),
    pytest.mark.filterwarnings("ignore:z_err is far too small"),
]


def warned(pattern, **given):
    with pytest.warns(zvertex.ZvertexWarning, match=pattern) as caught:
        found = zvertex.find_all(**given)
    (text,) = (str(each.message) for each in caught if re.search(pattern, str(each.message)))
    return found, text


def assert_no_worse_than_z_alone(found, given, slack=1.0):
    with warnings.catch_warnings():  # without angles, a beam off the axis shows as scatter
        warnings.filterwarnings("ignore", "The tracks scatter in z")
        alone = zvertex.find_all(**tracks(given, QUANTITIES[:3]))
    ours, theirs = (np.asarray(f.z - sample().truth) for f in (found, alone))
    assert np.mean(abs(ours) < 1) >= np.mean(abs(theirs) < 1) - 0.01
    both = (abs(ours) < 1) & (abs(theirs) < 1)
    assert core(ours[both]) <= core(theirs[both]) * slack


def test_the_other_sign():
    given = with_beam_at(sample(), 0.1, -0.15)
    given["d0"] = -given["d0"]
    found, _ = warned("other sign", **given, beam_x=0.1, beam_y=-0.15)
    assert_no_worse_than_z_alone(found, given)


def test_the_other_sign_about_a_centred_beam():
    found, _ = warned("other sign", **tracks(sample()) | {"d0": -sample().d0})
    assert_no_worse_than_z_alone(found, sample(), slack=1.15)


def test_each_event_falls_back_by_itself():
    events = sample()[:40]
    scale = np.where(np.arange(40) % 2, 10, 1)
    mixed, _ = warned("scatters too widely", **tracks(events) | {"d0": events.d0 * scale})
    assert mixed.tier.tolist() == [2, 1] * 20
    assert mixed.z[::2].tolist() == zvertex.find_all(**tracks(events[::2])).z.tolist()
    without_d0 = tracks(events[1::2], (*QUANTITIES[:5], "charge"))
    assert mixed.z[1::2].tolist() == pytest.approx(zvertex.find_all(**without_d0).z.tolist())


@pytest.mark.parametrize(
    ("pattern", "change"),
    [
        ("scatters too widely", lambda e: {"d0_err": e.d0_err / 10}),
        ("degrees", lambda e: {"phi": np.degrees(e.phi)}),
        ("d0 is ignored.*d0_err", lambda e: {"d0_err": None}),
        ("phi is ignored.*eta", lambda e: {"eta": None}),
        ("hint_z is ignored.*hint_z_err", lambda e: {"hint_z": 1.0}),
        ("40 hints are ignored", lambda e: {"hint_z": 1.0, "hint_z_err": 0}),
    ],
)
def test_other_mistakes(pattern, change):
    events = sample()[:40]
    warned(pattern, **tracks(events) | change(events))


def test_clean_events_are_quiet():
    toy = zvertex.simulate(1500, pileup=2, seed=1)
    for events in (toy, toy[:10], *(sample()[i : i + 31] for i in range(0, 400, 31))):
        assert ak.all(zvertex.find_all(**tracks(events)).status <= 1)


@pytest.mark.parametrize(
    "name",
    [
        "PHYSLITE_example",
        "uproot-physlite-rntuple_v1-0-0-0",
        "pfnano",
        "p8_ee_WW_ecm240_edm4hep",
        "test_FCC_Spring2021",
        "uproot-issue513",
    ],
)
def test_other_experiments_d0_fits_the_vertices(shared, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        events = zvertex.read(shared / "public" / f"{name}.root")
    names = [key for key in (*QUANTITIES, "beam_x", "beam_y") if key in events.fields]
    found = zvertex.find_all(**tracks(events, names))
    used = (found.track_vertex >= 0) & (events.d0_err > 0)
    vertex, phi = found.vertices[found.track_vertex[used]], events.phi[used]
    residuals = events.d0[used] - (vertex.y * np.cos(phi) - vertex.x * np.sin(phi))
    assert 0.85 < core(ak.flatten(residuals / events.d0_err[used])) < 1.4
    assert ak.mean(used) > 0.8
    assert ak.mean(abs(found.z - events.truth) < 1) > 0.95
