"""Tables 1 to 9 and 11, and Fig. 11."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from zvertex import estimators
from zvertex._base.display import Table
from zvertex._base.figures import COLOURS
from zvertex.studies._models import DISTRIBUTIONS, ESTIMATORS, Estimator
from zvertex.studies._monte_carlo import simulate_cells
from zvertex.studies._study import Plan, Row, Study, agreement, beside_paper, pivot, where

_STATISTICS = {"bias": "bias", "se": "standard error", "rmse": "RMSE"}
_INITIALISATIONS = {
    "a": ("mean", "sd"),
    "b": ("median", "raw_mad"),
    "c": ("median", "shorth_length"),
    "d": ("hsm", "shorth_length"),
    "e": ("median", "hwhm"),
    "f": ("hsm", "hwhm"),
}


def contamination(plan: Plan) -> Study:
    rows = simulate_cells(plan, DISTRIBUTIONS, ESTIMATORS)
    tables: dict[str, Table] = {}
    for statistic, label in _STATISTICS.items():
        for distribution in DISTRIBUTIONS:
            cells = where(rows, statistic=statistic, distribution=distribution.name)
            title = f"Table {len(tables) + 1}: {label}, {distribution.name}"
            tables[title] = pivot(cells, ["n", "contamination"], "estimator", beside_paper)

    return Study(
        "contamination", rows, agreement(rows), tables, partial(_draw_contamination, rows, plan)
    )


def m_estimator(plan: Plan) -> Study:
    columns: dict[str, Estimator] = {
        f"huber_{letter}": partial(estimators.huber, start=start, scale=scale)
        for letter, (start, scale) in _INITIALISATIONS.items()
    }
    rows = where(simulate_cells(plan, DISTRIBUTIONS[:1], columns), statistic="rmse")
    table = pivot(rows, ["n", "contamination"], "estimator", beside_paper)
    key = "; ".join(f"{letter}: {' and '.join(pair)}" for letter, pair in _INITIALISATIONS.items())

    summary = f"Start and scale are {key}. {agreement(rows)}"
    return Study(
        "m-estimator",
        rows,
        summary,
        {"Table 11: RMSE, normal": table},
        partial(_draw_m_estimator, rows, plan),
    )


def _draw_lines(ax: Any, rows: Sequence[Row]) -> None:
    for name, colour in zip(dict.fromkeys(row["estimator"] for row in rows), COLOURS, strict=False):
        cells = where(rows, estimator=name)
        shares = [100 * cell["contamination"] for cell in cells]
        ax.plot(shares, [cell["value"] for cell in cells], color=colour, label=name)
        ax.plot(shares, [cell["published"] for cell in cells], "o", color=colour, fillstyle="none")
    ax.set_xlabel("contamination [%]")


def _draw_contamination(rows: Sequence[Row], plan: Plan, figure: Any) -> None:
    n = 500 if 500 in plan.sizes else plan.sizes[-1]
    figure.set_size_inches(11, 6.5)
    figure.suptitle(f"n = {n}; lines are ours, circles the paper's")
    grid = figure.subplots(2, 3)
    for axes, statistic in zip(grid, ("bias", "rmse"), strict=True):
        for ax, distribution in zip(axes, DISTRIBUTIONS, strict=True):
            _draw_lines(ax, where(rows, statistic=statistic, distribution=distribution.name, n=n))
            ax.set(title=distribution.name, ylabel=_STATISTICS[statistic])
            ax.set_yscale("symlog" if statistic == "bias" else "log")
    grid[0, 0].legend(fontsize="small", frameon=False)


def _draw_m_estimator(rows: Sequence[Row], plan: Plan, figure: Any) -> None:
    figure.suptitle("Huber's M-estimator on normal samples; lines are ours, circles the paper's")
    axes = figure.subplots(1, len(plan.sizes), sharey=True, squeeze=False)[0]
    for ax, n in zip(axes, plan.sizes, strict=True):
        _draw_lines(ax, where(rows, n=n))
        ax.set_title(f"n = {n}")
    axes[0].set_ylabel("RMSE")
    axes[0].legend(fontsize="small", frameon=False)
