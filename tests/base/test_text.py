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
