import os
import subprocess
import sys
from pathlib import Path

import pytest

import zvertex
from zvertex._base.outputs import atomic_output, beside
from zvertex._run.friends import paths_in


@pytest.mark.parametrize("command", [["find", "-o"], ["tune", "-o"], ["compare", "--json"]])
def test_nothing_is_replaced_unasked(path, cli, command):
    original = Path(path).read_bytes()
    Path("taken").write_text("mine")
    os.symlink(path, "link.root")
    run = [command[0], path, "--method", "histmw", command[1]]
    assert "--force" in cli(*run, "taken", status=2).err
    assert Path("taken").read_text() == "mine"
    for alias in (path, "link.root"):
        assert "also an input" in cli(*run, alias, "--force", status=2).err
    assert "does not exist" in cli(*run, "no/folder", status=2).err
    assert "is a folder" in cli(*run, ".", "--force", status=2).err
    cli(*run, "taken", "--force")
    assert Path("taken").read_bytes() != b"mine"
    assert Path(path).read_bytes() == original
    assert sorted(os.listdir()) == ["in.root", "link.root", "taken"]


def test_a_file_that_appears_meanwhile_is_not_replaced():
    def race():
        with atomic_output("out", force=False) as partial:
            partial.write_text("ours")
            Path("out").write_text("theirs")

    with pytest.raises(zvertex.UsageError, match="already exists"):
        race()
    assert Path("out").read_text() == "theirs"
    assert os.listdir() == ["out"]


@pytest.mark.parametrize(
    ("name", "limit"), [("out.root", 500), ("out.root", 5000), ("out.parquet", 4000)]
)
def test_a_full_disk_leaves_the_old_output(path, name, limit):
    """A limit on file size fails writes as a full disk does, in the work folder or the output."""
    resource = pytest.importorskip("resource")
    zvertex.find_files(path, name)
    before = Path(name).read_bytes()
    done = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "zvertex",
            "find",
            path,
            "-o",
            name,
            "--force",
            "--chunk-size",
            "10",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert Path(name).read_bytes() == before
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("padding", range(4))
def test_long_names_are_cut_between_characters(padding):
    name = "𝜇" * 60 + "a" * padding + ".root"
    for made in (beside(name, "partial"), paths_in("out", [name], ".root")[0]):
        assert 197 <= len(made.name.encode()) <= 255  # which fails on a part of a character
