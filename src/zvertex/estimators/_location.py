"""Estimators of location."""

from typing import Any

import numpy as np

from zvertex._arrays.samples import Samples
from zvertex._base import checks
from zvertex._base.errors import warn
from zvertex._kernels.unweighted import table
from zvertex._kernels.unweighted.huber import SCALES, STARTS, huber_kernel
from zvertex._types import Doubles
from zvertex.estimators._sorted import each, estimate, sorted_samples
from zvertex.estimators._weighted import takes_leftmost


def mean(x: Any, *, threads: int = 1) -> Any:
    """The arithmetic mean. One outlier can move it anywhere.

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
    >>> round(estimators.mean([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    87.0
    """
    return estimate(table.mean, x, threads)


def median(x: Any, *, threads: int = 1) -> Any:
    """The median: the choice for nearly symmetric data with few outliers.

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
    >>> round(estimators.median([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    55.0
    """
    return estimate(table.median, x, threads)


def hsm(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The half-sample mode: keep the shortest half, again and again.

    It is a fast mode for skewed or contaminated data, on which distant outliers have no effect.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    majority : bool
        A half of m values is floor(m / 2) + 1 of them, and not ceil(m / 2).
    ties : {"heaviest", "left"}
        Rounded data have many equally short windows. "heaviest" keeps the one whose ends enclose
        most values, and then the middle one. "left" keeps the leftmost, as R's modeest can.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.hsm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    50.5
    """
    return estimate(
        table.fsm, x, threads, 0.5, checks.flag("majority", majority), takes_leftmost(ties)
    )


def fsm(x: Any, *, fraction: float, ties: str = "heaviest", threads: int = 1) -> Any:
    """The fraction-of-sample mode, which is `hsm` with any fraction in place of a half.

    A small fraction finds a narrow peak that holds less than half of the sample.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    fraction : float
        The share that each round keeps, between 0 and 1.
    ties : {"heaviest", "left"}
        Rounded data have many equally short windows. "heaviest" keeps the one whose ends enclose
        most values, and then the middle one. "left" keeps the leftmost, as R's modeest can.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.fsm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317], fraction=0.3), 1)
    50.5
    """
    fraction = checks.number("fraction", fraction, above=0, below=1)
    return estimate(table.fsm, x, threads, fraction, False, takes_leftmost(ties))


def shorth(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The mean of the shortest half. Steadier than `hsm`, but biased for skewed data.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    majority : bool
        A half of m values is floor(m / 2) + 1 of them, and not ceil(m / 2).
    ties : {"heaviest", "left"}
        Rounded data have many equally short windows. "heaviest" keeps the one whose ends enclose
        most values, and then the middle one. "left" keeps the leftmost, as R's modeest can.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.shorth([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    49.6
    """
    return estimate(
        table.shorth, x, threads, checks.flag("majority", majority), takes_leftmost(ties)
    )


def lms(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The least-median-of-squares location: the middle of the shortest half's two ends.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    majority : bool
        A half of m values is floor(m / 2) + 1 of them, and not ceil(m / 2).
    ties : {"heaviest", "left"}
        Rounded data have many equally short windows. "heaviest" keeps the one whose ends enclose
        most values, and then the middle one. "left" keeps the leftmost, as R's modeest can.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.lms([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    49.5
    """
    return estimate(table.lms, x, threads, checks.flag("majority", majority), takes_leftmost(ties))


def hrm(x: Any, *, threads: int = 1) -> Any:
    """The half-range mode: keep the fullest half of the range, again and again.

    It behaves much like `hsm`, and takes longer.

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
    >>> round(estimators.hrm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    50.5
    """
    return estimate(table.hrm, x, threads)


def modal_interval(x: Any, *, width: float, threads: int = 1) -> Any:
    """The middle of the values in the fullest interval of a given `width`.

    Choose it when the width of the peak is known. Ties go to the least range, then to the left.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    width : float
        The width of the interval, in the unit of `x`.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.modal_interval([46, 48, 50, 51, 53, 57, 64, 79, 105, 317], width=5), 1)
    48.5
    """
    return estimate(table.modal_interval, x, threads, checks.number("width", width, above=0))


def epdfm(x: Any, *, threads: int = 1) -> Any:
    """The highest point of the Gaussian kernel density with bandwidth 0.9 min(sd, MAD) n^(-1/5).

    Precise for mild contamination; a tight cluster of a quarter of the sample can capture it.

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
    >>> round(estimators.epdfm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    51.1
    """
    return estimate(table.epdfm, x, threads)


def pm(x: Any, *, robust: bool = True, threads: int = 1) -> Any:
    """The parametric mode: that of the normal model for the best power of x.

    It is often the most precise mode of skewed, positive data, and by far the slowest. It depends
    on where zero is. A sample with a value of 0 or less gives NaN and a warning.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    robust : bool
        False gives the standard version, with mean and standard deviation for median and MAD.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.pm([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    49.3
    """
    samples = sorted_samples(x, threads)
    modes = each(table.pm, samples, threads, checks.flag("robust", robust), 0.0)
    _warn_of_undefined(samples, modes, "pm needs positive values; add a constant to shift them")
    return samples.wrap(modes)


def grenander(x: Any, *, p: float = 2, k: int = 3, threads: int = 1) -> Any:
    """Grenander's mode: the mean midpoint of all gaps over k values, weighted by gap^-p.

    It is not robust, since k + 1 close outliers capture it. A sample of at most k values, or with
    k + 1 equal ones, gives NaN and a warning.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    p : float
        The power, between 1 and `k`.
    k : int
        How many values a gap spans.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.grenander([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    51.1
    """
    k = checks.integer("k", k, at_least=2, at_most=2**62)
    p = checks.number("p", p, above=1, below=k)
    samples = sorted_samples(x, threads)
    modes = each(table.grenander, samples, threads, p, k)
    _warn_of_undefined(samples, modes, f"grenander needs over k = {k} values, no {k + 1} equal")
    return samples.wrap(modes)


def huber(
    x: Any, *, start: str = "median", scale: str = "mad", c: float = 1.5, threads: int = 1
) -> Any:
    """Huber's M-estimate: a mean in which far values pull no harder than near ones.

    It is nearly as precise as the mean on normal data, and safe from a few outliers. The paper's
    six variants are mean with sd, median with raw_mad, and median or hsm with the last two scales.

    Parameters
    ----------
    x : array_like
        One sample, or a jagged or two-dimensional array of samples, in any unit.
    start : {"median", "mean", "hsm"}
        Where the iteration starts.
    scale : {"mad", "raw_mad", "sd", "shorth_length", "hwhm"}
        It is held fixed, and matters far more than the start. "raw_mad" lacks the factor 1.4826.
        "hwhm" is taken about the half-sample mode if that is the start, and else about the median.
    c : float
        The distance, in scales, beyond which a value pulls no harder.
    threads : int
        The number of threads that share the samples.

    Returns
    -------
    float or array
        The estimate in the unit of `x`, for each sample.

    Examples
    --------
    >>> from zvertex import estimators
    >>> round(estimators.huber([46, 48, 50, 51, 53, 57, 64, 79, 105, 317]), 1)
    60.3
    """
    kernel = huber_kernel(
        checks.choice("start", start, STARTS), checks.choice("scale", scale, SCALES)
    )
    return estimate(kernel, x, threads, checks.number("c", c, above=0))


def _warn_of_undefined(samples: Samples, modes: Doubles, reason: str) -> None:
    if np.isnan(modes).any():
        filled = ~np.isnan(each(table.median, samples, 1))
        if count := np.count_nonzero(np.isnan(modes) & filled):
            warn(f"{reason}. {count} of {len(modes)} samples gave NaN.")
