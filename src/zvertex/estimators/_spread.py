"""Estimators of scale and of skewness."""

from typing import Any

import numpy as np

from zvertex._arrays.samples import as_samples
from zvertex._base import checks
from zvertex._base.errors import DataError
from zvertex._kernels.unweighted import table
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex.estimators._sorted import each, estimate, sorted_samples


def mad(x: Any, *, normal: bool = True, threads: int = 1) -> Any:
    """The median absolute deviation from the median, times 1.4826 unless `normal` is false."""
    return estimate(table.mad, x, threads, MAD_TO_SIGMA if checks.flag("normal", normal) else 1.0)


def shorth_length(x: Any, *, threads: int = 1) -> Any:
    """The width of the shortest half, over its mean in standard normal samples of that size."""
    return estimate(table.shorth_scale, x, threads)


def hwhm(x: Any, *, about: str = "hsm", threads: int = 1) -> Any:
    """The half width at half maximum, over 1.1774, of a peak of `epdfm`'s density.

    The peak is the one nearest to the "hsm" or the "median". It is the scale that suffers least
    from heavy contamination. The kernel's own width is not subtracted.
    """
    about_hsm = checks.choice("about", about, ("hsm", "median")) == "hsm"
    return estimate(table.hwhm, x, threads, about_hsm)


def modal_skewness(x: Any, mode: Any = None, *, threads: int = 1) -> Any:
    """The share of values above the mode less the share below it, from -1 to 1.

    `mode` is one number, or one per sample; by default the half-sample mode.
    """
    samples = sorted_samples(x, threads)
    counts = np.diff(samples.offsets)
    if mode is None:
        modes = each(table.fsm, samples, threads, 0.5, False, False)
    elif np.isscalar(mode):
        modes = np.repeat(as_samples(mode=[mode]).columns[0], len(counts))
    else:
        (modes,) = as_samples(mode=mode).columns
    if len(modes) != len(counts):
        raise DataError(f"mode has {len(modes)} values for {len(counts)} samples. Give one each.")
    finite = np.isfinite(samples.columns[0])
    owners = np.repeat(np.arange(len(counts)), counts)[finite]
    with np.errstate(invalid="ignore", over="ignore"):
        signs = np.sign(samples.columns[0][finite] - modes[owners])
        excess = np.bincount(owners, signs, len(counts))
        return samples.wrap(excess / np.bincount(owners, minlength=len(counts)))
