"""Bootstrap standard errors and bias-corrected quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from zvertex._arrays.samples import as_samples
from zvertex._base import checks
from zvertex._base.errors import DataError, UsageError, warn
from zvertex._types import Doubles

_VALUES_PER_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """`quantiles` maps each level to its bias-corrected quantile.

    `n_failed` replicates are NaN, because the estimator is undefined on their resample. They are
    left out of the standard error and the quantiles.
    """

    estimate: float
    standard_error: float
    quantiles: dict[float, float]
    n_failed: int
    replicates: Doubles = field(repr=False)


def bootstrap(
    estimator: Callable[..., Any],
    x: Any,
    *,
    n_resamples: int = 2000,
    levels: Sequence[float] = (0.25, 0.5, 0.75),
    seed: int = 0,
    **options: Any,
) -> BootstrapResult:
    """Resample one sample with replacement, and see how an estimate of it varies.

    For `hsm` and its kin, intervals between quantiles cover the truth less often than they claim,
    so prefer the standard error.

    Parameters
    ----------
    estimator : callable
        A function of this module, or any that gives one value for each row of a 2-D array.
    x : array_like
        The sample.
    n_resamples : int
        How many times it is resampled.
    levels : list of float
        The levels of the quantiles. They have Efron's bias correction, in which a replicate that
        equals the estimate counts half.
    seed : int
        The same seed gives the same result.
    **options
        They go to the estimator.

    Returns
    -------
    BootstrapResult
        The `estimate`, its `standard_error` and the `quantiles`, in the unit of `x`.

    Examples
    --------
    >>> from zvertex import estimators
    >>> result = estimators.bootstrap(estimators.median, [46, 48, 50, 51, 53, 57, 64, 79, 105, 317])
    >>> result.estimate, result.quantiles[0.25] < 55 < result.quantiles[0.75]
    (55.0, True)
    """
    if not callable(estimator):
        raise UsageError("The first argument is the estimator, as in bootstrap(hsm, x).")
    n_resamples = checks.integer("n_resamples", n_resamples, at_least=2)
    levels = [checks.number("level", level, above=0, below=1) for level in levels]
    generator = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    samples = as_samples(x=x)
    if samples.form != "single":
        raise DataError("bootstrap takes one sample. Call it once for each.")
    values = np.sort(samples.columns[0][np.isfinite(samples.columns[0])])

    of_one_row = estimator(values[np.newaxis], **options)
    if np.shape(of_one_row) != (1,):
        raise UsageError(
            "The estimator must give one value per row, as np.median does with axis=1."
        )
    estimate = float(of_one_row[0])
    replicates = np.full(n_resamples, np.nan)
    rows = max(1, _VALUES_PER_BLOCK // max(len(values), 1))
    for first in range(0, n_resamples if len(values) else 0, rows):
        block = replicates[first : first + rows]
        block[:] = estimator(generator.choice(values, (len(block), len(values))), **options)

    good = replicates[~np.isnan(replicates)]
    n_failed = n_resamples - len(good)
    if len(good) < 2 or np.isnan(estimate):
        return BootstrapResult(
            estimate, np.nan, dict.fromkeys(levels, np.nan), n_failed, replicates
        )
    if n_failed:
        warn(f"The estimator failed on {n_failed} of {n_resamples} resamples; they are left out.")
    below = (np.mean(good < estimate) + np.mean(good <= estimate)) / 2
    normal, edge = NormalDist(), 0.5 / len(good)
    bias = normal.inv_cdf(min(max(float(below), edge), 1 - edge))
    with np.errstate(over="ignore", invalid="ignore"):
        quantiles = {
            level: float(np.quantile(good, normal.cdf(2 * bias + normal.inv_cdf(level))))
            for level in levels
        }
        error = float(good.std(ddof=1))
    return BootstrapResult(estimate, error, quantiles, n_failed, replicates)
