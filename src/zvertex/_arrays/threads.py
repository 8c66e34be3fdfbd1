"""Spread a serial kernel over threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from zvertex._base import checks
from zvertex._types import Doubles, Offsets

# Below this many values, starting a thread costs more than it gains.
_MIN_VALUES_PER_PIECE = 20_000
_PIECES_PER_THREAD = 8


def allowed_cores() -> int:
    """A batch system may allow the process only some of the machine's cores."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def for_pieces(work: Callable[[int, int], object], offsets: Offsets, threads: int) -> None:
    """Call `work(first, stop)` on ranges of events that hold about equally many values."""
    n_events = len(offsets) - 1
    if type(threads) is int and threads == 1:
        work(0, n_events)
        return
    threads = checks.integer("threads", threads, at_least=1)
    n_values = int(offsets[-1] - offsets[0])
    n_pieces = min(threads * _PIECES_PER_THREAD, n_events, n_values // _MIN_VALUES_PER_PIECE)
    if threads == 1 or n_pieces < 2:
        work(0, n_events)
        return
    cuts = np.searchsorted(offsets, np.linspace(offsets[0], offsets[-1], n_pieces + 1)[1:-1])
    waiting = deque(pairwise([0, *cuts.tolist(), n_events]))

    def take_pieces() -> None:
        try:
            while True:
                try:
                    piece = waiting.popleft()
                except IndexError:
                    return
                work(*piece)
        finally:
            waiting.clear()  # after an error or Ctrl-C the other threads stop too

    # A pool per call, since one that outlived it would be dead in a forked child. This thread
    # works as well, while the others are still waking up.
    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(take_pieces) for _ in range(min(threads, n_pieces) - 1)]
        take_pieces()
        for helper in helpers:
            helper.result()


def run_kernel(
    kernel: Callable[..., object], offsets: Offsets, *arguments: object, threads: int = 1
) -> Doubles:
    """One value per event from `kernel(offsets, *arguments, out)`."""
    out = np.empty(len(offsets) - 1)
    for_pieces(
        lambda first, stop: kernel(offsets[first : stop + 1], *arguments, out[first:stop]),
        offsets,
        threads,
    )
    return out
