"""Make a method call every kernel that it can reach, with every type of argument."""

import itertools
import warnings

import awkward as ak
import numpy as np

from zvertex._arrays.quantities import FOR_FINDERS, QUANTITIES, Per, names_per
from zvertex._comparing.compare import compare
from zvertex._errors import ZvertexWarning
from zvertex._finders.finder import Finder
from zvertex._finders.in_arrays import find_in
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._kernels.unpack import drop_headers, join_planes
from zvertex._simulation.toy import simulate
from zvertex._tuning.tune import tune

_TYPES = (np.float32, np.float64)
_TRUTH = ("truth", *names_per(Per.VERTEX))


def exercise_readers() -> None:
    """Only branches of vectors and split pages, as ROOT writes them, reach these kernels."""
    data = np.frombuffer(bytes(4), np.uint8)
    drop_headers(data, np.array([0, 4], np.int64), 0, np.empty(4, np.uint8))
    join_planes(data, 0, np.empty(1, np.uint32))


def exercise(method: Method) -> None:
    toy = _tiny_events()
    scan = {"min_pt": [0.0]} | {p.name: [p.default] for p in method.parameters if p.scan}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZvertexWarning)
        for z_type, pt_type in itertools.product(_TYPES, repeat=2):
            given = {name: _column(toy, name) for name in ("z", *_TRUTH, *FOR_FINDERS)}
            given = {name: ak.values_astype(values, z_type) for name, values in given.items()}
            given["pt"] = ak.values_astype(toy.pt, pt_type)
            essential = {name: given[name] for name in ("z", "pt")}
            for settings, columns in itertools.product(_variants(method), (given, essential)):
                find_in(Finder(method.name, settings), columns, method.extras, 1)
            events = ak.zip(given, depth_limit=1)
            compare(events, methods=[method.name])
            tune(events, methods=[method.name], scan=None if method.learner else scan)


def _tiny_events() -> ak.Array:
    toy = simulate(5, pileup=0)
    fields = {name: toy[name][:, :6] if toy[name].ndim == 2 else toy[name] for name in toy.fields}
    return ak.zip(fields, depth_limit=1)


def _column(toy: ak.Array, name: str) -> ak.Array:
    if name in toy.fields:
        return toy[name]
    like = {Per.TRACK: toy.z, Per.VERTEX: toy.true_vertex_z}.get(QUANTITIES[name].per, toy.truth)
    return ak.full_like(like, 0.01)


def _variants(method: Method) -> list[Settings]:
    """With a least pT, weights are worked out in float64; without, pT may serve as it is."""
    axes = {p.name: values for p in method.parameters if (values := tuple(p.own_kernels()))}
    axes["min_pt"] = (0.0, 0.1)
    return [
        method.complete(dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]
