"""One event in z and t."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from zvertex._base.figures import COLOURS, literal
from zvertex._types import Doubles
from zvertex.plot._style import MARKERS, TRUE_COLOUR, finish

_LATEST = 1.0  # ns from the median; the times of slow protons would squeeze all others
_FULL_SIZE = 10.0  # GeV
_STRIP = 0.05  # of the range, for what has no time

Points = tuple[Doubles, Doubles]  # z and t


def draw(
    ax: Any,
    tracks: Points,
    pt: Doubles,
    truth: tuple[float, float] | None,
    found: Mapping[str, float],
    true: Points,
    lists: Mapping[str, Points],
    z_range: Sequence[float],
) -> Any:
    times = np.concatenate(
        [t[(z >= z_range[0]) & (z <= z_range[1])] for z, t in (tracks, true, *lists.values())]
    )
    times = times[np.isfinite(times)] if np.isfinite(times).any() else np.zeros(1)
    middle = np.sort(times)[len(times) // 2]
    times = times[abs(times - middle) < _LATEST]
    margin = 0.05 * np.ptp(times) + 0.03
    low, high = times.min() - margin, times.max() + margin
    strip = _STRIP * (high - low)

    def placed(points: Points) -> Points:
        z, t = points
        return z, np.where(np.isfinite(t), np.where(t < low, np.nan, t), low - strip / 2)

    ax.axhspan(low - strip, low, color="#e6ebf1", linewidth=0, zorder=0, label="no time")
    sizes = 1.5 + 25 * np.clip(pt / _FULL_SIZE, 0, 1)
    ax.scatter(*placed(tracks), sizes, color="#55606e", alpha=0.6, linewidths=0, label="tracks")
    if len(true[0]):
        ax.plot(*placed(true), "+", color=TRUE_COLOUR, markersize=7, label="all true", zorder=3)
    if truth is not None:
        line = {"color": TRUE_COLOUR, "linewidth": 1, "linestyle": "--", "zorder": 0}
        ax.axvline(truth[0], label="truth", **line)
        if np.isfinite(truth[1]):
            ax.axhline(truth[1], **line)
    for index, name in enumerate(dict.fromkeys([*found, *lists])):
        colour, label = COLOURS[index % 10], literal(name, 16)
        if name in lists:
            style = {"markersize": 6, "markerfacecolor": "none", "markeredgewidth": 0.9}
            ax.plot(*placed(lists[name]), MARKERS[index % 10], color=colour, label=label, **style)
        if np.isfinite(found.get(name, np.nan)):
            legend = {} if name in lists else {"label": label}
            ax.axvline(found[name], color=colour, linewidth=1, linestyle=":", zorder=0, **legend)
    return finish(ax, xlim=z_range, ylim=(low - strip, high), xlabel="z [mm]", ylabel="t [ns]")
