"""An annealed, outlier-resistant mean of track positions."""

import math

from zvertex._kernels.density import gaussian
from zvertex._kernels.jit import relaxed_step, step
from zvertex._types import Doubles

_FIT_CHI2 = 16.0  # where a track's weight in the fit is halved
_TAIL_DOF = 5.0  # Student-t weights: track errors have tails, and B decays add more
MEMBER_CHI2 = 12.0  # where a track is as likely to belong to the vertex as not
# Temperature, and the share of the seed's own variance that still widens every track.
_SCHEDULE = ((4.0, 1.0), (2.0, 0.1), (1.0, 0.0), (1.0, 0.0), (1.0, 0.0))


@step
def soft_cut(chi2: float, at_cut: float) -> float:
    """1 / (1 + exp((chi2 - cut) / 2)), given at_cut = exp(-cut / 2)."""
    likelihood = gaussian(chi2 if chi2 < 300 else 300.0)
    return likelihood / (likelihood + at_cut)


@step
def membership(chi2: float) -> float:
    return soft_cut(chi2, math.exp(-MEMBER_CHI2 / 2))


@step
def fit_vertex(
    z: Doubles, variances: Doubles, seed: float, seed_variance: float
) -> tuple[float, float]:
    """The position and its variance."""
    position, information = seed, 0.0
    for temperature, share in _SCHEDULE:
        at_cut = math.exp(-_FIT_CHI2 / temperature / 2)
        pull, information = _sums(
            z, variances, position, share * seed_variance, temperature, at_cut
        )
        position += pull / information
    return position, 1 / information


@relaxed_step("reassoc")
def _sums(
    z: Doubles, variances: Doubles, position: float, extra: float, temperature: float, at_cut: float
) -> tuple[float, float]:
    pull, information = 0.0, 1e-30
    for i in range(len(z)):
        distance, precision = z[i] - position, 1 / (variances[i] + extra)
        chi2 = distance * distance * precision * (1 / temperature)
        weight = soft_cut(chi2, at_cut) * precision / (1 + chi2 * (1 / _TAIL_DOF))
        pull += weight * distance
        information += weight
    return pull, information
