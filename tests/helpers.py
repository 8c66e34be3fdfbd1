"""Paths, and ways to write and read the files that tests need."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
EXPECTED = ROOT / "tests" / "data"
SAMPLES = ("ttbar_mu20", "vbfhinv_mu20", "zmumu_mu60", "ttbar_mu200")


def need_rntuples():
    pytest.importorskip("uproot", minversion="5.7.9")


def write_tree(path, branches, tree="events", kind="ttree", basket=None, mode=uproot.recreate):
    if kind == "rntuple":
        need_rntuples()
    branches = {name: ak.to_packed(ak.Array(values)) for name, values in branches.items()}
    types = {name: values.type.content for name, values in branches.items()}
    n = len(next(iter(branches.values())))
    with mode(Path(path)) as file:
        made = (file.mktree if kind == "ttree" else file.mkrntuple)(tree, types)
        for start in range(0, n, basket or max(n, 1)):
            stop = start + (basket or n)
            made.extend({name: ak.to_packed(v[start:stop]) for name, v in branches.items()})
    return str(path)


def flat(events):
    return {
        "track_z": events.z,
        "track_pt": events.pt,
        "track_z_err": events.z_err,
        "true_z": events.truth,
        "event": np.arange(len(events)) + 1000,
    }


def vertices(path):
    with open(path, "rb") as stream, uproot.open(stream) as file:
        records = file["vertices"].arrays()
        return {name: ak.to_numpy(records[name]) for name in records.fields}


def metadata(path):
    with uproot.open(path) as file:
        return json.loads(file["zvertex"])


def assert_identical(columns, others):
    assert columns.keys() == others.keys()
    for name, column in columns.items():
        assert column.dtype == others[name].dtype, name
        assert column.tobytes() == others[name].tobytes(), name


def as_lists(array):
    """With None for NaN, which does not equal itself."""
    if isinstance(array, ak.Record):
        return as_lists(ak.Array(array.layout.array)[array.layout.at :][:1])[0]
    return ak.nan_to_none(array).tolist()


def assert_close(actual, expected, tolerance=1e-12):
    actual, expected = (
        ak.to_numpy(ak.ravel(a)) if isinstance(a, ak.Array) else a for a in (actual, expected)
    )
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def damage_last_basket(path, branch="track_z"):
    place = basket_place(path, branch)
    with open(path, "r+b") as stream:
        stream.seek(place + 120)
        stream.write(b"\xff" * 200)


def python(*arguments, **environment):
    """Run a new interpreter, which must succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def basket_place(path, branch="track_z", basket=-1):
    with uproot.open(path) as file:
        found = file["events"][branch]
        return int(found.member("fBasketSeek")[: found.num_baskets][basket])


def start_zvertex(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "zvertex", *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
