"""The per-event numbers of a comparison, gathered without copies and kept small."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from zvertex._types import Array


class Growing:
    """An array filled along its last axis. Memory that is never written to is never taken."""

    def __init__(self, most: int) -> None:
        self._most, self._size = most, 0
        self._array: Array | None = None

    def add(self, part: Array) -> None:
        if self._array is None:
            self._array = np.empty((*part.shape[:-1], self._most), part.dtype)
        self._array[..., self._size : self._size + part.shape[-1]] = part
        self._size += part.shape[-1]

    def filled(self) -> Array:
        assert self._array is not None
        return self._array[..., : self._size]


class EventRows(Mapping[str, Array]):
    """Arrays by name. `file_index` and `entry` are held as runs, and written out when asked for."""

    def __init__(self) -> None:
        self.held: dict[str, Array] = {}
        self._runs: list[tuple[int, Array, Array]] = []  # file index, first entries, lengths

    def add_entries(self, file_index: int, entries: Array) -> None:
        starts = np.flatnonzero(np.diff(entries, prepend=-2) != 1)
        lengths = np.diff(starts, append=len(entries)).astype(np.int32)
        self._runs.append((file_index, entries[starts], lengths))

    def __getitem__(self, name: str) -> Array:
        if name in self.held:
            return self.held[name]
        files, firsts, lengths = zip(*self._runs, strict=True)
        if name == "file_index":
            return self.held.setdefault(
                name, np.repeat(np.array(files, np.int32), [n.sum() for n in lengths])
            )
        if name != "entry":
            raise KeyError(name)
        sizes: Any = np.concatenate(lengths)
        shifts = np.concatenate(firsts) - (np.cumsum(sizes) - sizes)
        return self.held.setdefault(name, np.repeat(shifts, sizes) + np.arange(sizes.sum()))

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.held, "file_index", "entry"]))

    def __len__(self) -> int:
        return sum(1 for _ in self)
