from collections import Counter
from dataclasses import asdict

import awkward as ak
import numpy as np
import pytest
from helpers import write_tree

import zvertex

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.fixture(scope="module")
def events():
    """Crowded, with errors so understated that vertices split, and with clumps of fakes."""
    random, records = np.random.default_rng(0), []
    for _ in range(120):
        true = random.normal(0, 4, random.integers(1, 14))
        places = np.repeat(np.arange(len(true)), random.integers(0, 12, len(true)))
        z = true[places] + random.normal(0, random.choice([0.05, 0.15], len(true))[places])
        labels = np.where(
            random.random(len(z)) < random.choice([0, 0.6], len(true))[places], -1, places
        )
        pt = 1 + random.exponential(np.where(places == 0, 4, 1))
        order = random.permutation(len(true))  # the signal need not be listed first
        labels = np.where(labels < 0, -1, np.argsort(order)[labels])
        tracks = {"z": z, "pt": pt, "z_err": z * 0 + 0.05, "true_track_vertex": labels}
        records.append(tracks | {"truth": true[0], "true_vertex_z": true[order]})
    return ak.Array(records)


def plain_classes(event, found):
    labels, true, counts = event["true_track_vertex"], event["true_vertex_z"], Counter()
    vertices = found["vertices"]
    origins = [
        Counter(k for k, owner in zip(labels, found["track_vertex"], strict=True) if owner == i)
        for i in range(len(vertices))
    ]
    taken = set()
    for i in sorted(range(len(vertices)), key=lambda i: -vertices[i]["sum_pt2"]):
        main = max(range(len(true)), key=origins[i].__getitem__)
        if origins[i][main] == 0 or origins[i][-1] > origins[i][main]:
            counts["fake"] += 1
        elif main in taken:
            counts["split"] += 1
        else:
            counts["clean" if 10 * origins[i][main] >= 7 * origins[i].total() else "merged"] += 1
            taken.add(main)
    wanted = {k for k in range(len(true)) if labels.count(k) >= 2}
    near = [
        [k for k, z in enumerate(true) if abs(z - vertex["z"]) < min(1, 3 * vertex["z_err"])]
        for vertex in vertices
    ]
    for origin, partners in zip(origins, near, strict=True):
        best = max(partners, key=origin.__getitem__, default=None)
        counts["cms_fake"] += not partners
        counts["cms_merged"] += len(partners) > 1
        counts["cms_duplicate"] += sum(best in others for others in near) > 1
    return counts + Counter(found=len(vertices), wanted=len(wanted), met=len(wanted & taken))


@pytest.mark.parametrize("error_scale", [1, 3])  # large errors give CMS' duplicates
def test_classes_are_the_plain_ones(events, error_scale):
    config = {"multivertex": {"error_scale": error_scale}}
    found = zvertex.find_all(events.z, events.pt, events.z_err, config=config)
    counts = sum(map(plain_classes, events.tolist(), found.tolist()), Counter())
    scores = zvertex.compare(
        events, methods=["multivertex"], config=config, chunk_size=17
    ).vertex_classes
    shares = {k: v for k, v in asdict(scores["multivertex"]).items() if "error" not in k}
    assert shares.pop("efficiency") == counts["met"] / counts["wanted"]
    assert shares == {name: counts[name] / counts["found"] for name in shares}
    assert error_scale == 1 or min(shares.values()) > 0


@pytest.mark.parametrize("method", ["multivertex", "adaptive"])
def test_the_signals_tracks_are_scored_as_by_plain_sums(events, method):
    arrays = events.z, events.pt, events.z_err
    if method == "multivertex":
        given = (found := zvertex.find_all(*arrays)).track_vertex == 0
    else:
        given = (found := zvertex.find(*arrays, association=True)).association > 0.5
    true = events.true_track_vertex == ak.argmax(events.true_vertex_z == events.truth, axis=1)
    right = abs(found.z - events.truth) <= 1
    given, true, pt = given[right], true[right], events.pt[right]
    scores = zvertex.compare(events, methods=[method]).track_scores[method]
    for name, whole in (("purity", given), ("efficiency", true)):
        assert getattr(scores, name) == ak.sum(given & true) / ak.sum(whole)
        part, total = (ak.sum(pt[kept], axis=1) for kept in (given & true, whole))
        expected = ak.mean(part[total > 0] / total[total > 0])
        assert getattr(scores, f"pt_{name}") == pytest.approx(expected)


def as_branches(events):
    tracks = {f"track_{name}": events[name] for name in ("z", "pt", "z_err")}
    truth = {"true_z": events.truth, "true_vertex_z": events.true_vertex_z}
    return tracks | truth | {"track_vertex": events.true_track_vertex}


def test_a_cut_takes_the_labels_along(events):
    path, cut = write_tree("in.root", as_branches(events)), events[:]
    for name in ("z", "pt", "z_err", "true_track_vertex"):
        cut[name] = events[name][events.pt > 1.3]
    from_file = zvertex.compare(path, methods=["multivertex"], cut="track_pt > 1.3")
    assert from_file.vertex_classes == zvertex.compare(cut, methods=["multivertex"]).vertex_classes
    assert "by tracks" in repr(from_file)


def test_a_finders_own_track_vertex_is_not_taken_for_truth(events):
    branches = as_branches(events)
    branches["track_vertex"] = zvertex.find_all(events.z, events.pt, events.z_err).track_vertex
    branches["track_vertex"] = np.minimum(
        branches["track_vertex"], ak.num(events.true_vertex_z) - 1
    )
    for labels, reason in (
        (branches["track_vertex"], "nearer to the next vertex"),
        (events.true_track_vertex + 1, "no place in true_vertex_z"),
    ):
        path = write_tree("in.root", branches | {"track_vertex": labels})
        with pytest.warns(zvertex.ZvertexWarning, match=reason):
            found = zvertex.compare(path, methods=["multivertex"])
        assert not found.vertex_classes | found.track_scores
    of_other_tracks = branches | {"track_vertex": labels[:, :1]}
    del branches["true_vertex_z"]
    for each in (branches, of_other_tracks):
        assert "true_track_vertex" not in zvertex.read(write_tree("in.root", each)).fields
    with pytest.raises(zvertex.DataError, match="true_track_vertex"):
        zvertex.compare(ak.with_field(events, labels[:, :1], "true_track_vertex"))
