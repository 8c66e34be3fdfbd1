"""Residuals and efficiency of the signal vertex."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zvertex._base.errors import UsageError
from zvertex._base.figures import axes_or_current
from zvertex._evaluate.compare.histograms import signal_histograms
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex._evaluate.scores.efficiency import weighted_efficiency
from zvertex.plot._style import Series, events_label, finish, series_of


def _histograms(
    comparison: Comparison, methods: Sequence[str] | None, *kinds: str
) -> list[tuple[Series, list[Any]]]:
    check_comparison(comparison)
    if not comparison.has_truth:
        raise UsageError("These events have no truth, which this needs. Use plot.agreement.")
    found = []
    for series in series_of(comparison, methods, comparison.residuals):
        misses = comparison.residuals[series.name]
        histograms = signal_histograms(misses, comparison.events, comparison.window)
        found.append((series, [histograms[kind] for kind in kinds]))
    return found


def residuals(
    comparison: Comparison,
    *,
    tails: bool = False,
    methods: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the distribution of found minus true z.

    Parameters
    ----------
    comparison : Comparison
        What `zvertex.compare` returned.
    tails : bool
        Show the whole beam spot on a log scale, and not only the core.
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
    >>> zvertex.plot.residuals(comparison).figure.savefig("plot.png")
    """
    ax = axes_or_current(ax)
    import hist
    import mplhep

    for series, (histogram,) in _histograms(comparison, methods, "tails" if tails else "core"):
        # The slice keeps 0 in the middle of a bin.
        shown = histogram[3 : 118 : hist.rebin(5)] if tails else histogram
        style = {"label": series.label, "color": series.colour}
        mplhep.histplot(shown, ax=ax, yerr=False, flow="none", **style)
    events = events_label(comparison)
    if tails:
        weights = comparison.events.get("weight")
        total = len(comparison.events["truth"]) if weights is None else weights.sum()
        ax.set_ylim(0.6 * total / len(comparison.events["truth"]), 2 * total)
        return finish(ax, yscale="log", xlim=(-250, 250), ylabel=f"{events} / 25 mm")
    cores = [s.core_resolution for s in comparison.scores.values() if s.core_resolution > 0]
    half = float(np.clip(10 * min(cores, default=1.0), 0.08, 0.5))
    return finish(ax, xlim=(-half, half), ylabel=f"{events} / 5 µm")


def efficiency_by_multiplicity(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Efficiency against the number of tracks in the event, with 68% intervals.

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
    >>> zvertex.plot.efficiency_by_multiplicity(comparison).figure.savefig("plot.png")
    """
    ax = axes_or_current(ax)
    shown = _histograms(comparison, methods, "multiplicity", "multiplicity_right")
    for index, (series, (every, right)) in enumerate(shown):
        # Join neighbouring bins until each holds a useful share of the events.
        sizes, axis = np.abs(every.values()), every.axes[0]
        filled = np.flatnonzero(sizes)
        groups = (np.cumsum(sizes) - sizes / 2)[filled] * 8 // (sizes.sum() or 1)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        columns = right.values(), every.values(), right.variances(), every.variances()
        *sums, size, moment = (
            np.add.reduceat(column[filled], firsts)
            for column in (*columns, sizes, sizes * axis.centers)
        )
        share = weighted_efficiency(*sums)
        nudge = 0.008 * (index - len(shown) / 2) * np.ptp(axis.edges[filled] if len(filled) else 0)
        ax.errorbar(
            moment / size + nudge,
            100 * share.value,
            100 * np.array([share.value - share.low, share.high - share.value]),
            **series.points(),
        )
    ylabel = f"efficiency within {comparison.window:g} mm [%]"
    return finish(ax, xlabel="tracks in the event", ylabel=ylabel)


def efficiency_by_window(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Efficiency against the distance from truth that counts as right.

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
    >>> zvertex.plot.efficiency_by_window(comparison).figure.savefig("plot.png")
    """
    ax = axes_or_current(ax)
    for series, (distance,) in _histograms(comparison, methods, "distance"):
        within = np.cumsum(distance.values(flow=True))
        percent = 100 * within[:-1] / within[-1]
        ax.plot(distance.axes[0].edges, percent, color=series.colour, label=series.label)
    ax.axvline(comparison.window, color="grey", linestyle=":", linewidth=1)
    ax.set(xscale="log", xlim=(1e-3, 100), ylim=(0, 101))
    return finish(ax, xlabel="matching window [mm]", ylabel="efficiency [%]")
