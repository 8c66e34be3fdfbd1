"""How well a method's own `z_err` and `confidence` hold, from sums of a fixed size."""

import numpy as np

from zvertex._evaluate.scores.core_width import FineBins
from zvertex._evaluate.scores.efficiency import EfficiencySums
from zvertex._evaluate.scores.signal import is_right
from zvertex._types import Doubles

PULL_REACH = 10.0
N_CONFIDENCE_BINS = 10


class Pulls:
    """Of the right vertices."""

    def __init__(self, window: float) -> None:
        self._window = max(window, 1.0)  # one narrower than the resolution would cut into them
        self.bins = FineBins(PULL_REACH, 40_000)

    def add(self, residuals: Doubles, errors: Doubles, weights: Doubles) -> None:
        kept = (errors > 0) & (errors < np.inf) & is_right(residuals, self._window)
        self.bins.add(residuals[kept] / errors[kept], weights[kept])


class ConfidenceBins:
    """By bin of confidence, the share of vertices within `window`, and their mean confidence."""

    def __init__(self, window: float) -> None:
        self.window = window
        self.right, self.claimed = (
            EfficiencySums(N_CONFIDENCE_BINS),
            EfficiencySums(N_CONFIDENCE_BINS),
        )

    def add(self, residuals: Doubles, confidence: Doubles, weights: Doubles) -> None:
        kept = np.isfinite(residuals) & np.isfinite(confidence)
        claimed, ones = confidence[kept], np.ones(np.count_nonzero(kept))
        bins = np.clip(claimed * N_CONFIDENCE_BINS, 0, N_CONFIDENCE_BINS - 1).astype(np.int64)
        self.right.add(bins, is_right(residuals[kept], self.window), ones, weights[kept])
        self.claimed.add(bins, claimed, ones, weights[kept])
