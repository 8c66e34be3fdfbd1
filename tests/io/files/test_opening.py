import pytest
import uproot
from helpers import flat, write_tree

import zvertex


def test_the_last_cycle_is_the_default(toy):
    path = write_tree("in.root", flat(toy[:10]))
    write_tree(path, flat(toy), mode=uproot.update)
    assert len(zvertex.read(path)) == len(toy)
    assert len(zvertex.read(path, tree="events;1")) == 10
    with pytest.raises(zvertex.DataError, match="no cycle 'events;7'"):
        zvertex.read(path, tree="events;7")
