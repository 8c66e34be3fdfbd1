"""A long loop over single events takes a short way, which must not show."""

import pickle

import awkward as ak
import numpy as np
import pytest

import zvertex
from zvertex._finders import loops
from zvertex._sanity.tracks import ENOUGH_EVENTS
from zvertex.estimators import _weighted

NAMES = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "charge")


@pytest.fixture
def short_calls(monkeypatch):
    """The records that took the short way, which every loop now takes as soon as it may."""
    made, add = [], loops.Sheet.add
    monkeypatch.setattr(loops, "LONG_LOOP", 0)
    monkeypatch.setattr(loops.Sheet, "add", lambda *given: made.append(add(*given)) or made[-1])
    return made


def one_by_one(events, names):
    columns = {name: ak.to_numpy(ak.flatten(events[name])) for name in names}
    ends = np.cumsum(ak.num(events.z).to_numpy())
    parts = zip(*(np.split(values, ends[:-1]) for values in columns.values()), strict=True)
    return [dict(zip(names, event, strict=True)) for event in parts]


def assert_same(records, expected):
    assert {str(record.type) for record in records} == {str(expected[0].type)}
    np.testing.assert_equal([record.to_list() for record in records], expected.to_list())


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
def test_records_equal_those_of_one_call_on_all_events(short_calls):
    events = zvertex.simulate(ENOUGH_EVENTS + 90, pileup=3, seed=4)
    # Some have no usable track, and the last are too long for the room that the first suggest.
    events["pt"] = ak.values_astype(events.pt * (np.arange(len(events)) % 9 > 0), np.float32)
    events = events[np.argsort(ak.num(events.z).to_numpy())]
    options = {"beam_x": 0.001, "length_unit": "cm", "config": {"multivertex": {"min_pt": 1.0}}}
    events = ak.zip({k: events[k] / (10 if k[0] in "zd" else 1) for k in NAMES}, depth_limit=1)
    records = [zvertex.find_all(**event, **options) for event in one_by_one(events, NAMES)]
    assert 85 <= sum(record is not None for record in short_calls) < len(short_calls)
    expected = zvertex.find_all(**{name: events[name] for name in NAMES}, **options)
    assert_same(records, expected)
    assert_same([pickle.loads(pickle.dumps(records[-2]))], expected[-2:-1])


def test_bad_input_and_new_settings_count_in_the_middle_of_a_loop(ttbar, short_calls):
    config = {"fsmw": {"fraction": 0.06}}

    def find(z, pt):
        return zvertex.find(z, pt, method="fsmw", config=config)

    events = one_by_one(ttbar[: ENOUGH_EVENTS + 5], ("z", "pt"))
    found = [find(**event).z for event in events]
    assert len(short_calls) == 5
    assert found == zvertex.fsmw(ttbar.z, ttbar.pt)[: len(found)].tolist()
    z, pt = events[0].values()
    with pytest.raises(zvertex.DataError, match="negative pT"):
        find(z, np.append(pt[1:], -1))
    with pytest.raises(zvertex.DataError, match="different lengths"):
        find(z, pt[:1])
    with pytest.raises(zvertex.DataError, match="real numbers"):
        find(z, pt.astype(complex))
    assert find(z, np.ma.array(pt, mask=True)).status == zvertex.Status.NO_TRACKS
    config["fsmw"]["min_pt"] = 1e9
    assert find(z, pt).status == zvertex.Status.BELOW_MIN_PT


def test_a_loop_over_fsmw_gives_and_refuses_the_same(ttbar, monkeypatch):
    monkeypatch.setattr(_weighted, "LONG_LOOP", 0)
    events = [tuple(map(np.array, e.values())) for e in one_by_one(ttbar[:50], ("z", "pt"))]
    assert [zvertex.fsmw(*e) for e in events] == zvertex.fsmw(ttbar.z, ttbar.pt)[:50].tolist()
    z, pt = events[0]
    assert np.isnan(zvertex.fsmw(z, 0 * pt))
    with pytest.raises(zvertex.DataError, match="negative weight"):
        zvertex.fsmw(z, np.where(z == z[3], -pt, pt))
    with pytest.raises(zvertex.UsageError, match="fraction"):
        zvertex.fsmw(z, pt, fraction=[0.1])
