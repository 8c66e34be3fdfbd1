"""Unpack the bytes of baskets and pages."""

import numpy as np

from zvertex._jit import at, kernel
from zvertex._types import Array, Offsets


@kernel
def drop_headers(data: Array, starts: Offsets, header: int, out: Array) -> None:
    """Copy each entry's bytes but the first `header`. The caller has checked the `starts`."""
    filled = 0
    for entry in range(len(starts) - 1):
        first, length = starts[entry] + header, starts[entry + 1] - starts[entry] - header
        for i in range(length):
            out[at(filled + i)] = data[at(first + i)]
        filled += length


@kernel
def join_planes(page: Array, start: int, out: Array) -> None:
    """32-bit words from `start` on, of a page that holds all lowest bytes first, and so on."""
    n = len(page) // 4
    a, b, c, d = page[start:], page[n + start :], page[2 * n + start :], page[3 * n + start :]
    for i in range(len(out)):
        low = np.uint32(a[i]) | np.uint32(b[i]) << np.uint32(8)
        out[i] = low | np.uint32(c[i]) << np.uint32(16) | np.uint32(d[i]) << np.uint32(24)
