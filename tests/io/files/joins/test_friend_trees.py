import pickle
import shlex
import shutil
from pathlib import Path

import awkward as ak
import fsspec
import numpy as np
import pytest
import uproot
from helpers import EXPECTED, damage_last_basket, metadata, vertices, write_tree

import zvertex
from zvertex._io.files.opening import locations_of
from zvertex._io.files.sources import expand
from zvertex._run.chunks import FileChunk


def tracks(events):
    return {"track_z": events.z, "track_pt": events.pt}


@pytest.fixture
def two_trees(toy):
    write_tree("in.root", {"n": [1, 2]}, "meta")
    write_tree("in.root", {"mcPVz": toy.truth}, "evt", mode=uproot.update)
    return write_tree("in.root", tracks(toy), "trk", basket=7, mode=uproot.update)


def test_recorded_friends_give_what_root_reads():
    """The values are those of TTree::Draw, which also follows the two indexed friends."""
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        events = zvertex.read(EXPECTED / "friends_main.root", hint_z_err="gen.true_z + mc.true_z")
    assert events.truth.tolist() == [0, 10, 20, 30]
    assert events.hint_z_err.tolist() == [0, 20, 40, 60]
    assert events.beam_x.tolist() == [0, 0.5, 1, 1.5]  # a friend's friend
    assert events.z_err[:, 0].tolist() == [0.25, 0.5, 0.75, 1]  # in the file beside it
    assert not {"weight", "hint_z"} & set(events.fields)
    said = " ".join(str(warning.message) for warning in caught)
    assert "shuffled: its event differs" in said
    assert "keyed: it has an index" in said


def test_a_recorded_friend_that_is_gone_stops_nothing(cli):
    shutil.copy(EXPECTED / "friends_main.root", "in.root")
    said = cli("find", "in.root", "-o", "o.root", "--method", "fsmw").err
    assert "without 'errors'" in said
    assert "tree tracks" in said
    moved = shutil.copy(EXPECTED / "friends_other.root", "moved.root")
    assert zvertex.read("in.root", friend=f"{moved}:errors").z_err[3, 0] == 1


@pytest.mark.parametrize(
    "options",
    [
        {"truth": "evt.mcPVz"},
        {"truth": "evt.mcPVz", "z": "trk.track_z", "pt": "trk.track_pt"},
        {"truth": "mcPVz", "friend": "evt"},
        {"truth": "gen.mcPVz", "friend": ["gen=:evt"]},
        {"truth": "mcPVz", "friend": "in.root:evt"},
    ],
)
def test_another_tree_of_the_file(two_trees, toy, options):
    events = zvertex.read(two_trees, chunk_size=11, **options)
    assert (events.truth.tolist(), events.z.tolist()) == (toy.truth.tolist(), toy.z.tolist())


def test_friends_that_do_not_fit(two_trees, toy, cli):
    def refusal(*flags):
        return cli("find", two_trees, "-o", "o.root", *flags, status=1).err

    assert "friend meta: it has 2 entries, but the tracks' tree has 60" in refusal(
        "--keep", "meta.n"
    )
    assert "it has 2 entries" in refusal("--friend", "meta")
    assert "Did you mean 'evt'" in refusal("--friend", "evts")
    assert "its friend no.root: there is no such file" in refusal("--friend", "no.root")
    assert "Did you mean 'mcPVz'" in refusal("--friend", "evt", "--keep", "mcPV")
    write_tree(write_tree("two.root", {"a": toy.truth}, "x"), {"b": [1]}, "y", mode=uproot.update)
    assert "FILE:x" in refusal("--friend", "two.root")
    damage_last_basket(write_tree("bad.root", {"err": toy.z_err}), "err")
    said = refusal("--friend", "bad.root", "--z-err", "err")
    assert "its friend bad.root:events: cannot be read" in said
    assert "damaged" in said
    numbers = np.arange(60)
    write_tree("in.root", tracks(toy) | {"event": numbers})
    write_tree("mixed.root", {"event": np.where(numbers < 50, numbers, 109 - numbers)})
    assert "its event differs from that of the tracks' tree in entry 50" in refusal(
        "--friend", "mixed.root"
    )


def test_friend_files_of_any_format_pair_by_name_or_else_in_order(toy, cli):
    Path("mc").mkdir()
    for name, events in (("b", toy[:30]), ("a", toy[30:])):
        write_tree(f"{name}.root", tracks(events))
        ak.to_parquet(ak.Array({"true_z": events.truth}), f"mc/{name}.parquet")
        write_tree(f"{'ba'.index(name)}.root", {"track_z_err": events.z_err}, "x", "rntuple")
    events = zvertex.read(["b.root", "a.root"], friend=["mc", "[01].root"])
    assert (events.truth.tolist(), events.z_err.tolist()) == (
        toy.truth.tolist(),
        toy.z_err.tolist(),
    )
    both = ["find", "b.root", "a.root", "--method", "fsmw", "--friend"]
    cli(*both, "gen=mc", "-o", "o.root", "--keep", "gen.true_z")
    assert vertices("o.root")["gen_true_z"].tolist() == toy.truth.tolist()
    assert metadata("o.root")["inputs"][0]["friends"] == ["gen=mc/b.parquet"]
    assert "one for each" in cli(*both, "0.root", "-o", "p.root", status=2).err
    assert "also an input" in cli(*both, "[01].root", "-o", "1.root", "--force", status=2).err


def test_a_remote_friend_keeps_its_secrets_and_a_remote_file_picks_no_friend(toy, cli):
    memory = fsspec.filesystem("memory")
    memory.put(write_tree("mc.root", {"true_z": toy.truth}), "/friends/mc.root")
    memory.put(str(EXPECTED / "friends_main.root"), "/friends/main.root")
    flags = ["-o", "o.root", "--method", "fsmw", "--keep", "true_z", "--force"]
    path = write_tree("in.root", tracks(toy))
    cli("find", path, *flags, "--friend", "memory:///friends/mc.root:events")
    assert vertices("o.root")["true_z"].tolist() == toy.truth.tolist()
    sources = expand(path, friend="gen=https://me:secret@127.0.0.1/mc.root?token=secret")
    location = pickle.loads(pickle.dumps(locations_of(sources)[0]))
    assert str(location.friends[0]) == "gen=https://127.0.0.1/mc.root"
    assert "secret" not in repr(location)
    shutil.copy(EXPECTED / "friends_other.root", ".")
    assert "not opened unasked" in cli("find", "memory:///friends/main.root", *flags).err
    assert vertices("o.root")["true_z"].tolist() == [0, 10, 20, 30]


def test_resuming_notices_a_new_friend(toy, monkeypatch):
    write_tree("in.root", tracks(toy))
    write_tree("mc.root", {"true_z": toy.truth})
    options = {"friend": "mc.root", "work_dir": "work", "chunk_size": 20, "workers": 1}
    run = FileChunk.run
    with monkeypatch.context() as patch:
        patch.setattr(FileChunk, "run", lambda c, job: 1 / (40 - c.part.start) and run(c, job))
        with pytest.raises((ZeroDivisionError, zvertex.ZvertexError)):
            zvertex.read("in.root", **options)
    assert list(Path("work").glob("*.npz"))
    write_tree("mc.root", {"true_z": toy.truth + 0.001})
    events = zvertex.read("in.root", resume=True, **options)
    assert events.truth.tolist() == (toy.truth + 0.001).tolist()


def test_inspect_finds_the_truth_in_another_tree(two_trees, toy, cli):
    assert "add --truth evt.mcPVz" in cli("inspect", two_trees).out
    write_tree("odd.root", {"mcPVz": toy.truth}, "evt")
    write_tree("odd.root", {"TrkZ0": toy.z, "TrkPt": toy.pt}, "trk", mode=uproot.update)
    shown = cli("inspect", "odd.root").out
    assert "Likely branches of evt" in shown
    command = next(line for line in shown.splitlines() if "  zvertex compare" in line)
    assert "--truth evt.mcPVz" in command
    cli(*shlex.split(command)[1:], "--method", "fsmw")
    assert "--friend :evt" in cli("inspect", two_trees, "--friend", "evt").out
