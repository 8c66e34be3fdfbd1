"""Stylised sensitivity curves (Figs. 3 to 10)."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from zvertex._base.display import Table, progress_bar
from zvertex._base.figures import COLOURS
from zvertex._types import Doubles
from zvertex.studies._models import DISTRIBUTIONS, ESTIMATORS, STANDARD_PM, Distribution
from zvertex.studies._study import Plan, Row, Study

_ESTIMATORS = {"median": ESTIMATORS["median"], "standard_pm": STANDARD_PM} | ESTIMATORS
_ZERO = 1e-6
_FAR = 1e12


def _probes(distribution: Distribution, quantiles: Doubles, positive: bool) -> Doubles:
    """Dense where the sample is, and in geometric steps far out on both sides."""
    inside = distribution.quantile(np.linspace(0.0005, 0.9995, 800))
    steps = np.geomspace(1e-3, _FAR, 400)
    x = np.concatenate([inside, quantiles[0] - steps, quantiles[-1] + steps])
    if positive:
        x = np.concatenate([x[x > 0], quantiles[0] / np.geomspace(1.01, _FAR, 100)])
    return np.unique(x)


def _measures(x: Doubles, curve: Doubles) -> tuple[float, float]:
    """The rejection point and the gross-error sensitivity; infinite if the far probes say so."""
    size = np.abs(curve)
    # The parametric modes' probes end near 0 on the left, which is not far out.
    ends = [-1, 0] if x[0] < 0 else [-1]
    rejects = bool(np.all(size[ends] < _ZERO))
    rejection = float(np.abs(x[size >= _ZERO]).max(initial=0)) if rejects else np.inf
    nearer = (np.abs(x) < _FAR / 1000) & (np.abs(x) > 1000 / _FAR)
    still_growing = size.max() > 1.01 * size[nearer].max()
    return rejection, np.inf if still_growing else float(size.max())


def sensitivity(plan: Plan) -> Study:
    rows: list[Row] = []
    curves = {}
    cases = list(itertools.product(plan.sizes, _ESTIMATORS, DISTRIBUTIONS))
    with progress_bar(plan.progress, len(cases), "curves") as advance:
        for n, name, distribution in cases:
            estimator = _ESTIMATORS[name]
            quantiles = distribution.quantile((np.arange(1, n) - 0.5) / (n - 1))
            x = _probes(distribution, quantiles, positive=name.endswith("pm"))
            samples = np.column_stack([np.tile(quantiles, (len(x), 1)), x])
            curve = n * (estimator(samples, threads=plan.workers) - estimator(quantiles))
            curves[name, distribution.name] = x, curve
            rejection, gross = _measures(x, curve)
            rows.append(
                {
                    "estimator": name,
                    "distribution": distribution.name,
                    "n": n,
                    "rejection_point": rejection,
                    "gross_error_sensitivity": gross,
                    "far_left": float(curve[0]),
                    "far_right": float(curve[-1]),
                }
            )
            advance(1)

    cells = [
        [f"{round(v, 3) + 0:g}" if isinstance(v, float) else str(v) for v in r.values()]
        for r in rows
    ]
    table = Table([key.replace("_", " ") for key in rows[0]], cells, n_labels=2)
    summary = (
        "S(x) is n times the change of an estimate when x joins n - 1 quantiles. Beyond the "
        "rejection point in |x|, S is 0; the gross-error sensitivity is the largest |S|. Far left "
        "and right are S at ±1e12, or at 1e-12 on the left for the parametric modes. The paper "
        "shows these as curves only. Normal quantiles tie by symmetry, so rounding shapes those."
    )
    return Study(
        "sensitivity",
        rows,
        summary,
        {"Figs. 3 to 10: sensitivity": table},
        partial(_draw, curves, plan),
    )


def _draw(curves: dict[tuple[str, str], tuple[Doubles, Doubles]], plan: Plan, figure: Any) -> None:
    figure.set_size_inches(11, 16)
    figure.suptitle(f"Sensitivity curves, n = {plan.sizes[-1]}")
    for axes, name in zip(figure.subplots(len(_ESTIMATORS), 3), _ESTIMATORS, strict=True):
        for ax, distribution in zip(axes, DISTRIBUTIONS, strict=True):
            x, curve = curves[name, distribution.name]
            low, high = (0.5, 11.5) if distribution.name == "normal" else (-3, 20)
            shown = (x > low) & (x < high)
            ax.axhline(0, color="grey", linewidth=0.5)
            ax.plot(x[shown], curve[shown], color=COLOURS[0], linewidth=1.2)
            ax.set(title=f"{name}, {distribution.name}", xlim=(low, high))
        axes[0].set_ylabel("S(x)")
