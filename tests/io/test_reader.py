import re
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from helpers import vertices, write_tree

import zvertex
from zvertex._io.track_shape import MAX_TRACKS_PER_EVENT


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inn.root"], "inn.root: there is no such file. Did you mean 'in.root'"),
        (["in.root:events"], "use --tree events"),
        (["in.root", "--tree", "event"], "no tree 'event'. Did you mean 'events'"),
        (["in.root", "--z", "trak_z"], "no branch 'trak_z'. Did you mean 'track_z'"),
        (["in.root", "--layout", "delphes"], "does not have layout delphes"),
        (["in.root", "--pt", "track_pt[track_pt > 1]"], "different lengths in entry 0"),
        (["in.root", "--pt", "track_z"], "negative pT"),
        (["in.root", "--cut", "track_pt"], "real number stands where a condition should"),
        (["in.root", "--keep", "track_z"], r"first\(track_z\)"),
        (["in.root", "--event", "event"], "row per track"),
        (["empty.root"], "empty.root: this file is empty"),
        (["text.root"], "text.root: this is not a ROOT file"),
        (["short.root"], "short.root: (this file is truncated|cannot be read)"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(path, cli, arguments, message):
    Path("empty.root").touch()
    Path("text.root").write_text("in.root\n")
    Path("short.root").write_bytes(Path(path).read_bytes()[:9000])
    before = set(Path().iterdir())
    errors = [
        line
        for line in cli("find", *arguments, "-o", "o.root", status=1).err.splitlines()
        if "error" in line
    ]
    assert len(errors) == 1
    assert re.search(message, errors[0])
    assert set(Path().iterdir()) == before


def test_every_cut_counts(path, toy, cli):
    cli("find", path, "-o", "o.root", "--cut", "track_pt > 2", "--cut", "track_z > 0")
    assert vertices("o.root")["n_tracks"].tolist() == ak.sum((toy.pt > 2) & (toy.z > 0), 1).tolist()


def test_the_limit_on_tracks():
    huge = ak.unflatten(
        np.ones(MAX_TRACKS_PER_EVENT + 2, np.float32), [1, MAX_TRACKS_PER_EVENT + 1]
    )
    path = write_tree("in.root", {"track_z": huge, "track_pt": huge})
    with pytest.raises(zvertex.DataError, match="entry 1 has 2,000,001 tracks, over the limit"):
        zvertex.find_files(path, "out.root")
