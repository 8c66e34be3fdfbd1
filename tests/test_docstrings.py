"""What help() shows: every public function describes its arguments, and its example runs."""

import doctest
import inspect
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import DATA, python

import zvertex
from zvertex import estimators, plot, studies
from zvertex._arrays.quantities import FOR_FINDERS
from zvertex._run.options import Options

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (zvertex, estimators, plot, studies)
    for name in module.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


def section(text, title):
    return re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+\n|\Z)", text, re.M | re.S)[1]


def described(text):
    heads = (line.partition(" : ")[0] for line in text.splitlines() if not line.startswith(" "))
    return set(re.findall(r"\w+", " ".join(heads)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_and_result_are_described(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    assert described(section(text, "Parameters")) == set(signature.parameters)
    assert signature.return_annotation is None or section(text, "Returns")


def test_keywords_that_no_signature_shows_are_listed():
    text = inspect.getdoc(zvertex.compile_finder)
    assert not [name for name in FOR_FINDERS if f"`{name}`" not in text]
    listed = described(section(inspect.getdoc(zvertex.read), "Other Parameters"))
    assert set(Options.__annotations__) - set(FOR_FINDERS) <= listed


@pytest.mark.parametrize(
    "name", [*FUNCTIONS, "zvertex.Config", "zvertex.Status", "zvertex.Comparison"]
)
def test_example(name, monkeypatch):
    if name == "zvertex.define":  # in a process of its own, since ROOT brings another LLVM
        if not find_spec("ROOT"):
            pytest.skip("needs ROOT")
        Path("example.txt").write_text(inspect.getdoc(PUBLIC[name]))
        assert "Test passed" in python("-m", "doctest", "-v", "example.txt").stdout
        return
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(DATA, "data")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert tried
    assert not failed


def test_help_points_at_no_file_that_the_wheel_lacks():
    members = [
        m for value in PUBLIC.values() for m in (value, *getattr(value, "__dict__", {}).values())
    ]
    assert not [m for m in members if "docs/" in (getattr(m, "__doc__", None) or "")]
