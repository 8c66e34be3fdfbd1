"""The paper's distributions and estimators."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from zvertex import estimators
from zvertex._types import Doubles

Estimator = Callable[..., Any]

ESTIMATORS: dict[str, Estimator] = {
    "median": estimators.median,
    "pm": estimators.pm,
    "shorth": estimators.shorth,
    "lms": estimators.lms,
    "epdfm": estimators.epdfm,
    "hrm": estimators.hrm,
    "hsm": estimators.hsm,
}
STANDARD_PM: Estimator = partial(estimators.pm, robust=False)


def _normal_quantile(p: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(p)


@dataclass(frozen=True)
class Distribution:
    name: str
    mode: float
    median: float
    quantile: Callable[[Any], Any]

    def draw(self, random: np.random.Generator, rows: int, n: int, n_outliers: int = 0) -> Doubles:
        """Outliers are normal about the 0.9999 quantile, with 1% of the interquartile range."""
        samples = np.empty((rows, n))
        # A normal value below 0, one in a billion, would leave the parametric mode undefined.
        samples[:, n_outliers:] = self.quantile(random.uniform(1e-9, 1, (rows, n - n_outliers)))
        spread = 0.01 * (self.quantile(0.75) - self.quantile(0.25)) / 1.34898
        samples[:, :n_outliers] = random.normal(self.quantile(0.9999), spread, (rows, n_outliers))
        return samples


DISTRIBUTIONS = (
    Distribution("normal", 6.0, 6.0, lambda p: 6 + _normal_quantile(p)),
    Distribution("lognormal", 1.0, math.e, lambda p: np.exp(1 + _normal_quantile(p))),
    Distribution("pareto", 1.0, 4.0, lambda p: (1 - p) ** -2.0),
)
