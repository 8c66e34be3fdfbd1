"""What can be scored without truth: how answers agree, and how halves of a vertex differ."""

import math
from dataclasses import dataclass

import numpy as np

from zvertex._evaluate.scores.core_width import FineBins, core_width, weighted_median
from zvertex._evaluate.scores.signal import is_right, share_of
from zvertex._evaluate.scores.uncertainties import Pulls
from zvertex._evaluate.scores.vertices import VertexScores
from zvertex._evaluate.scores.weights import unless_equal
from zvertex._types import Doubles

_RESOLUTION_REACH, _RESOLUTION_BINS = 5.0, 100_000  # mm, in bins of 0.1 µm


@dataclass(frozen=True)
class Agreement:
    """Of two answers for the signal vertex. It does not say that either is right.

    `agreement` is the share of `n_events`, those in which either has a vertex, where both lie
    within the window of each other. The core (1.4826 MAD) and the median, in mm, are of the first
    z minus the second in those `n_agreeing` events. Each `_error` is one standard error.
    """

    agreement: float
    agreement_error: float
    core_difference: float
    core_difference_error: float
    median_difference: float
    n_events: int
    n_agreeing: int


@dataclass(frozen=True)
class ListAgreement:
    """Of a method's list of all vertices with the experiment's own, paired one to one.

    `agreement` is the paired share of the method's `n_found` vertices, and `own_agreement` that of
    the experiment's `n_own`. The core of the pairs' differences is in mm.
    """

    agreement: float
    agreement_error: float
    own_agreement: float
    own_agreement_error: float
    core_difference: float
    core_difference_error: float
    n_events: int
    n_found: int
    n_own: int

    @staticmethod
    def _of(scores: VertexScores) -> "ListAgreement":
        """From scores for which the experiment's list stood in for the true one."""
        return ListAgreement(
            agreement=1 - scores.spurious_rate,
            agreement_error=scores.spurious_rate_error,
            own_agreement=scores.efficiency,
            own_agreement_error=scores.efficiency_error,
            core_difference=scores.core_resolution,
            core_difference_error=scores.core_resolution_error,
            n_events=scores.n_events,
            n_found=scores.n_found,
            n_own=scores.n_true,
        )


@dataclass(frozen=True)
class Summary:
    """What the data say of one method or reference by itself.

    `n_failed` events got no vertex. A method with `z_err` also runs on two halves of each event's
    tracks. `split_pull_width` is the core of the differences between the signal's halves over
    their error, in `n_split` vertices, and is 1 if `z_err` is right. `split_resolution`, in mm, is
    the core that those differences imply for both halves together.
    """

    n_events: int
    n_failed: int
    seconds_per_event: float
    split_pull_width: float = math.nan
    split_pull_width_error: float = math.nan
    split_resolution: float = math.nan
    split_resolution_error: float = math.nan
    n_split: int = 0


def agreement(first: Doubles, second: Doubles, window: float, weights: Doubles | None) -> Agreement:
    either = np.isfinite(first) | np.isfinite(second)
    with np.errstate(over="ignore", invalid="ignore"):
        differences = (first - second)[either]
    agree, weights = is_right(differences, window), unless_equal(weights)
    weights = None if weights is None else weights[either]
    share, error, *_ = share_of(agree, weights) if len(agree) else (math.nan, math.nan)
    near, median = differences[agree], math.nan
    if weights is None:
        median = float(np.median(near)) if len(near) else median
    elif (weights := weights[agree]).sum() > 0:
        median = weighted_median(near, weights)
    return Agreement(share, error, *core_width(near, weights), median, len(agree), len(near))


class SplitSums:
    def __init__(self) -> None:
        self.pulls, self._n = Pulls(math.inf), 0
        self._residuals = FineBins(_RESOLUTION_REACH, _RESOLUTION_BINS)

    def add(self, pulls: Doubles, errors: Doubles, weights: Doubles) -> None:
        """`errors` are those of both halves together."""
        self._n += len(pulls)
        self.pulls.bins.add(pulls, weights)
        self._residuals.add(pulls * errors, weights)

    def scores(self) -> tuple[float, float, float, float, int]:
        """The last fields of `Summary`."""
        return (*self.pulls.bins.core_width(), *self._residuals.core_width(), self._n)
