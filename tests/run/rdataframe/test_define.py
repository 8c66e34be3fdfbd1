import inspect
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import python

import zvertex
from zvertex._arrays.quantities import FOR_FINDERS

needs_root = pytest.mark.skipif(not find_spec("ROOT"), reason="needs ROOT: pip install --pre root")
CHECKS = [
    "several_finders_on_threads",
    "every_vertex_from_every_quantity",
    "a_calibration_by_run",
    "no_gil_is_taken",
    "bad_events_stop_the_loop",
    "wrong_units_are_noticed_at_the_line_of_define",
    "wrong_arguments_are_refused_and_names_stay_text",
    "vectors_are_taken_like_arrays",
    "loops_over_a_tree",
]


@needs_root
def test_with_real_root():
    assert python(Path(__file__).with_name("with_root.py"), *CHECKS).stdout.split() == CHECKS


@needs_root
def test_numbas_llvm_may_come_before_roots():
    """The other checks start ROOT first."""
    code = """
import zvertex
zvertex.estimators.mean([1.0])
import ROOT
frame = ROOT.RDataFrame(2).Define("x", "ROOT::RVecD{1, 3 - 4. * rdfentry_}")
frame = zvertex.define(frame, "pv", z="x", pt="x", method="mean")
print(frame.Range(1).Sum["double"]("pv_z").GetValue())
try:
    frame.Sum["double"]("pv_z").GetValue()
except ROOT.std.runtime_error as error:
    print("negative pT (-1)" in str(error))
"""
    assert python("-c", code).stdout.split() == ["2.0", "True"]


def test_without_root_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ROOT", None)
    with pytest.raises(zvertex.ZvertexError, match=r"define needs ROOT.*pip install --pre root"):
        zvertex.define(None, "pv", z="z", pt="pt")


@pytest.mark.parametrize("prefix", ["", "1st", "p v", "pv;", "pv\n", "pé", None])
def test_a_prefix_is_a_plain_name(prefix):
    with pytest.raises(zvertex.UsageError, match="The prefix must be"):
        zvertex.define(None, prefix, z="z", pt="pt")


def test_it_has_a_keyword_for_every_quantity():
    assert set(FOR_FINDERS) <= set(inspect.signature(zvertex.define).parameters)
