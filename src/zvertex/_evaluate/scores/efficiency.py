"""Efficiencies and other shares of a whole, with their 68% intervals."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from zvertex._evaluate.scores.weights import ratio
from zvertex._types import Array, Doubles

_ONE_SIGMA_TAIL = 0.15865525393145707


class Efficiency(NamedTuple):
    value: Doubles
    error: Doubles
    low: Doubles
    high: Doubles


def counted_efficiency(passed: Array, total: Array) -> Efficiency:
    """With the Clopper-Pearson interval."""
    from scipy.special import betaincinv

    low = betaincinv(np.where(passed > 0, passed, 1), total - passed + 1, _ONE_SIGMA_TAIL)
    failed = np.where(passed < total, total - passed, 1)
    high = betaincinv(passed + 1, failed, 1 - _ONE_SIGMA_TAIL)
    low, high = np.where(passed == 0, 0.0, low), np.where(passed == total, 1.0, high)
    return Efficiency(ratio(passed, total), (high - low) / 2, low, high)


def weighted_efficiency(
    passed: Array, total: Array, passed_squares: Array, squares: Array
) -> Efficiency:
    """From sums over events of weights, and of their squares."""
    value = ratio(passed, total)
    scatter = (1 - value) ** 2 * passed_squares + value**2 * (squares - passed_squares)
    return _with_variance(value, ratio(scatter, total**2), ratio(total**2, squares))


def _with_variance(value: Doubles, variance: Doubles, n_effective: Doubles) -> Efficiency:
    """The Clopper-Pearson interval of the effective count, with the excess variance on each side.

    So it is that interval for equal weights, one standard error either way for many events, and
    not empty at 0 and 1. Negative weights can take a share beyond those.
    """
    inside = np.clip(value, 0, 1)
    counted = counted_efficiency(inside * n_effective, n_effective)
    excess = variance - ratio(inside * (1 - inside), n_effective)
    below, above = (
        np.sqrt(np.maximum((end - inside) ** 2 + excess, 0)) for end in (counted.low, counted.high)
    )
    low = np.maximum(value - below, np.minimum(value, 0))
    return Efficiency(
        value, (below + above) / 2, low, np.minimum(value + above, np.maximum(value, 1))
    )


class EfficiencySums:
    """Sums by bin for the share of things that pass, where an event may bring several.

    Events are the independent trials. They are added one by one, so chunks cannot change a bit.
    """

    def __init__(self, n_bins: int) -> None:
        self._sums = np.zeros((6, n_bins))

    def add(self, bins: Array, passed: Array, total: Array, weights: Doubles) -> None:
        """An element for each event and bin in which it has things."""
        k, n = passed * weights, total * weights
        for sums, terms in zip(self._sums, (k, n, k * k, n * n, k * n, n * weights), strict=True):
            np.add.at(sums, bins, terms)

    def merged(self) -> "EfficiencySums":
        """As one bin, if no event is in two."""
        whole = EfficiencySums(1)
        whole._sums = self._sums.sum(axis=1, keepdims=True)
        return whole

    @property
    def passed(self) -> Doubles:
        """The sums and their variances."""
        return self._sums[[0, 2]]

    @property
    def total(self) -> Doubles:
        return self._sums[[1, 3]]

    def mean_and_variance(self) -> tuple[Doubles, Doubles]:
        k, n, kk, nn, kn, _ = self._sums
        mean = ratio(k, n)
        return mean, ratio(np.maximum(kk - 2 * mean * kn + mean**2 * nn, 0), n**2)

    def estimate(self) -> Efficiency:
        _, n, _, nn, _, squares = self._sums
        value, variance = self.mean_and_variance()
        # The scatter among m events falls short by a part in m, and is 0 for one.
        binomial = ratio(np.maximum(value * (1 - value), 0) * squares, n**2)
        shortfall = binomial * np.minimum(ratio(nn, n**2), 1)
        return _with_variance(value, variance + shortfall, ratio(n**2, squares))


class Shares:
    """Several shares by name, each over all events."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._sums = names, EfficiencySums(len(names))

    @staticmethod
    def of(result: type[Any]) -> "Shares":
        """For a dataclass whose fields are shares and their errors."""
        return Shares([f.name for f in fields(result) if not f.name.endswith("_error")])

    def add(self, counts: Array, weights: Doubles) -> None:
        """From counts[event, share, passed or total]."""
        bins = np.tile(np.arange(len(self._names)), len(counts))
        passed, total = counts.reshape(-1, 2).T
        self._sums.add(bins, passed, total, np.repeat(weights, len(self._names)))

    def values(self) -> dict[str, float]:
        """By NAME and NAME_error."""
        share = self._sums.estimate()
        names = [*self._names, *(f"{name}_error" for name in self._names)]
        return dict(zip(names, [*share.value.tolist(), *share.error.tolist()], strict=True))
