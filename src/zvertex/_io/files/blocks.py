"""Baskets, clusters and row groups, which can only be decompressed whole."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zvertex._types import Array

_BYTES_PER_CHUNK = 12_000_000  # of all the branches that are read, uncompressed
_MOST_ENTRIES_PER_CHUNK = 100_000
_TOLERATED_WASTE = 1.5


class Blocks(NamedTuple):
    edges: Array  # entries, from 0 to the end
    sizes: Array  # bytes, uncompressed
    are_divisible: bool = False  # into small pages, which can be read on their own


def chunk_edges(branches: list[Blocks], n_entries: int) -> list[int]:
    """At the edges of the largest branch's blocks, and within those that are too large."""
    edges = max(branches, key=lambda blocks: blocks.sizes.sum()).edges
    total = sum(np.interp(edges, b.edges, np.append(0, np.cumsum(b.sizes))) for b in branches)
    loads = np.maximum(np.diff(total) / _BYTES_PER_CHUNK, np.diff(edges) / _MOST_ENTRIES_PER_CHUNK)
    cuts, held = [0], 0.0
    for start, stop, load in zip(edges.tolist(), edges[1:].tolist(), loads.tolist(), strict=False):
        held += load
        if load >= 2:
            cuts += np.linspace(start, stop, int(load), endpoint=False).astype(int).tolist()
        if held >= 1:
            cuts.append(stop)
            held = 0.0
    return sorted({*cuts, n_entries})


class _Span:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.array: Any = None


_alive: weakref.WeakValueDictionary[tuple[Any, ...], _Span] = weakref.WeakValueDictionary()


class SharedSpans:
    """Blocks that reach far beyond a chunk are read once for all chunks, on any thread."""

    def __init__(self, identity: str) -> None:
        self._identity = identity
        self._held: dict[str, _Span] = {}

    def release(self) -> None:
        self._held.clear()

    def read(
        self, name: str, blocks: Blocks, read: Callable[[int, int], Any], start: int, stop: int
    ) -> Any:
        edges = blocks.edges
        if blocks.are_divisible or not start < stop <= edges[-1]:
            return read(start, stop)
        low = int(edges[edges.searchsorted(start, "right") - 1])
        high = int(edges[edges.searchsorted(stop)])
        if high - low <= _TOLERATED_WASTE * (stop - start):
            self._held.pop(name, None)
            return read(start, stop)
        # By process, since a forked child would wait for ever on a lock that it inherited.
        key = (os.getpid(), self._identity, name, low, high)
        span = self._held[name] = _alive.setdefault(key, _Span())
        with span.lock:
            if span.array is None:
                span.array = read(low, high)
        if stop == high:
            del self._held[name]
        return span.array[start - low : stop - low]
