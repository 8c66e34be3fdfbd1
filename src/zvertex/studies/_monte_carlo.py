"""Bias, standard error and RMSE on contaminated samples, against the paper's cells."""

import csv
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from zvertex._base.display import progress_bar
from zvertex._types import Doubles
from zvertex.studies._models import DISTRIBUTIONS, Distribution, Estimator
from zvertex.studies._study import Plan, Row, against_paper

PAPER_REPLICATES = 10_000
PAPER_SIZES = (20, 100, 500, 1000)
CONTAMINATIONS = (0.0, 0.1, 0.2, 0.3, 0.4)
_VALUES_PER_BLOCK = 2_000_000


@functools.cache
def _published() -> dict[tuple[str, int, float, str, str], float]:
    """Tables 1 to 9 and 11, as Bickel & Frühwirth printed them."""
    with Path(__file__).with_name("published_tables.csv").open(encoding="utf-8") as file:
        return {
            (
                r["distribution"],
                int(r["n"]),
                float(r["contamination"]),
                r["estimator"],
                r["statistic"],
            ): float(r["value"])
            for r in csv.DictReader(file)
        }


def simulate_cells(
    plan: Plan, distributions: Sequence[Distribution], estimators: Mapping[str, Estimator]
) -> list[Row]:
    rows: list[Row] = []
    cases = list(itertools.product(distributions, plan.sizes, CONTAMINATIONS))
    total = plan.replicates * sum(n for _, n, _ in cases)
    sampling = math.sqrt(1 / plan.replicates + 1 / PAPER_REPLICATES)
    with progress_bar(plan.progress, total, "values") as advance:
        for distribution, n, share in cases:
            # Each case has its own stream, so a part of the study repeats the whole one's numbers.
            stream = [plan.seed, DISTRIBUTIONS.index(distribution), n, round(100 * share)]
            random, block = np.random.default_rng(stream), max(1, _VALUES_PER_BLOCK // n)
            estimates = {name: np.empty(plan.replicates) for name in estimators}
            for first in range(0, plan.replicates, block):
                count = min(block, plan.replicates - first)
                samples = distribution.draw(random, count, n, round(share * n))
                for name, estimator in estimators.items():
                    estimates[name][first : first + count] = estimator(
                        samples, threads=plan.workers
                    )
                advance(count * n)
            for name, values in estimates.items():
                errors = values - (distribution.median if name == "median" else distribution.mode)
                case = {"distribution": distribution.name, "n": n, "contamination": share}
                for statistic, (value, spread) in _statistics(errors).items():
                    published = _published().get((distribution.name, n, share, name, statistic))
                    verdict = against_paper(value, published, 0.0005 + 4 * spread * sampling)
                    rows.append({**case, "estimator": name, "statistic": statistic, **verdict})
    return rows


def _statistics(errors: Doubles) -> dict[str, tuple[float, float]]:
    """Each statistic, and the standard deviation of one sample's contribution to it."""
    bias, se = float(errors.mean()), float(errors.std(ddof=1))
    rmse = math.sqrt(np.mean(errors**2))
    return {
        "bias": (bias, se),
        "se": (se, float(np.std((errors - bias) ** 2)) / (2 * se)),
        "rmse": (rmse, float(np.std(errors**2)) / (2 * rmse)),
    }
