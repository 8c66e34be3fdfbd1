import pytest
from helpers import DATA, ROOT, flat, write_tree

import zvertex
from zvertex._cli.main import main


@pytest.fixture(scope="session")
def shared():
    """The folder of full samples and other people's files, which is not part of the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "samples").is_dir():
        pytest.skip("needs ../shared, which is absent")
    return folder


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, check its exit status, and return its output."""

    def run(*arguments, status=0):
        capsys.readouterr()
        actual = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert actual == status, output.err
        return output

    return run


@pytest.fixture(scope="session")
def vbf():
    return zvertex.read(DATA / "vbfhinv_mu20.root")


@pytest.fixture(scope="session")
def ttbar():
    return zvertex.read(DATA / "ttbar_mu20.root")


@pytest.fixture(scope="session")
def toy():
    return zvertex.simulate(60, pileup=5, seed=3)


@pytest.fixture
def path(toy):
    return write_tree("in.root", flat(toy))
