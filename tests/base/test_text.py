import gzip
from pathlib import Path

import pytest

import zvertex
from zvertex._io.files.sources import expand


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_files_as_people_save_them(encoding, newline):
    def save(name, text):
        Path(name).write_bytes(text.replace("\n", newline).encode(encoding))

    save("list.txt", '\n# files\n  é.root \n\n"b c.root"\n')
    assert expand("@list.txt").files == ["é.root", "b c.root"]
    save("s.json", '\n{"format_version": 1,\n\n"methods": {"fsmw": {"fraction": 0.2}}}\n')
    assert zvertex.Config.load("s.json").settings("fsmw")["fraction"] == 0.2


LAYOUT = 'z = "track_z"\npt = "track_pt"\n'
SETTINGS = '{"format_version": 1, "methods": {"fsmw": {}}, "tuning": {"fsmw": %s}}'
ODD_FILES = {
    "number.toml": (LAYOUT + "beam_x = " + "9" * 400, "too large a number"),
    "digits.toml": (LAYOUT + "beam_x = " + "9" * 5000, "too long a number"),
    "hex.toml": (LAYOUT + "cut = 0x" + "f" * 9000, "must be text"),
    "dots.toml": (LAYOUT + ".".join("a" * 3000) + " = 1", "over 500 dots"),
    "deep.toml": (LAYOUT + "cut = " + "[" * 9000, "nested too deep"),
    "large.toml": (LAYOUT + "#" * 100_000, "may have 0.1 MB"),
    "deep.json": (SETTINGS % ("[" * 900 + "]" * 900), "nested over 50 deep"),
    "deeper.json": ("[" * 100_000, "nested over 50 deep"),
    "digits.json": (SETTINGS % ("9" * 400), "may have 100 digits"),
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_text_past_a_limit_is_refused_by_name(name, path):
    text, cause = ODD_FILES[name]
    Path(name).write_text(text)
    option = {"layout" if name.endswith("toml") else "config": name}
    with pytest.raises(zvertex.ZvertexError, match=f"{name}: .*{cause}"):
        zvertex.find_files(path, "o.root", method="fsmw", **option)


def test_odd_lists_and_packed_files():
    for level in range(30):
        Path(f"{level}.txt").write_text(f"@{level + 1}.txt")
    Path("nul.json").write_text('{"x": ["a\\u0000.root"]}')
    Path("cut.json.gz").write_bytes(gzip.compress(b"{}")[:-4])
    for name, cause in (
        ("@0.txt", "20 deep"),
        ("nul.json", "cannot be"),
        ("cut.json.gz", "damaged"),
    ):
        with pytest.raises(zvertex.DataError, match=cause):
            expand(name)
    Path("packed.toml").write_bytes(gzip.compress(b"#" * 200_000))
    with pytest.raises(zvertex.DataError, match=r"may have 0\.1 MB"):
        zvertex.read("in.root", layout="packed.toml")
