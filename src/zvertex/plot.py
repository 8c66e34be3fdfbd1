"""Plots of comparisons, tunings and events. They need the `plot` extra.

Each function draws on `ax`, by default pyplot's current axes, and returns it. `methods` picks from
a comparison; by default the references and the first five methods.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from zvertex import _checks
from zvertex._arrays.samples import as_samples
from zvertex._comparing.histograms import histograms_of
from zvertex._comparing.result import Comparison, check_comparison
from zvertex._display.figures import COLOURS, axes_or_current, literal
from zvertex._errors import DataError, UsageError
from zvertex._finders.config import ConfigLike, as_config
from zvertex._scoring.signal import efficiency_interval

__all__ = [
    "efficiency_by_multiplicity",
    "efficiency_by_window",
    "event",
    "residuals",
    "tuning_curve",
]

_MARKERS = "osD^vPX<>*"
_IN_MM = ("bin_width", "bandwidth", "width")


def __dir__() -> list[str]:
    return list(__all__)


def _series(
    comparison: Comparison, methods: Sequence[str] | None, *kinds: str
) -> Iterator[tuple[str, str, list[Any]]]:
    """Label, colour and the wanted histograms of each method."""
    check_comparison(comparison)
    names = [methods] if isinstance(methods, str) else methods or comparison._leading()
    for index, name in enumerate(names):
        misses = comparison.residuals[_checks.choice("method", name, comparison.residuals)]
        histograms = histograms_of({name: misses}, comparison.events["n_tracks"], comparison.window)
        yield literal(name, 16), COLOURS[index % 10], [histograms[f"{name}/{k}"] for k in kinds]


def _finish(ax: Any, **labels: Any) -> Any:
    ax.set(**labels)
    # Above the axes, where it cannot cover the data.
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
        handlelength=1.5,
    )
    return ax


def residuals(
    comparison: Comparison,
    *,
    tails: bool = False,
    methods: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Found minus true z: the core or, with `tails`, the whole beam spot on a log scale."""
    ax = axes_or_current(ax)
    import hist
    import mplhep

    series = list(_series(comparison, methods, "tails" if tails else "core"))
    for label, colour, (histogram,) in series:
        shown = (
            histogram[3 : 118 : hist.rebin(5)] if tails else histogram
        )  # keeps 0 in the middle of a bin
        mplhep.histplot(shown, ax=ax, label=label, color=colour, yerr=False, flow="none")
    if tails:
        ax.set_ylim(0.6, 2 * len(comparison.events["truth"]))
        return _finish(ax, yscale="log", xlim=(-250, 250), ylabel="events / 25 mm")
    cores = [s.core_resolution for s in comparison.scores.values() if s.core_resolution > 0]
    half = float(np.clip(10 * min(cores, default=1.0), 0.08, 0.5))
    return _finish(ax, xlim=(-half, half), ylabel="events / 5 µm")


def efficiency_by_multiplicity(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Efficiency against the number of tracks in the event, with 68% Clopper-Pearson intervals."""
    ax = axes_or_current(ax)
    series = list(_series(comparison, methods, "multiplicity", "multiplicity_right"))
    for index, (label, colour, (every, right)) in enumerate(series):
        # Join neighbouring bins until each holds a useful share of the events.
        counts, edges = every.values(), every.axes[0].edges
        filled = np.flatnonzero(counts)
        groups = (np.cumsum(counts) - counts / 2)[filled] * 8 // max(counts.sum(), 1)
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))
        total, passed = (np.add.reduceat(h.values()[filled], firsts) for h in (every, right))
        centres = np.add.reduceat((counts * every.axes[0].centers)[filled], firsts) / total
        low, high = efficiency_interval(passed, total)
        share = passed / total
        nudge = 0.008 * (index - len(series) / 2) * np.ptp(edges[filled] if len(filled) else 0)
        ax.errorbar(
            centres + nudge,
            100 * share,
            100 * np.array([share - low, high - share]),
            marker=_MARKERS[index % 10],
            markersize=4,
            linewidth=1,
            color=colour,
            label=label,
        )
    ylabel = f"efficiency within {comparison.window:g} mm [%]"
    return _finish(ax, xlabel="tracks in the event", ylabel=ylabel)


def efficiency_by_window(
    comparison: Comparison, *, methods: Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Efficiency against the distance from truth that counts as right."""
    ax = axes_or_current(ax)
    for label, colour, (distance,) in _series(comparison, methods, "distance"):
        within = np.cumsum(distance.values(flow=True))
        ax.plot(distance.axes[0].edges, 100 * within[:-1] / within[-1], color=colour, label=label)
    ax.axvline(comparison.window, color="grey", linestyle=":", linewidth=1)
    ax.set(xscale="log", xlim=(1e-3, 100), ylim=(0, 101))
    return _finish(ax, xlabel="matching window [mm]", ylabel="efficiency [%]")


def tuning_curve(
    config: ConfigLike, method: str, parameter: str | None = None, *, ax: Any = None
) -> Any:
    """The objective along one scanned parameter, by default the first, through the optimum."""
    config = as_config(config)
    try:
        record = config.tuning[method]
        parameter = parameter or next(iter(record["curves"]))
        curve, objective = record["curves"][parameter], record["objective"]
        values = np.array([np.inf if v is None else v for v in curve["values"]], float)
        scores = np.array(curve[objective], float).reshape(values.shape)
        chosen = config.settings(method)[parameter]
    except (LookupError, StopIteration, TypeError, ValueError):
        raise UsageError(f"The settings hold no such scan of {method}. Run tune for it.") from None
    ax = axes_or_current(ax)
    scores = scores * (100 if objective == "efficiency" else 1)
    finite = np.isfinite(values)
    ax.plot(
        values[finite], scores[finite], marker="o", markersize=4, color=COLOURS[0], label="scan"
    )
    for score in scores[~finite]:
        ax.axhline(score, color=COLOURS[1], linestyle="--", label="no cap")
    if chosen is not None:
        ax.axvline(chosen, color=COLOURS[2], linestyle=":", label=f"chosen: {chosen:g}")
    if finite.any() and values[finite].max() > 10 * values.min() > 0:
        ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(subs=(1, 3))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    unit = " [mm]" if parameter in _IN_MM else " [GeV]" if parameter in ("cap", "min_pt") else ""
    return _finish(
        ax,
        xlabel=literal(f"{method}: {parameter}") + unit,
        ylabel="efficiency [%]" if objective == "efficiency" else "RMSE [mm]",
    )


def event(
    z: Any,
    pt: Any,
    *,
    truth: float | None = None,
    found: Mapping[str, float] | None = None,
    zoom: float | None = None,
    ax: Any = None,
) -> Any:
    """One event's pT-weighted z, as in the paper's Fig. 14, with truth and each method's answer.

    `zoom` shows only that many mm either side of truth or, without truth, of the first answer.
    """
    samples = as_samples(z=z, pt=pt)
    if samples.form != "single":
        raise DataError("plot.event draws one event. Pick one, as in z[0] and pt[0].")
    if found is not None and not isinstance(found, Mapping):
        raise UsageError('found must map names to z, as in {"adaptive": vertex.z}.')
    ax = axes_or_current(ax)
    usable = np.isfinite(samples.columns[0]) & np.isfinite(samples.columns[1])
    z, pt = (column[usable].astype(np.float64) for column in samples.columns)
    marks = [v for v in (truth, *(found or {}).values()) if v is not None and abs(v) < 1e6]
    if zoom is not None:
        zoom, centre = _checks.number("zoom", zoom, above=0), marks[0] if marks else 0.0
        low, high, n_bins = centre - zoom, centre + zoom, 80
    else:
        span = [*np.clip(z, -500, 500), *marks] or [0.0]
        margin = 0.04 * (max(span) - min(span)) + 0.5
        low, high, n_bins = min(span) - margin, max(span) + margin, 200
    heights, edges = np.histogram(z, n_bins, (low, high), weights=pt)
    ax.stairs(heights, edges, fill=True, color="#55606e", linewidth=0)
    if truth is not None:
        ax.axvline(truth, color="#1a9850", linewidth=1, linestyle="--", label="truth", zorder=0)
    # The answers get a row each above the data, so that equal ones do not hide each other.
    answers = list((found or {}).items())
    top = 1.05 * (heights.max() or 1.0)
    for index, (name, answer) in enumerate(answers):
        ax.plot(
            answer,
            top * (1 + 0.07 * (len(answers) - index)),
            linestyle="",
            marker=_MARKERS[index % 10],
            markersize=5,
            color=COLOURS[index % 10],
            label=literal(name, 16) + ("" if np.isfinite(answer) else " (failed)"),
        )
    ax.set(xlim=(low, high), ylim=(0, top * (1.08 + 0.07 * len(answers))))
    ax.set(xlabel="z [mm]", ylabel=f"ΣpT / {edges[1] - edges[0]:.2g} mm [GeV]")
    return _finish(ax) if marks else ax
