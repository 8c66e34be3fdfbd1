"""Robust estimators of location and scale, after Bickel & Frühwirth (arXiv:math/0505419).

Each takes one sample (list, numpy or awkward) and gives a float; or a 2-D numpy array and gives a
value per row; or a jagged awkward array and gives a value per event. `threads` spreads many
samples over threads. Inputs are never modified.

One rule holds for all. Missing, NaN and infinite values are left out. A sample with nothing left
gives NaN. A constant sample gives its value as the location, and 0 as the scale or skewness.
"""

from zvertex.estimators._bootstrap import BootstrapResult, bootstrap
from zvertex.estimators._location import (
    epdfm,
    fsm,
    grenander,
    hrm,
    hsm,
    huber,
    lms,
    mean,
    median,
    modal_interval,
    pm,
    shorth,
)
from zvertex.estimators._spread import hwhm, mad, modal_skewness, shorth_length

__all__ = [
    "BootstrapResult",
    "bootstrap",
    "epdfm",
    "fsm",
    "grenander",
    "hrm",
    "hsm",
    "huber",
    "hwhm",
    "lms",
    "mad",
    "mean",
    "median",
    "modal_interval",
    "modal_skewness",
    "pm",
    "shorth",
    "shorth_length",
]
