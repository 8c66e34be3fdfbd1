"""The width of the beam that vertices are sought with, if the setting is far too wide."""

import numpy as np

from zvertex._jit import kernel, step
from zvertex._types import Array, Doubles, Offsets

TRUSTED_WIDTH = 0.05  # mm: a setting up to this does the finding little harm, even if it is wrong
_LEAST_WIDTH = 0.025  # mm: twice the LHC's, below which one event's d0 tell little
# Half of the pulls of d0 lie within 0.67 for the right width. Half within the first of these
# refutes a width, and the second leaves a margin when one is chosen in its place.
_REFUTING_PULL, _FITTING_PULL = 0.3, 0.45


@kernel
def finding_widths(offsets: Offsets, d0: Array, d0_err: Array, width: float, out: Doubles) -> None:
    """For each event the setting, halved as often as its d0 ask. Those may be empty."""
    for e in range(len(out)):
        start, stop = offsets[e], offsets[e + 1] if len(d0) and len(d0_err) else 0
        own, pull = width, _REFUTING_PULL
        while own > _LEAST_WIDTH and _mostly_within(d0[start:stop], d0_err[start:stop], own, pull):
            own, pull = own / 2, _FITTING_PULL
        out[e] = own


@step
def _mostly_within(d0: Array, d0_err: Array, width: float, pull: float) -> bool:
    n = n_within = 0
    for i in range(len(d0)):
        is_measured = (abs(d0[i]) < np.inf) & (d0_err[i] > 0) & (d0_err[i] < np.inf)
        n += is_measured
        n_within += is_measured & (d0[i] ** 2 < pull * pull * (d0_err[i] ** 2 + width * width))
    return 2 * n_within > n
