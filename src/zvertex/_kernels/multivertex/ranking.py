"""Each vertex's probability of being the signal."""

import math

import numpy as np

from zvertex._kernels.jit import inlined_step, step
from zvertex._kernels.multivertex.functions import exp, log
from zvertex._kernels.multivertex.lanes import (
    LANES,
    Lanes,
    counting_from,
    greater,
    greatest,
    lesser,
    load,
    spread,
    store,
    total,
    where,
)
from zvertex._kernels.multivertex.network import UNIT_GROUP, Networks, evaluate
from zvertex._kernels.multivertex.tables import Event, Settings, V
from zvertex._types import Array

N_KINDS = UNIT_GROUP  # of signal, each with one of the network's outputs
_BLENDING = 4.0  # on the variance of a vertex, which may hold an unresolved neighbour
_WRONG_HINTS = 0.01  # the share of hints taken to say nothing


@inlined_step
def tier_of(event: Event) -> int:
    return int(event.has_angles) + int(event.has_angles and event.has_d0)


@step
def rank(
    features: Array,
    event: Event,
    settings: Settings,
    networks: Networks,
    hint_z: float,
    hint_z_err: float,
    units: Array,
    vertices: Array,
    m: int,
) -> int:
    """Set the scores, which are log odds against "none of them", and return the best vertex."""
    has_hint = abs(hint_z) < np.inf and 0 < hint_z_err < np.inf
    tops, length2 = spread(0.0), settings.beam_length**2
    for k in range(0, m, LANES):
        evaluate(networks, tier_of(event), features, k, units)
        score = _either(units)
        if has_hint:
            # The hint's density if this is the signal, over its usual density along the beam.
            own = _BLENDING / load(vertices, V.information, k) + 0.01
            variance = lesser(own + hint_z_err**2, 1e12)
            distance = lesser(greater(load(vertices, V.z, k) - hint_z, -1e9), 1e9)
            gain = log(1.0 + length2 / variance) - distance * distance / variance
            score += log(_WRONG_HINTS + exp(0.5 * (gain + length2 / (length2 + variance))))
        score = where(counting_from(k) < m, score, -np.inf)
        store(vertices, V.score, k, score)
        tops = greater(score, tops)
    top, odds = greatest(tops), spread(0.0)
    for k in range(0, m, LANES):
        store(vertices, V.signal_probability, k, exp(load(vertices, V.score, k) - top))
        odds += load(vertices, V.signal_probability, k)
    scale = 1 / (total(odds) + math.exp(-top))
    best = 0
    for k in range(m):
        vertices[V.signal_probability, k] *= scale
        if vertices[V.score, k] > vertices[V.score, best]:
            best = k
    return best


@step
def _either(units: Array) -> Lanes:
    """The log odds of being a signal of any kind, from those of each kind."""
    top, odds = load(units, 0, 0), spread(0.0)
    for kind in range(1, N_KINDS):
        top = greater(load(units, kind, 0), top)
    for kind in range(N_KINDS):
        odds += exp(load(units, kind, 0) - top)
    return top + log(odds)


@step
def confidence_in(event: Event, vertices: Array, m: int, signal: int, window: float) -> float:
    """The choice is right also when the signal is a neighbour within the window."""
    confidence = 0.0
    for k in range(m):
        is_near = abs(vertices[V.z, k] - vertices[V.z, signal]) <= window
        confidence += vertices[V.signal_probability, k] * is_near
    if event.coarseness > 1:  # the right vertex may then be measured outside the window
        variance = (_BLENDING if m > 1 else 1.0) / vertices[V.information, signal]
        confidence *= math.erf(window / math.sqrt(2 * variance))
    return min(confidence, 1.0)
