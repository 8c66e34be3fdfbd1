"""An annealed, outlier-resistant mean of track positions."""

from zvertex._jit import inlined_step, relaxed_step, step
from zvertex._types import Doubles

_FIT_CHI2 = 16.0  # where a track's weight in the fit is halved
_TAIL_DOF = 5.0  # Student-t weights: track errors have tails, and B decays add more
MEMBER_CHI2 = 12.0  # where a track is as likely to belong to the vertex as not
# Temperature, and the share of the seed's own variance that still widens every track.
_SCHEDULE = ((4.0, 1.0), (2.0, 0.1), (1.0, 0.0), (1.0, 0.0))


@inlined_step
def _falloff(ratio: float) -> float:
    """1 + ratio^8. Its inverse is a soft cut at 1 like the usual Fermi function, without an exp."""
    ratio = ratio if ratio < 1e6 else 1e6
    square = ratio * ratio
    return 1 + (square * square) * (square * square)


@inlined_step
def membership(chi2: float) -> float:
    return 1 / _falloff(chi2 * (1 / MEMBER_CHI2))


@step
def fit_vertex(
    z: Doubles, variances: Doubles, seed: float, seed_variance: float
) -> tuple[float, float]:
    """The position and its variance."""
    position, information = seed, 0.0
    for temperature, share in _SCHEDULE:
        pull, information = _sums(z, variances, position, share * seed_variance, temperature)
        position += pull / information
    return position, 1 / information


@relaxed_step("reassoc")
def _sums(
    z: Doubles, variances: Doubles, position: float, extra: float, temperature: float
) -> tuple[float, float]:
    pull, information = 0.0, 1e-30
    for i in range(len(z)):
        distance, variance = z[i] - position, variances[i] + extra
        chi2 = distance * distance / (variance * temperature)
        weight = 1 / (variance * (1 + chi2 * (1 / _TAIL_DOF)) * _falloff(chi2 * (1 / _FIT_CHI2)))
        pull += weight * distance
        information += weight
    return pull, information
