"""A bitonic sorting network for 32-bit keys.

A comparison sort of a few hundred tracks spends its time on mispredicted branches. A network has
none, and compares 8 or 16 keys per instruction. It is written in LLVM's portable vector types, so
LLVM picks the instructions for the machine at hand: AVX-512, AVX2, SSE2 or NEON.
"""

from zvertex._jit import inlined_step, step
from zvertex._jit.sorting import (
    BLOCK,
    HALF,
    compare_mirrored,
    compare_straight,
    first_shared_in_block,
    merge_block,
    sort_block,
)
from zvertex._types import Array


@step
def sort_keys(keys: Array, n: int) -> None:
    """Sort uint32 `keys[:n]`. The array must have room for BLOCK more, which are overwritten."""
    padding = keys[n:]
    for i in range(BLOCK):
        padding[i] = 0xFFFFFFFF
    for low in range(0, n, BLOCK):
        sort_block(keys, low, low + HALF)
    # Every comparison sends the larger key up, so those with blocks beyond n can be left out.
    size = BLOCK
    while size < n:
        for high in range(size, n, BLOCK):
            if high & size:
                compare_mirrored(keys, high ^ (2 * size - BLOCK), high)
        distance = size // 2
        while distance >= BLOCK:
            for high in range(distance, n, BLOCK):
                if high & distance:
                    compare_straight(keys, high - distance, high)
            distance //= 2
        for low in range(0, n, BLOCK):
            merge_block(keys, low, low + HALF)
        size *= 2


@inlined_step
def next_shared(keys: Array, start: int, n: int, stride: int) -> int:
    """The first place from `start` on whose key differs from the next only in bits below `stride`.

    It is n - 1 or more if there is none. The keys must be as `sort_keys` left them.
    """
    while start < n - 1:
        place = first_shared_in_block(keys, start, stride)
        if place < BLOCK:
            return int(start + place)
        start += BLOCK
    return start
