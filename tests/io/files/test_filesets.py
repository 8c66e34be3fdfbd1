import json
from pathlib import Path

import pytest
import uproot
from helpers import flat, metadata, write_tree

import zvertex


@pytest.fixture(autouse=True)
def _two_files_of_two_trees(toy):
    Path("mc").mkdir()
    for name, events in (("mc/a.root", toy[:10]), ("mc/b.root", toy[10:30])):
        write_tree(write_tree(name, flat(toy), "other"), flat(events), "Events", mode=uproot.update)


@pytest.mark.parametrize(
    "fileset",
    [
        {"x": {"files": {"mc/a.root": "Events"}}, "y": {"files": {"mc/b.root": "Events"}}},
        {"x": {"files": ["mc/a.root", "mc/b.root"], "treename": "Events", "metadata": {"xs": 1}}},
        {"x": {"files": {"mc/*.root": {"object_path": "Events"}}}},
        {"x": ["mc/a.root:Events", "mc/b.root:Events"]},
        {"mc/a.root": "Events", "mc/b.root": "Events"},
    ],
)
def test_every_form_as_a_mapping_and_as_a_file(toy, fileset, cli):
    assert zvertex.read(fileset).z.tolist() == toy.z[:30].tolist()
    assert len(zvertex.read(fileset, tree="other")) == 120
    Path("set.json").write_text(json.dumps(fileset), encoding="utf-16")
    assert "of 30 events" in cli("find", "set.json", "-o", "o.root").out
    assert metadata("o.root")["inputs"][0]["dataset"] == ("x" if "x" in fileset else None)
    assert "tree Events" in cli("inspect", "set.json").out
    assert "also an input" in cli("tune", "set.json", "-o", "set.json", "--force", status=2).err


def test_steps_that_leave_events_out_are_not_ignored_silently(recwarn):
    entry = {"object_path": "Events", "steps": [[0, 5], [5, 10]], "num_entries": 10, "uuid": "0"}
    zvertex.read({"x": {"files": {"mc/a.root": entry}}})
    assert not recwarn.list
    with pytest.warns(zvertex.ZvertexWarning, match="steps are ignored"):
        zvertex.read({"x": {"files": {"mc/a.root": entry | {"steps": [[0, 5]]}}}})


@pytest.mark.parametrize("text", ["[]", "{}", '{"format_version": 1}', '{"x": {"files": 3}}', "{"])
def test_other_json(text, cli):
    Path("set.json").write_text(text)
    assert "set.json: this " in cli("find", "set.json", "-o", "o.root", status=1).err
