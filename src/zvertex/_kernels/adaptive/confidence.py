"""From the candidates' scores to the probability that each is within the window of the signal."""

import math
from typing import NamedTuple

import numpy as np

from zvertex._jit import inlined_step, step
from zvertex._kernels.adaptive.features import FEATURES, N_FEATURES
from zvertex._kernels.adaptive.tracks import Pool
from zvertex._types import Doubles


class Detector(NamedTuple):
    """What an event's tracks show of the detector and the beam, in logarithms."""

    pt: float
    variance: float
    spread: float
    hard_share: float


# The calibration sees a candidate's features, then the detector, then the candidate's score, its
# lag behind the winner and the logarithm of its z error.
N_INPUTS = N_FEATURES + len(Detector._fields) + 3
N_UNITS = 16
_TRACKS = FEATURES.index("tracks")
T_SCALE = 0.91  # gives Student's t with four degrees of freedom the quartiles of a unit Gaussian
_SAMPLED_TRACKS = 32  # few enough for their product to fit a float64
_HARD_PT = 10.0  # GeV; in pile-up, harder tracks are mostly fakes


@step
def describe_detector(pool: Pool, n: int) -> Detector:
    if n == 0:
        return Detector(0.0, 0.0, 0.0, 0.0)
    pt = variance = 1.0
    for i in range(_SAMPLED_TRACKS):
        row = (2 * i + 1) * n // (2 * _SAMPLED_TRACKS)
        pt *= min(max(pool.pt[row], 0.01), _HARD_PT)
        variance *= min(max(pool.variances[row], 1e-6), 1e4)
    n_hard = 0
    for i in range(n):
        n_hard += pool.pt[i] > _HARD_PT
    return Detector(
        math.log(pt) / _SAMPLED_TRACKS,
        math.log(variance) / _SAMPLED_TRACKS,
        math.log(1 + min(pool.z[n - 1 - n // 10] - pool.z[n // 10], 1e4)),
        math.log((n_hard + 0.5) / n),
    )


@step
def calibrate(inputs: Doubles, weights: Doubles, units: Doubles) -> tuple[float, float]:
    """What to add to a score, and the factor for a z error.

    `weights` has the least and the greatest value of each input, then two layers as
    [input, unit], each with the bias as its last input. Both limits keep it from extrapolating.
    """
    if inputs[_TRACKS] > weights[N_INPUTS + _TRACKS]:  # it has seen no heavy ions
        return 0.0, 1.0
    first = weights[2 * N_INPUTS :]
    second = first[(N_INPUTS + 1) * N_UNITS :]
    for unit in range(N_UNITS):
        units[unit] = first[N_INPUTS * N_UNITS + unit]
    for i in range(N_INPUTS):
        value, row = min(max(inputs[i], weights[i]), weights[N_INPUTS + i]), first[i * N_UNITS :]
        for unit in range(N_UNITS):
            units[unit] += value * row[unit]
    shift, widening = second[2 * N_UNITS], second[2 * N_UNITS + 1]
    for unit in range(N_UNITS):
        active = units[unit] / (1 + abs(units[unit]))
        shift += active * second[2 * unit]
        widening += active * second[2 * unit + 1]
    return shift, math.exp(widening)


@inlined_step
def _below(t: float) -> float:
    """The distribution function of Student's t with four degrees of freedom, less a half."""
    t = min(max(t, -1e9), 1e9)
    u = t / math.sqrt(4 + t * t)
    return u * (0.75 - 0.25 * u * u)


@inlined_step
def _within(window: float, distance: float, error: float) -> float:
    """The chance that a vertex fitted at `distance` from a point is truly within `window` of it."""
    scale = 1 / (T_SCALE * error)
    return _below((window - distance) * scale) + _below((window + distance) * scale)


@step
def confidence_at(
    place: float, z: Doubles, errors: Doubles, chances: Doubles, window: float
) -> float:
    """A candidate is right also when the signal is a neighbour within the window."""
    total = 0.0
    for i in range(len(z)):
        total += chances[i] * _within(window, abs(z[i] - place), errors[i])
    return min(max(total, 0.0), 1.0)


@step
def to_chances(scores: Doubles, errors: Doubles, tuned_window: float) -> None:
    """Replace log odds against "none of them" by each one's chance of being the signal.

    A tuned score has learnt how often a fit misses `tuned_window`, which must not count twice.
    """
    top = 0.0
    for score in scores:
        top = max(top, score)
    total = math.exp(-top)
    for i in range(len(scores)):
        scores[i] = math.exp(scores[i] - top)
        total += scores[i]
    for i in range(len(scores)):
        scores[i] /= total
        if tuned_window < np.inf:
            scores[i] /= max(_within(tuned_window, 0.0, errors[i]), 1e-12)
