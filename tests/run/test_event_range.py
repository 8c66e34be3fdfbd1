import numpy as np
import pytest
from helpers import assert_identical, flat, metadata, vertices, write_tree

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.fixture
def files(toy):
    parts = (toy[:25], toy[:0], toy[25:31], toy[31:])
    return [write_tree(f"{i}.root", flat(part), basket=10) for i, part in enumerate(parts)]


def found(files, **options):
    zvertex.find_files(files, "out.root", force=True, keep=["event"], **options)
    return vertices("out.root")


@pytest.mark.parametrize(
    "entries", ["20:40", ":7", "58:", "25:25", (31, 999), slice(3), range(9, 30)]
)
def test_entries_count_over_all_inputs(files, entries):
    text = isinstance(entries, str)
    ends = [int(e) if e else None for e in entries.split(":")] if text else entries
    rows = slice(*ends) if isinstance(ends, list | tuple) else ends
    expected = {name: column[rows] for name, column in found(files).items()}
    assert_identical(found(files, entries=entries, chunk_size=8), expected)
    assert sum(i["n_events"] for i in metadata("out.root")["inputs"]) == len(expected["z"])


@pytest.mark.parametrize("n_jobs", [1, 7, 61])
def test_jobs_add_up_to_the_whole(files, n_jobs):
    parts = [found(files, job=(i, n_jobs), method="fsmw") for i in range(n_jobs)]
    whole = found(files, method="fsmw")
    assert_identical({name: np.concatenate([p[name] for p in parts]) for name in whole}, whole)
    assert np.ptp([len(part["z"]) for part in parts]) <= 1


def test_rows_per_track_are_split_between_events(toy):
    numbers = np.repeat(np.arange(60), 3)
    path = write_tree("in.root", {"evt": numbers, "z0": np.arange(180.0), "p": np.ones(180)})
    assert zvertex.read(path, z="z0", pt="p", entries="2:4").z.tolist() == [[6, 7, 8], [9, 10, 11]]


def test_tune_and_compare_take_entries_too(files, toy, cli):
    for source in (files, toy):
        rows = zvertex.compare(source, methods=["fsmw"], entries=(20, 40)).events
        assert rows["truth"].tolist() == toy.truth[20:40].tolist()
    table = cli("tune", *files, "-o", "t.json", "--method", "fsmw", "--entries", "5:42").out
    assert " 37\n" in table


def test_a_quick_look_opens_no_more_than_it_needs(files):
    assert len(zvertex.read([files[0], "absent.root"], entries=":10")) == 10


@pytest.mark.parametrize(
    "arguments",
    [["--entries", "5"], ["--entries", "9:3"], ["--entries=-5:"], ["--job", "3/3"], ["--job", "1"]],
)
def test_bad_shares(files, cli, arguments):
    error = cli("find", *files, "-o", "o.root", *arguments, status=2).err
    assert arguments[0].partition("=")[0] in error
