import awkward as ak
import numpy as np
import pytest
from collisions import QUANTITIES, collision, core, overlaid

import zvertex


def plain_fit(t, beam, width):
    """The manual's fit of a lone vertex, in float64 with whole matrices, to convergence."""
    cos, sin, sinh = np.cos(t["phi"]), np.sin(t["phi"]), np.sinh(t["eta"])
    design = np.moveaxis([[-sin, cos, 0 * cos], [-cos * sinh, -sin * sinh, 1 + 0 * cos]], 2, 0)
    measured = np.column_stack([t["d0"], t["z"]]) - design @ [*beam, 0]
    covariance = [[t["d0_err"] ** 2, t["cov_d0_z0"]], [t["cov_d0_z0"], t["z_err"] ** 2 + 0.003**2]]
    inverse = np.linalg.inv(np.moveaxis(covariance, 2, 0))
    significance = measured[:, 0] / np.hypot(t["d0_err"], width)
    primary = 1 / (1.005 + (significance / 3.5) ** 6)
    prior, vertex = np.diag([width**-2, width**-2, 0]), np.array([0, 0, np.median(measured[:, 1])])
    for done in range(50):
        residuals = measured - design @ vertex
        chi2 = np.einsum("ti,tij,tj->t", residuals, inverse, residuals)
        weights = primary * 9 / (7 + chi2) / (1 + (chi2 / 25) ** 3 * (done > 10))
        weighted = np.einsum("t,tia,tij->taj", weights, design, inverse)
        information = prior + np.einsum("taj,tjb->ab", weighted, design)
        vertex = np.linalg.solve(information, np.einsum("taj,tj->a", weighted, measured))
    return vertex + np.r_[beam, 0], np.sqrt(np.linalg.inv(information)[2, 2])


@pytest.mark.parametrize(
    ("beam", "width", "correlation"),
    [((0, 0), 0.0125, 0), ((0.4, -0.9), 0.0125, 0.6), ((0, 0), 0.05, -0.6)],
)
def test_against_plain_numpy(beam, width, correlation):
    random = np.random.default_rng(1)
    settings = {"beam_width": width, "error_scale": 1, "background": 1e-3}
    for n in (8, 15, 16, 17, 40, 150):
        x, y = random.normal(beam, width / 2)
        t = collision(random, n, random.normal(0, 50), x, y, correlation=correlation)
        t["d0"][0] += 0.5  # a decay product
        t["z"][:2] += [0.3, 4 * t["z_err"][1].clip(max=0.1)]
        found = zvertex.find_all(
            **t, beam_x=beam[0], beam_y=beam[1], config={"multivertex": settings}
        )
        vertex, error = plain_fit(t, beam, width)
        assert [found.x, found.y, found.z] == pytest.approx(vertex, abs=0.05 * error)
        assert found.z_err == pytest.approx(error, rel=0.02)


def test_x_and_y_are_measured_where_the_beam_is_wide():
    random = np.random.default_rng(2)
    truth = random.normal(0, 0.1, (200, 3))
    events = ak.Array([collision(random, 30, z, x, y) for x, y, z in truth])
    found = zvertex.find_all(
        **{name: events[name] for name in QUANTITIES}, config={"multivertex": {"beam_width": 0.1}}
    )
    for axis, true in zip("xyz", truth.T, strict=True):
        assert core(found[axis] - true) < 0.02
    assert core((found.z - truth[:, 2]) / found.z_err) == pytest.approx(1, abs=0.2)


def test_a_close_neighbour_is_split_off_and_does_not_pull():
    random, misses, counts = np.random.default_rng(3), [], []
    for _ in range(100):
        event = overlaid(collision(random, 25, 0.0, hardness=4), collision(random, 25, 0.35))
        found = zvertex.find_all(**event)
        misses.append(found.z)
        counts.append(found.n_vertices)
    assert np.mean(np.equal(counts, 2)) > 0.9
    assert abs(np.median(misses)) < 0.003
