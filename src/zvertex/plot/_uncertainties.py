"""Whether `z_err` and `confidence` mean what they say."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zvertex._base.errors import UsageError
from zvertex._base.figures import axes_or_current
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex._evaluate.scores.weights import ratio
from zvertex.plot._style import finish, series_of

_IDEAL = {"color": "grey", "linestyle": ":", "linewidth": 1.2, "label": "ideal"}


def pulls(comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None) -> Any:
    """The right vertices' residuals over their `z_err`, beside a unit normal distribution.

    Without truth, it shows the pulls from the two halves of each signal vertex.

    Parameters
    ----------
    comparison : Comparison
        What `zvertex.compare` returned.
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
    >>> comparison = zvertex.compare("data/ttbar_mu20.root", methods=["adaptive"])
    >>> zvertex.plot.pulls(comparison).figure.savefig("plot.png")
    """
    check_comparison(comparison)
    if not (shown := series_of(comparison, methods, comparison._pulls)):
        raise UsageError("None of these methods gives z_err. Compare one that does.")
    ax = axes_or_current(ax)
    for series in shown:
        histogram = comparison._pull_histogram(series.name)
        axis, width = histogram.axes[0], comparison._pulls[series.name].bins.core_width()[0]
        density = ratio(histogram.values() / axis.widths, histogram.values(flow=True).sum())
        label = series.label + f" (width {width:.2f})" * bool(np.isfinite(width))
        ax.stairs(
            np.nan_to_num(density), axis.edges, color=series.colour, label=label, linewidth=1.5
        )
    x = np.linspace(-5, 5, 201)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), **_IDEAL)
    return finish(ax, xlim=(-5, 5), xlabel=axis.label, ylabel="density")


def calibration(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """The share of right vertices against their mean `confidence`, with 68% intervals.

    Right is within the method's own setting `window`, since that is what its confidence is about.

    Parameters
    ----------
    comparison : Comparison
        What `zvertex.compare` returned.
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
    >>> comparison = zvertex.compare("data/ttbar_mu20.root", methods=["adaptive"])
    >>> zvertex.plot.calibration(comparison).figure.savefig("plot.png")
    """
    check_comparison(comparison)
    if not (shown := series_of(comparison, methods, comparison._calibrations)):
        raise UsageError("This needs truth, and a method that gives a confidence.")
    ax = axes_or_current(ax)
    for series in shown:
        sums = comparison._calibrations[series.name]
        share, claimed = sums.right.estimate(), sums.claimed.mean_and_variance()[0]
        errors = np.array([share.value - share.low, share.high - share.value])
        ax.errorbar(claimed, share.value, errors, linestyle="", **series.points())
    ax.plot([0, 1], [0, 1], **_IDEAL)
    windows = {comparison._calibrations[series.name].window for series in shown}
    window = f"{windows.pop():g} mm" if len(windows) == 1 else "the method's window"
    ax.set(xlim=(0, 1.02), ylim=(-0.02, 1.02))
    return finish(ax, xlabel="confidence", ylabel=f"share within {window}")
