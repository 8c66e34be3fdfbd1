import numpy as np
import pytest
from helpers import flat, write_tree

import zvertex
from zvertex._arrays.events import ARRAYS
from zvertex._arrays.tracks import tracks_of
from zvertex._sanity.angles import theta_as_eta


def problem(values):
    return theta_as_eta(tracks_of(z=values * 0, pt=values * 0 + 1, eta=values)[0], ARRAYS)


@pytest.mark.parametrize("acceptance", [(-0.9, 0.9), (-2.5, 2.5), (-4, 4), (2, 5), (1.5, 3)])
def test_theta_is_told_from_eta(acceptance):
    eta = np.random.default_rng(0).uniform(*acceptance, 500)
    theta = 2 * np.arctan(np.exp(-eta))
    theta[::50] = -999
    assert problem(eta) is None
    assert "tan(theta / 2)" in problem(theta).text
    assert "degrees" in problem(np.degrees(theta)).text


def test_one_hemisphere_is_not_theta():
    assert problem(np.random.default_rng(0).uniform(0, 3, 5000)) is None


def test_the_remedy_for_a_file_works(toy, cli):
    path = write_tree("in.root", flat(toy) | {"theta": 2 * np.arctan(np.exp(np.sin(toy.z * 99)))})
    command = ("find", path, "-o", "out.root", "--force", "--method", "multivertex", "--eta")
    assert "--eta '-log(tan(theta / 2))'" in cli(*command, "theta").err
    assert "polar angle" not in cli(*command, "-log(tan(theta / 2))").err
    with pytest.warns(zvertex.ZvertexWarning, match="polar angle"):
        zvertex.find(toy.z, toy.pt, eta=1.6 + np.sin(toy.z * 99), method="multivertex")
