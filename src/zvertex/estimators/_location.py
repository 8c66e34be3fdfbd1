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
    """The arithmetic mean. One outlier can move it anywhere."""
    return estimate(table.mean, x, threads)


def median(x: Any, *, threads: int = 1) -> Any:
    """The median: the choice for nearly symmetric data with few outliers."""
    return estimate(table.median, x, threads)


def hsm(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The half-sample mode: keep the shortest half, again and again.

    A fast, general-purpose mode for skewed or contaminated data; distant outliers have no effect
    at all. A half is ceil(m / 2) values, or floor(m / 2) + 1 with `majority`.

    Of equally short halves, which rounded data are full of, it keeps the one whose ends enclose
    most values, and then the middle one. `ties="left"` keeps the leftmost, like `tie.action="min"`
    in R's modeest. `fsm`, `shorth` and `lms` do the same.
    """
    return estimate(
        table.fsm, x, threads, 0.5, checks.flag("majority", majority), takes_leftmost(ties)
    )


def fsm(x: Any, *, fraction: float, ties: str = "heaviest", threads: int = 1) -> Any:
    """The fraction-of-sample mode: `hsm` with any `fraction` between 0 and 1 in place of a half.

    A small fraction finds a narrow peak that holds less than half of the sample.
    """
    fraction = checks.number("fraction", fraction, above=0, below=1)
    return estimate(table.fsm, x, threads, fraction, False, takes_leftmost(ties))


def shorth(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The mean of the shortest half. Steadier than `hsm`, but biased for skewed data."""
    return estimate(
        table.shorth, x, threads, checks.flag("majority", majority), takes_leftmost(ties)
    )


def lms(x: Any, *, majority: bool = False, ties: str = "heaviest", threads: int = 1) -> Any:
    """The least-median-of-squares location: the middle of the shortest half's two ends."""
    return estimate(table.lms, x, threads, checks.flag("majority", majority), takes_leftmost(ties))


def hrm(x: Any, *, threads: int = 1) -> Any:
    """The half-range mode: keep the fullest half of the range, again and again.

    It behaves much like `hsm`, and takes longer.
    """
    return estimate(table.hrm, x, threads)


def modal_interval(x: Any, *, width: float, threads: int = 1) -> Any:
    """The middle of the values in the fullest interval of a given `width`.

    Choose it when the width of the peak is known. Ties go to the least range, then to the left.
    """
    return estimate(table.modal_interval, x, threads, checks.number("width", width, above=0))


def epdfm(x: Any, *, threads: int = 1) -> Any:
    """The highest point of the Gaussian kernel density with bandwidth 0.9 min(sd, MAD) n^(-1/5).

    Precise for mild contamination; a tight cluster of a quarter of the sample can capture it.
    """
    return estimate(table.epdfm, x, threads)


def pm(x: Any, *, robust: bool = True, threads: int = 1) -> Any:
    """The parametric mode: that of the normal model for the best power of x.

    Often the most precise mode of skewed, positive data, and by far the slowest. It depends on
    where zero is. A sample with a value of 0 or less gives NaN and a warning. `robust=False` is
    the standard version, with mean and standard deviation in place of median and MAD.
    """
    samples = sorted_samples(x, threads)
    modes = each(table.pm, samples, threads, checks.flag("robust", robust), 0.0)
    _warn_of_undefined(samples, modes, "pm needs positive values; add a constant to shift them")
    return samples.wrap(modes)


def grenander(x: Any, *, p: float = 2, k: int = 3, threads: int = 1) -> Any:
    """Grenander's mode: the midpoints of all gaps over k values, weighted by gap^-p; 1 < p < k.

    It is not robust: k + 1 close outliers capture it. A sample of at most k values, or with k + 1
    equal ones, gives NaN and a warning.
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
    """Huber's M-estimate: a mean in which no value pulls harder than one c scales away.

    Nearly as precise as the mean on normal data, and safe from a few outliers. `start` is
    "median", "mean" or "hsm". `scale`, which is held fixed and matters far more, is "mad",
    "raw_mad" (without the factor 1.4826), "sd", "shorth_length" or "hwhm" (about the HSM if that
    is the start, otherwise about the median).

    The paper's six initialisations are (mean, sd), (median, raw_mad), and median or hsm with
    shorth_length or hwhm.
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
