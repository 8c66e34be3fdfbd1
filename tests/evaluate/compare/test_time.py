import awkward as ak
import numpy as np
import pytest
from collisions import core
from matplotlib.figure import Figure

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
OWN = "own_vertex_z"


@pytest.fixture(scope="module")
def events():
    random, records = np.random.default_rng(0), []
    for _ in range(150):
        z, t = random.normal(0, [[2], [0.2]], (2, random.integers(1, 20)))
        seen = random.permutation(len(z))[: len(z) - random.integers(0, 3)]
        own_z, own_t = np.array([z, t])[:, seen] + random.normal(0, [[0.2], [0.05]], (2, len(seen)))
        own_t[random.random(len(seen)) < 0.2] = np.nan
        lists = {"true_vertex_z": z, "true_vertex_t": t, OWN: own_z, "own_vertex_t": own_t}
        records.append(lists | {"z": z, "pt": np.ones(len(z)), "truth": z[0]})
    return ak.Array(records)


def plain_differences(event, in_z, in_t):
    """In z and t, of each pair."""
    gaps, pairs = [], {}
    for i, (z, t) in enumerate(zip(event[OWN], event["own_vertex_t"], strict=True)):
        for j, true in enumerate(zip(event["true_vertex_z"], event["true_vertex_t"], strict=True)):
            dz, dt = z - true[0], t - true[1]
            parts = abs(dz) / in_z, np.nan_to_num(abs(dt) / (in_t or np.inf))
            gaps += [(np.hypot(*parts), i, j, dz, dt)] * int(max(parts) < 1)
    for _, i, j, *differences in sorted(gaps):
        if all(i != mine and j != true for mine, true in pairs):
            pairs[i, j] = differences
    return list(pairs.values())


@pytest.mark.parametrize("windows", [(0.3, None), (0.3, 0.1), (0.8, 0.05)])
def test_pairs_and_their_times_are_the_plain_ones(events, windows):
    dz, dt = np.array([d for e in events.tolist() for d in plain_differences(e, *windows)]).T
    options = dict(zip(("vertex_window", "time_window"), windows, strict=True))
    found = zvertex.compare(events, methods=["fsmw"], chunk_size=40, **options)
    scores, times = found.vertex_scores[OWN], found.vertex_time_scores[OWN]
    assert scores.efficiency == len(dz) / ak.count(events.true_vertex_z)
    assert scores.core_resolution == pytest.approx(core(dz), rel=1e-5)
    timed = dt[np.isfinite(dt)]
    assert (times.timed, times.within_60_ps) == (len(timed) / len(dt), np.mean(abs(timed) <= 0.06))
    assert times.core_resolution == pytest.approx(core(timed), abs=2e-5)


def test_pairing_in_time_needs_true_times_that_fit(events):
    with pytest.raises(zvertex.DataError, match="needs true_vertex_t"):
        zvertex.compare(ak.without_field(events, "true_vertex_t"), time_window=0.1)
    short = ak.with_field(events, events.true_vertex_t[:, 1:], "true_vertex_t")
    with pytest.raises(zvertex.DataError, match="of true_vertex_t"):
        zvertex.compare(short, methods=["fsmw"], time_window=0.1)
    with pytest.warns(zvertex.ZvertexWarning, match="true_vertex_t is ignored"):
        assert not zvertex.compare(short, methods=["fsmw"]).vertex_time_scores


def test_the_event_plot_shows_z_against_t():
    ax = zvertex.plot.event(
        [1.0, 2.0, 3.0],
        [1.0, 1.0, 1.0],
        t=[0.1, -0.2, np.nan],
        vertices={"mine": [1.5]},
        vertex_t={"mine": [0.05]},
        ax=Figure().add_subplot(),
    )
    *timed, (z, strip) = ax.collections[0].get_offsets().tolist()
    assert (timed, z) == ([[1, 0.1], [2, -0.2]], 3)
    assert ax.get_ylim()[0] < strip < -0.2
    assert ax.lines[0].get_xydata().tolist() == [[1.5, 0.05]]
