"""Whether an event's d0 fit the beam that the user named, and where they would put it."""

from typing import NamedTuple

import numpy as np

from zvertex._kernels.jit import step
from zvertex._kernels.multivertex.lanes import LANES, count, load, spread, total
from zvertex._kernels.multivertex.tables import T
from zvertex._types import Array

_COMPATIBLE_CHI2, _NEAR_CHI2 = 9.0, 100.0
_LEAST_COMPATIBLE = 0.4  # share of tracks; even a top pair's decays leave more
_LEAST_OF_NEAR = 0.75  # decay products are mostly far off, but errors that are too small are not
_SHIFT_CHI2 = 12.0
_SEARCH_WIDTHS = (100.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.0, 0.0)  # mm


class BeamCheck(NamedTuple):
    is_wrong: bool
    shift_x: float  # from the named beam to the one that the tracks suggest
    shift_y: float


@step
def check_beam(tracks: Array, n: int, n_with_d0: int, beam_width: float) -> BeamCheck:
    """Each event decides for itself, so that no result depends on the events around it."""
    if n_with_d0 == 0:
        return BeamCheck(False, np.nan, np.nan)
    x = y = 0.0
    x, y, variance, (n_compatible, n_near) = _improve(tracks, n, x, y, beam_width)
    # One collision can hold most of the tracks, and lies anywhere within the beam's width.
    is_shifted = x * x + y * y > _SHIFT_CHI2 * (variance + beam_width * beam_width)
    least = max(_LEAST_COMPATIBLE * n_with_d0, _LEAST_OF_NEAR * n_near - 1.5 * n_near**0.5)
    if n_compatible >= least and not is_shifted:
        if x * x + y * y > 2 * beam_width * beam_width:  # one step falls a little short
            x, y, _, _ = _improve(tracks, n, x, y, beam_width)
        return BeamCheck(False, x, y)
    for width in _SEARCH_WIDTHS:
        x, y, _, _ = _improve(tracks, n, x, y, width + beam_width)
    return BeamCheck(True, x, y)


@step
def _improve(
    tracks: Array, n: int, x: float, y: float, width: float
) -> tuple[float, float, float, tuple[int, int]]:
    """One step of a robust fit of d0 = y cos φ - x sin φ.

    Returns x, y, the sum of their variances, and how many tracks fitted the starting point or
    were near it.
    """
    ss = sc = cc = sd = cd = spread(0.0)
    n_compatible = n_near = 0
    for i in range(0, n, LANES):
        cos, sin, weight = (
            load(tracks, T.cos, i),
            load(tracks, T.sin, i),
            load(tracks, T.d0_weight, i),
        )
        residual = load(tracks, T.d0, i) - (y * cos - x * sin)
        weight = weight / (1.0 + width * width * weight)
        chi2 = residual * residual * weight
        n_compatible += count((chi2 < _COMPATIBLE_CHI2) & (weight > 0.0))
        n_near += count((chi2 < _NEAR_CHI2) & (weight > 0.0))
        weight = weight / (1.0 + chi2 * (1 / _COMPATIBLE_CHI2))
        ss += weight * sin * sin
        sc += weight * sin * cos
        cc += weight * cos * cos
        sd += weight * sin * residual
        cd += weight * cos * residual
    xx, xy, yy = total(ss) + 0.0, -total(sc) + 0.0, total(cc) + 0.0
    damping = 1e-5 * (xx + yy) + 1e-12  # for tracks that all point one way
    xx, yy = xx + damping, yy + damping
    pull_x, pull_y, determinant = -total(sd), total(cd), xx * yy - xy * xy
    x += (yy * pull_x - xy * pull_y) / determinant
    y += (xx * pull_y - xy * pull_x) / determinant
    return x, y, (xx + yy) / determinant, (n_compatible, n_near)
