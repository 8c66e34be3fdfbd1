from helpers import metadata, python, vertices


def test_help_imports_nothing_heavy():
    for command in ([], ["find"]):
        log = python("-X", "importtime", "-m", "zvertex", *command, "--help").stderr
        imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
        assert "zvertex._cli.main" in imported
        assert not imported & {"numba", "uproot", "awkward", "numpy", "matplotlib"}


def test_an_expression_may_begin_with_a_minus(path, cli):
    flags = ["--z", "-track_z", "--beam-x", "-0e-3", "--keep", "-event", "--method", "fsmw"]
    cli("find", path, *flags, "-o", "o.root")
    assert vertices("o.root")["event"][0] == -1000
    assert metadata("o.root")["inputs"][0]["z"] == "-track_z"
    assert "--d0: expected one" in cli("find", path, "--d0", "-o", "o.root", status=2).err
    assert "as in --tree=-x" in cli("find", path, "--tree", "-t", "-o", "o.root", status=2).err
