"""The scores of all vertices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex._base.figures import axes_or_current
from zvertex._evaluate.compare.histograms import VARIABLES
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex.plot._style import finish, series_of

_SCORES = {
    "efficiency": (100, "vertex efficiency [%]"),
    "spurious_rate": (100, "spurious vertices [%]"),
    "core_resolution": (1000, "core of all vertices [µm]"),
}
_LEAST_SHARE = 0.005  # of the true vertices; the error bars of emptier bins would set the scale


def all_vertices(
    comparison: Comparison,
    score: str = "efficiency",
    *,
    against: str = "pileup",
    methods: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Draw a score of all vertices, with its errors.

    Bins with under 0.5% of the true vertices are left out.

    Parameters
    ----------
    comparison : Comparison
        What `zvertex.compare` returned.
    score : {"efficiency", "spurious_rate", "core_resolution"}
        What to draw.
    against : {"pileup", "neighbour"}
        The number of true vertices, or the distance in mm to the nearest other one.
    methods : list of str, optional
        Which to draw. By default these are the references and the first five methods.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default these are pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> import zvertex
    >>> comparison = zvertex.compare("data/vbfhinv_mu60.root", methods=["multivertex"])
    >>> zvertex.plot.all_vertices(comparison).figure.savefig("plot.png")
    """
    check_comparison(comparison)
    factor, ylabel = _SCORES[checks.choice("score", score, _SCORES)]
    xlabel = VARIABLES[checks.choice("against", against, VARIABLES)]
    if not (shown := series_of(comparison, methods, comparison.vertex_scores)):
        raise UsageError(
            "There are no scores of all vertices. They need true_vertex_z, and a method that finds "
            "every vertex or the experiment's own list."
        )
    ax = axes_or_current(ax)
    for series in shown:
        table = getattr(comparison.vertex_scores[series.name], f"by_{against}")
        kept = np.array(table["n_true"]) >= _LEAST_SHARE * sum(table["n_true"])
        low, high, values, errors = (
            np.array(table[name])[kept] for name in ("low", "high", score, f"{score}_error")
        )
        high = np.where(np.isfinite(high), high - (against == "pileup"), 2 * low)
        ax.errorbar((low + high) / 2, factor * values, factor * errors, **series.points())
    if against == "neighbour":
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    if score != "efficiency":
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    return finish(ax, xlabel=xlabel, ylabel=ylabel)
