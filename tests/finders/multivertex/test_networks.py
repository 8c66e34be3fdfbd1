import json

import numpy as np
import pytest
from collisions import sample, tracks
from helpers import EXPECTED, as_lists
from scipy.special import logsumexp

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._evaluate.learners.perceptron import outputs
from zvertex._finders.multivertex.networks import DEFAULTS_FILE, RANKING
from zvertex._finders.multivertex.run import run

BY_SUM_PT2 = {
    "inputs": {"sum_pt2": [1], "bias": [0]},
    "hidden": [[1], [0]],
    "outputs": [[1] * 8, [0] * 8],
}


def test_the_kernel_computes_the_network_that_the_learner_does():
    given = tracks(sample()[3])
    found = zvertex.find_all(**given)
    settings = zvertex.Config().settings("multivertex")
    rows = run(tracks_of(**given)[0], settings, ["ranking_features"]).out.ranking_features
    odds = np.exp(logsumexp(outputs(RANKING.layers({}, "d0"), rows[:, 1:]), axis=1))
    expected = np.sort(odds / (1 + odds.sum()))[::-1]
    np.testing.assert_allclose(found.vertices.signal_probability[:5], expected[:5], rtol=1e-3)


def test_a_network_in_the_settings_replaces_its_tier_only():
    zvertex.Config({"multivertex": {"ranking": {"d0": BY_SUM_PT2}}}).save("own.json")
    events = sample()[:100]
    found = zvertex.find_all(**tracks(events), config="own.json")
    hardest = np.array([np.argmax(sums) for sums in found.vertices.sum_pt2.tolist()])
    assert np.mean(hardest == 0) > 0.95
    assert found.z.tolist() != zvertex.find_all(**tracks(events)).z.tolist()
    lowest = zvertex.find_all(events.z, events.pt, config="own.json")
    assert as_lists(lowest) == as_lists(zvertex.find_all(events.z, events.pt))


@pytest.mark.parametrize(
    ("ranking", "message"),
    [
        (3, "must map tiers"),
        ({"3d": BY_SUM_PT2}, "tier"),
        ({"z": {"inputs": {}}}, "exactly inputs, hidden, outputs"),
        ({"z": BY_SUM_PT2 | {"inputs": {"sum_pt2": [1]}}}, "bias"),
        ({"z": BY_SUM_PT2 | {"inputs": {"jet1": [1], "bias": [0]}}}, "jet1"),
        ({"z": BY_SUM_PT2 | {"hidden": [[1], [0, 1]]}}, "unequal length"),
        ({"z": BY_SUM_PT2 | {"hidden": [[1], [np.nan]]}}, "rows of numbers"),
        ({"z": BY_SUM_PT2 | {"hidden": [["1"], ["0"]]}}, "rows of numbers"),
        ({"z": BY_SUM_PT2 | {"hidden": [[1]]}}, "one more row"),
        ({"z": BY_SUM_PT2 | {"outputs": [[1], [0]]}}, "8 outputs"),
    ],
)
def test_a_damaged_network_is_refused(ranking, message):
    with pytest.raises(zvertex.UsageError, match=message):
        zvertex.Config({"multivertex": {"ranking": ranking}})


@pytest.mark.parametrize("release", ["first", "this"])
def test_a_network_that_lacks_one_of_its_inputs_is_refused(release):
    first = json.loads((EXPECTED / "settings_v1_networks.json").read_text())["methods"][
        "multivertex"
    ]
    network = (first if release == "first" else json.loads(DEFAULTS_FILE.read_text()))["ranking"]
    del network["d0"]["inputs"]["sum_pt"]
    with pytest.raises(zvertex.UsageError, match="lacks sum_pt"):
        zvertex.Config({"multivertex": {"ranking": network}})


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
def test_networks_of_the_first_release_do_as_well_as_they_did():
    """Release 0.1.0 found 76.8% of these signals, and 92.8% of the vertices with 0.71% spurious."""
    config = EXPECTED / "settings_v1_networks.json"
    scores = zvertex.compare(sample(), methods=["multivertex"], config=config)
    assert scores.scores["multivertex"].efficiency > 0.765
    assert scores.vertex_scores["multivertex"].efficiency > 0.925
    assert scores.vertex_scores["multivertex"].spurious_rate < 0.008
