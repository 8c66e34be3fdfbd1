from pathlib import Path

import awkward as ak
import pytest
from helpers import DATA, assert_close, write_tree

import zvertex

LAYOUT = """# Our ntuple, in µm²-free units
tree = "ana/tree"
z = "trk_vz"
pt = 'trk_pT'
z-err = "trk_zErr"
truth = "genVtxZ"
cut = ["trk_pT > 1000"]
length_unit = "cm"
momentum_unit = "MeV"
beam_x = 0.01
"""


@pytest.fixture
def path(toy):
    tracks = {"trk_vz": toy.z / 10, "trk_pT": toy.pt * 1000, "trk_zErr": toy.z_err / 10}
    return write_tree("in.root", tracks | {"genVtxZ": toy.truth / 10}, "ana/tree")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_is_saved(toy, path, encoding, newline):
    Path("mine.toml").write_bytes(LAYOUT.replace("\n", newline).encode(encoding))
    events = zvertex.read(path, layout=Path("mine.toml"))
    for name in ("z", "pt", "z_err"):
        assert_close(events[name], toy[name][toy.pt > 1], 1e-6)
    assert_close(events.beam_x, [0.1] * 60)


def test_options_go_on_top(toy, path):
    Path("mine.toml").write_text(LAYOUT)
    events = zvertex.read(path, layout="mine.toml", z_err="", cut="trk_pT < 2000")
    assert "z_err" not in events.fields
    assert ak.count(events.z) == ak.sum((toy.pt > 1) & (toy.pt < 2))
    assert ak.count(zvertex.read(path, layout="mine.toml", cut="").z) == ak.count(toy.z)


def test_inspect_writes_a_first_version(toy, path, cli):
    cli("inspect", path, "-o", "mine.toml")
    events = zvertex.read(path, layout="mine.toml")
    for name in ("z", "pt", "z_err", "truth"):
        assert_close(events[name], toy[name], 1e-6)
    assert "--force" in cli("inspect", path, "-o", "mine.toml", status=2).err
    known = DATA / "ttbar_mu200.root"
    cli("inspect", known, "--cut", "track_pt > 2", "-o", "flat.toml")
    expected = zvertex.read(known, cut="track_pt > 2")
    assert zvertex.read(known, layout="flat.toml").tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('zerr = "a"', "unknown key 'zerr'. Did you mean 'z_err'"),
        ('lenght_unit = "cm"', "Did you mean 'length_unit'"),
        ("z = trk_z", 'line 1.*like z = "trk_z"'),
        ("z = “trk_z”", "straight quotes"),
        ("z = 3", "z must be text"),
        ('[layout]\nz = "a"', "no sections"),
        ('layout = "mine.toml"', "Unknown layout"),
        ('length_unit = "inch"', "Choose from: mm"),
        ("", "empty"),
    ],
)
def test_mistakes(path, text, message):
    Path("mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(zvertex.ZvertexError, match=f"mine.toml: .*{message}"):
        zvertex.read(path, layout="mine.toml")


def test_a_legacy_code_page_in_a_value_is_not_guessed(path):
    Path("mine.toml").write_text('z = "é"', encoding="cp1252")
    with pytest.raises(zvertex.DataError, match="Save it as UTF-8"):
        zvertex.read(path, layout="mine.toml")


def test_inspect_does_not_confirm_a_unit_that_nobody_gave(toy, cli):
    path = write_tree("cm.root", {"TrkZ0": toy.z / 10, "TrkPt": toy.pt})
    given = ["--z", "TrkZ0", "--pt", "TrkPt"]
    cli("inspect", path, *given, "-o", "assumed.toml")
    with pytest.warns(zvertex.ZvertexWarning, match="looks like cm"):
        zvertex.read(path, layout="assumed.toml")
    cli("inspect", path, "-o", "guessed.toml")
    assert '\nlength_unit = "cm"  # a guess' in Path("guessed.toml").read_text()
    cli("inspect", path, *given, "--length-unit", "cm", "-o", "given.toml")
    assert '\nlength_unit = "cm"\n' in Path("given.toml").read_text()


def test_any_quantity_may_be_a_plain_number():
    Path("l.toml").write_text("truth = 0\nz_err = 0.1\nweight = -2\npt = 1")
    events = zvertex.read(DATA / "ttbar_mu20.root", layout="l.toml", charge=-1)
    for name, value in {"truth": 0, "z_err": 0.1, "weight": -2, "pt": 1, "charge": -1}.items():
        assert set(ak.ravel(events[name]).tolist()) == {value}
