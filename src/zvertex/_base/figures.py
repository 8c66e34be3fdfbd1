"""Matplotlib, imported only when a figure is wanted, and without pyplot's global state."""

import os
from typing import Any

from zvertex._base import checks
from zvertex._base.errors import import_extra, printable
from zvertex._base.outputs import PathLike, atomic_output

# Petroff's accessible colours, with black where a reference follows five methods.
COLOURS = (
    "#3f90da", "#ffa90e", "#bd1f01", "#94a4a2", "#832db6",
    "#000000", "#a96b59", "#e76300", "#b9ac70", "#92dadd",
)  # fmt: skip


def require_plotting(purpose: str = "Plotting") -> None:
    for module in ("matplotlib", "mplhep"):
        import_extra(module, "plot", purpose)


def new_figure(width: float, height: float) -> Any:
    require_plotting()
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def axes_or_current(ax: Any) -> Any:
    require_plotting()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def literal(text: str, most: int = 40) -> str:
    """Users' text as a label: no mathematics between dollars, and no hiding by an underscore."""
    text = printable(text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def figure_format(path: PathLike) -> str:
    require_plotting("A figure")
    ending = os.path.splitext(path)[1].lstrip(".").lower()
    return checks.choice("figure format", ending, ("png", "pdf", "svg"))


def save_figure(figure: Any, path: PathLike, *, force: bool) -> None:
    kind = figure_format(path)
    with atomic_output(path, force=force) as partial:
        figure.savefig(partial, format=kind, dpi=130)
