import pickle

import numpy as np
import pytest
from helpers import DATA

import zvertex


def test_all_vertices_of_one_event_are_those_of_find_all():
    events = zvertex.read(DATA / "vbfhinv_mu60.root", entries=":3")
    names = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err")
    finder = zvertex.compile_finder("multivertex", all_vertices=True)
    assert pickle.loads(pickle.dumps(finder)) is finder

    for event, n_tracks in zip(events, (None, 40, 0), strict=True):
        tracks = {name: event[name].to_numpy()[:n_tracks] for name in names}
        expected = zvertex.find_all(**tracks, origin_x=0.5)
        found = finder(**tracks, origin_x=0.5)
        np.testing.assert_equal(found.z, expected.z)
        assert found.track_vertex.tolist() == expected.track_vertex.tolist()
        assert list(found.vertices.dtype.names) == expected.vertices.fields
        for name in expected.vertices.fields:
            np.testing.assert_equal(found.vertices[name], expected.vertices[name].to_numpy())
    with pytest.raises(zvertex.UsageError, match="Only the multivertex"):
        zvertex.compile_finder("fsmw", all_vertices=True)
