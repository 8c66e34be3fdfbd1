import json
from pathlib import Path

import pytest
from helpers import DATA, metadata

import zvertex

FILE = DATA / "ttbar_mu200.root"


def test_a_saved_file_is_complete_and_loads_equal():
    config = zvertex.Config({"fsmw": {"fraction": 0.2, "cap": 20}, "adaptive": {}})
    config.save("s.json")
    assert zvertex.Config.load("s.json") == config
    stored = json.loads(Path("s.json").read_text())
    assert stored["format_version"] == 1
    assert stored["methods"]["fsmw"] == {
        "fraction": 0.2,
        "rule": "weight",
        "ties": "heaviest",
        "power": 1,
        "cap": 20,
        "min_pt": 0,
    }


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ('{"fsmw": {"fracton": 0.2}}', "no setting 'fracton'. Did you mean 'fraction'"),
        ('{"fsnw": {}}', "Did you mean 'fsmw'"),
        (
            '{"fsmw": {"fraction": 1.5}}',
            "fsmw.fraction must be a finite number above 0 and below 1",
        ),
        ('{"fsmw": {"fraction": NaN}}', "fsmw.fraction must be"),
        ('{"fsmw": {"fraction": "0.2"}}', "fsmw.fraction must be"),
        ('{"fsmw": {"power": 1, "power": 2}}', "given twice"),
        ('{"fsmw": 3}', "must map names to values"),
        ('{"grenander": {"p": 5}}', "below 3"),
        ('{"adaptive": {"coefficients": {"constant": 1}}}', "lacks event_tracks"),
        ('{}, "method": {}', "Unknown key 'method'"),
        ("[]", "Settings go by method"),
    ],
)
def test_bad_settings(cli, methods, message):
    Path("s.json").write_text(f'{{"format_version": 1, "methods": {methods}}}')
    error = cli("find", FILE, "-o", "out.root", "--config", "s.json", status=2).err
    assert error.startswith("zvertex: error: s.json: ")
    assert message in error


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"format_version": 2, "methods": {}}', "upgrade zvertex"),
        (b'{"format_version": "one", "methods": {}}', "must be a whole number"),
        (b'{"format_version": true, "methods": {}}', "must be a whole number"),
        (b'{"fsmw": {}}', "not a settings file"),
        (b'{"format_version": 1,}', "not valid JSON"),
        (b"[" * 100_000, "nested over 50 deep"),
        (b"root\x00\xff\xfe", "not UTF-8"),
    ],
    ids=range(7),
)
def test_files_that_are_not_settings(content, message):
    Path("s.json").write_bytes(content)
    with pytest.raises(zvertex.ZvertexError, match=f"s.json: .*{message}"):
        zvertex.Config.load("s.json")


def test_find_takes_the_method_that_was_tuned(cli):
    zvertex.Config({"histmw": {"bin_width": 0.5}}).save("s.json")
    assert "using histmw" in cli("find", FILE, "-o", "a.root", "--config", "s.json").err
    assert metadata("a.root")["settings"]["bin_width"] == 0.5
    other = cli("find", FILE, "-o", "b.root", "--config", "s.json", "--method", "fsmw")
    assert "not for fsmw, which runs with its defaults" in other.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "fracton=1"], "Did you mean 'fraction'"),
        (["--set", "fraction"], "NAME=VALUE"),
        (["--set", "hsm.min_pt=1"], "not being run"),
        (["--set", "power=-1"], "at least 0"),
        (["--method", "fsnw"], "Did you mean 'fsmw'"),
        (["--workers", "0"], "at least 1"),
        (["--length-unit", "inch"], "Choose from: mm"),
        (["--z", "track_z +"], "Cannot read the expression"),
        (["--nonsense"], "unrecognized arguments"),
    ],
)
def test_bad_usage(cli, arguments, message):
    assert message in cli("find", FILE, "-o", "out.root", *arguments, status=2).err


@pytest.mark.parametrize("version", ['"1"', "1.0", '"1.0"'])
def test_a_version_that_an_editor_has_respelt(version):
    methods = '{"fsmw": {"power": 2}}'
    Path("s.json").write_text(f'{{"format_version": {version}, "methods": {methods}}}')
    assert zvertex.Config.load("s.json").settings("fsmw")["power"] == 2


def test_it_prints_only_what_differs_from_the_defaults():
    coefficients = dict.fromkeys(zvertex.Config().settings("adaptive")["coefficients"], 1.0)
    methods = {"fsmw": {"fraction": 0.2}, "adaptive": {"coefficients": coefficients}, "mean": {}}
    assert repr(zvertex.Config(methods, {"adaptive": {}})).splitlines() == [
        "Config:",
        "  fsmw: fraction=0.2",
        "  adaptive (tuned): coefficients=...",
        "  mean: defaults",
    ]
