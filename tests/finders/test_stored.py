"""A tuned file knows which of the package's networks it followed."""

import copy
import json
from pathlib import Path

import pytest

import zvertex
from zvertex._evaluate.tune.tune import Tuning
from zvertex._finders.multivertex import networks

pytestmark = pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
OWN, FOLLOWED, *_ = networks.RANKING.tiers


def save_tuned():
    settings = {"ranking": {OWN: networks._defaults()["ranking"][OWN]}}
    Tuning({"multivertex": settings}, {"multivertex": {"window": 1.0}}).save("s.json")
    return json.loads(Path("s.json").read_text())


def retrain(monkeypatch, tier):
    shipped = copy.deepcopy(networks._defaults())
    shipped["ranking"][tier]["outputs"][0][0] += 0.001
    monkeypatch.setattr(networks, "_defaults", lambda: shipped)


def test_only_a_followed_network_that_changed_is_named(monkeypatch):
    recorded = save_tuned()["tuning"]["multivertex"]["package_networks"]
    assert set(recorded["ranking"]) == set(networks.RANKING.tiers) - {OWN}
    assert set(recorded["vetting"]) == set(networks.VETTING.tiers)
    retrain(monkeypatch, OWN)
    zvertex.Config.load("s.json")
    retrain(monkeypatch, FOLLOWED)
    with pytest.warns(zvertex.ZvertexWarning, match=rf"s\.json: .*\(ranking\.{FOLLOWED}\)"):
        zvertex.Config.load("s.json").save("again.json")
    with pytest.warns(zvertex.ZvertexWarning, match="Tune it again"):
        zvertex.Config.load("again.json")


def test_a_file_without_digests_is_held_against_the_first_release(monkeypatch):
    document = save_tuned()
    monkeypatch.setattr(
        networks, "_UNRECORDED", document["tuning"]["multivertex"].pop("package_networks")
    )
    Path("old.json").write_text(json.dumps(document))
    assert zvertex.Config.load("old.json").methods == document["methods"]
    retrain(monkeypatch, FOLLOWED)
    with pytest.warns(zvertex.ZvertexWarning, match="other networks"):
        zvertex.Config.load("old.json")


def test_settings_that_were_never_tuned_follow_quietly(monkeypatch):
    zvertex.Config({"multivertex": {}}).save("s.json")
    retrain(monkeypatch, FOLLOWED)
    assert zvertex.Config.load("s.json").settings("multivertex")["ranking"] == {}
