import numpy as np
import pytest
from helpers import DATA, assert_close, vertices, write_tree

import zvertex


def test_arrays_in_other_units_give_what_a_file_in_them_gives():
    events = zvertex.read(DATA / "vbfhinv_mu60.root", entries=":8")
    factors = {"z": 0.1, "z_err": 0.1, "d0": 0.1, "d0_err": 0.1, "cov_d0_z0": 0.01, "pt": 1000}
    tracks = {name: events[name] * factors.get(name, 1) for name in (*factors, "eta", "phi")}
    options = {"length_unit": "cm", "momentum_unit": "mev", "origin_x": 0.25}
    path = write_tree("in.root", {f"track_{name}": values for name, values in tracks.items()})
    zvertex.find_files(path, "o.root", method="multivertex", **options)
    plain = zvertex.find_all(**{name: events[name] for name in tracks}, origin_x=2.5)
    for found in (
        zvertex.find_all(**tracks, **options),
        zvertex.find(**tracks, **options, method="multivertex"),
    ):
        for name in ("x", "z", "z_err", "sum_pt2"):
            assert found[name].tolist() == vertices("o.root")[name].tolist()
            assert_close(found[name], plain[name], 1e-3)
    one = zvertex.find(np.array([1.0, 1.0]), np.ones(2), method="fsmw", length_unit="µm")
    assert one.z == 0.001


def test_wrong_units_are_refused_or_doubted(toy):
    with pytest.raises(zvertex.UsageError, match="Unknown length unit 'inch'"):
        zvertex.find(toy.z, toy.pt, length_unit="inch")
    with pytest.warns(zvertex.ZvertexWarning, match="read as TeV.*momentum_unit"):
        zvertex.find(toy.z, toy.pt, method="fsmw", momentum_unit="TeV")
