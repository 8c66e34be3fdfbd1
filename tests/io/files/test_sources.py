import shutil
from pathlib import Path

import pytest
from helpers import python, vertices

import zvertex
from zvertex._io.files.sources import expand


@pytest.mark.parametrize(
    "name",
    ["a:b.root", "a.root:b", "a::b.root", "a[1].root", "a.root.1", "a b é*.root", "@a.root", "-x"],
)
def test_odd_names(path, toy, name):
    shutil.copy(path, name)
    assert zvertex.find_files(name, f"{name}.out", method="fsmw").n_events == len(toy)
    assert vertices(f"{name}.out")["z"].tolist() == zvertex.fsmw(toy.z, toy.pt).tolist()


def test_globs_folders_and_lists():
    for name in ("d/b.root", "d/a.root.1", "d/sub/c.root", "d/.hidden.root", "d/notes.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert expand("d").files == ["d/a.root.1", "d/b.root", "d/sub/c.root"]
    assert expand(["d/**/c.root", Path("d/b*")]).files == ["d/sub/c.root", "d/b.root"]
    Path("d/list.txt").write_text("sub/c.root\nd/b.root\n")
    assert expand("@d/list.txt").files == ["d/sub/c.root", "d/b.root"]
    with pytest.warns(zvertex.ZvertexWarning, match="more than once"):
        expand(["d/b.root", "./d/b.root"])
    Path("loop.txt").write_text("@loop.txt")
    Path("blank.txt").write_text("\n# nothing\n")
    for bad, message in {
        "x*": "no file matches",
        "@loop.txt": "itself",
        "@blank.txt": "no file",
        "@x": "cannot read",
    }.items():
        with pytest.raises(zvertex.DataError, match=message):
            zvertex.read(bad)


def test_names_that_lead_nowhere_can_be_skipped(path):
    Path("failed_job").mkdir()
    with pytest.warns(zvertex.ZvertexWarning, match="Skipped 2 of 3"):
        summary = zvertex.find_files([path, "failed_job", "x*"], "o.root", skip_bad_files=True)
    assert "holds no *.root" in summary.skipped["failed_job"]


def test_no_list_is_replaced_by_the_output(path):
    Path("inner.txt").write_text(path)
    Path("outer.txt").write_text("@inner.txt")
    with pytest.raises(zvertex.UsageError, match="also an input"):
        zvertex.find_files("@outer.txt", "inner.txt", format="ttree", force=True)


def test_a_list_in_an_ascii_locale(path):
    shutil.copy(path, "é.root")
    Path("list.txt").write_text("é.root", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "of 60" in python("-m", "zvertex", "find", "@list.txt", "-o", "o.root", **locale).stdout


def test_linked_folders_are_followed_once():
    for name in ("d/a.root", "elsewhere/b.root"):
        Path(name).parent.mkdir()
        Path(name).touch()
    for link, target in {"linked": "../elsewhere", "twice": "../elsewhere", "circle": "."}.items():
        Path("d", link).symlink_to(target)
    assert expand("d").files == ["d/a.root", "d/linked/b.root"]
