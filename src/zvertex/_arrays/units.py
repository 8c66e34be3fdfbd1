"""The units that inputs may have. Results are always in mm, GeV and ns."""

from zvertex._arrays.quantities import QUANTITIES
from zvertex._base import checks

LENGTH_UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3}
MOMENTUM_UNITS = {"GeV": 1.0, "MeV": 1e-3, "TeV": 1000.0}
# A length stands for the time that light takes over it, as in ACTS.
TIME_UNITS = {"ns": 1.0, "ps": 1e-3, "s": 1e9, "mm": 1 / 299.792458}
UNITS = {"length_unit": LENGTH_UNITS, "momentum_unit": MOMENTUM_UNITS, "time_unit": TIME_UNITS}


def unit_named(option: str, given: object) -> str:
    """Any case will do, and a micro sign for "u"."""
    spelt = {unit.lower(): unit for unit in UNITS[option]}
    if isinstance(given, str):
        given = spelt.get(given.lower().replace("µ", "u").replace("μ", "u"), given)
    return checks.choice(option.replace("_", " "), given, UNITS[option])


def scale_of(quantity: str, length_unit: str, momentum_unit: str, time_unit: str) -> float:
    """From a quantity in these units to ours."""
    length, momentum, time = QUANTITIES[quantity].unit.value
    return float(
        LENGTH_UNITS[length_unit] ** length
        * MOMENTUM_UNITS[momentum_unit] ** momentum
        * TIME_UNITS[time_unit] ** time
    )
