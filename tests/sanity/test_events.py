"""Each kind of nonsense gets one warning, from every function, in arrays as in files."""

import re
import warnings

import awkward as ak
import numpy as np
import pytest
from helpers import DATA, SAMPLES, flat, write_tree

import zvertex


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    assert {warning.filename for warning in caught} <= {__file__}
    return [str(w.message) for w in caught if not re.search("edge of the|tuned", str(w.message))]


def changed(events, **fields):
    return ak.zip({name: fields.get(name, events[name]) for name in events.fields}, depth_limit=1)


def with_sentinel(e, value, share=0.1):
    picked = ak.unflatten(np.random.default_rng(0).random(ak.count(e.z)) < share, ak.num(e.z))
    return changed(e, z=ak.where(picked, value, e.z))


def in_unit(e, factor):
    return changed(e, z=e.z * factor, z_err=e.z_err * factor, truth=e.truth * factor)


def on_a_grid(e, step):
    return changed(e, z=np.rint(e.z / step) * step, z_err=np.hypot(e.z_err, step / 3))


def on_file(call):
    return lambda e: call(write_tree("in.root", flat(e)))


def compare(source):
    return zvertex.compare(source, methods=["adaptive"])


def tune(source):
    return zvertex.tune(source, methods=["fsmw"], scan={"fraction": [0.1]})


WITH_TRUTH = {"compare": compare, "tune": tune}
WITH_TRUTH |= {f"{name} a file": on_file(call) for name, call in WITH_TRUTH.items()}
CALLS = WITH_TRUTH | {
    "find": lambda e: zvertex.find(e.z, e.pt, e.z_err),
    "find_files": on_file(lambda path: zvertex.find_files(path, "out.root")),
}
FAULTS = {
    "like MeV": lambda e: changed(e, pt=e.pt * 1000),
    "like TeV": lambda e: changed(e, pt=e.pt / 1000),
    "like cm or m": lambda e: in_unit(e, 0.1),
    "cm or m": lambda e: in_unit(e, 0.001),
    "like another unit": lambda e: in_unit(e, 1000),
    "exactly -999 mm": lambda e: with_sentinel(e, -999.0, 0.4),
    "exactly 0 mm": lambda e: with_sentinel(e, 0.0),
    "exactly 12.5 mm": lambda e: with_sentinel(e, 12.5, 0.02),
    "hardly any event": lambda e: changed(e, pt=e.pt * (np.arange(len(e)) % 20 == 0)),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("words", FAULTS)
def test_one_warning_for_each_fault(ttbar, call, words):
    (warning,) = said(CALLS[call], FAULTS[words](ttbar))
    assert words in warning


@pytest.mark.parametrize("call", ["find", "find_files", "compare"])
@pytest.mark.parametrize("shrink", [lambda error: error / 10, lambda error: error**2 / 10])
def test_errors_that_are_far_too_small(ttbar, call, shrink):
    (warning,) = said(CALLS[call], changed(ttbar, z_err=shrink(ttbar.z_err)))
    assert "z_err is far too small" in warning


@pytest.mark.parametrize("call", WITH_TRUTH)
@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda z: z * 0, "constant, at 0 mm"), (lambda z: z + 8, "-8"), (lambda z: z - 0.3, "+0.")],
)
def test_truth_that_does_not_follow_the_vertices(vbf, call, change, words):
    (warning,) = said(CALLS[call], changed(vbf, truth=change(vbf.truth)))
    assert "truth" in warning
    assert words in warning


def test_a_rare_sentinel_that_takes_some_events(vbf):
    extra = ak.unflatten(np.ones(24), np.where(np.arange(len(vbf)) % 100 == 0, 3, 0))
    z, pt = (ak.concatenate([a, extra * b], axis=1) for a, b in ((vbf.z, 9999), (vbf.pt, 50)))
    (warning,) = said(zvertex.find, z, pt, method="histmw")
    assert "exactly 9999 mm" in warning


def test_a_sentinel_is_named_as_the_file_has_it(ttbar):
    shift = np.linspace(-1, 1, len(ttbar))
    dz = with_sentinel(changed(ttbar, z=ttbar.z / 10 - shift), -1.0).z
    path = write_tree("in.root", {"dz": dz, "pv": shift, "pt": ttbar.pt})
    options = {"z": "pv + dz", "pt": "pt", "length_unit": "cm"}
    (warning,) = said(zvertex.read, path, **options)
    assert "--cut 'dz != -1'" in warning
    assert not said(zvertex.read, path, cut="dz != -1", **options)


@pytest.mark.parametrize("name", SAMPLES)
def test_clean_input_stays_quiet(name):
    events = zvertex.read(DATA / f"{name}.root")
    hard = changed(events, **{k: events[k][events.pt > 3] for k in ("z", "pt", "z_err")})
    for variant in (events, hard, *(on_a_grid(events, step) for step in (0.01, 0.1, 1.5))):
        assert not said(compare, variant)
        assert not said(CALLS["find"], variant)
    assert not said(zvertex.compare, DATA / f"{name}.root", methods=["adaptive"], chunk_size=30)


def test_a_cut_on_events_is_no_failure(ttbar):
    path = write_tree("in.root", flat(ttbar))
    assert not said(zvertex.find_files, path, "out.root", cut="event % 50 == 0")


@pytest.mark.parametrize("words", ["like MeV", "like cm or m", "exactly 0 mm", None])
def test_a_loop_hears_it_once(ttbar, words):
    events = FAULTS[words](ttbar) if words else ttbar

    def loop():
        for event in events[:80]:
            zvertex.find(event.z, event.pt, event.z_err)

    for _ in range(2):
        assert [words in warning for warning in said(loop)] == ([True] if words else [])


def test_a_long_table_is_not_one_event(ttbar):
    pytest.importorskip("pandas")
    tracks = ak.to_dataframe(ttbar[["z", "pt"]])
    for table in (tracks.loc[:2], tracks.reset_index()):
        (warning,) = said(zvertex.find, table.z, table.pt)
        assert "a row per track of many events" in warning
    assert not said(zvertex.find, tracks.loc[3].z, tracks.loc[3].pt)
    with pytest.raises(zvertex.UsageError, match="row per track"):
        zvertex.compare(tracks)
