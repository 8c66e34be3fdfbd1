"""One event."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zvertex._arrays.samples import as_samples
from zvertex._base import checks
from zvertex._base.errors import DataError, UsageError
from zvertex._base.figures import COLOURS, axes_or_current, literal
from zvertex._types import Doubles
from zvertex.plot import _event_in_time
from zvertex.plot._style import MARKERS, TRUE_COLOUR, finish

_FARTHEST = 1e6  # mm
_ROW = 0.07  # of the highest bin


def event(
    z: Any,
    pt: Any,
    *,
    truth: float | None = None,
    found: Mapping[str, float] | None = None,
    true_vertices: Any = None,
    vertices: Mapping[str, Any] | None = None,
    t: Any = None,
    true_t: float | None = None,
    true_vertex_t: Any = None,
    vertex_t: Mapping[str, Any] | None = None,
    zoom: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw one event's pT-weighted z, as in the paper's Fig. 14, with truth and answers.

    Parameters
    ----------
    z, pt : array_like
        The event's tracks, in mm and GeV.
    truth : float, optional
        The true z of the signal.
    found : mapping, optional
        The signal's z as each method found it, by name.
    true_vertices : array_like, optional
        The z of every collision, drawn as a row of ticks.
    vertices : mapping, optional
        Lists of found vertices by name. Each gets such a row.
    t : array_like, optional
        The tracks' times in ns. The plot then shows z against t, with dots that grow with pT, and
        a strip at the bottom for whatever has no time.
    true_t, true_vertex_t, vertex_t : optional
        The times of `truth`, `true_vertices` and `vertices`.
    zoom : float, optional
        Show only this many mm on either side of the truth, or else of the first answer.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default these are pyplot's current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    Examples
    --------
    >>> import zvertex
    >>> event = zvertex.read("data/ttbar_mu20.root")[0]
    >>> zvertex.plot.event(event.z, event.pt, truth=event.truth).figure.savefig("plot.png")
    """
    samples = as_samples(z=z, pt=pt, **({} if t is None else {"t": t}))
    if samples.form != "single":
        raise DataError("plot.event draws one event. Pick one, as in z[0] and pt[0].")
    if found is not None and not isinstance(found, Mapping):
        raise UsageError('found must map names to z, as in {"adaptive": vertex.z}.')
    if vertices is not None and not isinstance(vertices, Mapping):
        raise UsageError('vertices must map names to lists of z, as in {"mine": [-3.2, 0.4]}.')
    if vertex_t is not None and not isinstance(vertex_t, Mapping):
        raise UsageError('vertex_t must map names to lists of t, as in {"mine": [0.1, -0.2]}.')
    found, times = found or {}, vertex_t or {}
    points = {
        n: _points("vertices", values, times.get(n)) for n, values in (vertices or {}).items()
    }
    true_vertices = np.empty(0) if true_vertices is None else true_vertices
    true_points = _points("true_vertices", true_vertices, true_vertex_t)
    lists, true = {name: each[0] for name, each in points.items()}, true_points[0]
    ax = axes_or_current(ax)
    usable = np.isfinite(samples.columns[0]) & np.isfinite(samples.columns[1])
    z, pt, *timed = (column[usable].astype(np.float64) for column in samples.columns)
    marks = [v for v in (truth, *found.values()) if v is not None and abs(v) < _FARTHEST]
    if zoom is not None:
        zoom, centre = checks.number("zoom", zoom, above=0), marks[0] if marks else 0.0
        low, high, n_bins = centre - zoom, centre + zoom, 80
    else:
        span = [*np.clip(np.concatenate([z, true, *lists.values()]), -500, 500), *marks] or [0.0]
        margin = 0.04 * (max(span) - min(span)) + 0.5
        low, high, n_bins = min(span) - margin, max(span) + margin, 200
    if timed:
        signal = None if truth is None else (truth, np.nan if true_t is None else true_t)
        return _event_in_time.draw(
            ax, (z, timed[0]), pt, signal, found, true_points, points, (low, high)
        )
    heights, edges = np.histogram(z, n_bins, (low, high), weights=pt)
    ax.stairs(heights, edges, fill=True, color="#55606e", linewidth=0)
    if truth is not None:
        ax.axvline(truth, color=TRUE_COLOUR, linewidth=1, linestyle="--", label="truth", zorder=0)
    # The answers get a row each above the data, so that equal ones do not hide each other.
    names = list(dict.fromkeys([*found, *lists]))
    top, n_rows = 1.05 * (heights.max() or 1.0), len(names) + bool(len(true))
    ticks = {"linestyle": "", "marker": "|", "markersize": 6.5, "markeredgewidth": 0.9}
    if len(true):
        ax.plot(
            true, np.full(len(true), top * (1 + _ROW)), color=TRUE_COLOUR, label="all true", **ticks
        )
    rows = sorted(names, key=lambda name: name in lists)  # the lists last, next to the true one
    for index, name in enumerate(names):
        level, label = top * (1 + _ROW * (n_rows - rows.index(name))), literal(name, 16)
        colour = COLOURS[index % 10]
        if name in lists:
            legend = {} if name in found else {"label": label}
            ax.plot(lists[name], np.full(len(lists[name]), level), color=colour, **ticks, **legend)
        if name in found:
            label += "" if np.isfinite(found[name]) else " (failed)"
            style = {"linestyle": "", "marker": MARKERS[index % 10], "markersize": 5}
            ax.plot(found[name], level, color=colour, label=label, **style)
    ax.set(xlim=(low, high), ylim=(0, top * (1.08 + _ROW * n_rows)))
    ax.set(xlabel="z [mm]", ylabel=f"ΣpT / {edges[1] - edges[0]:.2g} mm [GeV]")
    return finish(ax) if marks or lists or len(true) else ax


def _points(name: str, values: Any, times: Any) -> tuple[Doubles, Doubles]:
    samples = as_samples(**{name: values}, **({} if times is None else {"their t": times}))
    if samples.form != "single":
        raise DataError(f"plot.event draws one event, so {name} needs one list of z.")
    z = samples.columns[0].astype(np.float64)
    t = np.full(len(z), np.nan) if times is None else samples.columns[1].astype(np.float64)
    return z[kept := np.abs(z) < _FARTHEST], t[kept]
