"""The sizes of 49 US cities in 1930 (Table 13 and Fig. 15).

The data are the 1930 column of `bigcity` in R's boot package (Davison & Hinkley, 1997).
"""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from zvertex import estimators
from zvertex._base.figures import COLOURS
from zvertex._types import Doubles
from zvertex.studies._models import Estimator
from zvertex.studies._study import Plan, Row, Study, against_paper, agreement, beside_paper, pivot

PAPER_RESAMPLES = 2000
_QUARTILES = {"first quartile": 0.25, "median": 0.5, "third quartile": 0.75}
# Estimate, standard error and the three quartiles, as printed.
_PUBLISHED: dict[str, tuple[Estimator, tuple[int, ...]]] = {
    "mean": (estimators.mean, (128, 17, 117, 129, 141)),
    "median": (estimators.median, (79, 10, 75, 79, 85)),
    "hsm": (estimators.hsm, (50, 6, 48, 50, 50)),
}
_ROUNDING = 0.5


def city_sizes(plan: Plan) -> Study:
    sizes = np.loadtxt(Path(__file__).with_name("city_sizes_1930.csv"), skiprows=1)
    sampling = math.sqrt(1 / plan.replicates + 1 / PAPER_RESAMPLES)
    rows: list[Row] = []
    for name, (estimator, printed) in _PUBLISHED.items():
        # A quantile's Monte Carlo error is bracketed by the quantiles four errors either side.
        reach = 4 * 0.5 * sampling
        levels = [
            min(max(q + s, 1e-3), 1 - 1e-3) for q in _QUARTILES.values() for s in (-reach, 0, reach)
        ]
        result = estimators.bootstrap(
            estimator, sizes, n_resamples=plan.replicates, levels=levels, seed=plan.seed
        )
        error = result.standard_error
        squares = (result.replicates - result.replicates.mean()) ** 2
        values = {
            "estimate": (result.estimate, 0.0),
            "standard error": (error, 4 * sampling * float(squares.std()) / (2 * error or 1)),
        }
        for at, statistic in enumerate(_QUARTILES):
            low, middle, high = (result.quantiles[level] for level in levels[3 * at : 3 * at + 3])
            values[statistic] = middle, high - middle if printed[2 + at] > middle else middle - low
        for (statistic, (value, slack)), published in zip(values.items(), printed, strict=True):
            verdict = against_paper(value, published, _ROUNDING + slack)
            rows.append({"estimator": name, "statistic": statistic} | verdict)
    skewness = against_paper(100 * estimators.modal_skewness(sizes), 86, _ROUNDING)
    rows.append({"estimator": "hsm", "statistic": "modal skewness %"} | skewness)

    table = pivot(rows, ["estimator"], "statistic", lambda row: beside_paper(row, 1))
    title = "Table 13: city sizes in thousands (data: Davison & Hinkley, 1997)"
    return Study("city-sizes", rows, agreement(rows), {title: table}, partial(_draw, sizes))


def _draw(sizes: Doubles, figure: Any) -> None:
    figure.set_size_inches(6.5, 4)
    ax = figure.subplots()
    ax.ecdf(sizes, color="black")
    for (name, (estimator, _)), colour in zip(_PUBLISHED.items(), COLOURS, strict=False):
        ax.axvline(estimator(sizes), color=colour, linestyle="--", label=name)
    ax.set(xlabel="population in 1930 [thousands]", ylabel="share of cities up to that size")
    ax.legend(frameon=False)
