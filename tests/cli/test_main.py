from helpers import python


def test_help_imports_nothing_heavy():
    for command in ([], ["find"]):
        log = python("-X", "importtime", "-m", "zvertex", *command, "--help").stderr
        imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
        assert "zvertex._cli.main" in imported
        assert not imported & {"numba", "uproot", "awkward", "numpy", "matplotlib"}
