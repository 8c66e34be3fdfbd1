"""Each row of the table reaches every place that should follow from it."""

import inspect

import awkward as ak
import numpy as np
import pytest
from helpers import assert_close, write_tree

import zvertex
from zvertex._arrays.quantities import FOR_FINDERS, QUANTITIES, Per
from zvertex._run.options import Options


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_row_is_read_cut_converted_and_shown(toy, cli, name):
    quantity, kept = QUANTITIES[name], toy.pt > 1.5
    of_tracks = dict.fromkeys([Per.TRACK, Per.LABEL], toy.pt + 1)
    given = {**of_tracks, Per.VERTEX: toy.pt[:, :2]}.get(quantity.per, toy.truth)
    path = write_tree("in.root", {"a": toy.z, "b": toy.pt, "given": given})
    options = {"z": "a", "pt": "b", name: "given", "length_unit": "cm", "momentum_unit": "TeV"}
    with pytest.warns(zvertex.ZvertexWarning, match="looks like"):
        events = zvertex.read(path, cut="b > 1.5", time_unit="ps", **options)
    length, momentum, time = quantity.unit.value
    expected = ak.values_astype(given[kept] if quantity.per in of_tracks else given, np.float64)
    assert_close(events[name], expected * 10**length * 1000**momentum / 1000**time)
    shown = cli("inspect", path, "--z", "a", "--pt", "b", quantity.flag, "given").out
    assert [name, "given"] in [line.split() for line in shown.splitlines()]


def test_the_public_signatures_have_every_row():
    assert QUANTITIES.keys() <= Options.__annotations__.keys()
    assert set(FOR_FINDERS) <= inspect.signature(zvertex.find).parameters.keys()
