"""Sort samples and run the unweighted kernels on them."""

from typing import Any

import numpy as np

from zvertex._arrays.samples import Samples, as_samples
from zvertex._arrays.threads import for_pieces, run_kernel
from zvertex._kernels.sort import sort_events
from zvertex._kernels.unweighted.loop import SuiteKernel
from zvertex._types import Array, Doubles, Offsets


def sorted_events(
    offsets: Offsets, z: Array, weights: Array, threads: int
) -> tuple[Doubles, Doubles]:
    """Each event's usable tracks in order, followed by a NaN for each of its others."""
    out = np.empty(len(z)), np.empty(len(z))
    for_pieces(
        lambda first, stop: sort_events(offsets[first : stop + 1], z, weights, *out),
        offsets,
        threads,
    )
    return out


def sorted_samples(x: Any, threads: int) -> Samples:
    samples = as_samples(x=x)
    offsets, (values,) = samples.offsets, samples.columns
    if samples.form == "jagged":
        ordered, _ = sorted_events(offsets, values, np.ones_like(values), threads)
    else:
        # numpy's vector sort is the faster one where there is nothing to carry along.
        ordered = values.astype(np.float64)
        if samples.form == "single":
            ordered.sort()
        elif len(values):
            rows = ordered.reshape(len(offsets) - 1, -1)
            for_pieces(lambda first, stop: rows[first:stop].sort(), offsets, threads)
    return Samples(offsets, (ordered,), samples.form)


def each(kernel: SuiteKernel, samples: Samples, threads: int, *options: object) -> Doubles:
    return run_kernel(kernel, samples.offsets, samples.columns[0], options, threads=threads)


def estimate(kernel: SuiteKernel, x: Any, threads: int, *options: object) -> Any:
    samples = sorted_samples(x, threads)
    return samples.wrap(each(kernel, samples, threads, *options))
