"""The scans of a tuning."""

from typing import Any

import numpy as np

from zvertex._base.errors import UsageError
from zvertex._base.figures import COLOURS, axes_or_current, literal
from zvertex._finders.config import ConfigLike, as_config
from zvertex.plot._style import finish

_IN_MM = ("bin_width", "bandwidth", "width")


def tuning_curve(
    config: ConfigLike, method: str, parameter: str | None = None, *, ax: Any = None
) -> Any:
    """Draw the objective along one scanned setting, through the optimum.

    A band shows one standard error of each point, if the settings file has them.

    Parameters
    ----------
    config : Config or path
        What `zvertex.tune` returned or wrote.
    method : str
        One of the methods that it scanned.
    parameter : str, optional
        By default it is the first that was scanned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default these are pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> import zvertex
    >>> tuned = zvertex.tune("data/vbfhinv_mu20.root", methods=["histmw"], objective="efficiency")
    >>> zvertex.plot.tuning_curve(tuned, "histmw").figure.savefig("plot.png")
    """
    config = as_config(config)
    try:
        record = config.tuning[method]
        parameter = parameter or next(iter(record["curves"]))
        curve, objective = record["curves"][parameter], record["objective"]
        values = np.array([np.inf if v is None else v for v in curve["values"]], float)
        scores = np.array(curve[objective], float).reshape(values.shape)
        errors = np.array(curve.get(f"{objective}_error", scores * np.nan), float)
        errors = errors.reshape(values.shape)
        chosen = config.settings(method)[parameter]
    except (LookupError, StopIteration, TypeError, ValueError):
        raise UsageError(f"The settings hold no such scan of {method}. Run tune for it.") from None
    ax = axes_or_current(ax)
    scores, errors = np.array([scores, errors]) * (100 if objective == "efficiency" else 1)
    finite = np.isfinite(values)
    ax.plot(
        values[finite], scores[finite], marker="o", markersize=4, color=COLOURS[0], label="scan"
    )
    band = {"alpha": 0.2, "linewidth": 0}
    if np.isfinite(errors[finite]).any():
        ends = (scores - errors)[finite], (scores + errors)[finite]
        ax.fill_between(values[finite], *ends, color=COLOURS[0], **band)
    for score, error in zip(scores[~finite], errors[~finite], strict=True):
        if np.isfinite(error):
            ax.axhspan(score - error, score + error, color=COLOURS[1], **band)
        ax.axhline(score, color=COLOURS[1], linestyle="--", label="no cap")
    if chosen is not None:
        ax.axvline(chosen, color=COLOURS[2], linestyle=":", label=f"chosen: {chosen:g}")
    if finite.any() and values[finite].max() > 10 * values.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(subs=(1, 3))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    unit = " [mm]" if parameter in _IN_MM else " [GeV]" if parameter in ("cap", "min_pt") else ""
    return finish(
        ax,
        xlabel=literal(f"{method}: {parameter}") + unit,
        ylabel="efficiency [%]" if objective == "efficiency" else "RMSE [mm]",
    )
