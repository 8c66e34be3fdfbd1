"""How answers differ where there is no truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex._base.figures import axes_or_current, literal
from zvertex._evaluate.compare.result import Comparison, check_comparison
from zvertex.plot._style import finish, series_of


def agreement(
    comparison: Comparison,
    reference: str | None = None,
    *,
    methods: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the agreement with one answer, against the distance in mm that counts as agreeing.

    The comparison must be of events without truth.

    Parameters
    ----------
    comparison : Comparison
        What `zvertex.compare` returned.
    reference : str, optional
        A reference or a method. By default it is the first reference, or else the first method.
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
    >>> comparison = zvertex.compare("data/ttbar_mu20.root", methods=["fsmw", "hsm"], truth="")
    >>> zvertex.plot.agreement(comparison).figure.savefig("plot.png")
    """
    check_comparison(comparison)
    if len(z := comparison.positions) < 2:
        raise UsageError("Agreement is for events without truth, and two methods or a reference.")
    reference = checks.choice("reference", reference or comparison._baseline, z)
    ax, windows = axes_or_current(ax), np.geomspace(1e-3, 100, 101)
    for series in series_of(comparison, methods, z):
        if series.name != reference:
            either = np.isfinite(z[series.name]) | np.isfinite(z[reference])
            weights = comparison.events.get("weight", np.ones(len(either)))[either]
            bins = np.searchsorted(windows, abs(z[series.name] - z[reference])[either])  # NaN last
            within = np.cumsum(np.bincount(bins, weights, len(windows) + 1))
            percent = 100 * within[:-1] / (within[-1] or np.nan)
            ax.plot(windows, percent, color=series.colour, label=series.label)
    ax.axvline(comparison.window, color="grey", linestyle=":", linewidth=1)
    ax.set(xscale="log", xlim=(windows[0], windows[-1]), ylim=(0, 101))
    return finish(ax, xlabel="window [mm]", ylabel=f"agreement with {literal(reference, 22)} [%]")
