"""What the plots share: which methods they show, in which colours, and the legend."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from zvertex._base import checks
from zvertex._base.figures import COLOURS, literal
from zvertex._evaluate.compare.result import Comparison

MARKERS = "osD^vPX<>*"
TRUE_COLOUR = "#1a9850"


class Series(NamedTuple):
    name: str
    label: str
    colour: str
    marker: str

    def points(self) -> dict[str, Any]:
        style = {"marker": self.marker, "color": self.colour, "label": self.label}
        return {**style, "markersize": 4, "linewidth": 1}


def series_of(
    comparison: Comparison, methods: Sequence[str] | None, able: Collection[str]
) -> list[Series]:
    """Those of `methods` that are `able`. The others keep their colours, so that plots agree."""
    known = comparison._names
    if methods:
        given = [methods] if isinstance(methods, str) else methods
        names = [checks.choice("method", name, known) for name in given]
    else:
        names = comparison._leading()
        # Few have more than a z, so all of those are shown.
        if able is not comparison.residuals and able is not comparison.positions:
            names += [name for name in able if name not in names]
    return [
        Series(name, literal(name, 16), COLOURS[index % 10], MARKERS[index % 10])
        for index, name in enumerate(names)
        if name in able
    ]


def events_label(comparison: Comparison) -> str:
    return "weighted events" if comparison._is_weighted else "events"


def finish(ax: Any, **labels: Any) -> Any:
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
