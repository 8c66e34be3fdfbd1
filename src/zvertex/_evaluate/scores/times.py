"""Scores of vertices' times against the true ones."""

from dataclasses import dataclass

import numpy as np

from zvertex._evaluate.scores.core_width import FineBins
from zvertex._evaluate.scores.efficiency import Shares
from zvertex._evaluate.scores.uncertainties import Pulls
from zvertex._types import Array, Doubles

CLOSE = 0.06  # ns: about twice the error of one track in a timing layer
REACH = 0.5  # ns: beams last about 0.2


@dataclass(frozen=True)
class TimeScores:
    """Of `n_vertices` that are right in z and have a true time. Each `_error` is a standard error.

    `timed` is the share of them that got a time, and the rest is about those: the share
    `within_60_ps` of truth, the core (1.4826 MAD, in ns) of found minus true t, and the core of
    that over `t_err`.
    """

    timed: float
    timed_error: float
    within_60_ps: float
    within_60_ps_error: float
    core_resolution: float
    core_resolution_error: float
    pull_width: float
    pull_width_error: float
    n_vertices: int


def time_rows(events: Array, t: Doubles, t_err: Doubles, true_t: Doubles) -> Doubles:
    """What `TimeSums.add` takes, from a value for each vertex."""
    return np.array([events, t - true_t, t_err])[:, np.isfinite(true_t)]


class TimeSums:
    def __init__(self) -> None:
        self.residuals, self.pulls = FineBins(REACH, 100_000), Pulls(np.inf)
        self._shares = Shares(("timed", "within_60_ps"))
        self._n_vertices = self.n_timed = 0

    def add(self, rows: Doubles, weights: Doubles) -> None:
        events, (_, residuals, errors) = rows[0].astype(np.int64), rows
        timed = np.isfinite(residuals)
        n_all, n_timed, n_close = (
            np.bincount(events[kept], minlength=len(weights))
            for kept in (slice(None), timed, abs(residuals) <= CLOSE)
        )
        self._shares.add(
            np.array([[n_timed, n_all], [n_close, n_timed]]).transpose(2, 0, 1), weights
        )
        self.residuals.add(residuals[timed], weights[events[timed]])
        self.pulls.add(residuals, errors, weights[events])
        self._n_vertices += len(events)
        self.n_timed += int(timed.sum())

    def scores(self) -> TimeScores:
        (core, core_error), (width, error) = (
            self.residuals.core_width(),
            self.pulls.bins.core_width(),
        )
        return TimeScores(
            **self._shares.values(),
            core_resolution=core,
            core_resolution_error=core_error,
            pull_width=width,
            pull_width_error=error,
            n_vertices=self._n_vertices,
        )
