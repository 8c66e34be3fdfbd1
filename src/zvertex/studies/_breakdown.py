"""The share of outliers at which each estimator is carried off (the paper's section 3.1)."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from zvertex import estimators
from zvertex._base.display import progress_bar
from zvertex._base.figures import COLOURS
from zvertex._types import Doubles
from zvertex.studies._models import DISTRIBUTIONS, ESTIMATORS
from zvertex.studies._study import Plan, Row, Study, against_paper, agreement, beside_paper, pivot

_ESTIMATORS = ESTIMATORS | {"grenander": estimators.grenander, "mean": estimators.mean}
_DISTANCE = 1e10  # of the outliers; beyond the reach of even the Pareto samples' bulk
_SHARES = np.arange(0, 61) / 100


def _stated(name: str, distribution: str, n: int) -> tuple[float | None, float]:
    """The paper's breakdown point, and how close it should be. The EPDFM's is only "close to"."""
    if name == "epdfm":
        return {"normal": 0.25, "lognormal": 0.4}.get(distribution), 0.05
    return {"mean": 1 / n, "grenander": 4 / n}.get(name, 0.5), max(0.01, 1 / n) + 1e-9


def breakdown(plan: Plan) -> Study:
    rows: list[Row] = []
    curves = {}
    cases = list(itertools.product(plan.sizes, DISTRIBUTIONS))
    with progress_bar(plan.progress, len(cases) * len(_SHARES), "cases") as advance:
        for n, distribution in cases:
            random = np.random.default_rng([plan.seed, DISTRIBUTIONS.index(distribution), n])
            counts = np.rint(_SHARES * n).astype(int)
            carried_off = {name: np.zeros(len(counts)) for name in _ESTIMATORS}
            for at, count in enumerate(counts):
                samples = distribution.draw(random, plan.replicates, n)
                # As tight a cluster as float64 can tell apart out there.
                samples[:, :count] = _DISTANCE + np.arange(count) * math.ulp(_DISTANCE)
                for name, estimator in _ESTIMATORS.items():
                    estimates = estimator(samples, threads=plan.workers)
                    carried_off[name][at] = np.mean(~(np.abs(estimates) < _DISTANCE / n / 2))
                advance(1)
            for name, shares in carried_off.items():
                curves[name, distribution.name] = counts / n, shares
                broken = counts[shares > 0.5]
                point = float(broken[0] / n) if len(broken) else math.nan
                case = {"estimator": name, "distribution": distribution.name, "n": n}
                rows.append(case | against_paper(point, *_stated(name, distribution.name, n)))

    table = pivot(rows, ["n", "estimator"], "distribution", lambda row: beside_paper(row, 2))
    summary = (
        "The least share of outliers, in a tight cluster at 1e10, that carries the estimate off in "
        f"most samples; nan if 60% do not. {agreement(rows)}"
    )
    return Study(
        "breakdown", rows, summary, {"Breakdown points": table}, partial(_draw, curves, plan)
    )


def _draw(curves: dict[tuple[str, str], tuple[Doubles, Doubles]], plan: Plan, figure: Any) -> None:
    figure.suptitle(f"Samples carried off by a far, tight cluster; n = {plan.sizes[-1]}")
    axes = figure.subplots(1, 3, sharey=True)
    for ax, distribution in zip(axes, DISTRIBUTIONS, strict=True):
        for name, colour in zip(_ESTIMATORS, COLOURS, strict=False):
            shares, lost = curves[name, distribution.name]
            ax.plot(100 * shares, 100 * lost, color=colour, label=name)
        ax.set(title=distribution.name, xlabel="contamination [%]")
    axes[0].set_ylabel("samples carried off [%]")
    axes[-1].legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
