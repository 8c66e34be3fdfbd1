"""Stacks whose libraries are older than those that pip would choose."""

import sys
import tomllib
from pathlib import Path

import pytest
import uproot
from helpers import flat, vertices, write_tree

from zvertex._base import libraries


def test_the_floors_are_those_that_pip_is_told():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert {f"{n}>={v}" for n, v in libraries.FLOORS.items()} <= set(project["dependencies"])


@pytest.mark.parametrize(("version", "status"), [("5.5.10", 1), ("5.6.0", 0), ("5.10.0rc1", 0)])
def test_a_library_ahead_on_the_path(path, cli, monkeypatch, version, status):
    (folder := Path(f"view/uproot-{version}.dist-info")).mkdir(parents=True)
    (folder / "METADATA").write_text(f"Name: uproot\nVersion: {version}\n")
    monkeypatch.syspath_prepend(folder.parent.resolve())
    libraries.check_floors.cache_clear()
    said = cli("inspect", path, status=status).err
    assert (f"needs uproot 5.6 or later, but finds {version} in" in said) == bool(status)
    assert said.count("\n") == status


def test_only_rntuples_need_a_newer_uproot(toy, path, cli, monkeypatch):
    write_tree("ntuple.root", flat(toy), kind="rntuple")
    monkeypatch.setattr(uproot, "__version__", "5.7.1")
    for command in (
        ("find", path, "ntuple.root", "--skip-bad-files"),
        ("find", path, "--format", "rntuple"),
        ("simulate", "--events", 2, "--format", "rntuple"),
    ):
        assert "needs uproot 5.7.9 or later" in cli(*command, "-o", "o.root", status=1).err
    cli("find", path, "-o", "o.root", "--method", "fsmw")


def test_writing_without_libdeflate(toy, path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "deflate", None)
    cli("find", path, "-o", "o.root", "--method", "fsmw")
    assert len(vertices("o.root")["z"]) == len(toy)
