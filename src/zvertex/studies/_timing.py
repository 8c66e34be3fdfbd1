"""Time per estimate against sample size (Figs. 12 and 13)."""

import itertools
import time
from functools import partial
from typing import Any

import numpy as np

from zvertex import estimators
from zvertex._base.display import progress_bar
from zvertex._base.figures import COLOURS
from zvertex.studies._models import DISTRIBUTIONS, ESTIMATORS
from zvertex.studies._study import Plan, Row, Study, pivot, where

_ESTIMATORS = ESTIMATORS | {"grenander": estimators.grenander}
_MAX_VALUES = 5_000_000


def timing(plan: Plan) -> Study:
    rows: list[Row] = []
    cases = list(itertools.product(DISTRIBUTIONS, plan.sizes))
    random = np.random.default_rng(plan.seed)
    with progress_bar(plan.progress, len(cases), "cases") as advance:
        for distribution, n in cases:
            samples = distribution.draw(random, min(plan.replicates, _MAX_VALUES // n + 1), n)
            for name, estimator in _ESTIMATORS.items():
                estimator(samples[:1])  # keeps compiling out of the timing
                began = time.perf_counter()
                estimator(samples)
                seconds = (time.perf_counter() - began) / len(samples)
                rows.append(
                    {
                        "distribution": distribution.name,
                        "n": n,
                        "estimator": name,
                        "seconds": seconds,
                    }
                )
            advance(1)

    table = pivot(rows, ["distribution", "n"], "estimator", lambda r: f"{1e6 * r['seconds']:.1f}")
    summary = (
        "One core, sorting included. The paper shows times as figures only, in which the PM, HRM "
        "and EPDFM are the slow estimators."
    )
    return Study(
        "timing", rows, summary, {"Figs. 12 and 13: µs per estimate": table}, partial(_draw, rows)
    )


def _draw(rows: list[Row], figure: Any) -> None:
    axes = figure.subplots(1, 3, sharey=True)
    for ax, distribution in zip(axes, DISTRIBUTIONS, strict=True):
        for name, colour in zip(_ESTIMATORS, COLOURS, strict=False):
            cells = where(rows, distribution=distribution.name, estimator=name)
            times = [1e6 * cell["seconds"] for cell in cells]
            ax.plot([cell["n"] for cell in cells], times, "o-", color=colour, label=name)
        ax.set(title=distribution.name, xlabel="sample size", yscale="log")
    axes[0].set_ylabel("time per estimate [µs]")
    axes[-1].legend(fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
