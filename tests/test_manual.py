"""The README, the manual, the examples and the examples in --help all run."""

import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import DATA, ROOT, python

import zvertex
from zvertex._arrays.quantities import QUANTITIES
from zvertex._cli.main import _COMMANDS, build_parser
from zvertex._finders.multivertex.networks import RANKING, VETTING
from zvertex._finders.multivertex.timing import TIME_VETTING
from zvertex._finders.registry import METHOD_NAMES, all_methods
from zvertex._io.layouts.known import LAYOUTS
from zvertex._kernels.adaptive.features import FEATURES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]* -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def words(table):
    """Without the times, which are the last column of the scores."""
    lines = [line.split() for line in table.splitlines()]
    return [line[:-1] if line.count("±") == 5 else line for line in lines]


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, cli, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(DATA, "data")
    text, namespace, printed = page.read_text(), {}, ""
    for skipped, language, block in BLOCK.findall(text):
        commands = [
            shlex.split(line)[1:] for line in block.splitlines() if line.startswith("zvertex ")
        ]
        if language == "sh":
            for command in commands:
                build_parser().parse_args(command)
                printed = "" if skipped else cli(*command).out
        elif language == "python":
            code = compile(block, page.name, "exec")
            if not skipped:
                exec(code, namespace)
        elif language == "toml":
            Path("shown.toml").write_text(block)
            assert len(zvertex.read("data/ttbar_mu20.root", layout="shown.toml")) == 250
        elif language == "json":
            Path("shown.json").write_text(block)
            assert zvertex.Config.load("shown.json").methods
        elif not skipped:
            assert words(block) == words(printed)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"#-{anchor}\n" in linked.read_text().lower().replace(" ", "-")


def test_the_readme_lists_every_page():
    """The site's sidebar is made from that list."""
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= set(listed)


def test_the_manual_names_every_setting_feature_and_layout():
    def lacking(names, *pages):
        text = "".join(page.read_text() for page in PAGES if page.stem in pages)
        return [name for name in names if f"`{name}`" not in text]

    on_multivertex = "multivertex", "fits", "time"
    for method in all_methods():
        pages = on_multivertex if method.name == "multivertex" else ["modes", "adaptive"]
        assert not lacking([parameter.name for parameter in method.parameters], *pages)
    assert not lacking(VETTING.features + RANKING.features, *on_multivertex)
    assert not lacking(TIME_VETTING.features, "time")
    assert not lacking(METHOD_NAMES, "methods")
    assert not lacking(FEATURES, "adaptive")
    assert not lacking((*LAYOUTS, *QUANTITIES), "input-files", "layouts")


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(example):
    if "coffea" in example.name:
        pytest.importorskip("coffea")
    if "import ROOT" in example.read_text() and not find_spec("ROOT"):
        pytest.skip("needs ROOT")
    output = python(example).stdout
    if example.name == "robust_statistics.py":
        truth, hsm = (float(re.search(rf"{w} +([\d.]+)", output)[1]) for w in ("time is", "hsm"))
        assert hsm == pytest.approx(truth, abs=0.6)
    elif example.name == "pileup.py":
        # Poisson's own scatter, which a count that knew nothing would have, is 7.7.
        assert float(re.search(r"to within ([\d.]+)", output)[1]) < 7.5
        assert float(re.search(r"efficiency ([\d.]+)", output)[1]) > 0.73  # AMVF has 0.70
    elif example.name == "raw_data.py":
        assert float(re.search(r"efficiency ([\d.]+)", output)[1]) > 0.73  # AMVF has 0.70
        assert 0.85 < float(re.search(r"pulls\D+([\d.]+)", output)[1]) < 1.15
    else:
        assert float(re.findall(r"efficiency ([\d.]+)", output)[-1]) > 0.78


@pytest.mark.parametrize("name", _COMMANDS)
def test_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        build_parser().parse_args([name, "--help"])
    example = shlex.split(capsys.readouterr().out.partition("example:")[2])
    assert build_parser().parse_args(example[1:]).run is _COMMANDS[name].run


def test_demo(cli):
    output = cli("demo", "--html", "report.html").out
    tuned, compared = output.split("Compared on")
    assert re.search(r"\nadaptive .* 8\d\.\d\d ±", tuned)
    ours, theirs = (
        float(re.search(rf"\n{name} +([\d.]+) ±", compared)[1])
        for name in ("multivertex", "amvf_z")
    )
    assert ours > theirs > 70
    assert "Scan of fraction for fsmw" in Path("report.html").read_text()
