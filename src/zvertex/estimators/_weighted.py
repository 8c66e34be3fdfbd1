"""The weighted modes and their weights, for Python and for users' own compiled loops."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from zvertex._arrays.lazy import any_lazy, call_lazily
from zvertex._arrays.samples import Samples, as_floats, as_samples, is_plain
from zvertex._arrays.threads import run_kernel
from zvertex._base import checks
from zvertex._base.errors import DataError
from zvertex._kernels import epdfmw as _epdfmw
from zvertex._kernels import histmw as _histmw
from zvertex._kernels.events import first_negative
from zvertex._kernels.fsmw.find import KERNELS
from zvertex._kernels.one_sample import LONG_LOOP, for_one_sample
from zvertex._kernels.ties import TIES
from zvertex._kernels.weights import MAX_POWER, weigh
from zvertex._types import Array, Offsets
from zvertex.estimators import _in_numba

RULES = tuple(KERNELS)


def fsmw(
    z: Any,
    weights: Any = None,
    *,
    fraction: float = 0.06,
    rule: str = "weight",
    ties: str = "heaviest",
    threads: int = 1,
) -> Any:
    """The fraction-of-sample mode with weights (FSMW).

    It keeps the densest run of neighbouring tracks, again and again. It needs no length scale, so
    it is the weighted mode to try first.

    Parameters
    ----------
    z : array_like
        The tracks' z, in mm. Inside `numba.njit` it is one event's.
    weights : array_like, optional
        Their weights, such as pT or `pt_weights`. A track is left out if its weight is 0, or if
        either value is missing or not finite. By default all weigh the same.
    fraction : float
        The share that each round keeps, between 0 and 1.
    rule : {"weight", "count"}
        The paper's "weight" keeps the narrowest run with that share of the weight. "count", as in
        CMS and ACTS, keeps the run with that share of the tracks and the least width per weight.
    ties : {"heaviest", "left"}
        Runs often tie on digitised z. "heaviest" keeps the heaviest and then the middle one.
        "left" keeps the leftmost, as the paper's program does, which pulls the result to the left.
    threads : int
        The number of threads that share the events.

    Returns
    -------
    float or array
        The mode in mm, or NaN without usable tracks. A flat input gives a float, and a jagged or
        two-dimensional one gives a value for each event.

    Examples
    --------
    >>> import zvertex
    >>> z, pt = [-31.0, -30.9, 5.0, 5.02, 5.04, 47.5], [1.0, 1.2, 20.0, 20.0, 20.0, 0.9]
    >>> round(zvertex.fsmw(z, pt, fraction=0.3), 1)
    5.0
    """
    return _weighted_mode(_fsmw_with, (fraction, rule, ties), threads, z, weights)


def histmw(z: Any, weights: Any = None, *, bin_width: float = 0.08, threads: int = 1) -> Any:
    """The centre of the heaviest bin of a weighted histogram (HISTMW).

    It is no more precise than its bins.

    Parameters
    ----------
    z : array_like
        The tracks' z, in mm. Inside `numba.njit` it is one event's.
    weights : array_like, optional
        Their weights, such as pT or `pt_weights`. A track is left out if its weight is 0, or if
        either value is missing or not finite. By default all weigh the same.
    bin_width : float
        In mm. Bin k reaches from k to k + 1 widths.
    threads : int
        The number of threads that share the events.

    Returns
    -------
    float or array
        The mode in mm, or NaN without usable tracks. A flat input gives a float, and a jagged or
        two-dimensional one gives a value for each event.

    Examples
    --------
    >>> import zvertex
    >>> z, pt = [-31.0, -30.9, 5.0, 5.02, 5.04, 47.5], [1.0, 1.2, 20.0, 20.0, 20.0, 0.9]
    >>> round(zvertex.histmw(z, pt, bin_width=0.2), 2)
    5.1
    """
    return _weighted_mode(_histmw_with, (bin_width,), threads, z, weights)


def epdfmw(z: Any, weights: Any = None, *, bandwidth: float = 0.18, threads: int = 1) -> Any:
    """The highest point of a weighted Gaussian kernel density (EPDFMW).

    It is the most precise of the weighted modes, and the slowest.

    Parameters
    ----------
    z : array_like
        The tracks' z, in mm. Inside `numba.njit` it is one event's.
    weights : array_like, optional
        Their weights, such as pT or `pt_weights`. A track is left out if its weight is 0, or if
        either value is missing or not finite. By default all weigh the same.
    bandwidth : float
        The standard deviation of each track's Gaussian, in mm. The peak is found to 0.1% of it.
    threads : int
        The number of threads that share the events.

    Returns
    -------
    float or array
        The mode in mm, or NaN without usable tracks. A flat input gives a float, and a jagged or
        two-dimensional one gives a value for each event.

    Examples
    --------
    >>> import zvertex
    >>> z, pt = [-31.0, -30.9, 5.0, 5.02, 5.04, 47.5], [1.0, 1.2, 20.0, 20.0, 20.0, 0.9]
    >>> round(zvertex.epdfmw(z, pt), 2)
    5.02
    """
    return _weighted_mode(_epdfmw_with, (bandwidth,), threads, z, weights)


def pt_weights(
    pt: Any, *, power: float = 1.0, cap: float | None = None, min_pt: float = 0.0
) -> Any:
    """Track weights for the weighted modes: min(pT, cap) to a power.

    A power of 2 to 3 with a cap of 10 to 30 GeV finds more vertices than the paper's plain pT.

    Parameters
    ----------
    pt : array_like
        The tracks' transverse momenta, in GeV.
    power : float
        The exponent.
    cap : float, optional
        A harder track counts as if it had this pT, in GeV, so that one fake cannot decide.
    min_pt : float
        A softer track gets a weight of 0.

    Returns
    -------
    array
        The weights, in the shape of `pt`.

    Examples
    --------
    >>> import zvertex
    >>> zvertex.pt_weights([0.5, 3.0, 80.0], power=2, cap=20, min_pt=1).tolist()
    [0.0, 9.0, 400.0]
    """
    power = checks.number("power", power, at_least=0, at_most=MAX_POWER)
    limit = np.inf if cap is None else checks.number("cap", cap, above=0)
    min_pt = checks.number("min_pt", min_pt, at_least=0)
    if any_lazy([pt]):
        return call_lazily(partial(pt_weights, power=power, cap=cap, min_pt=min_pt), {"pt": pt})
    samples = as_samples(pt=pt)
    refuse_negative("pT", samples.offsets, samples.columns[0])
    weights = np.empty(len(samples.columns[0]))
    weigh(samples.columns[0], power, limit, min_pt, weights)
    if samples.form == "single":
        return weights
    if samples.form == "rows":
        return weights.reshape(np.shape(pt))
    import awkward as ak

    jagged = ak.unflatten(weights, np.diff(samples.offsets))
    has_gaps = isinstance(pt, ak.Array) and pt.layout.is_option
    return ak.mask(jagged, ~ak.is_none(pt)) if has_gaps else jagged


def takes_leftmost(ties: str) -> bool:
    return checks.choice("ties", ties, TIES) == "left"


def refuse_negative(name: str, offsets: Offsets, values: Array) -> None:
    if (row := first_negative(values)) >= 0:
        event = int(np.searchsorted(offsets, row, side="right")) - 1
        raise DataError(
            f"Event {event} has a negative {name} ({values[row]:g}). Cut such tracks away, or "
            "take the absolute value if the sign is the charge."
        )


class _Mode:
    """A kernel with its checked options."""

    def __init__(self, kernel: Callable[..., bool | None], *options: object) -> None:
        self.kernel, self.options = kernel, options
        self.of_one_sample, self.n_calls = for_one_sample(kernel), 0


_remembered = lru_cache(maxsize=64, typed=True)  # since a loop asks again for each event


@_remembered
def _fsmw_with(fraction: float, rule: str, ties: str) -> _Mode:
    fraction = checks.number("fraction", fraction, above=0, below=1)
    return _Mode(KERNELS[checks.choice("rule", rule, RULES)], fraction, takes_leftmost(ties))


@_remembered
def _histmw_with(bin_width: float) -> _Mode:
    return _Mode(_histmw.histmw, checks.number("bin_width", bin_width, above=0))


@_remembered
def _epdfmw_with(bandwidth: float) -> _Mode:
    return _Mode(_epdfmw.epdfmw, checks.number("bandwidth", bandwidth, above=0))


def _weighted_mode(
    mode_with: Any, settings: tuple[object, ...], threads: int, z: Any, weights: Any
) -> Any:
    try:
        mode = mode_with(*settings)
    except TypeError:  # a setting that cannot be remembered, such as a list
        mode = mode_with.__wrapped__(*settings)
    is_serial = type(threads) is int and threads == 1
    if is_plain(z) and is_plain(weights) and len(z) == len(weights) and is_serial:
        if mode.n_calls < LONG_LOOP:
            mode.n_calls += 1
        elif (found := mode.of_one_sample(z, weights, *mode.options)) == found:
            return found
    if any_lazy((z, weights)):
        again = partial(_weighted_mode, mode_with, settings, threads)
        return call_lazily(again, {"z": z, "weights": weights})
    return _modes_of_samples(mode.kernel, mode.options, threads, z, weights)


def _modes_of_samples(
    kernel: Callable[..., bool | None],
    options: tuple[object, ...],
    threads: int,
    z: Any,
    weights: Any,
) -> Any:
    if weights is None:
        bare = as_samples(z=z)
        ones = as_floats(np.ones_like(bare.columns[0]))
        samples = Samples(bare.offsets, (bare.columns[0], ones), bare.form)
    else:
        samples = as_samples(z=z, weights=weights)
    zs, ws = samples.columns

    def checked(offsets: Offsets, out: Array) -> None:
        all_usable = kernel(offsets, zs, ws, *options, out)  # None from a kernel that cannot tell
        if not all_usable and first_negative(ws[offsets[0] : offsets[-1]]) >= 0:
            refuse_negative("weight", samples.offsets, ws)

    return samples.wrap(run_kernel(checked, samples.offsets, threads=threads))


_in_numba.register(fsmw, histmw, epdfmw, pt_weights)
