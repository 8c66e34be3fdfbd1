"""Scores of lists of all vertices, from sums of a fixed size."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from zvertex._evaluate.scores.core_width import FineBins, core_width
from zvertex._evaluate.scores.efficiency import EfficiencySums
from zvertex._evaluate.scores.pairing import (
    FOUND,
    MATCH,
    NEIGHBOUR_EDGES,
    PAIRED,
    SPURIOUS,
    TRUE,
    Pairing,
)
from zvertex._types import Array, Doubles

# Of the number of true vertices in the event. The last bin has no end.
PILEUP_EDGES = np.r_[1, 2, 5:100:5, 100:300:10, 300, 350, 400, 500, 700, 1000, 1500, 2000, 3000.0]
EDGES = {"pileup": PILEUP_EDGES, "neighbour": NEIGHBOUR_EDGES}
N_RESIDUAL_BINS = 120
_HELD_PAIRS = 1_000_000  # beyond these, the core is taken from bins of 1 nm


@dataclass(frozen=True)
class VertexScores:
    """Of a list of all vertices, in mm and as fractions.

    `efficiency_difference` is against the experiment's own list, or NaN. `by_pileup` and
    `by_neighbour` hold a list for each of `low`, `high`, `n_true` and the three scores with their
    errors, with an element for each bin that has vertices.
    """

    efficiency: float
    efficiency_error: float
    spurious_rate: float
    spurious_rate_error: float
    core_resolution: float
    core_resolution_error: float
    efficiency_difference: float
    efficiency_difference_error: float
    n_events: int
    n_true: int
    n_found: int
    by_pileup: Mapping[str, list[float]] = field(repr=False)
    by_neighbour: Mapping[str, list[float]] = field(repr=False)


class _Along:
    """The three scores in the bins of one variable."""

    def __init__(self, edges: Doubles, window: float) -> None:
        self.edges, n_bins = edges, len(edges)
        self.counts = np.zeros((n_bins, 4), np.int64)
        self.efficiency, self.spurious = EfficiencySums(n_bins), EfficiencySums(n_bins)
        self.residuals = FineBins(window, 6000, n_bins)

    def add(self, bins: Array, counts: Array, weights: Doubles) -> None:
        for kind in range(4):
            np.add.at(self.counts[:, kind], bins, counts[:, kind].astype(np.int64))
        self.efficiency.add(bins, counts[:, PAIRED], counts[:, TRUE], weights)
        self.spurious.add(bins, counts[:, SPURIOUS], counts[:, FOUND], weights)

    def table(self) -> dict[str, list[float]]:
        efficiency, spurious = self.efficiency.estimate(), self.spurious.estimate()
        cores = np.array([self.residuals.core_width(i) for i in range(len(self.edges))])
        columns: dict[str, Array] = {
            "low": self.edges,
            "high": np.append(self.edges[1:], np.inf),
            "n_true": self.counts[:, TRUE],
            "efficiency": efficiency.value,
            "efficiency_error": efficiency.error,
            "spurious_rate": spurious.value,
            "spurious_rate_error": spurious.error,
            "core_resolution": cores[:, 0],
            "core_resolution_error": cores[:, 1],
        }
        filled = self.counts.any(axis=1)
        return {name: column[filled].tolist() for name, column in columns.items()}

    def distributions(self) -> dict[str, Doubles]:
        return {
            "true": self.efficiency.total,
            "paired": self.efficiency.passed,
            "found": self.spurious.total,
            "spurious": self.spurious.passed,
            "residual": self.residuals.coarse(N_RESIDUAL_BINS),
        }


class VertexSums:
    def __init__(self, window: float = MATCH) -> None:
        self.n_events = 0
        self._along = {name: _Along(edges, window) for name, edges in EDGES.items()}
        self._gain = EfficiencySums(1)
        self._residuals = FineBins(window, 600_000)
        self._held: list[tuple[Doubles, Doubles]] = []

    def add(self, pairing: Pairing, pileup: Array, weights: Doubles, own: Pairing | None) -> None:
        """`own` is the experiment's list, to be set against this one."""
        self.n_events += int(np.count_nonzero(pileup))
        counts = pairing.counts.sum(axis=1)
        bins = np.maximum(np.searchsorted(PILEUP_EDGES, pileup, side="right") - 1, 0)
        by_pileup, by_neighbour = self._along.values()
        by_pileup.add(bins, counts, weights)
        events, places = np.nonzero(pairing.counts[:, :, TRUE] | pairing.counts[:, :, FOUND])
        by_neighbour.add(places, pairing.counts[events, places], weights[events])
        if own is not None:
            gains = counts[:, PAIRED] - own.counts[:, :, PAIRED].sum(axis=1)
            self._gain.add(np.zeros_like(bins), gains, counts[:, TRUE], weights)

        residuals, weights = pairing.residuals, np.repeat(weights, counts[:, PAIRED])
        by_pileup.residuals.add(residuals, weights, np.repeat(bins, counts[:, PAIRED]))
        by_neighbour.residuals.add(residuals, weights, pairing.bins)
        self._residuals.add(residuals, weights)
        self._held.append((residuals.copy(), weights))
        if by_pileup.counts[:, PAIRED].sum() > _HELD_PAIRS:
            self._held.clear()

    def scores(self) -> VertexScores:
        by_pileup, by_neighbour = self._along.values()
        efficiency = by_pileup.efficiency.merged().estimate()
        spurious = by_pileup.spurious.merged().estimate()
        gain, gain_variance = self._gain.mean_and_variance()
        if self._held:
            core, core_error = core_width(*map(np.concatenate, zip(*self._held, strict=True)))
        else:
            core, core_error = self._residuals.core_width()
        return VertexScores(
            efficiency=efficiency.value.item(),
            efficiency_error=efficiency.error.item(),
            spurious_rate=spurious.value.item(),
            spurious_rate_error=spurious.error.item(),
            core_resolution=core,
            core_resolution_error=core_error,
            efficiency_difference=gain.item(),
            efficiency_difference_error=np.sqrt(gain_variance).item(),
            n_events=self.n_events,
            n_true=int(by_pileup.counts[:, TRUE].sum()),
            n_found=int(by_pileup.counts[:, FOUND].sum()),
            by_pileup=by_pileup.table(),
            by_neighbour=by_neighbour.table(),
        )

    def distributions(self) -> dict[str, Doubles]:
        """By names like "pileup_true": [sum or variance, bin], and for residuals one more axis."""
        return {
            f"{variable}_{kind}": sums
            for variable, along in self._along.items()
            for kind, sums in along.distributions().items()
        }
