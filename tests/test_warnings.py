"""Warnings are ours and point at the user's line, whichever public function they come from."""

import inspect
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import awkward as ak
import numpy as np
import pytest
from helpers import flat, write_tree
from hostile import hostile_events

import zvertex
from zvertex import estimators

QUICK = {"methods": ["fsmw"]}
ON_THREADS = {"workers": 2, "chunk_size": 30}


def caught_from(call):
    """`call` is a partial, which has no frame of its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        line = inspect.currentframe().f_lineno + 1
        call()
    places = {(warning.filename, warning.lineno, warning.category) for warning in caught}
    assert places <= {(__file__, line, zvertex.ZvertexWarning)}
    return caught


def changed(events, **fields):
    return ak.zip({name: fields.get(name, events[name]) for name in events.fields}, depth_limit=1)


def file_of(events):
    return write_tree("in.root", flat(events))


def tracer(array):
    return ak.to_backend(array, "typetracer")


# Each gets events in MeV.
WARNERS = {
    "find": lambda e: partial(zvertex.find, e.z, e.pt, threads=2),
    "find, one event": lambda e: partial(zvertex.find, e.z[0], e.pt[0]),
    "find, lazily": lambda e: partial(zvertex.find, tracer(e.z), tracer(e.pt), hint_z=0),
    "find_all": lambda e: partial(zvertex.find_all, e.z, e.pt),
    "compile_finder": lambda _: partial(zvertex.compile_finder, "fsmw", {"hsm": {}}),
    "read": lambda e: partial(zvertex.read, [file_of(e)] * 2, **ON_THREADS),
    "read, skipping": lambda e: partial(zvertex.read, [file_of(e), __file__], skip_bad_files=True),
    "find_files": lambda e: partial(zvertex.find_files, file_of(e), "out.root", **ON_THREADS),
    "compare": lambda e: partial(zvertex.compare, e, **QUICK, **ON_THREADS),
    "compare, a file": lambda e: partial(zvertex.compare, file_of(e), **QUICK),
    "tune": lambda e: partial(zvertex.tune, e, methods=["fsmw", "adaptive"], **ON_THREADS),
    "pm": lambda e: partial(estimators.pm, e.z, threads=2),
    "grenander": lambda _: partial(estimators.grenander, [1, 2]),
    "bootstrap": lambda _: partial(estimators.bootstrap, estimators.grenander, range(6)),
}


@pytest.mark.parametrize("name", WARNERS)
def test_a_warning_points_at_the_call(toy, name):
    assert caught_from(WARNERS[name](changed(toy, pt=toy.pt * 1000)))


def test_also_on_a_users_own_thread(toy):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(caught_from, partial(zvertex.find, toy.z, toy.pt * 1000)).result()


def test_numpy_keeps_quiet_about_extreme_tracks():
    z, pt, z_err = hostile_events()
    calls = [partial(find, z, pt, z_err) for find in (zvertex.find, zvertex.find_all)]
    calls += [partial(mode, z, pt) for mode in (zvertex.fsmw, zvertex.histmw, zvertex.epdfmw)]
    calls += [partial(zvertex.find, z[at], pt[at], z_err[at]) for at in range(40)]
    calls += [partial(estimators.bootstrap, estimators.hsm, x, n_resamples=20) for x in z[:40]]
    calls += [partial(zvertex.pt_weights, pt, power=3)]
    calls += [partial(zvertex.fsmw, np.array([np.finfo(np.longdouble).max, 1]))]
    required = {"fsm": {"fraction": 0.3}, "modal_interval": {"width": 1}}
    for name in set(estimators.__all__) - {"bootstrap", "BootstrapResult"}:
        calls.append(partial(getattr(estimators, name), z, **required.get(name, {})))
    for call in calls:
        caught_from(call)


@pytest.mark.parametrize("none", [np.finfo(float).max, np.finfo(np.float32).max, -np.inf, np.nan])
def test_and_about_the_usual_stand_ins_for_no_value(toy, none):
    fields = {name: toy[name] for name in ("z", "z_err")}
    fields = {k: ak.where(ak.local_index(v) == 0, none, v) for k, v in fields.items()}
    events = changed(toy, **fields, truth=np.where(np.arange(len(toy)) % 9, toy.truth, none))
    caught_from(partial(zvertex.find_files, file_of(events), "out.root"))
    caught_from(partial(zvertex.compare, events, **QUICK))
    caught_from(partial(zvertex.tune, events, methods=["fsmw", "adaptive"]))
