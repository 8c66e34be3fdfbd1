"""What users may rely on for good: public names and flags, and the files that they have stored."""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, EXPECTED, metadata, python, vertices

import zvertex
from zvertex._cli.main import build_parser
from zvertex._evaluate.calibrate.result import Beam, Calibration, Resolution
from zvertex._evaluate.scores.agreement import Agreement, ListAgreement, Summary
from zvertex._evaluate.scores.classes import TrackScores, VertexClasses
from zvertex._evaluate.scores.signal import Difference, Scores
from zvertex._evaluate.scores.times import TimeScores
from zvertex._evaluate.scores.vertices import VertexScores
from zvertex._finders.one_event import AllVertices, Vertex
from zvertex._finders.registry import all_methods
from zvertex._run.find_files import FindSummary
from zvertex._run.options import Options


def describe(name, thing):
    yield name
    if inspect.isclass(thing):
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in {*fields, *vars(thing)}:
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))
    elif inspect.isfunction(thing):
        for place, p in enumerate(inspect.signature(thing).parameters.values()):
            where = f"{place}: " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({where}{p.replace(annotation=p.empty)})"
    elif isinstance(thing, int):
        yield f"{name} = {thing}"


def public_surface():
    for module in (zvertex, zvertex.estimators, zvertex.studies, zvertex.plot):
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    scores = Agreement, ListAgreement, Summary, TimeScores, TrackScores, VertexClasses
    scores += Beam, Calibration, Resolution
    for result in (*scores, FindSummary, Scores, Difference, VertexScores, AllVertices, Vertex):
        yield from describe(f"result {result.__name__}", result)
    yield from (f"option {name}" for name in Options.__annotations__)
    yield from (f"study {name}" for name in zvertex.studies.NAMES)
    yield from (f"setting {m.name}.{p.name}" for m in all_methods() for p in m.parameters)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (f"zvertex {command} {flag}" for flag in parser._option_string_actions)


def test_the_public_surface_is_the_pinned_one():
    assert set(public_surface()) == set((EXPECTED / "public_api.txt").read_text().splitlines())


def test_the_names_in_pickles_of_earlier_releases_are_found():
    """In a new interpreter, where the first of them is also what imports the package."""
    code = """
import pickle, sys
for path in sys.argv[1:]:
    print(pickle.loads("c{}\\n{}\\n.".format(*path.rsplit(".", 1)).encode()).__name__)
"""
    paths = (EXPECTED / "pickled_names.txt").read_text().split()
    found = dict(zip(paths, python("-c", code, *paths).stdout.split(), strict=True))
    renamed = {name for path, name in found.items() if not path.endswith(f".{name}")}
    assert renamed == {"ConfidenceBins", "EfficiencySums", "EventDisplay", "Invocation"}


def test_settings_of_format_1_open_whole():
    stored = json.loads((EXPECTED / "settings_v1.json").read_text())
    config = zvertex.Config.load(EXPECTED / "settings_v1.json")
    assert config.tuning == stored["tuning"]
    for method, settings in stored["methods"].items():
        assert settings.items() <= config.settings(method).items()


def test_those_settings_still_give_the_stored_vertices():
    config = EXPECTED / "settings_v1.json"
    zvertex.find_files(DATA / "ttbar_mu200.root", "now.root", config=config, keep=["event"])
    now = vertices("now.root")
    for name, column in vertices(EXPECTED / "vertices_v1.root").items():
        assert now[name].dtype == column.dtype
        np.testing.assert_allclose(now[name], column, rtol=1e-9)
    before, after = metadata(EXPECTED / "vertices_v1.root"), metadata("now.root")
    assert before.keys() <= after.keys()
    assert before["inputs"][0].keys() <= after["inputs"][0].keys()
    assert before["settings"].items() <= after["settings"].items()


def assert_within(old, new, path=""):
    if isinstance(old, dict):
        for key in old.keys() - {"zvertex_version", "path"}:
            assert_within(old[key], new[key], f"{path}/{key}")
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_within(*pair, path)
    elif path.endswith("seconds_per_event"):
        assert type(old) is type(new)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), path


def test_scores_of_format_1_keep_every_key_and_value():
    stored = json.loads((EXPECTED / "scores_v1.json").read_text())
    methods = [name for name in stored["methods"] if name not in stored["references"]]
    now = zvertex.compare(DATA / "zmumu_mu60.root", methods=methods, references=["amvf_z"])
    now.save_json("now.json")
    assert_within(stored, json.loads(Path("now.json").read_text()))
