"""Choose between two vettings, and the `min_odds` that gives a spurious rate."""

from typing import Any, NamedTuple

import numpy as np

from zvertex._evaluate.scores.efficiency import Shares
from zvertex._evaluate.scores.pairing import FOUND, PAIRED, SPURIOUS, TRUE
from zvertex._evaluate.scores.weights import ratio
from zvertex._types import Array, Doubles

ODDS = (0.01, 0.1, 0.3, 1.0, 2.0, 4.0, 10.0, 30.0, 100.0, 1000.0)
_SLACK = 1.02  # of a spurious rate, for rounding


class Point(NamedTuple):
    min_odds: float
    counts: Doubles  # [event, TRUE to SPURIOUS]
    spurious_rate: float

    def reaches(self, rate: float) -> bool:
        return self.spurious_rate <= _SLACK * rate


def is_gain(gains: Doubles, weights: Doubles, sigmas: float = 1.0) -> bool:
    """Whether the sum of each event's gain stands out from what chance would give."""
    return bool((weights * gains).sum() > sigmas * np.sqrt(((weights * gains) ** 2).sum()))


def point(min_odds: float, counts: Array, weights: Doubles) -> Point:
    sums = np.einsum("ek,e->k", counts, weights)
    return Point(min_odds, counts, float(np.nan_to_num(ratio(sums[SPURIOUS], sums[FOUND]))))


def at_rate(rate: float, counts: Array, weights: Doubles) -> Point:
    """From counts[event, place in ODDS, kind]. Beyond the ends, the nearest there is."""
    points = [point(odds, counts[:, place], weights) for place, odds in enumerate(ODDS)]
    low = next((k for k, each in enumerate(points) if each.spurious_rate <= rate), None)
    if not low:
        return points[0] if low == 0 else min(points, key=lambda each: each.spurious_rate)
    loose, tight = points[low - 1], points[low]
    way = (loose.spurious_rate - rate) / (loose.spurious_rate - tight.spurious_rate)
    odds = float(f"{loose.min_odds ** (1 - way) * tight.min_odds**way:.3g}")
    return Point(odds, (1 - way) * loose.counts + way * tight.counts, rate)


def is_better(new: Point, old: Point, rate: float, weights: Doubles) -> bool:
    if not (new.reaches(rate) and old.reaches(rate)):
        return new.spurious_rate < old.spurious_rate
    return is_gain(new.counts[:, PAIRED] - old.counts[:, PAIRED], weights)


def summary(counts: Array, weights: Doubles) -> dict[str, Any]:
    shares = Shares(("efficiency", "spurious_rate"))
    shares.add(counts[:, [[PAIRED, TRUE], [SPURIOUS, FOUND]]], weights)
    return {name: round(value, 6) for name, value in shares.values().items()} | {
        "n_events": int(counts.any(axis=1).sum()),
        "n_found": int(counts[:, FOUND].sum()),
    }
