import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from helpers import flat, metadata, vertices, write_tree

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


def with_steps(steps, **more):
    entry = {"object_path": "Events", "steps": steps} | more
    return {"x": {"files": {"mc/a.root": "Events", "mc/b.root": entry}}}


@pytest.mark.parametrize(
    ("steps", "entries"),
    [
        ([[12, 15], [2, 5], [5, 7]], [2, 3, 4, 5, 6, 12, 13, 14]),
        ([17, 18.0, 99], [17, 18, 19]),
        ([[0, 0]], []),
        ([], []),
        (None, [*range(20)]),
    ],
)
def test_only_the_steps_are_read(toy, steps, entries, cli):
    expected = toy[[*range(10), *(10 + entry for entry in entries)]]
    assert zvertex.read(with_steps(steps), chunk_size=4).z.tolist() == expected.z.tolist()
    Path("set.json.gz").write_bytes(gzip.compress(json.dumps(with_steps(steps)).encode()))
    for i in range(4):
        said = cli("find", "set.json.gz", "-o", f"{i}.root", "--job", f"{i}/4", "--method", "fsmw")
    assert ("only the fileset's steps" in said.err) == (steps is not None)
    cli("merge", "[0-3].root", "-o", "all.root")
    assert vertices("all.root")["entry"].tolist() == [*range(10), *entries]


def test_steps_that_cannot_be_right():
    for steps in ([[0, 5], [4, 9]], [[5, 0]], [[-1, 3]], [[0, 2.5]], [[0, "5"]], [5], 3):
        with pytest.raises(zvertex.DataError, match="must be ranges of entries"):
            zvertex.read(with_steps(steps))
    with pytest.warns(zvertex.ZvertexWarning, match="has 20 entries, but the fileset's steps"):
        assert len(zvertex.read(with_steps([[0, 15]], num_entries=15))) == 25


def test_steps_keep_the_rows_of_an_event_together():
    write_tree("rows.root", {"z": np.arange(9.0), "event": np.arange(9) // 3})
    fileset = {"rows.root": {"object_path": "events", "steps": [[2, 4]]}}
    assert zvertex.read(fileset, z="z", pt=1).z.tolist() == [[3, 4, 5]]


@pytest.mark.filterwarnings("ignore")
def test_the_objects_of_coffea(toy):
    tools = pytest.importorskip("coffea.dataset_tools")
    fileset = tools.DataGroupSpec(with_steps([[0, 4], [4, 9], [9, 20]], num_entries=20))
    for form in (fileset, dict(fileset), fileset["x"], fileset["x"].files, [fileset]):
        assert zvertex.read(form).z.tolist() == toy.z[:30].tolist()
    fileset = tools.DataGroupSpec({"x": {"files": {"mc/b.root": fileset["x"].files["mc/b.root"]}}})
    part = tools.slice_chunks(fileset, slice(1, 2))
    assert zvertex.read(part).z.tolist() == toy.z[14:19].tolist()


@pytest.mark.parametrize("text", ["[]", "{}", '{"format_version": 1}', '{"x": {"files": 3}}', "{"])
def test_other_json(text, cli):
    Path("set.json").write_text(text)
    assert "set.json: this " in cli("find", "set.json", "-o", "o.root", status=1).err
