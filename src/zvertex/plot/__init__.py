"""Plots of comparisons, tunings and events. They need the `plot` extra.

Each function draws on `ax`, by default pyplot's current axes, and returns it. `methods` picks from
a comparison; by default the references and the first five methods.
"""

from zvertex.plot._agreement import agreement
from zvertex.plot._event import event
from zvertex.plot._signal import efficiency_by_multiplicity, efficiency_by_window, residuals
from zvertex.plot._tuning import tuning_curve
from zvertex.plot._uncertainties import calibration, pulls
from zvertex.plot._vertices import all_vertices

__all__ = [
    "agreement",
    "all_vertices",
    "calibration",
    "efficiency_by_multiplicity",
    "efficiency_by_window",
    "event",
    "pulls",
    "residuals",
    "tuning_curve",
]


def __dir__() -> list[str]:
    return list(__all__)
