import re

import numpy as np
import pytest
from helpers import assert_close, flat, write_tree

import zvertex


def test_units_and_problems_about_them(toy):
    path = write_tree("in.root", {"z": toy.z / 10, "pt": toy.pt * 1000, "t": toy.truth})
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read(path, z="z", pt="pt", truth="t")
    for warning, words in zip(caught, ["like MeV", "like cm", "units seem to differ"], strict=True):
        assert words in str(warning.message)
    events = zvertex.read(path, z="z", pt="pt", length_unit="cm", momentum_unit="mev")
    assert_close(events.z, toy.z, 1e-6)
    assert_close(events.pt, toy.pt, 1e-6)


@pytest.mark.parametrize(
    ("branch", "change", "words"),
    [
        ("track_z", lambda z: z / 10, "looks like cm"),
        ("track_z_err", lambda error: error * 1000, "smaller unit"),
        ("true_z", lambda z: np.where(np.arange(60) == 4, -999.0, z), "-999 mm"),
    ],
)
def test_problems_name_every_file_at_any_chunk_size(path, toy, branch, change, words):
    odd = [write_tree(f"{i}.root", flat(toy) | {branch: change(flat(toy)[branch])}) for i in "ab"]
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read([path, *odd], chunk_size=2)
    assert re.match(f"a.root: .*{words}", str(caught[0].message))
    assert "also in b.root" in str(caught[-1].message)
