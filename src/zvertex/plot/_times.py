"""The time of the signal vertex."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zvertex._base.errors import UsageError
from zvertex._base.figures import axes_or_current
from zvertex._evaluate.compare.histograms import time_histograms
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex.plot._style import events_label, finish, series_of


def time_residuals(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """The signal's found minus true time, in ps, for the events where its z is right.

    Parameters
    ----------
    comparison
        Of events with timed tracks and `true_t`, by a method that gives a time.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import zvertex
    >>> from matplotlib.figure import Figure
    >>> comparison = zvertex.compare(zvertex.simulate(20, time=True), methods=["multivertex"])
    >>> zvertex.plot.time_residuals(comparison, ax=Figure().add_subplot()).get_xlabel()
    'found t - true t [ps]'
    """
    check_comparison(comparison)
    if not (shown := series_of(comparison, methods, comparison._time_sums)):
        raise UsageError("This needs timed tracks, true_t, and a method that gives a time.")
    ax = axes_or_current(ax)
    for series in shown:
        sums = comparison._time_sums[series.name]
        values, edges = time_histograms(sums, comparison._is_weighted)["time"].to_numpy()
        ax.stairs(values, 1000 * edges, color=series.colour, label=series.label, linewidth=1.5)
    cores = [1000 * comparison.time_scores[series.name].core_resolution for series in shown]
    half = float(np.clip(8 * np.nan_to_num(cores).max(), 60, 500))
    ylabel = f"{events_label(comparison)} / {1000 * (edges[1] - edges[0]):.0f} ps"
    return finish(ax, xlim=(-half, half), xlabel="found t - true t [ps]", ylabel=ylabel)
