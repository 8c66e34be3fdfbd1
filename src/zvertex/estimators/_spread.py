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
    """The median absolute deviation from the median.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    normal : bool
        Multiply by 1.4826, which gives the standard deviation of normal data.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.mad([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    11.9
    """
    return estimate(table.mad, x, threads, MAD_TO_SIGMA if checks.flag("normal", normal) else 1.0)


def shorth_length(x: Any, *, threads: int = 1) -> Any:
    """The width of the shortest half, over its mean in standard normal samples of that size.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.shorth_length([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    9.9
    """
    return estimate(table.shorth_scale, x, threads)


def hwhm(x: Any, *, about: str = "hsm", threads: int = 1) -> Any:
    """The half width at half maximum of a peak of `epdfm`'s density, over 1.1774.

    It is the scale that suffers least from heavy contamination. The kernel's own width is not
    subtracted.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    about : {"hsm", "median"}
        The peak nearest to this is measured.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.hwhm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    8.7
    """
    about_hsm = checks.choice("about", about, ("hsm", "median")) == "hsm"
    return estimate(table.hwhm, x, threads, about_hsm)


def modal_skewness(x: Any, mode: Any = None, *, threads: int = 1) -> Any:
    """The share of values above the mode, less the share below it.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    mode : float or array_like, optional
        One number, or one for each sample. By default it is the half-sample mode.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        A number from -1 to 1, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.modal_skewness([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    0.4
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
