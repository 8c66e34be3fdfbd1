import html
import re
import shlex
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from helpers import flat, vertices, write_tree

import zvertex
from zvertex._report.command import command_for
from zvertex._report.conclusion import findings, headline

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


def duel(n_won, n_lost, n_both=200, **fields):
    """In some events both are right, and in the others only the median or only the mean."""
    z = np.array([[0, 0, 0]] * n_both + [[0, 0, 30]] * n_won + [[-20, 10, 10.0]] * n_lost)
    fields |= {"z": z, "pt": np.ones_like(z), "truth": np.zeros(len(z)), "exact": np.zeros(len(z))}
    events = ak.zip(fields, depth_limit=1)
    return zvertex.compare(events, methods=["mean", "median"], references=["exact"])


def test_a_clear_lead_is_judged_on_pairs():
    comparison, sigmas = duel(14, 1), (14 - 1) / np.sqrt(14 + 1)
    assert headline(comparison).startswith("median is best: it finds the signal vertex within 1 mm")
    text = " ".join(findings(comparison))
    assert f"mean, by 6.0 ± 1.8 points, which is significant ({sigmas:.1f}σ)" in text
    assert "trails the reference exact by 0.47 ± 0.47 points, which is not significant" in text


def test_other_outcomes():
    assert headline(duel(5, 9)).startswith("mean is best, but not significantly")
    assert headline(duel(4, 0, n_both=0)).startswith("median is best, but not significantly")
    assert "ties for best" in headline(duel(5, 5))
    assert headline(duel(5, 9, weight=np.repeat([1, 3, 1], [200, 5, 9]))).startswith("median is")


def test_nothing_is_recommended_if_nothing_works(toy):
    comparison = zvertex.compare(ak.with_field(toy, toy.truth + 800, "truth"), methods=["fsmw"])
    assert headline(comparison).startswith("No method finds")
    assert not list(findings(comparison))


@pytest.fixture
def awkward_file(toy):
    branches = {"a": -toy.z / 10, "b": toy.pt, "t": toy.truth / 10, "w": 1 + abs(toy.truth)}
    return Path(write_tree("in.root", branches)).rename("-it's $(a) <b>.root")


OPTIONS = {"z": "-a", "pt": "b", "truth": "t", "weight": "w", "length_unit": "cm"}


def assert_reproduces(command, comparison, method, cli):
    cli(*shlex.split(command)[1:], "--force")
    misses = vertices("vertices.root")["z"] - comparison.events["truth"]
    np.testing.assert_array_equal(misses, comparison.residuals[method])


def test_the_reports_command_gives_the_vertices_that_were_scored(awkward_file, cli):
    config = {"fsmw": {"fraction": 0.31, "cap": 7, "rule": "count"}}
    cuts = ["b > 1.1 & b < 90", "abs(a) < 12"]
    comparison = zvertex.compare(awkward_file, methods=["fsmw"], config=config, cut=cuts, **OPTIONS)
    zvertex.write_report(comparison, "r.html")
    page = Path("r.html").read_text()
    assert re.search("<h2>(.*?)</h2>", page)[1] == "Conclusion"
    command = html.unescape(re.sub("</?span>", "", re.search("<pre>(.*?)</pre>", page)[1]))
    assert "--truth" not in command
    assert_reproduces(command, comparison, "fsmw", cli)


def test_learnt_settings_come_from_their_file_or_with_the_report(awkward_file, cli):
    settings = zvertex.Config().settings("adaptive")
    settings["coefficients"] = {name: -value for name, value in settings["coefficients"].items()}
    zvertex.Config({"adaptive": settings}).save("my tuning.json")
    comparison = zvertex.compare(
        awkward_file, methods="adaptive", config="my tuning.json", **OPTIONS
    )
    command = command_for(comparison, "adaptive")
    assert "--config 'my tuning.json'" in command.text
    assert not command.settings
    assert_reproduces(command.text, comparison, "adaptive", cli)

    changed = zvertex.Config({"adaptive": settings | {"min_pt": 2}})
    command = command_for(replace(comparison, config=changed), "adaptive")
    assert "--config 'my tuning.json' --set min_pt=2" in command.text

    Path("my tuning.json").unlink()
    command = command_for(comparison, "adaptive")
    Path("settings.json").write_text(command.settings)
    assert_reproduces(command.text, comparison, "adaptive", cli)


def test_an_array_gets_a_call(toy):
    comparison = zvertex.compare(toy, methods=["adaptive"], config={"adaptive": {"min_pt": 2}})
    found = eval(command_for(comparison, "adaptive").text, {"zvertex": zvertex, "events": toy})
    np.testing.assert_array_equal(
        found.z - comparison.events["truth"], comparison.residuals["adaptive"]
    )


def test_friends_reach_the_command(toy, cli):
    write_tree("a.root", {"track_z": toy.z, "true_z": toy.truth})
    write_tree("b.root", {"track_pt": toy.pt})
    comparison = zvertex.compare("a.root", methods="fsmw", friend="b.root")
    assert_reproduces(command_for(comparison, "fsmw").text, comparison, "fsmw", cli)


def test_a_filesets_trees_reach_the_command_even_if_only_its_start_is_read(toy, cli):
    for name, tree in (("a", "one"), ("b", "other"), ("c", "one")):
        write_tree(f"{name}.root", flat(toy), tree)
    fileset = {"a.root": "one", "b.root": "other", "c.root": "one"}
    zvertex.write_report(
        comparison := zvertex.compare(fileset, methods="fsmw", entries=":40"), "r.html"
    )
    assert command_for(comparison, "fsmw").text.splitlines() == [
        "zvertex find a.root c.root -o vertices_1.root --method fsmw --tree one",
        "zvertex find b.root -o vertices_2.root --method fsmw --tree other",
    ]
